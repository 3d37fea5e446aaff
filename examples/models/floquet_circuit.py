"""
A Floquet circuit with one qubit reset
======================================

Each period of this circuit lets four qubits exchange their spins, and then kicks them
about the x axis. The kicks heat the chain. Resets of the first qubit to ↑ cool it, and
the polarisation that they leave reaches along the chain.
"""

import matplotlib.pyplot as plt
import numpy as np
import qutip

import qutip_resetwalk as rw

dims = [2] * 4
x, y, z = (
    [qutip.expand_operator(pauli, dims, site) for site in range(4)]
    for pauli in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz())
)
exchange = sum(x[n] * x[n + 1] + y[n] * y[n + 1] + z[n] * z[n + 1] for n in range(3))
kick = sum((1 + n / 2) * x[n] for n in range(4))
circuit = rw.DiscreteWalk(
    (-0.04j * kick).expm() * (-0.3j * exchange).expm(),
    waiting_time=3,
    reset_channel=rw.partial_reset(dims, {0: qutip.basis(2, 0)}),
    initial_state=qutip.basis(dims, [1] * 4),
)
e_ops = {f"qubit {n + 1}": z[n] for n in (0, 1, 3)}

fig, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4), sharey=True, layout="constrained"
)
rw.plot.evolution(rw.evolve(circuit, np.arange(61), e_ops=e_ops), ax=left)
chances = np.linspace(0.02, 0.95, 25)
at_random = circuit.replace(waiting_time=None)
rw.plot.sweep_map(rw.sweep(at_random, reset_probability=chances, e_ops=e_ops), ax=right)
left.set(xlabel="step", ylabel=r"$\langle \sigma_z \rangle$")
left.set_title("(a) a reset after every third step", loc="left")
right.set_title("(b) resets in place of steps", loc="left")
plt.show()

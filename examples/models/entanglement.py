"""
Entanglement that resets keep alive
===================================

Two Ising spins in a transverse field entangle as they leave ↑↑, and dephasing then
destroys that. Resets to ↑↑ keep the pair young, so its stationary state is entangled.
Rare resets leave it mixed, and frequent ones leave it in the product state. For each
curve, ``sweep`` decomposes the Liouvillian once.
"""

import matplotlib.pyplot as plt
import numpy as np
import qutip

import qutip_resetwalk as rw

x, z, one = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2)
H = (x & x) + 0.5 * ((z & one) + (one & z))
e_ops = {"concurrence": lambda t, state: qutip.concurrence(state)}
rates, periods = np.geomspace(0.03, 100, 100), np.geomspace(0.01, 30, 300)

fig, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4), sharey=True, layout="constrained"
)
for dephasing in 0.05, 0.3, 1:
    c_ops = [np.sqrt(dephasing) * (z & one), np.sqrt(dephasing) * (one & z)]
    pair = rw.ResetWalk.from_operators(H, c_ops, reset_state=qutip.basis([2, 2]))
    poisson = rw.sweep(pair, reset_rate=rates, e_ops=e_ops)
    sharp = rw.sweep(pair, waiting_time=periods, e_ops=e_ops)
    rw.plot.sweep_map(poisson, ax=left, label=f"dephasing {dephasing}")
    rw.plot.sweep_map(sharp, ax=right)
left.set_title("(a) Poisson resets", loc="left")
right.set_title("(b) sharp resets", loc="left")
plt.show()

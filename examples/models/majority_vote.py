"""
A circuit with a majority vote
==============================

Each step of this circuit couples a ring of qubits along z, and then turns each by the
angle θ about x. At random steps all qubits are measured instead, and set to the value
that most of them had. Such resets restore no fixed state, so the ring remembers how it
began, until the turns make a vote go the other way. That takes longer on a larger ring.
In the long run both outcomes are equally likely, and order shows only in the two peaks
of the magnetisation m.
"""

import matplotlib.pyplot as plt
import numpy as np
import qutip

import qutip_resetwalk as rw

coupling = (0.3j * (qutip.sigmaz() & qutip.sigmaz())).expm()


def magnetisations(qubits):
    return 1 - 2 * np.array([n.bit_count() for n in range(2**qubits)]) / qubits


def voting_ring(qubits, angle):
    gates = [(coupling, [k, (k + 1) % qubits]) for k in range(qubits)]
    gates += [(qutip.gates.rx(angle), k) for k in range(qubits)]
    all_up, all_down = 0, 2**qubits - 1
    vote = np.where(magnetisations(qubits) > 0, all_up, all_down)
    return rw.DiscreteWalk.circuit(
        [2] * qubits,
        gates,
        reset_probability=0.25,
        reset_map=dict(enumerate(vote)),
        initial_state=all_up,
    )


fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
steps = np.arange(201)
for qubits in 3, 7, 11:
    occupation = rw.evolve(voting_ring(qubits, 0.3), steps).occupation
    left.plot(steps, occupation @ magnetisations(qubits), label=f"{qubits} qubits")

m = magnetisations(11)
for angle in 0.3, 0.6, 1.2:
    chances = rw.stationary(voting_ring(11, angle)).grouped(lambda state: m[state])
    right.plot(chances.keys(), chances.values(), "o-", label=f"θ = {angle}")

left.set(xlabel="step", ylabel=r"$\langle m \rangle$")
left.set_title("(a) memory of the start, θ = 0.3", loc="left")
right.set(xlabel="$m$", ylabel="stationary probability")
right.set_title("(b) the long run, 11 qubits", loc="left")
left.legend()
right.legend()
plt.show()

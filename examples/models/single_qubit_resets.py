"""
Entanglement kept up by resets of single qubits
===============================================

Two qubits with an Ising coupling dephase, and end in a state without entanglement. A
reset puts one of them, chosen at random, into the state + and leaves the other alone.
It cannot entangle them, and it destroys what entanglement they have. Yet it feeds the
coupling with coherence, so between rare and frequent resets the stationary state is
entangled.
"""

import matplotlib.pyplot as plt
import numpy as np
import qutip

import qutip_resetwalk as rw

z, one = qutip.sigmaz(), qutip.qeye(2)
plus = (qutip.basis(2, 0) + qutip.basis(2, 1)).unit()
either = [
    kraus / np.sqrt(2)
    for site in range(2)
    for kraus in rw.partial_reset([2, 2], {site: plus})
]
e_ops = {"concurrence": lambda t, state: qutip.concurrence(state)}
rates = np.geomspace(0.5, 500, 80)

fig, axes = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
for dephasing in 0.02, 0.1, 0.2:
    pair = rw.ResetWalk.from_operators(
        z & z,
        [np.sqrt(dephasing) * each for each in (z & one, one & z)],
        reset_channel=either,
        initial_state=plus & plus,
    )
    axes_of_sweeps = {"reset_rate": rates}, {"waiting_time": 1 / rates}
    for ax, axis in zip(axes, axes_of_sweeps, strict=True):
        found = rw.sweep(pair, e_ops=e_ops, **axis).e_data["concurrence"][0]
        ax.semilogx(rates, found, label=f"dephasing {dephasing}")
axes[0].set(title="At Poisson times", ylabel="stationary concurrence")
axes[1].set(title="With a fixed period")
for ax in axes:
    ax.set(xlabel="resets per unit of time")
axes[1].legend(frameon=False)
plt.show()

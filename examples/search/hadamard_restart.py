"""
The Hadamard walk with restarts
===============================

The Hadamard walk spreads ballistically. Most of it misses a detector, and comes back
only around the ring. Restarts confine it, and the best period ends each attempt just
after the wave front has arrived.
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import qutip

import qutip_resetwalk as rw

places = range(-60, 61)
size = len(places)
right = qutip.Qobj(np.roll(np.eye(size), 1, axis=0)).to("csr")
shift = (right & qutip.fock_dm(2, 0)) + (right.dag() & qutip.fock_dm(2, 1))
coin = qutip.basis(2, 0) + 1j * qutip.basis(2, 1)
walk = rw.DiscreteWalk(
    shift * (qutip.qeye(size) & qutip.gates.snot()),
    nodes=itertools.product(places, "RL"),
    reset_state=qutip.basis(size, places.index(0)) & coin,
)

fig, (profile, search) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for label, resets in (
    ("$q$ = 0.05", {"reset_probability": 0.05}),
    ("every 40 steps", {"waiting_time": 40}),
):
    found = rw.stationary(walk.replace(**resets)).grouped(lambda node: node[0])
    profile.semilogy(list(found), list(found.values()), label=label)
profile.set(xlim=(-50, 50), ylim=(1e-5, 0.2), xlabel="position", ylabel="occupation")
profile.set_title("(a) the stationary state", loc="left")
profile.legend(frameon=False)

target, periods = {(10, "R"), (10, "L")}, np.arange(12, 61, 2)
print(rw.optimal_reset(walk, target, protocol="sharp"))
for protocol, label in ("poisson", "probability 1 / wait"), ("sharp", "fixed period"):
    rw.plot.reset_landscape(
        walk, target, periods, protocol=protocol, ax=search, label=label
    )
search.legend(frameon=False, loc="center right")
search.set_title("(b) steps until detection at 10", loc="left")
plt.show()

"""
One trajectory, and many
========================

Between jumps the walker is a wave. A hop or a dephasing finds it on some node, and a
reset takes it home. The average over many such histories is the exact evolution.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import qutip_resetwalk as rw

walk = rw.ResetWalk(nx.path_graph(9), epsilon=0.3, reset_rate=0.1, reset_state=0)
times = np.linspace(0, 30, 121)
one = rw.sample(walk, times, ntraj=1, seeds=3, options={"store_histories": True})
many = rw.sample(walk, times, ntraj=500, seeds=3)

fig, (top, bottom) = plt.subplots(2, figsize=(7, 6), sharex=True, layout="constrained")
rw.plot.trajectory(one, ax=top)
rw.plot.evolution(many, [0, 2, 5], ax=bottom)
bottom.plot(times, rw.evolve(walk, times).occupation[:, [0, 2, 5]], "k:")
bottom.set_title("500 trajectories; dotted: exact")
plt.show()

"""
Optimal resetting on a Cayley tree
==================================

A walker starts at the root of a tree of 46 nodes and looks for a sink two steps away.
Rare resets let it get lost among the leaves, and frequent ones keep it at home. Without
resets or hops, part of a quantum walker is in states that the sink never sees. A star
marks each optimum.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import qutip_resetwalk as rw

tree = nx.balanced_tree(2, 3)
tree = nx.join_trees([(tree, 0)] * 3)  # Node 0 is the root, with three branches.
target, sink = min(nx.descendants_at_distance(tree, 0, 2)), rw.Sink(1)

fig, ax = plt.subplots(layout="constrained")
for epsilon in 0, 0.1, 0.5, 1:
    walk = rw.ResetWalk(tree, epsilon=epsilon, reset_state=0)
    best = rw.optimal_reset(walk, target, detector=sink)
    print(f"ε = {epsilon}: {best}")
    waits = np.geomspace(0.7, 300, 30)
    rw.plot.reset_landscape(
        walk, target, waits, detector=sink, ax=ax, label=f"ε = {epsilon}"
    )
plt.show()

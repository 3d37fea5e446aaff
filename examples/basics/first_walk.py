"""
A first walk
============

A walker on the marriage network of Renaissance Florence is mostly quantum, and is sent
back to the Medici now and then. We watch it spread, and find where it settles.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import qutip_resetwalk as rw

graph = nx.florentine_families_graph()
walk = rw.ResetWalk(graph, epsilon=0.1, reset_rate=0.1, reset_state="Medici")

settled = rw.stationary(walk)
spreading = rw.evolve(walk, np.linspace(0, 20, 201))
print(f"The Strozzi hold {settled.as_dict()['Strozzi']:.2%} in the long run.")

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
rw.plot.network(settled, ax=left)
rw.plot.evolution(spreading, ax=right)
left.set_title("stationary state")
right.set_title("the way there")
plt.show()

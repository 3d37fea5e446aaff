"""
The supplement's animation
==========================

As r grows, the quantum (ε = 0) and the classical (ε = 1) occupation both flatten
towards the uniform reset state, at different speeds.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import qutip_resetwalk as rw

networks = {
    "Erdős–Rényi": nx.erdos_renyi_graph(1600, 0.005, seed=123),
    "Barabási–Albert": nx.barabasi_albert_graph(1600, 2, seed=1),
}
path = Path(os.environ.get("RESETWALK_DATA", "."), "p2p-Gnutella08.txt.gz")
if path.exists():
    whole = rw.read_graph(path, directed=False)
    networks["Gnutella08"] = whole.subgraph(list(whole)[:1600])
else:
    print(f"Put {path.name} from https://snap.stanford.edu/data/ in $RESETWALK_DATA.")

count, rates = len(networks), np.linspace(0, 3, 31)
fig, axes = plt.subplots(1, count, figsize=(4 * count, 3.5), layout="constrained")
for (name, graph), ax in zip(networks.items(), axes, strict=True):
    grid = rw.sweep(rw.ResetWalk(graph), epsilon=[0, 1], reset_rate=rates)
    rw.plot.animate(grid, kind="degree", interval=200, ax=ax)
    ax.set_title(name, loc="left")
animation = fig.animation  # animation.save("resets.gif") writes it to a file.
plt.show()

"""
The three networks
==================

Each has 1600 nodes. The grey curves are the binomial law and 12 / (k (k + 1) (k + 2)),
which falls like k⁻³. Gnutella08 is measured, so it has no such curve; the paper does
not say how it was cut, and we take the first 1600 nodes of the file. Below, each
network is coloured by the classical walk without resets, which follows the degrees.
"""

import os
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import scipy.stats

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

laws = {
    "Erdős–Rényi": lambda k: scipy.stats.binom.pmf(k, 1599, 0.005),
    "Barabási–Albert": lambda k: 12 / (k * (k + 1) * (k + 2)),
}

count = len(networks)
fig, axes = plt.subplots(2, count, figsize=(4 * count, 6.5), layout="constrained")
for (name, graph), (top, bottom) in zip(networks.items(), axes.T, strict=True):
    rw.plot.degree_distribution(graph, ax=top, color="black")
    if name in laws:
        found = [degree for _, degree in graph.degree]
        degrees = np.arange(min(found), max(found) + 1)
        top.plot(degrees, laws[name](degrees), color="0.6", zorder=0)
    top.set_title(name)
    rw.plot.network(rw.stationary(rw.ResetWalk(graph, epsilon=1)), ax=bottom)
plt.show()

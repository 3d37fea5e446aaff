"""
Counting steps on a network
===========================

A classical walker on a scale-free network returns to its start with the probability q
at each step. That helps it find the nodes nearby, and hinders it with those far away.
One call of ``passage_times`` gives the mean number of steps to every target.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np

import qutip_resetwalk as rw

graph, start = nx.barabasi_albert_graph(200, 2, seed=1), 150
walk = rw.DiscreteWalk.classical(graph, reset_state=start)
chances = np.linspace(0, 0.7, 36)
tables = [rw.passage_times(walk.replace(reset_probability=q)) for q in chances]
means = np.array([table.mean[start] for table in tables])

fig, ax = plt.subplots(figsize=(6, 4), layout="constrained")
for distance, nodes in enumerate(nx.bfs_layers(graph, start)):
    if 1 <= distance <= 4:
        target = max(nodes)
        [line] = ax.semilogy(chances, means[:, target], label=f"distance {distance}")
        best = rw.optimal_reset(walk, target)
        print(f"distance {distance}: {best}")
        if best.helps:
            place = best.walk.reset_probability, best.mean
            ax.scatter(*place, 120, marker="*", color=line.get_color(), zorder=3)
ax.set(xlabel="reset probability $q$", ylabel="mean number of steps")
ax.legend(frameon=False)
plt.show()

"""
The best reset rate for each node
=================================

Where should a hybrid walker give up, and start again? On this graph no common rate
helps, but a rate for each node does.

``gradient`` gives the derivative of the mean detection time by all 50 rates at once,
so SciPy's L-BFGS finds the best ones in seconds. The walker is left alone near the way
to the target, and reset at once wherever it has strayed.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import scipy.optimize

import qutip_resetwalk as rw

graph = nx.connected_watts_strogatz_graph(50, 4, 0.1, seed=2)
start, sink = 0, rw.Sink(1)
target = next(n for n, d in nx.shortest_path_length(graph, start).items() if d == 3)
walk = rw.ResetWalk(graph, epsilon=0.3, reset_state=start)
even = rw.optimal_reset(walk, target, detector=sink)
history = []


def mean_and_slope(log_rates):
    rates = np.exp(log_rates)
    search = rw.first_passage(walk.replace(reset_rate=rates), target, detector=sink)
    history.append(search.mean)
    return search.mean, rates * rw.gradient(search).reset_rate


best = scipy.optimize.minimize(
    mean_and_slope,
    np.full(50, np.log(0.05)),
    jac=True,
    method="L-BFGS-B",
    bounds=[np.log([1e-3, 10])] * 50,
    options={"ftol": 1e-5},
)
print(even)
print(f"With a rate for each node it is {best.fun:.1f}, after {best.nfev} searches")

fig, (left, right) = plt.subplots(1, 2, figsize=(10, 4.5), layout="constrained")
places = nx.kamada_kawai_layout(graph)
nx.draw_networkx_edges(graph, places, edge_color="0.75", ax=left)
dots = nx.draw_networkx_nodes(
    graph, places, node_size=90, node_color=best.x / np.log(10), ax=left
)
for node, label in (start, "start"), (target, "target"):
    left.annotate(
        label,
        places[node],
        (20, 45) if node == target else (22, 12),
        textcoords="offset points",
        arrowprops={"arrowstyle": "->"},
        bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
    )
fig.colorbar(dots, label=r"$\log_{10}$ of the best reset rate")
left.set_axis_off()
right.plot(
    np.arange(1, len(history) + 1), history, marker=".", label="a rate for each node"
)
right.axhline(even.mean, color="0.4", linestyle="--", label="no resets")
right.set(xlabel="searches solved", ylabel="mean detection time")
right.set_ylim(bottom=0)
right.legend()
plt.show()

"""How the time and the peak memory of ``read_graph`` grow with the edges.

    python benchmarks/files.py [FORMAT ...]
    python benchmarks/run.py files          # Edge lists, beside networkx.

Each file is read in a process of its own. Linear growth gives ratios near 10. The
memory is read from ``getrusage``, so this needs Linux or macOS.
"""

import json
import multiprocessing
import resource
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import scipy.io
import scipy.sparse as sp
from harness import beside, in_turns

from qutip_resetwalk import read_graph

SIZES = 10**5, 10**6
RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def matrix_of(graph):
    return nx.to_scipy_sparse_array(graph)


def write_dense(graph, path):
    """A complete graph with as many edges, since the text holds every entry."""
    size = round((2 * graph.size()) ** 0.5)
    np.savetxt(path, 1 - np.eye(size), fmt="%d")


def write_metis(graph, path):
    rows = (" ".join(str(end + 1) for end in graph[node]) for node in graph)
    path.write_text("\n".join([f"{len(graph)} {graph.size()}", *rows, ""]))


WRITERS = {
    "edges": nx.write_weighted_edgelist,
    "txt": write_dense,
    "adjlist": nx.write_adjlist,
    "sif": lambda g, p: p.write_text("".join(f"{u} pp {v}\n" for u, v in g.edges)),
    "metis": write_metis,
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "gexf": nx.write_gexf,
    "net": nx.write_pajek,
    "json": lambda g, p: p.write_text(json.dumps(nx.node_link_data(g, edges="edges"))),
    "mtx": lambda g, p: scipy.io.mmwrite(p, matrix_of(g), symmetry="symmetric"),
    "npz": lambda g, p: sp.save_npz(p, matrix_of(g)),
    "mat": lambda g, p: scipy.io.savemat(p, {"A": matrix_of(g)}),
}


def write(edges, paths):
    graph = nx.gnm_random_graph(edges // 5, edges, seed=1)
    nx.set_edge_attributes(graph, 1.5, "weight")
    for path in paths:
        WRITERS[path.suffix[1:]](graph, path)


def cost(path):
    before, start = resource.getrusage(resource.RUSAGE_SELF), time.process_time()
    read_graph(path)
    seconds, after = (
        time.process_time() - start,
        resource.getrusage(resource.RUSAGE_SELF),
    )
    return seconds, (after.ru_maxrss - before.ru_maxrss) * RSS_UNIT / 1e6


def apart(job, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(job, arguments)


def write_csv(path, edges, label):
    """Distinct pairs in random order, ten at a node, with weights of six digits."""
    rng, nodes = np.random.default_rng(1), edges // 5
    ends = np.unique(np.sort(rng.integers(nodes, size=(edges + 1000, 2))), axis=0)
    rows = zip(rng.permutation(ends)[:edges], rng.uniform(0, 9, edges), strict=True)
    lines = (f"{label}{u},{label}{v},{weight:.6g}\n" for (u, v), weight in rows)
    path.write_text("# source,target,weight\n" + "".join(lines))


def reader(path, by_networkx, nodetype):
    """The job of reading a file, and of freeing the graph again."""

    def read():
        if by_networkx:
            graph = nx.read_weighted_edgelist(path, delimiter=",", nodetype=nodetype)
        else:
            graph = read_graph(path)
        return len(graph)

    return read


def files():
    """A CSV of 10⁶ weighted edges, beside the reader of networkx."""
    with tempfile.TemporaryDirectory() as folder:
        for name, label, nodetype in ("numbers", "", int), ("text", "n", None):
            write_csv(path := Path(folder, f"{name}.csv"), 10**6, label)
            own, other = in_turns(
                *(partial(reader, path, peer, nodetype) for peer in (False, True)),
                turns=3,
            )
            job = f"`read_graph`, CSV of 10⁶ weighted edges, {name} as labels"
            yield beside(job, own, "`nx.read_weighted_edgelist`", other)


GROUPS = {"files": files}


def main(formats):
    with tempfile.TemporaryDirectory() as folder:
        for edges in SIZES:
            apart(write, edges, [Path(folder, f"{edges}.{name}") for name in formats])
        print(f"format   CPU seconds and peak MB at {SIZES} edges, and their ratios")
        for name in formats:
            (t, m), (T, M) = (apart(cost, Path(folder, f"{n}.{name}")) for n in SIZES)
            print(
                f"{name:8} {t:5.2f} {T:5.1f} s {T / t:5.1f}× "
                f"{m:5.0f} {M:5.0f} MB {M / m:5.1f}×",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(WRITERS))

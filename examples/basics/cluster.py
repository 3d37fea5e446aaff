"""
Trajectories on a cluster
=========================

With the extra ``[mpi]``, the samplers and ``sweep`` run on MPI ranks. One seed gives
the same numbers on any number of them. Start this script with::

    mpiexec -n 3 python -m mpi4py.futures examples/basics/cluster.py
"""

import networkx as nx

import qutip_resetwalk as rw

if __name__ == "__main__":
    graph = nx.erdos_renyi_graph(100, 0.1, seed=123)
    walk = rw.ResetWalk(graph, epsilon=0.5, reset_rate=0.3)
    found = rw.sample_stationary(walk, ntraj=200_000, seeds=1, options={"map": "mpi"})
    scores = abs(found.occupation - rw.stationary(walk).occupation) / found.stderr
    print(f"The worst node is {scores.max():.1f} standard errors from the exact value.")

"""One trajectory of open Ising spins to t = 10, in CPU time on one thread.

``MCSolver`` is already built, has its defaults, and is spared the resets. Ours starts
from H and the collapse operators. Both read σz of the middle spin at the end, and both
have run once before they are timed.
"""

import time
from dataclasses import replace
from unittest import mock

import qutip
from harness import beside, measure
from spins import model, walk_of
from threadpoolctl import threadpool_limits

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.kernels import lanes_loops

TIMES, QUIET = [0, 10], {"progress_bar": False}
# The trajectories that we and MCSolver run, for each number of spins.
NTRAJ = {3: (50_000, 300), 6: (10_000, 100), 11: (256, 12), 13: (64, 5), 16: (32, 2)}


def ours(count):
    H, c_ops, middle = model(count)
    ntraj, loop, spent = NTRAJ[count][0], lanes_loops.evolve, {}

    def counted(drift, skew, decay, kets, groups, phases, degrees, *rest):
        started = time.process_time()
        loop(drift, skew, decay, kets, groups, phases, degrees, *rest)
        spent["loop"] += time.process_time() - started
        spent["products"] += degrees.sum()

    def run(H, c_ops, e_ops, ntraj, **options):
        walk, options = walk_of(H, c_ops), QUIET | options
        return rw.sample(
            walk, TIMES, ntraj=ntraj, e_ops=e_ops, seeds=1, options=options
        )

    def work():
        spent.update(loop=0, products=0)
        with mock.patch.object(lanes_loops, "evolve", counted):
            started = time.process_time()
            mean = run(H, c_ops, middle, ntraj).expect[0][-1]
            seconds = time.process_time() - started
        share, products = spent["loop"] / seconds, spent["products"] / ntraj
        return seconds / ntraj, share, products, mean

    run(*model(6), 1000, flights="polynomial")
    return work


def mcsolve(count):
    H, c_ops, middle = model(count)
    solver, ntraj = qutip.MCSolver(H, c_ops, options=QUIET), NTRAJ[count][1]
    start = qutip.basis([2] * count, [0] * count)

    def work():
        with threadpool_limits(1):
            started = time.process_time()
            solver.run(start, TIMES, ntraj, e_ops=[middle], seeds=1)
            return (time.process_time() - started) / ntraj

    solver.run(start, [0, 0.1], 1, e_ops=[middle], seeds=1)
    return work


def trajectories():
    for count in NTRAJ:
        own, theirs = (measure(job, count, budget=0) for job in (ours, mcsolve))
        seconds, share, products, mean = own.value
        deviation = None
        if count <= 6:
            H, c_ops, middle = model(count)
            exact = rw.evolve(walk_of(H, c_ops), TIMES, e_ops=middle).expect[0][-1]
            deviation = abs(mean - exact)
        job = (
            f"`sample` to t = 10, {count} open spins, per trajectory: {products:.0f} "
            f"products, {share:.0%} of the time in their loop"
        )
        own = replace(own, seconds=seconds)
        theirs = replace(theirs, seconds=theirs.value)
        yield beside(job, own, "`MCSolver.run`, without resets", theirs, deviation)


GROUPS = {"trajectories": trajectories}

"""Print the rows of docs/performance.md and many more, and draw time against size.

python benchmarks/run.py [GROUP ...] [--all] [--plot FILE]
"""

import argparse
import itertools
from pathlib import Path

import baselines
import channels
import files
import large
import matplotlib.pyplot as plt
import numpy as np
import ours
import questions
import response
import rivals
import scans
import small
import spins
import steps
import trajectories
from baselines import make_walk
from harness import Measured, against, beside, duration, error, measure

import qutip_resetwalk as rw

ER100, ER1600, RING = ("ER", 100), ("ER", 1600), ("ring", 1600)
COLUMNS = "job", "ours", "baseline", "result", "error", "peak MB"


def alone(job, own, deviation=None):
    return job, own, "", "", deviation


def in_eighs(job, own, deviation=None, graph=ER1600):
    """Ours in units of one dense diagonalisation."""
    unit = measure(baselines.eigh, graph).seconds
    result = f"{own.seconds / unit:.1f} `eigh`"
    return job, own, f"`eigh`: {duration(unit)}", result, deviation


def _fastest(job, graph, settings, **keywords):
    runs = (measure(job, graph, setting, **keywords) for setting in settings)
    return min(runs, key=lambda run: run.seconds)


def _imbalance(graph, **parameters) -> float:
    """The largest entry of dρ/dt in the stationary state."""
    walk = make_walk(graph, **parameters)
    rho, hamiltonian = rw.stationary(walk).state.full(), walk.H.data.as_scipy()
    nodes, populations = np.ones(len(rho)), rho.diagonal()
    dephasing, resets = walk.dephasing * nodes, walk.reset_rate * nodes
    decay = walk.epsilon * (1 + dephasing) + resets
    change = -1j * (hamiltonian @ rho - rho @ hamiltonian)
    change += np.diag(baselines.hopping(walk) @ populations)
    change += np.diag(walk.epsilon * (dephasing - 1) * populations)
    change += resets @ populations * walk.reset_state.proj().full()
    return error(change, np.add.outer(decay, decay) / 2 * rho)


def stationary():
    job, own = "`stationary`, ER(100)", measure(ours.stationary, ER100)
    theirs, ready = (
        _fastest(baselines.steadystate, ER100, ["bicgstab", "gmres"], ready=ready)
        for ready in (False, True)
    )
    yield against(job, own, "`qutip.steadystate(H, c_ops)`", theirs)
    yield against(job, own, "the same, on a ready Liouvillian", ready)
    job, own = "`steadystate`, ER(100)", measure(ours.steadystate, ER100)
    yield against(job, own, "`qutip.steadystate(H, c_ops)`", theirs)
    own, theirs = (measure(side.liouvillian, ER100) for side in (ours, baselines))
    yield against("`liouvillian()`, ER(100)", own, "`qutip.liouvillian`", theirs)

    job, own = "`stationary`, ER(1600)", measure(ours.stationary, ER1600)
    yield against(job, own, "BiCGSTAB", measure(baselines.bicgstab, ER1600))
    packed = measure(baselines.bicgstab, ER1600, True)
    yield against(job, own, "BiCGSTAB, packed", packed)

    own, picked = measure(ours.distance, ER1600), [0, 6, 59]
    walks = [
        make_walk(ER1600, epsilon=e, reset_rate=r)
        for r in ours.RATES[picked]
        for e in (0, 1)
    ]
    means = np.array(
        [rw.stationary(w, method="spectral").by_degree()[1] for w in walks]
    )
    expected = np.linalg.norm(means[::2] - means[1::2], axis=1)
    yield in_eighs("d(r), 60 rates, ER(1600)", own, error(own.value[picked], expected))


def regimes():
    epsilons, rates = [0, 1e-9, 1e-3, 0.03, 0.1, 0.5, 0.9, 1], [0, 1e-9, 1e-3, 0.1, 1e6]
    for graph in ER1600, RING:
        points = [
            {"epsilon": epsilon, "reset_rate": rate, "reset_state": 0}
            for epsilon, rate in itertools.product(epsilons, rates)
        ]
        runs = [measure(ours.stationary, graph, budget=0, **point) for point in points]
        own, point = max(zip(runs, points, strict=True), key=lambda p: p[0].seconds)
        job = (
            f"`stationary`, {graph[0]}(1600), slowest of {len(points)}: "
            f"ε = {point['epsilon']:g}, r = {point['reset_rate']:g}"
        )
        yield in_eighs(job, own, _imbalance(graph, **point), graph)
    few = {"epsilon": 0, "reset_rate": 0.3 * (np.arange(1600) < 10)}
    for name, rates in [
        ("r and d spread from 0.5 to 1.5 times", ours.spread_rates(1600)),
        ("ε = 0, resets from ten nodes only", few),
    ]:
        own = measure(ours.stationary, ER1600, **rates)
        job = f"`stationary`, ER(1600), {name}"
        yield in_eighs(job, own, _imbalance(ER1600, **rates))


def evolution():
    job, own = "`evolve`, ER(100)", measure(ours.evolve, ER100)
    theirs = _fastest(baselines.mesolve, ER100, [False, True])
    yield against(job, own, "`qutip.mesolve` from H and `c_ops`", theirs)
    ready = measure(baselines.mesolve, ER100, False, ready=True)
    yield against(job, own, "the same, on a ready Liouvillian", ready)
    own, final = measure(ours.evolve, ER1600), measure(baselines.runge_kutta, ER1600)
    yield in_eighs("`evolve`, ER(1600)", own, error(own.value[-1], final.value))
    unitary = {"epsilon": 0, "reset_rate": 0, "reset_state": 0}
    own = measure(ours.evolve, ER1600, hamiltonian="adjacency", **unitary)
    job = "`evolve`, ER(1600), ε = r = 0"
    yield against(job, own, "Hiperwalk", measure(baselines.hiperwalk, ER1600))
    yield against(job, own, "`expm_multiply`", measure(baselines.expm_multiply, ER1600))


def operators():
    for count in 6, 8:
        job, own = f"`stationary`, {count} open spins", measure(spins.ours, count)
        if count == 6:
            theirs = measure(spins.steadystate, count)
            yield against(job, own, "`qutip.steadystate(H, c_ops)`", theirs)
        yield against(job, own, "BiCGSTAB, with assembly", measure(spins.krylov, count))
        ready = measure(spins.krylov, count, True)
        yield against(job, own, "the same, on a ready Liouvillian", ready)
    own = measure(spins.ours, 10)
    yield alone("`stationary`, 10 open spins", own, abs(own.value.sum() - 1))
    own = measure(spins.closed_stationary, 16)
    yield alone("`stationary` with `e_ops`, 16 closed spins", own)
    yield alone("`evolve` to t = 10, the same", measure(spins.closed_evolve, 16))


def sampling():
    tlist, many, few = [0, 10], 100_000, 100
    own = measure(ours.sample, ER100, tlist, many)
    theirs = measure(baselines.mcsolve, ER100, tlist, few)
    deviation = error(own.value, rw.evolve(make_walk(ER100), tlist).occupation)
    own, theirs = (
        Measured(run.seconds * 1000 / ntraj, run.megabytes, None)
        for run, ntraj in ((own, many), (theirs, few))
    )
    job = "`sample` to t = 10, ER(100), per 1000 trajectories"
    yield beside(job, own, "`MCSolver.run`", theirs, deviation)

    runs = {}
    for epsilon in 0, 0.5, 1:
        own = runs[epsilon] = measure(
            ours.sample_stationary, ER1600, 250_000, epsilon=epsilon
        )
        exact = rw.stationary(make_walk(ER1600, epsilon=epsilon)).occupation
        job = f"`sample_stationary`, 250,000, ER(1600), ε = {epsilon}"
        yield in_eighs(job, own, error(own.value, exact))
    own = measure(ours.sample_stationary, ER1600, 250_000, 2)
    yield against("the same at ε = 0.5, two workers", own, "one", runs[0.5])
    own = measure(ours.sample_stationary, ("BA matrix", 10**6), 10**6, epsilon=1)
    yield alone("`sample_stationary`, 10⁶, BA(10⁶), ε = 1", own)


def search():
    job, sink = "`first_passage`, ", rw.Sink(1)
    yield in_eighs(job + "sink, ER(1600)", measure(ours.first_passage, ER1600, 1, sink))
    own = measure(ours.first_passage, ER1600, 1, sink, epsilon=1e-3, reset_rate=1e-3)
    yield in_eighs("the same at ε = r = 0.001", own)

    classical = {"epsilon": 1, "reset_state": 0}
    own = measure(ours.first_passage, ("BA matrix", 10**5), 10**5 - 1, **classical)
    yield alone(job + "ε = 1, BA(10⁵)", own)
    own = measure(
        ours.first_passage, ("ring", 10**5), 100, reset_rate=1e-4, **classical
    )
    deviation = abs(own.value * 1e-4 / np.expm1(100 * np.arccosh(1 + 1e-4)) - 1)
    yield alone(job + "ε = 1, r = 10⁻⁴, ring(10⁵)", own, deviation)
    line, links = ("line", 4), np.eye(4, k=1) + np.eye(4, k=-1)
    stiff = {"hamiltonian": 1e4 * links, "epsilon": 0.1, "reset_state": 0}
    own = measure(ours.first_passage, line, 3, rw.Stroboscopic(1), **stiff)
    job += "`Stroboscopic(1)`, line(4), H = 10⁴ A, ε = 0.1"
    yield against(job, own, "dense `expm`", measure(baselines.probed, line, **stiff))

    for name, graph, target, protocol, parameters in [
        ("ER(100)", ER100, 2, "poisson", {}),
        ("ER(100)", ER100, 2, "sharp", {}),
        (
            "line(150), 20 steps away, ε = 0.1",
            ("line", 150),
            20,
            "poisson",
            {"epsilon": 0.1},
        ),
    ]:
        own = measure(
            ours.optimal_reset, graph, target, protocol, reset_state=0, **parameters
        )
        mean, walk = own.value
        deviation = abs(rw.first_passage(walk, target, detector=sink).mean / mean - 1)
        yield alone(f"`optimal_reset`, {protocol}, sink, {name}", own, deviation)
    yield in_eighs("`design_reset`, ER(1600)", measure(ours.design_reset, ER1600))
    own = measure(ours.design_reset, ER1600, epsilon=0, reset_rate=0.05)
    yield in_eighs("the same at ε = 0, r = 0.05", own)


def scaling(path: Path, longest: bool) -> None:
    """One table of times and peak memory, and its picture."""
    sizes = [25, 100, 400, 1600, 6400, 20_000, 10**5, 10**6]
    curves = {
        "`qutip.steadystate`": (baselines.steadystate, 100, {"solver": "gmres"}),
        "BiCGSTAB": (baselines.bicgstab, 1600, {}),
        "ours, ε = 0.5": (ours.stationary, 10**5 if longest else 20_000, {}),
        "ours, ε = 0": (ours.stationary, 10**6, {"epsilon": 0}),
        "ours, ε = 1": (ours.stationary, 10**6, {"epsilon": 1}),
    }
    plt.style.use("tableau-colorblind10")
    figure, ax = plt.subplots(layout="constrained")
    columns = []
    for (label, (job, most, more)), marker in zip(curves.items(), "sDo^v", strict=True):
        done = [size for size in sizes if size <= most]
        graphs = [("BA" if size < 10**6 else "BA matrix", size) for size in done]
        runs = [measure(job, graph, **more) for graph in graphs]
        seconds = [run.seconds for run in runs]
        ax.loglog(done, seconds, marker=marker, label=label.strip("`"))
        columns.append([f"{duration(r.seconds)}, {r.megabytes:.0f} MB" for r in runs])
    _table(["nodes", *curves], itertools.zip_longest(sizes, *columns, fillvalue=""))
    ax.set(xlabel="nodes $N$ (Barabási–Albert, $m$ = 2)", ylabel="time / s")
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=110)


def _table(columns, rows) -> None:
    print("|", " | ".join(columns), "|\n" + "|---" * len(columns) + "|")
    for cells in rows:
        print("|", " | ".join(map(str, cells)), "|", flush=True)


def _cells(job, own, baseline, result, deviation):
    deviation = "" if deviation is None else f"{deviation:.0e}"
    memory = f"{own.megabytes:.0f}"
    return job, duration(own.seconds), baseline, result, deviation, memory


USUAL = stationary, regimes, evolution, operators, sampling, search
GROUPS = (
    {group.__name__: group for group in USUAL}
    | large.GROUPS
    | files.GROUPS
    | rivals.GROUPS
    | small.GROUPS
    | scans.GROUPS
    | channels.GROUPS
    | steps.GROUPS
    | trajectories.GROUPS
    | questions.GROUPS
    | response.GROUPS
)


def main() -> None:
    known = GROUPS | large.LONG_GROUPS | questions.LONG_GROUPS | steps.LONG_GROUPS
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", help=f"of {[*known, 'scaling']}")
    parser.add_argument("--all", action="store_true", help="the long groups too")
    parser.add_argument("--plot", type=Path, default=Path("scaling.png"))
    arguments = parser.parse_args()
    chosen = arguments.groups or [*(known if arguments.all else GROUPS), "scaling"]
    if unknown := set(chosen) - {*known, "scaling"}:
        parser.error(f"there is no group {unknown.pop()!r}")
    for name in chosen:
        print(f"\n### {name.capitalize()}\n")
        if name == "scaling":
            scaling(arguments.plot, arguments.all)
        else:
            _table(COLUMNS, itertools.starmap(_cells, known[name]()))


if __name__ == "__main__":
    main()

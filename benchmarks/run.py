"""Print the tables of docs/performance.md, and draw time against size.

python benchmarks/run.py [GROUP ...] [--plot FILE]
"""

import argparse
import functools
import itertools
from pathlib import Path

import baselines
import matplotlib.pyplot as plt
import numpy as np
import ours
from baselines import make_walk
from harness import Measured, error, measure

import qutip_resetwalk as rw

ER100, ER1600, RING = ("ER", 100), ("ER", 1600), ("ring", 1600)
COLUMNS = "job", "ours", "baseline", "result", "target", "error", "peak MB"


def _time(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1e3 * seconds:.3g} ms"


def row(job, own: Measured, baseline, result, target, met, deviation=None) -> None:
    """One line of a Markdown table."""
    target = f"{target}: {'met' if met else '**missed**'}" if target else ""
    deviation = "" if deviation is None else f"{deviation:.0e}"
    cells = job, _time(own.seconds), baseline, result, target, deviation
    print("|", " | ".join([*cells, f"{own.megabytes:.0f}"]), "|", flush=True)


def faster(job, own, name, other, factor=None, deviation=None) -> None:
    """Ours beside another solver of the same problem."""
    ratio = other.seconds / own.seconds
    deviation = error(own.value, other.value) if deviation is None else deviation
    baseline = f"{name}: {_time(other.seconds)}"
    target, met = (f"{factor}×", ratio >= factor) if factor else ("", True)
    row(
        job,
        own,
        baseline,
        f"{ratio:.{int(ratio < 10)}f}× faster",
        target,
        met,
        deviation,
    )


@functools.cache
def _eigh(graph) -> float:
    return measure(baselines.eigh, graph).seconds


def in_eighs(job, own, most, deviation, megabytes=None, graph=ER1600) -> None:
    """Ours in units of one dense diagonalisation."""
    ratio, target = own.seconds / _eigh(graph), f"≤ {most} `eigh`"
    met = ratio <= most and own.megabytes < (megabytes or np.inf)
    target += f", < {megabytes} MB" if megabytes else ""
    baseline = f"`eigh`: {_time(_eigh(graph))}"
    row(job, own, baseline, f"{ratio:.1f} `eigh`", target, met, deviation)


def _fastest(job, graph, settings):
    runs = {setting: measure(job, graph, setting) for setting in settings}
    return min(runs.items(), key=lambda item: item[1].seconds)


def stationary() -> None:
    solver, theirs = _fastest(baselines.steadystate, ER100, ["bicgstab", "gmres"])
    name = f"QuTiP, {solver}"
    faster("`stationary`, ER(100)", measure(ours.stationary, ER100), name, theirs, 400)
    faster("`steadystate`, ER(100)", measure(ours.steadystate, ER100), name, theirs)
    own, theirs = (measure(side.liouvillian, ER100) for side in (ours, baselines))
    faster("`liouvillian()`, ER(100)", own, "QuTiP", theirs, 50)

    job, own = "`stationary`, ER(1600)", measure(ours.stationary, ER1600)
    faster(job, own, "BiCGSTAB", measure(baselines.bicgstab, ER1600), 25)
    faster(job, own, "BiCGSTAB, packed", measure(baselines.bicgstab, ER1600, True))

    own = measure(ours.distance, ER1600)
    picked = [0, 6, 59]
    walks = [
        make_walk(ER1600, epsilon=e, reset_rate=r)
        for r in ours.RATES[picked]
        for e in (0, 1)
    ]
    means = np.array(
        [rw.stationary(w, method="spectral").by_degree()[1] for w in walks]
    )
    expected = np.linalg.norm(means[::2] - means[1::2], axis=1)
    in_eighs("d(r), 60 rates, ER(1600)", own, 8, error(own.value[picked], expected))


def _imbalance(walk) -> float:
    """The largest entry of dρ/dt in the stationary state."""
    rho, hamiltonian = rw.stationary(walk).state.full(), walk.H.data.as_scipy()
    change = -1j * (hamiltonian @ rho - rho @ hamiltonian) - 2 * walk.epsilon * rho
    change += np.diag(baselines.hopping(walk) @ rho.diagonal())
    return error(change, walk.reset_rate * (rho - walk.reset_state.proj().full()))


def regimes() -> None:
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
        in_eighs(job, own, 15, _imbalance(make_walk(graph, **point)), graph=graph)


def size() -> None:
    def growth(job, small, large, name, most, megabytes):
        ratio, target = large.seconds / small.seconds, f"≤ {most}×, < {megabytes} MB"
        met = ratio <= most and large.megabytes < megabytes
        baseline, lost = f"{name}: {_time(small.seconds)}", abs(large.value.sum() - 1)
        row(job, large, baseline, f"{ratio:.0f}× the time", target, met, lost)

    small, large = (measure(ours.stationary, ("BA", n)) for n in (2000, 20_000))
    growth("`stationary`, BA(20000)", small, large, "BA(2000)", 100, 4000)
    for epsilon in 0, 1:
        small, large = (
            measure(ours.stationary, ("BA matrix", n), epsilon=epsilon)
            for n in (10**5, 10**6)
        )
        growth(
            f"`stationary`, BA(10⁶), ε = {epsilon}", small, large, "BA(10⁵)", 20, 2000
        )


def evolution() -> None:
    matrix_form, theirs = _fastest(baselines.mesolve, ER100, [False, True])
    name = f"`mesolve`, {'matrix' if matrix_form else 'superoperator'} form"
    faster("`evolve`, ER(100)", measure(ours.evolve, ER100), name, theirs, 200)
    own, final = measure(ours.evolve, ER1600), measure(baselines.runge_kutta, ER1600)
    in_eighs("`evolve`, ER(1600)", own, 6, error(own.value[-1], final.value), 500)
    unitary = {"epsilon": 0, "reset_rate": 0, "reset_state": 0}
    own = measure(ours.evolve, ER1600, hamiltonian="adjacency", **unitary)
    job = "`evolve`, ER(1600), ε = r = 0"
    faster(job, own, "Hiperwalk", measure(baselines.hiperwalk, ER1600), 20)
    faster(job, own, "`expm_multiply`", measure(baselines.expm_multiply, ER1600))


def sampling() -> None:
    tlist, many, few = [0, 10], 100_000, 100
    own = measure(ours.sample, ER100, tlist, many)
    theirs = measure(baselines.mcsolve, ER100, tlist, few)
    deviation = error(own.value, rw.evolve(make_walk(ER100), tlist).occupation)
    own, theirs = (
        Measured(run.seconds * 1000 / ntraj, run.megabytes, None)
        for run, ntraj in ((own, many), (theirs, few))
    )
    job = "`sample` to t = 10, ER(100), per 1000 trajectories"
    faster(job, own, "`MCSolver.run`", theirs, 2000, deviation)

    runs = {}
    for epsilon in 0, 0.5, 1:
        own = runs[epsilon] = measure(
            ours.sample_stationary, ER1600, 250_000, epsilon=epsilon
        )
        exact = rw.stationary(make_walk(ER1600, epsilon=epsilon)).occupation
        job = f"`sample_stationary`, 250,000, ER(1600), ε = {epsilon}"
        in_eighs(job, own, 200, error(own.value, exact), 1000)
    own, alone = measure(ours.sample_stationary, ER1600, 250_000, 2), runs[0.5]
    gain = f"{alone.seconds / own.seconds:.2f}× faster"
    baseline, deviation = f"one: {_time(alone.seconds)}", error(own.value, alone.value)
    row("the same at ε = 0.5, two workers", own, baseline, gain, "", True, deviation)
    own = measure(ours.sample_stationary, ("BA matrix", 10**6), 10**6, epsilon=1)
    row("`sample_stationary`, 10⁶, BA(10⁶), ε = 1", own, "", "", "", True)


def search() -> None:
    own = measure(ours.first_passage, ER1600, 1, rw.Sink(1))
    in_eighs("`first_passage`, sink, ER(1600)", own, 25, None, 1000)

    classical = {"epsilon": 1, "reset_state": 0}
    own = measure(ours.first_passage, ("BA matrix", 10**5), 10**5 - 1, **classical)
    job, met = "`first_passage`, ε = 1, ", own.megabytes < 1000
    row(job + "BA(10⁵)", own, "", "", "< 1000 MB", met)
    own = measure(
        ours.first_passage, ("ring", 10**5), 100, reset_rate=1e-4, **classical
    )
    deviation = abs(own.value * 1e-4 / np.expm1(100 * np.arccosh(1 + 1e-4)) - 1)
    met = own.megabytes < 1000
    row(job + "r = 10⁻⁴, ring(10⁵)", own, "", "", "< 1000 MB", met, deviation)

    for protocol in "poisson", "sharp":
        own = measure(ours.optimal_reset, ER100, 2, protocol, reset_state=0)
        mean, walk = own.value
        deviation = abs(rw.first_passage(walk, 2, detector=rw.Sink(1)).mean / mean - 1)
        job, met = f"`optimal_reset`, {protocol}, sink, ER(100)", own.seconds < 10
        row(job, own, "", "", "< 10 s", met, deviation)
    own = measure(ours.design_reset, ER1600)
    row("`design_reset`, ER(1600)", own, "", "", "< 10 s", own.seconds < 10)


def draw_scaling(path: Path) -> None:
    curves = {
        "qutip.steadystate": (
            baselines.steadystate,
            [25, 50, 100],
            {"solver": "gmres"},
        ),
        "BiCGSTAB on N² unknowns": (baselines.bicgstab, [100, 400, 1600], {}),
        "stationary, ε = 0.5": (ours.stationary, [25, 100, 400, 1600, 6400], {}),
        "stationary, ε = 0": (ours.stationary, 10 ** np.arange(2, 7), {"epsilon": 0}),
        "stationary, ε = 1": (ours.stationary, 10 ** np.arange(2, 7), {"epsilon": 1}),
    }
    plt.style.use("tableau-colorblind10")
    figure, ax = plt.subplots(layout="constrained")
    for (label, (job, sizes, keywords)), marker in zip(
        curves.items(), "sDo^v", strict=True
    ):
        runs = [measure(job, ("BA matrix", n), budget=1, **keywords) for n in sizes]
        ax.loglog(sizes, [run.seconds for run in runs], marker=marker, label=label)
    ax.set(xlabel="nodes $N$ (Barabási–Albert, $m$ = 2)", ylabel="time / s")
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    figure.savefig(path, dpi=110)


GROUPS = {
    g.__name__: g for g in (stationary, regimes, size, evolution, sampling, search)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("groups", nargs="*", help=f"of {[*GROUPS, 'scaling']}")
    parser.add_argument("--plot", type=Path, default=Path("scaling.png"))
    arguments = parser.parse_args()
    chosen = arguments.groups or [*GROUPS, "scaling"]
    if unknown := set(chosen) - {*GROUPS, "scaling"}:
        parser.error(f"there is no group {unknown.pop()!r}")
    for name in chosen:
        if name == "scaling":
            draw_scaling(arguments.plot)
            continue
        print(f"\n### {name.capitalize()}\n")
        print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|")
        GROUPS[name]()


if __name__ == "__main__":
    main()

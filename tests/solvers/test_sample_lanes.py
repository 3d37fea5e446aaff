"""Trajectories in lanes, plain and compiled, against the master equation."""

import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.sparse as sp
import scipy.stats
from oracle import close, within_errors

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.kernels.lanes import CompiledLanes, PlainLanes

pytest.importorskip("numba")

LANES = {"flights": "polynomial"}
TIMES = [0, 0.7, 0.7, 2.5]


def on(site, operator):
    return qutip.expand_operator(operator, [2] * 3, site)


X, Y, Z, LOWER = (
    [on(site, each) for site in range(3)]
    for each in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.sigmam())
)
ISING = sum(X) / 2 + Z[0] * Z[1] + Z[1] * Z[2]
MODELS = {
    "real": (ISING, [0.8 * each for each in LOWER]),
    "collective": (ISING, [0.7 * sum(LOWER)]),
    "complex": (ISING + X[0] * Y[2], [LOWER[0] + 1j * LOWER[1], (Y[2] + Z[0]) / 3]),
    "even": (ISING + Y[1], [0.6 * Z[0], 0.5 * X[2]]),
    "no H": (0 * ISING, [LOWER[0] + LOWER[1].dag(), LOWER[2]]),
}
ONE_SPIN = rw.partial_reset([2] * 3, {0: qutip.basis(2, 0) + 1j * qutip.basis(2, 1)})
RESETS = {
    "rate": {"reset_rate": 0.5, "reset_state": 0},
    "uneven": {"reset_rate": np.linspace(0.5, 2, 8), "reset_state": 0},
    "period": {"waiting_time": 1.1, "reset_state": 0},
    "law": {"waiting_time": scipy.stats.gamma(3, scale=0.5), "reset_state": 0},
    "channel": {"reset_rate": 1.0, "reset_channel": ONE_SPIN, "initial_state": 0},
}
CASES = [
    ("real", "period"),
    ("collective", "uneven"),
    ("complex", "channel"),
    ("even", "law"),
    ("no H", "rate"),
]


def walk_of(model, reset):
    return rw.ResetWalk.from_operators(*MODELS[model], **RESETS[reset])


@pytest.fixture
def on_both_kernels(monkeypatch):
    def run(sampler, *arguments, options=(), **keywords):
        for kernel in "plain", "compiled":
            monkeypatch.setenv("RESETWALK_KERNEL", kernel)
            yield sampler(
                *arguments, seeds=1, options=LANES | dict(options), **keywords
            )

    return run


@pytest.mark.parametrize("lanes", [PlainLanes, CompiledLanes])
@pytest.mark.parametrize(
    ("skew", "longest"), [(1, 100), (0.9, 40), (0, 4), (-0.5, 2.6), (-1, 2)]
)
@pytest.mark.parametrize(("size", "count"), [(1, 1), (6, 8), (37, 21)])
def test_the_series_against_the_exponential(lanes, skew, longest, size, count):
    rng = np.random.default_rng(size)

    def draw(*shape):
        return rng.normal(size=shape) + 1j * rng.normal(size=shape)

    def hermitian():
        entries = draw(size, size) * (rng.random((size, size)) < 4 / size)
        return (entries + entries.conj().T) / np.linalg.norm(entries, 2) / 2

    energy, decay = hermitian(), hermitian()
    matrix = ((1 + skew) * energy + 1j * (1 - skew) * decay) / np.sqrt(2)
    phases = np.r_[longest, 0, 1e-300, 1e-12, longest * rng.random(count) ** 3][:count]
    kets = draw(size, count)
    exact = np.column_stack(
        [scipy.linalg.expm(-1j * x * matrix) @ kets[:, k] for k, x in enumerate(phases)]
    )
    exact /= np.linalg.norm(exact, axis=0)
    kernel = lanes(sp.csr_array(matrix), skew, sp.csr_array(decay))
    moved, rates = kernel.evolve(kets, phases)
    close(moved, exact, 1e-12)
    close(rates, np.diag(exact.conj().T @ decay @ exact).real, 1e-12)
    close(kernel.rates(moved), rates, 1e-14)


@pytest.mark.parametrize(("model", "reset"), CASES)
def test_in_time(model, reset, on_both_kernels):
    walk, e_ops = walk_of(model, reset), [Y[0], X[1] * X[2]]
    exact = rw.evolve(walk, TIMES, e_ops=e_ops)
    plain, compiled = on_both_kernels(rw.sample, walk, TIMES, ntraj=1000, e_ops=e_ops)
    close(plain.occupation, compiled.occupation, 1e-11)
    within_errors(compiled, exact.occupation)
    misses = np.abs(np.array(compiled.expect) - exact.expect)
    assert np.all(misses < 4 * np.array(compiled.stderr_expect) + 1e-12)


@pytest.mark.parametrize(("model", "reset"), CASES)
def test_in_the_long_run(model, reset, on_both_kernels):
    walk = walk_of(model, reset)
    asked = {"ntraj": 1000}
    if reset == "channel":
        asked = {"ntraj": 100, "options": {"horizon": 20}}
    plain, compiled = on_both_kernels(rw.sample_stationary, walk, **asked)
    close(plain.occupation, compiled.occupation, 1e-11)
    within_errors(compiled, rw.stationary(walk).occupation)


@pytest.mark.parametrize(
    ("model", "reset", "detector"),
    [("collective", "law", rw.Sink(2)), ("complex", "channel", rw.Stroboscopic(0.5))],
)
def test_searches(model, reset, detector, on_both_kernels):
    search = walk_of(model, reset), [3, 6, 7]
    plain, compiled = on_both_kernels(
        rw.sample_first_passage, *search, ntraj=1000, detector=detector
    )
    close(plain.times, compiled.times, 1e-9)
    exact = rw.first_passage(*search, detector=detector).mean
    assert abs(compiled.times.mean() - exact) < 4 * scipy.stats.sem(compiled.times)


def test_the_first_jump_has_its_exact_law_from_a_rate_of_zero():
    # Here the rate rises almost as steeply as its bound allows.
    H, decay = qutip.sigmax(), 0.9 * qutip.sigmam()
    walk = rw.ResetWalk.from_operators(H, initial_state=1)
    times = rw.sample_first_passage(
        walk, 0, detector=rw.Sink(0.81), ntraj=10_000, seeds=1, options=LANES
    ).times
    levels, vectors = np.linalg.eig((H - 0.5j * decay.dag() * decay).full())

    def jumped(t):
        kets = (
            vectors * np.linalg.inv(vectors)[:, 1] @ np.exp(-1j * np.outer(levels, t))
        )
        return 1 - (np.abs(kets) ** 2).sum(axis=0)

    assert scipy.stats.kstest(times, jumped).pvalue > 0.01


def test_error_bars_cover(monkeypatch):
    monkeypatch.setenv("RESETWALK_KERNEL", "compiled")
    walk = walk_of("collective", "rate")
    exact = rw.evolve(walk, [0, 1]).occupation[1]
    runs = [
        rw.sample(walk, [0, 1], ntraj=200, seeds=k, options=LANES) for k in range(60)
    ]
    scores = np.abs([(run.occupation[1] - exact) / run.stderr[1] for run in runs])
    assert np.mean(scores < 1) == pytest.approx(0.683, abs=0.08)
    assert np.mean(scores < 2) == pytest.approx(0.954, abs=0.04)


def test_workers_give_the_same_bits(monkeypatch):
    monkeypatch.setenv("RESETWALK_KERNEL", "compiled")
    walk = walk_of("complex", "law")
    one, two = (
        rw.sample(walk, [0, 1], ntraj=2500, seeds=1, options=LANES | options)
        for options in ({}, {"map": "parallel", "num_cpus": 2})
    )
    assert np.array_equal(one.occupation, two.occupation)
    assert np.array_equal(one.stderr, two.stderr)


@pytest.mark.parametrize(
    ("H", "c_ops", "end"),
    [(ISING, [1e4 * LOWER[0]], 10), (Z[0] * Z[1], LOWER, 1e6)],
    ids=["stiff", "dark"],
)
def test_walkers_that_seldom_jump_are_not_thinned(H, c_ops, end, monkeypatch):
    monkeypatch.setenv("RESETWALK_KERNEL", "compiled")
    walk = rw.ResetWalk.from_operators(H, c_ops, initial_state=0)
    assert rw.sample(walk, [0, end], ntraj=100).stats["flights"] == "squaring"

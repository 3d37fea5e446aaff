"""The error figures under waiting times hold against exact references."""

from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import qutip
from scipy import stats

import qutip_resetwalk as rw
from qutip_resetwalk.model.detectors import make_question
from qutip_resetwalk.numerics.renewal import interrupted, moments
from qutip_resetwalk.numerics.renewal.survival import SurvivalCurves


def figure(walk, method):
    found = rw.stationary(walk, method=method)
    return found.occupation, found.stats["error"]


def liouvillian(walk):
    free = walk.replace(waiting_time=None)
    return qutip.liouvillian(free.H, free.c_ops).full()


def erlang_stages(walk, stages, rate):
    """The map of each stage of an Erlang wait is a resolvent."""
    generator = liouvillian(walk)
    stage = rate * np.linalg.inv(rate * np.eye(len(generator)) - generator)
    return [np.linalg.matrix_power(stage, k + 1) for k in range(stages)]


@pytest.mark.parametrize("feedback", [False, True])
@pytest.mark.parametrize("rate", [30, 1, 0.05])
@pytest.mark.parametrize("epsilon", [0, 0.2, 1])
def test_stationary_under_an_erlang_law(epsilon, rate, feedback):
    walk = rw.ResetWalk(
        nx.lollipop_graph(3, 2),
        epsilon=epsilon,
        reset_state=0,
        reset_map={2: 4, 3: 4} if feedback else None,
        waiting_time=stats.gamma(3, scale=1 / rate),
    )
    maps = [each[::6, ::6].real for each in erlang_stages(walk, 3, rate)]
    there, back = maps[-1][2:4, 0].sum(), maps[-1][[0, 1, 4], 4].sum()
    start = np.array([back, 0, 0, 0, there * feedback])
    exact = sum(maps) @ start / (3 * start.sum())
    for method in ["polynomial", "squaring", "eigenbasis"][: 2 if epsilon else 3]:
        found, error = figure(walk, method)
        assert np.abs(found - exact).sum() <= error < 1e-9


@pytest.mark.parametrize("period", [1e-3, 7.0, 1e3, 1e6])
def test_stationary_under_a_long_period(period):
    # With H = σx and a fading of σz at the rate g, ⟨σz⟩ is exp(−g t) cos 2t.
    for fading in 0, 1e-7, 1e-2:
        jumps = [np.sqrt(fading / 2) * qutip.sigmax()] if fading else []
        walk = rw.ResetWalk.from_operators(
            qutip.sigmax(), jumps, reset_state=0, waiting_time=period
        )
        z = (2j - fading) * period
        exact = (1 + np.array([1, -1]) * (np.expm1(z) / z).real) / 2
        for method in ["auto", "squaring", "polynomial"][: 1 if period > 1e3 else 3]:
            found, error = figure(walk, method)
            assert np.abs(found - exact).sum() <= error < 1e-12 + 1e-14 * period * 4


def test_a_period_that_outlasts_the_relaxation_by_far():
    jumps = [qutip.sigmax() / 2**0.5]
    walk = rw.ResetWalk.from_operators(qutip.sigmax(), jumps, reset_state=0)
    for period in 1e6, 1e200:
        found, error = figure(walk.replace(waiting_time=period), "auto")
        assert abs(found[0] - found[1] - 0.2 / period) <= min(error, 1e-14)


def solve(matrix, vector):
    """Gauss-Jordan elimination in rational numbers."""
    rows = [[*map(Fraction, row), b] for row, b in zip(matrix, vector, strict=True)]
    for k, pivot in enumerate(rows):
        pivot[:] = [x / pivot[k] for x in pivot]
        for row in rows:
            if row is not pivot:
                row[:] = [x - row[k] * y for x, y in zip(row, pivot, strict=True)]
    return [row[-1] for row in rows]


def erlang_search(generator, start, trace, rate):
    """The mean time under resets after two stages, where ``generator`` has a sink."""
    shifted, x, length = rate * np.eye(len(start)) - generator, start, 0
    for _ in range(2):
        stay = solve(shifted, list(map(Fraction, x)))
        length += sum(stay[n] for n in trace)
        x = [Fraction(rate) * each for each in stay]
    return float(length / (1 - sum(x[n] for n in trace)))


def search(walk, target, detector):
    question = make_question(walk, target, detector, 0.0, 0.0)
    curves = SurvivalCurves(question, question.process.resets.law.horizon)
    attempt = interrupted.attempt(question, curves, question.process.initial)
    found = moments.combine([attempt])
    assert rw.first_passage(walk, target, detector=detector).mean == pytest.approx(
        found.mean, rel=found.error
    )
    return found.mean, found.error


@pytest.mark.parametrize("rate", [2.0**-8, 1.0, 4.0])
@pytest.mark.parametrize("size", [3, 8])
def test_a_rare_classical_search(size, rate):
    law = stats.gamma(2, scale=1 / rate)
    walk = rw.ResetWalk(nx.path_graph(size), epsilon=1, reset_state=0, waiting_time=law)
    hops = nx.to_numpy_array(nx.path_graph(size))
    generator = (hops / hops.sum(axis=0) - np.eye(size))[:-1, :-1]
    exact = erlang_search(generator, np.eye(size - 1)[0], range(size - 1), rate)
    mean, error = search(walk, size - 1, None)
    assert abs(mean / exact - 1) <= error < 1e-10 + 1e-12 * exact


@pytest.mark.parametrize("rate", [2.0**-6, 1.0, 16.0])
@pytest.mark.parametrize(("decay", "sink"), [(0, 1), (0.25, 2.0**-4), (4, 64)])
def test_a_quantum_search(decay, sink, rate):
    h = qutip.Qobj([[0, 0.5j, 0], [-0.5j, 1, 0.25], [0, 0.25, 0]])
    jumps = [decay**0.5 * qutip.projection(3, 0, 1)] if decay else []
    walk = rw.ResetWalk.from_operators(
        h, jumps, reset_state=0, waiting_time=stats.gamma(2, scale=1 / rate)
    )
    target = qutip.projection(3, 2, 2)
    taken = sink / 2 * (qutip.spre(target) + qutip.spost(target)).full()
    generator = liouvillian(walk) - taken
    real = np.block(
        [[generator.real, -generator.imag], [generator.imag, generator.real]]
    )
    exact = erlang_search(real, np.eye(18)[0], [0, 4, 8], rate)
    mean, error = search(walk, 2, rw.Sink(sink))
    assert abs(mean / exact - 1) <= error < 1e-9 + 1e-11 * exact


@pytest.mark.parametrize(
    ("graph", "epsilon"), [(nx.path_graph(3), 0), (nx.cycle_graph(4), 1)]
)
def test_two_erlang_laws(graph, epsilon):
    # The stages of both clocks are part of the state.
    walk = rw.ResetWalk(
        graph, epsilon=epsilon, reset_state=0, waiting_time=stats.gamma(2, scale=8)
    )
    size, free = len(graph), liouvillian(walk)
    one, miss = np.eye(size**2), np.outer(*[np.arange(size) != 2] * 2).ravel()
    probed = np.block([[free - one, np.diag(miss)], [one, free - one]])
    stage = np.linalg.inv(np.eye(len(probed)) / 8 - probed)
    trace, first = np.tile(np.eye(size).ravel(), 2), stage[:, 0]
    second = stage @ first / 8
    exact = (trace @ (first + second) / (1 - trace @ second / 8)).real
    mean, error = search(walk, 2, rw.RandomProbe(waiting_time=stats.gamma(2)))
    assert abs(mean / exact - 1) <= error < 1e-9

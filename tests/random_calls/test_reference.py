"""The reference against closed forms, to the last digit of a double."""

import cmath
import math

import pytest

pytest.importorskip("flint", reason="the reference needs python-flint")

from random_calls import reference
from random_calls.algebra import operator, precision
from random_calls.case import Call, Case, Graph, Matrix
from random_calls.model import Model
from random_calls.verdict import BITS


@pytest.fixture(autouse=True)
def _high_precision():
    with precision(BITS[0]):
        yield


def exactly(value):
    return pytest.approx(value, rel=1e-14, abs=0)


def on_graph(edges, directed=False, maker="rw.ResetWalk", **keywords):
    size = 1 + max(max(edge[:2]) for edge in edges)
    kind = "free" if maker == "rw.ResetWalk" else "chain"
    return Case(kind, size, size, maker, (Graph(size, edges, directed),), keywords)


def ring(size):
    return [(n, (n + 1) % size, 1) for n in range(size)]


def searched(case, target, **search):
    case.target, case.search = target, search
    return Model(case)


def passage(model):
    [found] = reference.passages(model)
    return reference.Passage(*map(float, found))


@pytest.mark.parametrize(
    ("clock", "mean", "phase"),
    [
        (0.7, 0.7, cmath.exp(0.7j)),
        (Call("stats.gamma", 3, scale=0.2), 0.6, (1 - 0.2j) ** -3),
        (Call("stats.gamma", 1.5, scale=2), 3, (1 - 2j) ** -1.5),
        (Call("stats.uniform", 1, 2), 2, cmath.exp(2j) * math.sin(1)),
        (Call("stats.randint", 1, 3), 1.5, (cmath.exp(1j) + cmath.exp(2j)) / 2),
        (Call("stats.geom", 0.5), 2, 1 / (2 * cmath.exp(-1j) - 1)),
        (Call("stats.poisson", 3, loc=1), 4, cmath.exp(1j + 3 * cmath.exp(1j) - 3)),
    ],
)
def test_rabi_cycles_under_each_law(clock, mean, phase):
    """P = 1/2 + E[sin τ] / (2 E[τ]), where ``phase`` is E[exp(iτ)]."""
    H = Matrix(operator([[0, 0.5j], [-0.5j, 0]]))
    given = {"reset_state": 0, "waiting_time": clock}
    model = Model(Case("operators", 2, 2, "rw.ResetWalk.from_operators", (H,), given))
    found = model.occupation(reference.stationary(model))
    assert found[0] == exactly(0.5 + phase.imag / (2 * mean))


def test_a_slow_link_counts_and_a_missing_one_does_not():
    edges = [(0, 1, 1e6), (1, 2, 1e-8), (2, 3, 3e6), (4, 5, 1)]
    model = Model(on_graph(edges, maker="rw.DiscreteWalk.classical", initial_state=0))
    degrees = [1e6, 1e6 + 1e-8, 3e6 + 1e-8, 3e6, 0, 0]
    found = model.occupation(reference.stationary(model))
    assert list(found) == exactly([each / sum(degrees) for each in degrees])


@pytest.mark.parametrize(("k", "r", "d"), [(2, 3, 0.5), (1e-8, 1e6, 7), (1e6, 1e-8, 7)])
def test_one_hop_under_resets_with_a_dead_time(k, r, d):
    """E[exp(−sT)] = k / (s + k + r − r exp(−sd))."""
    given = {"epsilon": 1, "hop_rates": "weights", "reset_state": 0, "reset_rate": r}
    case = on_graph([(0, 1, k)], directed=True, **given)
    model = searched(case, 1, detector=Call("rw.Absorbing"), dead_time=d)
    mean = (1 + r * d) / k
    assert passage(model) == exactly((1, mean, mean, mean**2 + r * d**2 / k, r / k))
    [state] = reference.curve(model, [d / 2])
    before_any_reset = -math.expm1(-(k + r) * d / 2) * k / (k + r)
    assert float(state[model.space.detected, 0]) == exactly(before_any_reset)


def test_the_dark_states_of_a_star():
    case = on_graph([(0, n, 1) for n in range(1, 6)], epsilon=0, initial_state=1)
    found = passage(searched(case, 0, detector=Call("rw.Sink", 1e-8)))
    assert (found.probability, found.mean) == exactly((1 / 5, math.inf))


@pytest.mark.parametrize(
    ("detector", "probes", "wait"),
    [
        (Call("rw.Stroboscopic", 0.3), 3, 0.3),
        (Call("rw.RandomProbe", 4), 3, 0.25),
        (Call("rw.RandomProbe", waiting_time=Call("stats.gamma", 2, scale=3)), 3, 6),
    ],
)
def test_a_return_takes_one_probe_for_each_level(detector, probes, wait):
    case = on_graph(ring(5), epsilon=0, initial_state=0)
    assert passage(searched(case, 0, detector=detector)).mean == exactly(probes * wait)


def test_modes_of_a_ring_under_resets():
    model = Model(on_graph(ring(6), epsilon=1, reset_rate=0.1, reset_state=0))
    decays = sorted(-float(z.real) for z in reference.eigenvalues(model))
    assert decays[1:] == exactly([0.6, 0.6, 1.6, 1.6, 2.1])
    # Each reset counts twice: the Poisson law gives the growth r (2 − 1).
    tilted = reference.whole(model) + model.reset(model.rates)
    assert float(reference.growth(model, tilted)) == exactly(0.1)

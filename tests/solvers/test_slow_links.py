"""Stationary laws and mean times that hang on a rate which rounding would lose."""

import dataclasses
import sys
from fractions import Fraction

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from precise import exactly, rational_solve
from scipy.special import softmax

import qutip_resetwalk as rw


def in_time(rates, **keywords):
    return rw.ResetWalk(rates, epsilon=1, hop_rates="weights", **keywords)


def in_steps(rates, **keywords):
    """The same law, from steps that mostly stay in place."""
    moves = rates / (2 * rates.sum(axis=1).max())
    return rw.DiscreteWalk.classical(moves + np.diag(1 - moves.sum(axis=1)), **keywords)


def clusters(rng, sizes, links=None):
    """Rates, row to column, with a ring of weak links between dense clusters."""
    rates = scipy.linalg.block_diag(*(rng.random((n, n)) for n in sizes))
    np.fill_diagonal(rates, 0)
    members = np.split(np.arange(len(rates)), np.cumsum(sizes)[:-1])
    ring = [(k, (k + 1) % len(sizes)) for k in range(len(sizes))]
    for tail, head in links or ring:
        arc = rng.choice(members[tail]), rng.choice(members[head])
        rates[arc] = 10 ** -rng.uniform(8, 40)
    return rates


def exact_stays(rates, leaving, start):
    """The time on each state until the chain ends, in rational arithmetic."""
    rates = exactly(rates)
    return rational_solve(
        np.diag(rates.sum(axis=1) + leaving) - rates.T, exactly(start)
    )


def exact_average(rates, start, reset_rate=Fraction(1, 10**200)):
    return (reset_rate * exact_stays(rates, reset_rate, start)).astype(float)


def assert_right(result, exact):
    assert np.abs(result.occupation - exact).sum() <= result.stats["error"] < 1e-10


@pytest.mark.parametrize("seed", range(60))
def test_weakly_linked_clusters(seed):
    rng = np.random.default_rng(seed)
    rates = clusters(rng, rng.integers(1, 4, rng.integers(2, 5)))
    exact = exact_average(rates, np.eye(len(rates))[0])
    for walk in in_time, in_steps:
        result = rw.stationary(walk(rates, initial_state=0))
        assert_right(result, exact)
        np.testing.assert_allclose(result.occupation, exact, rtol=1e-12)


@pytest.mark.parametrize("reset_rate", [0, 1e-25, 1e-12, 1e6])
def test_weak_links_into_several_closed_classes(reset_rate):
    links = [(0, 1), (1, 0), (0, 2), (1, 3), (1, 4)]
    rates = clusters(np.random.default_rng(1), [3, 2, 3, 1, 2, 2], links)
    start = np.eye(13)[0] * 0.75 + np.eye(13)[6] * 0.25
    walk = in_time(rates, reset_rate=reset_rate, reset_state={0: 0.75, 6: 0.25})
    exact = exact_average(rates, start, Fraction(reset_rate) or Fraction(1, 10**200))
    assert_right(rw.stationary(walk), exact)


def test_rare_resets_that_depend_on_the_node():
    rates = clusters(np.random.default_rng(2), [3, 3])
    walk = in_time(rates, reset_rate={1: 1e-20, 4: 3e-22}, reset_state={0: 0.5, 5: 0.5})
    rates[np.ix_([1, 4], [0, 5])] += [[0.5e-20], [1.5e-22]]
    assert_right(rw.stationary(walk), exact_average(rates, np.eye(6)[0]))


def double_well(size, barrier):
    """The rates of Metropolis, and the law of Boltzmann."""
    x = np.linspace(-1.5, 1.5, size)
    energy = barrier * (x * x - 1) ** 2 + 1.5 * x
    up, down = (np.exp(np.minimum(sign * np.diff(energy), 0)) for sign in (-1, 1))
    return sp.diags_array([up, down], offsets=[1, -1], format="csr"), softmax(-energy)


@pytest.mark.parametrize(("size", "barrier"), [(21, 45), (1000, 25), (30_000, 2000)])
def test_a_double_well(size, barrier):
    rates, law = double_well(size, barrier)
    result = rw.stationary(in_time(rates))
    assert result.stats["method"] == "degrees"
    assert_right(result, law)


@pytest.mark.parametrize(("size", "barrier"), [(21, 45), (200, 1000), (600, 60)])
def test_a_double_well_with_a_current(size, barrier):
    rates, law = double_well(size, barrier)
    rates, cycle = rates.toarray(), law.argmax() + np.arange(3)
    rates[cycle, np.roll(cycle, 1)] += law[cycle].min() / law[cycle]
    result = rw.stationary(in_time(rates))
    assert np.abs(result.occupation - law).sum() <= result.stats["error"] < 1e-9


@pytest.mark.parametrize("link", [1e-9, 1e-13, 1e-15, 1e-17, 1e-30])
def test_clusters_too_large_to_be_reduced_at_once(link):
    ring = nx.to_numpy_array(nx.circulant_graph(250, [1, 16, 57]))
    rates = np.kron(np.eye(2), ring + np.roll(np.eye(250), 1, axis=1))
    rates[0, 250], rates[250, 0] = link, 3 * link
    result = rw.stationary(in_time(rates))
    assert_right(result, np.repeat([0.75, 0.25], 250) / 250)


@pytest.mark.parametrize("reset_rate", [0, 1e-30, 1e-10, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_a_search_across_weak_links(seed, reset_rate):
    rates = clusters(np.random.default_rng(seed), [3, 2, 3])
    unit = 2 * rates.sum(axis=1).max()
    found = rw.first_passage(in_time(rates, reset_rate=reset_rate, reset_state=0), 7)
    stepped = rw.first_passage(in_steps(rates, initial_state=0), 7)
    for mean, rate in (found.mean, reset_rate), (stepped.mean / unit, 0):
        joined = exactly(rates)
        joined[:, 0] += Fraction(rate)
        stays = exact_stays(joined[:7, :7], joined[:7, 7], np.eye(7)[0])
        assert mean == pytest.approx(float(stays.sum()), rel=1e-11)


@pytest.mark.parametrize(("size", "barrier"), [(21, 45), (600, 20), (600, 60)])
def test_the_escape_from_a_well(size, barrier):
    rates, law = double_well(size, barrier)
    exact = (law.cumsum() / law)[:-1] @ (1 / rates.diagonal(1))
    found = rw.first_passage(in_time(rates, initial_state=0), size - 1)
    assert found.mean == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("walk", [in_time, in_steps])
def test_crosscheck_sees_wrong_weights_on_two_wells(walk, monkeypatch):
    rates, law = double_well(21, 45)
    walk = walk(rates.toarray())
    module = sys.modules[rw.crosscheck.__module__]
    routes = module.StepRoutes if isinstance(walk, rw.DiscreteWalk) else module._Routes
    plan = routes.plan
    monkeypatch.setattr(
        routes, "plan", lambda self: [r for r in plan(self) if r[0] == "decimals"]
    )
    report = rw.crosscheck(walk)
    assert report.ok
    assert not report.skipped

    halves = np.r_[law[:10] / law[:10].sum(), law[10:] / law[10:].sum()] / 2
    wrong = dataclasses.replace(report.stationary, occupation=halves)
    monkeypatch.setattr(module, "stationary", lambda _: wrong)
    assert not rw.crosscheck(walk).ok


def test_two_pairs_and_two_triangles():
    pairs = np.diag([0.5, 1e-20, 0.5], 1) + np.diag([0.5, 9e-20, 0.5], -1)
    assert_right(rw.stationary(in_steps(pairs)), [0.45, 0.45, 0.05, 0.05])
    triangles = np.kron(np.eye(2), np.roll(np.eye(3), 1, axis=1))
    triangles[0, 3], triangles[4, 1] = 1e-25, 3e-25
    assert_right(rw.stationary(in_time(triangles)), np.repeat([0.75, 0.25], 3) / 3)

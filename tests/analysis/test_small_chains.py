"""Searches of small classical chains, against the first-step equations."""

import networkx as nx
import numpy as np
import pytest

import qutip_resetwalk as rw

SIZE, TARGET = 40, 7


@pytest.fixture(scope="module")
def rates():
    rng = np.random.default_rng(3)
    ring = np.roll(np.eye(SIZE), 1, axis=1)
    return ring + rng.random((SIZE, SIZE)) * (rng.random((SIZE, SIZE)) < 0.1)


@pytest.mark.parametrize("homes", [1, 2, 12])
@pytest.mark.parametrize("dead_time", [0.0, 0.7])
@pytest.mark.parametrize("lossy", [False, True])
def test_flow_with_uneven_resets(rates, homes, dead_time, lossy):
    reset, loss = np.linspace(0, 0.4, SIZE), lossy * np.linspace(0.02, 0, SIZE)
    home = np.arange(SIZE) % homes + 10
    walk = rw.ResetWalk(
        rates,
        epsilon=1,
        hop_rates="weights",
        reset_rate=reset,
        reset_map=dict(enumerate(home.tolist())),
        initial_state=0,
    )
    found = rw.first_passage(walk, TARGET, dead_time=dead_time, loss=loss)

    moves = rates + reset[:, None] * np.eye(SIZE)[home]
    away = np.arange(SIZE) != TARGET
    matrix = (np.diag(moves.sum(axis=1) + loss) - moves)[away][:, away]
    stays = np.linalg.inv(matrix)[0]
    assert found.probability == pytest.approx(stays @ moves[away, TARGET], rel=1e-12)
    assert found.mean_resets == pytest.approx(stays @ reset[away], rel=1e-12)
    mean = np.inf if lossy else stays @ (1 + dead_time * reset[away])
    assert found.mean == pytest.approx(mean, rel=1e-12)
    assert found.stats["method"] == "sparse"


@pytest.mark.parametrize("start", [0, TARGET])
@pytest.mark.parametrize("home", [3, TARGET])
def test_steps_from_and_to_the_target(rates, start, home):
    chance = np.linspace(0.05, 0.6, SIZE)
    walk = rw.DiscreteWalk.classical(
        rates, reset_probability=chance, reset_state=home, initial_state=start
    )
    found = rw.first_passage(walk, TARGET)

    step = rates / rates.sum(axis=1, keepdims=True) * (1 - chance[:, None])
    step[:, home] += chance
    step[:, TARGET] = 0
    visits = np.linalg.inv(np.eye(SIZE) - step)
    means = visits.sum(axis=1)
    variances = 2 * visits @ means - means - means**2
    assert found.mean == pytest.approx(means[start], rel=1e-12)
    assert found.variance == pytest.approx(variances[start], rel=1e-11)


def test_a_rare_arrival_keeps_its_digits():
    """Along a one-way line, an attempt succeeds with the chance (1 + r)^(1 − N)."""
    line, rate = nx.path_graph(70, nx.DiGraph), 999.0
    walk = rw.ResetWalk(line, epsilon=1, reset_rate=rate, reset_state=0)
    found = rw.first_passage(walk, 69)
    assert abs(found.mean * rate / 1e207 - 1) <= found.stats["error"] < 1e-11


def test_replace_checks_the_rest_against_another_size():
    walk = rw.ResetWalk.from_operators(np.eye(3), [np.eye(3, k=1)], reset_state=2)
    with pytest.raises(ValueError, match=r"c_ops\[0\] must have the shape \(2, 2\)"):
        walk.replace(H=np.eye(2))

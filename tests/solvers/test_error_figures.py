"""``stats["error"]`` against exact arithmetic, and stiff models."""

import networkx as nx
import numpy as np
import pytest
import qutip
from precise import exactly, precise_stationary, rational_liouvillian, refined_solve
from qutip import Qobj, destroy, jmat, projection

import qutip_resetwalk as rw

RW, OPS, SINK = rw.ResetWalk, rw.ResetWalk.from_operators, rw.Sink(1)

pytestmark = pytest.mark.filterwarnings("ignore:two levels")


def stiff(seed):
    """A cavity, a spin or a graph, whose rates span up to nine decades."""
    rng = np.random.default_rng(seed)
    weak, resets = 10 ** rng.uniform(-2.5, 0), 10 ** rng.uniform(-9, 0) * (seed % 2)
    match seed % 3:
        case 0:
            a = destroy(5)
            kerr = rng.normal() * a.dag() ** 2 * a**2 + weak * (a + a.dag())
            jumps = [a, weak * rng.random() * a.dag()]
            return OPS(kerr, jumps, reset_state=0, reset_rate=resets), 4
        case 1:
            field = weak * jmat(2, "y") + rng.normal() * jmat(2, "z") ** 2
            jumps = [jmat(2, "-"), 10 ** rng.uniform(-1, 1.5) * jmat(2, "z")]
            return OPS(field, jumps, reset_state=4, reset_rate=resets), 1
    graph = nx.lollipop_graph(3, 2)
    weights = {edge: 10 ** rng.uniform(-4, 0) for edge in graph.edges}
    nx.set_edge_attributes(graph, weights, "weight")
    epsilon = rng.choice([1, weak, weak**3])
    return RW(graph, epsilon=epsilon, reset_state=0, reset_rate=resets), 4


def exact_mean(walk, target):
    size = len(walk.nodes)
    sink = projection(size, target, target)
    matrix = rational_liouvillian(walk.H, walk.c_ops, [sink])
    start = exactly(walk.state0.proj().full().real.ravel())
    return float(refined_solve(-matrix, start)[:: size + 1].sum())


def by_each(solver, methods):
    """The results of the methods that apply and do not refuse; "auto" must answer."""
    found = [solver("auto")]
    for method in methods:
        try:
            found.append(solver(method))
        except (ValueError, rw.ConvergenceError):
            continue
    assert len(found) > 1
    return found


@pytest.mark.parametrize("seed", range(18))
def test_the_error_of_a_stationary_state_is_from_above(seed):
    walk = stiff(seed)[0]
    exact = precise_stationary(walk).diagonal().real
    methods = "resolvent", "eigenbasis", "schur", "direct"
    for found in by_each(lambda m: rw.stationary(walk, method=m), methods):
        assert np.abs(found.occupation - exact).sum() <= found.stats["error"] < 1e-8


@pytest.mark.parametrize("seed", range(18))
def test_the_error_of_a_mean_time_is_from_above(seed):
    walk, target = stiff(seed)
    exact = exact_mean(walk, target)
    for found in by_each(
        lambda method: rw.first_passage(walk, target, detector=SINK, method=method),
        ("sparse", "dense", "schur", "direct"),
    ):
        assert found.probability == 1
        assert abs(found.mean / exact - 1) <= found.stats["error"] <= 1e-6


@pytest.mark.parametrize("method", ["polynomial", "passes"])
def test_the_error_of_a_series_is_from_above(method):
    walk = RW(nx.lollipop_graph(3, 2), epsilon=0.3, reset_rate=0.05, reset_state=0)
    found = rw.stationary(walk, method=method)
    miss = np.abs(found.occupation - precise_stationary(walk).diagonal().real).sum()
    assert miss <= found.stats["error"] < 1e-9
    search = rw.first_passage(walk, 4, detector=SINK, method=method)
    assert abs(search.mean / exact_mean(walk, 4) - 1) <= search.stats["error"] < 1e-8


SHELF = Qobj([[0, 0.5, 1e-3], [0.5, 0, 0], [1e-3, 0, 0]])
DECAYS = [projection(3, 0, 1), 0.1 * projection(3, 0, 2)]


@pytest.mark.parametrize(
    ("walk", "target", "mean", "digits"),
    [
        (OPS(0.2 * jmat(3, "x"), [jmat(3, "-")], reset_state=6), 0, 1.74490e14, 1e-5),
        (OPS(0.3 * jmat(2, "x"), [jmat(2, "-")], reset_state=4), 0, 14322117.42, 1e-9),
        (OPS(SHELF, DECAYS, reset_state=0), 2, 760035.354, 1e-9),
        (
            RW(nx.path_graph(26), epsilon=0.3, reset_rate=1, reset_state=0),
            25,
            1.161889e17,
            1e-6,
        ),
    ],
    ids=["rare", "slow", "shelved", "far"],
)
def test_a_long_search_is_not_an_endless_one(walk, target, mean, digits):
    found = rw.first_passage(walk, target, detector=SINK)
    assert (found.probability, found.mean) == (1, pytest.approx(mean, rel=digits))


@pytest.mark.parametrize("resets", [{}, {"reset_rate": 1}, {"waiting_time": 1}])
@pytest.mark.parametrize("detector", [SINK, rw.RandomProbe(1), rw.Stroboscopic(0.3)])
@pytest.mark.parametrize("rotated", [False, True])
def test_a_symmetry_forbids_detection(resets, detector, rotated):
    u = qutip.rand_unitary(5, seed=1) if rotated else qutip.qeye(5)
    jump = u * (jmat(2, "x") ** 2 + jmat(2, "z") ** 2) * u.dag()
    start = u * qutip.basis(5, 2)
    walk = OPS(u * jmat(2, "x") * u.dag(), [jump], reset_state=start, **resets)
    found = rw.first_passage(walk, u * Qobj([1, 0, 0, 0, -1]), detector=detector)
    assert (found.probability, found.mean, found.stats["error"] < 1e-12) == (
        0,
        np.inf,
        True,
    )


def test_a_cage_of_flux_with_dephasing_inside_is_never_left():
    rhombus = Qobj([[0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, -1], [0, 1, -1, 0]])
    walk = OPS(rhombus, [projection(4, 0, 0)], reset_state=0, reset_rate=0.1)
    assert rw.first_passage(walk, 3, detector=SINK).probability == 0


def test_collective_decay_leaves_the_dark_sector_undetected():
    lower = sum(qutip.expand_operator(qutip.sigmam(), [2] * 5, k) for k in range(5))
    walk = OPS(0.7 * (lower + lower.dag()), [lower], reset_state=1)
    # One flipped spin has a fifth of its weight in the symmetric sector.
    found = rw.first_passage(walk, 31, detector=SINK)
    assert (found.probability, found.mean) == (pytest.approx(0.2, rel=1e-11), np.inf)
    ladder = OPS(1.4 * jmat(2.5, "x"), [jmat(2.5, "-")], reset_state=1)
    assert found.conditional_mean == pytest.approx(exact_mean(ladder, 5), rel=1e-10)


def test_a_nearly_forbidden_target_is_right_or_refused():
    ring = nx.to_numpy_array(nx.cycle_graph(4)) + np.diag([0, 1e-7, 0, 0])
    walk = OPS(Qobj(ring), reset_rate=0.4, reset_state=0)
    with pytest.raises(rw.ConvergenceError, match="too small to be resolved"):
        rw.first_passage(walk, Qobj([0, 1, 0, -1]), detector=rw.Sink(2))


def test_resets_that_do_not_help_a_slow_search():
    walk = OPS(jmat(2, "z"), [jmat(2, "-"), 0.2 * jmat(2, "+")], reset_state=4)
    best = rw.optimal_reset(walk, 0, detector=SINK)
    assert not best.helps
    assert best.mean == pytest.approx(exact_mean(walk, 0), rel=1e-9)


@pytest.mark.parametrize("detuning", np.linspace(-0.1, 0.1, 11))
def test_a_lambda_system(detuning):
    hamiltonian = Qobj([[0, 0, 0.005], [0, detuning, 0.5], [0.005, 0.5, 0]])
    walk = OPS(
        hamiltonian, [0.5**0.5 * projection(3, i, 2) for i in (0, 1)], reset_state=1
    )
    exact = precise_stationary(walk)[1, 1].real
    assert rw.stationary(walk).occupation[1] == pytest.approx(exact, rel=1e-8)


@pytest.mark.parametrize("start", [None, 0, 29])
def test_the_small_entries_of_a_cavity_do_not_depend_on_the_start(start):
    a = destroy(30)
    walk = OPS(1e-3 * (a + a.dag()), [2**0.5 * a], reset_state=start)
    photons, pairs = rw.stationary(
        walk, e_ops=[a.dag() * a, a.dag() ** 2 * a**2]
    ).expect
    assert pairs / photons**2 == pytest.approx(1, rel=1e-10)  # A coherent state.


@pytest.mark.parametrize("size", [9, 60, 400])
@pytest.mark.parametrize("seed", range(100, 106))
def test_refinement_stops_at_rounding_among_traps(size, seed):
    graph = nx.gnm_random_graph(size, 10 * size // 9, seed, True)
    rates = np.linspace(1e-5, 3e-5, size)
    walk = RW(graph, epsilon=1, reset_rate=rates, reset_state=dict.fromkeys(graph, 1))
    stays = np.linalg.solve(walk.H_c.full().real + np.diag(rates), np.ones(size))
    found = rw.stationary(walk, method="resolvent")
    assert np.abs(found.occupation - stays / stays.sum()).sum() < 1e-10


def test_the_dark_states_of_a_grid_are_found_beside_a_jump_operator():
    graph = nx.grid_2d_graph(7, 7)
    plain = RW(graph, reset_state=(1, 2))
    corner, far = plain.ket((0, 0)), plain.ket((6, 6))
    # It acts only on states that the sink sees too, so it leaves the dark ones alone.
    walk = plain.replace(c_ops=[corner * corner.dag() + 2 * far * far.dag()])
    expected = rw.first_passage(plain, {(0, 0), (6, 6)}, detector=SINK).probability
    found = rw.first_passage(walk, {(0, 0), (6, 6)}, detector=SINK)
    assert found.probability == pytest.approx(expected, rel=1e-9)
    assert found.mean == np.inf

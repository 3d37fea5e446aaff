"""The routes for large graphs, on graphs small enough for other routes to judge."""

import os
import sys

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import KITE, both, chiral, close, random_ket

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.kernels import squares
from qutip_resetwalk.numerics.resolvent.nojump import passes
from qutip_resetwalk.solvers import progress

BA = nx.barabasi_albert_graph(200, 2, seed=1)
WALK = rw.ResetWalk(BA, epsilon=0.8, reset_rate=0.3)
FORKED = {"map": "parallel", "num_cpus": 2}
FORKS = pytest.mark.skipif(sys.platform == "win32", reason="workers must be forked")


@pytest.fixture(params=["plain", "compiled"])
def kernel(request, monkeypatch):
    if request.param == "compiled":
        pytest.importorskip("numba")
    monkeypatch.setenv("RESETWALK_KERNEL", request.param)


@pytest.fixture
def kets(monkeypatch):
    """The number of kets in each block of a pass."""
    counts, block = [], passes._block

    def counted(summing, kets, signs, edges, number):
        counts.append(len(signs[edges[number] : edges[number + 1]]))
        return block(summing, kets, signs, edges, number)

    monkeypatch.setattr(passes, "_block", counted)
    return counts


def exact(walk):
    return rw.stationary(walk, method="eigenbasis").occupation


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize(
    ("case", "rate"),
    [
        ("degenerate", 0.3),
        ("chiral", 0),
        ("traps", 0),
        ("dephasing", [0.5, 0.2, 0.1, 1, 2]),
        ("feedback", 0.4),
    ],
)
def test_both_kernels_give_the_dense_answer(case, rate):
    walk, plain = both(case, epsilon=0.6, reset_rate=rate)
    for method in "polynomial", "passes":
        found = rw.stationary(walk, method=method)
        assert found.stats["method"] == method
        close(found.occupation, plain.stationary().diagonal().real, 1e-10)
    found = rw.evolve(walk, [0, 2], method="polynomial", options={"store_states": True})
    close(found.states[1], plain.at(2), 1e-9)


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize(
    "changes",
    [
        {"reset_state": {n: n for n in BA}},
        {"hamiltonian": chiral(BA) / 3, "reset_state": random_ket(200)},
        {"dephasing": np.linspace(0.5, 1, 200), "reset_rate": 1e-4},
    ],
)
def test_passes_keep_ten_digits_where_their_iteration_is_rough(changes):
    walk = WALK.replace(**changes)
    found = rw.stationary(walk, method="passes")
    assert np.abs(found.occupation - exact(walk)).sum() < 1e-10
    assert 0 < found.stats["residual"] < 1e-10


@pytest.mark.usefixtures("kernel")
def test_a_search_with_a_sink_by_passes():
    walk = WALK.replace(reset_state=150)
    found, dense = (
        rw.first_passage(walk, [77, 199], detector=rw.Sink(0.5), method=method)
        for method in ("passes", "dense")
    )
    assert found.stats["method"] == "passes"
    assert found.mean == pytest.approx(dense.mean, rel=1e-10)
    assert found.variance == pytest.approx(dense.variance, rel=1e-10)
    assert found.by_target == pytest.approx(dense.by_target, rel=1e-10)


def test_passes_are_taken_where_the_matrix_does_not_fit(kets):
    ring = nx.cycle_graph(1500)
    model = {"epsilon": 0.9, "reset_rate": 2, "reset_state": 0}
    walk = rw.ResetWalk(ring, **model)
    # The walker stays so near its start that a short ring gives the same.
    short = walk.replace(graph=nx.cycle_graph(60))
    expected, sink = exact(short)[:25], rw.Sink(1)
    mean = rw.first_passage(short, 2, detector=sink).mean
    rw.limits.memory = 8 * 1500**2
    grid = rw.sweep(walk, reset_rate=[3, 2])
    assert grid.stats["method"] == "passes"
    close(grid.occupation[0, 1, :25], expected, 1e-10)
    kets.clear()
    close(list(rw.centrality(ring, **model).values())[:25], expected, 1e-10)
    assert kets
    search = rw.first_passage(walk, 2, detector=sink)
    assert search.stats["method"] == "passes"
    assert search.mean == pytest.approx(mean, rel=1e-10)


@pytest.mark.parametrize("kernel", ["compiled"], indirect=True)
def test_passes_are_taken_where_they_are_quicker(monkeypatch, kernel):
    monkeypatch.setattr(passes, "_ANNOUNCED_SECONDS", 0)
    rw.limits.memory = 1e11
    walk = rw.ResetWalk(nx.barabasi_albert_graph(10_000, 2, seed=1), epsilon=0.5)
    # Only that route warns, and the warning as an error ends it before any work.
    with pytest.raises(RuntimeWarning, match=r"10000 nodes.*estimate_stationary"):
        rw.stationary(walk.replace(reset_rate=0.3))


@pytest.mark.usefixtures("kernel")
def test_on_a_lattice_the_kets_do_not_grow_with_the_size(kets):
    counts = []
    for length in 1000, 200:
        kets.clear()
        walk = WALK.replace(graph=nx.ladder_graph(length))
        walk = walk.replace(reset_state={n: 1 + n % 7 for n in walk.nodes})
        found = rw.stationary(walk, method="passes").occupation
        counts.append(sum(kets))
    assert np.abs(found - exact(walk)).sum() < 1e-10
    # Five times the nodes may take one more pass over a correction.
    assert 0 < counts[0] <= 2 * counts[1] < 400


def test_passes_show_their_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_PATIENCE", 0)
    rw.stationary(WALK, method="passes")
    assert "100%" in capsys.readouterr().err
    rw.stationary(WALK, method="passes", options={"progress_bar": False})
    assert capsys.readouterr() == ("", "")


@FORKS
@pytest.mark.usefixtures("kernel")
def test_any_number_of_workers_gives_the_same_bits():
    alone = rw.stationary(WALK, method="passes").occupation
    options = FORKED | {"num_cpus": 3}
    close(rw.stationary(WALK, method="passes", options=options).occupation, alone, 0)
    alone, spread = (
        rw.estimate_stationary(WALK, seeds=3, options=each) for each in (None, FORKED)
    )
    close(spread.occupation, alone.occupation, 0)
    close(spread.stderr, alone.stderr, 0)


@FORKS
def test_a_worker_that_dies_leaves_no_partial_sum(monkeypatch):
    parent, add = os.getpid(), squares._sum_in_order
    monkeypatch.setattr(
        squares,
        "_sum_in_order",
        lambda *given: add(*given) if os.getpid() == parent else os._exit(1),
    )
    with pytest.raises(RuntimeError, match="no partial result"):
        rw.stationary(WALK, method="passes", options=FORKED)


@pytest.mark.parametrize(("epsilon", "rate"), [(0.8, 1), (0.1, 0.15)])
def test_the_errors_of_an_estimate_cover_hubs_and_leaves(epsilon, rate, monkeypatch):
    # Few repeats, as on a large graph, make the errors least certain.
    monkeypatch.setattr("qutip_resetwalk.numerics.resolvent.estimate._REPEATS", 8)
    walk = WALK.replace(epsilon=epsilon, reset_rate=rate)
    runs = [rw.estimate_stationary(walk, tol=0.1, seeds=seed) for seed in range(4)]
    assert {(r.stats["method"], r.stats["repeats"]) for r in runs} == {("probes", 16)}
    expected, degrees = exact(walk), np.array([degree for _, degree in BA.degree])
    scores = np.array([(run.occupation - expected) / run.stderr for run in runs])
    for nodes in degrees >= 6, degrees == 2:
        assert 0.85 < np.sqrt(np.mean(scores[:, nodes] ** 2)) < 1.3
        assert np.mean(np.abs(scores[:, nodes]) < 2) > 0.88


def test_an_estimate_works_harder_for_a_smaller_tol():
    graph, dephasing = nx.barabasi_albert_graph(400, 2, seed=1), np.linspace(1, 2, 400)
    walk = WALK.replace(graph=graph, epsilon=0.5, dephasing=dephasing / 2)
    expected, loose = exact(walk), rw.estimate_stationary(walk, tol=0.1, seeds=1)
    tol = loose.stderr.sum() / 1.5
    tight = rw.estimate_stationary(walk, tol=tol, seeds=1)
    assert tight.stats["colours"] > loose.stats["colours"] > 0
    assert tight.stderr.sum() <= tol
    assert np.abs(tight.occupation - expected).sum() < 1.2 * tol
    finest = rw.estimate_stationary(walk, tol=1e-10, seeds=1)
    assert finest.stats["method"] != "probes"
    assert np.abs(finest.occupation - expected).sum() < finest.stderr.sum() <= 1e-10


@pytest.mark.parametrize(
    ("arguments", "tol", "message"),
    [
        ({"reset_rate": 1}, 1e-11, "tol must be at least 1e-10, not 1e-11"),
        ({"waiting_time": 1}, 0.1, "has a waiting_time.*sample_stationary"),
        ({"c_ops": [qutip.num(5)]}, 0.1, "read coherences.*sample_stationary"),
        (
            {"hamiltonian": [[qutip.num(5), lambda t: t]], "reset_rate": 1},
            0.1,
            "drive='restart'",
        ),
    ],
)
def test_an_estimate_refuses_what_it_cannot_do(arguments, tol, message):
    with pytest.raises(ValueError, match=message):
        rw.estimate_stationary(rw.ResetWalk(KITE, **arguments), tol=tol)

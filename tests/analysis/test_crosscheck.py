import dataclasses
import importlib

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import KITE, both, chiral, random_ket

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.core.generator import Generator
from qutip_resetwalk.numerics.core.hamiltonian import Hamiltonian
from qutip_resetwalk.numerics.sampling.jumps import Jumps

MODULE = importlib.import_module("qutip_resetwalk.analysis.crosscheck")
ROUTES = {
    "spectral",
    "qutip.steadystate",
    "qutip.mesolve",
    "qutip.mcsolve",
    "balance",
    "evolve",
    "sample",
    "sample_stationary",
}


@pytest.fixture(autouse=True)
def _short_samples(monkeypatch):
    monkeypatch.setattr(MODULE, "_SAMPLING_SECONDS", 0.1)


@pytest.fixture
def claim(monkeypatch):
    """Make the stationary solver answer with another walk's state, or changed."""

    def answer(walk, change=lambda occupation: occupation):
        found = rw.stationary(walk)
        found = dataclasses.replace(found, occupation=change(found.occupation))
        monkeypatch.setattr(MODULE, "stationary", lambda *_, **__: found)

    return answer


def wrong(walk):
    return {row.route for row in rw.crosscheck(walk).rows if not row.ok}


@pytest.mark.parametrize(
    ("case", "epsilon", "rate"),
    [
        ("chiral", 0.5, 0.3),
        ("mixed", 0, 0),
        ("traps", 1, 0),
        ("pieces", 0.2, 1e-9),
        ("node", 0, 1e6),
        ("one node", 0.5, 1),
        ("weights", 0.4, [0.1, 0.2, 0.3, 1, 2]),
        ("feedback", 0.2, 0.5),
        ("operators", 0.2, 0.5),
    ],
)
def test_all_routes_agree_or_say_why_they_were_skipped(case, epsilon, rate):
    report = rw.crosscheck(both(case, epsilon=epsilon, reset_rate=rate)[0])
    assert report.ok, report
    routes = ROUTES | {"decimals"} if epsilon == 1 else ROUTES
    assert {row.route for row in report.rows} | set(report.skipped) == routes
    assert all(
        route in str(report) and route in report._repr_html_() for route in ROUTES
    )
    assert case != "chiral" or not report.skipped


def test_a_wrong_sign_is_caught(monkeypatch):
    monkeypatch.setattr(
        Hamiltonian,
        "centered",
        property(lambda self, f=Hamiltonian.centered.func: -f(self)),
    )
    # The same fault in the other forms of H that the solvers read.
    dense, eigenbasis = Generator._dense_operators.func, Hamiltonian.eigenbasis.func
    monkeypatch.setattr(
        Generator,
        "_dense_operators",
        property(lambda self: (-dense(self)[0], *dense(self)[1:])),
    )
    monkeypatch.setattr(
        Hamiltonian,
        "eigenbasis",
        property(lambda self: (-eigenbasis(self)[0], eigenbasis(self)[1])),
    )
    report = rw.crosscheck(both("chiral", epsilon=0.2, reset_rate=0.3)[0])
    assert not report.ok
    assert {row.route for row in report.rows if not row.ok} == {
        "balance",
        "qutip.steadystate",
        "qutip.mesolve",
        "qutip.mcsolve",
    }
    assert "DISAGREES" in str(report)


def test_a_model_from_operators_in_small_units_and_a_global_walk():
    unit, lower = 1e-18, qutip.sigmam() & qutip.qeye(2)
    spins = rw.ResetWalk.from_operators(
        unit * ((qutip.sigmax() & qutip.sigmay()) + (qutip.sigmax() & qutip.qeye(2))),
        [unit**0.5 * lower],
        reset_rate=0.4 * unit,
        reset_state=0,
    )
    arcs = nx.DiGraph([(0, 2), (1, 2)])
    shared = rw.global_walk(arcs, epsilon=0.5, reset_rate=1, nonmoralising=True)
    for walk in spins, shared:
        report = rw.crosscheck(walk)
        assert report.ok, report
        assert set(report.skipped) == {"balance"}


def test_a_driven_walk_is_refused_with_a_call_that_works():
    walk = rw.ResetWalk.from_operators([[qutip.sigmax(), lambda t: t]], reset_rate=1)
    with pytest.raises(ValueError, match=r"crosscheck needs.*driven.*evolve\(walk"):
        rw.crosscheck(walk)


@pytest.mark.parametrize("rate", [1e-5, 1e-3])
def test_no_false_alarm_where_few_trajectories_jump(rate):
    graph = nx.florentine_families_graph()
    report = rw.crosscheck(
        rw.ResetWalk(graph, reset_rate=rate, reset_state="Acciaiuoli")
    )
    assert report.ok, report
    assert {"sample", "qutip.mcsolve"} <= {row.route for row in report.rows}


def test_rare_jumps_that_go_wrong_are_still_caught(monkeypatch):
    walk = rw.ResetWalk(nx.path_graph(3), reset_rate=4e-3, reset_state=0)
    walk = walk.replace(initial_state=1)
    monkeypatch.setattr(Jumps, "reset", lambda self, rng, nodes: 0 * nodes + 1)
    monkeypatch.setattr(MODULE, "_SAMPLING_SECONDS", 1)
    assert wrong(walk) == {"sample"}


def test_on_a_large_graph_the_sampler_catches_a_gross_fault(monkeypatch):
    monkeypatch.setattr(MODULE, "_DENSE_NODES", 100)
    graph = nx.barabasi_albert_graph(200, 2, seed=1)
    walk = rw.ResetWalk(graph, epsilon=0.8, reset_rate=0.3)
    report = rw.crosscheck(walk)
    assert report.ok
    assert [row.route for row in report.rows] == ["balance", "sample_stationary"]
    monkeypatch.setattr(
        Jumps, "outcomes", lambda self, rng, nodes, _: (0 * nodes, nodes)
    )
    assert wrong(walk) == {"sample_stationary"}


@pytest.mark.parametrize("free", [False, True])
def test_the_balance_catches_an_error_of_one_in_a_million(free, claim, monkeypatch):
    monkeypatch.setattr(MODULE, "_DENSE_NODES", 100)
    monkeypatch.setattr(MODULE, "_SAMPLING_SECONDS", 0)
    graph = nx.barabasi_albert_graph(150, 2, seed=1)
    walk = rw.ResetWalk(graph, epsilon=0.5, reset_rate=0.3)
    if free:
        walk = walk.replace(
            hamiltonian=chiral(graph) / 4,
            dephasing=np.linspace(0, 2, 150),
            reset_map={0: 7, 1: {2: 1, 3: 1}},
            reset_state=random_ket(150),
        )
    assert rw.crosscheck(walk).ok
    claim(walk.replace(reset_rate=0.3 + 3e-6))
    assert wrong(walk) == {"balance"}
    leaf = np.array([degree for _, degree in graph.degree]).argmin()
    claim(walk, lambda p: p * (1 + 1e-6 * (np.arange(150) == leaf)))
    assert wrong(walk) == {"balance"}


@pytest.mark.parametrize(
    "arguments",
    [
        {"epsilon": 0},
        {"epsilon": 0.8},
        {"epsilon": 1},
        {"epsilon": 0.8, "dephasing": {0: 2}},
        {"epsilon": 1, "waiting_time": 0.5, "reset_map": {1: 2}},
    ],
)
def test_without_renewals_the_sampler_still_tests_the_stationary_state(
    arguments, claim, monkeypatch
):
    monkeypatch.setattr(MODULE, "_QUTIP_NODES", 0)
    walk = rw.ResetWalk(nx.star_graph(6), initial_state=1, **arguments)
    assert rw.crosscheck(walk).ok
    claim(walk.replace(graph=nx.path_graph(7)))
    assert "sample_stationary" in wrong(walk)


def test_a_waiting_time_is_checked_by_the_samplers():
    report = rw.crosscheck(rw.ResetWalk(KITE, epsilon=0.3, waiting_time=1.5))
    assert report.ok
    assert {row.route for row in report.rows} == {
        "sample",
        "sample_stationary",
        "counting",
    }
    nothing = dataclasses.replace(report, rows=())
    assert not nothing.ok
    assert "nothing could be compared" in str(nothing)


def test_labels_stay_text_in_html():
    label = "<script>$x$</script>"
    page = rw.crosscheck(rw.ResetWalk(nx.empty_graph([label])))._repr_html_()
    assert "<script>" not in page
    assert "$x$" not in page
    assert "&lt;script&gt;" in page

"""The cross-check in discrete time, and under resets by a channel."""

import importlib

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import KITE, TRAPS
from scipy import stats

import qutip_resetwalk as rw
from qutip_resetwalk import command

MODULE = importlib.import_module("qutip_resetwalk.analysis.crosscheck")
IN_STEPS = importlib.import_module("qutip_resetwalk.analysis.crosscheck_steps")
X, Z, ONE, UP = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2), qutip.basis(2, 0)
H = (X & X) + 0.5 * (Z & ONE) + 0.3 * (ONE & X)
DECAY = [np.sqrt(0.2) * (ONE & qutip.sigmam())]
PARTIAL = {"reset_channel": rw.partial_reset([2, 2], {0: UP}), "initial_state": 1}
SAMPLERS = {"sample", "sample_stationary"}


@pytest.fixture(autouse=True)
def _few_trajectories(monkeypatch):
    monkeypatch.setattr(MODULE, "_SAMPLING_SECONDS", 0.1)


def ran(walk):
    report = rw.crosscheck(walk)
    assert report.ok, report
    return {row.route for row in report.rows}


def wrong(walk):
    return {row.route for row in rw.crosscheck(walk).rows if not row.ok}


@pytest.mark.parametrize(
    "walk",
    [
        rw.DiscreteWalk.classical(TRAPS, initial_state=5),
        rw.DiscreteWalk.classical(KITE, reset_probability=[0.1, 0.2, 0.3, 1, 0.5]),
        rw.DiscreteWalk.classical(
            KITE, waiting_time=3, reset_map={0: 4}, reset_state=1
        ),
        rw.DiscreteWalk.coined(KITE, reset_probability=0.2, reset_state=4),
        rw.DiscreteWalk.coined(KITE, waiting_time=stats.randint(2, 20), marked=1),
        rw.DiscreteWalk((-1j * H).expm(), reset_probability=0.3, **PARTIAL),
        rw.DiscreteWalk((-1j * H).expm(), waiting_time=2, **PARTIAL),
    ],
    ids=str,
)
def test_every_route_agrees_in_steps(walk):
    assert ran(walk) >= {"limit of powers", "powers", *SAMPLERS}


def test_a_large_classical_walk_keeps_the_balance_and_the_samplers():
    graph = nx.barabasi_albert_graph(500, 2, seed=1)
    walk = rw.DiscreteWalk.classical(graph, reset_probability=0.1)
    assert ran(walk) == {"balance", *SAMPLERS}


@pytest.mark.parametrize("make", [rw.DiscreteWalk.classical, rw.DiscreteWalk.coined])
def test_the_answers_of_another_walk_are_caught(make, monkeypatch):
    walk = make(KITE, reset_probability=0.2, reset_state=4)
    other = walk.replace(reset_probability=0.200001)
    monkeypatch.setattr(MODULE, "stationary", lambda _: rw.stationary(other))
    monkeypatch.setattr(
        IN_STEPS, "evolve", lambda _, *a, **k: rw.evolve(other, *a, **k)
    )
    classical = {"decimals"} if make == rw.DiscreteWalk.classical else set()
    assert wrong(walk) == {"limit of powers", "balance", "powers"} | classical
    other = walk.replace(reset_probability=0.5)
    assert wrong(walk) >= SAMPLERS


@pytest.mark.parametrize(
    ("clock", "routes"),
    [
        ({"reset_rate": 0.5}, {"qutip.steadystate", "qutip.mcsolve", *SAMPLERS}),
        ({"waiting_time": 2}, {"cycle by cycle", *SAMPLERS}),
        ({"waiting_time": stats.gamma(2)}, {"sample_stationary"}),
    ],
)
def test_resets_by_a_channel(clock, routes, monkeypatch):
    monkeypatch.setattr(MODULE, "_SAMPLING_SECONDS", 0.8)
    assert ran(rw.ResetWalk.from_operators(H, DECAY, **clock, **PARTIAL)) >= routes


def test_a_wrong_state_under_a_periodic_channel_is_caught(monkeypatch):
    monkeypatch.setattr(MODULE, "_SAMPLING_SECONDS", 0.8)
    walk = rw.ResetWalk.from_operators(H, DECAY, waiting_time=2, **PARTIAL)
    claimed = rw.stationary(walk.replace(waiting_time=0.3))
    monkeypatch.setattr(MODULE, "stationary", lambda _: claimed)
    assert wrong(walk) == {"cycle by cycle", "sample_stationary"}


@pytest.mark.parametrize(
    ("kind", "first"), [("classical", None), ("coined", "0.2269440")]
)
def test_the_command_in_steps(kind, first, tmp_path, capsys):
    graph = nx.krackhardt_kite_graph()
    if kind == "classical":
        ranks = nx.pagerank(graph, 0.9, {0: 1}, tol=1e-14, max_iter=1000)
        first = f"{ranks[0]:.8f}"[:-1]
    nx.write_edgelist(graph, path := tmp_path / "kite.txt", data=False)
    flags = f"--discrete {kind} --reset-probability 0.1 --reset-node 0 --plot"
    assert command.main([str(path), *flags.split(), str(tmp_path / "kite.png")]) == 0
    out, err = capsys.readouterr()
    assert f"Most occupied nodes\n  0  {first}" in out
    assert (out.splitlines()[-1], err) == ("OK: all routes that ran agree.", "")
    assert (tmp_path / "kite.png").stat().st_size


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--reset-probability 0.1", "--reset-probability needs --discrete"),
        ("--discrete coined --epsilon 0", "--epsilon has no meaning with --discrete"),
        ("--discrete coined --reset-rate 1", "use --reset-probability"),
        ("--discrete classical --tol 0.1", "--tol has no meaning"),
        ("--discrete classical --reset-probability 2", "--reset-probability must"),
        ("--discrete coined --reset-node nobody", "--reset-node must"),
    ],
)
def test_flags_of_the_other_kind_of_time_are_refused(flags, message, capsys):
    assert command.main(flags.split()) == 2
    assert message in capsys.readouterr().err

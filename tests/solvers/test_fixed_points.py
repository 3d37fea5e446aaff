"""The stationary state of a step with a channel, and the progress of long solves."""

import io
import itertools
import sys

import numpy as np
import pytest
import qutip

import qutip_resetwalk as rw
from qutip_resetwalk.numerics import progress as reports
from qutip_resetwalk.numerics.core.channel import Kraus
from qutip_resetwalk.solvers import progress

COUNT = 4
DIMS = [2] * COUNT


def on(site, operator):
    return qutip.expand_operator(operator, DIMS, site)


def circuit(bias):
    """A kicked Ising ring. Without a ``bias`` it conserves a reflection."""
    z = [on(k, qutip.sigmaz()) for k in range(COUNT)]
    energy = sum(z[k - 1] * z[k] for k in range(COUNT)) + 0.3 * sum(z) + bias * z[1]
    field = sum(on(k, qutip.sigmax()) for k in range(COUNT))
    return (-0.4j * field).expm() * (-0.7j * energy).expm()


def damped(step, chance):
    kept = qutip.Qobj(np.diag([1, (1 - chance) ** 0.5]))
    return [on(0, kept) * step, chance**0.5 * on(0, qutip.destroy(2)) * step]


def with_reset(step, chance):
    channel = [on(0, qutip.projection(2, 0, k)) for k in range(2)]
    return [(1 - chance) ** 0.5 * step, *(chance**0.5 * k for k in channel)]


def long_time_average(kraus, ket):
    """By the projector on the null space of the dense ``Φ − 1``."""
    matrix = sum(np.kron(k.full(), k.full().conj()) for k in kraus)
    left, sizes, right = np.linalg.svd(matrix - np.eye(len(matrix)))
    conserved, fixed = left[:, sizes < 1e-12].conj().T, right[sizes < 1e-12].conj().T
    weights = np.linalg.solve(conserved @ fixed, conserved @ ket.proj().full().ravel())
    return (fixed @ weights).reshape(ket.shape[0], -1)


@pytest.mark.parametrize("bias", [0.2, 0.0], ids=["unique", "conserving"])
@pytest.mark.parametrize(
    ("noisy", "chance"),
    [(with_reset, 0.1), (with_reset, 0.002), (with_reset, 0.6), (damped, 0.3)],
)
def test_the_fixed_point_is_that_of_the_dense_channel(noisy, chance, bias):
    kraus, start = noisy(circuit(bias), chance), qutip.rand_ket(DIMS, seed=3)
    found = rw.stationary(
        rw.DiscreteWalk(kraus, initial_state=start), method="eigenbasis"
    )
    expected = long_time_average(kraus, start)
    assert found.stats["method"] == "eigenbasis"
    assert found.state.full() == pytest.approx(expected, abs=1e-11)
    missed = np.abs(found.occupation - expected.diagonal().real).sum()
    assert missed <= found.stats["error"]


@pytest.mark.parametrize("noisy", [with_reset, damped])
@pytest.mark.parametrize("chance", [0.1, 1e-4])
def test_resets_to_a_state_are_a_part_of_the_channel(noisy, chance):
    kraus, start = noisy(circuit(0.0), 0.1), qutip.rand_ket(DIMS, seed=3)
    walk = rw.DiscreteWalk(kraus, reset_probability=chance, reset_state=start)
    resets = [start * qutip.basis(DIMS, list(s)).dag() for s in np.ndindex(*DIMS)]
    whole = [(1 - chance) ** 0.5 * k for k in kraus] + [chance**0.5 * k for k in resets]
    found = rw.stationary(walk, method="eigenbasis").state.full()
    assert found == pytest.approx(long_time_average(whole, start), abs=1e-10)


@pytest.mark.parametrize(("noisy", "each"), [(with_reset, 2), (damped, 1)])
def test_it_takes_fewer_products_than_plain_iteration(monkeypatch, noisy, each):
    kraus = noisy(circuit(0.2), 0.1)
    dense = [k.full() for k in kraus]
    state, change, plain = np.diag(np.eye(2**COUNT)[0]), 1, 0
    while change > 1e-13:
        later = sum(k @ state @ k.conj().T for k in dense)
        state, change, plain = later, abs(later - state).max(), plain + 1

    calls, apply = itertools.count(), Kraus.apply
    monkeypatch.setattr(Kraus, "apply", lambda *given: (next(calls), apply(*given))[1])
    found = rw.stationary(rw.DiscreteWalk(kraus, initial_state=0), method="eigenbasis")
    assert found.state.full() == pytest.approx(state, abs=1e-9)
    assert 0 < each * next(calls) < plain  # A sum in the eigenbasis counts twice.


def test_only_a_long_solve_shows_its_progress(monkeypatch, capsys):
    walk = rw.DiscreteWalk(with_reset(circuit(0.2), 0.1), initial_state=0)
    rw.stationary(walk, method="eigenbasis")
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(progress, "_PATIENCE", 0.0)
    rw.stationary(walk, method="eigenbasis", options={"progress_bar": False})
    assert capsys.readouterr() == ("", "")
    rw.stationary(walk, method="eigenbasis")
    out, err = capsys.readouterr()
    assert not out
    assert "iteration 1, residual" in err.splitlines()[0]
    assert err.splitlines()[-1].startswith("stationary: done after")


@pytest.mark.parametrize(("terminal", "lines"), [(False, 13), (True, 1)])
def test_an_hour_leaves_few_lines(monkeypatch, terminal, lines):
    stream, now = io.StringIO(), [0.0]
    stream.isatty = lambda: terminal
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        patch.setattr(progress.time, "perf_counter", lambda: now[0])
        with progress.showing_iterations("stationary", "auto"):
            for now[0] in range(3600):
                reports.report("step {}", now[0])
    assert stream.getvalue().count("\n") == lines
    assert ("\r" in stream.getvalue()) == terminal


@pytest.mark.parametrize("noisy", [with_reset, damped])
def test_a_symmetry_that_is_faintly_broken_is_not_taken_as_conserved(noisy):
    def solved(bias):
        walk = rw.DiscreteWalk(noisy(circuit(bias), 0.2), initial_state=0)
        return rw.stationary(walk, method="eigenbasis").occupation

    start = qutip.basis(DIMS, [0] * COUNT)
    broken = long_time_average(noisy(circuit(1e-4), 0.2), start).diagonal().real
    assert np.abs(solved(0.0) - broken).max() > 0.01
    for bias in 1e-5, 1e-7:
        assert solved(bias) == pytest.approx(broken, abs=1e-4)
    with pytest.raises(rw.ConvergenceError):
        solved(1e-9)

"""The samplers under resets by a channel, against plain QuTiP cycle by cycle."""

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.linalg
from oracle import close, random_ket, random_operator
from scipy import stats

import qutip_resetwalk as rw

X, Z, ONE, UP = qutip.sigmax(), qutip.sigmaz(), qutip.qeye(2), qutip.basis(2, 0)
H = (X & X) + 0.5 * (Z & ONE) + 0.3 * (ONE & X)
DECAY = [np.sqrt(0.2) * (ONE & qutip.sigmam())]
FIRST = rw.partial_reset([2, 2], {0: UP})
START = qutip.Qobj(random_ket(4).full(), dims=[[2, 2], [1]])
E_OPS = [ONE & Z, X & qutip.sigmay()]
TRACE = np.eye(4).ravel()


def random_channel(seed):
    stacked = np.vstack([random_operator(4, seed + k).full() for k in range(3)])
    return [qutip.Qobj(k, dims=H.dims) for k in np.vsplit(np.linalg.qr(stacked)[0], 3)]


MODELS = {
    "one qubit": (H, DECAY, FIRST),
    "random, closed": (H, [], random_channel(1)),
    "classical between": (0 * H, [], random_channel(2)),
}
CLOCKS = {
    "rate": {"reset_rate": 0.5},
    "period": {"waiting_time": 2},
    "law": {"waiting_time": stats.gamma(2, scale=0.7)},
}


def walk_of(model, **more):
    hamiltonian, c_ops, kraus = MODELS[model]
    return rw.ResetWalk.from_operators(
        hamiltonian, c_ops, reset_channel=kraus, initial_state=START, **more
    )


def superoperators(model):
    hamiltonian, c_ops, kraus = MODELS[model]
    reset = sum(qutip.to_super(k) for k in kraus)
    start = qutip.operator_to_vector(START.proj()).full()[:, 0]
    return qutip.liouvillian(hamiltonian, c_ops).full(), reset.full(), start


def over_a_wait(generator, clock):
    """``E exp(τL)``, and ``E ∫ exp(tL) dt`` up to τ."""
    joined = np.block([[generator, np.eye(16)], [np.zeros((16, 32))]])
    if clock == "period":
        return np.hsplit(scipy.linalg.expm(2 * joined)[:16], 2)
    scale, power = (2, 1) if clock == "rate" else (0.7, 2)
    return np.hsplit(
        np.linalg.matrix_power(np.eye(32) - scale * joined, -power)[:16], 2
    )


def agrees(run, flat, bias=1e-9):
    states = np.reshape(flat, (*np.shape(flat)[:-1], 4, 4)).swapaxes(-1, -2)
    occupation = np.einsum("...aa->...a", states)
    assert np.all(abs(run.occupation - occupation) < 4.5 * run.stderr + bias)
    for e_op, mean, stderr in zip(E_OPS, run.expect, run.stderr_expect, strict=True):
        exact = np.einsum("ab,...ba->...", e_op.full(), states)
        assert np.all(abs(mean - exact) < 4.5 * stderr + bias)


@pytest.mark.parametrize("model", MODELS)
def test_in_time(model):
    free, reset, start = superoperators(model)
    asked = {"ntraj": 1000, "seeds": 1, "e_ops": E_OPS}
    times, walk = [0, 1, 2, 5], walk_of(model, reset_rate=0.5)
    whole = free + 0.5 * (reset - np.eye(16))
    exact = [scipy.linalg.expm(t * whole) @ start for t in times]
    agrees(rw.sample(walk, times, **asked), exact)
    stepped = {"method": "fixed_step", "options": {"dt": 0.02}}
    agrees(rw.sample(walk, times[:2], **asked, **stepped), exact[:2], 0.01)

    once = scipy.linalg.expm(free)
    cycle = reset @ once @ once
    exact = [m @ start for m in (np.eye(16), once, cycle, once @ cycle @ cycle)]
    agrees(rw.sample(walk_of(model, waiting_time=2), times, **asked), exact)

    # A gamma wait of shape 2 is two Poisson stages.
    staying = free - np.eye(16) / 0.7
    stages = np.block([[staying, reset / 0.7], [np.eye(16) / 0.7, staying]])
    both = [scipy.linalg.expm(t * stages)[:, :16] @ start for t in times]
    exact = [each[:16] + each[16:] for each in both]
    agrees(rw.sample(walk_of(model, **CLOCKS["law"]), times, **asked), exact)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("model", MODELS)
def test_stationary(model, clock):
    free, reset, start = superoperators(model)
    end, stay = over_a_wait(free, clock)
    state = stay @ np.linalg.matrix_power(reset @ end, 1000) @ start
    asked = {"ntraj": 100, "seeds": 1, "e_ops": E_OPS, "options": {"horizon": 60}}
    run = rw.sample_stationary(walk_of(model, **CLOCKS[clock]), **asked)
    agrees(run, state / (TRACE @ state))


@pytest.mark.parametrize("clock", ["rate", "period"])
def test_what_a_partial_reset_conserves_stays_as_at_the_start(clock):
    walk = rw.ResetWalk.from_operators(
        X & Z, reset_channel=FIRST, initial_state=START, **CLOCKS[clock]
    )
    run = rw.sample_stationary(walk, ntraj=40, seeds=1, e_ops=ONE & Z)
    close(run.expect[0], qutip.expect(ONE & Z, START), 4 * run.stderr_expect[0] + 1e-9)


@pytest.mark.parametrize("clock", CLOCKS)
@pytest.mark.parametrize("model", MODELS)
def test_first_passage(model, clock):
    free, reset, start = superoperators(model)
    on = qutip.basis([2, 2], [1, 1]).proj()
    end, stay = over_a_wait(free - (qutip.spre(on) + qutip.spost(on)).full() / 2, clock)
    starts = np.linalg.solve(np.eye(16) - reset @ end, start)
    resets = (TRACE @ starts).real - 1
    run = rw.sample_first_passage(
        walk_of(model, **CLOCKS[clock]),
        3,
        detector=rw.Sink(1),
        dead_time=0.4,
        ntraj=500,
        seeds=1,
    )
    mean = (TRACE @ stay @ starts).real + 0.4 * resets
    close(run.times.mean(), mean, 4.5 * stats.sem(run.times))
    close(run.resets.mean(), resets, 4.5 * stats.sem(run.resets))


@pytest.mark.parametrize("detector", [rw.Sink(1), rw.Stroboscopic(0.6)])
@pytest.mark.parametrize("clock", CLOCKS)
def test_a_conserved_superposition_is_never_detected(clock, detector):
    plus = (UP + X * UP).unit()
    walk = rw.ResetWalk.from_operators(
        X & X, reset_channel=FIRST, initial_state=UP & UP, **CLOCKS[clock]
    )
    run = rw.sample_first_passage(
        walk, X * UP & plus, detector=detector, ntraj=400, seeds=1
    )
    close(np.isfinite(run.times).mean(), 0.5, 0.1)


def test_a_classical_walker_that_a_channel_moves_onto_the_target():
    turn = (-0.25j * np.pi * X).expm()
    walk = rw.ResetWalk(
        nx.path_graph(2), epsilon=1, reset_rate=2, reset_channel=[turn], initial_state=0
    )
    run = rw.sample_first_passage(walk, 1, ntraj=2000, seeds=1)
    close(run.times.mean(), 1 / (1 + 2 / 2), 4 * stats.sem(run.times))


def test_histories_show_resets_that_read_no_node():
    walk = walk_of("one qubit", waiting_time=2)
    run = rw.sample(walk, [0, 5], ntraj=20, seeds=1, options={"store_histories": True})
    for history in run.histories:
        reset = history.kinds == "reset"
        close(history.times[reset], [2, 4], 0)
        assert history.operators == tuple(None if each else 0 for each in reset)
        assert set(history.sources) == set(history.targets) == {None}

"""The samplers' e_ops, and the operator of each jump."""

import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import KITE, both, close, random_ket, random_operator
from scipy import stats

import qutip_resetwalk as rw

HISTORIES = {"store_histories": True}
ANY = random_operator(5, 1)
E_OPS = {"complex": ANY, "hermitian": ANY + ANY.dag(), "diagonal": qutip.num(5)}


def agrees(run, states):
    for e_op, mean, stderr in zip(
        E_OPS.values(), run.expect, run.stderr_expect, strict=True
    ):
        exact = np.einsum("ab,...ba->...", e_op.full(), states)
        assert np.shape(mean) == np.shape(stderr) == exact.shape
        assert np.iscomplexobj(mean) != e_op.isherm
        assert np.all(abs(mean - exact) <= 4.5 * stderr + 1e-12)
        assert np.max(stderr) < 0.06


@pytest.mark.parametrize(
    ("case", "epsilon", "flights"),
    [
        ("chiral", 0.3, "polynomial"),
        ("chiral", 0, "eigenbasis"),
        ("node", 0.3, "polynomial"),
        ("node", 1, "classical"),
        ("complex ket", 1, "auto"),
        ("mixed", 1, "polynomial"),
        ("weights", 1, "auto"),
        ("operators", 0.3, "squaring"),
        ("feedback", 0.3, "auto"),
    ],
)
def test_means_agree_with_the_master_equation(case, epsilon, flights):
    walk, plain = both(case, epsilon=epsilon, reset_rate=0.7)
    asked = {"e_ops": E_OPS, "seeds": 1, "options": {"flights": flights}}
    times = [0, 0.4, 2]
    agrees(rw.sample(walk, times, ntraj=2000, **asked), [plain.at(t) for t in times])
    ntraj = 60 if case == "feedback" else 2000
    agrees(rw.sample_stationary(walk, ntraj=ntraj, **asked), plain.stationary())


def test_timed_resets_with_feedback():
    walk = both("feedback", epsilon=0.3, waiting_time=stats.expon(scale=0.5))[0]
    plain = both("feedback", epsilon=0.3, reset_rate=2)[1]
    asked = {"e_ops": E_OPS, "seeds": 1, "options": {"horizon": 20}}
    agrees(rw.sample_stationary(walk, ntraj=300, **asked), plain.stationary())


@pytest.mark.parametrize("case", ["node", "complex ket"])
@pytest.mark.parametrize("epsilon", [0.3, 1])
def test_fixed_steps(case, epsilon):
    walk, plain = both(case, epsilon=epsilon, reset_rate=0.7)
    asked = {"method": "fixed_step", "options": {"dt": 0.005}, "e_ops": E_OPS}
    agrees(
        rw.sample(walk, [0, 0.5], ntraj=1200, seeds=1, **asked),
        [plain.at(0), plain.at(0.5)],
    )


@pytest.mark.parametrize("epsilon", [0.3, 1])
def test_a_projector_has_the_error_of_its_node_in_any_units(epsilon):
    walk = rw.ResetWalk(KITE, epsilon=epsilon, reset_rate=0.4, reset_state=0)
    on = walk.ket(2).proj()
    bare = rw.sample(walk, [0, 2], ntraj=300, seeds=2)
    e_ops = [on, 1e-200 * on, on + 2.0**30, (3 + 4j) * on, ANY]
    run = rw.sample(walk, [0, 2], ntraj=300, seeds=2, e_ops=e_ops)
    close(run.occupation, bare.occupation, 1e-14)
    close(run.expect[0], bare.occupation[:, 2], 1e-14)
    for stderr, unit in zip(run.stderr_expect, [1, 1e-200, 1, 5], strict=False):
        close(stderr / unit, bare.stderr[:, 2], 1e-12)
    assert (bare.expect, bare.e_data, bare.stderr_expect) == ([], {}, [])


@pytest.mark.parametrize("epsilon", [0.3, 1])
def test_an_operator_that_depends_on_time(epsilon):
    walk = rw.ResetWalk(KITE, epsilon=epsilon, reset_rate=0.4, reset_state=0)
    times = np.array([1, 2, 3.5])
    varying = qutip.QobjEvo([ANY, lambda t: t - 1])
    run = rw.sample(walk, times, ntraj=50, seeds=1, e_ops=[ANY, varying])
    close(run.expect[1], (times - 1) * run.expect[0], 1e-13)
    close(run.stderr_expect[1], (times - 1) * run.stderr_expect[0], 1e-12)
    with pytest.raises(ValueError, match="must not depend on time"):
        rw.sample_stationary(walk, ntraj=5, e_ops=varying)


def test_a_coherence_that_has_not_settled_is_reported():
    walk = rw.ResetWalk.from_operators(
        1e-2 * qutip.sigmaz(), [qutip.qeye(2)], initial_state=random_ket(2)
    )
    asked = {"ntraj": 100, "seeds": 1, "options": {"horizon": 20}}
    rw.sample_stationary(walk, **asked)
    with pytest.warns(RuntimeWarning, match="drifts"):
        rw.sample_stationary(walk, e_ops=qutip.sigmax(), **asked)


def test_workers_change_nothing():
    walk = both("operators", epsilon=0.3, reset_rate=0.7)[0]
    one, two = (
        rw.sample(
            walk, [0, 1], ntraj=2100, seeds=3, e_ops=ANY, options=HISTORIES | more
        )
        for more in ({}, {"map": "parallel", "num_cpus": 2})
    )
    close(one.expect + one.stderr_expect, two.expect + two.stderr_expect, 0)
    assert [h.operators for h in one.histories] == [h.operators for h in two.histories]


def counts(run, index):
    return np.array([history.operators.count(index) for history in run.histories])


def test_photons_can_be_counted():
    atom = rw.ResetWalk.from_operators(
        qutip.sigmax() / 2, [qutip.sigmam()], reset_rate=0.3, reset_state=1
    )
    atom = atom.replace(initial_state=rw.stationary(atom).state)
    run = rw.sample(atom, [0, 20], ntraj=1000, seeds=1, options=HISTORIES)
    photons = counts(run, 0) / 20
    close(photons.mean(), 0.24509804, 4 * stats.sem(photons))
    assert {
        event
        for h in run.histories
        for event in zip(h.kinds, h.operators, h.targets, strict=True)
    } == {("jump", 0, 1), ("reset", None, 1)}


@pytest.mark.parametrize(
    ("epsilon", "general"), [(0.4, True), (0.4, False), (1, False)]
)
def test_operators_with_one_effect_are_told_apart_by_their_rates(epsilon, general):
    on = [qutip.basis(5, n) for n in range(5)]
    ket = random_ket(5)
    c_ops = [
        0.5 * on[1] * on[0].dag(),
        0 * ANY,
        ANY if general else on[4] * on[2].dag(),
        on[1] * on[0].dag(),
        on[2].proj(),
        ket * on[2].dag(),
        0.6j * ket * on[2].dag(),
        random_ket(5, 1) * on[2].dag(),
        qutip.num(5) / 3 if general else on[0].proj(),
        *(0.4 * on[3] * each.dag() for each in on),
    ]
    walk, plain = both(
        {"graph": KITE, "c_ops": c_ops}, epsilon=epsilon, reset_rate=0.2, reset_state=0
    )
    state = qutip.Qobj(plain.stationary())
    walk = walk.replace(initial_state=state)
    run = rw.sample(walk, [0, 10], ntraj=1000, seeds=1, options=HISTORIES)
    for index, c_op in enumerate(c_ops):
        found, rate = counts(run, index), qutip.expect(c_op.dag() * c_op, state)
        close(found.mean(), 10 * rate, 4.5 * stats.sem(found))
    for kind in "hop", "dephasing":
        found = [np.sum(h.kinds == kind) for h in run.histories]
        close(np.mean(found), 10 * epsilon, 4.5 * stats.sem(found))


def test_the_operator_of_a_global_walk_is_none_of_the_users():
    walk = rw.global_walk(nx.path_graph(2), epsilon=0.25, c_ops=[qutip.sigmaz()])
    run = rw.sample(walk, [0, 10], ntraj=200, seeds=1, options=HISTORIES)
    close([counts(run, None).mean(), counts(run, 0).mean()], [2.5, 10], 0.7)


def test_a_dissipator_keeps_its_place_among_the_c_ops():
    x, z, lower = qutip.sigmax(), qutip.sigmaz(), qutip.sigmam()
    thermal = qutip.liouvillian(None, [2 * lower, 2 * lower.dag()])
    walk = rw.ResetWalk.from_operators(qutip.liouvillian(x, [z]), [thermal, 0.5 * x])
    run = rw.sample(walk, [0, 5], ntraj=400, seeds=1, options=HISTORIES)
    close([counts(run, k).mean() / 5 for k in (None, 0, 1)], [1, 4, 0.25], 0.15)


def test_a_model_without_jump_operators_is_refused():
    negative = -0.1 * qutip.lindblad_dissipator(qutip.sigmaz())
    generator = qutip.liouvillian(qutip.sigmax(), [qutip.sigmam()]) + negative
    walk = rw.ResetWalk.from_operators(generator, reset_rate=1)
    for call in (
        lambda: rw.sample(walk, [0, 1], ntraj=1),
        lambda: rw.sample_stationary(walk, ntraj=1),
        lambda: rw.sample_first_passage(walk, 0, detector=rw.Sink(1), ntraj=1),
    ):
        with pytest.raises(ValueError, match="not of Lindblad form"):
            call()


@pytest.mark.parametrize("version", ["0.1.0", "0.2.0"])
def test_stored_samples_have_the_attributes(version):
    path = Path(__file__).parents[1] / f"stored/{version}.pickle"
    run = pickle.loads(path.read_bytes())["sample"]
    assert (run.expect, run.e_data, run.stderr_expect) == ([], {}, [])
    assert run.histories[0].operators == (None,) * len(run.histories[0].times)

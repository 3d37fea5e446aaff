"""Functions of a trajectory's ket in ``e_ops``."""

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.integrate
import scipy.special
from oracle import close

import qutip_resetwalk as rw

X, ONE = qutip.sigmax(), qutip.qeye(2)
RING = nx.cycle_graph(4)
SUPERPOSED = qutip.Qobj(np.array([1, 1j, 0, 1])).unit()


def entropy(t, ket):
    return qutip.entropy_vn(ket.ptrace(0))


def test_the_mean_entropy_of_trajectories_is_not_that_of_their_mixture():
    # Under σx σx, a pair at the age a is cos(a) |00⟩ − i sin(a) |11⟩.
    def at_age(age):
        return scipy.special.entr([np.cos(age) ** 2, np.sin(age) ** 2]).sum()

    def until(t):
        return scipy.integrate.quad(lambda a: 2 * np.exp(-2 * a) * at_age(a), 0, t)[0]

    walk = rw.ResetWalk.from_operators(X & X, reset_rate=2, reset_state=0)
    run = rw.sample(walk, [3, 4], ntraj=600, e_ops=entropy, seeds=1)
    exact = until(1) + np.exp(-2) * at_age(1)
    assert run.expect[0][0] == pytest.approx(0, abs=1e-12)
    assert abs(run.expect[0][1] - exact) < 3 * run.stderr_expect[0][1] < 0.04
    assert rw.evolve(walk, [3, 4], e_ops=entropy).expect[0][1] > exact + 0.1
    settled = rw.sample_stationary(walk, ntraj=600, e_ops=entropy, seeds=1)
    assert isinstance(settled.expect[0], float)
    assert abs(settled.expect[0] - until(8)) < 3 * settled.stderr_expect[0] < 0.04


def test_entropy_against_mcsolve():
    c_ops = [qutip.sigmam() & ONE, 0.5 * (qutip.sigmaz() & X)]
    walk = rw.ResetWalk.from_operators(
        (X & X) + (X & ONE), c_ops, reset_rate=0.3, reset_state=0
    )
    asked = {"e_ops": [entropy], "ntraj": 300, "seeds": 1}
    ours = rw.sample(walk, [0, 1.5], **asked)
    theirs = qutip.mcsolve(
        walk.H, walk.state0, [0, 1.5], walk.c_ops, options={"progress_bar": ""}, **asked
    )
    stderr = theirs.std_expect[0][1] / np.sqrt(300)
    assert ours.stderr_expect[0][1] == pytest.approx(stderr, rel=0.15)
    assert abs(ours.expect[0][1] - theirs.expect[0][1]) < 3 * np.sqrt(2) * stderr


WALKS = {
    "hybrid": rw.ResetWalk(RING, epsilon=0.4, reset_rate=0.5, reset_state=0),
    "uneven": rw.ResetWalk(RING, reset_rate=[1, 2, 1, 1], reset_state=SUPERPOSED),
    "classical": rw.ResetWalk(RING, epsilon=1, reset_rate=0.5, reset_state=0),
    "superposed": rw.ResetWalk(RING, epsilon=1, reset_rate=1, reset_state=SUPERPOSED),
    "steps": rw.DiscreteWalk.classical(RING, reset_probability=0.3, reset_state=0),
    "coined": rw.DiscreteWalk.coined(RING, reset_probability=0.3, reset_state=0),
}


@pytest.mark.parametrize("name", [*WALKS, "fixed_step"])
def test_a_linear_function_is_its_operator(name):
    walk, method = WALKS.get(name, WALKS["classical"]), {}
    if name == "fixed_step":
        method = {"method": name, "options": {"dt": 0.05}}
    size = walk.state0.shape[0]
    operator = qutip.destroy(size) + 1j * qutip.num(size)
    e_ops = {
        "function": lambda t, ket: qutip.expect(operator, ket),
        "operator": operator,
        "array": lambda t, ket: [[ket.norm(), min(t, 9)]],
    }
    in_time = rw.sample(walk, [2, 3, 5], ntraj=40, e_ops=e_ops, seeds=1, **method)
    settled = rw.sample_stationary(walk, ntraj=40, e_ops=e_ops, seeds=1)
    for run in in_time, settled:
        assert list(run.e_data) == list(e_ops)
        close(run.expect[0], run.expect[1], 1e-12)
        close(run.stderr_expect[0], run.stderr_expect[1], 1e-9)
        assert np.isrealobj(run.expect[2])
        assert run.stderr_expect[2].shape == run.expect[2].shape
    close(in_time.e_data["array"], [[[1, 2]], [[1, 3]], [[1, 5]]], 1e-12)
    close(settled.e_data["array"], [[1, 9]], 1e-12)


def test_a_time_average_takes_a_function_in_any_units():
    walk = rw.ResetWalk.from_operators(X, [qutip.sigmam()], initial_state=0)
    e_ops = [lambda t, ket: 1e12 * abs(ket[0, 0]) ** 2, lambda t, ket: 1e12 / 3]
    run = rw.sample_stationary(
        walk, ntraj=32, e_ops=e_ops, seeds=1, options={"horizon": 30}
    )
    assert run.expect == pytest.approx([1e12 * run.occupation[0], 1e12 / 3])
    assert run.stderr_expect == pytest.approx([1e12 * run.stderr[0], 0])


def test_a_value_that_turns_complex_keeps_its_imaginary_part():
    run = rw.sample(WALKS["hybrid"], [0, 1], ntraj=2, e_ops=lambda t, ket: t and 2j)
    close(run.expect[0], [0, 2j], 0)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda t, ket: None, TypeError, "must return a number.*None"),
        (lambda t, ket: ket, TypeError, "must return a number"),
        (lambda t, ket: np.nan if t else 0, ValueError, "finite.*t = 1.*nan"),
        (lambda t, ket: [0] * int(1 + t), ValueError, r"one shape, \(1,\)"),
    ],
)
def test_bad_values(function, error, message):
    with pytest.raises(error, match=rf"e_ops\['f'\] .*{message}"):
        rw.sample(WALKS["hybrid"], [0, 1], ntraj=2, e_ops={"f": function})

"""Short pulses, feedback arguments and couplings that start at 0.

A spin under ``f(t) σx`` turns by the area of f, which gives closed forms.
"""

import pickle

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.integrate
from oracle import close
from scipy import stats

import qutip_resetwalk as rw
from qutip_resetwalk.model import drive

X = qutip.sigmax()


@pytest.fixture(autouse=True)
def _fewer_readings(monkeypatch):
    monkeypatch.setattr(drive, "_READINGS", 2**13)
    monkeypatch.setattr(drive, "_SLOW_READINGS", 2**11)


def square(start, width):
    """A pulse of area 1."""
    stop = start + width
    return lambda t: (start < t < stop) / (stop - start)


def spin(hamiltonian, **arguments):
    return rw.ResetWalk.from_operators(hamiltonian, reset_state=0, **arguments)


def flipped(survival, start, width, later):
    """∫ Ψ sin²(area) dt, where ``later`` is the integral of Ψ after the pulse."""
    during = scipy.integrate.quad(
        lambda x: survival(start + width * x) * np.sin(x) ** 2, 0, 1
    )[0]
    return width * during + later * np.sin(1) ** 2


@pytest.mark.parametrize(("shape", "unit"), [(3, 1), (2, 1e-9)])
def test_an_early_pulse_under_a_long_tail(shape, unit):
    law = stats.lomax(shape, scale=20 * unit)
    walk = spin([X, square(2 * unit, 0.1 * unit)], waiting_time=law, drive="restart")
    later = law.mean() * (1 + 2.1 / 20) ** (1 - shape)
    expected = flipped(law.sf, 2 * unit, 0.1 * unit, later) / law.mean()
    close(rw.stationary(walk).occupation[1], expected, 1e-9)


@pytest.mark.parametrize(
    ("times", "start"), [([0, 1e20], 2), ([1e3, 1e9], 1002), ([-1e4, 1e4], -2)]
)
@pytest.mark.parametrize("form", ["coefficient", "operator"])
def test_a_pulse_soon_after_the_start_or_near_0(times, start, form):
    pulse = square(start, 0.2)
    walk = spin([X, pulse] if form == "coefficient" else lambda t: pulse(t) * X)
    close(rw.evolve(walk, times).occupation[1, 1], np.sin(1) ** 2, 1e-9)


def test_an_early_pulse_among_many_periods():
    walk = spin([X, square(2, 0.1)], waiting_time=1e6, reset_map={1: 1})
    close(rw.evolve(walk, [0, 4e7]).occupation[1, 1], np.sin(1) ** 2, 1e-9)


@pytest.mark.parametrize("clock", [{"reset_rate": 0.2}, {"waiting_time": 7}])
def test_an_output_time_shows_a_pulse_to_every_attempt(clock):
    walk = spin([X, square(2, 1e-5)], drive="restart", **clock)
    survival = stats.expon(scale=5).sf
    later = 5 * (survival(2 + 1e-5) - survival(10))
    expected = flipped(survival, 2, 1e-5, later) / 5 + survival(10) * np.sin(1) ** 2
    found = rw.evolve(walk, [0, 2 + 3e-6, 10]).occupation[2, 1]
    close(found, expected if "reset_rate" in clock else np.sin(1) ** 2, 1e-9)


def test_a_refused_stationary_state_is_not_blamed_on_tlist():
    walk = spin([X, wave], reset_rate=1e-9, drive="restart")
    with pytest.raises(rw.ConvergenceError, match="more frequent resets") as caught:
        rw.stationary(walk)
    assert "tlist" not in str(caught.value)


def one(t):
    return 1.0


@pytest.mark.parametrize(
    "form", ["product", "sum", "conjugate", "closure", "operator product", "jump"]
)
def test_an_array_inside_other_coefficients(form):
    times = np.array([0, 30.00012, 30.00022, 100])
    values = np.array([0, 1 / (times[2] - times[1]), 0, 0])
    array, unity = (
        qutip.coefficient(values, tlist=times, order=0),
        qutip.coefficient(one),
    )
    if form == "jump":
        root = qutip.coefficient(np.sqrt(values), tlist=times, order=0)
        walk = spin(0 * X, c_ops=[qutip.QobjEvo([qutip.sigmam(), root * unity])])
        close(rw.evolve(walk, [0, 100]).occupation[1, 0], np.exp(-1), 1e-9)
        return
    hamiltonian = {
        "product": X * array * unity,
        "sum": [X, array + qutip.coefficient(lambda t: 0.0)],
        "conjugate": (X * (array * unity)).dag(),
        "closure": [X, lambda t: one(t) * array(t)],
        "operator product": qutip.QobjEvo(lambda t: X) * array,
    }[form]
    close(rw.evolve(spin(hamiltonian), [0, 100]).occupation[1, 1], np.sin(1) ** 2, 1e-9)


def kick(t):
    return (2 < t < 2 + 2**-17) * 2**17


@pytest.mark.parametrize("named", [2, [2 + 2**-17], np.array([7, 2 + 2**-18])])
def test_a_named_pulse_in_evolve_stationary_and_sweep(named):
    walk = pickle.loads(pickle.dumps(spin([X, kick], pulse_times=named)))
    close(rw.evolve(walk, [0, 10]).occupation[1, 1], np.sin(1) ** 2, 1e-9)
    sharp = walk.replace(waiting_time=1.5, reset_map={1: 1})
    close(rw.evolve(sharp, [0, 10]).occupation[1, 1], np.sin(1) ** 2, 1e-9)
    survival = stats.expon().sf
    expected = flipped(survival, 2, 2**-17, survival(2 + 2**-17))
    restarted = walk.replace(reset_rate=1, drive="restart")
    close(rw.stationary(restarted).occupation[1], expected, 1e-9)
    close(rw.sweep(restarted, reset_rate=[1]).occupation[0, 0, 1], expected, 1e-9)


@pytest.mark.parametrize("form", ["named", "array"])
def test_qutip_is_kept_from_stepping_over_a_pulse(form):
    start, width = 2.00003, 1e-4
    walk = spin([X, square(start, width)], pulse_times=start)
    if form == "array":
        steps = {"tlist": np.array([0, start, start + width, 3]), "order": 0}
        array = qutip.coefficient(np.array([0, 1 / width, 0, 0]), **steps)
        walk = spin([X, array * qutip.coefficient(one)])
    close(rw.occupation(rw.mesolve(walk, [0, 3]))[1, 1], np.sin(1) ** 2, 1e-6)
    found = rw.occupation(rw.mcsolve(walk, [0, 3], ntraj=1))
    close(found[1, 1], np.sin(1) ** 2, 1e-3)
    with pytest.raises(rw.ConvergenceError, match=r"pulse of length.*evolve"):
        rw.mesolve(walk, [0, 1e9])


def test_qutip_does_not_stall_at_a_late_jump():
    walk = spin([X, square(2000.1, 0.03)], pulse_times=2000.1)
    found = rw.mesolve(walk, [0, 2001], options={"nsteps": 300_000})
    close(rw.occupation(found)[1, 1], np.sin(1) ** 2, 1e-7)


def train(width):
    return [X, lambda t: (0.3 < t % 1 < 0.3 + width) * 0.01 / width]


def test_a_pulse_that_is_met_by_chance_leads_to_the_others():
    found = rw.evolve(spin(train(3e-3)), [0, 100.1])
    close(found.occupation[1, 1], np.sin(1) ** 2, 1e-9)
    walk = spin(train(2e-4))
    for solver in rw.evolve, rw.mesolve:
        with pytest.raises(rw.ConvergenceError, match="pulse_times"):
            solver(walk, [0, 100.1])
    named = walk.replace(pulse_times=np.arange(20) + 0.3)
    close(rw.evolve(named, [0, 20]).occupation[1, 1], np.sin(0.2) ** 2, 1e-9)


def test_a_value_at_single_instants_is_no_pulse():
    walk = spin([X, lambda t: 0.1 * (t % 1 != 0)])
    close(rw.evolve(walk, [0, 8]).occupation[1, 1], np.sin(0.8) ** 2, 1e-9)


@pytest.mark.parametrize("given", ["early", [np.nan], [[1, 2]], [1j]])
def test_pulse_times_are_checked(given):
    with pytest.raises((TypeError, ValueError), match="pulse_times must be"):
        spin([X, kick], pulse_times=given)


def test_pulse_times_are_not_in_node_order():
    given = {"pulse_times": np.array([2.0]), "hamiltonian": "adjacency"}
    walk = rw.global_walk(nx.path_graph(2), **given)
    assert walk.replace(graph=nx.path_graph(3)).nodes == (0, 1, 2)


def kerr(unit=1.0, on="H"):
    """A cavity whose detuning, or loss, depends on its mean number of photons."""
    a, n = qutip.destroy(6), qutip.num(6)
    args = {"n": qutip.MESolver.ExpectFeedback(n)}
    hamiltonian, loss = unit * (a + a.dag()), np.sqrt(unit) * a
    if on == "H":
        hamiltonian += qutip.QobjEvo([unit * n, lambda t, n: 2 * n.real], args=args)
    else:
        loss = qutip.QobjEvo([loss, lambda t, n: 1 + n.real], args=args)
    return rw.ResetWalk.from_operators(
        hamiltonian, [loss], reset_rate=0.2 * unit, reset_state=0
    )


@pytest.mark.parametrize("on", ["H", "c_ops"])
def test_feedback_arguments_are_followed_by_qutip_and_refused_by_us(on):
    walk, n = kerr(on=on), qutip.num(6)
    tight = {"atol": 1e-12, "rtol": 1e-10}
    state = walk.state0.proj()
    theirs = qutip.mesolve(walk.H, state, [0, 3], walk.c_ops, e_ops=n, options=tight)
    if on == "H":
        close(theirs.expect[0][1], 0.526101, 1e-6)
    close(rw.mesolve(walk, [0, 3], e_ops=n).expect, theirs.expect, 1e-7)
    restarted = walk.replace(drive="restart")
    for call in (
        lambda: rw.evolve(walk, [0, 3]),
        lambda: rw.stationary(restarted),
        lambda: rw.sweep(restarted, reset_rate=[1]),
        lambda: rw.sample(walk, [0, 3], ntraj=2),
        lambda: rw.mesolve(restarted, [0, 3]),
        lambda: rw.mesolve(kerr(1e6, on), [0, 3e-6]),
        lambda: rw.mcsolve(kerr(1e-6, on), [0, 3e6], ntraj=2),
        lambda: rw.mesolve(walk, [1e6, 1e6 + 3]),
    ):
        with pytest.raises(ValueError, match=f"{on}.*feedback argument 'n'"):
            call()


def test_feedback_that_comes_with_the_call():
    args = {"z": qutip.MESolver.ExpectFeedback(qutip.sigmaz())}
    fed = qutip.QobjEvo([X, lambda t, z: z.real], args=args)
    with pytest.raises(ValueError, match=r"e_ops\[0\].*feedback argument 'z'"):
        rw.evolve(spin(X), [0, 1], e_ops=fed)
    with pytest.raises(ValueError, match=r"c_ops.*feedback argument 'z'"):
        rw.mesolve(spin(1e6 * X), [0, 1e-6], c_ops=[fed])
    plain = qutip.QobjEvo([X, lambda t, z: z.real], args={"z": 1})
    with pytest.raises(ValueError, match=r"H.*feedback argument 'z'"):
        rw.mesolve(spin(1e6 * plain), [0, 1e-6], args=args)
    # With H = ⟨σz⟩ σx the angle obeys θ′ = 2 cos θ.
    found = rw.mesolve(spin(plain), [0, 1], args=args, e_ops=qutip.sigmaz())
    close(found.expect[0][1], 1 / np.cosh(2), 1e-7)


@pytest.mark.parametrize("form", ["terms", "function", "pulse"])
def test_a_coupling_that_starts_at_0_is_an_edge(form):
    along, pulse = qutip.jmat(2, "x"), square(2, 0.2)
    hamiltonian, angle = {
        "terms": ([along, lambda t: np.sin(t)], 1 - np.cos(3)),
        "function": (lambda t: np.sin(t) * along, 1 - np.cos(3)),
        "pulse": (lambda t: pulse(t) * along, 1),
    }[form]
    result = rw.evolve(spin(hamiltonian), [0, 3])
    expected = stats.binom(4, np.sin(angle / 2) ** 2).moment(2)
    close(rw.mean_squared_distance(result, 0)[1], expected, 1e-8)
    settled = rw.stationary(spin(hamiltonian, waiting_time=3, drive="restart"))
    expected = settled.occupation @ np.arange(5) ** 2
    close(rw.mean_squared_distance(settled, 0), expected, 1e-12)
    if form != "pulse":
        assert settled.by_degree()[0].tolist() == [1, 2]


@pytest.mark.parametrize("size", [4, 12])
@pytest.mark.parametrize("options", [{}, {"map": "parallel", "num_cpus": 2}])
def test_a_driven_sweep_reaches_the_classical_walk(size, options):
    ring = nx.cycle_graph(size)
    adjacency = nx.to_numpy_array(ring)
    hamiltonian = [qutip.num(size), [qutip.Qobj(adjacency), wave]]
    walk = rw.ResetWalk(
        ring, hamiltonian=hamiltonian, drive="restart", reset_rate=1, reset_state=0
    )
    found = rw.sweep(walk, epsilon=[0.5, 1], reset_rate=[4], options=options)
    expected = 4 * np.linalg.inv(5 * np.eye(size) - adjacency / 2)[0]
    close(found.occupation[1, 0], expected, 1e-12)
    hybrid = rw.stationary(walk.replace(epsilon=0.5, reset_rate=4))
    close(found.occupation[0, 0], hybrid.occupation, 1e-12)


def wave(t):
    return np.sin(2 * t)

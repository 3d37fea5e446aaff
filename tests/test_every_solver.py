"""Every solver on every kind of model, by every method and with every form of e_ops.

The outcome is the value of a plain dense computation, or a refusal that we wrote.
"""

import ast
import functools
import re
import traceback
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.integrate
import scipy.linalg
from oracle import Plain, chiral, close, random_density, random_ket, random_operator
from scipy import stats

import qutip_resetwalk as rw
from qutip_resetwalk.model import drive

GRAPH, RATE, PERIOD, LATER, TARGET = nx.star_graph(3), 2.0, 0.7, 1.0, 3
H, PUSH = chiral(GRAPH), chiral(nx.path_graph(4), 1)
JUMP, KET, SINK = random_operator(4), random_ket(4), rw.Sink(1.5)
POISSON = {"reset_rate": RATE, "reset_state": 0}


def wave(t):
    return np.cos(1.3 * t)


class Model:
    """A walk, the kind of its clock, and its plain twin on flattened matrices."""

    def __init__(self, walk, clock="poisson", push=0, **plain):
        self.walk, self.clock, self.plain = walk, clock, Plain(GRAPH, **plain)
        self.push = push * Plain(GRAPH, hamiltonian=PUSH).free
        self.is_driven = bool(push)

    def _flow(self, generator, until):
        """The state at each time up to ``until``, and its integral damped at RATE."""

        def change(t, both):
            state = both[:16]
            moved = (generator + wave(t) * self.push) @ state
            return np.r_[moved, RATE * np.exp(-RATE * t) * state]

        start = np.r_[self.plain.rho0.ravel(), np.zeros(16)]
        tight = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13}
        found = scipy.integrate.solve_ivp(change, (0, until), start, **tight)
        return found.y[:, -1].reshape(2, 4, 4)

    @functools.cached_property
    def later(self):
        if self.clock == "period":
            return self._flow(self.plain.free, LATER - PERIOD)[0]
        if self.clock == "restart":
            state, integral = self._flow(self.plain.free, LATER)
            return np.exp(-RATE * LATER) * state + integral
        return self._flow(self.plain.L, LATER)[0]

    @functools.cached_property
    def settled(self):
        if self.clock == "period":
            integral = self._over_a_period(self.plain.free)[1]
            return self.plain.matrix(integral @ self.plain.rho0.ravel() / PERIOD)
        if self.clock == "restart":
            return self._flow(self.plain.free, 30 / RATE)[1]
        assert not self.is_driven
        return self.plain.stationary()

    @staticmethod
    def _over_a_period(generator):
        """``exp(τ L)``, and its integral."""
        joined = np.block([[generator, np.eye(16)], [np.zeros((16, 32))]])
        return np.hsplit(scipy.linalg.expm(PERIOD * joined)[:16], 2)

    @functools.cached_property
    def passage(self):
        plain = self.plain
        watched, start = plain.watched([TARGET], SINK)[0], plain.rho0.ravel()
        if self.clock == "period":
            left, stay = (plain.trace @ m @ start for m in self._over_a_period(watched))
            return (stay / (1 - left)).real
        watched = watched + plain.L - plain.free
        return -(plain.trace @ np.linalg.solve(watched, start)).real


def on_graph(**arguments):
    return Model(rw.ResetWalk(GRAPH, **arguments), **arguments)


def timed(clock, waiting_time, epsilon):
    given = {"epsilon": epsilon, "reset_state": 0}
    walk = rw.ResetWalk(GRAPH, waiting_time=waiting_time, **given)
    return Model(walk, clock, reset_rate=RATE, **given)


def from_operators(dims, c_ops):
    def placed(matrix):
        return qutip.Qobj(matrix, dims=dims)

    jumps = [placed(c.full()) for c in c_ops]
    walk = rw.ResetWalk.from_operators(placed(H), jumps, **POISSON)
    return Model(walk, hamiltonian=H, c_ops=c_ops, **POISSON)


def driven(clock):
    terms = [qutip.Qobj(H), [qutip.Qobj(PUSH), wave]]
    walk = rw.ResetWalk.from_operators(terms, drive=clock, **POISSON)
    return Model(walk, clock, 1, hamiltonian=H, **POISSON)


def global_walk():
    adjacency = nx.to_numpy_array(GRAPH)
    walk = rw.global_walk(GRAPH, epsilon=0.25, **POISSON)
    jumps = [qutip.Qobj(adjacency / 2)]
    return Model(walk, hamiltonian=0.75 * adjacency, c_ops=jumps, **POISSON)


def restricted():
    """Three modes with at most one excitation have four states, not eight."""
    one = qutip.enr_identity([2, 2, 2], 1)
    hamiltonian, jump = one.copy(), one.copy()
    hamiltonian.data, jump.data = qutip.Qobj(H).data, JUMP.data
    walk = rw.ResetWalk.from_operators(hamiltonian, [jump], **POISSON)
    return Model(walk, hamiltonian=H, c_ops=[JUMP], **POISSON)


MODELS = {
    "classical": lambda: on_graph(epsilon=1, **POISSON),
    "classical from a ket": lambda: on_graph(epsilon=1, reset_rate=1, reset_state=KET),
    "quantum": lambda: on_graph(hamiltonian=H, reset_rate=RATE, reset_state=KET),
    "hybrid": lambda: on_graph(
        epsilon=0.4, reset_rate=1, reset_state=random_density(4)
    ),
    "no resets": lambda: on_graph(epsilon=0.4, initial_state=1),
    "feedback": lambda: on_graph(
        epsilon=0.4, reset_rate=[1, 2, 0.5, 3], reset_map={1: 2, 2: KET}, reset_state=0
    ),
    "period": lambda: timed("period", PERIOD, 0.4),
    "law": lambda: timed("law", stats.expon(scale=1 / RATE), 0),
    "classical law": lambda: timed("law", stats.expon(scale=1 / RATE), 1),
    "global": global_walk,
    "closed spins": lambda: from_operators([[2, 2], [2, 2]], []),
    "open spins": lambda: from_operators([[2, 2], [2, 2]], [JUMP]),
    "commuting": lambda: from_operators([[4], [4]], [qutip.Qobj(H / 2)]),
    "restricted": restricted,
    "drive continues": lambda: driven("continue"),
    "drive restarts": lambda: driven("restart"),
}


@pytest.fixture(params=MODELS, scope="module")
def model(request):
    return MODELS[request.param]()


@pytest.fixture(autouse=True)
def _fewer_readings(monkeypatch):
    monkeypatch.setattr(drive, "_READINGS", 2**8)


def outcome(call, *arguments, **keywords):
    """The result, or ``None`` for a refusal that the package raised on purpose."""
    try:
        return call(*arguments, **keywords)
    except ValueError as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        is_ours = Path(rw.__file__).parent in Path(last.filename).parents
        if not (is_ours and last.line.startswith("raise")):
            raise
        if not re.search(r"method|waiting_time|drive|c_ops|reset_|e_ops", str(error)):
            raise
    return None


def methods(solver, *arguments, **keywords):
    """All that a solver lists when it is given an unknown one."""
    walk = rw.ResetWalk(GRAPH, **POISSON)
    with pytest.raises(ValueError, match="method must be one of") as caught:
        solver(walk, *arguments, method="?", **keywords)
    return ast.literal_eval(re.search(r"\[.*?\]", str(caught.value))[0])


# Each form of e_ops, with the matrices that it measures.
NUMBER = qutip.num(4)
E_OPS = [
    (None, []),
    (NUMBER, [NUMBER]),
    ({"jump": JUMP, "number": qutip.QobjEvo(NUMBER)}, [JUMP, NUMBER]),
    ([JUMP], [JUMP]),
    ([lambda t, state: np.trace(JUMP.full() @ state.full())], [JUMP]),
]


def expectations(operators, state):
    return [np.trace(each.full() @ state) for each in operators]


def test_stationary(model):
    for method in methods(rw.stationary):
        for e_ops, measured in E_OPS:
            found = outcome(rw.stationary, model.walk, method=method, e_ops=e_ops)
            if method == "auto":
                assert (found is None) == (model.clock == "continue")
            if found is not None:
                close(found.occupation, model.settled.diagonal(), 1e-9)
                close(found.expect, expectations(measured, model.settled), 1e-8)
                if e_ops is None:
                    close(found.state, model.settled, 1e-9)


def test_evolve(model):
    for method in methods(rw.evolve, [0, 1]):
        for e_ops, measured in E_OPS:
            found = outcome(
                rw.evolve, model.walk, [0, LATER], method=method, e_ops=e_ops
            )
            assert found is not None or method != "auto"
            if found is not None:
                close(found.occupation[1], model.later.diagonal(), 1e-9)
                values = [each[1] for each in found.expect]
                close(values, expectations(measured, model.later), 1e-8)


def test_first_passage(model):
    for method in methods(rw.first_passage, TARGET, detector=SINK):
        found = outcome(
            rw.first_passage, model.walk, TARGET, detector=SINK, method=method
        )
        if method == "auto":
            assert (found is None) == model.is_driven
        if found is not None:
            assert found.mean == pytest.approx(model.passage, rel=1e-8)


def test_the_solvers_of_qutip(model):
    has_equation = model.clock in {"poisson", "continue"}
    for e_ops, measured in E_OPS:
        found = outcome(rw.mesolve, model.walk, [0, LATER], e_ops=e_ops)
        assert (found is not None) == has_equation
        if has_equation and measured:
            values = [each[1] for each in found.expect]
            close(values, expectations(measured, model.later), 1e-7)
        elif has_equation:
            close(rw.occupation(found)[1], model.later.diagonal(), 1e-7)
    drawn = outcome(rw.mcsolve, model.walk, [0, LATER], ntraj=40, seeds=1, e_ops=NUMBER)
    assert (drawn is not None) == has_equation
    if has_equation:
        error = 4 * drawn.std_expect[0][1] / np.sqrt(40)
        close(drawn.expect[0][1], expectations([NUMBER], model.later)[0], error)
    state, modes = outcome(rw.steadystate, model.walk), outcome(rw.spectrum, model.walk)
    assert (state is not None) == (modes is not None) == (model.clock == "poisson")
    if state is not None:
        close(state, model.settled, 1e-8)
        close(modes.right[0] / modes.right[0].tr(), model.settled, 1e-8)


def test_the_samplers(model):
    walk, draws = model.walk, {"ntraj": 200, "seeds": 1}
    for method in methods(rw.sample, [0, 1], ntraj=1):
        found = outcome(rw.sample, walk, [0, LATER], method=method, **draws)
        assert method != "event" or (found is None) == model.is_driven
        if found is not None:
            errors = np.abs(found.occupation[1] - model.later.diagonal())
            assert np.all(errors < 4 * found.stderr[1] + 3 / draws["ntraj"])
    found = outcome(rw.sample_first_passage, walk, TARGET, detector=SINK, **draws)
    assert (found is None) == model.is_driven
    if found is not None:
        error = 4 * found.times.std() / np.sqrt(draws["ntraj"])
        close(found.times.mean(), model.passage, error)
    for found in (
        outcome(rw.sample_stationary, walk, **draws),
        outcome(rw.estimate_stationary, walk, tol=0.03, seeds=1),
    ):
        if found is not None:
            errors = np.abs(found.occupation - model.settled.diagonal())
            assert np.all(errors < 4 * found.stderr + 3 / draws["ntraj"])


@pytest.mark.filterwarnings("ignore:the mean time keeps falling")
def test_the_scans(model):
    walk = model.walk
    swept = outcome(rw.sweep, walk)
    assert (swept is None) == (model.clock == "continue")
    if swept is not None:
        close(swept.occupation[0, 0], model.settled.diagonal(), 1e-9)
    if swept is not None and (
        designed := outcome(rw.design_reset, walk, swept.occupation[0, 0])
    ):
        close(rw.stationary(designed.walk).occupation, designed.occupation, 1e-8)
    best = outcome(rw.optimal_reset, walk, TARGET, detector=SINK)
    assert (best is None) == model.is_driven
    if best is not None and model.clock != "period":
        assert best.mean <= model.passage * (1 + 1e-8)

"""The gradient by all rates, and large deviations under a law."""

import numpy as np
import qutip
from baselines import make_walk
from harness import against, beside, measure
from scipy import optimize, stats

import qutip_resetwalk as rw

ER400 = "ER", 400


def _solver(question, graph):
    # A new walk each time, so that no eigenbasis is shared.
    if question == "stationary":
        return rw.stationary(make_walk(graph), method="eigenbasis")
    return rw.first_passage(make_walk(graph), 7, detector=rw.Sink(1), method="dense")


def _solve(question, graph):
    return lambda: _solver(question, graph).stats["error"]


def _gradient(question, graph):
    observable = 7 if question == "stationary" else None
    return lambda: rw.gradient(_solver(question, graph), observable).reset_rate


def gradients():
    for question in "stationary", "first_passage":
        own, unit = (measure(job, question, ER400) for job in (_gradient, _solve))
        job = f"`{question}` and its `gradient`, ER(400)"
        yield beside(job, own, f"`{question}` by the eigenbasis", unit)


def _blinking(is_ours):
    H = qutip.Qobj([[0, 1, 0.1], [1, 0, 0], [0.1, 0, 0]])
    jump, tilts = 2 * qutip.projection(3, 0, 1), np.linspace(-1, 1, 41)

    def ours():
        law = stats.gamma(2, scale=5)
        walk = rw.ResetWalk.from_operators(H, [jump], waiting_time=law, reset_state=0)
        return rw.counting(walk, c_ops=1).scgf(tilts)

    def by_closed_form(s):
        counted = np.expm1(s) * qutip.sprepost(jump, jump.dag())
        tilted = (qutip.liouvillian(H, [jump]) + counted).full()

        def excess(theta):
            stage = np.linalg.inv(np.eye(9) + 5 * (theta * np.eye(9) - tilted))
            return (stage @ stage)[::4, 0].sum().real - 1

        edge = np.linalg.eigvals(tilted).real.max() - 0.2
        return optimize.brentq(excess, edge + 1e-6, 10)

    return ours if is_ours else lambda: np.array([by_closed_form(s) for s in tilts])


def large_deviations():
    own, other = (measure(_blinking, is_ours) for is_ours in (True, False))
    job = "`scgf` at 41 points, three levels under a gamma law"
    yield against(job, own, "that law's closed form, in NumPy", other)


GROUPS = {"gradients": gradients, "large_deviations": large_deviations}

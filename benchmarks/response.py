"""The gradient by all rates, and large deviations under a law."""

from baselines import make_walk
from harness import beside, measure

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


GROUPS = {"gradients": gradients}

"""Each call agrees with the reference within its error figure, or is refused."""

import os

import pytest

pytest.importorskip("flint", reason="the reference needs python-flint")

from random_calls import questions, verdict
from random_calls.questions import QUESTIONS, names

COUNT = int(os.environ.get("RESETWALK_RANDOM_CALLS", "12"))  # Of each question.
# Counting and gradients refuse what is not unique, which many drawn walks are not.
MOST_REFUSED = dict.fromkeys(QUESTIONS, 0.1)
MOST_REFUSED |= dict.fromkeys(["counting", "counting_on_any_clock", "gradient"], 0.25)

# Each of these takes as long as a hundred others.
LEFT_OUT = {"optimal_reset-1", "survival-19", "sweep_first_passage-10", "dead_times-0"}


@pytest.mark.parametrize("asked", QUESTIONS)
def test_random_calls(asked):
    cases = [name for name in names(asked, range(COUNT)) if name not in LEFT_OUT]
    verdicts = [verdict.judge(name) for name in cases]
    failed = [str(each) for each in verdicts if each.failed]
    assert not failed, "\n".join(failed)
    refused = [str(each) for each in verdicts if each.outcome == "refused"]
    assert len(refused) <= MOST_REFUSED[asked] * len(cases), "\n".join(refused)


@pytest.mark.parametrize(
    ("damage", "outcome"),
    [
        ("", "right"),
        ("result.occupation[0] += 1e-8", "wrong"),
        ("result.occupation[0] = float('nan')", "wrong"),
        ("result.occupation[0] += 1e-11", "understated"),
        ("rw.stationary(walk, method='none')", "refused"),
        ("result.occupation.reshape(7, 11)", "raw error"),
        ("result.occupation / 0", "raw error"),
    ],
)
def test_a_damaged_answer_is_caught(monkeypatch, damage, outcome):
    def damaged(draw):
        draw.stiff = False
        case = draw.clock(draw.model(["hybrid"], channels=False), ["rate"])
        case, code, checks = questions.stationary(draw, case)
        return case, f"{code}result = Copy(result)\n{damage}", checks

    copy = """
class Copy:
    def __init__(self, result):
        self.occupation = result.occupation.copy()
        self.stats, self.expect = result.stats, result.expect
"""
    monkeypatch.setattr(verdict, "IMPORTS", verdict.IMPORTS + copy)
    monkeypatch.setitem(QUESTIONS, "damaged", damaged)
    assert verdict.judge("damaged-0").outcome == outcome

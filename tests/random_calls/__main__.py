"""Runs random calls, and prints each that fails as the code that repeats it."""

import argparse
import sys
import time
from collections import Counter

from .case import IMPORTS
from .questions import QUESTIONS, names
from .verdict import judge

parser = argparse.ArgumentParser("python -m random_calls", description=__doc__)
parser.add_argument("names", nargs="*", help="cases such as gap-7, or questions: gap")
parser.add_argument("--count", type=int, default=20, help="cases of each question")
parser.add_argument("--first", type=int, default=0, help="the number of the first")
parser.add_argument("--seconds", type=float, default=60, help="what counts as a hang")
parser.add_argument("--all", action="store_true", help="print a line for every case")
given = parser.parse_args()

named = [name for name in given.names if name not in QUESTIONS]
questions = [name for name in given.names or QUESTIONS if name in QUESTIONS]
numbers = range(given.first, given.first + given.count)
outcomes = Counter()
print(IMPORTS)
drawn = [name for n in numbers for each in questions for name in names(each, [n])]
for name in named + drawn:
    started = time.process_time()
    verdict = judge(name, given.seconds)
    outcomes[verdict.outcome] += 1
    if verdict.failed or name in named:
        print(verdict, flush=True)
    if given.all:
        spent = time.process_time() - started
        print(f"#: {name} {spent:.2f} s {verdict.outcome} {verdict.detail}", flush=True)
print("#", dict(outcomes))
sys.exit(bool(outcomes.keys() - {"right", "refused"}))

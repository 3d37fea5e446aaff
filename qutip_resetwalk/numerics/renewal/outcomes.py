"""What the chain of rounds gives to the questions."""

from dataclasses import dataclass

from ..core.attempt import Attempt
from ..errors import ConvergenceError
from ..linalg.arrays import Array, Matrix
from .moments import Moments


class TooRareError(ConvergenceError):
    """Detection before a reset is possible, but too rare to be computed."""


@dataclass(frozen=True)
class Stationary:
    """The ``entries`` that were asked for, and the whole ``matrix`` if it is known.

    ``error`` estimates from above the summed error of the populations.
    """

    entries: Array
    matrix: Matrix | None
    method: str
    error: float
    residual: float
    iterations: int = 0


@dataclass(frozen=True)
class Passage:
    """The whole search, its ``first`` attempt, and how they were found.

    ``residual`` is by how much the ends of an attempt miss the probability 1. It is 0
    where walkers leave the detectable subspace, as that balance is then used up.
    """

    moments: Moments
    first: Attempt
    method: str
    residual: float


@dataclass(frozen=True)
class Cumulants:
    """The mean and variance of a count per time; ``error`` is of their terms."""

    mean: float
    variance: float
    method: str
    residual: float
    error: float

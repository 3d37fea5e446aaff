"""What the chain of rounds gives to the questions."""

from dataclasses import dataclass

from ..linalg.arrays import Array, Matrix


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

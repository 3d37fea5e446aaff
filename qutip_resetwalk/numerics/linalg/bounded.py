"""Numbers with bounds on their errors, which arithmetic carries to first order."""

from dataclasses import dataclass

import numpy as np

from .arrays import EPS, Array


@dataclass(frozen=True)
class Bounded:
    """``value ± error``, entry by entry."""

    value: Array
    error: Array

    @property
    def relative(self) -> Array:
        """The error over the value; infinite where that is 0 or no number."""
        ratio = self.error / np.abs(self.value) + 4 * EPS
        return np.where(np.isnan(ratio), np.inf, ratio)

    @property
    def is_zero(self) -> Array:
        """Where the value is 0 without any error."""
        return np.asarray((self.value == 0) & (self.error == 0))

    def __add__(self, other: "Bounded | Array | float") -> "Bounded":
        other = _bounded(other)
        return Bounded(self.value + other.value, self.error + other.error)

    def __mul__(self, other: "Bounded | Array | float") -> "Bounded":
        other = _bounded(other)
        error = self.error * np.abs(other.value) + np.abs(self.value) * other.error
        return Bounded(self.value * other.value, error)

    def __truediv__(self, other: "Bounded") -> "Bounded":
        # An exact 0 stays one, whatever it is divided by.
        divisor = np.where(self.is_zero, 1.0, other.value)
        ratio, divisor = self.value / divisor, np.abs(divisor)
        return Bounded(ratio, (self.error + np.abs(ratio) * other.error) / divisor)


def _bounded(number: "Bounded | Array | float") -> Bounded:
    if isinstance(number, Bounded):
        return number
    return Bounded(np.asarray(number), EPS * np.abs(number))

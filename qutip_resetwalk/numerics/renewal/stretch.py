"""The free stretch between two resets, ``F = E[exp(τ L)]``, on packed matrices."""

import math
from functools import cached_property

import numpy as np

from ..core.generator import Generator
from ..core.laws import Law
from ..core.state import State
from ..linalg.arrays import EPS, Array
from ..propagate.advice import Advice
from ..propagate.choice import propagator
from ..propagate.entries import Entries
from ..propagate.propagator import FORGETTING, Propagator
from ..propagate.squaring import Squaring
from .average import WaitAverage

# The number of matrices that an iteration typically sends through a stretch.
_TYPICAL_USES = 30
# The share of the waits, or of the time, that need not be followed; and under a drive.
_TAIL, _DRIVEN_TAIL = 1e-14, 1e-11


def on_matrices(
    generator: Generator,
    entries: Entries,
    span: float,
    method: str,
    advice: Advice,
    *,
    wait: Law | None = None,
    resumed: bool = False,
) -> Propagator:
    """A propagator for many whole matrices, which are not known in advance."""
    size = generator.size
    # Stand-ins with more kets than nodes, which nothing smaller than a matrix holds.
    mixed = State.of_kets(np.eye(size, size + 1) / math.sqrt(size))
    uses = min(size**2, _TYPICAL_USES)
    states = [State(mixed.populations, mixed.factor) for _ in range(uses)]
    job = Propagator(
        generator,
        entries,
        states,
        span,
        coherent=True,
        resumed=resumed,
        wait=wait,
        advice=advice,
    )
    return propagator(job, method)


def noise_of(chosen: Propagator, duration: float) -> float:
    """The relative error of a matrix after that time, in the Euclidean norm."""
    if isinstance(chosen, Squaring):  # No series is cut, so this is rounding alone.
        return EPS * (8 + 2 * chosen.generator.scale * duration)
    return chosen.error(duration) / math.sqrt(chosen.generator.size)


class Stretch:
    """One wait of a ``law``, discounted by ``exp(−damping t)``."""

    def __init__(
        self,
        generator: Generator,
        law: Law,
        method: str,
        advice: Advice,
        damping: float = 0.0,
    ) -> None:
        self._law, span = law, law.horizon
        if damping:
            span = min(span, FORGETTING / damping)
        elif not law.period:
            beyond = 1 - law.mean_until(law.edges) / law.mean + law.survival(law.edges)
            tail = _TAIL if generator.drive is None else _DRIVEN_TAIL
            span = law.edges[beyond < tail].min(initial=span)
        self._shape = (generator.size,) * 2
        entries = Entries.all(generator.size)
        self.propagator = on_matrices(
            generator, entries, float(span), method, advice, wait=law
        )
        self._wait = WaitAverage(self.propagator, law, damping)

    @cached_property
    def noise(self) -> float:
        """The relative error of :meth:`end`, in the Euclidean norm."""
        law = self._law
        noise = noise_of(self.propagator, float(law.mean_until(self.propagator.span)))
        return noise if law.period else noise + law.error + _TAIL

    def end(self, x: Array, power: int = 0) -> Array:
        """``E[τᵏ exp(τ L)] x`` for ``k = power``."""
        return self._wait.end(np.ascontiguousarray(x), power).reshape(self._shape)

    def stays(self, x: Array, powers: int = 1) -> tuple[Array, float]:
        """``∫ tᵏ Ψ exp(t L) x dt`` (powers, N, N), and the error over the mean wait."""
        found, error = self._wait.stays(np.ascontiguousarray(x), powers)
        return found.reshape(powers, *self._shape), error

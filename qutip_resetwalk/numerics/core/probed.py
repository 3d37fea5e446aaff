"""Steps with a probe after each: the motion of the walkers that are not yet detected.

With Π the projector on the target and ``Q = 1 − Π``, one step is ``ρ → Q Φ(ρ) Q``. It
is to a walk in steps what a sink in L is to a flow.
"""

from dataclasses import dataclass, field
from functools import cached_property

from ..linalg.arrays import Array
from .detector import Detector
from .state import State
from .step import Stepping


@dataclass(frozen=True, eq=False)
class Probed(Stepping):
    """A motion in steps, from which ``detector`` takes what it finds."""

    detector: Detector = field(kw_only=True)

    @classmethod
    def after(cls, motion: Stepping, detector: Detector) -> "Probed":
        """The ``motion``, with a probe after each of its steps."""
        parts = motion.hamiltonian, motion.speed, motion.recycling
        return cls(*parts, step=motion.step, detector=detector)

    @property
    def is_nodewise(self) -> bool:
        """Whether both the step and the probe read only the populations."""
        return self.step.is_classical and self.detector.kets is None

    @property
    def keeps_probability(self) -> bool:
        """What is found is taken away."""
        return False

    def advance(self, state: State) -> State:
        """``Q Φ(M state) Q``."""
        return self._outcome(state)[1]

    def found_next(self, state: State) -> float:
        """``tr Π Φ(M state)``: the chance of detection at the next step."""
        return float(self._outcome(state)[0].sum())

    def _outcome(self, state: State) -> tuple[Array, State]:
        # A state that is read is advanced next, and both need the same step.
        if state not in self._latest:
            self._latest.clear()
            self._latest[state] = self.detector.probed(super().advance(state))
        return self._latest[state]

    @cached_property
    def _latest(self) -> dict[State, tuple[Array, State]]:
        return {}

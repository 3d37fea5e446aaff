"""Steps between resets by a channel R, whose number follows a law.

From one reset to the next, the state changes by ``M = R Σ_n p_n (Q Φ)ⁿ``, where p is
the law and Q a probe that misses, if there is one. That is a cycle of
:mod:`.cycles`, and a round of :mod:`.chained`. All matrices are packed.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..core import subspaces
from ..core.channel import Kraus
from ..core.detector import Detector
from ..core.discrete import DiscreteProcess, DiscreteSearch
from ..core.step import INSTEAD, fewest_kets
from ..limits import require_memory
from ..linalg.arrays import EPS, Array, Matrix, fastest_form, pack, unpack
from .chained import Fates, Round


class StepRounds:
    """The steps up to a reset, and that reset, from any packed matrix."""

    def __init__(self, process: DiscreteProcess, detector: Detector | None) -> None:
        size, self._waits, self._detector = process.size, process.waits, detector
        require_memory(200.0 * size**2, "Following these resets by a channel", INSTEAD)
        self._step = process.step.generator(np.ones(size)).jumps
        self._reset = Kraus(process.resets.kraus, size)
        self._reaches = np.cumsum(self._waits[::-1])[::-1]
        self.looks = float(self._reaches[1:].sum())
        self.noise = 4 * EPS * (2 + self.looks)

    def _steps(self, x: Array) -> Iterator[tuple[int, Array, Array]]:
        """The number of each step, and the state before and after its probe."""
        for number in range(1, len(self._waits)):
            x = before = self._step.apply(x)
            if self._detector is not None:
                x = self._detector.miss.apply(x)
            yield number, before, x

    def onward(self, x: Array) -> Array:
        """``M x``."""
        due = sum(self._waits[number] * after for number, _, after in self._steps(x))
        return self._reset.apply(np.asarray(due))

    def run(self, x: Array) -> Round:
        """All that becomes of x in a search, up to the next reset."""
        assert self._detector is not None
        due, exits = np.zeros((2, *x.shape)), np.zeros((2, len(self._detector.targets)))
        length = square = 0.0
        for number, before, after in self._steps(x):
            reached, timed = self._reaches[number], np.array([1, number])
            exits += np.outer(reached * timed, self._detector.found(unpack(before)))
            due += np.multiply.outer(self._waits[number] * timed, after)
            length += reached * before.trace()
            square += reached * before.trace() * (2 * number - 1)
        reset = np.array([self._reset.apply(each) for each in due])
        return Round(reset, exits, np.zeros(2), length, square)


def fates_of(search: DiscreteSearch) -> Fates:
    """What can happen, from the subspaces that M and its adjoint keep.

    They are found on kets, whose amplitudes tell a rare path from none.
    """
    process, detector, size = search.process, search.detector, search.process.size
    generator = process.step.generator(np.ones(size))
    step = [fastest_form(k) for k in subspaces.jump_operators(generator)]
    reset = [fastest_form(k) for k in process.resets.kraus]
    step_back, reset_back = ([k.conj().T for k in each] for each in (step, reset))
    target = detector.basis(size).toarray()

    def forward(kets: Array) -> Array:
        due = kets[:, :0]
        for chance in process.waits[1:]:
            kets = detector.missed(_images(step, kets))
            due = _joined([due, kets]) if chance else due
        return _images(reset, due)

    def backward(kets: Array) -> Array:
        leading, due = kets[:, :0], _images(reset_back, kets)
        for chance in process.waits[:0:-1]:
            later = _joined([leading, due]) if chance else leading
            leading = _images(step_back, np.hstack([target, detector.missed(later)]))
        return leading

    reached = _closure(forward, process.initial.kets())
    bright = _closure(backward, target[:, :0])
    projector = bright @ bright.conj().T
    inside = projector @ reached

    def block(x: Array) -> Array:
        return x if bright.shape[1] == size else pack(projector @ unpack(x) @ projector)

    strays = np.abs(reached - inside).max() > _APART
    return Fates(block, bool(np.abs(inside).max() > _APART), strays=bool(strays))


# Subspaces that rounding alone keeps apart are closer than this.
_APART = 1e-10


def _joined(blocks: Sequence[Array]) -> Array:
    """At most N kets, whose projectors sum to those of all these."""
    return fewest_kets(np.hstack(blocks))


def _images(operators: Sequence[Matrix], kets: Array) -> Array:
    return _joined([operator @ kets for operator in operators])


def _closure(move: Callable[[Array], Array], kets: Array) -> Array:
    """An orthonormal basis of the kets, and of all that ``move`` makes of them."""
    basis, count = _span(kets), -1
    while basis.shape[1] > count:
        count, basis = basis.shape[1], _span(np.hstack([basis, move(basis)]))
    return basis


def _span(kets: Array) -> Array:
    vectors, sizes, _ = np.linalg.svd(kets, full_matrices=False)
    return vectors[:, sizes > subspaces.CANCELLED * sizes.max(initial=0)]

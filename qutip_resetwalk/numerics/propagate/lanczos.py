"""A closed system from one ket, in those eigenstates of H that the ket can tell.

m steps of Lanczos's recurrence give vectors V, (N, m), and a tridiagonal T with

    H V = V T + β |v⟩⟨m|        so that        ψ(t) ≈ V exp(−i T t) |1⟩

The error is at most ``β ∫₀ᵗ |⟨m| exp(−i T s) |1⟩| ds``, which T alone gives. That needs
no orthogonal V, so none is restored. The eigenpairs of T then serve as those of H: a
mean over a wait takes no steps in time. Unlike a polynomial that covers the whole
spectrum, m adapts to the levels that the ket holds; for many spins these are few.
"""

import math
from dataclasses import dataclass, field, fields
from functools import cached_property

import numpy as np
import scipy.linalg

from .. import progress
from ..core.laws import Law
from ..core.state import State
from ..limits import fits
from ..linalg.arrays import EPS, Array, blocks, fastest_form, frobenius, multiply
from ..routes import SECONDS, dense_seconds, product_seconds
from .eigenbasis import UnitaryPropagator
from .propagator import Propagator

# The error is first judged after so many steps, and then whenever they have grown so.
_FIRST_CHECK, _GROWTH = 32, 1.25
# The ages at which it is judged.
_AGES = 96
# The numbers of one block of kets that is read.
_BLOCK_NUMBERS = 2**21


@dataclass(frozen=True, eq=False)
class Lanczos(UnitaryPropagator):
    """Means over the ``wait`` from the one state of the job, which is a ket.

    Attributes
    ----------
    energies : (k,)
        The eigenvalues of T in which the ket has a part.
    parts : (k, N)
        Those parts, so that ``ψ(t) = Σ exp(−i energies[j] t) parts[j]``.
    truncation
        A bound on what all that is left out does to a mean, in the trace norm.
    """

    energies: Array = field(kw_only=True)
    parts: Array = field(kw_only=True)
    truncation: float = field(kw_only=True)

    name = "lanczos"

    @staticmethod
    def obstacle(job: Propagator) -> str:
        """Why it does not apply, to follow the word "which"; nothing if it does."""
        generator = job.generator
        is_flow = generator.drive is None and not generator.tick
        is_closed = generator.keeps_probability and not generator.recycles
        if not (is_flow and is_closed and generator.is_coherent and job.wait):
            return "needs a Hamiltonian, and nothing else between resets at one rate"
        if any(state.rank > 1 for state in job.states):
            return "needs resets to pure states"
        return ""

    @classmethod
    def within(cls, job: Propagator, seconds: float) -> "Lanczos | None":
        """The method for that job; None if it takes longer, or too much memory."""
        generator, (state,), law = job.generator, job.states, job.wait
        assert law is not None
        matrix = fastest_form(generator.speed * generator.hamiltonian.centered)
        ket = state.kets()[:, 0].astype(np.result_type(matrix.dtype, state.kets()))
        # Below this, the overlaps that give the bound are themselves rounding.
        tolerance = 16 * EPS * generator.frequency * _mean_age(law, job.span)
        if tolerance > job.accuracy:
            return None

        batches, diagonal, couplings = list[Array](), list[float](), [0.0]
        before, count = np.zeros_like(ket), _FIRST_CHECK
        while _is_affordable(job, ket, count, seconds):
            batches.append(np.zeros((count - len(diagonal), len(ket)), ket.dtype))
            for row in batches[-1]:
                row[:] = ket
                image = multiply(matrix, ket)
                image -= couplings[-1] * before
                diagonal.append(float(np.vdot(ket, image).real))
                image -= diagonal[-1] * ket
                couplings.append(frobenius(image))
                if couplings[-1] <= 4 * EPS * generator.frequency:
                    break  # H keeps the span of V, and the bound is below tolerance.
                before, ket = ket, image / couplings[-1]
            energies, modes = scipy.linalg.eigh_tridiagonal(diagonal, couplings[1:-1])
            bound = couplings[-1] * _leak(energies, modes, law, job.span)
            progress.report("Lanczos step {}, error {:.0e}", len(diagonal), bound)
            if bound <= tolerance:
                is_held = np.abs(modes[0]) > EPS
                left_out = 2 * float(np.abs(modes[0, ~is_held]).sum())
                return cls(
                    **{each.name: getattr(job, each.name) for each in fields(job)},
                    energies=energies[is_held],
                    parts=_combined(batches, (modes * modes[0])[:, is_held]),
                    truncation=bound + left_out,
                )
            if len(diagonal) < count:
                return None
            count = math.ceil(_GROWTH * count)
        return None

    @cached_property
    def levels(self) -> Array:
        """See :attr:`UnitaryPropagator.levels`."""
        return self.energies

    def error(self, t: float) -> float:
        """See :meth:`Propagator.error`; for a time t that is a mean over the wait."""
        count, phase = len(self.energies), self.generator.frequency * t
        return self.truncation + EPS * (16 * count + 4 * math.sqrt(count) * phase)

    @property
    def mean_error(self) -> float:
        """See :attr:`UnitaryPropagator.mean_error`."""
        assert self.wait is not None
        return self.error(_mean_age(self.wait, self.span))

    def mean(self, state: State | Array, table: Array) -> Array:
        """The entries of ``Σ table[j, k] |part j⟩⟨part k|``, read as a sum of kets."""
        entries, parts = self.entries, self.parts
        if not (
            entries.whole or any(map(np.iscomplexobj, [parts, *entries.operators]))
        ):
            table = table.real  # Real entries do not read the rest.
        weights, mixing = np.linalg.eigh(table)
        mixing = mixing * np.sqrt(np.abs(weights))
        total = np.zeros(len(entries))
        for sign in 1, -1:  # Rounding leaves a few weights below 0.
            columns = mixing[:, sign * weights > 0]
            for block in blocks(columns.shape[1], 16 + _BLOCK_NUMBERS // len(parts.T)):
                total += sign * entries.of_kets(multiply(parts.T, columns[:, block]))
        return total


def _mean_age(law: Law, span: float) -> float:
    """The longer of the mean wait and the mean time since the last reset."""
    return min(max(law.mean, law.second_moment / (2 * law.mean)), span)


def _leak(energies: Array, modes: Array, law: Law, span: float) -> float:
    """``2 ∫₀ᵗ |⟨m| exp(−i T s) |1⟩| ds`` from above, as a mean over the age t."""
    # Uneven ages cannot all fall on the zeros of an oscillation.
    ages = span * np.linspace(0, 1, _AGES + 1) ** math.sqrt(2)
    overlaps = np.abs(
        np.exp(-1j * np.outer(ages[1:], energies)) @ (modes[0] * modes[-1])
    )
    # The chance that a wait, or the time since the last reset, is longer.
    older = np.maximum(law.survival(ages), 1 - law.mean_until(ages) / law.mean)
    return 2 * float(np.maximum.accumulate(overlaps) * older[:-1] @ np.diff(ages))


def _combined(batches: list[Array], weights: Array) -> Array:
    """``weightsᵀ V``, (k, N), for the rows of V in ``batches``."""
    size = batches[0].shape[1]
    total = np.empty((weights.shape[1], size), batches[0].dtype)
    for nodes in blocks(size, 1 + _BLOCK_NUMBERS // len(weights)):
        rows = np.concatenate([batch[:, nodes] for batch in batches])
        total[:, nodes] = multiply(weights.T, rows[: len(weights)])
    return total


def _is_affordable(job: Propagator, ket: Array, count: int, seconds: float) -> bool:
    """Whether a basis of ``count`` kets can be built and read in that time."""
    size, entries = len(ket), job.generator.hamiltonian.matrix.nnz
    step = 2 * SECONDS["call"] + 2 * product_seconds(entries, size)
    reading = 2 * SECONDS["dense"] * size * count**2 + 2 * dense_seconds(count, "eigh")
    spent = (count * step + reading) * (3 if np.iscomplexobj(ket) else 1)
    return spent <= seconds and fits(2.0 * count * ket.nbytes + 100.0 * count**2)

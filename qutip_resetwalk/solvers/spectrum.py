"""The eigenmodes of the Liouvillian: all of them, or the slowest."""

import time
import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import qutip

from ..model import checks
from ..model.discrete import DiscreteWalk
from ..model.operators import as_qobj
from ..model.walk import Walk, dims_of, lindblad_process, steps_of
from ..numerics.core.generator import Generator
from ..numerics.core.process import Process
from ..numerics.errors import ConvergenceError
from ..numerics.limits import limits
from ..numerics.linalg.arrays import EPS, Array, Matrix, diagonal_matrix
from ..numerics.linalg.reversible import reversible
from ..numerics.propagate import step_modes
from ..numerics.propagate.slowest import Traceless, is_most_of
from ..numerics.questions.relaxation import relaxation
from ..numerics.reference.modes import (
    Modes,
    eigenmodes,
    rate_modes,
    require_basis,
    stationary_count,
    with_real_spectrum,
)
from ..numerics.tolerances import EIGENVALUE_ERROR
from .results import Result, stats
from .stationary import stationary

# Up to this many unknowns, all modes are found as soon as a few.
_FEW_UNKNOWNS = 256


@dataclass(frozen=True, eq=False)
class SpectrumResult(Result):
    """The spectrum of the Liouvillian, or its slowest part.

    Attributes
    ----------
    eigenvalues : ndarray, shape (k,)
        The stationary ones, exactly 0, and then the others by falling real part. Each
        is repeated as often as it is degenerate.
    gap : float
        The slowest rate of decay among all the others, whatever k is; 0 if one of them
        never decays. For a ``DiscreteWalk`` the eigenvalues are those of a step: 1, and
        then by falling modulus; the gap is ``1 − |λ|`` of the first that is not 1.
    stats : dict
        ``method``, ``residual`` and ``time``. Unless the method is ``"dense"``,
        ``residual`` estimates the largest error of an eigenvalue.

    Examples
    --------
    >>> modes = rw.spectrum(rw.ResetWalk(nx.path_graph(2), epsilon=0.5))
    >>> print(f"{abs((modes.left[1].dag() * modes.right[1]).tr()):.6f}")
    1.000000
    """

    eigenvalues: Array = field(repr=False)
    gap: float
    _modes: Modes | Traceless = field(repr=False)
    _populations: bool = field(default=False, repr=False)

    @cached_property
    def right(self) -> list[qutip.Qobj]:
        """The right eigenmatrices. At an exceptional point this raises."""
        require_basis(self._modes.defect)
        if isinstance(self._modes, Traceless):
            return [self._fixed, *map(self._qobj, self._modes.right)]
        return list(map(self._qobj, self._modes.right))

    @cached_property
    def left(self) -> list[qutip.Qobj]:
        """The left eigenmatrices, with ``tr(left[m]† right[n]) = δ_mn``."""
        require_basis(self._modes.defect)
        if isinstance(self._modes, Traceless):
            one, modes = self._qobj(np.ones(dims_of(self.walk).size)), self._modes.left
            # Each must vanish on the stationary state.
            means = (self._fixed.overlap(self._qobj(mode)) for mode in modes)
            pairs = zip(modes, means, strict=True)
            return [one, *(self._qobj(mode) - mean * one for mode, mean in pairs)]
        return list(map(self._qobj, self._modes.left))

    @cached_property
    def _fixed(self) -> qutip.Qobj:
        found = stationary(self.walk)
        return self._qobj(found.occupation) if self._populations else found.state

    def _qobj(self, mode: Matrix) -> qutip.Qobj:
        """From a matrix, or from its diagonal."""
        matrix = diagonal_matrix(np.asarray(mode)) if mode.ndim == 1 else mode
        return as_qobj(matrix, dims_of(self.walk))


def spectrum(
    walk: Walk, k: int | None = None, *, populations: bool = False
) -> SpectrumResult:
    r"""The modes of the Liouvillian, resets included: all, or the k slowest.

    .. math:: \mathcal{L} \, r_n = \lambda_n r_n, \qquad
              \mathcal{L}^\dagger l_n = \bar\lambda_n l_n

    Resets at one rate r to one state keep one zero eigenvalue, and move all others from
    λ to λ − r. The cost of all modes grows like N⁶, so ``limits.spectral_nodes`` caps
    the size. A few modes need only products with the Liouvillian, which is not formed.

    Parameters
    ----------
    walk : ResetWalk or DiscreteWalk
        A walk without a ``waiting_time`` or a drive. In discrete time the modes are
        those of ``walk.channel``, and the slowest are those of greatest modulus.
    k : int, optional
        Find only the k eigenvalues of greatest real part, the stationary ones among
        them. Where the last ties with others, any of those may be given.
    populations : bool
        For a classical walk: take the N modes of its rate matrix, and leave out the
        coherences, which may fade more slowly. The eigenmatrices are then diagonal.

    Returns
    -------
    SpectrumResult
        With ``.eigenvalues``, ``.gap``, ``.left`` and ``.right``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.cycle_graph(4), reset_rate=0.3)
    >>> print(f"{rw.spectrum(walk).gap:.6f}")
    0.300000
    >>> ring = rw.ResetWalk(nx.cycle_graph(300), epsilon=1, reset_rate=0.1)
    >>> rw.spectrum(ring, 3, populations=True).eigenvalues.real.round(5)
    array([ 0.     , -0.10022, -0.10022])
    """
    started = time.perf_counter()
    in_steps = isinstance(walk, DiscreteWalk)
    process = _lindblad_form(walk)
    generator = process.generator
    populations = checks.choice("populations", populations, [False, True])
    total = _number_of_modes(generator, populations)
    count = total if k is None else checks.count("k", k)
    if count > total:
        raise ValueError(f"k must be at most {total}, the number of modes, not {k}")

    if total > _FEW_UNKNOWNS and not is_most_of(count, total):

        def fixed(vanishing: int) -> int:
            # Populations do not interfere, so their links alone decide.
            return stationary_count(generator, 0 if populations else vanishing)

        try:
            if in_steps:
                slow, gap = step_modes.lasting_modes(
                    process, count - 1, fixed, populations=populations
                )
            else:
                found = relaxation(process, count - 1, fixed, populations=populations)
                slow, gap = found.modes, found.gap
        except ConvergenceError as failure:
            if total > limits.spectral_nodes**2:
                raise ConvergenceError(
                    f"the slowest modes could not be resolved: {failure}. Raise "
                    "limits.spectral_nodes, so that all modes are computed."
                ) from None
        else:
            summary = stats(started, slow.method, slow.errors.max(initial=0.0))
            eigenvalues = np.r_[complex(in_steps), slow.values]
            return SpectrumResult(walk, summary, eigenvalues, gap, slow, populations)

    instead = "Use spectrum(walk, k=...) for a few slow modes, or stationary(walk)"
    if k is not None:
        instead = "Use a smaller k"
    modes, gap = _all_modes(process, populations, in_steps, instead)
    if count < total:
        modes = replace(
            modes,
            eigenvalues=modes.eigenvalues[:count],
            right=modes.right[:count].copy(),
            left=modes.left[:count].copy(),
        )
    summary = stats(started, "dense", modes.defect)
    return SpectrumResult(walk, summary, modes.eigenvalues, gap, modes, populations)


def _all_modes(
    process: Process, populations: bool, in_steps: bool, instead: str
) -> tuple[Modes, float]:
    """The dense spectrum and the gap, with a warning where rounding spoils them."""
    generator = process.generator
    modes = (rate_modes if populations else eigenmodes)(generator, instead)
    exact = with_real_spectrum(modes, process)
    modes = exact or modes
    changes = modes.eigenvalues[modes.stationary :]
    rounding = 32 * EPS * generator.size
    # In detailed balance the modes never merge, however nearly parallel they are.
    is_balanced = exact and reversible(process.renewal[2].recycling.transfers)
    doubt = None
    # An eigenvalue moves by its condition times the rounding, which is a few defects.
    if not (4 * modes.defect < EIGENVALUE_ERROR or is_balanced):
        doubt = (
            f"the {'step' if in_steps else 'Liouvillian'} is at or near an exceptional "
            "point; where k eigenvalues merge, rounding can move them by the k-th root "
            "of 1e-16"
        )
    elif not exact and (np.abs(changes) <= rounding * generator.scale).any():
        doubt = (
            "the slowest mode of this walk is too slow for double precision: the gap "
            f"is only known to be below {rounding * generator.scale:.0e}"
        )
    if doubt:
        warnings.warn(doubt, RuntimeWarning, stacklevel=3)
    if in_steps:
        errors = rounding * np.abs(changes) if exact else rounding
        return _of_the_step(modes), step_modes.gap_of(changes, errors)
    gap = float(np.maximum(-changes.real.max(), 0.0)) + 0.0 if len(changes) else 0.0
    return modes, gap


def _lindblad_form(walk: Walk) -> Process:
    """In discrete time that is ``L = Φ_q − 1``, with the modes of the step."""
    if not isinstance(walk, DiscreteWalk):
        return lindblad_process(walk, "spectrum")
    if walk.waiting_time is not None:
        raise ValueError(
            "spectrum needs steps that are all alike, which those of a walk with a "
            "waiting_time are not. It accepts walk.replace(waiting_time=None)."
        )
    return steps_of(walk).continuous


def _of_the_step(modes: Modes) -> Modes:
    """The modes of ``Φ = L + 1``, in their order."""
    order = step_modes.by_modulus(values := modes.eigenvalues + 1)
    right, left = modes.right[order], modes.left[order]
    return replace(modes, eigenvalues=values[order], right=right, left=left)


def _number_of_modes(generator: Generator, populations: bool) -> int:
    if populations and not generator.is_classical:
        raise ValueError(
            "populations must be False for this walk, not True: only in a classical "
            "walk, such as one at epsilon=1, do the populations have modes of their own"
        )
    return generator.size if populations else generator.size**2

"""The eigenmodes of the Liouvillian."""

import time
import warnings
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import qutip

from ..model.operators import as_qobj
from ..model.walk import ResetWalk, dims_of, lindblad_process
from ..numerics.linalg.arrays import Array
from ..numerics.reference.modes import Modes, eigenmodes
from .results import Result, stats


@dataclass(frozen=True, eq=False)
class SpectrumResult(Result):
    """The spectrum of the Liouvillian.

    Attributes
    ----------
    eigenvalues : ndarray, shape (N²,)
        The stationary ones, exactly 0, and then the others by falling real part.
    gap : float
        The slowest rate of decay among the others; 0 if one of them never decays.

    Examples
    --------
    >>> modes = rw.spectrum(rw.ResetWalk(nx.path_graph(2), epsilon=0.5))
    >>> print(f"{abs((modes.left[1].dag() * modes.right[1]).tr()):.6f}")
    1.000000
    """

    eigenvalues: Array = field(repr=False)
    gap: float
    _modes: Modes = field(repr=False)

    @cached_property
    def right(self) -> list[qutip.Qobj]:
        """The right eigenmatrices. At an exceptional point this raises."""
        self._modes.require_complete()
        return [as_qobj(matrix, dims_of(self.walk)) for matrix in self._modes.right]

    @cached_property
    def left(self) -> list[qutip.Qobj]:
        """The left eigenmatrices, with ``tr(left[m]† right[n]) = δ_mn``."""
        self._modes.require_complete()
        return [as_qobj(matrix, dims_of(self.walk)) for matrix in self._modes.left]


def spectrum(walk: ResetWalk) -> SpectrumResult:
    r"""Diagonalise the Liouvillian, resets included.

    .. math:: \mathcal{L} \, r_n = \lambda_n r_n, \qquad
              \mathcal{L}^\dagger l_n = \bar\lambda_n l_n

    Resets at one rate r to one state keep one zero eigenvalue, and move all others from
    λ to λ − r. The cost grows like N⁶, so ``limits.spectral_nodes`` caps the size.

    Parameters
    ----------
    walk : ResetWalk
        A walk without a ``waiting_time`` or a drive.

    Returns
    -------
    SpectrumResult
        With ``.eigenvalues``, ``.gap``, ``.left`` and ``.right``.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.cycle_graph(4), reset_rate=0.3)
    >>> print(f"{rw.spectrum(walk).gap:.6f}")
    0.300000
    """
    started = time.perf_counter()
    modes = eigenmodes(lindblad_process(walk, "spectrum").generator)
    if not modes.defect < 1e-6:
        warnings.warn(
            "the Liouvillian is at an exceptional point; where k eigenvalues merge, "
            "rounding can move them by the k-th root of 1e-16",
            RuntimeWarning,
            stacklevel=2,
        )
    decay = -modes.eigenvalues[modes.stationary :].real
    gap = float(np.maximum(decay.min(), 0.0)) + 0.0 if len(decay) else 0.0
    summary = stats(started, "dense", modes.defect)
    return SpectrumResult(walk, summary, modes.eigenvalues, gap, modes)

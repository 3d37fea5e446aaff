"""Operators that depend on time."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp

from ..numerics.linalg.arrays import Array, Matrix, Sparse, fastest_form
from ..numerics.linalg.smooth import Survey
from .checks import shown
from .hamiltonians import HERMITIAN, hermitian, operator, to_sparse
from .settings import exactly, untidied

# In units of the model's own time; irrational, so that no usual period hides a fault.
_TRIAL_TIMES = (0.0, 0.3819660113, 2.7182818285)
# Up to this size a dense matrix is quicker to build and multiply than a sparse one.
_DENSE = 64
# The times at which a drive is read in search of pulses: a tenth of a second's worth of
# coefficients, or a few tenths of functions that return operators.
_READINGS, _SLOW_READINGS = 2**17, 2**13
_FEWEST_READINGS = 2**8


def evolving(name: str, given: Any) -> Any:
    """A ``QobjEvo`` for QuTiP's forms of time dependence, else ``given`` itself."""
    if isinstance(given, list) or (callable(given) and not hasattr(given, "shape")):
        try:
            with exactly():
                given = qutip.QobjEvo(given)
        except (TypeError, ValueError, KeyError, IndexError) as error:
            raise (ValueError if isinstance(error, ValueError) else TypeError)(
                f"{name} must be an operator or in QuTiP's list form, not "
                f"{shown(given)}: {error}. A QobjEvo can carry args and tlist."
            ) from None
    if isinstance(given, qutip.QobjEvo) and given.isconstant:
        return at_start(given)
    return given


def at_start(given: Any) -> Any:
    """An operator at time 0."""
    return _at(given, 0.0) if isinstance(given, qutip.QobjEvo) else given


def _at(given: qutip.QobjEvo, t: float) -> qutip.Qobj:
    with untidied():
        return given(t)


class Varying:
    """``Σ c_k(t) A_k`` on one pattern of entries, or any function of time."""

    def __init__(self, name: str, given: qutip.QobjEvo, *, is_jump: bool) -> None:
        self.name, self.given, self.is_jump = name, given, is_jump
        size = self._size = given.shape[0]
        terms = [[t, _one] if isinstance(t, qutip.Qobj) else t for t in given.to_list()]
        self.is_sum = all(isinstance(term[0], qutip.Qobj) for term in terms)
        self._coefficients = [term[1] for term in terms] if self.is_sum else []
        self._phases = np.exp(2j * np.pi * np.random.default_rng(0).random((2, size)))
        if not self.is_sum:
            return
        matrices = [to_sparse(term[0]) for term in terms]
        self._norms = np.array([abs(m).sum(axis=0).max() for m in matrices])
        links = sum(abs(m) + (0 if is_jump else abs(m.T)) for m in matrices)
        full = np.ones((size, size)) if size <= _DENSE else links + sp.eye_array(size)
        self._pattern = sp.csr_array(full).sorted_indices()
        entries = self._pattern.tocoo()
        self._data = np.array([m[entries.row, entries.col] for m in matrices])
        self._mirror = np.lexsort((entries.row, entries.col))

    def at(self, t: float) -> Matrix:
        """The matrix at time t, checked."""
        size = self._size
        if not self.is_sum:
            return self._checked(t)
        weights = np.array([c(t) for c in self._coefficients])
        data, bound = weights @ self._data, np.abs(weights) @ self._norms
        skew = 0 if self.is_jump else np.abs(data - data[self._mirror].conj()).max()
        if not skew <= HERMITIAN * bound < np.inf:
            return self._checked(t)  # Which says what is wrong.
        if size <= _DENSE:
            return data.reshape(size, size)
        pattern = self._pattern
        return sp.csr_array((data, pattern.indices, pattern.indptr), (size, size))

    def _checked(self, t: float) -> Matrix:
        given = _at(self.given, t)
        if given.shape == (self._size, self._size) and self._size <= _DENSE:
            matrix = given.full()
            skew = 0 if self.is_jump else np.abs(matrix - matrix.conj().T).max()
            if skew <= HERMITIAN * np.abs(matrix).max() < np.inf:
                return matrix
        check = operator if self.is_jump else hermitian
        return fastest_form(check(f"{self.name} at t = {t:g}", given, self._size))

    def rates(self, times: Array) -> Array:
        """``[time, term]``: a few rates that change when the operator does."""
        moments, (left, right) = times.tolist(), self._phases
        if self.is_sum:
            columns = [list(map(c, moments)) for c in self._coefficients]
            values = np.array(columns, dtype=complex).T * self._norms
        else:
            values = np.array([[left @ (self.at(t) @ right)] for t in moments])
        for index in np.flatnonzero(~np.isfinite(values).all(axis=1))[:1]:
            self._checked(moments[index])
        if self.is_jump and not self.given.issuper:
            mixed = values @ np.exp(1j * np.arange(values.shape[1]))
            values = values * mixed.conj()[:, None]
        return values

    @property
    def knots(self) -> list[Array]:
        """The times of the coefficients that were given as arrays."""
        sampled = type(qutip.coefficient(np.zeros(2), tlist=np.arange(2.0), order=0))
        # Only what QuTiP pickles of them tells their times.
        kept = [c.__reduce__()[1] for c in self._coefficients if type(c) is sampled]
        return [np.asarray(parts[0], dtype=float) for parts in kept]


def _one(t: float) -> float:
    return 1.0


def _rates(operators: Sequence[Varying], times: Array) -> Array:
    return np.hstack([each.rates(times) for each in operators])


def survey(operators: Sequence[Varying], times: Array, share: float = 1.0) -> Survey:
    """The operators, read at the sorted ``times`` and on a fine grid between them."""
    count = _READINGS if all(each.is_sum for each in operators) else _SLOW_READINGS
    count = max(int(share * count), _FEWEST_READINGS)
    shares = np.arange(count) / count
    first, last = times[0], times[-1]
    knots = np.unique(np.concatenate([[], *(k for op in operators for k in op.knots)]))
    marked = np.unique(np.r_[times, knots[(first < knots) & (knots < last)]])
    between = (marked[1:] + marked[:-1]) / 2
    grid = np.unique(np.r_[marked, between, first + (last - first) * shares])
    return Survey(partial(_rates, operators), grid, knots)


class Drive:
    """The Hamiltonian at each time, and the collapse operators that depend on time."""

    def __init__(
        self, name: str, hamiltonian: Any, c_ops: Mapping[str, qutip.QobjEvo]
    ) -> None:
        self._jumps = [Varying(key, c, is_jump=True) for key, c in c_ops.items()]
        self.varying = list(self._jumps)
        if isinstance(hamiltonian, qutip.QobjEvo):
            hamiltonian = Varying(name, hamiltonian, is_jump=False)
            self.varying.append(hamiltonian)
        elif hamiltonian.shape[0] <= _DENSE:
            hamiltonian = hamiltonian.toarray()
        self._hamiltonian = hamiltonian
        scale = abs(self.matrices(0.0)[0]).max() or 1.0
        for t in _TRIAL_TIMES:
            self.matrices(t / scale)

    def matrices(self, t: float) -> tuple[Matrix, list[Matrix]]:
        """The operators at time t, checked, and each in its quickest form."""
        held = self._hamiltonian
        matrix = held.at(t) if isinstance(held, Varying) else held
        return matrix, [jump.at(t) for jump in self._jumps]

    def __call__(self, t: float) -> tuple[Sparse, tuple[Sparse, ...]]:
        """The same, as a ``Generator`` holds them."""
        matrix, jumps = self.matrices(t)
        held = [operator("drive", each, matrix.shape[0]) for each in (matrix, *jumps)]
        return held[0], tuple(held[1:])

    def survey(self, times: Array, share: float) -> Survey:
        """The drive from the first to the last of the sorted ``times``."""
        return survey(self.varying, times, share)

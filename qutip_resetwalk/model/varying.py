"""One operator that depends on time, ``A(t) = Σ c_k(t) A_k``, from QuTiP's forms."""

import contextlib
import inspect
import re
from functools import cached_property, partial
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp

from ..numerics.linalg.arrays import Array, Matrix, Sparse, fastest_form
from .checks import shown
from .hamiltonians import HERMITIAN, hermitian, operator, to_sparse
from .settings import exactly, untidied

# Up to this size a dense matrix is quicker to build and multiply than a sparse one.
DENSE = 64


def evolving(name: str, given: Any) -> Any:
    """A ``QobjEvo`` for QuTiP's forms of time dependence, else ``given`` itself."""
    if isinstance(given, list) or (callable(given) and not hasattr(given, "shape")):
        try:
            with exactly():
                given = qutip.QobjEvo(given)
        except Exception as error:  # A string that lacks its args raises a bare one.
            raise (ValueError if isinstance(error, ValueError) else TypeError)(
                f"{name} must be an operator or in QuTiP's list form, not "
                f"{shown(given)}: {error}. A coefficient with parameters needs "
                "qutip.QobjEvo([H0, [H1, 'cos(w*t)']], args={'w': 2}), and an array of "
                "values needs qutip.QobjEvo([H0, [H1, values]], tlist=times)."
            ) from error
    if isinstance(given, qutip.QobjEvo) and given.isconstant:
        return at_start(given)
    return given


def at_start(given: Any) -> Any:
    """An operator at time 0."""
    return _at(given, 0.0) if isinstance(given, qutip.QobjEvo) else given


def _at(given: qutip.QobjEvo, t: float) -> qutip.Qobj:
    with untidied():
        return given(t)


def feedback_names(given: Any) -> list[str]:
    """The arguments of an operator that QuTiP's solvers take from the state."""
    if not isinstance(given, qutip.QobjEvo):
        return []
    # Only its repr tells them, as in "feedback = ['n:ExpectFeedback']".
    return re.findall(r"'(\w+):", repr(given).partition("feedback =")[2])


def couplings(given: qutip.QobjEvo, times: Array) -> Sparse:
    """The size of each entry: summed over the terms, and at its largest over ``times``.

    Only a function that returns an operator needs the times.
    """
    terms = [t if isinstance(t, qutip.Qobj) else t[0] for t in given.to_list()]
    fixed = [abs(to_sparse(term)) for term in terms if isinstance(term, qutip.Qobj)]
    sizes = sum(fixed, sp.csr_array(given.shape))
    with np.errstate(all="ignore"):
        for t in times.tolist() if len(fixed) < len(terms) else ():
            # The function need not be defined at times that no solver will ask for.
            with contextlib.suppress(ArithmeticError, LookupError, ValueError):
                entries = abs(to_sparse(_at(given, t)))
                if np.isfinite(entries.data).all():
                    sizes = sizes.maximum(entries)
    return sp.csr_array(sizes)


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
        full = np.ones((size, size)) if size <= DENSE else links + sp.eye_array(size)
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
            return self._checked(t)  # It raises the error that names the fault.
        if size <= DENSE:
            return data.reshape(size, size)
        pattern = self._pattern
        return sp.csr_array((data, pattern.indices, pattern.indptr), (size, size))

    def _checked(self, t: float) -> Matrix:
        given = _at(self.given, t)
        if given.shape == (self._size, self._size) and self._size <= DENSE:
            matrix = given.full()
            skew = 0 if self.is_jump else np.abs(matrix - matrix.conj().T).max()
            if skew <= HERMITIAN * np.abs(matrix).max() < np.inf:
                return matrix
        check = operator if self.is_jump else hermitian
        return fastest_form(check(f"{self.name} at t = {t:g}", given, self._size))

    def rates(self, times: Array) -> Array:
        """Signals (times, terms), in units of a rate, in which to look for pulses.

        Each is ``c_k(t) ‖A_k‖``, or one random matrix element if A is not such a sum.
        Those of a jump operator are made quadratic in it, as its rates are.
        """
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

    @cached_property
    def knots(self) -> Array:
        """The sorted ``tlist`` of all coefficients that interpolate an array."""
        sampled = type(qutip.coefficient(np.zeros(2), tlist=np.arange(2.0), order=0))
        found, seen, ahead = [np.zeros(0)], {}, [self.given.to_list()]
        while ahead:
            if id(part := ahead.pop()) in seen:
                continue
            seen[id(part)] = part  # Kept alive, so that its id is not given to another.
            if isinstance(part, sampled):
                found.append(np.asarray(part.__reduce__()[1][0], dtype=float))
            else:
                ahead += _parts(part)
        return np.unique(np.concatenate(found))


def _parts(given: Any) -> list[Any]:
    """The objects inside a coefficient, among which arrays of values may hide."""
    if isinstance(given, list | tuple):
        return list(given)
    if isinstance(given, dict):
        return list(given.values())
    if isinstance(given, partial):
        return [given.func, given.args, given.keywords]
    if inspect.isfunction(given):
        with contextlib.suppress(ValueError):  # A variable that is not yet assigned.
            names = inspect.getclosurevars(given)
            used = [*names.nonlocals.values(), *names.globals.values()]
            return [
                each for each in [*used, *(given.__defaults__ or ())] if callable(each)
            ]
    elif type(given).__module__.startswith("qutip.core.cy"):
        # Only what QuTiP pickles of its coefficients and terms shows their insides.
        return list(given.__reduce__()[1:])
    return []


def _one(t: float) -> float:
    return 1.0

"""The argument ``e_ops`` of the samplers: ``E ⟨ψ|O|ψ⟩`` or ``E f(t, ψ)``, with errors.

The first is ``tr(O ρ)``. The second depends on the trajectories, and not on ρ alone.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp
from qutip.core.dimensions import Space

from ..model import checks
from ..model.operators import as_ket
from ..model.settings import untidied
from ..numerics.core.state import State
from ..numerics.linalg.arrays import Array, Sparse
from ..numerics.sampling.observables import Observables
from .readout import Readout

Estimates = tuple[tuple[Any, Any, Any], ...]
"""The key, the mean and the standard error of each of ``e_ops``."""


@dataclass(frozen=True, eq=False)
class WithExpectations:
    """The part of a sampler's result that holds its ``e_ops``."""

    _estimates: Estimates = field(default=(), repr=False, kw_only=True)

    @property
    def e_data(self) -> dict[Any, Any]:
        """The mean of each of ``e_ops``, under its key or its position."""
        return {key: mean for key, mean, _ in self._estimates}

    @property
    def expect(self) -> list[Any]:
        """The mean of each of ``e_ops``, in order."""
        return [mean for _, mean, _ in self._estimates]

    @property
    def stderr_expect(self) -> list[Any]:
        """The standard error of each mean; of a complex one, that of its distance."""
        return [stderr for _, _, stderr in self._estimates]


class _Function:
    """One of ``e_ops`` that is a function ``f(t, ket)``, as a ``KetFunction``.

    Its columns are the real parts of its value, and then the imaginary parts. One call
    on the ``initial`` state tells the shape of that value.
    """

    def __init__(
        self,
        name: str,
        function: Callable[[float, qutip.Qobj], Any],
        dims: Space,
        times: Array | None,
        initial: State,
    ) -> None:
        self._name, self._function = name, function
        self._dims, self._times = dims, times
        ket = initial.kets(slice(1))[:, 0]
        first = self._value(0, ket / np.linalg.norm(ket))
        self.shape, self.width = first.shape, 2 * first.size
        self.is_complex = np.iscomplexobj(first)

    def _time(self, output: int) -> float:
        return np.inf if self._times is None else self._times[output].item()

    def _value(self, output: int, ket: Array) -> Array:
        given = self._function(self._time(output), as_ket(ket[:, None], self._dims))
        value = np.asarray(None if isinstance(given, qutip.Qobj) else given)
        if value.dtype.kind not in "biufc" or not value.size:
            raise TypeError(
                f"{self._name} must return a number or an array of numbers, not "
                f"{checks.shown(given)}"
            )
        return value

    def __call__(self, output: int, ket: Array) -> Array:
        value = self._value(output, ket)
        if value.shape != self.shape or not np.isfinite(value).all():
            raise ValueError(
                f"{self._name} must always return finite values of one shape, "
                f"{self.shape}, but at t = {self._time(output):g} it returned "
                f"{checks.shown(value.tolist())}"
            )
        return np.concatenate([value.real.ravel(), value.imag.ravel()])


class SampledReadout:
    """``e_ops`` at ``times``, or in the stationary state if those are ``None``.

    An operator ``A + iB`` takes one column of ``observables`` for each Hermitian part.
    """

    def __init__(
        self, e_ops: Any, dims: Space, times: Array | None, initial: State
    ) -> None:
        self._dims, self._timeless = dims, times is None
        given = Readout(e_ops, dims, timeless=times is None).e_ops
        self._keys, self._columns, self._functions = list(given), {}, {}
        operators: list[list[Sparse]] = []
        for key, e_op in given.items():
            if isinstance(e_op, qutip.Qobj | qutip.QobjEvo):
                parts = self._hermitian_parts(e_op, times)
                self._columns[key] = slice(len(operators), len(operators) + len(parts))
                operators += parts
            else:
                name = f"e_ops[{key!r}]"
                self._functions[key] = _Function(name, e_op, dims, times, initial)
        first = len(operators)
        for key, function in self._functions.items():
            self._columns[key] = slice(first, first + function.width)
            first += function.width
        self.observables = Observables(operators, list(self._functions.values()))

    def _hermitian_parts(self, e_op: Any, times: Array | None) -> list[list[Sparse]]:
        """A, and B unless it is 0: each as one matrix, or as one for each time."""
        series = [e_op]
        if isinstance(e_op, qutip.QobjEvo):
            with untidied():
                moments = [0.0] if times is None or e_op.isconstant else times
                series = [e_op(t) for t in moments]
        parts = [Readout(each, self._dims).entries.operators for each in series]
        return [
            [sp.csr_array(p[k] if k < len(p) else 0 * p[0]) for p in parts]
            for k in range(max(map(len, parts)))
        ]

    def estimates(self, mean: Array, stderr: Array) -> Estimates:
        """The values of ``e_ops``, from the estimate of a tally, (slots, N + K)."""
        mean, stderr = self.observables.in_units(mean, stderr)
        found = []
        for key in self._keys:
            function, columns = self._functions.get(key), self._columns[key]
            # The first axis is that of the real and the imaginary part.
            shape = len(mean), -1, *(function.shape if function else ())
            parts = mean[:, columns].reshape(shape).swapaxes(0, 1)
            errors = np.hypot.reduce(stderr[:, columns].reshape(shape), axis=1)
            is_complex = len(parts) == 2
            if function:
                is_complex = function.is_complex or bool(parts[1].any())
            values = parts[0] + 1j * parts[1] if is_complex else parts[0].copy()
            if self._timeless:
                values, errors = (
                    each[0] if each.ndim > 1 else each[0].item()
                    for each in (values, errors)
                )
            found.append((key, values, errors))
        return tuple(found)

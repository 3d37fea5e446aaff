"""The argument ``e_ops`` of the samplers: ``tr(O ρ) = E ⟨ψ|O|ψ⟩``, with its error."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp
from qutip.core.dimensions import Space

from ..model.settings import untidied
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


class SampledReadout:
    """``e_ops`` at ``times``, or in the stationary state if those are ``None``.

    An operator ``A + iB`` takes one column of ``observables`` for each Hermitian part.
    """

    def __init__(self, e_ops: Any, dims: Space, times: Array | None) -> None:
        self._dims, self._columns, self._timeless = dims, {}, times is None
        operators: list[list[Sparse]] = []
        for key, e_op in Readout(e_ops, dims, timeless=times is None).e_ops.items():
            if not isinstance(e_op, qutip.Qobj | qutip.QobjEvo):
                exact = "stationary" if times is None else "evolve"
                raise ValueError(
                    f"e_ops[{key!r}] must be an operator, not a function: a sampler "
                    "has no density matrix, and a function's mean over single "
                    f"trajectories need not be its value on one. {exact} accepts it."
                )
            parts = self._hermitian_parts(e_op, times)
            self._columns[key] = slice(len(operators), len(operators) + len(parts))
            operators += parts
        self.observables = Observables(operators)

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
        for key, columns in self._columns.items():
            real, *imaginary = mean[:, columns].T
            values = real + 1j * imaginary[0] if imaginary else real.copy()
            errors = np.hypot.reduce(stderr[:, columns], axis=1)
            if self._timeless:
                values, errors = values[0].item(), errors[0].item()
            found.append((key, values, errors))
        return tuple(found)

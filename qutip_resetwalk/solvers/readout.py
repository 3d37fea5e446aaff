"""The argument ``e_ops``: which entries it needs, and its values from them."""

from collections.abc import Mapping
from typing import Any

import qutip
import scipy.sparse as sp
from qutip.core.dimensions import Space

from ..model import checks
from ..model.dims import described, dimensions, flat, goes_with
from ..model.hamiltonians import finite_entries, real_if_possible
from ..model.operators import as_qobj
from ..model.settings import untidied
from ..model.varying import feedback_names
from ..numerics.linalg.arrays import Array, Sparse, unpack
from ..numerics.linalg.entrywise import compressed
from ..numerics.propagate.entries import Entries

# An anti-Hermitian part this small beside the operator is its rounding.
_HERMITIAN = 1e-13


class Readout:
    """Turns a row of :attr:`entries` into occupation, state and expectations.

    The occupations are the populations, or their ``sums`` where a node has several.
    """

    def __init__(
        self,
        e_ops: Any,
        dims: Space,
        store_states: bool = False,
        *,
        timeless: bool = False,
        sums: Sparse | None = None,
    ) -> None:
        if isinstance(e_ops, list | tuple):
            e_ops = dict(enumerate(e_ops))
        elif not isinstance(e_ops, Mapping):
            e_ops = {} if e_ops is None else {0: e_ops}
        self.e_ops, self._dims, self._size = dict(e_ops), dims, int(dims.size)
        nodes = Entries.populations(self._size).sums if sums is None else sums
        self._count = nodes.shape[0]
        operators: list[Sparse] = []
        self._places = {}
        for key, e_op in self.e_ops.items():
            self._check(f"e_ops[{key!r}]", e_op)
            if timeless and not getattr(e_op, "isconstant", True):
                raise ValueError(
                    f"e_ops[{key!r}] must not depend on time, as the stationary state "
                    "does not. Use evolve(walk, tlist, e_ops=...)."
                )
            if isinstance(e_op, qutip.Qobj):
                first = self._count + len(operators)
                operators += _hermitian_parts(e_op, key)
                self._places[key] = slice(first, self._count + len(operators))
        self.needs_states = store_states or len(self._places) < len(self.e_ops)
        self.entries = Entries(nodes, tuple(operators), self.needs_states)

    def _check(self, name: str, e_op: Any) -> None:
        rule = f"{name} must be a Qobj, a QobjEvo or a function of (t, state)"
        if not callable(e_op):
            raise TypeError(f"{rule}, not {checks.shown(e_op)}")
        if not isinstance(e_op, qutip.Qobj | qutip.QobjEvo):
            return
        if arguments := feedback_names(e_op):
            raise ValueError(
                f"{name} must depend on time alone, but has the feedback argument "
                f"{arguments[0]!r}. Give it as a function of (t, state)."
            )
        size, dims = self._size, self._dims
        if e_op.issuper:
            raise ValueError(f"{name} must be an operator, not a superoperator")
        if e_op.shape != (size, size):
            raise ValueError(
                f"{name} must have the shape {(size, size)}, not {e_op.shape}"
            )
        rows, columns = dimensions(e_op)[0], dimensions(e_op)[1]
        if dims != flat(size) and not (rows == columns and goes_with(rows, dims)):
            raise ValueError(
                f"{name} must have the dims {described(dims)} on both sides, not "
                f"{e_op.dims}"
            )

    def occupation(self, row: Array) -> Array:
        """The probability of each node."""
        return row[: self._count]

    def state(self, row: Array) -> qutip.Qobj | None:
        """The density matrix, if it is among the entries."""
        if not self.needs_states:
            return None
        packed = row[-(self._size**2) :].reshape(self._size, self._size)
        return as_qobj(unpack(packed), self._dims, hermitian=True)

    def expectations(self, t: float, row: Array, state: Any) -> dict[Any, Any]:
        """The value of each of ``e_ops``: real for a Hermitian operator."""
        values = {key: mean.item() for key, mean in self.means(row).items()}
        values |= self.of_state(t, row, state)
        return {key: values[key] for key in self.e_ops}

    def means(self, rows: Array) -> dict[Any, Array]:
        """The values of the constant operators, from entries along the last axis."""
        values = {}
        for key, place in self._places.items():
            real, *imag = (rows[..., k] for k in range(place.start, place.stop))
            values[key] = real + 1j * imag[0] if imag else real.copy()
        return values

    def of_state(self, t: float, row: Array, state: Any) -> dict[Any, Any]:
        """The values of the other ``e_ops``, which need the whole state."""
        values = {}
        for key, e_op in self.e_ops.items():
            if isinstance(e_op, qutip.QobjEvo):
                with untidied():
                    operators = _hermitian_parts(e_op(t), key)
                entries = Entries(sp.csr_array((0, self._size)), tuple(operators))
                parts = entries.of_packed(row[-(self._size**2) :].reshape(state.shape))
                values[key] = float(parts[0]) if len(parts) == 1 else complex(*parts)
            elif key not in self._places:
                values[key] = e_op(t, state)
        return values


def _hermitian_parts(operator: qutip.Qobj, key: Any) -> list[Sparse]:
    """A and B in ``A + iB``, or A alone for a Hermitian operator."""
    matrix = finite_entries(f"e_ops[{key!r}]", operator)
    adjoint = matrix.conj().T
    parts, skew = [(matrix + adjoint) / 2], matrix - adjoint
    if abs(skew).max() > 2 * _HERMITIAN * abs(matrix).max():
        parts.append(skew / 2j)
    return [real_if_possible(compressed(part)) for part in parts]

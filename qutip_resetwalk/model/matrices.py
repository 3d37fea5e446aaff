"""Markov chains as people hold them: nested lists, labelled frames and rate matrices.

In all of them the entry ``[u, v]`` leads from u to v.
"""

import contextlib
from collections import Counter
from collections.abc import Hashable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..numerics.linalg.arrays import Array, Matrix, Sparse
from ..numerics.linalg.entrywise import off_diagonal
from .checks import shown

# The rates out of a state and its diagonal entry cancel to this share, even if they
# were held in single precision. A larger gap is a loss or a gain.
_BALANCED = 1e-6
# Chances that were printed with two decimals sum to 1 as nearly as this.
PRINTED = 0.025


def is_frame(given: Any) -> bool:
    """Whether ``given`` is a frame of pandas, which is not imported to find out."""
    return all(hasattr(given, name) for name in ("index", "columns", "to_numpy"))


def is_labelled_series(given: Any) -> bool:
    """Whether ``given`` is a series of pandas, with another index than 0, 1, 2, ..."""
    if not (hasattr(given, "index") and hasattr(given, "to_numpy") and given.ndim == 1):
        return False
    return list(given.index) != list(range(len(given)))


def as_matrix(name: str, given: Any) -> tuple[Sequence[Hashable], Any]:
    """The row labels of the argument ``name``, and its entries as an array."""
    if is_frame(given):
        return _of_frame(name, given)
    if isinstance(given, list | tuple) and all(np.ndim(row) for row in given[:1]):
        given = _of_rows(name, given)
    if not (sp.issparse(given) or isinstance(given, np.ndarray)):
        hint = "; read_graph(path) reads a file" if isinstance(given, str) else ""
        raise TypeError(
            f"{name} must be a networkx graph or an adjacency matrix, not "
            f"{shown(given)}{hint}"
        )
    return range(given.shape[0] if given.ndim else 0), given


def _of_rows(name: str, rows: Sequence[Any]) -> Array:
    # Two pairs or three triples would pass for a square.
    is_edge = [isinstance(row, tuple) and len(row) in {2, 3} for row in rows]
    if isinstance(rows, list) and any(is_edge):
        raise TypeError(
            f"{name} must be a networkx graph or an adjacency matrix, not the tuples "
            f"{shown(rows)}; give edges to networkx.Graph, or rows to numpy.array"
        )
    try:
        return np.array(rows)
    except ValueError:
        raise ValueError(
            f"{name} must be a square matrix, but the rows {shown(rows)} differ in "
            "length"
        ) from None


def _of_frame(name: str, frame: Any) -> tuple[list[Hashable], Array]:
    """The labels and entries of a frame, with its columns in the order of its rows."""
    labels, columns = list(frame.index), list(frame.columns)
    if fault := label_fault(labels, columns):
        raise ValueError(
            f"{name} must have the same labels on its rows and columns, but {fault}; "
            "frame.reindex(index=states, columns=states, fill_value=0) adds a state"
        )
    entries = frame.to_numpy()
    if entries.dtype == object:  # As the columns differ in type, or may hold NA.
        try:
            entries = frame.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError) as error:
            raise TypeError(f"{name} must have real weights: {error}") from None
    return labels, entries[:, column_order(labels, columns)]


def _state(label: Hashable) -> Hashable:
    """What a label names: 0, 0.0 and "0" are one state, as CSV files mix them."""
    with contextlib.suppress(ArithmeticError):
        if (number := Decimal(str(label).replace(",", "."))).is_finite():
            return number
    return label


def _states(
    rows: Sequence[Hashable], columns: Sequence[Hashable]
) -> tuple[list[Hashable], list[Hashable]]:
    if set(rows) == set(columns):  # Then 1.1 and 1.10 may be two states.
        return list(rows), list(columns)
    return list(map(_state, rows)), list(map(_state, columns))


def label_fault(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> str | None:
    """Why the labels of the rows and of the columns do not pair up, if they do not."""
    of_rows, of_columns = _states(rows, columns)
    for kind, labels, own, other, others in (
        ("row", rows, of_rows, "column", set(of_columns)),
        ("column", columns, of_columns, "row", set(of_rows)),
    ):
        counts = Counter(own)
        for label, state in zip(labels, own, strict=True):
            if state not in others:
                return f"the {kind} {shown(label)} has no {other}"
            if counts[state] > 1:
                return f"the {kind} {shown(label)} is repeated"
    return None


def column_order(rows: Sequence[Hashable], columns: Sequence[Hashable]) -> list[int]:
    """For each row, the index of the column with the same label."""
    of_rows, of_columns = _states(rows, columns)
    places = {state: place for place, state in enumerate(of_columns)}
    return [places[state] for state in of_rows]


def without_exit_rates(nodes: Sequence[Hashable], arcs: Sparse) -> Sparse:
    """A rate matrix less its negative diagonal; here ``[n, m]`` leads from m to n."""
    diagonal = arcs.diagonal()

    def unbalanced(axis: int) -> Array:
        return np.abs(arcs.sum(axis=axis)) > _BALANCED * np.abs(diagonal)

    if not (is_off := unbalanced(0)).any():
        return off_diagonal(arcs)
    negative, worst = int(diagonal.argmin()), int(is_off.argmax())
    hint = "" if unbalanced(1).any() else ". Its columns do, so give its transpose"
    raise ValueError(
        "graph must have finite weights of at least 0, but the entry "
        f"{shown([nodes[negative]] * 2)} is {diagonal[negative]}. It may be a rate "
        f"matrix, if each row sums to 0, but that of {shown(nodes[worst])} sums to "
        f"{arcs.sum(axis=0)[worst]:.3g}{hint}"
    )


def transposition(matrix: Matrix) -> str | None:
    """The text of a warning if the columns sum to 1 and the rows do not."""
    columns, rows = (np.abs(matrix.sum(axis=axis) - 1).max() for axis in (0, 1))
    if columns > PRINTED or rows <= max(4 * columns, _BALANCED):
        return None
    return (
        "the columns sum to 1 and the rows do not, but the entry [u, v] is read as the "
        "arc u → v. If it is the chance of v → u, give the transpose"
    )


def is_chain(matrix: Array) -> bool:
    """Whether the rows or the columns hold chances that sum to 1, or rates to 0."""
    diagonal = matrix.diagonal()
    if not (matrix - np.diag(diagonal) >= 0).all():
        return False
    if (diagonal < 0).any():
        total, allowed = 0, PRINTED * np.abs(diagonal)
    elif (matrix % 1 > 0).any():  # Zeros and ones may as well be the ends of edges.
        total, allowed = 1, np.full(len(matrix), PRINTED)
    else:
        return False
    return any((abs(matrix.sum(axis) - total) <= allowed).all() for axis in (0, 1))

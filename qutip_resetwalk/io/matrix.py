"""Adjacency matrices as text, and how they are told from edge lists.

A square whose rows or columns are chances that sum to 1, or rates that sum to 0, is a
matrix. From 4 × 4, so is one with a zero diagonal, symmetry, only 0 and 1, fractions in
the first two columns, or 12 or more rows; any other is refused as ambiguous. A 3 × 3 is
a matrix if it is symmetric with a zero diagonal, is refused if it would be odd as
edges, and else is three edges.
"""

import math
import re
from itertools import dropwhile
from typing import NamedTuple

import numpy as np

from ..model.matrices import PRINTED, column_order, is_chain, label_fault
from .arrays import matrix_listing
from .edgelist import declares_edges
from .edges import Listing
from .faults import FileError, caution
from .header import comment_cells
from .source import Source
from .table import TITLE_ROWS, WHITESPACE, Row, Table
from .weights import is_complex, is_number, read_weights

_WORDS = {"": 0.0, "-": 0.0, "false": 0.0, "true": 1.0}
# No edge list has this many columns of numbers and just as many rows.
_WIDE = 12
_SHAPE = (
    "an adjacency matrix must be square, with the same labels, if any, on its rows "
    "and columns, and a title above it needs skip_lines="
)


class _Square(NamedTuple):
    """A square of entries; ``is_framed`` if both rows and columns have labels."""

    labels: list[str] | None
    rows: list[Row]
    is_framed: bool = False


def read_matrix(source: Source) -> Listing:
    """Nodes take the labels, or else count from 0."""
    if (grid := _grid(source.table, source.header)) is None:
        raise FileError(_shape_fault(source.table))
    labels, rows, _ = grid
    lines = {cell: line for line, cells in reversed(rows) for cell in cells}
    values = {cell: _WORDS[cell.lower()] for cell in lines if cell.lower() in _WORDS}
    given = sorted((line, cell) for cell, line in lines.items() if cell not in values)
    weights = read_weights(given, source.decimal, source.table.delimiter)
    values.update(zip((cell for _, cell in given), weights, strict=True))
    matrix = np.empty((len(rows), len(rows)))
    for index, row in enumerate(rows):
        matrix[index] = [values[cell] for cell in row.cells]
    # One half is left blank, unlike filled with zeros, where it repeats the other.
    above = (any(row.cells[i + 1 :]) for i, row in enumerate(rows))
    below = (any(row.cells[:i]) for i, row in enumerate(rows))
    if not (any(above) and any(below)) and (matrix != matrix.T).any():
        caution("half of the matrix is blank, and was read as the mirror of the rest")
        matrix = np.where(matrix == 0, matrix.T, matrix)
    in_doubt = not labels and len(rows) > 3 and source.header is None
    if in_doubt and [*matrix[0]] == [*matrix[:, 0]] == [*range(len(rows))]:
        doubt = "header=True makes them labels, and header=False confirms it"
        caution(f"the first row and column were read as weights; {doubt}")
    return matrix_listing(matrix, labels)


def _grid(table: Table, header: bool | None) -> _Square | None:
    rows = table.rows
    for start, top in enumerate(rows[:TITLE_ROWS] if header is not False else [], 1):
        size = len(rows) - start
        fits = size > 1 and len(top.cells) in {size, size + 1}
        if fits and (grid := _framed(top.cells, rows[start:], table.delimiter, header)):
            return grid
    rows = _below_title(rows)
    if names := _names_in_comment(table) if header is not False else []:
        # Only labels on the rows, or the keyword, tell such names from a remark.
        if grid := _framed(names, rows, table.delimiter, header):
            return grid
        if header and len(names) == len(rows) == len(rows[0].cells):
            rows = [Row(0, names), *rows]
    if header is not False and _has_corner(rows):
        return None
    width, labels = len(rows[0].cells) if rows else -1, None
    if len(rows) == width + 1 > 1 and header is not False:
        labels, rows = rows[0].cells, rows[1:]
    elif header:
        return None
    elif len(rows) == width - 1:
        labels = [row.cells[0] for row in rows]
        rows = [Row(line, cells[1:]) for line, cells in rows]
    if not rows or any(len(row.cells) != len(rows) for row in rows):
        return None
    return _Square(labels, rows) if not labels or _are_labels(labels, header) else None


def _below_title(rows: list[Row]) -> list[Row]:
    return list(dropwhile(lambda row: len(row.cells) == 1, rows)) or rows


def _names_in_comment(table: Table) -> list[str]:
    """The cells of the comment just above the rows, as ``numpy.savetxt`` writes it."""
    first = table.rows[0].line if table.rows else 0
    above = [text for line, text in table.comments.items() if line < first]
    return comment_cells(above[-1]) if above and len(table.rows) > 1 else []


def _has_corner(rows: list[Row]) -> bool:
    """Whether the first cell is no entry, so that its row and column are labels."""
    if len(rows) < 3 or len(rows[0].cells) < 3:
        return False
    corner = rows[0].cells[0]
    if corner:
        is_word = corner.lower() not in _WORDS and math.isnan(_number(corner))
        return is_word and all(map(is_number, rows[0].cells[1:] + rows[1].cells[:1]))
    # Where blanks stand for zeros, the first column or the diagonal has more of them.
    return all(row.cells[0] for row in rows[1:]) and any(rows[1].cells[1:2])


def _shape_fault(table: Table) -> str:
    """The rule for a matrix, with a label that breaks it."""
    top, *body = _below_title(table.rows) or [Row(0, [])]
    labels = [row.cells[0] for row in body]
    width = max((len(row.cells) for row in body), default=0)
    is_framed = _has_corner([top, *body]) or not any(map(is_number, labels))
    names = top.cells[len(top.cells) >= width :]
    fault = label_fault(labels, names) if is_framed and body else None
    return f"{_SHAPE}; here {fault}" if fault else _SHAPE


def _are_labels(cells: list[str], header: bool | None) -> bool:
    """Whether the cells differ, and are no numbers unless they count the nodes."""
    counts = [[str(first + n) for n in range(len(cells))] for first in (0, 1)]
    is_unlike_entries = header or cells in counts or not all(map(is_number, cells))
    return bool(is_unlike_entries) and len(set(cells) - {""}) == len(cells)


def _framed(
    top: list[str], body: list[Row], delimiter: str, header: bool | None
) -> _Square | None:
    """The entries, with the columns in the order of the rows, if the labels agree."""
    size = len(body)
    labels, names = [row.cells[0] for row in body], top[-size:]
    corner = top[0] if len(top) > size else ""
    is_entry = is_number(corner) or (corner and size == 2 and is_number(names[0]))
    if is_entry and not header and (is_number(corner) or not _holds_chain(body)):
        return None
    if set(names) != set(labels) and list(map(_stem, names)) == [*map(_stem, labels)]:
        names = labels
    # A sheet leaves out the empty cells at the end of a row.
    least = size + 1 if delimiter == WHITESPACE or len(top) == size else 1
    if label_fault(labels, names):
        return None
    if any(not least <= len(row.cells) <= size + 1 for row in body):
        return None
    if corner and all(math.isnan(_number(c)) for row in body for c in row.cells[1:]):
        return None
    order = [1 + column for column in column_order(labels, names)]
    padded = ((line, cells + [""] * size) for line, cells in body)
    return _Square(labels, [Row(n, [row[c] for c in order]) for n, row in padded], True)


def _holds_chain(body: list[Row]) -> bool:
    """Whether what follows the label of each row are chances that sum to 1."""
    rows = [[*map(_number, row.cells[1:])] for row in body[:_WIDE]]
    has_fractions = any(0 < entry < 1 for row in rows for entry in row)
    return has_fractions and all(abs(sum(row) - 1) <= PRINTED for row in rows)


def _stem(label: str) -> str:
    """R writes the column of the row ``1`` as X1 or V1, and of ``a b`` as a.b."""
    return re.sub(r"^[XV](?=\d)|[\W_]", "", label).casefold()


def is_matrix(source: Source) -> bool:
    """Whether a table is a matrix. Refuses one that may as well be an edge list."""
    grid = _grid(source.table, source.header)
    if grid and grid.is_framed:
        return True
    is_declared = declares_edges(source.table)
    if source.columns is None and not is_declared:
        _refuse_complex(source)
    size, corner = len(grid.rows) if grid else 0, _numbers(grid.rows if grid else [])
    if not grid or size < 2 or _has_words(corner):
        if source.columns is None and not is_declared and _is_spoilt_matrix(source):
            fault = _shape_fault(source.table)
            raise FileError(f"this looks like a matrix, but {fault}")
        return False
    is_hollow = not np.nan_to_num(corner.diagonal()).any()
    is_symmetric = np.array_equal(corner, corner.T, equal_nan=True)
    if is_declared:
        # A comment such as "from i to j" may pass for a header.
        return size > 3 and not grid.labels and (is_hollow or is_symmetric)
    if source.columns is None and is_chain(corner):
        return True
    is_binary = np.isin(corner, (0, 1)).all()
    has_fractions = (corner[:, :2] % 1 > 0).any()
    if is_hollow and (size > 3 or (is_symmetric and (size == 3 or has_fractions))):
        return True
    if source.columns is not None:
        return False
    if size > 3:
        if is_symmetric or is_binary or has_fractions or size >= _WIDE:
            return True
        raise _doubt(grid, "columns=(source, target[, weight])")
    doubt = _doubt(grid, "format='edgelist'")
    # Nodes are seldom numbered below zero, but the couplings of a Hamiltonian are.
    is_signed = (corner[:, :2] < 0).any() or (is_symmetric and (corner < 0).any())
    if size == 2:
        if is_signed or (is_symmetric and is_hollow and not is_binary):
            caution(f"this was read as edges, but {doubt}")
        return False
    has_zero_weight = not corner[:, 2].all()
    has_loop = (corner[:, 0] == corner[:, 1]).any()
    # A program spells the ends of edges as integers, but all of a matrix alike.
    is_alike = len({cell.isdigit() for row in grid.rows for cell in row.cells}) == 1
    is_alike = is_alike and not source.duplicates  # That keyword speaks of edges.
    is_odd = has_zero_weight or (has_loop and is_alike)
    if is_hollow or has_fractions or (is_odd and (is_symmetric or is_binary)):
        raise doubt
    # A path or a triangle, listed in order, is often symmetric by chance.
    is_path = corner[1, 1] == corner[2, 0]
    if is_signed or has_zero_weight or (is_symmetric and is_alike and not is_path):
        caution(f"this was read as edges, but {doubt}")
    return False


def _refuse_complex(source: Source) -> None:
    """Refuse rows of complex numbers, which would pass for the labels of nodes."""
    rows = source.table.rows[-_WIDE:]
    if source.table.delimiter == WHITESPACE:  # MATLAB prints 2 - 1i.
        rows = [Row(n, re.sub(" ([+-]) ", r"\1", " ".join(c)).split()) for n, c in rows]
    # The first row and the first of three or more columns may be labels.
    entries = (cell for _, cells in rows[1:] for cell in cells[len(cells) > 2 :])
    if not all(is_complex(cell) or is_number(cell) for cell in entries):
        return
    is_square = len(rows) > 1 and len(rows[-1].cells) == len(source.table.rows)
    for line, cells in rows:
        # The third of three cells may be the weight of an edge, and 1i a label.
        for cell in cells[:2] if len(cells) == 3 else cells:
            if is_complex(cell) and (
                not cell.isalnum() or (is_square and "0" in cells)
            ):
                raise FileError(
                    f"{cell!r} is complex, and an adjacency matrix must be real", line
                )


def _has_words(corner: np.ndarray) -> bool:
    """A larger matrix may have a few bad cells, which its reader then names."""
    bad = np.isnan(corner)
    return bool(bad.sum() - bad.trace() > len(bad) - 2 if len(bad) > 3 else bad.any())


def _doubt(grid: _Square, otherwise: str) -> FileError:
    size = len(grid.rows)
    return FileError(
        f"it may be a {size} × {size} adjacency matrix, which needs format='matrix', "
        f"or {size} edges, which need {otherwise}"
    )


def _number(cell: str) -> float:
    try:
        value = _WORDS.get(cell.lower()) if cell.isalpha() else None
        value = float(cell.replace(",", ".")) if value is None else value
    except ValueError:
        return math.nan
    return value if math.isfinite(value) else math.nan


def _numbers(rows: list[Row]) -> np.ndarray:
    """The top left corner, with NaN for what is no number."""
    return np.array([[*map(_number, row.cells[:_WIDE])] for row in rows[:_WIDE]])


def _is_spoilt_matrix(source: Source) -> bool:
    """Whether a table that is no square has the labels or the entries of a matrix."""
    table = _below_title(source.table.rows)
    if _has_corner(table) and _holds_chain(table[1:]):
        return True
    top = [row.cells for row in source.table.rows[:200]]
    heads = {cells[end] for cells in top[1:] for end in (0, -1)}
    rows = [row.cells[:200] for row in source.table.rows[-200:][1:]]
    if is_labelled := rows and not any(is_number(cells[0]) for cells in rows):
        rows = [cells[1:] for cells in rows]
    values = np.array([_number(cell) for cells in rows for cell in cells])
    width = max(map(len, rows), default=0)
    if len(rows) < 2 or width < 3 or np.isnan(values).mean() > 0.45:
        return False
    if any(sum(c in heads and not is_number(c) for c in row) > 2 for row in top[:2]):
        return True
    if np.isnan(values).mean() > 0.1:
        return False
    if is_labelled and not top[0][0]:
        return True
    # Nodes are no fractions, and a list of edges does not keep naming one pair.
    ends = [tuple(map(_number, cells[:2])) for cells in rows]
    has_fractions = not is_labelled and any(n % 1 > 0 for pair in ends for n in pair)
    is_binary = np.isin(values, (0, 1)).all() and not source.duplicates
    if width == 3:
        has_zero_weight = any(cells[2:] == ["0"] for cells in rows)
        return has_zero_weight and (has_fractions or bool(is_binary and rows[3:]))
    has_repeats = len(set(ends)) < len(ends) or (0, 0) in ends
    is_sparse = has_repeats and (values == 0).mean() > 0.4
    return bool(is_binary or is_sparse or has_fractions or width >= _WIDE)

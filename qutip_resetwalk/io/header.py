"""Which row of an edge list, if any, names its columns.

A header may be a comment, as in SNAP, or stand below a title. A doubtful first row
gives a warning: it is an edge if it agrees with the counts of nodes and edges or its
nodes never recur, and a header if it is ``0,1,2`` over labels that are text.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, combinations

from .faults import FileError, caution
from .labels import is_plain_integer
from .source import Source
from .table import TITLE_ROWS, Row, cells_in, columns_for, is_header, words
from .weights import is_number

ROLES = "source", "target", "weight"
# A stem and what counts it off, as in Name1, HouseA, node_i or a lone u.
_COUNTED = re.compile(r"(|.*\D)(\d|[A-Zab]|(?<![^\W_])[a-z])")
_NOUN = re.compile(
    r"(name|id|gene|protein|person|user|team|author|actor|item|var|col|[vx])\W?_?",
    re.I,
)
# The usual letters for the ends of an edge are nodes only beside their neighbours.
_NEIGHBOURS = {"uv": "[t-w]", "vw": "[u-x]", "ij": "[h-k]"}


def take_header(source: Source) -> tuple[Row | None, list[Row]]:
    """The row of column names, if there is one, and the rows of edges."""
    if source.header is False or not source.table.rows:
        return None, source.table.rows
    names, rows = _by_known_names(source) or _by_contrast(source)
    if names and _lacks_corner(names, rows, source.lines):
        names = Row(names.line, ["", *names.cells])
    return names, rows


def comment_cells(text: str) -> list[str]:
    """The names in a comment that may be a header."""
    cells = re.split(r"\s*[,;\t|]\s*", text)
    return cells if len(cells) > 1 else words(text)


def paired_columns(cells: list[str]) -> list[int]:
    """The first two names that count off one stem, such as u, v or Name1, Name2."""
    parts = [(n, m) for n, c in enumerate(cells[:50]) if (m := _COUNTED.fullmatch(c))]
    for step in 1, -1:
        for (left, one), (right, other) in combinations(parts, 2):
            is_next = one[1] == other[1] and ord(other[2]) - ord(one[2]) == step
            if is_next and one[0].lower() != "t":  # In t, u, v it is the time.
                return [left, right]
    return []


def is_positional(cells: list[str]) -> bool:
    """Whether the names only number the columns, as pandas and R do by default."""
    return any(
        cells == [f"{stem}{n}" for n in range(first, first + len(cells))]
        for stem, first in [("", 0), ("V", 1), ("X", 1), ("Column", 1), ("Var", 1)]
    )


def header_by_form(rows: list[Row]) -> int | None:
    """The place of the first row below any title, if it has the form of a header."""
    top = next((n for n, row in enumerate(rows[:TITLE_ROWS]) if row.cells[1:]), 0)
    return top if rows and _has_header_form(rows[top].cells, rows[top + 1 :]) else None


def _by_known_names(source: Source) -> tuple[Row, list[Row]] | None:
    """A row or a comment that names a source and a target, or what columns= names."""
    rows = source.table.rows
    wanted = {c.lower() for c in source.columns or () if isinstance(c, str)}

    def names_columns(cells: list[str]) -> bool:
        return wanted <= set(map(str.lower, cells)) if wanted else is_header(cells)

    for index, row in enumerate(rows[:TITLE_ROWS]):
        if names_columns(row.cells):
            body = _below(rows, index)
            if source.header is None:
                _check_no_edge_among(rows[: index + 1], body)
            return row, body
    for line, text in reversed(source.table.comments.items()):
        cells = comment_cells(text)
        is_weighted_pair = paired_columns(cells) and columns_for("weight", cells)
        if names_columns(cells) or (is_weighted_pair and not wanted):
            body = [row for row in rows if row.line > line]
            is_title = all(len(row.cells) == 1 for row in rows if row.line < line)
            if body and is_title and len(cells) == len(body[0].cells):
                return Row(line, cells), body
    return None


def _below(rows: list[Row], index: int) -> list[Row]:
    """The rows under a header; files that were joined end to end repeat it."""
    names = rows[index].cells
    return [row for row in rows[index + 1 :] if row.cells != names]


def _labels(rows: list[Row]) -> Iterator[str]:
    return (label for row in rows for label in row.cells[:2] if label)


def _recur(cells: Sequence[str], rows: list[Row]) -> bool:
    """Whether any of the cells is a node of the rows."""
    names = set(cells) - {""}
    return not names.isdisjoint(chain.from_iterable(row.cells[:2] for row in rows))


def _check_no_edge_among(heading: list[Row], body: list[Row]) -> None:
    for line, cells in heading:
        if len(cells) > 1 and _recur(cells[:2], body):
            raise FileError(
                f"{cells[:2]} may be an edge or part of a header; pass header=False "
                "or header=True",
                line,
            )


def _by_contrast(source: Source) -> tuple[Row | None, list[Row]]:
    """A row of unknown names is a header if it is unlike the rows below it."""
    rows = source.table.rows
    if (top := header_by_form(rows)) is not None:
        return rows[top], _below(rows, top)
    first, rest = rows[0], rows[1:]
    if source.header:
        return first, rest
    if _are_counts(first.cells, rest):
        caution(
            f"{first.cells} was read as an edge, but may be counts; "
            f"skip_lines={first.line} skips it"
            + (", and header=False confirms it" * _is_as_wide(first, rest)),
            first.line,
        )
    elif _is_unlike_the_rest(first, rest):
        return first, rest
    return None, rows


def _is_as_wide(first: Row, rest: list[Row]) -> bool:
    return all(len(row.cells) == len(first.cells) for row in rest[:1])


def _has_header_form(cells: list[str], rest: list[Row]) -> bool:
    """Whether there is an empty corner, or a pair of names that no node resembles."""
    if not rest:
        return False
    if not cells[0]:
        is_named = is_positional(cells[1:]) or not any(map(is_number, cells))
        return len(cells) > 2 and is_named and _has_row_names(cells, rest)
    if any(map(is_number, cells)) or not (pair := paired_columns(cells)):
        return False
    alike = _nodes_like(*(cells[column] for column in pair))
    rest = [row for row in rest if row.cells != cells]
    below = (cell for row in rest for cell in row.cells[: pair[1] + 1])
    # Further right, a pair may be the attributes of an edge, such as classes 1A, 1B.
    names_nodes = pair[0] == 0 or not _recur(cells[:2], rest)
    return names_nodes and bool(rest) and not any(map(alike.fullmatch, below))


def _nodes_like(one: str, other: str) -> re.Pattern[str]:
    """The labels beside which a pair of names may as well be two nodes."""
    if not (stem := one[:-1]):
        return re.compile(_NEIGHBOURS.get(one + other, r"[^\W\d]"))
    same_stem = re.escape(stem) + r"(\d+|[^\W\d])"
    # BRCA1 and BRCA2 are genes if TP53 is one, but Gene1 and Gene2 are not.
    is_code = one[-1].isdigit() and not _NOUN.fullmatch(stem)
    return re.compile(same_stem + r"|[^\W\d]+\d+" * is_code)


def _has_row_names(cells: list[str], rest: list[Row]) -> bool:
    """Whether the cells may name the columns after a first one that names the rows."""
    is_filled = all(row.cells[0] for row in rest)
    return is_filled and not _recur([c for c in cells if not c.isdigit()], rest)


def _lacks_corner(names: Row, rows: list[Row], lines: list[str]) -> bool:
    """Whether the header leaves out the column of row numbers, as R's write.table."""
    if len(rows) < 2 or any(len(row.cells) != len(names.cells) + 1 for row in rows):
        return False
    numbers = cells_in(0, rows)
    if not all(map(str.isdigit, numbers)) or len(set(numbers)) < len(rows):
        return False
    # R quotes the row numbers, but no other number.
    is_quoted = all(re.match(r'"\d+"\W[^"]', lines[row.line - 1]) for row in rows)
    return is_quoted or not any(map(is_number, cells_in(1, rows) + cells_in(2, rows)))


def _are_counts(cells: list[str], rest: list[Row]) -> bool:
    """Whether a first row agrees with the numbers of nodes and of edges below it."""
    if not rest or len(cells) not in {2, 3} or not all(map(is_plain_integer, cells)):
        return False
    *sizes, count = map(int, cells)
    # A few edges fit the rarer forms by chance: n n m, m n, and edges listed both ways.
    is_long = len(rest) > 3
    if is_long and sizes == [len(rest)] and count != len(rest):
        return count == len(set(_labels(rest)))
    is_listed = len(rest) == count or (is_long and len(rest) == 2 * count)
    if not is_listed or len(set(sizes)) > 1 or (sizes[1:] and not is_long):
        return False
    labels = set(_labels(rest))
    highest = max((int(n) for n in labels if is_plain_integer(n)), default=0)
    # Nodes without edges are counted, but not listed.
    return sizes[0] == len(labels) or sizes[0] >= max(len(labels), highest)


def _is_like_labels(ends: list[str], rest: list[Row]) -> bool:
    """Two numbers are unlike labels that are all text."""
    return not all(map(is_number, ends)) or any(map(is_number, _labels(rest)))


def _is_unlike_the_rest(first: Row, rest: list[Row]) -> bool:
    """Whether a first row of unknown names is a header; warns if it may be one."""
    ends = first.cells[:2]
    doubt = "header=True skips it, and header=False confirms it"
    # pandas writes a point in every weight, but not in the number of their column.
    is_pandas = first.cells == ["0", "1", "2"] and len(rest) > 2
    if is_pandas and all(is_number(r.cells[0]) and "." in r.cells[-1] for r in rest):
        caution(f"{first.cells} was read as an edge; {doubt}", first.line)
        return False
    if not rest or len(ends) < 2 or _recur(ends, rest):
        return False
    if is_positional(first.cells) and not any(map(is_number, _labels(rest))):
        choice = "header=True confirms it, and header=False makes it an edge"
        caution(f"{first.cells} was read as a header; {choice}", first.line)
        return True
    is_numbered = all(map(is_plain_integer, set(_labels(rest))))

    def is_weighted() -> bool:
        return all(len(row.cells) > 2 and is_number(row.cells[2]) for row in rest)

    if not any(map(is_number, first.cells)):
        has_role = any(cell.lower() in ROLES for cell in first.cells)
        has_index = all(is_number(row.cells[0]) for row in rest) and first.cells[2:]
        if (
            is_numbered
            or has_role
            or has_index
            or (len(first.cells) > 2 and is_weighted())
        ):
            return True
    elif is_numbered or (is_weighted() and _is_like_labels(ends, rest)):
        return False
    if _recur([cell for cell in first.cells[2:3] if not is_number(cell)], rest):
        return False  # A node, in a row that opens with something else.
    caution(f"{ends} was read as an edge, but neither node recurs; {doubt}", first.line)
    return False

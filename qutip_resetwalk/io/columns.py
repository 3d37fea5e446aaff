"""Which columns of an edge list hold the source, the target and the weight.

Names count in any letter case, and an id comes before a label. A pair of names such as
``gene_a,gene_b`` is the source and the target, unless the nodes are named in the same
way. The row names of R and the index of pandas are passed over. A fourth column of
numbers is a time in KONECT, and elsewhere needs ``columns=``.
"""

import re
from collections.abc import Sequence

from .direction import SETTLE_DIRECTION, stated_direction
from .edges import is_quantity
from .faults import FileError, caution
from .header import ROLES, is_positional, paired_columns
from .source import Source
from .table import WHITESPACE, Row, cells_in, columns_for, is_header
from .weights import is_number

_WEIGHT_LIKE = re.compile(
    "weight|value|count|strength|freq|cost|capacit|distance|score|amount|rating"
    "|gewicht|poids|peso",
    re.I,
)
# Seconds since 1970, a date, or the time of day.
_TIME = re.compile(
    r"\d{9,}(\.\d+)?|(\d{1,4}([-/.])\d\d?\3\d{2,4}|\d\d?:\d\d)\b(?!\.).*"
)
_INDEX = re.compile(r"unnamed: 0|index|id|row|no?r?\.?|date|time(stamp)?", re.I)
_SAMPLE_ROWS = 5000
_SETTLE = "columns=(source, target[, weight]) settles it"


def find_columns(
    source: Source, names: Row | None, rows: list[Row], is_konect: bool
) -> list[int]:
    """The positions of source and target, and of the weight if there is one."""
    columns, delimiter = source.columns, source.table.delimiter
    if columns is not None:
        places = [_position(column, names) for column in columns]
        if len(set(places)) < len(places):
            raise FileError(f"columns names one column twice: {list(columns)}")
    elif names and is_header(names.cells):
        places = _by_role(names, rows)
    elif names:
        places = _under_unknown_names(source, names, rows)
    elif is_konect:
        places = [0, 1, 2] if cells_in(2, rows) else [0, 1]
    else:
        places = _by_content(rows, delimiter)
    _check_filled(rows, places)
    if columns is None or any(isinstance(column, str) for column in columns):
        _check_widths(names, rows, delimiter, is_weighted=len(places) == 3)
    return places


def _position(column: str | int, names: Row | None) -> int:
    if isinstance(column, int):
        return column
    known = [cell.lower() for cell in names.cells] if names else []
    if known.count(column.lower()) != 1:
        raise FileError(f"columns names {column!r}, which no header holds exactly once")
    return known.index(column.lower())


def _by_role(names: Row, rows: list[Row]) -> list[int]:
    ends = [_only("source", names), _only("target", names)]
    return _with_weight([*ends[0], *ends[1]], names, rows)


def _only(role: str, names: Row, taken: Sequence[int] = ()) -> list[int]:
    """The one column that is named for a role, or none."""
    found = [column for column in columns_for(role, names.cells) if column not in taken]
    if len(found) > 1:
        rivals = [names.cells[column] for column in found]
        raise FileError(f"any of {rivals} may be the {role}; {_SETTLE}", names.line)
    return found


def _with_weight(ends: list[int], names: Row, rows: list[Row]) -> list[int]:
    """Add the column that is named as the weight, or warn of others that may be it."""
    if weight := _only("weight", names, ends):
        return ends + weight
    taken = ends + columns_for("direction", names.cells)
    for column, name in enumerate(names.cells):
        if column in taken or not name or not is_quantity(name):
            continue
        if any(is_number(c) or c in {"+", "-"} for c in set(cells_in(column, rows))):
            caution(
                f"{name!r} was not read as the weight; columns={(*ends, column)} reads "
                f"it, and columns={tuple(ends)} confirms that there is none",
                names.line,
            )
    return ends


def _under_unknown_names(source: Source, names: Row, rows: list[Row]) -> list[int]:
    """The usual order after any row names, or else a pair of names such as u and v."""
    start = int(_has_index(names.cells, rows))
    cells, pair = names.cells[start:], paired_columns(names.cells)
    if is_positional(cells):
        body = [Row(line, row[start:]) for line, row in rows] if start else rows
        places = _by_content(body, source.table.delimiter, start)
        return [start + place for place in places]
    usual = [start, start + 1, start + 2]
    found = [columns_for(role, cells) for role in ROLES]
    is_usual = all(columns in ([], [place]) for place, columns in enumerate(found))
    if is_usual and len(cells) == 2:
        return usual[:2]
    if is_usual and (found[2] or (len(cells) == 3 and _WEIGHT_LIKE.search(cells[2]))):
        return usual
    # The pair x, y may as well be coordinates.
    if pair and (len(cells) == 2 or names.cells[pair[0]].lower() != "x"):
        return _with_weight(pair, names, rows)
    if is_usual and len(cells) > 2 and _are_notes(rows, start, bool(source.header)):
        return usual[:2]
    # A header is as wide as its rows, and a title is not.
    if len(names.cells) == len(rows[0].cells):
        advice = f"if the rows are edges, {_SETTLE}"
    else:
        advice = f"a title needs skip_lines={names.line}, and else {_SETTLE}"
    raise FileError(f"the columns {cells} have unknown roles; {advice}", names.line)


def _has_index(names: list[str], rows: list[Row]) -> bool:
    """Whether the first column only numbers the rows, or dates them."""
    if not names[0]:
        return True
    if not _INDEX.fullmatch(names[0]) or any(map(_WEIGHT_LIKE.search, names[:3])):
        return False
    sample = rows[:_SAMPLE_ROWS]
    is_wide = len(names) > 2 and all(len(row.cells) > 2 for row in sample)
    return is_wide and columns_for("weight", names) != [2] and _opens_with_times(sample)


def _are_notes(rows: list[Row], start: int, is_told: bool) -> bool:
    """Whether the columns after the first two hold no nodes and no numbers.

    Unless ``header=True`` has told of the row, those two must also share nodes.
    """
    tails, heads = (set(cells_in(start + end, rows)) for end in (0, 1))
    later = {cell for row in rows for cell in row.cells[start + 2 :]}
    if not later.isdisjoint(tails | heads) or any(map(is_number, later)):
        return False
    return bool(tails & heads) or (is_told and not all(map(_TIME.fullmatch, tails)))


def _by_content(rows: list[Row], delimiter: str, start: int = 0) -> list[int]:
    """With no names, a third column is the weight if no later one has numbers."""
    widths = [len(row.cells) for row in rows]
    line, widest = rows[widths.index(max(widths))]
    if len(widest) <= 2:
        if all(len(r.cells[0].split()) == 2 and is_number(r.cells[-1]) for r in rows):
            caution(f"{widest} was read as two nodes, but may end in a weight", line)
        return [0, 1]
    third, *later = (cells_in(column, rows) for column in range(2, len(widest)))
    is_weighted = any(map(is_number, third))
    if min(widths) > 2 and _opens_with_times(rows[:_SAMPLE_ROWS]):
        pairs = {frozenset(cells[1:3]) for _, cells in rows}
        repeats = " with duplicates='sum'" if len(pairs) < len(rows) else ""
        weighted = ""
        if min(widths) > 3 and all(map(is_number, later[0])):
            places = start + 1, start + 2, start + 3
            weighted = f", and columns={places}{repeats} their weights too"
        caution(
            f"the first column, with {rows[0].cells[0]!r}, was read as nodes, but may "
            f"be times or row numbers; columns={start + 1, start + 2}{repeats} reads "
            f"the nodes after it{weighted}",
            rows[0].line,
        )
    has_rival = any(is_number(cell) for cells in later for cell in set(cells))
    # Between spaces, a further word may as well be part of a label.
    if has_rival or (delimiter == WHITESPACE and (later or not is_weighted)):
        is_ragged = len(set(widths)) > 1
        raise FileError(
            f"{widest[:6]} has {len(widest)} columns and no header names them; "
            f"if the rows are edges, {_SETTLE}. Labels with spaces need quotes"
            + (", and a title needs skip_lines=" if is_ragged else ""),
            line,
        )
    if all(re.fullmatch(r"\d{9,}", cell) for cell in third):
        raise FileError(f"{widest[2]} may be a weight or a time; {_SETTLE}", line)
    if is_weighted:
        return [0, 1, 2]
    unread = f"the column that holds {widest[2]!r} was not read"
    if any(map(stated_direction, set(third))):
        caution(f"{unread}; with columns={start, start + 1}, {SETTLE_DIRECTION}", line)
    elif any(re.search(r"\d|directed", cell, re.I) for cell in set(third)):
        caution(f"{unread}; {_SETTLE}", line)
    return [0, 1]


def _opens_with_times(rows: list[Row]) -> bool:
    """Whether the first column holds times, or rises while the next two share nodes."""
    first, second, third = (cells_in(column, rows) for column in range(3))
    if all(map(_TIME.fullmatch, first)) and not any(map(_TIME.fullmatch, second)):
        return True
    if not all(re.fullmatch(r"[0-9]+(\.[0-9]+)?", cell) for cell in first):
        return False
    times, steps = list(map(float, first)), set(first)
    if len(steps) < 2 or times != sorted(times) or any(map(str.__eq__, second, third)):
        return False
    if len(rows) < 3 and is_number(third[0]):
        return False
    nodes, shared = {*second, *third}, set(second) & set(third)
    return 2 * len(steps & nodes) < len(steps) and 4 * len(shared) >= len(nodes)


def _check_filled(rows: list[Row], places: list[int]) -> None:
    columns = (cells_in(place, rows) for place in places)
    if all(len(c) == len(rows) and all(c) and "\n" not in "".join(c) for c in columns):
        return
    for line, cells in rows:
        for role, place in zip(ROLES, places, strict=False):
            if place >= len(cells) or not cells[place]:
                raise FileError(
                    f"{cells[:6]} has no {role}; mend the line, check delimiter= and "
                    f"columns=, or {_title_advice(rows, line, max(places) + 1)}",
                    line,
                )
            if "\n" in cells[place]:
                raise FileError(
                    f"the quoted {role} runs past the end of its line", line
                )


def _title_advice(rows: list[Row], line: int, width: int) -> str:
    """How to skip a faulty line, if it is among short ones above the first edge."""
    first = next((row.line for row in rows if len(row.cells) >= width), 0)
    if line < first:
        return f"pass skip_lines={first - 1} for a title or a count"
    return "pass skip_lines= for a title"


def _check_widths(
    names: Row | None, rows: list[Row], delimiter: str, is_weighted: bool
) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    # A sheet leaves out empty cells at the end, and a slip spoils a third column of
    # numbers, which is found when they are read.
    is_sheet = delimiter != WHITESPACE
    width = len((names or rows[0]).cells)
    for line, cells in (row for row in rows if len(row.cells) != width):
        if not (is_sheet and (len(cells) < width if names else is_weighted)):
            raise FileError(
                f"{cells[:6]} has {len(cells)} cells where {width} are expected; quote "
                "cells that hold the delimiter, or give positions in columns=",
                line,
            )

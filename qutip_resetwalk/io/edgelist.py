"""Edge lists: SNAP, KONECT, CSV and TSV. Finds the header and what each column is."""

import re
from collections.abc import Sequence

from .edges import Edge, Listing, is_plain_integer
from .table import WHITESPACE, Row, Table, is_header, roles, words
from .text import FileError, caution
from .weights import is_number, read_weights

_KONECT = re.compile(r"(sym|asym|bip)\s+(\w+)")
_SIMPLE_KONECT = {"unweighted", "posweighted", "signed", "weighted"}
_WEIGHT_LIKE = re.compile(
    r".*(weight|value|count|strength|freq|cost|capacit|distance|gewicht|poids|peso).*",
    re.I,
)
_COLUMNS = "columns=(source, target) or (source, target, weight) settles it"


def read_edge_list(
    table: Table,
    header: bool | None,
    columns: Sequence[str | int] | None,
    decimal: str | None,
) -> Listing:
    """Interpret the rows of a table as edges."""
    notes = [row.cells[0] for row in table.comments]
    konect = next(filter(None, map(_KONECT.match, notes[:1])), None)
    names, rows = _take_header(table, header, columns)
    if not rows:
        raise FileError("the file lists no edges")
    if columns is not None:
        places = _named_columns(columns, names)
    elif names is not None and is_header(names.cells):
        places = _columns_by_role(names)
    else:
        places = _columns_by_position(rows, names, table.delimiter, bool(konect))
    _check_widths(rows, names, places, table.delimiter, strict=columns is None)

    declared = _declared_direction(notes, konect)
    kinds = [declared] * len(rows)
    if names is not None and len(typed := roles(names.cells)["type"]) == 1:
        known = {"directed": True, "undirected": False, "mutual": False}
        cells = ("".join(row.cells[typed[0] : typed[0] + 1]).lower() for row in rows)
        kinds = [known.get(cell, declared) for cell in cells]
    data: list[dict[str, float]] = [{} for _ in rows]
    if len(places) == 3:
        cells_ = [(row.line, row.cells[places[2]]) for row in rows]
        data = [{"weight": w} for w in read_weights(cells_, decimal, table.delimiter)]
    edges = [
        Edge(row.cells[places[0]], row.cells[places[1]], values, kind, row.line)
        for row, values, kind in zip(rows, data, kinds, strict=True)
    ]
    _check_count(table.comments, len(edges), bool(konect))
    listing = Listing(edges, parallel=bool(konect and konect[2] not in _SIMPLE_KONECT))
    return _as_bipartite(listing) if konect and konect[1] == "bip" else listing


def _declared_direction(notes: list[str], konect: re.Match[str] | None) -> bool | None:
    if konect:
        return konect[1] == "asym"
    stated = (re.match(r"(un)?directed\b", note, re.I) for note in notes[:10])
    return next((not match[1] for match in stated if match), None)


def _take_header(
    table: Table, header: bool | None, columns: Sequence[str | int] | None
) -> tuple[Row | None, list[Row]]:
    """The row of column names, if there is one, and the rows of edges."""
    rows = table.rows
    if header is False or not rows:
        return None, rows
    wanted = {column.lower() for column in columns or () if isinstance(column, str)}
    for index, row in enumerate(rows[:20]):
        if wanted <= {c.lower() for c in row.cells} if wanted else is_header(row.cells):
            labels = {cell for later in rows[index + 1 :] for cell in later.cells[:2]}
            for above in rows[: index + 1] if header is None else ():
                if len(above.cells) > 1 and labels & set(above.cells[:2]) - {""}:
                    raise FileError(
                        f"{above.cells[:2]} may be an edge or part of a header; pass "
                        "header=False or header=True",
                        above.line,
                    )
            return row, rows[index + 1 :]
    if header or _is_unlike_the_rest(rows):
        return rows[0], rows[1:]
    for note in table.comments[::-1]:
        cells = re.split(r"\s*[,;\t|]\s*", note.cells[0])
        cells = cells if len(cells) > 1 else words(note.cells[0])
        fits = note.line < rows[0].line and len(cells) == len(rows[0].cells)
        if fits and is_header(cells):
            return Row(note.line, cells), rows
    return None, rows


def _is_unlike_the_rest(rows: list[Row]) -> bool:
    """Whether the first row has words where all the others have numbers."""
    first, rest = rows[0].cells, [row.cells for row in rows[1:]]
    labels = {cell for cells in rest for cell in cells[:2]}
    if (
        not rest
        or len(first) < 2
        or labels & set(first[:2])
        or any(map(is_number, first))
    ):
        return False
    if all(map(is_plain_integer, labels)):
        return True
    if len(first) > 2 and all(len(cells) > 2 and is_number(cells[2]) for cells in rest):
        return True
    if len(rest) >= len(labels):
        caution(
            f"line {rows[0].line}: {first[:2]} was read as an edge, though neither "
            "node occurs again; header=True skips it, and header=False confirms it"
        )
    return False


def _named_columns(columns: Sequence[str | int], names: Row | None) -> list[int]:
    known = [cell.lower() for cell in names.cells] if names else []
    for column in columns:
        if isinstance(column, str) and column.lower() not in known:
            raise FileError(f"columns names {column!r}, which no header holds")
    return [known.index(c.lower()) if isinstance(c, str) else c for c in columns]


def _columns_by_role(names: Row) -> list[int]:
    found = roles(names.cells)
    for role in "source", "target", "weight":
        if len(found[role]) > 1:
            rivals = [names.cells[index] for index in found[role]]
            raise FileError(
                f"each of {rivals} may be the {role}; {_COLUMNS}", names.line
            )
    if not found["weight"]:
        for name in filter(_WEIGHT_LIKE.fullmatch, names.cells):
            caution(f"the column {name!r} was not read as the weight; {_COLUMNS}")
    return found["source"] + found["target"] + found["weight"]


def _columns_by_position(
    rows: list[Row], names: Row | None, delimiter: str, konect: bool
) -> list[int]:
    """Source, target, and then the weight if the columns leave no doubt."""
    first, width = rows[0], max(len(row.cells) for row in rows)
    if width <= 2:
        return [0, 1]
    weights = roles(names.cells)["weight"] if names else []
    if names and (weights or len(names.cells) > 2):
        if weights == [2] or (
            len(names.cells) == 3 and _WEIGHT_LIKE.match(names.cells[2])
        ):
            return [0, 1, 2]
        raise FileError(
            f"the columns {names.cells} have unknown roles; {_COLUMNS}", names.line
        )
    numeric = [
        any(is_number(row.cells[column]) for row in rows if len(row.cells) > column)
        for column in range(2, width)
    ]
    if konect or numeric == [True]:
        thirds = [row.cells[2] for row in rows if len(row.cells) > 2]
        if not konect and all(re.fullmatch(r"\d{9,}", cell) for cell in thirds):
            raise FileError(
                f"{thirds[0]} may be a weight or a time; {_COLUMNS}", first.line
            )
        return [0, 1, 2]
    if delimiter != WHITESPACE and not any(numeric[1:]):
        return [0, 1, 2] if numeric[0] else [0, 1]
    widest = max(rows, key=lambda row: len(row.cells))
    raise FileError(
        f"{widest.cells[:6]} has {width} columns and no header names them; {_COLUMNS}. "
        "Labels with spaces need quotes or a delimiter=, and a title needs skip_lines=",
        widest.line,
    )


def _check_widths(
    rows: list[Row], names: Row | None, places: list[int], delimiter: str, strict: bool
) -> None:
    """Refuse a row whose cells may have slipped into other columns."""
    width = len((names or rows[0]).cells)
    for line, cells in rows:
        for role, place in zip(("source", "target", "weight"), places, strict=False):
            if place >= len(cells) or not cells[place]:
                raise FileError(
                    f"{cells[:6]} has no {role}; check delimiter= and columns=, or "
                    "pass skip_lines= for a title",
                    line,
                )
            if "\n" in cells[place]:
                raise FileError("a quotation mark is not closed", line)
        ragged = len(cells) != width if delimiter == WHITESPACE else len(cells) > width
        if strict and ragged and (names or delimiter == WHITESPACE):
            raise FileError(
                f"{cells[:6]} has {len(cells)} cells where {width} are expected; quote "
                f"labels and numbers that hold the delimiter, or {_COLUMNS}",
                line,
            )


def _check_count(comments: list[Row], found: int, konect: bool) -> None:
    pattern = r"^(\d+)\s+\d+\s+\d+$" if konect else r"\bEdges:\s*(\d+)"
    for line, (text,) in comments[:10]:
        if (stated := re.search(pattern, text)) and found < int(stated[1]):
            caution(f"line {line} announces {stated[1]} edges, but only {found} follow")


def _as_bipartite(listing: Listing) -> Listing:
    """KONECT numbers both sides from 1, so the right side moves past the left."""
    for edge in listing.edges:
        if not all(map(is_plain_integer, edge[:2])):
            raise FileError("a bipartite KONECT file must number its nodes", edge.line)
    shift = max(int(str(edge.source)) for edge in listing.edges)
    edges = [e._replace(target=str(int(str(e.target)) + shift)) for e in listing.edges]
    nodes = {edge[side]: {"bipartite": side} for side in (0, 1) for edge in edges}
    return Listing(edges, nodes, parallel=listing.parallel)  # type: ignore[arg-type]

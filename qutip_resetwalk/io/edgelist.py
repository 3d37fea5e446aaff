"""Edge lists: SNAP, KONECT, CSV and TSV."""

import re
from collections.abc import Hashable
from typing import Any

from .columns import find_columns
from .direction import declared_direction, row_directions
from .edges import Edge, Listing
from .faults import FileError, caution
from .header import comment_cells, take_header
from .labels import is_plain_integer
from .source import Source
from .table import TITLE_ROWS, Table, cells_in, is_header, records
from .weights import read_weights

_KONECT = re.compile(r"(?P<layout>sym|asym|bip)\s+(?P<weights>\w+)")
_KONECT_WITHOUT_REPEATS = {"unweighted", "posweighted", "signed", "weighted"}
_KONECT_COUNT = re.compile(r"^(\d+)\s+\d+\s+\d+$")
_SNAP_COUNT = re.compile(r"\bEdges:\s*(\d+)")


def read_edge_list(source: Source) -> Listing:
    """Interpret the rows of a table as edges."""
    table = source.table
    names, rows = take_header(source)
    if not rows:
        raise FileError("the file lists no edges")
    preamble = {n: text for n, text in table.comments.items() if n < rows[0].line}
    konect = next(filter(None, map(_KONECT.match, preamble.values())), None)
    tail, head, *weight = find_columns(source, names, rows, is_konect=bool(konect))

    lines = [row.line for row in rows]
    tails, heads = cells_in(tail, rows), cells_in(head, rows)
    attributes: list[dict[str, float]]
    if weight:
        cells = list(zip(lines, cells_in(weight[0], rows), strict=True))
        weights = read_weights(cells, source.decimal, table.delimiter)
        attributes = [{"weight": w} for w in weights]
    else:
        attributes = [{} for _ in rows]
    declared = konect["layout"] == "asym" if konect else declared_direction(preamble)
    directions = row_directions(names, rows, declared, source.directed is not None)
    edges = list(records(Edge, tails, heads, attributes, directions, lines))

    _check_count(preamble, _KONECT_COUNT if konect else _SNAP_COUNT, len(edges))
    listing = Listing(edges, names_ends=names is not None, may_have_slips=True)
    if not konect:
        return listing
    if konect["layout"] == "bip":
        listing = _bipartite(edges)
    listing.parallel = konect["weights"] not in _KONECT_WITHOUT_REPEATS
    return listing


def declares_edges(table: Table) -> bool:
    """Whether a header or KONECT's first line says that the rows are edges."""
    notes = list(table.comments.values())[:TITLE_ROWS]
    # Prose such as "entry i, j is from i to j" names no columns.
    widths = {len(row.cells) for row in table.rows[-1:]}
    headers = [cells for cells in map(comment_cells, notes) if len(cells) in widths]
    headers += [row.cells for row in table.rows[:TITLE_ROWS]]
    return any(map(is_header, headers)) or any(map(_KONECT.match, notes))


def _check_count(
    preamble: dict[int, str], pattern: re.Pattern[str], found: int
) -> None:
    for line, text in preamble.items():
        if (stated := pattern.search(text)) and found < int(stated[1]):
            caution(f"{stated[1]} edges are announced, but only {found} follow", line)


def _first_lines(edges: list[Edge]) -> dict[str, int]:
    lines: dict[str, int] = {}
    for edge in edges:
        lines.setdefault(str(edge.source), edge.line)
        lines.setdefault(str(edge.target), edge.line)
    return lines


def _bipartite(edges: list[Edge]) -> Listing:
    """KONECT numbers both sides from 1, so the right side moves past the left."""
    for label, line in _first_lines(edges).items():
        if not is_plain_integer(label) or int(label) < 1:
            raise FileError(
                "a bipartite KONECT file must number its nodes from 1", line
            )
    shift = max(int(str(edge.source)) for edge in edges)
    edges = [edge._replace(target=int(str(edge.target)) + shift) for edge in edges]
    nodes: dict[Hashable, dict[str, Any]] = {}
    for edge in edges:
        nodes[edge.source], nodes[edge.target] = {"bipartite": 0}, {"bipartite": 1}
    return Listing(edges, nodes)

"""Formats with a node and its neighbours on each line: adjacency lists, SIF, METIS.

An adjacency list is told by its suffix, the comment that networkx writes, a colon as in
``1: 2 3``, or every edge listed both ways. SIF is told by its suffix or by usual
interactions such as ``pp``; one that is listed twice counts once. METIS is told by its
suffix or by counts that agree with the rest; its node weights are passed over.
"""

import re
from collections.abc import Hashable, Iterator
from itertools import islice
from typing import Any

from .direction import declared_direction
from .edgelist import declares_edges
from .edges import Edge, Listing
from .faults import FileError, caution, require_room
from .header import header_by_form
from .source import Source
from .table import WHITESPACE, Row, read_table
from .weights import is_number, read_weights

_COLON = re.compile(r"([^\s:]+)\s*:(?:\s+|$)(.*)")
_NETWORKX_STAMP = re.compile(r"GMT \w{3} \w{3} +\d+ [\d:]{8} \d{4}")
_INTERACTION = re.compile(
    r"p[pdrm]|rc|cr|gl|mp|activates|inhibits|(interacts|in-complex)[- _]with"
    r"|controls-[\w-]+"
)
_METIS_HEADER = re.compile(
    r"\s*(\d{1,12})\s+(\d{1,12})(?:\s+0*([01]{1,3})(?:\s+(\d{1,6}))?)?\s*", re.ASCII
)


# Adjacency lists


def read_adjacency_list(source: Source) -> Listing:
    """Each line is a node and then its neighbours."""
    rows = _colon_rows(source) or source.table.rows
    require_room(edges=sum(len(row.cells) - 1 for row in rows))
    directed = declared_direction(source.table.comments)
    edges = []
    nodes: dict[Hashable, dict[str, Any]] = {}
    for line, cells in rows:
        if "{" in source.lines[line - 1] or not cells[0]:
            raise FileError(
                "an adjacency list must hold only a node and its neighbours on each "
                "line; networkx.read_multiline_adjlist reads one with attributes",
                line,
            )
        nodes |= {cell: {} for cell in cells if cell}
        edges += [Edge(cells[0], end, {}, directed, line) for end in cells[1:] if end]
    return Listing(edges, nodes, bool(directed))


def _colon_rows(source: Source) -> list[Row]:
    """The rows, if all are written as ``1: 2 3`` or ``1: [2, 3]``."""
    rows = []
    for line, _ in source.table.rows if source.delimiter is None else []:
        if not (match := _COLON.fullmatch(source.lines[line - 1].strip())):
            return []
        rows.append(Row(line, [match[1], *re.findall(r"[^\s,;\[\]]+", match[2])]))
    return rows


def is_adjacency_list(source: Source) -> bool:
    """Whether a comment, the suffix, colons or edges listed both ways say so."""
    table = source.table
    if source.columns is not None or source.header is not None or not table.rows:
        return False
    if any(map(_NETWORKX_STAMP.fullmatch, islice(table.comments.values(), 3))):
        return True
    if declares_edges(table):
        return False
    if source.suffix == ".adjlist":
        return not any("." in c and is_number(c) for c in table.rows[0].cells[2:])
    if _colon_rows(source):
        return True
    if not (ends := _neighbours(source)):
        return False
    widths = set(map(len, ends.values()))
    is_mutual = all(u != v and u in ends.get(v, ()) for u in ends for v in ends[u])
    if widths == {2}:
        if is_mutual and len(ends) > 3:
            caution("this was read as edges; an adjacency list needs format='adjlist'")
        return False
    return is_mutual or (source.suffix == ".adj" and len(widths) > 1)


def _neighbours(source: Source) -> dict[str, set[str]]:
    """Empty, unless each node opens one row and no row repeats a neighbour."""
    ends: dict[str, set[str]] = {}
    for _, (node, *rest) in source.table.rows:
        if node in ends or len(set(rest)) < len(rest):
            return {}
        ends[node] = set(rest)
    return ends if any(len(found) > 1 for found in ends.values()) else {}


def refuse_adjacency_list(source: Source) -> None:
    """Refuse what may be one, since reading it as edges would drop neighbours."""
    rows = source.table.rows
    if source.columns is not None or source.header or declares_edges(source.table):
        return
    if not _neighbours(source) or (widths := {len(r.cells) for r in rows}) == {3}:
        return
    if source.header is None and header_by_form(rows) is not None:
        return
    labels = {cell for row in rows for cell in row.cells[:2]}
    later = [cell for row in rows for cell in row.cells[2:]]
    if all(map(str.isdigit, labels)) and max(widths) - min(widths) > 1:
        labels.update(filter(str.isdigit, later))
    if 2 * sum(cell in labels for cell in later) > len(later):
        other = ", and edges need columns=" if len(widths) == 1 else ""
        raise FileError(
            "the lines are no plain edges; if each is a node and all its neighbours, "
            f"the file needs format='adjlist'{other}",
            max(rows, key=lambda row: len(row.cells)).line,
        )


# SIF


def _sif_rows(source: Source) -> list[Row]:
    """Tabs part the names where a file has any, so that names may hold spaces."""
    delimiter = source.delimiter
    if delimiter is None and source.suffix == ".sif":
        if any("\t" in line.strip() for line in source.lines):
            delimiter = "\t"
        elif source.table.delimiter == "|":  # As in the names of genes.
            delimiter = WHITESPACE
    if delimiter in {None, source.table.delimiter}:
        return source.table.rows
    return read_table(source.lines, delimiter, source.comments).rows


def read_sif(source: Source) -> Listing:
    """Each line is a node, a kind of interaction, and the targets."""
    edges: dict[Hashable, Edge] = {}
    nodes: dict[Hashable, dict[str, Any]] = {}
    rows = _sif_rows(source)
    require_room(edges=sum(len(row.cells[2:]) for row in rows))
    for line, cells in rows:
        node, *rest = filter(None, cells)
        is_spaced = not rest and any(map(_INTERACTION.fullmatch, node.split()[1:-1]))
        if len(rest) == 1 or is_spaced or not all(cells[:2]):
            raise FileError(
                f"{cells[:6]} must be a node, or a node, an interaction and targets, "
                "with one delimiter throughout the file",
                line,
            )
        nodes |= {name: {} for name in (node, *rest[1:])}
        for end in rest[1:]:
            # By the format's definition, a repeated interaction is the same one.
            pair = (node, end) if source.directed else frozenset((node, end))
            key = len(edges) if source.duplicates else (pair, rest[0])
            edges.setdefault(key, Edge(node, end, {"interaction": rest[0]}, None, line))
    return Listing(list(edges.values()), nodes, parallel=True)


def is_sif(source: Source) -> bool:
    """Whether a table is SIF. Refuses one whose second column may be no nodes."""
    rows = [row.cells for row in _sif_rows(source) if len(row.cells) > 2]
    if not rows or source.header or declares_edges(source.table):
        return False
    # Without a list of targets, columns=(0, 2) reads it as well.
    if source.columns and set(source.columns[:2]) != {0, 1} and max(map(len, rows)) < 4:
        return False
    if source.suffix == ".sif":
        return is_number(rows[0][0]) or not all(is_number(row[2]) for row in rows)
    if source.columns is not None:
        return False
    if all(_INTERACTION.fullmatch(row[1]) for row in rows):
        # A weighted edge list may well have a node called pp.
        return is_number(rows[0][0]) or not any(is_number(row[2]) for row in rows)
    if any(is_number(row[2]) for row in rows):
        return False
    first, middle, last = ({row[column] for row in rows} for column in range(3))
    if first & last and not middle & (first | last) and len(middle) < len(rows):
        raise FileError(
            f"the second column, with {rows[0][1]!r}, seems to name the kind of each "
            "edge; then the file needs format='sif'",
            source.table.rows[0].line,
        )
    return False


# METIS


def _metis_lines(source: Source) -> Iterator[tuple[int, str]]:
    """The header and all after it: a blank line is a node without neighbours."""
    has_begun = False
    for line, text in enumerate(source.lines, 1):
        if not text.lstrip().startswith("%") and (has_begun or text.strip()):
            has_begun = True
            yield line, text


def read_metis(source: Source) -> Listing:
    """After the counts, line i lists the neighbours of node i, from 1."""
    (top, text), *body = list(_metis_lines(source)) or [(1, "")]
    if not (header := _METIS_HEADER.fullmatch(text)):
        raise FileError("METIS must open with its counts of nodes and edges", top)
    size, count = int(header[1]), int(header[2])
    has_sizes, has_loads, has_weights = map(int, (header[3] or "").zfill(3))
    skipped = has_sizes + has_loads * int(header[4] or 1)
    filled = [row for row in body if row[1].strip()]
    if len(filled) == size:
        body = filled
    if len(body) < size or any(text.strip() for _, text in body[size:]):
        raise FileError(f"{size} nodes are announced, but {len(filled)} follow", top)
    require_room(nodes=size, edges=sum(len(text.split()) for _, text in filled) // 2)

    nodes = {str(node): node for node in range(1, size + 1)}
    arcs: list[tuple[int, int, int]] = []
    cells: list[tuple[int, str]] = []
    for node, (line, text) in enumerate(body, 1):
        entries = text.split()[skipped:]
        if has_weights and len(entries) % 2:
            raise FileError("the last neighbour has no weight", line)
        for word in entries[:: 1 + has_weights]:
            if nodes.get(word, node) == node:
                raise FileError(f"{word!r} is no other of the nodes 1 to {size}", line)
            arcs.append((node, nodes[word], line))
        cells += [(line, cell) for cell in entries[1::2] if has_weights]
    weights = read_weights(cells, source.decimal) or [1.0] * len(arcs)
    weight_of = {arc[:2]: weight for arc, weight in zip(arcs, weights, strict=True)}
    edges = []
    for (node, end, line), weight in zip(arcs, weights, strict=True):
        if weight_of.get((end, node)) != weight:
            raise FileError(f"node {end} does not list its edge to {node} alike", line)
        if node < end:
            data = {"weight": weight} if has_weights else {}
            edges.append(Edge(node, end, data, False, line))
    if count not in {len(edges), len(arcs)}:
        raise FileError(f"{count} edges are announced, but {len(edges)} follow", top)
    return Listing(edges, {node: {} for node in nodes.values()})


def is_metis(source: Source) -> bool:
    """Whether the counts on the first line agree with all that follows."""
    header = _METIS_HEADER.fullmatch(next(_metis_lines(source), (0, ""))[1])
    if not header or source.columns is not None or source.header is not None:
        return False
    widths = {len(row.cells) for row in source.table.rows[1:]}
    # Edge lists are called .graph too.
    if source.suffix == ".metis" or (
        source.suffix in {".graph", ".mgraph"} and len(widths) > 1
    ):
        return True
    if source.table.delimiter not in {WHITESPACE, "\t"} or not widths:
        return False
    try:
        return len(source.table.rows) <= int(header[1]) + 1 and bool(
            read_metis(source).edges
        )
    except FileError:
        return False


# graph6 and LGL, which are only named


def is_graph6(source: Source) -> bool:
    """Whether each line is one word, as long as the size in its first letter asks."""
    codes = source.head.split("\n")
    codes = [code.strip() for code in codes if code.strip()]
    if not codes or not all(re.fullmatch("[:&]?[?-~]+", code) for code in codes):
        return False
    if source.suffix in {".g6", ".s6", ".d6", ".graph6", ".sparse6"}:
        return True

    def fits(code: str) -> bool:
        size = ord(code[0]) - 63  # Six bits a letter, one for each pair of nodes.
        return code[0] in ":&~" or len(code) - 1 == -(-size * (size - 1) // 12)

    # A bar is one of its letters, but a short edge such as D|E may fit by chance.
    return all(map(fits, codes)) and not all("|" in c and len(c) < 12 for c in codes)


def is_lgl(source: Source) -> bool:
    """Whether each ``# node`` is followed by neighbours, with or without weights."""
    rows = [text.split() for text in source.head.splitlines() if text.strip()]
    if not rows or rows[0][0] != "#" or len(rows[0]) != 2 or source.columns:
        return False
    node, nodes, ends = "", set(), set()
    for first, *rest in rows:
        if first == "#" and len(rest) == 1:
            nodes.add(node := rest[0])
        elif first == node or rest[1:] or not all(map(is_number, rest)):
            return False
        else:
            ends.add(first)
    is_single = any(len(row.cells) == 1 for row in source.table.rows[1:200])
    # Numbered comments may as well part the days of an edge list.
    is_named = not all(word.isdigit() for row in rows for word in row if word != "#")
    is_linked = is_single or (is_named and not ends.isdisjoint(nodes))
    return source.suffix == ".lgl" or (len(nodes) > 1 and is_linked)

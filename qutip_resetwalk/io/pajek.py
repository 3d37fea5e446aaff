"""Pajek networks. The reader of networkx takes edges after ``*Arcs`` for arcs."""

import re
from collections.abc import Hashable, Iterator
from itertools import takewhile
from typing import Any, NamedTuple

from .edges import Edge, Listing
from .faults import FileError, caution
from .table import Row, words
from .weights import is_number, read_weights

_LINK_SECTIONS = {"arcs", "edges", "arcslist", "edgeslist", "matrix"}
_VERTEX_DATA = {"partition", "vector", "cluster", "permutation"}
_VERTEX_OPTION = re.compile(
    r"ellipse|box|diamond|triangle|cross|empty|[xy]_fact|s_size|[ib]c|bw|l[acr]|\[.*"
)
_EDGE_OPTION = re.compile(r"[wcpsal]|[ahk][12]|ap|l[acpr]|lphi|fos|font|\[.*", re.I)


class _Section(NamedTuple):
    name: str
    heading: Row
    rows: list[Row]


class _Link(NamedTuple):
    """An edge as it is written: between vertex numbers, with its weight as text."""

    source: str
    target: str
    weight: str | None
    directed: bool
    line: int


def read_pajek(lines: list[str], decimal: str | None) -> Listing:
    """Read the vertices, and each section of arcs or edges with its own direction."""
    labels: dict[str, str] = {}
    links: list[_Link] = []
    previous = ""
    for section in _sections(lines):
        if section.name == "vertices" and not labels:
            labels = _vertices(section)
        elif section.name == "matrix":
            links += _matrix_links(section, len(labels))
        elif section.name in _LINK_SECTIONS:
            links += _listed_links(section)
        elif section.name == "vertices" and previous in _VERTEX_DATA:
            pass  # A project file lists values under a *Vertices of their own.
        elif section.name not in _VERTEX_DATA and (section.name != "network" or labels):
            line, cells = section.heading
            raise FileError(
                f"{cells[0]} cannot stand here in a file of one network", line
            )
        previous = section.name

    nodes: dict[Hashable, dict[str, Any]] = {label: {} for label in labels.values()}
    if len(nodes) < len(labels):
        caution("the labels of the vertices repeat, so the nodes keep their numbers")
        nodes = {number: {"label": label} for number, label in labels.items()}
    names = dict(zip(labels, nodes, strict=True))
    given = [(link.line, link.weight) for link in links if link.weight is not None]
    weights = iter(read_weights(given, decimal))
    edges = []
    for source, target, weight, directed, line in links:
        _check_known([source, target], labels, line)
        data = {} if weight is None else {"weight": next(weights)}
        edges.append(Edge(names[source], names[target], data, directed, line))
    return Listing(edges, nodes, parallel=True)


def _sections(lines: list[str]) -> list[_Section]:
    sections: list[_Section] = []
    for line, text in enumerate(map(str.strip, lines), 1):
        if not text or text.startswith("%"):
            continue
        if text.startswith("*"):
            cells = text.split()
            sections.append(_Section(cells[0][1:].lower(), Row(line, cells), []))
        elif sections:
            sections[-1].rows.append(Row(line, words(text, line)))
        else:
            raise FileError(f"{text!r} precedes *Vertices; skip_lines= skips it", line)
    return sections


def _check_known(numbers: list[str], labels: dict[str, str], line: int) -> None:
    for number in numbers:
        if number not in labels:
            raise FileError(f"{number!r} is none of the {len(labels)} vertices", line)


def _vertices(section: _Section) -> dict[str, str]:
    """The label of each vertex number. A vertex that is not listed has its number."""
    line, heading = section.heading
    if len(heading) < 2 or not re.fullmatch("[0-9]{1,8}", heading[1]):
        raise FileError("*Vertices must be followed by their number", line)
    labels = {str(number): str(number) for number in range(1, int(heading[1]) + 1)}
    for line, (number, *cells) in section.rows:
        _check_known([number], labels, line)
        # A label that lacks its quotes runs up to the coordinates or the options.
        label = cells[:1] + list(takewhile(_continues_label, cells[1:]))
        labels[number] = " ".join(label) or number
    return labels


def _continues_label(word: str) -> bool:
    return not is_number(word) and not _VERTEX_OPTION.fullmatch(word)


def _listed_links(section: _Section) -> Iterator[_Link]:
    directed = section.name.startswith("arcs")
    for line, (source, *rest) in section.rows:
        if section.name.endswith("list"):
            yield from (_Link(source, end, None, directed, line) for end in rest)
        elif not rest:
            raise FileError(f"the edge from {source!r} has no target", line)
        else:
            is_weighted = len(rest) > 1 and not _EDGE_OPTION.fullmatch(rest[1])
            yield _Link(
                source, rest[0], rest[1] if is_weighted else None, directed, line
            )


def _matrix_links(section: _Section, size: int) -> Iterator[_Link]:
    entries = [(line, cell) for line, cells in section.rows for cell in cells]
    if len(entries) != size**2:
        raise FileError(
            f"the matrix of {size} vertices has {len(entries)} entries, not {size**2}",
            section.heading.line,
        )
    for index, (line, weight) in enumerate(entries):
        if not re.fullmatch("0([.,]0*)?", weight):
            row, column = divmod(index, size)
            yield _Link(str(row + 1), str(column + 1), weight, True, line)

"""Pajek networks, also as Infomap writes them.

The reader of networkx takes edges after ``*Arcs`` for arcs.

Infomap has ``#`` comments, ``*Links`` or ``*Bipartite``, no count after ``*Vertices``,
and numbers that start at 0 or have gaps. Several relations are merged with a warning,
unless ``select`` names one.
"""

import re
from collections.abc import Hashable, Iterator
from itertools import takewhile
from typing import Any, NamedTuple

from .edges import Edge, Listing
from .faults import FileError, caution, require_room
from .labels import is_plain_integer
from .source import Source
from .table import words
from .weights import is_number, read_weights

# Whether the links of a section are arcs. Infomap's own sections leave that open.
_LINK_SECTIONS = {
    **dict.fromkeys(["arcs", "arcslist", "matrix"], True),
    **dict.fromkeys(["edges", "edgeslist"], False),
    **dict.fromkeys(["links", "bipartite"], None),
}
_NUMBER = re.compile("[0-9]{1,8}")
_VERTEX_DATA = {"partition", "vector", "cluster", "permutation", "hierarchy"}
_VERTEX_OPTION = re.compile(
    r"ellipse|box|diamond|triangle|cross|empty|[xy]_fact|s_size|[ib]c|bw|l[acr]|\[.*"
)
_EDGE_OPTION = re.compile(r"[wcpsal]|[ahk][12]|ap|l[acpr]|lphi|fos|font|\[.*", re.I)
_RELATION = re.compile(r"\*\w+\s*:\s*(\d+)\s*(.*)")
_PREFIX = re.compile(r"(\d+)\s*:\s*(.*)")
_QUOTED_LABEL = re.compile(r'(\S+)\s+"(.*)"[^"]*')


class _Section(NamedTuple):
    name: str
    line: int
    heading: str
    rows: list[tuple[int, str]]


class _Link(NamedTuple):
    """An edge as it is written: between vertex numbers, with its weight as text."""

    source: str
    target: str
    weight: str | None
    directed: bool | None
    line: int
    relation: str


def read_pajek(source: Source) -> Listing:
    """Read the vertices, and each section of arcs or edges with its own direction."""
    networks = _networks(_sections(source.lines))
    named = [(_title(sections[0]), sections) for sections in networks]
    chosen = source.pick("network", named, networks[-1][0].line if networks else None)
    if chosen[-1].name == "network":
        raise FileError("the network has no *Vertices", chosen[-1].line)
    vertices, *sections = (section for section in chosen if section.name != "network")
    links: list[_Link] = []
    relations: dict[str, str] = {}
    for section in sections:
        stated = _RELATION.fullmatch(section.heading)
        relation = stated[1] if stated else "0"
        if stated and stated[2]:
            relations[relation] = stated[2].strip('"')
        if section.name == "matrix":
            links += _matrix_links(section, vertices, relation)
        else:
            links += _listed_links(section, relation)
    labels = _vertices(vertices, links)
    links = _of_one_relation(source, links, relations)

    nodes: dict[Hashable, dict[str, Any]] = {label: {} for label in labels.values()}
    if len(nodes) < len(labels):
        caution("the labels of the vertices repeat, so the nodes keep their numbers")
        nodes = {number: {"label": label} for number, label in labels.items()}
    names = dict(zip(labels, nodes, strict=True))
    given = [(link.line, link.weight) for link in links if link.weight is not None]
    weights = iter(read_weights(given, source.decimal))
    edges = []
    for tail, head, weight, directed, line, _ in links:
        _check_known([tail, head], labels, line)
        data = {} if weight is None else {"weight": next(weights)}
        edges.append(Edge(names[tail], names[head], data, directed, line))
    return Listing(edges, nodes, parallel=True)


def _sections(lines: list[str]) -> list[_Section]:
    require_room(edges=len(lines))
    sections: list[_Section] = []
    for line, text in enumerate(map(str.strip, lines), 1):
        if not text or text.startswith(("%", "#")):
            continue
        if text.startswith("*"):
            name = re.split(r"[\s:]", text[1:])[0].lower()
            if name in _LINK_SECTIONS and not sections:
                sections.append(_Section("vertices", line, "*Vertices", []))
            name = "vertices" if name == "nodes" else name
            sections.append(_Section(name, line, text, []))
        elif sections:
            sections[-1].rows.append((line, text))
        else:
            raise FileError(f"{text!r} precedes *Vertices; skip_lines= skips it", line)
    return sections


def _networks(sections: list[_Section]) -> list[list[_Section]]:
    """The sections of each network, without the partitions and vectors of a project."""
    networks: list[list[_Section]] = []
    previous = ""
    for section in sections:
        name = section.name
        has_vertices = bool(networks) and networks[-1][-1].name != "network"
        if name in _VERTEX_DATA or (name == "vertices" and previous in _VERTEX_DATA):
            pass  # A project lists such values under a *Vertices of their own.
        elif name == "network" or (name == "vertices" and not networks):
            networks.append([section])
        elif name in (_LINK_SECTIONS if has_vertices else {"vertices"}):
            networks[-1].append(section)
        else:
            word = section.heading.split()[0]
            raise FileError(f"{word} cannot stand here in a network", section.line)
        previous = name
    return networks


def _title(section: _Section) -> str:
    return (
        section.heading[len("*network") :].strip() if section.name == "network" else ""
    )


def _of_one_relation(
    source: Source, links: list[_Link], labels: dict[str, str]
) -> list[_Link]:
    """The links of the selected relation, or else all with a warning."""
    numbers = dict.fromkeys(link.relation for link in links)
    names = {number: labels.get(number, number) for number in numbers}
    if len(set(names.values())) < len(names):
        names = {number: number for number in numbers}
    if (name := source.selected(names.values())) is not None:
        return [link for link in links if names[link.relation] == name]
    if len(names) > 1:
        listed = list(names.values())
        if source.select:
            raise FileError(f"select must be one of {listed}, not {source.select[0]!r}")
        caution(f"the relations {listed} were merged; select= picks one by its name")
    return links


def _check_known(numbers: list[str], labels: dict[str, str], line: int) -> None:
    for number in numbers:
        if number not in labels:
            raise FileError(f"{number!r} is none of the {len(labels)} vertices", line)


def _count(vertices: _Section) -> int | None:
    """The number after ``*Vertices``, which Infomap may leave out."""
    heading = vertices.heading.partition("#")[0].split()
    if len(heading) < 2:
        return None
    if not _NUMBER.fullmatch(heading[1]):
        raise FileError("*Vertices must be followed by their number", vertices.line)
    require_room(nodes=int(heading[1]))
    return int(heading[1])


def _numbers(vertices: _Section, links: list[_Link]) -> list[str]:
    """The numbers of the vertices: those listed, else as many as announced."""
    count = _count(vertices)
    listed = {text.split()[0].strip('"') for _, text in vertices.rows}
    linked = {end for link in links for end in (link.source, link.target)}
    if count is None or count == len(listed):
        found = listed | linked if count is None else listed
        return sorted(filter(is_plain_integer, found), key=int)
    first = 0 if "0" in (listed or linked) else 1
    return [str(number) for number in range(first, first + count)]


def _vertices(section: _Section, links: list[_Link]) -> dict[str, str]:
    """The label of each vertex number. A vertex that is not listed has its number."""
    labels = {number: number for number in _numbers(section, links)}
    for line, text in section.rows:
        number, *cells = _vertex_cells(text, line)
        _check_known([number], labels, line)
        # A label that lacks its quotes runs up to the coordinates or the options.
        label = cells[:1] + list(takewhile(_continues_label, cells[1:]))
        labels[number] = " ".join(label) or number
    return labels


def _vertex_cells(text: str, line: int) -> list[str]:
    """Pajek escapes no quote, so a label that holds some runs to the last."""
    if quoted := _QUOTED_LABEL.fullmatch(text):
        is_plain = re.match(r'\S+\s+"([^"]|"")*+"(\s|$)', text)
        if not is_plain or text.count('"') % 2:
            return [quoted[1], quoted[2].strip()]
    return words(text, line)


def _continues_label(word: str) -> bool:
    return not is_number(word) and not _VERTEX_OPTION.fullmatch(word)


def _listed_links(section: _Section, usual: str) -> Iterator[_Link]:
    directed = _LINK_SECTIONS[section.name]
    for line, text in section.rows:
        prefixed = _PREFIX.fullmatch(text)
        relation, text = prefixed.groups() if prefixed else (usual, text)
        tail, *rest = words(text) or [""]
        if section.name.endswith("list"):
            yield from (_Link(tail, n, None, directed, line, relation) for n in rest)
        elif not rest:
            raise FileError(f"the edge from {tail!r} has no target", line)
        else:
            is_weighted = len(rest) > 1 and not _EDGE_OPTION.fullmatch(rest[1])
            weight = rest[1] if is_weighted else None
            yield _Link(tail, rest[0], weight, directed, line, relation)


def _matrix_links(
    section: _Section, vertices: _Section, relation: str
) -> Iterator[_Link]:
    """A two-mode matrix has rows of the first mode and columns of the second."""
    entries = [(line, cell) for line, text in section.rows for cell in words(text)]
    numbers, rest = _numbers(vertices, []), vertices.heading.split()[2:]
    size = len(numbers)
    first = int(rest[0]) if rest and _NUMBER.fullmatch(rest[0]) else 0
    if not 0 < first < size or len(entries) != first * (size - first):
        if len(entries) != size**2:
            other = f" or {first} × {size - first}" if 0 < first < size else ""
            raise FileError(
                f"the matrix of {size} vertices has {len(entries)} entries, "
                f"not {size**2}{other}",
                section.line,
            )
        first = 0
    for index, (line, weight) in enumerate(entries):
        if not re.fullmatch("0([.,]0*)?", weight):
            row, column = divmod(index, size - first)
            ends = numbers[row], numbers[first + column]
            yield _Link(*ends, weight, not first, line, relation)

"""Pajek networks. The reader of networkx takes edges after ``*Arcs`` for arcs."""

from collections.abc import Hashable
from typing import Any

from .edges import Edge, Listing
from .table import words
from .text import FileError, caution
from .weights import read_weights

_SECTIONS = {"arcs", "edges", "arcslist", "edgeslist", "matrix"}


def read_pajek(lines: list[str], decimal: str | None) -> Listing:
    """Read the vertices, and each section of arcs or edges with its own direction."""
    labels: dict[str, str] = {}
    links: list[tuple[str, str, str | None, bool, int]] = []
    section, row = "", 0
    for line, text in enumerate(lines, 1):
        if not text.strip() or text.lstrip().startswith("%"):
            continue
        first, *rest = words(text, line)
        if text.lstrip().startswith("*"):
            section, row = first[1:].lower(), 0
            if section == "vertices" and not labels and rest and rest[0].isdecimal():
                labels = {str(i): str(i) for i in range(1, int(rest[0]) + 1)}
            elif section in {"partition", "vector", "cluster", "permutation"}:
                break
            elif section not in {"network", *_SECTIONS}:
                raise FileError(
                    f"{text.strip()!r} is no section that can stand here", line
                )
        elif section == "vertices":
            labels[_known(first, labels, line)] = rest[0] if rest and rest[0] else first
        elif section == "matrix":
            row += 1
            cells = enumerate([first, *rest], 1)
            links += [
                (str(row), str(i), w, True, line) for i, w in cells if w.strip("0.")
            ]
        elif section.endswith("list"):
            links += [(first, end, None, section == "arcslist", line) for end in rest]
        elif section in _SECTIONS and rest:
            # Drawing options, which open with a letter, may take the weight's place.
            weighted = len(rest) == 2 or (len(rest) > 2 and not rest[1].isalpha())
            links.append(
                (first, rest[0], rest[1] if weighted else None, section == "arcs", line)
            )
        else:
            raise FileError(f"{text.strip()!r} is neither a vertex nor an edge", line)

    nodes: dict[Hashable, dict[str, Any]] = {label: {} for label in labels.values()}
    if len(nodes) < len(labels):
        caution("the labels of the vertices repeat, so the nodes keep their numbers")
        nodes = {number: {"label": label} for number, label in labels.items()}
    names = dict(zip(labels, nodes, strict=True))
    given = [(line, weight) for _, _, weight, _, line in links if weight is not None]
    weights = iter(read_weights(given, decimal))
    edges = [
        Edge(
            names[_known(source, labels, line)],
            names[_known(target, labels, line)],
            {} if weight is None else {"weight": next(weights)},
            directed,
            line,
        )
        for source, target, weight, directed, line in links
    ]
    return Listing(edges, nodes, parallel=True)


def _known(number: str, labels: dict[str, str], line: int) -> str:
    if number not in labels:
        raise FileError(f"{number!r} is none of the {len(labels)} vertices", line)
    return number

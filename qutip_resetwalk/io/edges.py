"""From the edges that a file lists to a graph, with none dropped or doubled."""

import re
from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import networkx as nx

from .text import FileError

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")


class Edge(NamedTuple):
    """One listed edge. ``directed`` is what the file says of it, if anything."""

    source: Hashable
    target: Hashable
    data: dict[str, Any]
    directed: bool | None = None
    line: int | None = None

    @property
    def weight(self) -> float:
        """The weight, which is 1 where none is given."""
        return self.data.get("weight", 1.0)


@dataclass
class Listing:
    """What a file holds. ``parallel`` says that it means repeats as parallel edges."""

    edges: list[Edge]
    nodes: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    directed: bool = False
    parallel: bool = False


def is_plain_integer(label: Any) -> bool:
    """Whether a label is an integer, written in the one way that loses nothing."""
    return _PLAIN_INTEGER.fullmatch(str(label)) is not None


def build_graph(
    listing: Listing, directed: bool | None, duplicates: str | None
) -> nx.Graph:
    """The graph of a listing."""
    if directed is None:
        directed = listing.directed or any(edge.directed for edge in listing.edges)
    graph = nx.DiGraph() if directed else nx.Graph()
    labels = dict.fromkeys(listing.nodes)
    labels.update((node, None) for edge in listing.edges for node in edge[:2])
    if not labels:
        raise FileError("the file lists no nodes and no edges")
    numeric = all(map(is_plain_integer, labels)) and len(set(map(str, labels))) == len(
        labels
    )
    name = {label: int(str(label)) if numeric else label for label in labels}
    graph.add_nodes_from(
        (name[label], listing.nodes.get(label, {})) for label in labels
    )

    # Repeats are sought among edges of one kind: an arc beside an edge is both.
    groups: dict[tuple[Hashable, Hashable, bool], list[Edge]] = {}
    for edge in listing.edges:
        source, target = edge[:2]
        one_way = directed and edge.directed is not False
        if not one_way and (target, source, False) in groups:
            source, target = target, source
        groups.setdefault((source, target, one_way), []).append(edge)
    pairs = [group for key, group in groups.items() if key[0] != key[1]]
    both_ways = not directed and bool(pairs) and all(map(_is_mirrored, pairs))
    for (source, target, one_way), group in groups.items():
        data = group[0].data
        if len(group) > 1:
            data = _merged(group, duplicates, listing.parallel, both_ways)
        ends = name[source], name[target]
        for u, v in (
            [ends]
            if one_way or not directed or source == target
            else [ends, ends[::-1]]
        ):
            if graph.has_edge(u, v):
                graph[u][v]["weight"] = graph[u][v].get("weight", 1.0) + data.get(
                    "weight", 1.0
                )
            else:
                graph.add_edges_from([(u, v, data)])
    return graph


def _is_mirrored(group: list[Edge]) -> bool:
    """Whether this is one edge, listed once in each direction."""
    return (
        len(group) == 2
        and group[0].source == group[1].target
        and group[0].weight == group[1].weight
    )


def _merged(
    group: list[Edge], duplicates: str | None, parallel: bool, both_ways: bool
) -> dict[str, Any]:
    first, weights = group[0], [edge.weight for edge in group]
    if duplicates is None:
        is_loop = first.source == first.target
        reciprocal = first.directed or not parallel
        if _is_mirrored(group) and (both_ways or (reciprocal and not is_loop)):
            return first.data
        if not parallel:
            where = f" (first on line {first.line})" if first.line else ""
            again = (
                "again" if len(set(weights)) == 1 else f"with the weights {weights[:4]}"
            )
            raise FileError(
                f"the edge {first.source!r} – {first.target!r} is listed {again}"
                f"{where}; duplicates='sum' adds such edges, and "
                "duplicates='max' keeps one",
                group[1].line,
            )
    if duplicates == "max":
        return max(group, key=lambda edge: edge.weight).data
    return {**first.data, "weight": sum(weights)}

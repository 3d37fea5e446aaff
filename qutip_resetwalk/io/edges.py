"""From the edges that a file lists to a graph, with none dropped or doubled.

In a format with parallel edges, a second listing of an undirected edge is the way back
only if every edge has one. In a directed graph, an edge that the file calls undirected
becomes two arcs.
"""

import re
import sys
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from itertools import chain, compress, count
from operator import itemgetter
from typing import Any, NamedTuple

import networkx as nx
import numpy as np

from .direction import SETTLE_DIRECTION
from .faults import FileError, caution
from .labels import find_slip, node_names

_DUPLICATES = "duplicates='sum' adds all its listings, and duplicates='max' keeps one"
_FEW_PAIRS = 6
_LARGEST = sys.float_info.max
_NO_QUANTITY = re.compile(r"(.*[\W_]|edge|osm|su)?(id|key|label|name)|start|end", re.I)


def is_quantity(name: str) -> bool:
    """Whether a walk may weigh by an attribute, which is so unless it identifies."""
    return not _NO_QUANTITY.fullmatch(name)


class Edge(NamedTuple):
    """One listed edge. ``directed`` is what the file says of it, if anything."""

    source: Hashable
    target: Hashable
    data: dict[str, Any]
    directed: bool | None
    line: int

    @property
    def weight(self) -> float:
        """The weight, which is 1 where none is given."""
        return self.data.get("weight", 1.0)

    @property
    def is_loop(self) -> bool:
        """Whether both ends are one node."""
        return self.source == self.target

    def renamed(self, names: dict[Hashable, Hashable]) -> "Edge":
        """The same edge, between the other names of its ends."""
        return self._replace(source=names[self.source], target=names[self.target])

    def reversed(self) -> "Edge":
        """The same edge, written the other way round."""
        return self._replace(source=self.target, target=self.source)


@dataclass
class Listing:
    """What a file holds.

    ``parallel`` says that its format allows parallel edges, ``names_ends`` that a
    header tells the two ends of an edge apart, and ``may_have_slips`` that no list of
    nodes stands against a mistyped label.
    """

    edges: list[Edge]
    nodes: dict[Hashable, dict[str, Any]] = field(default_factory=dict)
    directed: bool = False
    parallel: bool = False
    names_ends: bool = False
    may_have_slips: bool = False


def build_graph(
    listing: Listing, directed: bool | None, duplicates: str | None
) -> nx.Graph:
    """The graph of a listing, with its nodes in the order of the file."""
    edges = listing.edges
    stated = {edge.directed for edge in edges}
    is_open = directed is None and not listing.directed and stated == {None}
    if directed is None:
        directed = listing.directed or True in stated
    places: dict[Hashable, int] = defaultdict(count(len(listing.nodes)).__next__)
    places.update(zip(listing.nodes, count()))
    ends = _ends(edges, places)
    if not places:
        raise FileError("the file lists no nodes and no edges")
    names = node_names(places)
    if listing.may_have_slips and (slip := find_slip(names)):
        place, doubt = slip
        caution(doubt, edges[np.argwhere(ends == place)[0, 0]].line)

    # Only a pair that is listed twice needs a closer look, so most files need none.
    pairs = np.sort((ends if directed else np.sort(ends)) @ [len(names), 1])
    if (pairs[1:] == pairs[:-1]).any() or not stated <= {None, directed}:
        edges = _simple_edges(listing, directed, duplicates)
        if is_open:
            _caution_about_direction(listing, ends, len(names))
        ends = _ends(edges, places)

    graph = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(names)
    graph.add_nodes_from(zip(names, listing.nodes.values(), strict=False))
    tails, heads = np.fromiter(names, object, len(names))[ends.T].tolist()
    graph.add_edges_from(zip(tails, heads, (e.data for e in edges), strict=True))
    return graph


def _ends(edges: list[Edge], places: dict[Hashable, int]) -> np.ndarray:
    """The positions of the source and the target of each edge, shape (edges, 2)."""
    labels = chain.from_iterable(map(itemgetter(0, 1), edges))
    ends = np.fromiter(map(places.__getitem__, labels), np.int64, 2 * len(edges))
    return ends.reshape(-1, 2)


def _caution_about_direction(listing: Listing, ends: np.ndarray, size: int) -> None:
    """Undirected edges are all listed once or all both ways; a mixture means arcs."""
    arcs, first = np.unique(ends @ [size, 1], return_index=True)
    tails, heads = np.divmod(arcs, size)
    has_way_back = np.isin(heads * size + tails, arcs)
    mutual = first[has_way_back & (tails != heads)]
    two_way, one_way = len(mutual) // 2, int((~has_way_back).sum())
    if not (two_way and one_way):
        return
    edge = listing.edges[mutual.min()]
    # Among a few bare rows, a weight that is the same both ways speaks for one edge.
    is_few = two_way + one_way <= _FEW_PAIRS and not listing.names_ends
    if is_few and "weight" in edge.data:
        return
    caution(
        f"{edge.source!r} – {edge.target!r} is listed in both orders, as are only "
        f"{two_way} of the {two_way + one_way} pairs, so the network is likely "
        f"directed, but it was read as undirected; {SETTLE_DIRECTION}",
        edge.line,
    )


def _simple_edges(
    listing: Listing, directed: bool, duplicates: str | None
) -> list[Edge]:
    """One edge for each pair of nodes, or for each ordered pair if ``directed``."""
    arcs: list[Edge] = []
    links: list[Edge] = []
    for edge in listing.edges:
        is_arc = directed if edge.directed is None else edge.directed
        (arcs if is_arc else links).append(edge)

    arcs = _merged(_groups(arcs, ordered=True), duplicates, listing.parallel)
    groups = _groups(links, ordered=False)
    if duplicates is None:
        groups = _without_mirrors(groups, listing.parallel)
    links = _merged(groups, duplicates, listing.parallel)

    if not (links if directed else arcs):
        return arcs + links
    if directed:
        back = [link.reversed() for link in links if not link.is_loop]
        groups = _groups(arcs + links + back, ordered=True)
        return _merged(groups, duplicates, listing.parallel)
    # Two opposite arcs are no parallel edges, so they are never added unasked.
    groups = _groups(arcs + links, ordered=False)
    if duplicates is None:
        groups = _without_mirrors(groups, parallel=False)
    return _merged(groups, duplicates, parallel=False)


def _groups(edges: list[Edge], ordered: bool) -> list[list[Edge]]:
    """The listings of each pair of nodes."""
    groups: dict[Hashable, list[Edge]] = {}
    for edge in edges:
        pair = edge.source, edge.target
        groups.setdefault(pair if ordered else frozenset(pair), []).append(edge)
    return list(groups.values())


def _is_mirrored(group: list[Edge]) -> bool:
    """Whether this is one edge, listed once in each direction."""
    first, last = group[0], group[-1]
    return len(group) == 2 and (first.source, first.weight) == (
        last.target,
        last.weight,
    )


def _without_mirrors(groups: list[list[Edge]], parallel: bool) -> list[list[Edge]]:
    """Drop the second listing of each edge that is given in both directions.

    For a loop, or where edges may be parallel, a second listing counts as the way
    back only if every edge has one.
    """
    pairs = [group for group in groups if not group[0].is_loop]
    all_mirrored = bool(pairs) and all(map(_is_mirrored, pairs))

    def is_one_edge(group: list[Edge]) -> bool:
        in_doubt = parallel or group[0].is_loop
        return _is_mirrored(group) and (all_mirrored or not in_doubt)

    is_mirror = [len(group) == 2 and is_one_edge(group) for group in groups]
    mirrors = [g for g in compress(groups, is_mirror) if g[0].data != g[1].data]
    # Where the two ways differ in another number, neither stands for the edge.
    uneven = {
        name: back.line
        for there, back in reversed(mirrors)
        for name in _quantities([there, back])
        if _differ(there.data.get(name, 1), back.data.get(name, 1))
    }
    for name, line in uneven.items():
        fault = f"the two ways of an edge differ in {name!r}, which was added"
        caution(f"{fault}; {_DUPLICATES}", line)

    def as_one(group: list[Edge]) -> list[Edge]:
        return [_combined(group[0], group, uneven, sum) if uneven else group[0]]

    return [as_one(g) if m else g for g, m in zip(groups, is_mirror, strict=True)]


def _differ(one: Any, other: Any) -> bool:
    return one != other and repr(one) != repr(other)  # NaN is no match for itself.


def _merged(
    groups: list[list[Edge]], duplicates: str | None, parallel: bool
) -> list[Edge]:
    """One edge for each group."""
    repeated = next((group for group in groups if len(group) > 1), None)
    if repeated and duplicates is None:
        first, second = sorted(repeated, key=lambda edge: edge.line)[:2]
        place = f" of line {first.line}" if first.line else ""
        fault = f"the edge {first.source!r} – {first.target!r}{place} recurs"
        if first.weight != second.weight:
            fault += f" with the weight {second.weight} in place of {first.weight}"
        advice = _advice(groups)
        if not parallel:
            raise FileError(f"{fault}; {advice}", second.line)
        caution(f"{fault}, so parallel edges were added; {advice}", second.line)
    return [_one(group, duplicates) if group[1:] else group[0] for group in groups]


def _advice(groups: list[list[Edge]]) -> str:
    """The keywords that settle repeated edges; opposite ones are most likely arcs."""
    repeats = [group for group in groups if len(group) > 1]
    ways = [len({edge.source for edge in group}) for group in repeats]
    if max(ways) == 1 or any(group[0].directed is False for group in repeats):
        return _DUPLICATES
    has_parallel_arcs = sum(ways) < sum(map(len, repeats))
    also = " with duplicates='sum'" if has_parallel_arcs else ""
    return (
        f"directed=True{also} keeps opposite arcs apart. With directed=False, "
        + _DUPLICATES
    )


def _one(group: list[Edge], duplicates: str | None) -> Edge:
    """Combine every number, since a walk may weigh by any of them."""
    if duplicates == "max":
        heaviest = max(group, key=lambda edge: edge.weight)
        return _combined(heaviest, group, _quantities(group), max)
    return _combined(group[0], group, ["weight", *_quantities(group)], sum)


def _is_number(value: Any) -> bool:
    return type(value) in {int, float}


def _quantities(group: list[Edge]) -> list[str]:
    names = (k for edge in group for k, v in edge.data.items() if _is_number(v))
    return list(filter(is_quantity, dict.fromkeys(names)))


def _combined(
    edge: Edge, group: list[Edge], names: Iterable[str], combine: Any
) -> Edge:
    """A missing number is 1, as in a walk. A bad one stays, for a walk to refuse."""
    data = dict(edge.data)
    for name in names:
        values = [listed.data.get(name, 1.0) for listed in group]
        bad = [v for v in values if not (_is_number(v) and abs(v) <= _LARGEST)]
        data[name] = bad[0] if bad else combine(values)
    return edge._replace(data=data)

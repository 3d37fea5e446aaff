"""A graph, checked and converted once into node labels and a sparse matrix."""

import contextlib
import difflib
import numbers
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence, Sized
from functools import cached_property
from itertools import chain, compress
from operator import itemgetter, methodcaller
from typing import Any

import networkx as nx
import numpy as np
import scipy.sparse as sp

from ..numerics.linalg.arrays import Array, Sparse, diagonal_matrix
from ..numerics.linalg.entrywise import column_sums
from .checks import caution, choice, number, shown
from .matrices import (
    as_matrix,
    is_frame,
    is_labelled_series,
    transposition,
    without_exit_rates,
)


class Network:
    """Node labels, and ``arcs[n, m]``: the weight of the arc m → n.

    ``copies`` holds further labels, each of which stands for several nodes.
    ``has_rates`` tells that the weights came from a rate matrix.
    """

    has_rates = False

    def __init__(
        self,
        nodes: tuple[Hashable, ...],
        arcs: Sparse,
        copies: Mapping[Hashable, list[int]] | None = None,
    ) -> None:
        self.nodes, self.arcs, self._copies = nodes, arcs, copies or {}
        self.arcs.eliminate_zeros()
        self.strength = column_sums(arcs)
        if not np.isfinite(self.strength).all():
            raise ValueError("graph must have weights with a finite sum at each node")

    @classmethod
    def of(
        cls,
        graph: Any,
        weight: Hashable | None,
        nodelist: Iterable[Hashable] | None,
        name: str = "graph",
    ) -> "Network":
        """Check ``weight``, ``nodelist``, and the graph in the argument ``name``."""
        is_graph = isinstance(graph, nx.Graph)
        try:
            read = _from_networkx if is_graph else _from_matrix
            nodes, arcs = read(graph, weight, nodelist)
            has_rates = bool((arcs.data < 0).any())
            network = cls(nodes, without_exit_rates(nodes, arcs) if has_rates else arcs)
        except (TypeError, ValueError) as error:
            raise type(error)(re.sub("^graph", name, str(error))) from None
        network.has_rates = has_rates and weight is not None
        if weight is None and not is_graph:
            return cls(nodes, sp.csr_array(network.arcs.sign()))
        if is_graph and not graph.is_directed():
            network.is_undirected = True
        if nodelist is None and _is_canonical(graph) and _are_stored_alike(graph, arcs):
            network.is_undirected = True  # The arcs are its transpose.
            return network
        if not is_graph and (doubt := transposition(arcs.T)):
            caution(f"{name}: {doubt}")
        return network

    def hop_rates(self, given: Any, weight: Hashable | None) -> Sparse:
        """Check the argument ``hop_rates``; ``[n, m]`` is the rate of m → n."""
        if isinstance(given, str):
            if choice("hop_rates", given, ["transition", "weights"]) == "weights":
                return self.arcs
            self.caution_of_rates()
            return self.hops
        is_graph = isinstance(given, nx.Graph)
        is_listed = isinstance(given, list | tuple | np.ndarray)
        if not (is_graph or is_listed or is_frame(given) or sp.issparse(given)):
            raise TypeError(
                "hop_rates must be 'transition', 'weights', a networkx graph or a "
                f"matrix, not {shown(given)}"
            )
        rule = f"hop_rates must be a layer on the {len(self)} nodes of the graph"
        is_labelled = is_graph or is_frame(given)
        if is_labelled:
            labels = given if is_graph else dict.fromkeys(given.index)
            if unknown := [node for node in labels if node not in self]:
                raise ValueError(
                    f"{rule}, but it has the unknown nodes {shown(unknown)}"
                )
            if missing := [node for node in self.nodes if node not in labels]:
                raise ValueError(f"{rule}, but it lacks {shown(missing)}")
        else:
            given = as_matrix("hop_rates", given)[1]
            if given.shape != (len(self), len(self)):
                raise ValueError(f"{rule}, not have the shape {given.shape}")
        named = is_graph and any(weight in data for *_, data in given.edges(data=True))
        order = self.nodes if is_labelled else None
        return Network.of(given, weight if named else "weight", order, "hop_rates").arcs

    def caution_of_rates(self) -> None:
        """Warn where the rows of a rate matrix are about to be rescaled."""
        if self.has_rates and not np.allclose(self.strength, 1):
            caution(
                "graph is a rate matrix, but its rows are rescaled to sum to 1, which "
                "gives the chain of its jumps. ResetWalk(graph, epsilon=1, "
                "hop_rates='weights') keeps the rates."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        # Workers are not sent the caches.
        return Network, (self.nodes, self.arcs, self._copies)

    def __len__(self) -> int:
        return len(self.nodes)

    @cached_property
    def _indices(self) -> dict[Hashable, int]:
        return dict(zip(self.nodes, range(len(self)), strict=True))

    def __contains__(self, node: Any) -> bool:
        try:
            label = self.nodes[self._indices[node]]
        except (KeyError, TypeError):
            return False
        # True equals 1, but an entry of a mask does not name the node 1.
        return _is_truth(label) or not _is_truth(node)

    def index(self, node: Any, name: str) -> int:
        """The position of a node; an error names the argument ``name``."""
        if node in self:
            return self._indices[node]
        raise ValueError(
            f"{name} must be a node of the graph, not {shown(node)}{self._hint(node)}"
        )

    def label(self, index: int) -> Hashable:
        """The node at a position."""
        return self.nodes[index]

    def _is_copied(self, node: Any) -> bool:
        try:
            return node not in self and node in self._copies and not _is_truth(node)
        except TypeError:
            return False

    def places(self, node: Any, name: str) -> list[int]:
        """The position of a node, or those of its copies."""
        return self._copies[node] if self._is_copied(node) else [self.index(node, name)]

    def _hint(self, node: Any) -> str:
        twins: list[Any] = [str(node)]
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            twins += [int(node)] if isinstance(node, str) else []
        for twin in twins:
            if twin in self:
                return f"; did you mean the {type(twin).__name__} {twin!r}?"
        names = [label for label in self.nodes[:10_000] if isinstance(label, str)]
        if close := difflib.get_close_matches(str(node), names, n=1):
            return f"; did you mean {close[0]!r}?"
        return f"; the nodes are {shown(self.nodes)}"

    def indices(self, nodes: Any, name: str) -> list[int]:
        """The positions of one node, or of a collection of nodes."""
        several = isinstance(nodes, Sized) and np.iterable(nodes)
        known = nodes in self or self._is_copied(nodes)
        if not several or isinstance(nodes, str | dict) or known:
            return self.places(nodes, name)
        nodes = list(nodes)
        if not nodes:
            raise ValueError(f"{name} must hold at least one node, but it is empty")
        bits = all(
            isinstance(n, numbers.Real | np.bool_) and n in (0, 1) for n in nodes
        )
        if bits and len(nodes) == len(self) > 2:
            raise ValueError(
                f"{name} must list nodes, not be the mask {shown(nodes)}; "
                "list(itertools.compress(walk.nodes, mask)) gives its nodes"
            )
        return [place for node in nodes for place in self.places(node, name)]

    def rates(self, given: Any, name: str) -> Array:
        """Check a number, an array in node order, or a mapping of nodes to numbers."""
        if is_labelled_series(given) and Counter(given.index) == Counter(self.nodes):
            given = dict(given.items())
        if isinstance(given, Mapping):
            values = np.zeros(len(self))
            for node, rate in given.items():
                places = self.places(node, f"each key of {name}")
                values[places] = number(f"{name}[{shown(node)}]", rate)
            return values
        if not isinstance(given, list | tuple | range) and not np.ndim(given):
            return np.broadcast_to(number(name, given), len(self))
        values = np.array(given, dtype=None if len(given) else float)
        rule = f"{name} must hold one number for each of the {len(self)} nodes"
        if values.dtype.kind not in "iuf":
            raise TypeError(f"{rule}, not be {shown(given)}")
        if values.shape != (len(self),):
            raise ValueError(f"{rule}, not have the shape {values.shape}")
        for index in np.flatnonzero(~(np.isfinite(values) & (values >= 0)))[:1]:
            number(f"{name} of the node {shown(self.nodes[index])}", values[index])
        return values.astype(float)

    @cached_property
    def is_undirected(self) -> bool:
        """Whether each arc has a reverse of the same weight."""
        return not (self.arcs != self.arcs.T).nnz

    @cached_property
    def edges(self) -> Sparse:
        """The weights of the undirected graph, ``max(A, Aᵀ)``."""
        return (
            self.arcs
            if self.is_undirected
            else sp.csr_array(self.arcs.maximum(self.arcs.T))
        )

    @cached_property
    def hops(self) -> Sparse:
        """``P = A D⁻¹``; a node with no outgoing arc keeps the walker."""
        hops = self.arcs.copy()
        hops.data /= self.strength.take(hops.indices)
        stuck = self.strength == 0
        return hops + diagonal_matrix(stuck.astype(float)) if stuck.any() else hops

    @cached_property
    def degree_classes(self) -> tuple[Array, Array]:
        """The distinct numbers of neighbours, and the index of each node among them."""
        return np.unique(np.diff(self.edges.indptr).astype(int), return_inverse=True)

    @property
    def pools(self) -> Array:
        """The class (N,) of each node, within which a sampler pools its errors."""
        return self.degree_classes[1]


def _is_truth(value: Any) -> bool:
    return isinstance(value, bool | np.bool_)


def _ordered(nodes: Iterable[Hashable], nodelist: Any) -> tuple[Hashable, ...]:
    nodes = tuple(nodes)
    if not nodes:
        raise ValueError("graph must have at least one node, but it is empty")
    if nodelist is None:
        return nodes
    rule = "nodelist must hold each node of the graph exactly once"
    try:
        ordered = tuple(
            nodelist.tolist() if isinstance(nodelist, np.ndarray) else nodelist
        )
        counts, known = Counter(ordered), set(nodes)
    except TypeError:
        raise TypeError(f"{rule}, not {shown(nodelist)}") from None
    faults = {
        "has the unknown nodes": [node for node in counts if node not in known],
        "repeats": [node for node, times in counts.items() if times > 1],
        "lacks": [node for node in nodes if node not in counts],
    }
    for fault, culprits in faults.items():
        if culprits:
            raise ValueError(f"{rule}, but it {fault} {shown(culprits)}")
    return ordered


def _from_networkx(
    graph: nx.Graph, weight: Hashable | None, nodelist: Any
) -> tuple[tuple[Hashable, ...], Sparse]:
    if nx.is_frozen(graph):  # A view of a multigraph miscounts its neighbours.
        graph = graph.copy()
    nodes = _ordered(graph, nodelist)
    if not isinstance(weight, Hashable) or callable(weight):
        raise TypeError(
            f"weight must be an edge attribute's name or None, not {shown(weight)}"
        )
    tails, heads, attributes = _edges(graph, nodes)
    if weight not in (None, "weight") and not any(weight in a for a in attributes):
        names = sorted({str(key) for each in attributes for key in each})
        raise ValueError(
            f"weight must be None or an attribute of the edges, which have {names}, "
            f"not {shown(weight)}"
        )
    weights = np.ones(len(attributes))
    if weight is not None and any(attributes):
        given = [each.get(weight, 1.0) for each in attributes]
        weights[:] = [_as_float(value) for value in given]
        for bad in _bad_weights(weights, tails, heads)[:1]:
            raise (TypeError if isinstance(given[bad], str | None) else ValueError)(
                f"graph must have finite weights of at least 0, but {weight!r} of the "
                f"edge {shown((nodes[tails[bad]], nodes[heads[bad]]))} is "
                f"{shown(given[bad])}"
            )
    if not graph.is_directed():
        back = tails != heads
        pairs = (tails, heads), (heads, tails), (weights, weights)
        tails, heads, weights = (np.concatenate([a, b[back]]) for a, b in pairs)
    arcs = sp.csr_array((weights, (heads, tails)), shape=(len(nodes), len(nodes)))
    # Parallel edges may have been summed in another order for the two directions.
    parallel = graph.is_multigraph() and not graph.is_directed()
    return nodes, sp.csr_array(arcs.maximum(arcs.T)) if parallel else arcs


def _bad_weights(weights: Array, tails: Array, heads: Array) -> Array:
    """The indices of weights that are not finite, or negative.

    A loop may be negative, as the diagonal of a rate matrix is.
    """
    is_allowed = (weights >= 0) | (tails == heads)
    return np.flatnonzero(~(np.isfinite(weights) & is_allowed))


def _edges(
    graph: nx.Graph, nodes: tuple[Hashable, ...]
) -> tuple[Array, Array, list[Any]]:
    """The places of the tail and the head of each edge, and its attributes.

    These are ``graph.edges``, but no loop over them runs in Python.
    """

    def places(labels: Iterable[Hashable]) -> Array:
        return np.fromiter(
            labels if index is None else map(index.get, labels), np.int32
        )

    index = None  # Nodes are mostly numbered, and then need not be looked up.
    if set(map(type, nodes)) != {int} or nodes != tuple(range(len(nodes))):
        index = dict(zip(nodes, range(len(nodes)), strict=True))
    # Not as pairs, as so many new tuples would keep the garbage collector busy.
    neighbours = list(map(itemgetter(1), graph.adjacency()))
    owners = places(map(itemgetter(0), graph.adjacency()))
    tails = owners.repeat(np.fromiter(map(len, neighbours), int))
    heads = places(chain.from_iterable(neighbours))
    attributes = _all_values(neighbours)
    if not graph.is_directed():  # Each edge counts from its earlier end.
        turn = owners.argsort()
        once = turn[tails] <= turn[heads]
        tails, heads = tails[once], heads[once]
        attributes = compress(attributes, once.tolist())
    listed = list(attributes)
    if graph.is_multigraph():
        counts = np.fromiter(map(len, listed), int)
        return tails.repeat(counts), heads.repeat(counts), list(_all_values(listed))
    return tails, heads, listed


def _all_values(mappings: Iterable[Mapping[Any, Any]]) -> Iterator[Any]:
    return chain.from_iterable(map(methodcaller("values"), mappings))


def _as_float(value: Any) -> float:
    try:
        return np.nan if isinstance(value, str | bytes | complex) else float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _transposed(matrix: Any, labels: Sequence[Hashable]) -> Sparse:
    """Check the weights of a square matrix, and copy them as ``[head, tail]``."""
    if _is_canonical(matrix) and 0 <= matrix.data.min() <= matrix.data.max() < np.inf:
        places = (each.astype(np.int32) for each in (matrix.indices, matrix.indptr))
        weights = matrix.data.astype(float, copy=False)
        return sp.csc_array((weights, *places), matrix.shape).tocsr()
    entries = sp.coo_array(matrix.astype(float))
    for bad in _bad_weights(entries.data, entries.row, entries.col)[:1]:
        place = [labels[entries.row[bad]], labels[entries.col[bad]]]
        raise ValueError(
            "graph must have finite weights of at least 0, but the entry "
            f"{shown(place)} is {entries.data[bad]}"
        )
    positions = entries.col.astype(np.int32), entries.row.astype(np.int32)
    return sp.csr_array((entries.data, positions), shape=entries.shape)


def _is_canonical(matrix: Any) -> bool:
    """Whether it is in CSR form, with some entries, each of them once and in order."""
    is_csr = sp.issparse(matrix) and matrix.format == "csr"
    return bool(is_csr and 0 < matrix.nnz < 2**31 and matrix.has_canonical_format)


def _are_stored_alike(first: Sparse, second: Sparse) -> bool:
    """Whether two CSR matrices hold equal arrays, which is quick to tell."""
    parts = "indptr", "indices", "data"
    return all(np.array_equal(getattr(first, p), getattr(second, p)) for p in parts)


def _from_matrix(
    matrix: Any, weight: Hashable | None, nodelist: Any
) -> tuple[tuple[Hashable, ...], Sparse]:
    labels, matrix = as_matrix("graph", matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"graph must be a square matrix, not of shape {matrix.shape}")
    if matrix.dtype.kind not in "biuf":
        raise TypeError(
            f"graph must have real weights, not {matrix.dtype}; complex couplings "
            "belong in hamiltonian"
        )
    if weight not in (None, "weight"):
        raise ValueError(
            f"weight must be 'weight' or None for a matrix, not {shown(weight)}"
        )
    nodes = _ordered(labels, nodelist)
    arcs = _transposed(matrix, labels)
    if nodelist is None:
        return nodes, arcs
    places = dict(zip(labels, range(len(labels)), strict=True))
    order = [places[node] for node in nodes]
    return nodes, arcs[order][:, order]

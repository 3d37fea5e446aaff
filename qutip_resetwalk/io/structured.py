"""GML, GraphML, GEXF and Matrix Market, through the readers of networkx and SciPy."""

import io
import re
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import scipy.io
import scipy.sparse as sp

from .edges import Edge, Listing
from .text import FileError, caution

# What those readers raise on a broken file.
_FAULTS = (
    nx.NetworkXError,
    ElementTree.ParseError,
    ValueError,
    LookupError,
    TypeError,
    AttributeError,
    OverflowError,
)


def _parsed(name: str, read: Callable[[], Any]) -> Any:
    try:
        return read()
    except _FAULTS as error:
        detail = re.sub(r"at \((\d+), (\d+)\)", r"at line \1, column \2", str(error))
        raise FileError(f"this is not valid {name}: {detail}") from None


def _listing(graph: nx.Graph) -> Listing:
    """The edges of a graph that networkx has read, with numbers for weights."""
    directed, edges, seen = graph.is_directed(), [], set()
    default = graph.graph.get("edge_default", {})
    for source, target, attributes in graph.edges(data=True):
        data = {
            "weight" if str(key).lower() == "weight" else key: value
            for key, value in {**default, **attributes}.items()
        }
        if "weight" in data:
            try:
                data["weight"] = float(data["weight"])
            except (TypeError, ValueError):
                raise FileError(
                    f"the weight {data['weight']!r} of the edge "
                    f"{source!r} – {target!r} is not a number"
                ) from None
        # networkx forgets which way an undirected edge was written. A second one counts
        # as the way back, which matters only if every edge has one.
        if not directed and (source, target) in seen:
            source, target = target, source
        seen.add((source, target))
        edges.append(Edge(source, target, data, directed))
    if any("value" in edge.data and "weight" not in edge.data for edge in edges):
        caution(
            "the edges have a 'value' but no 'weight'; a walk takes it with "
            "weight='value'"
        )
    return Listing(edges, dict(graph.nodes(data=True)), directed, parallel=True)


def read_gml(lines: list[str]) -> Listing:
    """Nodes take their labels where each has one of its own, else their ids."""
    # Without this flag networkx refuses a file that repeats an edge.
    text = re.sub(r"\bmultigraph\s+[01]\b", "", "\n".join(lines), count=1)
    text = re.sub(r"(?m)^\s*?graph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    graph = _parsed("GML", lambda: nx.parse_gml(text.split("\n"), label=None))
    labels = {
        node: str(label)
        for node, label in graph.nodes(data="label")
        if label is not None
    }
    if len(set(labels.values())) == len(graph):
        for node in graph:
            del graph.nodes[node]["label"]
        graph = nx.relabel_nodes(graph, labels)
    elif labels:
        caution(
            "the labels of the nodes repeat or are missing, so the nodes keep their ids"
        )
    return _listing(graph)


def _xml(lines: list[str]) -> io.BytesIO:
    """The text in UTF-8, without a declaration that may name another encoding."""
    return io.BytesIO(re.sub(r"<\?xml[^>]*\?>", "", "\n".join(lines), count=1).encode())


def read_graphml(lines: list[str]) -> Listing:
    """Nodes take their ids."""
    graph = _parsed("GraphML", lambda: nx.read_graphml(_xml(lines)))
    return _complete(_listing(graph), lines)


def read_gexf(lines: list[str]) -> Listing:
    """Nodes take their ids."""
    return _complete(
        _listing(_parsed("GEXF", lambda: nx.read_gexf(_xml(lines)))), lines
    )


def _complete(listing: Listing, lines: list[str]) -> Listing:
    """Refuse a file of which networkx has passed over some edges."""
    tags = (element.tag for element in ElementTree.parse(_xml(lines)).iter())
    listed = sum(tag.rpartition("}")[2] == "edge" for tag in tags)
    if len(listing.edges) < listed:
        raise FileError(
            f"only {len(listing.edges)} of the {listed} edges can be read: the file "
            "repeats an edge's id, or holds several graphs"
        )
    return listing


def read_matrix_market(lines: list[str]) -> Listing:
    """Entry (i, j) is the arc i → j, and nodes count from 1 as the file does."""
    data = ("\n".join(filter(None, map(str.strip, lines))) + "\n").encode()
    _, _, _, layout, kind, _ = _parsed(
        "Matrix Market", lambda: scipy.io.mminfo(io.BytesIO(data))
    )
    numbers = r"[-+.\deE\s]*" if kind == "real" else r"[-+\d\s]*"
    for line, text in enumerate(lines, 1):
        # SciPy would read "1,5" as 1.
        if not text.lstrip().startswith("%") and not re.fullmatch(numbers, text):
            raise FileError(f"{text.strip()!r} is not a row of {kind} entries", line)
    matrix = sp.coo_array(
        _parsed("Matrix Market", lambda: scipy.io.mmread(io.BytesIO(data)))
    )
    if matrix.shape[0] != matrix.shape[1]:
        raise FileError(
            f"an adjacency matrix must be square, not of shape {matrix.shape}"
        )
    directed = bool((matrix != matrix.T).nnz)
    keep = np.flatnonzero(directed | (matrix.row >= matrix.col))
    weighted = kind != "pattern" or layout == "array"
    edges = [
        Edge(int(i) + 1, int(j) + 1, {"weight": float(w)} if weighted else {}, directed)
        for i, j, w in zip(
            matrix.row[keep], matrix.col[keep], matrix.data[keep], strict=True
        )
    ]
    return Listing(edges, {node + 1: {} for node in range(matrix.shape[0])}, directed)

"""Node-link JSON as networkx and D3 write it, Cytoscape's, and the JSON Graph Format.

``networkx.node_link_graph`` would keep one of several parallel edges, and make new
nodes of the positions by which older files link.
"""

import json
import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from ..model.matrices import is_chain
from .attributes import attributed, is_directed
from .edges import Edge, Listing
from .faults import FileError, caution, require_room
from .matrix import read_matrix
from .source import Source
from .table import JSON_ROWS, columns_for


def read_json(source: Source) -> Listing:
    """Nodes take their ids, or else their positions."""
    text = "\n".join(source.lines)
    require_room(edges=max(text.count("{"), text.count("[")))
    try:
        document = json.loads(text, strict=False)
        if re.match(JSON_ROWS, text) and _is_matrix(document):
            return read_matrix(source)
        return _listing(_as_node_link(document, source), source.decimal)
    except json.JSONDecodeError as error:
        raise FileError(f"this is not valid JSON: {error.msg}", error.lineno) from None
    except FileError:
        raise
    except (ValueError, RecursionError) as error:
        raise FileError(f"this JSON cannot be read: {error}") from None


def _is_matrix(rows: list[Any]) -> bool:
    """Whether lists of numbers are a square that is too wide for edges, or a chain."""
    if any(not isinstance(row, list) or len(row) != len(rows) for row in rows):
        return False
    is_numeric = all(isinstance(cell, int | float) for row in rows for cell in row)
    return is_numeric and (len(rows) > 3 or is_chain(np.array(rows, dtype=float)))


def _as_node_link(document: Any, source: Source) -> dict[str, Any]:
    """Unwrap the nodes and the edges of the other dialects."""
    if isinstance(document, list):
        document = {"edges": document}
    if not isinstance(document, dict):
        return {}
    if not document.keys() & {"links", "edges"}:
        if "elements" not in document:
            return _from_graph_format(document, source)
        elements = document["elements"]
        document |= elements if isinstance(elements, dict) else {"edges": elements}
        if isinstance(document.get("nodes"), list):
            document.setdefault("edges", [])
    return _from_cytoscape(document)


def _from_cytoscape(document: dict[str, Any]) -> dict[str, Any]:
    """Cytoscape keeps all under 'data', and may have nodes and edges in one list."""
    nodes, edges = document.get("nodes", []), document.get("edges")
    if not (isinstance(nodes, list) and isinstance(edges, list)):
        return document
    entries = nodes + edges
    if not entries or not all(
        isinstance(e, dict) and isinstance(e.get("data"), dict) and "source" not in e
        for e in entries
    ):
        return document
    document["nodes"], document["edges"] = [], []
    for place, entry in enumerate(entries):
        is_edge = place >= len(nodes) and entry["data"].keys() & {"source", "target"}
        document["edges" if is_edge else "nodes"].append(entry["data"])
    return document


def _from_graph_format(document: dict[str, Any], source: Source) -> dict[str, Any]:
    """The JSON Graph Format is directed by default, and keeps 'metadata' apart."""
    graphs = document.get("graphs", [document.get("graph")])
    if not (isinstance(graphs, list) and all(isinstance(g, dict) for g in graphs)):
        return document
    named = [(str(graph.get("id", graph.get("label", ""))), graph) for graph in graphs]
    graph = source.pick("graph", named)
    if graph.get("hyperedges"):
        raise FileError("a hyperedge of the JSON Graph Format cannot be read")
    if "links" in graph:  # Node-link data, only wrapped.
        return graph
    if isinstance(nodes := graph.get("nodes"), dict):
        graph["nodes"] = [
            (data if isinstance(data, dict) else {}) | {"id": node}
            for node, data in nodes.items()
        ]
        graph.setdefault("edges", [])
    for part in graph.get("nodes"), graph.get("edges"):
        for entry in part if isinstance(part, list) else []:
            if isinstance(entry, dict) and isinstance(entry.get("metadata"), dict):
                entry.update(entry.pop("metadata") | entry)
    return {"directed": True} | graph


def _listing(parts: dict[str, Any], decimal: str | None) -> Listing:
    lists = [parts[key] for key in ("links", "edges") if key in parts]
    if len(lists) != 1 or not all(
        isinstance(part, list) for part in (parts.get("nodes", []), lists[0])
    ):
        raise FileError(
            "JSON must hold one list 'links' or 'edges', and any 'nodes' in a list, "
            "as networkx.node_link_data gives them"
        )
    nodes: dict[Hashable, dict[str, Any]] = {}
    for position, entry in enumerate(parts.get("nodes", [])):
        data = entry if isinstance(entry, dict) else {"id": entry}
        if (node := _name(data.pop("id", position))) in nodes:
            raise FileError(f"the node id {node!r} is duplicated")
        nodes[node] = data
    directed = is_directed(parts.get("directed"), False)
    stated = directed if "directed" in parts else None
    edges = [_edge(entry, stated) for entry in lists[0]]
    for edge in edges if parts.get("multigraph") else []:
        edge.data.pop("key", None)
    if not parts.get("nodes"):
        nodes = {end: {} for edge in edges for end in (edge.source, edge.target)}
        if len(set(map(str, nodes))) < len(nodes):
            caution("some nodes are written both as a number and as text, and are two")
    elif names := _other_names(nodes, {end for edge in edges for end in edge[:2]}):
        edges = [edge.renamed(names) for edge in edges]
    listing = attributed("node-link JSON", edges, nodes, directed, decimal)
    listing.may_have_slips = not parts.get("nodes")
    return listing


def _edge(entry: Any, stated: bool | None) -> Edge:
    """From an object, or from a list of source, target and perhaps weight."""
    data = entry if isinstance(entry, dict) else {}
    if isinstance(entry, list) and len(entry) in {2, 3}:
        data = dict(zip(("source", "target", "weight"), entry, strict=False))
        if isinstance(data.get("weight"), dict):  # As networkx lists its edges.
            data = data.pop("weight") | data
    keys = ["source", "target"]
    if not data.keys() >= set(keys):
        names = list(data)
        found = [columns_for(role, names) for role in keys]
        if any(len(columns) != 1 for columns in found):
            raise FileError(f"the edge {entry!r:.60} lacks a 'source' or a 'target'")
        keys = [names[column] for (column,) in found]
    if isinstance(data.get("directed"), bool):
        stated = data["directed"]
    return Edge(_name(data.pop(keys[0])), _name(data.pop(keys[1])), data, stated, 0)


def _name(value: Any) -> Hashable:
    """JSON has lists for tuples."""
    if isinstance(value, list):
        return tuple(map(_name, value))
    if not isinstance(value, str | int | float) or repr(value) in {"nan", "inf"}:
        raise FileError(f"a node must be text, a number or a list, not {value!r:.60}")
    return value


def _other_names(
    nodes: dict[Hashable, dict[str, Any]], ends: set[Hashable]
) -> dict[Hashable, Hashable]:
    """The node for each end, where the edges name no ids."""
    if ends <= nodes.keys():
        return {}
    names: dict[Hashable, Hashable]
    names = {str(node): node for node in nodes}
    if len(names) == len(nodes) and all(str(end) in names for end in ends):
        return {end: names[str(end)] for end in ends}  # Cytoscape's ids are text.
    names = {str(data["name"]): n for n, data in nodes.items() if "name" in data}
    if len(names) == len(nodes) and ends <= names.keys():
        return names
    names = dict(enumerate(nodes))
    if not ends <= names.keys():
        return {}
    if not ends.isdisjoint(nodes) or not set(map(str, ends)).isdisjoint(nodes):
        caution("some ends of edges are no ids, so all were read as positions from 0")
    return names

"""GEXF, which Gephi writes.

An attribute that changes in time becomes a list of ``(value, start, end)``.
"""

from collections.abc import Hashable
from typing import Any
from xml.etree.ElementTree import Element

from .attributes import attributed
from .edges import Listing
from .faults import caution
from .markup import Document, typed
from .source import Source

_VIZ = "http://www.gexf.net/1.2draft/viz"
_DEPTH = 100


def read_gexf(source: Source) -> Listing:
    """Nodes take their ids."""
    document = Document(source, "GEXF", "defaultedgetype")
    graph = document.graph
    document.refuse(graph.iterfind("nodes//edge"), "a nested edge cannot be read")
    nodes: dict[Hashable, dict[str, Any]] = {}
    of_nodes, of_edges = _Columns(document, "node"), _Columns(document, "edge")
    has_viz = any(_VIZ in element.attrib.values() for element in document.root.iter())

    def add(element: Element, parent: str | None, depth: int) -> None:
        node = document.node(element)
        data = of_nodes.data(element) | {"label": element.get("label")}
        if has_viz and (viz := _viz(element)):
            data["viz"] = viz
        if (parents := element.find("parents")) is not None:
            data["parents"] = [entry.get("for") for entry in parents]
        if (parent := element.get("pid", parent)) is not None:
            data["pid"] = parent
        for child in (c for group in element.findall("nodes") for c in group):
            if depth > _DEPTH:
                document.refuse([child], f"nodes are nested more than {_DEPTH} deep")
            caution("nested nodes were read beside their parents, which 'pid' names")
            add(child, node, depth + 1)
        nodes.setdefault(node, dict(of_nodes.defaults)).update(data)

    for element in graph.iterfind("nodes/node"):
        add(element, None, 0)
    edges = []
    for element in graph.iterfind("edges/edge"):
        data = of_edges.data(element)
        data.pop("id", None)
        data.pop("networkx_key", None)
        if "label" in element.attrib:
            data["label"] = element.get("label")
        edges.append(document.edge(element, "type", of_edges.defaults | data))
    return attributed("GEXF", edges, nodes, document.directed, source.decimal)


class _Columns:
    """The attributes that a file declares for its nodes, or for its edges."""

    def __init__(self, document: Document, owner: str) -> None:
        self.document, self.owner = document, owner
        self.time = document.graph.get("timeformat", "double")
        self.declared: dict[str, tuple[str, str | None, bool]] = {}
        self.defaults: dict[str, Any] = {}
        for group in document.graph.iterfind(f"attributes[@class='{owner}']"):
            for column in group.iterfind("attribute"):
                key, kind = column.get("id", ""), column.get("type")
                title = column.get("title", key)
                self.declared[key] = title, kind, group.get("mode") == "dynamic"
                for default in column.iterfind("default"):
                    if default.text is not None or owner == "edge":
                        self.defaults[title] = typed(default.text, kind)
        if owner == "edge":
            self.declared["weight"] = "weight", "double", False

    def _span(self, element: Element) -> tuple[Any, ...]:
        return tuple(typed(element.get(end), self.time) for end in ("start", "end"))

    def data(self, element: Element) -> dict[str, Any]:
        """A value that changes in time is a list of ``(value, start, end)``."""
        found: dict[tuple[str, bool], list[tuple[Any, Element]]] = {}
        for entry in (e for group in element.findall("attvalues") for e in group):
            key = entry.get("for", entry.get("id", ""))
            title, kind, is_dynamic = self.declared.get(key, (key, None, False))
            value = typed(entry.get("value"), kind)
            found.setdefault((title, is_dynamic), []).append((value, entry))
        data = {}
        for (title, is_dynamic), values in found.items():
            changes = [entry for value, entry in values[1:] if value != values[0][0]]
            if self.owner == "edge" and title.lower() == "weight":
                cause = "a weight that changes in time cannot be read; export one slice"
                self.document.refuse(changes, cause)
            elif is_dynamic or changes:
                data[title] = [(value, *self._span(entry)) for value, entry in values]
                continue
            data[title] = values[0][0]
        for end in {"start", "end"}.intersection(element.attrib):
            data[end] = typed(element.get(end), self.time)
        if (spells := element.find("spells")) is not None:
            data["spells"] = [self._span(spell) for spell in spells]
        return data


def _viz(node: Element) -> dict[str, Any]:
    viz: dict[str, Any] = {}
    for part in node:
        if part.tag == "color":
            viz["color"] = {key: typed(part.get(key), "int") for key in "rgb"}
            viz["color"]["a"] = typed(part.get("a", "1"), "float")
        elif part.tag == "position":
            viz["position"] = {key: typed(part.get(key, "0"), "float") for key in "xyz"}
        elif part.tag in {"size", "thickness"}:
            viz[part.tag] = typed(part.get("value"), "float")
        elif part.tag == "shape":
            viz["shape"] = part.get("uri" if part.get("shape") == "image" else "shape")
    return viz

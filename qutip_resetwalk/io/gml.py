"""GML. The reader of networkx stops at bare words, and forgets the line of an edge."""

import html.entities
import re
import sys
from collections.abc import Hashable
from typing import Any

from .attributes import attributed, is_directed
from .edges import Edge, Listing
from .faults import FileError, caution, require_room
from .source import Source

_GAP = r"(?:\s|[#].*)*+"
_KEY = r"[^\W\d][\w.:-]*+"
_BARE = r'[^\s\[\]"]++'
_WORD = rf'(?:{_BARE}|"[^"\n]*+")'
_OWN = r"(?:[#]|(?:id|label|source|target|weight|value|directed)\b)"
_ENTRY = re.compile(
    rf"""{_GAP}(?P<entry>(?P<close>\])|\Z|(?P<key>{_KEY})
    (?:[ \t]++(?=[#][0-9A-Fa-f]{{6}}\b)|(?P<gap>{_GAP}))(?:(?P<open>\[)
    # A string may hold quotes of its own, if it ends its line.
    |(?P<string>"[^"]*+"(?![^\s\]])|"[^\n\[\]]*"(?=[ \t]*$)|"[^"]*+")
    |(?P<int>[+-]?[0-9]{{1,400}})(?![^\s\]\#])
    |(?P<real>[+-]?(?:(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?
        |(?i:inf(?:inity)?|nan)))(?![^\s\]\#])
    # Bare words run to the end of their line, unless keys and values follow.
    |(?P<bare>{_OWN}(?!\S)
    |{_BARE}(?:(?!(?:[ \t]++{_KEY}[ \t]++{_WORD})*+[ \t]*+$)
        (?:[ \t]++(?!{_OWN}){_WORD})++(?=[ \t]*+$)(?!\s*+[\["]))?))|)""",
    re.VERBOSE | re.MULTILINE,
)
_ENTITY = re.compile(r"&(?:#([0-9]{1,7})|#x([0-9A-Fa-f]{1,6})|(\w+));")
# How networkx writes empty sequences, and marks a list of one item.
_EMPTY, _LIST = {"()": tuple, "[]": list}, "_networkx_list_start"
_NAMES, _DEPTH = {"id", "label", "source", "target"}, 100


class _Block(dict[str, list[Any]]):
    """The values of each key between two brackets."""

    line = 0

    def blocks(self, key: str) -> list["_Block"]:
        if not all(isinstance(value, _Block) for value in self.get(key, [])):
            raise _invalid(f"each {key} must be in brackets", self.line)
        return self.get(key, [])

    def name(self, key: str) -> Hashable:
        values = self.pop(key, [])
        if len(values) != 1 or not isinstance(values[0], int | float | str):
            raise _invalid(f"one {key} must stand in these brackets", self.line)
        return values[0]

    def plain(self) -> dict[str, Any]:
        data = {}
        for key, values in self.items():
            items = [v.plain() if isinstance(v, _Block) else v for v in values]
            data[key] = items[items[0] == _LIST :] if items[1:] else items[0]
        return data


def _invalid(cause: str, line: int) -> FileError:
    return FileError(f"this is not valid GML: {cause}", line)


def read_gml(source: Source) -> Listing:
    """Nodes take their labels where each has one of its own, else their ids."""
    graphs = _parsed("\n".join(source.lines)).blocks("graph")
    named = [(str(graph.get("label", [""])[0]), graph) for graph in graphs]
    graph = source.pick("GML graph", named, graphs[-1].line if graphs else 1)
    stated = " and ".join(dict.fromkeys(map(str, graph.get("directed", [0]))))
    directed = is_directed(stated, False, graph.line)
    nodes: dict[Hashable, dict[str, Any]] = {}
    for block in graph.blocks("node"):
        if (node := block.name("id")) in nodes:
            raise _invalid(f"the node id {node!r} is duplicated", block.line)
        nodes[node] = block.plain()
    edges = []
    for block in graph.blocks("edge"):
        ends = block.name("source"), block.name("target")
        data = block.plain()
        data.pop("key", None)
        is_arc = is_directed(data.pop("directed", None), directed, block.line)
        edges.append(Edge(*ends, data, is_arc, block.line))
    attributed("GML", edges, nodes, directed, source.decimal)
    # Edges that share a line come in the order of their sources, as in networkx.
    place = {node: position for position, node in enumerate(nodes)}
    edges.sort(key=lambda edge: (edge.line, place[edge.source]))
    names = _names(nodes)
    edges = [edge.renamed(names) for edge in edges]
    return Listing(edges, {names[n]: nodes[n] for n in nodes}, directed, parallel=True)


def _names(nodes: dict[Hashable, dict[str, Any]]) -> dict[Hashable, Hashable]:
    labels = [str(data["label"]) for data in nodes.values() if "label" in data]
    if len(set(labels)) == len(nodes):
        return {node: str(data.pop("label")) for node, data in nodes.items()}
    if labels:
        caution("some labels repeat or are missing, so the nodes keep their ids")
    return {node: node for node in nodes}


def _parsed(text: str) -> _Block:
    require_room(edges=2 * text.count("["))
    stack, line, counted = [_Block()], 1, 0
    for match in _ENTRY.finditer(text):
        start = match.start("entry")
        line, counted = line + text.count("\n", counted, start), start
        # A word on a later line is the next key, after one that has no value.
        if match["key"] and not (match["bare"] and "\n" in (match["gap"] or "")):
            value = _value(match)
            stack[-1].setdefault(sys.intern(match["key"]), []).append(value)
            if match["open"]:
                value.line = line
                stack.append(value)
            if len(stack) > _DEPTH:
                raise _invalid(f"brackets lie more than {_DEPTH} deep", line)
        elif match["close"] and len(stack) > 1:
            stack.pop()
        elif start < len(text):
            found = text[start : start + 30].partition("\n")[0]
            raise _invalid(f"a key and its value must stand at {found!r}", line)
    if len(stack) > 1:
        raise _invalid("this bracket is never closed", stack[-1].line)
    return stack[0]


def _value(match: re.Match[str]) -> Any:
    if match["open"]:
        return _Block()
    if match["int"]:
        return int(match["int"])
    if real := match["real"]:
        # Nan may be somebody's name.
        return real if real.isalpha() and match["key"] in _NAMES else float(real)
    if match["bare"]:
        return match["bare"]
    text = match["string"][1:-1]
    if "\n" in text:
        text = " ".join(part.strip() for part in text.split("\n"))
    text = _ENTITY.sub(_character, text)
    return _EMPTY[text]() if text in _EMPTY else text


def _character(entity: re.Match[str]) -> str:
    code = html.entities.name2codepoint.get(entity[3], -1)
    if not entity[3]:
        code = int(entity[1]) if entity[1] else int(entity[2], 16)
    return chr(code) if 0 <= code <= sys.maxunicode else entity[0]

"""What GML, GraphML, GEXF and JSON share: edges with attributes of any kind.

An attribute whose text is always a number becomes a float, so that a walk can weigh by
it. Identifiers stay as they are: ids, keys, labels, names, ``start`` and ``end``.
"""

import math
import re
from collections.abc import Hashable
from typing import Any

from .edges import Edge, Listing, is_quantity
from .faults import FileError, caution
from .weights import comma_advice, is_number, with_point

# With zeros in front, or more than a float holds, digits are a code.
_NUMERIC_TEXT = re.compile(
    r"\s*[+-]?(((0|[1-9][0-9]{0,14})(\.[0-9]*)?|\.[0-9]+)(e[+-]?[0-9]+)?"
    r"|0x[0-9a-f]+(\.[0-9a-f]*)?p[+-]?[0-9]+)\s*",
    re.I,
)
_IS_DIRECTED = {
    **dict.fromkeys(["directed", "true", "1"], True),
    **dict.fromkeys(["undirected", "mutual", "mixed", "false", "0"], False),
}


def is_directed(word: object, default: bool, line: int | None = None) -> bool:
    """What a word says of the direction."""
    if word is None:
        return default
    if (stated := _IS_DIRECTED.get(str(word).strip().lower())) is None:
        raise FileError(f"{word!r} means neither directed nor undirected", line)
    return stated


def as_float(value: Any) -> float:
    """``float``, which also takes the hexadecimal numbers that graph-tool writes."""
    is_hexadecimal = isinstance(value, str) and "0x" in value.lower()
    return float.fromhex(value) if is_hexadecimal else float(value)


def attributed(
    name: str,
    edges: list[Edge],
    nodes: dict[Hashable, dict[str, Any]],
    directed: bool,
    decimal: str | None = None,
) -> Listing:
    """Check the ends of the edges, and make numbers of what a walk may weigh by."""
    is_numeric: dict[str, bool] = {}
    for edge in edges:
        for role, end in ("source", edge.source), ("target", edge.target):
            if end not in nodes:
                raise FileError(
                    f"the {role} {end!r} is not a declared node: an edge with the "
                    f"undefined {role} {end!r} is not valid {name}",
                    edge.line,
                )
        if decimal:
            _apply_decimal(edge, decimal)
        _take_weight(name, edge)
        for key, value in edge.data.items():
            if isinstance(value, str) and is_numeric.get(key, True):
                is_numeric[key] = bool(_NUMERIC_TEXT.fullmatch(value))
    for key in filter(is_quantity, filter(is_numeric.get, is_numeric)):
        for edge in edges:
            if isinstance(edge.data.get(key), str):
                edge.data[key] = _finite(edge.data[key], edge.data[key])
    valued = (e for e in edges if "value" in e.data and "weight" not in e.data)
    if first := next(valued, None):
        caution(
            "edges have a 'value' but no 'weight'; a walk uses it with weight='value'",
            first.line,
        )
    return Listing(edges, nodes, directed, parallel=True)


def _apply_decimal(edge: Edge, decimal: str) -> None:
    """Rewrite with a point the numbers of an edge that are written with commas."""
    for key, value in edge.data.items():
        if isinstance(value, str) and is_quantity(key) and is_number(value.strip()):
            edge.data[key] = with_point(value, decimal, edge.line)
        elif isinstance(value, float) and key.lower() == "weight" and value % 1:
            with_point(str(value), decimal, edge.line)  # Warns of the other mark.


def _finite(value: Any, otherwise: Any) -> Any:
    try:
        number = as_float(value)
    except (TypeError, ValueError, OverflowError):
        return otherwise
    return number if math.isfinite(number) else otherwise


def _take_weight(name: str, edge: Edge) -> None:
    """Make a weight in any letter case the float ``weight``."""
    if keys := [key for key in edge.data if key.lower() == "weight"]:
        given = edge.data.pop("weight" if "weight" in keys else keys[0])
        edge.data["weight"] = _finite(given, None)
        if edge.data["weight"] is None:
            raise FileError(
                f"the weight {given!r} is not a finite number, so this is not valid "
                f"{name} for a walk{comma_advice(given)}",
                edge.line,
            )

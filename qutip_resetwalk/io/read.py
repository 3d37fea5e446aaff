"""``read_graph``: tell the format of a file, and hand it to its reader."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import networkx as nx

from ..model.checks import choice, shown
from . import structured
from .edgelist import read_edge_list
from .edges import build_graph
from .pajek import read_pajek
from .table import read_table
from .text import FileError, read_lines

FORMATS = ("edgelist", "gml", "graphml", "gexf", "pajek", "mtx")
_SIGNATURES = {
    "mtx": r"\A\s*%%MatrixMarket",
    "graphml": r"(?s)\A\s*(<[?!].*)?<graphml\b",
    "gexf": r"(?s)\A\s*(<[?!].*)?<gexf\b",
    "pajek": r"\A(\s*%.*\n)*\s*\*(vertices|network)\b",
    "gml": r"^\s*graph\s*\[",
}
_SUFFIXES = {".gml": "gml", ".graphml": "graphml", ".gexf": "gexf", ".xml": "graphml"}
_READERS = {
    "gml": structured.read_gml,
    "graphml": structured.read_graphml,
    "gexf": structured.read_gexf,
    "mtx": structured.read_matrix_market,
}


def read_graph(
    path: str | os.PathLike[str],
    *,
    directed: bool | None = None,
    format: str | None = None,
    encoding: str | None = None,
    duplicates: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
    comments: str | None = None,
    skip_lines: int = 0,
) -> nx.Graph:
    r"""Read a network from a file, which may be gzipped.

    The formats are edge lists (SNAP, KONECT, CSV, TSV), GML, GraphML, GEXF, Pajek and
    Matrix Market. The keywords after ``directed`` are needed only where a file is
    ambiguous, and then the error names the line and the keyword.

    Parameters
    ----------
    path : str or path
        The file.
    directed : bool, optional
        ``None`` follows what the file declares, and else gives an undirected graph.
    format : {"edgelist", "gml", "graphml", "gexf", "pajek", "mtx"}, optional
        By default it is told from the content.
    encoding : str, optional
        By default UTF-8 or UTF-16, and else Windows-1252 with a warning.
    duplicates : {"sum", "max"}, optional
        Add the weights of an edge that is listed more than once, or keep the largest.
        By default one listing in each direction is one undirected edge.
    delimiter : str, optional
        One character between the cells of an edge list; ``" "`` is any white space.
    header : bool, optional
        Whether an edge list has a row of column names.
    columns : sequence of str or int, optional
        ``(source, target)`` or ``(source, target, weight)``: names, or positions
        from 0.
    decimal : {".", ","}, optional
        The decimal mark of the weights.
    comments : str, optional
        The characters that open a comment line in an edge list; ``""`` for none.
    skip_lines : int
        Lines to pass over at the top.

    Returns
    -------
    networkx.Graph or networkx.DiGraph
        Parallel edges are added into one ``weight``. Labels become ints if all of
        them are plain integers.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "friends.csv")
    ...     _ = path.write_text("Source;Target;Weight\nAda;Max;1,5\n")
    ...     print(rw.read_graph(path).edges(data=True))
    [('Ada', 'Max', {'weight': 1.5})]
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a path, not {shown(path)}")
    choice("directed", directed, [None, True, False])
    choice("format", format, [None, *FORMATS])
    choice("duplicates", duplicates, [None, "sum", "max"])
    choice("header", header, [None, True, False])
    choice("decimal", decimal, [None, ".", ","])
    _check_layout(encoding, delimiter, columns, comments, skip_lines)
    file = Path(path).expanduser()
    try:
        lines = read_lines(file, encoding)
        lines[:skip_lines] = [""] * len(lines[:skip_lines])
        format = format or _format_of(file, lines)
        if format == "edgelist":
            table = read_table(lines, delimiter, comments)
            listing = read_edge_list(table, header, columns, decimal)
        elif any(value is not None for value in (delimiter, header, columns, comments)):
            raise FileError(
                "delimiter, header, columns and comments are for edge lists, "
                f"not {format}"
            )
        else:
            listing = (
                read_pajek(lines, decimal)
                if format == "pajek"
                else _READERS[format](lines)
            )
        return build_graph(listing, directed, duplicates)
    except FileError as error:
        raise ValueError(f"{file.name}: {error}") from None


def _format_of(file: Path, lines: list[str]) -> str:
    head = "\n".join(line[:2000] for line in lines[:200])
    for name, signature in _SIGNATURES.items():
        if re.search(signature, head, re.IGNORECASE | re.MULTILINE):
            return name
    if re.match(r"\s*(<\?xml|<!doctype|<html|\{\s*\")", head, re.IGNORECASE):
        raise FileError(f"this is XML, HTML or JSON, but none of the formats {FORMATS}")
    return _SUFFIXES.get(Path(file.name.lower().removesuffix(".gz")).suffix, "edgelist")


def _check_layout(
    encoding: Any, delimiter: Any, columns: Any, comments: Any, skip_lines: Any
) -> None:
    def is_position(value: Any) -> bool:
        return isinstance(value, int) and value >= 0

    rules = {
        "encoding must be the name of a codec": (encoding, isinstance(encoding, str)),
        "comments must be a string of characters": (
            comments,
            isinstance(comments, str),
        ),
        "skip_lines must be a whole number of at least 0": (
            skip_lines,
            is_position(skip_lines),
        ),
        "delimiter must be one character": (
            delimiter,
            isinstance(delimiter, str)
            and len(delimiter) == 1
            and delimiter not in '"\r\n',
        ),
        "columns must be two or three different names, or positions from 0": (
            columns,
            isinstance(columns, list | tuple)
            and all(isinstance(c, str) or is_position(c) for c in columns)
            and len(set(columns)) == len(columns) in {2, 3},
        ),
    }
    for rule, (value, holds) in rules.items():
        if value is not None and not holds:
            raise ValueError(f"{rule}, not {shown(value)}")

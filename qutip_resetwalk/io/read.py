"""``read_graph``: tell the format of a file, and hand it to its reader."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import networkx as nx

from ..model.checks import choice, shown
from .edgelist import read_edge_list
from .edges import build_graph
from .faults import FileError, reading
from .matrix import read_matrix_market
from .pajek import read_pajek
from .structured import read_gexf, read_gml, read_graphml
from .table import read_table
from .text import read_lines

FORMATS = ("edgelist", "gml", "graphml", "gexf", "pajek", "mtx")
_SIGNATURES = {
    "mtx": r"^\s*%+\s*MatrixMarket",
    "graphml": r"(?s)\A\s*(<[?!].*)?<graphml\b",
    "gexf": r"(?s)\A\s*(<[?!].*)?<gexf\b",
    "pajek": r"^\s*\*vertices\s+\d",
    "gml": r'^\s*(\w+\s+("[^"]*"|[\d.]+)\s+)*graph\s*\[',
}
_SUFFIXES = {f".{name}": name for name in ("gml", "graphml", "gexf", "mtx")}
_READERS = {
    "gml": read_gml,
    "graphml": read_graphml,
    "gexf": read_gexf,
    "mtx": read_matrix_market,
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
        By default one listing in each direction is one undirected edge. Any other
        repeat is an error, or is added with a warning if the format has parallel edges.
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
        With the nodes in file order. Labels become ints if all of them are plain
        integers.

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
    with reading(file.name):
        lines = read_lines(file, encoding)
        # Blanked, so that the others keep their numbers.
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
        elif format == "pajek":
            listing = read_pajek(lines, decimal)
        else:
            listing = _READERS[format](lines)
        return build_graph(listing, directed, duplicates)


def _format_of(file: Path, lines: list[str]) -> str:
    head = "\n".join(line[:2000] for line in lines[:200])
    for name, signature in _SIGNATURES.items():
        if re.search(signature, head, re.IGNORECASE | re.MULTILINE):
            return name
    if re.match(r'\s*(<\?xml|<!doctype|<html|(\[\s*)?\{\s*")', head, re.IGNORECASE):
        raise FileError(f"this is XML, HTML or JSON, but none of the formats {FORMATS}")
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    return _SUFFIXES.get(suffix, "edgelist")


def _check_layout(
    encoding: Any, delimiter: Any, columns: Any, comments: Any, skip_lines: Any
) -> None:
    def refuse(rule: str, value: Any) -> NoReturn:
        raise ValueError(f"{rule}, not {shown(value)}")

    if not isinstance(encoding, str | None):
        refuse("encoding must be the name of a codec", encoding)
    if not isinstance(comments, str | None):
        refuse("comments must be a string of characters", comments)
    if not _is_position(skip_lines):
        refuse("skip_lines must be a whole number of at least 0", skip_lines)
    if delimiter is not None and not _is_delimiter(delimiter):
        refuse("delimiter must be one character", delimiter)
    if columns is not None and not _are_columns(columns):
        refuse("columns must be two or three names, or positions from 0", columns)


def _is_position(value: Any) -> bool:
    return isinstance(value, int) and value >= 0


def _is_delimiter(value: Any) -> bool:
    return isinstance(value, str) and len(value) == 1 and value not in '"\r\n'


def _are_columns(value: Any) -> bool:
    return (
        isinstance(value, list | tuple)
        and len(value) in {2, 3}
        and all(isinstance(column, str) or _is_position(column) for column in value)
    )

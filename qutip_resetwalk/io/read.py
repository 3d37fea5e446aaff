"""``read_graph``: tell the format of a file, and hand it to its reader."""

import contextlib
import gc
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import networkx as nx

from ..model.checks import choice, shown
from .archives import unpack
from .edges import build_graph
from .faults import reading, require_room
from .formats import FORMATS, read_listing
from .source import Source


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
    select: str | Sequence[str] | None = None,
) -> nx.Graph:
    r"""Read a network from a file, which may be compressed or in a zip.

    The formats are edge lists (SNAP, KONECT, CSV, TSV), adjacency matrices (text, CSV,
    NumPy, SciPy, MATLAB, Matrix Market), adjacency lists, SIF, METIS, GML, GraphML,
    GEXF, Pajek and JSON (node-link, Cytoscape, JSON Graph Format). The keywords after
    ``directed`` are needed only where a file is ambiguous, and then the error or the
    warning names the line and the keyword.

    Parameters
    ----------
    path : str or path
        The file.
    directed : bool, optional
        ``None`` follows what the file declares, and else gives an undirected graph,
        with a warning if only some pairs are listed in both orders.
    format : str, optional
        ``"edgelist"``, ``"matrix"``, ``"adjlist"``, ``"sif"``, ``"metis"``, ``"gml"``,
        ``"graphml"``, ``"gexf"``, ``"pajek"``, ``"json"``, ``"mtx"``, ``"npy"``,
        ``"npz"`` or ``"mat"``. By default it is told from the content and the name.
    encoding : str, optional
        By default UTF-8 or UTF-16, and else Windows-1252 with a warning.
    duplicates : {"sum", "max"}, optional
        Add the numbers of an edge that is listed more than once, or keep the largest.
        By default one listing in each direction is one undirected edge. Any other
        repeat is an error, or is added with a warning if the format has parallel edges.
    delimiter : str, optional
        One character between the cells of a table; ``" "`` is any white space.
    header : bool, optional
        Whether an edge list or a matrix has a row of column names.
    columns : sequence of str or int, optional
        ``(source, target)`` or ``(source, target, weight)``: names, or positions
        from 0.
    decimal : {".", ","}, optional
        The decimal mark of the weights.
    comments : str, optional
        The characters that open a comment line in a table; ``""`` for none.
    skip_lines : int
        Lines to pass over at the top.
    select : str or sequence of str, optional
        The name of one of several matrices, networks, Pajek relations or files in a
        zip; several names where one such choice lies within another.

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
    names = [select] if isinstance(select, str) else [] if select is None else select
    if not (isinstance(names, list | tuple) and all(isinstance(n, str) for n in names)):
        raise ValueError(f"select must be a name or several, not {shown(select)}")
    file = Path(path).expanduser()
    with reading(file.name), _without_cycle_collection():
        require_room(size=2 * file.stat().st_size)
        source = Source(
            name=file.name,
            data=file.read_bytes(),
            select=list(names),
            directed=directed,
            duplicates=duplicates,
            encoding=encoding,
            delimiter=delimiter,
            header=header,
            columns=columns,
            decimal=decimal,
            comments=comments,
            skip_lines=skip_lines or None,
        )
        unpack(source)
        listing = read_listing(source, format)
        del source  # Its text is as large as the graph.
        graph = build_graph(listing, directed, duplicates)
        del listing  # Else the collector would search it as soon as it resumes.
        return graph


@contextlib.contextmanager
def _without_cycle_collection() -> Iterator[None]:
    """Python would search the rows for cycles again and again, for half of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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

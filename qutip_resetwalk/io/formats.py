"""The table of formats: how each is recognised, and its reader.

The first bytes decide, then a mark in the text, then the suffix and the shape of the
rows. What shows no other sign is an edge list.
"""

import re
from collections.abc import Callable
from typing import NamedTuple, NoReturn

from .archives import ZIP
from .arrays import read_npy, read_npz
from .edgelist import read_edge_list
from .edges import Listing
from .faults import FileError
from .gexf import read_gexf
from .gml import read_gml
from .graphml import read_graphml
from .lists import (
    is_adjacency_list,
    is_graph6,
    is_lgl,
    is_metis,
    is_sif,
    read_adjacency_list,
    read_metis,
    read_sif,
    refuse_adjacency_list,
)
from .market import is_bare_matrix_market, read_matrix_market
from .matlab import read_mat
from .matrix import is_matrix, read_matrix
from .nodelink import read_json
from .pajek import read_pajek
from .source import Source
from .table import JSON_ROWS

_TEXT = "encoding", "skip_lines"
_NUMBERS = *_TEXT, "decimal"
_CELLS = *_TEXT, "delimiter", "comments"
_LAYOUT = *_CELLS, "decimal", "header", "columns"


class Format(NamedTuple):
    """A reader, the keywords that it takes, and the signs of its files.

    The signs count in the order of their strength, each in the order of the table:
    the first bytes, a mark in the text, the suffix, and the shape of the rows.
    ``shape`` raises where two readings are alike. What shows no sign is an edge list.
    """

    read: Callable[[Source], Listing]
    takes: tuple[str, ...] = ()
    magic: bytes | None = None
    mark: str | None = None
    suffix: str | None = None
    shape: Callable[[Source], bool | None] | None = None


def _refusal(what: str, way_in: str) -> Callable[[Source], Listing]:
    def read(source: Source) -> NoReturn:
        raise FileError(f"this is {what}, which is not read; {way_in}")

    return read


_XML = r"(?s)\A\s*(<[?!].*)?<(\w+:)?{}\b"
# Three rows of two integers are edges, since they are no square.
_PAIRS = r"\[(\s*\[\s*\d+\s*,\s*\d+\s*\]\s*,?){3}"
_OTHERS = (
    Format(
        _refusal("graph-tool's binary format", "save it there as .graphml"),
        magic="⛾ gt".encode(),
    ),
    Format(
        _refusal("a workbook of Excel or the like", "save as CSV"),
        magic=rb"\xd0\xcf\x11\xe0",
        mark=r"\A\s*<\?xml[^>]*>\s*(<\?mso-application|<Workbook)",
    ),
    Format(
        _refusal("HDF5, as of MATLAB 7.3", "save the matrix with -v7, or as .npy"),
        magic=rb"MATLAB 7\.3|\x89HDF|(?s:.{124})\0\x02IM",
    ),
    Format(
        _refusal("a pickle", "it may run code, so save the graph as GraphML"),
        magic=rb"\x80[\x02-\x05][\x95c}\]\(]",
    ),
    Format(
        _refusal("a tar, 7z, RAR or Zstandard archive", "unpack it"),
        magic=rb"(?s:.{257})ustar[\0 ]|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd",
    ),
    Format(
        _refusal("Graphviz DOT", "convert it with Graphviz's gv2gml"),
        mark=r"\A(\s|(//|#).*|/\*(?s:.*?)\*/)*+(strict\s+)?(di)?graph\b\s*"
        r'("[^"]*"|[\w.]+)?\s*\{(?![\x27}])',  # Not a networkx edge from "graph".
    ),
    Format(
        _refusal("UCINET DL", "export it as Pajek from UCINET, or as GEXF from Gephi"),
        mark=r"\A\s*dl[\s,:]+(n[rcm]?\s*=|n\s+\d+\s+(format|labels|data)|format\b)",
    ),
    Format(
        _refusal(
            "DIMACS",
            "keep the lines that open with e or a, less that letter; those with a "
            "are arcs, and need directed=True",
        ),
        mark=r"\A(\s|c\b.*)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s+^[acen\d]\d*\s",
    ),
    Format(
        _refusal("LGL", "convert it with igraph's Read_Lgl and write_graphml"),
        shape=is_lgl,
    ),
    Format(
        _refusal(
            "graph6, sparse6 or digraph6",
            "networkx.read_graph6 and networkx.read_sparse6 open the first two",
        ),
        mark=r"\A\s*>>(graph|sparse|digraph)6<<",
        shape=is_graph6,
    ),
    Format(
        _refusal("a printed array", "save it with numpy.savetxt or numpy.save"),
        mark=rf"\A(?!{JSON_ROWS})"
        r"\s*(\w+\s*=\s*)?([\w.]*array\()?\[\s*\[?\s*-?[\d.]+[\s,]+-?[\d.]",
    ),
)
FORMATS = {
    "npy": Format(read_npy, magic=rb"\x93NUMPY"),
    "npz": Format(read_npz, magic=ZIP),
    # Version 4 opens with five small integers: a type, two sizes, a flag, a length.
    "mat": Format(
        read_mat,
        magic=rb"(?s).{124}(\0\x01IM|\x01\0MI)"
        rb"|[\0-\x34]\0{3}.{8}[\0\x01]\0{3}[\x02-\x40]\0{3}\w"
        rb"|\0\0[\x03\x04].{9}\0{3}[\0\x01]\0{3}[\x02-\x40]\w",
    ),
    "mtx": Format(
        read_matrix_market,
        _NUMBERS,
        mark=r"^\s*%+\s*MatrixMarket",
        suffix=".mtx",
        shape=is_bare_matrix_market,
    ),
    "graphml": Format(
        read_graphml, _NUMBERS, mark=_XML.format("graphml"), suffix=".graphml"
    ),
    "gexf": Format(read_gexf, _NUMBERS, mark=_XML.format("gexf"), suffix=".gexf"),
    "pajek": Format(
        read_pajek,
        _NUMBERS,
        mark=r"^\s*\*(vertices\s+\d"
        r"|(vertices|nodes|edges|arcs|links|bipartite)[ \t\d]*(#.*)?$)",
    ),
    "gml": Format(
        read_gml,
        _NUMBERS,
        mark=r'^\s*(\w+\s+("[^"]*"|[\w.]+)\s+)*graph\s*\[',
        suffix=".gml",
    ),
    "json": Format(
        read_json,
        _NUMBERS,
        mark=rf'\A(\s|//.*)*+((\[\s*)?\{{\s*"|\[\s*\[\s*"|{_PAIRS})',
    ),
    "metis": Format(read_metis, _NUMBERS, shape=is_metis),
    "sif": Format(read_sif, _CELLS, shape=is_sif),
    "adjlist": Format(read_adjacency_list, _CELLS, shape=is_adjacency_list),
    "matrix": Format(read_matrix, (*_CELLS, "decimal", "header"), shape=is_matrix),
    "edgelist": Format(read_edge_list, _LAYOUT, shape=refuse_adjacency_list),
}
_OTHER_MARKUP = Format(
    _refusal("XML or HTML other than GraphML and GEXF", "export one of those"),
    mark=r"\A\s*<(\?xml|!doctype|html)",
)
_SIGNS: tuple[Callable[[Format, Source], object], ...] = (
    lambda kind, source: kind.magic and re.match(kind.magic, source.data),
    lambda kind, source: kind.mark and re.search(kind.mark, source.head, re.I | re.M),
    lambda kind, source: kind.suffix == source.suffix,
    lambda kind, source: kind.shape and kind.shape(source),
)


def read_listing(source: Source, name: str | None) -> Listing:
    """Read a source in the named format, or else in the one that it shows."""
    kinds = [*(("", kind) for kind in _OTHERS), *FORMATS.items(), ("", _OTHER_MARKUP)]
    found = ((n, kind) for sign in _SIGNS for n, kind in kinds if sign(kind, source))
    if name is not None:
        # No format= makes a workbook readable.
        found = (("", kind) for kind in _OTHERS if _SIGNS[0](kind, source))
    name = name or "edgelist"
    name, kind = next(found, (name, FORMATS[name]))
    for keyword in _LAYOUT if name else ():
        if keyword not in kind.takes and getattr(source, keyword) is not None:
            raise FileError(
                f"keywords such as {keyword} are for edge lists, not {name}, "
                f"which takes {', '.join(kind.takes) or 'none of them'}"
            )
    listing = kind.read(source)
    if source.select:
        raise FileError(
            "select must name one of several networks, matrices or relations in the "
            f"file, but it has none called {source.select[0]!r}"
        )
    return listing

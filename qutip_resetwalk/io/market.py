"""Matrix Market, through the reader of SciPy.

Where the banner omits words, the rows supply them. With no word on symmetry, entries
that all lie in one triangle are undirected edges.
"""

import io
import math
import re

import scipy.io
import scipy.sparse as sp

from .edges import Edge, Listing
from .faults import FileError, require_room
from .source import Source
from .weights import comma_advice, with_point

# Network Repository opens its files with a single %, and others leave out words.
_BANNER = re.compile(
    r"%+\s*matrixmarket( matrix)?( coordinate| array)?"
    r"( real| double| (?:unsigned-)?integer| pattern)?( general| symmetric)?"
)
_VALUE = {
    "real": r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?",
    "integer": r"[+-]?\d+",
    "unsigned-integer": r"\+?\d+",
    "pattern": "",
}


def is_bare_matrix_market(source: Source) -> bool:
    """Whether pairs follow the line of sizes, though there is no banner."""
    rows = source.table.rows
    return (
        source.columns is None
        and not source.header
        and (
            _has_sizes([" ".join(row.cells) for row in rows[:1]], len(rows))
            and {len(row.cells) for row in rows[1:]} == {2}
        )
    )


def _has_sizes(rows: list[str], count: int) -> bool:
    return bool(rows and re.fullmatch(rf"(\d+) \1 {count - 1}", rows[0]))


def _banner(filled: dict[int, str], rows: list[str]) -> tuple[str, str, str]:
    """The layout, the kind of number and the symmetry; the rows tell what it omits."""
    line, text = next(iter(filled.items()), (1, ""))
    if "matrixmarket" not in text.lower():
        if not _has_sizes(rows, len(rows)):
            raise FileError(
                "the banner '%%MatrixMarket' and the line of sizes are missing; "
                "format='edgelist' reads a file that holds only edges",
                line,
            )
        text = "%matrixmarket"
    if not (banner := _BANNER.fullmatch(text.lower())):
        raise FileError(
            f"the banner is {text!r:.80}, but must be '%%MatrixMarket matrix', then "
            "coordinate or array, real, integer or pattern, and general or symmetric",
            line,
        )
    _, layout, kind, symmetry = (word.strip() for word in banner.groups(""))
    gaps = [row.count(" ") for row in rows[:2]]
    layout = layout or ("array" if gaps == [1, 0] else "coordinate")
    kind = kind or ("pattern" if gaps[1:] == [1] else "real")
    return layout, kind.replace("double", "real"), symmetry


def read_matrix_market(source: Source) -> Listing:
    """Entry (i, j) is the arc i → j, and nodes count from 1 as the file does."""
    numbered = enumerate(source.lines, 1)
    filled = {n: " ".join(text.split()) for n, text in numbered if text.strip()}
    rows = {line: text for line, text in filled.items() if not text.startswith("%")}
    layout, kind, symmetry = _banner(filled, list(rows.values()))
    if source.decimal and kind == "real":
        for line, text in rows.items():
            *indices, value = text.split()
            rows[line] = " ".join([*indices, with_point(value, source.decimal, line)])
    size = _checked_size(rows, layout, kind, symmetry)
    size_line, *entry_lines = rows

    # Told of the symmetry, SciPy would double what is listed in both triangles.
    is_sparse = layout == "coordinate"
    told = "general" if is_sparse or not symmetry else symmetry
    matrix = _parsed({0: f"%%MatrixMarket matrix {layout} {kind} {told}", **rows})
    if not is_sparse:
        entry_lines = [size_line] * matrix.nnz
    directed: bool | None = symmetry != "symmetric" and bool((matrix != matrix.T).nnz)
    # With no word on symmetry, one triangle is a list of edges like any other.
    offsets = matrix.row - matrix.col
    if not symmetry and is_sparse and ((offsets >= 0).all() or (offsets <= 0).all()):
        directed = None

    edges = []
    for i, j, value, line in zip(*matrix.coords, matrix.data, entry_lines, strict=True):
        if not math.isfinite(value):
            raise FileError("the weight is not a finite number", line)
        data = {} if kind == "pattern" else {"weight": float(value)}
        edges.append(Edge(int(i) + 1, int(j) + 1, data, directed, line))
    return Listing(edges, {node: {} for node in range(1, size + 1)}, bool(directed))


def _checked_size(rows: dict[int, str], layout: str, kind: str, symmetry: str) -> int:
    """The number of nodes. Checks each row, since SciPy would read 1,5 as 1."""
    if not rows:
        raise FileError("the size of the matrix is missing")
    (size_line, shape), *entries = rows.items()
    if not (
        square := re.fullmatch(r"(0*[1-9]\d{0,7}) \1( \d{1,18})?", shape, re.ASCII)
    ):
        raise FileError(f"{shape!r} is not the size of a square matrix", size_line)
    indices = r"\d+ \d+" if layout == "coordinate" else ""
    entry = re.compile(f"{indices} {_VALUE[kind]}".strip(), re.ASCII)
    for line, text in entries:
        if not entry.fullmatch(text):
            fault = f"{text!r} is no entry of a {layout} {kind} matrix"
            advice = comma_advice(text.split()[-1]) if kind == "real" else ""
            raise FileError(fault + advice, line)
    size, count = int(square[1]), int(square[2] or len(entries))
    if layout == "array":
        count = size * (size + 1) // 2 if symmetry == "symmetric" else size**2
    if count != len(entries):
        raise FileError(
            f"{count} entries are announced, but {len(entries)} follow",
            size_line,
        )
    require_room(nodes=size, edges=count if layout == "coordinate" else 0)
    return size


def _parsed(rows: dict[int, str]) -> sp.coo_array:
    # SciPy refuses a plus sign, which the format allows and which changes nothing.
    data = "".join(f"{text}\n" for text in rows.values()).replace("+", "").encode()
    try:
        return sp.coo_array(scipy.io.mmread(io.BytesIO(data), spmatrix=False))
    except (ValueError, OverflowError) as error:
        cause, line = str(error), None
        if place := re.match(r"Line (\d+): ", cause):
            cause, line = cause[place.end() :], list(rows)[: int(place[1])][-1]
        raise FileError(f"this is not valid Matrix Market: {cause}", line) from None

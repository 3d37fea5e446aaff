"""Matrix Market, through the reader of SciPy."""

import io
import math
import re

import scipy.io
import scipy.sparse as sp

from .edges import Edge, Listing
from .faults import FileError

# Network Repository opens its files with a single %.
_BANNER = re.compile(
    r"%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+(real|integer|pattern)"
    r"\s+(general|symmetric)"
)
_VALUE = {
    "real": r"-?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?",
    "integer": r"-?\d+",
    "pattern": "",
}


def read_matrix_market(lines: list[str]) -> Listing:
    """Entry (i, j) is the arc i → j, and nodes count from 1 as the file does."""
    filled = {
        n: " ".join(text.split()) for n, text in enumerate(lines, 1) if text.strip()
    }
    first = min(filled, default=1)
    if not (banner := _BANNER.fullmatch(filled.get(first, "").lower())):
        raise FileError(
            "the banner must be '%%MatrixMarket matrix', then coordinate or array, "
            "real, integer or pattern, and general or symmetric; format='edgelist' "
            "reads a file that has none",
            first,
        )
    layout, kind, symmetry = banner.groups()
    rows = {line: text for line, text in filled.items() if not text.startswith("%")}
    size = _checked_size(rows, layout, kind)
    size_line, *entry_lines = rows

    # Told of the symmetry, SciPy would double what is listed in both triangles.
    is_sparse = layout == "coordinate"
    told = "general" if is_sparse else symmetry
    matrix = _parsed({first: f"%%MatrixMarket matrix {layout} {kind} {told}", **rows})
    if not is_sparse:
        entry_lines = [size_line] * matrix.nnz
    directed = symmetry == "general" and bool((matrix != matrix.T).nnz)

    edges = []
    for i, j, value, line in zip(*matrix.coords, matrix.data, entry_lines, strict=True):
        if not math.isfinite(value):
            raise FileError("the weight is not a finite number", line)
        data = {} if kind == "pattern" else {"weight": float(value)}
        edges.append(Edge(int(i) + 1, int(j) + 1, data, directed, line))
    return Listing(edges, {node: {} for node in range(1, size + 1)}, directed)


def _checked_size(rows: dict[int, str], layout: str, kind: str) -> int:
    """The number of nodes. Checks each row, since SciPy would read 1,5 as 1."""
    if not rows:
        raise FileError("the size of the matrix is missing")
    (size_line, shape), *entries = rows.items()
    if not (square := re.fullmatch(r"(\d{1,8}) \1( \d+)?", shape)):
        raise FileError(f"{shape!r} is not the size of a square matrix", size_line)
    indices = r"\d+ \d+" if layout == "coordinate" else ""
    entry = re.compile(f"{indices} {_VALUE[kind]}".strip(), re.ASCII)
    for line, text in entries:
        if not entry.fullmatch(text):
            raise FileError(f"{text!r} is no entry of a {layout} {kind} matrix", line)
    if square[2] and int(square[2]) != len(entries):
        raise FileError(
            f"{int(square[2])} entries are announced, but {len(entries)} follow",
            size_line,
        )
    return int(square[1])


def _parsed(rows: dict[int, str]) -> sp.coo_array:
    data = "".join(f"{text}\n" for text in rows.values()).encode()
    try:
        return sp.coo_array(scipy.io.mmread(io.BytesIO(data), spmatrix=False))
    except (ValueError, OverflowError) as error:
        cause, line = str(error), None
        if place := re.match(r"Line (\d+): ", cause):
            cause, line = cause[place.end() :], list(rows)[: int(place[1])][-1]
        raise FileError(f"this is not valid Matrix Market: {cause}", line) from None

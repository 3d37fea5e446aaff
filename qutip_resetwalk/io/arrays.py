"""Adjacency matrices as arrays: NumPy's and SciPy's files, and the edges of any."""

import io
import re
import zipfile
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..model.matrices import transposition
from .edges import Edge, Listing
from .faults import FileError, caution, decoding, require_room
from .source import Source

_SPARSE_PARTS = {"format", "shape", "data"}
_PICKLED = re.compile(rb"'\|O\d*'")


def matrix_listing(matrix: Any, labels: Sequence[Hashable] | None = None) -> Listing:
    """Entry (i, j) is the arc i → j; a symmetric matrix is an undirected graph."""
    if not _is_square(matrix) or matrix.dtype.kind not in "biuf":
        raise FileError(
            f"an adjacency matrix must be square and real, not {_described(matrix)}"
        )
    stored = matrix.nnz if sp.issparse(matrix) else matrix.size
    count = stored if sp.issparse(matrix) else int(np.count_nonzero(matrix))
    require_room(nodes=matrix.shape[0], edges=count // 2, size=8 * stored)
    with np.errstate(all="ignore"):
        matrix = sp.csr_array(matrix.astype(float))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    directed = bool((matrix != matrix.T).nnz)
    entries = sp.coo_array(matrix if directed else sp.triu(matrix, format="csr"))
    require_room(nodes=matrix.shape[0], edges=entries.nnz)
    rows, columns = entries.row.tolist(), entries.col.tolist()
    if len(bad := np.flatnonzero(~np.isfinite(entries.data))):
        place = [rows[bad[0]], columns[bad[0]]]
        raise FileError(f"the entry {place} is {entries.data[bad[0]]}, not finite")
    if directed and (doubt := transposition(matrix)):
        caution(f"{doubt}, which graph.reverse() is")
    nodes = labels or range(matrix.shape[0])
    edges = [
        Edge(nodes[i], nodes[j], {"weight": weight}, directed, 0)
        for i, j, weight in zip(rows, columns, entries.data.tolist(), strict=True)
    ]
    return Listing(edges, {node: {} for node in nodes}, directed)


def _is_square(array: Any) -> bool:
    return array.ndim == 2 and array.shape[0] == array.shape[1]


def _described(array: Any) -> str:
    return f"{array.dtype} of shape {array.shape}"


def pick_matrix(source: Source, arrays: dict[str, Any]) -> Listing:
    """The selected array, or the only one that may be an adjacency matrix."""
    if (name := source.selected(arrays)) is not None:
        return matrix_listing(arrays[name])
    # MATLAB keeps a plain number as a 1 × 1 matrix.
    square = [
        (name, array)
        for name, array in arrays.items()
        if _is_square(array) and array.shape[0] > 1 and array.dtype.kind in "biufc"
    ]
    if arrays and not square:
        held = {name: _described(array) for name, array in arrays.items()}
        raise FileError(f"the file holds no square matrix, only {held}")
    return matrix_listing(source.pick("matrix", square))


def read_npy(source: Source) -> Listing:
    """Read what ``numpy.save`` writes."""
    if (array := _loaded(source.data)) is None:
        raise FileError(
            "this is a pickle of Python objects, which is never opened, since it may "
            "run code; save numbers, with numpy.save or scipy.sparse.save_npz"
        )
    return matrix_listing(array)


def _loaded(data: bytes) -> Any:
    if _PICKLED.search(data[:1000].partition(b"\n")[0]):
        return None
    with decoding("NumPy file"):
        return np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)


def read_npz(source: Source) -> Listing:
    """Read what ``numpy.savez`` or ``scipy.sparse.save_npz`` writes."""
    with decoding("NumPy file"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        members = {m.filename.removesuffix(".npy"): m for m in archive.infolist()}
        require_room(size=3 * sum(member.file_size for member in members.values()))
        if members.keys() >= _SPARSE_PARTS:
            matrix = sp.load_npz(io.BytesIO(source.data))
            # SciPy trusts the indices, and would write wherever they point.
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            return matrix_listing(matrix)
        found = {
            name: _loaded(archive.open(member).read(member.file_size))
            for name, member in members.items()
        }
    arrays = {name: array for name, array in found.items() if array is not None}
    if found and not arrays:
        raise FileError("the file holds only pickles, which are never opened")
    return pick_matrix(source, arrays)

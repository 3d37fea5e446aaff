"""MATLAB files. One wrong byte in version 5 can crash ``scipy.io.loadmat``.

So that version, which MATLAB writes as ``-v6`` and ``-v7``, is taken apart here. It is
a tree of elements, each a type, a length and that many bytes.
"""

import io
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from .arrays import pick_matrix
from .edges import Listing
from .faults import decoding, require_room
from .source import Source

_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8"}
_ARRAY, _COMPRESSED = 14, 15
# The low byte of an array's flags is its class.
_CELL, _STRUCT, _SPARSE, _DENSE = 1, 2, 5, range(6, 16)
_COMPLEX, _LOGICAL = 0x800, 0x200
_HEADER = 128


def read_mat(source: Source) -> Listing:
    """Read the one matrix among the variables, their fields and their cells."""
    with decoding("MATLAB file"):
        if 0 in source.data[:4]:  # Version 4, which opens with no text.
            arrays = scipy.io.loadmat(io.BytesIO(source.data), spmatrix=False)
        else:
            arrays = {}
            order = ">" if source.data[_HEADER - 2 : _HEADER] == b"MI" else "<"
            for kind, body in _elements(memoryview(source.data)[_HEADER:], order):
                if kind == _COMPRESSED:
                    kind, body = next(_elements(_inflated(body, order), order))
                if kind != _ARRAY:
                    raise ValueError("a variable is no array")
                arrays.update(_arrays(body, order, ""))
    return pick_matrix(source, arrays)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from(order + "II", data)
        # Up to four bytes share the eight of their tag.
        kind, size, start = (
            (kind & 0xFFFF, kind >> 16, 4) if kind >> 16 else (kind, size, 8)
        )
        end = start + size
        if end > len(data):
            raise ValueError("it ends too soon")
        yield kind, data[start:end]
        data = data[end if kind == _COMPRESSED else end + -end % 8 :]


def _inflated(data: memoryview, order: str) -> memoryview:
    """The element that was compressed; its tag tells the size before the rest."""
    _, size = struct.unpack(order + "II", zlib.decompressobj().decompress(data, 8))
    require_room(size=3 * size)
    stream = zlib.decompressobj()
    whole = stream.decompress(data, size + 16)
    if not stream.eof:
        raise ValueError("a variable has the wrong length")
    return memoryview(whole)


def _arrays(data: memoryview, order: str, name: str) -> Iterator[tuple[str, Any]]:
    """The numeric arrays in one element, by the names that MATLAB gives them."""

    def numbers(index: int) -> Any:
        return np.frombuffer(parts[index][1], order + _NUMBERS[parts[index][0]])

    parts = list(_elements(data, order))
    flags = int(numbers(0)[0]) if parts else 0
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, _SPARSE, *_DENSE):
        return
    shape, name = numbers(1).tolist(), name or bytes(parts[2][1]).decode()
    if not name:
        return  # MATLAB's own workspace.
    if kind == _CELL:
        for place, (_, cell) in enumerate(parts[3:], 1):
            yield from _arrays(cell, order, f"{name}{{{place}}}")
    elif kind == _STRUCT:
        fields = np.frombuffer(parts[4][1], f"S{max(numbers(3)[0], 1)}")
        for place, (_, value) in enumerate(parts[5:]):
            record, field = divmod(place, len(fields))
            index = f"({record + 1})" if len(parts) - 5 > len(fields) else ""
            yield from _arrays(value, order, f"{name}{index}.{fields[field].decode()}")
    elif kind == _SPARSE:
        starts = numbers(4).astype(int)
        rows = numbers(3)[: starts[-1]].astype(int)
        # MATLAB may call the bytes of a logical matrix doubles; the length tells.
        stored = parts[5][1]
        is_bytes = flags & _LOGICAL and len(stored) in {len(rows), len(numbers(3))}
        values = np.frombuffer(stored, "u1") if is_bytes else numbers(5)
        values = values[: len(rows)].astype(complex if flags & _COMPLEX else float)
        matrix = sp.csc_array((values, rows, starts), shape=tuple(shape))
        matrix.check_format(full_check=True)
        yield name, matrix
    else:
        values = numbers(3).reshape(shape, order="F")
        yield name, values.astype(complex) if flags & _COMPLEX else values

"""Compressed files and zip archives, unpacked only as far as memory allows.

READMEs, licences and pictures in a zip are passed over.
"""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from .faults import FileError, decoding, require_room
from .source import Source

ZIP = rb"PK(\x03\x04|\x05\x06)"
_STREAMS: dict[str, tuple[bytes, Callable[[Any], Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d(1AY|\x17rE)", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
# The fewest bytes of memory that reading takes for each byte of a file.
_SWELLING = 10
_CHUNK, _LAYERS = 2**20, 4
_WORKBOOK = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_NO_NETWORK = re.compile(
    r"(^|/)(\.[^./]|__MACOSX|(readme|licen[cs]e|copying|citation)[^/]*$)"
    r"|(/|\.(html?|md|pdf|png|jpe?g|svg|bib|docx?))$",
    re.I,
)


def unpack(source: Source) -> None:
    """Replace the source's name and data by those of the file inside it."""
    for _ in range(_LAYERS):
        for kind, (mark, opened) in _STREAMS.items():
            if re.match(mark, source.data):
                with decoding(f"{kind} stream"):
                    source.data = _drained(opened(io.BytesIO(source.data)))
                break
        else:
            if not (re.match(ZIP, source.data) and _unzip(source)):
                source.name = re.sub(r"(?i)(\.(gz|bz2|xz))+$", "", source.name)
                return
    raise FileError("this is an archive within archives; unpack it")


def _drained(stream: Any) -> bytes:
    """Read in chunks, since a stream does not tell its size beforehand."""
    chunks: list[bytes] = []
    size = 0
    with stream:
        while chunk := stream.read(_CHUNK):
            size += len(chunk)
            require_room(size=_SWELLING * size)
            chunks.append(chunk)
    return b"".join(chunks)


def _unzip(source: Source) -> bool:
    """Take the one network out of a zip, unless it is NumPy's set of arrays."""
    try:
        with decoding("zip archive"):
            archive = zipfile.ZipFile(io.BytesIO(source.data))
    except FileError as error:
        raise FileError(f"{error}; if it is a workbook, save as CSV") from None
    names = archive.namelist()
    if _WORKBOOK.intersection(names):
        raise FileError("this is a workbook of Excel or the like; save as CSV")
    if names and all(name.endswith(".npy") for name in names):
        return False
    if (name := source.selected(names)) is None:
        paths = {n: PurePosixPath(n) for n in names if not _NO_NETWORK.search(n)}
        # Publishers describe dolphins.gml in dolphins.txt.
        described = {p.stem for p in paths.values() if p.suffix in {".gml", ".net"}}
        notes = {f"{stem}.txt" for stem in described}
        members = [(n, n) for n, path in paths.items() if path.name not in notes]
        name = source.pick("network file", members)
    require_room(size=_SWELLING * archive.getinfo(name).file_size)
    with decoding("zip archive"):
        source.name, source.data = name, _drained(archive.open(name))
    return True

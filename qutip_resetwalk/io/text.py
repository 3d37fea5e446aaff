"""From the bytes of a file to its lines."""

import codecs
import gzip
import re
import unicodedata
import warnings
import zlib
from pathlib import Path

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""")
# Read as Windows-1252, other alphabets turn into long runs of accents, or into signs.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{4}|[£¤¥¦¨¬¯±²³¸¹¼½¾×÷ˆ˜‡‰][^\W\d]|[^\W\d][£¤¥¦¨¬¯±³¸¹¼¾ˆ˜‡‰]"
)


class FileError(ValueError):
    """A fault of a file, at a line where one is known."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(f"line {line}: {cause}" if line else cause)


def caution(message: str) -> None:
    """Tell the caller of a choice that the file left open."""
    warnings.warn(message, UserWarning, stacklevel=2)


def read_lines(path: Path, encoding: str | None) -> list[str]:
    """The lines of a file that may be gzipped, whatever ends them."""
    data = path.read_bytes()
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.decompress(data)
        except (EOFError, OSError, zlib.error) as error:
            raise FileError(
                f"the gzip stream is damaged or cut short ({error})"
            ) from None
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"BZh91", b"\xfd7zXZ")):
        raise FileError(
            "this is an archive or a workbook; unpack it, or save it as CSV"
        )
    text = _decode(data, encoding).replace("\ufeff", "").rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise FileError("this is not text; if it is, name its encoding=", line)
    return re.split(r"\r\n|\r|\n", unicodedata.normalize("NFC", text))


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    head = data[:200]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    declared = _XML_ENCODING.match(data)
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return None


def _decode(data: bytes, encoding: str | None) -> str:
    known = encoding or _marked_encoding(data)
    try:
        return data.decode(known or "utf-8")
    except LookupError:
        raise FileError(
            f"encoding must be the name of a codec, not {known!r}"
        ) from None
    except UnicodeDecodeError as error:
        line = len((data[: error.start] + b".").splitlines())
        text = data.decode("cp1252", errors="replace")
        if known or "\ufffd" in text or _NOT_WESTERN.search(text):
            raise FileError(
                f"the byte {data[error.start]:#x} is not {known or 'UTF-8'}; name the "
                "encoding, such as encoding='cp1250' or 'cp1251'",
                line,
            ) from None
        caution(
            f"line {line} is not UTF-8, so the labels were read as Windows-1252; "
            "encoding= confirms that or names another code page"
        )
        return text

"""From the bytes of a file to its lines.

A byte-order mark or an XML declaration gives the encoding; else it is UTF-8 or UTF-16.
A file that is neither is read as Windows-1252 with a warning, unless it looks like
another alphabet. Accents are composed (NFC), no-break spaces become spaces, and zero-
width spaces are dropped.
"""

import codecs
import re
import unicodedata

from .faults import FileError, caution, require_room

# UTF-32 comes first, because its mark begins with that of UTF-16.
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
    r"\ufffd|[^\x00-\x7f]{4}|[£¤¥¦¨¬¯±²³¸¹¼½¾×÷ˆ˜‡‰][^\W\d]|[^\W\d][£¤¥¦¨¬¯±³¸¹¼¾ˆ˜‡‰]"
)
_LINE_END = re.compile(r"\r\n|[\r\n\x85\u2028\u2029]")
_REPLACEMENTS = {
    # Nobody can see these in a label, so they must not make a second node of it.
    **dict.fromkeys("\u00a0\u202f", " "),
    **dict.fromkeys("\ufeff\u200b", ""),
    **dict.fromkeys(["\r\n", *"\r\x85\u2028\u2029"], "\n"),
}


def read_lines(data: bytes, encoding: str | None) -> list[str]:
    """The lines of a text, whatever ends them."""
    require_room(size=5 * len(data) + 60 * max(map(data.count, (b"\n", b"\r"))))
    text = _decoded(data, encoding).rstrip("\x1a\0")
    if "\0" in text:
        line = _last_line(text.partition("\0")[0])
        raise FileError("a NUL byte is not text; if this is, name its encoding=", line)
    for old, new in _REPLACEMENTS.items():
        text = text.replace(old, new)
    return unicodedata.normalize("NFC", text).split("\n")


def _last_line(text: str) -> int:
    return len(_LINE_END.findall(text)) + 1


def _marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark, NUL bytes or an XML declaration give."""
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


def _decoded(data: bytes, encoding: str | None) -> str:
    known = encoding or _marked_encoding(data)
    codec = known or "utf-8"
    try:
        return data.decode(codec)
    except LookupError:
        raise FileError(
            f"encoding must be the name of a codec, not {codec!r}"
        ) from None
    except UnicodeDecodeError as error:
        fault = f"the byte {data[error.start]:#x} is not {codec}"
        line = _last_line(data[: error.start].decode(codec, errors="replace"))
    text = data.decode("cp1252", errors="replace")
    if known or _NOT_WESTERN.search(text):
        raise FileError(f"{fault}; name the code page, as in encoding='cp1250'", line)
    caution(
        f"{fault}, so the file was read as Windows-1252; encoding='cp1252' confirms it",
        line,
    )
    return text

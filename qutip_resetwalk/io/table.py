"""From the lines of an edge list to rows of cells: delimiter, quotes and comments."""

import ast
import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice, repeat
from typing import Any, NamedTuple, TypeVar

from .faults import FileError, require_room
from .weights import is_number

Record = TypeVar("Record", bound=tuple[Any, ...])

WHITESPACE = " "
TITLE_ROWS = 20
_DELIMITERS = "\t;,|"
_COMMENT_MARKS = "#%"
_SAMPLE_LINES = 200
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_NETWORKX_EDGE = re.compile(r"\s*([^\s,;|]+\s+\S+)\s+(\{.*\})\s*")
_NUMBERS_IN_BRACKETS = r"\[\s*+([-+\d.eE]++(?:\s*+,\s*+[-+\d.eE]++)*+)\s*+\]"
JSON_ROWS = r"\s*+\[\s*+\[\s*+[-+\d.eE]++\s*+,"
"""The start of a JSON list of rows of numbers, which is a table like any other."""
_NODE = "(node|vertex|id|character|participant)"
_ID = "(node)?(id|name|label)?"
_SOURCE = "source|src|from|origin|tail|sender|quelle|orige[nm]|fonte|источник"
_TARGET = "target|tgt|trg|dst|dest(ination|ino)?|to|head|receiver|ziel|cible|alvo|цель"
_ROLES = {
    "source": f"({_SOURCE}|{_NODE}[1a]){_ID}",
    "target": f"({_TARGET}|{_NODE}[2b]){_ID}",
    "weight": "(edge)?weights?|wt?|combinedscore",
    "type": "(edge)?type|typ|tipo|тип|类型",
    "direction": "(edge|is)?(un)?direct(ed|ion(al(ity)?)?)",
}


class Row(NamedTuple):
    """The cells of one line, without empty ones at its end."""

    line: int
    cells: list[str]


class Table(NamedTuple):
    """The rows of a file, and the text of its comments by line."""

    rows: list[Row]
    comments: dict[int, str]
    delimiter: str


def records(kind: type[Record], *columns: Iterable[Any]) -> Iterator[Record]:
    """Named tuples from their columns, without a call in Python for each."""
    return map(tuple.__new__, repeat(kind), zip(*columns, strict=True))


def cells_in(column: int, rows: list[Row]) -> list[str]:
    """The cells of one column, from the rows that reach it."""
    try:
        return [row.cells[column] for row in rows]
    except IndexError:
        return [row.cells[column] for row in rows if len(row.cells) > column]


def columns_for(role: str, cells: list[str]) -> list[int]:
    """The columns named for a role: by its own word, else as ids, else as labels."""
    names = list(enumerate(re.sub(r"[\W_]", "", cell.lower()) for cell in cells))
    found = {c: name for c, name in names if re.fullmatch(_ROLES[role], name)}
    ids = [c for c, name in found.items() if not name.endswith(("name", "label"))]
    return [column for column, name in names if name == role] or ids or list(found)


def is_header(cells: list[str]) -> bool:
    """Whether the cells name a source and a target column."""
    return bool(columns_for("source", cells) and columns_for("target", cells))


def read_table(lines: list[str], delimiter: str | None, comments: str | None) -> Table:
    """Split the lines. ``comments`` are the marks that open one; ``None`` guesses."""
    texts = {line: text for line, text in enumerate(lines, 1) if text.strip()}
    require_room(edges=len(texts), size=5 * sum(map(len, lines)))
    first = min(texts, default=0)
    is_bracketed = texts.get(first, "").lstrip().startswith("[")
    if is_bracketed and re.match(JSON_ROWS, whole := "\n".join(lines)):
        return Table(_json_rows(whole), {}, ",")
    if excel := re.fullmatch(r'"?sep=([^"])"?', texts.get(first, "").strip(" "), re.I):
        delimiter = delimiter or excel[1]
        del texts[first]
    marks = _COMMENT_MARKS if comments is None else comments
    marked = {line: text for line, text in texts.items() if text.lstrip()[0] in marks}
    for line in marked:
        del texts[line]
    delimiter = delimiter or _guess_delimiter((texts or marked).values())

    rows = _split(texts, delimiter)
    if comments is None and (edges := _edges_among(marked, rows, delimiter)):
        texts |= {line: marked.pop(line) for line in edges}
        rows = _split(dict(sorted(texts.items())), delimiter)
    notes = {line: text.strip().lstrip(marks).strip() for line, text in marked.items()}
    return Table(_without_margin(rows), notes, delimiter)


# Splitting


def words(text: str, line: int | None = None) -> list[str]:
    """Split at white space outside quotes, up to a lone ``#``; strict with a line."""
    cells: list[str] = []
    for quoted, bare in _WORD.findall(text):
        if bare == "#" and len(cells) >= 2:
            break
        if line and bare.startswith('"'):
            raise FileError("a quotation mark is not closed", line)
        cells.append(bare or quoted.replace('""', '"').strip())
    return cells


def _split(texts: dict[int, str], delimiter: str) -> list[Row]:
    """Where a file has no quotes, ``str.split`` gives the same cells much sooner."""
    whole = delimiter.join(texts.values())
    cells: Iterable[list[str]]
    if delimiter == WHITESPACE:
        is_plain = not any(mark in whole for mark in '"#{')
        lines = texts.values()
        cells = map(str.split, lines) if is_plain else map(_spaced_cells, lines, texts)
    elif '"' in whole:
        return [row for row in _csv_rows(texts, delimiter) if row.cells]
    else:
        cells = [text.split(delimiter) for text in texts.values()]
        has_spaces = " " in whole or not whole.replace(delimiter, "").isprintable()
        if has_spaces or 2 * delimiter in whole + delimiter:
            cells = map(_trimmed, cells)
    return [row for row in records(Row, texts, cells) if any(row.cells)]


def _json_rows(text: str) -> list[Row]:
    """The rows of ``[[0.9, 0.1], [0.4, 0.6]]``, with the lines on which they start."""
    rows, line, start = [], 1, 0
    for found in re.finditer(_NUMBERS_IN_BRACKETS, text):
        line, start = line + text.count("\n", start, found.start()), found.start()
        rows.append(Row(line, _trimmed(found[1].split(","))))
    rest = "".join(re.sub(_NUMBERS_IN_BRACKETS, "", text).split())
    if not re.fullmatch(r"\[,*\]", rest):
        fault = (
            f"holds {stray[:40]!r}" if (stray := rest.strip("[,]")) else "is cut off"
        )
        raise FileError(f"JSON must list rows of numbers here, but this list {fault}")
    return rows


def _spaced_cells(text: str, line: int) -> list[str]:
    """Split at white space; networkx writes the attributes of an edge as a dict."""
    if not (match := _NETWORKX_EDGE.fullmatch(text)):
        return words(text, line)
    ends, attributes = match.groups()
    literal = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", attributes)
    try:
        weight = ast.literal_eval(literal).get("weight", 1)
    except (SyntaxError, ValueError, AttributeError, TypeError, RecursionError):
        raise FileError(f"{attributes!r} is not a dict of attributes", line) from None
    return [*words(ends, line), str(weight)]


def _csv_rows(texts: dict[int, str], delimiter: str) -> list[Row]:
    # The strict reader would refuse spaces after a closing quote.
    mark = re.escape(delimiter)
    padded_quote = re.compile(rf'(?<=[^"{mark} ])" +(?={mark}|$)')
    unpadded = (
        (padded_quote.sub('"', text) if '" ' in text else text) + "\n"
        for text in texts.values()
    )
    reader = csv.reader(
        unpadded, delimiter=delimiter, skipinitialspace=True, strict=True
    )
    lines, rows = list(texts), []
    while reader.line_num < len(lines):
        line = lines[reader.line_num]
        try:
            rows.append(Row(line, _trimmed(next(reader))))
        except csv.Error as error:
            raise FileError(f"a quotation mark is misplaced ({error})", line) from None
    return rows


def _rough_cells(text: str, delimiter: str) -> list[str]:
    """The cells of one line alone, for guessing; faults are reported later."""
    if delimiter == WHITESPACE:
        return words(text)
    start = text[: csv.field_size_limit()]
    return _trimmed(
        next(csv.reader([start], delimiter=delimiter, skipinitialspace=True))
    )


def _trimmed(cells: list[str]) -> list[str]:
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop the empty columns at the left of a sheet."""
    while rows and not any(row.cells[0] for row in rows):
        rows = [Row(line, cells[1:]) for line, cells in rows]
    return rows


# The delimiter


def _guess_delimiter(texts: Iterable[str]) -> str:
    """The delimiter of the header, or else the first that splits most lines."""
    filled = (text for text in texts if text.strip(_DELIMITERS + " "))
    # A tab after another delimiter only aligns the columns.
    sample = [re.sub(r"(?<=[,;|])\t+", "", t) for t in islice(filled, _SAMPLE_LINES)]
    for delimiter in _DELIMITERS:
        if any(is_header(_rough_cells(t, delimiter)) for t in sample[:TITLE_ROWS]):
            return delimiter
    if all(map(_is_spaced_edge, sample)):
        return WHITESPACE
    for delimiter in _DELIMITERS:
        split = sum(len(_rough_cells(text, delimiter)) > 1 for text in sample)
        if 2 * split >= len(sample):
            return delimiter
    return WHITESPACE


def _is_spaced_edge(text: str) -> bool:
    """Whether white space splits the line, in spite of any tabs or commas in it."""
    cells = words(text)
    if len(cells) < 2 or re.search("[,;|]", cells[0] + cells[1]):
        return False
    if _NETWORKX_EDGE.fullmatch(text) or all(map(is_number, cells)):
        return True
    is_weighted = len(cells) == 3 and is_number(cells[2])
    return "\t" not in text and (is_weighted or is_header(cells))


# Comments


def _edges_among(marked: dict[int, str], rows: list[Row], delimiter: str) -> list[int]:
    """The lines that open with ``#`` or ``%`` and yet are edges, as of hashtags."""
    header = next((row.line for row in rows[:TITLE_ROWS] if is_header(row.cells)), 0)
    # Prose above the rows, as in SNAP, needs no look at them.
    is_sheet = bool(header) and delimiter != WHITESPACE
    if not any(
        n > header and (is_sheet or not _is_prose(t)) for n, t in marked.items()
    ):
        return []
    body = [row.cells for row in rows if row.line > header]
    labels = {label for cells in body for label in cells[:2]}
    widths = set(map(len, body))
    is_numbered = bool(labels) and all(map(str.isdigit, labels))

    def may_be_edge(text: str, cells: list[str]) -> bool:
        if len(cells) < 2 or is_header(cells):
            return False
        if is_numbered and not any(is_number(_unmarked(c)) for c in cells[:2]):
            return False
        fits = len(cells) in widths or not body
        if _is_prose(text):
            return is_sheet and fits
        return fits or delimiter != WHITESPACE

    suspects = {
        line: cells
        for line, text in marked.items()
        if line > header and may_be_edge(text, cells := _rough_cells(text, delimiter))
    }
    labels |= {cells[1] for cells in suspects.values()}
    initials = {label[:1] for label in labels}
    for line, (source, *_) in suspects.items():
        is_remark = is_numbered or _is_prose(source) or _unmarked(source) in labels
        is_hashtag = not is_remark and (is_sheet or source[:1] in initials)
        if source not in labels and not is_hashtag:
            text = marked[line].strip()
            raise FileError(
                f"{text!r} may be an edge or a comment; pass comments='' if it is an "
                f"edge, or else comments={text[0]!r}",
                line,
            )
    return list(suspects)


def _unmarked(text: str) -> str:
    return text.lstrip(_COMMENT_MARKS + " ")


def _is_prose(text: str) -> bool:
    """Whether a space follows the comment mark, as it does in no hashtag."""
    return text.strip().lstrip(_COMMENT_MARKS)[:1].isspace()

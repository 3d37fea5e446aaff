"""From the lines of an edge list to rows of cells: delimiter, quotes and comments."""

import ast
import csv
import re
from dataclasses import dataclass
from typing import NamedTuple

from .text import FileError
from .weights import is_number

WHITESPACE = " "
_DELIMITERS = ("\t", ";", ",", "|")
_SAMPLE = 200
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_ROLES = {
    "source": r"source|src|from|origin|tail|sender|(node|vertex|id|character)[1a]",
    "target": r"target|tgt|trg|dst|dest|destination|to|head|receiver"
    r"|(node|vertex|id|character)[2b]",
    "weight": r"(edge)?weights?|wt?",
    "type": r"type",
}


class Row(NamedTuple):
    """The cells of one line, without empty ones at its end."""

    line: int
    cells: list[str]


@dataclass
class Table:
    """The rows of a file, and its comment lines."""

    rows: list[Row]
    comments: list[Row]
    delimiter: str


def roles(cells: list[str]) -> dict[str, list[int]]:
    """The columns whose names mean source, target, weight and type."""
    names = [re.sub(r"[\W_]", "", cell.lower()) for cell in cells]
    suffix = r"(node)?(id|name|label)?"
    found = {
        role: [
            i
            for i, name in enumerate(names)
            if re.fullmatch(f"({pattern}){suffix}", name)
        ]
        for role, pattern in _ROLES.items()
    }
    # A column with the very name of its role wins over its synonyms.
    return {
        role: [i for i in columns if names[i] == role] or columns
        for role, columns in found.items()
    }


def is_header(cells: list[str]) -> bool:
    """Whether the cells name a source and a target column."""
    found = roles(cells)
    return bool(found["source"] and found["target"])


def words(text: str, line: int | None = None) -> list[str]:
    """Split at white space, outside double quotes, up to a lone ``#``."""
    cells: list[str] = []
    for match in _WORD.finditer(text):
        quoted, bare = match.groups()
        if bare == "#" and len(cells) >= 2:
            break
        if line and bare and bare.startswith('"'):
            raise FileError("a quotation mark is not closed", line)
        cells.append(bare or quoted.replace('""', '"').strip())
    return cells


def _cells(text: str, delimiter: str) -> list[str]:
    """The cells of one line alone, for guessing; faults are reported later."""
    if delimiter == WHITESPACE:
        return words(text)
    cells = next(
        csv.reader([text[:100_000]], delimiter=delimiter, skipinitialspace=True), []
    )
    return _trimmed(cells)


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _guess_delimiter(lines: list[str]) -> str:
    filled = [text for text in lines[: 10 * _SAMPLE] if text.strip()]
    sample = [text for text in filled if text.lstrip()[0] not in "#%"][
        :_SAMPLE
    ] or filled
    sample = [
        re.sub(r"\s\{.*\}\s*$", "", text) for text in sample if text.strip(",;\t| ")
    ]

    def splits_most(delimiter: str) -> bool:
        return 2 * sum(len(_cells(text, delimiter)) > 1 for text in sample) >= max(
            len(sample), 1
        )

    for delimiter in _DELIMITERS:
        if any(is_header(_cells(text, delimiter)) for text in sample[:20]):
            return delimiter
    spaced = [words(text) for text in sample]
    if any(map(is_header, spaced[:1])) and not any(d in sample[0] for d in ",;|"):
        return WHITESPACE
    # Columns of numbers may mix tabs with spaces, and may hold decimal commas.
    numeric = all(len(row) > 1 and all(map(str.isdigit, row[:2])) for row in spaced)
    decimal_commas = all(
        len(row) == 3 and is_number(row[2]) and not re.search("[,;|]", row[0] + row[1])
        for row in spaced
    )
    if (numeric and all(is_number(c) for row in spaced for c in row)) or (
        decimal_commas and not splits_most("\t")
    ):
        return WHITESPACE
    return next(filter(splits_most, _DELIMITERS), WHITESPACE)


def _split(lines: list[str], delimiter: str) -> list[Row]:
    if delimiter == WHITESPACE:
        return [Row(line, _spaced(text, line)) for line, text in enumerate(lines, 1)]
    padding = re.compile(
        rf'(?<=[^"{re.escape(delimiter)} ])" +(?={re.escape(delimiter)}|$)'
    )
    reader = csv.reader(
        (padding.sub('"', text) + "\n" for text in lines),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
    )
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append(Row(line, _trimmed(cells)))
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileError(f"a quotation mark is out of place ({error})", line) from None
    return rows


def _spaced(text: str, line: int) -> list[str]:
    """Split at white space; networkx writes the attributes of an edge as a dict."""
    if not (match := re.fullmatch(r"\s*(\S+\s+\S+)\s+(\{.*\})\s*", text)):
        return words(text, line)
    try:
        weight = ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", match[2])).get(
            "weight", 1
        )
    except (SyntaxError, ValueError, AttributeError, TypeError):
        raise FileError(f"{match[2]!r} is not a dict of attributes", line) from None
    return [*words(match[1], line), str(weight)]


def read_table(lines: list[str], delimiter: str | None, comments: str | None) -> Table:
    """Split the lines. ``comments`` are the marks that open one; ``None`` guesses."""
    lines = list(lines)
    first = next((i for i, text in enumerate(lines) if text.strip()), 0)
    if stated := re.fullmatch(r'"?sep=(.)"?', lines[first].strip(" "), re.IGNORECASE):
        delimiter, lines[first] = delimiter or stated[1], ""
    delimiter = delimiter or _guess_delimiter(lines)
    marks = tuple("#%" if comments is None else comments)
    marked = {
        line: text.strip()
        for line, text in enumerate(lines, 1)
        if text.lstrip().startswith(marks)
    }
    plain = ["" if line in marked else text for line, text in enumerate(lines, 1)]
    if comments is None and marked:
        others = [row for row in _split(plain, delimiter) if row.cells]
        for line in _edges_among(marked, others, delimiter):
            plain[line - 1] = lines[line - 1]
            del marked[line]
    rows = [row for row in _split(plain, delimiter) if row.cells]
    margin = min(
        (next(i for i, c in enumerate(row.cells) if c) for row in rows), default=0
    )
    if margin:
        rows = [Row(row.line, row.cells[margin:]) for row in rows]
    notes = [Row(line, [text.lstrip("#% \t")]) for line, text in marked.items()]
    return Table(rows, notes, delimiter)


def _edges_among(
    marked: dict[int, str], others: list[Row], delimiter: str
) -> list[int]:
    """The lines that open with ``#`` or ``%`` and yet are edges, as of hashtags."""
    widths = {len(row.cells) for row in others}
    header = next((row.line for row in others[:20] if is_header(row.cells)), None)
    suspects = {}
    for line, text in marked.items():
        cells = _cells(text, delimiter)
        fits = len(cells) > 1 and (len(cells) in widths or not others)
        spaced = re.match(r"[#%]+(\s|$)", text)
        in_csv_body = header is not None and line > header and delimiter != WHITESPACE
        above_header = header is not None and line < header
        if (
            fits
            and not above_header
            and not is_header(cells)
            and (in_csv_body or not spaced)
        ):
            suspects[line] = cells
    if not suspects:
        return []
    body = [row.cells for row in others if row.line != header]
    labels = {cell for cells in body for cell in cells[:2]}
    numeric = bool(labels) and all(label.isdigit() for label in labels)
    labels |= {cells[1] for cells in suspects.values()}
    edges = []
    for line, cells in suspects.items():
        bare = cells[0].lstrip("#% ")
        if numeric and not any(map(is_number, [bare, cells[1]])):
            continue
        is_label = header is not None and delimiter != WHITESPACE
        is_label |= any(label.startswith(cells[0][0]) for label in labels)
        if cells[0] not in labels and (numeric or bare in labels or not is_label):
            raise FileError(
                f"{marked[line]!r} may be an edge or a comment; pass comments='' if it "
                f"is an edge, or comments={cells[0][0]!r}",
                line,
            )
        edges.append(line)
    return edges

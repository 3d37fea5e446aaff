"""A file and the caller's keywords, as every reader is handed them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import PurePath
from typing import TypeVar

from .faults import FileError
from .table import Table, read_table
from .text import read_lines

Part = TypeVar("Part")


@dataclass
class Source:
    """``name`` and ``data`` are those of the innermost file of an archive."""

    name: str
    data: bytes
    select: list[str]
    directed: bool | None
    duplicates: str | None
    encoding: str | None
    delimiter: str | None
    header: bool | None
    columns: Sequence[str | int] | None
    decimal: str | None
    comments: str | None
    skip_lines: int | None

    @property
    def suffix(self) -> str:
        """The end of the name, in lower case."""
        return PurePath(self.name.lower()).suffix

    @cached_property
    def lines(self) -> list[str]:
        """The text. Skipped lines are blank, so that the others keep their numbers."""
        lines = read_lines(self.data, self.encoding)
        skipped = min(self.skip_lines or 0, len(lines))
        lines[:skipped] = [""] * skipped
        if lines[0].startswith("```"):  # The fence of a text pasted from Markdown.
            lines = ["" if line.startswith("```") else line for line in lines]
        return lines

    @cached_property
    def head(self) -> str:
        """Enough of the text to hold the mark of a format."""
        top = self.lines[self.skip_lines :][:200]
        return "\n".join(line[:2000] for line in top)

    @cached_property
    def table(self) -> Table:
        """The text as rows of cells."""
        return read_table(self.lines, self.delimiter, self.comments)

    def selected(self, names: Iterable[str]) -> str | None:
        """The name that ``select`` asks for, which is then used up."""
        name = next((name for name in names if name in self.select), None)
        if name is not None:
            self.select.remove(name)
        return name

    def pick(
        self, what: str, named: Sequence[tuple[str, Part]], line: int | None = None
    ) -> Part:
        """The only part, or the selected one. Positions stand in for poor names."""
        parts = {name: part for name, part in named if name}
        if len(parts) < len(named):
            parts = {f"{n} {k}".strip(): part for n, (k, part) in enumerate(named, 1)}
        if (name := self.selected(parts)) is not None:
            return parts[name]
        if len(parts) == 1:
            return named[0][1]
        if not parts:
            raise FileError(f"the file holds no {what}")
        fault = f", and none is {self.select[0]!r}" if self.select else ""
        raise FileError(
            f"the file holds more than one {what}: {list(parts)}{fault}; "
            "select= picks one by its name",
            line,
        )

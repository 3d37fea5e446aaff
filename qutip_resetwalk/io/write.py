"""Output files that are written whole or not at all."""

import contextlib
import csv
import os
import re
import shutil
import tempfile
import unicodedata
from collections.abc import Hashable, Iterable, Iterator, Mapping
from pathlib import Path

from .labels import is_plain_integer


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a scratch file that takes the place of ``path`` only if all goes well."""
    if path.exists() and not path.is_file():
        yield path  # A device or a pipe cannot be replaced.
        return
    name, path = path.name, path.resolve()
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".resetwalk-") as folder:
        scratch = Path(folder, name)
        yield scratch
        if path.exists():
            shutil.copymode(path, scratch)
        os.replace(scratch, path)


def write_occupation(
    path: Path,
    occupation: Mapping[Hashable, float],
    stderr: Iterable[float] | None = None,
) -> None:
    """Write CSV, with a ``'`` before any label that a spreadsheet would evaluate."""
    labels = [str(node) for node in occupation]
    # Excel takes a file for UTF-8 only if it has a byte-order mark.
    encoding = "utf-8" if all(label.isascii() for label in labels) else "utf-8-sig"
    with path.open(
        "w", newline="", encoding=encoding, errors="backslashreplace"
    ) as file:
        writer = csv.writer(file)
        # A spreadsheet may take a semicolon, a tab or a space for the delimiter, and
        # would then evaluate what follows it.
        quoting = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        columns = [occupation.values(), *([] if stderr is None else [stderr])]
        writer.writerow(["node", "occupation", "stderr"][: 1 + len(columns)])
        for label, *values in zip(labels, *columns, strict=True):
            row = [_as_text(label), *map(float, values)]
            (writer if re.fullmatch(r"-?[\w.]+", label) else quoting).writerow(row)


def _as_text(label: str) -> str:
    # Some spreadsheets read the full-width signs as the plain ones.
    opening = re.match(r"[\t\r]|\s*[=+@-]", unicodedata.normalize("NFKC", label))
    return f"'{label}" if opening and not is_plain_integer(label) else label

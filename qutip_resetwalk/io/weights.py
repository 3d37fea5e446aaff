"""Numbers in a column, written with a decimal point or a decimal comma."""

import math
import re

from .text import FileError

_SPACES = str.maketrans(
    {"\u2212": "-", "\u00a0": "'", "\u202f": "'", " ": "'", "’": "'"}
)


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"[1-9][0-9]{{0,2}}([{grouping}'][0-9]{{3}})+|[0-9]+"
    return re.compile(
        rf"[+-]?(({whole})([{decimal}][0-9]*)?|[{decimal}][0-9]+)([eE][+-]?[0-9]+)?"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _readings(text: str) -> set[str]:
    """The decimal marks with which the text is a number."""
    plain = text.translate(_SPACES)
    return {mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(plain)}


def is_number(text: str) -> bool:
    """Whether the text is a number in either convention."""
    return bool(_readings(text))


def read_weights(
    cells: list[tuple[int, str]], decimal: str | None, delimiter: str | None = None
) -> list[float]:
    """The numbers of a column, given with their lines. One convention holds for all."""
    marks, unclear = {decimal} if decimal else set(_PATTERNS), None
    for line, text in cells:
        if not marks & (readings := _readings(text)):
            cause = "is not a finite number; columns= chooses other columns"
            if readings:
                cause = (
                    f"does not have the decimal mark {min(marks)!r}; decimal= names it"
                )
            raise FileError(f"the weight {text!r} {cause}", line)
        marks &= readings
        if unclear is None and ("." in text or "," in text):
            unclear = line, text
    if len(marks) == 2 and unclear:
        # Such as 1,234: trust the mark that goes with the delimiter, and no other.
        usual = "," if delimiter == ";" else "."
        if any(set(text) & set(".,") - {usual} for _, text in cells):
            raise FileError(
                f"in the weight {unclear[1]!r} the mark may be decimal or may group "
                "thousands; pass decimal='.' or decimal=','",
                unclear[0],
            )
        marks = {usual}
    mark = max(marks)
    cleanup = str.maketrans({"'": None, "," if mark == "." else ".": None, mark: "."})
    weights = [float(text.translate(_SPACES).translate(cleanup)) for _, text in cells]
    for (line, text), weight in zip(cells, weights, strict=True):
        if not math.isfinite(weight):
            raise FileError(f"the weight {text!r} is not a finite number", line)
    return weights

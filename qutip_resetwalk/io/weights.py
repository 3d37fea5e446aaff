"""Numbers in a column, written with a decimal point or a decimal comma."""

import math
import re

from .faults import FileError, caution

_OTHER_MARK = {".": ",", ",": "."}
# A space or an apostrophe groups thousands, whatever the decimal mark.
_PLAIN_SIGNS = str.maketrans("\u2212 ’", "-''")


def _pattern(mark: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}([{_OTHER_MARK[mark]}']\d{{3}})+|\d+"
    return re.compile(rf"[+-]?(({whole})([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?")


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER_MARK}
_UNGROUPED = {mark: re.compile(f"[0-9eE+{mark}-]*") for mark in _OTHER_MARK}
_REAL = r"(\d++[.,]?\d*+|\.\d++)([eE][+-]?\d++)?"
# As NumPy, MATLAB, R, Julia and Mathematica write them.
_COMPLEX = re.compile(
    rf"\(?([+-]?{_REAL}(?=[+-]))?[+-]?({_REAL}\*?(im|[ijI])|(?<=[+-])[iI])\)?"
)


def _possible_marks(text: str) -> set[str]:
    """The decimal marks with which the text is a number."""
    plain = text.translate(_PLAIN_SIGNS)
    return {mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(plain)}


def is_number(text: str) -> bool:
    """Whether the text is a number in either convention."""
    return not text[:1].isalpha() and bool(_possible_marks(text))


def is_complex(text: str) -> bool:
    """Whether the text is a number with an imaginary part."""
    return bool(_COMPLEX.fullmatch(text.replace(" ", "")))


def with_point(text: str, decimal: str | None, line: int) -> str:
    """A weight of a format that defines the point, written as that format wants it."""
    if decimal and "," in text and is_number(text.strip()):
        return repr(read_weights([(line, text.strip())], decimal)[0])
    if decimal == "," and "." in text:
        caution("decimal=',' was given, but points were read as decimal marks too")
    return text


def comma_advice(value: object) -> str:
    """The end of an error about a number, where ``decimal=`` would mend it."""
    marks = _possible_marks(value.strip()) if isinstance(value, str) else set()
    if not marks or "," not in str(value):
        return ""
    return f"; decimal={min(marks)!r} reads it"


def read_weights(
    cells: list[tuple[int, str]], decimal: str | None, delimiter: str = " "
) -> list[float]:
    """The numbers of a column, given with their lines. One mark holds for them all."""
    usual = "," if delimiter == ";" else "."
    if weights := _all_at_once([text for _, text in cells], decimal, usual):
        return weights
    mark = _decimal_mark(cells, decimal, usual)
    plain = str.maketrans(mark, ".", "'" + _OTHER_MARK[mark])
    weights = []
    for line, text in cells:
        weights.append(float(text.translate(_PLAIN_SIGNS).translate(plain)))
        if not math.isfinite(weights[-1]):
            raise FileError(f"the weight {text!r} is not a finite number", line)
    return weights


def _all_at_once(texts: list[str], decimal: str | None, usual: str) -> list[float]:
    """The numbers, or none if a cell groups thousands, is faulty or is in doubt."""
    whole = "".join(texts)
    mark = decimal or ("," if "," in whole else ".")
    if not _UNGROUPED[mark].fullmatch(whole):
        return []
    is_in_doubt = not decimal and mark != usual and mark in whole
    if is_in_doubt and not any(_possible_marks(text) == {mark} for text in texts):
        return []
    if mark == ",":
        texts = [text.replace(",", ".") for text in texts]
    try:
        weights = list(map(float, texts))
    except ValueError:
        return []
    return weights if all(map(math.isfinite, weights)) else []


def _decimal_mark(cells: list[tuple[int, str]], decimal: str | None, usual: str) -> str:
    marks = {decimal} if decimal else set(_PATTERNS)
    for line, text in cells:
        possible = _possible_marks(text)
        if not possible:
            fault = "complex, not real" if is_complex(text) else "not a finite number"
            raise FileError(f"the weight {text!r} is {fault}", line)
        if not marks & possible:
            origin = "decimal= names" if decimal else "earlier weights have"
            raise FileError(
                f"the weight {text!r} lacks the decimal mark {marks.pop()!r} "
                f"that {origin}",
                line,
            )
        marks &= possible
    if len(marks) == 1:
        return marks.pop()
    for line, text in cells:
        if _OTHER_MARK[usual] in text:
            raise FileError(
                f"in the weight {text!r} the mark may be decimal or may group "
                "thousands; pass decimal='.' or decimal=','",
                line,
            )
    return usual

"""Node labels: which become integers, and which look like slips of the keyboard."""

import re
import unicodedata
from collections.abc import Collection, Hashable
from decimal import Decimal

from .faults import caution
from .weights import is_number

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
# How pandas and numpy.savetxt write the integers of a float array.
_FLOAT = re.compile(r"-?(0|[1-9][0-9]{0,15})\.0+|-?[0-9](\.[0-9]+)?[eE]\+[0-9]{2}")
# In these spellings only, since Nan and Na are names.
_NO_VALUE = re.compile(r"n/a|#?N/A|NA|nan|NaN|null|NULL|None|inf|[-–?]|#[A-Z/0]+[!?]")


def is_plain_integer(label: object) -> bool:
    """Whether a label is an integer, written in the one way that loses nothing."""
    return _PLAIN_INTEGER.fullmatch(str(label)) is not None


def _is_whole_float(text: str) -> bool:
    return bool(_FLOAT.fullmatch(text)) and Decimal(text) == int(Decimal(text))


def _as_integers(labels: Collection[Hashable]) -> list[int] | None:
    """The labels as ints, if all are integers and no two then merge."""
    texts = [str(label) for label in labels]
    if not all(map(is_plain_integer, texts)) and not all(map(_is_whole_float, texts)):
        return None
    numbers = [int(Decimal(text)) for text in texts]
    return numbers if len(set(numbers)) == len(labels) else None


def node_names(labels: Collection[Hashable]) -> dict[Hashable, Hashable]:
    """The node for each label."""
    return dict(zip(labels, _as_integers(labels) or labels, strict=True))


def caution_about_slips(first_lines: dict[str, int]) -> None:
    """Warn of the first label that is likely not meant as a node of its own."""
    if _as_integers(first_lines):
        return
    seen: dict[str, str] = {}
    for label, line in first_lines.items():
        twin = seen.setdefault(_likeness(label), label)
        if twin != label:
            caution(f"{label!r} and {twin!r} look alike, but are two nodes", line)
            return
        is_odd_number = is_number(label) and not label.lstrip("-").isdigit()
        if is_odd_number or _NO_VALUE.fullmatch(label):
            caution(f"{label!r} may be a stray value, but was read as a node", line)
            return


def _likeness(label: str) -> str:
    """What remains of a label without case, spacing, a full stop or padding zeros."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
    return re.sub(r"^0*(\d+)(\.0+)?$", r"\1", text)

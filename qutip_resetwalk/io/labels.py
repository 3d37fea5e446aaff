"""Node labels: which become integers, and which look like slips of the keyboard."""

import re
import unicodedata
from collections.abc import Collection, Hashable
from decimal import Decimal

from .weights import is_number

_PLAIN_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
# How pandas and numpy.savetxt write the integers of a float array.
_FLOAT = re.compile(r"-?(0|[1-9][0-9]{0,15})\.0+|-?[0-9](\.[0-9]+)?[eE]\+[0-9]{2}")
_PADDED = re.compile(r"0*(\d+)(\.0+)?")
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
    if all(map(_PLAIN_INTEGER.fullmatch, texts)):
        numbers = list(map(int, texts))
    elif all(map(_is_whole_float, texts)):
        numbers = [int(Decimal(text)) for text in texts]
    else:
        return None
    return numbers if len(set(numbers)) == len(labels) else None


def node_names(labels: Collection[Hashable]) -> list[Hashable]:
    """The node for each label."""
    return list(_as_integers(labels) or labels)


def find_slip(nodes: list[Hashable]) -> tuple[int, str] | None:
    """The place of the first label that is likely not meant as a node, and why."""
    seen: dict[str, str] = {}
    for place, label in enumerate(nodes):
        if not isinstance(label, str):
            continue
        twin = seen.setdefault(_likeness(label), label)
        if twin != label:
            return place, f"{label!r} and {twin!r} look alike, but are two nodes"
        is_odd_number = is_number(label) and not label.lstrip("-").isdigit()
        if is_odd_number or _NO_VALUE.fullmatch(label):
            return place, f"{label!r} may be a stray value, but was read as a node"
    return None


def _likeness(label: str) -> str:
    """What remains of a label without case, spacing, a full stop or padding zeros."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
    return padded[1] if (padded := _PADDED.fullmatch(text)) else text

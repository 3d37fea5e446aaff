"""Errors and warnings that name the file and the line."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

from ..numerics.errors import TooLargeError
from ..numerics.limits import require_memory

_cautions: ContextVar[list[str]] = ContextVar("cautions")
# Peak bytes while a graph is built; benchmarks/files.py measures them.
_NODE_BYTES, _EDGE_BYTES = 700, 1000


class FileError(ValueError):
    """A fault of a file, at a line where one is known."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(_located(cause, line))


class FileTooLargeError(TooLargeError, ValueError):
    """Also a ``ValueError``, since a damaged file may announce any size."""


def caution(choice: str, line: int | None = None) -> None:
    """Tell the caller of a choice that the file left open."""
    _cautions.get().append(_located(choice, line))


def _located(message: str, line: int | None) -> str:
    return f"line {line}: {message}" if line else message


def require_room(*, nodes: int = 0, edges: int = 0, size: int = 0) -> None:
    """Refuse a file unless its nodes, edges and ``size`` further bytes fit."""
    need = _NODE_BYTES * nodes + _EDGE_BYTES * edges + size
    require_memory(need, "reading it", "Read a part of the network")


@contextlib.contextmanager
def decoding(what: str) -> Iterator[None]:
    """Around a library's decoder, which may raise anything at damaged bytes."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (FileError, TooLargeError):
        raise
    except Exception as error:
        raise FileError(f"the {what} is damaged ({error})") from None


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Put the file's name on its faults; Python would show equal warnings once."""
    cautions: list[str] = []
    token = _cautions.set(cautions)
    try:
        yield
    except FileError as error:
        # A wrong guess on the way may be the true cause.
        guesses = "".join(
            f". Before that, {c}" for c in list(dict.fromkeys(cautions))[:3]
        )
        raise ValueError(f"{name}: {error}{guesses}") from None
    except TooLargeError as error:
        raise FileTooLargeError(f"{name}: {error}") from None
    finally:
        _cautions.reset(token)
    for message in dict.fromkeys(cautions):
        warnings.warn(f"{name}: {message}", UserWarning, stacklevel=4)

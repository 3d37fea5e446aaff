"""Errors and warnings that name the file and the line."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

_cautions: ContextVar[list[str]] = ContextVar("cautions")


class FileError(ValueError):
    """A fault of a file, at a line where one is known."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(_located(cause, line))


def caution(choice: str, line: int | None = None) -> None:
    """Tell the caller of a choice that the file left open."""
    _cautions.get().append(_located(choice, line))


def _located(message: str, line: int | None) -> str:
    return f"line {line}: {message}" if line else message


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    """Put the file's name on its faults; Python would show equal warnings once."""
    cautions: list[str] = []
    token = _cautions.set(cautions)
    try:
        yield
    except FileError as error:
        raise ValueError(f"{name}: {error}") from None
    finally:
        _cautions.reset(token)
    for message in dict.fromkeys(cautions):
        warnings.warn(f"{name}: {message}", UserWarning, stacklevel=4)

"""Progress, shown by default only once a run turns out to be long.

It is a line of text. Work that can be counted may have one of QuTiP's bars instead.
"""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import Any

from qutip.ui.progressbar import progress_bars

from ..numerics.progress import listener

_PATIENCE = 5.0
# The seconds between two lines: on a terminal, and at most in a file.
_REDRAWN, _RAREST = 0.5, 600.0


class Progress:
    """Counts to ``total``, on one of QuTiP's bars or, if ``"auto"``, as a status."""

    def __init__(self, style: Any, total: int) -> None:
        self._total, self._done = total, 0
        self._status = _Status("progress")
        self._bar = None if style == "auto" else progress_bars[style](total)

    def update(self, count: int = 1) -> None:
        """Count finished work."""
        self._done += count
        is_finished = self._done == self._total
        if self._bar is not None:
            for _ in range(count):
                self._bar.update()
            if is_finished:
                self._bar.finished()
        elif is_finished:
            self._status.close("100%")
        else:
            share = self._done / self._total
            left = self._status.spent * (1 / share - 1)
            self._status(f"{int(100 * share)}%, about {left:.0f} s left")


class _Status:
    """Shows on stderr where a run stands, once it has run for a while.

    A terminal has one line, which is redrawn. A log or a notebook gets whole lines,
    each time that the wait has doubled, so a run of a day leaves few of them.
    """

    def __init__(self, name: str) -> None:
        self._name, self._started = name, time.perf_counter()
        self._due, self._width = _PATIENCE, 0
        self._is_shown = False

    @property
    def spent(self) -> float:
        """The seconds since the start."""
        return time.perf_counter() - self._started

    def __call__(self, state: str) -> None:
        if (spent := self.spent) >= self._due:
            self._write(f"{spent:.0f} s, {state}")
            pause = _REDRAWN if self._width else min(max(spent, 1.0), _RAREST)
            self._due, self._is_shown = spent + pause, True

    def close(self, outcome: str) -> None:
        if self._is_shown:
            self._write(f"{outcome} after {self.spent:.0f} s", "\n")

    def _write(self, text: str, end: str = "") -> None:
        line = f"{self._name}: {text}"
        # A stream that is missing or closed must not cost the result.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            if sys.stderr.isatty():
                self._width = max(self._width, len(line))
                sys.stderr.write(f"\r{line:{self._width}}{end}")
            else:
                sys.stderr.write(f"{line}\n")
            sys.stderr.flush()


@contextlib.contextmanager
def showing_iterations(name: str, style: Any) -> Iterator[None]:
    """Show the iterations of the call ``name``, unless its ``progress_bar`` is off."""
    status, outcome = _Status(name), "stopped"
    is_silent = style in ("", False, None, "base")
    token = listener.set(None if is_silent else status)
    try:
        yield
        outcome = "done"
    finally:
        listener.reset(token)
        status.close(outcome)

"""Progress, shown by default only once a run turns out to be long.

Work that can be counted has one of QuTiP's bars. An iteration has a line of text.
"""

import contextlib
import io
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
    """Counts to ``total``. The style ``"auto"`` writes to stderr after a while."""

    def __init__(self, style: Any, total: int) -> None:
        self._total, self._started = total, time.perf_counter()
        self._done = self._shown = 0
        self._automatic = style == "auto"
        self._bar = progress_bars["enhanced" if self._automatic else style](total)

    def update(self, count: int = 1) -> None:
        """Count finished work."""
        self._done += count
        if not self._automatic:
            return self._show(self._done)
        is_early = time.perf_counter() - self._started < _PATIENCE
        if self._shown or not (is_early or self._done == self._total):
            with contextlib.redirect_stdout(io.StringIO()):
                self._show(self._done - 1)
            with contextlib.redirect_stdout(sys.stderr):
                self._show(self._done)

    def _show(self, done: int) -> None:
        while self._shown < done:
            self._shown += 1
            self._bar.update()
            if self._shown == self._total:
                self._bar.finished()


class _Status:
    """Shows on stderr where an iteration stands, once it has run for a while.

    A terminal has one line, which is redrawn. A log or a notebook gets whole lines,
    each time that the wait has doubled, so a run of a day leaves few of them.
    """

    def __init__(self, name: str) -> None:
        self._name, self._started = name, time.perf_counter()
        self._due, self._width = _PATIENCE, 0
        self._is_shown = False

    def __call__(self, state: str) -> None:
        if (spent := time.perf_counter() - self._started) >= self._due:
            self._write(f"{spent:.0f} s, {state}")
            pause = _REDRAWN if self._width else min(max(spent, 1.0), _RAREST)
            self._due, self._is_shown = spent + pause, True

    def close(self, outcome: str) -> None:
        if self._is_shown:
            self._write(
                f"{outcome} after {time.perf_counter() - self._started:.0f} s", "\n"
            )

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

"""QuTiP's progress bars, shown by default only once a run turns out to be long."""

import contextlib
import io
import sys
import time
from typing import Any

from qutip.ui.progressbar import progress_bars

_PATIENCE = 5.0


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

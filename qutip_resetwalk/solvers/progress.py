"""QuTiP's progress bars, shown by default only once a run turns out to be long."""

import contextlib
import sys
import time
from typing import Any

from qutip.ui.progressbar import progress_bars

_PATIENCE = 5.0


class Progress:
    """Counts to ``total``. The style ``"auto"`` writes to stderr after a while."""

    def __init__(self, style: Any, total: int) -> None:
        self._total, self._done, self._started = total, 0, time.perf_counter()
        self._automatic = style == "auto"
        self._bar = None if self._automatic else progress_bars[style](total)

    def update(self, count: int = 1) -> None:
        """Count finished work."""
        self._done += count
        with (
            contextlib.redirect_stdout(sys.stderr)
            if self._automatic
            else contextlib.nullcontext()
        ):
            if self._bar is None:
                if (
                    time.perf_counter() - self._started < _PATIENCE
                    or self._done == self._total
                ):
                    return
                # The bar times itself from now, so it counts only what is left.
                self._bar = progress_bars["enhanced"](self._total - self._done)
                return
            for _ in range(count):
                self._bar.update()
            if self._done == self._total:
                self._bar.finished()

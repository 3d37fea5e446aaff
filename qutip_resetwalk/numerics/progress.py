"""Signs of life from long iterations, for whoever listens.

An iteration does not know how many steps it will take, so it says where it stands.
The solvers decide whether that is shown, and how often.
"""

from collections.abc import Callable
from contextvars import ContextVar

listener: ContextVar[Callable[[str], None] | None] = ContextVar(
    "listener", default=None
)


def report(template: str, *figures: float) -> None:
    """Tell the listener, if there is one; only then is the text made."""
    if (tell := listener.get()) is not None:
        tell(template.format(*figures))

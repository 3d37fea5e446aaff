"""The name under which pickles of versions 0.1 and 0.2 hold a spectrum."""

from .reference.modes import Modes

__all__ = ["Modes"]

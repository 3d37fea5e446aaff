"""The entry point through which ``qutip.about()`` lists this plugin."""

from . import __version__


def version() -> tuple[str, str]:
    """The name and the version of the package."""
    return "qutip-resetwalk", __version__

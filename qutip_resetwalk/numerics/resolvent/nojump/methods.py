"""The no-jump resolvent R₀, built by the method of a given name."""

from ...core.generator import Generator
from ...limits import require_memory
from .chebyshev import Chebyshev
from .diagonal import Diagonal
from .eigenbasis import Eigenbasis
from .modes import modes_of
from .passes import Passes
from .protocol import NoJump
from .schur import Schur

# Modes this far from normal lose 1e-11, its square times rounding, before refinement.
_WORST_CONDITION = 300.0


def make(
    name: str,
    generator: Generator,
    shift: float,
    *,
    powers: int = 1,
    with_dark: bool = True,
) -> NoJump:
    """The no-jump resolvent by the method of that name."""
    if name == "resolvent":
        return Diagonal(generator, shift)
    if name == "polynomial":
        return Chebyshev(generator, shift, powers)
    if name == "passes":
        return Passes(generator, shift, powers)
    return dense(generator, shift, schur=name == "schur", with_dark=with_dark)


def dense(
    generator: Generator, shift: float, *, schur: bool = False, with_dark: bool = True
) -> Eigenbasis:
    """A method that gives whole matrices: eigenmodes where they are a sound basis."""
    need = max(Eigenbasis.cost(generator, 0).bytes, 112.0 * generator.size**2 * schur)
    require_memory(need, f"The modes of {generator.size} nodes", "Use .occupation")
    if not schur and (modes := modes_of(generator)).condition <= _WORST_CONDITION:
        return Eigenbasis(generator, shift, modes, with_dark)
    return Schur(generator, shift, modes_of(generator, schur=True), with_dark)

"""The ways to the no-jump resolvent: what each costs, and how it is made."""

from collections.abc import Sequence

from ...core.generator import Generator
from ...core.state import State
from ...limits import require_memory
from ...routes import Cost
from .chebyshev import Chebyshev
from .diagonal import Diagonal
from .eigenbasis import Eigenbasis
from .modes import modes_of
from .passes import Passes
from .protocol import NoJump
from .schur import Schur

# Of the chain, or of the iteration on matrices, for one solve on a usual graph.
_TYPICAL_ITERATIONS = 20
# Modes this far from normal lose 1e-11, its square times rounding, before refinement.
_WORST_CONDITION = 300.0


def costs(
    generator: Generator,
    shift: float,
    states: Sequence[State],
    *,
    powers: int = 1,
    sharing: int = 1,
) -> dict[str, Cost | str]:
    """The table for ``(s − L)^−powers`` on ``states``; ``sharing`` walks have one H.

    ==========  ===================================================================
    resolvent   no Hamiltonian: one sparse solve
    polynomial  sparse products, with a degree that grows like ``‖H_eff‖ / min Γ``
    passes      the same again for each residual, in memory of order N + edges
    eigenbasis  one ``eigh``, or an ``eig`` if Γ is uneven; the same work for any Γ
    schur       the same near an exceptional point
    ==========  ===================================================================
    """
    if generator.is_classical:
        quantum = "is for walks that have a Hamiltonian"
        table = dict.fromkeys(["polynomial", "passes", "eigenbasis", "schur"], quantum)
        return {"resolvent": Diagonal.cost(generator), **table}
    solves = powers * (_TYPICAL_ITERATIONS if generator.recycles else 1)
    dense = Eigenbasis.cost(generator, solves, sharing)
    if generator.operators:
        dense += Cost(0.0, 500.0 * generator.size**2)  # The vectors of GMRES.
    return {
        "resolvent": "is for classical walks",
        "polynomial": Chebyshev.cost(generator, shift, states, powers),
        "passes": Passes.cost(generator, shift, states, powers),
        "eigenbasis": dense,
        "schur": Cost(4 * dense.seconds, dense.bytes),
    }


def make(
    route: str,
    generator: Generator,
    shift: float,
    *,
    powers: int = 1,
    with_dark: bool = True,
) -> NoJump:
    """The no-jump resolvent of a route."""
    if route == "resolvent":
        return Diagonal(generator, shift)
    if route == "polynomial":
        return Chebyshev(generator, shift, powers)
    if route == "passes":
        return Passes(generator, shift, powers)
    return dense(generator, shift, schur=route == "schur", with_dark=with_dark)


def dense(
    generator: Generator, shift: float, *, schur: bool = False, with_dark: bool = True
) -> Eigenbasis:
    """A way that gives whole matrices: eigenmodes where they are a sound basis."""
    need = max(Eigenbasis.cost(generator, 0).bytes, 112.0 * generator.size**2 * schur)
    require_memory(need, f"The modes of {generator.size} nodes", "Use .occupation")
    if not schur and (modes := modes_of(generator)).condition <= _WORST_CONDITION:
        return Eigenbasis(generator, shift, modes, with_dark)
    return Schur(generator, shift, modes_of(generator, schur=True), with_dark)

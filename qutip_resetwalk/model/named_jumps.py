"""The jumps of a walk as the user named them, before their rates were added up."""

from ..numerics.linalg.arrays import Array, Sparse
from .walk import ResetWalk


def named_jumps(
    walk: ResetWalk,
) -> tuple[Sparse, Array, list[Sparse], list[int | None]]:
    """The rates of hops and of dephasing, and all other jump operators but resets.

    Last comes the index of each operator in the argument ``c_ops``, or ``None``.
    """
    assembly = walk._assembly
    dynamics, given = assembly.dynamics, range(len(assembly.arguments["c_ops"]))
    return (
        dynamics.epsilon * dynamics.hops,
        dynamics.epsilon * dynamics.dephasing,
        dynamics.c_ops,
        [*[None] * (len(dynamics.c_ops) - len(given)), *given],
    )

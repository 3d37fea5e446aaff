"""The jumps of a walk as the user named them, before their rates were added up."""

import numpy as np
import qutip
import scipy.sparse as sp

from ..numerics.linalg.arrays import Array, Sparse
from .channels import numbered_kraus_operators
from .discrete import DiscreteWalk
from .gates import noisy_operators
from .steps import StepKind
from .walk import Walk

Named = tuple[Sparse, Array, list[Sparse], list[int | None]]


def named_jumps(walk: Walk) -> Named:
    """The jumps other than resets, as ``(hops, dephasing, operators, indices)``.

    ``hops`` (N, N) and ``dephasing`` (N,) are rates. ``indices`` gives the place of
    each operator in the argument ``c_ops``, or ``None``.
    """
    if isinstance(walk, DiscreteWalk):
        return _of_step(walk)
    dynamics = walk._assembly.dynamics
    return (
        dynamics.epsilon * dynamics.hops,
        dynamics.epsilon * dynamics.dephasing,
        dynamics.c_ops,
        dynamics.indices,
    )


def _of_step(walk: DiscreteWalk) -> Named:
    """:func:`named_jumps` in discrete time, with places in the argument ``step``."""
    step, size = walk._assembly.process.step, walk._assembly.process.size
    if walk._assembly.kind is StepKind.CIRCUIT:
        arguments = walk._assembly.arguments
        places = noisy_operators(arguments["dims"], arguments["gates"])
        # All that counts of these operators is that none reads a single state.
        general = [sp.eye_array(2, format="csr")] * len(places)
        return step.recycling.hops, np.zeros(size), general, places
    if walk._assembly.kind is not StepKind.OPERATORS:
        return step.recycling.hops, np.zeros(size), [], []
    given = walk._assembly.arguments["step"]
    numbered = numbered_kraus_operators("step", given, size)
    is_listed = len(numbered) > 1 and not isinstance(given, qutip.Qobj)
    indices = [k if is_listed else None for k in numbered]
    return sp.csr_array((size, size)), np.zeros(size), [*numbered.values()], indices

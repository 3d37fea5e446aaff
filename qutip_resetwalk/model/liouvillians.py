"""A Liouvillian as ``H``, and dissipators among ``c_ops``: back to operators."""

from dataclasses import replace
from typing import Any

import numpy as np
import qutip
import scipy.sparse as sp

from ..numerics.core.indefinite import Indefinite
from ..numerics.core.superoperator import choi_matrix, lindblad_form
from ..numerics.linalg.arrays import Sparse
from .arguments import Arguments
from .checks import caution
from .dims import dimensions
from .dynamics import Dynamics, Kind, make_dynamics
from .hamiltonians import hermitian, operator, superoperator, to_data
from .settings import exactly
from .varying import at_start, evolving

# A generator that keeps the trace to this share of its largest entry does so exactly.
_ROUNDING = 1e-12
# Single precision, as in PIQS, explains a miss by this share of the rates concerned.
# One beyond the second share is taken for a mistake.
_EXPLAINED, _MENDED = 1e-6, 1e-3


def is_super(given: Any) -> bool:
    """Whether an argument is a superoperator, or a list form that holds one."""
    if isinstance(given, list):
        return any(map(is_super, given))
    return bool(getattr(given, "issuper", False))


def taken_apart(H: Any, c_ops: list[Any], nodes: Any, pulse_times: Any) -> Dynamics:
    """The dynamics between resets, with each superoperator split into H and jumps."""
    H, c_ops, indices, negative = _as_operators(H, c_ops)
    given = {"H": H, "c_ops": c_ops, "nodes": nodes, "pulse_times": pulse_times}
    walk = make_dynamics(Kind.OPERATORS, None, Arguments(given))
    walk = replace(walk, indices=indices)
    if not negative:
        return walk
    return replace(walk, generator=Indefinite.of(walk.generator, negative))


def _as_operators(
    H: Any, c_ops: list[Any]
) -> tuple[Any, list[Any], list[int | None], tuple[Sparse, ...]]:
    """Write the equation as ``−i [H, ·] + Σ D[C] − Σ D[K]``.

    Returns H, the C, the index in ``c_ops`` that each C came from, and the K.
    """
    named = {"H": H} | {f"c_ops[{k}]": c for k, c in enumerate(c_ops)}
    named = {name: evolving(name, given) for name, given in named.items()}
    start = at_start(named["H"])
    if not hasattr(start, "shape"):
        raise TypeError(f"H must be a Qobj or a QobjEvo, not {type(H).__name__}")
    size = round(start.shape[0] ** 0.5) if is_super(start) else start.shape[0]
    matrices, noise = {}, {}
    for name, given in named.items():
        if is_super(given):
            matrices[name], noise[name] = _generator(name, given, size)
        else:
            (hermitian if name == "H" else operator)(name, at_start(given), size)
    forms = {name: lindblad_form(L, name, noise[name]) for name, L in matrices.items()}
    if len(forms) > 1 and any(negative for _, _, negative in forms.values()):
        # A negative rate in one of them may be outweighed by another.
        total = sum(matrices.values(), sp.csr_array((size**2, size**2)))
        name = next(iter(forms))
        forms = {name: lindblad_form(total, name, sum(noise.values()))}

    jumps: list[Any] = []
    indices: list[int | None] = []
    for index, (name, given) in enumerate(named.items(), -1):
        if name in matrices:
            jumps += forms[name][1] if name in forms else []
        elif name != "H":
            jumps.append(given)
        is_joint = name in matrices and len(forms) < len(matrices)
        owner = None if name == "H" or is_joint else index
        indices += [owner] * (len(jumps) - len(indices))
    energy = sum((form[0] for form in forms.values()), sp.csr_array((size, size)))
    negative = [operator("H", k, size) for form in forms.values() for k in form[2]]
    own = None if "H" in matrices else named["H"]
    return _added(own, energy), jumps, indices, tuple(negative)


def _generator(name: str, given: Any, size: int) -> tuple[Sparse, float]:
    """Check a term L of a master equation; its matrix, and its error as a rate.

    The error is how far L fails to keep the trace, or ρ Hermitian. Splitting L into H
    and jump operators removes it, as those keep both exactly.
    """
    if isinstance(given, qutip.QobjEvo):
        raise ValueError(
            f"{name} must not depend on time if it is a superoperator. Give the terms "
            "that do as a Hamiltonian or as jump operators, and the constant "
            "superoperator among c_ops."
        )
    matrix = superoperator(name, given, size)
    choi, trace = choi_matrix(matrix), np.eye(size).ravel()
    rounding = _ROUNDING * abs(matrix).max()
    # Each miss is compared with the terms that should have cancelled in it. Beside the
    # largest entry, a true loss from a slow state would pass for an error.
    skews = sp.coo_array(abs(choi - choi.conj().T))
    mirrored = abs(choi) + abs(choi.T)
    misses = {
        "the trace": (np.abs(trace @ matrix), trace @ abs(matrix)),
        "a density matrix Hermitian": (
            skews.data,
            mirrored[skews.row, skews.col] if skews.nnz else skews.data,
        ),
    }
    noise = 0.0
    for rule, (rates, terms) in misses.items():
        if not (is_missed := rates > rounding).any():
            continue
        off, share = rates.max(), (rates[is_missed] / terms[is_missed]).max()
        if share > _MENDED:
            raise ValueError(
                f"{name} must keep {rule} if it is a superoperator, as a Liouvillian "
                f"or a dissipator does, but it changes that at the rate {off:.2g}. "
                "Give a Hermitian H and jump operators, with a state that receives "
                "what is lost."
            )
        if share > _EXPLAINED:
            caution(
                f"{name} fails to keep {rule} at the rate {off:.1e}, and was replaced "
                "by a generator that near which keeps it exactly"
            )
        noise = max(noise, off)
    return matrix, noise


def _added(H: Any, energy: Sparse) -> Any:
    """``H + energy``, where H may be ``None`` or depend on time."""
    if H is None or not energy.count_nonzero():
        return energy if H is None else H
    if not isinstance(H, qutip.QobjEvo):
        return operator("H", H, energy.shape[0]) + energy
    with exactly():
        return H + qutip.Qobj(to_data(energy), dims=dimensions(H))

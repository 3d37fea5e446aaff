"""QuTiP's steady-state solver on a walk."""

import warnings
from typing import Any

import numpy as np
import qutip
import scipy.linalg
from scipy.sparse.linalg import LinearOperator

from ..model.operators import as_ket, as_qobj
from ..model.settings import qutip_steadystate, untidied
from ..model.walk import ResetWalk, dims_of, lindblad_process, with_c_ops
from ..numerics.core.generator import Generator
from ..numerics.core.sectors import closed_sectors
from ..numerics.errors import ConvergenceError
from ..numerics.limits import fits, limits, require_memory
from ..numerics.linalg.arrays import EPS, Array
from ..numerics.reference.modes import USE_STATIONARY, stationary_bounds
from ..numerics.resolvent.direct import Direct
from .handover import pop_c_ops, unit_for
from .stationary import stationary

_DIRECT_NODES = 30
# Where jumps read coherences the preconditioner is weaker, so dense pays longer.
_DENSE_NODES = 45
_RESTART = 200
# Two states that are each accurate to 1e-10 and differ by this are not the same.
_DISTINCT = 1e-8
# What QuTiP's answer may be off by.
_ACCURACY = 1e-6
# The preconditioner lets dark states decay at this share of the mean rate.
_DARK = 0.01


def why_not_unique(walk: ResetWalk) -> str | None:
    """Why the Liouvillian has several stationary states, or ``None`` if it has one."""
    generator = lindblad_process(walk, "steadystate").generator
    least, most = stationary_bounds(generator)
    if most == 1:
        return None
    if not generator.recycles:
        return "without resets or hops, every eigenstate of H is stationary"
    if least > 1:
        return f"the graph has {least} components or traps, and no reset joins them"
    if _is_regular(generator) if generator.size <= _DENSE_NODES else _forgets(walk):
        return None
    # A link may be too slow for those numbers, but it still joins what it links.
    if len(closed_sectors(generator, np.eye(generator.size)) or []) == 1:
        return None
    return "a dark state or a conserved quantity keeps a memory of the initial state"


def _is_regular(generator: Generator) -> bool:
    """Whether ``L ρ = 0`` and ``tr ρ = 1`` have one solution, to double precision."""
    size = generator.size
    require_memory(32.0 * size**4, f"The Liouvillian of {size} nodes", USE_STATIONARY)
    matrix = generator.assemble().toarray(order="F") / generator.scale
    matrix[0] = np.eye(size).ravel()
    norm = np.abs(matrix).sum(axis=0).max()
    factors, _, singular = scipy.linalg.lapack.zgetrf(matrix, overwrite_a=True)
    return not singular and scipy.linalg.lapack.zgecon(factors, norm)[0] > size * EPS


def _forgets(walk: ResetWalk) -> bool:
    """Whether two random kets, and so all states, have the same long-time average."""
    parts = np.random.default_rng(0).normal(size=(2, len(walk.nodes), 2))
    first, second = (
        stationary(walk.replace(initial_state=as_ket(ket, dims_of(walk)))).state.full()
        for ket in parts.view(complex)
    )
    return bool(np.abs(first - second).max() <= _DISTINCT)


def steadystate(walk: ResetWalk, **keywords: Any) -> qutip.Qobj:
    """Run :func:`qutip.steadystate` on the walk's Liouvillian.

    By default up to 30 nodes are solved directly, or 45 with general ``c_ops``, and
    more by GMRES with the no-jump evolution as preconditioner. :func:`stationary`
    reaches far larger sizes.

    Parameters
    ----------
    walk : ResetWalk
        A walk without a ``waiting_time`` or a drive.
    **keywords
        Those of :func:`qutip.steadystate`. ``c_ops`` act beside the walk's own. A
        ``method`` or ``solver`` replaces all of our defaults.

    Returns
    -------
    Qobj
        The density matrix.

    Raises
    ------
    ValueError
        Where the stationary state is not unique.
    ConvergenceError
        Where QuTiP's solver fails, or the defaults miss the exact occupation by more
        than 1e-6. With settings of the caller's, such a miss gives a warning.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=1)
    >>> rw.steadystate(walk).diag().round(6)
    array([0.25, 0.5 , 0.25])
    """
    lindblad_process(walk, "steadystate")
    added = pop_c_ops(keywords)
    walk = with_c_ops(walk, added)
    generator = lindblad_process(walk, "steadystate").generator
    size, own = generator.size, not keywords.keys() & {"method", "solver", "sparse"}
    direct = _DIRECT_NODES if generator.is_nodewise else _DENSE_NODES
    iterative = size > direct if own else _is_iterative(keywords)
    direct_bytes = 2 * generator.assembled_bytes + 32.0 * size**4
    need = 2 * generator.assembled_bytes + 16.0 * size**2 * _RESTART
    job = f"QuTiP's steadystate on {size} nodes"
    require_memory(need if iterative else direct_bytes, job, USE_STATIONARY)
    exact = "stationary(walk.replace(c_ops=...))" if added else "stationary(walk)"
    if reason := why_not_unique(walk):
        raise ValueError(
            f"the stationary state of this walk is not unique: {reason}. {exact} gives "
            "the long-time average from the initial state."
        )
    if size == 1:
        return as_qobj(np.ones((1, 1)), dims_of(walk), hermitian=True)
    unit = unit_for(generator.scale)
    # The dense solver would ignore keywords, misspelt ones too.
    attempts = [dict(keywords) or {"solver": "solve"}]
    if keywords.get("weight"):
        attempts[0]["weight"] /= unit
    if own and iterative:
        attempts = [_iterative(generator, unit) | (attempts[0] if keywords else {})]
        if not keywords and size <= limits.spectral_nodes and fits(direct_bytes):
            attempts.append({"solver": "solve"})
        if (
            not keywords
            and generator.operators
            and Direct.cost(generator).seconds < 0.1
        ):
            attempts.insert(
                0, {"solver": "spsolve"}
            )  # A chain, whose factors are thin.
    occupation = stationary(walk).occupation
    for settings in attempts:
        try:
            with untidied():
                state = qutip_steadystate(walk.liouvillian() / unit, **settings)
        except (RuntimeError, ValueError) as error:
            if isinstance(error, ValueError) and "singular" not in str(error).lower():
                raise
            fault = f"did not converge ({error})"
            continue
        # Where rates span many decades, even a small residual says little of the error.
        miss = np.abs(state.diag() - occupation).max()
        fault = f"is off by {miss:.0e}"
        if keywords and not miss <= _ACCURACY:
            message = f"QuTiP's steadystate {fault} with these keywords"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        if keywords or miss <= _ACCURACY:
            return state
    cause = "with these keywords" if keywords else "where rates span too many decades"
    raise ConvergenceError(
        f"QuTiP's steadystate {fault}, as happens {cause}. {exact} keeps its accuracy."
    )


def _is_iterative(keywords: dict[str, Any]) -> bool:
    named = f"{keywords.get('method')} {keywords.get('solver')}"
    return any(name in named for name in ("gmres", "cg", "qmr", "gcrot"))


def _iterative(generator: Generator, unit: float) -> dict[str, Any]:
    """Keywords for GMRES, preconditioned by the inverse of the no-jump generator."""
    size, (low, high) = generator.size, generator.decay_bounds
    rate = generator.decay.trace().real / size / unit
    if low == high:
        levels, vectors = generator.hamiltonian.eigenbasis
        gaps = generator.speed / unit * np.subtract.outer(levels, levels)
        inverse = -1 / (rate + 1j * gaps)
    else:
        half = -1j / unit * generator.effective.toarray()
        upper, vectors = scipy.linalg.schur(half, output="complex")
        upper -= np.diag(np.maximum(upper.diagonal().real + _DARK * rate, 0))

    def precondition(stacked: Array) -> Array:
        rotated = vectors.conj().T @ stacked.reshape(size, size).T @ vectors
        if low == high:
            rotated = inverse * rotated
        else:
            rotated = scipy.linalg.lapack.ztrsyl(upper, upper, rotated, tranb="C")[0]
        return (vectors @ rotated @ vectors.conj().T).T.ravel()

    return {
        "solver": "gmres",
        "M": LinearOperator((size**2, size**2), precondition, dtype=complex),
        "weight": rate,
        "rtol": 1e-13,
        "atol": 1e-15 * generator.scale / unit,
        "restart": _RESTART,
        "maxiter": 20,
    }

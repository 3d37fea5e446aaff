"""QuTiP's Monte Carlo solver on a walk."""

from typing import Any

import qutip

from ..model import checks
from ..model.operators import kets_of, operator_bytes
from ..model.settings import exactly, untidied
from ..model.walk import ResetWalk, dims_of
from .handover import Handover

_NTRAJ, _ATOL = 500, 1e-8  # As in QuTiP.


def mcsolve(walk: ResetWalk, tlist: Any, **keywords: Any) -> qutip.McResult:
    """Run QuTiP's :class:`~qutip.solver.mcsolve.MCSolver` on the walk's operators.

    The result is an ``McResult`` even where the walk has no jumps, and ``col_which``
    indexes ``walk.c_ops``. :func:`sample` gives the same averages far sooner. The
    default is 500 trajectories, or more if the initial mixture has more kets.

    Parameters
    ----------
    walk : ResetWalk
        A walk without a ``waiting_time``. If it is driven, resets must leave the clock
        running: ``drive="continue"``.
    tlist : array_like
        Sorted times. The initial state belongs to ``tlist[0]``.
    **keywords
        Those of :func:`qutip.mcsolve`; ``c_ops`` act beside the walk's own. Without
        ``e_ops``, the mean states are stored and ``result.e_data["occupation"]`` holds
        the occupations.

    Returns
    -------
    qutip.McResult
        QuTiP's own result; :func:`occupation` reads it.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(3), epsilon=0.5, reset_rate=0.3)
    >>> rw.occupation(rw.mcsolve(walk, [0, 1], ntraj=20, seeds=1)).shape
    (2, 3)
    """
    run = Handover("mcsolve", walk, tlist, keywords, _ATOL)
    generator, initial = run.process.generator, run.process.initial
    if initial.rank > 1 and keywords.get("timeout") is not None:
        raise ValueError(
            f"timeout must be None for a mixed initial state, not {keywords['timeout']}"
            ": QuTiP runs its kets in turn, so a run cut short has the wrong mixture"
        )
    # QuTiP gives each ket of a mixture at least one trajectory.
    default = _NTRAJ + (initial.rank if initial.rank > _NTRAJ else 0)
    ntraj = run.keywords.setdefault("ntraj", default)
    if checks.is_real(ntraj) and checks.count("ntraj", ntraj) < initial.rank:
        raise ValueError(
            f"ntraj must be at least {initial.rank}, the number of kets in the initial "
            f"mixture, not {ntraj}; sample(walk, tlist, ntraj={ntraj}) takes any"
        )
    # QuTiP's tolerance on the time of a jump is absolute, so it must follow the rates.
    jump_time = 1e-6 / max(generator.decay_bounds[1] / run.unit, 1)
    options = {"progress_bar": False, "norm_t_tol": jump_time, **run.options}
    run.require_memory(4 * operator_bytes(generator.recycling), 3)
    dims = dims_of(walk)
    state = walk.state0 if initial.rank == 1 else kets_of(initial, dims)
    with exactly():
        c_ops = [run.scaled(c, 0.5) for c in walk.c_ops + run.added]
        c_ops = c_ops or [qutip.qzero(dims, dtype="csr")]
        solver = qutip.MCSolver(run.scaled(walk.H, 1), c_ops, options=options)
    with untidied():
        return run.restored(solver.run(state, run.times, **run.keywords))

"""QuTiP's master-equation solver on a walk."""

from typing import Any

import qutip

from ..model.settings import exactly, untidied
from ..model.walk import ResetWalk
from .handover import Handover

_ATOL = 1e-12


def mesolve(walk: ResetWalk, tlist: Any, **keywords: Any) -> qutip.Result:
    """Run :func:`qutip.mesolve` on the walk's Liouvillian.

    The states are always density matrices. The defaults are ``atol`` 1e-12 and ``rtol``
    1e-10, no cap on the steps between two times, and no renormalisation that could hide
    a fault.

    Parameters
    ----------
    walk : ResetWalk
        A walk without a ``waiting_time``. If it is driven, resets must leave the clock
        running: ``drive="continue"``.
    tlist : array_like
        Sorted times. The initial state belongs to ``tlist[0]``.
    **keywords
        Those of :func:`qutip.mesolve`; ``c_ops`` act beside the walk's own. Without
        ``e_ops``, the states are stored and ``result.e_data["occupation"]`` holds the
        occupations.

    Returns
    -------
    qutip.Result
        QuTiP's own result; :func:`occupation` reads it.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.path_graph(2), epsilon=0.5, reset_state=0)
    >>> rw.occupation(rw.mesolve(walk, [0, 1])).round(4)
    array([[1.    , 0.    ],
           [0.5994, 0.4006]])
    """
    run = Handover("mesolve", walk, tlist, keywords, _ATOL)
    options = {"normalize_output": False, **run.options}
    if run.takes_steps:
        options = {"atol": _ATOL, "rtol": 1e-10, **options}
    generator, matrix_form = run.process.generator, options.get("matrix_form")
    assembled = 0.0 if matrix_form else generator.assembled_bytes
    run.require_memory(assembled + 400.0 * generator.size**2, 1)
    state = walk.state0
    with exactly():
        system = run.scaled(walk.H if matrix_form else walk.liouvillian(), 1)
        c_ops = [*(walk.c_ops if matrix_form else []), *run.added]
        c_ops = [run.scaled(c, 1 if c.issuper else 0.5) for c in c_ops]
        if generator.size > 1:
            solver = qutip.MESolver(system, c_ops, options=options)
        else:  # QuTiP has no superoperators on one state.
            options.pop("matrix_form", None)
            solver = qutip.SESolver(system, options=options)
    with untidied():
        state = qutip.ket2dm(state) if state.isket else state.to("dense")
        return run.restored(solver.run(state, run.times, **run.keywords))

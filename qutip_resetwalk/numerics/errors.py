"""The errors of a valid request: its answer is too inaccurate, or its job too large."""


class ConvergenceError(RuntimeError):
    """The answer could not be computed to the promised accuracy.

    Examples
    --------
    A chain of one-way arcs has no eigenbasis, so the spectral sum fails:

    >>> walk = rw.ResetWalk(nx.path_graph(4, nx.DiGraph), epsilon=1)
    >>> try:
    ...     rw.spectrum(walk).left
    ... except rw.ConvergenceError:
    ...     print("exceptional point")
    exceptional point
    """


def unresolved_average(cause: str) -> ConvergenceError:
    """The error for a long-time average that hangs on too slow a link."""
    return ConvergenceError(
        f"{cause}. Use evolve(walk, tlist) for the long-lived state, such as that of a "
        "symmetry-broken phase. Another reset_rate or waiting_time changes the answer."
    )


class TooLargeError(MemoryError):
    """The job exceeds one of the :data:`limits` and was refused before it began.

    Examples
    --------
    >>> walk = rw.ResetWalk(nx.cycle_graph(5000), epsilon=0.5, reset_rate=0.3)
    >>> try:
    ...     rw.steadystate(walk)
    ... except rw.TooLargeError as error:
    ...     print("stationary(walk)" in str(error))
    True
    """

"""Questions that are answered with the solvers."""

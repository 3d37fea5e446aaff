"""The net flow ``Σ_b (F_ab − F_ba)`` into each index a, without cancellation error.

Near a balance, inflow and outflow agree to many digits, and a plain sum loses those. So
each flow is split into a multiple of one power of two, whose sums are exact, and a rest
that is too small for its rounding to matter.
"""

import numpy as np
import scipy.sparse as sp

from .arrays import Array, Matrix, blocks


def split(values: Array, grid: float) -> Array:
    """``values`` as a high part and a rest, stacked: (2, *values.shape).

    The high part is a multiple of the last bit of ``grid``, so sums of high parts are
    exact while they stay below ``grid``.
    """
    high = (values.astype(float, copy=False) + grid) - grid
    return np.array([high, values - high], dtype=float)


def balance(
    shares: Matrix, x: Array, grid: float, factors: Array | None = None
) -> Array:
    """Inflow less outflow for the flows ``F_ab = shares[a, b] x[b]``, (2, n).

    The two rows are the parts of :func:`split`, and add up to the result. The rows of a
    dense ``shares``, (n, n), may be scaled by ``factors``, (n,).
    """
    parts = np.zeros((2, len(x)))
    for rows in blocks(len(x), len(x) if sp.issparse(shares) else 2**16 // len(x)):
        flows = sp.csr_array(shares * x) if sp.issparse(shares) else shares[rows] * x
        if factors is not None:
            flows *= factors[rows, None]
        values: Array = flows if isinstance(flows, np.ndarray) else flows.data
        for part, piece in zip(parts, split(values, grid), strict=True):
            values[...] = piece
            part[rows] += flows.sum(axis=1)
            part -= flows.sum(axis=0)
    return parts

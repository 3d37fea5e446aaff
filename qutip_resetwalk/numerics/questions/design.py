"""The mixture of reset nodes whose stationary occupation is closest to a wanted one.

Take the resets that are to be designed as a loss. Then ``(−L)⁻¹ σ`` is the stay on each
node between two of them, and normalised, it is the stationary state.
"""

import numpy as np
import scipy.optimize

from ..core.detectable import DetectableSubspace
from ..core.detector import Detector
from ..core.generator import Generator
from ..core.state import State
from ..linalg.arrays import Array
from ..resolvent.columns import stays_from_each_node

_INSTEAD = "Use stationary(walk) to try reset states one by one"


def best_mixture(generator: Generator, wanted: Array) -> Array:
    """The weights (N,) of the nodes, if the resets are the loss of ``generator``."""
    size, rates = generator.size, np.broadcast_to(generator.loss, generator.size)
    if not rates.all():
        # A reset must come for certain, like a detection by a sink with its rates.
        nodes = np.flatnonzero(rates)
        sink = Detector("sink", nodes, rates=rates[nodes])
        subspace = DetectableSubspace.of(
            generator.plus(loss=-rates), sink, clocked=False
        )
        if not subspace.is_certain(State(np.ones(size))):
            raise ValueError(
                "design_reset needs a walker that is sure to be reset to reset_state "
                "again, or the stationary state depends on its start; this one can "
                f"avoid that. {_INSTEAD}."
            )
    stays = stays_from_each_node(
        generator, f"Designing a reset on {size} nodes", _INSTEAD
    )
    # The mean time from a reset to each node until the next reset.
    lengths = stays.sum(axis=0) / (rates @ stays)
    # With u the shares of the time, A u − wanted = B u. Nonnegative least squares on B,
    # with one row that asks for Σu = 1, gives the constrained minimum, up to its scale.
    responses = stays / stays.sum(axis=0) - wanted[:, None]
    responses /= np.linalg.norm(responses, axis=0).max() or 1.0
    shares, _ = scipy.optimize.nnls(
        np.vstack([responses, np.ones(size)]),
        np.eye(1, size + 1, size)[0],
        maxiter=30 * size,
    )
    weights = shares * (lengths.min() / lengths)
    return weights / weights.sum()

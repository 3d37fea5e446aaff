"""The argument ``waiting_time``."""

import copy
from typing import Any

import numpy as np

from ..numerics.core.laws import Law
from ..numerics.core.measures import Atoms
from .checks import is_real, number, shown

_MOST_ATOMS = 10**5


def make_law(given: Any) -> Law:
    """Check a fixed period or a frozen distribution."""
    if is_real(given):
        return Law.sharp(number("waiting_time", given, positive=True))
    import scipy.stats  # Slow to import, and only needed here.

    family = getattr(given, "dist", None)
    families = scipy.stats.rv_continuous, scipy.stats.rv_discrete
    if isinstance(given, families):
        raise TypeError(
            f"waiting_time must be a frozen distribution, but this {given.name} is "
            f"not: call it to freeze it, as in waiting_time=law({given.shapes or ''})"
        )
    if not isinstance(family, families):
        raise TypeError(
            "waiting_time must be a period or a frozen scipy.stats distribution such "
            f"as scipy.stats.gamma(2, scale=3), not {shown(given)}"
        )
    low, high = given.support()
    if np.ndim(low) or not low >= 0 or given.cdf(0) > 0:
        raise ValueError(
            "waiting_time must be one distribution of times above 0, but the support "
            f"of this {family.name} is ({low}, {high})"
        )
    if isinstance(family, scipy.stats.rv_continuous):
        return Law(distribution=copy.deepcopy(given))
    if hasattr(family, "xk"):
        times, masses = low + family.xk - family.xk[0], family.pk
    else:
        times = low + np.arange(min(high - low + 1, _MOST_ATOMS))
        # Without its shift, as rounding could move the times off the law's lattice.
        shapes = {name: value for name, value in given.kwds.items() if name != "loc"}
        unshifted = family(*given.args[: family.numargs], **shapes)
        masses = unshifted.pmf(unshifted.support()[0] + np.arange(len(times)))
    if masses.sum() < 1 - 1e-12:
        raise ValueError(
            f"a discrete waiting_time must lie on at most {_MOST_ATOMS} values, but "
            f"this {family.name} has {1 - masses.sum():.1e} of its weight beyond them"
        )
    keep = masses > 1e-20
    atoms = Atoms(times[keep].astype(float), masses[keep] / masses.sum())
    return Law(atoms=atoms, distribution=copy.deepcopy(given))

"""The argument ``waiting_time``: a period, or a distribution of SciPy's."""

from typing import Any

import numpy as np

from ..numerics.core.laws import Law
from ..numerics.core.measures import Atoms
from ..numerics.linalg.arrays import Array
from .checks import is_real, number, shown
from .distributions import Distribution, copied, is_random_variable, wrapped

_MOST_ATOMS = 10**5


def make_law(
    given: Any, argument: str = "waiting_time", *, may_be_zero: bool = False
) -> Law:
    """Check a fixed period, a frozen distribution or a random variable."""
    if is_real(given):
        return Law.sharp(number(argument, given, positive=True))
    _require_distribution(given, argument)
    distribution, name = wrapped(copied(given)), law_name(given)
    low, high = distribution.support()
    if np.ndim(low) or not low >= 0 or (distribution.cdf(0) > 0 and not may_be_zero):
        times_allowed = "from 0 on" if may_be_zero else "above 0"
        raise ValueError(
            f"{argument} must be one distribution of times {times_allowed}, but the "
            f"support of this {name} is ({low}, {high})"
        )
    if (values := _values(given)) is None:
        return Law(distribution=distribution)
    times, masses, beyond = values
    # Either figure may be the rounding of a sum, but then the other is not.
    if (missing := min(1 - masses.sum(), beyond)) > 1e-12:
        raise ValueError(
            f"a discrete {argument} must lie on at most {_MOST_ATOMS} values, but "
            f"this {name} has {missing:.1e} of its weight beyond them"
        )
    keep = masses > 1e-20
    atoms = Atoms(times[keep].astype(float), masses[keep] / masses.sum())
    return Law(atoms=atoms, distribution=distribution)


def law_name(given: Any) -> str:
    """A short name for a valid ``waiting_time``."""
    if hasattr(given, "dist"):
        return str(given.dist.name)
    return " ".join(str(given).split())


def _require_distribution(given: Any, argument: str) -> None:
    import scipy.stats  # Slow to import, and only needed here.

    families = scipy.stats.rv_continuous, scipy.stats.rv_discrete
    if isinstance(given, families):
        raise TypeError(
            f"{argument} must be a frozen distribution, but this {given.name} is "
            f"not: call it to freeze it, as in {argument}=law({given.shapes or ''})"
        )
    if isinstance(given, type) and hasattr(given, "iccdf"):
        raise TypeError(
            f"{argument} must be one distribution, not a class of them: call it with "
            "its parameters, as in scipy.stats.Uniform(a=1, b=2)"
        )
    is_frozen = isinstance(getattr(given, "dist", None), families)
    if not (is_frozen or is_random_variable(given)):
        raise TypeError(
            f"{argument} must be a period or a frozen scipy.stats distribution such "
            f"as scipy.stats.gamma(2, scale=3), not {shown(given)}"
        )


def _values(given: Any) -> tuple[Array, Array, float] | None:
    """``(times, their probabilities, that of all other times)`` of a discrete law.

    Of too many times, those around the median are taken. A continuous law gives
    ``None``.
    """
    family = getattr(given, "dist", None)
    bases = {base.__name__ for base in type(family or given).__mro__}
    if bases.isdisjoint({"rv_discrete", "DiscreteDistribution"}):
        return None
    low, high = given.support()
    if family is not None and hasattr(family, "xk"):
        return low + family.xk - family.xk[0], family.pk, 0.0
    plain = given
    if family is not None:
        # Without its shift, as rounding could move the times off the law's lattice.
        named = {name: value for name, value in given.kwds.items() if name != "loc"}
        plain = family(*given.args[: family.numargs], **named)
    first, count = plain.support()[0], np.round(high - low) + 1
    if count <= _MOST_ATOMS:
        steps = np.arange(count)
        return low + steps, plain.pmf(first + steps), 0.0
    law = Distribution(plain)
    skipped = max(law.median() - first - _MOST_ATOMS // 2, 0)
    steps = skipped + np.arange(_MOST_ATOMS)
    beyond = law.cdf(first + steps[0] - 1) + law.sf(first + steps[-1])
    return low + steps, plain.pmf(first + steps), float(beyond)

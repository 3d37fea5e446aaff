"""SciPy's distributions, with one set of names and safe to copy and to pickle.

Its random variables, such as ``stats.Uniform(a=1, b=2)``, name their methods otherwise
than its frozen distributions, and those from ``stats.make_distribution`` cannot be
pickled. A frozen ``poisson_binom`` that is copied or pickled turns into an array of
other laws. Both are therefore stored as the call that makes them.
"""

import copy
import inspect
import io
import pickle
import re
from typing import Any

import numpy as np

from ..numerics.linalg.arrays import Array


def is_random_variable(given: Any) -> bool:
    """Whether ``given`` is one. SciPy does not export their common base class."""
    methods = "support", "ccdf", "iccdf", "sample"
    return not isinstance(given, type) and all(hasattr(given, m) for m in methods)


def _is_poisson_binom(given: Any) -> bool:
    return getattr(getattr(given, "dist", None), "name", None) == "poisson_binom"


def copied(distribution: Any) -> Any:
    """A copy of a frozen distribution or of a random variable."""
    if _is_poisson_binom(distribution):
        return _poisson_binom(*copy.deepcopy((distribution.args, distribution.kwds)))
    return copy.deepcopy(distribution)


class Distribution:
    """``given``, with those methods of a frozen distribution that a law calls."""

    def __init__(self, given: Any) -> None:
        self.given = given
        self.support, self.cdf, self.median = given.support, given.cdf, given.median
        if is_random_variable(given):
            self.sf, self.ppf, self.isf = given.ccdf, given.icdf, given.iccdf
        else:
            self.sf, self.ppf, self.isf = given.sf, given.ppf, given.isf

    def mean(self) -> float:
        """The mean, which may be infinite."""
        return np.inf if self._diverges(1) else float(self.given.mean())

    def var(self) -> float:
        """The variance, which may be infinite."""
        given = self.given
        variance = given.variance if is_random_variable(given) else given.var
        return np.inf if self._diverges(2) else float(variance())

    def _diverges(self, order: int) -> bool:
        """Whether ``t^order Ψ(t)`` has stopped falling in the far tail.

        Without a formula SciPy integrates, and gives a finite number even then.
        """
        if np.isfinite(self.support()[1]):
            return False
        with np.errstate(all="ignore"):
            tail = self.sf(self.median() * 10.0 ** np.arange(100))
        tail = tail[tail > 1e-300]
        if tail[-1] > 1e-20:  # It may have been taken as 1 − cdf, and end in rounding.
            tail = tail[tail > 1e-11]
        return len(tail) > 1 and bool(10**order * tail[-1] > 0.9999 * tail[-2])

    def rvs(self, size: int, random_state: np.random.Generator) -> Array:
        """Draw ``size`` values."""
        if is_random_variable(self.given):
            return np.asarray(self.given.sample(size, rng=random_state))
        return np.asarray(self.given.rvs(size=size, random_state=random_state))

    def __deepcopy__(self, memo: Any) -> "Distribution":
        return Distribution(copied(self.given))

    def __getstate__(self) -> bytes:
        stream = io.BytesIO()
        try:
            _Pickler(stream).dump(self.given)
        except (AttributeError, pickle.PicklingError) as error:
            raise pickle.PicklingError(
                f"SciPy cannot pickle the waiting_time {self.given}: {error}. Give it "
                "as a frozen distribution, such as scipy.stats.lognorm(1)."
            ) from None
        return stream.getvalue()

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(vars(Distribution(pickle.loads(state))))


def wrapped(waiting_time: Any) -> Any:
    """Any ``waiting_time``, in a form that can be pickled."""
    is_fragile = is_random_variable(waiting_time) or _is_poisson_binom(waiting_time)
    return Distribution(waiting_time) if is_fragile else waiting_time


def unwrapped(stored: Any) -> Any:
    """The ``waiting_time`` that :func:`wrapped` was given."""
    return stored.given if isinstance(stored, Distribution) else stored


class _Pickler(pickle.Pickler):
    """Finds those distributions also inside a mixture, or behind a shift."""

    def reducer_override(self, obj: Any) -> Any:
        import scipy.stats  # Slow to import, and only needed here.

        if _is_poisson_binom(obj):
            return _poisson_binom, (obj.args, obj.kwds)
        if not is_random_variable(obj):
            return NotImplemented
        if getattr(scipy.stats, kind := type(obj).__name__, None) is type(obj):
            # Its insides name private classes, which SciPy renames between versions.
            keywords = inspect.signature(type(obj).__init__).parameters.values()
            names = [each.name for each in keywords if each.kind is each.KEYWORD_ONLY]
            if names and all(np.isscalar(getattr(obj, n, None)) for n in names):
                return _public, (kind, {name: getattr(obj, name) for name in names})
        # The class is made inside a function, and only its docstring names the family.
        pattern = r"This class represents `scipy\.stats\.(\w+)`"
        named = re.match(pattern, type(obj).__doc__ or "")
        if named is None or not hasattr(scipy.stats, named[1]):
            return NotImplemented
        shapes = re.findall(r"\w+", getattr(scipy.stats, named[1]).shapes or "")
        return _made, (named[1], {name: getattr(obj, name) for name in shapes})


# Pickles name these three functions.
def _public(kind: str, parameters: dict[str, Any]) -> Any:
    import scipy.stats

    return getattr(scipy.stats, kind)(**parameters)


def _made(family: str, parameters: dict[str, Any]) -> Any:
    import scipy.stats

    return scipy.stats.make_distribution(getattr(scipy.stats, family))(**parameters)


def _poisson_binom(args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    import scipy.stats

    return scipy.stats.poisson_binom(*args, **keywords)

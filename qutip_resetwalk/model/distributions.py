"""SciPy's distributions, with one set of names and safe to copy and to pickle.

Its random variables, such as ``stats.Uniform(a=1, b=2)``, name their methods otherwise
than its frozen distributions. Most cannot be pickled, and a copy of a ``stats.Normal``
is the standard one. A frozen ``poisson_binom`` that is copied or pickled turns into an
array of other laws. All these are therefore stored as the calls that make them.
"""

import copy
import inspect
import io
import operator
import pickle
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from ..numerics.linalg.arrays import Array

# A function that a pickle can name, and its arguments.
_Call = tuple[Callable[..., Any], tuple[Any, ...]]
# The keywords of every random variable, which say how to compute and not what.
_SETTINGS = {"tol", "validation_policy", "cache_policy"}


def is_random_variable(given: Any) -> bool:
    """Whether ``given`` is of SciPy's new classes, whose base is not exported."""
    methods = "support", "ccdf", "iccdf", "sample"
    return not isinstance(given, type) and all(hasattr(given, m) for m in methods)


def _is_poisson_binom(given: Any) -> bool:
    return getattr(getattr(given, "dist", None), "name", None) == "poisson_binom"


def copied(distribution: Any) -> Any:
    """A distribution that is safe from later changes by the caller."""
    if is_random_variable(distribution):
        # Their parameters cannot be set, but a mixture shares its array of weights.
        is_mixture = type(distribution).__name__ == "Mixture"
        parts = (distribution.components, distribution.weights) if is_mixture else None
        return distribution if parts is None else _mixture(*parts)
    if _is_poisson_binom(distribution):
        return _poisson_binom(*copy.deepcopy((distribution.args, distribution.kwds)))
    return copy.deepcopy(distribution)


class Distribution:
    """An adapter that gives any law the method names of a frozen distribution."""

    def __init__(self, given: Any) -> None:
        self.given = given
        self.support = given.support

    def cdf(self, t: Any) -> Any:
        """``P(τ ≤ t)``."""
        return self._call("cdf", "cdf", t)

    def sf(self, t: Any) -> Any:
        """``P(τ > t)``."""
        return self._call("sf", "ccdf", t)

    def logpdf(self, t: Any) -> Any:
        """The logarithm of the density."""
        return self._call("logpdf", "logpdf", t)

    def logpmf(self, t: Any) -> Any:
        """The logarithm of the chance of a value."""
        return self._call("logpmf", "logpmf", t)

    def ppf(self, chance: Any) -> Any:
        """The inverse of :meth:`cdf`."""
        return self._call("ppf", "icdf", chance)

    def isf(self, chance: Any) -> Any:
        """The inverse of :meth:`sf`."""
        return self._call("isf", "iccdf", chance)

    def median(self) -> float:
        """The time by which half of the waits are over."""
        return float(self.ppf(0.5))

    def _call(self, frozen: str, variable: str, values: Any) -> Any:
        """Call the method under its old or its new name, on an array.

        Some of SciPy's formulas fail on a scalar.
        """
        name = variable if is_random_variable(self.given) else frozen
        with np.errstate(all="ignore"):  # They also evaluate branches that they drop.
            found = getattr(self.given, name)(np.atleast_1d(values))
        return np.reshape(found, np.shape(values))[()]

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
    """Stores a fragile law as the call that makes it, also inside another law."""

    def reducer_override(self, obj: Any) -> Any:
        if _is_poisson_binom(obj):
            return _poisson_binom, (obj.args, obj.kwds)
        if not is_random_variable(obj):
            return NotImplemented
        return _as_transformed(obj) or _as_family(obj) or NotImplemented


def _as_family(law: Any) -> _Call | None:
    """The call that makes a random variable of one of SciPy's families."""
    import scipy.stats  # Slow to import, and only needed here.

    kind = type(law).__name__
    if kind == "StandardNormal":
        return _public, ("Normal", {})
    if kind == "Mixture":
        return _mixture, (law.components, law.weights)
    if getattr(scipy.stats, kind, None) is type(law):
        keywords = inspect.signature(type(law).__init__).parameters.values()
        names = {each.name for each in keywords if each.kind is each.KEYWORD_ONLY}
        return _public, (kind, {n: getattr(law, n) for n in sorted(names - _SETTINGS)})
    # The class is made inside a function, and only its docstring names the family.
    pattern = r"This class represents `scipy\.stats\.(\w+)`"
    named = re.match(pattern, type(law).__doc__ or "")
    if named is None or not hasattr(scipy.stats, named[1]):
        return None
    shapes = re.findall(r"\w+", getattr(scipy.stats, named[1]).shapes or "")
    return _made, (named[1], {name: getattr(law, name) for name in shapes})


def _as_transformed(law: Any) -> _Call | None:
    """The call that makes a random variable of another, such as ``2 * X``."""
    # SciPy has no public name for the other one, nor for the function g below.
    if (inner := getattr(law, "_dist", None)) is None:
        return None
    match type(law).__name__:
        case "ShiftedScaledDistribution":
            return _shifted, (inner, law.scale, law.loc)
        case "TruncatedDistribution":
            return _applied, ("truncate", inner, {"lb": law.lb, "ub": law.ub})
        case "OrderStatisticDistribution":
            return _applied, ("order_statistic", inner, {"r": law.r, "n": law.n})
        case "FoldedDistribution":
            return _applied, ("abs", inner, {})
    if (g := getattr(law, "_g", None)) is None:
        return None
    if g in (np.exp, np.log):
        return _applied, (g.__name__, inner, {})
    # The others are lambdas, which their values tell apart.
    points = np.array([1.0, 1.25, 1.5])
    values = g(points)
    base, power = float(values[0]), round(np.log(values[2]) / np.log(points[2]))
    for call, expected in (
        ((operator.truediv, (1, inner)), 1 / points),
        ((operator.pow, (inner, power)), points**power),
        ((operator.pow, (base, inner)), base**points),
    ):
        if np.allclose(values, expected, rtol=1e-13, atol=0):
            return call
    return None


# Pickles name the functions below.
def _public(kind: str, parameters: dict[str, Any]) -> Any:
    import scipy.stats

    return getattr(scipy.stats, kind)(**parameters)


def _applied(function: str, inner: Any, parameters: dict[str, Any]) -> Any:
    import scipy.stats

    return getattr(scipy.stats, function)(inner, **parameters)


def _shifted(inner: Any, scale: float, loc: float) -> Any:
    return inner * scale + loc


def _mixture(components: list[Any], weights: Array) -> Any:
    import scipy.stats

    return scipy.stats.Mixture(components, weights=np.array(weights))


def _made(family: str, parameters: dict[str, Any]) -> Any:
    import scipy.stats

    return scipy.stats.make_distribution(getattr(scipy.stats, family))(**parameters)


def _poisson_binom(args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    import scipy.stats

    return scipy.stats.poisson_binom(*args, **keywords)

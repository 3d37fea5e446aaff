"""The statistics of a count under a law, from the chain of its rounds.

With each jump and each reset weighted by ``exp(s w)``, the rounds follow the matrix

    M(s, θ) = E[exp(−θ τ) K_s(τ)]

of :mod:`.counted_round`. The scgf is the θ at which M has the spectral radius 1, and
the cumulants are its derivatives at s = 0.

That root may not exist. If the walk without resets has the scgf θ₀, and the law has the
tail ``exp(−a t)``, then one endless round grows at the rate ``θ₀ − a``. Below that rate
the mean above diverges. If the radius is less than 1 even there, that rate is the scgf:
the likeliest way to such a count is to go without resets.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.optimize
import scipy.sparse as sp

from ..core.tails import WaitRule, tail_rate
from ..errors import ConvergenceError
from ..linalg.arrays import EPS, Array, Matrix
from ..linalg.graphs import closed_classes
from ..propagate.weighted import plus_identity
from ..resolvent.perron import leading_eigenvalue, log_radius
from ..tolerances import EIGENVALUE_ERROR, RESPONSE_ERROR
from .counted_round import CountedRound, RoundEnds
from .methods import RENEWAL
from .outcomes import Cumulants

_MOST_REFINEMENTS = 40
# What the quadrature of the cumulants aims at; its estimate is far above the truth.
_AIM = 1e-9


def cumulants(round_: CountedRound, largest: float) -> Cumulants:
    """The mean and the variance of a count whose ``largest`` weight is that.

    ``K_p`` is the p-th derivative of K by s: the p-th moment of the count in a round.
    With π the fixed point of ``M = E K₀``, the mean is ``m = tr E[K₁] π / ⟨τ⟩``. With
    ``D_p`` the moments of the count less ``m τ``,

        variance · ⟨τ⟩ = tr D₂ π + 2 tr D₁ (1 − M)⁻¹ D₁ π
    """
    motion, feeds = round_.motion(np.ones_like), round_.feeds(np.ones_like)
    powers = (lambda w: w / largest), (lambda w: (w / largest) ** 2)
    matrix = _derivatives(motion, *map(round_.jumps, powers))
    rows = _derivatives(feeds, *map(round_.feeds, powers))
    assert isinstance(rows, np.ndarray)
    ends: RoundEnds | None = round_.sampled(matrix, rows, WaitRule.of(round_.law))
    for _ in range(_MOST_REFINEMENTS):
        assert ends is not None
        found, panels, held = _RoundMoments(round_, ends).cumulants()
        if (ends := ends.improved(panels / _AIM, held / _AIM)) is None:
            break
    if not found.error <= RESPONSE_ERROR:
        raise ConvergenceError(
            f"the variance is known only to {min(found.error, 1):.0e} of its terms. "
            "From one reset to the next this walk forgets its start too slowly, or "
            "never; or else its waits are too long beside its fastest rate."
        )
    mean, variance = found.mean * largest, found.variance * largest**2
    return Cumulants(mean, variance, found.method, found.residual, found.error)


def _derivatives(plain: Matrix, first: Matrix, second: Matrix) -> Matrix:
    """Leibniz's rule as a matrix: from ``(x, x′, x″)`` to those of the product."""
    zero = 0 * plain
    parts = [[plain, zero, zero], [first, plain, zero], [second, 2 * first, plain]]
    is_dense = isinstance(plain, np.ndarray)
    return np.block(parts) if is_dense else sp.block_array(parts, format="csr")


@dataclass(frozen=True)
class _RoundMoments:
    """The sums of :func:`cumulants`, on one rule. Times are in mean waits."""

    round_: CountedRound
    ends: RoundEnds

    def _masses(self, power: int, *, with_rest: bool = True) -> Array:
        """The weights of ``E[τᵖ f(τ)]``; the last takes the rest of a heavy tail."""
        law, rule = self.round_.law, self.ends.rule
        masses = np.exp(rule.logs) * (rule.times / law.mean) ** power
        is_heavy = masses[rule.times > rule.times.max() / 8].sum() > EPS
        if with_rest and power and math.isinf(law.limits[1]) and is_heavy:
            moment = law.second_moment / law.mean**2 if power == 2 else 1.0
            masses[-1, -1] += moment - masses.sum()
        return np.asarray(masses)

    def cumulants(self) -> tuple[Cumulants, Array, float]:
        """Also the shares of the error from each panel, and from the span."""
        round_, ends, wait = self.round_, self.ends, self.round_.law.mean
        count = round_.prepared.shape[1]
        live = round_.live(ends.values[:, :count])

        def by_order(values: Array) -> Array:
            blocks = values[..., :-1].reshape(-1, 3, count, count).swapaxes(0, 1)
            return blocks[:, :, live][..., live]

        (k0, k1, k2), noise = by_order(ends.values), by_order(ends.rounding)
        ages = (ends.waits / wait)[:, None, None]

        def mean(values: Array, power: int) -> tuple[Array, Array]:
            """E of a moment that grows as that power, and the terms of its panels."""
            levelled = (values / ages**power)[ends.places]
            terms = self._masses(power, with_rest=False)[..., None, None] * levelled
            return np.tensordot(self._masses(power), levelled), terms

        trace = (round_.space.trace @ round_.prepared)[live]
        chain = mean(k0, 0)[0]
        fixed, inverse = _fixed_point(chain, trace, round_.has_states)
        rate = float(trace @ mean(k1, 1)[0] @ fixed)
        d1 = k1 - rate * ages * k0
        d2 = k2 - rate * ages * (k1 + d1)
        centred = mean(d1, 1)[0]
        later, earlier = trace @ centred @ inverse, inverse @ centred @ fixed
        is_finite = math.isfinite(round_.law.second_moment)
        square = (trace @ d2 @ fixed)[:, None, None]
        if not is_finite:
            _require_drift(square.ravel() / ages.ravel() ** 2, ends, rate)
        own = float(mean(square, 2)[0].sum()) if is_finite else math.inf
        variance = own + 2 * float(later @ centred @ fixed)

        # An error of M moves π, and so all the rest. The terms set the scale.
        gain = float(np.abs(inverse).sum(axis=0).max())
        spread = np.abs(later).max() + np.abs(earlier).sum()
        size = float(np.abs(mean(k1, 1)[0]).sum(axis=0).max())
        terms = (own if is_finite else 0) + size * (1 + spread) or 1.0
        parts = [
            (k0, noise[0], 0, gain),
            (k1, noise[1], 1, (1 + 2 * spread) / terms),
            (ages * k0, ages * noise[0], 1, 2 * spread * abs(rate) / terms),
        ]
        if is_finite:
            blur = noise[2] + abs(rate) * ages * (
                2 * noise[1] + abs(rate) * ages * noise[0]
            )
            blur = (np.abs(trace) @ blur @ np.abs(fixed))[:, None, None]
            parts.append((square, blur, 2, 1 / terms))
        panels, held, rounding = np.zeros(len(ends.rule.times)), 0.0, 0.0
        for values, blur, power, factor in parts:
            summed = mean(values, power)[1]
            panels += factor * ends.rule.errors(summed.reshape(*summed.shape[:2], -1))
            drift = ends.held_error(values / ages**power, self._masses(power), 0)
            held += factor * float(drift.sum(axis=0).max())
            rounding += factor * float(mean(blur, power)[0].sum(axis=0).max())
        residual = float(np.abs(chain @ fixed - fixed).sum())
        error = float(panels.sum() + held + rounding + gain * residual)
        found = Cumulants(
            rate / wait, max(variance, 0) / wait, RENEWAL, residual, error
        )
        return found, panels, held


def _fixed_point(chain: Array, trace: Array, has_states: bool) -> tuple[Array, Array]:
    """π, and ``(1 − M)⁻¹`` on all that has no trace."""
    is_split = has_states and closed_classes(sp.csr_array(chain)).max() > 0
    one, even = np.eye(len(chain)), trace / (trace @ trace)
    regular = one - chain + np.outer(even, trace)
    if is_split or not np.linalg.cond(regular) < 1 / EPS:
        raise ValueError(
            "counting needs a unique stationary state, and from one reset to the next "
            "this walk keeps a memory of its start: it has several components or "
            "traps, or conserved quantities. Resets to one reset_state make it unique."
        )
    inverse = np.linalg.inv(regular)
    fixed = inverse @ even
    return fixed, (one - np.outer(fixed, trace)) @ inverse


def _require_drift(drifts: Array, ends: RoundEnds, rate: float) -> None:
    """Waits of infinite variance pass that on, if long rounds count at their own rate.

    ``drifts`` holds the mean square of that difference in rate, at each wait.
    """
    recent = drifts[ends.waits >= ends.waits[-1] / 2]
    if not drifts[-1] > 4 * np.ptp(recent) + RESPONSE_ERROR * rate**2:
        raise ConvergenceError(
            "the waiting_time has an infinite variance. So has the count, unless long "
            "rounds count at just the mean rate; here they do so too nearly to tell."
        )


@dataclass(frozen=True, eq=False)
class GeneratingFunction:
    """The scgf of the rounds. Each value is proved to be the leading root."""

    round_: CountedRound

    @cached_property
    def _tail(self) -> tuple[float, bool]:
        return tail_rate(self.round_.law)

    @cached_property
    def _rules(self) -> list[WaitRule]:
        """The finest rule so far, which the next s will mostly need as well."""
        return [WaitRule.of(self.round_.law)]

    def _unreset(self, s: float) -> tuple[float, Matrix]:
        """θ₀, and the tilted motion less that growth, under which K levels off."""
        round_, space = self.round_, self.round_.space

        def leading(matrix: Matrix) -> float:
            if math.isinf(self._tail[0]) and isinstance(matrix, np.ndarray):
                # Where no round is endless, θ₀ only scales K, and needs no proof.
                return float(np.linalg.eigvals(matrix).real.max())
            return leading_eigenvalue(matrix, space, round_.scale)

        if not round_.tick:
            matrix = round_.motion(lambda w: np.exp(s * w))
            growth = leading(matrix)
            return growth, plus_identity(matrix, -growth)

        def step(level: float) -> Matrix:
            return round_.motion(lambda w: np.exp(s * w - level))

        growth = log_radius(lambda level: leading(plus_identity(step(level), -1)))
        return growth, step(growth)

    def __call__(self, s: float) -> float:
        """The scgf at s."""
        round_, (tail, is_tail_known) = self.round_, self._tail
        growth, motion = self._unreset(s)
        feeds = round_.feeds(lambda w: np.exp(s * w))
        ends = round_.sampled(motion, np.asarray(feeds), self._rules[-1])

        def margin(z: float) -> float:
            size = abs(growth) + abs(z) + 0.01 / round_.law.mean
            return EIGENVALUE_ERROR * size + 1e3 * EPS * round_.scale

        # From here on z is θ − θ₀. The mean over the waits exists above ``edge``.
        edge = -tail + 2 * margin(tail) if math.isfinite(tail) else -math.inf
        for _ in range(_MOST_REFINEMENTS):
            with np.errstate(all="ignore"):
                chain = _TiltedChain(round_, ends)
                z = chain.root(edge)
                sides = [(z + margin(z), 1), (z - margin(z), -1)]
                proofs = [
                    chain.proof(*side) for side in (sides if z > edge else [(z, 1)])
                ]
            holds, panels, held, rounding = zip(*proofs, strict=True)
            errors = np.max(panels, axis=0), max(held)
            if errors[0].sum() + errors[1] + max(rounding) < 1:
                if all(holds) and (z > edge or is_tail_known):
                    self._rules[-1] = ends.rule
                    return growth + (z if z > edge else -tail)
                break
            if (better := ends.improved(*errors)) is None:
                break
            ends = better
        raise ConvergenceError(
            f"at s = {s:g}, no root can be proved to be the scgf in double precision: "
            "it hangs on waits that are too long, or on rounds that are too rare. Try "
            "a smaller |s|."
        )


class _TiltedChain:
    """M at one s, as a function of ``z = θ − θ₀``."""

    def __init__(self, round_: CountedRound, ends: RoundEnds) -> None:
        self._round, self._ends = round_, ends
        self._live = live = round_.live(ends.values)
        self._values = self._kept(ends.values)
        self._flat = self._values.reshape(len(self._values), -1)
        self._trace = (round_.space.trace @ round_.prepared)[live]

    def _kept(self, values: Array) -> Array:
        live = self._live
        return values if live.all() else values[:, live][..., np.append(live, True)]

    def _weights(self, z: float) -> tuple[Array, Array, float]:
        """``exp(−z τ)`` times the chances, by node and by followed wait, over eˣ; x."""
        ends = self._ends
        logs = ends.rule.logs - z * ends.rule.times
        level = float(logs.max())
        weights = np.exp(logs - level)
        by_wait = np.bincount(ends.places.ravel(), weights.ravel(), len(self._flat))
        return weights, by_wait, level

    def _log_radius(self, z: float) -> float:
        _, by_wait, level = self._weights(z)
        chain = (by_wait @ self._flat).reshape(self._values.shape[1:])[:, :-1]
        if not np.isfinite(chain).all():
            raise ConvergenceError("the weights of a round overflow; try a smaller |s|")
        radius = np.abs(chain if len(chain) == 1 else np.linalg.eigvals(chain)).max()
        return level + math.log(max(radius, 1e-320))

    def root(self, edge: float) -> float:
        """The z at which the radius is 1, or ``edge`` if it is less even there."""
        unit = 1 / self._round.law.mean
        excess = cache(self._log_radius)  # Brent's method asks again for the ends.
        near, value = max(0.0, edge), excess(max(0.0, edge))
        step = math.copysign(max(abs(value), 1e-3) * unit, value)
        while True:
            far = max(near + step, edge)
            if value * excess(far) <= 0:
                break
            if far == edge or not math.isfinite(4 * step):
                return edge
            near, step = far, 4 * step
        tolerances = {"xtol": 8 * EPS * unit, "rtol": 4 * EPS, "disp": False}
        return float(scipy.optimize.brentq(excess, near, far, **tolerances))

    def proof(self, z: float, sign: int) -> tuple[bool, Array, float, float]:
        """Whether the radius is below 1 (``sign`` 1) or above it (−1); and errors.

        If ``y − M† y`` is positive, then y is positive if and only if the radius is
        below 1. The errors of the panels, the span and rounding are shares of what
        would spoil that condition.
        """
        round_, ends = self._round, self._ends
        weights, by_wait, level = self._weights(z)
        weights, by_wait = weights * np.exp(level), by_wait * np.exp(level)
        whole = (by_wait @ self._flat).reshape(self._values.shape[1:])
        chain, first, source = whole[:, :-1], whole[:, -1], self._trace
        try:
            inverse = np.linalg.inv(np.eye(len(chain)) - chain)
        except np.linalg.LinAlgError:
            return False, np.zeros(len(weights)), 0.0, math.inf
        is_exact = round_.has_states and ends.is_classical
        if is_exact:  # With a source of the size of y, rounding spares small entries.
            source = np.abs(source @ inverse)
        y = source @ inverse
        if sign > 0:
            holds = round_.lowest(y, ends.feeds) > 0
        else:  # A mode that interference hides from the start must not count.
            holds = bool((y.min() if is_exact else y @ first) < 0)

        allowed = source / 2 if round_.has_states else 0.5 / math.sqrt(len(y))
        after = (y @ self._values)[:, :-1] / allowed
        panels = ends.rule.errors(weights[..., None] * after[ends.places])
        held = float(ends.held_error(after, weights, 1).max())
        noise = by_wait @ (np.abs(y) @ self._kept(ends.rounding))[:, :-1]
        rounding = ((noise + np.abs(y - y @ chain - source)) / allowed).max()
        return holds, panels, held, float(rounding)

"""Every protocol as one pair of matrices in the Laplace domain.

A piece of protocol, of random duration D, takes the state x at its start to

    M(s) x = E[exp(−s D) · state at its end]        W(s) x = E ∫₀ᴰ exp(−s t) ρ(t) dt

A walk repeats one such piece, its round, so its transform is ``W (1 − M)⁻¹ x``. Limits
of long times are read at an s far below every rate, in a precision far beyond that. So
nothing here decides what is conserved, dark or out of reach. The price is a floor: at
840 bits s is 1e-42, and a chance below 1e-105 reads as 0.
"""

import math
from collections import defaultdict
from fractions import Fraction
from functools import cache
from typing import NamedTuple

import numpy as np
from flint import acb_mat, arb, arb_mat, ctx

from .algebra import exact, expm, eye, inverse, kron, norm, root, solve
from .case import Call


class UnresolvedError(Exception):
    """The walk has a time scale near 1 / s, so it needs more precision."""


def tiny():
    """The s that stands for 0. Six of its powers fit in the precision."""
    return arb(2) ** -(ctx.prec // 6)


class Piece(NamedTuple):
    M: arb_mat
    W: arb_mat

    def then(self, other):
        return Piece(other.M * self.M, self.W + other.W * self.M)

    def apply(self, channel):
        return Piece(channel * self.M, self.W)

    def repeat(self, count):
        if count == 0:
            return hold(self.M.nrows(), 0, arb(1))
        half = self.then(self).repeat(count // 2)
        return half.then(self) if count % 2 else half


def hold(size, duration, s):
    discount = (-s * exact(duration)).exp()
    return Piece(eye(size) * discount, eye(size) * ((1 - discount) / s))


def is_erlang(law):
    return _family(law) == "gamma" and law.arguments[0] % 1 == 0


def _family(law):
    return law.name.removeprefix("stats.") if isinstance(law, Call) else "period"


def atoms(law, until=math.inf):
    """The values of a period or a discrete law, up to a time, with their chances."""
    family = _family(law)
    if family == "period":
        return [(Fraction(str(law)), arb(1))]
    if family == "randint":
        values = range(*law.arguments)
        return [(k, 1 / arb(len(values))) for k in values]
    p, values = exact(law.arguments[0]), range(1, int(until) + 1)
    if family == "geom":
        return [(k, p * (1 - p) ** (k - 1)) for k in values]
    return [(k, (-p).exp() * p ** (k - 1) / math.factorial(k - 1)) for k in values]


def average(law, moved, generator=None):
    """``E[moved(τ)]``, where ``moved(t)`` is the exponential of t · generator."""
    family = _family(law)
    if family in ("period", "randint"):
        first, *others = (moved(t) * chance for t, chance in atoms(law))
        return sum(others, first)
    if family in ("geom", "poisson"):
        p, step = exact(law.arguments[0]), moved(1)
        one = eye(step.nrows())
        if family == "geom":
            return solve(one - step * (1 - p), step * p)
        return step * expm((step - one) * p)
    if family == "uniform":
        low, width = (Fraction(str(each)) for each in law.arguments)
        return solve(generator, moved(low + width) - moved(low)) / exact(width)
    shape, scale = law.arguments[0], exact(law.keywords["scale"])
    base = eye(generator.nrows()) - generator * scale
    whole = inverse(base) ** int(shape)
    return solve(root(base), whole) if shape % 1 else whole


class Protocol:
    """A model with its clocks and its detector.

    Between events the state follows ``flow``: a generator, or one step. Then there are
    resets at rates (``jump``), resets by a law (``law``, ``reset``) and probes of one
    period (``period``, ``probe``). An Erlang clock is a row of Poisson stages, which
    become part of the state; ``enter`` starts them, and ``leave`` forgets them.
    """

    def __init__(self, model):
        case, space = model.case, model.space
        self.model, self.in_steps = model, case.in_steps
        self.law, self.period = case.keywords.get("waiting_time"), None
        self.dead_time = case.search.get("dead_time", 0)
        if not isinstance(self.dead_time, dict | Call):
            self.dead_time = Fraction(str(self.dead_time))
        self.enter = self.leave = self.probe = eye(space.size)
        self.jump = model.reset(model.rates)
        self.reset = model.reset(model.by_state(1)) + space.tallies()
        if case.target is not None:
            target = model.projector(case.target)
            self.probe = space.kraus([space.one - target]) + space.tallies()
            self.probe += space.unit(space.detected) * space.row(target)
        if self.in_steps:
            spared = space.kraus([space.diagonal((1 - q).sqrt() for q in model.rates)])
            self.flow = self.probe * (
                model.motion * spared + self.jump + space.tallies()
            )
        else:
            loss = model.by_state(case.search.get("loss", 0))
            self.flow = model.motion + space.decay(model.rates + loss)
            if case.target is not None:
                self._watch(case.search["detector"], target)
        self.moved = cache(self._moved)

    def _watch(self, detector, target):
        space, one = self.model.space, eye(self.flow.nrows())
        if detector.name == "rw.Absorbing":
            self.flow = self.probe * self.flow * self.probe
            self.jump, self.reset = self.probe * self.jump, self.probe * self.reset
            self.enter = self.probe
        elif detector.name == "rw.Sink":
            sink = target * self.model.by_state(detector.arguments[0])
            self.flow += space.drift(sink / -2)
            self.flow += space.unit(space.detected) * space.row(sink)
        elif detector.name == "rw.Stroboscopic":
            self.period = Fraction(str(detector.arguments[0]))
            if is_erlang(self.law):
                self.resets_in_stages()
        elif law := detector.keywords.get("waiting_time"):
            probes = self._stages(law, self.probe)
            self.flow += probes
        else:
            self.flow += (self.probe - one) * exact(detector.arguments[0])

    def _stages(self, law, event):
        """Adds the stages of an Erlang clock. Returns the jumps that end the last."""
        count, rate = law.arguments[0], 1 / exact(law.keywords["scale"])
        # The tallies keep no clock.
        walker = eye(self.model.space.size) - self.model.space.tallies()
        walker = kron(np.eye(self.flow.nrows() // walker.nrows()), walker)
        each = np.eye(count)
        to_first = np.outer(each[0], np.ones(count))
        onward = kron(np.eye(count, k=-1) - each, walker) * rate
        self.flow, self.probe = kron(each, self.flow) + onward, kron(each, self.probe)
        self.jump, self.reset = kron(to_first, self.jump), kron(to_first, self.reset)
        self.enter = kron(each[:, :1], self.enter)
        self.leave = kron(np.ones((1, count)), self.leave)
        return kron(np.outer(each[0], each[-1]), event * walker) * rate

    def resets_in_stages(self):
        self.jump, self.law = self._stages(self.law, self.reset), None

    def _moved(self, t):
        return self.flow ** int(t) if self.in_steps else expm(self.flow * exact(t))

    # The Laplace domain.

    def _free(self, law, s):
        """The piece that lasts for one wait, with no timed event within it."""
        one = eye(self.flow.nrows())

        def moved(t):
            return self.moved(t) * (-s * exact(t)).exp()

        if self.in_steps:
            M = average(law, moved)
            return Piece(M, solve(one - moved(1), one - M) * ((1 - (-s).exp()) / s))
        generator = self.flow - one * s
        M = average(law, moved, generator)
        return Piece(M, solve(generator, M - one))

    def _dead(self, s):
        """``E[exp(−s D)]`` for the dead time D, on the state that a reset finds.

        Only a search has a dead time, and it reads nothing of those who wait.
        """
        space, given, one = self.model.space, self.dead_time, eye(1)
        if isinstance(given, Call):
            factor = average(given, lambda t: one * (-s * exact(t)).exp(), one * -s)
            factors = self.model.by_state(factor[0, 0])
        else:
            factors = [(-s * time).exp() for time in self.model.by_state(given)]
        dead = space.kraus([space.diagonal(each.sqrt() for each in factors)])
        return kron(np.eye(self.flow.nrows() // space.size), dead + space.tallies())

    def round(self, s):
        """From one reset by a law to the next; else one step, or one probe."""
        size = self.flow.nrows()
        dead = self._dead(s)
        if self.period:
            probed = self._free(self.period, s).apply(self.probe)
        if self.law is None:
            if self.in_steps:
                late = self.probe * self.jump * (dead - eye(size)) * (-s).exp()
                return Piece(self.flow * (-s).exp() + late, hold(size, 1, s).W)
            return Piece(probed.M + self.jump * dead * probed.W, probed.W)
        if not self.period:
            return self._free(self.law, s).apply(self.reset * dead)
        M = W = arb_mat(size, size)
        for wait, chance in atoms(self.law):
            probes, rest = divmod(wait, self.period)
            attempt = probed.repeat(probes).then(self._free(rest, s))
            M, W = M + attempt.M * chance, W + attempt.W * chance
        return Piece(M, W).apply(self.reset * dead)

    def averaged(self, starts, s):
        """``s ∫ exp(−s t) ρ(t) dt``, for each column of ``starts``."""
        one, starts = eye(self.flow.nrows()), self.enter * starts * s
        if self.in_steps or self.period or self.law is not None:
            M, W = self.round(s)
            return self.leave * (W * solve(one - M, starts))
        # With nothing but rates, the sum over the rounds is one resolvent.
        delayed = self.jump * self._dead(s)
        return self.leave * solve(one * s - self.flow - delayed, starts)

    # The time domain.

    def at(self, t):
        """The state at a time. With a dead time, only its tally of detections holds."""
        t, start = Fraction(str(t)), self.enter * self.model.start
        if self.law is not None:
            return self.leave * self._by_attempts(t, start)
        if self.in_steps or self.period:
            return self.leave * self._attempt(t, start)
        if not self.dead_time:
            return self.leave * expm((self.flow + self.jump) * exact(t)) * start
        # A walker that was reset k times has moved for k dead times less.
        total = self.leave * self.moved(t) * start
        for count in range(1, t // self.dead_time + 1):
            levels = np.eye(count + 1)
            chain = kron(levels, self.flow) + kron(np.eye(count + 1, k=-1), self.jump)
            moved = expm(chain * exact(t - count * self.dead_time))
            total += kron(levels[-1:], self.leave) * moved * kron(levels[:, :1], start)
        return total

    def _attempt(self, age, x):
        probes, rest = divmod(age, self.period) if self.period else (0, age)
        for _ in range(probes):
            x = self.probe * (self.moved(self.period) * x)
        return self.moved(rest) * x

    def _by_attempts(self, t, start):
        starts, total = defaultdict(lambda: start * 0, {0: start}), start * 0
        while starts:
            x, left = starts.pop(begun := min(starts)), arb(1)
            for wait, chance in atoms(self.law, t):
                if begun + wait <= t:
                    ended, left = self._attempt(wait, x) * chance, left - chance
                    if (again := begun + wait + self.dead_time) <= t:
                        starts[again] += self.reset * ended
                    else:
                        total += ended
            total += self._attempt(t - begun, x) * left
        return total


def stationary(model):
    protocol, s = Protocol(model), tiny()
    state, other = (protocol.averaged(model.start, s * k) for k in (1, 2**20))
    if norm((state - other) - model.space.tallies() * (state - other)) > 1e-20:
        raise UnresolvedError
    return state


class Passage(NamedTuple):
    probability: arb
    mean: arb
    conditional_mean: arb
    variance: arb
    mean_resets: arb


def passages(model, starts=None):
    """A search from each start, by differences of ``E[exp(−s T)]`` at s, 2s and 3s."""
    protocol, space, s = Protocol(model), model.space, tiny()
    starts = starts or [model.start]
    columns = arb_mat([x.entries() for x in starts]).transpose()
    averages = [protocol.averaged(columns, s * k).mid() for k in (1, 2, 3)]
    infinite = arb(math.inf)

    def passage(column):
        a, b, c = (x[space.detected, column] for x in averages)
        resets, fewer = (x[space.resets, column] for x in averages[:2])
        resets = infinite if resets > 1.5 * fewer and resets > s else resets
        if abs(a) < s**2.5:
            return Passage(arb(0), infinite, arb(math.nan), infinite, resets)
        if abs(a - b) > a * s.sqrt():
            raise UnresolvedError
        chance, first = 3 * a - 3 * b + c, (5 * a - 8 * b + 3 * c) / (2 * s)
        if 1 - chance > s**1.4:
            return Passage(chance, infinite, first / chance, infinite, resets)
        return Passage(chance, first, first, (a - 2 * b + c) / s**2 - first**2, resets)

    return [passage(column) for column in range(len(starts))]


def curve(model, times):
    protocol = Protocol(model)
    if not protocol.in_steps and is_erlang(protocol.law):
        protocol.resets_in_stages()
    return [protocol.at(t) for t in times]


def whole(model):
    """The generator, or the step, with its resets and without the tallies."""
    protocol = Protocol(model)
    matrix = protocol.flow if protocol.in_steps else protocol.flow + protocol.jump
    others = eye(matrix.nrows()) - model.space.tallies()
    return (others * matrix * others).mid()


def eigenvalues(model):
    rows = [row[:-2] for row in whole(model).tolist()[:-2]]
    # In a basis without structure, where the QR iteration does not stall.
    size = len(rows)
    basis = arb_mat(np.random.default_rng(0).normal(size=(size, size)).tolist())
    return acb_mat(solve(basis, arb_mat(rows) * basis)).eig(algorithm="approx")


def growth(model, generator):
    """``log tr ρ(t) / t``, at 2¹⁰⁰ times the shortest time scale."""
    step = 1 / (norm(generator) + tiny())
    moved = expm(generator * step)
    for _ in range(100):
        moved = (moved * moved).mid()
    trace = (model.space.row(model.space.one) * moved * model.start)[0, 0]
    return trace.log() / (step * 2**100)


def mean_wait(law):
    """By the slope of its transform."""
    rate = arb_mat([[-tiny()]])
    return (1 - average(law, lambda t: expm(rate * exact(t)), rate)[0, 0]) / tiny()


def _tilted_round(model, theta):
    """M(θ) of a model with weighted jumps, without the tallies."""
    protocol, one = Protocol(model), eye(model.space.size)
    walker = one - model.space.tallies()
    if protocol.in_steps or protocol.law is not None:
        # The tallies would be a mode that never decays.
        protocol.flow = walker * protocol.flow * walker
        if not protocol.in_steps:
            protocol.flow -= model.space.tallies() * (abs(theta) + 1)
        return (walker * protocol.round(theta).M * walker).mid()
    whole = walker * (protocol.flow + protocol.jump) * walker - one * theta
    return (walker * expm(whole / (norm(whole) + 1))).mid()


def small_root(model):
    """The θ near 0 at which the sum over all rounds has a pole, by secants."""
    trace, one = model.space.row(model.space.one), eye(model.space.size)

    def inverse_sum(theta):
        total = solve(one - _tilted_round(model, theta), model.start)
        return (1 / (trace * total)[0, 0]).mid()

    a, b = tiny() * 3.1, tiny() * 4.7
    at_a = inverse_sum(a)
    for _ in range(2):
        # Just beside the estimate, which may be the pole itself.
        at_b = inverse_sum(b)
        root = (b - at_b * (b - a) / (at_b - at_a)).mid()
        a, at_a, b = b, at_b, root + tiny() ** 2
    return root


def outgrows(model, theta):
    """Whether ``⟨exp(s K)⟩`` grows faster than ``exp(θ t)``, in a weighted model."""
    protocol, space = Protocol(model), model.space
    walker, family = eye(space.size) - space.tallies(), _family(protocol.law)
    if protocol.law is not None and family in ("gamma", "geom"):
        # One endless round, from any state that the resets lead to.
        law, flow = protocol.law, walker * protocol.flow * walker
        free = flow if protocol.in_steps else expm(flow / (norm(flow) + tiny()))
        mixed = walker * (free + protocol.reset * free + eye(space.size)) / 4
        unit = 1 if protocol.in_steps else 1 / (norm(flow) + tiny())
        if family == "gamma":
            tail = 1 / exact(law.keywords["scale"])
        else:
            tail = -(1 - exact(law.arguments[0])).log()
        discounted = free * (-(theta + tail) * unit).exp()
        if _grows(space, discounted, mixed ** (4 * space.size) * model.start):
            return True
    return _grows(space, _tilted_round(model, theta), model.start)


def _grows(space, matrix, start):
    for _ in range(80):
        matrix = (matrix * matrix).mid()
    return bool((space.row(space.one) * matrix * start)[0, 0].mid() > 1)

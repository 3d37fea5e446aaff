"""The choice of a method for ``exp(t L)``.

===========  ===================================================================
polynomial   steps whose number grows with the time, until the walk settles
eigenbasis   unitary between resets: any time at the same cost, after one ``eigh``
symmetric    a chain in detailed balance: any time, after one ``eigh``
squaring     the dense exponential: small walks, and stiff or slow ones
runge_kutta  the only one for a generator that depends on time
steps        a walk in discrete time, step by step; it has a squaring too
===========  ===================================================================
"""

import functools
import math
from dataclasses import fields, replace

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.indefinite import OBSTACLE, Indefinite
from ..core.laws import Law
from ..core.state import State
from ..limits import fits, require_memory
from ..routes import Cost, choose
from .advice import Advice
from .driven import Driven
from .eigenbasis import UnitaryPropagator
from .entries import Entries
from .polynomial import Polynomial
from .powers import Doubling, Powers, SquaredSteps
from .propagator import Propagator
from .representations import Populations
from .squaring import Squaring
from .symmetric import Symmetric

METHODS: tuple[type[Propagator], ...] = (
    Polynomial,
    UnitaryPropagator,
    Symmetric,
    Squaring,
    Driven,
)
DOUBLING = "doubling"
"""The key of :class:`Doubling`, which users know as a form of ``"steps"``."""
_IN_STEPS: dict[str, type[Powers]] = {
    "auto": Powers,
    Powers.name: Powers,
    SquaredSteps.name: SquaredSteps,
    DOUBLING: Doubling,
}
# The number of matrices that an iteration typically sends through a propagator.
_TYPICAL_USES = 30
# Squaring that takes more seconds than this first lets steps try to settle.
_WORTH_A_TRIAL = 0.3


def propagator(
    job: Propagator, method: str = "auto", outputs: int | None = None
) -> Propagator:
    """The propagator for ``job``, at that many output times, or else for steps.

    For ``method="auto"`` these rules apply in order, among the methods that fit in
    memory:

    1. A generator that depends on time takes ``runge_kutta``, and else one that is
       not of Lindblad form takes ``squaring``.
    2. A unitary walk takes the quicker of ``eigenbasis`` and ``polynomial``. Of the
       dense methods only the eigenbasis knows which phases a state can lose.
    3. A chain whose entries may cancel takes ``symmetric``, if it is not tiny and that
       is the quickest, and accurate.
    4. A tiny walk takes ``squaring`` for given times or a fixed period.
    5. So does any walk on which steps would gather too much rounding.
    6. Otherwise it is the quicker of ``polynomial`` and ``squaring``.

    Before a long dense method, steps get a short trial, as the walk may settle early.
    """
    given = {field.name: getattr(job, field.name) for field in fields(job)}
    if job.generator.tick:
        return _IN_STEPS[method](**given)
    methods = {each.name: each(**given) for each in METHODS}
    steps, eigenbasis, symmetric, squaring, driven = methods.values()
    assert isinstance(symmetric, Symmetric)
    is_driven = job.generator.drive is not None
    is_indefinite = isinstance(job.generator, Indefinite)

    @functools.cache
    def cost(each: Propagator) -> Cost | str:
        if is_driven and each is not driven:
            return "needs a generator that does not depend on time"
        if is_indefinite and each not in (squaring, driven):
            return OBSTACLE
        return each.cost(outputs)

    def quickest(*rivals: Propagator) -> Propagator:
        task = f"Evolving this walk on {job.generator.size} nodes"
        # The samplers take no drive.
        instead = "Use a smaller model" if is_driven else job.advice.memory
        costs = {each.name: cost(each) for each in rivals}
        return methods[choose(costs, method, task, instead)]

    def in_modes() -> Propagator | None:
        """The symmetric form if it is the best, or steps that settle sooner."""
        prices = map(cost, (steps, squaring))
        least = min(each.seconds for each in prices if isinstance(each, Cost))
        if least < Symmetric.least_seconds(job.generator.size):
            return None  # Without a look at the balance.
        price = cost(symmetric)
        if isinstance(price, str) or not fits(price.bytes) or price.seconds > least:
            return None
        if settles_within(price.seconds):
            return steps
        return symmetric if symmetric.worst_error <= job.accuracy else None

    def settles_within(seconds: float) -> bool:
        """No estimate knows how soon the walk settles; a trial of bounded cost does."""
        stepping = cost(steps)
        assert isinstance(stepping, Cost)
        if seconds <= _WORTH_A_TRIAL or not fits(stepping.bytes):
            return False
        share = min(seconds / stepping.seconds, 1) / 3
        return _settles(
            steps, min(share * job.longest_stretch, steps.accurate_until / 2)
        )

    if method != "auto" or is_driven or is_indefinite:
        chosen = quickest(*methods.values())
        if chosen is symmetric:
            job.require_accuracy(symmetric.worst_error, job.span)
        return chosen
    if isinstance(cost(eigenbasis), Cost):
        return quickest(steps, eigenbasis)
    assert isinstance(squaring, Squaring)
    is_chain = job.may_cancel and job.generator.is_classical
    if is_chain and not squaring.is_tiny and (best := in_modes()):
        return best
    dense = cost(squaring)
    if not (isinstance(dense, Cost) and fits(dense.bytes)):
        return quickest(steps, squaring)
    if squaring.is_tiny and (outputs is not None or (job.wait and job.wait.period)):
        return squaring
    is_accurate = job.longest_stretch <= steps.accurate_until
    if is_accurate and quickest(steps, squaring) is steps:
        return steps
    return steps if settles_within(dense.seconds) else squaring


def seconds_of(job: Propagator, outputs: int | None) -> float:
    """The price of a flow by its quickest method; infinite if none is sure to do it."""
    given = {field.name: getattr(job, field.name) for field in fields(job)}
    steps, squaring = Polynomial(**given), Squaring(**given)
    is_exact = isinstance(squaring.representation, Populations)
    is_accurate = job.longest_stretch <= steps.accurate_until
    rivals = [steps] * is_accurate + [squaring] * (is_accurate or is_exact)
    costs = [each.cost(outputs) for each in rivals]
    prices = [c.seconds for c in costs if isinstance(c, Cost) and fits(c.bytes)]
    return min(prices, default=math.inf)


def squares_steps(job: Propagator, method: str, outputs: int) -> bool:
    """Whether an evolution in steps to that many times goes by squaring."""
    if method != "auto":
        return method == SquaredSteps.name
    squared = propagator(job, SquaredSteps.name)
    assert isinstance(squared, SquaredSteps)
    return squared.pays(outputs)


def on_matrices(
    generator: Generator,
    entries: Entries,
    span: float,
    method: str,
    advice: Advice,
    *,
    wait: Law | None = None,
    resumed: bool = False,
) -> Propagator:
    """A propagator for many whole matrices, which are not known in advance."""
    size = generator.size
    require_memory(64.0 * size**2, f"A density matrix of {size} states", advice.memory)
    # Stand-ins with more kets than nodes, which nothing smaller than a matrix holds.
    mixed = State.of_kets(np.eye(size, size + 1) / math.sqrt(size))
    uses = min(size**2, _TYPICAL_USES)
    states = [State(mixed.populations, mixed.factor) for _ in range(uses)]
    job = Propagator(
        generator,
        entries,
        states,
        span,
        coherent=True,
        resumed=resumed,
        wait=wait,
        advice=advice,
    )
    return propagator(job, method)


def _settles(steps: Propagator, until: float) -> bool:
    """Whether the walk reaches its limit before ``until``, which takes a few jumps."""
    generator = steps.generator
    if until * generator.decay_bounds[1] < 10 or not steps.keeps_probability:
        return False
    trial = replace(steps, entries=Entries(sp.csr_array((0, generator.size))))
    return all(
        max(segment.stop for segment in trial.segments(state, until)) < until
        for state in filter(None, {steps.states[0], steps.states[-1], steps.reset})
    )

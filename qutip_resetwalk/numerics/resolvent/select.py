"""Which method solves ``(s − L) X = σ``: the one selector, by ordered rules.

==========  =========================================================================
degrees     1. classical, in detailed balance and without resets: no solve at all
resolvent   2. classical: one sparse solve, or on a few nodes state reduction
polynomial  3. jumps ``|φ⟩⟨n|``, on N unknowns. These three compete, by their prices:
passes         sparse products with K stored, the same without storing K, and one
eigenbasis     ``eigh`` or ``eig``, whose work does not grow as jumps get rare
direct      4. any other jumps, on a few states: an LU of the Liouvillian
commuting   5. jump operators that commute with H and with each other's adjoints
eigenbasis  6. else GMRES on matrices, or ``direct`` where its factors are cheaper
==========  =========================================================================

``schur`` takes the place of ``eigenbasis`` near an exceptional point. Where a method
cannot reach the accuracy that a question asks for, the surer ones follow it, as far as
they are affordable: ``eigenbasis``, and last ``direct``; if classical, state reduction.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from ..core.detectable import INSTEAD, require_dense
from ..core.indefinite import OBSTACLE, Indefinite
from ..core.liouvillian import SMALL
from ..errors import ConvergenceError
from ..limits import fits, limits, require_memory
from ..linalg.elimination import FEW_STATES
from ..linalg.entrywise import rows_of
from ..routes import SECONDS, Cost, choose
from .classical import Degrees, Reduction
from .commuting import Commuting
from .direct import Direct
from .iteration import InBalance
from .matrices import OnMatrices
from .nodes import OnNodes
from .nojump import methods
from .nojump.chebyshev import Chebyshev
from .nojump.diagonal import Diagonal
from .nojump.eigenbasis import Eigenbasis
from .nojump.passes import Passes
from .nojump.series import obstacle as series_obstacle
from .protocol import Problem, Resolvent
from .restricted import Restricted, restricted

Method = TypeVar("Method")
Answer = TypeVar("Answer")

METHODS = (
    "degrees",
    "resolvent",
    "polynomial",
    "passes",
    "eigenbasis",
    "schur",
    "direct",
    "commuting",
)

ALIASES = {"sparse": "resolvent", "dense": "eigenbasis"}
"""The names that ``first_passage`` has for two of them."""

# These hold whole matrices, and stand in for each other even where one is asked for.
_ON_MATRICES = ("eigenbasis", "schur", "direct")

_NEED_H = ("polynomial", "passes", "eigenbasis")

# Of the chain, or of the iteration on matrices, for one solve on a usual graph.
_TYPICAL_ITERATIONS = 20

# The seconds that it takes to price a series and find its coefficients, at any size.
_SERIES_SET_UP = 175 * SECONDS["call"]

# The seconds that a further method may take where the first has failed.
_SECOND_TRY = 120.0

# Where N unknowns have failed, N² are worth a try up to this many nodes: a second.
_DIRECT_NODES = 48


def solved(
    problem: Problem, method: str, question: Callable[[Resolvent], Answer]
) -> Answer:
    """The answer to ``question``, which must raise where it is too inexact."""
    return first_accurate(resolvents(problem, method), question)


def first_accurate(
    methods: Iterable[Callable[[], Method]], question: Callable[[Method], Answer]
) -> Answer:
    """Build one method after another until one answers; else raise the first error."""
    failures: list[ConvergenceError] = []
    for make in methods:
        try:
            return question(make())
        except ConvergenceError as failure:
            failures.append(failure)
    raise failures[0]


def resolvents(
    problem: Problem, method: str = "auto"
) -> Iterator[Callable[[], Resolvent]]:
    """What builds the method that was asked for or is best, and then its stand-ins."""
    method, subspace = ALIASES.get(method, method), problem.subspace
    if subspace is not None and method in ("auto", *_ON_MATRICES):
        by_closure = (
            not subspace.is_dark_complement and not problem.generator.is_nodewise
        )
        if by_closure and subspace.bright is not None and subspace.bright.size:
            # A symmetry has made the model smaller, so the choice is made for that.
            for name in _names(restricted(problem, subspace.bright), method):
                yield partial(Restricted, problem, subspace.bright, partial(make, name))
            return
    for name in _names(problem, method):
        yield partial(make, name, problem)


def _names(problem: Problem, method: str) -> Iterator[str]:
    first = best(problem, method)
    yield first
    if first in ("degrees", "resolvent"):
        yield "reduction"
    if method == "auto" or (method in _ON_MATRICES and problem.subspace is None):
        tried = "eigenbasis" if first == "schur" else first
        for name in "commuting", "eigenbasis", "direct":
            if name != tried and _is_affordable(name, problem):
                yield name


def best(problem: Problem, method: str = "auto") -> str:
    """The name of the first method: ``method`` if it applies, or the best of all."""
    generator = problem.generator
    if generator.is_classical and problem.subspace is None and method in _NEED_H:
        method = "auto"  # Without H, each of these is the sparse solve.
    if isinstance(generator, Indefinite) and method == "auto":
        method = "direct"
    if method != "auto":
        if reason := obstacle(method, problem):
            raise refusal(method, reason, problem)
        return _cheapest([method], problem)
    if generator.is_classical:
        name = "resolvent" if obstacle("degrees", problem) else "degrees"
        return _cheapest([name], problem)
    if generator.is_nodewise:
        return _cheapest(competing(problem), problem)
    if generator.operators and generator.size <= SMALL:
        return "direct"
    # Each method below holds X itself, and to price them multiplies large operators.
    require_memory(16.0 * generator.size**2, *_job_and_advice(problem))
    if fits(cost("commuting", problem).bytes) and not obstacle("commuting", problem):
        return "commuting"
    return _cheapest(["eigenbasis", "direct"][: 1 + bool(generator.operators)], problem)


def refusal(method: str, reason: str, problem: Problem) -> ValueError:
    """The error for a method that does not apply, with those that do."""
    allowed = [name for name in METHODS if not obstacle(name, problem)]
    if problem.subspace is not None:
        known = {name: alias for alias, name in ALIASES.items()}
        allowed = [known.get(name, name) for name in allowed]
        method = known.get(method, method)
    return ValueError(
        f"method must be one of {['auto', *allowed]} for this walk, not {method!r}, "
        f"which {reason}"
    )


def competing(problem: Problem) -> list[str]:
    """The methods on N unknowns that may be chosen by their prices."""
    generator = problem.generator
    if problem.whole or series_obstacle(generator, problem.shift):
        return ["eigenbasis"]
    names = ["polynomial"]
    if problem.subspace is None or generator.size <= limits.detector_nodes:
        price = cost("eigenbasis", problem)
        if fits(price.bytes) and price.seconds <= _SERIES_SET_UP:
            return ["eigenbasis"]
        names.append("eigenbasis")
        if fits(price.bytes) and price.seconds <= Passes.least_seconds:
            return names
    # Passes cannot resolve the slowest modes, so there they are a last resort.
    ends = generator.node_rates + problem.shift
    is_sure = (
        (generator.loss + problem.shift) / ends
    ).min() >= 10 * Passes.min_escape_probability
    if is_sure or not any(fits(cost(name, problem).bytes) for name in names):
        names.append("passes")
    return names


def obstacle(name: str, problem: Problem) -> str:
    """Why a method does not apply, to follow the word "which"; nothing if it does."""
    generator = problem.generator
    if isinstance(generator, Indefinite) and name in METHODS and name != "direct":
        return OBSTACLE
    match name:
        case "degrees":
            is_free = generator.keeps_probability and not problem.shift
            if not (generator.is_classical and is_free) or (
                generator.balance is None and generator.recycling.reversible is None
            ):
                return "is for classical walks in detailed balance, without resets"
        case "resolvent":
            if not generator.is_classical:
                return "is for classical walks"
        case "polynomial" | "passes" | "eigenbasis" | "schur" if generator.is_classical:
            return "is for walks that have a Hamiltonian"
        case "polynomial" | "passes":
            return series_obstacle(generator, problem.shift)
        case "commuting":
            return Commuting.obstacle(generator)
        case "exponential":
            return "is for periodic probes"
        case "symmetric" | "squaring" | "runge_kutta":
            return "is for a waiting_time or a drive"
        case "lanczos":
            return "is for closed systems in continuous time"
        case "renewal":
            return "is for a waiting_time"
    return ""


def cost(name: str, problem: Problem) -> Cost:
    """The price of a method that applies."""
    generator, shift, size = problem.generator, problem.shift, problem.generator.size
    match name:
        case "degrees" | "resolvent":
            return Diagonal.cost(generator)
        case "polynomial" | "passes":
            series = Chebyshev if name == "polynomial" else Passes
            price = series.cost(generator, shift, problem.sources, problem.powers)
            assert isinstance(price, Cost)
            return price
        case "commuting":
            return Commuting.cost(generator)
        case "direct":
            return Direct.cost(generator)
    solves = problem.powers * (_TYPICAL_ITERATIONS if generator.recycles else 1)
    price = Eigenbasis.cost(generator, solves, problem.sharing)
    seconds = price.seconds * (4 if name == "schur" else 1)
    if not generator.operators:
        return Cost(seconds, price.bytes)
    # Each jump until the walk forgets its start is one more term for GMRES to sum, and
    # to store. It forgets by a reset, or about as soon as its rarest transition comes.
    moves = np.concatenate(
        [c.data[rows_of(c) != c.indices] for c in generator.operators]
    )
    forgets = shift + (np.abs(moves).min() ** 2 if len(moves) else 0.0)
    jumps = generator.decay_bounds[1] / forgets if forgets else np.inf
    return Cost(seconds * min((1 + jumps) ** 0.5, 30), price.bytes + 500.0 * size**2)


def _cheapest(names: Sequence[str], problem: Problem) -> str:
    """The quickest of these that fits in memory; else a refusal."""
    prices = {name: cost(name, problem) for name in names}
    if len(names) == 1 and fits(prices[names[0]].bytes):
        return names[0]
    return choose(prices, "auto", *_job_and_advice(problem))


def _job_and_advice(problem: Problem) -> tuple[str, str]:
    """The words of a refusal for lack of memory: what is too large, and what works."""
    if problem.subspace is not None:
        return "This detector", INSTEAD
    instead = "sample_stationary(walk, ntraj=...)"
    if not series_obstacle(problem.generator, problem.shift):
        instead = f"estimate_stationary(walk) or {instead}"
    return f"The stationary state of {problem.generator.size} nodes", f"Use {instead}"


def _is_affordable(name: str, problem: Problem) -> bool:
    generator = problem.generator
    if obstacle(name, problem):
        return False
    if problem.subspace is not None and generator.size > limits.detector_nodes:
        return False
    if name == "direct" and not generator.operators and generator.size > _DIRECT_NODES:
        return False
    return is_worth_a_try(cost(name, problem))


def is_worth_a_try(price: Cost) -> bool:
    """Whether a method at that price should follow one that has failed."""
    return price.seconds <= _SECOND_TRY and fits(price.bytes)


def make(name: str, problem: Problem) -> Resolvent:
    """The resolvent by the method of that name."""
    generator, subspace = problem.generator, problem.subspace
    if subspace is not None and name in _ON_MATRICES:
        require_dense(generator.size, "This detector, at these rates,")
    if name == "degrees":
        return Degrees(problem)
    if name == "reduction" or (name == "resolvent" and generator.size <= FEW_STATES):
        return Reduction(problem)
    if name == "resolvent" and InBalance.pays(problem):
        return InBalance(problem)
    if name == "commuting":
        return Commuting(problem)
    if name == "direct":
        basis = None if subspace is None else subspace.basis()
        if basis is None or not basis.size:  # With no state inside, nothing is solved.
            return Direct(problem)
        return Restricted(problem, basis, Direct)
    if not generator.is_nodewise:
        return OnMatrices(problem, schur=name == "schur")
    with_dark = subspace is None or subspace.bright is None
    nojump = methods.make(
        name, generator, problem.shift, powers=problem.powers, with_dark=with_dark
    )
    return OnNodes(problem, nojump)


def sharing_series(problems: Sequence[Problem]) -> list[Resolvent]:
    """``polynomial`` for problems with one H and an even decay, on one basis."""
    series = Chebyshev.sharing([(each.generator, each.shift) for each in problems])
    return [OnNodes(*pair) for pair in zip(problems, series, strict=True)]

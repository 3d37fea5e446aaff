"""Which method gives a stationary state, where that is no resolvent of L."""

import math
from dataclasses import replace

import numpy as np

from ..core.discrete import DiscreteProcess
from ..core.laws import Law
from ..core.process import Process
from ..core.step import DIRECT_STEP
from ..errors import ConvergenceError
from ..limits import fits, limits, require_memory
from ..propagate import advice, powers
from ..propagate.choice import DOUBLING, propagator
from ..propagate.entries import Entries
from ..propagate.lanczos import Lanczos
from ..propagate.polynomial import Polynomial
from ..propagate.propagator import Propagator
from ..propagate.symmetric import Symmetric
from ..resolvent import select
from ..resolvent.protocol import Problem
from ..routes import Cost, choose, dense_seconds
from ..tolerances import FIT, SEARCH_ERROR, STATIONARY_SUM
from .attempts import Attempts
from .chain_of_rounds import chain_of, needs_memory
from .evolution import lindblad_job
from .methods import STEPS, require_method, stepping_seconds
from .outcomes import Stationary

# A series keeps all its terms. One that holds more vectors and more bytes than these
# gives way to steps, which are slower but keep few.
_VECTORS, _LIGHT_BYTES = 1000, 2**29


def long_run_by_rounds(
    process: Process, entries: Entries, method: str
) -> Stationary | None:
    """The stationary entries from the chain of rounds; None if a solve is better."""
    if (chosen := method_of_rounds(process, method)) is None:
        return None
    if entries.whole:
        job = f"The density matrix of {process.size} states"
        require_memory(64.0 * process.size**2, job, "Use operators as e_ops")
    if process.free.drive and (job_of := lindblad_job(process, entries, math.inf)):
        return _at_infinity(job_of, chosen)
    if isinstance(process, DiscreteProcess) and process.resets.law is None:
        process = process.in_rounds() if needs_memory(process) else process
    return chain_of(process).long_run(entries, chosen)


def whole_by_rounds(process: Process, method: str) -> Stationary | None:
    """The same for the whole matrix, of which ``method`` has found the populations."""
    # These two only spare a matrix, so they cannot give one.
    method = "auto" if method in (Lanczos.name, Symmetric.name) else method
    return long_run_by_rounds(process, Entries.all(process.size), method)


def method_of_rounds(process: Process, method: str) -> str | None:
    """The propagator's method, if the stationary state is to be summed over rounds.

    A law or a drive leaves no choice. Under a reset probability, ``Φ_q − 1`` can be
    solved, but a unitary step is often summed more quickly on kets.
    """
    resets, size = process.resets, process.size
    if not isinstance(process, DiscreteProcess):
        return None if process.has_generator else method
    if resets.law is not None:
        require_method(method, STEPS, "a walk with a waiting_time")
        return STEPS
    if process.on_matrices and method in ("auto", STEPS):
        return STEPS
    if method != STEPS and (method != "auto" or not process.step.is_unitary):
        return None
    seconds = math.inf if resets.kraus else stepping_seconds(process)
    if _doubling_pays(process, seconds):
        return DOUBLING
    if method == STEPS and math.isinf(seconds):
        raise ValueError(
            "method must not be 'steps' for this walk: that needs resets which prepare "
            "a state, and come within a million steps. Use method='auto'."
        )
    if method == STEPS or math.isinf(seconds):
        return STEPS if method == STEPS else None
    solve = 5e-3 + dense_seconds(size, "eigh", real=False) * (
        3 if resets.are_plain else 300
    )
    return STEPS if seconds < solve or not fits(200.0 * size**2) else None


def _doubling_pays(process: DiscreteProcess, stepping: float) -> bool:
    """Whether uneven resets end each attempt of a unitary walk, but only slowly."""
    resets, size = process.resets, process.size
    if resets.kraus or not (process.step.is_unitary and np.ptp(resets.rates)):
        return False
    if not (DIRECT_STEP < size <= limits.detector_nodes and fits(800.0 * size**2)):
        return False
    if stepping < 0.1 + 200 * resets.count * dense_seconds(size, real=False):
        return False
    subspace = powers.bright_subspace(process.step, np.flatnonzero(resets.rates))
    return all(map(subspace.is_certain, [process.initial, *Attempts(process).states]))


def long_run_on_kets(
    process: Process, entries: Entries, method: str
) -> Stationary | None:
    """The same for a closed system whose resets come at one rate.

    Their waits have an exponential law, so a ket for each reset state suffices.
    """
    if process.free.tick or method not in ("auto", STEPS, Lanczos.name):
        return None
    if reason := _obstacle_to_kets(process, entries):
        if method == "auto":
            return None
        rate, source, generator = process.renewal
        raise select.refusal(method, reason, Problem(generator, rate, [source]))
    rounds = _as_rounds(process)
    solves = _prices_of_solves(process, entries) if method == "auto" else {}
    prices = {STEPS: _price_of_steps(rounds, entries), **solves}
    if method == "auto" and not any(fits(price.bytes) for price in prices.values()):
        return None
    job = f"The stationary state of {process.size} nodes"
    if choose(prices, "auto", job, "Use sample_stationary(walk, ntraj=...)") != STEPS:
        return None

    # Rare passages between reset states magnify the error, which a solve may avoid.
    can_solve = any(map(select.is_worth_a_try, solves.values()))
    rate = float(rounds.resets.rates[0])
    chain = chain_of(replace(rounds, resets=rounds.resets.under(Law.poisson(rate))))
    try:
        found = chain.long_run(entries, Polynomial.name if method == STEPS else method)
    except ConvergenceError:
        if can_solve:
            return None
        raise
    if can_solve and found.error > STATIONARY_SUM:
        return None
    if not found.error <= SEARCH_ERROR:
        raise ConvergenceError(
            f"the stationary state is known only to {min(found.error, 1):.0e}, as the "
            "reset states rarely lead to each other. Use evolve(walk, tlist) for the "
            "long-lived state."
        )
    # The route is known as "steps", whichever polynomials of H its kets took.
    return found if method == Lanczos.name else replace(found, method=STEPS)


def _at_infinity(job: Propagator, method: str) -> Stationary:
    """``r ∫ exp(−r t) σ(t) dt``: an evolution under Poisson resets, to its end."""
    assert job.reset is not None
    job = replace(job, states=[job.reset], advice=advice.STATIONARY)
    chosen = propagator(job, method, 1)
    found = next(chosen.at(job.states[0], np.array([math.inf])))
    residual = abs(found[: job.generator.size].sum() - 1) * bool(job.entries.sums.nnz)
    error = max(chosen.error(2 / job.rate) + 4 * FIT, residual)
    return Stationary(found, None, chosen.name, error, residual)


def reads_only_populations(entries: Entries) -> bool:
    """Whether all the operators among the entries are diagonal."""
    _, rows, columns, _ = entries.terms(whole=False)
    return not entries.whole and np.array_equal(rows, columns)


def _as_rounds(process: Process) -> Process:
    """The same walk, whose resets are all the jumps that renew it, if it has any."""
    # Only jumps that prepare a state can renew it, so other operators stay as they are.
    if process.resets.kraus or process.free.recycling.rates.nnz:
        rate, source, generator = process.renewal
        resets = process.unreset(source).resets.at_rates(rate)
        return replace(process, free=generator, resets=resets)
    return process


def _obstacle_to_kets(process: Process, entries: Entries) -> str:
    """Why kets do not suffice, to follow the word "which"; nothing if they do."""
    rounds = _as_rounds(process)
    free, rates = rounds.free, rounds.resets.rates
    if free.recycles or np.ptp(rates) or not (rates[0] and free.frequency):
        return "is for quantum walks whose only jumps are resets at one rate"
    return "takes operators as e_ops, and no functions" if entries.whole else ""


def _price_of_steps(rounds: Process, entries: Entries) -> Cost:
    """That of following each reset state, until a reset has come for certain."""
    resets = rounds.resets
    widest = max([resets.state(0), *resets.states], key=lambda state: state.rank)
    rate = float(resets.rates[0])
    price = Polynomial(rounds.free, entries, [widest], math.inf, rate, widest).cost(1)
    assert isinstance(price, Cost)
    return Cost(resets.count * price.seconds, price.bytes)


def _prices_of_solves(process: Process, entries: Entries) -> dict[str, Cost]:
    """Those of the resolvents that could give the entries."""
    rate, source, generator = process.renewal
    problem, prices = Problem(generator, rate, [source]), {}
    for name in select.competing(problem):
        price = select.cost(name, problem)
        # A series gives only populations, so coherences would come at a further price.
        is_light = price.bytes <= max(_VECTORS * 8 * process.size, _LIGHT_BYTES)
        if name == "eigenbasis" or (is_light and reads_only_populations(entries)):
            prices[name] = price
    return prices

"""The choice of how kets move between their jumps, by the price of each route."""

import math
from typing import Any

import numpy as np

from ..core.generator import Generator
from ..kernels.choice import LOADING_SECONDS, may_compile, use_compiled
from ..kernels.lanes import LANES
from ..limits import fits
from ..routes import SECONDS, Cost, choose, dense_seconds, product_seconds
from .jumps import Jumps
from .propagators import (
    BASIS_ENTRIES,
    HALVINGS,
    EigenbasisPropagator,
    PolynomialPropagator,
    SquaringPropagator,
    series_terms,
)
from .thinning import Thinning, ellipse_of


def choose_flights(
    jumps: Jumps,
    deferred: bool,
    span: float,
    stops: float,
    ntraj: int,
    batch: int,
    asked: str,
) -> tuple[str, Any]:
    """The cheapest route, or the one ``asked`` for if it applies, and its propagator.

    ``ntraj`` walkers, ``batch`` at a time, run for the time ``span`` and are read out
    ``stops`` times; ``deferred`` is as in ``walkers.can_defer``. The choice ignores
    what is cached, so that a seed always gives the same numbers.
    """
    generator, size, law = jumps.generator, jumps.size, jumps.resets.law
    words = (
        f"Sampling on {size} nodes",
        "Use shorter times or more resets",
        "options['flights']",
    )
    if not jumps.coherent:
        return choose({"classical": Cost(0, 0)}, asked, *words), None
    (low, high), hamiltonian = generator.decay_bounds, generator.hamiltonian
    entries = max(hamiltonian.matrix.nnz, generator.decay.nnz)
    product = product_seconds(entries, size)
    stream, dense = SECONDS["stream"] * size, SECONDS["dense"] * size**2
    costs: dict[str, Cost | str] = {}
    if deferred:
        longest = min(span, 12 / rate) if (rate := high + jumps.clock_rate) else span
        terms = series_terms(
            generator.frequency / 2 * min(longest, law.horizon if law else span)
        )
        sources = (
            [jumps.resets.state(0)] if jumps.resets.count == 1 and not high else []
        )
        unshared = min(
            1, (1 + (sum(s.rank for s in sources) or size)) / (batch * stops)
        )
        each = terms * (unshared * product + dense / size + 1e-8) + 5e-5 * unshared
        steps, held = ntraj * stops, 32.0 * (terms + 8) * size + 16 * BASIS_ENTRIES
        costs["polynomial"] = Cost(steps * each, held)
    else:
        stops += span * (jumps.clock_rate + (1 / law.mean if law else 0))
        steps, held = ntraj * (stops + span * high), 160.0 * size * max(batch, LANES)
        products = 15 * steps + 3 * ntraj * span * ellipse_of(generator).scale
        plain = products * (3 * product + 3 * stream + 1e-7)
        fused = LOADING_SECONDS + products * 3 * SECONDS["fused"] * (entries + 6 * size)
        # A nearly full matrix is quicker in the plain form, which hands it to BLAS.
        spared = plain if fused < plain else 0.0
        thinned = Cost(fused if may_compile(spared) else plain, held)
        costs["polynomial"] = thinned
        costs["squaring"] = _squaring_cost(generator, span, stops, ntraj, thinned)
    costs["eigenbasis"] = "needs jumps at the same rate from every state"
    if low == high:
        costs["eigenbasis"] = Cost(
            2 * SECONDS["eigh"] * size**3 + steps * (20 * stream + 4 * dense),
            (64.0 if hamiltonian.is_real else 112.0) * size**2,
        )
    name = choose(costs, asked, *words)
    if name == "polynomial" and not deferred:
        return name, Thinning(generator, use_compiled(spared))
    propagators = {
        "polynomial": PolynomialPropagator,
        "eigenbasis": EigenbasisPropagator,
        "squaring": SquaringPropagator,
    }
    return name, propagators[name](jumps)


def _squaring_cost(
    generator: Generator, span: float, stops: float, ntraj: int, rival: Cost
) -> Cost:
    """The price of squaring, which unlike its ``rival`` pays by the jump, not the time.

    A walker may jump as often as a typical state does, or keep to the slowest mode of
    H_eff. Where the choice hangs on that, the geometric mean of the two prices keeps
    the loss from a wrong guess small either way.
    """
    size = generator.size
    levels = HALVINGS + 4 + math.log2(1 + min(span * generator.scale, 1e20))
    held = 16.0 * (levels + 4) * size**2 + rival.bytes
    each_level = 4 * SECONDS["dense"] * size**2 + 8 * SECONDS["stream"] * size + 1e-7

    def seconds(rate: float) -> float:
        events = ntraj * (stops + span * rate)
        squares = levels * dense_seconds(size, real=False)
        return squares + events * (HALVINGS + 8) * each_level

    busy = seconds(float(np.median(generator.decay.diagonal().real)))
    if not seconds(generator.decay_bounds[0]) < rival.seconds < busy or not fits(held):
        return Cost(busy, held)
    decay_rates = -2 * np.linalg.eigvals(generator.effective.toarray()).imag
    return Cost(math.sqrt(busy * seconds(max(decay_rates.min(), 0))), held)

"""The residual ``b − (s − L) X`` in twice the working precision.

In doubles, each jump gives back what it takes only to the rounding of its rate. Beside
a mode that is many decades slower, that leak decides the answer. Here the terms come
from the operators themselves, and cancel to 30 digits.
"""

import numpy as np
import scipy.sparse as sp

from ..core.generator import Generator
from ..core.indefinite import Indefinite
from ..linalg.arrays import Array
from ..linalg.twofold import Twofold, product


def exact_residual(
    generator: Generator, shift: float, source: Array, packed: Array
) -> Twofold:
    """For a Hermitian ``source`` and X packed as ``Re X + Im X``, both (N, N)."""
    x = Twofold.of((0.5 + 0.5j) * packed) + Twofold.of((0.5 - 0.5j) * packed.T)
    loss = np.broadcast_to(generator.loss, generator.size)[:, None]
    # The residual is half + half†.
    half = Twofold.of(source / 2 + 0j) + x.times(-shift / 2) + x.times(-loss / 2)
    if generator.speed:
        half += product(generator.speed * generator.hamiltonian.matrix, x).scaled(-1j)
    jumps = [(0.5, jump) for jump in generator.operators]
    if isinstance(generator, Indefinite):
        jumps += [(-0.5, each) for each in generator.negative]
    for weight, jump in jumps:
        moved = product(jump, x)
        half += product(jump, moved.dagger()).scaled(weight)
        half += product(sp.csr_array(jump.conj().T), moved).scaled(-weight)
    if (sink := generator.sink) is not None:
        half += product(sp.csr_array(sink.conj().T), product(sink, x)).scaled(-0.5)
    if generator.recycling.rates.nnz:
        half += _recycling(generator, x, packed.diagonal()).scaled(0.5)
    return half + half.dagger()


def _recycling(generator: Generator, x: Twofold, populations: Array) -> Twofold:
    """``Σ rates[o, n] (X_nn σ_o − tr σ_o |n⟩⟨n| X)``: the jumps ``|φ⟩⟨n|``."""
    size, rates = generator.size, generator.recycling.rates
    arrivals = product(rates, Twofold.of(populations[:, None]))
    total = Twofold(np.diag(arrivals.high[:size, 0]), np.diag(arrivals.low[:size, 0]))
    # A prepared state has the trace 1 only to rounding, so its jumps take just as much.
    traces = Twofold.of(np.ones((rates.shape[0], 1)))
    for origin, state in enumerate(generator.recycling.states, size):
        prepared = Twofold.of(np.diag(state.populations))
        if state.factor is not None:
            bras = Twofold.of(state.factor.conj().T)
            prepared = product(sp.csr_array(state.factor), bras)
        total += prepared.times(arrivals.high[origin])
        total += prepared.times(arrivals.low[origin])
        traces.high[origin] = trace = prepared.trace()
        traces.low[origin] = prepared.trace(less=trace)
    leaving = product(sp.csr_array(rates.T), traces)
    return total + x.times(-leaving.high) + x.times(-leaving.low)

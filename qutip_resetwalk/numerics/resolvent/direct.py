"""``(s − L)⁻¹`` by an LU of L itself, for jumps that all but undo their own decay.

Strong dephasing is the usual case. No-jump evolution then says little about the walk,
and iterations on it crawl. The factors are cheap on small systems and on chains.
"""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse import linalg as sparse_linalg

from ..core.generator import Generator
from ..errors import ConvergenceError
from ..linalg.arrays import Array, LinearMap, pack, unpack
from ..linalg.refine import TOLERANCE, Solution
from ..routes import SECONDS, Cost, dense_seconds

PRECISE = float(np.finfo(np.longdouble).eps)
"""The rounding of the residuals."""
# A shift that keeps the factors regular, relative to the fastest rate.
_REGULARISED = 1e-12
_MOST_CORRECTIONS = 8


def _costs(generator: Generator) -> tuple[Cost, Cost]:
    """Of dense and of sparse factors."""
    size, held = generator.size, generator.assembled_bytes
    terms = [m.tocoo() for m in (generator.effective, *generator.operators)]
    rows, columns = np.hstack([(term.row, term.col) for term in terms])
    links = sp.csr_array((np.ones(len(rows)), (rows, columns)), (size, size))
    place = np.argsort(csgraph.reverse_cuthill_mckee(links))
    # So many entries of ρ cut the others in two, and their block fills in.
    cut = size * (1.0 + np.abs(place[rows] - place[columns]).max(initial=0))
    assembly = Cost(200 * SECONDS["call"] + 2 * SECONDS["stream"] * held, 2 * held)
    return (
        assembly + Cost(dense_seconds(float(size) ** 2), 8.0 * float(size) ** 4),
        assembly + Cost(10 * SECONDS["sparse"] * (cut + 300) * cut**2, 1000 * cut**2),
    )


class Direct:
    """The resolvent on packed matrices."""

    name = "direct"

    def __init__(self, generator: Generator, shift: float) -> None:
        self._generator, self._shift = generator, shift

    @staticmethod
    def cost(generator: Generator) -> Cost:
        """Of the factors."""
        return min(_costs(generator), key=lambda cost: cost.seconds)

    @cached_property
    def quick(self) -> LinearMap:
        """The resolvent on a flat vector, not refined."""
        generator, scale = self._generator, self._generator.scale
        shift = max(self._shift, _REGULARISED * scale)
        matrix = shift * sp.eye_array(generator.size**2) - generator.assemble_packed()
        dense, sparse = _costs(generator)
        if sparse.seconds < dense.seconds:
            return sparse_linalg.splu(sp.csc_array(matrix)).solve
        factors = scipy.linalg.lu_factor(matrix.toarray(order="F"), overwrite_a=True)
        return lambda b: scipy.linalg.lu_solve(factors, b, check_finite=False)

    def solve(self, source: Array) -> Solution:
        """The resolvent, refined against the operators in extended precision."""
        x, residual = np.zeros(source.shape, np.longdouble), source
        for count in range(1, _MOST_CORRECTIONS):
            step = self.quick(residual.ravel()).reshape(source.shape)
            x += step
            residual = (source - self._shift * x + self._change(x)).astype(float)
            if np.abs(step).max() <= TOLERANCE * np.abs(x).max():
                missing = np.abs(residual).sum() / self._generator.scale
                size = np.abs(x).sum() or 1
                return Solution(x.astype(float), float(missing / size), count)
        raise ConvergenceError(
            "the rates of this walk span too many decades for an LU of its "
            "Liouvillian; a larger reset_rate helps"
        )

    def _change(self, packed: Array) -> Array:
        """``L ρ``, in which each jump gives back just what it takes."""
        generator, state = self._generator, unpack(packed)
        recycling, size = generator.recycling, generator.size
        rates = recycling.rates.astype(np.longdouble)
        arrivals = rates @ packed.diagonal()
        half = (np.diag(arrivals[:size]) - rates.sum(axis=0)[:, None] * state) / 2
        for prepared, weight in zip(recycling.states, arrivals[size:], strict=True):
            matrix = prepared.dense().astype(np.clongdouble)
            half += weight / 2 * matrix / matrix.trace().real
        for jump in generator.operators:
            moved = jump @ state
            half += (jump @ moved.conj().T - jump.conj().T @ moved) / 2
        if generator.frequency:
            half -= 1j * generator.speed * (generator.hamiltonian.centered @ state)
        return pack(half + half.conj().T)

"""Gates: channels ``ρ → Σ K ρ K†`` whose K act on a few sites of a tensor product.

A ket on sites of the sizes ``dims`` is an array with one axis for each site, the first
being the slowest. A gate is a small matrix on some of those axes. It costs one pass
over the ket however small it is, so :func:`fused` joins neighbouring gates.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from ..limits import require_memory
from ..linalg.arrays import (
    EPS,
    Array,
    Matrix,
    Sparse,
    diagonal_matrix,
    fastest_form,
    multiply,
)
from ..linalg.entrywise import compressed, rows_of

# Gates are joined up to so many states. Beyond that, arithmetic outweighs the passes.
_WIDEST, _WIDEST_DIAGONAL = 16, 2**18
# BLAS is slow on a stack of blocks with fewer numbers, or columns, than these.
_SMALL_BLOCK, _NARROW_BLOCK = 32, 8
# A sum that is this small beside its terms is their rounding.
_ROUNDED_ZERO = 8 * EPS


@dataclass(frozen=True, eq=False)
class Gate:
    """The ``operators`` K, each (d, d), on the ``sites`` of a space with ``dims``.

    The sites rise, and d is the product of their sizes.
    """

    dims: tuple[int, ...]
    sites: tuple[int, ...]
    operators: tuple[Sparse, ...]

    @classmethod
    def on(
        cls, dims: tuple[int, ...], sites: Iterable[int], operators: Iterable[Sparse]
    ) -> "Gate":
        """The gate of operators whose factors belong to the ``sites``, in any order."""
        sites = list(sites)
        order = _states_by_rising_sites(dims, sites)
        if sites != sorted(sites):
            operators = (sp.csr_array(each[order][:, order]) for each in operators)
        return cls(dims, tuple(sorted(sites)), tuple(operators))

    @property
    def width(self) -> int:
        """D."""
        return int(self.operators[0].shape[0])

    @property
    def is_noisy(self) -> bool:
        """Whether there are several K."""
        return len(self.operators) > 1

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether it only multiplies each amplitude by a number."""
        first = self.operators[0]
        return not self.is_noisy and np.array_equal(rows_of(first), first.indices)

    @cached_property
    def _quickest(self) -> list[Matrix]:
        if self.is_diagonal:
            return [self.operators[0].diagonal()]
        is_narrow = self.width <= _WIDEST
        return [k.toarray() if is_narrow else fastest_form(k) for k in self.operators]

    @property
    def entries(self) -> int:
        """The numbers that it reads for each amplitude of a ket."""
        return -(-sum(each.nnz for each in self.operators) // self.width)

    def images(self, kets: Array) -> list[Array]:
        """``K @ kets`` for each K; the kets are columns, (N, k)."""
        return [self._applied(each, kets) for each in self._quickest]

    def moduli(self, sizes: Array) -> list[Array]:
        """:meth:`images` with no sign or phase: the size of the terms of each sum."""
        return [self._applied(abs(each), sizes) for each in self._quickest]

    def _applied(self, matrix: Matrix, kets: Array) -> Array:
        """A matrix (d, d), or a diagonal (d,), on the gate's axes of the kets."""
        if not kets.size:  # No walker is left.
            return kets
        shape = [*self._axes[:-1], self._axes[-1] * kets.shape[1]]
        own = list(range(1, len(shape), 2))
        tensor = kets.reshape(shape)
        if matrix.ndim == 1:
            factors = matrix.reshape([n if k % 2 else 1 for k, n in enumerate(shape)])
            return np.reshape(tensor * factors, kets.shape)
        if len(own) == 1 and isinstance(matrix, np.ndarray):  # Adjacent sites.
            before, width, after = shape
            if width * after > _SMALL_BLOCK:
                if np.iscomplexobj(tensor) and not np.iscomplexobj(matrix):
                    parts = np.ascontiguousarray(tensor).view(float)
                    return np.reshape((matrix @ parts).view(complex), kets.shape)
                return np.reshape(matrix @ tensor, kets.shape)
            widened = np.kron(matrix, np.eye(after)) if after > 1 else matrix
            return np.reshape(tensor.reshape(before, -1) @ widened.T, kets.shape)
        front = range(len(own))
        gathered = np.moveaxis(tensor, own, front)
        moved = multiply(matrix, gathered.reshape(self.width, -1))
        scattered = np.moveaxis(moved.reshape(gathered.shape), front, own)
        return scattered.reshape(kets.shape)

    @cached_property
    def _axes(self) -> list[int]:
        """A shape for one ket, in which adjacent sites share an axis.

        The axes 1, 3, … hold the sites of the gate, and the others those in between.
        """
        shape = [1]
        for site, size in enumerate(self.dims):
            if (site in self.sites) == bool(len(shape) % 2):
                shape.append(1)
            shape[-1] *= size
        if not len(shape) % 2:
            shape.append(1)
        return shape

    def adjoint(self) -> "Gate":
        """The gate of the K†."""
        adjoints = tuple(sp.csr_array(each.conj().T) for each in self.operators)
        return replace(self, operators=adjoints)

    def widened(self, sites: Iterable[int]) -> "Gate":
        """The same gate on more ``sites``, as the identity on the new ones."""
        if not (idle := sorted(set(sites) - set(self.sites))):
            return self
        one = sp.eye_array(math.prod(self.dims[site] for site in idle))
        operators = (sp.kron(each, one, "csr") for each in self.operators)
        return Gate.on(self.dims, [*self.sites, *idle], operators)

    def on_matrices(self) -> list["Gate"]:
        """Gates that do the same to ρ, read as a ket on ``dims + dims``."""
        dims, columns = 2 * self.dims, tuple(len(self.dims) + s for s in self.sites)
        if not self.is_noisy:
            (unitary,) = self.operators
            return [
                Gate(dims, self.sites, (unitary,)),
                Gate(dims, columns, (unitary.conj(),)),
            ]
        entries = sum(float(each.nnz) ** 2 for each in self.operators)
        job = f"The superoperator of a noisy gate on {self.width} states"
        require_memory(60 * entries, job, "Split it into gates on fewer sites")
        first, *others = (sp.kron(k, k.conj(), "csr") for k in self.operators)
        return [Gate(dims, self.sites + columns, (sum(others, first),))]


def _states_by_rising_sites(dims: tuple[int, ...], sites: list[int]) -> Array:
    """The place of each basis state of the sorted sites, among those of ``sites``."""
    sizes = [dims[site] for site in sites]
    places = np.arange(math.prod(sizes)).reshape(sizes)
    return places.transpose(np.argsort(sites)).ravel()


def exact_product(later: Sparse, earlier: Sparse) -> Sparse:
    """``later @ earlier``, in which a sum that cancels is exactly 0.

    Its rounding would pass for a path, and let a walker out of a trap.
    """
    if earlier.nnz > earlier.shape[0] ** 2 / 16:
        dense = earlier.toarray()
        return compressed(_cleared(later @ dense, abs(later) @ np.abs(dense)))
    product, terms = later @ earlier, abs(later) @ abs(earlier)
    product = sp.csr_array(product.multiply(abs(product) > _ROUNDED_ZERO * terms))
    product.eliminate_zeros()
    return product


def _cleared(sums: Array, terms: Array) -> Array:
    """The ``sums``, less those that are only the rounding of their ``terms``."""
    return np.where(np.abs(sums) > _ROUNDED_ZERO * terms, sums, 0)


def fused(gates: Iterable[Gate]) -> list[Gate]:
    """Fewer gates with the same effect. The noisy ones stay, and keep their order."""
    layers: list[Gate] = []
    for gate in gates:
        # The gate may move back past all layers with which it plainly commutes.
        place = len(layers)
        while place and _commute(layers[place - 1], gate):
            place -= 1
        for index in range(max(place - 1, 0), len(layers)):
            if _pays_to_join(layers[index], gate):
                layers[index] = _joined(layers[index], gate)
                break
        else:
            layers.append(gate)
    return layers


def _commute(first: Gate, second: Gate) -> bool:
    are_apart = set(first.sites).isdisjoint(second.sites)
    return are_apart or (first.is_diagonal and second.is_diagonal)


def _pays_to_join(first: Gate, second: Gate) -> bool:
    """Whether one gate on the sites of both is quicker than the two."""
    if first.is_noisy or second.is_noisy:
        return False
    sites = {*first.sites, *second.sites}
    width = math.prod(first.dims[site] for site in sites)
    if first.is_diagonal and second.is_diagonal:
        return width <= max(_WIDEST_DIAGONAL, first.width, second.width)
    # Sites that are not adjacent cost two more passes, unless a gate pays them anyway.
    is_gathered = any(
        not (gate.is_diagonal or _are_adjacent(set(gate.sites)))
        for gate in (first, second)
    )
    # A gate just short of the last site would cut the ket into narrow blocks.
    after = math.prod(first.dims[max(sites) + 1 :])
    is_narrow = after < _NARROW_BLOCK and width * after > _WIDEST
    return width <= _WIDEST and (
        is_gathered or (_are_adjacent(sites) and not is_narrow)
    )


def _are_adjacent(sites: set[int]) -> bool:
    return max(sites) - min(sites) < len(sites)


def _joined(first: Gate, second: Gate) -> Gate:
    """``second`` after ``first``."""
    dims, sites = first.dims, tuple(sorted({*first.sites, *second.sites}))
    if first.is_diagonal and second.is_diagonal:
        earlier, later = (
            gate.operators[0]
            .diagonal()
            .reshape([dims[s] if s in gate.sites else 1 for s in sites])
            for gate in (first, second)
        )
        return Gate(dims, sites, (diagonal_matrix((later * earlier).ravel()),))
    own_dims = tuple(dims[site] for site in sites)
    product = np.eye(math.prod(own_dims))
    for gate in first, second:
        local = Gate(own_dims, tuple(map(sites.index, gate.sites)), gate.operators)
        product = _cleared(local.images(product)[0], local.moduli(np.abs(product))[0])
    return Gate(dims, sites, (compressed(product),))

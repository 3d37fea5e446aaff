"""Matrices in high precision, by FLINT. Only the midpoints of its balls are used.

An operator is a NumPy array of ``acb``. A superoperator is a real ``arb_mat``.
"""

from contextlib import contextmanager
from fractions import Fraction

import numpy as np
from flint import acb, arb, arb_mat, ctx


@contextmanager
def precision(bits):
    before, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = before


def exact(number):
    """The decimal that a number prints as, so that 3 × 0.1 is 0.3."""
    if isinstance(number, arb):
        return number
    ratio = Fraction(str(number))
    return (arb(ratio.numerator) / ratio.denominator).mid()


def operator(entries):
    def entry(z):
        if isinstance(z, acb | arb):
            return acb(z)
        return acb(exact(z.real), exact(z.imag))

    return np.frompyfunc(entry, 1, 1)(np.array(entries, dtype=object))


def dagger(a):
    return np.frompyfunc(acb.conjugate, 1, 1)(a.T)


def normalised(ket):
    return ket / (dagger(ket) @ ket)[0, 0].real.sqrt()


def eye(size):
    return arb_mat(size, size, 1)


def solve(a, b):
    return a.solve(b, algorithm="approx")


def inverse(a):
    return solve(a, eye(a.nrows()))


def expm(a):
    return a.mid().exp().mid()


def norm(a):
    return max(abs(x.mid()) for x in a.entries())


def root(a):
    """The principal square root, by the iteration of Denman and Beavers."""
    y, z = a, eye(a.nrows())
    while True:
        last = y
        y, z = ((y + inverse(z)) / 2).mid(), ((z + inverse(y)) / 2).mid()
        # It converges quadratically: this step has doubled the digits.
        if norm(y - last) < arb(2) ** (-ctx.prec // 2):
            return y


def kron(pattern, a):
    """Blocks of ``a``, placed by a small NumPy array of whole numbers."""
    blocks = np.kron(np.asarray(pattern, int).astype(object), np.array(a.tolist()))
    return arb_mat(blocks.tolist())


class Space:
    """Hermitian matrices as real vectors: the entries of Re ρ + Im ρ, then two tallies.

    The tallies are the chance of having been detected, and the number of resets. With
    ``diagonal``, only the populations are kept.
    """

    def __init__(self, states, diagonal=False):
        self.states = states
        pairs = [
            (i, j) for i, j in np.ndindex(states, states) if i == j or not diagonal
        ]
        self.place = {pair: k for k, pair in enumerate(pairs)}
        self.detected, self.resets = len(pairs), len(pairs) + 1
        self.size = len(pairs) + 2
        self.one = operator(np.eye(states, dtype=int).tolist())

    def zero(self):
        return arb_mat(self.size, self.size)

    def vector(self, matrix):
        entries = [matrix[pair].real + matrix[pair].imag for pair in self.place]
        return arb_mat(self.size, 1, [*entries, 0, 0])

    def row(self, observable):
        """The map ρ → tr(O ρ)."""
        return self.vector(observable).transpose()

    def unit(self, place):
        return arb_mat(self.size, 1, [int(k == place) for k in range(self.size)])

    def tallies(self):
        """The map that keeps the tallies, and nothing else."""
        kept = self.zero()
        kept[self.detected, self.detected] = kept[self.resets, self.resets] = 1
        return kept

    def products(self, pairs):
        """The map ρ → Σ A ρ B†, which must keep ρ Hermitian."""
        total, place = self.zero(), self.place
        for a, b in pairs:
            right = [(j, m, z.conjugate()) for j, m, z in _nonzero(b)]
            for i, k, y in _nonzero(a):
                for j, m, z in right:
                    if (i, j) in place and (k, m) in place:
                        term = y * z
                        total[place[i, j], place[k, m]] += term.real
                        total[place[i, j], place[m, k]] += term.imag
        return total.mid()

    def kraus(self, operators):
        return self.products((k, k) for k in operators)

    def drift(self, a):
        """The map ρ → A ρ + ρ A†."""
        return self.products([(a, self.one), (self.one, a)])

    def hops(self, rates):
        """The gains of the jumps ``√rates[n, m] |n⟩⟨m|``."""
        total = self.zero()
        for (n, m), rate in np.ndenumerate(rates):
            total[self.place[n, n], self.place[m, m]] = rate
        return total

    def diagonal(self, values):
        return self.one * operator(list(values))

    def decay(self, rates):
        """The loss from each basis state at its rate."""
        return self.drift(self.diagonal(rates) / -2)


def _nonzero(a):
    return [(i, j, z) for (i, j), z in np.ndenumerate(a) if not z.is_zero()]

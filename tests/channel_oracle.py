"""Resets by a channel on plain dense superoperators, which QuTiP builds."""

import numpy as np
import qutip
import scipy.linalg

import qutip_resetwalk as rw


def random_model(size, seed, jumps=1, kraus=2):
    """H, jump operators, a channel and a ket, all complex."""
    rng = np.random.default_rng(seed)

    def noise(rows, columns=size):
        return rng.normal(size=(rows, columns, 2)).view(complex)[..., 0]

    square = noise(size)
    isometry = np.linalg.qr(noise(kraus * size))[0].reshape(kraus, size, size)
    return (
        qutip.Qobj((square + square.conj().T) / 4),
        [qutip.Qobj(0.15 * noise(size)) for _ in range(jumps)],
        [qutip.Qobj(each) for each in isometry],
        qutip.Qobj(noise(size, 1)).unit(),
    )


def walk_of(model, **resets):
    H, c_ops, kraus, ket = model
    return rw.ResetWalk.from_operators(
        H, c_ops, reset_channel=kraus, initial_state=ket, **resets
    )


def sandwich(*operators):
    return sum(np.kron(np.conj(k), k) for k in operators)


class Dense:
    """The model on column-stacked density matrices."""

    def __init__(self, model):
        H, c_ops, kraus, ket = model
        self.size = H.shape[0]
        self.L = qutip.liouvillian(H, c_ops).full()
        self.R = sandwich(*(k.full() for k in kraus))
        self.start = ket.proj().full().ravel("F")
        self.one, self.trace = np.eye(self.size**2), np.eye(self.size).ravel()

    def matrix(self, x):
        return x.reshape(self.size, self.size).T

    def decay(self, rates):
        half = np.diag(rates * np.ones(self.size)) / 2
        return np.kron(half, np.eye(self.size)) + np.kron(np.eye(self.size), half)

    def integral(self, generator, t):
        block = np.block([[generator, self.one], [0 * self.one, 0 * self.one]])
        return scipy.linalg.expm(t * block)[: len(self.one), len(self.one) :]

    def stationary(self, end, stay):
        """From ``E[exp(τ L)]`` and ``∫ Ψ exp(t L)``, by null spaces."""
        u, singular, vh = np.linalg.svd(self.one - self.R @ end)
        left, right = u[:, singular < 1e-10].conj().T, vh[singular < 1e-10].conj().T
        x = stay @ right @ np.linalg.solve(left @ right, left @ self.start)
        return self.matrix(x / (self.trace @ x))

    def at(self, t, period):
        count = int(t / period + 1e-9)
        cycle = self.R @ scipy.linalg.expm(period * self.L)
        x = np.linalg.matrix_power(cycle, count) @ self.start
        return self.matrix(scipy.linalg.expm((t - count * period) * self.L) @ x)


class DenseSearch(Dense):
    """A search on one node, from the Laplace transform of one attempt.

    ``detector`` is ("sink", rate), ("absorbing", None), ("period", period), or
    ("erlang", rate): probes after two exponential stages of that rate.
    """

    def __init__(self, model, target, detector, dead_time=0.0, loss=0.0):
        super().__init__(model)
        (self.kind, value), self.dead_time = detector, dead_time
        node = np.eye(self.size)[target]
        self.hit, self.miss = np.diag(node).ravel(), sandwich(np.diag(1 - node))
        self.enter, self.leave = self.one, self.one
        self.G, self.flux = self.L - self.decay(loss), 0 * self.hit
        self.period = value if self.kind == "period" else np.inf
        if self.kind == "sink":
            self.G, self.flux = self.G - self.decay(value * node), value * self.hit
        if self.kind == "absorbing":
            self.G, self.flux = self.miss @ self.G @ self.miss, self.hit @ self.L
            self.enter = self.miss
        if self.kind == "erlang":
            staying = self.G - value * self.one
            self.G = np.block(
                [[staying, value * self.miss], [value * self.one, staying]]
            )
            self.flux = np.r_[0 * self.hit, value * self.hit]
            self.enter = np.vstack([self.one, 0 * self.one])
            self.leave = np.hstack([self.one, self.one])

    def until(self, t, s=0.0):
        """The discounted map of an attempt up to the age t, and its detections."""
        x, found = self.enter, self.hit * (self.kind == "absorbing")
        if self.kind == "period":
            probes = int(t / self.period + 1e-9)
            step = scipy.linalg.expm(self.period * (self.G - s * self.one))
            for _ in range(probes):
                found, x = found + self.hit @ step @ x, self.miss @ step @ x
            t -= probes * self.period
        size = len(self.G)
        block = np.zeros((size + 1, size + 1), complex)
        block[:size, :size], block[size, :size] = self.G - s * np.eye(size), self.flux
        moved = scipy.linalg.expm(t * block)[:, :size] @ x
        return self.leave @ moved[:size], found + moved[size]

    def poisson(self, rate, s):
        """The same, up to a Poisson reset."""
        shifted = (rate + s) * np.eye(len(self.G)) - self.G
        stay = np.linalg.inv(shifted)
        if self.kind != "period":
            found = self.flux @ stay @ self.enter
            found = found + self.hit * (self.kind == "absorbing")
            return rate * self.leave @ stay @ self.enter, found
        step = scipy.linalg.expm(-self.period * shifted)
        probed = np.linalg.inv(self.one - self.miss @ step)
        return rate * stay @ (self.one - step) @ probed, self.hit @ step @ probed

    def _attempt(self, resets, s):
        if np.isscalar(resets):
            return self.poisson(resets, s)
        parts = [[mass * each for each in self.until(t, s)] for t, mass in resets]
        return [sum(each) for each in zip(*parts, strict=True)]

    def transform(self, resets, s):
        """``E[exp(−s T)]``, under a rate, or a list of waits with their chances."""
        end, found = self._attempt(resets, s)
        onward = np.exp(-s * self.dead_time) * self.R @ end
        return found @ np.linalg.solve(self.one - onward, self.start)

    def moments(self, resets, radius=2e-3):
        """The chance of detection, then the mean and variance of T, and the resets."""
        turns = np.exp(2j * np.pi * np.arange(12) / 12)
        series = np.fft.fft([self.transform(resets, radius * z) for z in turns]).real
        chance, first, half = series[:3] / 12 / (-radius) ** np.arange(3)
        end = self._attempt(resets, 0.0)[0]
        count = self.trace @ end @ np.linalg.solve(self.one - self.R @ end, self.start)
        mean = first / chance
        return chance, mean, 2 * half / chance - mean**2, count.real

    def curves(self, period, t):
        """The survival and the occupation at a time, under a fixed period."""
        count = int(t / (period + self.dead_time) + 1e-9)
        age, x, found = t - count * (period + self.dead_time), self.start, 0.0
        end, hits = self.until(period)
        for _ in range(count):
            x, found = self.R @ end @ x, found + hits @ x
        moved, hits = self.until(min(age, period))
        state = (self.R if age >= period else self.one) @ moved @ x
        return 1 - (found + hits @ x).real, self.matrix(state).diagonal().real

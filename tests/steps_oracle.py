"""Walks in discrete time by their definitions, on dense matrices."""

import networkx as nx
import numpy as np


def transition(graph):
    a = nx.to_numpy_array(graph).T
    a += np.diag(a.sum(axis=0) == 0)
    return a / a.sum(axis=0)


def hops(graph):
    """The Kraus operators of a classical step."""
    p, one = transition(graph), np.eye(len(graph))
    return [np.sqrt(p[n, m]) * np.outer(one[n], one[m]) for n, m in np.argwhere(p)]


def coined(graph, marked=()):
    """U, the kets of the nodes as columns, and the arcs, by their places."""
    p = transition(graph)
    arcs = [tuple(arc) for arc in np.argwhere(p + p.T).tolist()]
    kets = np.array(
        [[(u == n) * p[v, u] ** 0.5 for n in range(len(p))] for u, v in arcs]
    )
    swap = np.array([[a == b[::-1] for b in arcs] for a in arcs], dtype=float)
    free = np.delete(kets, list(marked), axis=1)
    return swap @ (2 * free @ free.T - np.eye(len(arcs))), kets, arcs


def random_kraus(size, count, seed):
    rng = np.random.default_rng(seed)
    tall = rng.normal(size=(size * count, size, 2)) @ [1, 1j]
    return list(np.linalg.qr(tall)[0].reshape(count, size, size))


def random_ket(size, seed):
    ket = np.random.default_rng(seed).normal(size=(size, 2)) @ [1, 1j]
    return ket / np.linalg.norm(ket)


def channel(kraus):
    """On matrices that are flattened row by row, as all below."""
    return sum(np.kron(k, k.conj()) for k in kraus)


def preparing(states):
    """The channel that measures the basis state n, and prepares ``states[n]``."""
    one = np.eye(len(states))
    return sum(np.outer(s, np.diag(one[n])) for n, s in enumerate(states))


def with_probability(step, reset, q):
    size = round(len(step) ** 0.5)
    q = np.broadcast_to(q, size)
    return step @ channel([np.diag((1 - q) ** 0.5)]) + reset @ channel(
        [np.diag(q**0.5)]
    )


def follow(step, reset, rho, count, *, waits=(), target=None):
    """The states after 0 … count steps, and the chance of detection at each step.

    ``waits[n]`` is the chance of a reset after n steps; ``target`` is a projector.
    """
    size = len(rho)
    miss = channel([np.eye(size) - (0 if target is None else target)])
    waits = np.asarray(waits, dtype=float)
    left = np.cumsum(waits[::-1])[::-1]
    hazard = np.divide(waits, left, out=np.ones(len(waits)), where=left > 0)
    by_age = np.zeros((max(len(waits), 1), size**2), dtype=complex)
    by_age[0] = rho.ravel()
    states, found = [rho], [0.0]
    for _ in range(count):
        moved = by_age @ step.T
        by_age = moved @ miss.T
        found.append((moved - by_age).sum(axis=0).reshape(size, size).trace().real)
        if len(waits):
            by_age = np.roll(by_age, 1, axis=0)
            fresh = reset @ (hazard @ by_age)
            by_age *= (1 - hazard)[:, None]
            by_age[0] = fresh
        states.append(by_age.sum(axis=0).reshape(size, size))
    return np.array(states), np.array(found)

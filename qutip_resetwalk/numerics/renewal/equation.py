"""The Markov renewal equation ``U = first + kernel ∗ U``.

``kernel[c′, c]`` is the distribution of the time from the start of an attempt in the
state c until the next one starts, in c′. ``first`` is that for the very first attempt.
Then ``U_c`` counts the later attempts that start in c.
"""

from typing import NamedTuple

import numpy as np

from ..core.measures import (
    Atoms,
    Measure,
    Smooth,
    convolved,
    cuts_between,
    distinct,
    just_after,
    moments,
)
from ..errors import ConvergenceError
from ..limits import require_memory
from ..linalg.arrays import EPS, Array
from ..linalg.piecewise import NODES, Piecewise, lobatto
from ..propagate.powers import matrix_powers
from ..tolerances import FIT, WEIGHTLESS

# Each attempt adds its rounding, which after this many reaches the promised accuracy.
_MOST_ATTEMPTS = 2**23
# More stretches of time than this would take many minutes.
_MOST_PANELS, _MOST_WINDOWS = 20_000, 10**6
# Each convolution smooths a kink; after this many, a series no longer notices it.
_GENERATIONS = 10


class Wording(NamedTuple):
    """The words of a refusal: the time that is too long, its events, and the advice."""

    spans: str
    events: str
    instead: str


RESETS = Wording(
    "tlist", "resets", "Use a shorter tlist, or the stationary or mean values"
)
PROBES = Wording("one attempt of this search", "probes", "Use sample_first_passage")


def restarts(
    first: Measure,
    kernel: Measure,
    times: Array,
    words: Wording = RESETS,
    *,
    whole: bool = False,
) -> Measure:
    """U, as far as is needed at the sorted ``times``.

    The masses of ``first`` and of U have the shape (C,), those of ``kernel`` (C, C).
    With ``whole``, all of them lie on whole numbers of steps.
    """
    until = float(just_after(just_after(times[-1])))
    if isinstance(first, Smooth):
        assert isinstance(kernel, Smooth)
        return _smooth(first, kernel, until, words)
    assert isinstance(kernel, Atoms)
    if len(kernel.edges) == 1 and np.array_equal(first.edges, kernel.edges):
        period = kernel.edges[0]
        return _periodic(first.masses[0], kernel.masses[0], period, times, words)
    if whole:
        return _on_lattice(first.until(until), kernel.until(until), int(until), words)
    return _discrete(first.until(until), kernel.until(until), until, words)


def _require_few(words: Wording, attempts: float, most: float = _MOST_ATTEMPTS) -> None:
    if not attempts <= most:
        raise ConvergenceError(
            f"{words.spans} spans more than {most:.0f} {words.events}, too many to "
            f"follow accurately. {words.instead}."
        )


def _periodic(
    first: Array, matrix: Array, period: float, times: Array, words: Wording
) -> Atoms:
    """U where every attempt lasts one period: the restart n has ``matrixⁿ⁻¹ first``.

    Only the last two restarts before each time are listed. The earlier of them also
    carries the mass of all that are skipped, so that the cumulative is right.
    """
    last = np.floor(just_after(times) / period)
    counts = np.union1d(last, last - 1)
    counts = counts[counts > 0]
    # The powers of this block matrix give one restart and the sum of all before it.
    one = np.eye(len(first))
    summing = np.block([[matrix, 0 * one], [one, one]])
    found = matrix_powers(summing, np.r_[first, 0 * first], counts - 1)
    masses, before = np.hsplit(found, 2)
    _require_few(words, before.sum(axis=1).max(initial=0))
    skipped = np.diff(before + masses, axis=0, prepend=0)
    is_next = np.diff(counts, prepend=0) == 1
    return Atoms(counts * period, np.where(is_next[:, None], masses, skipped))


def _on_lattice(first: Atoms, kernel: Atoms, last: int, words: Wording) -> Atoms:
    """U at the steps 0 to ``last``. No mass is dropped, so tails keep their digits."""
    count, possible = first.masses.shape[1], kernel.masses.any(axis=(1, 2))
    kernel = Atoms(kernel.edges[possible], kernel.masses[possible])
    reach = int(kernel.edges.max(initial=0)) + 1
    need = 8.0 * count * (last + reach * (count + 2))
    require_memory(need, f"Following the resets among {count} states", words.instead)
    # onward[c] holds the later starts (reach, C) that one start in the state c causes.
    onward = np.zeros((count, reach, count))
    onward[:, kernel.edges.astype(int)] = kernel.masses.transpose(2, 0, 1)
    onward = onward.reshape(count, -1)
    starts = np.zeros((last + 1 + reach, count))
    starts[first.edges.astype(int)] = first.masses
    for step in range(1, last):
        if starts[step].any():
            starts[step : step + reach] += (starts[step] @ onward).reshape(reach, count)
    return Atoms(np.arange(last + 1.0), starts[: last + 1])


def _discrete(first: Atoms, kernel: Atoms, until: float, words: Wording) -> Atoms:
    """U for a discrete law, in windows as long as the shortest wait.

    No restart in such a window can cause another in it, so all of them are final.
    """
    if not len(kernel.edges):
        return first
    # ``low`` holds what rounding took from each time, which would add up otherwise.
    times, low, masses = first.edges, 0 * first.edges, first.masses
    done, stored, waits = [Atoms(times[:0], masses[:0])], 0, kernel.edges
    if (kernel.masses.sum(axis=(0, 1)) > 1 - 1e-6).all():
        _require_few(words, until / waits[-1], _MOST_WINDOWS)
    while len(times):
        count = max(int(np.searchsorted(times, (times[0] + waits[0]) * (1 - 1e-9))), 1)
        done.append(Atoms(times[:count].copy(), masses[:count].copy()))
        _require_few(words, len(done), _MOST_WINDOWS)
        stored += count
        if (pairs := stored + count * len(waits)) > 2**16:
            need = 64.0 * pairs * masses.shape[1]
            require_memory(need, f"Following this many {words.events}", words.instead)
        # Each restart of the window causes later ones, at times summed exactly.
        now = times[:count, None]
        later = now + waits
        lost = np.minimum(now, waits) - (later - np.maximum(now, waits))
        lost += low[:count, None]
        times = np.r_[times[count:], (later + lost).ravel()]
        low = np.r_[low[count:], (later - (later + lost) + lost).ravel()]
        moved = np.tensordot(masses[:count], kernel.masses, (1, 2))
        masses = np.r_[masses[count:], moved.reshape(-1, masses.shape[1])]
        # Sort what is still to come, and merge the restarts that share a time.
        keep = np.flatnonzero((times <= until) & (np.abs(masses).sum(1) > WEIGHTLESS))
        keep = keep[np.argsort(times[keep], kind="stable")]
        new = np.flatnonzero(distinct(times[keep]))
        masses = np.add.reduceat(masses[keep], new) if len(new) else masses[:0]
        times, low = times[keep[new]], low[keep[new]]
    edges = np.concatenate([each.edges for each in done])
    return Atoms(edges, np.concatenate([each.masses for each in done]))


def _kinks(first: Smooth, kernel: Smooth, until: float) -> Array:
    """The times at which U may not be smooth: a kink of ``first`` plus those of waits.

    Where there are many, only the earliest of each generation are kept.
    """
    start = first.edges[0]
    found = newest = cuts_between(first.kinks, start, until)
    steps = kernel.kinks[: 2**20 // len(found)]
    for _ in range(_GENERATIONS):
        newest = cuts_between(np.add.outer(newest, steps).ravel(), start, until)
        newest = newest[: max(len(first.kinks), 16) * 4][int(newest[0] in found) :]
        found = cuts_between(np.r_[found, newest], start, until)
    return found


def _smooth(first: Smooth, kernel: Smooth, until: float, words: Wording) -> Smooth:
    """Collocation on one panel after another, each as wide as the accuracy allows.

    With K the total of the kernel, and T(s) the part that comes after s, the equation
    is ``(1 − K) U + T ∗ dU = first``. So the past counts only as far as T reaches.
    """
    if until <= first.edges[0]:
        return first
    total = kernel.curve(kernel.edges[-1])
    size, delay, tail = len(total), kernel.edges[0], kernel.curve.affine(-1, total)
    if delay:  # Before the shortest wait, all of the kernel is still to come.
        flat = np.zeros_like(tail.coefficients[:, :1])
        flat[0] = total
        tail = Piecewise.joined([Piecewise(np.r_[0.0, delay], flat), tail])
    leak, scale = np.eye(size) - total, min(first.scale, kernel.scale)
    # The unknowns multiply Chebyshev polynomials, less their values at the left edge.
    basis = np.eye(NODES)[:, 1:]
    basis[0] = -((-1) ** np.arange(1, NODES))
    kinks, nodes = _kinks(first, kernel, until), lobatto(NODES)[0][1:]
    left, width, value = kinks[0], scale, np.zeros(size)
    found = Piecewise(kinks[:1], np.zeros((NODES, 0, size)))
    while left < until:
        if len(found.edges) > _MOST_PANELS:
            raise ConvergenceError(
                f"the times of the {words.events} have too much fine structure to be "
                f"followed this far. {words.instead}."
            )
        # A panel ends at the next kink, and leaves no sliver before it.
        kink = kinks[np.searchsorted(kinks, left, side="right")]
        finest = 1e3 * EPS * left
        right = kink if left + 1.1 * width + finest >= kink else left + width
        right = max(right, left + finest)
        times = np.r_[left + (right - left) * nodes[:-1], right]
        edges = np.r_[left, right]

        # The right-hand side, less all that the earlier panels contribute.
        known = first.cumulative(times) - leak @ value
        if oldest := int(np.searchsorted(found.edges, left)):
            oldest = max(
                int(np.searchsorted(found.edges, left - tail.edges[-1])) - 1, 0
            )
            past = Piecewise(found.edges[oldest:], found.coefficients[:, oldest:])
            known -= convolved(tail, Smooth(past, scale, kinks), times)

        # The same two terms for each polynomial of this panel make the linear system.
        shapes = Piecewise(edges, basis[:, None])
        count = int(np.searchsorted(tail.edges, right - left))
        near = Piecewise(tail.edges[: count + 1], tail.coefficients[:, :count])
        overlaps = moments(near, Smooth(shapes, scale, kinks), times)
        system = np.tensordot(overlaps, near.coefficients, ((1, 2), (0, 1)))
        system += shapes(times)[..., None, None] * leak
        system = system.swapaxes(1, 2).reshape(known.size, known.size)
        series = basis @ np.linalg.solve(system, known.ravel()).reshape(known.shape)

        # The last coefficients estimate the error, which sets the next width.
        rise, tried = series.sum(axis=0), right - left
        error = np.abs(series[-2:]).max() * min(tried / scale, 1)
        allowed = FIT * max(1, np.abs(rise).sum(), 1e-2 * np.abs(value).sum())
        if error <= allowed or tried <= 3 * finest:
            series[0] += value
            found = Piecewise.joined([found, Piecewise(edges, series[:, None])])
            left, value = right, value + rise
            _require_few(words, np.abs(value).sum())
            if right == kink and tried < width:  # A cut panel says nothing of widths.
                continue
        growth = 0.85 * (allowed / max(error, EPS * allowed)) ** (1 / NODES)
        width = tried * (min(growth, 3) if error <= allowed else min(growth, 0.5))
    return Smooth(found, scale, kinks)

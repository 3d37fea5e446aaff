"""The error figures of whole steps, and of a chain of rounds, hold and are needed."""

import numpy as np
import pytest
import qutip

import qutip_resetwalk as rw
from qutip_resetwalk.model.walk import steps_of
from qutip_resetwalk.numerics.core.fates import Fates
from qutip_resetwalk.numerics.linalg.cycles import Cycle
from qutip_resetwalk.numerics.propagate.entries import Entries
from qutip_resetwalk.numerics.propagate.powers import Powers
from qutip_resetwalk.numerics.renewal.chained import Round, chained

ANGLE, COUNT = 0.25, 2000


def rotation(angle):
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


@pytest.fixture
def turning():
    process = steps_of(rw.DiscreteWalk(qutip.Qobj(rotation(ANGLE)), initial_state=0))
    entries = Entries.populations(2)
    return Powers(process.free, entries, [process.initial], COUNT, coherent=True)


def test_the_error_of_steps_covers_their_populations(turning):
    [found], _, error = turning.sample(turning.states[0], np.array([COUNT]))
    exact = rotation(COUNT * ANGLE)[:, 0] ** 2
    assert 0 < np.abs(found - exact).sum() <= error < 1e-10


def test_the_noise_of_steps_covers_any_matrix(turning):
    matrix, whole = np.array([[0.6, 0], [0, -0.8]]), rotation(COUNT * ANGLE)
    off = np.linalg.norm(turning.propagate(matrix, COUNT) - whole @ matrix @ whole.T)
    assert 0 < off <= turning.noise(COUNT) < 1e-10


class Misrouted:
    """Rounds that detect state 0 at once and state 1 rarely, and that have an error.

    It moves walkers from 0 to 1 and loses none, so no balance shows it.
    """

    noise, looks, rare = 1e-13, 1.0, 1e-5

    def onward(self, x):
        return np.diag([0, (1 - self.rare) * x[1, 1] + self.noise * x[0, 0]])

    def run(self, x):
        onward, length = self.onward(x), x.trace()
        exits = np.full((2, 1), length - onward.trace())
        reset, resets = np.array([onward, onward]), np.full(2, onward.trace())
        return Round(reset, resets, exits, np.zeros(2), length, length)


def test_the_error_of_a_round_is_magnified_by_the_slowest_state():
    rounds, share = Misrouted(), 1e-5
    start = np.diag([1 - share, share])
    found, imbalance = chained(rounds, start, Fates(lambda x: x, np.zeros(2)), order=1)
    exact = 1 - share + share / rounds.rare
    assert 100 * imbalance < abs(found.mean / exact - 1) <= found.error < 1e-6


@pytest.mark.parametrize("size", [1.0, 1e-170, 1e-320])
def test_a_cycle_sums_a_source_of_any_size(size):
    found = Cycle(lambda x: x / 2, 1e-15).summed(np.array([size, 0]))
    assert found.x.tolist() == [2 * size, 0]
    assert found.error < 1e-14


def test_a_cycle_whose_first_step_explains_nothing():
    # 1 − M turns the source by a right angle.
    turn = np.array([[0.0, -1], [1, 0]])
    found = Cycle(lambda x: x - turn @ x, 1e-15).summed(np.array([1.0, 0]))
    assert np.allclose(found.x, [0, -1], rtol=0, atol=1e-14)


def test_the_few_rounds_after_a_rare_reset_count_by_their_length():
    # One walker in 1e12 is reset, and then waits in a dark state for 1e7 or more.
    # Under a unital channel, the mean return time is the number of states over κ.
    H = qutip.Qobj([[0, 1, 0], [1, 0, 0], [0, 0, 0]])
    turn = (-0.5j * qutip.Qobj([[0, 0, 1], [0, 0, 1], [1, 1, 0]])).expm()
    walk = rw.ResetWalk.from_operators(
        H, reset_channel=turn, reset_rate=1e-8, initial_state=0
    )
    found = rw.first_passage(walk, 0, detector=rw.Sink(1e5), dead_time=1.0)
    assert found.mean == pytest.approx(3e-5 * (1 + 1e-8), rel=1e-9)

"""The fates of searches in steps under a reset channel, against the density matrix."""

import numpy as np
import pytest
import qutip

import qutip_resetwalk as rw


def random_search(seed):
    """Permutations or maps of the basis, turned so that zeros hold only to rounding."""
    rng = np.random.default_rng(seed)
    size, period = int(rng.integers(3, 6)), int(rng.integers(1, 4))
    turn = qutip.rand_unitary(size, seed=seed).full()

    def channel():
        if rng.random() < 0.5:
            return [turn[:, rng.permutation(size)] @ turn.conj().T]
        images = turn[:, rng.integers(size, size=size)]
        return [np.outer(images[:, n], turn[:, n].conj()) for n in range(size)]

    return channel(), channel(), period, turn[:, :1], turn[:, 1:2]


def chance_of(step, reset, period, start, target):
    rho, miss = start @ start.conj().T, np.eye(len(start)) - target @ target.conj().T
    for _ in range(10):  # The walk is deterministic, on at most five states.
        for _ in range(period):
            rho = miss @ sum(k @ rho @ k.conj().T for k in step) @ miss
        rho = sum(k @ rho @ k.conj().T for k in reset)
    return 1 - rho.trace().real


def walk_of(step, reset, period, start):
    return rw.DiscreteWalk(
        [*map(qutip.Qobj, step)],
        reset_channel=[*map(qutip.Qobj, reset)],
        waiting_time=period,
        initial_state=qutip.Qobj(start),
    )


@pytest.mark.parametrize("seed", range(30))
def test_what_is_possible_and_certain_in_steps(seed):
    *model, target = random_search(seed)
    is_detected = chance_of(*model, target) > 0.5
    found = rw.first_passage(walk_of(*model), qutip.Qobj(target))
    assert found.probability == is_detected
    assert np.isfinite(found.mean) == is_detected

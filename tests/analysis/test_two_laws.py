"""A law of resets beside a law of probes, and what refusals in time advise."""

import networkx as nx
import numpy as np
import pytest
import qutip
from scipy import stats

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.renewal import equation

PAIR = rw.ResetWalk(nx.path_graph(2), reset_state=0)


def test_a_heavy_tail_of_resets_with_uniform_probes():
    law, probe = stats.pareto(2.5), rw.RandomProbe(waiting_time=stats.uniform(0.5, 1))
    walk = rw.ResetWalk(nx.cycle_graph(4), epsilon=1, reset_state=0, waiting_time=law)
    found = rw.first_passage(walk, 2, detector=probe)
    times = rw.sample_first_passage(walk, 2, detector=probe, ntraj=40000, seeds=1).times
    assert abs(found.mean - times.mean()) < 4 * times.std() / 200
    assert found.mean == pytest.approx(13.26, abs=0.04)


@pytest.mark.parametrize("loss", [0, 0.05])
def test_a_walker_that_is_partly_dark_waits_for_a_late_reset(loss):
    # Exponential waits are Poisson probes, which need no renewal equation.
    walk = rw.ResetWalk(nx.star_graph(2), reset_state=1, waiting_time=stats.lomax(3.5))
    by_law, by_rate = (
        rw.first_passage(walk, 0, detector=probe, loss=loss)
        for probe in (rw.RandomProbe(waiting_time=stats.expon()), rw.RandomProbe(1))
    )
    for name in "probability", "conditional_mean", "variance", "mean_resets":
        assert getattr(by_law, name) == pytest.approx(getattr(by_rate, name), rel=1e-9)
    times = [0, 3, 40]
    np.testing.assert_allclose(by_law.survival(times), by_rate.survival(times), 0, 1e-9)


def test_a_search_that_is_refused_names_no_tlist(monkeypatch):
    monkeypatch.setattr(equation, "_MOST_PANELS", 3)
    walk = PAIR.replace(waiting_time=stats.pareto(2.5))
    probe = rw.RandomProbe(waiting_time=stats.gamma(2))
    with pytest.raises(rw.ConvergenceError, match=r"probes.*sample_first") as refusal:
        rw.first_passage(walk, 1, detector=probe)
    assert "tlist" not in str(refusal.value)


def test_a_refused_stationary_state_does_not_advise_itself():
    jumps = [1e-7 * qutip.sigmaz()]
    walk = rw.ResetWalk.from_operators(
        qutip.sigmax(), jumps, reset_state=0, waiting_time=1e12
    )
    with pytest.raises(rw.ConvergenceError, match="more frequent resets") as refusal:
        rw.stationary(walk)
    assert "stationary(" not in str(refusal.value)

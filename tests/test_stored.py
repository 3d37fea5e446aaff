"""What users pickled with a release opens in every later one."""

import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import close

import qutip_resetwalk as rw


def load(version):
    return pickle.loads(
        (Path(__file__).parent / f"stored/{version}.pickle").read_bytes()
    )


def test_what_the_first_release_pickled_still_opens():
    stored = load("0.1.0")
    walk = rw.ResetWalk(
        nx.DiGraph([("a", "b", {"weight": 2}), ("b", "a"), ("b", "c")]),
        epsilon=0.5,
        reset_rate=0.3,
        reset_state={"a": 1, "b": 3},
    )
    assert stored["walk"].liouvillian() == walk.liouvillian()
    close(stored["stationary"].state, rw.stationary(walk).state, 1e-12)
    close(stored["evolve"].occupation, rw.evolve(walk, [0, 1]).occupation, 1e-12)
    fixed = stored["spectrum"].right[0]
    close(fixed / fixed.tr(), rw.stationary(walk).state, 1e-12)
    passage = rw.first_passage(walk, "c", detector=rw.Sink(1))
    close(stored["first_passage"].survival([1]), passage.survival([1]), 1e-12)
    close(stored["first_passage"].density([1]), passage.density([1]), 1e-12)
    assert stored["first_passage"].mean_resets == pytest.approx(passage.mean_resets)
    for name in "sample", "sample_stationary", "sweep", "design_reset":
        assert list(stored[name].as_dict()) == ["a", "b", "c"]
    assert stored["sample"].histories[0].sources
    assert stored["optimal_reset"].mean <= passage.mean
    assert "agree" in str(stored["crosscheck"])


@pytest.mark.parametrize("name", ["free", "spins", "global", "driven"])
def test_the_models_of_the_second_release_still_give_their_results(name):
    stored = load("0.2.0")[name]
    again = rw.evolve(stored.walk, stored.times, options={"store_states": True})
    close(stored.states[-1], again.states[-1], 1e-9)
    assert stored.states[-1].dims == again.states[-1].dims


def test_the_results_of_the_second_release_still_answer():
    stored = load("0.2.0")
    settled = stored["stationary"]
    middle = qutip.expect(qutip.sigmaz(), settled.state.ptrace(1))
    assert [settled.e_data["z"], middle] == pytest.approx([-0.215786] * 2, abs=1e-6)
    assert len(settled.grouped(int.bit_count)) == 4
    for name in "sinks", "probed ket", "probe law":
        found = stored[name]
        assert sum(found.by_target.values()) == pytest.approx(found.probability)
        close(found.survival([0, 2]), stored[f"{name}: survival"], 1e-9)
        close(found.density([1]), stored[f"{name}: density"], 1e-9)
    drawn, estimate = stored["sample_first_passage"], stored["estimate_stationary"]
    assert set(drawn.exits[np.isfinite(drawn.times)]) == {2, 3}
    exact = rw.stationary(estimate.walk).occupation
    assert 0 < np.abs(estimate.occupation - exact).sum() < 2 * estimate.stderr.sum()
    assert stored["optimal_reset"].probability >= stored["sinks"].probability
    assert "jump" in stored["sample"].histories[0].kinds
    assert stored["sweep"].occupation.shape == (2, 2, 4)
    designed = stored["design_reset"]
    close(designed.occupation, rw.stationary(designed.walk).occupation, 1e-9)
    assert stored["crosscheck"].ok
    fixed = stored["spectrum"].right[0]
    close(fixed / fixed.tr(), settled.state, 1e-10)


def test_the_walks_of_the_third_release_still_give_their_results():
    stored = load("0.3.0")
    for name in "coined", "classical", "circuit", "channel", "liouvillian", "pulsed":
        found = stored[name]
        close(found.occupation, rw.evolve(found.walk, found.times).occupation, 1e-9)
    close(stored["stationary"].state.ptrace(1), stored["stationary"].ptrace(1), 1e-10)
    close(stored["stationary"].expect, [-0.06494444], 1e-8)
    close(stored["sweep"].expect[0][0, 1], -0.06494444, 1e-8)
    close(stored["steps"].mean, 30.55524835, 1e-8)
    close(stored["steps"].survival([3]), 1 - 0.45**3, 1e-12)
    assert stored["steps"].stats["error"] < 1e-9


def test_the_results_of_the_third_release_still_answer():
    stored = load("0.3.0")
    close(stored["passage_times"].mean[:2, 0], [26.60934743, 26.59786959], 1e-8)
    close(2 * stored["gradient"].H[2, 3].real, 19.45688912, 1e-8)
    close(stored["counting"].scgf(1), 0.30865975, 1e-8)
    ring = stored["proximity"].walk
    close(stored["proximity"].occupation[0], rw.stationary(ring).occupation, 1e-10)
    modes = stored["spectrum"]
    close(
        ring.liouvillian()(modes.right[1]), modes.eigenvalues[1] * modes.right[1], 1e-8
    )
    drawn = stored["sample"]
    assert 0 in drawn.histories[0].operators
    assert drawn.stderr_expect[0].shape == drawn.expect[0].shape == (2,)


def test_the_walks_of_the_fourth_release_still_give_their_results():
    stored = load("0.4.0")
    gates = stored["circuit"]
    close(gates.occupation, rw.evolve(gates.walk, gates.times).occupation, 1e-12)
    settled, parity = stored["stationary"], qutip.sigmaz() & qutip.sigmaz()
    close([qutip.expect(parity, settled.state), *settled.expect], [0.3892931] * 2, 1e-7)
    lognormal = stored["normal law"].walk
    close(rw.stationary(lognormal).occupation[0], 0.47492664, 1e-8)
    assert stored["sample"].expect[0].shape == (2,)


def test_the_results_of_the_fourth_release_still_answer():
    stored = load("0.4.0")
    scan = stored["sweep_first_passage"]
    plain = rw.first_passage(scan.walk, 3)
    close(scan.mean[0], [17.57090909, plain.mean], 1e-8)
    close(stored["dead time law"].mean, plain.mean + 2 * plain.mean_resets, 1e-9)
    close(stored["dead time by node"].mean, 23.2901182, 1e-7)
    close(stored["dead time by node"].mean_resets, plain.mean_resets, 1e-9)
    close(stored["steps"].survival([2]), 1 - 0.9 * 0.1 * 0.9 * 0.3, 1e-12)
    close(stored["gradient"].reset_probability, [33.37905807, 49.83996342, 0], 1e-7)
    close(stored["counting"].scgf(0.5), 0.26164287, 1e-8)
    close(stored["counting in steps"].scgf(0.5), 0.02176897, 1e-8)
    assert stored["optimal_reset"].speedup == np.inf

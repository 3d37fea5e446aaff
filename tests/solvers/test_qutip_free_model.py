"""QuTiP's solvers, the spectrum and the currents, on every kind of walk."""

import networkx as nx
import numpy as np
import pytest
import qutip
import scipy.linalg
import scipy.stats
from oracle import FREE_CASES, KITE, both, close, random_ket

import qutip_resetwalk as rw
from qutip_resetwalk.numerics.limits import cgroup_room

RATES = [0, 0.3, [0, 0.2, 0, 1.5, 0.1, 0]]
UNITS = [1e-30, 1e-19, 1e-7, 1e9, 1e30]
X, Z, DOWN = qutip.sigmax(), qutip.sigmaz(), qutip.sigmam()


def free(case, rate):
    size = len(FREE_CASES[case]["graph"])
    return both(case, epsilon=0.4, reset_rate=rate[:size] if np.ndim(rate) else rate)


def kernel_size(plain):
    return scipy.linalg.null_space(plain.L, 1e-11).shape[1]


@pytest.mark.parametrize("case", FREE_CASES)
@pytest.mark.parametrize("rate", RATES)
def test_mesolve_and_the_spectrum(case, rate):
    walk, plain = free(case, rate)
    close(rw.mesolve(walk, [1, 3]).states[1], plain.at(2), 1e-8)
    modes = rw.spectrum(walk)
    assert np.sum(modes.eigenvalues == 0) == kernel_size(plain)
    left, right = (
        np.array([m.full().ravel() for m in side]) for side in (modes.left, modes.right)
    )
    close((right.T * modes.eigenvalues) @ left.conj(), plain.L, 1e-10)


@pytest.mark.parametrize("case", FREE_CASES)
@pytest.mark.parametrize("rate", RATES)
def test_steadystate_and_the_spectral_formulas(case, rate):
    walk, plain = free(case, rate)
    close(rw.stationary(walk, method="spectral").state, plain.stationary(), 1e-10)
    if kernel_size(plain) == 1:
        close(rw.steadystate(walk), plain.stationary(), 1e-10)
    else:
        with pytest.raises(ValueError, match="not unique"):
            rw.steadystate(walk)


@pytest.mark.parametrize("case", ["weights", "feedback", "operators"])
def test_mcsolve(case):
    walk, plain = free(case, RATES[2])
    found = rw.occupation(rw.mcsolve(walk, [0, 2], ntraj=200, seeds=1))[1]
    exact = plain.at(2).diagonal().real
    assert np.all(abs(found - exact) < 4 * np.sqrt(exact * (1 - exact) / 200))


def test_stationary_modes_that_the_links_do_not_show():
    # On each of two joined forks, the prongs are reset to a state that stays on them.
    graph = nx.Graph([(0, 1), (0, 2), (0, 3), (3, 4), (3, 5)])
    odd = [qutip.Qobj(np.eye(6)[a] - np.eye(6)[a + 1]).unit() for a in (1, 4)]
    forks = {1: odd[0], 2: odd[0], 4: odd[1], 5: odd[1]}
    walk, plain = both({"graph": graph}, reset_rate=1, reset_map=forks, reset_state=0)
    assert np.sum(rw.spectrum(walk).eigenvalues == 0) == kernel_size(plain) == 2
    with pytest.raises(ValueError, match=r"not unique.*dark state"):
        rw.steadystate(walk)


@pytest.mark.parametrize("dephasing", [0, 1])
def test_a_weak_link_is_no_second_stationary_mode(dephasing):
    graph = nx.path_graph(4)
    graph.edges[1, 2]["weight"] = 1e-17
    walk = rw.ResetWalk(graph, epsilon=0.5, dephasing=dephasing)
    with pytest.warns(RuntimeWarning, match="too slow for double precision"):
        assert rw.spectrum(walk).gap < 1e-14


def in_units(s, **more):
    path = nx.path_graph(6)
    given = {"hamiltonian": s * nx.to_numpy_array(path), "reset_rate": 0.2 * s}
    return rw.ResetWalk(path, reset_state=0, **given, **more)


@pytest.mark.parametrize("s", UNITS)
def test_units_change_nothing(s):
    def run(solver, s, **keywords):
        pulse = [np.sqrt(s) * qutip.num(6) / 5, lambda t, w: np.cos(w * t)]
        e_ops = {"n": qutip.num(6), "clock": lambda t, _: t * s}
        e_ops["wave"] = qutip.QobjEvo([qutip.num(6), lambda t: np.sin(s * t)])
        times = np.array([1, 2, 4]) / s
        result = solver(
            in_units(s), times, c_ops=[pulse], args={"w": s}, e_ops=e_ops, **keywords
        )
        assert result.times == times.tolist()
        close(result.expect[1], [1, 2, 4], 1e-14)
        return result

    options = {"max_step": 0.5 / s}
    close(run(rw.mesolve, s, options=options).expect, run(rw.mesolve, 1).expect, 1e-7)
    scaled, plain = (run(rw.mcsolve, unit, ntraj=4, seeds=2) for unit in (s, 1))
    close(scaled.expect, plain.expect, 2e-3)
    assert scaled.col_which == plain.col_which
    close(np.hstack(scaled.col_times) * s, np.hstack(plain.col_times), 5e-3)
    close(rw.steadystate(in_units(s)), rw.steadystate(in_units(1)), 1e-11)
    assert rw.spectrum(in_units(s)).gap == pytest.approx(0.2 * s, rel=1e-9, abs=0)


@pytest.mark.parametrize("solver", [rw.mesolve, rw.mcsolve])
def test_a_late_start_and_a_tiny_observable(solver):
    walk = rw.ResetWalk(nx.path_graph(2), reset_state=0)
    more = {"ntraj": 1} if solver is rw.mcsolve else {}
    tiny = qutip.Qobj(1.05e-34 * DOWN.full())
    found = solver(walk, [1.7e12, 1.7e12 + 1], e_ops=[tiny, Z], **more).expect
    close([found[0][1] / 1.05e-34, found[1][1]], [-0.5j * np.sin(2), np.cos(2)], 1e-5)
    assert found[1].dtype == float
    with pytest.raises(ValueError, match=r"e_ops\[0\].*superoperator"):
        solver(walk, [0, 1], e_ops=qutip.spre(Z))


@pytest.mark.parametrize("s", [1, 1e-20])
def test_a_driven_walk(s):
    def walk(s):
        terms = [[s * X, lambda t: np.cos(s * t)], [s * Z, lambda t: s * t / 4]]
        decay = [np.sqrt(s) * DOWN, lambda t: np.sin(s * t)]
        return rw.ResetWalk.from_operators(
            terms, [decay], reset_rate=s / 2, reset_state=0
        )

    one, tight = walk(1), {"atol": 1e-12, "rtol": 1e-10}
    exact = qutip.mesolve(one.H, one.state0, [1, 4], one.c_ops, options=tight).states[1]
    close(rw.mesolve(walk(s), [1 / s, 4 / s]).states[1], exact, 1e-8)
    close(rw.mcsolve(walk(s), [1 / s, 4 / s], ntraj=40, seeds=1).states[1], exact, 0.2)
    with pytest.raises(ValueError, match="drive='restart'"):
        rw.mesolve(walk(s).replace(drive="restart"), [0, 1])
    for solver in rw.steadystate, rw.spectrum:
        with pytest.raises(ValueError, match="driven"):
            solver(walk(s))


def test_tensor_dims_are_kept_and_flat_operators_still_work():
    H, decay = (X & X) + (Z & qutip.qeye(2)), DOWN & qutip.qeye(2)
    walk = rw.ResetWalk(nx.path_graph(4), hamiltonian=H, reset_rate=0.3)
    flat = qutip.Qobj(decay.data)
    stored = {"store_states": True}
    exact = qutip.mesolve(H, walk.state0, [0, 1], [*walk.c_ops, decay]).states[1]
    for c_op in flat, decay, qutip.lindblad_dissipator(flat):
        found = rw.mesolve(walk, [0, 1], c_ops=[c_op], e_ops=flat, options=stored)
        close(found.expect[0][1], qutip.expect(decay, exact), 1e-5)
    sampled = rw.mcsolve(
        walk, [0, 1], c_ops=[flat], e_ops=flat, ntraj=2, options=stored
    )
    states = found.states[1], sampled.states[1], rw.spectrum(walk).right[0]
    for state in *states, rw.steadystate(walk, c_ops=[flat]):
        assert state.dims == H.dims


def test_steadystate_with_added_operators():
    walk = rw.ResetWalk(nx.path_graph(35), epsilon=0.3, reset_rate=0.1, reset_state=0)
    close(rw.steadystate(walk, c_ops=[3 * qutip.num(35)])[0, 0], 0.36098, 5e-6)
    with pytest.raises(rw.ConvergenceError, match="with these keywords"):
        rw.steadystate(walk, solver="gmres", maxiter=1, restart=2)
    closed = rw.ResetWalk(KITE)
    close(rw.steadystate(closed, c_ops=qutip.num(5)), np.eye(5) / 5, 1e-10)


def test_mcsolve_on_a_mixture_of_many_nodes():
    walk = rw.ResetWalk(nx.empty_graph(600), reset_state=dict.fromkeys(range(600), 1))
    close(rw.mcsolve(walk, [0, 1], e_ops=qutip.num(600)).expect[0], 299.5, 1e-9)
    with pytest.raises(ValueError, match=r"ntraj must be at least 600.*sample"):
        rw.mcsolve(walk, [0, 1], ntraj=20)


def test_numpy_truth_values_and_a_law_that_is_not_frozen():
    walk = rw.ResetWalk(KITE)
    assert rw.evolve(walk, [0, 1], options={"store_states": np.True_}).states
    law = scipy.stats.rv_histogram(([1, 2], [0, 1, 2]))
    with pytest.raises(TypeError, match=r"freeze.*law\(\)"):
        walk.replace(waiting_time=law)


@pytest.mark.parametrize("case", ["weights", "layer", "feedback"])
def test_currents_balance_the_resets(case):
    shift = qutip.Qobj(np.eye(5, k=2) * np.arange(5))
    c_ops = [shift, random_ket(5) * qutip.basis(5, 1).dag()]
    walk, plain = both(case, epsilon=0.4, reset_rate=RATES[2][:5], c_ops=c_ops)
    inflow = np.zeros(5)
    for (_, head), current in rw.edge_currents(rw.stationary(walk)).items():
        inflow[head] += current
    change = plain.matrix(plain.free @ plain.stationary().ravel())
    close(inflow, change.diagonal(), 1e-10)


def test_currents_of_a_global_walk_are_refused():
    with pytest.raises(ValueError, match=r"amplitudes of several nodes.*e_ops"):
        rw.edge_currents(rw.stationary(rw.global_walk(KITE, epsilon=0.5, reset_rate=1)))


@pytest.mark.parametrize(
    ("line", "mount", "cap", "none", "held"),
    [
        ("0::", "", "memory.max", "max", "anon"),
        ("4:memory:", "memory", "memory.limit_in_bytes", 2**63 - 4096, "total_rss"),
    ],
)
def test_the_cap_of_a_nested_cgroup(tmp_path, line, mount, cap, none, held):
    job = tmp_path / "sys/fs/cgroup" / mount / "slurm/job_7"
    (job / "step_0").mkdir(parents=True)
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text(f"7:cpu:/\n{line}/slurm/job_7/step_0\n")
    (job / "step_0" / cap).write_text(f"{none}\n")
    assert cgroup_room(tmp_path, 100) == np.inf
    (job / cap).write_text("1000\n")
    assert cgroup_room(tmp_path, 100) == 900
    (job / "memory.stat").write_text(f"file 500\n{held} 300\n")
    assert cgroup_room(tmp_path, 100) == 700

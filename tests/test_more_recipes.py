"""Further recipes, against closed forms and whole Hilbert spaces."""

import re
import runpy

import networkx as nx
import numpy as np
import pytest
import qutip
from oracle import close
from test_manual import ROOT, code_of
from test_recipes import page  # noqa: F401

import qutip_resetwalk as rw


def test_the_kemeny_constant(page):  # noqa: F811
    levels = nx.normalized_laplacian_spectrum(page["kite"])[1:]
    close(page["kemeny"], (1 / (levels + 0.1)).sum(), 1e-11)
    chain = rw.DiscreteWalk.classical(page["kite"], reset_probability=0.1)
    in_steps = rw.passage_times(chain).mean @ rw.stationary(chain).occupation - 1
    close(in_steps, (1 / (1 - 0.9 * (1 - levels))).sum(), 1e-10)


def test_a_multiplex_of_equal_layers_is_a_lazy_walk_on_one(page):  # noqa: F811
    ring = nx.cycle_graph(6)
    graph = page["multiplex"]([ring] * 3, 0.5)
    model = {"epsilon": 1, "reset_rate": 0.2}
    walk = rw.ResetWalk(graph, reset_state={(1, k) for k in range(3)}, **model)
    found = rw.stationary(walk).grouped(lambda copy: copy[0])
    laplacian = nx.laplacian_matrix(ring).toarray() / 3
    exact = 0.2 * np.linalg.inv(0.2 * np.eye(6) + laplacian)[1]
    close([found[n] for n in ring], exact, 1e-11)


def test_the_correlation_of_a_reset_spin(page):  # noqa: F811
    # Before a reset the spin precesses. After one, it has forgotten σz(0).
    rate, mean = 0.5, 0.25 / 4.25
    turned = np.exp((2j - rate) * page["delays"])
    renewed = (rate * (1 - turned) / (rate - 2j)).real
    close(page["correlation"].real, turned.real + mean * renewed, 1e-5)


def test_the_gates_of_qutip_qip():
    pytest.importorskip("qutip_qip")
    # Its block has another fence, so that the rest of the page runs without it.
    text = (ROOT / "docs/recipes.md").read_text(encoding="utf-8")
    names = {"rw": rw}
    exec(re.search(r"(?ms)^```py\n(.*?)^```", text)[1], names)
    U = names["layer"].compute_unitary().full()
    kets = [np.linalg.matrix_power(U, age)[:, 0] for age in range(160)]
    exact = 0.2 * 0.8 ** np.arange(160) @ np.abs(kets) ** 2
    close(rw.stationary(names["repeated"]).occupation, exact, 1e-12)


def test_a_rate_that_grows_with_the_time_since_the_last_reset(page):  # noqa: F811
    # The survival is (1 + t) exp(−t), of integral 2, and the dimer stays with cos² t.
    s = 1 - 2j
    expected = 1 / 2 + (1 / s + 1 / s**2).real / 4
    close(rw.stationary(page["aged"]).occupation[0], expected, 1e-9)


def test_diffusion_is_that_of_evans_and_majumdar(page):  # noqa: F811
    walk, dx = page["brownian"], page["dx"]
    x = dx * np.array(walk.nodes)
    close(rw.stationary(walk).occupation / dx, np.exp(-abs(x)) / 2, dx**2 / 10)
    close(rw.first_passage(walk, 50).mean, np.e - 1, dx**2 / 5)


def steady_under_resets(H, c_ops, ket, rate):
    """Solves ``(r − L) ρ = r |ket⟩⟨ket|`` with dense matrices."""
    generator = qutip.liouvillian(H, c_ops).full()
    shifted = rate * np.eye(len(generator)) - generator
    rho = np.linalg.solve(shifted, rate * ket.proj().full().ravel("F"))
    return qutip.Qobj(rho.reshape(H.shape, order="F"), dims=H.dims)


def test_free_fermions_in_their_fock_space(page):  # noqa: F811
    h = qutip.rand_herm(4, density=1, seed=1).full()
    string, one = [qutip.sigmaz()], [qutip.qeye(2)]
    c = [
        qutip.tensor(n * string + [qutip.destroy(2)] + (3 - n) * one) for n in range(4)
    ]
    H = sum(value * c[m].dag() * c[n] for (m, n), value in np.ndenumerate(h))
    rho = steady_under_resets(H, [], qutip.basis([2] * 4, [1, 0, 1, 0]), 0.5)
    expected = [[(cn.dag() * cm * rho).tr() for cn in c] for cm in c]
    close(page["correlations"](h, [0, 2], 0.5), expected, 1e-10)


def test_collective_spins_one_by_one(page):  # noqa: F811
    x, z, lower = (
        sum(qutip.expand_operator(one, [2] * 4, site) for site in range(4))
        for one in (qutip.sigmax() / 2, qutip.sigmaz() / 2, qutip.sigmam())
    )
    up = qutip.basis([2] * 4, [0] * 4)
    rho = steady_under_resets(x - z**2 / 2, [lower / 2], up, 0.5)
    close(page["magnetisation"](4), qutip.expect(z / 2, rho), 1e-10)


def test_the_scan_runs_in_parallel_as_a_script(tmp_path):
    code = code_of("docs/recipes.md")
    imports = re.search(r"(?s).*? as rw\n", code)[0]
    scan = re.search(r"(?s)def stays.*?axis=1\)\)\n", code)[0]
    script = tmp_path / "scan.py"
    script.write_text(imports + scan)
    samples = runpy.run_path(str(script), run_name="__main__")["samples"]
    for width, row in zip((1, 8), samples, strict=True):
        for seed, found in zip(range(8), row, strict=True):
            energies = width * np.random.default_rng(seed).uniform(-0.5, 0.5, 21)
            H = np.eye(21, k=1) + np.eye(21, k=-1) + np.diag(energies)
            levels, modes = np.linalg.eigh(H)
            lorentzian = 1 / (1 + (np.subtract.outer(levels, levels) / 0.1) ** 2)
            close(found, modes[10] ** 2 @ lorentzian @ modes[10] ** 2, 1e-10)

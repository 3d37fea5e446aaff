"""The recipes on passage times and correlations, against closed forms."""

import re

import networkx as nx
import numpy as np
import pytest
from oracle import close
from test_manual import ROOT
from test_recipes import page  # noqa: F401

import qutip_resetwalk as rw


def test_the_kemeny_constant(page):  # noqa: F811
    levels = nx.normalized_laplacian_spectrum(page["kite"])[1:]
    close(page["kemeny"], (1 / (levels + 0.1)).sum(), 1e-11)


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

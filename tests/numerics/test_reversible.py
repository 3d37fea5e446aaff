"""Detailed balance on a spanning tree, against Boltzmann laws."""

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import logsumexp

from qutip_resetwalk.numerics.linalg.reversible import reversible


def metropolis(graph, energies):
    arcs = nx.to_scipy_sparse_array(graph, format="coo")
    rates = np.exp(np.minimum(energies[arcs.col] - energies[arcs.row], 0))
    return sp.csr_array((rates, (arcs.row, arcs.col)), arcs.shape)


def test_each_component_gets_its_boltzmann_law():
    parts = [nx.grid_2d_graph(6, 5), nx.empty_graph(1), nx.complete_graph(5)]
    energies = np.random.default_rng(0).uniform(0, 60, 36)
    found = reversible(metropolis(nx.disjoint_union_all(parts), energies))
    for label, part in enumerate(np.split(energies, [30, 31])):
        logs = found.log_law[found.components == label]
        np.testing.assert_allclose(logs, -part - logsumexp(-part), rtol=0, atol=1e-13)


def test_a_law_that_underflows_keeps_its_logarithms():
    size = 50_000
    found = reversible(
        sp.diags_array([0.5, 0.125], offsets=[-1, 1], shape=(size, size))
    )
    exact = np.log(0.75) - np.log(4) * np.arange(size)[::-1]
    np.testing.assert_allclose(found.log_law, exact, rtol=1e-14)


def test_the_symmetric_form_is_similar_to_the_generator():
    rates = metropolis(nx.petersen_graph(), np.linspace(0, 3, 10))
    generator = rates.toarray() - np.diag(rates.sum(axis=0))
    found = reversible(sp.csr_array(generator))
    roots = np.exp(found.log_law / 2)
    similar = generator * roots / roots[:, None]
    np.testing.assert_allclose(found.symmetric.toarray(), similar, atol=1e-14)


@pytest.mark.parametrize("back", [0, 1e-300, 0.5, 1 - 1e-11])
def test_a_current_round_a_cycle_is_no_balance(back):
    rates = 1e-20 * (1 - np.eye(3))
    rates[0, 1] *= back
    assert reversible(sp.csr_array(rates)) is None


def test_a_chain_without_arcs_is_in_balance():
    assert not reversible(sp.csr_array((3, 3))).log_law.any()

"""Coined walks beside Hiperwalk, classical steps beside flows, and circuits."""

from functools import partial

import networkx as nx
import numpy as np
import qutip
from graphs import network
from harness import against, beside, error, in_turns, measure

import qutip_resetwalk as rw

SIDE, STEPS, CHANCE = 100, 200, 0.05
LARGE, MEDIUM = ("BA matrix", 10**5), ("BA matrix", 1000)


def _torus():
    graph = nx.grid_2d_graph(SIDE, SIDE, periodic=True)
    return nx.to_scipy_sparse_array(graph)


def _coined():
    matrix, _ = _torus(), (rw.DiscreteWalk, rw.evolve)  # Imports are not timed.

    def solve():
        walk = rw.DiscreteWalk.coined(matrix, initial_state=0)
        return rw.evolve(walk, np.arange(STEPS + 1)).occupation

    return solve


def _hiperwalk():
    """The same job: from the matrix to the occupation after each step."""
    import hiperwalk

    matrix = _torus()

    def solve():
        graph = hiperwalk.Graph(matrix, copy=True)
        walk = hiperwalk.Coined(graph, shift="flipflop", coin="grover")
        start = walk.state([(1, (0, v)) for v in graph.neighbors(0)])
        return walk.probability_distribution(
            walk.simulate(range=STEPS + 1, state=start)
        )

    return solve


def _coined_stationary(graph):
    matrix, _ = network(*graph), (rw.DiscreteWalk, rw.stationary)

    def solve():
        walk = rw.DiscreteWalk.coined(matrix, reset_probability=CHANCE, reset_state=0)
        return rw.stationary(walk).stats["error"]

    return solve


def _classical(question, graph, in_steps):
    matrix, solver = network(*graph), getattr(rw, question)
    rate = CHANCE / (1 - CHANCE)

    def solve():
        if in_steps:
            walk = rw.DiscreteWalk.classical(
                matrix, reset_probability=CHANCE, reset_state=0
            )
        else:
            walk = rw.ResetWalk(matrix, epsilon=1, reset_rate=rate, reset_state=0)
        found = solver(walk)
        if question == "stationary":
            return found.occupation
        # Apart from the returns, the times differ by the rate of all moves.
        return np.log(found.global_mean * (1 if in_steps else 1 + rate))

    return solve


def _kicked_ring(qubits, chance):
    """⟨σz⟩ of one qubit in a kicked Ising ring, from the gates to the answer."""
    turn = (-0.3j * qutip.sigmax()).expm()
    phase = (0.3j * (qutip.sigmaz() & qutip.sigmaz())).expm()
    gates = [(phase, [k, (k + 1) % qubits]) for k in range(qubits)]
    gates += [(turn, k) for k in range(qubits)]
    z = qutip.expand_operator(qutip.sigmaz(), [2] * qubits, 0)
    _ = rw.DiscreteWalk, rw.stationary

    def solve():
        walk = rw.DiscreteWalk.circuit(
            [2] * qubits, gates, reset_probability=chance, reset_state=0
        )
        return rw.stationary(walk, e_ops=z).expect[0]

    return solve


def large_circuit():
    job = "kicked Ising ring, `stationary`, 24 qubits, q = 0.9"
    yield job, measure(_kicked_ring, 24, 0.9, budget=1), "", "", ""


def steps():
    job = f"coined, torus of {SIDE} × {SIDE}, {STEPS} steps, set-up included"
    yield against(job, measure(_coined, budget=2), "Hiperwalk", measure(_hiperwalk))
    own = measure(_coined_stationary, LARGE, budget=2)
    yield f"coined, `stationary`, q = {CHANCE}, BA(10⁵)", own, "", "", own.value
    for question, graph, size in (
        ("stationary", LARGE, "10⁵"),
        ("passage_times", MEDIUM, "1000"),
    ):
        own, other = in_turns(
            *(partial(_classical, question, graph, s) for s in (1, 0)), turns=10
        )
        job = f"classical, `{question}`, BA({size})"
        yield beside(job, own, "continuous time", other, error(own.value, other.value))


GROUPS = {"steps": steps}
LONG_GROUPS = {"large_circuit": large_circuit}

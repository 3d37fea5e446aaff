"""The manual's table of what works is true: each cell runs, or is refused."""

import re
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
import qutip
from scipy import stats

import qutip_resetwalk as rw

PAGE = (Path(__file__).parent.parent / "docs/solvers.md").read_text(encoding="utf-8")
X, Z, DOWN, PAIR = qutip.sigmax(), qutip.sigmaz(), qutip.sigmam(), nx.path_graph(2)
NOISE = [0.6 * qutip.qeye(2), 0.8 * qutip.gates.hadamard_transform()]
POISSON = {"reset_rate": 2, "reset_state": 0}
IN_STEPS = {"reset_probability": 0.5, "reset_state": 0}


def on_graph(**changes):
    return rw.ResetWalk(PAIR, **{"epsilon": 0.5, **POISSON, **changes})


def from_operators(H, c_ops=(), **changes):
    return rw.ResetWalk.from_operators(H, list(c_ops), **{**POISSON, **changes})


def driven(**changes):
    ramp = qutip.QobjEvo([X, [Z, np.array([0.0, 1.0])]], tlist=[0, 1], order=1)
    return from_operators(ramp, **changes)


# For each column, its walks. A cell that is not "yes" or "no" names those that work.
COLUMNS = {
    "Graph": {
        "quantum": on_graph(epsilon=0),
        "hybrid": on_graph(),
        "classical": on_graph(epsilon=1),
        "map": on_graph(reset_map={1: 1}),
    },
    "Operators": {
        "nodes": from_operators(X, [DOWN]),
        "general": from_operators(X, [X + DOWN]),
    },
    "Negative rates": {
        "negative": from_operators(
            qutip.liouvillian(X, [DOWN, DOWN.dag()]) - qutip.lindblad_dissipator(Z) / 20
        ),
    },
    "Drive": {name: driven(drive=name) for name in ("restart", "continue")},
    "Steps": {
        "chain": rw.DiscreteWalk.classical(PAIR, **IN_STEPS),
        "coined": rw.DiscreteWalk.coined(PAIR, **IN_STEPS),
        "circuit": rw.DiscreteWalk.circuit([2], [(X, 0), (NOISE, 0)], **IN_STEPS),
    },
    "Channel": {
        "channel": on_graph(reset_channel=NOISE, reset_state=None, initial_state=0),
    },
    "Waiting time": {
        "period": on_graph(reset_rate=0, waiting_time=1),
        "law": on_graph(reset_rate=0, waiting_time=stats.uniform(1, 1)),
    },
}


def axis(walk):
    if walk.waiting_time is not None:
        return {"waiting_time": [walk.waiting_time]}
    in_steps = isinstance(walk, rw.DiscreteWalk)
    return {"reset_probability" if in_steps else "reset_rate": [0.5]}


def search(walk):
    in_steps = isinstance(walk, rw.DiscreteWalk)
    return {} if in_steps else {"detector": rw.Sink(1)}


FEW = {"ntraj": 4, "seeds": 1}
# Each gives numbers of its result, so that nothing is left to be computed on demand.
CALLS = {
    "stationary": lambda w: rw.stationary(w).occupation,
    "sweep": lambda w: rw.sweep(w, **axis(w)).occupation,
    "proximity": lambda w: rw.proximity(w, [0]).occupation,
    "estimate_stationary": lambda w: rw.estimate_stationary(w).occupation,
    "evolve": lambda w: rw.evolve(w, [0, 1]).occupation,
    "first_passage": lambda w: rw.first_passage(w, 1, **search(w)).mean,
    "sweep_first_passage": lambda w: (
        rw.sweep_first_passage(w, 1, **search(w), **axis(w)).mean
    ),
    "passage_times": lambda w: rw.passage_times(w, [1], **search(w)).mean,
    "optimal_reset": lambda w: rw.optimal_reset(w, 1, **search(w)).mean,
    "sample": lambda w: rw.sample(w, [0, 1], **FEW).occupation,
    "sample_stationary": lambda w: rw.sample_stationary(w, **FEW).occupation,
    "sample_first_passage": lambda w: (
        rw.sample_first_passage(w, 1, **search(w), **FEW).times
    ),
    "spectrum": lambda w: rw.spectrum(w).gap,
    "gradient": lambda w: rw.gradient(rw.stationary(w), 0).stats["error"],
    "counting": lambda w: rw.counting(w, resets=1).variance,
    "design_reset": lambda w: rw.design_reset(w, [1, 1]).occupation,
    "classical_quantum_distance": lambda w: rw.classical_quantum_distance(w, [1]),
    "mesolve": lambda w: rw.occupation(rw.mesolve(w, [0, 1])),
    "mcsolve": lambda w: rw.occupation(rw.mcsolve(w, [0, 1], **FEW)),
    "steadystate": lambda w: rw.occupation(rw.steadystate(w)),
}


def read_table():
    """For each call, its cells by the title of their column."""
    lines = re.search(r"(?m)^\| Call \|.*\n(\|.*\n)+", PAGE)[0].splitlines()
    plain = (re.sub(r"\[(.*?)\]\(.*?\)", r"\1", line) for line in lines)
    head, _, *rows = (
        [cell.strip() for cell in line.split("|")[1:-1]] for line in plain
    )
    return {
        call: {"Graph": "yes", **dict(zip(head[1:], row[1:], strict=True))}
        for row in rows
        for call in re.findall(r"`(\w+)`", row[0])
    }


TABLE = read_table()


def test_every_row_and_column_is_run():
    assert set(TABLE) == set(CALLS)
    assert set(TABLE["evolve"]) == {*COLUMNS, "Up to about"}


@pytest.mark.filterwarnings("ignore:the mean time keeps falling:RuntimeWarning")
@pytest.mark.parametrize("column", COLUMNS)
@pytest.mark.parametrize("call", TABLE)
def test_a_cell_is_true(call, column):
    cell, walks = TABLE[call][column], COLUMNS[column]
    assert cell in {"yes", "no", *walks}
    for name, walk in walks.items():
        if cell in ("yes", name):
            assert np.isfinite(CALLS[call](walk)).all(), name
        else:
            with pytest.raises(ValueError, match=r"needs|must|differentiates|replaces"):
                CALLS[call](walk)


def test_a_drive_that_continues_takes_a_period_but_no_other_law():
    period = driven(reset_rate=0, waiting_time=0.7)
    assert rw.evolve(period, [0, 1]).occupation[1].sum() == pytest.approx(1)
    with pytest.raises(ValueError, match="period"):
        rw.evolve(period.replace(waiting_time=stats.gamma(2)), [0, 1])


@pytest.mark.parametrize("call", ["stationary", "sample_stationary", "counting"])
def test_the_long_run_needs_waits_of_finite_mean(call):
    with pytest.raises(ValueError, match="mean"):
        CALLS[call](on_graph(reset_rate=0, waiting_time=stats.pareto(0.8)))


@pytest.mark.parametrize(
    ("field", "call"),
    [
        ("spectral_nodes", "spectrum"),
        ("detector_nodes", "first_passage"),
        ("stroboscopic_nodes", "first_passage"),
    ],
)
def test_the_sizes_are_those_of_the_limits(field, call):
    size = getattr(type(rw.limits)(), field)
    assert f"| `{field}` | {size} |" in PAGE
    assert str(size) in re.findall(r"\d+", TABLE[call]["Up to about"])

"""The names of nodes stay text, wherever they are written."""

import csv
import io
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import networkx as nx
import pytest
from matplotlib.text import Text

import qutip_resetwalk as rw
from qutip_resetwalk import command

NAME, SHOWN = "a_%$\x01\x1b\uffff", r"a_%$\x01\x1b\uffff"
WALK = rw.ResetWalk(nx.path_graph([NAME, "b"]), epsilon=0.5, reset_rate=1)
HISTORIES = {"store_histories": True}
PLOTS = [
    lambda: rw.plot.network(rw.stationary(WALK)),
    lambda: rw.plot.evolution(rw.evolve(WALK, [0, 1])),
    lambda: rw.plot.trajectory(
        rw.sample(WALK, [0, 9], ntraj=1, seeds=1, options=HISTORIES)
    ),
    lambda: rw.plot.sweep_map(rw.sweep(WALK, epsilon=[0, 1], reset_rate=[1, 2]), NAME),
    lambda: rw.plot.ranking(rw.sweep(WALK, reset_rate=[1, 2])),
    lambda: rw.plot.design(rw.design_reset(WALK, [1, 1])),
]


@pytest.mark.parametrize("plot", PLOTS)
def test_no_name_goes_to_latex(plot):
    with plt.rc_context({"text.usetex": True}):
        fig, _ = plot()
        named = [text for text in fig.findobj(Text) if SHOWN in text.get_text()]
    plt.close(fig)
    assert named
    assert not any(text.get_usetex() or text.get_parse_math() for text in named)


@pytest.mark.parametrize("plot", PLOTS)
def test_an_svg_stays_well_formed(plot):
    fig, _ = plot()
    with plt.rc_context({"svg.fonttype": "none"}):
        fig.savefig(file := io.BytesIO(), format="svg")
    plt.close(fig)
    assert SHOWN in "".join(ElementTree.fromstring(file.getvalue()).itertext())


@pytest.mark.parametrize("delimiter", ",;\t |")
def test_no_delimiter_uncovers_a_formula(delimiter, tmp_path):
    names = [f"a{delimiter}=1+1", "b"]
    nx.write_graphml(nx.path_graph(names), graph := tmp_path / "in.graphml")
    out = tmp_path / "out.csv"
    assert command.main([str(graph), "--tol", "0.1", "--output", str(out)]) == 0
    lines = out.read_text().splitlines()
    assert [row[0] for row in csv.reader(lines)][1:] == names
    cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
    assert not any(cell.startswith("=") for cell in cells)

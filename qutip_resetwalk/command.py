"""The stationary occupation of a network, cross-checked.

Without a file, the network is that of the Florentine families. The exit status is 0
if all routes agree or --tol is met, 1 if they disagree, and 2 for an error.
"""

import argparse
import contextlib
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import networkx as nx

from . import __version__
from .analysis.crosscheck import crosscheck
from .io.formats import FORMATS
from .io.labels import is_plain_integer
from .io.read import read_graph
from .io.write import replacing, write_occupation
from .model.discrete import DiscreteWalk
from .model.walk import ResetWalk, Walk
from .solvers.estimate_stationary import estimate_stationary
from .solvers.results import OccupationResult

_SHOWN_NODES = 10
_HOP_RULES = ["transition", "weights"]
_PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg")
_FAILURES = ValueError, TypeError, OSError, MemoryError, RuntimeError, ArithmeticError


def _columns(text: str) -> list[str | int]:
    names = [name.strip() for name in text.split(",")]
    return [int(name) if name.isdecimal() else name for name in names]


def _delimiter(text: str) -> str:
    return text.replace(r"\t", "\t")


_Options = dict[str, dict[str, Any]]
_OPTIONS: _Options = {
    "epsilon": {
        "type": float,
        "metavar": "E",
        "help": "from 0, quantum, to 1, classical (default: 0.5)",
    },
    "reset_rate": {
        "type": float,
        "metavar": "R",
        "help": "resets per unit of time (default: 0.3)",
    },
    "discrete": {
        "choices": ("classical", "coined"),
        "help": "walk in whole steps: classically, or with Grover's coin",
    },
    "reset_probability": {
        "type": float,
        "metavar": "Q",
        "help": "with --discrete: the chance of a reset at each step (default: 0.1)",
    },
    "reset_node": {"metavar": "N", "help": "default: the uniform superposition"},
    "hamiltonian": {
        "metavar": "NAME",
        "help": "normalized_laplacian (default), laplacian or adjacency",
    },
    "hop_rates": {
        "metavar": "NAME|FILE",
        "help": "transition (default), weights, or a graph file of rates",
    },
    "weight": {"default": "weight", "metavar": "NAME", "help": "attribute, or 'none'"},
    "tol": {
        "type": float,
        "metavar": "T",
        "help": "for very large networks: estimate, with errors that sum to T or less",
    },
    "output": {"type": Path, "metavar": "FILE.csv", "help": "write every occupation"},
    "plot": {"type": Path, "metavar": "FILE", "help": "draw as PNG, PDF, SVG or JPG"},
    "version": {"action": "version", "version": __version__},
}
# The flags that only one kind of time has, with their defaults.
_CONTINUOUS: dict[str, Any] = {
    "epsilon": 0.5,
    "reset_rate": 0.3,
    "hamiltonian": "normalized_laplacian",
    "hop_rates": "transition",
    "tol": None,
}
_DISCRETE = {"reset_probability": 0.1}
# The keywords of read_graph.
_FILE_OPTIONS: _Options = {
    "format": {"choices": list(FORMATS)},
    "encoding": {"help": "such as cp1250"},
    "duplicates": {"choices": ("sum", "max"), "help": "for an edge listed twice"},
    "delimiter": {"type": _delimiter, "help": r"such as ';' or '\t'"},
    "header": {"action": argparse.BooleanOptionalAction},
    "columns": {
        "type": _columns,
        "metavar": "SOURCE,TARGET[,WEIGHT]",
        "help": "names, or positions from 0",
    },
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "'.' or ','"},
    "comments": {"help": "characters that open a comment line"},
    "skip_lines": {"type": int, "metavar": "N"},
    "select": {
        "action": "append",
        "metavar": "NAME",
        "help": "one of several matrices, networks, relations or files in a zip",
    },
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see --help)")


def _flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        "python -m qutip_resetwalk", description=__doc__, allow_abbrev=False
    )
    parser.add_argument(
        "graph_file", nargs="?", metavar="GRAPH_FILE", help="an edge list, GML, ..."
    )
    direction = parser.add_mutually_exclusive_group()
    overrule: dict[str, Any] = {"dest": "directed", "help": "overrule the file"}
    direction.add_argument(
        "--undirected", action="store_const", const=False, **overrule
    )
    direction.add_argument("--directed", action="store_const", const=True, **overrule)
    for keyword, settings in _OPTIONS.items():
        parser.add_argument(_flag(keyword), **settings)
    group = parser.add_argument_group("for a file that is ambiguous")
    for keyword, settings in _FILE_OPTIONS.items():
        group.add_argument(_flag(keyword), **settings)
    return parser


def _arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    """The flags with their defaults; those of the other kind of time are refused."""
    arguments = _parser().parse_args(argv)
    for keyword in _CONTINUOUS if arguments.discrete else _DISCRETE:
        if getattr(arguments, keyword) is None:
            continue
        if not arguments.discrete:
            raise ValueError(f"{_flag(keyword)} needs --discrete classical or coined")
        hint = "; use --reset-probability" * (keyword == "reset_rate")
        raise ValueError(f"{_flag(keyword)} has no meaning with --discrete{hint}")
    for keyword, default in (_CONTINUOUS | _DISCRETE).items():
        if getattr(arguments, keyword) is None:
            setattr(arguments, keyword, default)
    return arguments


def _graph(arguments: argparse.Namespace, path: str | None) -> nx.Graph:
    keywords = {key: getattr(arguments, key) for key in _FILE_OPTIONS}
    given = {key: value for key, value in keywords.items() if value is not None}
    if path is not None:
        return read_graph(path, directed=arguments.directed, **given)
    if given or arguments.directed:
        raise ValueError(f"{_flag(next(iter(given), 'directed'))} needs a GRAPH_FILE")
    return nx.florentine_families_graph()


def _node(text: str | None, graph: nx.Graph) -> Hashable:
    """The node that was typed, spelt as ``read_graph`` spells labels."""
    if text is None or text in graph:
        return text
    return int(text) if is_plain_integer(text) else unicodedata.normalize("NFC", text)


def _hop_rates(arguments: argparse.Namespace, graph: nx.Graph) -> Any:
    """A rule's name, or the layer in a file, which need not list isolated nodes."""
    if (given := arguments.hop_rates) in _HOP_RULES:
        return given
    if not Path(given).expanduser().exists():
        raise ValueError(
            f"hop_rates must be one of {_HOP_RULES} or a graph file, not {given!r}"
        )
    layer = _graph(arguments, given)
    layer.add_nodes_from(graph)
    return layer


def _walk(arguments: argparse.Namespace) -> Walk:
    """Build the walk, and print how its network was read."""
    graph = _graph(arguments, arguments.graph_file)
    weight = None if arguments.weight == "none" else arguments.weight
    shared: dict[str, Any] = {
        "reset_state": _node(arguments.reset_node, graph),
        "weight": weight,
    }
    walk: Walk
    if arguments.discrete:
        make = getattr(DiscreteWalk, arguments.discrete)
        walk = make(graph, reset_probability=arguments.reset_probability, **shared)
    else:
        walk = ResetWalk(
            graph,
            epsilon=arguments.epsilon,
            reset_rate=arguments.reset_rate,
            hamiltonian=arguments.hamiltonian,
            hop_rates=_hop_rates(arguments, graph),
            **shared,
        )
    is_weighted = any(data.get(weight, 1) != 1 for *_, data in graph.edges(data=True))
    print(
        f"{arguments.graph_file or 'Florentine families'}:",
        f"{len(graph)} nodes, {graph.number_of_edges()} edges,",
        "directed," if graph.is_directed() else "undirected,",
        "weighted" if is_weighted else "unweighted",
        flush=True,
    )
    return walk


def _check_destinations(arguments: argparse.Namespace) -> None:
    """Refuse now what would fail only after the work is done."""
    taken = [Path(arguments.graph_file).expanduser()] if arguments.graph_file else []
    if arguments.hop_rates not in _HOP_RULES:
        taken.append(Path(arguments.hop_rates).expanduser())
    for flag, path in ("--output", arguments.output), ("--plot", arguments.plot):
        if path is None:
            continue
        if path.is_dir() or not path.parent.is_dir():
            rule = "be a file in a folder that exists"
        elif not os.access(path if path.exists() else path.parent, os.W_OK):
            rule = "be a file that may be written"
        elif any(path.resolve() == other.resolve() for other in taken):
            rule = "be a file of its own"
        elif flag == "--plot" and path.suffix.lower() not in _PLOT_SUFFIXES:
            rule = f"end in one of {', '.join(_PLOT_SUFFIXES)}"
        else:
            taken.append(path)
            continue
        raise ValueError(f"{flag} must {rule}, not '{path}'")


def _print_most_occupied(result: OccupationResult, stderr: Any) -> None:
    ranked = (-result.occupation).argsort(kind="stable")[:_SHOWN_NODES]
    labels = [_printable(str(result.nodes[index])) for index in ranked]
    width = max(map(len, labels))
    print("\nMost occupied nodes")
    for label, index in zip(labels, ranked, strict=True):
        error = "" if stderr is None else f" ± {stderr[index]:.1e}"
        print(f"  {label:<{width}}  {result.occupation[index]:.10f}{error}")
    print()


def _printable(label: str) -> str:
    return label if label.isprintable() else repr(label)


def _draw(result: OccupationResult, path: Path) -> None:
    from matplotlib.figure import Figure

    from . import plot

    figure = Figure(figsize=(12, 5), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    plot.network(result, ax=left)
    plot.by_degree(result, ax=right)
    walk: Walk = result.walk
    if isinstance(walk, DiscreteWalk):
        kind = "coined" if hasattr(walk, "arcs") else "classical"
        figure.suptitle(f"{kind} steps, $q$ = {walk.reset_probability:g}")
    else:
        figure.suptitle(rf"$\epsilon$ = {walk.epsilon:g}, $r$ = {walk.reset_rate:g}")
    figure.savefig(path, dpi=150)


def _run(arguments: argparse.Namespace) -> int:
    _check_destinations(arguments)
    walk = _walk(arguments)
    result: OccupationResult
    if arguments.tol is None:
        report = crosscheck(walk)
        result, stderr, verdict, ok = report.stationary, None, str(report), report.ok
    else:
        assert isinstance(walk, ResetWalk)
        result = estimate_stationary(walk, tol=arguments.tol, seeds=0)
        stderr, ok = result.stderr, True
        total = f"{stderr.sum():.1e}"
        verdict = f"An estimate, not cross-checked: its standard errors sum to {total}."
    _print_most_occupied(result, stderr)
    print(verdict)
    if not ok:
        if arguments.output or arguments.plot:
            _say("error", "the cross-check failed, so no file was written")
        return 1
    with contextlib.ExitStack() as files:
        if arguments.output:
            scratch = files.enter_context(replacing(arguments.output))
            write_occupation(scratch, result.as_dict(), stderr)
        if arguments.plot:
            _draw(result, files.enter_context(replacing(arguments.plot)))
    return 0


def _say(kind: str, message: object) -> None:
    """One line on stderr, with keywords spelt as flags."""
    text = " ".join(str(message).split())
    text = text.replace("header=False", "--no-header").replace(
        "header=True", "--header"
    )
    text = text.replace("=(source, target[, weight])", "='SOURCE,TARGET[,WEIGHT]'")
    keyword = rf"(?<= )({'|'.join(_FILE_OPTIONS)}|weight)="
    text = re.sub(keyword + "(?=')", lambda match: _flag(match[1]) + " ", text)
    text = re.sub(keyword + "(?![^ ,])", lambda match: _flag(match[1]), text)
    text = re.sub("^reset_state(?= must)", "reset_node", text)
    text = re.sub(rf"^({'|'.join(_OPTIONS)})(?= must)", lambda m: _flag(m[1]), text)
    text = text.replace(": select must", ": --select must")
    print(f"{kind}: {text}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return _run(_arguments(argv))
        except _FAILURES as error:
            _say("error", str(error) or type(error).__name__)
            return 2
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130

"""The stationary occupation of a network, cross-checked.

Without a file, the network is that of the Florentine families. The exit status is 0
if all routes agree, 1 if they do not, and 2 for an error.
"""

import argparse
import contextlib
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import networkx as nx

from . import __version__
from .analysis.crosscheck import crosscheck
from .io.edges import is_plain_integer
from .io.read import FORMATS, read_graph
from .io.write import replacing, write_occupation
from .model.walk import ResetWalk
from .solvers.stationary import StationaryResult

_SHOWN_NODES = 10
_FILE_OPTIONS: dict[str, dict[str, Any]] = {
    "format": {"choices": FORMATS},
    "encoding": {"help": "such as cp1250"},
    "duplicates": {"choices": ("sum", "max"), "help": "for an edge listed twice"},
    "delimiter": {
        "type": lambda text: text.replace("\\t", "\t"),
        "help": r"such as ';' or '\t'",
    },
    "header": {"action": argparse.BooleanOptionalAction},
    "columns": {
        "type": lambda text: [int(c) if c.isdecimal() else c for c in text.split(",")],
        "metavar": "SOURCE,TARGET[,WEIGHT]",
        "help": "names, or positions from 0",
    },
    "decimal": {"choices": (".", ","), "metavar": "MARK", "help": "'.' or ','"},
    "comments": {"help": "characters that open a comment line"},
    "skip_lines": {"type": int, "default": 0, "metavar": "N"},
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ValueError(f"{message} (see --help)")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="python -m qutip_resetwalk", description=__doc__, allow_abbrev=False
    )
    add = parser.add_argument
    add(
        "graph_file",
        nargs="?",
        metavar="GRAPH_FILE",
        help="an edge list, GML, GraphML, ...",
    )
    direction = parser.add_mutually_exclusive_group()
    for flag, value in ("--undirected", False), ("--directed", True):
        direction.add_argument(
            flag,
            dest="directed",
            action="store_const",
            const=value,
            help="overrule the file",
        )
    add(
        "--epsilon",
        type=float,
        default=0.5,
        metavar="E",
        help="0 quantum, 1 classical (0.5)",
    )
    add(
        "--reset-rate",
        type=float,
        default=0.3,
        metavar="R",
        help="rate of resets (0.3)",
    )
    add("--reset-node", metavar="N", help="default: the uniform superposition")
    add("--weight", default="weight", metavar="NAME", help="edge attribute, or 'none'")
    add(
        "--output",
        type=Path,
        metavar="FILE.csv",
        help="write the occupation of all nodes",
    )
    add("--plot", type=Path, metavar="FILE", help="draw it, as PNG, PDF or SVG")
    add("--version", action="version", version=__version__)
    group = parser.add_argument_group("for a file that is ambiguous")
    for name, settings in _FILE_OPTIONS.items():
        group.add_argument(f"--{name.replace('_', '-')}", **settings)
    return parser


def _walk(arguments: argparse.Namespace) -> ResetWalk:
    if arguments.graph_file is None:
        name, graph = "Florentine families", nx.florentine_families_graph()
    else:
        keywords = {
            key: getattr(arguments, key) for key in ("directed", *_FILE_OPTIONS)
        }
        name, graph = arguments.graph_file, read_graph(arguments.graph_file, **keywords)
    node = arguments.reset_node
    walk = ResetWalk(
        graph,
        epsilon=arguments.epsilon,
        reset_rate=arguments.reset_rate,
        reset_state=int(node) if node not in graph and is_plain_integer(node) else node,
        weight=None if arguments.weight == "none" else arguments.weight,
    )
    kind = "directed" if graph.is_directed() else "undirected"
    print(
        f"{name}: {len(graph)} nodes, {graph.number_of_edges()} edges, {kind}",
        flush=True,
    )
    return walk


def _check_destinations(arguments: argparse.Namespace) -> None:
    """Refuse now what would fail only after the work is done."""
    taken = [Path(arguments.graph_file).resolve()] if arguments.graph_file else []
    for flag, path in ("--output", arguments.output), ("--plot", arguments.plot):
        if path is None:
            continue
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(
                f"{flag} must be a file in a folder that exists, not '{path}'"
            )
        if path.resolve() in taken:
            raise ValueError(f"{flag} must be a file of its own, not '{path}'")
        taken.append(path.resolve())
    if arguments.plot and arguments.plot.suffix.lower() not in {
        ".png",
        ".pdf",
        ".svg",
        ".jpg",
    }:
        raise ValueError(
            f"--plot must end in .png, .pdf, .svg or .jpg, not '{arguments.plot}'"
        )


def _print_most_occupied(result: StationaryResult) -> None:
    ranked = sorted(result.as_dict().items(), key=lambda item: -item[1])[:_SHOWN_NODES]
    labels = [
        str(node) if str(node).isprintable() else repr(node) for node, _ in ranked
    ]
    print("\nMost occupied nodes")
    for label, (_, value) in zip(labels, ranked, strict=True):
        print(f"  {label:<{max(map(len, labels))}}  {value:.10f}")
    print()


def _draw(result: StationaryResult, path: Path) -> None:
    from matplotlib.figure import Figure

    from . import plot

    figure = Figure(figsize=(12, 5), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    plot.network(result, ax=left)
    plot.by_degree(result, ax=right)
    figure.suptitle(f"ε = {result.walk.epsilon:g}, r = {result.walk.reset_rate:g}")
    figure.savefig(path, dpi=150)


def _run(arguments: argparse.Namespace) -> int:
    _check_destinations(arguments)
    report = crosscheck(_walk(arguments))
    _print_most_occupied(report.stationary)
    print(report)
    if not report.ok:
        if arguments.output or arguments.plot:
            _say("error", "the cross-check failed, so no file was written")
        return 1
    with contextlib.ExitStack() as files:
        if arguments.output:
            scratch = files.enter_context(replacing(arguments.output))
            write_occupation(scratch, report.stationary.as_dict())
        if arguments.plot:
            _draw(report.stationary, files.enter_context(replacing(arguments.plot)))
    return 0


def _say(kind: str, message: object) -> None:
    """One line on stderr, with the keywords of ``read_graph`` spelt as flags."""
    text = " ".join(str(message).split())
    text = text.replace("header=False", "--no-header").replace(
        "header=True", "--header"
    )
    text = text.replace(
        "(source, target) or (source, target, weight)", "SOURCE,TARGET[,WEIGHT]"
    )
    keyword = rf"\b({'|'.join(_FILE_OPTIONS)}|weight)=(\S?)"
    text = re.sub(
        keyword, lambda m: f"--{m[1].replace('_', '-')} {m[2]}".replace(" ,", ","), text
    )
    print(f"{kind}: {' '.join(text.split())}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: _say("warning", message)
        try:
            return _run(_parser().parse_args(argv))
        except (ValueError, TypeError, OSError, MemoryError, RuntimeError) as error:
            _say("error", str(error) or "out of memory")
            return 2
        except KeyboardInterrupt:
            _say("error", "interrupted")
            return 130

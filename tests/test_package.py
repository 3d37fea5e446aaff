"""The shape of the package, and what it promises to keep."""

import ast
import importlib.metadata
import importlib.util
from collections import Counter
from pathlib import Path

import pytest
import qutip

import qutip_resetwalk as rw

ROOT = Path(rw.__file__).parent
LAYERS = ["numerics", "model", "io", "solvers", "analysis", "plot", "command"]


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            module = importlib.util.resolve_name(relative, package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_only_down(layer):
    found = [name for path in (ROOT / layer).rglob("*.py") for name in imports(path)]
    own = {name[1] for name in found if name[0] == "qutip_resetwalk"}
    assert layer in own
    assert own <= set(LAYERS[: LAYERS.index(layer) + 1])
    outside = {name[0] for name in found}
    assert layer == "plot" or "matplotlib" not in outside
    assert layer != "numerics" or not outside & {"qutip", "networkx"}


CORE = [
    "errors",
    "progress",
    "tolerances",
    "limits",
    "routes",
    "linalg",
    "kernels",
    "core",
    "resolvent",
]
CORE += ["propagate", "renewal", "questions", "sampling", "reference", "modes"]
IN_STEPS = {"DiscreteProcess", "DiscreteSearch", "Step", "Stepping", "Powers"}
QUESTIONS = sorted((ROOT / "numerics/questions").glob("[a-z]*.py"))


def test_imports_point_only_down_inside_the_core():
    for path in (ROOT / "numerics").rglob("*.py"):
        part = path.relative_to(ROOT / "numerics").parts[0].removesuffix(".py")
        used = {name[2] for name in imports(path) if name[0] == "qutip_resetwalk"}
        assert not used or used <= set(CORE[: CORE.index(part) + 1]), path


@pytest.mark.parametrize("path", QUESTIONS, ids=lambda path: path.stem)
def test_a_question_knows_no_method_and_no_kind_of_model(path):
    from qutip_resetwalk.numerics.resolvent.select import ALIASES, METHODS

    general = {
        "resolvent": {
            "protocol",
            "select",
            "average",
            "columns",
            "deviation",
            "perron",
            "many",
        },
        "propagate": {"entries", "slowest"},
    }
    for name in imports(path):
        if name[0] == "qutip_resetwalk" and name[2] in general:
            assert name[3] in general[name[2]]
        assert name[2:4] not in (["renewal", "probes"], ["renewal", "waits"])
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    kinds = {"is_classical", "is_nodewise", "recycles", "operators", "drive", "kind"}
    assert not read & (kinds | {"kraus", "step", "is_unitary"})
    assert not {name[-1] for name in imports(path)} & IN_STEPS
    words = {node.value for node in nodes if isinstance(node, ast.Constant)}
    assert not words & {*METHODS, *ALIASES, "exponential", "squaring", "steps"}


def test_the_engine_has_no_twin_for_steps():
    """Only the files that choose a method may know that a walk moves in steps."""
    for path in [*QUESTIONS, *(ROOT / "numerics/renewal").glob("[a-z]*.py")]:
        assert "step" not in path.stem
        if path.stem not in (
            "methods",
            "select",
            "cohorts",
            "evolution",
            "undetected",
        ):
            assert not {name[-1] for name in imports(path)} & IN_STEPS, path


def definitions(kind):
    for path in ROOT.rglob("*.py"):
        body = ast.parse(path.read_text(encoding="utf-8")).body
        yield from ((path, node) for node in body if isinstance(node, kind))


def test_a_class_name_has_one_meaning():
    names = Counter(node.name.lstrip("_") for _, node in definitions(ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_module_redefines_a_tolerance():
    from qutip_resetwalk.numerics import tolerances

    names = {name for name in vars(tolerances) if name[0].isupper()} | {"ACCEPTED"}
    for path, node in definitions(ast.Assign):
        bound = [n.id for n in ast.walk(node.targets[0]) if isinstance(n, ast.Name)]
        assert path.stem == "tolerances" or not names & {
            n.lstrip("_") for n in bound
        }, path


def test_nothing_depends_on_extended_floats():
    for path in ROOT.rglob("*.py"):
        assert "longdouble" not in path.read_text(encoding="utf-8"), path


def test_type_checkers_see_the_same_public_names():
    own = [name for name in imports(ROOT / "__init__.py") if name[0] == rw.__name__]
    assert sorted(name[-1] for name in own) == rw.__all__


def test_qutip_lists_the_plugin(capsys):
    if not importlib.metadata.entry_points(group="qutip.family", name=rw.__name__):
        pytest.skip("the package is not installed")
    qutip.about()
    assert f"qutip-resetwalk: {rw.__version__}" in capsys.readouterr().out

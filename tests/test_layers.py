"""Imports point one way, between folders and between files, and the tests mirror the folders."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

from jaxunimodal.catalog import MODELS

PACKAGE = Path(__file__).parents[1] / "jaxunimodal"
LAYERS = [
    "cli",
    "clustering",
    "fitting",
    "results",
    "catalog",
    "predictive",
    "runner",
    "files",
    "data",
    "samplers",
    "models",
    "distributions",
]
# Any layer may use these, so they may use none.
SHARED = ["atomic", "checks", "collector", "deferred", "errors", "extras", "formats"]


def imports(source, package):
    """Yield all that a module imports, within functions and for type checkers too."""
    for child in ast.walk(ast.parse(source)):
        if isinstance(child, ast.ImportFrom):
            module = resolve_name("." * child.level + (child.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in child.names)
        elif isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)


def forbidden(source, part, package="jaxunimodal"):
    """Return what a module of this layer, or this shared module, must not import."""
    below = LAYERS[LAYERS.index(part) :] if part in LAYERS else []
    pure = ("pandas", "matplotlib", "pathlib") if part in LAYERS[-3:] else ()

    def is_allowed(name):
        top, inner, *_ = *name.split("."), None
        return top not in pure and (
            top != "jaxunimodal" or part == "cli" or inner in below + SHARED
        )

    return [name for name in imports(source, package) if not is_allowed(name)]


@pytest.mark.parametrize("part", LAYERS + SHARED)
def test_imports_point_down(part):
    paths = [*PACKAGE.glob(f"{part}/**/*.py"), *PACKAGE.glob(f"{part}.py")]
    assert paths
    for path in paths:
        package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
        assert forbidden(path.read_text("utf-8"), part, package) == [], path


def test_no_files_import_each_other():
    graph = {}
    for path in PACKAGE.glob("*/**/[!_]*.py"):
        module = ".".join(path.with_suffix("").relative_to(PACKAGE.parent).parts)
        found = list(imports(path.read_text("utf-8"), module.rpartition(".")[0]))
        graph[module] = {*found, *(name.rpartition(".")[0] for name in found)}
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("jaxunimodal.results.plots") < order.index("jaxunimodal.results.posterior")


def test_only_the_catalog_branches_on_a_models_name():
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        tests = [n for n in nodes if isinstance(n, ast.Compare | ast.MatchValue)]
        tests += [key for n in nodes if isinstance(n, ast.Dict) for key in n.keys if key]
        words = {n.value for test in tests for n in ast.walk(test) if isinstance(n, ast.Constant)}
        assert path.parent.name == "catalog" or not words & set(MODELS), path


def test_every_part_has_a_place_and_its_tests():
    parts = {path.stem for path in PACKAGE.glob("[!_]*") if path.name != "py.typed"}
    assert parts == {*LAYERS, *SHARED, "numpyro", "sklearn"}
    assert {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")} == set(LAYERS)


@pytest.mark.parametrize(
    "line",
    [
        "from jaxunimodal import fit",
        "from ..fitting import fit",
        "import jaxunimodal",
        "import pandas",
        "if TYPE_CHECKING: from jaxunimodal.results.fit import Fit",
    ],
)
def test_an_import_that_points_up_is_caught(line):
    assert forbidden(f"def f():\n    {line}", "models", "jaxunimodal.models")

"""The manual's examples run, and imports point one way."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["cli", "api", "report", "data", "runner", "samplers", "models", "distributions"]


@pytest.mark.long
@pytest.mark.parametrize("page", ["README.md", "docs/fitting.md", "docs/jax.md", "docs/studies.md"])
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert blocks
    exec("\n".join(blocks), {})


def run_time_imports(node):
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom):
            yield child.module
        elif isinstance(child, ast.Import):
            yield from (alias.name for alias in child.names)
        elif not (isinstance(child, ast.If) and ast.unparse(child.test) == "TYPE_CHECKING"):
            yield from run_time_imports(child)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    banned = [f"jaxunimodal.{above}" for above in LAYERS[: LAYERS.index(layer)]]
    banned += ["pandas", "matplotlib", "pathlib"] if layer in LAYERS[-3:] else []
    paths = list((ROOT / "jaxunimodal" / layer).rglob("*.py"))
    found = {name for path in paths for name in run_time_imports(ast.parse(path.read_text()))}
    assert found
    assert [name for name in found if name.startswith(tuple(banned))] == []

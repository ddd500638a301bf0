"""Imports point one way: down the list of layers in docs/architecture.md."""

import ast
import graphlib

import pytest

from tests.support import ROOT

LAYERS = [
    "regressor",
    "evaluation",
    "tables",
    "hierarchy",
    "forecasters",
    "storage",
    "report",
    "panel",
    "forecast",
    "models",
    "distributions",
    "preprocess",
    "core",
    "kernels",
]
ARRAY_LAYERS = LAYERS[LAYERS.index("forecast") :]
MODULES = [path for path in (ROOT / "skets").rglob("*.py") if path.parent.name != "skets"]
MODULES.append(ROOT / "skets/regressor.py")


def layer_of(module):
    if module.startswith("skets.storage.hierarchies"):  # it makes old ones from today's classes
        return "hierarchy"
    return next(each for each in LAYERS if f"{module}.".startswith(f"skets.{each}."))


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_nothing_above_it(layer):
    banned = ("pandas", "sktime", "sklearn") if layer in ARRAY_LAYERS else ()
    upward = [
        (path.name, name)
        for path in MODULES
        if layer_of(".".join(path.relative_to(ROOT).with_suffix("").parts)) == layer
        for name in imports(path)
        if name.startswith(banned)
        or (name.startswith("skets.") and LAYERS.index(layer_of(name)) < LAYERS.index(layer))
    ]
    assert upward == []


def test_no_imports_run_in_a_circle():
    """An import inside a function counts too."""
    named = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in MODULES}
    needs = {
        name: {each for full in imports(path) for each in (full, full.rpartition(".")[0])}
        & named.keys()
        for name, path in named.items()
    }
    assert set(graphlib.TopologicalSorter(needs).static_order()) == named.keys()

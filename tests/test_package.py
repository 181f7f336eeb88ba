"""The shape of the package: its surface, its layers, and what it leaves alone."""

import ast
import graphlib
import importlib.util
import inspect
import re
import subprocess
import sys
from pathlib import Path

import mdsjax

ROOT = Path(__file__).parent.parent
LAYERS = [
    {"data", "errors"},
    {"runtime"},
    {"native"},
    {"core"},
    {"models"},
    {"solvers"},
    {"search"},
    {"analysis", "closed_form", "derivatives"},
    {"results"},
    {"fitting"},
    {"uncertainty", "interpret"},
    {"cli", "sklearn", "plot", "io", "datasets", "__main__", "__init__"},
]


def public():
    for name in [*mdsjax.__all__, "sklearn"]:
        value = getattr(mdsjax, name)
        if inspect.ismodule(value):
            yield from ((f"{name}.{inner}", getattr(value, inner)) for inner in value.__all__)
        else:
            yield name, value


def test_everything_public_has_a_docstring_and_a_place_in_the_reference():
    reference = (ROOT / "docs" / "api.md").read_text()
    for name, value in public():
        assert inspect.getdoc(value), name
        assert re.search(rf"`{name.split('.')[-1]}\b", reference), name


def imports():
    """For each file, the files of the package that it imports, also inside functions and for types."""
    files = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "mdsjax").rglob("*.py")}
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                assert not any(alias.name.startswith("mdsjax") for alias in node.names), path
            elif isinstance(node, ast.ImportFrom):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                for alias in node.names:
                    tried = (f"{module}.{alias.name}", f"{module}.{alias.name}.__init__", module, f"{module}.__init__")
                    graph[name].update([target for target in tried if target in files][:1])
    return graph


def test_imports_point_down():
    height = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    for name, targets in imports().items():
        for target in targets:
            assert height[target.split(".")[1]] <= height[name.split(".")[1]], f"{name} imports {target}"


def test_no_files_import_each_other():
    graph = imports()
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_the_core_knows_nothing_of_labels_files_or_the_machine():
    allowed = {"errors", "data.numbers", "data.options", "runtime.trees"}
    for name, targets in imports().items():
        if name.startswith("mdsjax.core"):
            outside = {target[7:] for target in targets if target.split(".")[1] not in ("core", "native")}
            assert outside <= allowed, name


def test_reading_data_does_not_import_jax():
    script = """
import importlib, pkgutil, sys, mdsjax.data, mdsjax.io.reader
for module in pkgutil.iter_modules(mdsjax.data.__path__, "mdsjax.data."):
    importlib.import_module(module.name)
assert "jax" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_no_global_setting_changes():
    script = """
import jax
before = dict(jax.config.values)
import mdsjax
assert mdsjax.fit(mdsjax.datasets.gruijter()).config.dtype == "float64"
assert dict(jax.config.values) == before and jax.numpy.ones(1).dtype == "float32"
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0

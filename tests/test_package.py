"""The shape of the package: its surface, its layers, and what it leaves alone."""

import ast
import importlib.util
import inspect
import re
import subprocess
import sys
from pathlib import Path

import mdsjax

ROOT = Path(__file__).parent.parent
LAYERS = [
    {"core", "derivatives"},
    {"solvers"},
    {"search"},
    {"analysis", "closed_form"},
    {"fitting", "uncertainty"},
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


def test_imports_point_down():
    height = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    for path in (ROOT / "mdsjax").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level:
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), ".".join(parts[:-1]))
                for target in module.split(".")[1:2] or [alias.name for alias in node.names]:
                    assert height.get(target, len(LAYERS) - 1) <= height[parts[1]], f"{path} imports {target}"


def test_no_global_setting_changes():
    script = """
import jax
before = dict(jax.config.values)
import mdsjax
assert mdsjax.fit(mdsjax.datasets.gruijter()).config.dtype == "float64"
assert dict(jax.config.values) == before and jax.numpy.ones(1).dtype == "float32"
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0

"""Imports go one way: plots, estimators, input, core, and from room to room in the core."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_chebext

PACKAGE = Path(sklearn_chebext.__file__).parent
CORE = "sklearn_chebext._core"
BASICS = ("Array", "EPS", "chebyshev", "ellipse", "rounding", "terms")
ROOMS = {
    "solve": ("solve",),
    "certify": ("certify", "solve"),  # so no guess can reach a theorem
    "estimate": ("estimate", "certify", "solve"),
    "rational": ("rational", "estimate", "certify", "solve"),
    "pool": ("pool", "rational", "estimate", "certify", "solve"),
    "forecast": ("forecast", "estimate", "certify", "solve"),
}
ALLOWED = {
    "_core": ("numpy", "scipy", "sklearn_chebext._core"),
    **{
        f"_core/{room}": ("numpy", "scipy", *(f"{CORE}.{name}" for name in BASICS + below))
        for room, below in ROOMS.items()
    },
    "_input": (
        "numpy",
        "scipy",
        "sklearn.",
        "narwhals",
        *(f"sklearn_chebext.{n}" for n in ("_core", "_input", "_warnings")),
    ),
}


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", ALLOWED)
def test_a_layer_imports_only_what_is_below_it(layer):
    names = {name for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)}
    foreign = {name for name in names if name.split(".")[0] not in sys.stdlib_module_names}
    assert foreign
    assert not {name for name in foreign if not name.startswith(ALLOWED[layer])}


def test_one_module_holds_scikit_learns_private_names():
    def is_private(name):
        return name.startswith("sklearn.") and "._" in name

    users = {path.name for path in PACKAGE.rglob("*.py") if any(map(is_private, imports(path)))}
    assert users == {"_sklearn_private.py"}

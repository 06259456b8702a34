"""Imports go one way, so that no estimate can reach a theorem."""

import ast
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_chebext

PACKAGE = Path(sklearn_chebext.__file__).parent
SHARED = {"_arrays", "_chebyshev", "_holdout", "_messages"}
BELOW = {
    "_lstsq": set(),
    "_certify": {"_lstsq"},
    "_validation": {"_lstsq"},
    "_ensemble": {"_lstsq"},
    "_forecast": {"_lstsq"},
    "_polynomial": {"_lstsq", "_certify", "_validation", "_ensemble"},
}


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", BELOW)
def test_a_subpackage_imports_only_what_is_below_it(layer):
    names = {name for path in (PACKAGE / layer).rglob("*.py") for name in imports(path)}
    ours = {name.split(".")[1] for name in names if name.startswith("sklearn_chebext.")}
    others = {name.split(".")[0] for name in names} - sys.stdlib_module_names - {"sklearn_chebext"}
    assert layer in ours
    assert ours <= SHARED | BELOW[layer] | {layer}
    assert others <= {"numpy", "scipy", *(("sklearn", "narwhals") * (layer == "_validation"))}


def test_one_module_holds_scikit_learns_private_names():
    def is_private(name):
        return name.startswith("sklearn.") and "._" in name

    users = {path.name for path in PACKAGE.rglob("*.py") if any(map(is_private, imports(path)))}
    assert users == {"sklearn_private.py"}

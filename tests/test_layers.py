"""Imports go one way, so that no estimate can reach a theorem."""

import ast
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest
from sklearn.base import BaseEstimator

import sklearn_chebext

PACKAGE = Path(sklearn_chebext.__file__).parent
# Each part of the package may import only those on earlier lines, so there is no cycle.
LAYERS = [
    ["_utils"],
    ["_lstsq", "_wrappers"],
    ["_certify", "_input"],
    ["_screen"],
    ["_assumptions", "_estimate", "_forecast", "_polynomial", "theory"],
    ["_predict"],
    ["_ensemble"],
    ["_predictors"],
    ["_queries"],
    ["_grouped"],
    ["_compat", "_report"],
    ["_base"],
    ["_auto", "_edge_split", "_extrapolator", "_features", "_forecaster", "_rational"],
    ["_extrapolator_cv", "_grouped_extrapolator", "_pad"],
    ["_plot"],
    ["__init__"],
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
MODULES = sorted(PACKAGE.rglob("*.py"))


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


@cache
def imports(path):
    return list(walk_imports(path))


def walk_imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def parts_imported(path):
    """Imports inside functions count too."""
    return {name.split(".")[1] for name in imports(path) if name.startswith("sklearn_chebext.")}


def modules_behind(path):
    """Return every module that one imports, directly or not."""
    found, waiting = set(), [path]
    while waiting:
        for name in imports(waiting.pop()):
            place = PACKAGE.parent.joinpath(*name.split("."))
            for module in {place.with_suffix(".py"), place.parent.with_suffix(".py")} - found:
                if module.is_file():
                    found.add(module)
                    waiting.append(module)
    return found


def test_every_module_imports_only_what_is_below_it():
    assert {part_of(path) for path in MODULES} == set(LEVEL)
    for path in MODULES:
        own = part_of(path)
        above = {part for part in parts_imported(path) - {own} if LEVEL[part] >= LEVEL[own]}
        assert not above, path


def test_no_module_imports_itself_by_way_of_others():
    assert not [path for path in MODULES if path in modules_behind(path)]


def test_a_proof_imports_nothing_that_estimates():
    behind = {part_of(path) for path in modules_behind(PACKAGE / "_queries" / "proof.py")}
    assert behind == {"_certify", "_lstsq", "_utils", "_input"}


def test_the_numerical_layers_need_only_numpy_and_scipy():
    for path in MODULES:
        if part_of(path) in ("_lstsq", "_certify", "_ensemble", "_polynomial"):
            others = {name.split(".")[0] for name in imports(path)} - sys.stdlib_module_names
            assert others <= {"numpy", "scipy", "sklearn_chebext"}, path


def test_the_root_holds_only_the_public_modules():
    public = [getattr(sklearn_chebext, name) for name in sklearn_chebext.__all__]
    homes = {getattr(each, "__module__", each.__name__).split(".")[1] for each in public}
    assert {path.stem for path in PACKAGE.glob("*.py")} - {"__init__"} <= homes


@pytest.mark.parametrize("name", [name for name in sklearn_chebext.__all__ if name[0].isupper()])
def test_a_class_has_at_most_three_private_bases_besides_mixins(name):
    bases = getattr(sklearn_chebext, name).__mro__[1:]
    ours = [base for base in bases if base.__module__.startswith("sklearn_chebext")]
    assert sum(issubclass(base, BaseEstimator) for base in ours) <= 3


def test_one_module_holds_scikit_learns_private_names():
    def is_private(name):
        return name.startswith("sklearn.") and "._" in name

    users = {path.name for path in PACKAGE.rglob("*.py") if any(map(is_private, imports(path)))}
    assert users == {"sklearn_private.py"}

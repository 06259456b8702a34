"""Let a certificate pass through a step only if that step is known to preserve it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin

from .maps import KNOWN, Map, Rounding, maps_of, single_steps


class Route(NamedTuple):
    """The maps that X or y goes through in turn, and the rounding error that they leave."""

    maps: list[Map]
    rounding: Rounding


def refusal(reason: str) -> ValueError:
    return ValueError(
        f"The model is certified, but {reason} For an estimate, call predict_interval, or fit "
        "with no stated noise."
    )


def route_through(steps: list[Any], name: str) -> Route:
    """Follow X or y through its transformers, or raise at the first that cannot be followed."""
    maps: list[Map] = []
    rounding = Rounding()
    for step in _flattened(steps) if name == "X" else steps:
        label = f"{name}'s {type(step).__name__}"
        if step is _SELECTION:  # any column may now be in any place
            rounding = Rounding(*map(np.max, rounding))
            continue
        found = maps_of(step)
        if found is None:
            raise refusal(f"{label} is not known to preserve a certificate. Use {KNOWN}.")
        for each in found:
            later = rounding.after(each)
            if later is None:
                raise refusal(
                    f"{label} is not linear, so the rounding of the steps before it cannot be "
                    "followed. Put it first, or transform the data yourself."
                )
            rounding = later
        maps += found
    return Route(maps, rounding)


_SELECTION = object()


def _flattened(steps: list[Any]) -> Iterator[Any]:
    """Yield the steps in turn, with ``_SELECTION`` wherever columns are only picked."""
    for step in steps:
        if isinstance(step, SelectorMixin) and type(step).__module__.startswith("sklearn."):
            yield _SELECTION
        elif type(step) is ColumnTransformer and not step.transformer_weights:
            yield _SELECTION
            branches = [single_steps(branch) for branch in used_branches(step)]
            if len(branches) == 1:
                yield from _flattened(branches[0])
            elif any(maps_of(each) != [] for branch in branches for each in branch):
                raise refusal(
                    "its ColumnTransformer joins columns that were transformed apart, which hides "
                    "how each was rounded. Only pick columns in it, and scale them in a later step."
                )
        else:
            yield step


def used_branches(step: ColumnTransformer) -> list[Any]:
    """Return the transformers that give the result some columns."""
    widths = {name: place.stop - place.start for name, place in step.output_indices_.items()}
    return [branch for name, branch, _ in step.transformers_ if widths[name]]

"""Let a certificate pass through a step only if that step is known to preserve it."""

from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer
from sklearn.feature_selection import SelectorMixin

from .maps import Rounding, maps_of, single_steps

_EXACT = Rounding()


def refusal(reason: str) -> ValueError:
    return ValueError(
        f"The model is certified, but {reason} For an estimate, call predict_interval, or fit "
        "with no stated noise."
    )


def rounding_through(steps: list[Any], name: str, rounding: Rounding = _EXACT) -> Rounding:
    """Follow X or y through its transformers, or raise at the first that cannot be followed."""
    for step in steps:
        if name == "X" and (later := steps_after_picking(step)) is not None:
            # Any column may now be in any place.
            rounding = rounding_through(later, name, Rounding(*map(np.max, rounding)))
            continue
        maps = maps_of(step)
        if maps is None:
            raise refusal(
                f"{name}'s {type(step).__name__} is not known to preserve a certificate. Use a "
                "scaler that does not clip, PowerTransformer, a ColumnTransformer that only picks "
                "columns or has one branch, or a func that is numpy's own log, log2, log10, log1p, "
                "exp, sqrt, cbrt, arcsinh, reciprocal or negative, or scipy's logit."
            )
        for each in maps:
            if each.slope is None and np.any(rounding.relative):
                raise refusal(
                    f"{name}'s {type(step).__name__} is not linear, so the rounding of the steps "
                    "before it cannot be followed. Put it first, or transform the data yourself."
                )
            # An affine map scales the earlier error, which is then relative to z - intercept.
            relative = rounding.relative + each.ulps
            carried = 0.0 if each.slope is None else np.abs(each.slope) * rounding.absolute
            rounding = Rounding(relative, carried + relative * each.offset)
    return rounding


def steps_after_picking(step: Any) -> list[Any] | None:
    """If a step picks columns and then treats them all alike, return the steps that do so."""
    if isinstance(step, SelectorMixin) and type(step).__module__.startswith("sklearn."):
        return []
    if type(step) is not ColumnTransformer or step.transformer_weights:
        return None
    branches = [single_steps(branch) for _, branch, _ in used_branches(step)]
    if len(branches) == 1:
        return branches[0]
    return [] if all(maps_of(each) == [] for branch in branches for each in branch) else None


def used_branches(step: ColumnTransformer) -> list[tuple[str, Any, Any]]:
    """Return the entries of ``transformers_`` that give the result some columns."""
    used = [name for name, place in step.output_indices_.items() if place.stop > place.start]
    return [entry for entry in step.transformers_ if entry[0] in used]

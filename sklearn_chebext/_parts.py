"""A core model with its axes, evaluated in y's own units."""

from typing import TypedDict

import numpy as np

from ._core import EPS, Array, chebyshev
from ._core.bound import beyond_reach, error_bound
from ._core.interval import half_width
from ._core.series_model import Model
from ._input.axis import Axis, is_point


class Part(TypedDict):
    """A model with the axes that it was fitted on."""

    axes: list[Axis]
    model: Model


def as_parts(models: list[Model], axes: list[Axis], targets: Array) -> list[Part]:
    """Attach the axes, and number each model's targets as y's columns are."""
    return [Part(axes=axes, model=m | {"targets": targets[m["targets"]]}) for m in models]


def padded_coef(model: Model, degree: int) -> Array:
    """Return coefficients in y's units, ordered column by column."""
    fit = model["fit"]
    coef = fit["coef"] * model["scale"][:, None]
    series = np.zeros((len(coef), fit["n_columns"], degree))
    series[:, :, : fit["degree"]] = chebyshev.by_column(coef, fit["n_columns"])
    return np.column_stack([coef[:, 0] + model["offset"], series.reshape(len(coef), -1)])


def part_values(part: Part, x: Array) -> Array:
    model = part["model"]
    y = chebyshev.evaluate_additive(model["fit"]["coef"], x)
    y *= model["scale"][:, None]
    y += model["offset"][:, None]
    return y


def part_is_far(part: Part, x: Array) -> Array:
    is_far = beyond_reach(part["model"]["fit"], x)
    for axis, points in zip(part["axes"], x, strict=True):
        if is_point(axis):
            is_far |= points != 0
    return is_far


def part_bound(part: Part, x: Array, method: str = "sharp", confidence: float = 0.95) -> Array:
    model = part["model"]
    bound = error_bound(model["fit"], x, method, confidence) * model["scale"][:, None]
    bound += EPS * np.abs(model["offset"])[:, None] + np.finfo(float).smallest_subnormal
    bound[part_is_far(part, x)] = np.inf
    return bound


def part_half_width(part: Part, x: Array, confidence: float) -> Array:
    model = part["model"]
    return half_width(model["fit"], model["spread"], x, confidence) * model["scale"][:, None]

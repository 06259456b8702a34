"""A core model with its axes, evaluated in y's own units."""

from typing import TypedDict

import numpy as np

from ._core import EPS, Array, chebyshev
from ._core.certify.bound import beyond_reach, error_bound
from ._core.estimate.interval import half_width
from ._core.fitting import Model
from ._core.solve.polynomial import evaluate
from ._input.axis import Axis, is_point


class PlacedModel(TypedDict):
    """A model with the axes that it was fitted on."""

    axes: list[Axis]
    model: Model


def place_models(models: list[Model], axes: list[Axis], targets: Array) -> list[PlacedModel]:
    """Attach the axes, and number each model's targets as y's columns are."""
    return [PlacedModel(axes=axes, model=m | {"targets": targets[m["targets"]]}) for m in models]


def padded_coef(model: Model, degree: int) -> Array:
    """Return coefficients in y's units, ordered column by column."""
    fit = model["polynomial"]
    coef = fit["coef"] * fit["scale"][:, None]
    series = np.zeros((len(coef), fit["n_columns"], degree))
    series[:, :, : fit["degree"]] = chebyshev.by_column(coef, fit["n_columns"])
    return np.column_stack([coef[:, 0] + fit["offset"], series.reshape(len(coef), -1)])


def model_values(part: PlacedModel, x: Array) -> Array:
    return evaluate(part["model"]["polynomial"], x)


def model_is_far(part: PlacedModel, x: Array) -> Array:
    is_far = beyond_reach(part["model"]["certificate"], x)
    for axis, points in zip(part["axes"], x, strict=True):
        if is_point(axis):
            is_far |= points != 0
    return is_far


def model_bound(
    part: PlacedModel, x: Array, method: str = "sharp", confidence: float = 0.95
) -> Array:
    model = part["model"]
    bound = (
        error_bound(model["polynomial"], model["certificate"], x, method, confidence)
        * model["polynomial"]["scale"][:, None]
    )
    bound += (
        EPS * np.abs(model["polynomial"]["offset"])[:, None] + np.finfo(float).smallest_subnormal
    )
    bound[model_is_far(part, x)] = np.inf
    return bound


def model_half_width(part: PlacedModel, x: Array, confidence: float) -> Array:
    model = part["model"]
    return (
        half_width(model["polynomial"], model["certificate"], model["spread"], x, confidence)
        * model["polynomial"]["scale"][:, None]
    )

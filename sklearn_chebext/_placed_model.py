"""A core model with its axes, evaluated in y's own units."""

from collections.abc import Callable
from typing import TypedDict

import numpy as np

from ._core import EPS, Array
from ._core.certify.bound import Bound, gaussian_quantile
from ._core.certify.certificate import beyond_reach
from ._core.estimate.interval import half_width
from ._core.fitting import Model
from ._core.solve.polynomial import evaluate
from ._core.terms import terms_of
from ._input.axis import Axis, is_point
from ._input.training import Points

_SMALLEST = 2 * np.finfo(float).smallest_subnormal


class PlacedModel(TypedDict):
    """A model with the axes that it was fitted on."""

    axes: list[Axis]
    model: Model


def place_models(models: list[Model], axes: list[Axis], targets: Array) -> list[PlacedModel]:
    """Attach the axes, and number each model's targets as y's columns are."""
    return [PlacedModel(axes=axes, model=m | {"targets": targets[m["targets"]]}) for m in models]


def padded_coef(model: Model, degree: int) -> Array:
    """Return coefficients in y's units, in the order of ``ChebyshevFeatures``."""
    fit, terms = model["polynomial"], terms_of(model["polynomial"])
    coef = np.zeros((len(fit["coef"]), terms.size(degree)))
    coef[:, terms.feature_positions(degree)[: fit["coef"].shape[1]]] = fit["coef"]
    coef *= fit["scale"][:, None]
    coef[:, 0] += fit["offset"]
    return coef


def model_values(part: PlacedModel, points: Points) -> Array:
    return evaluate(part["model"]["polynomial"], points.x)


def model_is_far(part: PlacedModel, points: Points) -> Array:
    return beyond_reach(part["model"]["certificate"], points.x) | _off_constants(part, points.x)


def _off_constants(part: PlacedModel, x: Array) -> Array:
    """Mark the points that leave the one value of a constant column."""
    return (x[[is_point(axis) for axis in part["axes"]]] != 0).any(axis=0)


def bounder(
    part: PlacedModel, method: str = "sharp", confidence: float = 0.95
) -> Callable[[Array, Array | float], Array]:
    """Return the bound as a function of the points and their rounding."""
    polynomial, certificate = part["model"]["polynomial"], part["model"]["certificate"]
    check, quantile = (
        Bound(polynomial, certificate),
        gaussian_quantile(confidence, certificate["n_choices"]),
    )

    def bound(x: Array, rounding: Array | float) -> Array:
        scaled = (
            check.at(x, rounding, quantile) if method == "sharp" else check.of_paper(x, rounding)
        )
        scaled[:, _off_constants(part, x)] = np.inf
        scaled *= polynomial["scale"][:, None]
        return scaled + EPS * np.abs(polynomial["offset"])[:, None] + _SMALLEST

    return bound


def model_bound(
    part: PlacedModel, points: Points, method: str = "sharp", confidence: float = 0.95
) -> Array:
    return bounder(part, method, confidence)(points.x, points.rounding())


def model_half_width(part: PlacedModel, points: Points, confidence: float) -> Array:
    polynomial, spread = part["model"]["polynomial"], part["model"]["spread"]
    return half_width(polynomial, spread, points.x, confidence) * polynomial["scale"][:, None]

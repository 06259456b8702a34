"""Ask a wrapped model for an x, with x and y in the user's own units."""

from typing import Any

import numpy as np
from sklearn.compose import ColumnTransformer

from .._utils.arrays import EPS, Array
from .._utils.ranges import DEFAULT_SPANS
from .certificate import route_through, used_branches
from .features import NUDGE
from .maps import Map, maps_of, single_steps
from .unwrapping import Unwrapped


class Conversion:
    """The way between the user's units, of X's one column or of y, and the model's."""

    def __init__(self, found: Unwrapped, name: str) -> None:
        steps = found.x_transformers if name == "X" else found.y_transformers
        self.maps = [each for step in _of_one_column(steps) for each in _maps(step, name)]
        self.n_columns = getattr(steps[0], "n_features_in_", 1) if steps and name == "y" else 1
        self.rounding = route_through(steps, name).rounding if found.is_certified else None

    def forward(self, values: Any) -> Array:
        """Return the values in the model's units, flat. For y they run over its columns."""
        values = np.asarray(values, float)
        values = values * np.ones(self.n_columns) if values.ndim == 0 else values
        values = values.reshape(-1, self.n_columns)
        for each in self.maps:
            values = each.forward(values)
        return values.ravel()

    def backward(self, z: Any) -> Array:
        values = np.reshape(np.asarray(z, float), (-1, self.n_columns))
        for each in reversed(self.maps):
            values = each.inverse(values)
        return values.reshape(np.shape(z))

    def error(self, z: Array) -> Array:
        """Limit the rounding error in a result of ``forward``, if a certificate needs that."""
        relative, absolute = self.rounding or (0.0, 0.0)
        return EPS * (relative * np.abs(z) + absolute)

    def sign_at(self, z: Array) -> int:
        """Return 1 if the user's units rise with the model's near z, and -1 if they fall."""
        if all(each.sign for each in self.maps):
            return int(np.prod([each.sign for each in self.maps]))
        z = z[np.isfinite(z)][: self.n_columns]
        rise = self.backward(z + NUDGE * np.maximum(np.abs(z), 1)) - self.backward(z)
        return -1 if np.all(rise < 0) else 1

    def estimate_backward(self, value: Any, low: Any, high: Any, sign: int) -> list[Any]:
        """Return an x and its range in the user's units. Infinite ends stay so."""
        z = np.array([value, *(low, high)[::sign]], float)
        found = self.backward(z)
        if self.rounding is not None:  # round a certified range outwards
            ends = np.array([low, high], float).reshape(2, -1, 1)
            for each in reversed(self.maps):
                ends = each.preimage(ends)
            found[1:] = ends.reshape(z[1:].shape)
        return list(np.where(np.isfinite(z), found, sign * z))


def _of_one_column(steps: list[Any]) -> list[Any]:
    """Replace each ColumnTransformer that gives one column by the steps of that column."""
    found = []
    for step in steps:
        if type(step) is ColumnTransformer and len(branches := used_branches(step)) == 1:
            found += _of_one_column(single_steps(branches[0]))
        else:
            found.append(step)
    return found


def _maps(step: Any, name: str) -> list[Map]:
    """Return a step's known maps, or else one of unknown sign, made of its own two functions."""
    maps = maps_of(step)
    if maps == [] or (maps and (name == "y" or getattr(step, "n_features_in_", 1) == 1)):
        return maps
    is_function = hasattr(step, "inverse_func") and step.inverse_func is not None
    if not (is_function and getattr(step, "n_features_in_", 1) == 1):
        raise ValueError(
            f"{name}'s {type(step).__name__} cannot be undone, so there is no way between the "
            f"model's {name} and yours. Use a scaler, PowerTransformer, or a FunctionTransformer "
            "with an inverse_func, on one column."
        )

    def forward(x: Array) -> Array:
        return np.asarray(step.func(x, **(step.kw_args or {})), float)

    def backward(z: Array) -> Array:
        return np.asarray(step.inverse_func(z, **(step.inv_kw_args or {})), float)

    return [Map(forward, backward, sign=0)]


def wrapped_crossing(
    found: Unwrapped, level: Any, direction: str | None, until: Any, confidence: float
) -> list[Any]:
    """Return the value, the low and the high end of a crossing, in the user's units of X."""
    model = found.allowing_for_rounding()
    x_units = Conversion(found, "X")
    y_units = Conversion(found, "y")

    # Look toward the user's larger x, or toward ``until``, whichever way the model's x runs.
    x_sign = 1
    if x_units.maps and hasattr(model, "domain_"):
        domain = np.array([np.min(model.domain_), np.max(model.domain_)], float)
        x_sign = x_units.sign_at(domain)
        first, last = np.sort(x_units.backward(domain))
        wanted = last + DEFAULT_SPANS * (last - first) if until is None else until
        (until,) = x_units.forward(wanted)
        if not x_sign * (until - domain.mean()) * (wanted - first) > 0:
            raise ValueError(f"X's transformer does not go on to {wanted}. Give a nearer until.")
    elif x_units.maps and until is not None:
        (until,) = x_units.forward(until)

    # The level is rounded on its way, so a certified range must hold for both its limits.
    levels = [level]
    if y_units.maps:
        z = y_units.forward(level)
        if not np.isfinite(z).all() or any(each.inverse is np.reciprocal for each in y_units.maps):
            raise ValueError(f"y's transformer has a pole, or no value at level={level!r}.")
        if y_units.sign_at(z) < 0:
            direction = {"up": "down", "down": "up"}.get(direction or "", direction)
        error = y_units.error(z)
        levels = [np.squeeze(z + side * error) for side in ((-1, 1) if error.any() else (0,))]

    question = {"direction": direction, "until": until, "confidence": confidence}
    values, lows, highs = zip(*(model.crossing(each, **question) for each in levels), strict=True)
    answer = [values[0], np.min(lows, axis=0), np.max(highs, axis=0)]
    return (
        x_units.estimate_backward(answer[0], answer[1], answer[2], x_sign)
        if x_units.maps
        else answer
    )


def wrapped_inverse(
    found: Unwrapped, readings: Any, within: list[Any] | None, confidence: float
) -> list[Any]:
    """Return the x of some ``Unknowns``, and the ends of their ranges, in the user's units of X."""
    model = found.allowing_for_rounding()
    x_units = Conversion(found, "X")
    y_units = Conversion(found, "y")

    # An error goes through a transformer as the further of its two ends does.
    if y_units.maps and y_units.n_columns == 1:
        z = y_units.forward(readings.y)

        def carried(error: Array) -> Array:
            ends = [y_units.forward(readings.y + side * error) for side in (-1, 1)]
            return np.nan_to_num(np.abs(ends - z).max(axis=0), nan=np.inf, posinf=np.inf)

        bars = None if readings.bars is None else carried(readings.bars + readings.moved)
        moved = carried(readings.moved) + 4 * y_units.error(z)
        readings = readings._replace(y=z, bars=bars, moved=moved)
    if not x_units.maps:
        return model._inverse(readings, within, confidence)

    if within is not None:
        ends = x_units.forward(within)
        if not within[0] < within[1]:
            raise ValueError(f"within={tuple(within)!r} must be (low, high), with low below high.")
        within = list(np.sort(ends) + np.array([-1, 1]) * x_units.error(ends).max())
    value, low, high = model._inverse(readings, within, confidence)
    return x_units.estimate_backward(value, low, high, x_units.sign_at(np.ravel(model.domain_)))

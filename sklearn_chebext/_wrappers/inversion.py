"""Ask a wrapped model for an x, with x and y in the user's own units."""

import math
from functools import partial
from typing import Any

import numpy as np

from .._utils.arrays import EPS, Array
from .._utils.ranges import DEFAULT_SPANS
from .maps import Map, Rounding, maps_of, own_map, rounding_through, steps_after_picking
from .steps import NUDGE
from .unwrapping import Unwrapped


class Conversion:
    """The way between the user's units, of X's one column or of y, and the model's."""

    def __init__(self, found: Unwrapped, name: str) -> None:
        steps = found.x_transformers if name == "X" else found.y_transformers
        self.maps = _undoable_maps(steps, name)
        self.n_columns = getattr(steps[0], "n_features_in_", 1) if steps and name == "y" else 1
        self.is_certified = found.is_certified
        self.rounding = rounding_through(steps, name) if found.is_certified else Rounding()

    def forward(self, values: Any) -> Array:
        """Return the values in the model's units, flat. For y they run over its columns."""
        z = (np.asarray(values, float) * np.ones(self.n_columns)).reshape(-1, self.n_columns)
        for each in self.maps:
            z = np.asarray(each.forward(z))
        return z.ravel()

    def backward(self, z: Array) -> Array:
        values = z.reshape(-1, self.n_columns)
        for each in reversed(self.maps):
            values = np.asarray(each.inverse(values))
        return values.reshape(z.shape)

    def error(self, z: Array) -> Array:
        """Limit the rounding error in a result of ``forward``, if a certificate needs that."""
        return EPS * (self.rounding.relative * np.abs(z) + self.rounding.absolute)

    def sign_at(self, z: Array) -> int:
        """Return 1 if the user's units rise with the model's near z, and -1 if they fall."""
        if known := math.prod(each.sign for each in self.maps):
            return known
        z = z[np.isfinite(z)][: self.n_columns].astype(float)
        further = z + NUDGE * np.maximum(np.abs(z), 1)
        return -1 if np.all(self.backward(further) < self.backward(z)) else 1

    def estimate_backward(self, answer: list[Any], sign: int) -> list[Any]:
        """Return an x and its range in the user's units. Infinite ends stay so."""
        if not self.maps:
            return answer
        value, *ends = answer
        z = np.array([value, *ends[::sign]], float)
        found = self.backward(z)
        if self.is_certified:  # round the range outwards
            enclosure = np.array(ends, float).reshape(2, -1, 1)
            for each in reversed(self.maps):
                enclosure = each.preimage(enclosure)
            found[1:] = enclosure.reshape(z[1:].shape)
        return list(np.where(np.isfinite(z), found, sign * z))


def _undoable_maps(steps: list[Any], name: str) -> list[Map]:
    """Return each step's known maps, or else one made of its own two functions."""
    maps = []
    for step in steps:
        known = maps_of(step)
        has_one_column = getattr(step, "n_features_in_", 1) == 1
        if name == "X" and (later := steps_after_picking(step)) is not None:
            maps += _undoable_maps(later, name)
        elif known == [] or (known and (has_one_column or name == "y")):
            maps += known
        elif has_one_column and getattr(step, "inverse_func", None):
            maps.append(own_map(step))
        else:
            raise ValueError(
                f"{name}'s {type(step).__name__} cannot be undone, so there is no way between the "
                f"model's {name} and yours. Use a scaler, PowerTransformer, or a "
                "FunctionTransformer with an inverse_func, on one column."
            )
    return maps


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

    ask = partial(model.crossing, direction=direction, until=until, confidence=confidence)
    values, lows, highs = zip(*map(ask, levels), strict=True)
    answer = [values[0], np.min(lows, axis=0), np.max(highs, axis=0)]
    return x_units.estimate_backward(answer, x_sign)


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

    if within and x_units.maps:
        if not within[0] < within[1]:
            raise ValueError(f"within={tuple(within)!r} must be (low, high), with low below high.")
        ends = x_units.forward(within)
        slack = x_units.error(ends).max()
        within = [ends.min() - slack, ends.max() + slack]
    answer = model._inverse(readings, within, confidence)
    return x_units.estimate_backward(answer, x_units.sign_at(np.ravel(model.domain_)))

"""The answer to a question about a curve, and the reading of its arguments."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ._input.columns import Column, as_array, read_column
from ._input.ids import find_places, spell_id
from ._input.spelling import estimate_text
from ._input.training import read_bars, read_targets
from ._utils.arrays import Array
from ._utils.objects import by_public_name


class Estimate(NamedTuple):
    """A best guess, and a range that holds it.

    It prints in few digits, with the range rounded outwards. The fields are not rounded.

    Attributes
    ----------
    value, low, high : scalar or ndarray
        With several targets or series, each has one entry for each.
    """

    value: Any
    low: Any
    high: Any

    def __repr__(self) -> str:
        return estimate_text(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return by_public_name(Estimate, *self)


def check_level(level: Any, n_targets: int, labels: Array | None = None) -> Array:
    """Return one level for each target. ``labels`` are the ids, or the names of y's columns."""
    levels = np.asarray(level if labels is None else _in_order_of(labels, level))
    is_valid = (
        levels.dtype.kind in "iuf"
        and levels.shape in ((), (n_targets,))
        and np.isfinite(levels).all()
    )
    if not is_valid:
        each = f", or one for each of the {n_targets} targets" if n_targets > 1 else ""
        raise ValueError(f"level={level!r} must be a finite number in y's units{each}.")
    return np.broadcast_to(levels.astype(float), n_targets)


def _in_order_of(labels: Array, level: Any) -> Any:
    """Look up each label in a dict or a pandas Series. Anything else goes by position."""
    if not hasattr(level, "keys"):
        return level
    keys = np.fromiter(level.keys(), object)
    places = find_places(labels, keys)
    if places.min() >= 0:
        return np.array([value for _, value in level.items()])[places]
    # A Series whose index is of row numbers, and names no label, is only a list.
    is_numbered = all(isinstance(key, Integral) for key in keys)
    could_be_labels = isinstance(labels[0], Integral) and keys.tolist() != list(range(len(keys)))
    is_unlabelled = places.max() < 0 and is_numbered and not could_be_labels
    if is_unlabelled and not isinstance(level, Mapping):
        return level
    raise ValueError(
        f"level has no entry for {spell_id(labels[places.argmin()])}. Add one, or give an array "
        "in the order of ids_ or of y's columns."
    )


def read_direction(direction: Any) -> int:
    """Return 1 for "up", -1 for "down", and 0 for None."""
    if direction is None:
        return 0
    if not (isinstance(direction, str) and direction in ("up", "down")):
        raise ValueError(
            f'direction={direction!r} must be "up" (at or above the level), "down" (at or below '
            "it) or None (equal to it, from either side)."
        )
    return 1 if direction == "up" else -1


def read_until(until: Any, kind: str, name: str = "until") -> Column | None:
    """Read an argument as a column of one value, which must be of the same kind as X."""
    if until is None:
        return None
    if np.ndim(until) or (isinstance(until, float) and np.isinf(until)):
        raise ValueError(f"{name}={until!r} must be one finite value, in X's units.")
    column = read_column(as_array([until], name), name)
    if column.missing is not None or column.masked is not None:
        raise ValueError(f"{name} is NaN or missing. Give a value in X's units, or leave it out.")
    if column.kind != kind:
        raise ValueError(f"{name} holds {column.kind}, but X held {kind}. Give {kind}.")
    return column


class Unknowns(NamedTuple):
    """Values of y with any error bars, and how far rounding may have moved each."""

    y: Array
    bars: Array | None
    moved: Array

    def take(self, rows: Array) -> "Unknowns":
        bars = None if self.bars is None else self.bars[rows]
        return Unknowns(self.y[rows], bars, self.moved[rows])


def read_readings(y: Any, y_error: Any) -> Unknowns:
    data = as_array([y] if np.ndim(y) == 0 else y, "y")
    if len(data.shape) > 1 and data.shape[1:] != (1,):
        raise ValueError(f"y must be one column of readings, but its shape is {data.shape}.")
    (values,), absent, (precision,) = read_targets(data, len(data), omit=True)
    if absent is not None:
        values = np.where(absent[0], np.nan, values)
    bars = None
    if y_error is not None:
        (bars,) = read_bars(y_error, 1, len(values), np.isnan(values)[None])
    return Unknowns(values, bars, precision * np.abs(values))


def read_within(within: Any) -> list[Any] | None:
    if within is not None and np.size(within) != 2:
        raise ValueError(f"within={within!r} must be (low, high), in X's units.")
    return None if within is None else list(within if np.ndim(within) == 1 else np.ravel(within))

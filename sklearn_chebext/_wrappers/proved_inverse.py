"""The range of a target transformer's inverse, where its formula is known."""

from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import preprocessing

from .._utils.arrays import Array
from .arithmetic import Range, rounded_outward

# Stands in for a Box-Cox power of 0, whose formula is the limit of the others.
_NEARLY_ZERO = 1e-100


def proved_inverse(transformer: Any, ends: Range) -> Range | None:
    """Enclose the inverse's values over ``ends``, or return None if it cannot be followed."""
    # The type must match exactly, since a subclass may have another inverse.
    formula = _FORMULAS.get(type(transformer))
    if formula is None:
        return None
    try:
        found = formula(transformer, ends)
    except Exception:  # a user's function may fail in any way on what is not an array
        return None
    if isinstance(found, Range) and found.low.shape == ends.low.shape:
        return found
    return None


def _function(transformer: Any, z: Any) -> Any:
    if transformer.inverse_func is None:
        return z
    return transformer.inverse_func(z, **(transformer.inv_kw_args or {}))


def _standard(scaler: Any, z: Any) -> Any:
    scaled = z * scaler.scale_ if scaler.with_std else z
    return scaled + scaler.mean_ if scaler.with_mean else scaled


def _robust(scaler: Any, z: Any) -> Any:
    scaled = z * scaler.scale_ if scaler.with_scaling else z
    return scaled + scaler.center_ if scaler.with_centering else scaled


def _power(transformer: Any, z: Any) -> Any:
    """Invert the transforms of Box and Cox (1964), and of Yeo and Johnson (2000)."""
    if transformer.standardize:
        z = _standard(transformer._scaler, z)
    powers = transformer.lambdas_
    if transformer.method == "box-cox":
        return np.exp(_log_of_inverse(z, powers))

    # Yeo-Johnson is Box-Cox of 1 + |y|, with one power above 0 and another below.
    above = np.expm1(_log_of_inverse(_positive_part(z), powers))
    below = np.expm1(_log_of_inverse(_positive_part(-z), 2 - powers))
    return rounded_outward(above.low - below.high, above.high - below.low)


def _log_of_inverse(z: Any, powers: Array) -> Any:
    """Return log y, where z = (y**power - 1) / power."""
    powers = np.where(powers == 0, _NEARLY_ZERO, powers.astype(float))
    return np.log1p(z * powers) / powers


def _positive_part(z: Range) -> Range:
    return Range(np.maximum(z.low, 0.0), np.maximum(z.high, 0.0))


_FORMULAS: dict[type, Callable[[Any, Any], Any]] = {
    preprocessing.FunctionTransformer: _function,
    preprocessing.MaxAbsScaler: lambda scaler, z: z * scaler.scale_,
    preprocessing.MinMaxScaler: lambda scaler, z: (z - scaler.min_) / scaler.scale_,
    preprocessing.PowerTransformer: _power,
    preprocessing.RobustScaler: _robust,
    preprocessing.StandardScaler: _standard,
}

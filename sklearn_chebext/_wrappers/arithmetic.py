"""Interval arithmetic: give a ``Range`` to a numpy formula, and get the range of its values.

See Moore, Interval Analysis (1966). Here a formula may use its argument only once, which keeps the
result as narrow as the true range. Anything else raises a ``TypeError``.
"""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from scipy import special

from .._utils.arrays import Array

ROUNDING_ULPS = 8
"""Twice the 4 units in the last place by which numpy's vectorised functions may be off."""

# On its domain, each of these functions is monotone on either side of 0.
_ANYWHERE = (-np.inf, np.inf)
_NOT_NEGATIVE = (0.0, np.inf)
_DOMAINS: dict[np.ufunc, tuple[Any, Any]] = {
    **dict.fromkeys([np.add, np.subtract, np.multiply, np.divide, np.power], _ANYWHERE),
    **dict.fromkeys([np.positive, np.negative, np.reciprocal, np.square, np.cbrt], _ANYWHERE),
    **dict.fromkeys([np.exp, np.exp2, np.expm1, special.expit], _ANYWHERE),
    **dict.fromkeys([np.sinh, np.arcsinh, np.tanh, np.arctan], _ANYWHERE),
    **dict.fromkeys([np.sqrt, np.log, np.log2, np.log10], _NOT_NEGATIVE),
    **dict.fromkeys([np.arcsin, np.arccos, np.arctanh], (-1.0, 1.0)),
    np.log1p: (-1.0, np.inf),
}


class Range(NDArrayOperatorsMixin):
    """All numbers from ``low`` to ``high``, which have shape (n_samples, n_targets)."""

    def __init__(self, low: Array, high: Array) -> None:
        self.low = low
        self.high = high

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("A range is not an array.")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **kwargs: Any) -> Any:
        n_ranges = sum(isinstance(each, Range) for each in inputs)
        if ufunc not in _DOMAINS or method != "__call__" or kwargs or n_ranges > 1:
            return NotImplemented

        least, most = _DOMAINS[ufunc]
        if ufunc is np.power:
            base, exponent = inputs
            if base is self:  # a negative number has only whole powers
                least = np.where(np.mod(exponent, 1) == 0, least, 0.0)
            elif np.any(np.less_equal(base, 0)):
                return NotImplemented

        def function(values: Array) -> Array:
            return ufunc(*(values if each is self else each for each in inputs))

        return self._image(function, least, most)

    def _image(self, function: Callable[[Array], Array], least: Any, most: Any) -> "Range":
        """Enclose the values of a function on the part of the range from ``least`` to ``most``."""
        # A transformed y lies where its inverse is defined, so the rest of the range is empty.
        low = np.maximum(self.low, least)
        high = np.minimum(self.high, most)

        # The extremes are at the ends, or beside 0. Signed zeros give both sides of a pole.
        left_of_zero = np.where((low < 0) & (high >= 0), -0.0, low)
        right_of_zero = np.where((low <= 0) & (high > 0), 0.0, high)
        values = np.array([function(at) for at in (low, left_of_zero, right_of_zero, high)])

        # Where the function has no value, nothing is known.
        is_known = (low <= high) & ~np.isnan(values).any(axis=0)
        lowest = np.where(is_known, values.min(axis=0), -np.inf)
        highest = np.where(is_known, values.max(axis=0), np.inf)
        return rounded_outward(lowest, highest)


def rounded_outward(low: Array, high: Array) -> Range:
    """Widen computed ends by their rounding error."""
    return Range(_round_down(low), -_round_down(-high))


def _round_down(values: Array) -> Array:
    lowered = values
    for _ in range(ROUNDING_ULPS):
        lowered = np.nextafter(lowered, -np.inf)
    # Rounding keeps a number's sign, even if it underflows to zero.
    return np.where(np.signbit(values), lowered, np.maximum(lowered, 0.0))

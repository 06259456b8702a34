"""Derivatives and integrals of a fitted series, in the user's units."""

from fractions import Fraction
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._base import quiet
from ._core import Array
from ._core.certify import functional
from ._curve_regressor import CurveRegressor
from ._input.axis import Axis
from ._input.columns import NUMBER, as_array, read_column
from ._input.lengths import half_width_in
from ._input.training import Points, map_points, require_one_column
from ._limits import MAX_DERIVATIVE
from ._placed_model import PlacedModel, model_functional, model_is_far


class CalculusMixin(CurveRegressor):
    """Needs parts that hold a polynomial and its certificate."""

    def _report_far(self, y: Array, is_far: Array) -> None:
        raise NotImplementedError

    @quiet
    def derivative(
        self, X: Any, order: int = 1, *, per: Any = None, return_bound: bool = False
    ) -> Any:
        """Differentiate the fit of one column.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            Where to differentiate. Past ``reach_``, ``out_of_reach`` applies.
        order : int, default=1
            1 for the slope, 2 for the second derivative, and so on.
        per : timedelta, default=None
            The unit of x. Dates and durations need it.
        return_bound : bool, default=False
            Also bound the distance to f's own derivative, as ``predict_bound`` does for a value.

        Returns
        -------
        value : ndarray of shape (n_samples,) or (n_samples, n_targets)
            In y's units over x's to the power ``order``.
        bound : ndarray of the same shape
            Only if ``return_bound`` is true. It is certified if ``certified_`` is.
        """
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, ".derivative")
        is_count = isinstance(order, Integral) and not isinstance(order, bool)
        if not (is_count and 0 <= order <= MAX_DERIVATIVE):
            raise ValueError(f"order={order!r} must be an integer from 0 to {MAX_DERIVATIVE}.")

        def differentiate(part: PlacedModel, points: Points) -> tuple[Array, Array]:
            x, moved = points.x, _rounding(part, points)
            factor = _as_float((_half_width(part["axes"][0], per) or Fraction(1)) ** -int(order))
            return model_functional(
                part,
                partial(functional.derivative, order=order),
                x,
                moved,
                factor,
            )

        value, bound, is_far = self._evaluate(X, differentiate, model_is_far)
        self._report_far(value, is_far)
        return (value, np.where(is_far, np.inf, bound)) if return_bound else value

    @quiet
    def integral(self, low: Any, high: Any, *, per: Any = None, return_bound: bool = False) -> Any:
        """Integrate the fit of one column.

        Parameters
        ----------
        low, high : scalar or array-like of shape (n_ranges,)
            The limits, in X's units. Past ``reach_``, ``out_of_reach`` applies.
        per : timedelta, default=None
            The unit of x. Dates and durations need it.
        return_bound : bool, default=False
            Also bound the distance to f's own integral, as ``predict_bound`` does for a value.

        Returns
        -------
        value : float or ndarray
            In y's units times x's, with an axis for any ranges and one for any targets.
        bound : float or ndarray
            Only if ``return_bound`` is true. It is certified if ``certified_`` is.
        """
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, ".integral")
        limits = [as_array([end] if np.ndim(end) == 0 else end, "a limit") for end in (low, high)]
        lengths = {len(own) for own in limits}
        if {len(own.shape) for own in limits} != {1} or len(lengths - {1}) > 1 or 0 in lengths:
            raise ValueError("low and high must be single limits, or lists of the same length.")
        columns = [
            read_column(own, name) for own, name in zip(limits, ("low", "high"), strict=True)
        ]
        for column, name in zip(columns, ("low", "high"), strict=True):
            if column.missing is not None or column.masked is not None:
                raise ValueError(f"{name} is NaN or missing. Give both limits.")
            if column.kind != (kind := self._parts[0]["axes"][0]["kind"]):
                raise ValueError(f"{name} holds {column.kind}, but X held {kind}. Give {kind}.")
        n_ranges = max(lengths)
        results: dict[int, tuple[Array, Array, Array]] = {}
        for part in self._parts:
            ends = [Points(part["axes"], [c], map_points(part["axes"], [c])) for c in columns]
            x, moved = (
                np.vstack([np.broadcast_to(own, (1, n_ranges)) for own in pair])
                for pair in ([end.x for end in ends], [_rounding(part, end) for end in ends])
            )
            value, bound = model_functional(
                part,
                functional.integral,
                x,
                moved,
                _as_float(_half_width(part["axes"][0], per) or Fraction(1)),
            )
            is_far = np.broadcast_to(
                model_is_far(part, ends[0]) | model_is_far(part, ends[1]), value.shape
            )
            results |= dict(
                zip(part["model"]["targets"], zip(value, bound, is_far, strict=True), strict=True)
            )
        tables = zip(*(results[target] for target in sorted(results)), strict=True)
        value, bound, is_far = (self._like_y(np.array(table)) for table in tables)
        self._report_far(value, is_far)
        bound = np.where(is_far, np.inf, bound)
        if np.ndim(low) == np.ndim(high) == 0:
            value, bound = value[0], bound[0]
        return (value, bound) if return_bound else value


def _rounding(part: PlacedModel, points: Points) -> Array:
    return np.maximum(points.rounding(), part["model"]["certificate"]["x_rounding"])


def _half_width(axis: Axis, per: Any) -> Fraction:
    """Return half the domain, in the unit of x."""
    if (per is None) != (axis["kind"] == NUMBER):
        raise ValueError(
            f'X held {axis["kind"]}, so per must name the unit of x, as in np.timedelta64(1, "h").'
            if per is None
            else f"per={per!r} is for dates and durations. X held numbers: leave per out."
        )
    return half_width_in(axis, 1 if per is None else per, "per")


def _as_float(factor: Fraction) -> float:
    if not 1e-300 < factor < 1e300:
        raise ValueError("The result's unit is beyond a float's range. Rescale X, or change per.")
    return float(factor)

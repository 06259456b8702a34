"""The formula of a fitted Chebyshev series, and the slopes and integrals of its prediction."""

import math
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from sklearn.utils.validation import check_is_fitted

from .._certify import functional
from .._certify.bound import apply_functional
from .._certify.classes.feasible_set import derivative_range
from .._certify.contradictions import CONSISTENT
from .._ensemble.curve import HANDOVER
from .._input.axis import Axis
from .._input.columns import NUMBER, Column, as_array, read_column
from .._input.training import Points, map_points, require_one_column
from .._lstsq import rounding
from .._polynomial.model import PolynomialModel
from .._queries.part import Part
from .._utils.arrays import EPS, Array, quiet
from .._utils.calculus import differentiate, integrate
from .._utils.ranges import about, to_farther_end
from .formula import FormulaMixin
from .polynomial import PolynomialMixin, guess, off_polynomial

MAX_DERIVATIVE = 20
# A range is searched for gaps in the samples at so many points.
_PROBES = 257
_FOR_SLOPES = "Leave out return_bound, or also assume BandLimited or DampedModes."


class CalculusMixin(PolynomialMixin, FormulaMixin):
    """For a Chebyshev series of one column."""

    @quiet
    def to_polynomial(self, *, domain: Any = None, unit: str | None = None) -> Any:
        """Return the least-squares fit as a numpy polynomial, or one that follows ``predict``.

        For numbers its variable is X itself. For dates and durations it is the time since
        the start of ``domain_``, and the polynomial's ``symbol`` names the unit. Integers
        too large for a float are likewise counted from that start.

        Under an ``assume`` that does not count in months, monthly periods are fitted in elapsed
        time. "months" are then mean ones, of 30.44 days, so a whole number of them can be about
        three days off the start of a month. Use ``unit="days"`` to match ``predict`` exactly.

        Parameters
        ----------
        domain : (low, high), default=None
            Where the polynomial is to follow the prediction, in X's units, as in
            :meth:`AutoExtrapolator.to_polynomial`. Without it, the result is the least-squares
            fit. Unless that is continued, it is the prediction only among the samples.
        unit : {"months", "weeks", "days", "hours", "minutes", "seconds"}, default=None
            The unit of time. The default is days, or months for a fit on monthly,
            quarterly or yearly periods.

        Returns
        -------
        numpy.polynomial.Chebyshev, or a list with one for each target
            The fit, with its domain.
        """
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, ".to_polynomial")

        if domain is not None:
            return self._following_polynomials(domain, unit)

        def polynomial(part: Part, position: int) -> Chebyshev:
            fit = part.predictor.model.polynomial
            ends, symbol = part.axes[0].float_domain(unit)
            return Chebyshev(fit.padded_coef(fit.degree)[position], domain=ends, symbol=symbol)

        polynomials = self._by_target(polynomial)
        return polynomials[0] if self._y_is_1d else polynomials

    @quiet
    def derivative(
        self, X: Any, order: int = 1, *, per: Any = None, return_bound: bool = False
    ) -> Any:
        """Differentiate the prediction, along one column.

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
            Only if ``return_bound`` is true. It is certified if ``certified_`` is, and with
            Gaussian noise then holds with probability 0.95.
        """
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, ".derivative")
        is_count = isinstance(order, Integral) and not isinstance(order, bool)
        if not (is_count and 0 <= order <= MAX_DERIVATIVE):
            raise ValueError(f"order={order!r} must be an integer from 0 to {MAX_DERIVATIVE}.")
        if return_bound:
            self._require_ellipse("A derivative", _FOR_SLOPES)

        def compute(part: Part, points: Points) -> tuple[Array, ...]:
            return *_derivative(part, points, order, per), self._is_far(part, points)

        value, bound, is_far = self._evaluate(X, compute)
        self._report_far(value, is_far)
        return (value, bound) if return_bound else value

    @quiet
    def integral(self, low: Any, high: Any, *, per: Any = None, return_bound: bool = False) -> Any:
        """Integrate the prediction, along one column.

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
            Only if ``return_bound`` is true. It is certified if ``certified_`` is, and with
            Gaussian noise then holds with probability 0.95.
        """
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, ".integral")
        if return_bound:
            self._require_ellipse("An integral", _FOR_SLOPES)
        limits = _read_limits(low, high, self._parts[0].axes[0].kind)
        results = []
        for part in self._parts:
            ends = [Points(part.axes, [limit], map_points(part.axes, [limit])) for limit in limits]
            is_far = self._is_far(part, ends[0]) | self._is_far(part, ends[1])
            results.append((*_integral(part, ends, per, return_bound), is_far))
        value, bound, is_far = (
            self._like_y(self._in_order(pieces)) for pieces in zip(*results, strict=True)
        )
        self._report_far(value, is_far)
        if np.ndim(low) == np.ndim(high) == 0:
            value = value[0]
            bound = bound[0]
        return (value, bound) if return_bound else value


def _derivative(part: Part, points: Points, order: int, per: Any) -> tuple[Array, Array]:
    """Return the prediction's derivative, and its bound."""
    model = part.predictor.model
    factor = _chain_factor(part.axes[0], per, -int(order))
    make = partial(functional.derivative, order=order)
    value, bound, moved = _of_polynomial(model, make, [points], factor)
    if part.axes[0].is_point:
        return value, bound

    # What was assumed may limit the derivative more closely than the samples do.
    if order:
        ends = factor * derivative_range(model.premises.assumptions, (points.x - moved)[0], order)
        by_assumption = to_farther_end(value, *ends) * rounding.SAFETY + 8 * EPS * np.abs(value)
        np.fmin(bound, by_assumption, out=bound, where=(model.verdict == CONSISTENT)[:, None])

    rows = off_polynomial(part, points.x)
    if not rows.size:
        return value, bound
    x = points.x[0, rows]
    curves = partial(_predict, part)
    span = part.predictor.span
    found = factor * differentiate(curves, x, order, span) if order else curves(x)
    if part.uncertainty.is_certified:
        bound[:, rows] = about(found, value[:, rows], bound[:, rows])
    else:
        # Cauchy's estimate, for an error that builds up over the distance from the samples.
        radius = np.maximum(np.abs(x - np.clip(x, *span)), HANDOVER * np.ptp(span) / 2)
        bound[:, rows] = factor * math.factorial(order) * _bound(part, x) / radius**order
    value[:, rows] = found
    return value, bound


def _integral(part: Part, ends: list[Points], per: Any, with_bound: bool) -> tuple[Array, Array]:
    """Return the prediction's integral, and its bound if that is wanted."""
    model = part.predictor.model
    factor = _chain_factor(part.axes[0], per, 1)
    value, bound, _ = _of_polynomial(model, functional.integral, ends, factor)

    # Find the ranges in which the prediction is not the polynomial throughout.
    x = np.vstack([end.x for end in ends])
    probes = np.linspace(x[0], x[1], _PROBES, axis=1)
    rows = np.unique(off_polynomial(part, probes.reshape(1, -1)) // _PROBES)
    if part.axes[0].is_point or not rows.size:
        return value, bound
    over = partial(integrate, ends=x[:, rows], span=part.predictor.span)
    found = factor * over(partial(_predict, part), scale=model.polynomial.scale)
    if part.uncertainty.is_certified:
        bound[:, rows] = about(found, value[:, rows], bound[:, rows])
    elif with_bound:  # a rough value will do
        roughly = np.full(len(found), np.inf)
        bound[:, rows] = factor * np.abs(over(partial(_bound, part), scale=roughly))
    value[:, rows] = found
    return value, bound


def _of_polynomial(
    model: PolynomialModel, make: Any, places: list[Points], factor: float
) -> tuple[Array, Array, Array]:
    """Return a functional of the polynomial, its bound, and how far rounding moved the places."""
    x = np.vstack([each.x for each in places])
    moved = np.vstack([np.maximum(each.rounding(), model.checked.x_rounding) for each in places])
    value, bound = apply_functional(model.checked, make, x, moved, factor)
    for each in places:
        bound = np.where(model.is_out_of_reach(each) | each.axes[0].is_point, np.inf, bound)
    return value, bound, moved


def _predict(part: Part, x: Array) -> Array:
    return guess(part, Points(part.axes, [], x[None]))[0]


def _bound(part: Part, x: Array) -> Array:
    return part.bound(Points(part.axes, [], x[None]))


def _read_limits(low: Any, high: Any, kind: str) -> list[Column]:
    """Return an integral's limits as two columns of one length."""
    shapes = {np.shape(low), np.shape(high)} - {(), (1,)} or {(1,)}
    shape = shapes.pop()
    if shapes or len(shape) > 1 or 0 in shape:
        raise ValueError("low and high must be single limits, or lists of the same length.")
    columns = []
    for name, limit in {"low": low, "high": high}.items():
        column = read_column(as_array(limit if np.ndim(limit) else [limit], name), name)
        if column.missing is not None or column.masked is not None:
            raise ValueError(f"{name} is NaN or missing. Give both limits.")
        if column.kind != kind:
            raise ValueError(f"{name} holds {column.kind}, but X held {kind}. Give {kind}.")
        columns.append(column.take(np.arange(*shape) % len(column.values)))  # repeats a single one
    return columns


def _chain_factor(axis: Axis, per: Any, power: int) -> float:
    """Return half the domain, in the unit of x, to a power."""
    if (per is None) != (axis.kind == NUMBER):
        raise ValueError(
            f"per={per!r} does not suit an X of {axis.kind}. For dates and durations per must name "
            'the unit of x, as in np.timedelta64(1, "h"). For numbers, leave per out.'
        )
    factor = (axis.half_width_in(1 if per is None else per, "per") or 1) ** power
    if not 1e-300 < factor < 1e300:
        raise ValueError("The result's unit is beyond a float's range. Rescale X, or change per.")
    return float(factor)

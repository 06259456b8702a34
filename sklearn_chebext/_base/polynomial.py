"""What the two Chebyshev extrapolators share: their fitted attributes and predictions."""

from collections.abc import Callable
from fractions import Fraction
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from sklearn.utils.validation import check_is_fitted

from .._certify import functional
from .._certify.classes.decay import Decay
from .._certify.classes.feasible_set import derivative_range
from .._certify.contradictions import CONSISTENT
from .._lstsq import rounding
from .._polynomial.model import PolynomialModel, to_farther_end
from .._predictors.constraints import fit_constraints
from .._uncertainty.crossing import Questions
from .._utils.arrays import EPS, Array, quiet
from .._utils.chebyshev import MAX_DEGREE, MAX_INTERACTION_ORDER, Terms, reach
from .._utils.messages import ExtrapolationWarning, warn, warn_at_rows, warn_of_misfit
from .._utils.sklearn_private import Interval, StrOptions
from .._validation.axis import Axis, intervals_from_unit, stack_exactly
from .._validation.columns import NUMBER, as_array, read_column
from .._validation.outliers import OutlierScreen
from .._validation.training import (
    Block,
    Points,
    check_confidence,
    map_points,
    place,
    require_one_column,
)
from .enclosures import BaseCertified
from .extrapolator import Part
from .stated import StatedParameters

MAX_TERMS = 10_000
# Beyond FREE_TERMS terms with interactions, rows times terms² is limited too, as a solve's time is.
FREE_TERMS, MAX_WORK = 1_000, 3 * 10**10
MAX_DERIVATIVE = 20
_FOR_SLOPES = "Leave out return_bound, or also assume BandLimited or DampedModes."


class BaseChebyshev(BaseCertified):
    """A fitted Chebyshev series with its bound and its interval."""

    # Lets a Pipeline pass the keyword on when metadata routing is enabled.
    __metadata_request__predict = {"return_bound": True, "return_std": True}
    _parameter_constraints = BaseCertified._parameter_constraints | {
        "interaction_order": [Interval(Integral, 1, MAX_INTERACTION_ORDER, closed="both")],
        "domain": ["array-like", None],
        "out_of_reach": [StrOptions({"warn", "raise", "nan", "ignore"})],
    }
    interaction_order: int
    domain: Any
    out_of_reach: str

    def _terms(self) -> Terms:
        return Terms(self.n_features_in_, min(int(self.interaction_order), self.n_features_in_))

    def _check_size(self, degree: str | Array, n_rows: int) -> int:
        """Refuse a model of too many terms, and return the highest degree that is allowed."""
        terms, is_rule = self._terms(), isinstance(degree, str)
        asked = 1 if isinstance(degree, str) else int(degree.max())
        most = max(
            FREE_TERMS, min(int((MAX_WORK / max(n_rows, 1)) ** 0.5), int(MAX_WORK ** (1 / 3)))
        )
        if terms.n_columns == 1:  # few rows lower the degree, and many make it cheap
            most = MAX_TERMS if n_rows < most else max(most, int(n_rows**0.5))
        count, limit = terms.size(asked) - 1, MAX_TERMS if is_rule or terms.order == 1 else most
        if is_rule:
            check_columns(terms.n_columns)
        elif count > limit:
            raise ValueError(
                f"degree={asked} on {terms.n_columns} columns gives {count} terms, beyond the "
                f"limit of {limit} terms{f' for {n_rows} rows' * (limit < MAX_TERMS)}. Lower the "
                "degree or interaction_order, or use fewer columns."
            )
        most = max(most, count)
        return min(MAX_DEGREE, terms.highest_degree(min(most, MAX_TERMS) + 1))

    def _look_for_outliers(
        self, screen: OutlierScreen, block: Block, x: Array, parts: list[Part]
    ) -> None:
        """Look, unless outliers were dropped or all rows keep to a certified noise."""
        suspects = [
            p.targets[(p.model.verdict > 0) | (not p.model.premises.can_certify)] for p in parts
        ]
        is_suspect = np.isin(block.targets, np.concatenate(suspects))
        if self.outliers == "warn" and is_suspect.any():
            some = block if is_suspect.all() else block.select(is_suspect)
            screen.look(some, x if self.domain is None else place(block.columns).x)

    def _store(self, parts: list[Part], stated: StatedParameters, screen: OutlierScreen) -> None:
        """Set the fitted attributes, and warn of contradictions, outliers and misfits."""
        self._parts, self._stated, collect = parts, stated.summary, self._collect
        degree = collect(lambda m: np.full(len(m.verdict), m.polynomial.degree))
        verdict, highest = collect(lambda m: m.verdict), int(degree.max())

        def constant(given: float | None, estimate: Callable[[Any], Array]) -> Any:
            values = collect(estimate) if given is None else np.full(len(degree), given)
            return self._per_target(values)

        self.coef_ = self._per_target(collect(lambda m: m.polynomial.padded_coef(highest)))
        self.degree_ = self._per_target(degree)
        self.rho_ = constant(stated.rho, lambda m: m.checked.constants.rho)
        self.Q_ = constant(stated.Q, lambda m: m.checked.constants.Q * m.polynomial.scale)
        self.noise_level_ = constant(
            None if stated.has_bars else stated.noise_level,
            lambda m: m.checked.constants.noise * m.polynomial.scale,
        )
        regime = np.where(collect(lambda m: m.is_oversampled), "oversampled", "undersampled")
        self.regime_ = self._per_target(regime)
        is_complete = parts[0].model.premises.can_certify
        can_certify = is_complete and stated.can_certify_on(parts[0].axes[0])
        self.certified_ = self._per_target(
            (verdict == CONSISTENT) & can_certify & ~screen.is_dropped
        )
        models = {target: (p.model, k) for p in parts for k, target in enumerate(p.targets)}
        self._report(screen, stated.contradiction(verdict, models))
        warn_of_misfit(
            collect(lambda m: m.is_misfit),
            "No polynomial was found that both follows the samples and extrapolates well",
        )

    def _warn_if_wide(self, blocks: list[Block]) -> None:
        n_rows = min(block.y.shape[1] for block in blocks)
        if 1 < n_rows <= self.n_features_in_ and not np.all(self.degree_):
            warn(
                f"X has {self.n_features_in_} columns but only {n_rows} rows, too few to give each "
                "a slope, so the fit is a constant. Use fewer columns, or AutoExtrapolator."
            )

    def _warn_if_lowered(self, asked: Array) -> None:
        if (lowered := np.flatnonzero(self.degree_ < asked)).size:
            warn(
                f"The distinct x cannot determine degree={asked[lowered[0]]}, so degree "
                f"{np.ravel(self.degree_)[lowered[0]]} is used instead. Lower it, or add samples."
            )

    @property
    def feature_importances_(self) -> Array:
        """Each column's share of the fit's variation over the domain, averaged over the targets."""
        shares = self._by_target(
            lambda part, position: part.model.polynomial.column_shares(position)
        )
        return np.mean(shares, axis=0)

    @property
    def reach_(self) -> Array:
        """Where the ellipse meets the axis, in X's units, and a certified bound ends."""

        def ends(part: Part, position: int) -> Array:
            rho = part.model.checked.constants.rho[position]
            return intervals_from_unit(part.axes, float(reach(rho)))

        reaches = self._by_target(ends)
        return self._per_target(stack_exactly(reaches))

    @quiet
    def predict(self, X: Any, return_bound: bool = False, return_std: bool = False) -> Any:
        """Evaluate the fit.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to predict. Past ``reach_``, ``out_of_reach`` applies.
        return_bound : bool, default=False
            Also return ``predict_bound(X)``. A Pipeline passes this keyword on.
        return_std : bool, default=False
            Also return the standard deviation of a new observation about the prediction.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        bound : ndarray of the same shape
            Only if ``return_bound`` is true.
        std : ndarray of the same shape
            Only if ``return_std`` is true.
        """

        def compute(model: PolynomialModel, points: Points) -> list[Array]:
            tables = list(model.predict_and_check(points))
            if return_bound:
                tables.append(model.bound(points))
            if return_std:
                tables.append(model.predictive(points.x).deviation(tables[0]))
            return tables

        y, is_far, is_ruled_out, *others = self._evaluate(X, compute)
        if self.out_of_reach != "ignore":
            warn_at_rows(
                is_ruled_out,
                "the polynomial takes a value that the stated assumption rules out. Use "
                "predict_enclosure, or AutoExtrapolator.",
            )
        self._report_far(y, is_far)
        return (y, *others) if others else y

    def _one_target(self, part: Part, position: int) -> Questions:
        model = part.model.select(position)
        is_certified = np.ravel(self.certified_)[part.targets[position]]
        constraints = None
        if model.references and any(isinstance(each, Decay) for each in model.assumptions):
            reference = model.references[0]
            constraints = fit_constraints(model.assumptions, reference.rows, reference.predict)
        return Questions(
            part.axes[0],
            model.span[:, 0],
            model.predictive,
            model if is_certified else None,
            constraints,
            model,
        )

    def _require_ellipse(self, what: str, fix: str) -> None:
        """Refuse a bound that ``certified_`` would vouch for, though it rests on estimates."""
        model = self._parts[0].model
        if model.classes and not model.premises.is_complete:
            raise ValueError(
                f"{what} has no certified bound under a decay or a Shape, which certify values "
                f"only. {fix}"
            )

    def _report_far(self, y: Array, is_far: Array) -> None:
        if self.out_of_reach == "ignore" or not is_far.any():
            return
        if self.out_of_reach == "nan":
            y[is_far] = np.nan
            return
        rows = np.flatnonzero(is_far.reshape(len(y), -1).any(axis=1))
        reach = ""
        if self._y_is_1d and self.n_features_in_ == 1:
            reach = " ({} to {})".format(*self.reach_[0])
        message = (
            f"{len(rows)} of {len(y)} rows, first row {rows[0]}, are out of reach: past "
            f"reach_{reach} a polynomial need not converge. Predict nearer the data, or use "
            "AutoExtrapolator. If the series is rough or long, fit a shorter stretch of it, or use "
            "ChebyshevForecaster."
        )
        if self.out_of_reach == "raise":
            raise ValueError(message)
        warn(message, ExtrapolationWarning)

    @quiet
    def predict_bound(self, X: Any, *, method: str = "sharp", confidence: float = 0.95) -> Array:
        """Bound the distance between the prediction and the noise-free function.

        The bound is a theorem if ``certified_`` is true, and an estimate otherwise.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to bound the error.
        method : {"sharp", "paper"}, default="sharp"
            "paper" is the looser bound of Demanet and Townsend. It needs one column, and
            with Gaussian noise it bounds the expected error.
        confidence : float, default=0.95
            With Gaussian noise, the least probability that the sharp bound holds at a point.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The bound; ``inf`` from ``reach_`` on. If the smoothness is unknown it stays
            finite up to 30% of the span past an edge, even if ``reach_`` is nearer.
        """
        check_is_fitted(self)
        check_confidence(confidence)
        if method not in ("sharp", "paper"):
            raise ValueError(f'method={method!r} must be "sharp" or "paper".')
        if method == "paper":
            require_one_column(self, self.n_features_in_, ' with method="paper"')
            self._require_ellipse('method="paper"', 'Use method="sharp".')
            return self._evaluate(X, lambda model, points: [model.paper_bound(points)])[0]
        return self._evaluate(X, lambda model, points: [model.bound(points, confidence)])[0]

    def to_polynomial(self, *, unit: str | None = None) -> Any:
        """Return the fit as a numpy polynomial.

        For numbers its variable is X itself. For dates and durations it is the time since
        the start of ``domain_``, and the polynomial's ``symbol`` names the unit. Integers
        too large for a float are likewise counted from that start.

        Under an ``assume`` that does not count in months, monthly periods are fitted in elapsed
        time. "months" are then mean ones, of 30.44 days, so a whole number of them can be about
        three days off the start of a month. Use ``unit="days"`` to match ``predict`` exactly.

        Parameters
        ----------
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

        def polynomial(part: Part, position: int) -> Chebyshev:
            fit = part.model.polynomial
            domain, symbol = part.axes[0].float_domain(unit)
            coef = fit.padded_coef(fit.degree)[position]
            return Chebyshev(coef, domain=domain, symbol=symbol)

        polynomials = self._by_target(polynomial)
        return polynomials[0] if self._y_is_1d else polynomials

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
        if return_bound:
            self._require_ellipse("A derivative", _FOR_SLOPES)

        def differentiate(model: PolynomialModel, points: Points) -> tuple[Array, ...]:
            axis, make = points.axes[0], partial(functional.derivative, order=order)
            factor = _as_float(_half_width(axis, per) ** -int(order))
            value, bound = model.checked.apply(make, points.x, _rounding(model, points), factor)
            is_far = model.is_out_of_reach(points)
            bound = np.where(is_far | axis.is_point, np.inf, bound)
            if order and not axis.is_point:
                low, high = factor * derivative_range(
                    model.assumptions, points.x[0] - _rounding(model, points)[0], order
                )
                by_assumption = to_farther_end(
                    value, low, high
                ) * rounding.SAFETY + 8 * EPS * np.abs(value)
                bound = np.fmin(
                    bound, np.where((model.verdict == CONSISTENT)[:, None], by_assumption, np.inf)
                )
            return value, bound, is_far

        value, bound, is_far = self._evaluate(X, differentiate)
        self._report_far(value, is_far)
        return (value, bound) if return_bound else value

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
        if return_bound:
            self._require_ellipse("An integral", _FOR_SLOPES)
        limits = [as_array([end] if np.ndim(end) == 0 else end, "a limit") for end in (low, high)]
        lengths = {len(limit) for limit in limits}
        if {len(limit.shape) for limit in limits} != {1} or len(lengths - {1}) > 1 or 0 in lengths:
            raise ValueError("low and high must be single limits, or lists of the same length.")
        columns = [
            read_column(limit, name) for limit, name in zip(limits, ("low", "high"), strict=True)
        ]
        for column, name in zip(columns, ("low", "high"), strict=True):
            if column.missing is not None or column.masked is not None:
                raise ValueError(f"{name} is NaN or missing. Give both limits.")
            if column.kind != (kind := self._parts[0].axes[0].kind):
                raise ValueError(f"{name} holds {column.kind}, but X held {kind}. Give {kind}.")
        rows, results = np.arange(max(lengths)), []
        columns = [column.take(rows % len(column.values)) for column in columns]
        for part in self._parts:
            model, axis = part.model, part.axes[0]
            ends = [Points(part.axes, [c], map_points(part.axes, [c])) for c in columns]
            x = np.vstack([end.x for end in ends])
            moved = np.vstack([_rounding(model, end) for end in ends])
            factor = _as_float(_half_width(axis, per))
            value, bound = model.checked.apply(functional.integral, x, moved, factor)
            is_far = model.is_out_of_reach(ends[0]) | model.is_out_of_reach(ends[1])
            results.append((value, np.where(axis.is_point, np.inf, bound), is_far))
        value, bound, is_far = map(self._like_y, self._join(results))
        self._report_far(value, is_far)
        bound = np.where(is_far, np.inf, bound)
        if np.ndim(low) == np.ndim(high) == 0:
            value, bound = value[0], bound[0]
        return (value, bound) if return_bound else value


def _rounding(model: PolynomialModel, points: Points) -> Array:
    return np.maximum(points.rounding(), model.checked.x_rounding)


def _half_width(axis: Axis, per: Any) -> Fraction:
    """Return half the domain, in the unit of x."""
    if (per is None) != (axis.kind == NUMBER):
        raise ValueError(
            f'X held {axis.kind}, so per must name the unit of x, as in np.timedelta64(1, "h").'
            if per is None
            else f"per={per!r} is for dates and durations. X held numbers: leave per out."
        )
    return axis.half_width_in(1 if per is None else per, "per") or Fraction(1)


def _as_float(factor: Fraction) -> float:
    if not 1e-300 < factor < 1e300:
        raise ValueError("The result's unit is beyond a float's range. Rescale X, or change per.")
    return float(factor)


def check_columns(n_columns: int) -> None:
    if n_columns > MAX_TERMS:
        raise ValueError(
            f"X has {n_columns} columns, beyond the limit of {MAX_TERMS} terms. Use fewer columns."
        )

"""What the two Chebyshev extrapolators share: their fitted attributes and predictions."""

from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev
from sklearn.utils.validation import check_is_fitted

from ._base import quiet
from ._calculus import CalculusMixin
from ._core import Array, ellipse
from ._core.certify import contradictions
from ._core.certify.trusted_range import stretch_within
from ._core.estimate.plan import Request
from ._core.fitting import Model
from ._core.terms import Terms
from ._input import user_units
from ._input.blocks import Block
from ._input.precision import float_rounding
from ._input.training import check_confidence, require_one_column
from ._limits import (
    FREE_TERMS,
    MAX_DEGREE,
    MAX_INTERACTION_ORDER,
    MAX_TERMS,
    MAX_WORK,
    check_columns,
)
from ._outliers import OUTLIERS_CONSTRAINT, Screening
from ._placed_model import (
    PlacedModel,
    bounder,
    column_shares,
    farthest_bound,
    model_belief,
    model_bound,
    model_enclosure,
    model_is_far,
    model_values,
    one_target,
    padded_coef,
    uncrossed,
)
from ._sklearn_private import Interval, StrOptions
from ._statement import StatementMixin
from ._warnings import ExtrapolationWarning, warn, warn_of_misfit


class SeriesRegressor(StatementMixin, CalculusMixin):
    """A fitted Chebyshev series with its bound and its interval."""

    # Lets a Pipeline pass the keyword on when metadata routing is enabled.
    __metadata_request__predict = {"return_bound": True, "return_std": True}

    _parameter_constraints: dict[str, Any] = (
        StatementMixin._statement_constraints
        | OUTLIERS_CONSTRAINT
        | {
            "interaction_order": [Interval(Integral, 1, MAX_INTERACTION_ORDER, closed="both")],
            "domain": ["array-like", None],
            "verbose": ["verbose"],
            "nan_policy": [StrOptions({"raise", "omit"})],
            "out_of_reach": [StrOptions({"warn", "raise", "nan", "ignore"})],
        }
    )
    interaction_order: int
    domain: Any
    nan_policy: str
    out_of_reach: str

    _values = staticmethod(model_values)
    _belief = staticmethod(model_belief)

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

    @property
    def feature_importances_(self) -> Array:
        """Each column's share of the fit's variation over the domain, averaged over the targets."""
        shares = self._by_target(lambda part, position: column_shares(part["model"], position))
        return np.mean(shares, axis=0)

    def _bars_are_limits(self, part: PlacedModel) -> bool:
        model = part["model"]
        return model["evidence"] is not None and not model["certificate"]["gaussian"]

    def _screen(self, screening: Screening, block: Block, x: Array, models: list[Model]) -> None:
        """Look for wild rows, unless they were dropped or all rows keep to a certified noise."""
        doubted = [m["targets"][(m["verdict"] > 0) | (not m["evidence"])] for m in models]
        if self.outliers == "warn" and (targets := np.concatenate(doubted)).size:
            screening.look(block if len(targets) == len(block.y) else block.select(targets), x)

    def _store(
        self, parts: list[PlacedModel], request: Request, statement: list[Any], screening: Screening
    ) -> None:
        """Set the fitted attributes, and warn of any contradicted constant."""
        models = [part["model"] for part in parts]
        order = np.argsort(np.concatenate([model["targets"] for model in models]))

        def collect(value: Callable[[Model], Array]) -> Array:
            return np.concatenate([value(model) for model in models])[order]

        def constant(given: float | None, estimate: Callable[[Model], Array]) -> Any:
            values = collect(estimate) if given is None else np.full(len(order), given)
            return self._per_target(values)

        degree = collect(lambda m: np.full(len(m["targets"]), m["polynomial"]["degree"]))
        highest = int(degree.max())
        verdict = collect(lambda m: m["verdict"])
        regime = np.where(collect(lambda m: m["is_oversampled"]), "oversampled", "undersampled")
        self._parts, self._stated = parts, statement
        self._amplitude = request.physics["amplitude"] if request.physics else request.Q
        self._is_damped = bool(request.physics and request.physics["is_damped"])
        self.coef_ = self._per_target(collect(lambda m: padded_coef(m, highest)))
        self.degree_ = self._per_target(degree)
        self.rho_ = constant(request.rho, lambda m: m["certificate"]["rho"])
        self.Q_ = constant(request.Q, lambda m: m["certificate"]["Q"] * m["polynomial"]["scale"])
        self.noise_level_ = constant(
            None if "bars" in statement else request.noise,
            lambda m: m["certificate"]["noise"] * m["polynomial"]["scale"],
        )
        self.regime_ = self._per_target(regime)
        self.certified_ = self._per_target(
            (verdict == contradictions.CONSISTENT) & request.is_complete & ~screening.is_dropped
        )
        if verdict.any():
            self.outliers_ = self._per_target(screening.rows)
            self._warn_of_contradiction(verdict, "bars" in statement, screening.message())
        else:
            self._report_outliers(screening)
        warn_of_misfit(
            collect(lambda m: m["is_unfollowed"]),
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
    def reach_(self) -> Array:
        """Where the ellipse meets the axis, in X's units, and a certified bound ends."""

        def reach(part: PlacedModel, position: int) -> Array:
            rho = part["model"]["certificate"]["rho"][position]
            return user_units.intervals_from_unit(part["axes"], float(ellipse.reach(rho)))

        reaches = self._by_target(reach)
        return self._per_target(user_units.stack(reaches))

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
        extras = [model_bound] * bool(return_bound) + [self._deviation] * bool(return_std)
        y, is_far, is_open, *others = self._evaluate(
            X, model_values, model_is_far, self._is_open, *extras
        )
        self._report_ruled_out(y, is_far | is_open)
        self._report_far(y, is_far)
        return (y, *others) if others else y

    def _is_open(self, part: PlacedModel, points: Any) -> Array:
        """A damped mode may be large before the domain."""
        shape = len(part["model"]["targets"]), points.x.shape[1]
        return np.broadcast_to(self._is_damped and points.x[0] < -1, shape)

    def _report_ruled_out(self, y: Array, is_exempt: Array) -> None:
        """Warn of values further from the samples than twice the stated amplitude."""
        if self._amplitude is None or self.out_of_reach == "ignore":
            return
        offset = np.array(self._by_target(lambda p, k: p["model"]["polynomial"]["offset"][k]))
        scale = np.array(self._by_target(lambda p, k: p["model"]["polynomial"]["scale"][k]))
        amplitude = self._amplitude * self.n_features_in_
        limit = (
            np.maximum(2 * amplitude - scale, scale)
            + 0.05 * amplitude
            + 5 * np.ravel(self.noise_level_)
        )
        is_out = (np.abs(y.reshape(len(y), -1) - offset) > limit) & ~is_exempt.reshape(len(y), -1)
        if (rows := np.flatnonzero(is_out.any(axis=1))).size:
            warn(
                f"At {len(rows)} of {len(y)} rows, first row {rows[0]}, the polynomial takes a "
                "value that the stated assumption rules out. Use predict_enclosure, or "
                "AutoExtrapolator.",
                ExtrapolationWarning,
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
        return self._evaluate(X, partial(model_bound, method=method, confidence=confidence))[0]

    @quiet
    def predict_enclosure(self, X: Any, *, confidence: float = 0.95) -> tuple[Array, Array]:
        """Find the narrowest range that must hold the noise-free function.

        It lies inside ``predict`` ± ``predict_bound``, and need not be centred. It is certified
        exactly when ``certified_`` is true; otherwise it is the range of the estimated bound.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to enclose the function. Each point takes a few milliseconds.
        confidence : float, default=0.95
            With Gaussian noise, the least probability that the range holds at a point.

        Returns
        -------
        low, high : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The ends of the range.
        """
        check_is_fitted(self)
        check_confidence(confidence)
        if np.any(self.certified_) and self._parts[0]["model"]["evidence"] is None:
            raise ValueError(
                "This model was saved without the rows that an enclosure needs. Refit it."
            )
        low, high = self._evaluate(X, partial(model_enclosure, confidence=confidence))
        return uncrossed(low, high)

    @quiet
    def trusted_range(self, tolerance: float) -> tuple[Any, Any]:
        """Find the longest interval on which the sharp bound is at most ``tolerance``.

        Parameters
        ----------
        tolerance : float
            The largest acceptable error, in y's units.

        Returns
        -------
        low, high : scalar or ndarray of shape (n_targets,)
            In X's units. NaN or NaT, with a warning, if the bound is nowhere so small.
        """
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, ".trusted_range")
        if not (isinstance(tolerance, Real) and tolerance > 0):
            raise ValueError(f"tolerance={tolerance!r} must be a positive number.")

        def stretch(part: PlacedModel, position: int) -> Array:
            part = one_target(part, position)
            model, bound = part["model"], bounder(part)
            moved = float_rounding(part["axes"][0])
            low, high = stretch_within(
                lambda x: bound(x[None], moved * np.maximum(np.abs(x), 1))[0],
                min(float(tolerance), np.finfo(float).max),
                farthest_bound(model),
                model["polynomial"]["degree"],
            )
            if np.isnan(low):
                warn(f"The bound exceeds tolerance={tolerance} everywhere.", ExtrapolationWarning)
            return user_units.interval_from_unit(part["axes"][0], low, high)

        ranges = self._by_target(stretch)
        low, high = ranges[0] if self._y_is_1d else user_units.stack(ranges).T
        return low, high

    def to_polynomial(self, *, unit: str | None = None) -> Any:
        """Return the fit as a numpy polynomial.

        For numbers its variable is X itself. For dates and durations it is the time since
        the start of ``domain_``, and the polynomial's ``symbol`` names the unit. Integers
        too large for a float are likewise counted from that start.

        Parameters
        ----------
        unit : {"weeks", "days", "hours", "minutes", "seconds"}, default=None
            The unit of time. The default is days, or months for a fit on monthly,
            quarterly or yearly periods.

        Returns
        -------
        numpy.polynomial.Chebyshev, or a list with one for each target
            The fit, with its domain.
        """
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, ".to_polynomial")

        def polynomial(part: PlacedModel, position: int) -> Chebyshev:
            model = part["model"]
            domain, symbol = user_units.float_domain(part["axes"][0], unit)
            coef = padded_coef(model, model["polynomial"]["degree"])[position]
            return Chebyshev(coef, domain=domain, symbol=symbol)

        polynomials = self._by_target(polynomial)
        return polynomials[0] if self._y_is_1d else polynomials

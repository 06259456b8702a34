"""What the two Chebyshev extrapolators share: their fitted attributes and predictions."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._input.axis import Axis, intervals_from_unit, stack_exactly
from .._input.training import (
    Block,
    Points,
    check_confidence,
    has_named_degree,
    place,
    require_one_column,
)
from .._polynomial.cut import Cut
from .._polynomial.variance import relative_deviations
from .._predictors.polynomial import HandoverPredictor, PolynomialPredictor, polynomial_predictor
from .._queries.part import Part
from .._queries.uncertainty import choose_uncertainty
from .._screen.policy import Screen
from .._utils.arrays import Array, quiet
from .._utils.chebyshev import MAX_INTERACTION_ORDER, Terms, reach
from .._utils.messages import (
    ExtrapolationWarning,
    warn,
    warn_at_rows,
    warn_if_unsure,
    warn_of_misfit,
)
from .._utils.ranges import about
from .._utils.sklearn_private import Interval, StrOptions
from .._utils.text import counted, extent
from .enclosures import EnclosureMixin
from .extrapolator import BaseExtrapolator, Prediction
from .stated import STATED_CONSTRAINTS, StatedParameters
from .summary import SummaryMixin

POLYNOMIAL_CONSTRAINTS: dict[str, Any] = {
    **BaseExtrapolator._parameter_constraints,
    **STATED_CONSTRAINTS,
    "interaction_order": [Interval(Integral, 1, MAX_INTERACTION_ORDER, closed="both")],
    "domain": ["array-like", None],
    "extrapolation": [StrOptions({"auto", "ensemble", "continue"})],
    "out_of_reach": [StrOptions({"warn", "raise", "nan", "ignore"})],
}


class PolynomialMixin(EnclosureMixin, SummaryMixin):
    """For an extrapolator that predicts by a Chebyshev series."""

    interaction_order: int
    domain: Any
    extrapolation: str
    out_of_reach: str

    def _extrapolation(self, has_named_degree: bool) -> str:
        """Whoever names a degree wants that polynomial, unless they say otherwise."""
        return (
            "continue" if has_named_degree and self.extrapolation == "auto" else self.extrapolation
        )

    def _terms(self) -> Terms:
        return Terms(self.n_features_in_, min(int(self.interaction_order), self.n_features_in_))

    def _screen(self, stated: StatedParameters, blocks: list[Block]) -> Screen:
        """No jump is followed in a function that was described, or in a stream that may go on."""
        follows = not (stated.assume or stated.rho) and self.domain is None
        n_targets = sum(len(block.targets) for block in blocks)
        return Screen(self, n_targets, stated.search, follows=follows)

    def _weighted(self, blocks: list[Block], stated: StatedParameters) -> list[Block]:
        """Give relative error bars to each target whose noise grows with y, if nothing was said."""
        is_told = stated.has_bars or stated.assume or stated.rho or stated.noise_level is not None
        if is_told or has_named_degree(self) or self.domain is not None or self.n_features_in_ > 1:
            return blocks
        found = []
        for block in blocks:
            (x,) = place(block.columns).x
            bars = [relative_deviations(x, y, block.weight) for y in block.y]
            is_plain = np.array([each is None for each in bars])
            if is_plain.any():
                found.append(block.select(is_plain))
            for k in np.flatnonzero(~is_plain):
                found.append(replace(block.select(np.array([k])), bars=bars[k], is_relative=True))
        return found

    def _store(
        self, fitted: list[tuple[list[Axis], Cut]], stated: StatedParameters, screen: Screen
    ) -> None:
        """Set the fitted attributes, and warn of contradictions, outliers and misfits."""
        # Give each cut its predictor, and a certificate if it has kept its rows and its premises.
        parts: list[Part] = []
        is_dropped = screen.is_dropped
        for axes, cut in fitted:
            predictor = polynomial_predictor(cut)
            is_forfeited = is_dropped[cut.targets].any() or not stated.can_certify_on(axes[0])
            uncertainty = choose_uncertainty(predictor, cut, bool(is_forfeited))
            parts.append(Part(axes, cut.targets, predictor, uncertainty))
        self._set_parts([part.screened(screen) for part in parts])
        self._stated = stated.summary
        cuts = [cut for _, cut in fitted]

        def collect(values: Callable[[Cut], Array]) -> Array:
            return self._in_order([values(cut) for cut in cuts])

        degree = collect(lambda cut: np.full(len(cut.targets), cut.model.polynomial.degree))
        coef = collect(lambda cut: cut.model.polynomial.padded_coef(int(degree.max())))
        self.coef_ = self._per_target(coef)
        self.degree_ = self._per_target(degree)

        # Warn of refuted premises and suspect rows, and then of a polynomial that misses the rows.
        self._statement = stated.tested_by(cuts)
        self._report(screen, self._statement.contradiction(len(degree)))
        is_misfit = collect(lambda cut: cut.is_misfit)
        finding = "No polynomial was found that follows the samples"
        if any(not cut.model.errors.largest_leverage for cut in cuts):
            finding += ", so the ensemble predicts among them too, and coef_ is only a rough fit"
        warn_of_misfit(is_misfit, finding)

        # With no stated noise nothing is refuted, but a curve that was bent to obey may fit badly.
        straying = [
            int(part.targets[k])
            for part in parts
            if isinstance(part.predictor, HandoverPredictor) and not part.uncertainty.is_certified
            for k, bend in enumerate(part.predictor.bends)
            if bend.misses(part.predictor.references[k].rows, partial(part.predictor.unbent, k))
        ]
        self._statement = stated.with_straying(self._statement, sorted(straying), len(degree))

    def _warn_if_wide(self, blocks: list[Block]) -> None:
        n_rows = min(block.y.shape[1] for block in blocks)
        if 1 < n_rows <= self.n_features_in_ and not np.all(self.degree_):
            warn(
                f"X has {self.n_features_in_} columns but only {n_rows} rows, too few to give each "
                "a slope, so the fit is a constant. Use fewer columns, or AutoExtrapolator."
            )

    def _warn_if_lowered(self, asked: Array) -> None:
        lowered = np.flatnonzero(self.degree_ < asked)
        if lowered.size:
            warn(
                f"The distinct x cannot determine degree={asked[lowered[0]]}, so degree "
                f"{np.ravel(self.degree_)[lowered[0]]} is used instead. Lower it, or add samples."
            )

    def _describe_fit(self) -> str:
        text = f"a least-squares Chebyshev polynomial of degree {extent(self.degree_, str)}"
        order = self._interaction_order()
        if order > 1:
            text += f" in all, with up to {counted(order, 'column')} in a term"
        elif self.n_features_in_ > 1:
            text += " or less in each column, added up"
        errors = [part.predictor.model.errors for part in self._parts]
        if self._statement and not self._statement.has_bars and any(e and e.bars for e in errors):
            text += ", weighted since the noise grows with y"
        if any(part.predictor.predicts_centre for part in self._parts):
            text += "; past the samples, an ensemble of small models"
        return text

    def _interaction_order(self) -> int:
        return self._parts[0].predictor.model.polynomial.terms.order

    def _noise_deviation(self, part: Part, position: int) -> float:
        model = part.predictor.model
        return float((model.errors.noise * model.polynomial.scale)[position])

    def _constant(self, name: str) -> Any:
        """Return a constant as it was stated, or else as it was estimated on the scaled y."""

        def of_target(part: Part, position: int) -> float:
            model = part.predictor.model
            if (stated := getattr(model.premises, name)) is not None:
                return stated
            scale = 1.0 if name == "rho" else model.polynomial.scale[position]
            return getattr(model.checked.constants, name)[position] * scale

        return self._per_target(np.array(self._by_target(of_target), float))

    @property
    def rho_(self) -> Any:
        """The size of the ellipse, as given or as estimated."""
        return self._constant("rho")

    @property
    def Q_(self) -> Any:
        """The function's size on the ellipse, as given or as estimated."""
        return self._constant("Q")

    @property
    def noise_level_(self) -> Any:
        """The noise level, as given or as estimated."""
        return self._constant("noise")

    @property
    def regime_(self) -> Any:
        """Whether the noise limits the paper's degree ("oversampled"), or the samples do."""
        flags = self._by_target(lambda part, k: part.predictor.model.smoothness.is_oversampled[k])
        return self._per_target(np.where(flags, "oversampled", "undersampled"))

    @property
    def feature_importances_(self) -> Array:
        """Each column's share of the fit's variation over the domain, averaged over the targets."""
        shares = self._by_target(
            lambda part, position: part.predictor.model.polynomial.column_shares(position)
        )
        return np.mean(shares, axis=0)

    @property
    def reach_(self) -> Array:
        """Where the ellipse meets the axis, in X's units, and a certified bound ends."""

        def ends(part: Part, position: int) -> Array:
            rho = part.predictor.model.checked.constants.rho[position]
            return intervals_from_unit(part.axes, float(reach(rho)))

        reaches = self._by_target(ends)
        return self._per_target(stack_exactly(reaches))

    def _answer(self, part: Part, points: Points, with_errors: bool) -> Prediction:
        """Where only the value is wanted, spare the ensemble among the samples."""
        if with_errors:
            return super()._answer(part, points, with_errors)
        return Prediction(*guess(part, points))

    def _cautions(self, part: Part, points: Points, y: Array) -> list[Array]:
        is_far = self._is_far(part, points)
        if part.predictor.predicts_centre:
            return [is_far, np.zeros(y.shape, bool)]
        return [is_far, part.predictor.model.is_ruled_out(points, y) & ~is_far]

    def _warn(self, y: Array, is_unsure: Array, *cautions: Array) -> None:
        is_far, is_ruled_out = cautions
        if self.out_of_reach != "ignore":
            warn_if_unsure(is_unsure & ~is_far)
            warn_at_rows(
                is_ruled_out,
                "the polynomial takes a value that the stated assumption rules out. Use "
                'predict_enclosure, or extrapolation="ensemble".',
            )
        self._report_far(y, is_far)

    def _is_far(self, part: Part[PolynomialPredictor], points: Points) -> Array:
        """Mark the points at which ``out_of_reach`` acts. An ensemble has a warning of its own."""
        if self.out_of_reach in ("raise", "nan"):
            return part.predictor.model.is_out_of_reach(points)
        return part.predictor.is_out_of_reach(points)

    def _refused(self, X: Any) -> Array | bool:
        if self.out_of_reach not in ("raise", "nan"):
            return False
        (is_far,) = self._evaluate(X, lambda part, points: [self._is_far(part, points)])
        self._report_far(np.empty(is_far.shape), is_far)
        return is_far

    def _require_ellipse(self, what: str, fix: str) -> None:
        """Refuse a bound that ``certified_`` would vouch for, though it rests on estimates."""
        premises = self._parts[0].predictor.model.premises
        if premises.can_certify and not premises.is_complete:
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
        ends = ""
        if self._y_is_1d and self.n_features_in_ == 1:
            ends = " ({} to {})".format(*self.reach_[0])
        message = (
            f"{len(rows)} of {len(y)} rows, first row {rows[0]}, are out of reach: past "
            f"reach_{ends} a polynomial need not converge. Predict nearer the data, or use "
            'extrapolation="ensemble" with out_of_reach="warn".'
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
            The bound. That of a continued polynomial is ``inf`` from ``reach_`` on, though if
            its smoothness is unknown it stays finite up to 30% of the span past an edge.
        """
        check_is_fitted(self)
        if method not in ("sharp", "paper"):
            raise ValueError(f'method={method!r} must be "sharp" or "paper".')
        if method == "paper":
            check_confidence(confidence)
            require_one_column(self, self.n_features_in_, ' with method="paper"')
            self._require_ellipse('method="paper"', 'Use method="sharp".')
            return self._evaluate(X, lambda part, points: [_paper_bound(part, points)])[0]
        return super().predict_bound(X, confidence=confidence)


def off_polynomial(part: Part[PolynomialPredictor], x: Array) -> Array:
    """Index the points at which the prediction may differ from the polynomial."""
    if part.follows_jumps or (part.predictor.predicts_centre and part.uncertainty.is_certified):
        return np.arange(x.shape[1])
    return part.predictor.departs(x)


def guess(part: Part[PolynomialPredictor], points: Points) -> tuple[Array, Array]:
    """Return the prediction, and mark where an ensemble may be off by y's whole range."""
    predictor = part.predictor
    y = predictor.model.polynomial(points.x)
    is_unsure = np.zeros(y.shape, bool)
    if isinstance(predictor, HandoverPredictor):
        rows = off_polynomial(part, points.x)
        if rows.size:
            found, bound = part.uncertainty.confine(predictor, points.take(rows), 0.95)
            y[:, rows] = found.centre
            is_unsure[:, rows] = found.is_unsure(bound, predictor.half_range)
    return part.with_jumps(y, points.x), is_unsure


def _paper_bound(part: Part[PolynomialPredictor], points: Points) -> Array:
    model = part.predictor.model
    y, _ = guess(part, points)
    return about(y, model.polynomial(points.x), model.paper_bound(points))

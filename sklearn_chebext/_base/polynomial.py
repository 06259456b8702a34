"""What the two Chebyshev extrapolators share: their fitted attributes and predictions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from .._input.axis import Axis, intervals_from_unit, stack_exactly
from .._input.training import (
    Block,
    Placement,
    Points,
    check_confidence,
    has_named_degree,
    place,
)
from .._polynomial.cut import Cut
from .._polynomial.plan import Request
from .._polynomial.variance import relative_deviations
from .._predictors.polynomial import HandoverPredictor, PolynomialPredictor, polynomial_predictor
from .._queries.part import Part, Prediction
from .._queries.uncertainty import choose_uncertainty
from .._screen.policy import Screen
from .._utils.arrays import Array, quiet
from .._utils.chebyshev import MAX_INTERACTION_ORDER, reach
from .._utils.messages import (
    Progress,
    counted,
    extent,
    warn,
    warn_at_rows,
    warn_if_unsure,
    warn_of_misfit,
)
from .._utils.ranges import about
from .._utils.sklearn_private import Interval, StrOptions
from .stated import StatedMixin

_OUT_OF_REACH = (
    "X is out of reach: past reach_ a polynomial need not converge. Predict nearer the data, or "
    'use extrapolation="ensemble" with out_of_reach="warn".'
)


class PolynomialMixin(StatedMixin):
    """For an extrapolator that predicts by a Chebyshev series."""

    _parameter_constraints = StatedMixin._parameter_constraints | {
        "interaction_order": [Interval(Integral, 1, MAX_INTERACTION_ORDER, closed="both")],
        "domain": ["array-like", None],
        "extrapolation": [StrOptions({"auto", "ensemble", "continue"})],
        "out_of_reach": [StrOptions({"warn", "raise", "nan", "ignore"})],
    }
    interaction_order: int
    domain: Any
    extrapolation: str
    out_of_reach: str

    def _request(self, axes: list[Axis], bar: float | None) -> Request:
        """Whoever names a degree wants that polynomial everywhere, unless they say otherwise."""
        degree = getattr(self, "degree", "auto")
        extrapolation = self.extrapolation
        if extrapolation == "auto" and (degree == "tightest" or has_named_degree(self)):
            extrapolation = "continue"
        degree = degree if isinstance(degree, str) else int(degree)
        return replace(super()._request(axes, bar), degree=degree, extrapolation=extrapolation)

    def _fit_blocks(
        self, blocks: list[Block], fit: Callable[[Placement, Block, Request], list[Cut]]
    ) -> Screen:
        """Screen the rows, have ``fit`` cut the series of each block, and store the result."""
        # No jump is followed in a function that was described, or in a stream that may go on.
        stated = self._statement
        follows = not (stated.assume or stated.rho) and self.domain is None
        n_targets = sum(len(block.targets) for block in blocks)
        screen = Screen(self, n_targets, self._search, follows=follows)

        # If nothing at all was said of a curve, its noise may be found to grow with y.
        may_grow = follows and not (stated.has_noise or has_named_degree(self))
        may_grow &= self.n_features_in_ == 1

        cuts: list[Cut] = []
        progress = Progress(self, n_targets)
        for sifted in screen.sift(blocks):
            placed = place(sifted.columns, self.domain)
            request = self._request(placed.axes, sifted.largest_bar)
            for block in _with_relative_bars(sifted, placed.x[0]) if may_grow else [sifted]:
                cuts += self._fit_or_refit(partial(fit, placed), block, request)
                progress.advance(len(block.targets))
        self._store(cuts, screen)
        return screen

    def _fit_or_refit(
        self, fit: Callable[[Any, Request], list[Cut]], rows: Any, request: Request
    ) -> Iterator[Cut]:
        """Fit a block or a stream. Fit any target that refutes the premises again, without them."""
        for cut in fit(rows, request):
            if cut.is_refuted:
                self._note_refutation(cut)
            # A stream that kept no rows has nothing to estimate the constants from.
            if cut.is_refuted and cut.has_samples:
                refuting = rows.select(np.isin(rows.targets, cut.targets))
                yield from fit(refuting, request.refuted(cut.verdict))
            else:
                yield cut

    def _store(self, cuts: list[Cut], screen: Screen) -> None:
        """Set the fitted attributes, and warn of contradictions, outliers and misfits."""
        # Give each cut its predictor, and a certificate if it has kept its rows and its premises.
        parts = []
        straying = []
        is_dropped = screen.is_dropped
        is_misfit = np.zeros(len(is_dropped), bool)
        for cut in cuts:
            predictor = polynomial_predictor(cut)
            is_forfeited = any(is_dropped[cut.targets])
            is_forfeited |= not self._statement.counts_time_as(cut.axes[0])
            uncertainty = choose_uncertainty(predictor, cut, is_forfeited)
            parts.append(Part(cut.axes, cut.targets, predictor, uncertainty).screened(screen))
            if isinstance(predictor, HandoverPredictor) and not uncertainty.is_certified:
                straying += cut.targets[predictor.straying()].tolist()
            is_misfit[cut.targets] = cut.is_misfit
        self._conclude(parts, screen)
        self._note_straying(straying)

        degree = np.array(self._by_target(lambda part, _: part.predictor.model.polynomial.degree))
        coef = [cut.model.polynomial.padded_coef(int(degree.max())) for cut in cuts]
        self.coef_ = self._per_target(self._in_order(coef))
        self.degree_ = self._per_target(degree)

        finding = "No polynomial was found that follows the samples"
        if any(not cut.model.errors.largest_leverage for cut in cuts):
            finding += ", so the ensemble predicts among them too, and coef_ is only a rough fit"
        warn_of_misfit(is_misfit, finding)

    def _warn_of_degree(self, blocks: list[Block], asked: Any) -> None:
        """Warn if the rows are too few for a named degree, or else for a plane."""
        n_rows = min(block.y.shape[1] for block in blocks)
        if has_named_degree(self):
            if np.any(self.degree_ < asked):
                warn(
                    f"The distinct x cannot determine degree={np.max(asked)}, so degree "
                    f"{extent(self.degree_, str)} is used instead. Lower it, or add samples."
                )
        elif 1 < n_rows <= self.n_features_in_ and not np.all(self.degree_):
            warn(
                f"X has {self.n_features_in_} columns but only {n_rows} rows, too few to give each "
                "a slope, so the fit is a constant. Use fewer columns, or AutoExtrapolator."
            )

    def _describe_fit(self) -> str:
        text = f"a least-squares Chebyshev polynomial of degree {extent(self.degree_, str)}"
        order = self._interaction_order()
        if order > 1:
            text += f" in all, with up to {counted(order, 'column')} in a term"
        elif self.n_features_in_ > 1:
            text += " or less in each column, added up"
        if not self._has_bars and any(part.predictor.model.errors.bars for part in self._parts):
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

        return self._per_target(stack_exactly(self._by_target(ends)))

    def _answer(self, part: Part, points: Points, with_errors: bool) -> Prediction:
        """Where only the value is wanted, spare the ensemble among the samples.

        A continued polynomial is unsure where what was stated rules its value out.
        """
        answer = part.answer(points) if with_errors else guess(part, points)
        if part.predictor.predicts_centre:
            return answer
        return answer._replace(is_unsure=part.predictor.model.is_ruled_out(points, answer.value))

    def _warn(self, y: Array, is_far: Array, is_unsure: Array) -> None:
        self._report_far(y, is_far)
        is_unsure = is_unsure & ~is_far & (self.out_of_reach != "ignore")
        if any(part.predictor.predicts_centre for part in self._parts):
            warn_if_unsure(is_unsure)
        else:
            warn_at_rows(
                is_unsure,
                "the polynomial takes a value that the stated assumption rules out. Use "
                'predict_enclosure, or extrapolation="ensemble".',
            )

    def _is_far(self, part: Part[PolynomialPredictor], points: Points) -> Array:
        """Mark the points at which ``out_of_reach`` acts. An ensemble has a warning of its own."""
        if self.out_of_reach in ("raise", "nan"):
            return part.predictor.model.is_out_of_reach(points)
        return part.predictor.is_out_of_reach(points)

    def _refuse(self, y: Array, is_far: Array) -> None:
        if self.out_of_reach == "nan":
            y[..., is_far] = np.nan
        elif self.out_of_reach == "raise" and is_far.any():
            raise ValueError(f"At row {is_far.nonzero()[0][0]}, {_OUT_OF_REACH}")

    def _report_far(self, y: Array, is_far: Array) -> None:
        self._refuse(y, is_far)
        if self.out_of_reach == "warn":
            warn_at_rows(is_far, _OUT_OF_REACH)

    def _require_ellipse(self, what: str, fix: str) -> None:
        """Refuse a bound that ``certified_`` would vouch for, though it rests on estimates."""
        premises = self._parts[0].predictor.model.premises
        if premises.can_certify and not premises.is_complete:
            raise ValueError(
                f"{what} has no certified bound under a decay or a Shape, which certify values "
                f"only. {fix}"
            )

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
        if method == "sharp":
            return super().predict_bound(X, confidence=confidence)
        if method != "paper":
            raise ValueError(f'method={method!r} must be "sharp" or "paper".')
        check_confidence(confidence)
        self._require_curve(' with method="paper"')
        self._require_ellipse('method="paper"', 'Use method="sharp".')

        def compute(part: Part, points: Points) -> list[Array]:
            model = part.predictor.model
            y = guess(part, points).value
            return [about(y, model.polynomial(points.x), model.paper_bound(points))]

        return self._evaluate(X, compute)[0]


def off_polynomial(part: Part[PolynomialPredictor], x: Array) -> Array:
    """Index the points at which the prediction may differ from the polynomial."""
    if part.follows_jumps or (part.predictor.predicts_centre and part.uncertainty.is_certified):
        return np.arange(x.shape[1])
    return part.predictor.departs(x)


def guess(part: Part[PolynomialPredictor], points: Points) -> Prediction:
    """Return the prediction alone, which among the samples needs no ensemble."""
    y = part.predictor.model.polynomial(points.x)
    is_unsure = np.zeros(y.shape, bool)
    rows = off_polynomial(part, points.x)
    if rows.size:
        y[:, rows], is_unsure[:, rows], *_ = part.answer(points.take(rows))
    return Prediction(y, is_unsure)


def _with_relative_bars(block: Block, x: Array) -> Iterator[Block]:
    """Give error bars, and so a block of its own, to each target whose noise grows with y."""
    is_plain = np.ones(len(block.y), bool)
    for k, y in enumerate(block.y):
        if (bars := relative_deviations(x, y, block.weight)) is not None:
            is_plain[k] = False
            yield replace(block.select(np.array([k])), bars=bars, is_relative=True)
    if is_plain.any():
        yield block.select(is_plain)

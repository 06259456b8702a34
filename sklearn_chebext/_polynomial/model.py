"""The fitted polynomial, with its bound, its enclosure and its interval."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from .._certify import paper
from .._certify.bound import RESERVE, Bound
from .._certify.checked_fit import SMALLEST, CheckedFit, check_fit
from .._certify.classes.feasible_set import FeasibleSet, ScaledAssumption, feasible_set
from .._certify.contradictions import CONSISTENT, OUTSIDE_CLASS, find_contradictions
from .._certify.differences import DerivativeLimits, Nodes, envelope, intersection
from .._certify.enclosure import spare_probability
from .._certify.premises import SMOOTH_ORDERS, Premises, series_tail
from .._certify.windows import choose_rows, enclose
from .._ensemble.reference import Reference
from .._lstsq import rounding
from .._lstsq.qr import TriangularSystem
from .._lstsq.samples import SMALL, Rows, Samples, span_map
from .._lstsq.solution import Basis, Polynomial, Solution, least_squares, orthonormalise
from .._lstsq.target_rows import target_rows, thinned
from .._utils.arrays import EPS, Array
from .._utils.chebyshev import reach
from .._utils.predictive import Predictive
from .._validation.axis import Axis
from .._validation.training import Points
from .interval import StandardErrors, standard_errors
from .plan import Plan, Request, balance, make_plan
from .trusted import longest_coarsely, longest_proved, longest_within

# In half-spans from the centre. The ensemble's backtests say little about points further out.
_FARTHEST_ESTIMATE = 1.6
# Past the edge, the ensemble takes over from a fit's standard error within so many half-spans.
_HANDOVER = 0.01
# A fit beats its ensemble among the samples by this factor, on at least these degrees of freedom.
_BEATEN, _LEAST_FREEDOM = 2, 10
# A prediction is ruled out once it is past the limit by this share of the amplitude, and by so
# many noise levels. Less would warn of fits that only graze it.
_GRAZING, _NOISE_LEVELS = 0.05, 5


@dataclass(frozen=True)
class PolynomialModel:
    """The fits of one degree to some targets. Arrays and lists run over those targets.

    An enclosure is made from ``rows`` by an ellipse, and from ``classes`` by what was assumed.
    ``references`` give the interval, and the bound wherever the smoothness ``is_estimated``.
    """

    checked: CheckedFit
    premises: Premises
    verdict: Array
    rows: list[Rows] | None
    classes: list[FeasibleSet] | None
    span: Array
    errors: StandardErrors | None
    references: list[Reference] | None
    is_estimated: Array
    is_misfit: Array
    is_oversampled: Array

    @property
    def polynomial(self) -> Polynomial:
        return self.checked.polynomial

    @property
    def bars_are_limits(self) -> bool:
        return bool(self.rows or self.classes) and not self.checked.constants.gaussian

    @property
    def assumptions(self) -> list[ScaledAssumption]:
        return self.premises.assumptions

    def predict(self, points: Points) -> Array:
        return self.polynomial(points.x)

    def is_out_of_reach(self, points: Points) -> Array:
        return self.checked.beyond_reach(points.x) | points.leave_constant()

    def predict_and_check(self, points: Points) -> tuple[Array, Array, Array]:
        """Also mark what is out of reach, and what the stated amplitude rules out."""
        y, is_far = self.predict(points), self.is_out_of_reach(points)
        speed_limit, fit = self.premises.speed_limit, self.polynomial
        if (amplitude := speed_limit.amplitude if speed_limit else self.premises.Q) is None:
            return y, is_far, np.zeros(y.shape, bool)
        amplitude *= len(points.x)
        limit = np.maximum(2 * amplitude - fit.scale, fit.scale) + _GRAZING * amplitude
        limit += _NOISE_LEVELS * self.checked.constants.noise * fit.scale
        is_ruled_out = (np.abs(y - fit.offset[:, None]) > limit[:, None]) & ~is_far
        if speed_limit and speed_limit.is_damped:  # a damped mode may be large before the domain
            is_ruled_out &= points.x[0] >= -1
        return y, is_far, is_ruled_out

    def bound(self, points: Points, confidence: float = 0.95) -> Array:
        if self.classes and self.premises.needs_classes:
            return to_farther_end(self.predict(points), *self.enclosure(points, confidence))
        return self._sharp_bound(points, confidence)

    def _sharp_bound(self, points: Points, confidence: float) -> Array:
        bound = self.checked.bound(points.x, points.rounding(), confidence)
        return np.where(points.leave_constant(), np.inf, self._or_estimate(bound, points.x))

    def paper_bound(self, points: Points) -> Array:
        bound = Bound(self.checked).of_paper(points.x, points.rounding())
        return np.where(points.leave_constant(), np.inf, self.checked.in_y_units(bound))

    def _or_estimate(self, proved: Array, x: Array) -> Array:
        """Use the ensemble if nothing was stated. It needs no ellipse, so goes past the reach."""
        if not self.is_estimated.any():
            return proved
        bound = self.predictive(x).likely_bound(self.polynomial(x))
        is_far = self.checked.beyond_reach(x) & (self._half_spans(x) > _FARTHEST_ESTIMATE)
        bound[is_far | np.isnan(bound)] = np.inf
        return np.where(self.is_estimated[:, None], bound, proved)

    def _half_spans(self, x: Array) -> Array:
        centre, half = span_map(self.span)
        return np.abs((x - centre) / half).max(axis=0)

    def predict_with_distribution(self, points: Points) -> tuple[Array, ...]:
        return self.predict(points), *self.predictive(points.x)

    def predictive(self, x: Array) -> Predictive:
        """The ensemble estimates the error, unless it cannot follow samples that the fit does."""
        errors, references = self.errors, self.references
        if not references:
            assert errors
            return errors.predict(self.polynomial, x)
        by_ensemble = np.stack([reference.predict(x) for reference in references], axis=1)
        if errors:
            typical = np.array([reference.typical_error for reference in references])
            is_better = (errors.freedom >= _LEAST_FREEDOM) & (typical > _BEATEN * errors.noise)
            if is_better.any():
                share = (
                    np.clip(1 - (self._half_spans(x) - 1) / _HANDOVER, 0, 1) * is_better[:, None]
                )
                gap = np.array(errors.predict(self.polynomial, x)) - by_ensemble
                by_ensemble += np.where(share > 0, share * gap, 0)
        return Predictive(*by_ensemble)

    def enclosure(self, points: Points, confidence: float) -> tuple[Array, Array]:
        """Intersect all that is known. The ends cross if what was assumed is false."""
        holds = self.verdict == CONSISTENT
        if self.classes and not self.rows and holds.all():
            low, high = np.multiply.outer(
                [-np.inf, np.inf], np.ones((len(holds), points.x.shape[1]))
            )
        else:
            low, high = self._by_ellipse(points, confidence)
        miss = self._miss_of_classes(confidence)
        for k in np.flatnonzero(holds & bool(self.classes)).tolist():
            assert self.classes
            if not self.rows:  # an estimate may not cut a theorem
                low[k], high[k] = -np.inf, np.inf
            x = self.classes[k].untied(points.x[0], points.exactly())
            ends = self.classes[k].ends(x, points.rounding()[0], miss)
            self._narrow(low[k], high[k], ends, points)
        return low, high

    def _miss_of_classes(self, confidence: float) -> float:
        """Beside an ellipse, the classes get only a share of the chance that it leaves unspent."""
        return (1 - confidence) * (RESERVE / 4 if self.rows else 1)

    def _narrow(self, low: Array, high: Array, ends: Array, points: Points) -> None:
        is_used = ~points.leave_constant()
        if self.checked.constants.gaussian:  # two likely ranges may well miss each other
            is_used &= (ends[0] <= high) & (low <= ends[1])
        np.fmax(low, ends[0], out=low, where=is_used)
        np.fmin(high, ends[1], out=high, where=is_used)

    def _by_ellipse(self, points: Points, confidence: float) -> tuple[Array, Array]:
        checked, polynomial, moved = self.checked, self.polynomial, points.rounding()
        value, bound = self.predict(points), self._sharp_bound(points, confidence)
        low, high = np.fmax(value - bound, -np.inf), np.fmin(value + bound, np.inf)
        if self.rows is None:
            return low, high
        miss, gaussian = np.zeros(bound.shape), checked.constants.gaussian
        if gaussian:
            bias = Bound(checked).at(points.x, moved, 0.0) * polynomial.scale[:, None]
            deviation = (bound - bias) / checked.quantile(confidence)
            ratio = np.where(np.isinf(bound), np.inf, bias / deviation)
            miss = spare_probability(confidence, ratio, checked.n_choices)
            miss -= (1 - confidence) * RESERVE / 4 * bool(self.classes)
        for k in np.flatnonzero(self.verdict == CONSISTENT).tolist():
            known = checked.select(np.array([k])), self.rows[k], self.premises.speed_limit
            ends = enclose(*known, points.x, moved, miss[k]) * polynomial.scale[k]
            lost = EPS * (np.abs(ends).max(axis=0) + abs(polynomial.offset[k])) + SMALLEST
            self._narrow(
                low[k], high[k], ends + np.outer([-1, 1], lost) + polynomial.offset[k], points
            )
        return low, high

    def joint_enclosure(self, points: Points, confidence: float, n_points: int) -> Array:
        """Enclose a lone target so that, with Gaussian noise, all of ``n_points`` hold at once."""
        if self.classes and self.checked.constants.gaussian:
            return self.classes[0].ends(points.x[0], points.rounding()[0], 1 - confidence)
        return np.array(self.enclosure(points, 1 - (1 - confidence) / n_points))[:, 0]

    def between(self, axis: Axis, x: Array, ends: Array, confidence: float) -> Array:
        """Return a lone target's range between the last two x, which lead away from the samples.

        ``ends`` has its range at all of them.
        """
        if x[-1] == x[-2]:
            return ends[:, -1]
        if self.classes:
            known = _nodes(axis, x, ends)
            start, stop = np.searchsorted(known.x, x[-2:])
            return self.classes[0].between(known, start, stop, 1 - confidence)
        x, ends = x[-2:], ends[:, -2:]
        bend = np.max(self._derivative_range(2, x.min(), x.max()))
        sag = bend * np.ptp(x) ** 2 / 8 * rounding.SAFETY + EPS * np.abs(ends).max()
        return np.array([ends[0].min() - sag, ends[1].max() + sag])

    def _derivative_range(self, order: int, left: Array, right: Array) -> tuple[Array, Array]:
        """Limit a derivative of a lone target on a stretch, by its ellipse."""
        if speed_limit := self.premises.speed_limit:
            return speed_limit.derivative_range(order, left, right)
        # By Markov's inequality, term by term: T_n's is at most n^(2 order) / (1 · 3 · 5 ...).
        past: Any = np.maximum(np.maximum(-left, right) * (1 + 4 * EPS) - 1, 0)
        tail = series_tail(self.polynomial.terms, self.checked.constants, 0, 2 * order, past)
        limit = tail / prod(range(1, 2 * order, 2)) * self.polynomial.scale[0] * rounding.SAFETY
        return -limit, limit

    def _quick_enclosure(self, axis: Axis, known: Nodes, x: Array) -> Array:
        """Enclose a lone target anywhere with no solver, given some ``known`` enclosures."""
        if self.classes:
            found = self.classes[0].envelope(known, x, self._miss_of_classes(0.95))
        else:
            limits = DerivativeLimits(SMOOTH_ORDERS, self._derivative_range)
            found = envelope(limits, known, x, np.full(len(x), known.moved))
        if self.rows:
            points = Points([axis], [], x[None])
            value, bound = self.predict(points)[0], self._sharp_bound(points, 0.95)[0]
            found = intersection(found, np.array([value - bound, value + bound]))
        return found

    def trusted_by_enclosure(
        self, axis: Axis, tolerance: float, guess: Callable[[Array, Array], Array]
    ) -> tuple[float, float]:
        """Return the longest interval on which a guess is proved to be within tolerance.

        ``guess`` takes points and their enclosures.
        """

        def solve(x: Array) -> Array:
            return np.array(self.enclosure(Points([axis], [], x[None]), 0.95))[:, 0]

        def interpolate(known: Array, ends: Array, x: Array) -> Array:
            return self._quick_enclosure(axis, _nodes(axis, known, ends), x)

        def bound(x: Array, ends: Array) -> Array:
            return to_farther_end(guess(x, ends), ends[0], ends[1])

        samples = self.classes[0].rows if self.classes else self.rows[0] if self.rows else None
        corners = self.span[:, 0] if samples is None else np.append(self.span, samples.x)
        return longest_proved(solve, interpolate, bound, tolerance, np.unique(corners))

    def trusted_range(self, axis: Axis, tolerance: float) -> tuple[float, float]:
        """Return the longest interval on which the bound of a lone target is within tolerance."""
        if self.classes and self.premises.needs_classes:
            if self.verdict[0] == CONSISTENT:
                return self.trusted_by_enclosure(
                    axis, tolerance, lambda x, _: self.polynomial(x[None])[0]
                )
            return longest_coarsely(
                lambda x: self.bound(Points([axis], [], x[None]))[0], tolerance, self.span[:, 0]
            )
        check, quantile = Bound(self.checked), self.checked.quantile(0.95)

        def bound(x: Array) -> Array:
            scaled = check.at(x[None], axis.float_rounding * np.maximum(np.abs(x), 1), quantile)
            found = self._or_estimate(self.checked.in_y_units(scaled), x[None])[0]
            return np.where(axis.is_point & (x != 0), np.inf, found)

        farthest = float(reach(self.checked.constants.rho[0]))
        farthest = max(farthest, _FARTHEST_ESTIMATE) if self.is_estimated[0] else farthest
        return longest_within(bound, tolerance, farthest, self.polynomial.degree)

    def select(self, target: int) -> "PolynomialModel":
        """Return the model of one target."""
        one, errors = np.array([target]), self.errors
        by_target = "verdict", "is_estimated", "is_misfit", "is_oversampled"
        if errors:
            names = "noise", "inner_gain", "edge_gain", "drift", "freedom"
            errors = replace(errors, **{k: getattr(errors, k)[..., one] for k in names})
        return replace(
            self,
            checked=self.checked.select(one),
            rows=self.rows and [self.rows[target]],
            classes=self.classes and [self.classes[target]],
            errors=errors,
            references=self.references and [self.references[target]],
            **{name: getattr(self, name)[one] for name in by_target},
        )


def fit_polynomials(samples: Samples, request: Request) -> list[tuple[Array, PolynomialModel]]:
    """Take the steps of ``ChebyshevExtrapolator.fit`` for samples that are already placed."""
    plan = make_plan(samples, samples.totals, request)
    solution = least_squares(samples, *plan.system_size(samples))
    return cut_models(solution, plan, find_contradictions(solution, request, plan.constants))


def cut_models(
    solution: Solution, plan: Plan, verdict: Array
) -> list[tuple[Array, PolynomialModel]]:
    """Cut the series at each target's degree. Return the models, each after its targets."""
    request, totals, samples = plan.request, solution.totals, solution.samples
    if request.noise is None:  # measured noise already holds the effect of a rounded x
        totals = replace(totals, x_rounding=2 * EPS)
    source: Rows | TriangularSystem = solution.system
    if samples and solution.has_all_rows and samples.x.shape[1] <= SMALL:
        source = samples
    least_noise = totals.least_noise(request.noise, request.gaussian)
    is_oversampled = balance(totals, plan.constants) < paper.degree_cap(totals.n_points)
    references, (is_estimated, is_misfit) = None, np.zeros((2, len(verdict)), bool)
    if samples and samples.x.shape[1] > 2:
        if plan.pilot:
            few = target_rows(samples, least_noise, plan.pilot.compressed)
        else:
            few = target_rows(thinned(samples), least_noise)
        references = list(map(Reference, few))
        if plan.pilot and request.estimates_smoothness:
            is_estimated = ~plan.pilot.spectrum.is_polynomial | (totals.last_digit > 0)
        if plan.pilot and solution.has_all_rows:
            is_misfit = plan.misfits()

    classes = None
    if samples and request.assumptions and request.noise is not None:
        residual = solution.residual if solution.has_all_rows else None
        classes = [
            feasible_set(
                request.assumptions,
                replace(samples, totals=totals),
                residual,
                k,
                request.noise,
                request.gaussian,
            )
            for k in range(len(verdict))
        ]
        verdict = np.array(
            [
                found or OUTSIDE_CLASS * bool(each.least_noise())
                for found, each in zip(verdict, classes, strict=True)
            ]
        )

    models, depth = [], solution.system.depth
    for targets, degree, basis in _groups(solution, plan):
        n_choices, rows = 1, None
        if request.is_complete:
            n_choices = request.n_choices
            if samples:  # with Gaussian noise, the choice of rows may not see y
                sees_y = solution.has_all_rows and not request.gaussian
                residual = solution.residual if sees_y else None
                rows = []
                for k in targets.tolist():
                    means = samples.with_errors_of_means(k) if request.gaussian else samples
                    rows.append(choose_rows(means, residual, k, request.speed_limit))
        noise = plan.constants.noise
        model = PolynomialModel(
            check_fit(basis, degree, source, totals, targets, plan.constants, depth, n_choices),
            premises=request.premises,
            verdict=verdict[targets],
            rows=rows,
            classes=classes and [classes[k] for k in targets],
            span=totals.span,
            errors=standard_errors(basis, totals, degree, noise, least_noise, targets, samples),
            references=references and [references[k] for k in targets],
            is_estimated=is_estimated[targets],
            is_misfit=is_misfit[targets],
            is_oversampled=is_oversampled[targets],
        )
        models.append((targets, model))
    return models


def _groups(solution: Solution, plan: Plan) -> Iterator[tuple[Array, int, Basis]]:
    """Yield the targets that share a degree and any caps, with that degree and their basis."""
    groups: dict[tuple[int, ...], list[int]] = {}
    for target, degree in enumerate(np.minimum(plan.degree, solution.basis.degree).tolist()):
        caps = plan.caps[target] if plan.caps else None
        groups.setdefault((degree, *(() if caps is None else caps.tolist())), []).append(target)
    for (degree, *limits), targets in sorted(groups.items()):
        basis = orthonormalise(solution.system, np.array(limits)) if limits else solution.basis
        yield np.array(targets), min(degree, basis.degree), basis


def _nodes(axis: Axis, x: Array, ends: Array) -> Nodes:
    """Sort points of our own choice. They are exact, but a user's x that is near one is not."""
    x, first = np.unique(x, return_index=True)
    return Nodes(x, ends[:, first], axis.float_rounding)


def to_farther_end(value: Array, low: Array, high: Array) -> Array:
    """Bound the error of a value by an enclosure. One that is empty bounds nothing."""
    bound = np.nextafter(np.maximum(value - low, high - value), np.inf)
    return np.where((low <= high) & ~np.isnan(bound), bound, np.inf)

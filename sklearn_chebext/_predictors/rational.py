"""An average of ratios as a predictor. An ensemble on the same rows estimates its error."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._ensemble.ratio_search import Curve, fit_type, rank_ratios
from .._ensemble.ratios import RatioAverage
from .._ensemble.reference import Reference
from .._input.training import Points
from .._lstsq.samples import Samples
from .._lstsq.target_rows import Bars, compress, profile_at, target_rows
from .._polynomial.constants import (
    R2_TOLERANCE,
    last_stable_degree,
    leave_one_out_squares,
    leaves_structure,
    misses_plateau,
)
from .._polynomial.degree import PilotFit, degree_that_follows, fit_pilot
from .._polynomial.validation import degree_for_edges
from .._utils.arrays import Array, chunks
from .._utils.heading import Readings
from .._utils.holdout import PROBES
from .._utils.messages import ExtrapolationWarning, warn
from .._utils.predictive import Predictive
from .protocol import Predictor, kept_readings

# A pole's place is uncertain, so a point counts as at it from this share of the way there.
_POLE_BEGINS = 0.98
# The shares of the leader's standard error and of a held-out error in the ratios' interval.
_STANDARD_SHARE = 0.8
_BACKTEST_SHARE = 0.45


@dataclass(frozen=True)
class RatioErrors:
    """The ratios' own estimate of their error, on the scaled y. Only old files hold one.

    ``held_out_error`` is by side, and ``inflation`` allows for correlated residuals.
    """

    noise: float
    freedom: int
    held_out_error: Array
    inflation: float
    bars: Bars | None

    def predict(self, ratios: RatioAverage, x: Array) -> Predictive:
        """Add up the leader's standard error, the members' spread and the held-out error."""
        value, standard, disagreement = ratios.predict_with_errors(x)
        past = np.maximum(np.abs(x) - 1, 0) / (PROBES.mean() - 1)
        held = ratios.scale * self.held_out_error[(x > 0).astype(int)] * np.sqrt(past)
        uncertainty = np.hypot.reduce(
            [_STANDARD_SHARE * standard, disagreement, _BACKTEST_SHARE * held]
        )
        noise = ratios.scale * self.noise * profile_at(self.bars, x[None])
        freedom = np.full(len(x), self.freedom)
        uncertainty *= self.inflation
        return Predictive(value, uncertainty, uncertainty, noise, freedom, freedom)


@dataclass(frozen=True)
class RationalPredictor(Predictor):
    """One target. ``errors`` estimates how far the ratios are from the curve."""

    ratios: RatioAverage
    errors: Reference | RatioErrors

    @cached_property
    def real_poles(self) -> Array:
        return self.ratios.real_poles()

    def readings(self, edge: float) -> Readings:
        if isinstance(self.errors, Reference):
            return kept_readings(self.errors.rows)
        return super().readings(edge)

    def predict(self, points: Points) -> Array:
        x = points.x[0]
        return np.concatenate([self.ratios.predict(x[part]) for part in chunks(len(x), 16)])[None]

    def _is_past_poles(self, x: Array) -> Array:
        """Mark the points at or beyond the pole on each side, shape (side, point)."""
        left, right = 1 + _POLE_BEGINS * (np.abs(self.real_poles) - 1)
        return np.array([x <= -left, x >= right])

    def is_out_of_reach(self, points: Points) -> Array:
        return np.any(self._is_past_poles(points.x[0]), axis=0, keepdims=True)

    def warn_past_poles(self, points: Points) -> None:
        for pole in self.real_poles[self._is_past_poles(points.x[0]).any(axis=1)]:
            warn(
                f"Some rows are at or beyond a real pole near "
                f"{points.axes[0].interval(pole, pole)[0]}, where the function is singular "
                "and the prediction means nothing. Predict nearer the data.",
                ExtrapolationWarning,
            )

    def predictive(self, x: Array) -> Predictive:
        if isinstance(self.errors, Reference):
            found = self.errors.predict(x)
        else:
            found = self.errors.predict(self.ratios, x[0])
        return Predictive(*np.array(found)[:, None])

    def estimated_bound(
        self, points: Points, confidence: float, predictive: Predictive | None = None
    ) -> Array:
        bound = (predictive or self.predictive(points.x)).likely_bound(self.predict(points))
        return np.where(self.is_out_of_reach(points) | np.isnan(bound), np.inf, bound)


def fit_ratios(
    samples: Samples, degrees: tuple[int, int] | None, bar: float | None
) -> tuple[list[RationalPredictor], Array]:
    """Fit each target, and mark those whose samples are missed. None searches for the degrees."""
    few = compress(samples, n_windows=256)
    totals = few.totals
    unexplained = few.pure_error + totals.total_weight * totals.rounding_floor**2
    curves = [
        Curve(few.x[0], y, np.sqrt(few.weights), n, rest)
        for y, n, rest in zip(few.y, totals.n_observations, unexplained, strict=True)
    ]
    targets = list(zip(curves, totals.offset.tolist(), totals.scale.tolist(), strict=True))
    if degrees is None:
        pilot = fit_pilot(few)
        averages = list(_fit_best_types(pilot, targets))
        is_missed = _misses(pilot, averages)
    else:
        averages = [_fit_given_type(*target, *degrees) for target in targets]
        is_missed = np.zeros(len(averages), bool)
    references = map(Reference, target_rows(samples, samples.totals.least_noise(bar, True), few))
    return list(map(RationalPredictor, averages, references)), is_missed


def _fit_given_type(curve: Curve, offset: float, scale: float, m: int, n: int) -> RatioAverage:
    if m < n:  # such a ratio cannot absorb a constant, so y keeps its offset
        return fit_type(curve._replace(y=curve.y + offset / scale), m, n, 0.0, scale)
    return fit_type(curve, m, n, offset, scale)


def _fit_best_types(
    pilot: PilotFit, targets: list[tuple[Curve, float, float]]
) -> Iterator[RatioAverage]:
    """Search for the degrees of each target, which is a curve with its y's offset and scale."""
    # BIC alone would let in polynomials that explode on rough data.
    is_exact = pilot.spectrum.is_polynomial
    following, _ = degree_that_follows(pilot)
    degrees = np.where(is_exact, following, degree_for_edges(pilot.samples, following))
    highest = np.clip(pilot.samples.totals.n_observations - 2, 0, degrees + 1)
    highest = np.minimum(highest, pilot.basis.degree)

    # An exact parabola, or a line through two points, needs no search. The other curves share its
    # overhead, as many at once as stay in the cache.
    n_points = pilot.samples.x.size
    is_settled = (is_exact & (degrees <= 2)) | (n_points <= 2)
    searched = [
        targets[k][0]._replace(highest_polynomial=highest[k]) for k in np.flatnonzero(~is_settled)
    ]
    batches = chunks(len(searched), n_points, least=1)
    rankings = (ranking for batch in batches for ranking in rank_ratios(searched[batch]))
    for k, (curve, offset, scale) in enumerate(targets):
        if is_settled[k]:
            yield fit_type(curve, int(degrees[k]), 0, offset, scale)
        else:
            yield next(rankings).average(curve, 0, offset, scale)


def _misses(pilot: PilotFit, averages: list[RatioAverage]) -> Array:
    """Mark the targets that a polynomial, or their own neighbours, predict far better."""
    samples = pilot.samples
    basis = pilot.basis

    def fit(x: Array) -> Array:
        return np.array([(each.predict(x) - each.offset) / each.scale for each in averages])

    squares = (fit(samples.x[0]) - samples.y) ** 2 @ samples.weights + samples.pure_error
    is_missed = leaves_structure(samples, squares) | misses_plateau(samples, fit)

    # A polynomial must beat the ratios out of sample, which is tested only where it does in sample.
    to_beat = squares - R2_TOLERANCE * basis.rss[0]
    stable = last_stable_degree(basis, samples)
    targets = np.flatnonzero(to_beat > basis.rss[stable])
    best = leave_one_out_squares(basis, samples, targets, stable).min(axis=0)
    is_missed[targets] |= to_beat[targets] > best
    return is_missed & ~pilot.spectrum.is_polynomial

"""An average of ratios as a predictor. An ensemble on the same rows estimates its error."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._ensemble.ratio_search import Curve, fit_type, rank_ratios
from .._ensemble.ratios import RatioAverage
from .._ensemble.reference import Reference
from .._input.training import Points
from .._lstsq.samples import Samples
from .._lstsq.subsample import compress
from .._lstsq.target_rows import Bars, keep_bars, profile_at, target_rows
from .._polynomial.degree import degree_that_follows
from .._polynomial.misfit import (
    R2_TOLERANCE,
    last_stable_degree,
    leave_one_out_squares,
    leaves_structure,
    misses_plateau,
)
from .._polynomial.pilot import PilotFit, fit_pilot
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

# More curves at once share the search's overhead, and take more memory.
_CELLS_AT_ONCE = 20_000


@dataclass(frozen=True)
class RatioErrors:
    """On the scaled y.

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
    """One target. ``errors`` is the ensemble, or what stands in for it on one or two points."""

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
        begins = 1 + _POLE_BEGINS * (np.abs(self.real_poles) - 1)
        return np.array([x <= -begins[0], x >= begins[1]])

    def is_out_of_reach(self, points: Points) -> Array:
        left, right = self._is_past_poles(points.x[0])
        return (left | right)[None]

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
    if degrees is None:
        averages, is_missed = fit_best_types(few)
    else:
        averages = fit_given_type(few, degrees)
        is_missed = np.zeros(len(averages), bool)

    least_noise = samples.totals.least_noise(bar, True)
    errors: Iterator[Reference | RatioErrors]
    if samples.x.size > 2:
        errors = map(Reference, target_rows(samples, least_noise, few))
    else:
        errors = map(partial(_errors_of_few, samples), averages, least_noise)
    return list(map(RationalPredictor, averages, errors)), is_missed


def _errors_of_few(samples: Samples, ratios: RatioAverage, floor: float) -> RatioErrors:
    """One or two distinct x show nothing of the shape, so past them y's range is the error."""
    n = samples.totals.n_observations.min()
    noise = ratios.noise * np.sqrt(n / samples.totals.noise_weight)
    return RatioErrors(
        noise=float(max(noise, floor)),
        freedom=max(int(n) - samples.x.size, 1),
        held_out_error=np.ones(2),
        inflation=1.0,
        bars=keep_bars(samples),
    )


def fit_given_type(samples: Samples, degrees: tuple[int, int]) -> list[RatioAverage]:
    """Fit each target with these degrees of numerator and denominator. The samples are few."""
    offset = samples.totals.offset
    scale = samples.totals.scale
    if degrees[0] < degrees[1]:  # such a ratio cannot absorb a constant, so y keeps its offset
        samples = replace(samples, y=samples.y + (offset / scale)[:, None])
        offset = 0 * offset
    return [
        fit_type(curve, *degrees, float(offset[k]), float(scale[k]))
        for k, curve in enumerate(_curves(samples))
    ]


def fit_best_types(samples: Samples) -> tuple[list[RatioAverage], Array]:
    """Search for each target's degrees, and mark the targets that are missed all the same."""
    offset = samples.totals.offset.tolist()
    scale = samples.totals.scale.tolist()
    pilot = fit_pilot(samples)
    # BIC alone would let in polynomials that explode on rough data.
    following, _ = degree_that_follows(pilot)
    degree = np.where(
        pilot.spectrum.is_polynomial, following, degree_for_edges(pilot.samples, following)
    )
    highest = np.minimum(degree + 1, pilot.basis.degree)
    highest = np.minimum(highest, np.maximum(samples.totals.n_observations - 2, 0))
    curves = [
        curve._replace(highest_polynomial=top)
        for curve, top in zip(_curves(samples), highest, strict=True)
    ]

    # An exact parabola, or a line through two points, needs no search.
    is_settled = (pilot.spectrum.is_polynomial & (degree <= 2)) | (pilot.samples.x.size <= 2)
    found = {}
    for k in np.flatnonzero(is_settled).tolist():
        found[k] = fit_type(curves[k], int(degree[k]), 0, offset[k], scale[k])

    # Search the others in batches.
    searched = np.flatnonzero(~is_settled).tolist()
    size = _CELLS_AT_ONCE // samples.x.shape[1] + 1
    for start in range(0, len(searched), size):
        batch = searched[start : start + size]
        rankings = rank_ratios([curves[k] for k in batch])
        for k, ranking in zip(batch, rankings, strict=True):
            found[k] = ranking.average(curves[k], 0, offset[k], scale[k])
    averages = [found[k] for k in range(len(curves))]
    return averages, _misses(pilot, averages)


def _curves(samples: Samples) -> list[Curve]:
    totals = samples.totals
    root_weights = np.sqrt(samples.weights)
    unexplained = samples.pure_error + totals.total_weight * totals.rounding_floor**2
    return [
        Curve(samples.x[0], y, root_weights, totals.n_observations[k], unexplained[k])
        for k, y in enumerate(samples.y)
    ]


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

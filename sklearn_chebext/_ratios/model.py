"""The fitted ratios of one target, with their interval."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._ensemble.reference import Reference
from .._lstsq.bars import Bars, keep_bars, profile_at
from .._lstsq.samples import Samples
from .._lstsq.subsample import compress
from .._lstsq.target_rows import target_rows
from .._polynomial.degree import PilotFit, fit_pilot
from .._polynomial.misfit import (
    R2_TOLERANCE,
    last_stable_degree,
    leave_one_out_squares,
    leaves_structure,
    misses_plateau,
)
from .._utils.arrays import Array, chunks
from .._utils.holdout import PROBES
from .._utils.messages import ExtrapolationWarning, warn
from .._utils.predictive import Predictive
from .._validation.training import Points
from .average import RatioAverage
from .search import Curve, fit_type, rank_ratios

# The shares of the leader's standard error and of a held-out error in the ratios' interval.
_STANDARD_SHARE, _BACKTEST_SHARE = 0.8, 0.45
# More curves at once share the search's overhead, and take more memory.
_CELLS_AT_ONCE = 20_000
# A pole's place is uncertain, so "at" begins at this share of the way to it.
_POLE_BEGINS = 0.98


@dataclass(frozen=True)
class RatioErrors:
    """The interval where there is no ensemble to refer to, on the scaled y.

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
class RationalModel:
    """Exactly one of ``reference`` and ``errors`` gives the interval.

    ``real_poles`` are the nearest on each side that most of the ratios agree on.
    """

    ratios: RatioAverage
    real_poles: Array
    reference: Reference | None
    errors: RatioErrors | None

    bars_are_limits = False

    def predict(self, points: Points) -> Array:
        x = points.x[0]
        for side, pole in zip((-1, 1), self.real_poles, strict=True):
            if (side * x).max() >= 1 + _POLE_BEGINS * (abs(pole) - 1):
                warn(
                    f"Some rows are at or beyond a real pole near "
                    f"{points.axes[0].interval(pole, pole)[0]}, where the function is singular "
                    "and the prediction means nothing. Predict nearer the data.",
                    ExtrapolationWarning,
                )
        return np.concatenate([self.ratios.predict(x[part]) for part in chunks(len(x), 16)])[None]

    def predict_with_distribution(self, points: Points) -> tuple[Array, ...]:
        if self.reference:
            return self.predict(points), *np.array(self.reference.predict(points.x))[:, None]
        assert self.errors
        x = points.x[0]
        pieces = [self.errors.predict(self.ratios, x[part]) for part in chunks(len(x), 16)]
        return self.predict(points), *np.hstack(pieces)[:, None]


def fit_ratios(
    samples: Samples, fixed: tuple[int, int] | None, bar: float | None
) -> tuple[list[RationalModel], Array]:
    """Fit each target, and mark those whose samples are missed."""
    floor, few = samples.totals.least_noise(bar, True), compress(samples, n_windows=256)
    fits, is_missed = _fit_averages(few, fixed)
    if samples.x.size > 2:
        pairs = zip(fits, target_rows(samples, floor, few), strict=True)
        models = [
            RationalModel(fit, fit.real_poles(), Reference(rows), None) for fit, rows in pairs
        ]
    else:
        errors = map(partial(_errors_of_few, samples), fits, floor)
        models = [RationalModel(fit, fit.real_poles(), None, next(errors)) for fit in fits]
    return models, is_missed


def _fit_averages(
    samples: Samples, fixed: tuple[int, int] | None
) -> tuple[list[RatioAverage], Array]:
    """Fit each target, and mark those that are missed. The samples are few, and span [-1, 1]."""
    totals = samples.totals
    offset, scale = totals.offset, totals.scale
    if fixed and fixed[0] < fixed[1]:  # such a ratio cannot absorb a constant
        samples, offset = replace(samples, y=samples.y + (offset / scale)[:, None]), 0 * offset
    x, root, n = samples.x[0], np.sqrt(samples.weights), totals.n_observations
    unexplained = samples.pure_error + totals.total_weight * totals.rounding_floor**2
    curves = [Curve(x, y, root, n[k], unexplained[k]) for k, y in enumerate(samples.y)]
    types, free = [fixed] * len(curves), []
    if fixed is None:
        pilot = fit_pilot(samples)
        types = [
            (degree, 0) if is_settled else None
            for degree, is_settled in zip(pilot.degree.tolist(), _is_settled(pilot), strict=True)
        ]
        # BIC alone would let in polynomials that explode on rough data.
        highest = np.minimum(pilot.degree + 1, pilot.spectrum.highest_usable)
        curves = [
            c._replace(highest_polynomial=top) for c, top in zip(curves, highest, strict=True)
        ]
        free = [k for k, kind in enumerate(types) if kind is None]
    found, size = {}, _CELLS_AT_ONCE // len(x) + 1
    for batch in (free[start : start + size] for start in range(0, len(free), size)):
        for k, ranking in zip(batch, rank_ratios([curves[k] for k in batch]), strict=True):
            found[k] = ranking.average(curves[k], 0, float(offset[k]), float(scale[k]))
    for k, kind in enumerate(types):
        if kind is not None:
            found[k] = fit_type(curves[k], *kind, float(offset[k]), float(scale[k]))
    averages = [found[k] for k in range(len(curves))]
    return averages, np.zeros(len(curves), bool) if fixed else _misses(pilot, averages)


def _misses(pilot: PilotFit, averages: list[RatioAverage]) -> Array:
    """Mark the targets that a polynomial, or their own neighbours, predict far better."""
    samples, basis = pilot.samples, pilot.basis

    def fit(x: Array) -> Array:
        return np.array(
            [(average.predict(x) - average.offset) / average.scale for average in averages]
        )

    squares = (fit(samples.x[0]) - samples.y) ** 2 @ samples.weights + samples.pure_error
    is_missed = leaves_structure(samples, squares) | misses_plateau(samples, fit)
    allowed, stable = squares - R2_TOLERANCE * basis.rss[0], last_stable_degree(basis, samples)
    targets = np.flatnonzero(allowed > basis.rss[stable])
    best = leave_one_out_squares(basis, samples, targets, stable).min(axis=0)
    is_missed[targets] |= allowed[targets] > best
    return is_missed & ~pilot.spectrum.is_polynomial


def _is_settled(pilot: PilotFit) -> Array:
    """An exact parabola, or a line through two points, needs no rival."""
    return (pilot.spectrum.is_polynomial & (pilot.degree <= 2)) | (pilot.samples.x.size <= 2)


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

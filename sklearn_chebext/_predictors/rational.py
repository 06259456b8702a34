"""An average of ratios as a predictor. An ensemble on the same rows estimates its error."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from .._certify.classes.feasible_set import ScaledAssumption
from .._ensemble.ratios.average import RatioAverage
from .._ensemble.ratios.errors import RatioErrors, errors_of_few
from .._ensemble.ratios.fit import fit_best_types, fit_given_type
from .._ensemble.reference import Reference
from .._input.axis import Axis
from .._input.training import Points
from .._lstsq.samples import Samples
from .._lstsq.subsample import compress
from .._lstsq.target_rows import target_rows
from .._utils.arrays import Array, chunks
from .._utils.heading import Readings
from .._utils.messages import ExtrapolationWarning, warn
from .._utils.predictive import Predictive
from .._utils.ranges import longest_coarsely
from .constraints import Constraints
from .protocol import NO_LIMITS, WHOLE_AXIS, fitted_readings, kept_readings

# A pole's place is uncertain, so a point counts as at it from this share of the way there.
_POLE_BEGINS = 0.98


@dataclass(frozen=True)
class RationalPredictor:
    """One target. ``errors`` is the ensemble, or what stands in for it on one or two points.

    ``real_poles`` are the nearest on each side that most of the ratios agree on.
    """

    ratios: RatioAverage
    real_poles: Array
    errors: Reference | RatioErrors

    predicts_centre: ClassVar[bool] = False

    @property
    def span(self) -> Array:
        return WHOLE_AXIS

    @property
    def assumptions(self) -> list[ScaledAssumption]:
        return []

    @property
    def value_limits(self) -> Array:
        return NO_LIMITS

    @property
    def constraints(self) -> Constraints | None:
        return None

    def readings(self, edge: float) -> Readings:
        if isinstance(self.errors, Reference):
            return kept_readings(self.errors.rows)
        return fitted_readings(self)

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
            table = np.array(self.errors.predict(x))
        else:
            parts = chunks(x.shape[1], 16)
            table = np.hstack([self.errors.predict(self.ratios, x[0, part]) for part in parts])
        return Predictive(*table[:, None])

    def estimated_bound(
        self, points: Points, confidence: float, predictive: Predictive | None = None
    ) -> Array:
        bound = (predictive or self.predictive(points.x)).likely_bound(self.predict(points))
        return np.where(self.is_out_of_reach(points) | np.isnan(bound), np.inf, bound)

    def estimated_range(self, axis: Axis, tolerance: float) -> tuple[float, float]:
        def bound(x: Array) -> Array:
            return self.estimated_bound(Points([axis], [], x[None]), 0.95)[0]

        return longest_coarsely(bound, tolerance, self.span)

    def select(self, target: int) -> Self:
        return self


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
    errors: list[Reference | RatioErrors]
    if samples.x.size > 2:
        errors = [Reference(rows) for rows in target_rows(samples, least_noise, few)]
    else:
        pairs = zip(averages, least_noise, strict=True)
        errors = [errors_of_few(samples, average, floor) for average, floor in pairs]
    predictors = [
        RationalPredictor(average, average.real_poles(), error)
        for average, error in zip(averages, errors, strict=True)
    ]
    return predictors, is_missed

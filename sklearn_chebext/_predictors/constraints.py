"""Bend an estimated curve so that it obeys what was assumed. Nothing here is certified.

Here ``limits`` is the table of a ``ShapeLimits``, shape (3, 2): the low and the high limit on the
values, the slope and the curvature.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._certify.classes.decay import Decay
from .._certify.classes.feasible_set import FeasibleSet, ScaledAssumption
from .._certify.classes.shape import ShapeLimits
from .._certify.differences import intersection
from .._certify.premises import SpeedLimit
from .._lstsq.samples import Rows
from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .decay_curve import DecayCurve, Predict, fit_decay, fit_exact_decay, noise_about_decay
from .fence import Fence, fit_fence
from .spline import Spline, fit_spline

# Samples stray from an assumption if it raises their squared residuals by this factor and margin.
_STRAYING = 4
_STRAYING_MARGIN = 25
_FALLING = np.array([[-np.inf, np.inf], [-np.inf, 0], [0, np.inf]])


@dataclass(frozen=True)
class Constraints:
    """The curve that replaces an ensemble's centre, if any, and the limits on its ``values``.

    ``nominal`` holds the rows with their estimated noise. ``fences`` limit the interval.
    """

    decay: DecayCurve | None
    spline: Spline | None
    values: Array
    nominal: FeasibleSet
    fences: list[Fence] = field(default_factory=list)

    def apply(self, found: Predictive, x: Array) -> Predictive:
        """Move the centre, widen the side toward where it was, and keep to the fences."""
        curve = self.spline or self.decay
        centre = np.clip(curve(x) if curve else found.centre, *self.values)
        moved = (np.clip(found.centre, *self.values) - centre) / 3
        below = np.hypot(found.below, np.minimum(moved, 0))
        above = np.hypot(found.above, np.maximum(moved, 0))
        found = found._replace(centre=centre, below=below, above=above)
        for fence in self.fences:
            found = fence.apply(found, x)
        return found

    def misses(self, rows: TargetRows, predict: Predict) -> bool:
        """Whether obeying the assumption leaves residuals far above the noise."""
        if not (self.decay or self.spline or np.isfinite(self.values).any()):
            return False
        rows = rows.compressed()
        found = predict(rows.x[None])
        y = rows.offset + rows.scale * rows.y
        error = np.hypot(np.hypot(found.noise, found.above), 1e-3 * rows.scale)
        squares = np.sum(((self.apply(found, rows.x).centre - y) / error) ** 2)
        return bool(squares > _STRAYING * len(y) + _STRAYING_MARGIN)

    @cached_property
    def estimated(self) -> FeasibleSet:
        """The enclosure for the estimated noise, or for as much more as the assumption needs."""
        refutation = self.nominal.least_noise()
        if refutation is None:
            return self.nominal
        _, multiple = refutation
        if np.isinf(multiple):  # no noise is enough
            return self.nominal
        return replace(self.nominal, noise=2 * multiple * self.nominal.noise)


def fit_constraints(
    assumptions: list[ScaledAssumption],
    rows: TargetRows,
    predict: Predict,
    *,
    is_for_guess: bool = True,
) -> Constraints:
    """Follow the ensemble as closely as the assumptions allow: first a decay, then any shape.

    A decay is for the guess, or else only for a polynomial's limit.
    """
    rows = rows.compressed()
    limits = _common_limits(assumptions)
    noise = predict(rows.x[None]).noise

    # One row is too few to fit a curve to. Limits on the values alone need none: they clip.
    decay = None
    spline = None
    if len(rows.x) > 1:
        decays = [each for each in assumptions if isinstance(each, Decay)]
        exact = fit_exact_decay(decays[0], limits[0], rows, noise) if decays else None
        if exact:
            decay, exact_noise = exact
            noise = np.full(len(noise), exact_noise)
        elif decays:
            if is_for_guess:
                noise = noise_about_decay(decays[0], rows, noise)
            decay = fit_decay(decays[0], limits[0], rows, noise, predict, is_for_guess=is_for_guess)
        if np.isfinite(limits[1:]).any():
            spline = fit_spline(limits, rows, _with_centre(decay, predict))

    # Keep the rows with their estimated noise, for estimated enclosures.
    deviation = noise / np.sqrt(np.maximum(rows.weight, 1)) / rows.scale
    kept = Rows(rows.x[None], rows.y[None], None, deviation / deviation.max())
    obeyed: list[ScaledAssumption] = [
        each for each in assumptions if not isinstance(each, SpeedLimit)
    ]
    nominal = FeasibleSet(
        obeyed, kept, float(deviation.max()), True, rows.rounding, 1e-15, rows.offset, rows.scale
    )
    bent = Constraints(decay, spline, limits[0], nominal)
    if not (decay or spline):
        return bent

    def predict_bent(x: Array) -> Predictive:
        return bent.apply(predict(x), x[0])

    # A falling decay is convex, and a rising one concave.
    if decay and decay.amplitudes.size:
        is_falling = decay.amplitudes[0] > 0
        implied = _FALLING if is_falling else -_FALLING[:, ::-1]
        limits = intersection(limits.T, implied.T).T
    fences = [fit_fence(limits, rows, noise, side, predict_bent) for side in (-1, 1)]
    return replace(bent, fences=fences)


def _common_limits(assumptions: list[ScaledAssumption]) -> Array:
    """Intersect the limits of all the shapes."""
    limits = np.tile([-np.inf, np.inf], (3, 1))
    for each in assumptions:
        if isinstance(each, ShapeLimits):
            limits[:, 0] = np.maximum(limits[:, 0], each.table[:, 0])
            limits[:, 1] = np.minimum(limits[:, 1], each.table[:, 1])
    if np.any(limits[:, 0] > limits[:, 1]):
        raise ValueError("The Shapes in assume leave no function between their limits. Widen one.")
    return limits


def _with_centre(decay: DecayCurve | None, predict: Predict) -> Predict:
    """Return a prediction whose centre is the decay, if there is one."""
    if decay is None:
        return predict
    return lambda x: predict(x)._replace(centre=decay(x[0]))

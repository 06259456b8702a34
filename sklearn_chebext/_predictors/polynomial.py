"""The polynomial as a predictor, continued everywhere or handed over to an ensemble.

The samples *support* the polynomial inside their span, wherever its leverage is not far above the
largest at any of them. Elsewhere an ensemble on the same rows says where the curve is.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar, Self

import numpy as np

from .._certify.bound import value_bound
from .._certify.classes.decay import Decay
from .._certify.classes.feasible_set import ScaledAssumption
from .._certify.contradictions import CONSISTENT
from .._ensemble.curve import HANDOVER
from .._ensemble.reference import Reference
from .._input.axis import Axis
from .._input.training import Points
from .._lstsq.samples import span_map
from .._polynomial.constants import leaves_only_noise
from .._polynomial.cut import Cut
from .._polynomial.model import PolynomialModel, leverage
from .._utils.arrays import Array, smoothstep
from .._utils.chebyshev import reach
from .._utils.heading import Readings
from .._utils.predictive import Predictive
from .._utils.ranges import longest_within
from .constraints import Constraints, fit_constraints
from .protocol import NO_LIMITS, Predictor, kept_readings

# In half-spans from the centre. The ensemble's backtests say little about points further out.
_FARTHEST_ESTIMATE = 1.6


@dataclass(frozen=True)
class PolynomialPredictor(Predictor):
    """The polynomial everywhere.

    ``references`` has an ensemble for each target, or is empty if the points were too few.
    """

    model: PolynomialModel
    references: list[Reference]

    @property
    def span(self) -> Array:
        return self.model.span[:, 0]

    @property
    def assumptions(self) -> list[ScaledAssumption]:
        return self.model.premises.assumptions

    @property
    def is_refuted(self) -> bool:
        return bool(self.model.verdict[0] != CONSISTENT)

    @cached_property
    def constraints(self) -> Constraints | None:
        if not self.references or not any(isinstance(each, Decay) for each in self.assumptions):
            return None
        reference = self.references[0]
        return fit_constraints(
            self.assumptions, reference.rows, reference.predict, is_for_guess=False
        )

    def readings(self, edge: float) -> Readings:
        return kept_readings(self.references[0].rows) if self.references else super().readings(edge)

    def predict(self, points: Points) -> Array:
        return self.model.polynomial(points.x)

    def departs(self, x: Array) -> Array:
        """Index the points at which the prediction may differ from the polynomial."""
        return np.empty(0, int)

    def is_out_of_reach(self, points: Points) -> Array:
        return self.model.is_out_of_reach(points)

    def predictive(self, x: Array) -> Predictive:
        if not self.references:
            return self.model.errors.predict(self.model.polynomial, x)
        # Shape (field of Predictive, target, point).
        by_target = [self._of_target(k, x) for k in range(len(self.references))]
        return Predictive(*np.stack(by_target, axis=1))

    def _of_target(self, target: int, x: Array) -> Predictive:
        """Join the polynomial's own distribution to the ensemble's, for one target."""
        model = self.model
        reference = self.references[target]

        # Find the nearest point in the samples' span, and what the polynomial says there.
        one = np.array([target])
        polynomial = model.polynomial.select(one)
        errors = model.errors.select(one)
        nearest = np.clip(x, *model.span[..., None])
        table = np.array(errors.predict(polynomial, nearest))[:, 0]

        # Its share falls as its leverage there grows, and is 0 a little past any varying column.
        half = np.ptp(model.span, axis=0)[:, None] / 2
        past = np.max(np.abs(x - nearest) / half, axis=0, where=half > 0, initial=0)
        share = self._support(nearest) * smoothstep(1 - past / HANDOVER)
        is_followed = leaves_only_noise(reference.rows, polynomial, errors.noise)
        shares = np.tile(share * is_followed, (len(table), 1))
        if self.predicts_centre:
            shares[0] = share
        rows = np.flatnonzero(shares.min(axis=0) < 1)
        if not rows.size:
            return Predictive(*table)

        # Shift the ensemble by that share of the gap between the two at the nearest point.
        shares = shares[:, rows]
        found = np.array(reference.predict(x[:, rows]))
        gaps = table[:, rows] - found
        is_fading = (shares[0] > 0) & (x != nearest).any(axis=0)[rows]
        if (fading := rows[is_fading]).size:
            gaps[0, is_fading] = table[0, fading] - reference.predict(nearest[:, fading]).centre
        moves = np.where(shares > 0, shares * gaps, 0)
        found += moves

        # If the polynomial misses the samples, the curve is nearer to where the ensemble was.
        if not is_followed:
            found[1:3] = np.hypot(found[1:3], np.maximum([moves[0], -moves[0]], 0))
        table[:, rows] = found
        return Predictive(*table)

    def _support(self, x: Array) -> Array:
        """Return the polynomial's share: 1 up to the samples' largest leverage, 0 at twice that."""
        errors = self.model.errors
        found = leverage(self.model.polynomial, errors.matrix, x)
        return smoothstep(2 - found / errors.largest_leverage)

    def estimated_bound(
        self, points: Points, confidence: float, predictive: Predictive | None = None
    ) -> Array:
        x = points.x
        checked = self.model.checked
        is_rough = self.model.smoothness.is_rough

        # The theorem's formula, though its constants may be estimates.
        bound = value_bound(checked, x, points.rounding(), confidence)
        if is_rough.any():
            # The ensemble needs no ellipse, so its bound may go on past the reach.
            by_ensemble = (predictive or self.predictive(x)).likely_bound(self.predict(points))
            centre, half = span_map(self.model.span)
            is_far = np.abs((x - centre) / half).max(axis=0) > _FARTHEST_ESTIMATE
            by_ensemble[(checked.beyond_reach(x) & is_far) | np.isnan(by_ensemble)] = np.inf
            bound = np.where(is_rough[:, None], by_ensemble, bound)
        return np.where(points.leave_constant(), np.inf, bound)

    def estimated_range(self, axis: Axis, tolerance: float) -> tuple[float, float]:
        farthest = float(reach(self.model.checked.constants.rho[0]))
        if self.model.smoothness.is_rough[0]:
            farthest = max(farthest, _FARTHEST_ESTIMATE)
        degree = self.model.polynomial.degree
        return longest_within(partial(self._lone_bound, axis), tolerance, farthest, degree)

    def select(self, target: int) -> Self:
        references = self.references[target : target + 1]
        return replace(self, model=self.model.select(target), references=references)


@dataclass(frozen=True)
class HandoverPredictor(PolynomialPredictor):
    """The polynomial where the samples support it, and the ensemble elsewhere.

    Under a decay or a shape, ``bends`` has for each target what makes that curve obey.
    """

    bends: list[Constraints]
    predicts_centre: ClassVar[bool] = True

    @property
    def value_limits(self) -> Array:
        return self.bends[0].values if self.bends else NO_LIMITS

    @cached_property
    def constraints(self) -> Constraints | None:
        return self.bends[0] if self.bends else None

    @property
    def half_range(self) -> Array:
        return np.array([[reference.rows.scale] for reference in self.references])

    @cached_property
    def _has_gaps(self) -> bool:
        """Whether any point between the samples may lack their support."""
        # One column's leverage is a polynomial of twice the degree, which these points resolve.
        angles = np.linspace(0, np.pi, 32 * self.model.polynomial.degree + 2)
        centre, half = span_map(self.model.span)
        return len(centre) > 1 or self._support(centre + half * np.cos(angles)).min() < 1

    def departs(self, x: Array) -> Array:
        low, high = self.model.span[..., None]
        nearest = np.clip(x, low, high)
        is_unsupported = ((x != nearest) & (low < high)).any(axis=0) | bool(self.bends)
        if self._has_gaps:
            is_unsupported |= self._support(nearest) < 1
        return np.flatnonzero(is_unsupported)

    def predict(self, points: Points) -> Array:
        y = super().predict(points)
        rows = self.departs(points.x)
        if rows.size:
            y[:, rows] = self.predictive(points.x[:, rows]).centre
        return y

    def is_out_of_reach(self, points: Points) -> Array:
        return np.zeros((len(self.references), points.x.shape[1]), bool)

    def unbent(self, target: int, x: Array) -> Predictive:
        return super()._of_target(target, x)

    def straying(self) -> list[int]:
        """List the targets that fit their samples badly once they are bent."""
        return [
            k
            for k, bend in enumerate(self.bends)
            if bend.misses(self.references[k].rows, partial(self.unbent, k))
        ]

    def _of_target(self, target: int, x: Array) -> Predictive:
        found = self.unbent(target, x)
        return self.bends[target].apply(found, x[0]) if self.bends else found

    def estimated_bound(
        self, points: Points, confidence: float, predictive: Predictive | None = None
    ) -> Array:
        bound = Predictor.estimated_bound(self, points, confidence, predictive)
        return np.where(points.leave_constant(), np.inf, bound)

    estimated_range = Predictor.estimated_range

    def select(self, target: int) -> Self:
        return replace(super().select(target), bends=self.bends[target : target + 1])


def polynomial_predictor(cut: Cut) -> PolynomialPredictor:
    if not cut.hands_over:
        return PolynomialPredictor(cut.model, list(map(Reference, cut.ensemble_rows)))
    plain = HandoverPredictor(cut.model, list(map(Reference.kept, cut.ensemble_rows)), [])
    bends = [
        fit_constraints(plain.assumptions, rows, partial(plain.unbent, target))
        for target, rows in enumerate(cut.ensemble_rows)
        if cut.model.premises.needs_classes
    ]
    return replace(plain, bends=bends)

"""The polynomial as a predictor. An ensemble on the same rows estimates its error."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._certify.bound import value_bound
from .._certify.classes.decay import Decay
from .._certify.classes.feasible_set import ScaledAssumption
from .._ensemble.reference import Reference
from .._lstsq.samples import span_map
from .._polynomial.cut import Cut
from .._polynomial.model import PolynomialModel
from .._utils.arrays import Array
from .._utils.chebyshev import reach
from .._utils.heading import Readings
from .._utils.longest_interval import longest_within
from .._utils.predictive import Predictive
from .._validation.axis import Axis
from .._validation.training import Points
from .constraints import Constraints, fit_constraints
from .protocol import NO_LIMITS, NO_POLES, fitted_readings, kept_readings

# In half-spans from the centre. The ensemble's backtests say little about points further out.
_FARTHEST_ESTIMATE = 1.6
# Past the edge, the ensemble takes over from a fit's standard error within so many half-spans.
_HANDOVER = 0.01
# A fit's own standard error is used among the samples if its residuals are this many times
# smaller than the ensemble's, on at least so many degrees of freedom.
_BEATEN = 2
_LEAST_FREEDOM = 10


@dataclass(frozen=True)
class PolynomialPredictor:
    """``references`` has an ensemble for each target, or is empty if the points were too few.

    The ensemble gives the interval, and also the bound of a target that ``is_rough``. Without
    ``finds_exact_decay``, as before format 4, a limit rests on the ensemble's noise alone.
    """

    model: PolynomialModel
    references: list[Reference]
    is_rough: Array
    finds_exact_decay: bool = False

    predicts_centre: ClassVar[bool] = False

    @classmethod
    def of(cls, cut: Cut) -> "PolynomialPredictor":
        references = [Reference(rows) for rows in cut.ensemble_rows]
        return cls(cut.model, references, cut.is_rough, finds_exact_decay=True)

    @property
    def span(self) -> Array:
        return self.model.span[:, 0]

    @property
    def assumptions(self) -> list[ScaledAssumption]:
        return self.model.premises.assumptions

    @property
    def value_limits(self) -> Array:
        return NO_LIMITS

    @cached_property
    def constraints(self) -> Constraints | None:
        if not self.references or not any(isinstance(each, Decay) for each in self.assumptions):
            return None
        reference = self.references[0]
        return fit_constraints(
            self.assumptions,
            reference.rows,
            reference.predict,
            is_for_guess=False,
            finds_exact_decay=self.finds_exact_decay,
        )

    @property
    def real_poles(self) -> Array:
        return NO_POLES

    def readings(self, edge: float) -> Readings:
        return kept_readings(self.references[0].rows) if self.references else fitted_readings(self)

    def predict(self, points: Points) -> Array:
        return self.model.polynomial(points.x)

    def is_out_of_reach(self, points: Points) -> Array:
        return self.model.is_out_of_reach(points)

    def predictive(self, x: Array) -> Predictive:
        errors = self.model.errors
        if not self.references:
            assert errors is not None
            return errors.predict(self.model.polynomial, x)
        # Shape (field of Predictive, target, point).
        by_ensemble = np.stack([reference.predict(x) for reference in self.references], axis=1)
        if errors is None:
            return Predictive(*by_ensemble)

        # An ensemble that cannot follow the samples as the fit does says nothing among them.
        typical = np.array([reference.typical_error for reference in self.references])
        is_better = (errors.freedom >= _LEAST_FREEDOM) & (typical > _BEATEN * errors.noise)
        if is_better.any():
            past_edge = self._half_spans(x) - 1
            share = np.clip(1 - past_edge / _HANDOVER, 0, 1) * is_better[:, None]
            gap = np.array(errors.predict(self.model.polynomial, x)) - by_ensemble
            by_ensemble += np.where(share > 0, share * gap, 0)
        return Predictive(*by_ensemble)

    def estimated_bound(
        self, points: Points, confidence: float, predictive: Predictive | None = None
    ) -> Array:
        x = points.x
        checked = self.model.checked
        # The theorem's formula, though its constants may be estimates.
        bound = value_bound(checked, x, points.rounding(), confidence)
        if self.is_rough.any():
            # The ensemble needs no ellipse, so its bound may go on past the reach.
            by_ensemble = (predictive or self.predictive(x)).likely_bound(self.predict(points))
            is_far = checked.beyond_reach(x) & (self._half_spans(x) > _FARTHEST_ESTIMATE)
            by_ensemble[is_far | np.isnan(by_ensemble)] = np.inf
            bound = np.where(self.is_rough[:, None], by_ensemble, bound)
        return np.where(points.leave_constant(), np.inf, bound)

    def estimated_range(self, axis: Axis, tolerance: float) -> tuple[float, float]:
        def bound(x: Array) -> Array:
            return self.estimated_bound(Points([axis], [], x[None]), 0.95)[0]

        farthest = float(reach(self.model.checked.constants.rho[0]))
        if self.is_rough[0]:
            farthest = max(farthest, _FARTHEST_ESTIMATE)
        return longest_within(bound, tolerance, farthest, self.model.polynomial.degree)

    def select(self, target: int) -> "PolynomialPredictor":
        one = slice(target, target + 1)
        return PolynomialPredictor(
            self.model.select(target),
            self.references[one],
            self.is_rough[one],
            self.finds_exact_decay,
        )

    def _half_spans(self, x: Array) -> Array:
        """Return each point's distance from the samples' centre, in its farthest column."""
        centre, half = span_map(self.model.span)
        return np.abs((x - centre) / half).max(axis=0)

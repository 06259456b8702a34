"""The uncertainty of a fit that is not certified."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._input.axis import Axis
from .._input.training import Points
from .._predictors.protocol import Predictor
from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .certified import Certified
from .stretch import Stretch


@dataclass(frozen=True)
class Estimated:
    """Every range comes from the predictor's own estimate of its error.

    One kind of fit has a better estimate. If it lost its certificate for a reason outside the
    proof, such as a dropped row, ``forfeited`` has what it would have proved.
    """

    bars_are_limits: bool = False
    forfeited: Certified | None = None

    is_certified: ClassVar[bool] = False

    def bound(self, predictor: Predictor, points: Points, confidence: float) -> Array:
        if self.forfeited:
            return self.forfeited.bound(predictor, points, confidence)
        return predictor.estimated_bound(points, confidence)

    def enclosure(self, predictor: Predictor, points: Points, confidence: float) -> Array:
        if self.forfeited:
            return self.forfeited.enclosure(predictor, points, confidence)
        value = predictor.predict(points)
        bound = predictor.estimated_bound(points, confidence)
        least, most = predictor.value_limits
        return np.array([np.fmax(value - bound, least), np.fmin(value + bound, most)])

    def confine(
        self, predictor: Predictor, points: Points, confidence: float
    ) -> tuple[Predictive, Array]:
        if self.forfeited:
            return self.forfeited.confine(predictor, points, confidence)
        found = predictor.predictive(points.x)
        return found, predictor.estimated_bound(points, confidence, found)

    def trusted_range(
        self, predictor: Predictor, axis: Axis, tolerance: float
    ) -> tuple[float, float]:
        if self.forfeited:
            return self.forfeited.trusted_range(predictor, axis, tolerance)
        return predictor.estimated_range(axis, tolerance)

    def crossing_range(
        self,
        estimate: tuple[float, float],
        stretch: Stretch,
        level: float,
        direction: int,
        confidence: float,
    ) -> tuple[float, float]:
        return estimate

    def limit_range(self, predictor: Predictor, confidence: float) -> Array:
        constraints = predictor.constraints
        assert constraints is not None
        return constraints.estimated.limit(1 - confidence)

    def select(self, target: int) -> "Estimated":
        return replace(self, forfeited=self.forfeited.select(target) if self.forfeited else None)

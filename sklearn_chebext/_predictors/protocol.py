"""What the polynomial, the ratios and the ensemble have in common, and their usual answers."""

from abc import ABC, abstractmethod
from functools import partial
from typing import ClassVar, Self

import numpy as np

from .._certify.classes.feasible_set import ScaledAssumption
from .._input.axis import Axis
from .._input.training import Points
from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.heading import Readings
from .._utils.predictive import Predictive
from .._utils.ranges import longest_coarsely, to_farther_end
from .constraints import Constraints

NO_LIMITS = np.array([-np.inf, np.inf])
# A fit that kept no rows is read at so many points in their place.
_STAND_INS = 48


class Predictor(ABC):
    """A fit of one target or several, with an estimate of its own error.

    x is on [-1, 1], shape (column, point). Results are in y's units, shape (target, point).
    """

    predicts_centre: ClassVar[bool] = False
    """Whether the prediction is the centre of ``predictive``, which an enclosure may then move."""

    @property
    def span(self) -> Array:
        """The least and the largest sample of the first column."""
        return np.array([-1.0, 1.0])

    @property
    def assumptions(self) -> list[ScaledAssumption]:
        """What ``assume`` stated."""
        return []

    @property
    def value_limits(self) -> Array:
        """A low and a high limit that every prediction obeys."""
        return NO_LIMITS

    @property
    def constraints(self) -> Constraints | None:
        """A lone target's curve as ``assume`` bends it, which says where a decay settles."""
        return None

    @property
    def real_poles(self) -> Array:
        """Where a lone target's curve blows up, left and right of the samples, or infinity."""
        return NO_LIMITS

    def readings(self, edge: float) -> Readings:
        """A lone target's samples along one column, with aligned jumps shifted to meet an edge.

        Where the samples were not kept, the fit stands in for them.
        """
        first, last = self.span
        x = np.linspace(first, last, _STAND_INS)
        found = self.predictive(x[None])
        return Readings(x, found.centre[0], np.hypot(found.noise, found.above)[0])

    def predict(self, points: Points) -> Array:
        return self.predictive(points.x).centre

    @abstractmethod
    def predictive(self, x: Array) -> Predictive:
        """Estimate where the function and a new observation are."""

    def is_out_of_reach(self, points: Points) -> Array:
        """Mark the points at which the prediction means nothing."""
        return np.zeros((1, points.x.shape[1]), bool)

    def estimated_bound(
        self, points: Points, confidence: float, predictive: Predictive | None = None
    ) -> Array:
        """Estimate a bound on the error. Giving the ``predictive`` spares working it out again."""
        found = predictive or self.predictive(points.x)
        by_limits = to_farther_end(found.centre, *self.value_limits)
        return np.fmin(found.likely_bound(found.centre), by_limits)

    def estimated_range(self, axis: Axis, tolerance: float) -> tuple[float, float]:
        """Return the longest interval on which a lone target's estimated bound is that small."""
        return longest_coarsely(partial(self._lone_bound, axis), tolerance, self.span)

    def _lone_bound(self, axis: Axis, x: Array) -> Array:
        return self.estimated_bound(Points([axis], [], x[None]), 0.95)[0]

    def select(self, target: int) -> Self:
        """Return the predictor of one target."""
        return self


def kept_readings(rows: TargetRows) -> Readings:
    return Readings(rows.x, rows.offset + rows.scale * rows.y)

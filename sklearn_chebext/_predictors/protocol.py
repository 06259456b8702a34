"""What the polynomial, the ratios and the ensemble have in common."""

from typing import ClassVar, Protocol

import numpy as np

from .._certify.classes.feasible_set import ScaledAssumption
from .._input.axis import Axis
from .._input.training import Points
from .._lstsq.target_rows import TargetRows
from .._utils.arrays import Array
from .._utils.heading import Readings
from .._utils.predictive import Predictive
from .constraints import Constraints

NO_LIMITS = np.array([-np.inf, np.inf])
NO_POLES = np.array([-np.inf, np.inf])
WHOLE_AXIS = np.array([-1.0, 1.0])
# A fit that kept no rows is read at so many points in their place.
_STAND_INS = 48


class Predictor(Protocol):
    """A fit of one target or several, with an estimate of its own error.

    x is on [-1, 1], shape (column, point). Results are in y's units, shape (target, point).
    """

    predicts_centre: ClassVar[bool]
    """Whether the prediction is the centre of ``predictive``, which an enclosure may then move."""

    @property
    def span(self) -> Array:
        """The least and the largest sample of the first column."""

    @property
    def assumptions(self) -> list[ScaledAssumption]:
        """What ``assume`` stated."""

    @property
    def value_limits(self) -> Array:
        """A low and a high limit that every prediction obeys."""

    @property
    def constraints(self) -> Constraints | None:
        """A lone target's curve as ``assume`` bends it, which says where a decay settles."""

    @property
    def real_poles(self) -> Array:
        """Where a lone target's curve blows up, left and right of the samples, or infinity."""

    def readings(self, edge: float) -> Readings:
        """A lone target's samples along one column, with aligned jumps shifted to meet an edge."""

    def predict(self, points: Points) -> Array: ...

    def predictive(self, x: Array) -> Predictive:
        """Estimate where the function and a new observation are."""

    def is_out_of_reach(self, points: Points) -> Array:
        """Mark the points at which the prediction means nothing."""

    def estimated_bound(
        self, points: Points, confidence: float, predictive: Predictive | None = None
    ) -> Array:
        """Estimate a bound on the error. Giving the ``predictive`` spares working it out again."""

    def estimated_range(self, axis: Axis, tolerance: float) -> tuple[float, float]:
        """Return the longest interval on which a lone target's estimated bound is that small."""

    def select(self, target: int) -> "Predictor":
        """Return the predictor of one target."""


def kept_readings(rows: TargetRows) -> Readings:
    return Readings(rows.x, rows.offset + rows.scale * rows.y)


def fitted_readings(predictor: Predictor) -> Readings:
    """Let a lone target's fit stand in for samples that were not kept."""
    first, last = predictor.span
    x = np.linspace(first, last, _STAND_INS)
    found = predictor.predictive(x[None])
    return Readings(x, found.centre[0], np.hypot(found.noise, found.above)[0])

"""What a certified and an estimated fit can both be asked."""

from typing import ClassVar, Protocol

from .._input.axis import Axis
from .._input.training import Points
from .._predictors.protocol import Predictor
from .._utils.arrays import Array
from .._utils.predictive import Predictive


class Uncertainty(Protocol):
    """How far a predictor may be from f. Results are in y's units, shape (target, point)."""

    is_certified: ClassVar[bool]

    @property
    def bars_are_limits(self) -> bool:
        """Whether an error bar is a limit on the noise, and not its standard deviation."""

    def bound(self, predictor: Predictor, points: Points, confidence: float) -> Array:
        """Bound the prediction's error."""

    def enclosure(self, predictor: Predictor, points: Points, confidence: float) -> Array:
        """Return the low and the high end of f, along a leading axis."""

    def confine(
        self, predictor: Predictor, points: Points, confidence: float
    ) -> tuple[Predictive, Array]:
        """Cut the predictor's distribution to what is known. Also bound its centre's error."""

    def trusted_range(
        self, predictor: Predictor, axis: Axis, tolerance: float
    ) -> tuple[float, float]:
        """Return the longest interval on which a lone target's bound is within the tolerance."""

    def select(self, target: int) -> "Uncertainty":
        """Return the uncertainty of one target."""

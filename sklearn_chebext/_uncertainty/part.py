"""Some fitted targets: what predicts them, and how wrong that can be."""

from dataclasses import dataclass
from typing import Generic, TypeVar, cast

from .._predictors.protocol import Predictor
from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .._validation.axis import Axis
from .._validation.training import Points
from .protocol import Uncertainty

AnyPredictor = TypeVar("AnyPredictor", bound=Predictor)


@dataclass(frozen=True)
class Part(Generic[AnyPredictor]):
    """``targets`` are columns of y that share their ``axes``. All are certified, or none is."""

    axes: list[Axis]
    targets: Array
    predictor: AnyPredictor
    uncertainty: Uncertainty

    def bound(self, points: Points, confidence: float = 0.95) -> Array:
        return self.uncertainty.bound(self.predictor, points, confidence)

    def enclosure(self, points: Points, confidence: float) -> Array:
        return self.uncertainty.enclosure(self.predictor, points, confidence)

    def distribution(self, points: Points) -> tuple[Array, Predictive]:
        """Return the prediction, and where f and a new observation are thought to be."""
        if self.predictor.predicts_centre:
            found, _ = self.uncertainty.confine(self.predictor, points, 0.95)
            return found.centre, found
        return self.predictor.predict(points), self.predictor.predictive(points.x)

    def select(self, position: int) -> "Part[AnyPredictor]":
        """Return one of the targets, by its position in this part."""
        predictor = cast(AnyPredictor, self.predictor.select(position))
        uncertainty = self.uncertainty.select(position)
        return Part(self.axes, self.targets[[position]], predictor, uncertainty)

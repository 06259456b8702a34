"""Some fitted targets: what predicts them, and how wrong that can be."""

from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar, cast

import numpy as np

from .._input.axis import Axis
from .._input.training import Points
from .._predictors.protocol import Predictor
from .._screen.departures import Departures
from .._screen.jumps import Jumps
from .._screen.policy import Screen
from .._utils.arrays import Array
from .._utils.predictive import Predictive
from .uncertainty import Uncertainty

AnyPredictor = TypeVar("AnyPredictor", bound=Predictor)


class Prediction(NamedTuple):
    """A prediction, and where it may be off by y's whole range. The rest is what it rested on."""

    value: Array
    is_unsure: Array
    predictive: Predictive | None = None
    bound: Array | None = None


@dataclass(frozen=True)
class Part(Generic[AnyPredictor]):
    """``targets`` are columns of y that share their ``axes``. All are certified, or none is.

    ``departures`` has what the fit of each left out, or is empty if that is nothing.
    """

    axes: list[Axis]
    targets: Array
    predictor: AnyPredictor
    uncertainty: Uncertainty
    departures: list[Departures | None] = field(default_factory=list)

    def screened(self, screen: Screen, aligned: Jumps | None = None) -> "Part[AnyPredictor]":
        """Note what the screen kept from the fit. A certificate is about the rows as given."""
        found = [screen.departures(target, self.axes, aligned) for target in self.targets.tolist()]
        is_needed = any(found) and not self.uncertainty.is_certified
        return replace(self, departures=found) if is_needed else self

    @property
    def follows_jumps(self) -> bool:
        return any(each and each.followed for each in self.departures)

    def with_jumps(self, values: Array, x: Array) -> Array:
        """Put the followed jumps back into values, (..., target, point)."""
        if not self.follows_jumps:
            return values
        return values + [each.offset(x[0]) if each else 0 * x[0] for each in self.departures]

    def shifts(self, x: Array) -> Array:
        """Return how far down and up other readings of the samples lie, (2, target, point)."""
        shifts = np.zeros((2, len(self.targets), x.shape[1]))
        for position, each in enumerate(self.departures):
            if each:
                shifts[:, position] = each.at(x)
        return shifts

    def widened(self, bound: Array, x: Array) -> Array:
        return bound + np.abs(self.shifts(x)).max(axis=0) if self.departures else bound

    def predict(self, points: Points) -> Array:
        return self.with_jumps(self.predictor.predict(points), points.x)

    def bound(self, points: Points, confidence: float = 0.95) -> Array:
        return self.widened(self.uncertainty.bound(self.predictor, points, confidence), points.x)

    def enclosure(self, points: Points, confidence: float) -> Array:
        ends = self.uncertainty.enclosure(self.predictor, points, confidence)
        return self.with_jumps(ends, points.x) + self.shifts(points.x)

    def answer(self, points: Points) -> Prediction:
        """Predict. The centre of a distribution is cut to any enclosure, and comes with a bound."""
        if not self.predictor.predicts_centre:
            y = self.predict(points)
            return Prediction(y, np.zeros(y.shape, bool))
        found, bound = self.uncertainty.confine(self.predictor, points, 0.95)
        is_unsure = found.is_unsure(bound, cast(Any, self.predictor).half_range)
        found = found._replace(centre=self.with_jumps(found.centre, points.x))
        return Prediction(found.centre, is_unsure, found, self.widened(bound, points.x))

    def distribution(
        self, points: Points, answer: Prediction | None = None
    ) -> tuple[Array, Predictive]:
        """Return the prediction, and where f and a new observation are thought to be."""
        value, _, found, _ = answer or self.answer(points)
        if found is None:
            found = self.predictor.predictive(points.x)
            found = found._replace(centre=self.with_jumps(found.centre, points.x))
        return value, found

    def select(self, position: int) -> "Part[AnyPredictor]":
        """Return one of the targets, by its position in this part."""
        predictor = cast(AnyPredictor, self.predictor.select(position))
        uncertainty = self.uncertainty.select(position)
        departures = self.departures[position : position + 1]
        return Part(self.axes, self.targets[[position]], predictor, uncertainty, departures)

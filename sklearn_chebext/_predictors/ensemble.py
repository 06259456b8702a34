"""The ensemble as a predictor, bent where ``assume`` asks for that."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._certify.classes.feasible_set import ScaledAssumption
from .._ensemble.curve import CurveEnsemble
from .._ensemble.reference import Ensemble
from .._lstsq.samples import stated_deviation
from .._screen.jumps import Jumps
from .._utils.arrays import Array
from .._utils.heading import Readings
from .._utils.predictive import Predictive
from .constraints import Constraints
from .protocol import NO_LIMITS, Predictor


@dataclass(frozen=True)
class EnsemblePredictor(Predictor):
    """One target. ``stated_noise`` is any level that was stated, and ``gaussian`` is its kind.

    If ``jumps`` were aligned, the ensemble and the constraints describe the aligned rows, and
    ``stated_limits`` are the limits on the values of y as it was given.
    """

    ensemble: Ensemble
    bend: Constraints | None
    stated_noise: float | None
    gaussian: bool
    jumps: Jumps | None = None
    stated_limits: Array | None = None
    is_refuted: bool = False  # the samples contradict ``assume``, so there are no constraints

    predicts_centre: ClassVar[bool] = True

    @property
    def constraints(self) -> Constraints | None:
        return self.bend

    @property
    def assumptions(self) -> list[ScaledAssumption]:
        return self.constraints.nominal.assumptions if self.constraints else []

    @property
    def value_limits(self) -> Array:
        if self.stated_limits is not None:
            return self.stated_limits
        return self.constraints.values if self.constraints else NO_LIMITS

    @property
    def half_range(self) -> Array:
        return np.array([[self.ensemble.scale]])

    def readings(self, edge: float) -> Readings:
        """An ensemble keeps only the x of its rows, so its fit there stands in for their y."""
        if not isinstance(self.ensemble, CurveEnsemble):
            return super().readings(edge)
        x = self.ensemble.inside.x
        found = self.ensemble.predict_inside(x[None])
        shift = self.jumps.still_to_come(np.array([edge])) if self.jumps else 0
        return Readings(x, found.centre - shift, found.noise)

    def noise_level(self, n_columns: int) -> float:
        """Return the level that was stated, or else the one that the ensemble finds."""
        if self.stated_noise is not None:
            return self.stated_noise
        diagonal = np.tile(np.linspace(-0.9, 0.9, 19), (n_columns, 1))
        deviation = np.median(self.ensemble.predict(diagonal).noise)
        return float(deviation / stated_deviation(1.0, self.gaussian))

    def predictive(self, x: Array) -> Predictive:
        found = self.ensemble.predict(x)
        if self.constraints:
            found = self.constraints.apply(found, x[0])
        if self.jumps:
            centre = found.centre - self.jumps.still_to_come(x[0])
            found = found._replace(centre=np.clip(centre, *self.value_limits))
        return Predictive(*np.array(found)[:, None])

"""The interval of a polynomial that was saved without rows for an ensemble."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._lstsq.samples import span_map
from .._lstsq.solution import Polynomial
from .._polynomial.model import StandardErrors
from .._utils.arrays import Array
from .._utils.predictive import Predictive

# The errors past the edges were measured this many half-spans out.
_MEASURED_AT = 0.1


@dataclass(frozen=True)
class EdgeErrors(StandardErrors):
    """Near each edge the gain turns into ``edge_gain``, and past it the variance grows by
    ``drift²`` times the distance. Both have shape (side, target).
    """

    edge_gain: Array
    drift: Array
    span: Array

    def predict(self, polynomial: Polynomial, x: Array) -> Predictive:
        # With several columns, the one that is furthest out gives the side and the distance.
        centre, half = span_map(self.span)
        unit = (x - centre) / half
        outermost = np.take_along_axis(unit, np.abs(unit).argmax(axis=0)[None], axis=0)[0]
        side = (outermost > 0).astype(int)
        past = (np.abs(outermost) - 1) / _MEASURED_AT

        found = super().predict(polynomial, x)
        growth = 1 + np.clip(past + 1, 0, 1) * (self.edge_gain / self.gain - 1)[side].T
        drift = polynomial.scale[:, None] * self.drift[side].T * np.sqrt(np.maximum(past, 0))
        error = np.hypot(growth * found.above, drift)
        return found._replace(below=error, above=error)

    def select(self, one: Array) -> Self:
        selected = super().select(one)
        return replace(selected, edge_gain=self.edge_gain[:, one], drift=self.drift[:, one])

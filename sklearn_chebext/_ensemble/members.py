"""One member of a curve's ensemble: a kind of model, on some rows, on plain or logarithmic axes."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from .._utils.arrays import Array

RATIONAL = "rational"
MATERN = "Matérn"
# Values that span a smaller factor get no logarithmic axis, which would be nearly linear.
LEAST_FACTOR = 2.3
# A fit on log x fades out once x is this share of the way from 0 to the edge.
_NEAR_ZERO = 0.02
# This share of the way from 0 to the edge is about as near 0 as rounding lets x be placed.
_AS_ZERO = 1e-13


class EdgeFit(Protocol):
    """What every member's fit offers: a RatioAverage, a GaussianProcess or Modes."""

    def predict_past_edge(self, x: Array, side: int, /) -> tuple[Array, Array | float]:
        """Return the values, and a factor for the weight that is 0 where they break off."""


class InsideFit(EdgeFit, Protocol):
    """A fit that also estimates its own error: a RatioAverage or a GaussianProcess."""

    @property
    def noise(self) -> float:
        """The noise's standard deviation, in units of ``scale``."""

    @property
    def scale(self) -> float:
        """The factor by which y was divided for the fit."""

    def predict_with_errors(self, x: Array, /) -> tuple[Array, Array, Array]:
        """Return the values, their standard errors, and the spread of any ratios."""


@dataclass(frozen=True)
class Frame:
    """A fit's pair of axes. A logarithm is that of the distance from the axis's zero.

    ``x_side`` and ``y_side`` say on which side of that zero the rows lie, and are 0 for a plain
    axis. After any logarithm, x is shifted by ``centre`` and divided by ``half``.

    A fit on log x that settles toward x = 0 has a value there too: its limit. Its x is then held
    at ``least_x`` from the zero. For any other fit that is 0.
    """

    x_zero: float
    x_side: int
    y_zero: float
    y_side: int
    centre: float = 0.0
    half: float = 1.0
    least_x: float = 0.0

    def held_near_zero(self, edge: float) -> "Frame":
        """Return the frame of a fit that settles toward x = 0, beyond this edge."""
        return replace(self, least_x=_AS_ZERO * abs(edge - self.x_zero))

    def place(self, x: Array) -> Array:
        """Map plain x to the fit's own x."""
        if self.least_x:
            from_zero = np.maximum(self.x_side * (x - self.x_zero), self.least_x)
            return (self.x_side * np.log(from_zero) - self.centre) / self.half
        return (logarithm(x, self.x_zero, self.x_side) - self.centre) / self.half

    def backward(self, values: Array) -> tuple[Array, Array]:
        """Return a fit's values on plain y, and the slope of that map."""
        if not self.y_side:
            return values, np.ones(values.shape)
        size = np.exp(self.y_side * values)
        return self.y_zero + self.y_side * size, size

    def presence(self, x: Array, edge: float) -> Array:
        """Return a factor for a fit's weight, which falls to 0 where a logarithm of x ends."""
        if not self.x_side:
            return np.ones(len(x))
        fading = (x - self.x_zero) / (edge - self.x_zero) / _NEAR_ZERO
        if self.least_x:  # it counts in full at the zero, and fades out beyond
            fading = fading + 1
        return fading.clip(0, 1)


@dataclass(frozen=True)
class Member:
    """At an edge ``error`` is that of the shortest backtest; inside, that of a row left out."""

    kind: str
    n_rows: int
    frame: Frame
    fit: EdgeFit
    error: float

    def predict_past_edge(self, x: Array, side: int, edge: float) -> tuple[Array, Array]:
        """Return the values, and a factor for the weight that is 0 where they break off."""
        values, fit_presence = self.fit.predict_past_edge(self.frame.place(x), side)
        plain_values, _ = self.frame.backward(values)
        return plain_values, self.frame.presence(x, edge) * fit_presence


def logarithm(values: Array, zero: float, side: int) -> Array:
    """Take the logarithm, signed so that order is kept; past the zero it is NaN."""
    if not side:
        return values
    return side * np.log(side * (values - zero))


def log_side(values: Array, zero: float | None) -> tuple[int, int]:
    """Return the side of zero on which the values end, and the index from which they stay there.

    The side is 0 if a logarithm would add nothing.
    """
    if zero is None:
        return 0, 0
    side = int(np.sign(values[-1] - zero))
    gaps = (values - zero) * side
    start = int(np.flatnonzero(gaps <= 1e-13).max(initial=-1)) + 1
    usable = gaps[start:]
    if len(usable) and usable.max() > LEAST_FACTOR * usable.min():
        return side, start
    return 0, start

"""The members of a curve's ensemble: kinds of model, on some rows, on plain or logarithmic axes.

``RECIPES`` lists those that are tried at each edge.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple, Protocol

import numpy as np

from .._utils.arrays import Array

Zeros = tuple[float | None, float | None]
"""Where the user's x and y are 0. An axis whose zero is None stays plain."""

RATIONAL = "rational"
MATERN = "Matérn"
# Values that span a smaller factor get no logarithmic axis, which would be nearly linear.
LEAST_FACTOR = 2.3
# A fit on log x fades out once x is this share of the way from 0 to the edge.
NEAR_ZERO = 0.02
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
        fading = (x - self.x_zero) / (edge - self.x_zero) / NEAR_ZERO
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


def possible_frames(x: Array, y: Array, zeros: Zeros, most_lost: int) -> dict[Frame, int]:
    """Map each pair of axes to its first usable row, from all plain to most logarithmic.

    A logarithm may lose up to ``most_lost`` of the first rows, where they reach zero.
    """
    x_zero, y_zero = zeros
    pairs = product(_axes(x, x_zero, most_lost), _axes(y, y_zero, most_lost))
    return {
        Frame(x_zero or 0.0, x_side, y_zero or 0.0, y_side): max(x_start, y_start)
        for (x_side, x_start), (y_side, y_start) in pairs
    }


def _axes(values: Array, zero: float | None, most_lost: int) -> Iterator[tuple[int, int]]:
    """Yield (side of zero, first usable row) for the plain axis, and for any useful logarithm."""
    yield 0, 0
    if zero is not None:
        side = int(np.sign(values[-1] - zero))
        gaps = (values - zero) * side
        start = int(np.flatnonzero(gaps <= 1e-13).max(initial=-1)) + 1
        if start <= most_lost and gaps[start:].max() > LEAST_FACTOR * gaps[start:].min():
            yield side, start


class Form(NamedTuple):
    """A polynomial with ``n_powers`` terms, plus ``n_rates`` exponentials."""

    n_powers: int
    n_rates: int

    @property
    def fewest_rows(self) -> int:
        """One row for each parameter, and one to spare if several rates must be told apart."""
        n_spare = 1 if self.n_rates > 1 else 0
        return self.n_powers + 2 * self.n_rates + n_spare


# A mode is a pair of exponentials, which can make a damped wave.
FORMS = {
    "constant": Form(1, 0),
    "line": Form(2, 0),
    "quadratic": Form(3, 0),
    "exponential": Form(1, 1),
    "knee": Form(2, 1),
    "1 mode": Form(1, 2),
    "2 modes": Form(2, 4),
}
KINDS = (*FORMS, RATIONAL, MATERN)


class Variant(NamedTuple):
    """A way to continue a fit past the edge. Each variant is a member of its own."""

    is_anchored: bool = False  # the fit is shifted to pass through the last row
    damping: float = 0  # the rate, per span of x, at which its slope dies away


_AS_FITTED = Variant()
_ANCHORED = Variant(is_anchored=True)
_WITH_DAMPING = (_AS_FITTED, Variant(damping=1.5), Variant(damping=7))


class Recipe(NamedTuple):
    """A kind of model on the ``share`` of the rows nearest the edge, and at least ``fewest``."""

    kind: str
    share: float
    fewest: int
    variants: tuple[Variant, ...] = (_AS_FITTED,)
    on_logarithms: bool = True


RECIPES = (
    Recipe("constant", 0, 1, on_logarithms=False),
    Recipe("constant", 0.1, 3, on_logarithms=False),
    Recipe("constant", 1, 3, on_logarithms=False),
    Recipe("line", 0, 2, _WITH_DAMPING),
    Recipe("line", 0.1, 3, _WITH_DAMPING),
    Recipe("line", 0.25, 4, (_AS_FITTED, Variant(is_anchored=True, damping=3))),
    Recipe("line", 0.5, 5),
    Recipe("line", 1, 2, (_AS_FITTED, _ANCHORED)),
    Recipe("quadratic", 0.08, 4, (_AS_FITTED, Variant(is_anchored=True, damping=4))),
    Recipe("quadratic", 0.35, 7),
    Recipe("quadratic", 1, 3),
    Recipe("exponential", 0, 3),  # Aitken's rule, and on log x Richardson's with an unknown power
    Recipe("exponential", 0.15, 4),
    Recipe("exponential", 0.5, 7, (_AS_FITTED, _ANCHORED)),
    Recipe("exponential", 1, 4),
    Recipe("knee", 0.8, 8),
    Recipe("1 mode", 1, 7, on_logarithms=False),
    Recipe("2 modes", 1, 14, on_logarithms=False),
    Recipe(RATIONAL, 1, 8),
    Recipe(RATIONAL, 0.25, 8),
    Recipe(RATIONAL, 0.125, 8),
    Recipe(MATERN, 0.45, 10),
)

"""Samples in canonical form: y scaled to [-1, 1], and repeated x merged.

Rows that agree in both x and y are one observation with their weights added, so a weight
and a repetition mean the same, and only the ratios of the weights matter.
"""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from .. import EPS, Array
from . import even_grid
from .repeats import no_repeats, seems_distinct, sort_and_merge

SMALL = 2048
"""Up to this many distinct points are worked on directly, and kept for the bound."""


class RowTotals(TypedDict):
    """What is known of the rows besides their inner products; arrays run over targets."""

    low: Array
    high: Array
    precision: Array
    n_observations: Array
    heaviest: Array
    spread: Array
    n_points: int
    total_weight: float
    weight_unit: float
    x_rounding: float
    span: Array


@dataclass(frozen=True)
class Samples:
    """Distinct points, each with the mean of its y and its weight (None if all are equal).

    ``scatter`` is the weighted sum of squares about those means. ``jitter`` is the
    distance to an even grid, or None if the points are not one.
    """

    x: Array
    y: Array
    weight: Array | None
    scatter: Array
    totals: RowTotals
    jitter: float | None = None

    @property
    def weights(self) -> Array:
        return np.ones(self.x.shape[1]) if self.weight is None else self.weight

    def take(self, points: Array | slice) -> "Samples":
        """Return some of the points, for a fit that does not consult the totals."""
        weight = None if self.weight is None else self.weight[points]
        return Samples(self.x[:, points], self.y[:, points], weight, self.scatter, self.totals)


def y_map(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the offset and the scale that take y to [-1, 1]."""
    offset, half = low / 2 + high / 2, high / 2 - low / 2
    return offset, half if half.all() else np.where(half > 0, half, np.abs(offset) + (offset == 0))


def y_rounding(totals: RowTotals) -> Array:
    """Return the rounding error of a sample, on the scaled y."""
    size = np.maximum(np.abs(totals["low"]), np.abs(totals["high"]))
    return totals["precision"] * (size / y_map(totals["low"], totals["high"])[1])


def prepare_samples(
    x: Array, y: Array, weight: Array | None, y_precision: Array, x_rounding: float
) -> Samples:
    """Put rows of positive weight in canonical form. The arguments are left unchanged."""
    low, high = y.min(axis=1), y.max(axis=1)
    offset, scale = (value[:, None] for value in y_map(low, high))
    if len(x) == 1 and x[0, 0] > x[0, -1]:
        x, y, weight = x[:, ::-1], y[:, ::-1], None if weight is None else weight[::-1]
    unit = 1.0 if weight is None else float(weight.max())

    def read(rows: Array | slice) -> tuple[Array, Array | None]:
        scaled = np.subtract(y[:, rows], offset, order="C")
        scaled /= scale
        return scaled, None if weight is None else weight[rows] / unit

    def deviation(x: Array) -> float | None:
        is_line = len(x) == 1 and x.shape[1] > 1
        return even_grid.deviation(x[0], max(2 * x_rounding, 1e-13)) if is_line else None

    if (jitter := deviation(x)) is None and (x.shape[1] <= SMALL or not seems_distinct(x)):
        x, y, weight, repeats = sort_and_merge(x, len(y), read)
        jitter = deviation(x)
    else:
        (y, weight), repeats = read(slice(None)), no_repeats(len(y), x.shape[1])
    scatter, spread, n_observations, heaviest = repeats
    if weight is not None and weight.min() == weight.max():
        common, weight = float(weight[0]), None
        unit, scatter, heaviest = unit * common, scatter / common, heaviest / common

    ends = x if jitter is None else x[:, [0, -1]]
    totals = RowTotals(
        low=low,
        high=high,
        precision=y_precision,
        n_observations=n_observations,
        heaviest=heaviest,
        spread=spread,
        n_points=x.shape[1],
        total_weight=float(x.shape[1] if weight is None else weight.sum()),
        weight_unit=unit,
        x_rounding=x_rounding,
        span=np.array([ends.min(axis=1), ends.max(axis=1)]),
    )
    return Samples(x, y, weight, scatter, totals, jitter if weight is None else None)


def span_map(span: Array) -> tuple[Array, Array]:
    """Return the centre and half-width of each column's data, as column vectors."""
    centre, half = (span[0] + span[1]) / 2, (span[1] - span[0]) / 2
    return centre[:, None], np.where(half > 0, half, 1.0)[:, None]


def fills_domain(span: Array) -> bool:
    """Whether every column that varies runs from -1 to 1."""
    centre, half = span_map(span)
    return bool(np.abs(centre).max() + np.abs(half - 1).max() <= 4 * EPS)


def on_own_span(samples: Samples) -> Samples:
    """Stretch the points to fill [-1, 1]."""
    if fills_domain(samples.totals["span"]):
        return samples
    centre, half = span_map(samples.totals["span"])
    return replace(samples, x=(samples.x - centre) / half)

"""Samples in canonical form: y scaled to [-1, 1], and repeated x merged.

Rows that agree in both x and y are one observation with their weights added, so a weight
and a repetition mean the same, and only the ratios of the weights matter.
"""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from .. import EPS, Array, rounding
from ..terms import Terms
from . import even_grid
from .repeats import are_distinct, no_repeats, sort_and_merge

SMALL = 2048
"""Up to this many distinct points are worked on directly, and kept for the bound."""

# Lighter rows change no digit of a fit, and their products would underflow.
LEAST_WEIGHT = 1e-100
_PLACES = 10.0 ** np.arange(14)


class RowTotals(TypedDict):
    """What is known of the rows besides their inner products; arrays run over targets.

    A row's error bar is the noise level times its *profile*, which is 1 if no bars were given.
    ``noise_weight`` sums weight times profile², ``heaviest`` is the most of that in any one
    observation, and ``widest`` is the largest profile. ``spread`` is the largest gap between a
    repeat and their mean, and ``arithmetic`` the rounding error in a scaled or averaged y.
    """

    low: Array
    high: Array
    precision: Array
    last_digit: Array
    n_observations: Array
    heaviest: Array
    spread: Array
    arithmetic: Array
    n_points: int
    total_weight: float
    noise_weight: float
    widest: float
    weight_unit: float
    x_rounding: float
    span: Array


TOTALS_BY_TARGET = [
    "low",
    "high",
    "precision",
    "last_digit",
    "n_observations",
    "heaviest",
    "spread",
    "arithmetic",
]


class Rows(TypedDict):
    """Samples that a fitted model keeps."""

    x: Array
    y: Array
    weight: Array | None
    profile: Array | None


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
    terms: Terms
    profile: Array | None = None
    jitter: float | None = None

    @property
    def weights(self) -> Array:
        return np.ones(self.x.shape[1]) if self.weight is None else self.weight

    def take(self, points: Array | slice) -> "Samples":
        """Return some of the points, for a fit that does not consult the totals."""
        weight = None if self.weight is None else self.weight[points]
        profile = None if self.profile is None else self.profile[points]
        x, y = self.x[:, points], self.y[:, points]
        return Samples(x, y, weight, self.scatter, self.totals, self.terms, profile)

    def rows(self, targets: Array | slice = slice(None)) -> Rows:
        return Rows(x=self.x, y=self.y[targets], weight=self.weight, profile=self.profile)


def y_map(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the offset and the scale that take y to [-1, 1]."""
    offset, half = low / 2 + high / 2, high / 2 - low / 2
    return offset, half if half.all() else np.where(half > 0, half, np.abs(offset) + (offset == 0))


def y_rounding(totals: RowTotals) -> Array:
    """Return the rounding error of a sample, on the scaled y."""
    size = np.maximum(np.abs(totals["low"]), np.abs(totals["high"]))
    return rounding.of_type(size, totals["precision"]) / y_map(totals["low"], totals["high"])[1]


def last_digit(y: Array, low: Array, high: Array, precision: Array) -> Array:
    """Return the place of each target's last decimal, at most 1; 0 if there are too many."""

    def is_whole(values: Array, targets: Array | slice) -> Array:
        shifted = values[:, None] * _PLACES[:, None]
        slack = 4 * precision[targets, None, None] * np.abs(shifted)
        return ((np.abs(shifted - np.rint(shifted)) <= slack) & (slack < 1e-3)).all(axis=2)

    digit = np.zeros(len(y))
    targets = np.flatnonzero(is_whole(np.column_stack([low, high]), slice(None)).any(axis=1))
    if targets.size:
        some = np.column_stack([y[targets, :: y.shape[1] // 512 + 1], low[targets], high[targets]])
        fits = is_whole(some, targets)
        digit[targets] = fits.any(axis=1) / _PLACES[fits.argmax(axis=1)]
    return digit


def prepare_samples(
    x: Array,
    y: Array,
    weight: Array | None,
    y_precision: Array,
    x_rounding: float,
    profile: Array | None = None,
    order: int = 1,
) -> Samples:
    """Put rows of positive weight in canonical form. The arguments are left unchanged."""
    low, high, (n_targets, n_rows) = y.min(axis=1), y.max(axis=1), y.shape
    offset, scale = (value[:, None] for value in y_map(low, high))
    digit = last_digit(y, low, high, y_precision)
    if profile is not None:
        weight = (1.0 if weight is None else weight) / profile**2
    if len(x) == 1 and x[0, 0] > x[0, -1]:
        x, y = x[:, ::-1], y[:, ::-1]
        weight, profile = (None if v is None else v[::-1] for v in (weight, profile))
    unit = 1.0 if weight is None else float(weight.max())

    def read(rows: Array | slice) -> tuple[Array, Array | None, Array | None]:
        scaled = np.subtract(y[:, rows], offset, order="C")
        scaled /= scale
        relative = None if weight is None else np.maximum(weight[rows] / unit, LEAST_WEIGHT)
        return scaled, relative, None if profile is None else profile[rows]

    def deviation(x: Array) -> float | None:
        is_line = len(x) == 1 and x.shape[1] > 1
        return even_grid.deviation(x[0], max(2 * x_rounding, 1e-13)) if is_line else None

    widest = 1.0 if profile is None else float(profile.max())
    if (jitter := deviation(x)) is None and (x.shape[1] <= SMALL or not are_distinct(x)):
        x, (y, weight, profile), repeats = sort_and_merge(x, n_targets, read)
        jitter = deviation(x)
    else:
        y, weight, profile = read(slice(None))
        repeats = no_repeats(n_targets, n_rows, weight, profile)
    scatter, spread, n_observations, heaviest, noise_weight = repeats
    if weight is not None and weight.min() == weight.max():
        common, weight = float(weight[0]), None
        unit, scatter = unit * common, scatter / common
        heaviest, noise_weight = heaviest / common, noise_weight / common

    ends = x if jitter is None else x[:, [0, -1]]
    totals = RowTotals(
        low=low,
        high=high,
        precision=y_precision,
        last_digit=digit,
        n_observations=n_observations,
        heaviest=heaviest,
        spread=spread,
        arithmetic=1.5 * EPS + 4 * rounding.of_sum(n_rows) * spread,
        n_points=x.shape[1],
        total_weight=float(x.shape[1] if weight is None else weight.sum()),
        noise_weight=noise_weight,
        widest=widest,
        weight_unit=unit,
        x_rounding=x_rounding,
        span=np.array([ends.min(axis=1), ends.max(axis=1)]),
    )
    terms, jitter = Terms(len(x), min(order, len(x))), jitter if weight is None else None
    return Samples(x, y, weight, scatter, totals, terms, profile, jitter)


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

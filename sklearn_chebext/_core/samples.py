"""Samples in canonical form: y scaled to [-1, 1], and repeated x merged.

Rows that agree in both x and y are one observation with their weights added, so a weight
and a repetition mean the same, and only the ratios of the weights matter.
"""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from . import EPS, Array, even_grid

SMALL = 2048
"""Up to this many distinct points are worked on directly, and kept for the bound."""

HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)


class Tally(TypedDict):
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
    tally: Tally
    jitter: float | None = None

    @property
    def weights(self) -> Array:
        return np.ones(self.x.shape[1]) if self.weight is None else self.weight

    def take(self, points: Array | slice) -> "Samples":
        """Return some of the points, for a fit that does not consult the tally."""
        weight = None if self.weight is None else self.weight[points]
        return Samples(self.x[:, points], self.y[:, points], weight, self.scatter, self.tally)


def y_map(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the offset and the scale that take y to [-1, 1]."""
    offset, half = low / 2 + high / 2, high / 2 - low / 2
    return offset, half if half.all() else np.where(half > 0, half, np.abs(offset) + (offset == 0))


def y_rounding(tally: Tally) -> Array:
    """Return the rounding error of a sample, on the scaled y."""
    size = np.maximum(np.abs(tally["low"]), np.abs(tally["high"]))
    return tally["precision"] * (size / y_map(tally["low"], tally["high"])[1])


def gather(
    x: Array, y: Array, weight: Array | None, y_precision: Array, x_rounding: float
) -> Samples:
    """Put rows of positive weight in canonical form. The arguments are left unchanged."""
    low, high = y.min(axis=1), y.max(axis=1)
    offset, scale = y_map(low, high)
    n_rows, jitter = x.shape[1], None
    if len(x) == 1 and x[0, 0] > x[0, -1]:
        x, y, weight = x[:, ::-1], y[:, ::-1], None if weight is None else weight[::-1]
    y = np.subtract(y, offset[:, None], order="C")
    y /= scale[:, None]
    unit = 1.0 if weight is None else float(weight.max())
    weight = None if weight is None else weight / unit
    scatter = spread = np.zeros(len(y))
    n_observations, heaviest = np.full(len(y), n_rows), np.ones(len(y))

    tolerance = max(2 * x_rounding, 1e-13)
    if len(x) == 1 and n_rows > 1:
        jitter = even_grid.deviation(x[0], tolerance)
    if jitter is None and (n_rows <= SMALL or not _seems_distinct(x)):
        order = np.argsort(x[0]) if len(x) == 1 else np.lexsort(x[::-1])
        x, y, weight = x[:, order], y[:, order], None if weight is None else weight[order]
        is_first = np.append(True, (x[:, 1:] != x[:, :-1]).any(axis=0))
        if not is_first.all():
            weight = np.ones(n_rows) if weight is None else weight
            n_observations, heaviest = _count_observations(is_first, y, weight)
            y, weight, scatter, spread = merge_repeats(is_first, y, weight)
            x = x[:, is_first]
        if len(x) == 1 and x.shape[1] > 1:
            jitter = even_grid.deviation(x[0], tolerance)
    if weight is not None and weight.min() == weight.max():
        common, weight = float(weight[0]), None
        unit, scatter, heaviest = unit * common, scatter / common, heaviest / common

    ends = x if jitter is None else x[:, [0, -1]]
    tally = Tally(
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
    return Samples(x, y, weight, scatter, tally, jitter if weight is None else None)


def merge_repeats(is_first: Array, y: Array, weight: Array) -> tuple[Array, Array, Array, Array]:
    """Merge runs of rows. Return means, weights, scatter, and the largest gap to a mean."""
    starts, run = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    total = np.add.reduceat(weight, starts)
    gaps = y - y[:, starts][:, run]  # exact zeros where a run is constant
    shift = np.add.reduceat(gaps * weight, starts, axis=1) / total
    gaps -= shift[:, run]
    return y[:, starts] + shift, total, gaps**2 @ weight, np.abs(gaps).max(axis=1)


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
    if fills_domain(samples.tally["span"]):
        return samples
    centre, half = span_map(samples.tally["span"])
    return replace(samples, x=(samples.x - centre) / half)


def _seems_distinct(x: Array) -> bool:
    """Look for a column with no repeat; sorting values is far cheaper than ordering rows.

    A long column is probed: every 64th row finds a value that is very common, and a 64th of
    the values, picked by hash, find repeats that are many. The few that slip through stay
    separate rows, which changes no coefficient.
    """

    def has_no_repeat(values: Array) -> bool:
        return bool(np.diff(np.sort(values)).all())

    for column in x[:2]:
        probes = [column]
        if len(column) > 2**16:
            keys = column.view(np.uint64) * HASH_MULTIPLIER
            probes = [column[::64], column[keys < np.uint64(2**58)]]
        if all(map(has_no_repeat, probes)):
            return True
    return False


def _count_observations(is_first: Array, y: Array, weight: Array) -> tuple[Array, Array]:
    """Return each target's number of distinct rows, and the weight of the heaviest."""
    alone = is_first & np.append(is_first[1:], True)
    run, shared = np.cumsum(is_first)[~alone], weight[~alone]
    counts, heaviest = [], []
    for values in y[:, ~alone]:
        order = np.lexsort((values, run))
        is_new = np.append(True, (np.diff(run) != 0) | (np.diff(values[order]) != 0))
        counts.append(is_new.sum())
        heaviest.append(np.add.reduceat(shared[order], np.flatnonzero(is_new)).max())
    return alone.sum() + np.array(counts), np.maximum(heaviest, weight.max())

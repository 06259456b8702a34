"""Samples in canonical form: y scaled to [-1, 1], and repeated x merged.

Rows that agree in both x and y are one observation with their weights added, so a weight
and a repetition mean the same, and only the ratios of the weights matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from .._utils.arrays import EPS, Array
from .._utils.chebyshev import Terms
from . import even_grid, rounding

SMALL = 2048
"""Up to this many distinct points are worked on directly, and kept for the bound."""
# Lighter rows change no digit of a fit, and their products would underflow.
LEAST_WEIGHT = 1e-100
# A y with up to 13 decimals is recognised as rounded.
_PLACES = 10.0 ** np.arange(14)
# Repeats are merged in batches of about this many rows, to limit the memory.
_ROWS_AT_ONCE = 2**15


@dataclass(frozen=True)
class Totals:
    """What is known of the rows besides their inner products; arrays run over targets.

    A row's error bar is the noise level times its *profile*, which is 1 if no bars were given.
    ``noise_weight`` sums weight times profile², ``heaviest`` is the most of that in any one
    observation, and ``widest`` is the largest profile. ``spread`` is the largest gap between a
    repeat and their mean, and ``arithmetic`` the rounding error in a scaled or averaged y.

    ``low`` and ``high`` are y's range, and ``precision`` the epsilon of the type it came in.
    Weights are relative to ``weight_unit``. ``span`` is x's range, shape (2, n_columns).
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

    @cached_property
    def offset(self) -> Array:
        return y_map(self.low, self.high)[0]

    @cached_property
    def scale(self) -> Array:
        return y_map(self.low, self.high)[1]

    @cached_property
    def y_rounding(self) -> Array:
        """The rounding error of a sample, on the scaled y."""
        size = np.maximum(np.abs(self.low), np.abs(self.high))
        return rounding.of_type(size, self.precision) / self.scale

    @property
    def rounding_floor(self) -> Array:
        """The size of residual that rounding alone leaves."""
        return self.y_rounding / 2 + EPS * (2 + np.sqrt(self.n_observations) / 2)

    def least_noise(self, stated: float | None, gaussian: bool) -> Array:
        """Return the deviation, on the scaled y, that a stated level or y's last digit implies."""
        if stated is None:
            return self.last_digit / np.sqrt(12) / self.scale
        return stated_deviation(stated, gaussian) / self.scale

    def select(self, targets: Array) -> "Totals":
        names = "low high precision last_digit n_observations heaviest spread arithmetic"
        return replace(self, **{name: getattr(self, name)[targets] for name in names.split()})


@dataclass(frozen=True)
class Rows:
    """Points with their y, weights and profile. None stands for all ones."""

    x: Array
    y: Array
    weight: Array | None
    profile: Array | None

    @property
    def weights(self) -> Array:
        return np.ones(self.x.shape[1]) if self.weight is None else self.weight

    @property
    def profiles(self) -> Array:
        return np.ones(self.x.shape[1]) if self.profile is None else self.profile

    def take(self, points: Array | slice) -> Self:
        weight = None if self.weight is None else self.weight[points]
        profile = None if self.profile is None else self.profile[points]
        return replace(
            self, x=self.x[:, points], y=self.y[:, points], weight=weight, profile=profile
        )

    def rows(self, targets: Array | slice = slice(None)) -> "Rows":
        """Return the bare rows of some targets."""
        return Rows(self.x, self.y[targets], self.weight, self.profile)

    def weighted(self, terms: Terms, degree: int) -> tuple[Array, Array]:
        """Return the terms and y, one row a point, times the roots of the weights."""
        design = terms.design(self.x, degree).T
        y = self.y.T
        if self.weight is None:
            return design, y
        root = np.sqrt(self.weight)[:, None]
        return design * root, y * root


class Observations(NamedTuple):
    """The rows of one column as they were given: unsorted, unmerged, and with y unscaled.

    ``given`` times ``tick`` is each x exactly. Rows that differ there may share a place ``x``.
    """

    given: Array
    tick: int
    x: Array
    y: Array
    profile: Array | None


@dataclass(frozen=True)
class Samples(Rows):
    """Distinct points, each with the mean of its y.

    ``pure_error`` is the weighted sum of squares about those means. ``jitter`` is the distance
    to an even grid, or None if the points are not one. ``take`` leaves the totals as they are.
    """

    pure_error: Array
    totals: Totals
    terms: Terms
    jitter: float | None = None
    observations: Observations | None = None

    def take(self, points: Array | slice) -> Self:
        return replace(super().take(points), jitter=None)

    def with_errors_of_means(self, target: int) -> Self:
        """Lower each profile to the deviation of the mean there, as independent errors allow.

        A mean of weights w has variance sum(w² profile²) / sum(w)², and no w profile² is above
        ``heaviest``.
        """
        if self.observations is None or self.totals.n_observations[target] == self.totals.n_points:
            return self
        deviation = np.sqrt(self.totals.heaviest[target] / self.weights) * rounding.SAFETY
        return replace(self, profile=np.minimum(deviation, self.profiles))

    def on_unit_span(self) -> Self:
        """Scale the points to fill [-1, 1]."""
        if fills_domain(self.totals.span):
            return self
        centre, half = span_map(self.totals.span)
        return replace(self, x=(self.x - centre) / half)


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
    n_targets, n_rows = y.shape
    low = y.min(axis=1)
    high = y.max(axis=1)
    offset, scale = y_map(low, high)
    digit = last_digit(y, low, high, y_precision)
    if profile is not None:
        weight = (1.0 if weight is None else weight) / profile**2
    # Turn a descending column round, so that an even grid is recognised without a sort.
    if len(x) == 1 and x[0, 0] > x[0, -1]:
        x = x[:, ::-1]
        y = y[:, ::-1]
        weight = None if weight is None else weight[::-1]
        profile = None if profile is None else profile[::-1]
    unit = 1.0 if weight is None else float(weight.max())

    def read(rows: Array | slice) -> _Values:
        scaled = np.subtract(y[:, rows], offset[:, None], order="C")
        scaled /= scale[:, None]
        relative = None if weight is None else np.maximum(weight[rows] / unit, LEAST_WEIGHT)
        return scaled, relative, None if profile is None else profile[rows]

    widest = 1.0 if profile is None else float(profile.max())

    # Sort and merge, unless the points are an even grid, or are many and all distinct.
    jitter = _jitter(x, x_rounding)
    if jitter is None and (x.shape[1] <= SMALL or not _are_distinct(x)):
        x, (y, weight, profile), repeats = _sort_and_merge(x, n_targets, read)
        jitter = _jitter(x, x_rounding)
    else:
        y, weight, profile = read(slice(None))
        repeats = _no_repeats(n_targets, n_rows, weight, profile)
    pure_error, spread, n_observations, heaviest, noise_weight = repeats

    # Equal weights move into the unit of weight, which opens the faster unweighted routes.
    if weight is not None and weight.min() == weight.max():
        common = float(weight[0])
        weight = None
        unit = unit * common
        pure_error = pure_error / common
        heaviest = heaviest / common
        noise_weight = noise_weight / common

    ends = x if jitter is None else x[:, [0, -1]]
    totals = Totals(
        low=low,
        high=high,
        precision=y_precision,
        last_digit=digit,
        n_observations=n_observations,
        heaviest=heaviest,
        spread=spread,
        # Scaling y rounds it, and a mean of repeats is a sum of gaps no larger than their spread.
        arithmetic=1.5 * EPS + 4 * rounding.of_sum(n_rows) * spread,
        n_points=x.shape[1],
        total_weight=float(x.shape[1] if weight is None else weight.sum()),
        noise_weight=noise_weight,
        widest=widest,
        weight_unit=unit,
        x_rounding=x_rounding,
        span=np.array([ends.min(axis=1), ends.max(axis=1)]),
    )
    if weight is not None:  # the even grid's closed forms need equal weights
        jitter = None
    terms = Terms(len(x), min(order, len(x)))
    return Samples(x, y, weight, profile, pure_error, totals, terms, jitter)


def _jitter(x: Array, x_rounding: float) -> float | None:
    """Return the distance from x to an even grid, or None if rounding cannot explain it."""
    if len(x) != 1 or x.shape[1] <= 1:
        return None
    return even_grid.deviation(x[0], max(2 * x_rounding, 1e-13))


def y_map(low: Array, high: Array) -> tuple[Array, Array]:
    """Return the offset and the scale that take y to [-1, 1]."""
    # Halving first cannot overflow.
    offset = low / 2 + high / 2
    half = high / 2 - low / 2
    if half.all():
        return offset, half
    # A constant y is scaled by its own size, or by 1 if it is zero.
    return offset, np.where(half > 0, half, np.abs(offset) + (offset == 0))


def span_map(span: Array) -> tuple[Array, Array]:
    """Return the centre and half-width of each column's data, as column vectors."""
    centre = (span[0] + span[1]) / 2
    half = (span[1] - span[0]) / 2
    return centre[:, None], np.where(half > 0, half, 1.0)[:, None]


def fills_domain(span: Array) -> bool:
    """Whether every column that varies runs from -1 to 1."""
    centre, half = span_map(span)
    return bool(np.abs(centre).max() + np.abs(half - 1).max() <= 4 * EPS)


def last_digit(y: Array, low: Array, high: Array, precision: Array) -> Array:
    """Return the place of each target's last decimal, at most 1; 0 if there are too many."""

    def is_whole(values: Array, targets: Array | slice) -> Array:
        """Whether each power of ten makes all the values whole, shape (n_targets, n_places)."""
        shifted = values[:, None] * _PLACES[:, None]
        slack = 4 * precision[targets, None, None] * np.abs(shifted)
        return ((np.abs(shifted - np.rint(shifted)) <= slack) & (slack < 1e-3)).all(axis=2)

    # The least and greatest y rule out most targets. Test the rest on up to 512 more values.
    digit = np.zeros(len(y))
    targets = np.flatnonzero(is_whole(np.column_stack([low, high]), slice(None)).any(axis=1))
    if targets.size:
        some = np.column_stack([y[targets, :: y.shape[1] // 512 + 1], low[targets], high[targets]])
        fits = is_whole(some, targets)
        digit[targets] = fits.any(axis=1) / _PLACES[fits.argmax(axis=1)]
    return digit


def stated_deviation(noise: Array | float, gaussian: bool) -> Array | float:
    """Return the standard deviation at a stated noise level. Bounded noise is taken as uniform."""
    return noise if gaussian else noise / np.sqrt(3)


class _Repeats(NamedTuple):
    """What merging repeats found, under the names that ``Samples`` and ``Totals`` explain."""

    pure_error: Array
    spread: Array
    n_observations: Array
    heaviest: Array
    noise_weight: float


_Values = tuple[Array, Array | None, Array | None]
"""Some rows' y, weights and profile."""


def _no_repeats(
    n_targets: int, n_rows: int, weight: Array | None, profile: Array | None
) -> _Repeats:
    zeros = np.zeros(n_targets)
    heaviest = 1.0
    total = float(n_rows)
    if weight is not None:
        shares = weight if profile is None else weight * profile**2
        heaviest = shares.max()
        total = float(shares.sum())
    return _Repeats(zeros, zeros, np.full(n_targets, n_rows), zeros + heaviest, total)


def run_starts(x: Array) -> Array:
    """Mark the first of each run of equal points."""
    return np.append(True, (x[:, 1:] != x[:, :-1]).any(axis=0))


def _sort_and_merge(
    x: Array, n_targets: int, read: Callable[[Array], _Values]
) -> tuple[Array, _Values, _Repeats]:
    """Return the distinct x in order, with their mean y, total weight and mean profile.

    ``read`` gives the values of some rows, so that all are never copied at once.
    """
    order = np.argsort(x[0]) if len(x) == 1 else np.lexsort(x[::-1])
    is_first = run_starts(x[:, order])
    if is_first.all():
        values = read(order)
        return x[:, order], values, _no_repeats(n_targets, len(order), *values[1:])
    x = x[:, order[is_first]]

    # Cut the sorted rows into batches, moving each cut forward to the start of a run.
    cuts = {k + int(is_first[k:].argmax()) for k in range(0, len(order), _ROWS_AT_ONCE)}
    starts = sorted(k for k in cuts if is_first[k])

    means = np.empty((n_targets, x.shape[1]))
    weights = np.empty(x.shape[1])
    profiles = []
    by_batch = []
    noise_weight = 0.0
    n_merged = 0
    for start, stop in pairwise([*starts, len(order)]):
        y, weight, profile = read(order[start:stop])
        if weight is None:
            weight = np.ones(stop - start)
        firsts = is_first[start:stop]
        part = slice(n_merged, n_merged + int(firsts.sum()))
        n_merged = part.stop
        means[:, part], weights[part], pure_error, spread = merge_repeats(firsts, y, weight)
        if profile is not None:
            profiles.append(merge_repeats(firsts, profile[None], weight)[0][0])
            weight = weight * profile**2
        n_observations, heaviest = _count_observations(firsts, y, weight)
        by_batch.append([pure_error, spread, n_observations, heaviest])
        noise_weight += float(weight.sum())

    pure_error, _, n_observations, _ = np.sum(by_batch, axis=0)
    _, spread, _, heaviest = np.max(by_batch, axis=0)
    repeats = _Repeats(pure_error, spread, n_observations.astype(int), heaviest, noise_weight)
    return x, (means, weights, np.concatenate(profiles) if profiles else None), repeats


def _are_distinct(x: Array) -> bool:
    """Look for a column with no repeat; sorting values is far cheaper than ordering rows."""
    for column in x[:2]:
        ordered = column if np.all(column[1:] >= column[:-1]) else np.sort(column)
        if np.all(ordered[1:] != ordered[:-1]):
            return True
    return False


def merge_repeats(is_first: Array, y: Array, weight: Array) -> tuple[Array, Array, Array, Array]:
    """Merge runs of rows. Return means, weights, pure error, and the largest gap to a mean."""
    starts = np.flatnonzero(is_first)
    run = np.cumsum(is_first) - 1
    total = np.add.reduceat(weight, starts)
    # Average the gaps to each run's first y, so that the mean of a constant run is exact.
    gaps = y - y[:, starts][:, run]
    shift = np.add.reduceat(gaps * weight, starts, axis=1) / total
    gaps -= shift[:, run]
    return y[:, starts] + shift, total, gaps**2 @ weight, np.abs(gaps).max(axis=1)


def _count_observations(is_first: Array, y: Array, weight: Array) -> tuple[Array, Array]:
    """Return each target's number of distinct rows, and the weight of the heaviest."""
    alone = is_first & np.append(is_first[1:], True)
    if alone.all():
        return np.full(len(y), len(alone)), np.full(len(y), weight.max())
    # Within each longer run, sort by y: rows that agree in y too are one observation.
    run = np.cumsum(is_first)[~alone]
    shared = weight[~alone]
    counts = []
    heaviest = []
    for values in y[:, ~alone]:
        order = np.lexsort((values, run))
        is_new = np.append(True, (np.diff(run) != 0) | (np.diff(values[order]) != 0))
        counts.append(is_new.sum())
        heaviest.append(np.add.reduceat(shared[order], np.flatnonzero(is_new)).max())
    return alone.sum() + np.array(counts), np.maximum(heaviest, weight.max())

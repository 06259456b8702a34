"""Samples in canonical form: y scaled to [-1, 1], and repeated x merged.

Rows that agree in both x and y are one observation with their weights added, so a weight
and a repetition mean the same, and only the ratios of the weights matter.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._utils.arrays import EPS, LONGEST_CHUNK, Array
from .._utils.chebyshev import Terms
from . import even_grid, rounding

SMALL = 2048
"""Up to this many distinct points are worked on directly, and kept for the bound."""
# Lighter rows change no digit of a fit, and their products would underflow.
LEAST_WEIGHT = 1e-100
# A y with up to 13 decimals is recognised as rounded.
_PLACES = 10.0 ** np.arange(14)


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

    def followed_by(self, other: "Rows") -> "Rows":
        return Rows(
            np.hstack([self.x, other.x]),
            np.hstack([self.y, other.y]),
            np.append(self.weights, other.weights),
            None if self.profile is None else np.append(self.profile, other.profiles),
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
    digit = last_digit(y, low, high, y_precision)
    if profile is not None:
        weight = (1.0 if weight is None else weight) / profile**2

    # Make the weights relative to the largest. Each row's share of the noise is weight * profile².
    unit = 1.0
    heaviest = np.ones(n_targets)
    noise_weight = float(n_rows)
    if weight is not None:
        unit = float(weight.max())
        weight = np.maximum(weight / unit, LEAST_WEIGHT)
        shares = weight if profile is None else weight * profile**2
        heaviest *= shares.max()
        noise_weight = float(shares.sum())

    # Turn a descending column round, so that an even grid is recognised without a sort. Scale y.
    rows = Rows(x, y, weight, profile)
    if len(x) == 1 and x[0, 0] > x[0, -1]:
        rows = rows.take(slice(None, None, -1))
    offset, scale = y_map(low, high)
    rows = replace(rows, y=np.subtract(rows.y, offset[:, None], order="C"))
    np.divide(rows.y, scale[:, None], out=rows.y)

    # Sort and merge, unless the points are an even grid, or are many and all distinct.
    pure_error, spread = np.zeros((2, n_targets))
    n_observations = np.full(n_targets, n_rows)
    jitter = _jitter(rows.x, x_rounding)
    if jitter is None and (n_rows <= SMALL or not _are_distinct(x)):
        rows, by_batch = merge_repeats(rows)
        jitter = _jitter(rows.x, x_rounding)
        if by_batch:
            pure_error, counts = np.sum(by_batch, axis=0)[:2]
            spread, heaviest = np.max(by_batch, axis=0)[2:]
            n_observations = counts.astype(int)

    # Equal weights move into the unit of weight, which opens the faster unweighted routes.
    x = rows.x
    weight = rows.weight
    common = 1.0
    if weight is not None and weight.min() == weight.max():
        common = float(weight[0])
        weight = None

    ends = x if jitter is None else x[:, [0, -1]]
    totals = Totals(
        low=low,
        high=high,
        precision=y_precision,
        last_digit=digit,
        n_observations=n_observations,
        heaviest=heaviest / common,
        spread=spread,
        # Scaling y rounds it, and a mean of repeats is a sum of gaps no larger than their spread.
        arithmetic=1.5 * EPS + 4 * rounding.of_sum(n_rows) * spread,
        n_points=x.shape[1],
        total_weight=float(x.shape[1] if weight is None else weight.sum()),
        noise_weight=noise_weight / common,
        widest=1.0 if profile is None else float(profile.max()),
        weight_unit=unit * common,
        x_rounding=x_rounding,
        span=np.array([ends.min(axis=1), ends.max(axis=1)]),
    )
    if weight is not None:  # the even grid's closed forms need equal weights
        jitter = None
    terms = Terms(len(x), min(order, len(x)))
    y = np.ascontiguousarray(rows.y)
    return Samples(x, y, weight, rows.profile, pure_error / common, totals, terms, jitter)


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


def run_starts(x: Array) -> Array:
    """Mark the first of each run of equal points."""
    return np.append(True, (x[:, 1:] != x[:, :-1]).any(axis=0))


def _are_distinct(x: Array) -> bool:
    """Look for a column with no repeat; sorting values is far cheaper than ordering rows."""
    for column in x[:2]:
        ordered = column if np.all(column[1:] >= column[:-1]) else np.sort(column)
        if np.all(ordered[1:] != ordered[:-1]):
            return True
    return False


def merge_repeats(rows: Rows) -> tuple[Rows, list[Array]]:
    """Return the distinct x in order, with their mean y, total weight and mean profile.

    If any x is repeated, also return what ``_merge_batch`` found in each batch of rows.
    """
    order = np.argsort(rows.x[0]) if len(rows.x) == 1 else np.lexsort(rows.x[::-1])
    is_first = run_starts(rows.x.take(order, axis=1))
    if is_first.all():
        return rows.take(order), []

    # To limit the memory, merge in batches. Each is cut where a run of equal x starts.
    cuts = np.unique([k + is_first[k:].argmax() for k in range(0, len(order), 2 * LONGEST_CHUNK)])
    batches = np.split(order, cuts[is_first[cuts]][1:])
    merged, by_batch = zip(*(_merge_batch(rows.take(batch)) for batch in batches), strict=True)
    table = np.hstack(merged)
    profile = None if rows.profile is None else table[-2]
    means = table[: len(rows.y)]
    return Rows(rows.x.take(order[is_first], axis=1), means, table[-1], profile), list(by_batch)


def _merge_batch(rows: Rows) -> tuple[Array, Array]:
    """Merge sorted rows. Return a table of the mean y, any mean profile, and the weight at each x.

    The second table has each target's pure error, ``n_observations``, ``spread`` and ``heaviest``.
    """
    starts = np.flatnonzero(run_starts(rows.x))
    lengths = np.diff(starts, append=rows.x.shape[1])
    weight = rows.weights
    total = np.add.reduceat(weight, starts)

    # Average the gaps to each run's first value, so that the mean of a constant run is exact.
    values = rows.y if rows.profile is None else np.vstack([rows.y, rows.profile])
    firsts = values.take(starts, axis=1)
    gaps = values - firsts.repeat(lengths, axis=1)
    shift = np.add.reduceat(gaps * weight, starts, axis=1) / total
    gaps = (gaps - shift.repeat(lengths, axis=1))[: len(rows.y)]

    # Rows that agree in y too are one observation, whose share of the noise is the sum of theirs.
    shares = weight * rows.profiles**2
    shared = np.flatnonzero((lengths > 1).repeat(lengths))
    run = starts.repeat(lengths)[shared]
    counts = []
    heaviest = []
    for y in rows.y[:, shared]:
        order = np.lexsort((y, run))
        is_new = (np.diff(run, prepend=-1) != 0) | (np.diff(y[order], prepend=0) != 0)
        sums = np.add.reduceat(shares[shared[order]], np.flatnonzero(is_new))
        counts.append(len(shares) - len(shared) + len(sums))
        heaviest.append(sums.max(initial=shares.max()))
    found = [gaps**2 @ weight, counts, np.abs(gaps).max(axis=1), heaviest]
    return np.vstack([firsts + shift, total]), np.array(found)

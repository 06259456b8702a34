"""Draw forecast errors along whole paths.

An error has two parts. The fresh part is a stream of shocks, about as large as the one-step error,
that fade as they did in the backtest. It makes a path move as the series does. The
rest of the forecast's spread is doubt about the level and the slope. That lasting part is drawn
once for each path, so it bends the path and does not shake it.

Student's t is a normal whose variance is itself drawn. That too is drawn once for each path, and
the lasting part takes up the difference. So each step has exactly the forecast's distribution.

A linear filter says how much of a shock is left at later steps. A backtest is too short to fit it
freely, so it is chosen from a list that runs from white noise through a random walk to a drift.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, signal, special

from .._utils.arrays import Array, interpolate_table
from .model import FittedSeries

# The correlation between series is measured over this many of the last steps.
_MOST_SHARED_ORIGINS = 300
# Paths that start long after their series ended get at most this many earlier shocks.
_MOST_EARLIER_SHOCKS = 200
# Shocks may be this many times the one-step error where the spread has room for them, since that
# error is itself an estimate, and varies with the level and the season.
_MOST_SHOCK_GROWTH = 1.4
# The level is in doubt even if the backtest does not show it. So a share of every step's variance
# is lasting: this many over the number of samples, up to a limit. Without it the ranges of totals
# and peaks are too narrow on short series.
_LASTING_SAMPLES = 20
_MOST_LASTING = 0.35
_NORMAL_GRID = np.linspace(-6, 6, 121)


class Filter(NamedTuple):
    """An ARMA(2, 1) process, by the roots of its two polynomials."""

    memory: float  # the share of the level that is kept at each step
    momentum: float  # the share of the last change that is repeated
    undone: float  # the share of a shock that the next step takes back

    def apply(self, shocks: Array) -> Array:
        feedback = [1, -self.memory - self.momentum, self.memory * self.momentum]
        return signal.lfilter([1, -self.undone], feedback, shocks, axis=-1)

    def response(self, n_steps: int) -> Array:
        """Return what is left of a shock of 1 after 0, 1, 2, ... steps."""
        return self.apply(signal.unit_impulse(n_steps))

    def variance(self, n_steps: int) -> Array:
        """Return the variance at the steps 1 to ``n_steps``, for shocks of variance 1."""
        return np.cumsum(self.response(n_steps) ** 2)


_RANDOM_WALK = Filter(1, 0, 0)
_WHITE_NOISE = Filter(0, 0, 0)
_FILTERS = [_RANDOM_WALK, _WHITE_NOISE] + [
    Filter(memory, momentum, undone)
    for memory in (0.3, 0.6, 0.8, 0.9, 0.97, 1)
    for momentum in (0, 0.3, 0.6, 0.85)
    for undone in (0, 0.25, 0.5, 0.7, 0.85, 0.95)
    if momentum <= memory and undone < memory and not (momentum and undone)
]
# Any filter but the random walk must lower the misfit by this, over the number of origins. So a
# short backtest does not promise that errors cancel.
_EVIDENCE = 0.5


def choose_filter(steps: Array, errors: Array, white_share: float, scale: Array) -> Filter:
    """Return the filter that best explains one series' errors, of shape (origin, step).

    ``white_share`` of the one-step variance is noise that the backtest has not seen. ``scale`` is
    the forecast's at every step of the paths, starting with the first step after the samples.
    """
    seen, counts = _variogram(errors, white_share)
    is_used = (counts > 0) & (seen > 1e-12)
    if is_used.sum() < 3:
        return _WHITE_NOISE if white_share > 0.5 else _RANDOM_WALK
    # Weigh each pair by its count, and measure its misfit relative to its size (Cressie, 1985).
    weight = np.sqrt(counts[is_used] / counts[is_used].sum())
    by_filter, level, slope = _model_variograms(tuple(steps.astype(int).tolist()))

    # Fit each filter beside an error in the level and one in the slope, which are not fresh.
    misfit = np.empty(len(_FILTERS))
    for k, fresh in enumerate(by_filter):
        design = np.array([fresh, level, slope])[:, is_used] * weight / seen[is_used]
        misfit[k] = optimize.nnls(design.T, weight, maxiter=100)[1] ** 2
    misfit[1:] += _EVIDENCE / counts.max()

    # A filter is also wrong so far as it would spread wider than the forecast does.
    allowed = np.maximum.accumulate(scale[scale > 0]) ** 2
    if allowed.size:
        places, variances = _model_variances(len(allowed))
        excess = np.log(variances * allowed[0] / allowed[places]).clip(min=0)
        misfit += np.mean(excess**2, axis=1)
    return _FILTERS[np.argmin(misfit)]


def _variogram(errors: Array, white_share: float) -> tuple[Array, Array]:
    """Return the mean squared change of the error between all pairs of steps, and the counts.

    The pairs include step 0, where there is no error, and are ordered as in ``_between_pairs``.
    """
    errors = np.pad(errors, ((0, 0), (1, 0)))
    first, second = np.triu_indices(errors.shape[1], 1)
    changes = np.abs(errors[:, second] - errors[:, first])
    counts = np.isfinite(changes).sum(axis=0)
    # Squaring the mean absolute change resists outliers. Only the ratios matter.
    squares = (np.nansum(changes, axis=0) / np.maximum(counts, 1)) ** 2
    squares /= max(squares[0], 1e-300)
    white = np.where(first == 0, 1, 2)
    return (1 - white_share) * squares + white_share * white, counts


@lru_cache(maxsize=16)
def _model_variograms(steps: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Return the variograms of the filters, (filter, pair), of a level and of a slope."""
    at = np.array(steps)
    by_filter = []
    for each in _FILTERS:
        # The weight of each shock in the error at each step, (step, shock).
        loadings = linalg.toeplitz(each.response(at[-1]), np.zeros(at[-1]))[at - 1]
        by_filter.append(_between_pairs(loadings))
    level = _between_pairs(np.ones((len(at), 1)))
    return np.array(by_filter), level, _between_pairs(at[:, None])


def _between_pairs(loadings: Array) -> Array:
    """Return the variance of the change between all pairs of steps, step 0 included."""
    loadings = np.pad(loadings, ((1, 0), (0, 0)))
    first, second = np.triu_indices(len(loadings), 1)
    return np.sum((loadings[second] - loadings[first]) ** 2, axis=1)


@lru_cache(maxsize=16)
def _model_variances(n_steps: int) -> tuple[Array, Array]:
    """Return ten places along a path, and the filters' variances there, (filter, place)."""
    places = np.geomspace(1, n_steps, 10).round().astype(int) - 1
    return places, np.array([each.variance(n_steps)[places] for each in _FILTERS])


class PathStart(NamedTuple):
    """A label shared by the series whose paths start at the same time, and the first step."""

    label: str
    step: int


@dataclass(frozen=True)
class _SeriesErrors:
    """How one series' errors move along a path."""

    filter: Filter
    n_earlier: int  # the steps between the last sample and the path
    deviation: Array  # (step,): of the filtered shocks
    fresh_share: Array  # (step,): of the forecast's squared scale; it may exceed 1
    least_lasting: float  # the share of each step's variance that is never fresh
    variances: Array  # (row, quantile): one row from ``_variances`` for each degrees of freedom
    row_of_step: Array

    def from_normals(self, normals: Array) -> Array:
        """Turn independent normals, (path, 2 + shock), into Student's t, (path, step)."""
        lasting = normals[:, :1]
        n_steps = len(self.deviation)
        fresh = self.filter.apply(normals[:, -n_steps - self.n_earlier :])[:, -n_steps:]

        # Each path has its own variance, in units of the squared scale.
        by_row = interpolate_table(self.variances, _NORMAL_GRID, normals[:, 1])
        variance = by_row.T.take(self.row_of_step, axis=1)

        # The shocks keep the size that they have at the first step, so far as there is room.
        room = (1 - self.least_lasting) * variance
        fresh_variance = np.minimum(variance[:, :1] * self.fresh_share, room)
        fresh *= np.sqrt(fresh_variance) / self.deviation
        return fresh + np.sqrt(variance - fresh_variance) * lasting


class PathErrors:
    """The errors of several series, in units of their forecasts' scale.

    ``scale`` and ``freedom`` are (series, step), for the targets of ``starts`` in rising order.
    """

    def __init__(
        self,
        batches: list[FittedSeries],
        starts: dict[int, PathStart],
        scale: Array,
        freedom: Array,
        side: int,
    ) -> None:
        targets = sorted(starts)
        self._n_steps = scale.shape[1]

        # Describe each series' errors, and keep its one-step errors by their age.
        self._series = {}
        first_errors = np.zeros((len(targets), _MOST_SHARED_ORIGINS))
        for batch in batches:
            origin_times, steps, errors = batch.backtest_errors(self._n_steps, side)
            edge = batch.steps[-1 if side > 0 else 0]
            lasting = min(_LASTING_SAMPLES / len(batch.steps), _MOST_LASTING)
            for k, target in enumerate(batch.targets.tolist()):
                row = int(np.searchsorted(targets, target))
                start = starts[target].step
                n_earlier = int(np.clip(side * (start - edge) - 1, 0, _MOST_EARLIER_SHOCKS))
                self._series[row] = _describe(
                    steps, errors[k], batch.scatter[k], lasting, n_earlier, scale[row], freedom[row]
                )
                age = side * (start - origin_times)
                is_recent = age < _MOST_SHARED_ORIGINS
                first_errors[row, age[is_recent]] = np.nan_to_num(errors[k, is_recent, 0])

        # Series that start together have part of their draws in common.
        labels = np.array([starts[target].label for target in targets])
        groups = [np.flatnonzero(labels == label) for label in dict.fromkeys(labels)]
        self._groups = [(rows, *_common_part(first_errors[rows])) for rows in groups]

    @property
    def draws_a_path(self) -> int:
        """How many normals one path of one series takes."""
        return 2 + max(series.n_earlier for series in self._series.values()) + self._n_steps

    def draw(self, n_paths: int, rng: Any) -> Array:
        """Return Student's t variables as (series, path, step)."""
        errors = np.empty((len(self._series), n_paths, self._n_steps))
        shape = (n_paths, self.draws_a_path)
        for rows, common, own_share in self._groups:
            normals = rng.standard_normal((len(rows), *shape))
            if common.size:
                normals *= own_share[:, None, None]
                normals += np.tensordot(common, rng.standard_normal((common.shape[1], *shape)), 1)
            for row, own in zip(rows.tolist(), normals, strict=True):
                errors[row] = self._series[row].from_normals(own)
        return errors


def _describe(
    steps: Array,
    errors: Array,
    scatter: float,
    least_lasting: float,
    n_earlier: int,
    scale: Array,
    freedom: Array,
) -> _SeriesErrors:
    """Split one series' ``scale`` into the fresh and the lasting, by its backtest's errors."""
    # A step that is known exactly, such as a closed Sunday, says nothing about the shocks.
    first = int(np.argmax(scale > 0))
    relative = scale / max(scale[first], 1e-300)
    # The scatter of single readings is white, and no backtest of their means has seen it.
    white_share = min(scatter / max(scale[first], 1e-300), 1) ** 2
    # Paths that start late do not show how the spread grew from the first step.
    chosen = choose_filter(steps, errors, white_share, relative[: 0 if n_earlier else None])

    # Size the shocks by the first step's error. What they leave is lasting.
    deviation = np.sqrt(chosen.variance(n_earlier + len(scale))[n_earlier:])
    fresh_scale = _MOST_SHOCK_GROWTH * deviation / deviation[first]
    fresh_share = (fresh_scale / np.maximum(relative, 1e-12)) ** 2

    # Quantiles are slow, so they are tabulated for degrees of freedom 1% apart.
    rounded, row_of_step = np.unique(np.log(freedom).round(2), return_inverse=True)
    variances = np.array([_variances(log_freedom) for log_freedom in rounded])
    return _SeriesErrors(
        chosen, n_earlier, deviation, fresh_share, least_lasting, variances, row_of_step
    )


@lru_cache(maxsize=1024)
def _variances(log_freedom: float) -> Array:
    """Return, at the quantiles ``_NORMAL_GRID``, the variances that make a normal Student's t."""
    freedom = np.exp(log_freedom)
    return freedom / special.chdtri(freedom, special.ndtr(_NORMAL_GRID))


def _common_part(errors: Array) -> tuple[Array, Array]:
    """Return loadings on shared draws, and each series' own, from their one-step errors.

    Correlations are shrunk by the share of them that chance would give (Ledoit and Wolf, 2004).
    """
    n_series = len(errors)
    if n_series == 1:
        return np.empty((1, 0)), np.ones(1)
    norms = np.linalg.norm(errors, axis=1, keepdims=True)
    unit = errors / np.maximum(norms, 1e-300)
    left, values, _ = np.linalg.svd(unit, full_matrices=False)
    # The sum of the squared correlations between different series, and what chance would give.
    seen = np.sum(values**4) - np.count_nonzero(norms)
    by_chance = np.sum(np.sum(unit**2, axis=0) ** 2) - np.sum(unit**4)
    by_chance *= 1 - min(seen / (n_series * (n_series - 1)), 1)
    kept = max(1 - by_chance / seen, 0) if seen > 0 else 0.0
    common = np.sqrt(kept) * (left * values)[:, values > 1e-6]
    return common, np.sqrt(np.maximum(1 - np.sum(common**2, axis=1), 0))

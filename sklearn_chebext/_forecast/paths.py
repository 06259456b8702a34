"""Draw forecast errors along whole paths.

An error has two parts. The fresh part is a stream of shocks, about as large as the one-step error,
that fade as they did in the backtest (``shocks``). It makes a path move as the series does. The
rest of the forecast's spread is doubt about the level and the slope. That lasting part is drawn
once for each path, so it bends the path and does not shake it.

Student's t is a normal whose variance is itself drawn. That too is drawn once for each path, and
the lasting part takes up the difference. So each step has exactly the forecast's distribution.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._utils.arrays import Array, interpolate_table
from .model import FittedSeries
from .shocks import Filter, choose_filter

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
_DOUBTFUL_SAMPLES = 20
_MOST_DOUBT = 0.35
_NORMAL_GRID = np.linspace(-6, 6, 121)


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
            doubt = min(_DOUBTFUL_SAMPLES / len(batch.steps), _MOST_DOUBT)
            for k, target in enumerate(batch.targets.tolist()):
                row = int(np.searchsorted(targets, target))
                start = starts[target].step
                n_earlier = int(np.clip(side * (start - edge) - 1, 0, _MOST_EARLIER_SHOCKS))
                self._series[row] = _describe(
                    steps, errors[k], batch.scatter[k], doubt, n_earlier, scale[row], freedom[row]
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
    doubt: float,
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
    return _SeriesErrors(chosen, n_earlier, deviation, fresh_share, doubt, variances, row_of_step)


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

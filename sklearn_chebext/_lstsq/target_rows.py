"""The few rows that a model keeps: for an ensemble to fit, and to look up error bars in."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import spatial

from .._utils.arrays import Array
from .samples import SMALL, Rows, Samples
from .subsample import by_quadrature, chosen_points, compress, least_hashes, subsample

# More rows follow error bars that vary faster, and make a saved model larger.
_MOST_BARS = 512

# The ensemble's time grows with its rows; with fewer, long series would lose detail.
_MOST_ROWS = 400
_WINDOWS = 48
_MOST_WIDE_ROWS = 1024
# The largest noise allowed on the scaled y. Its fourth power is still far from overflow.
_MOST_NOISE = 1e12


@dataclass(frozen=True)
class Bars:
    """The profile of the error bars at some of the samples."""

    x: Array
    profile: Array


def keep_bars(samples: Samples | None) -> Bars | None:
    """Keep the profile at up to ``_MOST_BARS`` samples; None if no error bars were given."""
    if samples is None or samples.profile is None:
        return None
    # Thin by a stride, which is quick, then by hash, then evenly along the sorted points.
    step = samples.x.shape[1] // (16 * _MOST_BARS) + 1
    points = step * chosen_points(samples.x[:, ::step])
    points = points[np.unique(np.linspace(0, len(points) - 1, _MOST_BARS).round().astype(int))]
    return Bars(x=samples.x[:, points], profile=samples.profile[points])


def profile_at(bars: Bars | None, x: Array) -> Array:
    """Return the profile at x: interpolated for one column, else that of the nearest kept row."""
    if bars is None:
        return np.ones(x.shape[1])
    if len(x) == 1:
        return np.interp(x[0], bars.x[0], bars.profile)
    # The clip keeps squared distances from overflowing.
    _, nearest = spatial.KDTree(bars.x.T).query(np.clip(x.T, -1e100, 1e100))
    return bars.profile[nearest]


@dataclass(frozen=True)
class TargetRows:
    """Distinct points with the scaled y, from ``n`` observations.

    For one column x is 1-D and sorted. For several, any leading rows are a fair sample.
    The weights are such that the noise in a row of weight 1 is that of an observation whose
    profile is 1. ``pure_error`` is the weighted squares about these rows. ``floor`` is the least
    deviation that the noise can have, and ``rounding`` the part due to floating point.
    """

    x: Array
    y: Array
    weight: Array
    n: int
    pure_error: float
    floor: float
    rounding: float
    offset: float
    scale: float
    bars: Bars | None

    def on_scale_of_noise(self) -> "TargetRows":
        """Rescale a y that is so far below its noise that the noise's square could overflow."""
        if self.floor <= _MOST_NOISE:
            return self
        shrink = _MOST_NOISE / self.floor
        return replace(
            self,
            y=self.y * shrink,
            pure_error=self.pure_error * shrink**2,
            floor=_MOST_NOISE,
            scale=self.scale / shrink,
        )

    def compressed(self) -> "TargetRows":
        """Average the rows of one column down to as many as an ensemble can afford."""
        if len(self.x) <= _MOST_ROWS:
            return self
        few, missed, _ = by_quadrature(
            Rows(self.x[None], self.y[None], self.weight, None), _WINDOWS
        )
        pure_error = float(self.pure_error + missed[0])
        return replace(self, x=few.x[0], y=few.y[0], weight=few.weights, pure_error=pure_error)


def target_rows(
    samples: Samples, floor: Array, few: Samples | None = None, most: int = _MOST_WIDE_ROWS
) -> list[TargetRows]:
    """Keep a few rows of each target; ``few`` is a compressed copy, if there is one already."""
    bars = keep_bars(samples)
    is_curve = samples.terms.n_columns == 1
    if not is_curve:
        few = samples.take(least_hashes(samples.x, most))
    elif few is None:
        few = compress(samples, _WINDOWS)
    totals = samples.totals
    n = totals.n_observations
    rounding = totals.rounding_floor
    floor = np.maximum(floor, rounding)
    # Rescale the weights so that an observation whose profile is 1 has weight 1 on average.
    unit = n / totals.noise_weight

    found = []
    for k, y in enumerate(few.y):
        if is_curve and few.x.size < samples.x.size:  # the rows are averages
            y = _rounded_below_noise(y, few.pure_error[k] / totals.total_weight / n[k])
        rows = TargetRows(
            x=few.x[0] if is_curve else few.x,
            y=y,
            weight=few.weights * unit[k],
            n=int(n[k]),
            # Five digits, so that the last bits of a sum do not steer the ensemble.
            pure_error=float(f"{few.pure_error[k] * unit[k]:.5g}"),
            floor=float(floor[k]),
            rounding=float(rounding[k]),
            offset=float(totals.offset[k]),
            scale=float(totals.scale[k]),
            bars=bars,
        )
        found.append(rows.on_scale_of_noise())
    return found


def thinned(samples: Samples) -> Samples:
    """Return evenly strided rows, for a fit whose speed matters more than its interval."""
    n_points = samples.x.shape[1]
    if n_points <= SMALL:
        return samples
    count = _MOST_ROWS if samples.terms.n_columns == 1 else SMALL
    some = np.linspace(0, n_points - 1, count).astype(int)
    # Rows in the order of their x, each once.
    _, distinct = np.unique(samples.x[:, some], axis=1, return_index=True)
    return subsample(samples.take(some[distinct]), samples.totals, samples.terms)


def _rounded_below_noise(y: Array, variance: float) -> Array:
    """Round far below the noise, so that the last bits of an average do not steer the ensemble."""
    step = 2.0 ** np.floor(np.log2(np.sqrt(variance) / 16 + 1e-300))
    return np.round(y / step) * step if step > 1e-15 else y

"""Lay out a backtest: its scale, its origins, the samples behind each, and what followed it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .._lstsq.samples import last_digit, y_map
from .._utils.arrays import EPS, Array
from .priors import Priors
from .settings import LONGEST_WINDOW, Setup

# These two bound the cost of a backtest.
MOST_ORIGINS = 150
_MOST_STEPS = 32

STENCIL = 6
"""The number of whole steps through which a path is interpolated."""
# Each pass carries the pattern through one more season of gaps.
_BRIDGE_PASSES = 4


class Units(NamedTuple):
    """How to restore scaled series, as ``offset + scale * y``. Each field is (series, 1)."""

    offset: Array
    scale: Array
    digit: Array  # the last digit of the readings, in their own units
    zero: Array  # where 0 lies after scaling; NaN if the series is unfit for logarithms


def rescale(y: Array, priors: Priors) -> tuple[Array, Units]:
    """Return the scaled series, and the way back."""
    low = y.min(axis=1, keepdims=True)
    high = y.max(axis=1, keepdims=True)
    offset, scale = y_map(low, high)
    digit = last_digit(y, low, high, np.full(len(y), EPS))
    is_positive = (low > 0) & (low > 1e-12 * high)
    has_logs = is_positive & (high > priors.least_factor_for_logs * low)
    zero = np.where(has_logs, -offset / scale, np.nan)
    return (y - offset) / scale, Units(offset, scale, digit[:, None], zero)


def above_zero(y: Array, zero: Array) -> Array:
    """Return scaled series as positive values for a logarithm; 1 where ``zero`` is NaN."""
    return np.where(np.isnan(zero), 1.0, y - zero)


@dataclass(frozen=True)
class Outcomes:
    """What the series did after each past origin, which is every origin but the last."""

    origins: Array
    steps: Array
    changes: Array  # (series, past origin, step), from the origin's sample
    is_known: Array  # (past origin, step): false in a gap and past the last sample
    volatility: Array  # (series, origin)


def samples_needed(horizon: int, setup: Setup) -> int:
    """Return how many of the last samples a backtest can use."""
    longest_pattern = int(10 * setup.longest_season) + 2
    window = max(setup.window or LONGEST_WINDOW, longest_pattern)
    return window + _backtest_length(horizon, setup)


def _backtest_length(horizon: int, setup: Setup) -> int:
    """The origins span several horizons, and two of the longest season."""
    return max(MOST_ORIGINS, 8 * horizon, int(2 * setup.longest_season))


def tested_steps(horizon: int) -> Array:
    """Return every step of a short horizon, or the first few and then ever sparser ones."""
    if horizon <= _MOST_STEPS:
        return np.arange(1.0, horizon + 1)
    sparse = np.geomspace(9, horizon, 16).round()
    return np.unique(np.append(np.arange(1, 9), sparse))


def choose_origins(n_samples: int, horizon: int, setup: Setup) -> Array:
    """Return the origins of the backtest, and last that of the real forecast."""
    last = n_samples - 1
    # The methods need samples before the first origin, but get at most half of them.
    warm_up = max(int(1.2 * setup.longest_season), (setup.window or 0) - 1, setup.degree or 0)
    warm_up = min(warm_up, n_samples // 2)
    first = max(last - _backtest_length(horizon, setup), warm_up, 1)
    if setup.window is not None and setup.window < n_samples:
        first = max(first, setup.window - 1)
    # Count back from the end, so that the newest past origin is always among them.
    stride = max(math.ceil((last - first) / MOST_ORIGINS), 1)
    past = np.arange(last - 1, first - 1, -stride)[::-1]
    return np.append(past, last)


def look_up_outcomes(times: Array, y: Array, origins: Array, steps: Array) -> Outcomes:
    past = origins[:-1, None]
    wanted_times = times[past] + steps.astype(int)
    samples = np.minimum(np.searchsorted(times, wanted_times), len(times) - 1)
    return Outcomes(
        origins=origins,
        steps=steps,
        changes=y[:, samples] - y[:, past],
        is_known=times[samples] == wanted_times,
        volatility=local_volatility(y, origins),
    )


def local_volatility(y: Array, origins: Array) -> Array:
    """Return the typical size of a change near each origin, as (series, origin)."""
    if y.shape[1] == 1:
        return np.ones_like(y)
    # Average the absolute changes with weights that fall off exponentially to both sides.
    changes = np.abs(np.diff(y))
    kernel = np.exp(-np.abs(np.arange(-16, 17)) / 4)
    total = ndimage.correlate1d(changes, kernel, mode="constant")
    count = ndimage.correlate1d(np.ones(changes.shape[1]), kernel, mode="constant")
    local = (total / count)[:, np.minimum(origins, len(count) - 1)]
    # Errors are divided by the result, so keep it above 0. Two or three equal samples do not show
    # that the series never moves.
    is_measured = changes.any(axis=1, keepdims=True) | (y.shape[1] > 3)
    floor = np.where(is_measured, 1e-12, 1.0)
    return local + 0.05 * local.mean(axis=1, keepdims=True) + floor


def recency(n_origins: int, half_life: float) -> Array:
    """Weigh the origins by age. The half-life is a share of them, but at least 8 origins."""
    age = np.arange(n_origins)[::-1]
    return 0.5 ** (age / max(half_life * n_origins, 8))


def effective_count(weight: Array) -> Array:
    """Return how many equal terms a weighted sum over the first axis is worth (Kish, 1965)."""
    return weight.sum(axis=0) ** 2 / np.maximum((weight**2).sum(axis=0), 1e-300)


@dataclass(frozen=True)
class RecentSamples:
    """The last samples at each origin, newest first; the first sample fills any shortfall.

    ``values`` is (n_series, n_origins, length), less the newest sample. ``lags`` is the time
    since the origin, (n_origins, length), or one row if there are no gaps.
    """

    values: Array
    lags: Array
    origins: Array

    @property
    def n_early(self) -> int:
        """The number of origins, all at the start, that have too few samples."""
        return int(self.origins.searchsorted(self.lags.shape[1] - 1))

    @property
    def duration(self) -> Array:
        """The time that each origin's real samples cover."""
        oldest = np.minimum(self.origins, self.lags.shape[1] - 1)
        return -self.lags[np.arange(len(oldest)) % len(self.lags), oldest]

    def newest(self, length: int) -> "RecentSamples":
        lags = self.lags[:, :length]
        if len(lags) > 1 and (lags == lags[0]).all():
            lags = lags[:1]
        return RecentSamples(self.values[..., :length], lags, self.origins)


def look_back(times: Array, y: Array, origins: Array, length: int) -> RecentSamples:
    """Return the last ``length`` samples at each origin."""
    # Reverse the series, so that each window starts at its origin.
    padded = np.concatenate([y[:, ::-1], np.repeat(y[:, :1], length, axis=1)], axis=1)
    values = sliding_window_view(padded, length, axis=1)[:, len(times) - 1 - origins]
    values = np.subtract(values, y[:, origins, None], order="C")
    if times[-1] - times[0] == len(times) - 1:
        lags = -np.arange(length, dtype=float)[None]
    else:  # times before the first go on evenly, which keeps the unused fits regular
        index = origins[:, None] - np.arange(length)
        sample_times = times[np.maximum(index, 0)] + np.minimum(index, 0)
        lags = (sample_times - times[origins, None]).astype(float)
    return RecentSamples(values, lags, origins)


def apply(values: Array, matrices: Array) -> Array:
    """Multiply (series, origin, a) by one (a, b) matrix, or by one for each origin."""
    if len(matrices) == 1:
        return values @ matrices[0]
    return (values.transpose(1, 0, 2) @ matrices).transpose(1, 0, 2)


def bridge_gaps(times: Array, y: Array, origins: Array, period: int = 0) -> tuple[Array, Array]:
    """Return y at every step, and the origins' places in it.

    A gap gets a line, bent as the series was a ``period`` before. An origin is a sample, so the
    bridge across a gap before it uses nothing after it.
    """
    places = times - times[0]
    if places[-1] < len(times):
        return y, origins
    steps = np.arange(places[-1] + 1)
    full = np.array([np.interp(steps, places, series) for series in y])
    if not period:
        return full, places[origins]

    # Find the samples on both sides of each missing step that has a season before it.
    gaps = np.setdiff1d(steps, places, assume_unique=True)
    after = np.searchsorted(places, gaps)
    has_past = places[after - 1] >= period
    gaps = gaps[has_past]
    start = places[after - 1][has_past]
    stop = places[after][has_past]
    line = full[:, gaps]
    share = (gaps - start) / (stop - start)
    # Add how far the series was from its own chord one season earlier.
    for _ in range(_BRIDGE_PASSES):
        first = full[:, start - period]
        last = full[:, stop - period]
        full[:, gaps] = line + full[:, gaps - period] - first - share * (last - first)
    return full, places[origins]


def at_steps(paths: Array, steps: Array) -> Array:
    """Read paths (step, method, series, origin) at any steps, and return a block."""
    last = len(paths) - 1
    out = paths[np.minimum(steps.astype(int), last)]
    # Past its end a path goes on as a line.
    is_past = steps > last
    if is_past.any():
        out[is_past] += np.multiply.outer(steps[is_past] - last, paths[-1] - paths[-2])
    # Between whole steps, a polynomial interpolates the nearest ones.
    is_between = ~is_past & (steps % 1 > 0)
    if is_between.any():
        first = np.clip(steps[is_between].astype(int) - 2, 0, last + 1 - STENCIL)
        nodes = np.arange(STENCIL)
        weights = np.vander(steps[is_between] - first, STENCIL) @ np.linalg.inv(np.vander(nodes))
        out[is_between] = np.einsum("sn,sn...->s...", weights, paths[first[:, None] + nodes])
    return out.transpose(1, 2, 3, 0)

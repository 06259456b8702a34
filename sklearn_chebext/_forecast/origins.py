"""Lay out a backtest: its scale, its origins, the samples behind each, and what followed it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .._lstsq.samples import last_digit, y_map
from .._utils.arrays import EPS, Array
from .settings import LONGEST_WINDOW, Setup

# These two bound the cost of a backtest.
MOST_ORIGINS = 150
MOST_STEPS = 32
# Each pass carries the pattern through one more season of gaps.
_BRIDGE_PASSES = 4


class Scaled(NamedTuple):
    """The samples that a backtest uses, on [-1, 1]. In their own units they are offset + unit y.

    The last four fields are (series, 1).
    """

    times: Array
    y: Array
    offset: Array
    unit: Array
    digit: Array  # the last digit of the readings, after scaling
    zero: Array  # where 0 lies after scaling; NaN if logarithms are not to be tried


def rescale(times: Array, y: Array, horizon: int, setup: Setup) -> Scaled:
    tail = slice(-samples_needed(horizon, setup), None)
    y = y[:, tail]
    low = y.min(axis=1, keepdims=True)
    high = y.max(axis=1, keepdims=True)
    offset, unit = y_map(low, high)
    digit = last_digit(y, low, high, np.full(len(y), EPS))[:, None]
    has_logs = (low > 1e-12 * high) & (high > setup.priors.least_factor_for_logs * low)
    zero = np.where(has_logs & setup.is_free, -offset / unit, np.nan)
    return Scaled(times[tail], (y - offset) / unit, offset, unit, digit / unit, zero)


def samples_needed(horizon: int, setup: Setup) -> int:
    """Return how many of the last samples a backtest can use."""
    longest_pattern = int(10 * setup.longest_season) + 2
    return max(setup.window or LONGEST_WINDOW, longest_pattern) + _backtest_length(horizon, setup)


def _backtest_length(horizon: int, setup: Setup) -> int:
    """The origins span several horizons, and two of the longest season."""
    return max(MOST_ORIGINS, 8 * horizon, int(2 * setup.longest_season))


def tested_steps(horizon: int) -> Array:
    """Return every step of a short horizon, or the first few and then ever sparser ones."""
    if horizon <= MOST_STEPS:
        return np.arange(1.0, horizon + 1)
    return np.union1d(np.arange(1, 9), np.geomspace(9, horizon, 16).round())


class Outcomes(NamedTuple):
    """What the series did after each past origin, which is every origin but the last."""

    origins: Array
    steps: Array
    changes: Array  # (series, past origin, step), from the origin's sample
    is_known: Array  # (past origin, step): false in a gap and past the last sample
    volatility: Array  # (series, origin)


def look_up_outcomes(times: Array, y: Array, steps: Array, setup: Setup) -> Outcomes:
    """Choose the origins of a backtest, and look up what followed them."""
    # The methods need samples before the first origin, but get at most half of them, unless a
    # fixed window needs more.
    last = len(times) - 1
    window_end = (setup.window or 1) - 1
    warm_up = max(int(1.2 * setup.longest_season), window_end, setup.degree or 0)
    warm_up = max(min(warm_up, len(times) // 2), window_end * (window_end < last), 1)
    first = max(last - _backtest_length(int(steps[-1]), setup), warm_up)
    # Count back from the end, so that the newest past origin is always among them.
    stride = max(math.ceil((last - first) / MOST_ORIGINS), 1)
    origins = np.append(np.arange(last - 1, first - 1, -stride)[::-1], last)

    past = origins[:-1, None]
    wanted = times[past] + steps
    samples = np.minimum(times.searchsorted(wanted), last)
    changes = y[:, samples] - y[:, past]
    return Outcomes(origins, steps, changes, times[samples] == wanted, _volatility(y, origins))


def _volatility(y: Array, origins: Array) -> Array:
    """Return the typical size of a change near each origin, as (series, origin)."""
    if y.shape[1] == 1:
        return np.ones_like(y)
    # Average the absolute changes with weights that fall off exponentially to both sides.
    changes = np.abs(np.diff(y))
    kernel = np.exp(-np.abs(np.arange(-16, 17)) / 4)
    total, count = ndimage.correlate1d([changes, np.ones_like(changes)], kernel, mode="constant")
    local = (total / count).take(origins, axis=1, mode="clip")
    # Errors are divided by the result, so keep it above 0. Two or three equal samples do not show
    # that the series never moves.
    is_measured = changes.any(axis=1, keepdims=True) | (y.shape[1] > 3)
    return local + 0.05 * local.mean(axis=1, keepdims=True) + np.where(is_measured, 1e-12, 1.0)


def recency(is_known: Array, half_life: float) -> Array:
    """Weigh the known outcomes by age. The half-life is a share of the origins, but at least 8."""
    age = np.arange(len(is_known))[::-1, None]
    return is_known * 0.5 ** (age / max(half_life * len(is_known), 8))


def effective_count(weight: Array) -> Array:
    """Return how many equal terms a weighted sum over the first axis is worth (Kish, 1965)."""
    return weight.sum(axis=0) ** 2 / ((weight**2).sum(axis=0) + 1e-300)


def look_back(y: Array, origins: Array, length: int) -> Array:
    """Return (series, origin, lag): the last samples, newest first, less the newest.

    The first sample fills any shortfall.
    """
    padded = np.hstack([y[:, :1].repeat(length - 1, axis=1), y])
    windows = sliding_window_view(padded, length, axis=1)[:, origins, ::-1]
    return np.subtract(windows, y[:, origins, None], order="C")


def bridge_gaps(places: Array, y: Array, period: int) -> Array:
    """Return y at every step, given it at some ``places``, of which the first is 0.

    A gap gets a line, bent as the series was a ``period`` before, unless that is 0. An origin is a
    sample, so the bridge across a gap before it uses nothing after it.
    """
    if places[-1] < len(places):
        return y
    steps = np.arange(places[-1] + 1)

    def joined(values: Array) -> Array:
        return np.array([np.interp(steps, places, row) for row in values])

    # Add how far the series was from its own chord one period earlier, where it goes back so far.
    full = line = joined(y)
    has_past = places[places.searchsorted(steps, "right") - 1] >= period
    for _ in range(period and _BRIDGE_PASSES):
        earlier = np.roll(full, period, axis=1)
        full = line + has_past * (earlier - joined(earlier[:, places]))
    return full

"""Lay out a backtest: its origins, its steps, and what really followed each origin."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._utils.arrays import Array
from .local_fits import LONGEST_WINDOW
from .settings import Setup

# These two bound the cost of a backtest.
MOST_ORIGINS = 150
_MOST_STEPS = 32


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

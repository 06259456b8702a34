"""The outliers and the jumps that no season explains."""

import numpy as np

from .._lstsq.samples import last_digit
from .._screen.column import Found, screen_column
from .._screen.jumps import Jumps
from .._screen.trend import running_median
from .._utils.arrays import EPS, Array

# A pattern follows the medians of this many cycles. It may be off by this share of its own size.
_MEDIAN_CYCLES = 7
_PATTERN_ERROR = 0.1
# It takes this many cycles to outvote an outlier or a jump in one.
_FEWEST_CYCLES = 3


def without_seasons(steps: Array, y: Array, seasons: tuple[float, ...]) -> tuple[Array, Array]:
    """Take out each season by medians, which no outlier moves. Also say how far they may be off."""
    allowance = np.zeros(y.shape)
    is_nonzero = y != 0
    for season in seasons:
        period = round(season)
        cycle, phase = np.divmod(steps - steps[0], season)
        cycle = np.unique(cycle, return_inverse=True)[1]
        phase = np.minimum(phase.astype(int), period - 1)
        table = _by_phase(y - running_median(y, period), phase, cycle)
        if cycle[-1] + 1 < _FEWEST_CYCLES:  # only the pattern's size is known
            allowance += np.abs(table).min(axis=2)[:, phase]
            allowance += _PATTERN_ERROR * table.std(axis=(1, 2))[:, None]
            continue

        # As in STL, measure the trend again without the season, and then the season without it.
        pattern = running_median(table, _MEDIAN_CYCLES)[:, phase, cycle]
        trend = running_median(y - pattern, period)
        table = _by_phase(y - trend, phase, cycle)
        pattern = running_median(table, _MEDIAN_CYCLES)[:, phase, cycle]
        # A phase that is always 0 does not follow the trend, so it tells nothing about it.
        is_open = _by_phase(is_nonzero, phase, cycle).sum(axis=2)[:, phase] > 0
        y = np.where(is_open, y - pattern, trend)
        allowance += _PATTERN_ERROR * (np.abs(pattern) + pattern.std(axis=1, keepdims=True))
    return y, allowance


def _by_phase(values: Array, phase: Array, cycle: Array) -> Array:
    """Lay out values as (series, phase, cycle). A missing cell takes its phase's mean."""
    means = [np.bincount(phase, row) for row in values] / np.bincount(phase).clip(1)
    table = means[..., None].repeat(cycle[-1] + 1, axis=2)
    table[:, phase, cycle] = values
    return table


def screen_beside_seasons(
    steps: Array, y: Array, seasons: tuple[float, ...], all_jumps: bool
) -> Found:
    """Find each series' outliers and jumps. ``all_jumps`` is as in ``screen_column``."""
    x = steps.astype(float)
    digit = last_digit(y, y.min(axis=1), y.max(axis=1), np.full(len(y), EPS))[:, None]
    if not seasons:
        return screen_column(x, y, digit, all_jumps)

    # An outlier must exceed what the seasons may be off by. They may multiply, so in a positive
    # series it must do so in logarithms too.
    rest, allowance = without_seasons(steps, y, seasons)
    residuals, jumps = screen_column(x, rest, np.maximum(digit, allowance), False)
    rows = residuals.any(axis=1) & (y.min(axis=1) > 0)
    if rows.any():
        logs, in_logs = without_seasons(steps, np.log(y[rows]), seasons)
        floor = np.maximum(digit[rows] / y[rows], in_logs)
        residuals[rows] *= screen_column(x, logs, floor, False)[0] != 0
    if not all_jumps:
        return Found(residuals, jumps)

    # A jump is measured on many samples, whose errors partly cancel, so it gets half the allowance.
    # But it must not come back each season.
    measured = tuple(season for season in seasons if _FEWEST_CYCLES * season <= np.ptp(steps) + 1)
    if measured != seasons:
        rest, allowance = without_seasons(steps, y, measured)
    _, jumps = screen_column(x, rest, np.maximum(digit, allowance / 2))
    for row in np.flatnonzero(list(map(len, jumps)) * (y.min(axis=1) > 0)):
        # If the seasons multiply, so that logarithms leave less, those must show a jump too.
        logs, in_logs = without_seasons(steps, np.log(y[[row]]), measured)
        if measured and np.abs(np.diff(logs) * y[row, 1:]).sum() < np.abs(np.diff(rest[row])).sum():
            floor = np.maximum(digit[row] / y[row], in_logs / 2)
            _, (confirmed,) = screen_column(x, logs, floor)
            jumps[row] = confirmed and jumps[row]
    for season in seasons:
        jumps = [
            own and _lone(own, steps, row, season) for own, row in zip(jumps, rest, strict=True)
        ]
    return Found(residuals, jumps)


def _lone(jumps: Jumps, steps: Array, y: Array, season: float) -> Jumps:
    """Drop the jumps that y also makes in half of the seasons around them, as for a holiday."""
    drift = np.median(np.diff(y + jumps.still_to_come(steps)) / np.diff(steps))
    lags = season * np.c_[[-2, -1, 1, 2]]

    # A step's margin on each side allows for a season that is not a whole number of steps.
    starts = jumps.starts + lags - 1
    ends = jumps.ends + lags + 1
    change = np.interp(ends, steps, y) - np.interp(starts, steps, y) - drift * (ends - starts)
    is_seen = (starts >= steps[0]) & (ends <= steps[-1])
    is_seen &= ends - starts <= season + 1  # a longer pause would be compared with itself
    n_alike = np.sum(is_seen & (np.abs(change / jumps.sizes - 1) < 1 / 3), axis=0)

    # Three jumps at one phase in successive seasons recur too, whatever their sizes.
    n_twins = np.isin(jumps.ends + lags, jumps.ends).sum(axis=0)
    return jumps.take((n_alike < np.maximum(is_seen.sum(axis=0) / 2, 1)) & (n_twins < 2))

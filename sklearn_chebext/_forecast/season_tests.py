"""Measure the evidence that a series has a season of a given length."""

import numpy as np
from scipy import ndimage

from .._utils.arrays import Array
from .seasons import LONG_SEASON, MOST_HARMONICS

# The log odds that a suggested season needs: lower keeps weaker ones, and more false ones.
_LEAST_SUPPORT = 6.0
# A long season is also tried on means over this many parts of it, in which a smooth one stands out.
_COARSE_PHASES = 12


def support(times: Array, y: Array, season: float) -> tuple[Array, Array]:
    """Backtest a season: predict each change by those at its phase in the other seasons.

    Return the log of how many times likelier that makes each series, and y less the pattern.
    """
    period = round(season)
    changes = np.diff(y)
    phase = np.floor((times[1:] % season) / season * period + 1e-9).astype(int)
    # A change is tested if it spans no gap, and if its phase has another such change.
    is_single = np.diff(times) == 1
    counts = np.bincount(phase, is_single, period)
    is_tested = is_single & (counts[phase] > 1)
    if is_tested.sum() < max(period, 4):
        return np.zeros(len(y)), y
    # Leave each change out of the mean of its phase, and correlate the two.
    changes = (changes - np.mean(changes[:, is_single], axis=1, keepdims=True)) * is_single
    sums = np.array([np.bincount(phase, row, period) for row in changes])
    others = ((sums[:, phase] - changes) / np.maximum(counts[phase] - 1, 1))[:, is_tested]
    tested = changes[:, is_tested]
    rounding = (1e-12 * np.abs(y).max(axis=1)) ** 2 * tested.shape[1] + 1e-300
    norms = np.sqrt(((tested**2).sum(axis=1) + rounding) * ((others**2).sum(axis=1) + rounding))
    correlation = np.clip((tested * others).sum(axis=1) / norms, 0, 1 - 1e-9)
    # The pattern is the running sum of the mean changes.
    pattern = np.cumsum(sums / np.maximum(counts, 1), axis=1)[:, np.append(phase[0] - 1, phase)]
    # The log likelihood ratio of a regression with this correlation.
    log_odds = -tested.shape[1] / 2 * np.log1p(-(correlation**2))
    return log_odds, y - pattern


def strength(times: Array, y: Array, season: float, peak_weight: float) -> Array:
    """Return the log of how much a season cuts the variance: of the changes, or of sharp peaks."""
    odds = support(times, y, season)[0]
    if season > LONG_SEASON:
        width = 4 * int(season // (2 * MOST_HARMONICS)) + 1
        peaks = y - np.array([ndimage.median_filter(row, width) for row in y])
        # ``support`` tests changes, so it gets the running sum of the peaks.
        peak_odds, _ = support(times, np.cumsum(peaks, axis=1), season)
        odds = np.maximum(odds, peak_weight * peak_odds)
    return 2 * odds / len(times)


def has_week(times: Array, y: Array, season: float) -> Array:
    """Mark the series that repeat over seven seasons, if the season looks like a day of hours."""
    week = 7 * season
    if season % 24 or np.ptp(times) + 1 < 2 * week:
        return np.zeros(len(y), bool)
    return np.array([week in found for found in supported_seasons(times, y, [season, week])])


def supported_seasons(times: Array, y: Array, seasons: list[float]) -> list[tuple[float, ...]]:
    """Return each series' seasons, testing each after the shorter ones have been taken out."""
    kept = np.zeros((len(seasons), len(y)), bool)
    for is_kept, season in zip(kept, seasons, strict=True):
        odds, rest = support(times, y, season)
        if season > 2 * _COARSE_PHASES:
            blocks = np.floor((times - times[0]) * _COARSE_PHASES / season).astype(int)
            coarse, starts, counts = np.unique(blocks, return_index=True, return_counts=True)
            means = np.add.reduceat(y, starts, axis=1) / counts
            if len(coarse) > _COARSE_PHASES:
                odds = np.maximum(odds, support(coarse, means, _COARSE_PHASES)[0])
        is_kept[:] = odds > _LEAST_SUPPORT
        y = np.where(is_kept[:, None], rest, y)
    return [
        tuple(s for s, is_kept in zip(seasons, flags, strict=True) if is_kept) for flags in kept.T
    ]

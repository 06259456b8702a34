"""Seasonal patterns as they looked from each origin: fitted waves, and means of each phase."""

import math
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
from scipy import ndimage, signal

from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde
from .origins import bridge_gaps, look_back
from .settings import Setup

MOST_HARMONICS = 24
# A season longer than this may be taken as a whole number of steps, and may have narrow peaks.
LONG_SEASON = 60

Pattern = tuple[dict[str, Any], Array]
"""A pattern's fields of ``Method``, and its values as (series, origin, offset)."""


def patterns(
    times: Array, y: Array, origins: Array, offsets: Array, setup: Setup
) -> Iterator[Pattern]:
    """Yield each pattern of the setup's seasons, at some ``offsets`` from each origin."""
    # Count the times from 0, with whole cycles cut from long gaps, which saves bridging them.
    gaps = np.diff(times, prepend=times[0])
    cycle = common_lag(setup.longest_season)
    places = np.cumsum(gaps - np.maximum(gaps // cycle - 2, 0) * cycle)
    full = bridge_gaps(places, y, common_lag(setup.season))
    at = places[origins]

    # A pattern may use a fixed window, if that holds a season, or else all the steps.
    n_steps = full.shape[1]
    if setup.window and setup.window > setup.longest_season:
        n_steps = min(setup.window, n_steps)

    # At origins too early for a pattern's window, the one before it stands in.
    values = np.zeros((len(y), len(at), len(offsets)))
    for recipe in _wave_recipes(n_steps, setup.seasons):
        seasons, length, harmonics, _ = recipe
        amplitudes = look_back(full, at, length) @ _amplitude_filter(*recipe)
        fitted = amplitudes @ waves(offsets, seasons, harmonics).T
        values = np.where(at[:, None] < length - 1, values, fitted)
        yield {"harmonics": harmonics, "season_window": length}, values
    if setup.is_free:
        yield from _phase_patterns(full, np.bincount(places), at, offsets, setup)


def common_lag(season: float | None) -> int:
    """Return a short whole number of steps after which a season nearly repeats; 0 for none."""
    lags = (season or 0) * np.arange(1, 5)
    # The last multiple is the fallback, so it may be further off.
    is_near = np.abs(lags - lags.round()) <= 0.01 * lags[0] + np.array([0, 0, 0, 0.125])
    return round(lags[is_near.argmax()])


def waves(times: Array, seasons: tuple[float, ...], harmonics: int) -> Array:
    """Return the cosines and sines along a new last axis, less any sine that samples miss."""
    cycles = np.concatenate([np.arange(1, min(harmonics, s // 2) + 1) / s for s in seasons])
    # Two seasons may share a frequency, as a day and a week do.
    cycles = cycles[np.unique(cycles.round(12), return_index=True)[1]]
    angles = 2 * np.pi * (times[..., None] * cycles % 1)
    return np.concatenate([np.cos(angles), np.sin(angles[..., cycles < 0.5])], axis=-1)


def _wave_recipes(
    n_steps: int, seasons: tuple[float, ...]
) -> list[tuple[tuple[float, ...], int, int, bool]]:
    """List the arguments of ``_amplitude_filter`` to try, shortest first."""
    recipes = []
    for count, season in enumerate(seasons, 1):
        most = min(int(season // 2), MOST_HARMONICS)
        few = 3 if most > 4 else most
        # The cycles in the window, the harmonics, and whether changes are fitted. Several seasons
        # at once need the longer windows.
        short = [(1, most, True), (2, most, True)] if count == 1 else []
        choices = [*short, (4, most, True), (10, most, True), (10, few, False)]
        for n_cycles, harmonics, on_changes in choices:
            length = min(n_steps, math.ceil(n_cycles * season) + 1)
            recipe = seasons[:count], length, harmonics, on_changes
            if length > season and recipe not in recipes:
                recipes.append(recipe)
    return recipes


@lru_cache(maxsize=16)
def _amplitude_filter(
    seasons: tuple[float, ...], length: int, harmonics: int, on_changes: bool
) -> Array:
    """Return the least-squares map from a window to its waves beside a trend, (lag, wave).

    ``on_changes`` fits the differences of y, which a wandering level does not disturb.
    """
    trend = vandermonde(np.linspace(1, -1, length), min(int(length // seasons[-1]), 3))
    cyclic = waves(-np.arange(length), seasons, harmonics)
    terms = np.hstack([trend.T, cyclic])
    if on_changes:
        terms = np.diff(terms[:, 1:], axis=0)
    size = np.linalg.norm(terms, axis=0) + 1e-9
    terms /= size
    # A trace of ridge settles the waves that so short a window cannot tell apart.
    gram = terms.T @ terms + 1e-13 * np.eye(len(size))
    weights = (terms @ np.linalg.inv(gram) / size)[:, -cyclic.shape[1] :]
    # Restate weights on the changes as weights on the samples.
    return -np.diff(weights, axis=0, prepend=0, append=0) if on_changes else weights


def _phase_patterns(
    full: Array, is_real: Array, at: Array, offsets: Array, setup: Setup
) -> Iterator[Pattern]:
    """Yield the patterns with a value for each phase, which can be as sharp as the data are."""
    n_steps = len(is_real)
    periods = [
        round(s) for s in setup.seasons if (s % 1 == 0 or s > LONG_SEASON) and n_steps >= 2 * s
    ]
    # An offset between two whole steps reads both.
    neighbours = [(np.floor(offsets), 1 - offsets % 1)]
    if np.any(offsets % 1):
        neighbours.append((np.ceil(offsets), offsets % 1))

    # Each cycle weighs ``decay`` times as much as the one after it. The mean is shrunk toward 0 as
    # if there had been ``n_flat`` more cycles with no pattern.
    kinds = (0.95, 0, False), (0.8, 1, False), (0.9, 0, True)
    for (count, longest), (decay, n_flat, is_denoised) in product(enumerate(periods, 1), kinds):
        if is_denoised and longest <= LONG_SEASON:
            continue
        rest = full
        values: Array = np.zeros(())
        delay = 0
        for period in periods[:count]:
            # The means look half a season ahead, so an origin reads only those that far behind it.
            table = _phase_means(rest, is_real, period, decay, n_flat)
            delay += period // 2
            if is_denoised and period > LONG_SEASON:
                half = max(period // (2 * MOST_HARMONICS), 2)
                table = _denoised(table, half, setup.priors.clear_detail)
                delay += 4 * half
            for offset, share in neighbours:
                latest = at[:, None] - delay - (-delay - offset.astype(int)) % period
                values = values + share * (latest >= 0) * table.take(latest, axis=1, mode="clip")
            # The next season is fitted to what this one leaves.
            rest = rest - table[:, :n_steps]
        memory = round(longest / (1 - decay))
        yield {"harmonics": longest, "season_window": memory, "is_shrunk": n_flat > 0}, values


def _phase_means(full: Array, is_real: Array, period: int, decay: float, n_flat: int) -> Array:
    """Return at each step the mean departure of its phase so far, padded to whole cycles."""
    # The centred moving average of the classical decomposition.
    sums = np.insert(full.cumsum(axis=1), 0, 0, axis=1)
    means = (sums[:, period:] - sums[:, :-period]) / period
    if period % 2 == 0:
        means = (means[:, 1:] + means[:, :-1]) / 2

    # A row of departures for each series, and a last row that counts the real samples.
    half = period // 2
    table = np.vstack([full[:, half:-half] - means, np.ones(means.shape[1])]) * is_real[half:-half]
    table = np.pad(table, ((0, 0), (half, half + -len(is_real) % period)))
    # Sum each phase over the cycles so far, with weights that decay.
    by_cycle = table.reshape(len(table), -1, period)
    table = signal.lfilter([1], [1, -decay], by_cycle, axis=1).reshape(table.shape)
    return table[:-1] / (table[-1] + n_flat + 1e-300)


def _denoised(table: Array, half: int, clear_detail: float) -> Array:
    """Smooth across the phases, but for what stands out. That looks 4 ``half`` steps ahead."""
    smooth = np.array([ndimage.median_filter(row, 2 * half + 1) for row in table])
    detail = table - smooth
    usual = np.array([ndimage.median_filter(row, 6 * half + 1) for row in np.abs(detail)])
    # A soft threshold: details well below ``clear_detail`` usual ones vanish.
    return smooth + detail / (1 + (clear_detail * usual / (np.abs(detail) + 1e-300)) ** 4)

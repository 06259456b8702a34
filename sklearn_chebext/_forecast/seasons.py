"""The seasonal pattern at each origin: harmonics, or a value for each phase."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage, signal

from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde
from .history import look_back

MOST_HARMONICS = 24
# A season this long may be taken as a whole number of steps.
LONG_SEASON = 60


@dataclass(frozen=True)
class HarmonicRecipe:
    """How to fit waves and a trend to the last ``length`` steps.

    ``on_changes`` fits the differences of y, which a wandering level does not disturb.
    """

    seasons: tuple[float, ...]
    length: int
    harmonics: int
    trend_degree: int
    on_changes: bool


@dataclass(frozen=True)
class PhaseRecipe:
    """How to average each phase over the past cycles.

    Each cycle weighs ``decay`` times as much as the one after it. The average is shrunk towards 0
    as if there had been ``n_flat`` more cycles with no pattern.
    """

    periods: tuple[int, ...]
    decay: float
    n_flat: float
    is_denoised: bool = False


def harmonic_recipes(n_samples: int, seasons: tuple[float, ...]) -> list[HarmonicRecipe]:
    """List the harmonic patterns to try, shortest first; none needs less than one season."""
    found: dict[tuple[object, ...], HarmonicRecipe] = {}
    for count, season in enumerate(seasons, 1):
        most = min(int(season // 2), MOST_HARMONICS)
        few = 3 if most > 4 else most
        # The number of seasons in the window, the harmonics, and whether changes are fitted.
        choices = [
            (1, most, True),
            (2, most, True),
            (4, most, True),
            (10, most, True),
            (10, few, False),
        ]
        if count > 1:  # several seasons at once need the longer windows
            choices = choices[2:]
        for n_seasons, harmonics, on_changes in choices:
            length = min(n_samples, int(np.ceil(n_seasons * season)) + 1)
            if length > season:
                degree = int(np.clip(length // season, 1, 3))
                found[count, length, harmonics, on_changes] = HarmonicRecipe(
                    seasons[:count], length, harmonics, degree, on_changes
                )
    return list(found.values())


def phase_recipes(n_samples: int, seasons: tuple[float, ...]) -> list[PhaseRecipe]:
    """List the patterns with a value for each phase, which can be as sharp as the data are."""
    periods = [round(s) for s in seasons if (s % 1 == 0 or s > LONG_SEASON) and n_samples >= 2 * s]
    return [
        PhaseRecipe(tuple(periods[:count]), decay, n_flat, is_denoised)
        for count in range(1, len(periods) + 1)
        for decay, n_flat, is_denoised in ((0.95, 0.0, False), (0.8, 1.0, False), (0.9, 0.0, True))
        if periods[count - 1] > LONG_SEASON or not is_denoised
    ]


def common_lag(seasons: tuple[float, ...]) -> int:
    """Return a short whole number of steps after which the shortest season nearly repeats."""
    lags = seasons[0] * np.arange(1, 5)
    tolerance = np.full(len(lags), 0.01 * seasons[0])
    tolerance[-1] += 0.125  # the last multiple is the fallback, so it may miss by more
    is_near = np.abs(lags - lags.round()) <= tolerance
    return round(lags[np.argmax(is_near)])


def waves(times: Array, seasons: tuple[float, ...], harmonics: int) -> Array:
    """Return the cosines and sines along a new last axis, less any sine that samples miss."""
    cycles = np.concatenate([np.arange(1, min(harmonics, int(s // 2)) + 1) / s for s in seasons])
    # Two seasons may share a frequency, as a day and a week do.
    cycles = cycles[np.unique(cycles.round(12), return_index=True)[1]]
    angles = 2 * np.pi * (times[..., None] * cycles % 1)
    return np.concatenate([np.cos(angles), np.sin(angles[..., cycles < 0.5])], axis=-1)


def harmonic_pattern(full: Array, at: Array, lags: Array, recipe: HarmonicRecipe) -> Array:
    """Fit the waves to a series without gaps, and read them ``lags`` after each origin.

    ``lags`` has one row, or one for each origin. The result is (n_series, n_origins, n_lags).
    """
    window = look_back(np.arange(full.shape[1]), full, at, recipe.length)
    amplitudes = window.values @ _amplitude_filter(recipe)
    distinct, place = np.unique(lags, return_inverse=True)
    values = amplitudes @ waves(distinct, recipe.seasons, recipe.harmonics).T
    return np.take_along_axis(values, place.reshape(1, *lags.shape), axis=2)


@lru_cache(maxsize=16)
def _amplitude_filter(recipe: HarmonicRecipe) -> Array:
    """Return the least-squares map from a window to the waves' amplitudes, (lag, wave)."""
    lags = -np.arange(recipe.length, dtype=float)
    trend = vandermonde(1 - 2 * lags / lags[-1], recipe.trend_degree)
    terms = np.hstack([trend.T, waves(lags, recipe.seasons, recipe.harmonics)])
    n_waves = terms.shape[1] - len(trend)
    if recipe.on_changes:
        terms = np.diff(terms[:, 1:], axis=0)
    size = np.linalg.norm(terms, axis=0) + 1e-9
    terms /= size
    # A trace of ridge settles the waves that so short a window cannot tell apart.
    gram = terms.T @ terms + 1e-13 * np.eye(terms.shape[1])
    weights = (terms @ np.linalg.inv(gram) / size)[:, -n_waves:]
    if recipe.on_changes:  # restate weights on the changes as weights on the samples
        return -np.diff(weights, axis=0, prepend=0, append=0)
    return weights


def phase_pattern(
    full: Array, is_real: Array, at: Array, lags: Array, phases: PhaseRecipe, clear_detail: float
) -> Array:
    """Average each phase's departures from a centred mean, and read them as the waves are read.

    The mean looks half a season ahead, so an origin uses only the departures that far behind it.
    """
    n_series, n_steps = full.shape
    # An offset between two whole steps reads both.
    neighbours = [(np.floor(lags), 1 - lags % 1)]
    if np.any(lags % 1):
        neighbours.append((np.ceil(lags), lags % 1))

    pattern = np.zeros((n_series, len(at), lags.shape[1]))
    delay = 0
    for period in phases.periods:
        table = _phase_means(full, is_real, period, phases)
        delay += period // 2
        if period > LONG_SEASON and phases.is_denoised:
            table, reach = _denoised(table, period, clear_detail)
            delay += reach
        for step, share in neighbours:
            # Read the latest step of the same phase that lies ``delay`` or more behind the origin.
            latest = at[:, None] - delay - (-delay - step.astype(int)) % period
            pattern += share * (latest >= 0) * table[:, np.maximum(latest, 0)]
        # The next season is fitted to what this one leaves.
        full = full - table[:, :n_steps]
    return pattern


def _phase_means(full: Array, is_real: Array, period: int, phases: PhaseRecipe) -> Array:
    """Return at each step the mean departure of its phase so far, padded to whole cycles."""
    n_series, n_steps = full.shape
    # The centred moving average of the classical decomposition.
    sums = np.pad(np.cumsum(full, axis=1), ((0, 0), (1, 0)))
    means = (sums[:, period:] - sums[:, :-period]) / period
    if period % 2 == 0:
        means = (means[:, 1:] + means[:, :-1]) / 2

    # A row of departures for each series, and a last row that counts the real samples.
    n_cycles = math.ceil(n_steps / period)
    inner = slice(period // 2, n_steps - period // 2)
    table = np.zeros((n_series + 1, n_cycles * period))
    table[-1, inner] = is_real[inner]
    table[:-1, inner] = (full[:, inner] - means) * is_real[inner]
    # Sum each phase over the cycles so far, with weights that decay.
    table = table.reshape(n_series + 1, n_cycles, period)
    table = signal.lfilter([1], [1, -phases.decay], table, axis=1).reshape(n_series + 1, -1)
    return table[:-1] / np.maximum(table[-1] + phases.n_flat, 1e-300)


def _denoised(table: Array, period: int, clear_detail: float) -> tuple[Array, int]:
    """Smooth across the phases, but for what stands out. Also say how far ahead that looks."""
    half = max(period // (2 * MOST_HARMONICS), 2)
    smooth = np.array([ndimage.median_filter(row, 2 * half + 1) for row in table])
    detail = table - smooth
    usual = np.array([ndimage.median_filter(row, 6 * half + 1) for row in np.abs(detail)])
    # A soft threshold: details well below ``clear_detail`` usual ones vanish.
    shrinkage = 1 + (clear_detail * usual / (np.abs(detail) + 1e-300)) ** 4
    return smooth + detail / shrinkage, 4 * half

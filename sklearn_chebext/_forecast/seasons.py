"""The seasonal pattern at each origin: harmonics, or a value for each phase."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage, signal

from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde
from .history import look_back

_MOST_HARMONICS = 24
# A season this long may be taken as a whole number of steps.
_LONG_SEASON = 60
# A phase keeps its own value from this many typical details: lower keeps more noise too.
_CLEAR_DETAIL = 5
# A narrow peak holds little of a long season's variance, so it counts this many times over.
_PEAK_WEIGHT = 4
# The log odds that a suggested season needs: lower keeps weaker ones, and more false ones.
_LEAST_SUPPORT = 6.0
# A long season is also tried on means of so many steps, in which a smooth one stands out.
_COARSE_PHASES = 12


@dataclass(frozen=True)
class Profile:
    """``on_changes`` fits the differences of y, which a wandering level does not disturb."""

    seasons: tuple[float, ...]
    length: int
    harmonics: int
    trend_degree: int
    on_changes: bool


@dataclass(frozen=True)
class Phases:
    """A season counts ``decay`` times the next, and ``n_flat`` more count as having been flat."""

    periods: tuple[int, ...]
    decay: float
    n_flat: float
    is_denoised: bool = False


def profiles(n_samples: int, seasons: tuple[float, ...]) -> list[Profile]:
    """List the harmonic patterns to try, shortest first; none needs less than one season."""
    found: dict[tuple[object, ...], Profile] = {}
    for count, season in enumerate(seasons, 1):
        every = min(int(season // 2), _MOST_HARMONICS)
        few = 3 if every > 4 else every
        recipes = [
            (1, every, True),
            (2, every, True),
            (4, every, True),
            (10, every, True),
            (10, few, False),
        ]
        for n_seasons, harmonics, on_changes in recipes[2 * (count > 1) :]:
            length = min(n_samples, int(np.ceil(n_seasons * season)) + 1)
            if length > season:
                degree = int(np.clip(length // season, 1, 3))
                found[count, length, harmonics, on_changes] = Profile(
                    seasons[:count], length, harmonics, degree, on_changes
                )
    return list(found.values())


def phase_patterns(n_samples: int, seasons: tuple[float, ...]) -> list[Phases]:
    """List the patterns with a value for each phase, which can be as sharp as the data are."""
    periods = [round(s) for s in seasons if (s % 1 == 0 or s > _LONG_SEASON) and n_samples >= 2 * s]
    return [
        Phases(tuple(periods[:count]), decay, n_flat, is_denoised)
        for count in range(1, len(periods) + 1)
        for decay, n_flat, is_denoised in ((0.95, 0.0, False), (0.8, 1.0, False), (0.9, 0.0, True))
        if periods[count - 1] > _LONG_SEASON or not is_denoised
    ]


def common_lag(seasons: tuple[float, ...]) -> int:
    """Return a short whole number of steps after which the shortest season nearly repeats."""
    lags = seasons[0] * np.arange(1, 5)
    return round(
        lags[
            np.argmax(np.abs(lags - lags.round()) <= 0.01 * seasons[0] + 0.125 * (lags == lags[-1]))
        ]
    )


def waves(times: Array, seasons: tuple[float, ...], harmonics: int) -> Array:
    """Return the cosines and sines along a new last axis, less any sine that samples miss."""
    cycles = np.concatenate([np.arange(1, min(harmonics, int(s // 2)) + 1) / s for s in seasons])
    cycles = cycles[np.unique(cycles.round(12), return_index=True)[1]]
    angles = 2 * np.pi * (times[..., None] * cycles % 1)
    return np.concatenate([np.cos(angles), np.sin(angles[..., cycles < 0.5])], axis=-1)


def harmonic_pattern(full: Array, at: Array, lags: Array, profile: Profile) -> Array:
    """Fit the waves to a series without gaps, and read them ``lags`` after each origin.

    ``lags`` has one row, or one for each origin. The result is (n_series, n_origins, n_lags).
    """
    window = look_back(np.arange(full.shape[1]), full, at, profile.length)
    amplitudes = window.values @ _reader(profile)
    (distinct, place) = np.unique(lags, return_inverse=True)
    values = amplitudes @ waves(distinct, profile.seasons, profile.harmonics).T
    return np.take_along_axis(values, place.reshape(1, *lags.shape), axis=2)


@lru_cache(maxsize=16)
def _reader(profile: Profile) -> Array:
    lags = -np.arange(profile.length, dtype=float)
    trend = vandermonde(1 - 2 * lags / lags[-1], profile.trend_degree)
    terms = np.hstack([trend.T, waves(lags, profile.seasons, profile.harmonics)])
    n_waves = terms.shape[1] - len(trend)
    if profile.on_changes:
        terms = np.diff(terms[:, 1:], axis=0)
    size = np.linalg.norm(terms, axis=0) + 1e-9
    terms /= size
    # A trace of ridge settles the waves that so short a window cannot tell apart.
    gram = terms.T @ terms + 1e-13 * np.eye(terms.shape[1])
    reader = (terms @ np.linalg.inv(gram) / size)[:, -n_waves:]
    return -np.diff(reader, axis=0, prepend=0, append=0) if profile.on_changes else reader


def phase_pattern(full: Array, is_real: Array, at: Array, lags: Array, phases: Phases) -> Array:
    """Average each phase's departures from a centred mean, and read them as the waves are read.

    The mean looks half a season ahead, so an origin uses only the departures that far behind it.
    """
    (n_series, n), delay = full.shape, 0
    pattern = np.zeros((n_series, len(at), lags.shape[1]))
    for period in phases.periods:
        half, delay = period // 2, delay + period // 2
        sums = np.pad(np.cumsum(full, axis=1), ((0, 0), (1, 0)))
        means = (sums[:, period:] - sums[:, :-period]) / period
        means = means if period % 2 else (means[:, 1:] + means[:, :-1]) / 2
        table = np.zeros((n_series + 1, -(-n // period) * period))
        table[-1, half : n - half] = is_real[half : n - half]
        table[:-1, half : n - half] = (full[:, half : n - half] - means) * table[
            -1, half : n - half
        ]
        table = signal.lfilter(
            [1], [1, -phases.decay], table.reshape(n_series + 1, -1, period), axis=1
        )
        table = table.reshape(n_series + 1, -1)
        table = table[:-1] / np.maximum(table[-1] + phases.n_flat, 1e-300)
        if period > _LONG_SEASON and phases.is_denoised:
            table, more = _denoised(table, period)
            delay += more
        for step, share in ((np.floor(lags), 1 - lags % 1), (np.ceil(lags), lags % 1))[
            : 1 + np.any(lags % 1)
        ]:
            latest = at[:, None] - delay - (-delay - step.astype(int)) % period
            pattern += share * (latest >= 0) * table[:, np.maximum(latest, 0)]
        full = full - table[:, :n]
    return pattern


def _denoised(table: Array, period: int) -> tuple[Array, int]:
    """Smooth across the phases, but for what stands out. Also say how far ahead that looks."""
    half = max(period // (2 * _MOST_HARMONICS), 2)
    smooth = np.array([ndimage.median_filter(row, 2 * half + 1) for row in table])
    detail = table - smooth
    usual = np.array([ndimage.median_filter(row, 6 * half + 1) for row in np.abs(detail)])
    return smooth + detail / (
        1 + (_CLEAR_DETAIL * usual / (np.abs(detail) + 1e-300)) ** 4
    ), 4 * half


def support(times: Array, y: Array, season: float) -> tuple[Array, Array]:
    """Backtest a season: predict each change by those at its phase in the other seasons.

    Return the log of how many times likelier that makes each series, and y less the pattern.
    """
    period, changes = round(season), np.diff(y)
    phase = np.floor((times[1:] % season) / season * period + 1e-9).astype(int)
    is_single = np.diff(times) == 1
    counts = np.bincount(phase, is_single, period)
    is_tested = is_single & (counts[phase] > 1)
    if is_tested.sum() < max(period, 4):
        return np.zeros(len(y)), y
    changes = (changes - np.mean(changes[:, is_single], axis=1, keepdims=True)) * is_single
    sums = np.array([np.bincount(phase, row, period) for row in changes])
    others = ((sums[:, phase] - changes) / np.maximum(counts[phase] - 1, 1))[:, is_tested]
    tested = changes[:, is_tested]
    rounding = (1e-12 * np.abs(y).max(axis=1)) ** 2 * tested.shape[1] + 1e-300
    norms = np.sqrt(((tested**2).sum(axis=1) + rounding) * ((others**2).sum(axis=1) + rounding))
    correlation = np.clip((tested * others).sum(axis=1) / norms, 0, 1 - 1e-9)
    pattern = np.cumsum(sums / np.maximum(counts, 1), axis=1)[:, np.append(phase[0] - 1, phase)]
    return -tested.shape[1] / 2 * np.log1p(-(correlation**2)), y - pattern


def strength(times: Array, y: Array, season: float) -> Array:
    """Return the log of how much a season cuts the variance: of the changes, or of sharp peaks."""
    odds = support(times, y, season)[0]
    if season > _LONG_SEASON:
        width = 4 * int(season // (2 * _MOST_HARMONICS)) + 1
        peaks = y - np.array([ndimage.median_filter(row, width) for row in y])
        odds = np.maximum(odds, _PEAK_WEIGHT * support(times, np.cumsum(peaks, axis=1), season)[0])
    return 2 * odds / len(times)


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

"""Seasons: their pattern at each origin, the evidence for one, and the search for their lengths."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, ndimage, signal, special

from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde
from .origins import bridge_gaps, look_back

MOST_HARMONICS = 24
# A season this long may be taken as a whole number of steps.
LONG_SEASON = 60

# The log odds that a suggested season needs: lower keeps weaker ones, and more false ones.
_LEAST_SUPPORT = 6.0
# A long season is also tried on means over this many parts of it, in which a smooth one stands out.
_COARSE_PHASES = 12

# The search reads this many of the last steps, which bounds its cost.
_MOST_SAMPLES = 4000
# With fewer samples or cycles than these, a season cannot be told from chance.
_FEWEST_SAMPLES = 12
_FEWEST_CYCLES = 2.5
# A period is backtested if its changes agree by so many standard errors, or if its wave stands so
# far above the spectrum around it. Lower costs time, and finds little that the backtest keeps.
_AGREEMENT = 3.5
_PEAK = 11.0
# The log odds that a season needs, and this much more for each log of the periods searched.
_LEAST_ODDS = 3.5
_SEARCH_COST = 2.0
# The odds are halved for a season that comes round this many times.
_FEW_CYCLES = 4
# With fewer cycles, a series of at most so many samples gets a test with this chance of an error.
_MOST_FOR_FEW_CYCLES = 400
_FALSE_SEASON = 1e-3
# A second season needs these shares of the odds, if it is a multiple of the first and if not.
_MULTIPLE = 0.6
_UNRELATED = 2.0
# A divisor of a season is one too if it is so many times shorter, and has this share of its odds.
_LEAST_RATIO = 4
_DIVISOR_SHARE = 0.3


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


def find_seasons(times: Array, y: Array) -> list[tuple[float, ...]]:
    """Return each series' seasons, shortest first."""
    recent = slice(np.searchsorted(times, times[-1] - _MOST_SAMPLES, side="right"), None)
    times = times[recent]
    y = y[:, recent]
    if len(times) < _FEWEST_SAMPLES:
        return [()] * len(y)
    y = (y - y[:, -1:]) / (np.ptp(y, axis=1, keepdims=True) + 1e-300)
    found: list[tuple[float, ...]] = []
    for series, periods in zip(y[:, None], _candidates(times, y), strict=True):
        seasons: list[float] = []
        # Take out each season that is found, and search what is left.
        while len(seasons) < 2:
            new = _best(times, series, periods, seasons)
            if not new:
                break
            seasons += new
            for season in new:
                series = support(times, series, season)[1]
            periods = _candidates(times, series)[0]
        found.append(tuple(sorted(set(seasons[:2]))) or _season_of_few_cycles(times, series[0]))
    return found


def _season_of_few_cycles(times: Array, y: Array) -> tuple[float, ...]:
    """Return a season that has come round two to four times, if it is beyond doubt.

    Without one, y changes at least as much over a period as over a step. The F test compares them.
    """
    n = len(y)
    if n > _MOST_FOR_FEW_CYCLES or np.ptp(times) >= n:
        return ()
    periods = np.arange(max(n // _FEW_CYCLES, 3), n // 2 + 1)
    ratios = np.array([np.var(y[p:] - y[:-p], ddof=1) for p in periods]) / np.var(
        np.diff(y), ddof=1
    )
    chances = special.fdtr(n - periods - 1, n - 2, ratios)
    is_clear = chances.min() * len(periods) < _FALSE_SEASON and np.ptp(np.diff(y)) > 1e-6
    return (int(periods[chances.argmin()]),) if is_clear else ()


def _best(times: Array, y: Array, periods: list[int], known: list[float]) -> list[float]:
    """Return the period with the best backtest, after any divisor that does much of its work."""
    needed = _LEAST_ODDS + _SEARCH_COST * np.log(len(times) / _FEWEST_CYCLES)
    if known:
        return _second_season(times, y, periods, known[0], needed)
    odds = {period: _odds(times, y, period) for period in periods}
    kept = [period for period in odds if odds[period] > needed]
    if not kept:
        return []
    best = max(kept, key=odds.__getitem__)

    # A multiple of the true season backtests well too, so try the divisors.
    least_odds = max(_DIVISOR_SHARE * odds[best], needed)
    divisor_odds = {d: _odds(times, y, d) for d in range(2, best // 2 + 1) if best % d == 0}
    divisors = [divisor for divisor in divisor_odds if divisor_odds[divisor] > least_odds]
    for divisor in divisors:
        _, rest = support(times, y, divisor)
        if _odds(times, rest, best) < _MULTIPLE * needed:  # the divisor explains it all
            return [divisor]
    shorter = [divisor for divisor in divisors if _LEAST_RATIO * divisor <= best]
    if shorter:
        return [max(shorter, key=divisor_odds.__getitem__), best]
    return [best]


def _second_season(
    times: Array, y: Array, periods: list[int], first: float, needed: float
) -> list[float]:
    """Return the period, if any, that most exceeds the odds it needs beside a first season."""
    margins = {}
    for period in periods:
        if _is_echo(period, first):
            continue
        cost = needed * (_UNRELATED if period % first else _MULTIPLE)
        odds = _odds(times, y, period)
        if odds > cost:
            margins[period] = odds / cost
    return [max(margins, key=margins.__getitem__)] if margins else []


def _is_echo(period: int, known: float) -> bool:
    """A season that grows or drifts leaves traces at itself, and just beside its multiples."""
    miss = abs(period - known * max(round(period / known), 1))
    return (period <= known + 1 and known % period == 0) or 0 < miss <= max(1, 0.1 * known)


def _odds(times: Array, y: Array, period: int) -> float:
    """Backtest a period on one series' changes, and on its departures from a running mean.

    The second suits a smooth season in noise. What the pattern leaves is not independent, which
    makes chance agreement likelier by Bartlett's factor.
    """
    found = []
    departures = y - ndimage.uniform_filter1d(y, period, mode="reflect")
    # ``support`` tests changes, so it gets the running sum of the departures.
    for series in (y, np.cumsum(departures, axis=1)):
        odds, rest = support(times, series, period)
        left = np.diff(rest[0]) - np.mean(np.diff(rest[0]))
        power = np.abs(fft.rfft(left, 2 * len(left))) ** 2
        covariance = fft.irfft(power)[: period // 4 + 2] + 1e-300
        bartlett_factor = 2 * np.sum((covariance / covariance[0]) ** 2) - 1
        found.append(odds[0] / bartlett_factor)
    # Over few cycles, a wandering series can seem to repeat.
    return max(found) / (1 + _FEW_CYCLES * period / len(times))


def _candidates(times: Array, y: Array) -> list[list[int]]:
    """Screen all periods at once, by the changes' autocovariance and by their spectrum."""
    changes = np.diff(bridge_gaps(times, y, np.zeros(1, int))[0])
    changes -= changes.mean(axis=1, keepdims=True)
    # One leap, such as an outlier's, must not hide a season or feign one.
    limit = np.maximum(np.sort(np.abs(changes))[:, [int(0.98 * changes.shape[1])]], 1e-10)
    changes = np.clip(changes, -limit, limit)
    n = changes.shape[1]
    length = fft.next_fast_len(2 * n, real=True)
    power = np.abs(fft.rfft(changes, length)) ** 2 + 1e-20
    covariance = fft.irfft(power, length)[:, :n]
    # The agreement of a period is the autocorrelation summed over all its multiples, in standard
    # errors. ``lags`` lists the multiples of one period after another.
    periods = np.arange(2, int((n + 1) / _FEWEST_CYCLES) + 1)
    counts = (n - 1) // periods
    starts = np.cumsum(counts) - counts
    lags = np.repeat(periods, counts) * (np.arange(counts.sum()) - np.repeat(starts, counts) + 1)
    agreement = np.add.reduceat(covariance[:, lags], starts, axis=1) / covariance[:, :1]
    agreement *= n / np.sqrt(np.add.reduceat(n - lags, starts))
    # A peak is the power over its local mean. Euler's constant undoes the bias of averaging logs.
    usual = np.exp(ndimage.uniform_filter1d(np.log(power), 41, axis=1) + np.euler_gamma)
    lowest = int(np.ceil(length / periods[-1]))
    peaks = (power / usual)[:, lowest:]
    # Take the periods that agree best, and those near the highest peak.
    found = []
    for scores, heights in zip(agreement, peaks, strict=True):
        best = np.argsort(-scores)[:3]
        chosen = periods[best[scores[best] > _AGREEMENT]].tolist()
        if heights.max() > _PEAK:
            frequency = lowest + heights.argmax()
            near = np.abs(length / periods - frequency) <= np.maximum(1, length / periods**2 / 2)
            chosen += periods[near][np.argsort(-scores[near])[:3]].tolist()
        found.append(sorted(set(chosen)))
    return found

"""The evidence that one series has a season, and the search for its length."""

from functools import partial

import numpy as np
from scipy import fft, ndimage, signal, special

from .._utils.arrays import Array
from .origins import bridge_gaps
from .patterns import LONG_SEASON, MOST_HARMONICS
from .settings import FALSE_ALARM, Setup

# The log odds that a suggested season needs: lower keeps weaker ones, and more false ones.
_LEAST_ODDS = 6.0
# A long season is also tried on means over this many parts of it, in which a smooth one stands out.
_COARSE_PHASES = 12

# The search reads this many of the last steps, which bounds its cost.
_MOST_STEPS = 4000
# With fewer samples than these, a season cannot be told from chance.
_FEWEST_SAMPLES = 12
# Periods that differ by less than this share may be one season.
_NEAR = 0.1
# A season that has come round fewer times than this may be chance, or just a few jumps.
FEW_CYCLES = 4
# A second season needs this many times the log odds, or as many times fewer if it is a multiple.
_UNRELATED = 1.8


def support(times: Array, y: Array, season: float) -> tuple[float, Array]:
    """Backtest a season: predict each change by those at its phase in the other cycles.

    Return the log of how many times likelier that makes the series, and y less the pattern.
    """
    period = round(season)
    phase = ((times[1:] % season) / season * period + 1e-9).astype(int)
    # A change is tested if it spans no gap, and if its phase has another such change.
    is_single = np.diff(times) == 1
    counts = np.bincount(phase, is_single, period)
    is_tested = is_single & (counts[phase] > 1)
    n_tested = is_tested.sum()
    if n_tested < max(period, 4):
        return 0.0, y

    # Leave each change out of the mean of its phase, and correlate the two.
    size = np.abs(y).max() or 1  # dividing by it keeps squares from overflowing
    changes = np.diff(y) / size
    changes = (changes - changes[is_single].mean()) * is_single
    sums = np.bincount(phase, changes, period)
    tested = changes[is_tested]
    others = (sums[phase][is_tested] - tested) / (counts[phase][is_tested] - 1)
    rounding = n_tested * 1e-24
    norms = np.sqrt((tested @ tested + rounding) * (others @ others + rounding))
    correlation = min(max(tested @ others / norms, 0), 1 - 1e-9)

    # The odds are the likelihood ratio of that regression. The pattern sums the mean changes.
    pattern = np.cumsum(sums / np.maximum(counts, 1))[np.append(phase[0] - 1, phase)]
    return -n_tested / 2 * np.log1p(-(correlation**2)), y - size * pattern


def strength(times: Array, y: Array, setup: Setup) -> float:
    """Return the log of how much the longest season cuts the variance of changes, or of peaks."""
    odds = 0.0
    rest = y
    for season in setup.seasons:  # a week must not get the credit for what the day explains
        y = rest
        odds, rest = support(times, y, season)
    if setup.longest_season > LONG_SEASON:
        peaks = y - ndimage.median_filter(y, 4 * int(season // (2 * MOST_HARMONICS)) + 1)
        # ``support`` tests changes, so it gets the running sum of the peaks.
        odds = max(odds, setup.priors.peak_weight * support(times, peaks.cumsum(), season)[0])
    return 2 * odds / len(times)


def supported_seasons(times: Array, y: Array, seasons: list[float]) -> list[float]:
    """Return the seasons that a series has, testing each with the shorter ones taken out."""
    kept = []
    for season in seasons:
        odds, rest = support(times, y, season)
        if season > 2 * _COARSE_PHASES:
            blocks = (times - times[0]) * _COARSE_PHASES // season
            coarse, block, counts = np.unique(blocks, return_inverse=True, return_counts=True)
            odds = max(odds, support(coarse, np.bincount(block, y) / counts, _COARSE_PHASES)[0])
        if odds > _LEAST_ODDS:
            kept.append(season)
            y = rest
    return kept


def find_seasons(times: Array, y: Array) -> list[int]:
    """Search a series for up to two seasons, and return the shorter first."""
    is_recent = times > times[-1] - _MOST_STEPS
    times = times[is_recent]
    y = (y[is_recent] - y[-1]) / (np.ptp(y[is_recent]) or 1)
    if len(times) < _FEWEST_SAMPLES:
        return []

    # The more periods there are to search, the more odds the best of them gets by chance.
    needed = 2 * np.log(2.3 * len(times))
    found: list[int] = []
    for _ in range(3):
        periods = _candidates(times, y)
        kept = (p for p in periods if _odds(times, y, p) > needed * _cost(p, found))
        if not (first := next(kept, 0)):
            break
        # Agreement tells a period from its multiples, but hardly from its neighbours.
        near = {round(first * share) for share in 1 + _NEAR * np.linspace(-0.5, 0.5, 21)}
        best = min(near, key=partial(_misfit, times, y))
        # Search what it leaves. An unfinished cycle biases the pattern, which a second pass mends.
        y = support(times, support(times, y, best)[1], best)[1]
        # A period that divides the new one into a few parts was only a harmonic of it.
        found = [*(p for p in found if best % p or best >= FEW_CYCLES * p), best]
    return sorted(found[:2]) or [p for p in periods if _repeats_closely(times, y, p)][:1]


def _misfit(times: Array, y: Array, period: int) -> float:
    """Add the log variances that a period leaves, of the levels and, twice, of the changes.

    The levels fix the length of a smooth season, and the changes that of a sharp one.
    """
    odds, rest = support(times, y, period)
    return np.log(signal.detrend(rest).var() + 1e-30) - 2 * (2 * odds / len(y))


def _cost(period: int, found: list[int]) -> float:
    """Return the factor on the log odds that a period needs, beside those that were found."""
    if not found:
        return 1.0
    # A season that grows or drifts leaves echoes at its divisors, and just beside its multiples.
    known = found[0]
    offset = abs(period - known * max(round(period / known), 1))
    if known % period == 0 or 0 < offset <= max(1, _NEAR * known):
        return np.inf
    return _UNRELATED if offset else 1 / _UNRELATED


def _candidates(times: Array, y: Array) -> list[int]:
    """Screen at once all periods that come round twice, and return the best few."""
    # One leap, such as an outlier's, must not hide a season or feign one.
    changes = np.diff(bridge_gaps(times - times[0], y[None], 0)[0])
    changes -= changes.mean()
    n = len(changes)
    limit = max(np.sort(np.abs(changes))[int(0.98 * n)], 1e-10)

    # Whiten the changes, by dividing their spectrum by its local geometric mean.
    power = _spectrum(changes.clip(-limit, limit))
    covariance = fft.irfft(power / np.exp(ndimage.uniform_filter1d(np.log(power), 41)))

    # A period's agreement is the autocorrelation summed over its multiples, in standard errors.
    # ``lags`` lists the multiples of one period after another.
    periods = np.arange(2, (n + 3) // 2)
    counts = (n - 1) // periods
    starts = counts.cumsum() - counts
    lags = periods.repeat(counts) * (np.arange(counts.sum()) - starts.repeat(counts) + 1)
    agreement = np.add.reduceat(covariance[lags], starts) / covariance[0]
    agreement *= n / np.sqrt(np.add.reduceat(n - lags, starts))

    # The largest of n normal draws is about sqrt(2 log n), so any less may be chance.
    best = np.argsort(-agreement)[:4]
    return periods[best[agreement[best] > np.sqrt(2 * np.log(n))]].tolist()


def _spectrum(values: Array) -> Array:
    """Return the periodogram, padded so that its inverse transform is the autocovariance."""
    return np.abs(fft.rfft(values, 2 * fft.next_fast_len(len(values)))) ** 2 + 1e-20


def _odds(times: Array, y: Array, period: int) -> float:
    """Backtest a period on the changes, and on the departures from a running mean.

    The second suits a smooth season in noise. What the pattern leaves is not independent, which
    makes chance agreement likelier by Bartlett's factor, the sum of the squared autocorrelations.
    """
    found = []
    # ``support`` tests changes, so it gets the running sum of the departures.
    for series in (y, np.cumsum(y - ndimage.uniform_filter1d(y, period))):
        odds, rest = support(times, series, period)
        residuals = np.diff(rest)
        covariance = fft.irfft(_spectrum(residuals - residuals.mean()))[: period // 4 + 2]
        found.append(odds / (2 * np.sum((covariance / covariance[0]) ** 2) - 1))
    # Over few cycles, a wandering series can seem to repeat.
    n_cycles = len(times) / period
    return max(found) / (1 + FEW_CYCLES / n_cycles) if n_cycles >= 2.5 else 0


def _repeats_closely(times: Array, y: Array, period: int) -> bool:
    """Whether a season is beyond doubt, though it has come round too few times for a backtest.

    Without one, y changes at least as much over a period as over a step. An F test compares them,
    and allows for the n / 4 periods that come round two to four times.
    """
    n = len(y)
    ratio = np.var(y[period:] - y[:-period], ddof=1) / np.var(np.diff(y), ddof=1)
    chance = n / 4 * special.fdtr(n - period - 1, n - 2, ratio)
    return chance < FALSE_ALARM and np.ptp(times) < n and np.ptp(np.diff(y)) > 1e-6

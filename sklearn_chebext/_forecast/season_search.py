"""Find one or two seasons in numbered steps, where no calendar suggests any."""

import numpy as np
from scipy import fft, ndimage

from .._utils.arrays import Array
from .history import bridge_gaps
from .season_tests import support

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
# A second season needs these shares of the odds, if it is a multiple of the first and if not.
_MULTIPLE = 0.6
_UNRELATED = 2.0
# A divisor of a season is one too if it is so many times shorter, and has this share of its odds.
_LEAST_RATIO = 4
_DIVISOR_SHARE = 0.3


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
            periods = _candidates(times, series, seasons[-1])[0]
        found.append(tuple(sorted(set(seasons[:2]))))
    return found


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


def _candidates(times: Array, y: Array, multiples_of: float = 1) -> list[list[int]]:
    """Screen all periods at once, by the changes' autocovariance and by their spectrum."""
    changes = np.diff(bridge_gaps(times, y, np.zeros(1, int))[0])
    changes -= changes.mean(axis=1, keepdims=True)
    # One leap, such as an outlier's, must not hide a season.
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
        is_multiple = (periods % multiples_of == 0) & (periods > multiples_of)
        if multiples_of > 1 and is_multiple.any():
            chosen.append(int(periods[is_multiple][scores[is_multiple].argmax()]))
        found.append(sorted(set(chosen)))
    return found

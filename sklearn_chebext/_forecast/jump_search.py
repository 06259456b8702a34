"""Find the jumps of a regular series, once its seasons are taken out."""

import numpy as np
from scipy import ndimage

from .._screen.column import screen_column
from .._screen.jumps import Jumps
from .._utils.arrays import Array
from .history import bridge_gaps

# A pattern is measured on at least this many cycles, so that the others outvote a jump in one.
_FEWEST_CYCLES = 3
# A change is left out of the pattern if it misses its phase's by this many median misses.
_UNUSUAL = 6.0
# A series is not filled in to more than this many times its samples.
_MOST_FILLED = 10


def jumps_beside_seasons(steps: Array, y: Array, seasons: tuple[float, ...]) -> Jumps:
    """Find the jumps of one series that its seasons do not explain."""
    span = int(steps[-1] - steps[0]) + 1
    rest = y
    for season in seasons:
        if _FEWEST_CYCLES * season <= span <= _MOST_FILLED * len(steps):
            rest = rest - _pattern(steps, rest, season)
    (found,) = screen_column(steps.astype(float), rest[None], np.zeros((1, 1))).jumps
    for season in seasons:
        if found:
            found = found.take(~_recurs(steps, rest, found, season))
    return found


def _pattern(steps: Array, y: Array, season: float) -> Array:
    """Return each sample's seasonal effect, by a classical decomposition that no jump sways."""
    period = round(season)
    filled, places = bridge_gaps(steps, y[None], np.arange(len(y)), period)
    cycle, phase = np.divmod(np.arange(filled.shape[1]), season)
    phase = np.minimum(phase.astype(int), period - 1)

    # Take out the changes that are unusual for their phase.
    changes = np.diff(filled[0])
    table = np.full((period, int(cycle[-1]) + 1), np.nan)
    table[phase[1:], cycle[1:].astype(int)] = changes
    table.sort(axis=1)  # which puts the missing cells last
    counts = np.count_nonzero(~np.isnan(table), axis=1)
    phases = np.arange(period)
    medians = (table[phases, (counts - 1) // 2] + table[phases, counts // 2]) / 2
    misses = changes - medians[phase[1:]]
    # A change that is its phase's median misses by 0, which says nothing of the noise.
    typical = np.quantile(np.abs(misses), 0.5 + 0.5 / len(table[0]))
    is_unusual = np.abs(misses) > _UNUSUAL * typical
    steady = filled[0] - np.append(0, np.cumsum(misses * is_unusual))

    # Average each phase's departures from a centred mean, where that has a whole season around it.
    trend = ndimage.uniform_filter1d(steady, period)
    if period % 2 == 0:
        trend[:-1] = (trend[:-1] + trend[1:]) / 2
    inner = places[(places >= period // 2) & (places < len(steady) - period // 2)]
    totals = np.bincount(phase[inner], (steady - trend)[inner], period)
    means = totals / np.maximum(np.bincount(phase[inner], minlength=period), 1)
    return means[phase[places]]


def _recurs(steps: Array, y: Array, jumps: Jumps, season: float) -> Array:
    """Mark the jumps that y also makes in half of the seasons around them, as for a holiday."""
    aligned = y + jumps.still_to_come(steps)
    drift = np.median(np.diff(aligned) / np.diff(steps))
    lags = season * np.array([[-2], [-1], [1], [2]])

    # A step's margin on each side allows for a season that is not a whole number of steps.
    starts = jumps.starts + lags - 1
    ends = jumps.ends + lags + 1
    change = np.interp(ends, steps, y) - np.interp(starts, steps, y) - drift * (ends - starts)
    is_seen = (starts >= steps[0]) & (ends <= steps[-1])
    is_seen &= ends - starts <= season + 1  # a longer pause would be compared with itself
    n_alike = np.sum(is_seen & (np.abs(change / jumps.sizes - 1) < 1 / 3), axis=0)

    # Three jumps at one phase in successive seasons recur too, whatever their sizes.
    has_twin = np.isin(jumps.ends + lags, jumps.ends)
    return (n_alike >= np.maximum(is_seen.sum(axis=0) / 2, 1)) | (has_twin.sum(axis=0) > 1)

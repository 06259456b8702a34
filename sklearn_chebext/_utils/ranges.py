"""Bounds from low and high ends, and the longest interval on which a bound is small enough."""

from collections.abc import Callable

import numpy as np

from .arrays import EPS, Array

DEFAULT_SPANS = 10
"""By default a search past an edge goes so many times the samples' span."""

# Each zoom finds a peak's height 25 times more closely, and the margin covers what is left.
_ZOOMS = 4
_MARGIN = 2e-8
# A peak that is a corner is found only 5 times more closely by each zoom.
_CORNER_MARGIN = 1e-3
# A solver encloses at most so many points, which takes a few seconds.
_MOST_SOLVED = 250
# Between neighbouring samples or solved points, a quick bound is read at so many points.
_POINTS_A_GAP = 6
# No gap is split that is shorter than this share of the interval.
_RESOLUTION = 5e-4


def to_farther_end(value: Array, low: Array, high: Array) -> Array:
    """Bound the error of a value by an enclosure. One that is empty bounds nothing."""
    bound = np.nextafter(np.maximum(value - low, high - value), np.inf)
    return np.where((low <= high) & ~np.isnan(bound), bound, np.inf)


def about(value: Array, centre: Array, bound: Array) -> Array:
    """Turn a bound on the error of ``centre`` into one on that of ``value``, rounded up."""
    widened = (bound + np.abs(value - centre)) * (1 + 4 * EPS)
    return np.where(value == centre, bound, np.where(np.isnan(widened), np.inf, widened))


def longest_within(
    bound: Callable[[Array], Array], tolerance: float, reach: float, degree: int
) -> tuple[float, float]:
    """Return the longest interval where ``bound <= tolerance``, or NaNs if there is none.

    The bound must be infinite from ``reach`` on.
    """
    half = 1024 + 8 * degree
    inside = np.sin(np.pi / 2 * np.arange(-half, half + 1) / half)
    # The last point is well past the reach, so every run ends inside the grid.
    outside = np.append(np.cosh(np.linspace(0, np.arccosh(reach), 257)[1:]), 2 * reach)
    grid = np.concatenate([-outside[::-1], inside, outside])
    tolerance *= 1 - _MARGIN
    return _longest_run(bound, tolerance, *_check_peaks(grid, bound, tolerance), 34)


def _check_peaks(
    grid: Array, bound: Callable[[Array], Array], tolerance: float
) -> tuple[Array, Array]:
    """Refine a grid about the bound's peaks. Return it, and mark where the tolerance holds."""
    values = bound(grid)
    for _ in range(_ZOOMS):  # a peak may rise above the tolerance between two points
        middle = values[1:-1]
        is_peak = (middle >= values[:-2]) & (middle >= values[2:])
        peaks = np.flatnonzero(is_peak & (middle <= tolerance) & (middle > tolerance / 2))
        if not peaks.size:
            break
        finer = np.linspace(grid[peaks], grid[peaks + 2], 11)[1:-1].ravel()
        grid, firsts = np.unique(np.append(grid, finer), return_index=True)
        values = np.append(values, bound(finer))[firsts]
    return grid, values <= tolerance


def longest_coarsely(
    bound: Callable[[Array], Array], tolerance: float, span: Array
) -> tuple[float, float]:
    """Do the same from few points, for an estimated bound that is slow."""
    grid = _coarse_grid(span)
    return _longest_run(bound, tolerance, grid, bound(grid) <= tolerance, 12)


def longest_proved(
    solve: Callable[[Array], Array],
    interpolate: Callable[[Array, Array, Array], Array],
    bound: Callable[[Array, Array], Array],
    tolerance: float,
    samples: Array,
) -> tuple[float, float]:
    """Do the same for a bound that comes from slow enclosures, and hold between their points too.

    ``solve(x)`` gives enclosures slowly. ``interpolate(known, their enclosures, x)`` gives wider
    ones quickly, and the result rests on those alone. ``bound(x, enclosures)`` gives the bound.
    """
    tolerance *= 1 - _CORNER_MARGIN

    # Begin on a coarse grid, and solve only where the samples alone leave too wide an enclosure.
    known = _coarse_grid(samples[[0, -1]])
    ends = interpolate(np.empty(0), np.empty((2, 0)), known)
    is_wide = ~(bound(known, ends) <= tolerance)
    if is_wide.any():
        ends[:, is_wide] = solve(known[is_wide])

    def quick_bound(x: Array) -> Array:
        return bound(x, interpolate(known, ends, x))

    def check(first: float, last: float) -> tuple[Array, Array]:
        """Read the quick bound at its corners from first to last, and between those."""
        corners = np.unique(np.append(known, samples).clip(first, last))
        grid = np.linspace(corners[:-1], corners[1:], _POINTS_A_GAP, endpoint=False)
        return _check_peaks(np.union1d(corners, grid), quick_bound, tolerance)

    while len(known) < _MOST_SOLVED and (holds := bound(known, ends) <= tolerance).any():
        # Find the gaps that are still in doubt, in the longest stretch with no point that fails.
        first, last = _longest_of(known, holds, 1)
        edges = known[first : last + 1]
        grid, is_proved = check(edges[0], edges[-1])
        gaps = np.unique(np.searchsorted(edges, np.setdiff1d(grid[~is_proved], edges)) - 1)
        widths = np.diff(edges)[gaps]

        # Split them. The golden section never keeps in step with even samples, as halves would.
        new = (edges[gaps] + 0.382 * widths)[widths > _RESOLUTION * np.ptp(edges)]
        if not new.size:
            break
        new = new[: _MOST_SOLVED - len(known)]
        known, order = np.unique(np.append(known, new), return_index=True)
        ends = np.hstack([ends, solve(new)])[:, order]
    return _longest_run(quick_bound, tolerance, *check(known[0], known[-1]), 34)


def _coarse_grid(span: Array) -> Array:
    """Return about 50 points, which reach ten spans past each edge."""
    outside = np.geomspace(0.02, DEFAULT_SPANS, 10)
    shares = np.concatenate([-outside[::-1], np.linspace(0, 1, 33), 1 + outside])
    return np.unique(span[0] * (1 - shares) + span[1] * shares)


def _longest_of(grid: Array, holds: Array, margin: int) -> Array:
    """Index both ends of the longest run that holds, with a margin of points outside it."""
    runs = np.flatnonzero(np.diff(np.pad(holds, 1))).reshape(-1, 2)
    runs = np.clip(runs - np.array([margin, 1 - margin]), 0, len(grid) - 1)
    return runs[np.diff(grid[runs]).argmax()]


def _longest_run(
    bound: Callable[[Array], Array], tolerance: float, grid: Array, holds: Array, n_halvings: int
) -> tuple[float, float]:
    if not holds.any():
        return np.nan, np.nan
    run = _longest_of(grid, holds, 0)
    good = grid[run]
    bad = grid.take(np.add(run, [-1, 1]), mode="clip")
    for _ in range(n_halvings):  # stopping short of rounding keeps both ends on the good side
        middle = (good + bad) / 2
        holds = bound(middle) <= tolerance
        good = np.where(holds, middle, good)
        bad = np.where(holds, bad, middle)
    return float(good[0]), float(good[1])

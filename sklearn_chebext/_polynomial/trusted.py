"""Find the longest interval on which a bound is small enough."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array

# Each zoom finds a peak's height 25 times more closely, and the margin covers what is left.
_ZOOMS, _MARGIN = 4, 2e-8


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
    values, tolerance = bound(grid), tolerance * (1 - _MARGIN)
    for _ in range(_ZOOMS):  # a peak may rise above the tolerance between two points
        middle = values[1:-1]
        is_peak = (middle >= values[:-2]) & (middle >= values[2:])
        peaks = np.flatnonzero(is_peak & (middle <= tolerance) & (middle > tolerance / 2))
        if not peaks.size:
            break
        finer = np.linspace(grid[peaks], grid[peaks + 2], 11)[1:-1].ravel()
        grid, firsts = np.unique(np.append(grid, finer), return_index=True)
        values = np.append(values, bound(finer))[firsts]
    return _longest_run(bound, tolerance, grid, values <= tolerance, 34)


def longest_coarsely(
    bound: Callable[[Array], Array], tolerance: float, span: Array
) -> tuple[float, float]:
    """Do the same from few points, for a bound that is slow. It looks ten spans past each edge."""
    outside = np.geomspace(0.02, 10, 10)
    grid = span[0] + np.ptp(span) * np.concatenate(
        [-outside[::-1], np.linspace(0, 1, 33), 1 + outside]
    )
    holds = np.pad(bound(grid) <= tolerance, 1)
    return _longest_run(bound, tolerance, np.pad(grid, 1, "edge"), holds, 12)


def _longest_run(
    bound: Callable[[Array], Array], tolerance: float, grid: Array, holds: Array, n_halvings: int
) -> tuple[float, float]:
    if not holds.any():
        return np.nan, np.nan
    starts, stops = np.flatnonzero(np.diff(holds)).reshape(-1, 2).T
    longest = (grid[stops] - grid[starts + 1]).argmax()
    good = grid[[starts[longest] + 1, stops[longest]]]
    bad = grid[[starts[longest], stops[longest] + 1]]
    for _ in range(n_halvings):  # stopping short of rounding keeps both ends on the good side
        middle = (good + bad) / 2
        holds = bound(middle) <= tolerance
        good, bad = np.where(holds, middle, good), np.where(holds, bad, middle)
    return float(good[0]), float(good[1])

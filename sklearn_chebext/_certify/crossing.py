"""Prove when a function can first reach a level, and by when it must have.

Points are whole numbers from 0, the edge, to ``LATTICE``. They are fixed before the data are seen,
so with Gaussian noise one event can cover them all.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from .._utils.arrays import Array

LATTICE = 2**24
# The search for the near end stops at this count of steps, with a range that is true but wider.
_MOST_STEPS = 250
# The search for the near end also stops once work() > _SHARE_FOR_NEAR.
_SHARE_FOR_NEAR = 0.6
# The far end is looked for at distances that grow by this factor.
_GROWTH = 1.5
# The first step of the march, and the first distance at which the far end is looked for.
_FIRST_STEP = LATTICE // 2**6
_FIRST_DISTANCE = LATTICE // 2**14
# The far end is located to within (far - near) / _RESOLUTION.
_RESOLUTION = 2**9


def certified_crossing(
    enclose: Callable[[int], Array],
    between: Callable[[list[int], Array], Array],
    level: float,
    direction: int = 0,
    work: Callable[[], float] = float,
) -> tuple[int, int | None]:
    """Return a point before which f does not reach the level, and one by which it has, if any.

    ``enclose`` gives f's range at a point, and ``between`` its range between the last two of some
    points, from the ranges at all of them. To reach the level is to be at or above it if
    ``direction`` is 1, at or below it if that is -1, and equal to it if that is 0.

    ``work`` gives the share of an allowance that has been used. When that is gone, the search stops
    with a range that is true but wider.
    """
    enclose = cache(enclose)

    def side_at(point: int) -> int:
        return _side(enclose(point), level, direction)

    def is_clear(points: list[int]) -> bool:
        ends = np.transpose([enclose(point) for point in points])
        return _side(between(points, ends), level, direction) == side_at(0)

    if direction and side_at(0) == direction:
        return 0, 0
    near = _last_clear_point(side_at, is_clear, work)
    # With a direction one point beyond the level is proof enough, wherever f was at the edge.
    return near, _first_crossed_point(side_at, near, -direction or side_at(0), work)


def _side(ends: Array, level: float, direction: int) -> int:
    """Return 1 if a range is above the level, -1 if it is below, and otherwise 0.

    The level itself belongs to the side that ``direction`` points to.
    """
    is_above = ends[0] >= level if direction > 0 else ends[0] > level
    is_below = ends[1] <= level if direction < 0 else ends[1] < level
    return int(is_above) - int(is_below)


def _last_clear_point(
    side_at: Callable[[int], int], is_clear: Callable[[list[int]], bool], work: Callable[[], float]
) -> int:
    """March from the edge while each whole step is clear of the level, so no wave is missed."""
    first_side = side_at(0)
    if not first_side:
        return 0
    cleared = [0]
    step = _FIRST_STEP
    doubtful = 2 * LATTICE  # the nearest point that is known not to be clear
    for _ in range(_MOST_STEPS):
        start = cleared[-1]
        end = min(start + step, (start + doubtful) // 2, LATTICE)
        if end == start or work() > _SHARE_FOR_NEAR:
            break
        if side_at(end) != first_side:
            doubtful = end
        elif is_clear([*cleared, end]):
            cleared.append(end)
            step = 2 * step
        else:
            step = (end - start) // 2
    return cleared[-1]


def _first_crossed_point(
    side_at: Callable[[int], int], near: int, first_side: int, work: Callable[[], float]
) -> int | None:
    """Return a point at which f is on the other side of the level than ``first_side``.

    If that is 0, the first side on which f is proved to be takes its place.
    """
    before = near
    distance = _FIRST_DISTANCE
    if work() > _SHARE_FOR_NEAR:  # few solves are left, so start further out
        distance = max(distance, near // 4)
    while before < LATTICE and work() < 1:
        far = min(near + distance, LATTICE)
        if not first_side:
            first_side = side_at(far)
        elif side_at(far) == -first_side:
            # Bisect back toward the last point that was not on the other side.
            while far - before > max((far - near) // _RESOLUTION, 1) and work() < 1:
                middle = (before + far) // 2
                if side_at(middle) == -first_side:
                    far = middle
                else:
                    before = middle
            return far
        before = far
        distance = int(_GROWTH * distance)
    return None

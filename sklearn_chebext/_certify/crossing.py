"""Prove when a function can first reach a level, and by when it must have.

Points are whole numbers from 0, the edge, to ``LATTICE``. They are fixed before the data are seen,
so with Gaussian noise one event can cover them all.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from .._utils.arrays import Array

LATTICE = 2**24
# The search for the near end stops after so many steps, with a range that is true but wider.
_MOST_STEPS = 250
# The far end is looked for at distances that grow by this factor.
_GROWTH = 1.5


def certified_crossing(
    enclose: Callable[[int], Array], between: Callable[[list[int], Array], Array], level: float
) -> tuple[int, int | None]:
    """Return a point before which f does not reach the level, and one by which it has, if any.

    ``enclose`` gives f's range at a point, and ``between`` its range between the last two of some
    points, from the ranges at all of them.
    """
    enclose = cache(enclose)

    def side(ends: Array) -> int:
        return int(ends[0] > level) - int(ends[1] < level)

    # March while the whole of each step is clear of the level, so that no wave slips through.
    low, step, doubtful = 0, LATTICE >> 6, 2 * LATTICE
    cleared = [low]

    def is_clear(points: list[int]) -> bool:
        return side(between(points, np.transpose([enclose(point) for point in points]))) != 0

    for _ in range(_MOST_STEPS * abs(side(enclose(0)))):
        end = min(low + step, (low + doubtful) // 2, LATTICE)
        if end == low:
            break
        if side(enclose(end)) != side(enclose(0)):
            doubtful = end
        elif is_clear([*cleared, end]):
            cleared.append(end)
            low, step = end, 2 * step
        else:
            step = (end - low) // 2

    # A continuous function that has been on both sides has crossed.
    first, before, distance = side(enclose(0)), low, LATTICE >> 14
    while before < LATTICE:
        high = min(low + distance, LATTICE)
        if first and side(enclose(high)) == -first:
            while high - before > max((high - low) >> 9, 1):
                middle = (before + high) // 2
                before, high = (
                    (before, middle) if side(enclose(middle)) == -first else (middle, high)
                )
            return low, high
        first, before, distance = first or side(enclose(high)), high, int(_GROWTH * distance)
    return low, None

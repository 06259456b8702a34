"""Find the steps along one sorted column at which y shifts to a new level, and stays there.

A *step* leads from one point to the next, so step k joins the points k and k + 1. A shift is
measured as in a regression discontinuity: by a local polynomial with a constant added on one side.

A few cheap fits screen the steps. Each suspect then gets the surest of several designs, and its
shift must stand out both from the noise and from what that design finds at the steps nearby.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._utils.arrays import Array
from .._utils.chebyshev import fill_terms
from .column_outliers import running_median

# A level has lasted if it holds for this many points.
LASTING = 5
# This share of the steps are screened, within these limits. More cost time, and find little.
_SCREENED_SHARE = 0.15
_FEWEST_SCREENED = 4
MOST_SCREENED = 500
# They are the steps that are furthest off the median of this many slopes.
_TREND_WINDOW = 7
# A step passes the screen if noise would give its shift this rarely. Higher costs time.
_SCREEN_CHANCE = 2e-3
# A shift is at least this many deviations of the noise, and noise gives one this rarely.
_LEAST_DEVIATIONS = 5.0
_CHANCE = 1e-5
# It is also this many times the typical shift that the same fit finds at the steps around it.
_LEAST_CONTRAST = 4.5
_COMPARED_STEPS = 50
# A series wanders if those shifts are this many times what its noise explains. Large steps are
# common in such a series, so the contrast must be higher, by up to the second factor.
_WANDERING = 1.2
_MOST_CAUTION = 2.5
# Residuals over this many median chord misses are the fit's failure, as beside a steep curve, and
# not noise. A shift must then be so many times their size.
_MISFIT = 3.5
_LEAST_MISFITS = 50.0
# A short series has too few steps for that contrast. It is like a random walk if its rises have a
# correlation above this: noise gives -0.5, and a walk 0. A shift must then be this many chord
# misses, which is five of the walk's own steps.
_WALK_CORRELATION = -0.2
_LEAST_IN_WALK = 9.0
# Rounding alone can feign a shift of two of its units.
_LEAST_UNITS = 2.5
# A design is too stiff if its residuals are this many times the median design's.
_STIFF = 1.15
_FEWEST_SPARE_POINTS = 5


class _Design(NamedTuple):
    """A polynomial on ``reach`` points to each side of a step, whose slope may change there."""

    degree: int
    reach: int
    has_kink: bool


# From long and stiff, which averages the most noise, to short and supple, which follows a wave.
_DESIGNS = [
    _Design(1, 30, False),
    _Design(2, 16, False),
    _Design(2, 12, True),
    _Design(3, 30, False),
    _Design(4, 10, True),
    _Design(5, 30, False),
    _Design(6, 12, False),
    _Design(9, 20, False),
]
_SCREENS = [_Design(2, 6, False), _Design(3, 14, False), _Design(7, 14, False)]


class _ShiftFits(NamedTuple):
    """One design's fit at each of some steps.

    ``least_size`` is the size less what a kink within the step could explain. The standard error
    of the size is ``gain`` times the deviation of the ``noise``. ``unexplained`` is the part of the
    step's own rise that the fit misses. ``size`` has a sign, and ``least_size`` is from its
    absolute value. ``noise`` is that of a point whose bar is 1.
    """

    size: Array
    least_size: Array
    gain: Array
    noise: Array
    freedom: Array
    unexplained: Array
    median_residual: Array


def sudden_shifts(x: Array, y: Array, bars: Array, least_noise: float) -> tuple[Array, Array]:
    """Return the steps at which y shifts, and by how much. x is sorted and distinct.

    ``bars`` has each point's relative noise, with a median of 1.
    """
    steps, first, stop = _suspects(x, y, bars, least_noise)
    if not len(steps):
        return steps, np.empty(0)
    table = [_fit(x, y, bars, steps, first, stop, design) for design in _DESIGNS]
    fits, margins, chosen = _surest(table, _CHANCE, least_noise)

    # The shift must stand far above the noise, and nearly all of it must come in the one step.
    noise = np.maximum(fits.noise, least_noise) * np.maximum(bars[steps], bars[steps + 1])
    is_shift = fits.least_size > np.maximum(_LEAST_DEVIATIONS * noise, margins)
    allowed = np.minimum(7 * fits.median_residual + 0.1 * fits.least_size, 0.5 * fits.least_size)
    is_shift &= np.abs(fits.unexplained) < allowed

    # A series that wanders seems to shift everywhere, so compare with the steps nearby.
    shifts = np.zeros(len(y))
    shifts[steps[is_shift] + 1] = fits.size[is_shift]
    without_shifts = y - np.cumsum(shifts)
    for k in np.flatnonzero(is_shift):
        near = slice(max(steps[k] - _COMPARED_STEPS, 0), steps[k] + _COMPARED_STEPS + 2)
        step = steps[k] - near.start
        apparent_noise = _usual_shift(
            x[near], without_shifts[near], bars[near], step, _DESIGNS[chosen[k]]
        )
        unit = _rounding_unit(y[near])
        needed = max(_LEAST_CONTRAST * apparent_noise * fits.gain[k], _LEAST_UNITS * unit)
        # Ask for more where the design fits badly, or where a short series is like a walk.
        misses = chord_misses(x[near], without_shifts[near]) / bars[near][1:-1]
        if fits.noise[k] > max(_MISFIT * np.median(misses), unit):
            needed = max(needed, _LEAST_MISFITS * fits.noise[k] * bars[steps[k]])
        if len(x) < _COMPARED_STEPS and _is_like_a_walk(x, without_shifts):
            needed = max(needed, _LEAST_IN_WALK * np.sqrt(np.mean(misses**2)))
        is_shift[k] = fits.least_size[k] > needed
    return steps[is_shift], fits.size[is_shift]


def _suspects(x: Array, y: Array, bars: Array, least_noise: float) -> tuple[Array, Array, Array]:
    """Return the steps that may be shifts, and the ``first`` and ``stop`` of their points."""
    n_points = len(x)
    steps = np.arange(LASTING - 1, n_points - LASTING)
    count = int(np.clip(_SCREENED_SHARE * n_points, _FEWEST_SCREENED, MOST_SCREENED))
    if len(steps) > count:
        # Keep the steps whose rise is furthest from what the local slope would give.
        widths = np.diff(x)
        slopes = np.diff(y) / widths
        departures = np.abs(slopes - running_median(slopes[None], _TREND_WINDOW)[0]) * widths
        departures /= np.maximum(bars[1:], bars[:-1])
        steps = np.sort(steps[np.argpartition(-departures[steps], count)[:count]])

    # Score the steps by a few short fits. A shift also raises its neighbours' scores, but less.
    first = np.zeros(len(steps), int)
    table = [_fit(x, y, bars, steps, first, first + n_points, design) for design in _SCREENS]
    fits, margins, _ = _surest(table, _SCREEN_CHANCE, least_noise)
    scores = np.zeros(n_points)
    scores[steps] = fits.least_size / margins
    is_peak = scores == ndimage.maximum_filter1d(scores, 2 * LASTING - 1)
    is_suspect = is_peak[steps] & (scores[steps] > 1)
    steps = steps[is_suspect]
    sizes = fits.least_size[is_suspect]

    # No fit reaches across another likely shift. Element (k, j) says whether j is one, beside k:
    # it passed the screen twice over, or it has over half of k's size.
    is_barrier = (scores[steps] > 2) | (sizes > sizes[:, None] / 2)
    before = np.where(is_barrier & (steps < steps[:, None]), steps + 1, 0)
    after = np.where(is_barrier & (steps > steps[:, None]), steps + 1, n_points)
    return steps, before.max(axis=1, initial=0), after.min(axis=1, initial=n_points)


def _surest(
    table: list[_ShiftFits], chance: float, least_noise: float
) -> tuple[_ShiftFits, Array, Array]:
    """Return at each step the surest fit, its margin of error, and its place in the table.

    The surest has the least margin, where that of a design that is too stiff counts double.
    """
    cube: Array = np.array(table)  # (design, field, step)
    every = _ShiftFits(*cube.swapaxes(0, 1))
    freedom = every.freedom.astype(int)
    quantiles = _student_quantiles(chance)[freedom]
    margins = every.gain * np.maximum(every.noise, least_noise) * quantiles
    margins[freedom < _FEWEST_SPARE_POINTS] = np.inf
    # A design that is too stiff has a bias, which its margin leaves out but its residuals show.
    is_stiff = every.noise > _STIFF * np.median(every.noise, axis=0) + least_noise
    chosen = np.argmin(np.where(is_stiff, 2 * margins, margins), axis=0)
    steps = np.arange(len(chosen))
    return _ShiftFits(*cube[chosen, :, steps].T), margins[chosen, steps], chosen


@cache
def _student_quantiles(chance: float) -> Array:
    """Tabulate the t that is exceeded with this chance, by degrees of freedom."""
    most_points = 2 * max(design.reach for design in _DESIGNS)
    return special.stdtrit(np.maximum(np.arange(most_points), 1), 1 - chance)


def _fit(
    x: Array, y: Array, bars: Array, steps: Array, first: Array, stop: Array, design: _Design
) -> _ShiftFits:
    """Fit a shift at each step, to the points from its ``first`` up to its ``stop``."""
    # Gather each window, (step, point), with its x mapped to [-1, 1].
    offsets = np.arange(1 - design.reach, design.reach + 1)
    wanted = steps[:, None] + offsets
    points = np.minimum(np.maximum(wanted, first[:, None]), stop[:, None] - 1)
    # A point outside first:stop is replaced by the nearest inside, and has no weight.
    is_inside = points == wanted
    weight = is_inside / bars[points]
    u = x[points] - x[points[:, :1]]
    u = 2 * u / u[:, -1:] - 1
    before = u[:, design.reach - 1]
    after = u[:, design.reach]

    # After the Chebyshev terms comes any kink, then the shift, and last y.
    n_terms = design.degree + design.has_kink + 2
    table = np.empty((n_terms + 1, *u.shape))  # (term or y, step, point)
    table[0] = 1
    fill_terms(u, table[1 : design.degree + 1])
    if design.has_kink:
        table[-3] = np.abs(u - (before + after)[:, None] / 2)
    table[-2] = offsets > 0
    table[-1] = y[points] - y[steps, None]

    # Form the weighted normal equations, shape (step, term, term and y).
    weighted = (table * weight).swapaxes(0, 1)
    products = weighted[:, :-1] @ weighted.swapaxes(1, 2)
    identity = np.eye(n_terms)
    # A trace of ridge settles the terms that a short window cannot tell apart.
    gram = products[..., :-1] + 1e-14 * products[:, :1, :1] * identity

    # Solve for the coefficients, and for the column of the inverse that has the shift's variance.
    right_sides = np.empty((len(steps), n_terms, 2))
    right_sides[..., 0] = products[..., -1]
    right_sides[..., 1] = identity[-1]
    solved = np.linalg.solve(gram, right_sides)
    coef = solved[..., 0]
    variance = solved[:, -1, 1]
    residual = table[-1] - np.einsum("st,tsp->sp", coef, table[:-1])

    # Measure the noise and the shift, on the points that have weight.
    counts = is_inside.sum(axis=1)
    freedom = np.maximum(counts - n_terms, 1)
    ranked = np.sort(np.where(is_inside, np.abs(residual), np.inf), axis=1)
    median_residual = ranked[np.arange(len(steps)), counts // 2]
    noise = np.sqrt(np.square(residual * weight).sum(axis=1) / freedom)
    width = after - before
    size = coef[:, -1]
    least_size = np.abs(size)
    if design.has_kink:
        least_size = least_size - np.abs(coef[:, -2]) * width
    # Across a gap in x the curve may stray further than the fit can know.
    other_widths = (2 - width) / (counts - 2)
    gain = np.sqrt(np.abs(variance)) * np.maximum(width / (4 * other_widths), 1)
    unexplained = residual[:, design.reach] - residual[:, design.reach - 1]
    return _ShiftFits(size, least_size, gain, noise, freedom, unexplained, median_residual)


def _usual_shift(x: Array, y: Array, bars: Array, step: int, design: _Design) -> float:
    """Return the deviation of the noise that would explain the shifts fitted at the other steps.

    It is raised further if the series wanders, that is, if it far exceeds the actual noise.
    """
    others = np.arange(2, len(x) - 3)
    others = others[np.abs(others - step) > 1]
    first = np.zeros_like(others)
    fits = _fit(x, y, bars, others, first, first + len(x), design)
    apparent_noise = np.sqrt(np.mean((fits.size / fits.gain) ** 2))
    noise = np.sqrt(np.mean((chord_misses(x, y) / bars[1:-1]) ** 2))
    return float(
        apparent_noise * np.clip(apparent_noise / (_WANDERING * noise + 1e-300), 1, _MOST_CAUTION)
    )


def _is_like_a_walk(x: Array, y: Array) -> bool:
    """Whether a rise beyond the trend is seldom undone by the next, as one from noise would be."""
    # With full=True numpy does not warn of a poorly conditioned fit.
    trend = np.polynomial.Chebyshev.fit(x, y, 2, full=True)[0]
    rises = np.diff(y - trend(x))
    return bool(rises[1:] @ rises[:-1] > _WALK_CORRELATION * (rises @ rises))


def chord_misses(x: Array, y: Array) -> Array:
    """Return how far each inner point is off its neighbours' chord, scaled as the noise is."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    misses = y[1:-1] - (1 - share) * y[:-2] - share * y[2:]
    return np.abs(misses) / np.sqrt(1 + share**2 + (1 - share) ** 2)


def _rounding_unit(y: Array) -> float:
    """Return the largest unit to which y may have been rounded. It need not be a power of ten."""
    rises = np.diff(y)
    # Rounded values rise by multiples of one unit, so no two rises differ by less.
    gaps = np.diff(np.unique(np.append(rises, 0)))
    # The tiniest gaps are only floating point.
    return float(gaps[gaps > 1e-6 * gaps.max()].min())

"""A robust local trend along one sorted column, and how far some rows depart from it.

Step k leads from point k to point k + 1. Its *innovation* is its rise in y, less the rise at the
running median of the slopes. Large innovations propose an event. A least-squares fit to the points
on both sides of it, its *flanks*, then measures it, as in a regression discontinuity.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde

# A departure is significant if noise would give it this rarely, and it is so many deviations.
_CHANCE = 1e-6
_LEAST_SHIFT = 5.5
_LEAST_MISS = 8  # more among fewer than 30 points, where any curve may pass for noise
# Residuals above the noise show a series that wanders or a fit that fails, and then large
# departures are common. The standard error is raised by that ratio, up to this.
_MOST_CAUTION = 5
# The noise is a running median over a twentieth of the points, within these limits.
_NOISE_WINDOW = (21, 101)
_FEWEST_SPARE_POINTS = 3
_FEWEST_FOR_RANGE = 15
# The fits to the flanks: the degree, the points on each side, and whether the slope may change.
# They run from stiff, which averages the most noise, to supple, which follows a wave.
_DESIGNS = [
    (1, 24, False),
    (2, 24, False),
    (2, 12, True),
    (2, 7, False),
    (5, 9, False),
    (3, 5, False),
]


def running_median(values: Array, window: int) -> Array:
    """Return the median around each cell of each row. An end takes that of the nearest window."""
    length = values.shape[-1]
    half = min(window, length - 1 + length % 2) // 2
    medians = ndimage.median_filter(values.ravel(), 2 * half + 1).reshape(values.shape)
    medians[..., :half] = medians[..., half : half + 1]
    medians[..., length - half :] = medians[..., length - half - 1 : length - half]
    return medians


def local_noise(x: Array, y: Array) -> Array:
    """Estimate the noise's deviation at each point, from the distances to neighbours' chords."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    misses = y[..., 1:-1] - (1 - share) * y[..., :-2] - share * y[..., 2:]
    misses = np.abs(misses) / np.sqrt(1 + share**2 + (1 - share) ** 2)
    window = int(np.clip(len(x) // 20, *_NOISE_WINDOW))
    noise = running_median(misses, window) / 0.6745  # the median size of a normal draw
    return np.concatenate([noise[..., :1], noise, noise[..., -1:]], axis=-1)


def innovations(x: Array, y: Array, window: int) -> Array:
    widths = np.diff(x)
    rises = np.diff(y)
    return rises - running_median(rises / widths, window) * widths


class SortedColumn(NamedTuple):
    """Sorted, distinct x with one target's y, and the least deviation that its noise can have."""

    x: Array
    y: Array
    floor: Array

    def take(self, kept: Array | slice) -> "SortedColumn":
        return SortedColumn(self.x[kept], self.y[kept], self.floor[kept])


class Measure(NamedTuple):
    """``sizes`` in y's units, those over the least that is significant, and the trend's slope."""

    sizes: Array
    scores: Array
    slope: float


def measure(
    points: SortedColumn, noise: float, usable: Array, first: int, stop: int, *, is_shift: bool
) -> Measure:
    """Measure how far the points ``first:stop`` lie off their flanks, or the shift across them.

    ``usable`` indexes the points that may be in a flank. The surest fit counts, on y or on log y.
    """
    best = Measure(np.zeros(1), np.zeros(1), 0.0)
    least_error = np.inf
    split = np.searchsorted(usable, first)
    for degree, reach, has_kink in _DESIGNS:
        # Where one flank is short, the other makes up for it.
        start = max(min(split - reach, len(usable) - 3 * reach // 2), 0)
        rows = usable[start : max(split + reach, 3 * reach // 2)]
        has_kink = has_kink and bool(min(split, len(usable) - split) >= reach // 2)
        found = _fit_flanks(points, noise, rows, first, stop, degree, has_kink, is_shift)
        if found and found[1] < least_error:
            best, least_error = found

    # However poor the fits, a row is far off if it leaves the flanks' range by twice its width.
    if not is_shift and len(usable) >= _FEWEST_FOR_RANGE:
        flanks = points.y[usable]
        own = points.y[first:stop]
        beyond = np.abs(own - np.clip(own, flanks.min(), flanks.max()))
        scores = beyond / max(2 * np.ptp(flanks), _LEAST_MISS * noise)
        if scores.max() > max(best.scores.max(), 1):
            return Measure(
                own - np.interp(points.x[first:stop], points.x[usable], flanks), scores, 0.0
            )
    return best


def _fit_flanks(
    points: SortedColumn,
    noise: float,
    rows: Array,
    first: int,
    stop: int,
    degree: int,
    has_kink: bool,
    is_shift: bool,
) -> tuple[Measure, float] | None:
    """Return one design's measure with its standard error, or None if the rows are too few."""
    x, y, floor = points
    dof = len(rows) - degree - 1 - has_kink - is_shift
    if dof < _FEWEST_SPARE_POINTS:
        return None

    # Take the terms at the flanks, and then at the points to measure, or on both sides of them.
    asked = np.array([first - 1, stop]) if is_shift else np.arange(first, stop)
    at = np.append(rows, asked)
    u = 2 * (x[at] - x[rows[0]]) / (x[rows[-1]] - x[rows[0]]) - 1
    terms = [*vandermonde(u, degree)]
    if has_kink:
        terms.append(np.abs(u - u[len(rows) :].mean()))
    if is_shift:
        terms.append(at >= stop)
    design, at_asked = np.split(np.transpose(terms), [len(rows)])
    weights = np.linalg.pinv(design, rcond=1e-10)
    functional = weights[-1:] if is_shift else at_asked @ weights
    gain = np.sqrt(np.sum(functional**2, axis=1) + (not is_shift))

    # Fit y. If the flanks have one sign and log y fits about as well, errors grow with the level.
    fitted = at_asked @ weights @ y[rows]
    sizes = functional @ y[rows] if is_shift else y[asked] - fitted
    residuals = y[rows] - design @ weights @ y[rows]
    deviation = np.linalg.norm(residuals) / np.sqrt(dof)
    scale = 1.0
    if y[rows].min() * np.sign(y[rows].max()) > 0:
        logs = np.log(np.abs(y[rows]))
        typical = np.exp(logs.mean())
        relative = np.linalg.norm(logs - design @ weights @ logs) / np.sqrt(dof)
        if typical * relative < (1 if is_shift else 1.5) * deviation:
            level = np.exp(at_asked @ weights @ logs)
            sign = np.sign(y[rows[0]])
            if is_shift:
                scale = max(level.max() / typical, 1)
            else:  # a miss is measured at the geometric mean of the fit and the row
                sizes = y[asked] - sign * level
                scale = (
                    np.sqrt(level * np.maximum(sign * y[asked], level / 4)) * relative / deviation
                )

    # The margin of error is Student's. The residuals' roughness is a second estimate of the noise.
    roughness = np.sqrt(np.sum(np.diff(residuals) ** 2) / 2 / dof)
    caution = np.clip(deviation / max(noise, 0.8 * roughness), 1, _MOST_CAUTION)
    spread = np.maximum(scale * caution * max(deviation, 0.7 * noise), floor[asked].max())
    least = _LEAST_SHIFT if is_shift else _LEAST_MISS * max(30 / len(x), 1)
    errors = spread * np.maximum(gain * special.stdtrit(dof, 1 - _CHANCE), least)
    clear = np.abs(sizes)
    if is_shift:
        # A kink could lie anywhere in the gap, and the points beside it must show the shift too.
        if has_kink:
            clear -= np.abs(weights[-2] @ y[rows]) * (u[-1] - u[-2])
        clear -= np.maximum(np.abs(np.diff(y[asked] - fitted)) - 3 * noise, 0) * 2
    slope = weights[1] @ y[rows] * 2 / (x[rows[-1]] - x[rows[0]])
    return Measure(sizes, clear / errors, slope), float(errors.max())

"""Choose the rows, the window and the rho from which each point is enclosed.

Any subset of the rows obeys the same constants, and any window obeys the same speed limit.
So these choices bear on an enclosure's width alone.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._lstsq import rounding
from .._lstsq.samples import SMALL, Rows, Samples
from .._lstsq.solution import fit_all_degrees
from .._utils.arrays import EPS, Array
from .checked_fit import CheckedFit
from .differences import intersection
from .enclosure import Enclosure
from .premises import SpeedLimit

# Many rows are cut into blocks, and the blocks gathered into bins. Each bin keeps its highest and
# its lowest residual. More bins, or more rows for a window, give narrower ends and take longer.
_BINS = 160
_BLOCKS = 1024
_ROWS_A_WINDOW = 128
# The windows that are tried at an edge, in shortest periods; inside, the second alone.
_PERIODS = (1, 2, 4, 8)
# The optimiser's time grows as the square of its terms; beyond these they count in closed form.
_MOST_DEGREE = 160
_MOST_TERMS = 300
# The fit that an enclosure starts from only has to hold the large coefficients.
_STABLE_CONDITION = 1e6


def choose_rows(
    samples: Samples,
    residual: Array | None,
    target: int,
    speed_limit: SpeedLimit | None,
    most: int = SMALL,
) -> Rows:
    """Keep all rows, or those that bind. With no ``residual`` the choice does not depend on y."""
    x = samples.x
    n_points = x.shape[1]
    rows = replace(samples.rows(slice(target, target + 1)), weight=None)
    if n_points <= most:
        return rows
    if residual is None:
        points = np.linspace(0, n_points - 1, min(8 * _BLOCKS, n_points)).astype(int)
        points = _spread(x, points, 2 * _BINS)
    else:
        relative = residual[target] if rows.profile is None else residual[target] / rows.profile
        points = _extremes(x, relative)
    # The short windows at the edges need rows of their own.
    first, last = samples.totals.span[:, 0]
    for length in _lengths(speed_limit, last - first):
        for inside in map(np.flatnonzero, [x[0] <= first + length, x[0] >= last - length]):
            stride = len(inside) // (4 * _BLOCKS) + 1
            points = np.union1d(points, _spread(x, inside[::stride], _ROWS_A_WINDOW))
    return rows.take(points)


def _bin_starts(x: Array, n_bins: int) -> Array:
    """Cut sorted x into bins that narrow toward the ends, where a polynomial is least held."""
    shares = np.sin(np.linspace(0, np.pi / 2, n_bins + 1)[:-1]) ** 2
    return np.unique(np.searchsorted(x, x[0] + (x[-1] - x[0]) * shares))


def _spread(x: Array, points: Array, count: int) -> Array:
    """Thin the indices ``points`` to about ``count``, spread over x."""
    if len(points) <= count:
        return points
    if len(x) > 1:
        return points[np.linspace(0, len(points) - 1, count).astype(int)]
    points = points[np.argsort(x[0, points])]
    return np.union1d(points[_bin_starts(x[0, points], count)], points[-1:])


def _extremes(x: Array, residual: Array) -> Array:
    """Index the first and the last row, and the lowest and the highest residual of each bin."""
    length = max(len(residual) // (_BLOCKS if len(x) == 1 else _BINS), 1)
    blocks = residual[: len(residual) // length * length].reshape(-1, length)
    found = [np.array([0, len(residual) - 1])]
    for sign, best in ((1, blocks.argmin(axis=1)), (-1, blocks.argmax(axis=1))):
        points = best + length * np.arange(len(blocks))
        if len(x) == 1:  # in one column, keep only the most extreme block of each bin
            points = points[np.argsort(x[0, points])]
            starts = _bin_starts(x[0, points], _BINS)
            bins = np.searchsorted(starts, np.arange(len(points)), side="right")
            points = points[np.lexsort((sign * residual[points], bins))[starts]]
        found.append(points)
    return np.unique(np.concatenate(found))


def _lengths(speed_limit: SpeedLimit | None, span: float) -> list[float]:
    """Return the windows' lengths that are well short of the data's."""
    lengths = [2 * np.pi * n / speed_limit.speed for n in _PERIODS] if speed_limit else []
    return [length for length in lengths if 1.5 * length < span]


def has_many_periods(speed_limit: SpeedLimit | None, span: Array) -> bool:
    return len(_lengths(speed_limit, np.ptp(span[:, 0]))) > 1


def enclose(
    checked: CheckedFit,
    rows: Rows,
    speed_limit: SpeedLimit | None,
    x: Array,
    x_rounding: Array,
    alpha: Array,
) -> Array:
    """Return one target's low and high ends on the scaled y, each point from its best window."""
    checked = replace(checked, heaviest=np.ones(1))
    whole = _enclosure(rows, checked)
    if not speed_limit:
        return whole.ends(x, x_rounding, alpha)

    # Give each point to the window that promises the narrowest enclosure. -1 is the whole domain.
    windows: list[tuple[Enclosure, float, float]] = []
    choice = np.full(len(alpha), -1)
    least = np.fmin(whole.likely_width(x), np.inf)
    for centre, half, points in _short_windows(speed_limit, rows.x[0], x[0]):
        if enclosure := _local_enclosure(checked, rows, speed_limit, centre, half):
            width = enclosure.likely_width((x[:, points] - centre) / half)
            choice[points[width < least[points]]] = len(windows)
            least[points] = np.fmin(width, least[points])
            windows.append((enclosure, centre, half))

    # Solve for each point in that window only. The map to a short window rounds x again.
    ends = np.empty((2, len(alpha)))
    own = choice < 0
    ends[:, own] = whole.ends(x[:, own], x_rounding[:, own], alpha[own])
    moved = x_rounding + 4 * EPS * np.abs(x)
    for index, (enclosure, centre, half) in enumerate(windows):
        own = choice == index
        ends[:, own] = enclosure.ends((x[:, own] - centre) / half, moved[:, own] / half, alpha[own])

    # No value is further than twice the amplitude from f at any sample. A sample may truly lie
    # before the left edge, where a damped mode is larger.
    size = speed_limit.size_at(np.minimum(x[0] - x_rounding[0], -1 - checked.x_rounding))
    swing = 2 * size / checked.polynomial.scale + checked.peak_noise + checked.y_rounding + 2 * EPS
    swing *= rounding.SAFETY
    return intersection(ends, (rows.y.max() - swing, rows.y.min() + swing))


def _local_enclosure(
    checked: CheckedFit, rows: Rows, speed_limit: SpeedLimit, centre: float, half: float
) -> Enclosure | None:
    """Restate the rows and the speed limit on a window. Return None if it has too few rows."""
    unit = (rows.x - centre) / half
    inside = _spread(unit, np.flatnonzero(np.abs(unit[0]) <= 1), 4 * _ROWS_A_WINDOW)
    if len(inside) < 2:
        return None
    near = replace(rows, x=unit).take(inside)

    # Every rho is valid. Take the best one for the degree that these rows can support.
    constants = checked.constants
    scale = checked.polynomial.scale
    local = replace(speed_limit, speed=speed_limit.speed * half * (1 + 4 * EPS))
    noise = np.maximum(constants.noise, EPS) * scale
    degree = min(local.sinking_degree(noise)[0], 3 * np.sqrt(len(inside)), len(inside) - 1)
    rho = local.best_rho(np.array([max(degree, 1)]), 0.5)
    local_constants = local.constants(rho, scale, constants.noise, constants.gaussian)
    x_rounding = checked.x_rounding / half + 2 * EPS
    return _enclosure(near, replace(checked, constants=local_constants, x_rounding=x_rounding))


def _short_windows(
    speed_limit: SpeedLimit, samples: Array, x: Array
) -> Iterator[tuple[float, float, Array]]:
    """Yield the centre and half-width of each window, with the points that it may serve."""
    span = np.ptp(samples)
    lengths = _lengths(speed_limit, span)
    for length in lengths:
        half = length / 2 * (1 + 1e-9)
        # Windows overlap by half, and the last one ends at the edge.
        first = samples.min() + length / 2
        count = np.ceil((span - length) / half)
        step = (span - length) / count
        nearest = np.clip(np.round((x - first) / step), 0, count)
        for index in np.unique(nearest):
            # Every length serves the two edges. Inside, only the second does, or a lone first.
            if index in (0, count) or length == lengths[:2][-1]:
                # A damped mode may be large before the domain's left edge.
                yield max(first + index * step, half - 1), half, np.flatnonzero(nearest == index)


def _enclosure(rows: Rows, like: CheckedFit) -> Enclosure:
    """Fit the rows, with enough terms for the series to sink well below the noise."""
    terms = like.polynomial.terms
    constants = like.constants
    # The series reaches the noise at the sinking degree. The depth goes some terms further.
    rate = float(np.log(constants.rho[0]))
    n_rows = rows.x.shape[1]
    sinking_degree = max(np.log(constants.Q[0]) - np.log(max(constants.noise[0], EPS)), 0) / rate
    most = min(_MOST_DEGREE, max(terms.highest_degree(_MOST_TERMS), 1))
    depth = int(min(min(sinking_degree, n_rows) + max(np.log(100 * n_rows) / rate, 3), most))
    # Fit by least squares, and keep the highest degree that is well conditioned.
    weight = None if rows.profile is None else (rows.profile.min() / rows.profile) ** 2
    rows = replace(rows, weight=weight)
    basis = fit_all_degrees(rows, terms, int(min(sinking_degree, depth)))
    total = rows.weights.sum()
    degree = basis.stable_degree(total, _STABLE_CONDITION)
    coef = basis.solve(basis.projection[: basis.counts[degree]], degree)
    checked = replace(
        like,
        polynomial=replace(like.polynomial, degree=degree, coef=coef),
        matrix=basis.matrix_up_to(degree),
        depth=depth,
        rows=rows,
        sums=None,
        misfit_error=np.zeros(1),
        total_weight=total,
    )
    return Enclosure(checked)

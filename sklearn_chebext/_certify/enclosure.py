"""The narrowest range for f(x) that the samples and the constants allow.

It is the subpackage's inequality again, with the weights w chosen for each point and each side.
For any vector h, the sum of (a_n - c_n) e_n splits into a·h - c·h + (a - c)·(e - h). Parseval
limits a·h, and e - h is only the rounding that is left if h is the e that the solver aimed at.

Any subset of the rows obeys the same constants, and any window obeys the same speed limit. So the
choice of rows, window and rho for each point bears on an enclosure's width alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from .._lstsq import rounding
from .._lstsq.samples import SMALL, Rows, Samples
from .._lstsq.solution import fit_all_degrees
from .._utils.arrays import EPS, Array, chunks
from . import functional
from .bound import Bound
from .checked_fit import RESERVE, CheckedFit, gaussian_quantile
from .differences import intersection, unbounded
from .interior_point import Programme
from .premises import SpeedLimit, n_ellipsoids


class Enclosure(Bound):
    """Encloses one target, on the scaled y. The checked fit must hold its rows."""

    def __init__(self, checked: CheckedFit) -> None:
        super().__init__(checked)
        self.design = self.weights.design
        self.residual = self.weights.residual[0]
        self.noise = self.constants.noise * self.weights.profile
        self.rounding = self.sample_rounding + self.weights.residual_error

        # Over all the terms: the fit, the limits on |a_n|, and those on |a_n - c_n|.
        self.padded = np.pad(self.coef[0], (0, len(self.design) - self.n_fitted))
        self.semi_axes = np.exp(np.maximum(self.log_axes[0], -600))
        self.radii = self.semi_axes + np.abs(self.padded)
        self.radii[: self.n_held] = self.radius[0, : self.n_held]

        # Mark each ellipsoid's terms. They take turns, after the constant, which is in none.
        count = n_ellipsoids(self.terms)
        self.groups = np.eye(count)[:, np.arange(-1, len(self.design) - 1) % count]
        self.groups[:, 0] = 0

    @cached_property
    def _programme(self) -> Programme:
        # Gaussian weights must not depend on y, as its rounding does.
        gaussian = self.constants.gaussian
        error = np.maximum(self.noise, EPS) if gaussian else self.noise + self.rounding
        semi_axes = np.append(np.inf, self.semi_axes[1:])
        return Programme(self.design.T, self.residual, error, self.padded, semi_axes, self.groups)

    def likely_width(self, x: Array) -> Array:
        """Estimate the enclosure's half-width at little cost, and without y. It may be NaN."""
        target = functional.value(self.terms, x, 0.0, self.depth)
        _, length = self._programme.goals(target.on_terms)
        return np.ravel(length.T + sum(self.past_depth(target, 0.0)))

    def ends(self, x: Array, x_rounding: Array, alpha: Array) -> Array:
        """Return the low and high ends. Under Gaussian noise ``alpha`` is their chance to fail."""
        ends = unbounded(x.shape[1])
        near = np.flatnonzero(~self.checked.beyond_reach(x)[0] & np.isfinite(self.rounding))
        moved = np.maximum(x_rounding, self.checked.x_rounding)
        for part in chunks(len(near), self.design.size // 32, least=1):
            some = near[part]
            target = functional.value(self.terms, x[:, some], moved[:, some], self.depth)
            ends[:, some] = intersection(ends[:, some], self._solve(target, alpha[some]))
        return ends

    def _solve(self, target: functional.Functional, alpha: Array) -> tuple[Array, Array]:
        """Let the solver propose weights for each side, and evaluate the inequality for them."""
        quantile = -special.ndtri(alpha / 2) if self.constants.gaussian else None
        w, h = self._programme.weights(target.on_terms, quantile=quantile)
        high = self._largest(target, 1, w[0], h[0], alpha)
        low = self._largest(target, -1, w[1], h[1], alpha)
        value = self.padded @ target.on_terms
        last_bits = self.evaluation_error(target)[0] + 2 * EPS * np.abs(value)
        return value - low - last_bits, value + high + last_bits

    def _largest(
        self, target: functional.Functional, sign: int, w: Array, h: Array, alpha: Array
    ) -> Array:
        """Bound sign (f - p) from above, for any rows of w and of h at all."""
        total = np.abs(w).sum(axis=1)
        # Limit |e - h|, shape (n_points, n_terms).
        errors = sign * target.on_terms.T - w @ self.design.T
        term_error = self.weights.term_error + rounding.of_sum(len(self.residual))
        mismatch = np.abs(errors - h) + EPS * np.abs(errors) + np.outer(total, term_error)
        # Limit a·h by Cauchy-Schwarz on each ellipsoid, together with the terms past the depth.
        lengths = [np.hypot.reduce(h * self.semi_axes * group, axis=1) for group in self.groups]
        bias = np.hypot(lengths, np.vstack(list(self.past_depth(target, total)))).sum(axis=0)
        if self.constants.gaussian:
            deviation = np.hypot.reduce(w * self.noise, axis=1)
            noise = deviation * folded_quantile(alpha, bias / deviation)
        else:
            noise = np.abs(w) @ self.noise
        # w·r - c·h is computed as it is, with a limit on its rounding.
        signed = w @ self.residual - h @ self.padded
        cancelled = np.abs(w) @ np.abs(self.residual) + np.abs(h) @ np.abs(self.padded)
        lost = rounding.of_sum(sum(self.design.shape) + 2) * cancelled + self.rounding * total
        return signed + (noise + bias + mismatch @ self.radii + lost) * rounding.SAFETY


def folded_quantile(alpha: Array, bias: Array) -> Array:
    """Return q such that |b + a standard normal| > bias + q has probability at most ``alpha``.

    That holds for any |b| <= ``bias``, since the far tail is then small.
    """
    far_tail = special.ndtr(special.ndtri(alpha) - 2 * np.nan_to_num(bias))
    return -special.ndtri(np.maximum(alpha - far_tail, alpha / 2))


def spare_probability(confidence: float, bias: Array, n_choices: int) -> Array:
    """Return how much of 1 - confidence a Gaussian bound with this bias over deviation leaves."""
    quantile = gaussian_quantile(confidence, n_choices)
    unused = special.ndtr(-quantile) - special.ndtr(-quantile - 2 * np.nan_to_num(bias))
    return (1 - confidence) * RESERVE / 2 + np.where(n_choices == 1, unused, 0.0)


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

"""Choose the degree from the data, by how each degree continues past the edges.

Two references say where the function goes. The *smooth* one keeps of each coefficient the
share that is signal, and is the better one for an analytic function. The *local* one averages
short fits by their error on held-out edges, and stays sane on rough data. The smooth one
counts for less the more its own standard error exceeds that held-out error. The degree
chosen is the one, of those that follow the samples, whose fit lands nearest to the references.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from .._lstsq.samples import Samples, span_map
from .._lstsq.solution import LARGEST_CONDITION, Basis, fit_all_degrees, running_sums
from .._lstsq.subsample import compress
from .._utils.arrays import Array
from .._utils.chebyshev import Terms, evaluate_series, vandermonde
from .._utils.holdout import PROBES, held_out, probe_points
from .misfit import follows, last_stable_degree, leaves_structure, misses_plateau
from .spectrum import HIGHEST_DEGREE, Spectrum, read_spectrum

# More terms in the pilot fit allow higher degrees on many columns, at a cubic cost.
_MOST_TERMS = 400
# Enough to see the noise beyond a given degree; more cost time on several columns.
_DEGREES_PAST_GIVEN = 3
# Standard error over held-out error at which the two references count equally.
_EVEN_ODDS = 12
# How much of each reference's own error is a floor on a fit's distance from it. Higher floors
# flatten the choice toward low degrees.
_SMOOTH_FLOOR, _LOCAL_FLOOR = 0.5, 1
# A degree extrapolates badly if it lands this many times further off than the best.
_STRAIN = 2
# Where the references point to a misfit they are unreliable, and each degree costs this factor.
_DEGREE_COST = 1.3
# More cuts steady the choice, and cost a fit each.
_CUTS = (0.84, 0.76, 0.68)
_HELD_OUT = 0.16
# A power of the held-out error: higher trusts the best fit more, and averages less.
_SHARPNESS = 3
# Well above rounding, so that the last bits of exact fits do not decide among them.
_LEAST_ERROR = 1e-13
# (length on [-1, 1], highest degree), besides the whole interval at every degree.
_WINDOWS = ((1.0, 8), (0.5, 5), (0.24, 3), (0.12, 1))
_FEWEST_POINTS = 7
# More points steady a held-out error, at a cost for each target and degree.
_MOST_TEST_POINTS = 24


@dataclass(frozen=True)
class PilotFit:
    """A generous fit on the data's own span, and what it shows.

    A target ``is_strained`` if the degrees that follow its samples all extrapolate badly.
    """

    compressed: Samples
    samples: Samples
    basis: Basis
    spectrum: Spectrum
    degree: Array
    is_strained: Array

    def misses(self, degree: Array) -> Array:
        """Mark the targets whose samples the fits of these degrees do not follow."""
        basis, samples = self.basis, self.samples
        degree = np.minimum(degree, basis.degree)
        is_missed = ~follows(basis, samples, degree)[degree, np.arange(len(degree))]
        if basis.n_columns == 1:
            coef = basis.coefficients(degree)
            is_missed |= misses_plateau(samples, lambda x: evaluate_series(coef, x))
        return is_missed & ~self.spectrum.is_polynomial

    def defeats_every_degree(self) -> Array:
        """Mark the targets in which even the last stable degree leaves structure."""
        if self.basis.n_columns > 1:
            return np.zeros(len(self.degree), bool)
        stable = last_stable_degree(self.basis, self.samples)
        return leaves_structure(self.samples, self.basis.rss[stable])


def highest_degree(terms: Terms, n_points: int) -> int:
    """Return the highest degree that is worth trying."""
    stable = min(HIGHEST_DEGREE, int(3 * np.sqrt(n_points / terms.n_columns)))
    return min(
        stable, terms.highest_degree(n_points), max(terms.highest_degree(_MOST_TERMS + 1), 1)
    )


def fit_pilot(samples: Samples, given: int | None = None) -> PilotFit:
    """Fit all targets generously, and choose each one's degree unless one is ``given``."""
    samples = (compressed := compress(samples)).on_unit_span()
    n_columns, n_points = samples.x.shape
    top = highest_degree(samples.terms, samples.totals.n_points)
    if given is not None and n_columns > 1:
        top = min(top, given + _DEGREES_PAST_GIVEN)
    basis = fit_all_degrees(samples, samples.terms, top, samples.pure_error)
    spectrum = read_spectrum(basis, samples.totals)
    probes = probe_points(n_columns)
    fits = basis.predictions(probes, basis.degree)

    at_probes = basis.values(probes)
    share = np.where(basis.grades[:, None] <= spectrum.resolved + 4, spectrum.signal_share, 0)
    smooth_gap = _by_side(np.abs(fits - at_probes.T @ (share * basis.projection)))
    smooth_error = _by_side(spectrum.noise * np.sqrt(at_probes.T**2 @ share))
    local_gap, local_error, trust = smooth_gap, np.zeros_like(smooth_error), np.float64(1)
    if given is None and n_columns < _MOST_TERMS and n_points >= _FEWEST_POINTS:
        cap = np.minimum(spectrum.resolved + 1, basis.degree)
        averaged, errors = zip(
            *(_continue_edge(samples, basis, s, cap) for s in (-1, 1)), strict=True
        )
        local_gap, local_error = _by_side(np.abs(fits - np.vstack(averaged))), np.array(errors)
        trust = 1 / (1 + np.sqrt((smooth_error / local_error).prod(axis=0)) / _EVEN_ODDS)

    smooth = np.hypot(smooth_gap, _SMOOTH_FLOOR * smooth_error)
    blend = smooth**trust * np.hypot(local_gap, _LOCAL_FLOOR * local_error) ** (1 - trust)
    highest = np.minimum(spectrum.resolved + 2, spectrum.highest_usable)
    allowed = np.arange(basis.degree + 1)[:, None] <= highest
    distance, targets = np.sqrt(blend.prod(axis=1)), np.arange(len(highest))
    degree = nearest = np.where(allowed, distance, np.inf).argmin(axis=0)
    if given is None:
        is_fine = follows(basis, samples, nearest)
        allowed = is_fine & (
            np.arange(len(is_fine))[:, None] <= np.maximum(highest, is_fine.argmax(axis=0))
        )
        cost = (
            np.where(is_fine[nearest, targets], 1, _DEGREE_COST) ** np.arange(len(is_fine))[:, None]
        )
        degree = np.where(allowed, distance * cost, np.inf).argmin(axis=0)
    is_strained = distance[degree, targets] > _STRAIN * distance[nearest, targets]
    degree = np.where(spectrum.is_polynomial, spectrum.resolved, degree)
    if n_columns == 1 and n_points == 2:  # two points mean their line
        degree = np.where(spectrum.is_polynomial, degree, basis.degree)

    return PilotFit(
        compressed, samples, basis, spectrum, degree, is_strained & ~spectrum.is_polynomial
    )


def _by_side(values: Array) -> Array:
    """Average (..., probe, target) over each side's probes."""
    return values.reshape(*values.shape[:-2], 2, len(PROBES), -1).mean(axis=-2)


def _continue_edge(samples: Samples, basis: Basis, side: int, cap: Array) -> tuple[Array, Array]:
    """Average fits of degree up to each target's ``cap``.

    Return the average's values at the probes, (n_probes, n_targets), and the held-out error
    of its best member.
    """
    ordered, nearness = _toward_edge(samples, side)
    probes = np.tile(side * PROBES, (len(samples.x), 1))
    top = int(cap.max())
    windows = [(np.inf, top), *(_WINDOWS if len(samples.x) == 1 else ())]
    lengths = np.array([length for length, _ in windows])
    values, errors = [], []
    for (length, highest), (last, *trials) in zip(
        windows, _place_windows(nearness, lengths), strict=True
    ):
        degree = min(highest, top)
        if length == np.inf:
            values.append(basis.predictions(probes, degree))
        else:
            values.append(_predict_window(ordered, last[0], last[1], degree, probes))
        errors.append(
            [_held_out_error(ordered, start, stop, end, degree) for start, stop, end in trials]
        )
    degrees = np.concatenate([np.arange(len(fits)) for fits in values])
    log_error = np.log(np.concatenate(errors, axis=1) + _LEAST_ERROR).mean(axis=0)
    log_error[degrees[:, None] > cap] = np.inf
    best = log_error.min(axis=0)
    weight = np.exp(_SHARPNESS * (best - log_error))
    averaged = np.einsum("kt,kpt->pt", weight / weight.sum(axis=0), np.concatenate(values))
    return averaged, np.exp(best)


def _toward_edge(samples: Samples, side: int) -> tuple[Samples, Array]:
    """Order sorted samples toward one edge, and say how near it each is, from -1 to 1."""
    if len(samples.x) == 1:
        ordered = samples.take(slice(None, None, side))
        if side < 0:  # BLAS needs positive strides
            ordered = replace(ordered, y=ordered.y.copy())
        return ordered, side * ordered.x[0]
    n_distinct = np.array([len(np.unique(column)) for column in samples.x])
    nearness = (side * samples.x[2 * n_distinct > n_distinct.max()]).max(axis=0)
    order = np.argsort(nearness.round(9), kind="stable")
    return samples.take(order), np.linspace(-1, 1, len(order))


def _place_windows(nearness: Array, lengths: Array) -> Array:
    """Return where each window starts and stops, and where its test ends, as counts of points.

    The axes are (length, cut, those three). The first cut is the edge itself.
    """
    cuts = np.array([1, *_CUTS]) * np.ones((len(lengths), 1))
    places = np.array([cuts - lengths[:, None] - 2e-6, cuts, cuts + _HELD_OUT])
    counts = len(nearness) - held_out((1 - nearness) / 2, (1 - places) / 2).sum(axis=-1)
    start, stop, end = counts
    stop[:, 1:] = np.minimum(np.maximum(stop[:, 1:], 3), stop[0, 0] - 1)
    start = np.where(stop - start >= 3, start, np.maximum(stop - 4, 0))
    return np.stack([start, stop, np.maximum(end, stop + 1)], axis=2)


def _held_out_error(ordered: Samples, start: Array, stop: Array, end: Array, degree: int) -> Array:
    """Return the mean absolute error of each degree, shape (degree + 1, n_targets)."""
    held = ordered.take(slice(end - 1, stop - 1, (stop - end) // _MOST_TEST_POINTS))
    errors = _predict_window(ordered, start, stop, degree, held.x)
    errors -= held.y.T
    return (held.weights / held.weights.sum()) @ np.abs(errors, out=errors)


def _predict_window(ordered: Samples, start: Array, stop: Array, degree: int, x: Array) -> Array:
    """Fit a window on its own span, and evaluate the fits of all degrees at x."""
    window = slice(start, stop)
    if len(x) == 1:
        q, y, functions = _orthonormalise(ordered, window, degree, x[0])
        return _all_degrees(functions[:, :, None] * (q.T @ y)[:, None], degree)
    part = ordered.take(window)
    centre, half = span_map(np.array([part.x.min(axis=1), part.x.max(axis=1)]))
    local = replace(part, x=(part.x - centre) / half)
    fitted = min(degree, ordered.terms.highest_degree(part.x.shape[1] - 1))
    basis = fit_all_degrees(local, local.terms, fitted)
    return basis.predictions((x - centre) / half, degree)


def _orthonormalise(
    ordered: Samples, window: slice, degree: int, x: Array
) -> tuple[Array, Array, Array]:
    """Return orthonormal functions and y on a window, weighted, and those functions at x.

    This uses LAPACK alone, since a choice of degree makes some forty such fits.
    """
    points, y = ordered.x[0, window], ordered.y[:, window].T
    count, top = len(points), max(min(degree, len(points) - 2), 0)
    unit = (2 * np.concatenate([points, x]) - points[0] - points[-1]) / (
        abs(points[-1] - points[0]) or 2
    )
    terms = vandermonde(unit, top)
    design = terms[:, :count].T
    if ordered.weight is not None:
        root = np.sqrt(ordered.weight[window])[:, None]
        design, y = design * root, y * root
    reflectors, scales, _, _ = lapack.dgeqrf(design)
    factor, k = reflectors[: top + 1], np.arange(top + 1)
    inverse = np.where(k[:, None] <= k, lapack.dtrtri(factor)[0], 0.0)
    is_sound = np.einsum("ij,ij->j", inverse, inverse) * factor[0, 0] ** 2 < LARGEST_CONDITION**2
    rank = top + 1 if is_sound.all() else int(is_sound.argmin())
    q = lapack.dorgqr(reflectors, scales)[0][:, :rank]
    return q, y, inverse[:rank, :rank].T @ terms[:rank, count:]


def _all_degrees(terms: Array, degree: int) -> Array:
    return running_sums(terms, np.minimum(np.arange(degree + 1) + 1, len(terms)))

"""Continue the samples past an edge by an average of short fits, weighted by their backtests.

A *window* is the run of samples nearest to the edge. To backtest a window, it is moved inward
to end at a *cut*, fitted there, and tested on the samples that follow.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .._lstsq.samples import Samples, span_map
from .._lstsq.solution import LARGEST_CONDITION, Basis, fit_all_degrees, running_sums
from .._utils.arrays import Array
from .._utils.chebyshev import vandermonde
from .._utils.holdout import PROBES, held_out

# The cuts, on [-1, 1] with the edge at 1. More cuts steady the choice, and cost a fit each.
_CUTS = (0.84, 0.76, 0.68)
# The length that is tested after each cut.
_HELD_OUT = 0.16
# A power of the held-out error: higher trusts the best fit more, and averages less.
_SHARPNESS = 3
# Well above rounding, so that the last bits of exact fits do not decide among them.
_LEAST_ERROR = 1e-13
# (length on [-1, 1], highest degree), besides the whole interval at every degree.
_WINDOWS = ((1.0, 8), (0.5, 5), (0.24, 3), (0.12, 1))
# More points steady a held-out error, at a cost for each target and degree.
_MOST_TEST_POINTS = 24


def continue_edge(samples: Samples, basis: Basis, side: int, cap: Array) -> tuple[Array, Array]:
    """Average fits of degree up to each target's ``cap``, on the left (-1) or the right (1).

    Return the average's values at the probes, (n_probes, n_targets), and the held-out error
    of its best member.
    """
    ordered, nearness = _toward_edge(samples, side)
    probes = np.tile(side * PROBES, (len(samples.x), 1))
    top = int(cap.max())
    windows = [(np.inf, top)]
    if len(samples.x) == 1:
        windows.extend(_WINDOWS)
    placements = _place_windows(nearness, np.array([length for length, _ in windows]))

    # A member is one window at one degree. Predict the probes with each, and backtest it.
    values = []  # for each window, (degree, probe, target)
    errors = []  # for each window, (cut, degree, target)
    for (length, highest), (at_edge, *at_cuts) in zip(windows, placements, strict=True):
        degree = min(highest, top)
        if length == np.inf:
            values.append(basis.predictions(probes, degree))
        else:
            start, stop, _ = at_edge
            values.append(_predict_window(ordered, start, stop, degree, probes))
        errors.append(
            [_held_out_error(ordered, start, stop, end, degree) for start, stop, end in at_cuts]
        )

    # Weigh the members by their errors' geometric mean over the cuts, shape (member, target).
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

    # Rank the rows of a table by their outermost column, of those with many distinct values.
    n_distinct = np.array([len(np.unique(column)) for column in samples.x])
    nearness = (side * samples.x[2 * n_distinct > n_distinct.max()]).max(axis=0)
    order = np.argsort(nearness.round(9), kind="stable")
    return samples.take(order), np.linspace(-1, 1, len(order))


def _place_windows(nearness: Array, lengths: Array) -> Array:
    """Return where each window starts and stops, and where its test ends, as row indices.

    The shape is (n_lengths, n_cuts + 1, 3). The first cut is the edge itself.
    """
    cuts = np.array([1, *_CUTS]) * np.ones((len(lengths), 1))
    places = np.array([cuts - lengths[:, None] - 2e-6, cuts, cuts + _HELD_OUT])
    start, stop, end = len(nearness) - held_out((1 - nearness) / 2, (1 - places) / 2).sum(axis=-1)

    # Where the samples are sparse, still leave three or more to fit and one to test.
    stop[:, 1:] = np.minimum(np.maximum(stop[:, 1:], 3), stop[0, 0] - 1)
    start = np.where(stop - start >= 3, start, np.maximum(stop - 4, 0))
    return np.stack([start, stop, np.maximum(end, stop + 1)], axis=2)


def _held_out_error(ordered: Samples, start: Array, stop: Array, end: Array, degree: int) -> Array:
    """Return the mean absolute error of each degree, shape (degree + 1, n_targets)."""
    backward_step = (stop - end) // _MOST_TEST_POINTS
    tested = slice(end - 1, stop - 1, backward_step)
    errors = _predict_window(ordered, start, stop, degree, ordered.x[:, tested])
    errors -= ordered.y[:, tested].T
    weight = ordered.weights[tested]
    return (weight / weight.sum()) @ np.abs(errors, out=errors)


def _predict_window(ordered: Samples, start: Array, stop: Array, degree: int, x: Array) -> Array:
    """Fit a window on its own span, and evaluate at x, shape (degree + 1, n_points, n_targets)."""
    window = slice(start, stop)
    if len(x) == 1:
        q, y, functions = _orthonormalise(ordered, window, degree, x[0])
        terms = functions[:, :, None] * (q.T @ y)[:, None]
        # Degrees past the window's rank repeat its last fit.
        return running_sums(terms, np.minimum(np.arange(degree + 1) + 1, len(terms)))
    part = ordered.take(window)
    centre, half = span_map(np.array([part.x.min(axis=1), part.x.max(axis=1)]))
    local = replace(part, x=(part.x - centre) / half)
    fitted_degree = min(degree, ordered.terms.highest_degree(part.x.shape[1] - 1))
    basis = fit_all_degrees(local, local.terms, fitted_degree)
    return basis.predictions((x - centre) / half, degree)


def _orthonormalise(
    ordered: Samples, window: slice, degree: int, x: Array
) -> tuple[Array, Array, Array]:
    """Return orthonormal functions and y on a window, weighted, and those functions at x.

    This calls LAPACK directly, since a choice of degree makes some forty such fits.
    """
    points = ordered.x[0, window]
    y = ordered.y[:, window].T
    n_points = len(points)
    top = max(min(degree, n_points - 2), 0)

    # Map the window to [-1, 1], and evaluate the Chebyshev terms on it and at x together.
    width = abs(points[-1] - points[0]) or 2
    unit = (2 * np.concatenate([points, x]) - points[0] - points[-1]) / width
    terms = vandermonde(unit, top)
    design = terms[:, :n_points].T
    if ordered.weight is not None:
        root_weight = np.sqrt(ordered.weight[window])[:, None]
        design = design * root_weight
        y = y * root_weight

    # With design = QR, the columns of R's inverse are the orthonormal functions' coefficients.
    reflectors, scales, _, _ = lapack.dgeqrf(design)
    r = reflectors[: top + 1]
    k = np.arange(top + 1)
    inverse = np.where(k[:, None] <= k, lapack.dtrtri(r)[0], 0.0)

    # Keep the functions before the first ill-conditioned one.
    is_sound = np.einsum("ij,ij->j", inverse, inverse) * r[0, 0] ** 2 < LARGEST_CONDITION**2
    rank = top + 1 if is_sound.all() else int(is_sound.argmin())
    q = lapack.dorgqr(reflectors, scales)[0][:, :rank]
    return q, y, inverse[:rank, :rank].T @ terms[:rank, n_points:]

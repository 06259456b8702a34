"""Continue the data past an edge with the local fits that did best on its held-out rim."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .. import Array, chebyshev
from ..solve.basis import LARGEST_CONDITION, Basis, fit_all_degrees, running_sums
from ..solve.samples import Samples, span_map

PROBES = 1 + np.array([0.04, 0.08, 0.12, 0.16])
"""The points past an edge at which an extrapolation is judged."""

# More rims steady the choice, and cost a fit each.
_CUTS = (0.84, 0.76, 0.68)
_RIM = 0.16
# A power of the held-out error: higher trusts the best fit more, and averages less.
_SHARPNESS = 3
_MOST_TEST_POINTS = 24
# (length on [-1, 1], highest degree), besides the whole interval at every degree.
_WINDOWS = ((1.0, 8), (0.5, 5), (0.24, 3), (0.12, 1))
FEWEST_POINTS = 7


def probe_points(n_columns: int) -> Array:
    """Return the left probes, then the right; all columns pass their edges together."""
    return np.concatenate([-PROBES, PROBES]) * np.ones((n_columns, 1))


def toward_edge(samples: Samples, side: int) -> tuple[Samples, Array]:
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


def continue_edge(samples: Samples, basis: Basis, side: int, cap: Array) -> tuple[Array, Array]:
    """Pool fits of degree up to each target's ``cap``.

    Return the pool's values at the probes, (n_probes, n_targets), and the held-out error
    of its best member.
    """
    ordered, nearness = toward_edge(samples, side)
    probes = np.tile(side * PROBES, (len(samples.x), 1))
    top = int(cap.max())
    windows = [(np.inf, top), *(_WINDOWS if len(samples.x) == 1 else ())]
    values, log_errors = [], []
    for length, highest in windows:
        degree = min(highest, top)
        if length == np.inf:
            values.append(basis.predictions(probes, degree))
        else:
            values.append(_predict(ordered, _window(nearness, 1.0, length), degree, probes))
        errors = [_rim_error(ordered, nearness, cut, length, degree) for cut in _CUTS]
        allowed = np.arange(degree + 1)[:, None] <= cap
        log_errors.append(np.where(allowed, np.log(np.add(errors, 1e-17)).mean(axis=0), np.inf))
    log_error = np.concatenate(log_errors)
    best = log_error.min(axis=0)
    weight = np.exp(_SHARPNESS * (best - log_error))
    pooled = np.einsum("kt,kpt->pt", weight / weight.sum(axis=0), np.concatenate(values))
    return pooled, np.exp(best)


def _count_up_to(nearness: Array, cut: float) -> int:
    # The margin keeps a point that lies on the cut on one side, however x was rounded.
    return int(np.searchsorted(nearness, cut + 1e-6))


def _window(nearness: Array, cut: float, length: float) -> slice:
    stop = max(_count_up_to(nearness, cut), 3)
    stop = stop if cut == 1 else min(stop, len(nearness) - 1)
    start = _count_up_to(nearness, cut - length - 2e-6)
    return slice(start if stop - start >= 3 else max(stop - 4, 0), stop)


def _rim_error(ordered: Samples, nearness: Array, cut: float, length: float, degree: int) -> Array:
    window = _window(nearness, cut, length)
    stop = max(_count_up_to(nearness, cut + _RIM), window.stop + 1)
    step = -((window.stop - stop) // _MOST_TEST_POINTS)
    rim = ordered.take(slice(stop - 1, window.stop - 1, -step))
    errors = _predict(ordered, window, degree, rim.x)
    errors -= rim.y.T
    return (rim.weights / rim.weights.sum()) @ np.abs(errors, out=errors)


def _predict(ordered: Samples, window: slice, degree: int, x: Array) -> Array:
    """Fit a window on its own span, and evaluate the fits of all degrees at x."""
    if len(x) == 1:
        return _predict_along(ordered, window, degree, x[0])
    part = ordered.take(window)
    centre, half = span_map(np.array([part.x.min(axis=1), part.x.max(axis=1)]))
    local = replace(part, x=(part.x - centre) / half)
    fitted = min(degree, ordered.terms.highest_degree(part.x.shape[1] - 1))
    return fit_all_degrees(local, fitted, with_rss=False).predictions((x - centre) / half, degree)


def _predict_along(ordered: Samples, window: slice, degree: int, x: Array) -> Array:
    """Do that for one column with LAPACK alone: a choice of degree makes some forty such fits."""
    own, y = ordered.x[0, window], ordered.y[:, window].T
    count, top = len(own), max(min(degree, len(own) - 2), 0)
    unit = (2 * np.concatenate([own, x]) - own[0] - own[-1]) / (abs(own[-1] - own[0]) or 2)
    terms = chebyshev.vandermonde(unit, top)
    design = terms[:, :count].T
    if ordered.weight is not None:
        root = np.sqrt(ordered.weight[window])[:, None]
        design, y = design * root, y * root
    reflectors, scales, _, _ = lapack.dgeqrf(design)
    factor = reflectors[: top + 1]
    projection = lapack.dorgqr(reflectors, scales)[0].T @ y
    inverse = np.triu(lapack.dtrtri(factor)[0])
    is_sound = np.einsum("ij,ij->j", inverse, inverse) * factor[0, 0] ** 2 < LARGEST_CONDITION**2
    rank = top + 1 if is_sound.all() else int(is_sound.argmin())
    functions = inverse[:rank, :rank].T @ terms[:rank, count:]
    return running_sums(
        functions[:, :, None] * projection[:rank, None],
        np.minimum(np.arange(degree + 1), rank - 1) + 1,
    )

"""Fit a window of ordered samples at every degree, and test the fits on the rim that follows."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .. import Array, chebyshev
from ..solve.basis import LARGEST_CONDITION, fit_all_degrees, running_sums
from ..solve.samples import Samples, span_map

# More points steady a rim's error, at a cost for each target and degree.
_MOST_TEST_POINTS = 24


class Windows:
    """Windows that all targets share."""

    def __init__(self, ordered: Samples) -> None:
        self.ordered = ordered

    def rim_error(self, start: Array, stop: Array, end: Array, degree: int) -> Array:
        """Return the mean absolute error of each degree, shape (degree + 1, n_targets)."""
        rim = self.ordered.take(slice(end - 1, stop - 1, (stop - end) // _MOST_TEST_POINTS))
        errors = self.predict(start, stop, degree, rim.x)
        errors -= rim.y.T
        return (rim.weights / rim.weights.sum()) @ np.abs(errors, out=errors)

    def predict(self, start: Array, stop: Array, degree: int, x: Array) -> Array:
        """Fit a window on its own span, and evaluate the fits of all degrees at x."""
        ordered, window = self.ordered, slice(start, stop)
        if len(x) == 1:
            q, y, functions = _orthonormalise(ordered, window, degree, x[0])
            return _all_degrees(functions[:, :, None] * (q.T @ y)[:, None], degree)
        part = ordered.take(window)
        centre, half = span_map(np.array([part.x.min(axis=1), part.x.max(axis=1)]))
        local = replace(part, x=(part.x - centre) / half)
        fitted = min(degree, ordered.terms.highest_degree(part.x.shape[1] - 1))
        basis = fit_all_degrees(local, fitted)
        return basis.predictions((x - centre) / half, degree)


def _orthonormalise(
    ordered: Samples, window: slice, degree: int, x: Array
) -> tuple[Array, Array, Array]:
    """Return orthonormal functions and y on a window, weighted, and those functions at x.

    This uses LAPACK alone, since a choice of degree makes some forty such fits.
    """
    own, y = ordered.x[0, window], ordered.y[:, window].T
    count, top = len(own), max(min(degree, len(own) - 2), 0)
    unit = (2 * np.concatenate([own, x]) - own[0] - own[-1]) / (abs(own[-1] - own[0]) or 2)
    terms = chebyshev.vandermonde(unit, top)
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

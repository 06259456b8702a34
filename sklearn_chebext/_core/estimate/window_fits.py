"""Fit a window of ordered samples at every degree, and test the fits on the rim that follows."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from .. import Array, chebyshev
from ..solve.basis import LARGEST_CONDITION, fit_all_degrees, running_sums
from ..solve.samples import Samples, span_map

# More points steady a rim's error, at a cost for each target and degree.
_MOST_TEST_POINTS = 24
# A pivot that gaps shrink by more than this leaves too few digits in the fits that follow.
_LARGEST_STEP = 1e3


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


class GappedWindows:
    """The same for targets with gaps, each of which counts along its own points.

    The gaps of y should hold good guesses, which bear on nothing but the rounding. A target's
    fits stop at its ``cap``, and are NaN if its gaps are too wide for this method.
    """

    def __init__(self, ordered: Samples, cap: Array) -> None:
        assert ordered.present is not None
        self.ordered, self.cap, self.targets = ordered, cap, np.arange(len(cap))
        self.ranks = ordered.present.cumsum(axis=1, dtype=np.int16) * ordered.present
        self.places = np.argsort(~ordered.present, axis=1, kind="stable")

    def rim_error(self, start: Array, stop: Array, end: Array, degree: int) -> Array:
        steps = np.arange(min((end - stop).max(), _MOST_TEST_POINTS))[:, None]
        ranks = end - 1 + steps * ((stop - end) // _MOST_TEST_POINTS)
        rim = self.places[self.targets, np.maximum(ranks, stop)]
        x = self.ordered.x[:, rim.min() : rim.max() + 1]
        errors = self.predict(start, stop, degree, x, rim - rim.min())
        errors -= self.ordered.y[self.targets, rim]
        weight = self.ordered.weights[rim] * (ranks >= stop)
        return np.einsum("kpt,pt->kt", np.abs(errors, out=errors), weight / weight.sum(axis=0))

    def predict(
        self, start: Array, stop: Array, degree: int, x: Array, chosen: Array | None = None
    ) -> Array:
        """Each target is evaluated at all x, or at its column of ``chosen``."""
        first, last = self.places[self.targets, start], self.places[self.targets, stop - 1]
        window = slice(first.min(), last.max() + 1)
        ranks = self.ranks[:, window].T
        present = ((start.astype(np.int16) < ranks) & (ranks <= stop.astype(np.int16))) * 1.0
        q, y, functions = _orthonormalise(self.ordered, window, degree, x[0])
        at_x = functions[:, :, None] if chosen is None else functions.take(chosen, axis=1)
        size, shared = len(functions), q.T @ y
        missed = (shared.T @ q.T).T
        missed -= y
        missed *= present

        # Cholesky's method on [Gram matrix, right sides], for all targets a row at a time: on
        # such small matrices that is several times quicker than LAPACK on each.
        work = np.zeros((size, size + 1 + at_x.shape[1], len(start)))
        upper = np.nonzero(np.arange(size)[:, None] <= np.arange(size))
        work[upper] = (q.T[upper[0]] * q.T[upper[1]]) @ present
        work[:, size], work[:, size + 1 :] = q.T @ missed, at_x
        for k in range(size):
            row = work[k, k:]
            row -= np.einsum("it,ijt->jt", work[:k, k], work[:k, k:])
            row /= np.sqrt(row[0])
        projection = np.einsum("kjt,jt->kt", work[:, :size], shared) - work[:, size]
        is_sound = work[np.arange(size), np.arange(size)] > 1 / _LARGEST_STEP
        terms = work[:, size + 1 :] * np.where(is_sound, projection, np.nan)[:, None]
        highest = np.minimum(self.cap, stop - start - 2)
        np.copyto(terms, 0.0, where=np.arange(size)[:, None, None] > highest)
        return _all_degrees(terms, degree)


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

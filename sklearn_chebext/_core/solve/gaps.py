"""Fit many targets of one column together, though each lacks a few different points.

Let q be orthonormal on all the points, and g its rows at one target's gaps. On that target's
points q has the Gram matrix I - gᵀg, whose Cholesky factor makes it orthonormal again. So one QR
factorisation serves all targets. Nothing here is checked, as a guess may be.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from .. import Array, chebyshev
from .basis import LARGEST_CONDITION, Basis, left_by_each
from .qr import weighted_rows
from .samples import TOTALS_BY_TARGET, Rows, Samples

# Gaps that let a function grow more than this cost it over half of its digits.
_LARGEST_GROWTH = 1e4
_TOTALS_OF_ROWS = ["n_points", "total_weight", "noise_weight"]


def with_gaps(samples: Samples, present: Array) -> Samples:
    """Give each target its own points, out of distinct ones that have no error bars."""
    weight, n_points = present * samples.weights, present.sum(axis=1)
    totals: Any = samples.totals | {"n_observations": n_points, "heaviest": weight.max(axis=1)}
    totals |= dict.fromkeys(["total_weight", "noise_weight"], weight.sum(axis=1))
    return replace(samples, totals=totals | {"n_points": n_points}, present=present, jitter=None)


def own_rows(samples: Samples, target: int) -> Rows:
    assert samples.present is not None
    points = samples.present[target]
    weight = None if samples.weight is None else samples.weight[points]
    x, y = samples.x[0][points], samples.y[target][points]
    return Rows(x=x[None], y=y[None], weight=weight, profile=None)


def alone(samples: Samples, target: int) -> Samples:
    """Return the samples of one target, without its gaps."""
    shared: Any = samples.totals
    totals = shared | {name: shared[name][[target]] for name in TOTALS_BY_TARGET}
    totals |= {name: shared[name].item(target) for name in _TOTALS_OF_ROWS}
    rows = own_rows(samples, target)
    return Samples(rows["x"], rows["y"], rows["weight"], np.zeros(1), totals, samples.terms)


def packed(x: Array, y: Array, present: Array | None) -> Iterator[tuple[Array, Array, Array]]:
    """Yield the targets that have equally many points, and a row each of their own x and y."""
    if present is None:
        yield np.arange(len(y)), x, y
        return
    counts = present.sum(axis=1)
    for count in np.unique(counts):
        targets = np.flatnonzero(counts == count)
        points = np.nonzero(present[targets])[1].reshape(-1, count)
        yield targets, x[0, points], y[targets[:, None], points]


@dataclass(frozen=True, kw_only=True)
class GappedBasis(Basis):
    """A basis for each target, whose ``matrix`` has a last axis of targets.

    ``alias`` is that of all the points, and ``inverses`` take their functions to each target's
    own. Past its ``tops`` a target's functions are zero. Its projection is NaN if its gaps are
    too wide for this method.
    """

    inverses: Array
    tops: Array

    @property
    def highest(self) -> Array:
        return self.tops

    def values_by_target(self, x: Array) -> Array:
        return (self.terms.design(x, self.degree).T @ self.matrix.transpose(2, 0, 1)).T.copy()

    def matrix_up_to(self, degree: int, targets: Array) -> Array:
        return self.matrix[: degree + 1, : degree + 1, targets]

    def solve(self, projection: Array, degree: int, targets: Array | slice = slice(None)) -> Array:
        kept = slice(degree + 1)
        shared = np.einsum("tjk,kt->jt", self.inverses[targets, kept, kept], projection)
        return super().solve(shared, degree)


def fit_around_gaps(samples: Samples, highest: Array) -> GappedBasis:
    """Fit every degree up to each target's ``highest``, on its own points."""
    assert samples.present is not None
    present, degrees = samples.present, np.arange(highest.max() + 1)
    design, y = weighted_rows(samples, degrees[-1])
    q, r = np.linalg.qr(design)
    factors, inverses = _factorise(q, present)
    matrix, is_wanted = lapack.dtrtri(r)[0] @ inverses, degrees <= highest[:, None]
    growth, sizes = (np.einsum("tjk,tjk->tk", own, own) for own in (inverses, matrix))
    is_lost = (is_wanted & ~(growth < _LARGEST_GROWTH**2)).any(axis=1)
    is_sound = sizes * (present @ samples.weights)[:, None] < LARGEST_CONDITION**2
    is_kept = np.logical_and.accumulate(is_wanted & is_sound, axis=1)
    targets, dropped = np.nonzero(~is_kept)
    matrix[targets, :, dropped] = inverses[targets, :, dropped] = 0

    def fit(values: Array) -> Array:
        return ((values @ q)[:, None] @ inverses @ inverses.transpose(0, 2, 1))[:, 0]

    # A step of refinement leaves errors that fall with the coefficients, as those of QR do.
    coef = fit(y.T * present)
    coef += fit((y.T - coef @ q.T) * present)
    projection = np.where(is_lost, np.nan, (factors @ coef[:, :, None])[:, :, 0].T)
    missed = (y.T - coef @ q.T) * present
    rss = left_by_each(projection, np.einsum("ij,ij->i", missed, missed))
    matrix, tops = matrix.transpose(1, 2, 0), is_kept.sum(axis=1) - 1
    return GappedBasis(
        samples.terms, matrix, r, projection, degrees + 1, rss, inverses=inverses, tops=tops
    )


def fill_gaps(samples: Samples, basis: Basis, degree: Array) -> Samples:
    """Put in any gaps the values of each target's fit of its ``degree``."""
    if samples.present is None:
        return samples
    fitted = chebyshev.evaluate(basis.coefficients(degree)[:, : degree.max() + 1], samples.x[0])
    return replace(samples, y=np.where(samples.present, samples.y, fitted))


def _factorise(q: Array, present: Array) -> tuple[Array, Array]:
    """Return each target's upper factor, and its inverse, which is huge from a failed pivot on."""
    most, identity = len(q) - present.sum(axis=1).min(), np.eye(q.shape[1])
    gaps = np.argsort(present, axis=1, kind="stable")[:, :most]
    gaps[np.take_along_axis(present, gaps, axis=1)] = -1
    padded = np.vstack([q, 0 * q[0]])
    factors, inverses = np.empty((2, len(gaps), *identity.shape))
    for part in chebyshev.chunks(len(gaps), most * q.shape[1], least=1):
        rows = padded[gaps[part]]
        for k, gram in enumerate(identity - rows.transpose(0, 2, 1) @ rows, part.start):
            lower, failed = lapack.dpotrf(gram.T, lower=True, overwrite_a=True)
            if failed:
                lower[failed - 1 :] = identity[failed - 1 :] / (2 * _LARGEST_GROWTH)
            factors[k] = lower.T
            inverses[k] = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0].T
    return factors, inverses

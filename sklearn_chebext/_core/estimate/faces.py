"""Backtest polynomials of several columns on the faces of their box.

A *face* is the outer rim of one column on one side. If a linear fit's residuals are P y, then
those of held-out rows H are P_HH⁻¹ (P y)_H, so a backtest needs no new fit.
"""

from itertools import product
from typing import Any, NamedTuple, TypedDict

import numpy as np
from scipy.linalg import lapack

from .. import Array, chebyshev
from ..terms import Terms

_RIM = 0.08
# A trace of ridge keeps a backtest finite where the rows that are left cannot fix every term.
_RIDGE = 1e-11
# More faces and terms choose better on wide or precise tables, and cost time.
MOST_COLUMNS, _MOST_TERMS, _HIGHEST_DEGREE = 12, 400, 20
_ROWS_A_TERM = 1.5
# A change of one column's degree must cut the error by this factor.
_GAIN = 0.99

# Holding out one of fewer levels leaves too few to fit a curve.
_FEWEST_LEVELS = 4
# A degree that no face can test must cut the leave-one-out error by this factor.
_UNTESTED_GAIN = 0.5


class TermFit(TypedDict):
    """A polynomial on the ``used`` terms; ``matrix`` holds its orthonormal functions."""

    order: int
    degree: int
    used: Array
    coef: Array
    matrix: Array
    noise: float


class Tested(NamedTuple):
    """A fit, with its residuals when each row alone, or each face, is held out."""

    fit: Any
    alone: Array
    by_face: list[Array]


class Faces(NamedTuple):
    """Each face's rows and (side, column); the mean depth of all; each column's distinct values."""

    rows: list[Array]
    places: list[tuple[int, int]]
    depth: Array
    levels: Array

    @property
    def caps(self) -> Array:
        """A backtest loses a level of a column, and the rest must still fix its terms."""
        return np.maximum(self.levels - 2, np.minimum(self.levels - 1, 1))


def find_faces(x: Array, fewest_levels: int = 3) -> Faces:
    levels = 1 + np.count_nonzero(np.diff(np.sort(x, axis=1)), axis=1)
    faces = Faces([], [], np.full((2, len(x)), _RIM), levels)
    for column in np.flatnonzero(levels >= fewest_levels)[:MOST_COLUMNS].tolist():
        for side, end in enumerate((x[column].min(), x[column].max())):
            inward = np.abs(x[column] - end)
            is_out = inward <= min(_RIM * inward.max(), np.quantile(inward, 2 * _RIM)) + 1e-9
            faces.depth[side, column] = inward[~is_out].min() - inward[is_out].mean()
            faces.rows.append(np.flatnonzero(is_out))
            faces.places.append((side, column))
    return faces


def choose_degrees(x: Array, y: Array, weight: Array, order: int) -> tuple[int, Array] | None:
    """Return the total degree, and each column's highest, that predict the faces best."""
    faces, room = find_faces(x, _FEWEST_LEVELS), min(_MOST_TERMS, len(y) / _ROWS_A_TERM)
    top = min(Terms(len(x), order).highest_degree(room), _HIGHEST_DEGREE)
    if top < 2 or not faces.rows:
        return None

    def best(caps: Array, top: int) -> tuple[float, int]:
        tested = fit_series(x, y, weight, faces.rows, order, top, caps)
        errors = [
            np.mean(
                [
                    np.average(abs(e), weights=weight[r])
                    for e, r in zip(t.by_face, faces.rows, strict=True)
                ]
            )
            for t in tested
        ]
        least = int(np.nan_to_num(errors, nan=np.inf).argmin())
        return float(errors[least]), tested[least].fit["degree"]

    limits = np.where(faces.levels < _FEWEST_LEVELS, faces.levels - 1, faces.caps)
    caps = np.minimum(best(limits, top)[1], limits)
    error, degree = best(caps, top)
    columns = sorted({column for _, column in faces.places}, key=lambda c: -faces.levels[c])
    for column, change in product(2 * columns, (-1, 1)):
        while 1 <= caps[column] + change <= limits[column]:
            other = caps + change * (np.arange(len(x)) == column)
            if not (found := best(other, top))[0] < _GAIN * error:
                break
            caps, (error, degree) = other, found

    def leave_one_out(caps: Array, top: int) -> float:
        errors = fit_series(x, y, weight, [], order, top, caps)[-1].alone
        return float(np.average(abs(errors), weights=weight))

    for column in np.flatnonzero(
        (faces.levels - 1 > caps) & (faces.levels - 1 <= min(caps.max() + 2, top))
    ).tolist():
        other = np.where(np.arange(len(x)) == column, faces.levels - 1, caps)
        higher = max(degree, int(other[column]))
        if leave_one_out(other, higher) < _UNTESTED_GAIN * leave_one_out(caps, degree):
            caps, degree = other, higher
    return degree, caps


def fit_series(
    x: Array, y: Array, weight: Array, faces: list[Array], order: int, top: int, caps: Array
) -> list[Tested]:
    """Fit each total degree up to ``top``, with no column above its cap."""
    terms, root = Terms(len(x), order), np.sqrt(weight)
    is_used = terms.within(top, caps)
    design, degrees = terms.design(x, top)[is_used].T * root[:, None], terms.degrees(top)[is_used]
    ridge = np.sqrt(_RIDGE * weight.sum()) * np.diag(degrees > 0) * 1e-3
    q, r = np.linalg.qr(np.vstack([design, ridge]))
    q, inverse = q[: len(y)], lapack.dtrtri(r)[0]
    projection, tested = (root * y) @ q, []
    for degree in np.unique(degrees).tolist():
        size = int(np.sum(degrees <= degree))
        own = q[:, :size]
        residual = root * y - own @ projection[:size]
        spare = np.maximum(1 - np.einsum("ij,ij->i", own, own), _RIDGE)
        series = TermFit(
            order=order,
            degree=degree,
            used=np.flatnonzero(is_used)[:size],
            coef=inverse[:size, :size] @ projection[:size],
            matrix=inverse[:size, :size],
            noise=float(np.sqrt(residual @ residual / max(len(y) - size, 1))),
        )
        by_face = [_held_out(own[rows], residual[rows]) / root[rows] for rows in faces]
        tested.append(Tested(series, residual / spare / root, by_face))
    return tested


def _held_out(q: Array, residual: Array) -> Array:
    """Apply the inverse of I - q qᵀ, through whichever side of q is shorter."""
    if len(q) <= q.shape[1]:
        return np.linalg.solve((1 + _RIDGE) * np.eye(len(q)) - q @ q.T, residual)
    return residual + q @ np.linalg.solve((1 + _RIDGE) * np.eye(q.shape[1]) - q.T @ q, residual @ q)


def predict_series(series: TermFit, x: Array) -> Array:
    """Return the values and their standard errors."""
    out, terms = np.empty((2, x.shape[1])), Terms(len(x), series["order"])
    for part in chebyshev.chunks(x.shape[1], terms.size(series["degree"])):
        design = terms.design(x[:, part], series["degree"])[series["used"]]
        out[0, part] = series["coef"] @ design
        out[1, part] = series["noise"] * np.linalg.norm(series["matrix"].T @ design, axis=0)
    return out

"""Polynomials of several columns, backtested on held-out edges.

If a linear fit's residuals are P y, then those of held-out rows H are P_HH⁻¹ (P y)_H, so a
backtest needs no new fit.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._utils.arrays import Array, chunks
from .._utils.chebyshev import Terms

# A trace of ridge keeps a backtest finite where the rows that are left cannot fix every term.
_RIDGE = 1e-11


@dataclass(frozen=True)
class TermSeries:
    """A polynomial on the ``used`` terms; ``matrix`` holds its orthonormal functions."""

    order: int
    degree: int
    used: Array
    coef: Array
    matrix: Array
    noise: float

    def predict(self, x: Array) -> Array:
        """Return the values and their standard errors, shape (2, n_points)."""
        out = np.empty((2, x.shape[1]))
        terms = Terms(len(x), self.order)
        for part in chunks(x.shape[1], terms.size(self.degree)):
            design = terms.design(x[:, part], self.degree)[self.used]
            out[0, part] = self.coef @ design
            out[1, part] = self.noise * np.linalg.norm(self.matrix.T @ design, axis=0)
        return out


class Backtested(NamedTuple):
    """A fit, with its residuals when each row alone, or each edge, is held out."""

    fit: Any
    alone: Array
    by_edge: list[Array]


def fit_series(
    x: Array, y: Array, weight: Array, edges: list[Array], order: int, top: int, caps: Array
) -> list[Backtested]:
    """Fit each total degree up to ``top``, with no column above its cap."""
    terms = Terms(len(x), order)
    root = np.sqrt(weight)
    is_used = terms.within(top, caps)
    design = terms.design(x, top)[is_used].T * root[:, None]
    degrees = terms.degrees(top)[is_used]

    # One QR serves every degree. Extra rows put a ridge on all terms but the constant.
    ridge = np.sqrt(_RIDGE * weight.sum()) * np.diag(degrees > 0) * 1e-3
    q, r = np.linalg.qr(np.vstack([design, ridge]))
    q = q[: len(y)]
    inverse = lapack.dtrtri(r)[0]
    projection = (root * y) @ q

    tested = []
    for degree in np.unique(degrees).tolist():
        size = int(np.sum(degrees <= degree))
        leading = q[:, :size]
        residual = root * y - leading @ projection[:size]
        # One less each row's leverage: dividing by it gives the leave-one-out residual.
        spare = np.maximum(1 - np.einsum("ij,ij->i", leading, leading), _RIDGE)
        series = TermSeries(
            order=order,
            degree=degree,
            used=np.flatnonzero(is_used)[:size],
            coef=inverse[:size, :size] @ projection[:size],
            matrix=inverse[:size, :size],
            noise=float(np.sqrt(residual @ residual / max(len(y) - size, 1))),
        )
        by_edge = [_held_out(leading[rows], residual[rows]) / root[rows] for rows in edges]
        tested.append(Backtested(series, residual / spare / root, by_edge))
    return tested


def _held_out(q: Array, residual: Array) -> Array:
    """Apply the inverse of I - q qᵀ, through whichever side of q is shorter."""
    if len(q) <= q.shape[1]:
        return np.linalg.solve((1 + _RIDGE) * np.eye(len(q)) - q @ q.T, residual)
    # The Woodbury identity.
    return residual + q @ np.linalg.solve((1 + _RIDGE) * np.eye(q.shape[1]) - q.T @ q, residual @ q)

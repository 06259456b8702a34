"""Shrink a large sample to a small one that poses nearly the same least-squares problem.

Each stretch of x is replaced by the Gauss quadrature of its own points, with the values
of a local polynomial fit at the nodes. The noise averages out as it would in the full
fit, and what the local fits miss joins the scatter.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .. import Array, chebyshev
from .samples import SMALL, Samples
from .subsample import subsample

_NODES = 8


def compress(samples: Samples, n_stretches: int = 96, most: int = SMALL) -> Samples:
    """Return samples that are few enough to be fitted many times over."""
    n_columns, n_points = samples.x.shape
    if n_points <= most:
        return samples
    if n_columns > 1:
        return subsample(samples)
    x, y, weight = samples.x[0], samples.y, samples.weight
    pieces, order = [], None
    if samples.jitter is not None and samples.jitter < 1e-14:
        length = max(n_points // n_stretches, 2 * _NODES)
        end = n_points - n_points % length
        blocks = y[:, :end].reshape(len(y), -1, length)
        pieces.append(_quadrature(x[:length], blocks, None, x[:end:length] - x[0]))
        cuts = np.array([end, n_points])
    else:
        order = np.argsort(x)
        low, high = x[order[[0, -1]]]
        shares = np.sin(np.linspace(0, np.pi / 2, n_stretches + 1)[1:-1]) ** 2
        inner = np.searchsorted(x, low + (high - low) * shares, sorter=order)
        cuts = np.concatenate([[0], inner, [n_points]])
    for start, stop in pairwise(np.unique(cuts)):
        part = slice(start, stop) if order is None else order[start:stop]
        local = None if weight is None else weight[part]
        pieces.append(_quadrature(x[part], y[:, part][:, None], local, np.zeros(1)))
    nodes, values, weights, scatter, spread = zip(*pieces, strict=True)
    return replace(
        samples,
        x=np.concatenate(nodes)[None],
        y=np.hstack(values),
        weight=np.concatenate(weights),
        scatter=samples.scatter + np.sum(scatter, axis=0),
        totals=samples.totals | {"spread": samples.totals["spread"] + np.max(spread, axis=0)},
        profile=None,
        jitter=None,
    )


def _quadrature(x: Array, y: Array, weight: Array | None, shifts: Array) -> tuple[Array, ...]:
    """Compress stretches that are shifted copies of x; y is (n_targets, n_stretches, len(x))."""
    root = np.ones(len(x)) if weight is None else np.sqrt(weight)
    scatter, spread = np.zeros((2, len(y)))
    if np.count_nonzero(np.diff(x)) < _NODES:
        return x, y[:, 0], root**2, scatter, spread
    centre, half = (x[0] + x[-1]) / 2, (x[-1] - x[0]) / 2
    local = (x - centre) / half
    q = np.linalg.qr((chebyshev.vandermonde(local, _NODES - 1) * root).T)[0]
    nodes, rotation = np.linalg.eigh(q.T @ (local[:, None] * q))
    q = q @ rotation
    mass = root @ q
    projection = y @ (q * root[:, None])
    back = np.ascontiguousarray(q.T / root)
    for part in chebyshev.chunks(y.shape[1], len(y) * len(x), least=1):
        missed = projection[:, part] @ back
        missed -= y[:, part]
        weighted = missed if weight is None else missed * weight
        scatter += np.einsum("ijk,ijk->i", missed, weighted)
        spread = np.maximum(spread, np.abs(missed, out=missed).max(axis=(1, 2)))
    return (
        np.add.outer(shifts, centre + half * nodes).ravel(),
        (projection / mass).reshape(len(y), -1),
        np.tile(mass**2, len(shifts)),
        scatter,
        spread,
    )

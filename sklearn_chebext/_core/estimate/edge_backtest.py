"""Continue the data past an edge with the local fits that did best on its held-out rim."""

from dataclasses import replace

import numpy as np

from .. import Array
from ..solve.basis import Basis
from ..solve.samples import Samples
from .window_fits import Windows

PROBES = 1 + np.array([0.04, 0.08, 0.12, 0.16])
"""The points past an edge at which an extrapolation is judged."""

# More rims steady the choice, and cost a fit each.
_CUTS = (0.84, 0.76, 0.68)
_RIM = 0.16
# A power of the held-out error: higher trusts the best fit more, and averages less.
_SHARPNESS = 3
# Well above rounding, so that the last bits of exact fits do not decide among them.
_LEAST_ERROR = 1e-13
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
    fits = Windows(ordered)
    lengths = np.array([length for length, _ in windows])
    values, errors = [], []
    for (length, highest), (last, *trials) in zip(
        windows, _place_windows(nearness, lengths), strict=True
    ):
        degree = min(highest, top)
        if length == np.inf:
            values.append(basis.predictions(probes, degree))
        else:
            values.append(fits.predict(last[0], last[1], degree, probes))
        errors.append([fits.rim_error(start, stop, end, degree) for start, stop, end in trials])
    degrees = np.concatenate([np.arange(len(own)) for own in values])
    log_error = np.log(np.concatenate(errors, axis=1) + _LEAST_ERROR).mean(axis=0)
    log_error[degrees[:, None] > cap] = np.inf
    best = log_error.min(axis=0)
    weight = np.exp(_SHARPNESS * (best - log_error))
    pooled = np.einsum("kt,kpt->pt", weight / weight.sum(axis=0), np.concatenate(values))
    return pooled, np.exp(best)


def _place_windows(nearness: Array, lengths: Array) -> Array:
    """Return where each window starts and stops, and where its rim ends, as counts of points.

    The axes are (length, cut, those three). The first cut is the edge itself.
    """
    cuts = np.array([1, *_CUTS]) * np.ones((len(lengths), 1))
    places = np.array([cuts - lengths[:, None] - 2e-6, cuts, cuts + _RIM])
    # The margin keeps a point that lies on the cut on one side, however x was rounded.
    counts = np.searchsorted(nearness, places + 1e-6)
    start, stop, end = counts
    stop[:, 1:] = np.minimum(np.maximum(stop[:, 1:], 3), stop[0, 0] - 1)
    start = np.where(stop - start >= 3, start, np.maximum(stop - 4, 0))
    return np.stack([start, stop, np.maximum(end, stop + 1)], axis=2)

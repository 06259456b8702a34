"""The degree whose sharp bound just past the edge is least."""

from collections.abc import Callable

import numpy as np

from .. import Array
from ..certify.bound import Bound, gaussian_quantile
from ..certify.certificate import make_certificate
from ..certify.constants import Constants, terms_past_degree
from ..ellipse import reach
from ..solve.basis import orthonormalise
from ..solve.compress import compress
from ..solve.polynomial import cut_polynomial
from ..solve.qr import by_qr
from ..solve.samples import SMALL, Samples
from ..terms import Terms

# Every degree up to this is tried, so it trades time against very smooth, very precise data.
_HIGHEST_DEGREE, _MOST_TERMS = 200, 500
# Checking more terms one by one narrows a bound with interactions, at a cost in time and memory.
_MOST_CHECKED_TERMS = 2000
JUDGED_AT = 0.05
"""The share of the half-width past the edge at which bounds are compared."""


def degree_limit(terms: Terms) -> int:
    if terms.order == 1:
        return min(_HIGHEST_DEGREE, 2 * _HIGHEST_DEGREE // terms.n_columns + 1)
    return max(terms.highest_degree(_MOST_TERMS), 1)


def depth_for(terms: Terms, degree: int, rho: Array | float) -> int:
    """Return the degree up to which a bound checks the terms one by one."""
    depth = degree + int(np.max(terms_past_degree(rho)))
    most = max(_MOST_CHECKED_TERMS, 2 * terms.size(degree))
    return depth if terms.size(depth) <= most else max(terms.highest_degree(most), degree)


def highest_worth_trying(balancing: Array, terms: Terms) -> Array:
    """Return a degree safely past the one at which the series sinks to the noise."""
    return np.minimum(np.maximum(balancing + 8, 8), degree_limit(terms))


def tightest_degree(
    samples: Samples,
    highest: Array,
    constants_at: Callable[[int], Constants],
    past: float = JUDGED_AT,
) -> Array:
    """Try every degree this far past each edge, or halfway to the reach."""
    samples, totals = compress(samples, n_stretches=256), samples.totals
    terms, top = samples.terms, min(int(highest.max()), samples.x.shape[1] - 1)
    depth = depth_for(terms, top, constants_at(top // 2).rho)
    system = by_qr(samples, top, depth)
    basis = orthonormalise(system)
    is_kept = totals["n_points"] <= SMALL and terms.order == 1
    source = samples.rows() if is_kept else system
    is_constant = (totals["span"][0] == totals["span"][1])[:, None]
    bounds = np.empty((basis.degree + 1, len(highest)))
    for degree, row in enumerate(bounds):
        constants = constants_at(degree)
        distance = np.minimum(past, (reach(constants.rho) - 1) / 2)
        for step in np.unique(distance):
            targets = np.flatnonzero(distance == step)
            fit = cut_polynomial(basis, totals, degree, targets)
            certificate = make_certificate(fit, basis, source, totals, targets, constants, depth)
            x = np.where(is_constant, samples.x[:, :1], [-1 - step, 1 + step])
            row[targets] = Bound(fit, certificate).at(x, 0.0, gaussian_quantile(0.95)).max(axis=1)
    return np.where(np.arange(len(bounds))[:, None] <= highest, bounds, np.inf).argmin(axis=0)

"""The degree whose sharp bound just past the edge is least."""

import numpy as np

from .. import Array
from ..certify import paper
from ..certify.bound import error_bound, make_fit
from ..certify.constants import Constants, terms_past_degree
from ..ellipse import reach
from ..solve.basis import orthonormalise
from ..solve.compress import compress
from ..solve.least_squares import by_qr
from ..solve.samples import SMALL, Samples, y_rounding

# Every degree up to this is tried, so it trades time against very smooth, very precise data.
_HIGHEST_DEGREE = 200
# The share of the half-width past the edge at which degrees are compared.
_JUDGED_AT = 0.05


def degree_limit(n_columns: int) -> int:
    return min(_HIGHEST_DEGREE, 2 * _HIGHEST_DEGREE // n_columns + 1)


def highest_worth_trying(balancing: Array, n_columns: int) -> Array:
    """Return a degree safely past the one at which the series sinks to the noise."""
    return np.clip(balancing + 8, 8, degree_limit(n_columns))


def tightest_degree(samples: Samples, constants: Constants, gaussian: bool) -> Array:
    """Try every degree at 5% of the half-width past each edge, or halfway to the reach."""
    samples, totals = compress(samples, n_stretches=256), samples.totals
    n_columns, n_points = samples.x.shape
    kept = samples if totals["n_points"] <= SMALL else None
    level = constants.noise + y_rounding(totals)
    needed = paper.balancing_degree(totals["n_points"], constants.rho, constants.Q, level, gaussian)
    highest = highest_worth_trying(needed, n_columns)
    top = min(int(highest.max()), n_points - 1)
    system = by_qr(samples, top, top + int(terms_past_degree(constants.rho).max()))
    basis = orthonormalise(system)
    distance = np.minimum(_JUDGED_AT, (reach(constants.rho) - 1) / 2)
    bounds = np.empty((basis.degree + 1, len(distance)))
    for step in np.unique(distance):
        targets = np.flatnonzero(distance == step)
        own = constants.take(targets)
        for degree in range(basis.degree + 1):
            polynomial, fit = make_fit(system, basis, totals, kept, degree, targets, own, gaussian)
            x = np.where(fit["is_constant"][:, None], samples.x[:, :1], [-1 - step, 1 + step])
            bounds[degree, targets] = error_bound(polynomial, fit, x, "sharp", 0.95).max(axis=1)
    return np.where(np.arange(len(bounds))[:, None] <= highest, bounds, np.inf).argmin(axis=0)

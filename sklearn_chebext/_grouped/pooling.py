"""Predict a target from the donors that go on past its last x.

Each of a few ridge regressions predicts a curve's rise past the cut from its past.
Each donor in turn is left out and predicted like the target. Those errors weigh the regressions and
size the interval.

Arrays of curves run over the donors, and then the target.
"""

import numpy as np
from scipy import special
from scipy.spatial.distance import cdist

from .._utils.arrays import Array
from .outline import TINY, Band, Curve, spread_out

# These bound the cost of one target: the points that are read before and after the cut.
_MOST_SEEN = 12
_MOST_AHEAD = 32
# With n donors, a regression's weight is its geometric mean error to the power -_SHARPNESS sqrt(n).
_SHARPNESS = 2.5
# Two or three curves cannot show their own spread. It is then taken as this share of their rise.
_RISE_SHARE = 0.2
# The ridge penalty, for a feature of variance 1, and one that is as good as none.
_PENALTY = 0.1
_NO_PENALTY = 1e-4


def pool(target: Curve, donors: list[Curve]) -> Band:
    """Continue the target by some curves that span its last x."""
    # Read all curves at the same x: where the target has points, and then where the donors have.
    cut = target[0][-1]
    behind = spread_out(target[0], _MOST_SEEN)
    places = np.unique(np.concatenate([x for x, _ in donors]))
    ahead = spread_out(places[places > cut], _MOST_AHEAD)
    seen = np.array([np.interp(behind, *curve) for curve in [*donors, target]])
    future = np.array([np.interp(ahead, *curve) for curve in donors])
    is_known = np.array([ahead <= x[-1] for x, _ in donors])
    rise = fill_unfinished(future, is_known, seen[:-1, -1]) - seen[:-1, -1:]

    # Average the regressions, for each donor and for the target.
    relative = seen / (np.abs(seen).max() + TINY)  # whose squares cannot overflow
    predictions = _kernel_ridge(_kernels(relative), rise)
    errors = np.abs(predictions[:, :-1] - rise).mean(axis=2)
    # Add a tenth of the mean error, so that one lucky hit decides nothing.
    scores = np.log(errors + errors.mean() / 10 + TINY).mean(axis=1)
    weights = special.softmax(-_SHARPNESS * np.sqrt(len(donors)) * scores)
    centres = np.tensordot(weights, predictions, 1)

    # Student's interval. A normal error's deviation is sqrt(pi / 2) times its mean size.
    error = np.abs(centres[:-1] - rise).mean(axis=0)
    if len(donors) < 3:
        error = np.maximum(error, _RISE_SHARE * np.abs(centres[-1]))
    unlikeness = _unlikeness(relative)
    half_width = special.stdtrit(is_known.sum(axis=0) + 1, 0.95) * np.sqrt(np.pi / 2) * error
    table = np.pad([centres[-1], *[unlikeness * half_width] * 2], [(0, 0), (1, 0)])
    table[0] += seen[-1, -1]
    return Band(np.append(0, ahead - cut), table, unlikeness)


def fill_unfinished(values: Array, is_known: Array, start: Array) -> Array:
    """Carry on each row of (curve, point) that ends early, as the other rows go on.

    To drop such a curve would leave only the survivors, which are often the slow ones. Instead
    each step is regressed on the rise so far, as in the chain ladder (Mack, 1993).
    """
    values = values.copy()
    for point in np.flatnonzero(~is_known.all(axis=0)):
        known = is_known[:, point]
        before = values[:, point - 1] if point else start
        steps = values[known, point] - before[known]
        rise = before - start
        rise -= rise[known].mean()
        rise /= np.hypot.reduce(rise) + TINY
        # The ridge counts as two curves that show no effect.
        slope = rise[known] @ steps / (rise[known] @ rise[known] + 2 / len(rise))
        values[~known, point] = (before + steps.mean() + slope * rise)[~known]
    return values


def _kernels(seen: Array) -> Array:
    """Return the kernel of each regression, as (regression, curve, curve)."""
    rises = seen[:, -1:] - seen
    recent_rise = rises[:, [2 * (seen.shape[1] - 1) // 3]]  # over the last third of the points
    # A constant plus a linear function of some features.
    kernels = [
        1 / _NO_PENALTY + _gram(features - features[:-1].mean(axis=0)) / _PENALTY
        for features in (recent_rise, rises, seen)
    ]
    # A rise in proportion to the rise so far, as when curves differ only in size.
    return np.array([*kernels, _gram(rises[:, :1]) / _NO_PENALTY])


def _gram(features: Array) -> Array:
    """Return the inner products of the rows, in units of the donors' mean square."""
    products = features @ features.T
    mean_square = products.diagonal()[:-1].mean()
    # Donors that differ only by rounding say nothing about this feature.
    return products / mean_square if mean_square > 1e-18 else 0 * products


def _kernel_ridge(kernels: Array, rise: Array) -> Array:
    """Regress the donors' rise with each kernel, and return (regression, curve, point).

    One inverse gives all the leave-one-out predictions (Rasmussen and Williams, 2006, eq. 5.12).
    """
    inverse = np.linalg.inv(kernels[:, :-1, :-1] + np.eye(len(rise)))
    dual_coef = inverse @ rise
    left_out = rise - dual_coef / np.diagonal(inverse, axis1=1, axis2=2)[..., None]
    return np.concatenate([left_out, kernels[:, -1:, :-1] @ dual_coef], axis=1)


def _unlikeness(seen: Array) -> float:
    """Return the target's distance from the nearest donor in shape, over the largest of theirs."""
    shapes = seen - seen[:, -1:]
    distances = cdist(shapes, shapes[:-1])
    np.fill_diagonal(distances, np.inf)
    *of_donors, of_target = distances.min(axis=1)
    usual = max(of_donors) if len(of_donors) > 1 else _RISE_SHARE * np.ptp(shapes)
    return max(of_target / (usual + 1e-3 * np.ptp(seen) + TINY), 1.0)

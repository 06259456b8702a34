"""Small models of a curve's rise past its edge, given its start.

Arrays run over the donors, and then the target. Each donor is predicted as if it were the target,
from the other donors alone.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array

# Ridge penalties, for features of variance 1: each counts as so many donors that show no effect.
_PENALTIES = (0.03, 1.0)
# A constant term with this prior variance is as good as unpenalised.
_FREE = 1e4
_TINY = 1e-300
MEDIAN = 2
"""The position among the members of the donors' median rise."""


class Examples(NamedTuple):
    """Curves that are cut at matching places."""

    behind: Array  # (seen point,): distances from the cut, rising to 0
    seen: Array  # (donor and target, seen point)
    ahead: Array  # (point,): distances past the cut
    future: Array  # (donor, point)


def predict_all(examples: Examples) -> Array:
    """Return every member's predictions, as (member, donor and target, point)."""
    predictions = [_from_rises(examples)]
    if examples.seen.min() > 0 and examples.future.min() > 0:
        in_logs = examples._replace(seen=np.log(examples.seen), future=np.log(examples.future))
        predictions.append(np.exp(np.minimum(_from_rises(in_logs), 700)))
    return np.concatenate(predictions)


def _from_rises(examples: Examples) -> Array:
    """Predict the rise from the last value that was seen, and add it to that value."""
    behind, seen, ahead, future = examples
    last = seen[:, -1:]
    rise = future - last[:-1]
    recent = max(len(behind) - 1 - max(len(behind) // 3, 1), 0)
    recent_rise = last - seen[:, [recent]]

    # Two members need no donor: the last value, and the recent slope.
    no_rise = np.zeros((len(seen), len(ahead)))
    same_slope = recent_rise * ahead / (-behind[recent] or np.inf)
    regressions = _kernel_ridge(_kernels(seen, recent_rise), rise)
    return last + np.concatenate([[no_rise, same_slope, _median_of_others(rise)], regressions])


def _median_of_others(rise: Array) -> Array:
    """Return the median of the donors, for each donor without itself and then for the target."""
    n_donors = len(rise)
    if n_donors == 1:
        return np.vstack([0 * rise, rise])
    ordered = np.sort(rise, axis=0)
    # Leaving out a donor moves each value at or above its own down by one place.
    middles = [
        np.where(rise <= ordered[place], ordered[place + 1], ordered[place])
        for place in ((n_donors - 2) // 2, (n_donors - 1) // 2)
    ]
    return np.vstack([np.mean(middles, axis=0), np.median(rise, axis=0)])


def _kernels(seen: Array, recent_rise: Array) -> Array:
    """Return the kernel of each regression, as (regression, curve, curve)."""
    last = seen[:, -1:]
    shape = last - seen
    whole_rise = shape[:, :1]
    last_rise = shape[:, -2:][:, :1]
    by_feature = {
        "level": _standardized(last),
        "last rise": _standardized(last_rise),
        "recent rise": _standardized(recent_rise),
        "whole rise": _standardized(whole_rise),
        "shape": _standardized(shape),
        "values": _standardized(seen),
        "level and rises": _standardized(
            np.hstack([_standardized(each) for each in (last, recent_rise, whole_rise)])
        ),
    }

    # The mean rise, and linear regressions with a constant.
    kernels = [np.full((len(seen), len(seen)), _FREE)]
    for features in by_feature.values():
        kernels += [_FREE + features @ features.T / penalty for penalty in _PENALTIES]
    # An average that weighs the donors by likeness.
    for features in (by_feature["shape"], by_feature["values"]):
        kernels.append(_FREE + 3 * np.exp(-squared_distances(features) / 2))
    # A rise in proportion to the rise so far, as when curves differ only in size.
    for size in (recent_rise, whole_rise):
        kernels.append(_FREE * size @ size.T / (np.mean(size[:-1] ** 2) + _TINY))
    return np.array(kernels)


def _standardized(features: Array) -> Array:
    """Centre the columns on the donors' mean, and scale their variances to add up to 1."""
    centred = features - features[:-1].mean(axis=0)
    deviation = np.sqrt(np.mean(np.sum(centred[:-1] ** 2, axis=1)))
    # Donors that differ only by rounding say nothing about this feature.
    if deviation <= 1e-9 * np.abs(features).max():
        return np.zeros(features.shape)
    return centred / deviation


def squared_distances(points: Array) -> Array:
    """Return the squared distances between all pairs of rows."""
    return np.sum((points[:, None] - points) ** 2, axis=-1)


def _kernel_ridge(kernels: Array, rise: Array) -> Array:
    """Regress the donors' rise with each kernel, and return (regression, curve, point).

    One inverse gives all the leave-one-out predictions (Rasmussen and Williams, 2006, eq. 5.12).
    """
    inverse = np.linalg.inv(kernels[:, :-1, :-1] + np.eye(len(rise)))
    dual_coef = inverse @ rise
    left_out = rise - dual_coef / np.diagonal(inverse, axis1=1, axis2=2)[..., None]
    return np.concatenate([left_out, kernels[:, -1:, :-1] @ dual_coef], axis=1)

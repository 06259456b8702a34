"""Predict a target from donors that are cut at matching places.

Each donor in turn is left out and predicted like the target. Those errors weigh the members and
size the interval, in the manner of the jackknife+ (Barber and others, 2021).

The members are small models of a curve's rise past its edge, given its start. Their arrays run over
the donors, and then the target.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .outline import spread_out

Curve = tuple[Array, Array]
"""Rising x, and y."""

# A donor must reach further by this share of the span, and may start as much after its cut.
TOLERANCE = 0.01
# These bound the cost of one target: its donors, and the points before and after the cut.
MOST_DONORS = 48
_MOST_SEEN = 12
_MOST_AHEAD = 32
# A member's weight is its geometric mean error to the power of minus this times the root of the
# number of donors. More follows the best member, and less the average of all.
_SHARPNESS = 2.5
# Errors below this share of a typical member's count alike, so that one lucky hit decides nothing.
_LEAST_ERROR = 0.1
# Errors are taken to grow as this power of the members' disagreement about a curve.
_DIFFICULTY_POWER = 0.5
# Fewer donors than this cannot show their own spread. The error is then at least a share of the
# predicted rise.
_FEW_DONORS = 3
_RISE_SHARE = 0.2
# The deviation of a normal error over its mean size.
_DEVIATION = 1.25


class Examples(NamedTuple):
    """Curves that are cut at matching places."""

    behind: Array  # (seen point,): distances from the cut, rising to 0
    seen: Array  # (donor and target, seen point)
    ahead: Array  # (point,): distances past the cut
    future: Array  # (donor, point)


class Pooled(NamedTuple):
    """A prediction and the half-width of its 90% interval, at distances from 0 past the cut."""

    distances: Array
    centre: Array
    half_width: Array
    known_share: Array  # of the donors, those that reach so far
    furthest: int  # the position of the donor that reaches furthest
    unlikeness: float  # how many times further the target is from the donors than they are apart


def pool(target: Curve, curves: list[Curve], cuts: Array) -> Pooled | None:
    """Continue the target by the curves that go on past their cuts. Return None if none does."""
    reach = np.array([x[-1] for x, _ in curves]) - cuts
    starts = np.array([x[0] for x, _ in curves]) - cuts
    tolerance = TOLERANCE * max(np.ptp(target[0]), reach.max())
    donors = np.flatnonzero((reach > tolerance) & (starts <= tolerance))
    if not donors.size:
        return None
    examples, is_known = _cut_examples(target, [curves[k] for k in donors], cuts[donors])

    # Average the members, for each donor and for the target.
    predictions = predict_all(examples)
    errors = np.abs(predictions[:, :-1] - examples.future)
    rounding = 1e-9 * np.ptp(np.append(target[1], examples.future)) + 1e-300
    typical_error = np.median(_mean_of_known(errors, is_known, axis=-2), axis=0) + rounding
    weights = _weigh(errors / typical_error, is_known)[..., None]
    centres = np.sum(weights * predictions, axis=0)

    disagreement = np.sum(weights * np.abs(predictions - centres), axis=0) / typical_error
    unlikeness = _unlikeness(examples.seen)
    half_width = unlikeness * _half_width(examples, is_known, centres, disagreement.mean(axis=1))
    return Pooled(
        distances=np.append(0, examples.ahead),
        centre=np.append(target[1][-1], centres[-1]),
        half_width=np.append(0, half_width),
        known_share=np.append(1, is_known.mean(axis=0)),
        furthest=int(donors[reach[donors].argmax()]),
        unlikeness=unlikeness,
    )


def _cut_examples(target: Curve, donors: list[Curve], cuts: Array) -> tuple[Examples, Array]:
    """Read all curves at the same distances from their cuts. Also mark what the donors reached."""
    target_x, target_y = target
    behind = spread_out(target_x, _MOST_SEEN) - target_x[-1]
    shifted = [(x - cut, y) for (x, y), cut in zip(donors, cuts, strict=True)]
    seen = [np.interp(behind, x, y) for x, y in shifted] + [spread_out(target_y, _MOST_SEEN)]

    # Look ahead where the donors have points. Those that differ only by rounding are one.
    places = np.sort(np.concatenate([x for x, _ in shifted]))
    rounding = 1e-9 * places[-1]
    is_new = (places > rounding) & (np.diff(places, prepend=-np.inf) > rounding)
    ahead = spread_out(places[is_new], _MOST_AHEAD)
    future = np.array([np.interp(ahead, x, y) for x, y in shifted])
    is_known = np.array([ahead <= x[-1] + rounding for x, _ in shifted])

    last_seen = np.array(seen)[:-1, -1]
    future = fill_unfinished(future, is_known, last_seen)
    return Examples(behind, np.array(seen), ahead, future), is_known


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
        lead = before - start
        lead = lead - lead[known].mean()
        # The ridge counts as two curves that show no effect.
        ridge = 2 * np.mean(lead**2) + 1e-300
        slope = lead[known] @ steps / (lead[known] @ lead[known] + ridge)
        values[~known, point] = before[~known] + steps.mean() + slope * lead[~known]
    return values


def _mean_of_known(values: Array, is_known: Array, axis: int) -> Array:
    return np.sum(values * is_known, axis=axis) / np.maximum(is_known.sum(axis=axis), 1)


def _weigh(errors: Array, is_known: Array) -> Array:
    """Turn errors (member, donor, point) into weights (member, donor and target)."""
    n_members, n_donors, _ = errors.shape
    if n_donors == 1:  # no member can be tested, so follow the one donor
        return np.tile(np.arange(n_members)[:, None] == MEDIAN, 2).astype(float)
    # A donor's own error has no say in its weights, or the interval would be too narrow.
    log_errors = np.log(_mean_of_known(errors, is_known, axis=-1) + _LEAST_ERROR)
    total = log_errors.sum(axis=1, keepdims=True)
    scores = np.hstack([(total - log_errors) / (n_donors - 1), total / n_donors])
    return special.softmax(-_SHARPNESS * np.sqrt(n_donors) * scores, axis=0)


def _half_width(examples: Examples, is_known: Array, centres: Array, disagreement: Array) -> Array:
    """Size the target's interval at each point. ``disagreement`` has an entry for each curve."""
    # Restate each donor's errors for a curve that is as hard to predict as the target.
    difficulty = (disagreement + _LEAST_ERROR / 2) ** _DIFFICULTY_POWER
    errors = np.abs(centres[:-1] - examples.future) * (difficulty[-1] / difficulty[:-1, None])
    error = np.maximum(_mean_of_known(errors, is_known, axis=0), errors.mean(axis=0))
    if len(errors) < _FEW_DONORS:
        error = np.maximum(error, _RISE_SHARE * np.abs(centres[-1] - examples.seen[-1, -1]))

    quantile = special.stdtrit(is_known.sum(axis=0) + 1, 0.95)
    half_width = _DEVIATION * quantile * error
    # The curves may converge, but a few donors can also agree by chance.
    return np.maximum(half_width, np.maximum.accumulate(half_width) / 2)


def _unlikeness(seen: Array) -> float:
    """Return how many times further the target's shape is from any donor's than theirs are."""
    distances = np.sqrt(squared_distances(seen - seen[:, -1:]))
    np.fill_diagonal(distances, np.inf)
    if len(seen) < 3:  # one donor shows no usual distance, so take a share of the rise
        return max(distances[0, 1] / (_RISE_SHARE * np.ptp(seen, axis=1).max() + 1e-300), 1.0)
    to_nearest = distances[:, :-1].min(axis=1)
    usual = to_nearest[:-1].max() + 1e-3 * np.ptp(seen) + 1e-300
    return max(to_nearest[-1] / usual, 1.0)


# Ridge penalties, for features of variance 1: each counts as so many donors that show no effect.
_PENALTIES = (0.03, 1.0)
# A constant term with this prior variance is as good as unpenalised.
_FREE = 1e4
_TINY = 1e-300
MEDIAN = 2
"""The position among the members of the donors' median rise."""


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

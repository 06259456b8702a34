"""Predict a target from donors that are cut at matching places.

Each donor in turn is left out and predicted like the target. Those errors weigh the members and
size the interval, in the manner of the jackknife+ (Barber and others, 2021).
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .members import MEDIAN, Examples, predict_all, squared_distances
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


class Pooled(NamedTuple):
    """A prediction and the half-width of its 90% interval, at distances from 0 past the cut."""

    distances: Array
    centre: Array
    half_width: Array
    known_share: Array  # of the donors, those that reach so far
    furthest: int  # the position of the donor that reaches furthest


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
    half_width = _half_width(examples, is_known, centres, disagreement.mean(axis=1))
    return Pooled(
        distances=np.append(0, examples.ahead),
        centre=np.append(target[1][-1], centres[-1]),
        half_width=np.append(0, half_width),
        known_share=np.append(1, is_known.mean(axis=0)),
        furthest=int(donors[reach[donors].argmax()]),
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
    half_width = _DEVIATION * quantile * error * _unlikeness(examples.seen)
    # The curves may converge, but a few donors can also agree by chance.
    return np.maximum(half_width, np.maximum.accumulate(half_width) / 2)


def _unlikeness(seen: Array) -> float:
    """Return how many times further the target's shape is from any donor's than theirs are."""
    if len(seen) < 3:
        return 1.0
    distances = np.sqrt(squared_distances(seen - seen[:, -1:]))
    np.fill_diagonal(distances, np.inf)
    to_nearest = distances[:, :-1].min(axis=1)
    usual = to_nearest[:-1].max() + 1e-3 * np.ptp(seen) + 1e-300
    return max(to_nearest[-1] / usual, 1.0)

"""When one fitted curve crosses a level.

Places are shares of a ``Stretch``, and infinite for a level that is not reached. ``direction`` is 1
for up, -1 for down and 0 for either. ``side`` is 1 if the level is approached from above, and -1 if
from below.
"""

from collections.abc import Callable

import numpy as np

from .._assumptions import check_positive
from .._certify.classes.decay import Decay
from .._certify.classes.shape import ShapeLimits
from .._input.columns import Column
from .._predictors.protocol import NO_LIMITS, Predictor
from .._utils.arrays import Array
from .._utils.heading import distance_by_line, is_past
from .._utils.messages import ExtrapolationWarning, warn
from .._utils.predictive import Predictive
from .part import Part
from .roots import Stretch, first_roots

# Which way a curve blows up is read at these shares of the way to its pole.
_BEFORE_POLE = np.array([0.9, 0.95])
# The share of the chance of a miss that a range allows before its early end.
_EARLY_SHARE = 0.15
# For the late end, neither side of the interval counts as more than this many times the other. A
# faint chance that a clear line levels off would otherwise leave the range open.
_MOST_LOPSIDED = 10
# Rows often thin out along x, so further ones may be this many times as far apart as the last.
_STEP_GROWTH = 1.25


def find_crossing(
    part: Part, level: float, direction: int, until: Column | None, confidence: float
) -> Array:
    """Return a lone target's crossing, and its low and its high end, in X's units."""
    predictor = part.predictor
    stretch = Stretch.past(part.axes[0], predictor.span, until)
    if until is not None:
        check_positive(predictor.assumptions, until.values, "until")

    # Past the edge a followed jump adds a constant to the fit, so take that off the level.
    edge = np.array([[stretch.edge]])
    offset = part.with_jumps(np.zeros(1), edge).item()
    level -= offset
    side = -direction or np.sign(predictor.predictive(edge).centre[0, 0] - level)
    centre, near, far = _estimate(predictor, stretch, level, side, confidence)
    value = centre
    if not predictor.predicts_centre and far > 0:
        estimate = (centre, near, far)
        value, near, far = _follow_own_curve(predictor, stretch, level, direction, estimate)

    # Cover the other readings of the samples. One that lies toward the level brings it forward.
    shifts = part.shifts(np.array([[stretch.end]]))[:, 0, 0]
    toward, away = shifts[:: 1 if side > 0 else -1]
    if toward := toward + _swing(part, stretch, side):
        near = min(near, _estimate(predictor, stretch, level - toward, side, confidence)[1])
    if away:
        far = max(far, _estimate(predictor, stretch, level - away, side, confidence)[2])

    # A proof replaces the estimated range, and overrules a guess that is outside it.
    near, far = part.uncertainty.crossing_range((near, far), stretch, level, direction, confidence)
    is_certified = part.uncertainty.is_certified
    is_disproved = is_certified and near >= 1
    if is_disproved:
        value = np.inf
    elif not near <= value <= far:
        value = np.clip(centre, near, far)
    if value < np.inf:
        return stretch.answer(value, near, far)

    # The guess never gets there. The samples may have done so already, or be on their way.
    readings = predictor.readings(stretch.edge)
    x = readings.x[None]
    y = part.with_jumps(predictor.predictive(x).centre, x)[0] - offset
    if not direction and is_past(readings, y, stretch.side, level, side):
        return stretch.answer(0, 0, far if is_certified and not is_disproved else 0)
    by_line = stretch.share_at(distance_by_line(readings, stretch.side, level, side))
    if by_line <= 1 and not is_disproved and _is_allowed(predictor, level):
        value = max(by_line, near) if is_certified else by_line
    return stretch.answer(value, min(near, value), far)


def _swing(part: Part, stretch: Stretch, side: float) -> float:
    """Return how far any waves that the fit averaged away reach toward the level, with a sign."""
    if not (part.departures and part.departures[0]):
        return 0.0
    peaks = part.departures[0].peaks
    x, y, by_noise = peaks[:, peaks[0] * stretch.side > 0]
    if not x.size:
        return 0.0
    heights = -side * (y - part.predictor.predictive(x[None]).centre[0])
    return -side * heights.max(initial=0, where=heights > by_noise)


def _estimate(
    predictor: Predictor, stretch: Stretch, level: float, side: float, confidence: float
) -> Array:
    constraints = predictor.constraints
    limits = constraints.values if constraints else NO_LIMITS

    def along(share: Array) -> Predictive:
        return predictor.predictive(stretch.place(share)[None])

    centre, near, far = estimated_crossing(along, level, side, confidence, limits)
    return np.array([centre, _as_read_between_rows(predictor, stretch, near, side), far])


def estimated_crossing(
    along: Callable[[Array], Predictive],
    level: float,
    side: float,
    confidence: float,
    limits: Array = NO_LIMITS,
) -> Array:
    """Return the shares at which a curve's centre, and the two ends of its range, reach a level."""
    # A wandering curve has passed a level by some point about twice as often as it is past it
    # there (the reflection principle). So the early end gets only a small share of the chance of
    # a miss, and the late end gets the rest.
    miss = 1 - confidence
    two_sided = [1 - 2 * share * miss for share in (_EARLY_SHARE, 1 - _EARLY_SHARE)]

    def gaps(share: Array) -> Array:
        found = along(share)
        of_curve = found._replace(noise=0 * found.noise)
        evened = of_curve._replace(
            below=np.minimum(found.below, _MOST_LOPSIDED * found.above),
            above=np.minimum(found.above, _MOST_LOPSIDED * found.below),
        )
        early = of_curve.interval(found.centre, max(two_sided[0], 0))
        late = evened.interval(found.centre, max(two_sided[1], 0))
        ends = np.clip([early, late], *limits)
        wide, narrow = side * (ends[:, :, 0] - level)
        return np.array([side * (found.centre[0] - level), wide.min(axis=0), narrow.max(axis=0)])

    return first_roots(gaps)


def _as_read_between_rows(
    predictor: Predictor, stretch: Stretch, share: float, side: float
) -> float:
    """Bring a crossing forward to where the broken line through further rows might make it.

    That is where someone who goes on sampling will see it. If the curve speeds up toward the level,
    its chords are ahead of it, by up to an eighth of a second difference.
    """
    if not 0 < share < np.inf:
        return share
    rows = predictor.readings(stretch.edge).x
    step = _STEP_GROWTH * np.abs(np.diff(rows[:: -stretch.side][:3])).max()
    x = float(stretch.place(np.array(share)))
    around = x + stretch.side * step * np.array([[-1, 0, 1]])
    before, at, after = -side * predictor.predictive(around).centre[0]
    lead = (before - 2 * at + after) / 8
    rise = (after - before) / 2
    if not (lead > 0 and rise > 0):
        return share
    distance = abs(x - stretch.edge) - step * min(lead / rise, 0.5)
    return stretch.share_at(max(distance, 0))


def _follow_own_curve(
    predictor: Predictor,
    stretch: Stretch,
    level: float,
    direction: int,
    estimate: tuple[float, float, float],
) -> tuple[float, float, float]:
    """Make the crossing of a polynomial or a ratio the guess, and widen the range to hold it.

    If it makes none within its reach, the ensemble's ``estimate`` stands.
    """
    value, near, far = estimate
    side = -direction or np.sign(predictor.predict(stretch.points(np.zeros(1)))[0, 0] - level)

    def gap(share: Array) -> Array:
        return side * (predictor.predict(stretch.points(share)) - level)

    def is_in_reach(share: float) -> bool:
        return (
            share < np.inf
            and not predictor.is_out_of_reach(stretch.points(np.array([share]))).any()
        )

    pole_x = predictor.real_poles[int(stretch.side > 0)]
    pole = stretch.share_at(abs(pole_x - stretch.edge))
    (own,) = first_roots(gap, min(pole, 1))
    if is_in_reach(own):
        value = own
    elif pole <= 1:
        # A curve that blows up toward the level reaches it by the pole. One that blows up the other
        # way changes sign there without crossing, and nothing is known of it beyond.
        earlier, later = gap(pole * _BEFORE_POLE)[0]
        if later < earlier:
            value = min(own, pole)
        elif not is_in_reach(value):
            value = np.inf
            near = min(near, pole)
            warn(
                f"The level is not reached before a real pole near "
                f"{stretch.in_x(pole, round_away=False)[0]}, past which the prediction means "
                "nothing. Give a nearer until.",
                ExtrapolationWarning,
            )
    return value, min(near, value), max(far, value)


def _is_allowed(predictor: Predictor, level: float) -> bool:
    """Whether what was assumed lets a straight line reach the level. A decay does not."""
    if any(isinstance(each, Decay) for each in predictor.assumptions):
        return False
    stated = [each.table[0] for each in predictor.assumptions if isinstance(each, ShapeLimits)]
    return all(least <= level <= most for least, most in [predictor.value_limits, *stated])

"""When one fitted curve crosses a level, and where it settles.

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
from .._predictors.ensemble import EnsemblePredictor
from .._predictors.polynomial import PolynomialPredictor
from .._predictors.protocol import NO_LIMITS, Predictor
from .._utils.arrays import Array
from .._utils.heading import Readings, distance_by_line, is_past
from .._utils.messages import ExtrapolationWarning, warn
from .._utils.predictive import Predictive, student
from .part import Part
from .roots import Stretch, first_roots
from .uncertainty import Certified

# Which way a curve blows up is read at these shares of the way to its pole.
_BEFORE_POLE = np.array([0.9, 0.95])
# The share of the chance of a miss that a range allows before its early end.
_EARLY_SHARE = 0.15
# For the late end, neither side of the interval counts as more than this many times the other. A
# faint chance that a clear line levels off would otherwise leave the range open.
_MOST_LOPSIDED = 4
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
    limits = predictor.constraints.values if predictor.constraints else NO_LIMITS
    readings = predictor.readings(stretch.edge)

    def along(share: Array) -> Predictive:
        return predictor.predictive(stretch.place(share)[None])

    # The range covers the other readings of the samples, and any waves that were averaged away.
    shifts = part.shifts(np.array([[stretch.end]])).ravel()
    shifts[int(side < 0)] += _swing(part, stretch, side)
    centre, near, far = estimated_crossing(along, level, side, confidence, shifts, limits)
    near = _as_read_between_rows(predictor, stretch, readings.x, near, side)
    value = centre
    if not predictor.predicts_centre and far > 0:
        value, pole = _own_crossing(predictor, stretch, level, direction, centre)
        near = min(near, value, pole)
        far = max(far, value)

    # A proof replaces the estimated range, and overrules a guess that is outside it.
    is_certified = part.uncertainty.is_certified
    if isinstance(part.uncertainty, Certified):
        near, far = part.uncertainty.crossing_range(stretch, level, direction, confidence)
    is_disproved = is_certified and near >= 1
    if is_disproved:
        value = np.inf
    elif not near <= value <= far:
        value = np.clip(centre, near, far)
    if value < np.inf:
        return stretch.answer(value, near, far)

    # The guess never gets there, so ask the samples. A proof keeps its late end.
    x = readings.x[None]
    y = part.with_jumps(predictor.predictive(x).centre, x)[0] - offset
    earliest = near if is_certified else 0
    if is_disproved or not _is_allowed(predictor, level):
        earliest = np.inf
    shares = crossing_by_samples(stretch, readings, y, level, direction, side, near, far, earliest)
    if is_certified and not is_disproved:
        shares[2] = far
    return stretch.answer(*shares)


def crossing_by_samples(
    stretch: Stretch,
    readings: Readings,
    y: Array,
    level: float,
    direction: int,
    side: float,
    near: float,
    far: float,
    earliest: float = 0,
) -> list[float]:
    """Return the three shares for a level that the guess never reaches, given those of its range.

    The samples may have passed it already. Or their line may reach it, though not before
    ``earliest``. ``y`` has them as they were given, with any jumps.
    """
    if not direction and is_past(readings, y, stretch.side, level, side):
        return [0, 0, 0]
    possible_from = abs(stretch.place(np.array(near)).item() - stretch.edge) if near < 1 else np.inf
    distance = distance_by_line(readings, stretch.side, level, side, possible_from)
    value = max(stretch.share_at(distance), earliest)
    return [value, min(near, value), far] if value <= 1 else [np.inf, near, far]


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


def estimated_crossing(
    along: Callable[[Array], Predictive],
    level: float,
    side: float,
    confidence: float,
    shifts: Array,
    limits: Array = NO_LIMITS,
) -> Array:
    """Return the shares at which a curve's centre, and the two ends of its range, reach a level.

    The range also allows for the whole curve to be moved down or up by the two ``shifts``.
    """
    levels = level - np.append(0, shifts[:: 1 if side > 0 else -1])[:, None]
    # A wandering curve has passed a level by some point about twice as often as it is past it
    # there (the reflection principle). So the early end gets only a small share of the chance of
    # a miss, and the late end gets the rest.
    tails = (1 - confidence) * np.array([_EARLY_SHARE, 1 - _EARLY_SHARE])
    early_confidence, late_confidence = np.maximum(1 - 2 * tails, 0)

    def gaps(share: Array) -> Array:
        centre, below, above, _, dof, _ = along(share)
        # The curve's scales toward the level, and away from it.
        toward, away = (below, above) if side > 0 else (above, below)
        early = centre - side * toward * student(dof, early_confidence)
        away = np.minimum(away, _MOST_LOPSIDED * toward)
        late = centre + side * away * student(dof, late_confidence)
        return side * (np.vstack([centre, *np.clip([early, late], *limits)]) - levels)

    return first_roots(gaps)


def _as_read_between_rows(
    predictor: Predictor, stretch: Stretch, rows: Array, share: float, side: float
) -> float:
    """Bring a crossing forward to where the broken line through further rows might make it.

    That is where someone who goes on sampling will see it. If the curve speeds up toward the level,
    its chords are ahead of it, by up to an eighth of a second difference.
    """
    if not 0 < share < np.inf:
        return share
    step = _STEP_GROWTH * np.abs(np.diff(rows[:: -stretch.side][:3])).max()
    x = stretch.place(np.array(share))
    around = x + stretch.side * step * np.array([[-1, 0, 1]])
    before, at, after = -side * predictor.predictive(around).centre[0]
    sag = (before - 2 * at + after) / 8
    rise = (after - before) / 2
    if not (sag > 0 and rise > 0):
        return share
    return stretch.share_at(max(abs(x - stretch.edge) - step * min(sag / rise, 0.5), 0))


def _own_crossing(
    predictor: Predictor, stretch: Stretch, level: float, direction: int, by_ensemble: float
) -> tuple[float, float]:
    """Return the crossing of a polynomial or a ratio, and any pole past which nothing is known.

    If it makes none within its reach, the ensemble's stands.
    """

    def above(share: Array) -> Array:
        return predictor.predict(stretch.points(share)) - level

    def is_in_reach(share: float) -> bool:
        return (
            share < np.inf
            and not predictor.is_out_of_reach(stretch.points(np.array([share]))).any()
        )

    side = -direction or np.sign(above(np.zeros(1)).item())
    pole = stretch.share_at(abs(predictor.real_poles[int(stretch.side > 0)] - stretch.edge))
    (own,) = first_roots(lambda share: side * above(share), min(pole, 1))
    if is_in_reach(own):
        return own, np.inf
    if pole <= 1:
        # A curve that blows up toward the level reaches it by the pole. One that blows up the other
        # way changes sign there without crossing.
        if side * np.diff(above(pole * _BEFORE_POLE)) < 0:
            return min(own, pole), np.inf
        if not is_in_reach(by_ensemble):
            warn(
                f"The level is not reached before a real pole near "
                f"{stretch.in_x(pole, round_away=False)[0]}, past which the prediction means "
                "nothing. Give a nearer until.",
                ExtrapolationWarning,
            )
            return np.inf, pole
    return by_ensemble, np.inf


def _is_allowed(predictor: Predictor, level: float) -> bool:
    """Whether what was assumed lets a straight line reach the level. A decay does not."""
    if any(isinstance(each, Decay) for each in predictor.assumptions):
        return False
    stated = [each.table[0] for each in predictor.assumptions if isinstance(each, ShapeLimits)]
    return all(least <= level <= most for least, most in [predictor.value_limits, *stated])


def find_limit(part: Part, confidence: float) -> Array:
    """Return where a lone target settles, and that value's low and high end, in y's units."""
    predictor = part.predictor
    constraints = predictor.constraints
    if not (constraints and constraints.decay):
        raise ValueError(_why_no_limit(predictor))
    if isinstance(part.uncertainty, Certified):
        low, high = part.uncertainty.proof.feasible_sets[0].limit(1 - confidence)
    else:
        low, high = constraints.estimated.limit(1 - confidence)
    # The range is found apart from the fitted decay, whose limit may lie outside it.
    return np.array([np.clip(constraints.decay.limit, low, high), low, high])


def _why_no_limit(predictor: Predictor) -> str:
    """Return the error message for a predictor that has no fitted decay."""
    if isinstance(predictor, EnsemblePredictor | PolynomialPredictor) and predictor.is_refuted:
        return (
            "There is no limit to give: the samples refuted what was assumed, as fit warned. If "
            "the curve does decay, raise noise_level, or leave it out to have it estimated."
        )
    if any(isinstance(each, Decay) for each in predictor.assumptions):
        return "limit needs samples at three or more x. Fit on more rows."
    return "limit needs a decay. Fit with assume=ExponentialDecay() or assume=PowerLawDecay()."

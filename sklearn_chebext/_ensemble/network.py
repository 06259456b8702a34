"""The small network that weighs an edge's members and sets the spread of their average.

Every member passes through the same layers, and members meet only in averages, so their order and
number do not matter (Zaheer et al., Deep Sets, 2017). It has no say in any certified bound.

Its inputs have no units, and no direction: y is flipped, if need be, to rise toward the edge.

1. Make a first guess of y at each point, without the network, and estimate that guess's error.
2. Express each member's value as its distance from the guess, in units of that error.
3. Describe each member (the *features*) and the curve as a whole (the *context*), by ratios.

Logarithms and constants such as ``/ 2 + 1`` only bring an input near the range [-1, 1], and a small
constant inside a logarithm keeps it finite. The network knows an input by its position, so adding,
changing or reordering one means training again: see examples/training.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from .._utils.arrays import Array, trimmed_mean
from .backtests import Survey
from .members import KINDS

# The weight cut from each end of the members' values: more resists outliers, and averages less.
_TRIM = 0.3

# The curve's shape is read at these depths inside the edge, in spans.
_DEPTHS = np.array([0, 0.03, 0.07, 0.13, 0.22, 0.35, 0.5, 0.75, 1])
# The positions in _DEPTHS that give the recent slope, and the half of the curve nearest the edge.
_RECENT = 3
# The farthest that a value may be from the first guess, in units of that guess's error.
_LARGEST_DEVIATION = 1e7
# Points farther than this many spans from the edge look alike, since training goes no farther.
_FARTHEST = 12.0
# In the first guess, a member's weight falls by these powers of its errors at cuts 0, 1 and 2.
_ERROR_POWERS = (0.3, 0.6, 0.6)
# Every input is clipped here, so that no single one can swamp the others.
_LARGEST_INPUT = 8


@cache
def trained_weights() -> dict[str, Array]:
    """Read the file that examples/training/train.py writes."""
    with (files(__package__) / "weights.npz").open("rb") as file:
        return {name: table.astype(float) for name, table in np.load(file).items()}


def evaluate(
    weights: Mapping[str, Any],
    features: Any,
    context: Any,
    values: Any,
    log_presence: Any,
    xp: Any = np,
) -> tuple[Any, Any, Any, Any]:
    """Return the members' weights and likely log errors, their trimmed mean, and its log
    half-widths (below, above).

    The arguments are the fields of ``Inputs``, with the members in order of value.
    Training passes torch as ``xp``, and adds a leading axis for the batch.
    """

    def linear(name: str, inputs: Any) -> Any:
        return inputs @ weights[name] + weights[name + "_bias"]

    def layer(name: str, inputs: Any, shared: Any = 0) -> Any:
        """Apply a linear map and a ReLU. ``shared`` is added before the ReLU."""
        return (linear(name, inputs) + shared).clip(0)

    def softmax(logits: Any) -> Any:
        logits = logits + log_presence
        shares = xp.exp(logits - xp.amax(logits, -1)[..., None])
        return shares / shares.sum(-1)[..., None]

    def pool(hidden: Any, *shares: Any) -> Any:
        """Average over the members by each set of shares, and join the averages."""
        pooled = xp.stack(shares, -2) @ hidden
        return pooled.reshape((*pooled.shape[:-2], -1))

    def middle(shares: Any) -> tuple[Any, Any]:
        """Return the trimmed mean, and each value's signed and unsigned log distance from it."""
        upper = shares.cumsum(-1)
        kept = upper.clip(_TRIM, 1 - _TRIM) - (upper - shares).clip(_TRIM, 1 - _TRIM)
        centre = (kept * values).sum(-1) / (1 - 2 * _TRIM)
        gaps = xp.arcsinh(xp.arcsinh(3 * (values - centre[..., None])))
        return centre, xp.stack([gaps, abs(gaps)], -1)

    # Encode the curve, and then each member in the light of it.
    even = softmax(0 * values)
    curve = layer("curve_2", layer("curve_1", context))
    hidden = layer("member_1", features, linear("curve_to_member", curve)[..., None, :])
    hidden = hidden + layer("member_2", hidden)

    # A first weighing lets each member be compared with the better ones.
    first = softmax(linear("first_weight", hidden)[..., 0])
    curve = curve + layer("pooled_1", xp.concatenate([pool(hidden, first, even), curve], -1))
    first_centre, gaps = middle(first)
    shared = linear("pooled_to_member", curve)[..., None, :] + gaps @ weights["gaps_1"]
    hidden = hidden + layer("member_3", hidden, shared)
    hidden = hidden + layer("member_4", hidden)

    # The final weights. A member is likely to miss by about as much as it differs from the rest.
    log_errors = linear("error", hidden)[..., 0] + xp.log1p(abs(values - first_centre[..., None]))
    shares = softmax(linear("weight", hidden)[..., 0] - log_errors)
    centre, gaps = middle(shares)

    # The spread looks at the chosen members, and at rivals that might be right instead.
    hidden = layer("member_5", hidden, gaps @ weights["gaps_2"])
    rivals = softmax(linear("rival_weight", hidden)[..., 0])
    pooled = xp.concatenate([pool(hidden, shares, rivals), pool(gaps, shares, rivals), curve], -1)
    pooled = layer("pooled_2", pooled)
    return shares, log_errors, centre, linear("spread", pooled + layer("pooled_3", pooled))


_NEAR_HALF = slice(1, 7)


class Inputs(NamedTuple):
    """What the network reads. At each point, the members are sorted by value."""

    features: Array  # (point, member, feature)
    context: Array  # (point, feature)
    values: Array  # (point, member): sign * (value - guess) / unit
    log_presence: Array  # (point, member)
    order: Array  # (point, member): each sorted member's position in the survey
    guess: Array  # (point,): the first guess
    unit: Array  # (point,): the first guess's likely error
    sign: int  # 1 or -1, whichever makes the curve rise toward its edge


class _Outline(NamedTuple):
    """The direction of the curve, and the sizes against which other sizes are measured."""

    sign: int
    profile: Array  # (depth,): y at each of _DEPTHS
    size: float  # the range of y
    distance: Array  # (point,): spans past the edge, at most _FARTHEST
    recent_change: Array  # (point,): how far y would move if it kept its recent slope


class _Backtests(NamedTuple):
    """The members' errors on held-out rows. A backtest that was not run has an infinite error."""

    errors: Array  # (member, cut): the mean size of the misses, plus a row's noise
    good_error: Array  # (cut,): the error of one of the best members
    log_excess: Array  # (member, cut): the log of errors over good_error


class _FirstGuess(NamedTuple):
    """An average of the members, weighed by their backtests and standard errors alone."""

    centre: Array  # (point,)
    unit: Array  # (point,): the likely error of the centre
    # The rest are (member, point).
    values: Array  # an absent member has the last y
    deviation: Array  # sign * (values - centre) / unit
    claimed_error: Array
    log_presence: Array
    log_weight: Array  # 0 for the heaviest member
    weight: Array  # sums to 1 over the members


def network_inputs(table: Survey) -> Inputs:
    """Take the three steps above, and sort the members at each point by value."""
    outline = _outline(table)
    backtests = _compare_backtests(table, outline)
    guess = _first_guess(table, outline, backtests)
    n_members, n_points = guess.values.shape

    # A member's features are those that are the same at all points, then those that vary.
    fixed = [*_form_features(table).values(), *_record_features(table, outline, backtests).values()]
    varying = [
        *_agreement_features(table, guess).values(),
        *_prediction_features(table, outline, guess).values(),
    ]
    features = np.empty((n_members, n_points, len(fixed) + len(varying)), np.float32)
    features[..., : len(fixed)] = np.transpose(fixed)[:, None]
    features[..., len(fixed) :] = np.stack(varying, axis=-1)

    # The context, too, has a part that is the same at all points and a part that varies.
    of_curve = list(_curve_context(table, outline, backtests).values())
    of_point = _point_context(table, outline, backtests, guess).values()
    context = np.column_stack([np.tile(of_curve, (n_points, 1)), *of_point]).astype(np.float32)

    # The network takes trimmed means, for which the members must be sorted by value.
    order = np.argsort(guess.deviation.T, axis=1, kind="stable")
    by_value = (order, np.arange(n_points)[:, None])
    return Inputs(
        features=_clip(features[by_value]),
        context=_clip(context),
        values=guess.deviation[by_value],
        log_presence=guess.log_presence[by_value],
        order=order,
        guess=guess.centre,
        unit=guess.unit,
        sign=outline.sign,
    )


def _outline(table: Survey) -> _Outline:
    """Read y at each depth. It rises if the edge is above the mean of the near half."""
    profile = np.interp(-_DEPTHS, table.x, table.y)
    is_rising = profile[0] - profile[_NEAR_HALF].mean() >= 0
    distance = np.minimum(table.distance, _FARTHEST)
    recent_slope = np.abs(profile[0] - profile[_RECENT]) / _DEPTHS[_RECENT]
    return _Outline(
        sign=1 if is_rising else -1,
        profile=profile,
        size=np.ptp(table.y) + table.row_noise,
        distance=distance,
        recent_change=recent_slope * distance + table.row_noise,
    )


def _compare_backtests(table: Survey, outline: _Outline) -> _Backtests:
    """Measure each member's errors against those of a good member at the same cut."""
    errors = np.where(np.isnan(table.errors), np.inf, table.errors) + table.row_noise
    # The very best member may be lucky, so take the one a twelfth of the way down the ranking.
    good_error = np.sort(errors, axis=0)[len(errors) // 12]
    good_error = np.where(np.isfinite(good_error), good_error, outline.size)
    log_excess = np.minimum(np.log(errors / good_error), 25)
    return _Backtests(errors, good_error, log_excess)


def _first_guess(table: Survey, outline: _Outline, backtests: _Backtests) -> _FirstGuess:
    """Take a weighted, trimmed mean of the members at each point, and estimate its error."""
    # The error that a member claims joins its standard error and the spread of its ratios.
    noise = np.nan_to_num(np.maximum(table.member_noise, table.noise), nan=outline.size)
    claimed = np.hypot(table.leverage * noise[:, None], table.spread)
    claimed = np.nan_to_num(claimed, nan=np.inf)
    claimed = np.minimum(claimed, _LARGEST_DEVIATION * outline.size) + table.row_noise

    # A member's weight falls with its errors in the backtests, and with the error that it claims.
    log_presence = np.maximum(np.log(table.presence + 1e-300), -600)
    penalty = backtests.log_excess[:, :3] @ _ERROR_POWERS
    log_weight = log_presence - penalty[:, None] - np.log(claimed)
    log_weight -= log_weight.max(axis=0)
    weight = np.exp(log_weight)
    weight /= weight.sum(axis=0)

    # The guess's error is the geometric mean of how far each member says that it could be off.
    values = np.where(table.presence > 0, table.values[:, 0], table.y[-1])
    centre = trimmed_mean(values, weight, _TRIM)
    possible_miss = np.abs(values - centre) + claimed
    unit = np.exp((weight * np.log(possible_miss)).sum(axis=0))
    deviation = outline.sign * (values - centre) / unit
    deviation = np.clip(deviation, -_LARGEST_DEVIATION, _LARGEST_DEVIATION)
    return _FirstGuess(centre, unit, values, deviation, claimed, log_presence, log_weight, weight)


def _form_features(table: Survey) -> dict[str, Array]:
    """What kind of model is each member? Each feature has shape (member,)."""
    row_share, n_terms, is_anchored, damping = table.forms.T
    on_log_x, on_log_y = table.logs.T
    n_rows = row_share * len(table.y)
    kinds = np.array(table.kinds)
    return {
        **{f"is {kind}": kinds == kind for kind in KINDS},
        "is on log x": on_log_x,
        "is on log y": on_log_y,
        "passes through the last row": is_anchored,
        "damping of the slope": np.log1p(damping),
        "share of the rows": np.log(row_share) / 2,
        "number of rows": np.log(n_rows) / 2 - 1,
        "number of terms": np.log(n_terms),
        "lack of spare rows": 1 / np.maximum(n_rows - n_terms + 1, 1),
    }


def _record_features(table: Survey, outline: _Outline, backtests: _Backtests) -> dict[str, Array]:
    """How well did each member match the known rows? Each feature has shape (member,)."""
    errors = backtests.errors
    excess = np.where(np.isfinite(errors), np.arcsinh(backtests.log_excess), 0)
    bias = outline.sign * table.biases / errors
    last_residual = outline.sign * table.last_residual
    noise_ratio = table.member_noise / table.noise
    return {
        **_numbered("error over a good member's, at cut", excess.T),
        **_numbered("did not run backtest", np.isinf(errors).T[1:], start=1),
        **_numbered("bias over error, at cut", bias.T),
        "own noise over the curve's": np.arcsinh(np.log(noise_ratio + 0.05)),
        "last residual over the noise": _squash(last_residual / table.row_noise),
        "last residual over a good error": _squash(last_residual / backtests.good_error[1]),
    }


def _agreement_features(table: Survey, guess: _FirstGuess) -> dict[str, Array]:
    """Where does each member stand among the others? Each feature has shape (member, point)."""
    is_present = table.presence > 0
    equal_weight = is_present / is_present.sum(axis=0)

    # At each point, compare all pairs of members, and average over the others in two ways.
    positions = np.arcsinh(guess.deviation.T)
    shares = np.stack([guess.weight.T, equal_weight.T], axis=-1)  # (point, member, way)
    ranks, nearby = np.empty((2, *shares.shape))
    for point, position in enumerate(positions):
        # The smooth sign tanh(2 (a - b)) needs only an exponential of each position.
        powers = np.exp(4 * position)
        is_above = (powers[:, None] - powers) / (powers[:, None] + powers)
        is_near = 1 / (1 + 16 * (position[:, None] - position) ** 2)
        ranks[point] = is_above @ shares[point]
        nearby[point] = is_near @ shares[point]
    return {
        "deviation from the first guess": _squash(guess.deviation),
        "size of that deviation": np.abs(_squash(guess.deviation)),
        "rank among the good members": ranks.T[0],
        "rank among all members": ranks.T[1],
        "share of the good members nearby": nearby.T[0],
        "share of all members nearby": nearby.T[1],
        "weight in the first guess": np.arcsinh(np.maximum(guess.log_weight, -30)) / 2,
    }


def _prediction_features(table: Survey, outline: _Outline, guess: _FirstGuess) -> dict[str, Array]:
    """How sure, stable and plausible is each prediction? Each has shape (member, point)."""
    features = {
        "claimed error": np.arcsinh(np.log(guess.claimed_error / guess.unit)),
        "leverage": np.arcsinh(np.log(table.leverage + 0.03)),
        "spread of the ratios": _squash(table.spread / guess.unit),
    }

    # A stable member predicts much the same without the rows that a backtest holds out.
    for cut in range(1, table.values.shape[1]):
        shift = _squash(outline.sign * (guess.values - table.values[:, cut]) / guess.unit)
        features[f"shift due to the rows of cut {cut}"] = shift
        features[f"size of the shift of cut {cut}"] = np.abs(shift)

    # Compare the prediction with the rows, on the y that rises toward the edge.
    rising_y = outline.sign * table.y
    change = outline.sign * (guess.values - table.y[-1])
    overshoot = np.maximum(rising_y[-1] + change - rising_y.max(), 0)
    undershoot = np.maximum(rising_y.min() - rising_y[-1] - change, 0)
    # The clearance is about tanh(1) at the last y, 0 at y's zero, and negative beyond that zero.
    # It is always 0 if log y is not tried.
    edge_to_zero = np.abs(table.y[-1] - table.zero) + table.row_noise
    clearance = np.tanh((guess.values - table.zero) / edge_to_zero) * table.zero_side
    row_share = table.forms[:, 0]
    windows_past_edge = outline.distance / row_share[:, None]
    return features | {
        "change over that at the recent slope": _squash(change / outline.recent_change),
        "change over the range of y": _squash(change / outline.size),
        "rise above the highest row": _squash(overshoot / outline.size),
        "fall below the lowest row": _squash(undershoot / outline.size),
        "clearance from y's zero": clearance,
        "distance over the window's length": np.arcsinh(np.log(windows_past_edge + 0.01)),
    }


def _curve_context(table: Survey, outline: _Outline, backtests: _Backtests) -> dict[str, float]:
    """What are the rows like? Each feature is one number."""
    n_rows = len(table.y)
    noise = table.row_noise
    size = outline.size
    good_error = backtests.good_error
    rising_y = outline.sign * table.y
    # Depth runs inward, so the minus gives slopes toward the edge, in ranges of y per span.
    slopes = -outline.sign * np.diff(outline.profile) / np.diff(_DEPTHS) / size
    cut_depths = -table.x[table.stops[1:] - 1]
    last_step = -table.x[-2]
    total_variation = np.abs(np.diff(table.y)).sum()
    allows_log_y = abs(table.zero_side)
    return {
        "number of rows": np.log(n_rows) - 3.5,
        "lack of rows": 1 / (n_rows - 2),
        "noise over the range of y": np.log(noise / size) / 5 + 1,
        "an observation's noise over a row's": np.log(table.noise / noise),
        **_numbered("good error over the noise, at cut", np.arcsinh(np.log(good_error / noise))),
        **_numbered("good error over the range, at cut", np.log(good_error[1:] / size) / 4 + 1, 1),
        **_numbered("depth of cut", np.log(cut_depths) + 2, start=1),
        "last step over the mean step": np.log(last_step * n_rows) / 2,
        **_numbered("slope at depth", np.arcsinh(slopes)),
        "height of the last row in the range": (rising_y[-1] - rising_y.min()) / size,
        "total variation over the range": np.log(total_variation / size + 0.1),
        "noise is relative": table.is_relative,
        "y moves away from its zero": outline.sign * table.zero_side,
        "log y is possible": allows_log_y,
        "distance to y's zero": allows_log_y * np.tanh(abs(table.y[-1] - table.zero) / size),
        "heads toward x = 0, and rows are even on log x": table.log_x == -2,
        "heads toward x = 0, and rows are even on plain x": table.log_x == -1,
        "heads away from x = 0, and rows are even on plain x": table.log_x == 1,
        "heads away from x = 0, and rows are even on log x": table.log_x == 2,
    }


def _point_context(
    table: Survey, outline: _Outline, backtests: _Backtests, guess: _FirstGuess
) -> dict[str, Array]:
    """How far out is each point, and how sure is the first guess? Each has shape (point,)."""
    distance = outline.distance
    plain_distance = np.minimum(table.plain_distance, 1e3)
    change = outline.sign * (guess.centre - table.y[-1])
    over_backtests = np.arcsinh(np.log(guess.unit / backtests.good_error[1:, None]))
    return {
        "distance": np.log(distance + 0.004) / 2 + 1,
        "distance on plain x": np.log(plain_distance + 0.004) / 2 + 1,
        "distance within the first span": np.minimum(distance, 1),
        "distance in rows": np.log1p(distance * len(table.y)) / 2,
        "guess's error over the range of y": np.log(guess.unit / outline.size) / 4 + 1,
        "guess's error over the noise": np.arcsinh(np.log(guess.unit / table.row_noise)),
        **_numbered("guess's error over a good error, at cut", over_backtests, start=1),
        "guess's change over that at the recent slope": _squash(change / outline.recent_change),
        "guess's change over its error": _squash(change / guess.unit),
        "concentration of the weights": np.log((guess.weight**2).sum(axis=0)) + 1.5,
    }


def _numbered(name: str, table: Array, start: int = 0) -> dict[str, Any]:
    """Make one feature of each entry along the table's first axis."""
    return {f"{name} {number}": entry for number, entry in enumerate(table, start)}


def _squash(ratio: Array) -> Array:
    """Keep the sign, and bring a ratio of any size within a few units."""
    return np.arcsinh(np.arcsinh(ratio))


def _clip(inputs: Array) -> Array:
    return np.clip(np.nan_to_num(inputs), -_LARGEST_INPUT, _LARGEST_INPUT)

"""Size the interval by the backtest's errors, and correct it with a small trained network.

A backtest is short, its errors overlap, and it chose the weights that it tests. So the scale of its
errors is only a first guess. The network compares that guess with other measures of how far the
series moves, and returns a factor for it, one for the degrees of freedom, and a skew. It has one
hidden layer, and sees only ratios and counts, so the units of y do not matter. Factors such as
``/ 3`` only bring an input near [-1, 1].
"""

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .origins import Outcomes, Units, effective_count, recency
from .priors import Priors
from .settings import Setup

# A size further than this factor from the first guess says no more than one at it.
_LARGEST_RATIO = 200
# This many samples, or origins, count as recent.
_RECENT = 8
# Student's t has a variance only above this many degrees of freedom.
LEAST_FREEDOM = 2
# The names of the inputs that change sign with y start with this.
SIGNED = "signed: "
# The correction fades out where a step is forecast this many times more precisely than the series
# moves. No real series in training is so smooth, and there the backtest alone does better.
_PRECISE = 30
# It also fades out below this many samples, since no series in training is so short.
_SHORT = 8
# In training some steady rises stop without warning. Unless widening is limited to this factor, the
# interval of every clean line allows for that, and is of no use.
_MOST_WIDENING = 2.5
# A series counts as wandering as its errors' power of the step goes from the first to the second.
# A random walk's is 0.5.
_WANDERING_POWERS = (0.15, 0.3)
_WALK_POWER = 0.45
# Scaled series span 2, so a size below this is rounding.
ROUNDING = 1e-12


def error_scale(
    errors: Array, disagreement: Array, floor: Array, outcomes: Outcomes, priors: Priors
) -> tuple[Array, Array]:
    """Return the scale of a Student's t for the error, and its degrees of freedom.

    ``errors`` are absolute, (series, origin, step), and 0 where unknown. ``disagreement`` and
    ``floor``, like the results, are (series, step).
    """
    volatility = outcomes.volatility
    steps = outcomes.steps
    n_origins = len(outcomes.is_known)
    # Recent errors count most, and those from the methods' warm-up not at all.
    weight = recency(n_origins, priors.error_half_life)[:, None] * outcomes.is_known
    count = effective_count(weight)
    weight[: int(priors.warm_up_share * n_origins)] = 0
    total = weight.sum(axis=0)

    # Restate the errors at today's volatility. Averaging their square roots resists outliers.
    rescaling = (volatility[:, -1:] / volatility[:, :-1]) ** priors.volatility_power
    errors = errors * rescaling[..., None]
    mean_root = np.einsum("soh,oh->sh", np.sqrt(errors), weight) / np.maximum(total, 1e-300)
    typical = mean_root**2

    # The backtest flatters the combination, whose weights it chose, and ``overlap`` successive
    # origins share much of their error. Both matter more the shorter the backtest.
    stride = np.diff(outcomes.origins).max(initial=1)
    overlap = np.maximum(steps / stride, 1)
    inflation = 1 + (1 + overlap / 2) / np.maximum(count, 1)
    scale = priors.deviation_per_typical * typical * inflation

    # A step with too few errors grows from the one before, and the first from a typical change.
    fewest_errors = np.where(steps > steps[0], 1.5, 2.5)
    for k in np.flatnonzero((count < fewest_errors) | (total == 0)):
        guess = scale[:, k - 1] * steps[k] / steps[k - 1] if k else volatility[:, -1] * steps[0]
        scale[:, k] = np.maximum(scale[:, k], guess)
    freedom = np.minimum.accumulate(2 + count / np.sqrt(overlap))

    rounding = 1e-14 * steps
    scale = np.hypot(scale, priors.disagreement_share * disagreement) + rounding
    # A later step is never more certain than an earlier one.
    scale = np.maximum.accumulate(np.hypot(scale, floor), axis=1)
    return scale, np.broadcast_to(freedom, scale.shape)


def least_scale(y: Array, errors: Array, is_known: Array, units: Units, priors: Priors) -> Array:
    """Return a floor for rounded readings, and for a spell of equal ones, which may end."""
    is_flat = np.diff(y[:, -priors.quiet_samples :]) == 0
    flat_share = is_flat.sum(axis=1, keepdims=True) / max(is_flat.shape[1], 1)
    rms_error = np.sqrt((errors**2).sum(axis=1) / np.maximum(is_known.sum(axis=0), 1))
    return np.hypot(priors.digit_share * units.digit / units.scale, flat_share * rms_error)


def series_sizes(y: Array, value: Array, zero: Array, setup: Setup) -> dict[str, Array]:
    """Measure how far the series moves, and where its forecast lies; (series, 1 or step) each."""
    n_samples = y.shape[1]
    changes = np.diff(y)
    mean = y.mean(axis=1, keepdims=True)
    centred_time = np.arange(n_samples) - (n_samples - 1) / 2
    slope = np.sum(y * centred_time, axis=1, keepdims=True) / max(np.sum(centred_time**2), 1)
    lag = max(round(setup.season or 1), 1)
    seasonal_changes = y[:, lag:] - y[:, :-lag]
    return {
        "change": _mean_size(changes),
        "recent change": _mean_size(changes[:, -_RECENT:]),
        "largest change": np.abs(changes).max(axis=1, keepdims=True, initial=0),
        "change of change": _mean_size(np.diff(changes)),
        "seasonal change": _mean_size(seasonal_changes),
        "recent seasonal change": _mean_size(seasonal_changes[:, -_RECENT:]),
        "change of seasonal change": _mean_size(np.diff(seasonal_changes)),
        "distance from mean": _mean_size(y - mean),
        "distance from line": _mean_size(y - mean - slope * centred_time),
        "forecast change": np.maximum.accumulate(np.abs(value - y[:, -1:]), axis=1),
        "forecast from mean": np.abs(value - mean),
        "forecast above zero": np.nan_to_num(np.abs(value - zero)),
    }


def _mean(values: Array) -> Array:
    """Average each row. An empty one gives 0."""
    return values.sum(axis=1, keepdims=True) / max(values.shape[1], 1)


def _mean_size(values: Array) -> Array:
    return _mean(np.abs(values))


def backtest_sizes(errors: Array, outcomes: Outcomes) -> dict[str, Array]:
    """Average the signed errors, (series, origin, step), in several ways; (series, step) each."""
    is_known = outcomes.is_known
    is_recent = is_known & (np.cumsum(is_known[::-1], axis=0)[::-1] <= _RECENT)
    # A step that was not tested takes the figure of the last one that was.
    tested = np.maximum.accumulate(np.arange(len(outcomes.steps)) * is_known.any(axis=0))

    def mean(values: Array, is_used: Array) -> Array:
        shares = is_used / np.maximum(is_used.sum(axis=0), 1)
        return np.einsum("soh,oh->sh", values, shares)[:, tested]

    return {
        "error": mean(np.abs(errors), is_known),
        "recent error": mean(np.abs(errors), is_recent),
        "root mean square error": np.sqrt(mean(errors**2, is_known)),
        "bias": np.abs(mean(errors, is_known)),
        "error of last value": mean(np.abs(outcomes.changes), is_known),
    }


def error_at_phase(errors: Array, times: Array, outcomes: Outcomes, setup: Setup) -> Array:
    """Return each step's mean error, scaled by how hard its phase of the season was to forecast.

    ``errors`` are absolute, (series, origin, step), and 0 where unknown.
    """
    by_step = errors.sum(axis=1) / np.maximum(outcomes.is_known.sum(axis=0), 1)
    period = max(round(setup.season or 1), 1)
    # The phase of each forecast's target, (origin, step). The last origin is the real forecast's.
    phase = ((times[outcomes.origins, None] + outcomes.steps) % period).astype(int)
    past_phase = phase[:-1].ravel()
    relative = errors / np.maximum(by_step[:, None], 1e-300)
    totals = np.array([np.bincount(past_phase, each.ravel(), period) for each in relative])
    counts = np.bincount(past_phase, outcomes.is_known.ravel(), period)
    # Shrink toward 1, as if one more season had been average at every step.
    n_steps = len(outcomes.steps)
    factor = (totals + n_steps) / (counts + n_steps)
    return np.maximum.accumulate(by_step, axis=1) * factor[:, phase[-1]]


def network_inputs(
    sizes: dict[str, Array],
    scale: Array,
    weight_in_logs: Array,
    outcomes: Outcomes,
    setup: Setup,
) -> dict[str, Array]:
    """Return the inputs by name, each of which broadcasts to the (series, step) of ``scale``."""
    inputs = {
        name: np.log(np.clip(size / scale, 1 / _LARGEST_RATIO, _LARGEST_RATIO))
        for name, size in sizes.items()
    }
    return inputs | {
        "constant": np.ones(1),
        "step": np.log(outcomes.steps),
        "samples": np.log(outcomes.origins[-1:] + 1),
        "tested origins": np.log1p(outcomes.is_known.sum(axis=0)),
        "season": np.log1p([setup.longest_season]),
        "weight in logarithms": weight_in_logs,
    }


def signed_inputs(
    y: Array, value: Array, scale: Array, residuals: Array, zero: Array
) -> dict[str, Array]:
    """Return the inputs that change sign with y, each (series, 1 or step).

    ``residuals`` are the backtest's one-step errors, (series, origin), and 0 where unknown.
    """
    changes = np.diff(y)
    changes = changes / (_mean_size(changes) + ROUNDING)
    residuals = residuals / (_mean_size(residuals) + ROUNDING)
    signed = {
        "forecast rise": (value - y[:, -1:]) / scale,
        "forecast above mean": (value - y.mean(axis=1, keepdims=True)) / scale / 3,
        "last change": _mean(changes[:, -1:]),
        "last three changes": _mean(changes[:, -3:]),
        "mean change": 3 * _mean(changes),
        "last residual": _mean(residuals[:, -1:]),
        "last four residuals": _mean(residuals[:, -4:]),
        "skewness of residuals": _mean(residuals.clip(-5, 5) ** 3) / 5,
        "is positive and wide-ranging": np.isfinite(zero),
    }
    return {SIGNED + name: np.arcsinh(1.0 * each) for name, each in signed.items()}


def correct(
    scale: Array, freedom: Array, inputs: dict[str, Array], setup: Setup
) -> tuple[Array, Array, Array]:
    """Return the corrected scale and degrees of freedom, and the skew, each (series, step)."""
    priors = setup.priors
    if not priors.spread_inputs:
        return scale, freedom, np.zeros(scale.shape)
    names, rows = zip(*priors.spread_inputs, strict=True)
    columns = np.stack(np.broadcast_arrays(*(inputs[name] for name in names)), axis=-1)

    # Ask about y and about -y, and average. So turning a series over turns its interval over.
    mirror = np.array([-1 if name.startswith(SIGNED) else 1 for name in names])
    hidden = np.tanh(np.array([columns, columns * mirror]) @ np.array(rows))
    outputs = hidden @ np.array(priors.spread_outputs)
    share = trust(inputs)
    upright, mirrored = outputs * share[..., None]
    factors = np.exp((upright + mirrored) / 2)
    skew = (upright - mirrored)[..., 2] / 2

    scale = scale * np.minimum(factors[..., 0], _MOST_WIDENING)
    freedom = LEAST_FREEDOM + (freedom - LEAST_FREEDOM + share) * factors[..., 1]
    # A later step is never more certain than an earlier one, unless it is at a calmer phase.
    if not setup.season:
        scale = np.maximum.accumulate(scale, axis=1)
    return scale, np.minimum.accumulate(freedom, axis=1), skew


def with_walk(scale: Array, steps: Array, sizes: dict[str, Array], share: Array) -> Array:
    """Let errors that clearly grow with the step grow nearly as a random walk's do, at least.

    Far steps have few independent errors in a backtest, which can be small by chance.
    """
    growth = steps / steps[0]
    power = np.log(scale[:, -1:] / scale[:, :1]) / max(np.log(growth[-1]), 1e-9)
    # Noise about a line is nearer to that line than to the reading before.
    share = share * np.clip(2 * sizes["distance from line"] / sizes["change"] - 2, 0, 1)
    least_power = share * np.interp(power, _WANDERING_POWERS, [0, _WALK_POWER])
    return np.fmax(scale, scale[:, :1] * growth**least_power)


def trust(inputs: dict[str, Array]) -> Array:
    """Return the share of the correction to use, (series, 1): less if training saw no such case."""
    not_too_smooth = special.expit(2 * (np.log(_PRECISE) - inputs["change"][:, :1]))
    long_enough = special.expit(8 * (inputs["samples"] - np.log(_SHORT)))
    return not_too_smooth * long_enough


def with_skew(errors: Array, skew: Array) -> Array:
    """Stretch errors on one side of 0, and shrink them on the other. Ranges keep their width."""
    return errors + np.tanh(skew) * np.abs(errors)

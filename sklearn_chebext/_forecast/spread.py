"""Size the interval by the backtest's errors, and correct it with a small trained network.

A backtest is short, its errors overlap, and it chose the weights that it tests. So the scale of its
errors is only a first guess. The network compares that guess with other measures of how far the
series moves, and returns a factor for it, one for the degrees of freedom, and a skew. It has one
hidden layer, and sees only ratios and counts, so the units of y do not matter. Factors such as
``/ 3`` only bring an input near [-1, 1].

Results are (series, step), or broadcast to that.
"""

import numpy as np
from scipy import special

from .._utils.arrays import Array
from .origins import Outcomes, Scaled, effective_count, recency
from .settings import Priors, Setup

# A size further than this factor from the first guess says no more than one at it.
_LARGEST_RATIO = 200
# This many samples, or origins, count as recent. No series in training is shorter.
_RECENT = 8
# Student's t has a variance only above this many degrees of freedom.
LEAST_DOF = 2
# The names of the inputs that change sign with y start with this.
SIGNED = "signed: "
# The correction fades out where a step is forecast this many times more precisely than the series
# moves. No real series in training is so smooth, and there the backtest alone does better.
_PRECISE = 30
# In training some steady rises stop without warning. Unless widening is limited to this factor, the
# interval of every clean line allows for that, and is of no use.
_MOST_WIDENING = 2.5
# The power of the step by which errors were seen to grow, against the least that is then taken. A
# random walk's is 0.5.
_LEAST_POWERS = (0.15, 0.3), (0, 0.45)
# Scaled series span 2, so a size below this is rounding.
ROUNDING = 1e-12


def error_distribution(
    series: Scaled,
    outcomes: Outcomes,
    errors: Array,
    value: Array,
    disagreement: Array,
    weight_in_logs: Array,
    setup: Setup,
) -> tuple[Array, Array, Array, dict[str, Array]]:
    """Return the scale, degrees of freedom and skew of the error of ``value``, and the inputs.

    ``errors`` are the backtest's, (series, past origin, step), and 0 where unknown.
    """
    y = series.y
    steps = outcomes.steps
    priors = setup.priors
    sizes = _series_sizes(y, value, series.zero, setup)
    sizes |= _error_sizes(errors, series.times, outcomes, setup)
    sizes |= {"disagreement": disagreement, "last digit": series.digit}

    # The first guess widens where the methods disagree about the future. It has a floor for
    # rounded readings, and for a run of equal ones, which may end.
    flat_share = _mean(np.diff(y[:, -priors.quiet_samples :]) == 0)
    floor = np.hypot(
        priors.digit_share * series.digit, flat_share * sizes["root mean square error"]
    )
    scale, dof = _backtest_scale(np.abs(errors), outcomes, priors)
    scale = np.hypot(scale, priors.disagreement_share * disagreement) + 1e-14 * steps
    scale = np.maximum.accumulate(np.hypot(scale, floor), axis=1)

    inputs = {
        name: np.log(np.clip(size / scale, 1 / _LARGEST_RATIO, _LARGEST_RATIO))
        for name, size in sizes.items()
    }
    inputs |= {
        "constant": np.ones(1),
        "step": np.log(steps),
        "samples": np.log(y.shape[1]),
        "tested origins": np.log1p(outcomes.is_known.sum(axis=0)),
        "season": np.log1p(setup.longest_season),
        "weight in logarithms": weight_in_logs,
    }
    residuals = errors[..., 0] / outcomes.volatility[:, :-1]
    inputs |= _signed_inputs(y, value, scale, residuals, series.zero)

    share = trust(inputs)
    skew = np.zeros_like(scale)
    if priors.spread_inputs:
        widening, dof_factor, skew = _network(inputs, share, priors)
        scale = scale * np.minimum(widening, _MOST_WIDENING)
        dof = LEAST_DOF + (dof - LEAST_DOF + share) * dof_factor

    # A later step is never more certain than an earlier one, unless it is at a calmer phase.
    dof = np.minimum.accumulate(np.broadcast_to(dof, scale.shape), axis=1)
    if not setup.season:
        scale = _with_walk(np.maximum.accumulate(scale, axis=1), steps, sizes, share)
    return np.maximum(scale, floor), dof, skew, inputs


def _backtest_scale(errors: Array, outcomes: Outcomes, priors: Priors) -> tuple[Array, Array]:
    """Return the scale of a Student's t for some absolute errors, and its degrees of freedom."""
    origins, steps, _, is_known, volatility = outcomes
    # Recent errors count most, and those from the methods' warm-up not at all.
    weight = recency(is_known, priors.error_half_life)
    count = effective_count(weight)
    weight[: int(priors.warm_up_share * len(weight))] = 0

    # Restate the errors at today's volatility. Averaging their square roots resists outliers.
    rescaling = (volatility[:, -1:] / volatility[:, :-1]) ** priors.volatility_power
    typical = _by_step(np.sqrt(errors * rescaling[..., None]), weight) ** 2

    # The backtest flatters the combination, whose weights it chose, and ``overlap`` successive
    # origins share much of their error. Both matter more the shorter the backtest.
    overlap = np.maximum(steps / np.diff(origins).max(initial=1), 1)
    inflation = 1 + (1 + overlap / 2) / np.maximum(count, 1)
    scale = priors.deviation_per_typical * typical * inflation

    # A step with too few errors grows from the one before, and the first from a typical change.
    fewest_errors = np.where(steps > steps[0], 1.5, 2.5)
    for k in np.flatnonzero((count < fewest_errors) | ~weight.any(axis=0)):
        per_step = scale[:, k - 1] / steps[k - 1] if k else volatility[:, -1]
        scale[:, k] = np.maximum(scale[:, k], per_step * steps[k])
    return scale, np.minimum.accumulate(LEAST_DOF + count / np.sqrt(overlap))


def _by_step(values: Array, weight: Array) -> Array:
    """Average (series, origin, step) over the origins. A step without weight gives 0."""
    return np.einsum("soh,oh->sh", values, weight / (weight.sum(axis=0) + 1e-300))


def _mean(values: Array) -> Array:
    """Average each row. An empty one gives 0."""
    return values.sum(axis=1, keepdims=True) / max(values.shape[1], 1)


def _mean_size(values: Array) -> Array:
    return _mean(np.abs(values))


def _series_sizes(y: Array, value: Array, zero: Array, setup: Setup) -> dict[str, Array]:
    """Measure how far the series moves, and where its forecast lies."""
    changes = np.diff(y)
    centred = y - _mean(y)
    line = np.linspace(-1, 1, y.shape[1])
    lag = round(setup.season or 1)
    seasonal_changes = y[:, lag:] - y[:, :-lag]
    return {
        "change": _mean_size(changes),
        "recent change": _mean_size(changes[:, -_RECENT:]),
        "largest change": np.abs(changes).max(axis=1, keepdims=True, initial=0),
        "change of change": _mean_size(np.diff(changes)),
        "seasonal change": _mean_size(seasonal_changes),
        "recent seasonal change": _mean_size(seasonal_changes[:, -_RECENT:]),
        "change of seasonal change": _mean_size(np.diff(seasonal_changes)),
        "distance from mean": _mean_size(centred),
        "distance from line": _mean_size(centred - np.outer(centred @ line, line) / (line @ line)),
        "forecast change": np.maximum.accumulate(np.abs(value - y[:, -1:]), axis=1),
        "forecast from mean": np.abs(value - _mean(y)),
        "forecast above zero": np.nan_to_num(np.abs(value - zero)),
    }


def _error_sizes(errors: Array, times: Array, outcomes: Outcomes, setup: Setup) -> dict[str, Array]:
    """Average the backtest's errors in several ways."""
    origins, steps, changes, is_known, _ = outcomes
    sizes = np.abs(errors)
    mean_size = _by_step(sizes, is_known)
    is_recent = is_known & (is_known[::-1].cumsum(axis=0)[::-1] <= _RECENT)

    # Find how hard each phase of the season was to forecast. Shrink that factor toward 1, as if one
    # more season had been average at every step. The last origin is the real forecast's.
    period = round(setup.season or 1)
    phase = ((times[origins, None] + steps) % period).astype(int)
    past_phase = phase[:-1].ravel()
    relative = sizes / (mean_size[:, None] + 1e-300)
    totals = np.array([np.bincount(past_phase, each.ravel(), period) for each in relative])
    counts = np.bincount(past_phase, is_known.ravel(), period)
    factor = (totals + len(steps)) / (counts + len(steps))

    # A step that was not tested takes the figures of the last one that was.
    tested = np.maximum.accumulate(np.arange(len(steps)) * is_known.any(axis=0))
    figures = {
        "error": mean_size,
        "recent error": _by_step(sizes, is_recent),
        "root mean square error": np.sqrt(_by_step(errors**2, is_known)),
        "bias": np.abs(_by_step(errors, is_known)),
        "error of last value": _by_step(np.abs(changes), is_known),
    }
    at_phase = np.maximum.accumulate(mean_size, axis=1) * factor[:, phase[-1]]
    figures = {name: figure[:, tested] for name, figure in figures.items()}
    return figures | {"error at this phase": at_phase}


def _signed_inputs(
    y: Array, value: Array, scale: Array, residuals: Array, zero: Array
) -> dict[str, Array]:
    """Return the inputs that change sign with y. ``residuals`` are the one-step errors."""
    changes = np.diff(y)
    changes = changes / (_mean_size(changes) + ROUNDING)
    residuals = residuals / (_mean_size(residuals) + ROUNDING)
    signed = {
        "forecast rise": (value - y[:, -1:]) / scale,
        "forecast above mean": (value - _mean(y)) / scale / 3,
        "last change": _mean(changes[:, -1:]),
        "last three changes": _mean(changes[:, -3:]),
        "mean change": 3 * _mean(changes),
        "last residual": _mean(residuals[:, -1:]),
        "last four residuals": _mean(residuals[:, -4:]),
        "skewness of residuals": _mean(residuals.clip(-5, 5) ** 3) / 5,
        "is positive and wide-ranging": 1.0 * np.isfinite(zero),
    }
    return {SIGNED + name: np.arcsinh(each) for name, each in signed.items()}


def trust(inputs: dict[str, Array]) -> Array:
    """Return the share of the correction to use, (series, 1): less if training saw no such case."""
    not_too_smooth = special.expit(2 * (np.log(_PRECISE) - inputs["change"][:, :1]))
    long_enough = special.expit(8 * (inputs["samples"] - np.log(_RECENT)))
    return not_too_smooth * long_enough


def _network(inputs: dict[str, Array], share: Array, priors: Priors) -> tuple[Array, Array, Array]:
    """Return the factors of the scale and of the degrees of freedom, and the skew."""
    names, rows = zip(*priors.spread_inputs, strict=True)
    columns = np.dstack(np.broadcast_arrays(*map(inputs.__getitem__, names)))
    # Ask about y and about -y, and average. So turning a series over turns its interval over.
    mirror = np.where(np.char.startswith(names, SIGNED), -1, 1)
    outputs = np.tanh(np.array([columns, columns * mirror]) @ rows) @ priors.spread_outputs
    upright, mirrored = np.moveaxis(outputs, -1, 1) * share / 2
    widening, dof_factor, _ = np.exp(upright + mirrored)
    return widening, dof_factor, upright[2] - mirrored[2]


def _with_walk(scale: Array, steps: Array, sizes: dict[str, Array], share: Array) -> Array:
    """Let errors that clearly grow with the step grow nearly as a random walk's do, at least.

    Far steps have few independent errors in a backtest, which can be small by chance.
    """
    growth = steps / steps[0]
    power = np.log(scale[:, -1:] / scale[:, :1]) / max(np.log(growth[-1]), 1e-9)
    # Noise about a line is nearer to that line than to the reading before.
    share = share * np.clip(2 * sizes["distance from line"] / sizes["change"] - 2, 0, 1)
    return np.fmax(scale, scale[:, :1] * growth ** (share * np.interp(power, *_LEAST_POWERS)))


def with_skew(errors: Array, skew: Array) -> Array:
    """Stretch errors on one side of 0, and shrink them on the other. Ranges keep their width."""
    return errors + np.tanh(skew) * np.abs(errors)

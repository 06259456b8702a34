"""Estimate how far off a combined forecast will be, from its errors in the backtest."""

import numpy as np

from .._utils.arrays import Array
from .origins import Outcomes, effective_count, local_volatility, recency
from .priors import Priors
from .units import Units, above_zero


def forecast_error_scale(
    y: Array,
    outcomes: Outcomes,
    combined: Array,
    errors: Array,
    disagreement: Array,
    weight_in_logs: Array,
    units: Units,
    priors: Priors,
) -> tuple[Array, Array]:
    """Return the scale of a Student's t for the error, and its degrees of freedom.

    ``combined`` holds the forecast changes, (series, origin, step), and ``errors`` their absolute
    errors at the past origins, 0 where unknown. The rest, like the results, are (series, step).
    """
    scale, freedom = _from_past_errors(errors, outcomes.volatility, outcomes, priors)
    if weight_in_logs.any():
        # So far as the forecast is in logarithms, its errors grow with its level.
        proportional = _from_relative_errors(y, units.zero, combined, errors, outcomes, priors)
        scale = scale ** (1 - weight_in_logs) * proportional**weight_in_logs
    rounding = 1e-14 * outcomes.steps
    scale = np.hypot(scale, priors.disagreement_share * disagreement) + rounding
    scale = np.hypot(scale, least_scale(y, errors, outcomes.is_known, units, priors))
    # A later step is never more certain than an earlier one.
    return np.maximum.accumulate(scale, axis=1), freedom


def _from_past_errors(
    errors: Array, volatility: Array, outcomes: Outcomes, priors: Priors
) -> tuple[Array, Array]:
    """Return the errors' standard deviation by step, and its degrees of freedom."""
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
    return scale, np.broadcast_to(freedom, scale.shape)


def _from_relative_errors(
    y: Array, zero: Array, combined: Array, errors: Array, outcomes: Outcomes, priors: Priors
) -> Array:
    """Return the errors' standard deviation, if they are in proportion to the forecast."""
    level = above_zero(y, zero)
    at_origin = level[:, outcomes.origins, None]
    # The floor keeps a forecast near 0 from making its relative error huge.
    forecast = np.maximum(at_origin + combined, at_origin / 10)
    volatility = local_volatility(np.log(level), outcomes.origins)
    relative, _ = _from_past_errors(errors / forecast[:, :-1], volatility, outcomes, priors)
    return relative * forecast[:, -1]


def least_scale(y: Array, errors: Array, is_known: Array, units: Units, priors: Priors) -> Array:
    """Return a floor for rounded readings, and for a spell of equal ones, which may end."""
    is_flat = np.diff(y[:, -priors.quiet_samples :]) == 0
    flat_share = is_flat.sum(axis=1, keepdims=True) / max(is_flat.shape[1], 1)
    rms_error = np.sqrt((errors**2).sum(axis=1) / np.maximum(is_known.sum(axis=0), 1))
    return np.hypot(priors.digit_share * units.digit / units.scale, flat_share * rms_error)

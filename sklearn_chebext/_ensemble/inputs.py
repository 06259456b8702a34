"""What the network is told of a survey: numbers that have no units and no direction.

Changing anything here means training again: see examples/training.
"""

from typing import NamedTuple

import numpy as np

from .._utils.arrays import Array
from .._utils.averages import trimmed_mean
from .backtests import FORMS
from .members import MATERN, RATIONAL
from .survey import Survey

_KINDS = np.array([*FORMS, RATIONAL, MATERN])
# The curve's shape is read at these distances inside the edge, in spans.
_DEPTHS = np.array([0, 0.03, 0.07, 0.13, 0.22, 0.35, 0.5, 0.75, 1])
# The farthest that a value may be from the first guess, in units, and a distance, in spans.
_LARGEST, _FARTHEST = 1e7, 12.0


class Inputs(NamedTuple):
    """Arrays are (point, member, ...), and at each point the members are in ``order`` of value.

    A value is ``sign`` times its distance from a first ``guess``, over that guess's error,
    ``unit``. The sign makes every curve rise toward its edge.
    """

    features: Array
    context: Array
    values: Array
    log_presence: Array
    order: Array
    guess: Array
    unit: Array
    sign: int


def network_inputs(table: Survey) -> Inputs:
    profile = np.interp(-_DEPTHS, table.x, table.y)
    sign = 1 if profile[0] - profile[1:7].mean() >= 0 else -1
    noise, size = table.row_noise, np.ptp(table.y) + table.row_noise
    distance = np.minimum(table.distance, _FARTHEST)

    # The first guess weighs members by their backtests and their standard errors alone.
    errors = np.where(np.isnan(table.errors), np.inf, table.errors) + noise
    best = np.sort(errors, axis=0)[len(errors) // 12]
    best = np.where(np.isfinite(best), best, size)
    excess = np.minimum(np.log(errors / best), 25)
    own_noise = np.nan_to_num(np.maximum(table.member_noise, table.noise), nan=size)[:, None]
    claimed = np.nan_to_num(np.hypot(table.leverage * own_noise, table.spread), nan=np.inf)
    claimed = np.minimum(claimed, _LARGEST * size) + noise
    log_presence = np.maximum(np.log(table.presence + 1e-300), -600)
    prior = log_presence - (excess[:, :3] @ [0.3, 0.6, 0.6])[:, None] - np.log(claimed)
    weight = np.exp(prior - prior.max(axis=0))
    weight /= weight.sum(axis=0)
    values = np.where(table.presence > 0, table.values[:, 0], table.y[-1])
    guess = trimmed_mean(values, weight, 0.3)
    unit = np.exp((weight * np.log(np.abs(values - guess) + claimed)).sum(axis=0))
    z = np.clip(sign * (values - guess) / unit, -_LARGEST, _LARGEST)

    share, n_terms, is_anchored, damping = table.forms.T
    n_rows = share * len(table.y)
    by_member = [
        *np.equal(table.kinds, _KINDS[:, None]),
        *table.logs.T,
        is_anchored,
        np.log1p(damping),
        np.log(share) / 2,
        np.log(n_rows) / 2 - 1,
        np.log(n_terms),
        1 / np.maximum(n_rows - n_terms + 1, 1),
        *np.where(np.isfinite(errors), np.arcsinh(excess), 0).T,
        *np.isinf(errors).T[1:],
        *(sign * table.biases / errors).T,
        np.arcsinh(np.log(table.member_noise / table.noise + 0.05)),
        _squash(sign * table.last_residual / noise),
        _squash(sign * table.last_residual / best[1]),
    ]
    gaps = np.arcsinh(z)[:, None] - np.arcsinh(z)
    is_present = (table.presence > 0) / (table.presence > 0).sum(axis=0)
    sides, nearness = np.tanh(2 * gaps), 1 / (1 + 16 * gaps**2)
    change, edge = sign * (values - table.y[-1]), sign * table.y[-1]
    recent = np.abs(profile[0] - profile[3]) / _DEPTHS[3] * distance + noise
    highest, lowest = (sign * table.y).max(), (sign * table.y).min()
    by_point = [
        _squash(z),
        np.abs(_squash(z)),
        *(
            (pairs * shares).sum(axis=1)
            for pairs in (sides, nearness)
            for shares in (weight, is_present)
        ),
        np.arcsinh(np.maximum(prior - prior.max(axis=0), -30)) / 2,
        np.arcsinh(np.log(claimed / unit)),
        np.arcsinh(np.log(table.leverage + 0.03)),
        _squash(table.spread / unit),
        *(
            f(_squash(sign * (values - cut) / unit))
            for cut in table.values.swapaxes(0, 1)[1:]
            for f in (np.positive, np.abs)
        ),
        _squash(change / recent),
        _squash(change / size),
        _squash(np.maximum(edge + change - highest, 0) / size),
        _squash(np.maximum(lowest - edge - change, 0) / size),
        np.tanh((values - table.zero) / (np.abs(table.y[-1] - table.zero) + noise))
        * table.zero_side,
        np.arcsinh(np.log(distance / share[:, None] + 0.01)),
    ]
    features = np.empty((*z.shape, len(by_member) + len(by_point)), np.float32)
    features[..., : len(by_member)] = np.transpose(by_member)[:, None]
    features[..., len(by_member) :] = np.stack(by_point, axis=-1)

    slopes = -sign * np.diff(profile) / np.diff(_DEPTHS) / size
    of_curve = [
        np.log(len(table.y)) - 3.5,
        1 / (len(table.y) - 2),
        np.log(noise / size) / 5 + 1,
        np.log(table.noise / noise),
        *np.arcsinh(np.log(best / noise)),
        *np.log(best[1:] / size) / 4 + 1,
        *np.log(-table.x[table.stops[1:] - 1]) + 2,
        np.log(-table.x[-2] * len(table.y)) / 2,
        *np.arcsinh(slopes),
        (edge - lowest) / size,
        np.log(np.abs(np.diff(table.y)).sum() / size + 0.1),
        table.is_relative,
        sign * table.zero_side,
        abs(table.zero_side),
        abs(table.zero_side) * np.tanh(abs(table.y[-1] - table.zero) / size),
        *np.equal(table.log_x, [-2, -1, 1, 2]),
    ]
    of_point = [
        np.log(distance + 0.004) / 2 + 1,
        np.log(np.minimum(table.plain_distance, 1e3) + 0.004) / 2 + 1,
        np.minimum(distance, 1),
        np.log1p(distance * len(table.y)) / 2,
        np.log(unit / size) / 4 + 1,
        np.arcsinh(np.log(unit / noise)),
        *np.arcsinh(np.log(unit / best[1:, None])),
        _squash(sign * (guess - table.y[-1]) / recent),
        _squash(sign * (guess - table.y[-1]) / unit),
        np.log((weight**2).sum(axis=0)) + 1.5,
    ]
    context = np.column_stack([np.tile(of_curve, (len(unit), 1)), *of_point]).astype(np.float32)
    order = np.argsort(z.T, axis=1, kind="stable")
    at = order, np.arange(len(order))[:, None]
    features, context = (np.clip(np.nan_to_num(part), -8, 8) for part in (features[at], context))
    return Inputs(features, context, z[at], log_presence[at], order, guess, unit, sign)


def _squash(ratio: Array) -> Array:
    """Keep the sign, and bring a ratio of any size within a few units."""
    return np.arcsinh(np.arcsinh(ratio))

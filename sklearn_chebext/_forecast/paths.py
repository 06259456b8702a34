"""Draw errors that are correlated as the backtest's were.

A backtest is too short to give each pair of steps its own correlation. So the errors are taken as
a mixture of a few processes, from white noise to a constant, whose shares are fitted to it.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, signal, special

from .._utils.arrays import Array
from .model import FittedSeries

# The autoregressions in the mixture. A random walk and a constant follow them.
_MEMORIES = np.array([0, 0.5, 0.8, 0.95])
_WHITE_NOISE = 0
_RANDOM_WALK = len(_MEMORIES)
_CONSTANT = _RANDOM_WALK + 1
_N_PROCESSES = _CONSTANT + 1
# A random walk counts as this many origins, so that a short backtest does not promise cancelling.
_PRIOR_ORIGINS = 3
# The correlation between series is measured over this many of the last steps.
_MOST_SHARED_ORIGINS = 300
_NORMAL_GRID = np.linspace(-6, 6, 481)


class PathStart(NamedTuple):
    """A label shared by the series whose paths start at the same time, and the first step."""

    label: str
    step: int


def correlated_normals(
    batches: list[FittedSeries],
    starts: dict[int, PathStart],
    scale: Array,
    side: int,
    n_paths: int,
    rng: Any,
) -> Array:
    """Return standard normals as (series, path, step), for the targets in rising order."""
    targets = sorted(starts)
    n_steps = scale.shape[1]

    # Fit each series' mixture, and keep its one-step errors by their age.
    shares = np.empty((len(targets), _N_PROCESSES))
    first_errors = np.zeros((len(targets), _MOST_SHARED_ORIGINS))
    for batch in batches:
        origin_times, steps, errors = batch.backtest_errors(n_steps, side)
        for target, own, scatter in zip(batch.targets.tolist(), errors, batch.scatter, strict=True):
            row = int(np.searchsorted(targets, target))
            # The scatter of single readings is white, and no backtest of their means has seen it.
            white = min(scatter / max(np.median(scale[row]), 1e-300), 1) ** 2
            shares[row] = (1 - white) * _shares(steps, own)
            shares[row, _WHITE_NOISE] += white
            age = side * (starts[target].step - origin_times)
            is_recent = age < _MOST_SHARED_ORIGINS
            first_errors[row, age[is_recent]] = np.nan_to_num(own[is_recent, 0])

    # Draw each process. Series that start together have part of their draws in common.
    normals = np.zeros((len(targets), n_paths, n_steps))
    labels = [starts[target].label for target in targets]
    for label in dict.fromkeys(labels):
        rows = np.flatnonzero(np.array(labels) == label)
        common, own_share = _common_part(first_errors[rows])
        for process, share in enumerate(shares[rows].T):
            if share.any():
                shape = (n_paths, 1 if process == _CONSTANT else n_steps)
                draws = own_share[:, None, None] * rng.standard_normal((len(rows), *shape))
                draws += np.tensordot(common, rng.standard_normal((common.shape[1], *shape)), 1)
                normals[rows] += np.sqrt(share)[:, None, None] * _process(process, draws)
    return normals


def _shares(steps: Array, errors: Array) -> Array:
    """Fit the mixture to one series' errors, shape (origin, step)."""
    # Correlate each pair of steps at the origins where both are known, with outliers clipped.
    is_known = np.isfinite(errors).astype(float)
    size = np.nanmedian(np.abs(errors)) if is_known.any() else 0.0
    limit = 8 * size + 1e-30
    errors = np.clip(np.nan_to_num(errors), -limit, limit)
    squares = errors.T**2 @ is_known
    counts = is_known.T @ is_known
    correlation = errors.T @ errors / np.sqrt(squares * squares.T + 1e-300)

    # Match that by non-negative least squares with the correlations of the processes.
    lags = np.abs(steps[:, None] - steps)
    autoregressions = _MEMORIES[:, None, None] ** lags
    walk = np.sqrt(np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps))
    models = np.array([*autoregressions, walk, np.ones_like(walk)]).reshape(-1, lags.size)
    # The weight on the diagonal makes the shares add up to 1.
    weight = np.where(lags == 0, 30, np.sqrt(counts / max(counts.max(), 1))).ravel()
    correlation[lags == 0] = 1
    shares = optimize.lsq_linear(
        (models * weight).T, correlation.ravel() * weight, (0, np.inf), "bvls"
    ).x
    n_origins = counts.max() if len(steps) > 1 else 0  # one step shows no correlation
    shares = np.maximum(shares, 0) * n_origins
    shares[_RANDOM_WALK] += _PRIOR_ORIGINS
    return shares / shares.sum()


def _common_part(errors: Array) -> tuple[Array, Array]:
    """Return loadings on shared draws, and each series' own, from their one-step errors.

    Correlations are shrunk by the share of them that chance would give (Ledoit and Wolf, 2004).
    """
    n_series = len(errors)
    if n_series == 1:
        return np.empty((1, 0)), np.ones(1)
    norms = np.linalg.norm(errors, axis=1, keepdims=True)
    unit = errors / np.maximum(norms, 1e-300)
    left, values, _ = np.linalg.svd(unit, full_matrices=False)
    # The sum of the squared correlations between different series, and what chance would give.
    seen = np.sum(values**4) - np.count_nonzero(norms)
    by_chance = np.sum(np.sum(unit**2, axis=0) ** 2) - np.sum(unit**4)
    by_chance *= 1 - min(seen / (n_series * (n_series - 1)), 1)
    kept = max(1 - by_chance / seen, 0) if seen > 0 else 0.0
    common = np.sqrt(kept) * (left * values)[:, values > 1e-6]
    return common, np.sqrt(np.maximum(1 - np.sum(common**2, axis=1), 0))


def _process(index: int, draws: Array) -> Array:
    """Turn independent draws into one process of the mixture, with variance 1 at every step."""
    if index == _CONSTANT:
        return draws
    if index == _RANDOM_WALK:
        return np.cumsum(draws, axis=-1) / np.sqrt(np.arange(1, draws.shape[-1] + 1))
    draws[..., 1:] *= np.sqrt(1 - _MEMORIES[index] ** 2)
    return signal.lfilter([1], [1, -_MEMORIES[index]], draws, axis=-1)


def student_from_normal(normals: Array, freedom: Array) -> Array:
    """Give each (series, step) Student's distribution, keeping the order of its draws."""
    # Student's quantiles are slow, so they are tabulated for degrees of freedom 1% apart.
    rounded = np.exp(np.round(np.log(freedom), 2))
    by_cell = normals.transpose(0, 2, 1)
    for value in np.unique(rounded):
        quantiles = special.stdtrit(value, special.ndtr(_NORMAL_GRID))
        by_cell[rounded == value] = np.interp(by_cell[rounded == value], _NORMAL_GRID, quantiles)
    return normals

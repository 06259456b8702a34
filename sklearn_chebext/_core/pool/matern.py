"""A Gaussian process with Matérn kernels, mixed by their evidence: the smoother for rough data."""

from itertools import product
from typing import TypedDict

import numpy as np
from scipy.linalg import blas, lapack

from .. import Array
from ..rational.search import Curve

# Twice the smoothness, the length on [-1, 1], and the noise's variance over the signal's. A finer
# grid gains little, since the best few are mixed, and costs a factorisation for each setting.
_ORDERS, _LENGTHS = (1, 3, 5), np.array([0.5, 1.7, 6.0, 20.0])
# With more rows than this the lengths shrink, since the rows can show finer detail.
_ROWS_A_SPAN = 40
_NOISES = 10.0 ** np.array([1.5, 0.3, -0.9, -2.1, -3.3, -4.6, -6, -8, -10, -12])
_MOST_SETTINGS = 4
# The level is all but free; a larger variance would cost the factorisation digits.
_LEVEL_VARIANCE = 30.0
# Once less noise has lost this much log evidence, still less is not tried.
_HOPELESS = 6


class Process(TypedDict):
    """The rows, and for each setting: order, length, noise, signal variance and weight."""

    x: Array
    y: Array
    weight: Array
    settings: Array
    noise: float
    offset: float
    scale: float


def _kernel(distance: Array, order: float, length: float) -> Array:
    r = np.minimum(distance * (np.sqrt(order) / length), 700)
    return (1 if order == 1 else 1 + r if order == 3 else 1 + r * (1 + r / 3)) * np.exp(
        -r
    ) + _LEVEL_VARIANCE


def _factor(kernel: Array, noise: Array) -> Array | None:
    matrix = kernel.copy()
    matrix.flat[:: len(matrix) + 1] += noise
    factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    return None if failed else factor


def _mixture(log_evidence: Array) -> tuple[Array, Array]:
    best = np.argsort(-log_evidence, kind="stable")[:_MOST_SETTINGS]
    weight = np.exp(log_evidence[best] - log_evidence[best[0]])
    best, weight = best[weight > 0.01], weight[weight > 0.01]
    return best, weight / weight.sum()


def fit_process(
    curve: Curve, cuts: list[int], least_variance: float, offset: float, scale: float
) -> tuple[Process, list[tuple[Array, Array]]]:
    """Fit the rows, and predict those after each cut from those before it, with deviations.

    A Cholesky factor holds the fits to all leading blocks, so the backtests cost nothing more.
    """
    x, y, unit = curve.x, curve.y, float(np.mean(curve.root**2))
    distance, weight = np.abs(x[:, None] - x), np.maximum(curve.root**2 / unit, 1e-12)
    least_variance /= unit
    sizes, settings, factors, whitened = np.array([*cuts, len(x)]), [], [], []
    # At an edge, the first row only tells the level.
    counts = np.append(not cuts, np.ones(len(x) - 1))
    counted, log_evidence, variances = np.cumsum(counts)[sizes - 1], [], []
    for order, length in product(_ORDERS, _LENGTHS * min(1, _ROWS_A_SPAN / len(x))):
        kernel, best = _kernel(distance, order, length), np.full(len(sizes), -np.inf)
        for noise in _NOISES:
            if (factor := _factor(kernel, noise / weight)) is None:
                break
            z = blas.dtrsv(factor, y, lower=1)
            squares = np.cumsum(z**2 * counts)[sizes - 1] + 1e-300
            variance = np.maximum(squares / np.maximum(counted, 1), least_variance / noise)
            logs = np.cumsum(np.log(factor.diagonal()) * counts)[sizes - 1]
            score = -logs - (counted * np.log(variance) + squares / variance) / 2
            settings.append((order, length, noise))
            factors.append(factor[min(sizes) :].copy())
            whitened.append(z)
            log_evidence.append(score)
            variances.append(variance)
            best = np.maximum(best, score)
            if np.all(score < best - _HOPELESS):
                break
    evidence, variance, backtests = np.array(log_evidence), np.array(variances), []
    for column, cut in enumerate(cuts):
        chosen, shares = _mixture(evidence[:, column])
        rows = [factors[k][cut - min(sizes) :] for k in chosen]
        means = np.array(
            [own[:, :cut] @ whitened[k][:cut] for k, own in zip(chosen, rows, strict=True)]
        )
        doubts = (
            np.array([(own[:, cut:] ** 2).sum(axis=1) for own in rows])
            * variance[chosen, column, None]
        )
        mean, deviation = _mix(shares, means, doubts)
        backtests.append((offset + scale * mean, scale * deviation))
    chosen, shares = _mixture(evidence[:, -1])
    table = np.column_stack([np.array(settings)[chosen], variance[chosen, -1], shares])
    noise = float(np.sqrt(unit * shares @ (table[:, 2] * table[:, 3])))
    return Process(
        x=x, y=y, weight=weight, settings=table, noise=noise, offset=offset, scale=scale
    ), backtests


def _mix(shares: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    mean = shares @ means
    return mean, np.sqrt(shares @ (variances + (means - mean) ** 2))


def predict_process(process: Process, x: Array) -> tuple[Array, Array]:
    """Return the curve's mean and deviation."""
    own, means, variances = process["x"], [], []
    distance, across = np.abs(own[:, None] - own), np.abs(x[:, None] - own).T
    for order, length, noise, variance, _ in process["settings"]:
        factor = _factor(_kernel(distance, order, length), noise / process["weight"])
        seen = blas.dtrsm(1.0, factor, _kernel(across, order, length), lower=1)
        means.append(blas.dtrsv(factor, process["y"], lower=1) @ seen)
        left = 1 + _LEVEL_VARIANCE - np.einsum("ij,ij->j", seen, seen)
        variances.append(variance * np.maximum(left, 1e-13))
    mean, deviation = _mix(process["settings"][:, -1], np.array(means), np.array(variances))
    return process["offset"] + process["scale"] * mean, process["scale"] * deviation


def leave_one_out_excess(process: Process) -> float:
    """Return how much the mean squared residual grows if each row is left out of its own fit."""
    order, length, noise = process["settings"][0, :3]
    x, variance = process["x"], noise / process["weight"]
    factor = _factor(_kernel(np.abs(x[:, None] - x), order, length), variance)
    inverse = lapack.dtrtri(factor, lower=1)[0]
    pull = inverse.T @ (inverse @ process["y"])
    squares = (pull / np.einsum("ij,ij->j", inverse, inverse)) ** 2 - (pull * variance) ** 2
    return float(np.average(squares, weights=process["weight"])) * process["scale"] ** 2

"""A Gaussian process on several columns, backtested on faces as the polynomials are."""

from typing import TypedDict

import numpy as np
from scipy import optimize, spatial
from scipy.linalg import blas, lapack

from .. import Array, chebyshev
from ..estimate.faces import Tested

# The process's settings are tuned on this many rows, in this many steps: accuracy for time.
_TUNING_ROWS, _TUNING_STEPS = 200, 25
# With more columns, they share one length: a length each would overfit.
_MOST_LENGTHS = 20
# The variances of the process's level and slopes, over that of its rough part.
_LEVEL, _SLOPES = 3.0, 0.3
_LOG_LENGTH_LIMITS, _LOG_NOISE_LIMITS = (-2.5, 5.0), (-25.0, 5.0)


class Kriging(TypedDict):
    """A Gaussian process with a Matérn kernel, a length for each column, and a linear trend."""

    x: Array
    y: Array
    variance: Array
    lengths: Array
    signal: float
    noise: float


def _kernel(x: Array, other: Array, lengths: Array) -> tuple[Array, Array]:
    """Return the kernel, and its slope by a log length for each squared distance in lengths."""
    r = np.minimum(np.sqrt(5) * spatial.distance.cdist(x.T / lengths, other.T / lengths), 700)
    decay = np.exp(-r)
    return (1 + r * (1 + r / 3)) * decay + _LEVEL + _SLOPES / len(x) * x.T @ other, 5 / 3 * (
        1 + r
    ) * decay


def _inverse(matrix: Array) -> tuple[Array, float] | None:
    """Return the inverse and the log determinant, if rounding leaves the matrix positive."""
    factor, failed = lapack.dpotrf(matrix, lower=1)
    if failed:
        return None
    lower = lapack.dpotri(factor, lower=1)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(factor.diagonal()).sum())


def _tune(x: Array, y: Array, weight: Array) -> tuple[Array, float]:
    """Return the lengths, and the noise over the signal, of most evidence."""
    n_lengths = len(x) if len(x) <= _MOST_LENGTHS else 1

    def cost(logs: Array) -> tuple[float, Array]:
        lengths, noise = np.exp(logs[:-1]), np.exp(logs[-1]) / weight
        kernel, slope = _kernel(x, x, lengths)
        if (found := _inverse(kernel + np.diag(noise))) is None:
            return 1e9, np.append(np.zeros(n_lengths), -1.0)
        pull = found[0] @ y
        squares = pull @ y + 1e-300
        inner = found[0] - np.outer(pull, pull) * (len(y) / squares)
        mixed, scaled = inner * slope, x.T / lengths
        by_length = 2 * (mixed.sum(axis=0) @ scaled**2 - np.sum(scaled * (mixed @ scaled), axis=0))
        gradient = np.append(
            by_length if n_lengths > 1 else by_length.sum(), inner.diagonal() @ noise
        )
        return np.log(squares) + found[1] / len(y), gradient / len(y)

    start = np.append(np.full(n_lengths, np.log(1.5 * np.sqrt(len(x)))), -5.0)
    limits = [_LOG_LENGTH_LIMITS] * n_lengths + [_LOG_NOISE_LIMITS]
    options = {"maxfun": _TUNING_STEPS, "ftol": 1e-4}
    logs = optimize.minimize(cost, start, jac=True, bounds=limits, options=options).x
    logs = logs.round(1)  # so that rounding in the data does not steer the result
    return np.exp(logs[:-1]), float(np.exp(logs[-1]))


def fit_kriging(x: Array, y: Array, weight: Array, faces: list[Array]) -> Tested:
    """The rows must be in an order in which the first are a fair sample."""
    unit, some = weight.mean(), slice(_TUNING_ROWS)
    weight = np.maximum(weight / unit, 1e-12)
    lengths, noise = _tune(x[:, some], y[some], weight[some])
    kernel = _kernel(x, x, lengths)[0]
    while (found := _inverse(kernel + np.diag(noise / weight))) is None:
        noise *= 10
    inverse, pull = found[0], found[0] @ y
    signal = float(abs(pull @ y) / len(y))
    fit = Kriging(
        x=x,
        y=y,
        variance=noise / weight,
        lengths=lengths,
        signal=signal,
        noise=float(np.sqrt(signal * noise * unit)),
    )
    faces = [rows[rows < len(y)] for rows in faces]
    by_face = [np.linalg.solve(inverse[np.ix_(rows, rows)], pull[rows]) for rows in faces]
    return Tested(fit, pull / inverse.diagonal(), by_face)


def predict_kriging(fit: Kriging, x: Array) -> Array:
    """Return the mean and its deviation."""
    own, out = fit["x"], np.empty((2, x.shape[1]))
    factor = lapack.dpotrf(
        _kernel(own, own, fit["lengths"])[0] + np.diag(fit["variance"]), lower=1
    )[0]
    whitened = blas.dtrsv(factor, fit["y"], lower=1)
    for part in chebyshev.chunks(x.shape[1], own.shape[1]):
        seen = blas.dtrsm(1.0, factor, _kernel(own, x[:, part], fit["lengths"])[0], lower=1)
        prior = 1 + _LEVEL + _SLOPES * np.mean(x[:, part] ** 2, axis=0)
        left = np.maximum(prior - np.einsum("ij,ij->j", seen, seen), 1e-13)
        out[:, part] = whitened @ seen, np.sqrt(fit["signal"] * left)
    return out

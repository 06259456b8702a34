"""A Gaussian process with Matérn kernels: the smoother for rough curves and for tables.

On one column a few kernels from a grid are mixed by their evidence. On several, where no grid
could cover a length for each, one kernel is optimised.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy import optimize, spatial
from scipy.linalg import blas, lapack

from .._lstsq.term_series import Backtested
from .._ratios.search import Curve
from .._utils.arrays import Array, chunks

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
# The process's settings are tuned on this many rows, in this many steps: accuracy for time.
_TUNING_ROWS, _TUNING_STEPS = 200, 25
# With more columns, they share one length: a length each would overfit.
_MOST_LENGTHS = 20
# The variances of the process's level and slopes, over that of its rough part.
_LEVEL, _SLOPES = 3.0, 0.3
_LOG_LENGTH_LIMITS, _LOG_NOISE_LIMITS = (-2.5, 5.0), (-25.0, 5.0)


@dataclass(frozen=True)
class Kernel:
    """A Matérn kernel of smoothness ``order`` / 2, plus a level and slopes.

    ``level``, ``slopes`` and the noise's ``nugget`` are variances, in units of ``variance``.
    """

    order: int
    lengths: Array
    level: float
    slopes: float = 0.0
    nugget: float = 0.0
    variance: float = 1.0

    def distances(self, x: Array, other: Array) -> Array:
        if len(x) == 1:
            r = np.abs(x.T - other) * (np.sqrt(self.order) / self.lengths)
        else:
            r = np.sqrt(self.order) * spatial.distance.cdist(
                x.T / self.lengths, other.T / self.lengths
            )
        return np.minimum(r, 700)

    def __call__(self, x: Array, other: Array) -> Array:
        r = self.distances(x, other)
        shape = 1 if self.order == 1 else 1 + r if self.order == 3 else 1 + r * (1 + r / 3)
        matrix = shape * np.exp(-r) + self.level
        return matrix + self.slopes / len(x) * x.T @ other if self.slopes else matrix


@dataclass(frozen=True)
class GaussianProcess:
    """The rows, and kernels with their shares. y is ``offset + scale *`` the process."""

    x: Array
    y: Array
    weight: Array
    kernels: list[Kernel]
    shares: Array
    noise: float
    offset: float = 0.0
    scale: float = 1.0

    def predict(self, x: Array) -> tuple[Array, Array]:
        """Return the mean and its standard error."""
        x = np.atleast_2d(x)
        means, variances = np.empty((2, len(self.kernels), x.shape[1]))
        for kernel, mean, variance in zip(self.kernels, means, variances, strict=True):
            factor = _factor(kernel(self.x, self.x), kernel.nugget / self.weight)
            whitened = blas.dtrsv(factor, self.y, lower=1)
            for part in chunks(x.shape[1], len(self.y)):
                seen = blas.dtrsm(1.0, factor, kernel(self.x, x[:, part]), lower=1)
                trend = kernel.slopes and kernel.slopes * np.mean(x[:, part] ** 2, axis=0)
                left = 1 + kernel.level + trend - np.einsum("ij,ij->j", seen, seen)
                mean[part] = whitened @ seen
                variance[part] = kernel.variance * np.maximum(left, 1e-13)
        mean, deviation = _mix(self.shares, means, variances)
        return self.offset + self.scale * mean, self.scale * deviation

    def leave_one_out_excess(self) -> float:
        """Return how much the mean squared residual grows if each row is left out of its fit."""
        kernel = self.kernels[0]
        variance = kernel.nugget / self.weight
        inverse = lapack.dtrtri(_factor(kernel(self.x, self.x), variance), lower=1)[0]
        pull = inverse.T @ (inverse @ self.y)
        squares = (pull / np.einsum("ij,ij->j", inverse, inverse)) ** 2 - (pull * variance) ** 2
        return float(np.average(squares, weights=self.weight)) * self.scale**2


def fit_curve_processes(
    curve: Curve, sizes: Array, least_variance: float, offset: float, scale: float
) -> list[GaussianProcess]:
    """Fit the leading rows, for each count in ``sizes``.

    A Cholesky factor holds the fits to all leading blocks, so the backtests cost nothing more.
    """
    x, y, unit = curve.x, curve.y, float(np.mean(curve.root**2))
    x, weight = x[None], np.maximum(curve.root**2 / unit, 1e-12)
    settings, whitened, diagonals = [], [], []
    for order, length in product(_ORDERS, _LENGTHS * min(1, _ROWS_A_SPAN / len(y))):
        kernel = Kernel(order, np.array([length]), _LEVEL_VARIANCE)
        matrix, best = kernel(x, x), -np.inf
        for noise in _NOISES:
            if (factor := _factor(matrix, noise / weight)) is None:
                break
            settings.append((kernel, noise))
            whitened.append(blas.dtrsv(factor, y, lower=1))
            diagonals.append(factor.diagonal())
            score = -np.log(diagonals[-1]).sum() - len(y) / 2 * np.log(
                whitened[-1] @ whitened[-1] + 1e-300
            )
            if score < (best := max(best, score)) - _HOPELESS:
                break
    # At an edge, the first row only tells the level.
    counts = np.append(len(sizes) == 1, np.ones(len(y) - 1))
    counted, squares, logs = (
        np.cumsum(table * counts, axis=-1)[..., sizes - 1]
        for table in (1, np.square(whitened), np.log(diagonals))
    )
    least = np.array([[least_variance / unit / noise] for _, noise in settings])
    variance = np.maximum((squares + 1e-300) / np.maximum(counted, 1), least)
    evidence = -logs - (counted * np.log(variance) + squares / variance) / 2
    fits = []
    for column, size in enumerate(sizes):
        chosen, shares = _mixture(evidence[:, column])
        kernels = [
            replace(settings[k][0], nugget=settings[k][1], variance=variance[k, column])
            for k in chosen
        ]
        noise = float(np.sqrt(unit * shares @ [k.nugget * k.variance for k in kernels]))
        rows = x[:, :size], y[:size], weight[:size]
        fits.append(GaussianProcess(*rows, kernels, shares, noise, offset, scale))
    return fits


def fit_table_process(x: Array, y: Array, weight: Array, edges: list[Array]) -> Backtested:
    """The rows must be in an order in which the first are a fair sample."""
    unit, some = weight.mean(), slice(_TUNING_ROWS)
    weight = np.maximum(weight / unit, 1e-12)
    kernel = _optimise(x[:, some], y[some], weight[some])
    matrix, noise = kernel(x, x), kernel.nugget
    while (found := _inverse(matrix, noise / weight)) is None:
        noise *= 10
    inverse, pull = found[0], found[0] @ y
    signal = float(abs(pull @ y) / len(y))
    kernels = [replace(kernel, nugget=noise, variance=signal)]
    fit = GaussianProcess(x, y, weight, kernels, np.ones(1), float(np.sqrt(signal * noise * unit)))
    edges = [rows[rows < len(y)] for rows in edges]
    by_edge = [np.linalg.solve(inverse[np.ix_(rows, rows)], pull[rows]) for rows in edges]
    return Backtested(fit, pull / inverse.diagonal(), by_edge)


def _optimise(x: Array, y: Array, weight: Array) -> Kernel:
    """Find the lengths and the nugget of most evidence."""
    n_lengths = len(x) if len(x) <= _MOST_LENGTHS else 1

    def cost(logs: Array) -> tuple[float, Array]:
        lengths, noise = np.exp(logs[:-1]), np.exp(logs[-1]) / weight
        kernel = Kernel(5, lengths, _LEVEL, _SLOPES)
        r = kernel.distances(x, x)
        slope = 5 / 3 * (1 + r) * np.exp(-r)  # by a log length, for each squared distance
        if (found := _inverse(kernel(x, x), noise)) is None:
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
    return Kernel(5, np.exp(logs[:-1]), _LEVEL, _SLOPES, float(np.exp(logs[-1])))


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


def _mix(shares: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    mean = shares @ means
    return mean, np.sqrt(shares @ (variances + (means - mean) ** 2))


def _inverse(kernel: Array, noise: Array) -> tuple[Array, float] | None:
    """Return the inverse and the log determinant, if rounding leaves the matrix positive."""
    if (factor := _factor(kernel, noise)) is None:
        return None
    lower = lapack.dpotri(factor, lower=1)[0]
    return lower + np.tril(lower, -1).T, 2 * float(np.log(factor.diagonal()).sum())

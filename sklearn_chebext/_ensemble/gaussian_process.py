"""Gaussian processes with Matérn kernels: the smoother for rough curves and for tables.

Kernels are chosen by their evidence, that is, their marginal likelihood. On one column a few from a
grid are mixed. On several, where no grid could cover a length for each, one is optimised.

The formulas are those of Rasmussen and Williams, Gaussian Processes for Machine Learning (2006).
Points have shape (column, point).
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import optimize, spatial
from scipy.linalg import blas, lapack

from .._lstsq.term_series import Backtested
from .._utils.arrays import Array, chunks
from .ratio_search import Curve

# Scaled distances are cut here, just before exp(-distance) underflows.
_FARTHEST = 700

# The grid for a curve: twice the smoothness, the length on [-1, 1], and the noise's variance over
# the signal's. A finer grid gains little, since the best few are mixed, and costs a factorisation
# for each setting.
_ORDERS = (1, 3, 5)
_LENGTHS = np.array([0.5, 1.7, 6.0, 20.0])
_NUGGETS = 10.0 ** np.array([1.5, 0.3, -0.9, -2.1, -3.3, -4.6, -6, -8, -10, -12])
# With more rows than this the lengths shrink, since the rows can show finer detail.
_ROWS_A_SPAN = 40
# At most so many kernels are mixed, each with at least this share of the best one's evidence.
_MOST_KERNELS = 4
_LEAST_EVIDENCE = 0.01
# A curve's level is all but free; a larger variance would cost the factorisation digits.
_CURVE_LEVEL = 30.0
# Once a smaller nugget has lost this much log evidence, still smaller ones are not tried.
_HOPELESS = 6
# A table's kernel is tuned on this many rows, in this many steps: more buys accuracy with time.
_TUNING_ROWS = 200
_TUNING_STEPS = 25
# With more columns, they share one length: a length each would overfit.
_MOST_LENGTHS = 20
# The variances of a table's level and slopes, over that of the Matérn part.
_TABLE_LEVEL = 3.0
_TABLE_SLOPES = 0.3
_LOG_LENGTH_LIMITS = (-2.5, 5.0)
_LOG_NUGGET_LIMITS = (-25.0, 5.0)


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
        """Return the distance of each pair of points, in lengths, times the order's root."""
        lengths = self.lengths / np.sqrt(self.order)
        if len(x) == 1:  # which is quicker
            r = np.abs(x.T - other) * (1 / lengths)
        else:
            r = spatial.distance.cdist(x.T / lengths, other.T / lengths)
        return np.minimum(r, _FARTHEST)

    def __call__(self, x: Array, other: Array) -> Array:
        """Return the covariance of each pair of points, without the noise."""
        r = self.distances(x, other)
        # At half-integer smoothness the kernel is a polynomial times exp(-r) (section 4.2).
        if self.order == 1:
            matrix = np.exp(-r)
        elif self.order == 3:
            matrix = (1 + r) * np.exp(-r)
        else:
            matrix = (1 + r * (1 + r / 3)) * np.exp(-r)
        matrix += self.level
        if self.slopes:
            matrix += self.slopes / len(x) * x.T @ other
        return matrix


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
        # Condition each kernel on the rows (algorithm 2.1).
        for k, kernel in enumerate(self.kernels):
            factor, whitened_y = self._whitened(kernel)
            prior = 1 + kernel.level + kernel.slopes * np.mean(x**2, axis=0)
            for part in chunks(x.shape[1], len(self.y)):
                whitened_cross = blas.dtrsm(1.0, factor, kernel(self.x, x[:, part]), lower=1)
                explained = np.einsum("ij,ij->j", whitened_cross, whitened_cross)
                means[k, part] = whitened_y @ whitened_cross
                variances[k, part] = kernel.variance * np.maximum(prior[part] - explained, 1e-13)

        # A mixture's variance is that within the kernels plus that between them.
        mean = self.shares @ means
        variance = self.shares @ (variances + (means - mean) ** 2)
        return self.offset + self.scale * mean, self.scale * np.sqrt(variance)

    def _whitened(self, kernel: Kernel) -> tuple[Array | None, Array]:
        """Return the Cholesky factor of the rows' covariance, and y divided by it."""
        factor = cholesky(kernel(self.x, self.x), kernel.nugget / self.weight)
        return factor, blas.dtrsv(factor, self.y, lower=1)

    @cached_property
    def _dual_coefs(self) -> list[Array]:
        """For each kernel, the weights of the rows' covariances in its mean."""
        pairs = map(self._whitened, self.kernels)
        return [blas.dtrsv(factor, whitened, lower=1, trans=1) for factor, whitened in pairs]

    def predict_with_errors(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the mean, its standard error, and a spread of 0, as ``InsideFit`` asks."""
        mean, error = self.predict(x)
        return mean, error, np.zeros(len(mean))

    def predict_past_edge(self, x: Array, side: int) -> tuple[Array, float]:
        """Return the mean, which never breaks off, as ``EdgeFit`` asks."""
        pairs = zip(self._dual_coefs, self.kernels, strict=True)
        means = [coef @ kernel(self.x, x[None]) for coef, kernel in pairs]
        return self.offset + self.scale * (self.shares @ np.array(means)), 1.0

    def leave_one_out_excess(self) -> float:
        """Return how much the mean squared residual grows if each row is left out of its fit."""
        kernel = self.kernels[0]
        noise_variance = kernel.nugget / self.weight
        inverse_factor, _ = lapack.dtrtri(cholesky(kernel(self.x, self.x), noise_variance), lower=1)
        # Both kinds of residual follow from the inverse covariance (section 5.4.2).
        dual_coef = inverse_factor.T @ (inverse_factor @ self.y)
        inverse_diagonal = np.einsum("ij,ij->j", inverse_factor, inverse_factor)
        left_out_residual = dual_coef / inverse_diagonal
        fitted_residual = dual_coef * noise_variance
        excess = left_out_residual**2 - fitted_residual**2
        return float(np.average(excess, weights=self.weight)) * self.scale**2


def cholesky(covariance: Array, noise_variance: Array) -> Array | None:
    """Return the lower factor of covariance plus noise, or None if rounding made it indefinite."""
    matrix = covariance.copy()
    matrix.flat[:: len(matrix) + 1] += noise_variance
    factor, failed = lapack.dpotrf(matrix.T, lower=1, overwrite_a=1)
    return None if failed else factor


def fit_curve_processes(
    curve: Curve, sizes: Array, least_variance: float, offset: float, scale: float
) -> list[GaussianProcess]:
    """Fit the leading rows, for each count in ``sizes``.

    A Cholesky factor holds the fits to all leading blocks, so the backtests cost nothing more.
    """
    x = curve.x[None]
    y = curve.y
    mean_weight = float(np.mean(curve.root**2))
    weight = np.maximum(curve.root**2 / mean_weight, 1e-12)
    grid, whitened, diagonals = _factor_grid(x, y, weight)

    # Each row adds a term to the log evidence. At an edge, where there are several sizes, the
    # first row only sets the level and is not counted.
    is_counted = np.ones(len(y))
    if len(sizes) > 1:
        is_counted[0] = 0

    def sum_leading_rows(terms: Array | float) -> Array:
        return np.cumsum(terms * is_counted, axis=-1)[..., sizes - 1]

    n_counted = sum_leading_rows(1)
    squares = sum_leading_rows(np.square(whitened))  # (kernel, size), like the tables below
    half_log_det = sum_leading_rows(np.log(diagonals))

    # Take the likeliest variance of the signal that leaves the noise its least variance.
    least = np.array([[least_variance / mean_weight / nugget] for _, nugget in grid])
    variance = np.maximum((squares + 1e-300) / np.maximum(n_counted, 1), least)
    log_evidence = -half_log_det - (n_counted * np.log(variance) + squares / variance) / 2

    fits = []
    for column, size in enumerate(sizes):
        chosen, shares = _best_mixture(log_evidence[:, column])
        kernels = []
        for k in chosen:
            kernel, nugget = grid[k]
            kernels.append(replace(kernel, nugget=nugget, variance=variance[k, column]))
        noise_variances = [kernel.nugget * kernel.variance for kernel in kernels]
        noise = float(np.sqrt(mean_weight * shares @ noise_variances))
        rows = (x[:, :size], y[:size], weight[:size])
        fits.append(GaussianProcess(*rows, kernels, shares, noise, offset, scale))
    return fits


def _factor_grid(
    x: Array, y: Array, weight: Array
) -> tuple[list[tuple[Kernel, float]], list[Array], list[Array]]:
    """Return each (kernel, nugget) tried, its whitened y, and its Cholesky factor's diagonal."""
    grid = []
    whitened = []
    diagonals = []
    lengths = _LENGTHS * min(1, _ROWS_A_SPAN / len(y))
    for order, length in product(_ORDERS, lengths):
        kernel = Kernel(order, np.array([length]), _CURVE_LEVEL)
        covariance = kernel(x, x)
        best = -np.inf
        for nugget in _NUGGETS:
            factor = cholesky(covariance, nugget / weight)
            if factor is None:
                break
            grid.append((kernel, nugget))
            whitened.append(blas.dtrsv(factor, y, lower=1))
            diagonals.append(factor.diagonal())

            squares = whitened[-1] @ whitened[-1] + 1e-300
            log_evidence = -np.log(diagonals[-1]).sum() - len(y) / 2 * np.log(squares)
            best = max(best, log_evidence)
            if log_evidence < best - _HOPELESS:
                break
    return grid, whitened, diagonals


def _best_mixture(log_evidence: Array) -> tuple[Array, Array]:
    """Return the indices of the best few kernels, and their shares."""
    best = np.argsort(-log_evidence, kind="stable")[:_MOST_KERNELS]
    evidence = np.exp(log_evidence[best] - log_evidence[best[0]])
    is_kept = evidence > _LEAST_EVIDENCE
    return best[is_kept], evidence[is_kept] / evidence[is_kept].sum()


def fit_table_process(x: Array, y: Array, weight: Array, edges: list[Array]) -> Backtested:
    """Fit a table, and backtest on each set of rows in ``edges``.

    The kernel is tuned on the first rows, which must be a fair sample of all.
    """
    mean_weight = weight.mean()
    weight = np.maximum(weight / mean_weight, 1e-12)
    kernel = _optimise(x[:, :_TUNING_ROWS], y[:_TUNING_ROWS], weight[:_TUNING_ROWS])

    # All the rows may need a larger nugget than the first did, to keep the matrix positive.
    covariance = kernel(x, x)
    nugget = kernel.nugget
    while (inverted := _invert(covariance, nugget / weight)) is None:
        nugget *= 10
    inverse, _ = inverted
    dual_coef = inverse @ y
    variance = float(abs(dual_coef @ y) / len(y))
    noise = float(np.sqrt(variance * nugget * mean_weight))
    kernel = replace(kernel, nugget=nugget, variance=variance)
    fit = GaussianProcess(x, y, weight, [kernel], np.ones(1), noise)

    # The residuals of held-out rows follow from their block of the inverse, with no new fit.
    by_edge = []
    for rows in edges:
        fitted = rows[rows < len(y)]
        by_edge.append(np.linalg.solve(inverse[np.ix_(fitted, fitted)], dual_coef[fitted]))
    return Backtested(fit, dual_coef / inverse.diagonal(), by_edge)


def _optimise(x: Array, y: Array, weight: Array) -> Kernel:
    """Find the lengths and the nugget of most evidence. The search is on their logarithms."""
    n_lengths = len(x) if len(x) <= _MOST_LENGTHS else 1

    def cost(logs: Array) -> tuple[float, Array]:
        """Return -2 log evidence a row, at the likeliest variance, and its gradient."""
        lengths = np.exp(logs[:-1])
        noise_variance = np.exp(logs[-1]) / weight
        kernel = Kernel(5, lengths, _TABLE_LEVEL, _TABLE_SLOPES)
        inverted = _invert(kernel(x, x), noise_variance)
        if inverted is None:  # steer the search toward a larger nugget
            return 1e9, np.append(np.zeros(n_lengths), -1.0)
        inverse, log_det = inverted
        dual_coef = inverse @ y
        squares = dual_coef @ y + 1e-300

        # The chain rule: first the derivative by each entry of the covariance.
        by_entry = inverse - np.outer(dual_coef, dual_coef) * (len(y) / squares)
        by_nugget = by_entry.diagonal() @ noise_variance
        # An entry's derivative by a log length is a function of r, times the squared scaled gap
        # in that column. Expanding the square sums over all pairs without a table for each column.
        r = kernel.distances(x, x)
        by_pair = by_entry * (5 / 3 * (1 + r) * np.exp(-r))
        scaled = x.T / lengths
        cross_terms = np.sum(scaled * (by_pair @ scaled), axis=0)
        by_length = 2 * (by_pair.sum(axis=0) @ scaled**2 - cross_terms)
        if n_lengths == 1:
            by_length = by_length.sum()
        return np.log(squares) + log_det / len(y), np.append(by_length, by_nugget) / len(y)

    start = np.append(np.full(n_lengths, np.log(1.5 * np.sqrt(len(x)))), -5.0)
    limits = [_LOG_LENGTH_LIMITS] * n_lengths + [_LOG_NUGGET_LIMITS]
    options = {"maxfun": _TUNING_STEPS, "ftol": 1e-4}
    logs = optimize.minimize(cost, start, jac=True, bounds=limits, options=options).x
    logs = logs.round(1)  # so that rounding in the data does not steer the result
    return Kernel(5, np.exp(logs[:-1]), _TABLE_LEVEL, _TABLE_SLOPES, float(np.exp(logs[-1])))


def _invert(covariance: Array, noise_variance: Array) -> tuple[Array, float] | None:
    """Return the inverse and the log determinant, if rounding leaves the matrix positive."""
    factor = cholesky(covariance, noise_variance)
    if factor is None:
        return None
    lower, _ = lapack.dpotri(factor, lower=1)
    log_det = 2 * float(np.log(factor.diagonal()).sum())
    return lower + np.tril(lower, -1).T, log_det

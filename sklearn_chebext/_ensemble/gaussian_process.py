"""A fitted Gaussian process with Matérn kernels: the smoother for rough curves and for tables.

The formulas are those of Rasmussen and Williams, Gaussian Processes for Machine Learning (2006).
Points have shape (column, point). ``process_fitting`` chooses the kernels.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import spatial
from scipy.linalg import blas, lapack

from .._utils.arrays import Array, chunks

# Scaled distances are cut here, just before exp(-distance) underflows.
_FARTHEST = 700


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
        if len(x) == 1:
            r = np.abs(x.T - other) * (np.sqrt(self.order) / self.lengths)
        else:
            r = spatial.distance.cdist(x.T / self.lengths, other.T / self.lengths)
            r *= np.sqrt(self.order)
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

    def prior_variance(self, x: Array) -> Array | float:
        """Return the covariance of each point with itself."""
        if self.slopes:
            return 1 + self.level + self.slopes * np.mean(x**2, axis=0)
        return 1 + self.level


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
            for part in chunks(x.shape[1], len(self.y)):
                whitened_cross = blas.dtrsm(1.0, factor, kernel(self.x, x[:, part]), lower=1)
                explained = np.einsum("ij,ij->j", whitened_cross, whitened_cross)
                unexplained = kernel.prior_variance(x[:, part]) - explained
                means[k, part] = whitened_y @ whitened_cross
                variances[k, part] = kernel.variance * np.maximum(unexplained, 1e-13)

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

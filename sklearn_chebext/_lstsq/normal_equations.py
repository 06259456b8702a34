"""Solve by the normal equations, with a limit on every rounding error.

A *route* forms the inner products and limits their rounding. Each subclass is a faster route for
a special case: ``AnyPoints``, then ``OneColumn``, then ``EvenGrid``.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebder
from scipy.linalg import blas, lapack

from .._utils.arrays import EPS, LONGEST_CHUNK, Array, chunks, column_norms
from .._utils.chebyshev import evaluate_series, term_sums
from . import even_grid, rounding
from .qr import TriangularSystem
from .samples import Samples

# A grid this near to even is taken as it is; further off, its residuals are corrected.
_UNCORRECTED_JITTER = 32 * EPS
# With one step of refinement the normal equations are then as accurate as QR.
_LARGEST_CONDITION = 1e3
# The defect limits |QᵀQ - I|, and is about the share by which rounding widens a bound.
# Above this, the slower QR is worth its time.
_LARGEST_DEFECT = 0.02


def by_normal_equations(route: "AnyPoints") -> tuple[TriangularSystem, Array] | None:
    """Solve by Cholesky and refine once; return None where that is not accurate.

    The system's Q is the weighted terms times R⁻¹, for the R that was computed. It comes with
    the residuals of the first solution, shape (n_targets, n_points).
    """
    samples = route.samples
    root = np.sqrt(samples.totals.total_weight)

    # Factorise the Gram matrix as RᵀR.
    products, with_y = route.products()
    n_terms = len(products)
    factor, failed = lapack.dpotrf(products[:, :n_terms])
    if failed:
        return None
    inverse = lapack.dtrtri(factor)[0]

    # Limit how far Q is from orthonormal. If each inner product errs by at most the total weight,
    # a vector of such errors is at most ``root * gain`` long after R⁻ᵀ.
    gain = 1.01 * root * float(np.linalg.norm(np.abs(inverse).sum(axis=0)))
    product_error = route.product_error() + 2 * rounding.of_sum(n_terms)
    defect = product_error * gain**2
    if not (root * np.linalg.norm(inverse) < _LARGEST_CONDITION and defect < _LARGEST_DEFECT):
        return None

    # Solve once, and take the correction Qᵀr from the residuals r of that solution, the anchor.
    # The same triangular solve gives Qᵀ times the terms above ``degree``.
    anchor = inverse @ (inverse.T @ with_y)
    residual, with_residual = route.residuals(anchor.T)
    solved = blas.dtrsm(1.0, factor, np.hstack([with_residual, products[:, n_terms:]]), trans_a=1)
    correction, higher_terms = np.hsplit(solved, [len(residual)])
    squares = (route.weigh(residual)[:, None] @ residual[:, :, None]).ravel()

    # Qᵀy errs by the rounding in the residuals, in their inner products, and in their weighting.
    residual_norm = np.sqrt(squares)
    correction_error = gain * (route.moment_error() + 2 * rounding.of_sum(n_terms)) * residual_norm
    evaluation = route.residual_error() + rounding.of_sum(n_terms)
    projection_error = root * evaluation @ np.abs(anchor) + correction_error + EPS * residual_norm

    # Round the RSS down: the least that the squares can be, less the most that Q can explain.
    fewest_squares = squares * (1 - rounding.of_sum(residual.shape[1] + 2))
    most_explained = column_norms(correction) ** 2 / (1 - defect)
    system = TriangularSystem(
        terms=samples.terms,
        degree=route.degree,
        depth=route.depth,
        rows=np.hstack([factor, higher_terms]),
        projection=factor @ anchor + correction,
        rss=samples.pure_error + np.maximum(fewest_squares - most_explained, 0),
        q_norm=float(1 / np.sqrt(1 - defect)),
        anchor=anchor,
        rows_error=np.full(products.shape[1], root * gain * product_error),
        projection_error=projection_error / (1 - defect),
    )
    return system, residual


@dataclass(frozen=True)
class AnyPoints:
    """The route for any points and columns: form the terms a chunk at a time."""

    samples: Samples
    degree: int
    depth: int

    def products(self) -> tuple[Array, Array]:
        """Return the inner products of the terms with those up to ``depth``, and with y."""
        samples = self.samples
        n_terms = samples.terms.size(self.degree)
        products = np.zeros((n_terms, samples.terms.size(self.depth)))
        with_y = np.zeros((n_terms, len(samples.y)))
        for part in chunks(samples.x.shape[1], products.shape[1], least=1024):
            design, y = samples.take(part).weighted(samples.terms, self.depth)
            fitted = design[:, :n_terms]
            products[:, :n_terms] += fitted.T @ fitted
            products[:, n_terms:] += fitted.T @ design[:, n_terms:]
            with_y += fitted.T @ y
        return products, with_y

    def residuals(self, coef: Array) -> tuple[Array, Array]:
        """Return y less the series, and the inner products of the terms with that."""
        samples = self.samples
        sums = np.zeros(coef.T.shape)
        residual = np.empty(samples.y.shape)
        for part in chunks(samples.x.shape[1], len(sums), least=1024):
            design = samples.terms.design(samples.x[:, part], self.degree)
            residual[:, part] = samples.y[:, part] - coef @ design
            sums += design @ self.weigh(residual[:, part], part).T
        return residual, sums

    def product_error(self) -> float:
        """Limit the error of an inner product of terms, divided by the total weight."""
        return self._long_sum() + float(2 * rounding.of_term(self.depth + 2))

    def moment_error(self) -> float:
        """Limit the error of an inner product with residuals r, per unit of weighted sum of |r|."""
        return self.product_error()

    def residual_error(self) -> Array:
        """Limit the error of a residual, for each unit of each coefficient."""
        return rounding.of_series(self.samples.terms.degrees(self.degree))

    def weigh(self, values: Array, part: slice = slice(None)) -> Array:
        return values if self.samples.weight is None else values * self.samples.weight[part]

    def _long_sum(self) -> float:
        """Limit the relative error of a sum within chunks, then over chunks of 256 or more."""
        n_points = self.samples.x.shape[1]
        return rounding.of_sum(min(n_points, LONGEST_CHUNK) + n_points / 256)


class OneColumn(AnyPoints):
    """Since 2 T_j T_k = T_(j+k) + T_(j-k), the sums of single terms give all the products."""

    def products(self) -> tuple[Array, Array]:
        ones = np.broadcast_to(1.0, self.samples.x.shape)
        sums = term_sums(self.samples.x[0], self.weigh(ones), self.degree + self.depth)[0]
        gram = even_grid.gram_from_sums(sums, self.degree, self.depth)
        return gram, self._moments(self.samples.y)

    def residuals(self, coef: Array) -> tuple[Array, Array]:
        residual = evaluate_series(coef, self.samples.x[0])
        np.subtract(self.samples.y, residual, out=residual)
        return residual, self._moments(residual)

    def product_error(self) -> float:
        # In the product basis, T_k has coefficients that add up to at most k.
        highest = self.degree + self.depth + 2
        return highest * self._long_sum() + float(4 * rounding.of_term(highest))

    def _moments(self, values: Array) -> Array:
        return term_sums(self.samples.x[0], self.weigh(values), self.degree).T


class EvenGrid(OneColumn):
    """The paper's closed form for the products, and blocks of the grid for the rest."""

    def products(self) -> tuple[Array, Array]:
        sums = even_grid.even_sums(self.samples.x.shape[1], self.degree + self.depth)
        with_y = even_grid.moments(self.samples.y, self.degree).T
        return even_grid.gram_from_sums(sums, self.degree, self.depth), with_y

    def residuals(self, coef: Array) -> tuple[Array, Array]:
        residual = even_grid.evaluate(coef, self.samples.x.shape[1])
        np.subtract(self.samples.y, residual, out=residual)
        missed: Array | float = 0.0
        if self._jitter() > _UNCORRECTED_JITTER and self.degree > 0:
            missed = self._allow_for_jitter(coef, residual)
        return residual, even_grid.moments(residual, self.degree).T + missed

    def product_error(self) -> float:
        highest = self.degree + self.depth + 2
        n_points = self.samples.x.shape[1]
        # The true x are up to the jitter off the grid, which moves each term by its slope.
        # Over an even grid |T_k'| averages at most 2k, and k² more for each end.
        moved = 2 * (self._jitter() + 4 * EPS) * (2 * highest + 2 * highest**2 / n_points)
        if not even_grid.has_closed_form(n_points, self.degree + self.depth):
            return moved + 4 * super().product_error()
        return moved + even_grid.CLOSED_FORM_ERROR

    def moment_error(self) -> float:
        # A moment has no average to rely on, so use Markov's inequality, |T_k'| <= k².
        return 4 * super().product_error() + 2 * (self._jitter() + 4 * EPS) * self.degree**2

    def residual_error(self) -> Array:
        k = np.arange(self.degree + 1)
        jitter = self._jitter()
        # The jitter itself was measured with rounding, and so were the grid's points.
        shift = 2 * EPS + (jitter if jitter <= _UNCORRECTED_JITTER else 0)
        # A shift of x moves T_k by at most k² times as much. Correcting leaves the second order.
        on_grid = even_grid.evaluation_error(self.samples.x.shape[1], k)
        return on_grid + shift * k**2 + (jitter * k**2) ** 2

    def _jitter(self) -> float:
        return self.samples.jitter or 0.0

    def _allow_for_jitter(self, coef: Array, residual: Array) -> Array:
        """Move the residuals, in place, from the even grid to the true x, to first order.

        Return the matching correction to their inner products with the terms.
        """
        x = self.samples.x[0]
        derivative = chebder(np.eye(coef.shape[1]))
        # ``work`` holds the series' slopes, and is then reused for the residuals times the shifts.
        work = even_grid.evaluate(coef @ derivative.T, len(x))
        for part in chunks(len(x), 4):
            shift = x[part] - even_grid.points(len(x), part)
            residual[:, part] -= work[:, part] * shift
            work[:, part] = residual[:, part] * shift
        return (even_grid.moments(work, len(derivative) - 1) @ derivative).T

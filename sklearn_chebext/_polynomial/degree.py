"""Choose the degree that follows the samples.

Of a nested sequence of fits, take the smallest whose mean absolute leave-one-out error is within a
factor 1 + 2/n of the least, and whose further terms are significant. Each leave-one-out error is a
residual over 1 - leverage, so nothing is refitted.

One column has one such sequence. With several, each column's degree is raised in turn, from a
plane, until none gains. A column's own degree is its *cap*, at or below the total degree.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._lstsq.samples import Samples
from .._lstsq.solution import Basis, running_sums, thin_svd
from .._utils.arrays import Array, chunks, column_norms
from .._utils.chebyshev import vandermonde
from .pilot import HIGHEST_DEGREE, MOST_TERMS, PilotFit

# A term is significant if it lowers the deviance by this much, as one of two standard errors does.
_SIGNIFICANT = 4
# A column's search goes this far past its last significant term. A symmetry hides every other term.
_DEGREES_AHEAD = 3
# A leverage this near to 1, or a term this near to the span of the others, is so but for rounding.
_NEGLIGIBLE = 1e-9


def degree_that_follows(pilot: PilotFit) -> tuple[Array, list[Array | None]]:
    """Return each target's total degree, and its caps, or None if it needs none."""
    spectrum = pilot.spectrum
    degrees = np.where(spectrum.is_polynomial, spectrum.resolved, 0)
    caps: list[Array | None] = [None] * len(degrees)
    targets = np.flatnonzero(~spectrum.is_polynomial)
    if pilot.basis.degree == 0 or not targets.size:
        return degrees, caps
    if pilot.basis.n_columns == 1:
        degrees[targets] = _of_one_column(pilot, targets)
        return degrees, caps
    for target in targets.tolist():
        degrees[target], caps[target] = _ColumnSearch(pilot, target).run()
    return degrees, caps


def _last_significant(samples: Samples, targets: Array, rss: Array, n_terms: Array) -> Array:
    """Index the last of some nested fits that is worth its terms. ``rss`` is (fit, target)."""
    totals = samples.totals
    rss = rss + totals.total_weight * totals.rounding_floor[targets] ** 2
    dof = np.maximum(totals.n_observations[targets] - n_terms[:, None], 0)
    deviance = dof[1:] * np.log(rss[:-1] / rss[1:])
    gain = np.cumsum(deviance - _SIGNIFICANT * np.diff(n_terms)[:, None], axis=0)
    return np.vstack([np.zeros(len(targets)), gain]).argmax(axis=0)


def _leave_one_out(samples: Samples, targets: Array, residual: Array, leverage: Array) -> Array:
    """Return the errors' sizes, given weighted residuals of shape (fit, target, point).

    ``leverage`` is (fit, point). The others say nothing of a row of leverage 1, so it keeps its
    error in the fit before, or has none.
    """
    # A point that stands for several observations keeps the others when one is left out.
    n_points = samples.x.shape[1]
    share = np.minimum(n_points / samples.totals.n_observations[targets, None], 1)
    spare = 1 - leverage[:, None] * share
    errors = np.sqrt(residual**2 + samples.pure_error[targets, None] / n_points) / spare
    for k in np.flatnonzero(spare.min(axis=(1, 2)) < _NEGLIGIBLE):
        errors[k] = np.where(spare[k] < _NEGLIGIBLE, errors[k - 1] if k else 0, errors[k])
    return errors


def _first_near_least(samples: Samples, targets: Array, errors: Array) -> Array:
    """Index the first fit whose error, of shape (fit, target), is about the least."""
    allowed = errors.min(axis=0) * (1 + 2 / samples.totals.n_observations[targets])
    return (errors <= allowed).argmax(axis=0)


def errors_by_degree(
    basis: Basis, samples: Samples, targets: Array, highest: Array
) -> Iterator[tuple[slice, Array]]:
    """Yield some of the targets at a time, with their leave-one-out errors at each degree.

    The errors have shape (degree, target, point), and reach the ``highest`` of those targets.
    """
    root = np.sqrt(samples.weights)
    functions = basis.values(samples.x) * root  # (function, point)
    leverage = np.cumsum(functions**2, axis=0)
    for part in chunks(len(targets), (highest.max(initial=0) + 1) * len(root), least=1):
        some = targets[part]
        counts = basis.counts[: highest[part].max() + 1]
        terms = basis.projection[: counts[-1], some, None] * functions[: counts[-1], None]
        residual = samples.y[some] * root - running_sums(terms, counts)
        yield part, _leave_one_out(samples, some, residual, leverage[counts - 1])


def _of_one_column(pilot: PilotFit, targets: Array) -> Array:
    """Score the degrees from 1 on. The two end rows are not scored, since they test the edges."""
    samples = pilot.samples
    basis = pilot.basis
    highest = 1 + _last_significant(samples, targets, basis.rss[1:, targets], basis.counts[1:])
    chosen = np.ones(len(targets), int)
    curved = np.flatnonzero(highest > 1)
    for part, errors in errors_by_degree(basis, samples, targets[curved], highest[curved]):
        some = curved[part]
        scores = errors[1:, :, 1:-1].sum(axis=2)
        scores[np.arange(1, len(errors))[:, None] > highest[some]] = np.inf
        chosen[some] = 1 + _first_near_least(samples, targets[some], scores)
    return chosen


class _Fit(NamedTuple):
    """A fit to a table: its orthonormal functions, (point, function), and weighted residuals."""

    degree: int
    caps: Array
    functions: Array
    residual: Array
    leverage: Array


class _ColumnSearch:
    """Forward selection of one target's total degree and caps."""

    def __init__(self, pilot: PilotFit, target: int) -> None:
        samples = pilot.samples
        self.samples = samples
        self.target = np.array([target])
        self.root = np.sqrt(samples.weights)

        # A column of k distinct values determines no more than degree k - 1.
        self.highest_caps = np.count_nonzero(np.diff(np.sort(samples.x)), axis=1)
        terms = samples.terms
        self.top = min(HIGHEST_DEGREE, terms.highest_degree(3 * MOST_TERMS))
        self.top = max(min(self.top, terms.highest_degree(3 * samples.x.shape[1])), 1)
        self.singles = vandermonde(samples.x, self.top).reshape(-1, samples.x.shape[1])
        self.factors = terms.factors(self.top)
        self.single_degrees, self.columns = np.divmod(self.factors, terms.n_columns)

    def run(self) -> tuple[int, Array | None]:
        n_columns, n_points = self.samples.x.shape
        residual = self.samples.y[self.target[0]] * self.root
        empty = _Fit(-1, np.zeros(n_columns, int), np.empty((n_points, 0)), residual, 0 * residual)
        constant = self._extended(empty, 0, empty.caps)
        fit = self._extended(constant, 1, np.minimum(self.highest_caps, 1))

        # A move raises one column's cap. With interactions it may also raise all caps at once.
        moves = [np.arange(n_columns) == k for k in np.flatnonzero(self.highest_caps > 1)]
        if self.samples.terms.order > 1:
            moves = [np.ones(n_columns, bool), np.zeros(n_columns, bool), *moves]
        before = None
        while fit is not before:
            before = fit
            for is_raised in moves:
                fit = self._best_along(fit, is_raised)

        # With nearly as many columns as rows, even a plane may predict worse than the mean.
        if self._errors([constant, fit]).argmin() == 0:
            return 0, None
        return fit.degree, None if np.all(fit.caps == fit.degree) else fit.caps

    def _best_along(self, start: _Fit, is_raised: Array) -> _Fit:
        """Raise some caps a degree at a time, or if none the total degree. Return the best fit."""
        fits = [start]
        last = 0
        while len(fits) <= last + _DEGREES_AHEAD:
            fit = fits[-1]
            caps = np.minimum(fit.caps + is_raised, self.highest_caps)
            degree = max(fit.degree + (is_raised.sum() != 1), caps.max())
            if degree > self.top or fit.functions.shape[1] >= MOST_TERMS:
                break
            fits.append(self._extended(fit, int(degree), caps))
            rss = np.array([[each.residual @ each.residual] for each in fits])
            rss += self.samples.pure_error[self.target]
            n_terms = np.array([each.functions.shape[1] for each in fits])
            (last,) = _last_significant(self.samples, self.target, rss, n_terms)
        if not last:
            return start
        return fits[_first_near_least(self.samples, self.target, self._errors(fits[: last + 1]))[0]]

    def _errors(self, fits: list[_Fit]) -> Array:
        residual = np.array([[fit.residual] for fit in fits])
        leverage = np.array([fit.leverage for fit in fits])
        return _leave_one_out(self.samples, self.target, residual, leverage).sum(axis=2)

    def _is_used(self, degree: int, caps: Array) -> Array:
        is_within_caps = np.all(self.single_degrees <= caps[self.columns], axis=0)
        return is_within_caps & (self.single_degrees.sum(axis=0) <= degree)

    def _extended(self, fit: _Fit, degree: int, caps: Array) -> _Fit:
        """Add the terms that a higher degree or higher caps admit, by block Gram-Schmidt."""
        is_new = self._is_used(degree, caps) & ~self._is_used(fit.degree, fit.caps)
        if not is_new.any():
            return fit._replace(degree=degree, caps=caps)
        block = (self.singles[self.factors[:, is_new]].prod(axis=0) * self.root).T
        size = column_norms(block).max()
        for _ in range(2):  # twice, for accuracy
            block = block - fit.functions @ (fit.functions.T @ block)
        left, values, _ = thin_svd(block)
        new = left[:, values > _NEGLIGIBLE * size]
        residual = fit.residual - new @ (new.T @ fit.residual)
        leverage = fit.leverage + np.sum(new**2, axis=1)
        return _Fit(degree, caps, np.hstack([fit.functions, new]), residual, leverage)

"""Choose the degree that follows the samples.

Of a nested sequence of fits, take the smallest whose mean absolute leave-one-out error is within a
factor 1 + 2/n of the least, and whose further terms are significant. Each leave-one-out error is a
residual over 1 - leverage, so nothing is refitted.

One column has one such sequence. With several, each column's degree is raised in turn, from a
plane, until none gains. A column's own degree is its *cap*, at or below the total degree.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._lstsq.samples import Samples, Totals
from .._lstsq.solution import Basis, fit_all_degrees, running_sums, thin_svd
from .._lstsq.target_rows import compress
from .._utils.arrays import Array, chunks, column_norms
from .._utils.chebyshev import Terms
from .._utils.holdout import count_levels

HIGHEST_DEGREE = 80

MOST_TERMS = 400
"""More terms allow higher degrees on many columns, at a cubic cost."""

DEGREES_AHEAD = 3
"""So many further degrees show that a series has ended, though symmetry hides every other one."""


class Spectrum(NamedTuple):
    """Arrays run over targets. ``noise`` is the size of a coefficient that is noise alone.

    ``resolved`` is the last degree that stands out, and ``generous`` a degree safely past it.
    ``energy``, (degree, target), sums the squared orthonormal coefficients in units of the noise.
    """

    resolved: Array
    generous: Array
    noise: Array
    energy: Array
    is_polynomial: Array


def read_spectrum(basis: Basis, totals: Totals) -> Spectrum:
    """On the orthonormal basis, noise has coefficients of one size, and a curve falling ones."""
    n = totals.n_observations
    counts = basis.counts[:, None]
    targets = np.arange(len(n))

    # The resolved degree has the least Bayesian information criterion, with a correction for
    # small samples. These arrays are (degree, target).
    rounding_squares = totals.total_weight * totals.rounding_floor**2
    rss = basis.rss + rounding_squares
    dof = n - counts
    bic = n * np.log(rss) + counts * np.log(n) * n / np.maximum(dof - 1, 1)
    resolved = np.where(dof > 0, bic, np.inf).argmin(axis=0)

    # Measure the noise up to two degrees further, if enough degrees of freedom remain.
    generous = np.clip((dof > 2).sum(axis=0) - 1, resolved, resolved + 2)
    variance = (rss / np.maximum(dof, 1))[generous, targets]
    energy = np.add.reduceat(basis.projection**2 / variance, np.append(0, basis.counts[:-1]))

    # An exact polynomial leaves only rounding, and its last term stands far above that.
    is_polynomial = (basis.rss[resolved, targets] <= 16 * rounding_squares) & (n > 1)
    is_polynomial &= (energy[resolved, targets] > 1e12) | (resolved == 0)

    # Any even or odd function on symmetric points fits with one degree of freedom to spare. That
    # is believed only up to a cubic.
    is_polynomial &= (dof[resolved, targets] > 1) | (resolved <= 3)
    return Spectrum(resolved, generous, np.sqrt(variance), energy, is_polynomial)


@dataclass(frozen=True)
class PilotFit:
    """A generous fit on the data's own span, and what it shows.

    ``compressed`` holds the samples as they are on the domain, and ``samples`` the same with
    their span mapped to [-1, 1].
    """

    compressed: Samples
    samples: Samples
    basis: Basis
    spectrum: Spectrum


def highest_degree(terms: Terms, n_points: int) -> int:
    """Return the highest degree that is worth trying."""
    stable = int(3 * np.sqrt(n_points / terms.n_columns))
    affordable = max(terms.highest_degree(MOST_TERMS + 1), 1)
    return min(HIGHEST_DEGREE, stable, terms.highest_degree(n_points), affordable)


def fit_pilot(samples: Samples, given: int | None = None) -> PilotFit:
    """Fit all targets generously, or on several columns only a little past a ``given`` degree."""
    compressed = compress(samples)
    samples = compressed.on_unit_span()
    top = highest_degree(samples.terms, samples.totals.n_points)
    if given is not None and len(samples.x) > 1:
        top = min(top, given + DEGREES_AHEAD)
    basis = fit_all_degrees(samples, samples.terms, top, samples.pure_error)
    return PilotFit(compressed, samples, basis, read_spectrum(basis, samples.totals))


# A term is significant if it lowers the deviance by this much, as one of two standard errors does.
_SIGNIFICANT = 4
# A leverage this near to 1, or a term this near to the span of the others, is so but for rounding.
_NEGLIGIBLE = 1e-9


def degree_that_follows(pilot: PilotFit) -> tuple[Array, list[Array | None]]:
    """Return each target's total degree, and its caps, or None if it needs none."""
    degrees = pilot.spectrum.resolved.copy()  # which is right for an exact polynomial
    caps: list[Array | None] = [None] * len(degrees)
    targets = np.flatnonzero(~pilot.spectrum.is_polynomial & (pilot.basis.degree > 0))
    if pilot.basis.n_columns > 1:
        for target in targets:
            degrees[target], caps[target] = _of_table(pilot.samples, np.array([target]))
    elif targets.size:
        degrees[targets] = _of_one_column(pilot.basis, pilot.samples, targets)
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


def score_degrees(
    basis: Basis, samples: Samples, targets: Array, top: int, loss: Callable[[Array], Array]
) -> Array:
    """Sum a loss of the leave-one-out errors over the points, to shape (degree, target)."""
    root = np.sqrt(samples.weights)
    counts = basis.counts[: top + 1]
    functions = basis.values(samples.x)[: counts[-1]] * root  # (function, point)
    leverage = np.cumsum(functions**2, axis=0)[counts - 1]
    scores = np.empty((top + 1, len(targets)))
    for part in chunks(len(targets), functions.size, least=1):
        some = targets[part]
        terms = basis.projection[: counts[-1], some, None] * functions[:, None]
        residual = samples.y[some] * root - running_sums(terms, counts)
        scores[:, part] = loss(_leave_one_out(samples, some, residual, leverage)).sum(axis=2)
    return scores


def _of_one_column(basis: Basis, samples: Samples, targets: Array) -> Array:
    """Score the degrees from 1 on. The two end rows are not scored, since they test the edges."""
    highest = 1 + _last_significant(samples, targets, basis.rss[1:, targets], basis.counts[1:])
    if highest.max() == 1:
        return highest
    scores = score_degrees(basis, samples, targets, highest.max(), lambda errors: errors[..., 1:-1])
    scores[np.arange(len(scores))[:, None] > highest] = np.inf
    return 1 + _first_near_least(samples, targets, scores[1:])


class _Fit(NamedTuple):
    """A fit to a table: its orthonormal functions, (point, function), and weighted residuals."""

    degree: int
    caps: Array
    is_used: Array
    functions: Array
    residual: Array
    leverage: Array


def _of_table(samples: Samples, target: Array) -> tuple[int, Array | None]:
    """Choose one target's total degree and caps by forward selection."""
    terms = samples.terms
    n_columns, n_points = samples.x.shape
    root = np.sqrt(samples.weights)
    top = min(max(terms.highest_degree(3 * min(MOST_TERMS, n_points)), 1), HIGHEST_DEGREE)
    design = terms.design(samples.x, top)
    grades = terms.degrees(top)
    # A column of k distinct values determines no more than degree k - 1.
    highest_caps = count_levels(samples.x) - 1

    def extended(fit: _Fit, degree: int, caps: Array) -> _Fit:
        """Add the terms that a higher degree or higher caps admit, by block Gram-Schmidt."""
        is_used = terms.within(top, caps) & (grades <= degree)
        block = (design[is_used & ~fit.is_used] * root).T
        if not block.size:
            return fit._replace(degree=degree, caps=caps)
        size = column_norms(block).max()
        for _ in range(2):  # twice, for accuracy
            block = block - fit.functions @ (fit.functions.T @ block)
        left, values, _ = thin_svd(block)
        new = left[:, values > _NEGLIGIBLE * size]
        residual = fit.residual - new @ (new.T @ fit.residual)
        leverage = fit.leverage + np.sum(new**2, axis=1)
        return _Fit(degree, caps, is_used, np.hstack([fit.functions, new]), residual, leverage)

    def errors(fits: list[_Fit]) -> Array:
        *_, residual, leverage = zip(*fits, strict=True)
        return _leave_one_out(samples, target, np.array(residual)[:, None], np.array(leverage)).sum(
            axis=2
        )

    def best_along(fit: _Fit, is_raised: Array) -> _Fit:
        """Raise some caps a degree at a time, or if none the total degree. Return the best fit."""
        fits = [fit]
        last = 0
        while len(fits) <= last + DEGREES_AHEAD and fit.functions.shape[1] < MOST_TERMS:
            caps = np.minimum(fit.caps + is_raised, highest_caps)
            degree = max(fit.degree + (is_raised.sum() != 1), caps.max())
            if degree > top:
                break
            fit = extended(fit, degree, caps)
            fits.append(fit)
            rss = samples.pure_error[target] + [[each.residual @ each.residual] for each in fits]
            n_terms = np.array([each.functions.shape[1] for each in fits])
            (last,) = _last_significant(samples, target, rss, n_terms)
        return fits[last and _first_near_least(samples, target, errors(fits[: last + 1]))[0]]

    # Start from a plane.
    y = samples.y[target[0]] * root
    none = np.zeros(n_columns, int)
    constant = extended(_Fit(0, none, grades < 0, np.empty((n_points, 0)), y, 0 * y), 0, none)
    fit = extended(constant, 1, np.minimum(highest_caps, 1))

    # A move raises one column's cap. With interactions it may also raise all caps at once, or none.
    moves = [np.arange(n_columns) == k for k in np.flatnonzero(highest_caps > 1)]
    if terms.order > 1:
        moves = [none + 1, none, *moves]
    before = None
    while fit is not before:
        before = fit
        fit = reduce(best_along, moves, fit)

    # With nearly as many columns as rows, even a plane may predict worse than the mean.
    if errors([constant, fit]).argmin() == 0:
        return 0, None
    return fit.degree, None if np.all(fit.caps == fit.degree) else fit.caps

"""A generous fit to a few rows, and the degree at which its terms sink into the noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._lstsq.samples import Samples, Totals
from .._lstsq.solution import Basis, fit_all_degrees
from .._lstsq.subsample import compress
from .._utils.arrays import Array
from .._utils.chebyshev import Terms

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

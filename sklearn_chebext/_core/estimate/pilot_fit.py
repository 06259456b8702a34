"""Choose the degree from the data, by how each degree continues past the edges.

Two references say where the function goes. The *smooth* one keeps of each coefficient the
share that is signal, and is the better one for an analytic function. The *local* one pools
short fits by their error on held-out rims, and stays sane on rough data. The smooth one
counts for less the more its own standard error exceeds that held-out error. The degree
chosen is the one, of those that follow the samples, whose fit lands nearest to the references.
"""

from dataclasses import dataclass

import numpy as np

from .. import Array, chebyshev
from ..solve.basis import Basis, fit_all_degrees
from ..solve.compress import compress
from ..solve.samples import Samples, on_own_span
from ..terms import Terms
from .edge_backtest import FEWEST_POINTS, PROBES, continue_edge, probe_points
from .misfit import follows, last_stable_degree, leaves_structure, misses_plateau
from .spectrum import HIGHEST_DEGREE, Spectrum, read_spectrum

# More terms in the pilot fit allow higher degrees on many columns, at a cubic cost.
_MOST_TERMS = 400
# Enough to see the noise beyond a given degree; more cost time on several columns.
_DEGREES_PAST_GIVEN = 3
# Standard error over held-out error at which the two references count equally.
_EVEN_ODDS = 12
# How much of each reference's own error is a floor on a fit's distance from it. Higher floors
# flatten the choice toward low degrees.
_SMOOTH_FLOOR, _LOCAL_FLOOR = 0.5, 1

# A degree extrapolates badly if it lands this many times further off than the best.
_STRAIN = 2

# Where the references point to a misfit they are in doubt, and each degree costs this factor.
_DEGREE_COST = 1.3


@dataclass(frozen=True)
class PilotFit:
    """A generous fit on the data's own span, and what it shows.

    A target ``is_strained`` if the degrees that follow its samples all extrapolate badly.
    """

    compressed: Samples
    samples: Samples
    basis: Basis
    spectrum: Spectrum
    degree: Array
    is_strained: Array

    def misses(self, degree: Array) -> Array:
        """Mark the targets whose samples the fits of these degrees do not follow."""
        basis, samples = self.basis, self.samples
        degree = np.minimum(degree, basis.degree)
        is_missed = ~follows(basis, samples, degree)[degree, np.arange(len(degree))]
        if basis.n_columns == 1:
            coef = basis.coefficients(degree)
            is_missed |= misses_plateau(samples, lambda x: chebyshev.evaluate(coef, x))
        return is_missed & ~self.spectrum.is_polynomial

    def defeats_every_degree(self) -> Array:
        """Mark the targets in which even the last stable degree leaves structure."""
        if self.basis.n_columns > 1:
            return np.zeros(len(self.degree), bool)
        stable = last_stable_degree(self.basis, self.samples)
        return leaves_structure(self.samples, self.basis.rss[stable])


def highest_degree(terms: Terms, n_points: int) -> int:
    """Return the highest degree that is worth trying."""
    stable = min(HIGHEST_DEGREE, int(3 * np.sqrt(n_points / terms.n_columns)))
    return min(
        stable, terms.highest_degree(n_points), max(terms.highest_degree(_MOST_TERMS + 1), 1)
    )


def fit_pilot(samples: Samples, given: int | None = None) -> PilotFit:
    """Fit all targets generously, and choose each one's degree unless one is ``given``."""
    samples = on_own_span(compressed := compress(samples))
    n_columns, n_points = samples.x.shape
    top = highest_degree(samples.terms, samples.totals["n_points"])
    if given is not None and n_columns > 1:
        top = min(top, given + _DEGREES_PAST_GIVEN)
    basis = fit_all_degrees(samples, top)
    spectrum = read_spectrum(basis, samples.totals)
    probes = probe_points(n_columns)
    fits = basis.predictions(probes, basis.degree)

    at_probes = basis.values(probes)
    share = np.where(basis.grades[:, None] <= spectrum.resolved + 4, spectrum.signal_share, 0)
    smooth_gap = _by_side(np.abs(fits - at_probes.T @ (share * basis.projection)))
    smooth_error = _by_side(spectrum.noise * np.sqrt(at_probes.T**2 @ share))
    local_gap, local_error, trust = smooth_gap, np.zeros_like(smooth_error), np.float64(1)
    if given is None and n_columns < _MOST_TERMS and n_points >= FEWEST_POINTS:
        cap = np.minimum(spectrum.resolved + 1, basis.degree)
        pooled, errors = zip(*(continue_edge(samples, basis, s, cap) for s in (-1, 1)), strict=True)
        local_gap, local_error = _by_side(np.abs(fits - np.vstack(pooled))), np.array(errors)
        trust = 1 / (1 + np.sqrt((smooth_error / local_error).prod(axis=0)) / _EVEN_ODDS)

    smooth = np.hypot(smooth_gap, _SMOOTH_FLOOR * smooth_error)
    blend = smooth**trust * np.hypot(local_gap, _LOCAL_FLOOR * local_error) ** (1 - trust)
    highest = np.minimum(spectrum.resolved + 2, spectrum.highest_usable)
    allowed = np.arange(basis.degree + 1)[:, None] <= highest
    distance, targets = np.sqrt(blend.prod(axis=1)), np.arange(len(highest))
    degree = nearest = np.where(allowed, distance, np.inf).argmin(axis=0)
    if given is None:
        is_fine = follows(basis, samples, nearest)
        allowed = is_fine & (
            np.arange(len(is_fine))[:, None] <= np.maximum(highest, is_fine.argmax(axis=0))
        )
        cost = (
            np.where(is_fine[nearest, targets], 1, _DEGREE_COST) ** np.arange(len(is_fine))[:, None]
        )
        degree = np.where(allowed, distance * cost, np.inf).argmin(axis=0)
    is_strained = distance[degree, targets] > _STRAIN * distance[nearest, targets]
    degree = np.where(spectrum.is_polynomial, spectrum.resolved, degree)
    if n_columns == 1 and n_points == 2:  # two points mean their line
        degree = np.where(spectrum.is_polynomial, degree, basis.degree)

    return PilotFit(
        compressed, samples, basis, spectrum, degree, is_strained & ~spectrum.is_polynomial
    )


def _by_side(values: Array) -> Array:
    """Average (..., probe, target) over each side's probes."""
    return values.reshape(*values.shape[:-2], 2, len(PROBES), -1).mean(axis=-2)

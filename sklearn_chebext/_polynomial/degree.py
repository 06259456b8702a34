"""Choose the degree from the data, by how each degree continues past the edges.

Two references say where the function goes. The *smooth* one keeps of each coefficient the
share that is signal, and is the better one for an analytic function. The *local* one averages
short fits by their error on held-out edges, and stays sane on rough data. The smooth one
counts for less the more its own standard error exceeds that held-out error. The degree
chosen is the one, of those that follow the samples, whose fit lands nearest to the references.
Fits and references are compared at the *probes*, a few fixed points past each edge.
"""

from dataclasses import dataclass

import numpy as np

from .._lstsq.samples import Samples
from .._lstsq.solution import Basis, fit_all_degrees
from .._lstsq.subsample import compress
from .._utils.arrays import Array
from .._utils.chebyshev import Terms, evaluate_series
from .._utils.holdout import PROBES, probe_points
from .local_reference import continue_edge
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
_SMOOTH_FLOOR = 0.5
_LOCAL_FLOOR = 1
# A degree extrapolates badly if it lands this many times further off than the best.
_STRAIN = 2
# If the nearest degree does not follow the samples, the references are unreliable. Then each
# further degree multiplies a fit's distance from them by this factor.
_DEGREE_COST = 1.3
# Fewer points leave too few to fit once an edge is held out.
_FEWEST_POINTS = 7


@dataclass(frozen=True)
class PilotFit:
    """A generous fit on the data's own span, and what it shows.

    ``compressed`` holds the samples as they are on the domain, and ``samples`` the same with
    their span mapped to [-1, 1]. ``degree`` is the choice for each target. A target
    ``is_strained`` if the degrees that follow its samples all extrapolate badly.
    """

    compressed: Samples
    samples: Samples
    basis: Basis
    spectrum: Spectrum
    degree: Array
    is_strained: Array

    def misses(self, degree: Array) -> Array:
        """Mark the targets whose samples the fits of these degrees do not follow."""
        basis = self.basis
        samples = self.samples
        degree = np.minimum(degree, basis.degree)
        is_missed = ~follows(basis, samples, degree)[degree, np.arange(len(degree))]
        if basis.n_columns == 1:
            coef = basis.coefficients(degree)
            is_missed |= misses_plateau(samples, lambda x: evaluate_series(coef, x))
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
    determined = terms.highest_degree(n_points)
    affordable = max(terms.highest_degree(_MOST_TERMS + 1), 1)
    return min(stable, determined, affordable)


def fit_pilot(samples: Samples, given: int | None = None) -> PilotFit:
    """Fit all targets generously, and choose each one's degree unless one is ``given``."""
    compressed = compress(samples)
    samples = compressed.on_unit_span()
    top = highest_degree(samples.terms, samples.totals.n_points)
    if given is not None and len(samples.x) > 1:
        top = min(top, given + _DEGREES_PAST_GIVEN)
    basis = fit_all_degrees(samples, samples.terms, top, samples.pure_error)
    spectrum = read_spectrum(basis, samples.totals)
    if given is None:
        degree, is_strained = _choose_degree(samples, basis, spectrum)
    else:
        degree = np.full(len(samples.y), given)
        is_strained = np.zeros(len(degree), bool)
    return PilotFit(compressed, samples, basis, spectrum, degree, is_strained)


def _choose_degree(samples: Samples, basis: Basis, spectrum: Spectrum) -> tuple[Array, Array]:
    """Return each target's degree, and whether it is strained."""
    n_columns, n_points = samples.x.shape

    # Find the degree nearest to the references, of those not far past the resolved one.
    use_local = n_columns < _MOST_TERMS and n_points >= _FEWEST_POINTS
    distance = _distance_from_references(samples, basis, spectrum, use_local)
    degrees = np.arange(basis.degree + 1)[:, None]
    highest = np.minimum(spectrum.resolved + 2, spectrum.highest_usable)
    targets = np.arange(len(highest))
    nearest = np.where(degrees <= highest, distance, np.inf).argmin(axis=0)

    # Choose again among the degrees that follow the samples. The lowest of them is always allowed.
    is_following = follows(basis, samples, nearest)
    is_allowed = is_following & (degrees <= np.maximum(highest, is_following.argmax(axis=0)))
    cost = np.where(is_following[nearest, targets], 1, _DEGREE_COST) ** degrees
    degree = np.where(is_allowed, distance * cost, np.inf).argmin(axis=0)
    is_strained = distance[degree, targets] > _STRAIN * distance[nearest, targets]

    # An exact polynomial gets its own degree, and two points get the line through them.
    is_strained &= ~spectrum.is_polynomial
    degree = np.where(spectrum.is_polynomial, spectrum.resolved, degree)
    if n_columns == 1 and n_points == 2:
        degree = np.where(spectrum.is_polynomial, degree, basis.degree)
    return degree, is_strained


def _distance_from_references(
    samples: Samples, basis: Basis, spectrum: Spectrum, use_local: bool
) -> Array:
    """Return how far each degree lands from the references, shape (n_degrees, n_targets).

    Below, a gap has shape (n_degrees, 2 sides, n_targets), and an error (2 sides, n_targets).
    """
    probes = probe_points(len(samples.x))
    fits = basis.predictions(probes, basis.degree)

    # The smooth reference shrinks each coefficient to its share of signal, as a Wiener filter does.
    functions = basis.values(probes)
    share = np.where(basis.grades[:, None] <= spectrum.resolved + 4, spectrum.signal_share, 0)
    smooth_gap = _by_side(np.abs(fits - functions.T @ (share * basis.projection)))
    smooth_error = _by_side(spectrum.noise * np.sqrt(functions.T**2 @ share))

    # The local reference, and the trust in the smooth one, from 0 to 1.
    if use_local:
        cap = np.minimum(spectrum.resolved + 1, basis.degree)
        left, left_error = continue_edge(samples, basis, -1, cap)
        right, right_error = continue_edge(samples, basis, 1, cap)
        local_gap = _by_side(np.abs(fits - np.vstack([left, right])))
        local_error = np.array([left_error, right_error])
        trust = 1 / (1 + np.sqrt((smooth_error / local_error).prod(axis=0)) / _EVEN_ODDS)
    else:
        local_gap = smooth_gap
        local_error = np.zeros_like(smooth_error)
        trust = np.float64(1)

    # Take geometric means: over the references, weighted by trust, and then over the sides.
    smooth = np.hypot(smooth_gap, _SMOOTH_FLOOR * smooth_error)
    local = np.hypot(local_gap, _LOCAL_FLOOR * local_error)
    blend = smooth**trust * local ** (1 - trust)
    return np.sqrt(blend.prod(axis=1))


def _by_side(values: Array) -> Array:
    """Average (..., probe, target) over each side's probes, to (..., side, target)."""
    return values.reshape(*values.shape[:-2], 2, len(PROBES), -1).mean(axis=-2)

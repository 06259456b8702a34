"""A generous fit to a few rows, and what its coefficients say of the noise and of the function.

On the orthonormal basis, noise gives coefficients of one size and a smooth function gives
falling ones. An *envelope* gives the variance of the signal at each degree. Each envelope of a
fixed family is weighed by its likelihood, taking the coefficients as independent and normal.
That tells how fast the signal is falling where it sinks into the noise.
"""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np
from scipy import special

from .._lstsq.samples import Samples, Totals
from .._lstsq.solution import Basis, fit_all_degrees
from .._lstsq.subsample import compress
from .._utils.arrays import EPS, Array, chunks
from .._utils.chebyshev import Terms

HIGHEST_DEGREE = 80

MOST_TERMS = 400
"""More terms allow higher degrees on many columns, at a cubic cost."""

# Enough to see the noise beyond a given degree; more cost time on several columns.
_DEGREES_PAST_GIVEN = 3


@dataclass(frozen=True)
class Spectrum:
    """Arrays run over targets. ``noise`` is the size of a coefficient that is noise alone.

    ``resolved`` is the last degree that stands out, and ``generous`` a degree safely past
    it. ``rate`` is log(rho). ``algebraic`` is the probability that the decay is a power law, as
    it is for rough data.
    """

    resolved: Array
    generous: Array
    noise: Array
    rate: Array
    rate_spread: Array
    algebraic: Array
    is_polynomial: Array


@dataclass(frozen=True)
class _Envelopes:
    """The family of envelopes, for the degrees from 1, in units of the noise's variance.

    The first three arrays are (degree, envelope): the share of a coefficient's variance that is
    noise, the log of that whole variance, and the rate at which the signal falls. The last two
    have one entry for each envelope.
    """

    noise_share: Array
    log_variance: Array
    slope: Array
    last_above_noise: Array
    is_algebraic: Array


@cache
def _envelopes() -> _Envelopes:
    # The axes are (size at degree 1, shape of the decay, degree k).
    k = np.arange(1.0, HIGHEST_DEGREE + 2)
    start = np.arange(-4, 80, 2.5)[:, None, None]
    rate = np.geomspace(0.05, 5, 32)[:, None]
    any_rate = np.linspace(-2.5, 3, 32)[:, None]
    level = np.arange(8.0, 80, 6)[:, None, None]
    last = k[:24, None]
    families = [  # log of the signal's variance over the noise's
        start - 2 * np.geomspace(0.5, 5, 32)[:, None] * np.log(k),  # rough
        start - 2 * rate * (k - 1),  # a pole
        start - 2 * (rate * (k - 1) + np.log(k)),  # a branch point
        start - 2 * (any_rate * (k - 1) + 0.9 * special.gammaln(k + 1)),  # an entire function
        np.where(k <= last, level, level * (last - k + 0.5)),  # a polynomial
    ]
    logs = np.vstack([family.reshape(-1, len(k)) for family in families]).T.copy()
    variance = 1 + np.exp(np.clip(logs[:-1], -100, 150))
    index_above_noise = np.where(logs[:-1] > 1, np.arange(HIGHEST_DEGREE)[:, None], 0)
    n_rough = families[0].size // len(k)
    return _Envelopes(
        noise_share=1 / variance,
        log_variance=np.log(variance),
        slope=-np.diff(logs, axis=0) / 2,
        last_above_noise=index_above_noise.max(axis=0),
        is_algebraic=np.arange(logs.shape[1]) < n_rough,
    )


def read_spectrum(basis: Basis, totals: Totals) -> Spectrum:
    """Weigh the envelopes against each target's coefficients."""
    n = totals.n_observations
    counts = basis.counts[:, None]
    targets = np.arange(len(n))
    degrees = np.arange(basis.degree + 1)[:, None]

    # The resolved degree has the least Bayesian information criterion, with a correction for
    # small samples. These arrays are (degree, target).
    rounding_squares = totals.total_weight * totals.rounding_floor**2
    rss = basis.rss + rounding_squares
    freedom = n - counts
    bic = n * np.log(rss) + counts * np.log(n) * n / np.maximum(freedom - 1, 1)
    usable = np.maximum((freedom > 0).sum(axis=0) - 1, 0)
    resolved = np.where(degrees <= usable, bic, np.inf).argmin(axis=0)

    # Measure the noise up to two degrees further, if enough degrees of freedom remain.
    generous = np.clip((freedom > 2).sum(axis=0) - 1, resolved, resolved + 2)
    variance = rss[generous, targets] / np.maximum(freedom[generous, targets], 1)

    # A degree's energy is the sum of its squared coefficients, in units of that variance.
    energy = np.add.reduceat(basis.projection**2 / variance, np.append(0, basis.counts[:-1]))
    rate, spread, algebraic = _weigh(energy[1:], np.diff(basis.counts))

    # An exact polynomial leaves only rounding, and its last term stands far above that.
    last_energy = np.where(resolved > 0, energy[resolved, targets], EPS**-2)
    is_exact = basis.rss[resolved, targets] <= 16 * rounding_squares
    is_polynomial = is_exact & (last_energy > 1e12) & (n > 1)

    # Any even or odd function on symmetric points fits with one degree of freedom to spare. That
    # is believed only up to a cubic.
    is_polynomial &= (freedom[resolved, targets] > 1) | (resolved <= 3)
    return Spectrum(
        resolved=resolved,
        generous=generous,
        noise=np.sqrt(variance),
        rate=np.where(is_polynomial, 0.45 * np.log(last_energy), rate),
        rate_spread=np.where(is_polynomial, 0.0, spread),
        algebraic=algebraic,
        is_polynomial=is_polynomial,
    )


@lru_cache(maxsize=8)
def _tables(multiplicity: tuple[int, ...]) -> tuple[Array, Array]:
    """Return each envelope's log normaliser, and the measures of it that ``_weigh`` averages.

    They do not depend on y, so the fits of a search or of a table of curves share them.
    """
    family = _envelopes()
    n_degrees = len(multiplicity)
    log_normaliser = np.array(multiplicity) @ family.log_variance[:n_degrees] / 2

    # An envelope's rate is its slope where it sinks into the noise, or where the fit ends.
    sinks_at = np.minimum(family.last_above_noise, max(n_degrees - 2, 0))
    slope = family.slope[sinks_at, np.arange(len(sinks_at))]
    return log_normaliser, np.array([np.ones(len(slope)), slope, slope**2, family.is_algebraic])


def _weigh(energy: Array, multiplicity: Array) -> tuple[Array, Array, Array]:
    """Return posterior means: the decay rate, its spread, and the chance of roughness.

    ``energy`` is (degree, target), and ``multiplicity`` counts the coefficients of each degree.
    """
    n_degrees, n_targets = energy.shape
    noise_share = _envelopes().noise_share[:n_degrees]
    log_normaliser, measures = _tables(tuple(multiplicity.tolist()))

    # Sum the measures over the envelopes, weighted by likelihood.
    sums = np.empty((4, n_targets))
    for part in chunks(n_targets, len(log_normaliser), least=32):
        # The log likelihood, shape (target, envelope), becomes the weight in place.
        weight = (-0.5 * energy[:, part].T) @ noise_share
        weight -= log_normaliser
        weight -= weight.max(axis=1, keepdims=True)
        np.exp(np.maximum(weight, -100, out=weight), out=weight)
        sums[:, part] = measures @ weight.T

    total_weight = sums[0]
    rate, mean_square, algebraic = sums[1:] / total_weight
    spread = np.sqrt(np.maximum(mean_square - rate**2, 0))
    return rate, spread, algebraic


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
    stable = min(HIGHEST_DEGREE, int(3 * np.sqrt(n_points / terms.n_columns)))
    determined = terms.highest_degree(n_points)
    affordable = max(terms.highest_degree(MOST_TERMS + 1), 1)
    return min(stable, determined, affordable)


def fit_pilot(samples: Samples, given: int | None = None) -> PilotFit:
    """Fit all targets generously, or on several columns only a little past a ``given`` degree."""
    compressed = compress(samples)
    samples = compressed.on_unit_span()
    top = highest_degree(samples.terms, samples.totals.n_points)
    if given is not None and len(samples.x) > 1:
        top = min(top, given + _DEGREES_PAST_GIVEN)
    basis = fit_all_degrees(samples, samples.terms, top, samples.pure_error)
    return PilotFit(compressed, samples, basis, read_spectrum(basis, samples.totals))

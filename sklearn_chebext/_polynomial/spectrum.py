"""What the decay of the coefficients says about the noise and about the function.

On the orthonormal basis, noise gives coefficients of one size and a smooth function gives
falling ones. Each envelope of a fixed family is weighed by its likelihood, taking the
coefficients as independent and normal. That tells how much of each is signal, and how
fast the signal is falling where it sinks into the noise.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from .._lstsq.samples import Totals
from .._lstsq.solution import Basis
from .._utils.arrays import EPS, Array, chunks

HIGHEST_DEGREE = 80


@dataclass(frozen=True)
class Spectrum:
    """Arrays run over targets. ``noise`` is the size of a coefficient that is noise alone.

    ``resolved`` is the last degree that stands out, and ``generous`` a degree safely past
    it. ``signal_share`` is (n_functions, n_targets). ``rate`` is log(rho). ``algebraic``
    is the probability that the decay is a power law, as it is for rough data.
    """

    resolved: Array
    generous: Array
    highest_usable: Array
    noise: Array
    signal_share: Array
    rate: Array
    rate_spread: Array
    algebraic: Array
    is_polynomial: Array


@dataclass(frozen=True)
class _Envelopes:
    """Arrays are (degree, envelope); ``noise_share`` is 1 / (1 + signal variance)."""

    noise_share: Array
    log_variance: Array
    slope: Array
    last_above_noise: Array
    is_algebraic: Array


@cache
def _envelopes() -> _Envelopes:
    k = np.arange(1.0, HIGHEST_DEGREE + 2)
    start = np.arange(-4, 80, 2.5)[:, None, None]
    rate = np.geomspace(0.05, 5, 32)[:, None]
    any_rate = np.linspace(-2.5, 3, 32)[:, None]
    level, last = np.arange(8.0, 80, 6)[:, None, None], k[:24, None]
    families = [  # log of the signal's variance over the noise's
        start - 2 * np.geomspace(0.5, 5, 32)[:, None] * np.log(k),  # rough
        start - 2 * rate * (k - 1),  # a pole
        start - 2 * (rate * (k - 1) + np.log(k)),  # a branch point
        start - 2 * (any_rate * (k - 1) + 0.9 * special.gammaln(k + 1)),  # an entire function
        np.where(k <= last, level, level * (last - k + 0.5)),  # a polynomial
    ]
    logs = np.vstack([family.reshape(-1, len(k)) for family in families]).T.copy()
    variance = 1 + np.exp(np.clip(logs[:-1], -100, 150))
    above = (logs[:-1] > 1) * np.arange(HIGHEST_DEGREE)[:, None]
    return _Envelopes(
        noise_share=1 / variance,
        log_variance=np.log(variance),
        slope=-np.diff(logs, axis=0) / 2,
        last_above_noise=above.max(axis=0),
        is_algebraic=np.arange(logs.shape[1]) < start.size * 32,
    )


def read_spectrum(basis: Basis, totals: Totals) -> Spectrum:
    """Weigh the envelopes against each target's coefficients."""
    n, counts = totals.n_observations, basis.counts[:, None]
    targets, degrees = np.arange(len(n)), np.arange(basis.degree + 1)[:, None]
    floor = totals.total_weight * totals.rounding_floor**2
    rss, spare = basis.rss + floor, n - counts
    bic = n * np.log(rss) + counts * np.log(n) * n / np.maximum(spare - 1, 1)
    usable = np.maximum((spare > 0).sum(axis=0) - 1, 0)
    resolved = np.where(degrees <= usable, bic, np.inf).argmin(axis=0)
    generous = np.clip((spare > 2).sum(axis=0) - 1, resolved, resolved + 2)
    variance = rss[generous, targets] / np.maximum(spare[generous, targets], 1)

    energy = np.add.reduceat(basis.projection**2 / variance, np.append(0, basis.counts[:-1]))
    share = np.ones(energy.shape)
    share[1:], rate, spread, algebraic = _weigh(energy[1:], np.diff(basis.counts))
    top = np.where(resolved > 0, energy[resolved, targets], EPS**-2)
    is_polynomial = (basis.rss[resolved, targets] <= 16 * floor) & (top > 1e12) & (n > 1)
    return Spectrum(
        resolved=resolved,
        generous=generous,
        highest_usable=usable,
        noise=np.sqrt(variance),
        signal_share=share[basis.grades],
        rate=np.where(is_polynomial, 0.45 * np.log(top), rate),
        rate_spread=np.where(is_polynomial, 0.0, spread),
        algebraic=algebraic,
        is_polynomial=is_polynomial,
    )


def _weigh(energy: Array, multiplicity: Array) -> tuple[Array, Array, Array, Array]:
    """Return posterior means: signal share, decay rate, its spread, and roughness."""
    family, (degree, n_targets) = _envelopes(), energy.shape
    noise_share = family.noise_share[:degree]
    penalty = multiplicity @ family.log_variance[:degree] / 2
    at = np.minimum(family.last_above_noise, max(degree - 2, 0))
    slope = family.slope[at, np.arange(len(at))]
    measures = np.array([np.ones(len(at)), slope, slope**2, family.is_algebraic])
    share, sums = np.empty((degree, n_targets)), np.empty((4, n_targets))
    for part in chunks(n_targets, len(at), least=32):
        weight = (-0.5 * energy[:, part].T) @ noise_share
        weight -= penalty
        weight -= weight.max(axis=1, keepdims=True)
        np.exp(np.maximum(weight, -100, out=weight), out=weight)
        share[:, part], sums[:, part] = noise_share @ weight.T, measures @ weight.T
    rate, square, algebraic = sums[1:] / sums[0]
    spread = np.sqrt(np.maximum(square - rate**2, 0))
    return np.maximum(1 - share / sums[0], 0), rate, spread, algebraic

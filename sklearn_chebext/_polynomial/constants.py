"""Estimate rho, Q and the noise level, or those of them that were not given.

The Chebyshev coefficients of a function that is analytic in the ellipse rho fall as rho^-n.
Here a *rate* is log(rho), the slope at which their logarithms fall.
"""

import numpy as np
from scipy import special

from .._certify.premises import Constants
from .._lstsq.samples import fills_domain, span_map
from .._lstsq.solution import Basis
from .._utils.arrays import Array
from .._utils.chebyshev import growth, move_ellipse
from .._utils.holdout import PROBES
from .misfit import last_stable_degree
from .pilot import PilotFit

# Nearer to 1 the series' tail, and so the bound, is too large to be of use.
LEAST_RHO = 1.02
# Rough data are read as a smooth trend plus large noise, trusted 5% past the edge.
_ROUGH_RATE = np.log(1.35)
# If no singularity seems to be on the real axis, an uncertain rate may be raised up to this,
# which just brings the probes (the test points past the edges) within reach.
_PROBE_RATE = np.log(growth(PROBES[-1])) + 0.06
# The share of the measured rate that is used: less is safer, and gives a wider bound.
_RATE_SHARE = 0.95
# A further margin on the rate where a real pole may be near, at the cost of reach.
_POLE_MARGIN = 0.06
# Coefficients this nearly of one sign point to a real pole; lower would find more false ones.
_SAME_SIGN = 0.97
# The probability of a power law from which slow decay counts as rough.
_ROUGH_ODDS = 0.05
# How much wider a bound may be at the edge, in return for a longer reach.
_WIDTH_FOR_REACH = 10
# Standard deviations of Gaussian noise that may account for part of y's range.
_NOISE_PEAK = 5
# The largest log Q, safely below overflow.
_LARGEST_LOG_Q = 400
# The same where some terms are redundant: low enough not to magnify their rounding.
_LARGEST_REDUNDANT_LOG_Q = 30


def estimate_constants(
    pilot: PilotFit,
    degree: Array,
    rho: Array | None,
    Q: Array | None,
    noise: Array | None,
    gaussian: bool,
) -> Constants:
    """Fill in the constants that are None, for fits of the given degrees.

    Every array has one entry for each target.
    """
    spectrum = pilot.spectrum
    totals = pilot.samples.totals
    centre, half = (column[:, 0] for column in span_map(totals.span))
    rate, is_rough = _decay_rate(pilot)
    is_rough &= rho is None and noise is None

    # The noise is what a generous fit leaves. Detail that is rough, or that swings freely
    # between sparse points, counts as noise.
    resolved = spectrum.resolved
    if noise is None:
        stable = last_stable_degree(pilot.basis, pilot.samples)
        cap = np.maximum(degree + 2, np.where(is_rough, 0, stable))
        generous = np.minimum(spectrum.generous, cap)
        resolved = np.where(is_rough, generous, np.minimum(resolved, cap))
        noise = _noise_level(pilot, generous, gaussian)

    # The rate belongs to the samples' span and rho to the domain, which may be wider.
    log_sizes = _log_sizes(pilot, resolved)
    if rho is None:
        largest_log_q = _LARGEST_LOG_Q if pilot.basis.is_triangular else _LARGEST_REDUNDANT_LOG_Q
        rate = np.where(is_rough, _ROUGH_RATE, np.minimum(rate, largest_log_q / (resolved + 1)))
        rate = _useful_rate(log_sizes, rate, degree, Q)
        rho = np.exp(rate)
        if not fills_domain(totals.span):
            rho = np.maximum(move_ellipse(rho, centre, half)[0], LEAST_RHO)
    elif fills_domain(totals.span):
        rate = np.log(rho)
    else:
        rate = np.log(move_ellipse(rho, -centre / half, 1 / half)[1])

    # Q is the fit's size on the ellipse, and at least the part of y's range that is not noise.
    if Q is None:
        half_range = totals.high > totals.low  # y is scaled to [-1, 1]: 1, or 0 if it is constant
        noise_peak = noise * (_NOISE_PEAK if gaussian else 1)
        least_q = (half_range - noise_peak) / len(centre)
        Q = np.maximum(np.exp(_log_parseval(log_sizes, rate[None])[0]), least_q)
    return Constants(rho, Q, noise, gaussian)


def _decay_rate(pilot: PilotFit) -> tuple[Array, Array]:
    """Return a safe log(rho), and whether the decay is too slow and ragged to imply any rho.

    Coefficients of one sign, or of alternating signs, point to a singularity on the real
    axis, where too large a rho would put a pole within reach. Off the axis it is harmless, so
    there a rate that just falls short of the probes gets the benefit of its uncertainty.
    """
    spectrum = pilot.spectrum
    coef = _by_column(pilot.basis, spectrum.resolved)
    degrees = np.arange(1, pilot.basis.degree + 1)

    # Sum the last two thirds of the series at x = 1 and at x = -1. If the terms hardly cancel at
    # one of them, the singularity is on the axis.
    tail = np.where(3 * degrees >= spectrum.resolved[:, None, None], coef, 0)
    at_edges = np.maximum(np.abs(tail.sum(axis=2)), np.abs(tail @ (-1.0) ** degrees))
    is_on_axis = at_edges.sum(axis=1) >= _SAME_SIGN * np.abs(tail).sum(axis=(1, 2))

    safe_rate = _RATE_SHARE * spectrum.rate
    pole_margin = np.minimum(spectrum.rate_spread + _POLE_MARGIN, spectrum.rate) / 2
    hopeful_rate = np.minimum(spectrum.rate + spectrum.rate_spread, _PROBE_RATE)
    rate = np.where(is_on_axis, safe_rate - pole_margin, np.maximum(safe_rate, hopeful_rate))
    is_rough = ~is_on_axis & (rate < _ROUGH_RATE) & (spectrum.algebraic > _ROUGH_ODDS)
    return rate, is_rough


def _by_column(basis: Basis, degree: Array) -> Array:
    """Return the coefficients of degree 1 and up, shape (n_targets, n_columns, basis.degree).

    With interactions there is one column: the norm of the coefficients of each total degree.
    """
    coef = basis.coefficients(degree)
    if basis.terms.order == 1:
        return coef[:, 1:].reshape(len(coef), -1, basis.n_columns).transpose(0, 2, 1)
    starts = np.append(0, basis.terms.sizes(basis.degree)[:-1])
    return np.sqrt(np.add.reduceat(coef**2, starts, axis=1))[:, None, 1:]


def _noise_level(pilot: PilotFit, degree: Array, gaussian: bool) -> Array:
    """Measure the noise in the residuals of the fits of these degrees."""
    samples = pilot.samples
    basis = pilot.basis
    totals = samples.totals
    n = totals.n_observations
    variance = basis.rss[degree, np.arange(len(n))] / np.maximum(n - basis.counts[degree], 1)
    deviation = np.maximum(np.sqrt(variance), pilot.spectrum.noise)
    deviation *= np.sqrt(n / totals.total_weight)
    if gaussian:
        return deviation

    # Bounded noise is the largest residual, and at least the usual largest of n normal draws.
    coef = basis.coefficients(degree)[:, : basis.terms.size(degree.max())]
    residual = basis.terms.evaluate(coef, samples.x)
    residual -= samples.y
    largest = np.abs(residual, out=residual).max(axis=1) + totals.spread
    normal_peak = -special.ndtri(0.5 / np.maximum(n, 10))
    return np.maximum(largest, normal_peak * deviation)


def _log_sizes(pilot: PilotFit, resolved: Array) -> Array:
    """Return the coefficients' log sizes, shape (n_targets, n_columns, resolved.max() + 1).

    After a target's resolved coefficients comes one more, as large as the noise could hide.
    """
    basis = pilot.basis
    coef = _by_column(basis, resolved)
    sizes = np.zeros((*coef.shape[:2], resolved.max() + 1))
    sizes[:, :, :-1] = np.abs(coef[:, :, : resolved.max()])
    next_function = basis.counts[np.minimum(resolved + 1, basis.degree)] - 1
    hidden = pilot.spectrum.noise * np.abs(basis.matrix[:, next_function]).max(axis=0)
    sizes[np.arange(len(resolved)), :, resolved] = hidden[:, None]
    return np.log(sizes)


def _log_parseval(log_sizes: Array, rate: Array) -> Array:
    """Return log Q for rates of shape (n_rates, n_targets), in that shape.

    Q is taken as the series' root mean square on the ellipse, in the column where it is largest.
    By Parseval's identity its square is the sum of a_n² (rho^2n + rho^-2n) / 4.
    """
    power = rate[:, :, None, None] * np.arange(1, log_sizes.shape[2] + 1)
    logs = log_sizes + power + np.log1p(np.exp(-4 * power)) / 2
    # Factor out the largest term, so that the sum cannot overflow.
    largest = logs.max(axis=-1, keepdims=True)
    squares = np.exp(2 * (logs - largest)).sum(axis=-1)
    return (largest[..., 0] + np.log(squares / 4) / 2).max(axis=-1)


def _useful_rate(log_sizes: Array, rate: Array, degree: Array, Q: Array | None) -> Array:
    """Lower the rate until a given Q allows it, or else until the bound is nearly narrowest."""
    # The candidates fall geometrically from the measured rate, shape (24, n_targets).
    least = np.log(LEAST_RHO)
    rates = least * (np.maximum(rate, least) / least) ** np.linspace(1, 0, 24)[:, None]
    log_q = _log_parseval(log_sizes, rates)
    if Q is None:
        # The bound's width at the edge goes as the series' tail past the degree.
        log_width = log_q - (degree + 1) * rates - np.log(-np.expm1(-2 * rates)) / 2
        is_allowed = log_width <= log_width.min(axis=0) + np.log(_WIDTH_FOR_REACH)
    else:
        is_allowed = log_q <= np.log(Q)
        is_allowed[-1] = True
    return rates[is_allowed.argmax(axis=0), np.arange(len(rate))]

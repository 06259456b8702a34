"""Estimate rho, Q and the noise level, or those of them that were not given."""

import numpy as np
from scipy import special

from .._certify.premises import Constants
from .._lstsq.samples import fills_domain, span_map
from .._lstsq.solution import Basis
from .._utils.arrays import Array
from .._utils.chebyshev import growth, move_ellipse
from .._utils.holdout import PROBES
from .degree import PilotFit
from .misfit import last_stable_degree

# Nearer to 1 the series' tail, and so the bound, is too large to be of use.
LEAST_RHO = 1.02
# Rough data are read as a smooth trend plus large noise, trusted 5% past the edge.
_ROUGH_RATE = np.log(1.35)
# Off the axis, an uncertain rate may be raised just enough to bring the probes within reach.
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
# The largest log Q: below overflow, or low enough not to magnify redundant terms' rounding.
_LARGEST_LOG_Q, _LARGEST_REDUNDANT_LOG_Q = 400, 30


def estimate_constants(
    pilot: PilotFit,
    degree: Array,
    rho: Array | None,
    Q: Array | None,
    noise: Array | None,
    gaussian: bool,
) -> Constants:
    """Fill in the constants that are None, for fits of the given degrees."""
    spectrum, span = pilot.spectrum, pilot.samples.totals.span
    centre, half = (column[:, 0] for column in span_map(span))
    rate, is_rough = _decay_rate(pilot)
    is_rough &= rho is None and noise is None
    resolved, generous = spectrum.resolved, spectrum.generous
    if noise is None:
        # Detail that is rough, or that swings freely between sparse points, counts as noise.
        cap = np.maximum(
            degree + 2, np.where(is_rough, 0, last_stable_degree(pilot.basis, pilot.samples))
        )
        generous = np.minimum(generous, cap)
        resolved = np.where(is_rough, generous, np.minimum(resolved, cap))
        noise = _noise_level(pilot, generous, gaussian)
    sizes = _log_sizes(pilot, resolved)
    if rho is None:
        largest_log_q = _LARGEST_LOG_Q if pilot.basis.is_triangular else _LARGEST_REDUNDANT_LOG_Q
        rate = np.where(is_rough, _ROUGH_RATE, np.minimum(rate, largest_log_q / (resolved + 1)))
        rate = _useful_rate(sizes, rate, degree, Q)
        rho = np.exp(rate)
        if not fills_domain(span):
            rho = np.maximum(move_ellipse(rho, centre, half)[0], LEAST_RHO)
    else:
        rate = np.log(rho if fills_domain(span) else move_ellipse(rho, -centre / half, 1 / half)[1])
    if Q is None:
        totals = pilot.samples.totals
        seen = ((totals.high > totals.low) - noise * (_NOISE_PEAK if gaussian else 1)) / len(centre)
        Q = np.maximum(np.exp(_log_parseval(sizes, rate[None])[0]), seen)
    return Constants(rho, Q, noise, gaussian)


def _decay_rate(pilot: PilotFit) -> tuple[Array, Array]:
    """Return a safe log(rho), and whether the decay is too slow and ragged to mean one.

    Coefficients of one sign, or of alternating signs, point to a singularity on the real
    axis, where too large a rho would be fatal. Off the axis it is harmless, so there the
    uncertainty of a rate that just falls short of the probes counts in its favour.
    """
    spectrum, basis = pilot.spectrum, pilot.basis
    coef = _by_column(basis, spectrum.resolved)
    k = np.arange(1, basis.degree + 1)
    tail = np.where(3 * k >= spectrum.resolved[:, None, None], coef, 0)
    at_edges = np.maximum(np.abs(tail.sum(axis=2)), np.abs(tail @ (-1.0) ** k))
    on_axis = at_edges.sum(axis=1) >= _SAME_SIGN * np.abs(tail).sum(axis=(1, 2))
    hopeful = np.minimum(spectrum.rate + spectrum.rate_spread, _PROBE_RATE)
    rate = np.where(
        on_axis,
        _RATE_SHARE * spectrum.rate
        - np.minimum(spectrum.rate_spread + _POLE_MARGIN, spectrum.rate) / 2,
        np.maximum(_RATE_SHARE * spectrum.rate, hopeful),
    )
    return rate, ~on_axis & (rate < _ROUGH_RATE) & (spectrum.algebraic > _ROUGH_ODDS)


def _by_column(basis: Basis, degree: Array) -> Array:
    """Return the coefficients as (target, column, n); with interactions, each degree's length."""
    coef = basis.coefficients(degree)
    if basis.terms.order == 1:
        return coef[:, 1:].reshape(len(coef), -1, basis.n_columns).transpose(0, 2, 1)
    starts = np.append(0, basis.terms.sizes(basis.degree)[:-1])
    return np.sqrt(np.add.reduceat(coef**2, starts, axis=1))[:, None, 1:]


def _noise_level(pilot: PilotFit, degree: Array, gaussian: bool) -> Array:
    """Measure the noise in the residuals of the fits of these degrees."""
    samples, basis, totals = pilot.samples, pilot.basis, pilot.samples.totals
    n = totals.n_observations
    variance = basis.rss[degree, np.arange(len(n))] / np.maximum(n - basis.counts[degree], 1)
    deviation = np.maximum(np.sqrt(variance), pilot.spectrum.noise)
    deviation *= np.sqrt(n / totals.total_weight)
    if gaussian:
        return deviation
    coef = basis.coefficients(degree)[:, : basis.terms.size(degree.max())]
    residual = basis.terms.evaluate(coef, samples.x)
    residual -= samples.y
    largest = np.abs(residual, out=residual).max(axis=1) + totals.spread
    return np.maximum(largest, -special.ndtri(0.5 / np.maximum(n, 10)) * deviation)


def _log_sizes(pilot: PilotFit, resolved: Array) -> Array:
    """Return log|a_n| as (target, column, n), with one more that the noise could hide."""
    basis, targets = pilot.basis, np.arange(len(resolved))
    coef = _by_column(basis, resolved)
    sizes = np.zeros((*coef.shape[:2], resolved.max() + 1))
    sizes[:, :, :-1] = np.abs(coef[:, :, : resolved.max()])
    following = basis.counts[np.minimum(resolved + 1, basis.degree)] - 1
    hidden = pilot.spectrum.noise * np.abs(basis.matrix[:, following]).max(axis=0)
    sizes[targets, :, resolved] = hidden[:, None]
    return np.log(sizes)


def _log_parseval(log_sizes: Array, rate: Array) -> Array:
    """Return log Q by Parseval's sum, for rates of shape (n_rates, n_targets)."""
    power = rate[:, :, None, None] * np.arange(1, log_sizes.shape[2] + 1)
    logs = log_sizes + power + np.log1p(np.exp(-4 * power)) / 2
    largest = logs.max(axis=-1, keepdims=True)
    squares = np.exp(2 * (logs - largest)).sum(axis=-1)
    return (largest[..., 0] + np.log(squares / 4) / 2).max(axis=-1)


def _useful_rate(log_sizes: Array, rate: Array, degree: Array, Q: Array | None) -> Array:
    """Lower the rate until a given Q allows it, and its longer reach costs little width."""
    least = np.log(LEAST_RHO)
    rates = least * (np.maximum(rate, least) / least) ** np.linspace(1, 0, 24)[:, None]
    log_q = _log_parseval(log_sizes, rates)
    if Q is None:
        log_width = log_q - (degree + 1) * rates - np.log(-np.expm1(-2 * rates)) / 2
        is_fine = log_width <= log_width.min(axis=0) + np.log(_WIDTH_FOR_REACH)
    else:
        is_fine = log_q <= np.log(Q)
        is_fine[-1] = True
    return rates[is_fine.argmax(axis=0), np.arange(len(rate))]

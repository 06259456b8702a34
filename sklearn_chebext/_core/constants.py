"""Estimate rho, Q and the noise level, or those of them that were not given."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from . import Array, chebyshev, ellipse
from .edge_backtest import PROBES
from .samples import fills_domain, span_map
from .survey import Survey

LEAST_RHO = 1.02
# Rough data are read as a smooth trend plus large noise, trusted 5% past the edge.
_ROUGH_RATE = np.log(1.35)
_STABLE_CONDITION = 300
_PROBE_RATE = np.log(ellipse.growth(PROBES[-1])) + 0.06


@dataclass(frozen=True)
class Constants:
    """The bound's constants, on the scaled y; arrays run over targets."""

    rho: Array
    Q: Array
    noise: Array

    def take(self, targets: Array) -> "Constants":
        return Constants(self.rho[targets], self.Q[targets], self.noise[targets])


def estimate_constants(
    survey: Survey,
    degree: Array,
    rho: Array | None,
    Q: Array | None,
    noise: Array | None,
    gaussian: bool,
) -> Constants:
    """Fill in the constants that are None, for fits of the given degrees."""
    spectrum, span = survey.spectrum, survey.samples.tally["span"]
    centre, half = (column[:, 0] for column in span_map(span))
    rate, is_rough = _decay_rate(survey)
    is_rough &= rho is None and noise is None
    resolved, generous = spectrum.resolved, spectrum.generous
    if noise is None:
        # Detail that is rough, or that swings freely between sparse points, counts as noise.
        cap = np.maximum(degree + 2, np.where(is_rough, 0, _last_stable_degree(survey)))
        generous = np.minimum(generous, cap)
        resolved = np.where(is_rough, generous, np.minimum(resolved, cap))
        noise = _noise_level(survey, generous, gaussian)
    sizes = _log_sizes(survey, resolved)
    if rho is None:
        # Q is near rho^degree. It must not overflow, nor magnify the rounding of redundant terms.
        largest_log_q = 400 if survey.basis.is_triangular else 30
        rate = np.where(is_rough, _ROUGH_RATE, np.minimum(rate, largest_log_q / (resolved + 1)))
        rate = _useful_rate(sizes, rate, degree, Q)
        rho = np.exp(rate)
        if not fills_domain(span):
            rho = np.maximum(ellipse.move(rho, centre, half)[0], LEAST_RHO)
    else:
        rate = np.log(rho if fills_domain(span) else ellipse.move(rho, -centre / half, 1 / half)[1])
    if Q is None:
        tally = survey.samples.tally
        seen = ((tally["high"] > tally["low"]) - noise * (5 if gaussian else 1)) / len(centre)
        Q = np.maximum(np.exp(_log_parseval(sizes, rate[None])[0]), seen)
    return Constants(rho, Q, noise)


def _decay_rate(survey: Survey) -> tuple[Array, Array]:
    """Return a safe log(rho), and whether the decay is too slow and ragged to mean one.

    Coefficients of one sign, or of alternating signs, point to a singularity on the real
    axis, where too large a rho would be fatal. Off the axis it is harmless, so there the
    doubt about a rate that just falls short of the probes counts in its favour.
    """
    spectrum, basis = survey.spectrum, survey.basis
    coef = chebyshev.by_column(basis.coefficients(spectrum.resolved), basis.n_columns)
    k = np.arange(1, basis.degree + 1)
    tail = np.where(3 * k >= spectrum.resolved[:, None, None], coef, 0)
    at_edges = np.maximum(np.abs(tail.sum(axis=2)), np.abs(tail @ (-1.0) ** k))
    on_axis = at_edges.sum(axis=1) >= 0.97 * np.abs(tail).sum(axis=(1, 2))
    hopeful = np.minimum(spectrum.rate + spectrum.rate_spread, _PROBE_RATE)
    rate = np.where(
        on_axis,
        0.95 * spectrum.rate - np.minimum(spectrum.rate_spread + 0.06, spectrum.rate) / 2,
        np.maximum(0.95 * spectrum.rate, hopeful),
    )
    return rate, ~on_axis & (rate < _ROUGH_RATE) & (spectrum.algebraic > 0.05)


def _last_stable_degree(survey: Survey) -> int:
    basis, total = survey.basis, survey.samples.tally["total_weight"]
    is_stable = np.linalg.norm(basis.matrix, axis=0) * np.sqrt(total) < _STABLE_CONDITION
    return int(basis.grades[np.logical_and.accumulate(is_stable)].max())


def _noise_level(survey: Survey, degree: Array, gaussian: bool) -> Array:
    """Measure the noise in the residuals of the fits of these degrees."""
    samples, basis, tally = survey.samples, survey.basis, survey.samples.tally
    n = tally["n_observations"]
    variance = basis.rss[degree, np.arange(len(n))] / np.maximum(n - basis.counts[degree], 1)
    deviation = np.maximum(np.sqrt(variance), survey.spectrum.noise)
    deviation *= np.sqrt(n / tally["total_weight"])
    if gaussian:
        return deviation
    coef = basis.coefficients(degree)[:, : 1 + basis.n_columns * degree.max()]
    residual = chebyshev.evaluate_additive(coef, samples.x)
    residual -= samples.y
    largest = np.abs(residual, out=residual).max(axis=1) + tally["spread"]
    return np.maximum(largest, -special.ndtri(0.5 / np.maximum(n, 10)) * deviation)


def _log_sizes(survey: Survey, resolved: Array) -> Array:
    """Return log|a_n| as (target, column, n), with one more that the noise could hide."""
    basis, targets = survey.basis, np.arange(len(resolved))
    coef = chebyshev.by_column(basis.coefficients(resolved), basis.n_columns)
    sizes = np.zeros((*coef.shape[:2], resolved.max() + 1))
    sizes[:, :, :-1] = np.abs(coef[:, :, : resolved.max()])
    following = basis.counts[np.minimum(resolved + 1, basis.degree)] - 1
    hidden = survey.spectrum.noise * np.abs(basis.matrix).max(axis=0)[following]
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
        is_fine = log_width <= log_width.min(axis=0) + np.log(10)
    else:
        is_fine = log_q <= np.log(Q)
        is_fine[-1] = True
    return rates[is_fine.argmax(axis=0), np.arange(len(rate))]

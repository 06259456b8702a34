"""Estimate rho, Q and the noise level, or those of them that were not given.

The Chebyshev coefficients of a function that is analytic in the ellipse rho fall as rho^-n.
Here a *rate* is log(rho), the slope at which their logarithms fall.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from .._certify.premises import Constants
from .._lstsq.samples import Samples, fills_domain, span_map
from .._lstsq.solution import Basis, Polynomial
from .._lstsq.target_rows import TargetRows
from .._utils.arrays import EPS, Array
from .._utils.chebyshev import evaluate_series, move_ellipse
from .degree import PilotFit, score_degrees

R2_TOLERANCE = 0.05
"""A fit follows its samples if its leave-one-out R² is within this of the best stable degree's."""
# Past this condition number a fit swings between sparse points, and its detail is noise.
_STABLE_CONDITION = 300
# An error is a misfit if it is this share of y's half-range, and this many times the scatter of
# the data. Lower values would also warn of noise and of random walks.
_VISIBLE_ERROR = 0.01
_TIMES_SCATTER = 3.5
# A third of the span is a plateau if y's deviation there is below this share of its half-range.
_FLAT = 0.05
# Fewer points cannot tell a misfit from noise.
_FEWEST_POINTS = 8


def last_stable_degree(basis: Basis, samples: Samples) -> int:
    """Return the last degree at which a fit does not swing between sparse points."""
    return basis.stable_degree(samples.totals.total_weight, _STABLE_CONDITION)


def leave_one_out_squares(basis: Basis, samples: Samples, targets: Array, top: int) -> Array:
    """Return the PRESS statistic of each degree, shape (top + 1, len(targets))."""
    return score_degrees(basis, samples, targets, top, np.square)


def _pseudo_residuals(x: Array, y: Array) -> tuple[Array, Array]:
    """Return each inner y less the line through its neighbours, and the right one's share in it."""
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    return y[..., 1:-1] - (1 - share) * y[..., :-2] - share * y[..., 2:], share


def leaves_structure(samples: Samples, squares: Array) -> Array:
    """Mark the targets of one column whose residual ``squares`` are far above their roughness."""
    x = samples.x[0]
    y = samples.y
    if len(x) < _FEWEST_POINTS:
        return np.zeros(len(y), bool)
    lack_of_fit = (squares - samples.pure_error) / samples.totals.total_weight
    roughness = np.mean(_pseudo_residuals(x, y)[0] ** 2, axis=1)
    return lack_of_fit > np.maximum(_VISIBLE_ERROR**2, _TIMES_SCATTER**2 * roughness)


def leaves_only_noise(rows: TargetRows, polynomial: Polynomial, deviation: Array) -> bool:
    """Whether the ``deviation`` of one target's residuals is about that of its noise alone.

    Along one column, the noise shows in each residual's distance from the line through its
    neighbours (Gasser, Sroka and Jennen-Steinmetz, 1986). A table has no such measure.
    """
    x = rows.x
    if x.ndim > 1 or len(x) < _FEWEST_POINTS:
        return True
    residual = rows.y - (polynomial(x[None])[0] - rows.offset) / rows.scale
    off_line, share = _pseudo_residuals(x, residual)
    variance = 1 / rows.weight
    of_off_line = variance[1:-1] + (1 - share) ** 2 * variance[:-2] + share**2 * variance[2:]
    noise = (np.sum(off_line**2 / of_off_line) + rows.pure_error) / (rows.n - 2)
    scale = polynomial.scale[0] / rows.scale
    return bool((deviation[0] * scale) ** 2 <= 2 * max(noise, rows.floor**2))


def misses_plateau(samples: Samples, fit: Callable[[Array], Array]) -> Array:
    """Mark the targets that are level toward an end of [-1, 1], where ``fit(x)`` is not."""
    x = samples.x[0]
    is_missed = np.zeros(len(samples.y), bool)
    if len(x) < _FEWEST_POINTS:
        return is_missed
    for outward in (-x, x):
        # Take the outer third of the span, and at least three points.
        is_near = outward >= min(1 / 3 - 1e-9, np.sort(outward)[-3])
        y = samples.y[:, is_near]
        sigma = y.std(axis=1)
        if sigma.min() < _FLAT:
            # Evaluate the fit on an even grid, since it may swing between the samples.
            grid = np.linspace(x[is_near][0], x[is_near][-1], 16)
            errors = fit(grid) - y.mean(axis=1, keepdims=True)
            allowed = _TIMES_SCATTER * (sigma + _VISIBLE_ERROR)
            is_missed |= (sigma < _FLAT) & (np.mean(errors**2, axis=1) > allowed**2)
    return is_missed


def polynomial_misses(pilot: PilotFit, degree: Array) -> Array:
    """Mark the targets of one column that the polynomials of these degrees miss."""
    basis = pilot.basis
    degree = np.minimum(degree, basis.degree)
    is_missed = leaves_structure(pilot.samples, basis.rss[degree, np.arange(len(degree))])
    is_missed |= misses_plateau(
        pilot.samples, lambda x: evaluate_series(basis.coefficients(degree), x)
    )
    return is_missed & ~pilot.spectrum.is_polynomial


# Nearer to 1 the series' tail, and so the bound, is too large to be of use.
_LEAST_RHO = 1.02
# Rough data are read as a smooth trend plus large noise, trusted 5% past the edge.
_ROUGH_RATE = np.log(1.35)
# A term of so many deviations is clear of the noise. A resolved one may still be there by chance.
_CLEAR = 4
# A power law, as of rough data, falls this many times as far in the first half as in the second.
_POWER_LAW = 1.5
# The share of the measured rate that is used: less is safer, and gives a wider bound.
_RATE_SHARE = 0.9
# A further margin on the rate where a real pole may be near, at the cost of reach.
_POLE_MARGIN = 0.17
# Coefficients this nearly of one sign point to a real pole; lower would find more false ones.
_SAME_SIGN = 0.97
# How much wider a bound may be at the edge, in return for a longer reach.
_WIDTH_FOR_REACH = 10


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
    totals = pilot.samples.totals
    resolved = pilot.spectrum.resolved
    centre, half = np.array(span_map(totals.span))[..., 0]
    rate, is_rough = _decay_rate(pilot)
    is_rough &= rho is None and noise is None

    # The noise is what a generous fit leaves. Detail that is rough, or that swings freely
    # between sparse points, counts as noise.
    if noise is None:
        stable = last_stable_degree(pilot.basis, pilot.samples)
        cap = np.maximum(degree + 2, np.where(is_rough, 0, stable))
        resolved = np.minimum(resolved, cap)
        noise = _noise_level(pilot, np.minimum(pilot.spectrum.generous, cap), gaussian)

    # The rate belongs to the samples' span and rho to the domain, which may be wider.
    log_sizes = _log_sizes(pilot, resolved)
    if rho is None:
        rate = _useful_rate(log_sizes, np.where(is_rough, _ROUGH_RATE, rate), degree, Q)
        rho = np.exp(rate)
        if not fills_domain(totals.span):
            rho = np.maximum(move_ellipse(rho, centre, half)[0], _LEAST_RHO)
    else:
        rate = np.log(move_ellipse(rho, -centre / half, 1 / half)[1])

    # Q is the fit's size on the ellipse, and at least the part of y's range that is not noise.
    if Q is None:
        half_range = totals.high > totals.low  # y is scaled to [-1, 1]: 1, or 0 if it is constant
        peak = noise * _normal_peak(totals.n_observations) if gaussian else noise
        least = (half_range - peak) / len(centre)
        Q = np.maximum(np.exp(_log_parseval(log_sizes, rate)), least)
    return Constants(rho, Q, noise, gaussian)


def _decay_rate(pilot: PilotFit) -> tuple[Array, Array]:
    """Return log(rho), and whether the decay is too slow and ragged to imply any rho."""
    spectrum = pilot.spectrum
    basis = pilot.basis
    targets = np.arange(len(spectrum.noise))

    # The envelope at a degree is the log of the largest coefficient from there on, over the noise.
    envelope = np.log(np.maximum.accumulate(spectrum.energy[::-1])[::-1].clip(1)) / 2
    clear = np.minimum(np.sum(envelope[1:] > np.log(_CLEAR), axis=0), spectrum.resolved)

    # Take its slope over the second half of the way to the noise. An exact polynomial falls in one
    # step, and a series with no clear term is given a rate of 1.
    end = np.minimum(clear + 1, basis.degree)
    first, middle, last = envelope[[np.minimum(end, 1), (end + 1) // 2, end], targets]
    rate = np.where(clear, (middle - last) / np.maximum(end // 2, 1), 1)
    is_power_law = first - middle > _POWER_LAW * (middle - last)
    abrupt = np.where(clear, envelope[clear, targets], -np.log(EPS))
    rate = _RATE_SHARE * np.where(spectrum.is_polynomial, abrupt, rate)

    # Sum the last two thirds of the series at x = 1 and at x = -1. If its terms hardly cancel at
    # one of them, there is a singularity on the real axis, which the reach must stop short of.
    grades = basis.terms.degrees(basis.degree)
    tail = basis.coefficients(clear) * (3 * grades >= clear[:, None])
    at_edges = np.maximum(abs(tail.sum(axis=1)), abs(tail @ (-1.0) ** grades))
    is_on_axis = at_edges >= _SAME_SIGN * abs(tail).sum(axis=1)
    rate -= is_on_axis * np.minimum(rate / 2, _POLE_MARGIN)

    # Keep Q from overflowing, or from magnifying the rounding of redundant terms to y's size.
    largest_q = np.finfo(float).max ** 0.5 if basis.is_triangular else 1e-3 / EPS
    rate = np.minimum(rate, np.log(largest_q) / (spectrum.resolved + 1))
    return rate, (rate < _ROUGH_RATE) & is_power_law & ~is_on_axis


def _normal_peak(n: Array) -> Array:
    """Return the usual largest of n normal draws."""
    return -special.ndtri(0.5 / np.maximum(n, 10))


def _noise_level(pilot: PilotFit, degree: Array, gaussian: bool) -> Array:
    """Measure the noise in the residuals of the fits of these degrees."""
    samples = pilot.samples
    basis = pilot.basis
    totals = samples.totals
    n = totals.n_observations
    variance = basis.rss[degree, np.arange(len(n))] / np.maximum(n - basis.counts[degree], 1)
    sigma = np.maximum(np.sqrt(variance), pilot.spectrum.noise) * np.sqrt(n / totals.total_weight)
    if gaussian:
        return sigma

    # Bounded noise is the largest residual, and at least what normal noise would give.
    residual = basis.terms.evaluate(basis.coefficients(degree), samples.x) - samples.y
    return np.maximum(np.abs(residual).max(axis=1) + totals.spread, _normal_peak(n) * sigma)


def _log_sizes(pilot: PilotFit, resolved: Array) -> Array:
    """Return the log size of the coefficients of each degree from 1, shape (degree, target).

    After a target's resolved coefficients comes one more, which the noise may hide.
    """
    basis = pilot.basis
    # An orthonormal function's largest coefficient turns its projection into a Chebyshev one.
    gain = np.abs(basis.matrix).max(axis=0)[basis.counts - 1, None]
    sizes = gain * pilot.spectrum.noise * np.sqrt(pilot.spectrum.energy.clip(1))
    degrees = np.arange(1, resolved.max() + 2)
    return np.log(sizes.take(degrees, axis=0, mode="clip") * (degrees[:, None] <= resolved + 1))


def _log_parseval(log_sizes: Array, rate: Array) -> Array:
    """Return log Q for rates of shape (..., target), in that shape.

    Q is taken as the series' root mean square on the ellipse. By Parseval's identity its square is
    the sum of a_n² (rho^2n + rho^-2n) / 4.
    """
    power = 2 * rate[..., None, :] * np.arange(1, len(log_sizes) + 1)[:, None]
    log_terms = 2 * log_sizes + np.logaddexp(power, -power) - np.log(4)
    return np.logaddexp.reduce(log_terms, axis=-2) / 2


def _useful_rate(log_sizes: Array, rate: Array, degree: Array, Q: Array | None) -> Array:
    """Lower the rate until a given Q allows it, or else until the bound is nearly narrowest."""
    least = np.log(_LEAST_RHO)
    rates = np.geomspace(np.maximum(rate, least), least, 24)
    log_q = _log_parseval(log_sizes, rates)
    if Q is None:
        # The bound's width at the edge goes as the series' tail past the degree.
        log_width = log_q - (degree + 1) * rates - np.log(-np.expm1(-2 * rates)) / 2
        is_allowed = log_width <= log_width.min(axis=0) + np.log(_WIDTH_FOR_REACH)
    else:
        is_allowed = log_q <= np.log(Q)
    return rates.max(axis=0, where=is_allowed, initial=least)

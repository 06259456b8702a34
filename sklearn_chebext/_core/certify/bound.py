"""The error bound of a least-squares fit, rounding included.

The fit is linear in y: p(x) = w(x)·y, where w_i(x) = weight_i g(x_i)·g(x) and g are the
orthonormal functions. The proof is in the manual's page on the bound.
"""

from itertools import pairwise
from typing import TypedDict

import numpy as np
from scipy import special

from .. import EPS, Array, chebyshev
from ..ellipse import growth, reach
from ..solve.basis import Basis
from ..solve.least_squares import TriangularSystem
from ..solve.polynomial import Polynomial
from ..solve.samples import RowTotals, Samples, y_map, y_rounding
from . import paper
from .constants import Constants, series_tail, terms_past_degree


class Certificate(TypedDict):
    """What the bound of a polynomial needs; 1-D arrays run over targets.

    ``matrix`` and ``alias`` are the basis's. ``x`` and ``weight`` are None where the points
    are too many to keep. ``sample_rounding`` is an error in each sample, ``solve_rounding``
    a root-mean-square one, and ``slack`` the relative error of the bound's own ingredients.
    If the noise had a say in which of ``n_choices`` degrees was fitted, a Gaussian bound must
    hold for all of them at once.
    """

    matrix: Array
    alias: Array
    x: Array | None
    weight: Array | None
    total_weight: float
    is_constant: Array
    rho: Array
    Q: Array
    noise: Array
    gaussian: bool
    n_choices: int
    heaviest: Array
    sample_rounding: Array
    solve_rounding: Array
    x_rounding: float
    slack: float


def make_fit(
    system: TriangularSystem,
    basis: Basis,
    totals: RowTotals,
    kept: Samples | None,
    degree: int,
    targets: Array,
    constants: Constants,
    gaussian: bool,
    n_choices: int = 1,
) -> tuple[Polynomial, Certificate]:
    """Cut the fit of one degree out of a basis, and size up its rounding errors."""
    n_columns, total = basis.n_columns, totals["total_weight"]
    n_terms, rank = 1 + n_columns * degree, basis.counts[degree]
    matrix = np.ascontiguousarray(basis.matrix[:n_terms, :rank])
    coef = basis.solve(basis.projection[:rank, targets], degree)
    depth = min(system["depth"], degree + int(terms_past_degree(constants.rho).max()))

    # Backward errors, of the textbook form for QR and for refined normal equations.
    condition = np.sqrt(total) * np.linalg.norm(matrix)
    unit = EPS * (2 * n_terms + np.sqrt(totals["n_points"]))
    slack = unit * condition ** (1 + system["from_gram"]) + system["jitter"] * depth**2
    size, k = np.abs(coef), chebyshev.term_degrees(n_columns, degree)
    own_slope = size @ k**2.0
    residual = np.sqrt(basis.rss[degree, targets] / total)
    tail = n_columns * series_tail(constants, degree)
    solve_rounding = unit * (1 + size.sum(axis=1)) + 2 * EPS * own_slope + slack * (residual + tail)

    # A rounded x moves a sample by up to |f'| <= sum of n² |a_n|, and each a_n is held
    # both by the ellipse and by the fitted coefficient.
    slope, tail_slope = n_columns * _tail_slope(constants, np.array([[0], [degree]]))
    if rank == n_terms:
        coef_error = 2 * condition * (tail + constants.noise * (8 if gaussian else 1) + EPS)
        fitted = own_slope + coef_error * np.linalg.norm(k**2.0)
        slope = np.minimum(slope, fitted + tail_slope)
    else:  # the lower terms are not reproduced, so they too pass through the solve
        solve_rounding += slack * n_columns * series_tail(constants, 0)
    moved = totals["x_rounding"] * slope + system["jitter"] * (slope + own_slope)
    offset, scale = y_map(totals["low"][targets], totals["high"][targets])
    polynomial = Polynomial(
        n_columns=n_columns, degree=degree, coef=coef, offset=offset, scale=scale
    )
    return polynomial, Certificate(
        matrix=matrix,
        alias=np.ascontiguousarray(basis.alias[:rank, : 1 + n_columns * depth]),
        x=None if kept is None else kept.x,
        weight=None if kept is None else kept.weight,
        total_weight=total,
        is_constant=totals["span"][0] == totals["span"][1],
        rho=constants.rho,
        Q=constants.Q,
        noise=constants.noise,
        gaussian=gaussian,
        n_choices=n_choices,
        heaviest=totals["heaviest"][targets],
        sample_rounding=y_rounding(totals)[targets] + moved,
        solve_rounding=solve_rounding,
        x_rounding=totals["x_rounding"],
        slack=float(slack),
    )


def _tail_slope(constants: Constants, degree: Array) -> Array:
    """Return the sum over n > degree of n² 2Q rho^-n."""
    q, first = 1 / constants.rho, degree + 1
    series = first**2 / (1 - q) + 2 * first * q / (1 - q) ** 2 + q * (1 + q) / (1 - q) ** 3
    return 2 * np.exp(np.log(constants.Q) + first * np.log(q)) * series


def beyond_reach(fit: Certificate, x: Array) -> Array:
    """Mark, for each target, the points at or past the ellipse's end."""
    limit = np.maximum(reach(fit["rho"]) * (1 - 4 * EPS), 1 + 8 * EPS)[:, None]
    is_far = np.zeros((len(limit), x.shape[1]), bool)
    for points in x:
        if max(points.max(), -points.min()) >= limit.min():
            is_far |= np.abs(points) >= limit
    return is_far


def error_bound(
    polynomial: Polynomial, fit: Certificate, x: Array, method: str, confidence: float
) -> Array:
    """Bound |f - p| at the points x, shape (n_targets, n_points)."""
    influence = None
    if fit["x"] is not None:
        influence = fit["matrix"].T @ chebyshev.design(fit["x"], polynomial["degree"])
        influence *= 1.0 if fit["weight"] is None else fit["weight"]
    sigma = 1 / np.linalg.norm(fit["matrix"], 2) if method == "paper" else None
    bound = np.empty((len(polynomial["coef"]), x.shape[1]))
    for part in chebyshev.chunks(x.shape[1], fit["alias"].shape[1] + len(bound)):
        bound[:, part] = _bound(polynomial, fit, x[:, part], influence, sigma, confidence)
    # Twice the slack covers the second-order terms for as long as it is below a quarter.
    bound *= 1 + 2 * fit["slack"] if fit["slack"] < 0.25 else np.inf
    bound[np.isnan(bound) | beyond_reach(fit, x)] = np.inf
    return bound


def _bound(
    polynomial: Polynomial,
    fit: Certificate,
    x: Array,
    influence: Array | None,
    sigma: float | None,
    confidence: float,
) -> Array:
    n_columns, degree, total = polynomial["n_columns"], polynomial["degree"], fit["total_weight"]
    terms = chebyshev.design(x, (fit["alias"].shape[1] - 1) // n_columns)
    functions = fit["matrix"].T @ terms[: len(fit["matrix"])]
    length = np.sqrt(np.einsum("ij,ij->j", functions, functions))
    one_norm = widest = np.sqrt(total) * length
    if influence is not None:
        parts = chebyshev.chunks(x.shape[1], influence.shape[1], least=16)
        one_norm = np.concatenate([np.abs(functions[:, p].T @ influence).sum(1) for p in parts])
    moved = fit["x_rounding"] + 4 * EPS * np.abs(x)
    z = growth(np.abs(x) + moved)
    rho, Q, noise = fit["rho"][:, None], fit["Q"][:, None], fit["noise"][:, None]
    if fit["gaussian"]:
        noise = noise * np.sqrt(fit["heaviest"])[:, None]

    if sigma is not None:
        far = np.where(np.abs(x[0]) > 1, np.abs(x[0]) + moved[0], 0)
        noise = noise * np.sqrt(fit["n_choices"]) if fit["gaussian"] else noise
        bound = paper.error_bound(far, degree, total, sigma, rho, Q, noise, fit["gaussian"])
    else:
        terms -= fit["alias"].T @ functions
        bound = _truncation(polynomial, fit, terms, z, one_norm)
        quantile = -special.ndtri((1 - confidence) / (2 * fit["n_choices"]))
        bound += noise * (quantile * length if fit["gaussian"] else one_norm)
    bound += fit["sample_rounding"][:, None] * one_norm + fit["solve_rounding"][:, None] * widest
    return bound + _evaluation_rounding(polynomial, z, moved.max(axis=0))


def _truncation(
    polynomial: Polynomial, fit: Certificate, errors: Array, z: Array, one_norm: Array
) -> Array:
    """Apply Cauchy-Schwarz to each column's series; ``errors`` are the e_n of all terms."""
    n_columns, rate = polynomial["n_columns"], np.log(fit["rho"])[:, None]
    depth = (len(errors) - 1) // n_columns
    first = polynomial["degree"] + 1 if fit["matrix"].shape[0] == fit["matrix"].shape[1] else 1
    last = np.minimum(polynomial["degree"] + terms_past_degree(fit["rho"]), depth)[:, None]
    n = np.arange(first, depth + 1)
    # Factor out the first term's size, so that no square overflows or vanishes.
    lead = 2 * np.exp(np.log(fit["Q"])[:, None] - first * rate)
    decay = np.exp(-2 * (n - first) * rate) / (1 + np.exp(-4 * n * rate)) * (n <= last)
    rest = np.exp((first - last - 1) * rate) / np.sqrt(-np.expm1(-2 * rate))
    total = np.zeros((len(rate), errors.shape[1]))
    for column, log_z in enumerate(np.log(z)):
        own = errors[1 + n_columns * (first - 1) + column :: n_columns]
        # Past the last term |e_n| <= (z^n + 1) / 2 + |w|_1.
        log_r = log_z - rate
        growing = np.exp((last + 1) * log_r + first * rate) / (2 * np.sqrt(-np.expm1(2 * log_r)))
        total += np.sqrt(decay @ own**2 + (growing + (one_norm + 0.5) * rest) ** 2)
    return lead * total


def _evaluation_rounding(polynomial: Polynomial, z: Array, moved: Array) -> Array:
    """Bound the rounding of the sum, and the effect of a rounded x, since |T_k'| <= k² z^k."""
    k = chebyshev.term_degrees(polynomial["n_columns"], polynomial["degree"])
    powers = np.empty((polynomial["degree"] + 1, z.shape[1]))
    powers[0], largest = 1, z.max(axis=0)
    for lower, higher in pairwise(powers):
        np.multiply(lower, largest, out=higher)
    size = np.add.reduceat(
        np.abs(polynomial["coef"]), np.flatnonzero(np.diff(k, prepend=-1)), axis=1
    )
    slope = (size * np.arange(len(powers)) ** 2) @ powers
    return EPS * (len(k) + 2) * (size @ powers) + moved * slope

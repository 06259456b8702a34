"""What a fit keeps for its bound: the constants, and either the rows or their sums."""

from typing import TypedDict, cast

import numpy as np

from .. import EPS, Array, rounding
from ..ellipse import reach
from ..solve.basis import Basis
from ..solve.polynomial import Polynomial
from ..solve.qr import orthonormal_stretch
from ..solve.samples import Rows, RowTotals, y_rounding
from ..solve.system import TriangularSystem, column_norms, error_at
from .constants import Constants, terms_past_degree


class Sums(TypedDict):
    """In place of rows that are too many to keep: their triangular system's promise.

    For a matrix Q of norm at most ``stretch``, ``alias`` is Qᵀ times the weighted terms, and
    ``misfit`` is Qᵀ times the weighted residuals of the fit, one row a target.
    """

    alias: Array
    alias_error: Array
    misfit: Array
    stretch: float


class Certificate(TypedDict):
    """1-D arrays run over targets. Exactly one of ``rows`` and ``sums`` is there.

    ``matrix`` proposes the weights w; the bound is true whatever it holds. The terms up to
    ``depth`` are checked one by one. ``misfit_error`` limits the part of the misfit that cannot
    be checked. If the noise had a say in which of ``n_choices`` degrees was fitted, a Gaussian
    bound must hold for all of them at once. The other fields are those of the rows' totals.
    """

    rho: Array
    Q: Array
    noise: Array
    gaussian: bool
    n_choices: int
    matrix: Array
    depth: int
    rows: Rows | None
    sums: Sums | None
    misfit_error: Array
    total_weight: float
    noise_weight: float
    widest: float
    heaviest: Array
    y_rounding: Array
    x_rounding: float


def constants_of(certificate: Certificate) -> Constants:
    return Constants(
        certificate["rho"], certificate["Q"], certificate["noise"], certificate["gaussian"]
    )


def make_certificate(
    polynomial: Polynomial,
    basis: Basis,
    source: Rows | TriangularSystem,
    totals: RowTotals,
    targets: Array,
    constants: Constants,
    depth: int,
    n_choices: int = 1,
) -> Certificate:
    """Keep what the bound of some targets' fit needs. ``source`` and ``constants`` hold all."""
    degree, own = polynomial["degree"], constants.take(targets)
    depth = min(depth, degree + int(terms_past_degree(own.rho).max()))
    rows, sums, misfit_error = None, None, np.zeros(len(targets))
    if "projection" in source:
        system = cast(TriangularSystem, source)
        sums, misfit_error = _sums(polynomial, basis, system, targets, depth)
    else:
        rows = cast(Rows, source) | {"y": cast(Rows, source)["y"][targets]}
    return Certificate(
        rho=own.rho,
        Q=own.Q,
        noise=own.noise,
        gaussian=own.gaussian,
        n_choices=n_choices,
        matrix=basis.matrix_up_to(degree),
        depth=depth,
        rows=rows,
        sums=sums,
        misfit_error=misfit_error,
        total_weight=totals["total_weight"],
        noise_weight=totals["noise_weight"],
        widest=totals["widest"],
        heaviest=totals["heaviest"][targets],
        y_rounding=(y_rounding(totals) + totals["arithmetic"])[targets],
        x_rounding=totals["x_rounding"],
    )


def _sums(
    polynomial: Polynomial, basis: Basis, system: TriangularSystem, targets: Array, depth: int
) -> tuple[Sums, Array]:
    coef, n_all = polynomial["coef"].T, basis.terms.size(depth)
    rank, stretch = basis.counts[polynomial["degree"]], system["stretch"]
    misfit = system["projection"][:, targets] - system["rows"][:, : len(coef)] @ coef
    largest = column_norms(system["rows"][:, :n_all])
    error = error_at(system, coef, targets) + EPS * column_norms(misfit)
    error += rounding.of_sum(len(coef)) * largest[: len(coef)] @ np.abs(coef)
    alias_error = system["rows_error"][:n_all]
    if basis.directions is not None:  # the rotation is one more step to check
        directions = basis.directions[:, :rank]
        turn, lost = orthonormal_stretch(directions), rounding.of_sum(len(misfit)) * np.sqrt(rank)
        alias_error = turn * (alias_error + lost * largest)
        error, stretch = turn * (error + lost * column_norms(misfit)), turn * stretch
        misfit = directions.T @ misfit
    alias = np.ascontiguousarray(basis.alias[:rank, :n_all])
    misfit = np.ascontiguousarray(misfit[:rank].T)
    return Sums(alias=alias, alias_error=alias_error, misfit=misfit, stretch=stretch), error


def beyond_reach(certificate: Certificate, x: Array) -> Array:
    """Mark, for each target, the points at or past the ellipse's end."""
    limit = np.maximum(reach(certificate["rho"]) * (1 - 4 * EPS), 1 + 8 * EPS)[:, None]
    is_far = np.zeros((len(limit), x.shape[1]), bool)
    for points in x:
        if max(points.max(), -points.min()) >= limit.min():
            is_far |= np.abs(points) >= limit
    return is_far

"""Test the given constants against the data: the cheap tests always, the dear one on suspicion."""

from dataclasses import replace

import numpy as np

from . import EPS, Array
from .certify.certificate import make_certificate
from .certify.constants import Constants, log_semi_axes, series_tail
from .certify.contradictions import (
    CONSISTENT,
    DECAY,
    RANGE,
    RESIDUALS,
    check_rows,
    check_sums,
    largest_noise,
)
from .certify.physics import constants_from, every_rho
from .estimate.plan import Plan, Request
from .estimate.stretches import choose_rows, enclose, has_many_periods
from .solve.basis import Basis
from .solve.polynomial import cut_polynomial
from .solve.samples import SMALL, RowTotals, Samples, y_map
from .solve.system import TriangularSystem

# An estimate must not convict a given constant, so in the test it gets this wide a margin.
_Q_MARGIN, _NOISE_MARGIN = 10, 2
# Even noise gives |r|² / |r|_1 of 2/3 of its limit. Lower finds more, and slows more honest fits.
_SUSPICIOUS_NOISE = 0.74
# A coefficient counts toward Parseval's sum if it is this many times the noise in it.
_CLEAR_COEFFICIENT = 10
_MOST_ROWS, _STRETCHES_TESTED = 400, 7


def judge_sums(
    system: TriangularSystem, basis: Basis, totals: RowTotals, plan: Plan, request: Request
) -> Array:
    """Return each target's verdict, from the triangular system alone."""
    if not request.can_be_contradicted:
        return np.full(len(plan.degree), CONSISTENT)
    verdict = check_sums(system, basis, totals, _on_trial(totals, plan, request))
    if not request.knows_smoothness:
        verdict[(verdict == DECAY) | ((verdict == RANGE) & (request.Q is None))] = CONSISTENT
    return verdict


def judge_rows(
    samples: Samples, residual: Array, basis: Basis, plan: Plan, request: Request, verdict: Array
) -> Array:
    """Add to the verdicts what single rows show; ``residual`` is at the basis's degree."""
    totals = samples.totals
    is_off = check_rows(samples, residual, basis.degree, totals, _on_trial(totals, plan, request))
    verdict = np.where(is_off & (verdict != RANGE), RESIDUALS, verdict)
    if request.is_complete and basis.n_columns == 1:
        suspected = _suspicions(samples, residual, basis, plan, request)
        for target in np.flatnonzero(suspected * (verdict == CONSISTENT)).tolist():
            if _has_no_enclosure(samples, residual, basis, plan, request, target):
                verdict[target] = suspected[target]
    return verdict


def _on_trial(totals: RowTotals, plan: Plan, request: Request) -> Constants:
    constants = plan.constants
    if request.physics:
        scale = y_map(totals["low"], totals["high"])[1]
        return constants_from(
            request.physics, every_rho(), scale, constants.noise, constants.gaussian
        )
    return replace(
        constants,
        Q=constants.Q * (_Q_MARGIN if request.Q is None else 1),
        noise=constants.noise * (_NOISE_MARGIN if request.noise is None else 1),
    )


def _suspicions(
    samples: Samples, residual: Array, basis: Basis, plan: Plan, request: Request
) -> Array:
    """Guess which verdict the enclosure would give."""
    constants, terms = plan.constants, basis.terms
    if has_many_periods(request.physics, samples.totals["span"]):
        return np.full(len(residual), RESIDUALS)
    step = slice(None, None, residual.shape[1] // 4096 + 1)
    sizes = np.abs(residual[:, step]) / (1 if samples.profile is None else samples.profile[step])
    tail = series_tail(terms, constants, basis.degree)
    limit = _SUSPICIOUS_NOISE * constants.noise + tail + 1e3 * EPS
    is_noisy = ((sizes**2).sum(axis=1) > limit * sizes.sum(axis=1)) & (not constants.gaussian)
    coef = np.abs(basis.solve(basis.projection, basis.degree))
    blur = np.sqrt(basis.rss[-1][:, None] * (basis.matrix**2).sum(axis=1) / residual.shape[1])
    clear = np.maximum(coef - _CLEAR_COEFFICIENT * blur, 0)
    shares = clear * np.exp(-log_semi_axes(terms, constants, basis.degree))
    return np.where(is_noisy, RESIDUALS, DECAY * (np.hypot.reduce(shares[:, 1:], axis=1) > 1))


def _has_no_enclosure(
    samples: Samples, residual: Array, basis: Basis, plan: Plan, request: Request, target: int
) -> bool:
    """Whether the least value that the constants allow is above the largest."""
    totals, one = samples.totals, np.array([target])
    limits = replace(plan.constants, noise=largest_noise(totals, plan.constants), gaussian=False)
    is_long = has_many_periods(request.physics, totals["span"])
    rows = choose_rows(samples, residual, target, request.physics, SMALL if is_long else _MOST_ROWS)
    polynomial = cut_polynomial(basis, totals, 0, one)
    certificate = make_certificate(polynomial, basis, samples.rows(), totals, one, limits, 0)
    x = np.linspace(
        totals["span"][0, 0], totals["span"][1, 0], _STRETCHES_TESTED if is_long else 1
    )[None]
    low, high = enclose(polynomial, certificate, 0, rows, request.physics, x, 0 * x, 0 * x[0])
    return bool(np.any(low > high))

"""From prepared rows to finished models: choose what is "auto", solve, check, certify."""

from dataclasses import replace
from typing import TypedDict

import numpy as np

from . import EPS, Array
from .certify import paper
from .certify.certificate import Certificate, make_certificate
from .certify.contradictions import CONSISTENT, DECAY, RANGE, RESIDUALS, check_rows, check_sums
from .estimate.interval import Spread, measure_spread
from .estimate.plan import Plan, Request, balance, make_plan, stream_size, system_size
from .solve.basis import Basis, orthonormalise
from .solve.draws import Draws
from .solve.least_squares import factorise
from .solve.polynomial import Polynomial, cut_polynomial
from .solve.samples import SMALL, RowTotals, Samples
from .solve.stream import Stream, kept_samples, merge_streams, start_stream, stream_totals
from .solve.system import TriangularSystem

# An estimate must not convict a given constant, so in the test it gets this wide a margin.
_Q_MARGIN, _NOISE_MARGIN = 10, 2


class Model(TypedDict):
    """The fits of one degree, with what their bound and their interval need."""

    targets: Array
    polynomial: Polynomial
    certificate: Certificate
    spread: Spread
    is_oversampled: Array
    verdict: Array


def fit_samples(
    samples: Samples, request: Request, *, resumable: bool = False
) -> tuple[list[Model], TriangularSystem]:
    """Fit all targets. With ``resumable``, the system can take any rows that follow."""
    plan = make_plan(samples, samples.totals, request)
    size = system_size(samples, plan, request)
    if resumable:
        degree, depth = stream_size(samples.terms, request)
        size = max(size[0], degree), max(size[1], depth)
    system, residual = factorise(samples, *size)
    basis = orthonormalise(system)
    verdict = _judge(system, basis, samples.totals, plan, request, samples, residual)
    return _models(system, basis, samples.totals, plan, request, samples, verdict), system


def extend_stream(
    stream: Stream | None, chunk: Samples, draws: Draws | None, request: Request
) -> tuple[Stream, Array]:
    """Add rows to a stream, or start one. Also say if they alone refute the constants."""
    if stream is None:
        size = stream_size(chunk.terms, request)
    else:
        size = stream["system"]["degree"], stream["system"]["depth"]
    system, residual = factorise(chunk, *size)
    verdict = np.full(len(chunk.y), CONSISTENT)
    if request.is_complete:
        plan = make_plan(chunk, chunk.totals, replace(request, degree=np.zeros_like(verdict)))
        basis = orthonormalise(system)
        verdict = _judge(system, basis, chunk.totals, plan, request, chunk, residual)
    new = start_stream(system, chunk, draws)
    return new if stream is None else merge_streams(stream, new), verdict


def fit_stream(stream: Stream, request: Request, earlier: Array) -> list[Model]:
    """Fit all rows so far; whatever is "auto" is chosen on the subsample.

    No later row can undo a contradiction, so the ``earlier`` verdicts stand.
    """
    system, totals = stream["system"], stream_totals(stream)
    plan, basis = make_plan(kept_samples(stream), totals, request), orthonormalise(system)
    verdict = np.where(earlier, earlier, _judge(system, basis, totals, plan, request, None, None))
    return _models(system, basis, totals, plan, request, None, verdict)


def _judge(
    system: TriangularSystem,
    basis: Basis,
    totals: RowTotals,
    plan: Plan,
    request: Request,
    samples: Samples | None,
    residual: Array | None,
) -> Array:
    """Test the given constants against the data."""
    if not request.can_be_contradicted:
        return np.full(len(plan.degree), CONSISTENT)
    constants = replace(
        plan.constants,
        Q=plan.constants.Q * (_Q_MARGIN if request.Q is None else 1),
        noise=plan.constants.noise * (_NOISE_MARGIN if request.noise is None else 1),
    )
    verdict = check_sums(system, basis, totals, constants)
    if samples is not None and not np.isin(verdict, (RANGE, RESIDUALS)).all():
        if residual is None:
            coef = basis.solve(basis.projection, basis.degree)
            residual = samples.y - samples.terms.evaluate(coef, samples.x)
        is_off = check_rows(samples, residual, basis.degree, totals, constants)
        verdict[is_off & (verdict != RANGE)] = RESIDUALS
    if request.rho is None or request.Q is None:
        verdict[(verdict == DECAY) | ((verdict == RANGE) & (request.Q is None))] = CONSISTENT
    return verdict


def _models(
    system: TriangularSystem,
    basis: Basis,
    totals: RowTotals,
    plan: Plan,
    request: Request,
    samples: Samples | None,
    verdict: Array,
) -> list[Model]:
    """Cut each degree's targets out of the basis."""
    if request.noise is None:  # measured noise already holds the effect of a rounded x
        totals = totals | {"x_rounding": 2 * EPS}
    source = samples.rows() if samples is not None and totals["n_points"] <= SMALL else system
    n_choices = request.n_choices if request.is_complete else 1
    is_oversampled = balance(totals, plan.constants) < paper.degree_cap(totals["n_points"])
    degrees, models = np.minimum(plan.degree, basis.degree), []
    for degree in sorted(set(degrees.tolist())):
        targets = np.flatnonzero(degrees == degree)
        polynomial = cut_polynomial(basis, totals, degree, targets)
        certificate = make_certificate(
            polynomial, basis, source, totals, targets, plan.constants, system["depth"], n_choices
        )
        spread = measure_spread(basis, totals, degree, certificate["noise"], targets, plan.pilot)
        models.append(
            Model(
                targets=targets,
                polynomial=polynomial,
                certificate=certificate,
                spread=spread,
                is_oversampled=is_oversampled[targets],
                verdict=verdict[targets],
            )
        )
    return models

"""From prepared rows to finished models: choose what is "auto", solve, check, certify."""

from dataclasses import replace
from typing import NamedTuple, TypedDict

import numpy as np

from . import EPS, Array
from .certify import paper
from .certify.certificate import Certificate, make_certificate
from .certify.contradictions import CONSISTENT
from .estimate.interval import Spread, measure_spread
from .estimate.plan import Plan, Request, balance, make_plan, stream_size, system_size
from .estimate.stretches import Evidence, choose_rows
from .judging import judge_rows, judge_sums
from .pool.digest import Digest, digest, thinned
from .solve.basis import Basis, orthonormalise
from .solve.draws import Draws
from .solve.least_squares import factorise
from .solve.polynomial import Polynomial, cut_polynomial
from .solve.samples import SMALL, RowTotals, Samples
from .solve.stream import Stream, kept_samples, merge_streams, start_stream, stream_totals
from .solve.system import TriangularSystem


class Model(TypedDict):
    """The fits of one degree, with what their bound, enclosure and interval need.

    ``digests`` give the interval, or ``spread`` where their pool fails. They also give
    the bound of the targets whose smoothness ``is_guessed``.
    """

    targets: Array
    polynomial: Polynomial
    certificate: Certificate
    evidence: Evidence | None
    span: Array
    spread: Spread | None
    digests: list[Digest] | None
    is_guessed: Array
    is_unfollowed: Array
    is_oversampled: Array
    verdict: Array


class _Solution(NamedTuple):
    system: TriangularSystem
    basis: Basis
    depth: int
    totals: RowTotals
    verdict: Array
    residual: Array | None = None
    has_all_rows: bool = False


def fit_samples(
    samples: Samples, request: Request, *, resumable: bool = False
) -> tuple[list[Model], TriangularSystem]:
    """Fit all targets. With ``resumable``, the system can take any rows that follow."""
    plan = make_plan(samples, samples.totals, request)
    size = system_size(samples, plan, request)
    if resumable:
        degree, depth = stream_size(samples.terms, request)
        size = max(size[0], degree), max(size[1], depth)
    solution = _solve(samples, size, plan, request)
    return _models(solution, samples, plan, request), solution.system


def _solve(samples: Samples, size: tuple[int, int], plan: Plan, request: Request) -> _Solution:
    system, residual = factorise(samples, *size)
    basis = orthonormalise(system)
    verdict = judge_sums(system, basis, samples.totals, plan, request)
    if request.can_be_contradicted:
        if residual is None:
            coef = basis.solve(basis.projection, basis.degree)
            residual = samples.y - samples.terms.evaluate(coef, samples.x)
        verdict = judge_rows(samples, residual, basis, plan, request, verdict)
    return _Solution(system, basis, size[1], samples.totals, verdict, residual, has_all_rows=True)


def extend_stream(
    stream: Stream | None, chunk: Samples, draws: list[Draws], request: Request
) -> tuple[Stream, Array]:
    """Add rows to a stream, or start one. Also say if they alone refute the constants."""
    if stream is None:
        size = stream_size(chunk.terms, request)
    else:
        size = stream["system"]["degree"], stream["system"]["depth"]
    verdict = np.full(len(chunk.y), CONSISTENT)
    if request.is_complete:
        plan = make_plan(chunk, chunk.totals, replace(request, degree=verdict + size[0]))
        solution = _solve(chunk, size, plan, request)
        system, verdict = solution.system, solution.verdict
    else:
        system = factorise(chunk, *size)[0]
    new = start_stream(system, chunk, draws)
    return new if stream is None else merge_streams(stream, new), verdict


def fit_stream(stream: Stream, request: Request, earlier: Array) -> list[Model]:
    """Fit all rows so far; whatever is "auto" is chosen on the subsample.

    No later row can undo a contradiction, so the ``earlier`` verdicts stand.
    """
    system, totals = stream["system"], stream_totals(stream)
    kept, basis = kept_samples(stream), orthonormalise(system)
    plan = make_plan(kept, totals, request)
    verdict = np.where(earlier, earlier, judge_sums(system, basis, totals, plan, request))
    return _models(_Solution(system, basis, system["depth"], totals, verdict), kept, plan, request)


def _models(
    solution: _Solution,
    samples: Samples | None,
    plan: Plan,
    request: Request,
) -> list[Model]:
    """Cut each degree's targets out of the basis."""
    system, basis, depth, totals, verdict, residual, has_all_rows = solution
    if request.noise is None:  # measured noise already holds the effect of a rounded x
        totals = totals | {"x_rounding": 2 * EPS}
    source = samples.rows() if samples and has_all_rows and samples.x.shape[1] <= SMALL else system
    n_choices = request.n_choices if request.is_complete else 1
    is_oversampled = balance(totals, plan.constants) < paper.degree_cap(totals["n_points"])
    digests, (is_guessed, is_unfollowed) = None, np.zeros((2, len(verdict)), bool)
    if samples and samples.x.shape[1] > 2:
        if plan.pilot:
            digests = digest(samples, plan.least_deviation, plan.pilot.compressed)
        else:
            digests = digest(thinned(samples), plan.least_deviation)
        if plan.pilot and request.guesses_smoothness:
            is_guessed = ~plan.pilot.spectrum.is_polynomial | (totals["last_digit"] > 0)
        if plan.pilot and has_all_rows:
            is_unfollowed = _is_unfollowed(plan, request)
    groups: dict[tuple[int, ...], list[int]] = {}
    degrees = np.minimum(plan.degree, basis.degree).tolist()
    for target in range(len(degrees)):
        caps = plan.caps[target] if plan.caps else None
        key = degrees[target], *(() if caps is None else caps.tolist())
        groups.setdefault(key, []).append(target)
    models = []
    for (degree, *limits), own in sorted(groups.items()):
        basis = orthonormalise(system, np.array(limits)) if limits else solution.basis
        degree, targets = min(degree, basis.degree), np.array(own)
        polynomial = cut_polynomial(basis, totals, degree, targets)
        certificate = make_certificate(
            polynomial, basis, source, totals, targets, plan.constants, depth, n_choices
        )
        evidence = None
        if samples and request.is_complete:
            binding = None if request.gaussian else residual  # a Gaussian choice may not see y
            rows = [
                choose_rows(samples, binding, target, request.physics)
                for target in targets.tolist()
            ]
            evidence = Evidence(rows=rows, physics=request.physics)
        spread = measure_spread(basis, totals, degree, plan, targets, samples)
        models.append(
            Model(
                targets=targets,
                polynomial=polynomial,
                certificate=certificate,
                evidence=evidence,
                span=totals["span"],
                spread=spread,
                digests=digests and [digests[k] for k in targets],
                is_guessed=is_guessed[targets],
                is_unfollowed=is_unfollowed[targets],
                is_oversampled=is_oversampled[targets],
                verdict=verdict[targets],
            )
        )
    return models


def _is_unfollowed(plan: Plan, request: Request) -> Array:
    """Mark the targets for which a polynomial is the wrong model, or its degree the wrong one."""
    assert plan.pilot
    is_unfollowed = plan.pilot.defeats_every_degree()
    if request.rule == "auto" and not request.physics:
        is_unfollowed |= plan.pilot.is_strained & (plan.degree == plan.pilot.degree)
    if request.rule or request.is_validated:
        is_unfollowed |= plan.pilot.misses(plan.degree)
    return is_unfollowed

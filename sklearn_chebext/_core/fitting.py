"""From prepared rows to finished models: choose what is "auto", solve, check, certify."""

from dataclasses import replace
from typing import Any, NamedTuple, TypedDict

import numpy as np

from . import EPS, Array
from .certify import paper
from .certify.certificate import Certificate, make_certificate
from .certify.contradictions import CONSISTENT
from .estimate.constants import no_degree_follows
from .estimate.interval import Spread, measure_spread
from .estimate.plan import Plan, Request, balance, make_plan, stream_size, system_size
from .estimate.stretches import Evidence, choose_rows
from .estimate.tightest import depth_for
from .judging import judge_rows, judge_sums
from .pool.digest import Digest, digest, thinned
from .solve.basis import Basis, orthonormalise
from .solve.draws import Draws
from .solve.gaps import alone, own_rows
from .solve.least_squares import factorise
from .solve.polynomial import Polynomial, cut_polynomial
from .solve.samples import SMALL, RowTotals, Samples
from .solve.stream import Stream, kept_samples, merge_streams, start_stream, stream_totals
from .solve.system import TriangularSystem


class Model(TypedDict):
    """The fits of one degree, with what their bound, enclosure and interval need.

    ``digests`` give the interval, and ``spread`` does if the rows are too few. They also give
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
    """There is no ``system`` if the basis is the pilot's, and the rows then serve the bound."""

    system: TriangularSystem | None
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
    assert solution.system
    return _models(solution, samples, plan, request), solution.system


def fit_with_gaps(samples: Samples, request: Request) -> list[Model]:
    """Fit targets that lack different points together, and give each a model of its own.

    The bound checks any coefficients against the rows, so the pilot's serve. Only a test of given
    constants needs a checked solve.
    """
    plan = make_plan(samples, samples.totals, request)
    assert plan.pilot
    is_apart = plan.pilot.is_lost | (plan.degree > plan.pilot.basis.highest)
    together, verdict, models = np.flatnonzero(~is_apart), np.full(len(is_apart), CONSISTENT), []
    for one in np.flatnonzero(is_apart)[:, None]:
        own_request = replace(request, degree=request.rule or plan.degree[one])
        models.append(fit_samples(alone(samples, one[0]), own_request)[0][0] | {"targets": one})
    if not together.size:
        return models
    for one in together[:, None] if request.can_be_contradicted else ():
        own, own_plan = alone(samples, one[0]), plan.take(one)
        verdict[one] = _solve(own, system_size(own, own_plan, request), own_plan, request).verdict
    depth = depth_for(samples.terms, int(plan.degree[together].max()), plan.constants.rho[together])
    solution = _Solution(None, plan.pilot.basis, depth, samples.totals, verdict, has_all_rows=True)
    for model in _models(solution, samples, plan, request, together):
        models += [_on_own_rows(model, k, samples) for k in range(len(model["targets"]))]
    return models


def _on_own_rows(model: Any, position: int, samples: Samples) -> Model:
    """Take one target out of a model that was made of samples with gaps."""
    one = slice(position, position + 1)

    def cut(record: Any, names: str) -> Any:
        return record | {name: record[name][one] for name in names.split()}

    shared, target = model["certificate"], model["targets"][position]
    certificate = cut(shared, "rho Q noise misfit_error heaviest y_rounding") | {
        "matrix": shared["matrix"][:, :, position].copy(),
        "rows": own_rows(samples, target),
        "total_weight": shared["total_weight"].item(target),
        "noise_weight": shared["noise_weight"].item(target),
    }
    return cut(model, "targets digests is_guessed is_unfollowed is_oversampled verdict") | {
        "polynomial": cut(model["polynomial"], "coef offset scale"),
        "certificate": certificate,
    }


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
    stream: Stream | None, chunk: Samples, draws: Draws | None, request: Request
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
        assert solution.system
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
    only: Array | None = None,
) -> list[Model]:
    """Cut each degree's targets, or ``only`` some of them, out of the basis."""
    system, basis, depth, totals, verdict, residual, has_all_rows = solution
    if request.noise is None:  # measured noise already holds the effect of a rounded x
        totals = totals | {"x_rounding": 2 * EPS}
    source = samples.rows() if samples and has_all_rows and samples.x.shape[1] <= SMALL else system
    assert source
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
        if plan.pilot and has_all_rows and basis.n_columns == 1:
            is_unfollowed = no_degree_follows(plan.pilot)
    groups: dict[tuple[int, ...], list[int]] = {}
    degrees = np.minimum(plan.degree, basis.degree).tolist()
    for target in range(len(degrees)) if only is None else only.tolist():
        caps = plan.caps[target] if plan.caps else None
        key = degrees[target], *(() if caps is None else caps.tolist())
        groups.setdefault(key, []).append(target)
    models = []
    for (degree, *limits), own in sorted(groups.items()):
        basis = orthonormalise(system, np.array(limits)) if system and limits else solution.basis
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
        spread = None if digests else measure_spread(basis, totals, degree, plan, targets, samples)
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

"""The last step of a fit: cut the least-squares series at each target's degree."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._certify import paper
from .._certify.checked_fit import check_fit
from .._certify.classes.feasible_set import FeasibleSet, feasible_set
from .._certify.contradictions import CONSISTENT, OUTSIDE_CLASS, find_contradictions
from .._certify.windows import choose_rows
from .._lstsq.qr import TriangularSystem
from .._lstsq.samples import SMALL, Rows, Samples, Totals
from .._lstsq.solution import Basis, Solution, least_squares, orthonormalise
from .._lstsq.target_rows import TargetRows, target_rows, thinned
from .._utils.arrays import EPS, Array
from .._utils.objects import Deferred
from .model import PolynomialModel, Smoothness, standard_errors
from .plan import Plan, Request, balance


@dataclass(frozen=True)
class Cut:
    """A model of some ``targets``, with all that ``fit`` needs to finish it. It is not saved.

    The data refute the premises of all these targets, or of none. Lists and arrays run over the
    targets, and a list is empty where it does not apply.

    ``enclosure_rows`` are what an ellipse encloses f from, and ``feasible_sets`` do that under
    ``assume``. ``ensemble_rows`` are what an ensemble is fitted to. It estimates the error, and
    predicts past the samples if the polynomial ``hands_over``.
    """

    targets: Array
    model: PolynomialModel
    enclosure_rows: list[Rows]
    feasible_sets: list[FeasibleSet]
    ensemble_rows: list[TargetRows]
    hands_over: bool
    is_misfit: Array

    @property
    def is_refuted(self) -> bool:
        return bool(self.model.verdict[0] != CONSISTENT)

    def among(self, targets: Array) -> "Cut":
        """Number the targets as columns of y, given those of all that were fitted together."""
        return replace(self, targets=targets[self.targets])


def fit_polynomials(samples: Samples, request: Request) -> tuple[list[Cut], Solution]:
    """Fit samples that are already placed, and test what was stated on them."""
    plan = Plan(samples, samples.totals, request)
    solution = least_squares(samples, *plan.system_size(samples))
    return cut_series(solution, plan, verdicts(solution, plan)), solution


def verdicts(solution: Solution, plan: Plan) -> Array:
    """Test what was stated on the data, for each target."""
    if not plan.request.can_be_contradicted:
        return np.full(len(plan.degree), CONSISTENT)
    return find_contradictions(solution, plan.request, plan.constants)


def without_refuted_premises(cuts: list[Cut], solution: Solution, request: Request) -> list[Cut]:
    """Fit the targets that refute what was stated again, as if nothing had been."""
    refuted = [cut for cut in cuts if cut.is_refuted]
    samples = solution.samples
    if not refuted or not samples:
        return cuts
    verdict = np.full(len(samples.y), CONSISTENT)
    feasible_sets: dict[int, FeasibleSet] = {}
    for cut in refuted:
        verdict[cut.targets] = cut.model.verdict
        feasible_sets |= dict(zip(cut.targets.tolist(), cut.feasible_sets, strict=False))

    plan = Plan(samples, solution.totals, request.without_premises())
    if solution.has_all_rows:
        solution = least_squares(samples, *plan.system_size(samples))

    # The feasible sets stay, since they can say how much noise would have fitted.
    again = [
        replace(cut, feasible_sets=[feasible_sets[k] for k in cut.targets if feasible_sets])
        for cut in cut_series(solution, plan, verdict)
        if cut.is_refuted
    ]
    return [cut for cut in cuts if not cut.is_refuted] + again


def cut_series(solution: Solution, plan: Plan, verdict: Array) -> list[Cut]:
    """Cut the series at each target's degree, and keep what its bound and its interval need."""
    request = plan.request
    samples = solution.samples
    totals = solution.totals
    if request.noise is None:  # measured noise already holds the effect of a rounded x
        totals = replace(totals, x_rounding=2 * EPS)

    # An assumed class is tested on its own terms too, which may refute more than an ellipse did.
    feasible_sets = _feasible_sets(solution, request, totals)
    verdict = verdict.copy()
    for target, each in enumerate(feasible_sets):
        if verdict[target] == CONSISTENT and each.least_noise():
            verdict[target] = OUTSIDE_CLASS

    least_noise = totals.least_noise(request.noise, request.gaussian)
    ensemble_rows = _ensemble_rows(samples, plan, least_noise)
    hands_over = np.full(len(verdict), request.hands_over and bool(ensemble_rows))
    if hands_over.any() and request.extrapolation == "auto" and not request.needs_classes:
        hands_over &= ~plan.pilot.spectrum.is_polynomial
    is_misfit = plan.misfits() if solution.has_all_rows else np.zeros(len(verdict), bool)

    # The largest leverage of one column is at an end or at a lone row, and few rows keep those.
    points = totals.span.T
    if samples and len(samples.x) > 1:
        points = samples.x
    elif ensemble_rows:
        points = np.append(points, ensemble_rows[0].x)[None]

    cuts = []
    kinds = np.column_stack([verdict != CONSISTENT, hands_over, is_misfit])
    for targets, degree, basis in _groups(solution, plan, kinds):
        polynomial = basis.polynomial(totals, degree, targets)
        errors = standard_errors(basis, polynomial, totals, least_noise, targets, samples, points)

        # Samples that the polynomial misses support it nowhere, if an ensemble can see them all.
        if is_misfit[targets[0]] and hands_over[targets[0]] and _keeps_rows(solution):
            errors = replace(errors, largest_leverage=0.0)

        # Few rows can wait in memory until the constants are asked for.
        work = partial(_smoothness, solution, plan, totals, basis, degree, targets)
        can_wait = _keeps_rows(solution) and not request.can_be_contradicted
        smoothness = Deferred(work) if can_wait else work()
        model = PolynomialModel(
            polynomial, smoothness, request.premises, verdict[targets], totals.span, errors
        )
        cut = Cut(
            targets=targets,
            model=model,
            enclosure_rows=_enclosure_rows(solution, request, targets),
            feasible_sets=[feasible_sets[k] for k in targets] if feasible_sets else [],
            ensemble_rows=[ensemble_rows[k] for k in targets] if ensemble_rows else [],
            hands_over=bool(hands_over[targets[0]]),
            is_misfit=is_misfit[targets],
        )
        cuts.append(cut)
    return cuts


def _keeps_rows(solution: Solution) -> bool:
    samples = solution.samples
    return bool(samples and solution.has_all_rows and samples.x.shape[1] <= SMALL)


def _smoothness(
    solution: Solution, plan: Plan, totals: Totals, basis: Basis, degree: int, targets: Array
) -> Smoothness:
    request = plan.request
    constants = plan.constants

    # The bound is checked on the rows themselves if they are few, and else on their sums.
    source: Rows | TriangularSystem = solution.system
    depth = solution.system.depth
    if solution.samples and _keeps_rows(solution):
        source = solution.samples
        depth = max(depth, plan.depth(basis.terms))
    n_choices = request.n_choices if request.is_complete else 1
    checked = check_fit(basis, degree, source, totals, targets, constants, depth, n_choices)

    is_rough = np.zeros(len(plan.degree), bool)
    if request.estimates_smoothness and totals.n_points > 2:
        is_rough = ~plan.pilot.spectrum.is_polynomial | (totals.last_digit > 0)
    is_oversampled = balance(totals, constants) < paper.degree_cap(totals.n_points)
    return Smoothness(checked, is_rough[targets], is_oversampled[targets])


def _feasible_sets(solution: Solution, request: Request, totals: Totals) -> list[FeasibleSet]:
    """Return the functions that fit each target, if ``assume`` and the noise were both stated."""
    if not solution.samples or not request.assumptions or request.noise is None:
        return []
    samples = replace(solution.samples, totals=totals)
    residual = solution.residual if solution.has_all_rows else None
    return [
        feasible_set(request.assumptions, samples, residual, k, request.noise, request.gaussian)
        for k in range(len(samples.y))
    ]


def _enclosure_rows(solution: Solution, request: Request, targets: Array) -> list[Rows]:
    """Return the rows from which an ellipse encloses each target, if one was stated in full."""
    samples = solution.samples
    if not samples or not request.is_complete:
        return []
    # With Gaussian noise, the choice of rows may not depend on y.
    may_see_y = solution.has_all_rows and not request.gaussian
    residual = solution.residual if may_see_y else None
    rows = []
    for target in targets.tolist():
        means = samples.with_errors_of_means(target) if request.gaussian else samples
        rows.append(choose_rows(means, residual, target, request.speed_limit))
    return rows


def _ensemble_rows(samples: Samples | None, plan: Plan, least_noise: Array) -> list[TargetRows]:
    """Return a few rows of each target. Two points need no ensemble, unless it must be bent."""
    request = plan.request
    if not samples:
        return []
    if samples.x.shape[1] <= 2 and not (request.hands_over and request.needs_classes):
        return []
    if samples.x.shape[1] <= SMALL:
        return target_rows(samples, least_noise, samples)
    if request.is_complete and not request.hands_over:
        return target_rows(thinned(samples), least_noise)
    return target_rows(samples, least_noise, plan.pilot.compressed)


def _groups(solution: Solution, plan: Plan, kinds: Array) -> Iterator[tuple[Array, int, Basis]]:
    """Yield the targets that can share a model, with their degree and their basis.

    They share a degree and any caps, and their row of ``kinds``.
    """
    groups: dict[tuple[int, tuple[int, ...], bytes], list[int]] = {}
    degrees = np.minimum(plan.degree, solution.basis.degree).tolist()
    for target, (degree, caps) in enumerate(zip(degrees, plan.caps, strict=True)):
        listed_caps = () if caps is None else tuple(np.minimum(caps, degree).tolist())
        key = degree, listed_caps, kinds[target].tobytes()
        groups.setdefault(key, []).append(target)

    for (degree, listed_caps, _), targets in sorted(groups.items()):
        basis = solution.basis
        if listed_caps:
            basis = orthonormalise(solution.system, np.array(listed_caps))
        yield np.array(targets), min(degree, basis.degree), basis

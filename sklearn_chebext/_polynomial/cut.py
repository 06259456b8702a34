"""The last step of a fit: cut the least-squares series at each target's degree."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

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
from .interval import standard_errors
from .model import PolynomialModel
from .plan import Plan, Request, balance, make_plan


@dataclass(frozen=True)
class Cut:
    """A model of some ``targets``, with all that ``fit`` needs to finish it. It is not saved.

    The data refute the premises of all these targets, or of none. Lists and arrays run over the
    targets, and a list is empty where it does not apply.

    ``enclosure_rows`` are what an ellipse encloses f from, and ``feasible_sets`` do that under
    ``assume``. ``ensemble_rows`` are what the error is estimated from. A target ``is_rough`` if
    nothing was stated of its smoothness, and it is no exact polynomial.
    """

    targets: Array
    model: PolynomialModel
    enclosure_rows: list[Rows]
    feasible_sets: list[FeasibleSet]
    ensemble_rows: list[TargetRows]
    is_rough: Array
    is_misfit: Array
    is_oversampled: Array

    @property
    def is_refuted(self) -> bool:
        return bool(self.model.verdict[0] != CONSISTENT)

    def among(self, targets: Array) -> "Cut":
        """Number the targets as columns of y, given those of all that were fitted together."""
        return replace(self, targets=targets[self.targets])


def fit_polynomials(samples: Samples, request: Request) -> list[Cut]:
    """Take the steps of ``ChebyshevExtrapolator.fit`` for samples that are already placed."""
    plan = make_plan(samples, samples.totals, request)
    solution = least_squares(samples, *plan.system_size(samples))
    verdict = find_contradictions(solution, request, plan.constants)
    return cut_series(solution, plan, verdict)


def cut_series(solution: Solution, plan: Plan, verdict: Array) -> list[Cut]:
    """Cut the series at each target's degree, and keep what its bound and its interval need."""
    request = plan.request
    samples = solution.samples
    totals = solution.totals
    if request.noise is None:  # measured noise already holds the effect of a rounded x
        totals = replace(totals, x_rounding=2 * EPS)

    # The bound is checked on the rows themselves if they are few, and else on their sums.
    source: Rows | TriangularSystem = solution.system
    if samples and solution.has_all_rows and samples.x.shape[1] <= SMALL:
        source = samples

    # An assumed class is tested on its own terms too, which may refute more than an ellipse did.
    feasible_sets = _feasible_sets(solution, request, totals)
    verdict = verdict.copy()
    for target, each in enumerate(feasible_sets):
        if verdict[target] == CONSISTENT and each.least_noise():
            verdict[target] = OUTSIDE_CLASS

    least_noise = totals.least_noise(request.noise, request.gaussian)
    ensemble_rows = _ensemble_rows(samples, plan, least_noise)
    is_oversampled = balance(totals, plan.constants) < paper.degree_cap(totals.n_points)
    is_rough = np.zeros(len(verdict), bool)
    is_misfit = np.zeros(len(verdict), bool)
    if ensemble_rows and plan.pilot:
        if request.estimates_smoothness:
            is_rough = ~plan.pilot.spectrum.is_polynomial | (totals.last_digit > 0)
        if solution.has_all_rows:
            is_misfit = plan.misfits()

    cuts = []
    constants = plan.constants
    depth = solution.system.depth
    n_choices = request.n_choices if request.is_complete else 1
    for targets, degree, basis in _groups(solution, plan, verdict):
        checked = check_fit(basis, degree, source, totals, targets, constants, depth, n_choices)
        errors = standard_errors(
            basis, totals, degree, constants.noise, least_noise, targets, samples
        )
        cut = Cut(
            targets=targets,
            model=PolynomialModel(checked, request.premises, verdict[targets], totals.span, errors),
            enclosure_rows=_enclosure_rows(solution, request, targets),
            feasible_sets=[feasible_sets[k] for k in targets] if feasible_sets else [],
            ensemble_rows=[ensemble_rows[k] for k in targets] if ensemble_rows else [],
            is_rough=is_rough[targets],
            is_misfit=is_misfit[targets],
            is_oversampled=is_oversampled[targets],
        )
        cuts.append(cut)
    return cuts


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
    """Return a few rows of each target, if there are enough points for an ensemble."""
    if not samples or samples.x.shape[1] <= 2:
        return []
    if plan.pilot:
        return target_rows(samples, least_noise, plan.pilot.compressed)
    return target_rows(thinned(samples), least_noise)


def _groups(solution: Solution, plan: Plan, verdict: Array) -> Iterator[tuple[Array, int, Basis]]:
    """Yield the targets that can share a model, with their degree and their basis.

    They share a degree, any caps on the columns' degrees, and whether they were refuted.
    """
    groups: dict[tuple[int, tuple[int, ...], bool], list[int]] = {}
    degrees = np.minimum(plan.degree, solution.basis.degree).tolist()
    for target, degree in enumerate(degrees):
        caps = plan.caps[target] if plan.caps else None
        listed_caps = () if caps is None else tuple(caps.tolist())
        key = degree, listed_caps, bool(verdict[target] != CONSISTENT)
        groups.setdefault(key, []).append(target)
    for (degree, listed_caps, _), targets in sorted(groups.items()):
        basis = solution.basis
        if listed_caps:
            basis = orthonormalise(solution.system, np.array(listed_caps))
        yield np.array(targets), min(degree, basis.degree), basis

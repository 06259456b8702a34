"""Solve for the series, test the premises, and cut the series at each target's degree."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._certify import paper
from .._certify.checked_fit import check_fit
from .._certify.classes.feasible_set import FeasibleSet, feasible_set
from .._certify.contradictions import CONSISTENT, OUTSIDE_CLASS, find_contradictions
from .._certify.enclosure import choose_rows
from .._input.axis import Axis
from .._lstsq.qr import TriangularSystem
from .._lstsq.samples import SMALL, Rows, Samples
from .._lstsq.solution import Basis, Solution, least_squares, orthonormalise
from .._lstsq.target_rows import TargetRows, target_rows, thinned
from .._utils.arrays import EPS, Array
from .._utils.objects import Deferred
from .constants import polynomial_misses
from .model import PolynomialModel, Smoothness, standard_errors
from .plan import Plan, Request, balance


@dataclass(frozen=True)
class Cut:
    """A model of some ``targets``, with all that ``fit`` needs to finish it. It is not saved.

    All these targets have one ``verdict``. A list runs over them, or is empty if it does not apply.

    ``enclosure_rows`` are what an ellipse encloses f from, and ``feasible_sets`` do that under
    ``assume``. ``ensemble_rows`` are what an ensemble is fitted to. It estimates the error, and
    predicts past the samples if the polynomial ``hands_over``.
    """

    axes: list[Axis]
    targets: Array
    model: PolynomialModel
    enclosure_rows: list[Rows]
    feasible_sets: list[FeasibleSet]
    ensemble_rows: list[TargetRows]
    verdict: int
    hands_over: bool
    is_misfit: bool
    has_samples: bool

    @property
    def is_refuted(self) -> bool:
        return self.verdict != CONSISTENT


def fit_polynomials(samples: Samples, request: Request, targets: Array) -> list[Cut]:
    """Fit the samples of these columns of y, and test what was stated on them."""
    plan = Plan(samples, samples.totals, request)
    return cut_series(least_squares(samples, *plan.system_size()), plan, targets)


def cut_series(solution: Solution, plan: Plan, numbers: Array) -> list[Cut]:
    """Cut the series at each target's degree, and keep what its bound and its interval need.

    ``numbers`` are the targets' columns in y.
    """
    request = plan.request
    samples = solution.samples
    totals = solution.totals
    verdicts, feasible_sets = _test_premises(solution, plan)

    # Keep a few rows for the ensemble. By default an exact polynomial is continued.
    least_noise = totals.least_noise(request.noise, request.gaussian)
    ensemble_rows = _ensemble_rows(samples, plan, least_noise) if samples else []
    handovers = np.full(len(numbers), request.hands_over and bool(ensemble_rows))
    if handovers.any() and request.extrapolation == "auto" and not request.needs_classes:
        handovers &= ~plan.pilot.spectrum.is_polynomial

    # Only a degree that y chose, for one column, is expected to follow the samples.
    misfits = np.zeros(len(numbers), bool)
    is_chosen = request.rule == "auto" or (request.n_choices > 1 and request.hands_over)
    if is_chosen and solution.has_all_rows and len(request.axes) == 1 and not request.is_complete:
        misfits = polynomial_misses(plan.pilot, plan.degree)

    # The largest leverage of one column is at an end or at a lone row, and few rows keep those.
    points = totals.span.T
    if samples and len(samples.x) > 1:
        points = samples.x
    elif ensemble_rows:
        points = np.append(points, ensemble_rows[0].x)[None]

    # Targets that agree in all of this, and in any caps, share a model.
    groups: dict[tuple, list[int]] = {}
    kinds = np.column_stack([plan.degree, verdicts, handovers, misfits]).tolist()
    for target, (kind, own_caps) in enumerate(zip(kinds, plan.caps, strict=True)):
        groups.setdefault((*kind, *(() if own_caps is None else own_caps)), []).append(target)

    cuts = []
    keeps_rows = solution.has_all_rows and totals.n_points <= SMALL
    for (degree, verdict, hands_over, is_misfit, *caps), group in groups.items():
        targets = np.array(group)
        basis = orthonormalise(solution.system, np.array(caps)) if caps else solution.basis
        degree = min(degree, basis.degree)
        polynomial = basis.polynomial(totals, degree, targets)
        errors = standard_errors(basis, polynomial, totals, least_noise, targets, samples, points)

        # Samples that the polynomial misses support it nowhere, if an ensemble can see them all.
        if is_misfit and hands_over and keeps_rows:
            errors = replace(errors, largest_leverage=0.0)

        # The bound is checked on the rows themselves if they are few, and else on their sums. Few
        # rows can wait in memory until the constants are asked for.
        source = samples if samples and keeps_rows else solution.system
        work = partial(_smoothness, source, plan, basis, degree, targets)
        smoothness = Deferred(work) if keeps_rows and not request.can_be_contradicted else work()
        model = PolynomialModel(
            polynomial, smoothness, request.premises, verdicts[targets], totals.span, errors
        )
        encloses = samples and request.is_complete
        cut = Cut(
            axes=request.axes,
            targets=numbers[targets],
            model=model,
            enclosure_rows=[_enclosure_rows(solution, request, k) for k in group if encloses],
            feasible_sets=[feasible_sets[k] for k in group if feasible_sets],
            ensemble_rows=[ensemble_rows[k] for k in group if ensemble_rows],
            verdict=verdict,
            hands_over=hands_over,
            is_misfit=is_misfit,
            has_samples=samples is not None,
        )
        cuts.append(cut)
    return cuts


def _test_premises(solution: Solution, plan: Plan) -> tuple[Array, list[FeasibleSet]]:
    """Return each target's verdict, and under ``assume`` and a noise, the functions that fit it."""
    request = plan.request
    samples = solution.samples
    verdicts = np.full(len(plan.degree), request.verdict)
    if request.can_be_contradicted:
        found = find_contradictions(solution, request, plan.constants)
        verdicts = np.where(verdicts == CONSISTENT, found, verdicts)
    if not (samples and request.assumptions and request.noise is not None):
        return verdicts, []

    # An assumed class is tested on its own terms too, which may refute more than an ellipse did.
    samples = replace(samples, totals=solution.totals)
    residual = solution.residual if solution.has_all_rows else None
    feasible_sets = []
    for k, verdict in enumerate(verdicts):
        each = feasible_set(
            request.assumptions, samples, residual, k, request.noise, request.gaussian
        )
        feasible_sets.append(each)
        if verdict == CONSISTENT and each.least_noise():
            verdicts[k] = OUTSIDE_CLASS
    return verdicts, feasible_sets


def _smoothness(
    source: Rows | TriangularSystem, plan: Plan, basis: Basis, degree: int, targets: Array
) -> Smoothness:
    request = plan.request
    constants = plan.constants
    totals = plan.totals
    if request.noise is None:  # measured noise already holds the effect of a rounded x
        totals = replace(totals, x_rounding=2 * EPS)
    depth = source.depth if isinstance(source, TriangularSystem) else plan.depth()
    n_choices = request.n_choices if request.is_complete else 1
    checked = check_fit(basis, degree, source, totals, targets, constants, depth, n_choices)

    is_rough = np.zeros(len(plan.degree), bool)
    if request.estimates_smoothness and totals.n_points > 2:
        is_rough = ~plan.pilot.spectrum.is_polynomial | (totals.last_digit > 0)
    is_oversampled = balance(totals, constants) < paper.degree_cap(totals.n_points)
    return Smoothness(checked, is_rough[targets], is_oversampled[targets])


def _enclosure_rows(solution: Solution, request: Request, target: int) -> Rows:
    """Return the rows from which an ellipse encloses a target."""
    assert solution.samples
    if request.gaussian:  # the choice of rows may not depend on y
        means = solution.samples.with_errors_of_means(target)
        return choose_rows(means, None, target, request.speed_limit)
    residual = solution.residual if solution.has_all_rows else None
    return choose_rows(solution.samples, residual, target, request.speed_limit)


def _ensemble_rows(samples: Samples, plan: Plan, least_noise: Array) -> list[TargetRows]:
    """Return a few rows of each target. Two points need no ensemble, unless it must be bent."""
    request = plan.request
    n_points = samples.x.shape[1]
    if n_points <= 2 and not (request.hands_over and request.needs_classes):
        return []
    if n_points <= SMALL or (request.is_complete and not request.hands_over):
        return target_rows(thinned(samples), least_noise)
    return target_rows(samples, least_noise, plan.pilot.compressed)

"""From what the user fixed to a degree and constants for each target."""

from dataclasses import dataclass

import numpy as np

from .. import EPS, Array
from ..certify import paper
from ..certify.constants import Constants
from ..certify.contradictions import checking_degree
from ..certify.physics import Physics, best_rho, constants_from, sinking_degree
from ..solve.basis import orthonormalise
from ..solve.qr import by_qr
from ..solve.samples import RowTotals, Samples, y_map, y_rounding
from ..solve.subsample import least_hashes
from ..terms import Terms
from .constants import estimate_constants
from .faces import choose_degrees
from .misfit import R2_TOLERANCE, last_stable_degree, leave_one_out_squares
from .pilot_fit import PilotFit, fit_pilot
from .scatter import least_deviation
from .spectrum import HIGHEST_DEGREE
from .tightest import JUDGED_AT, degree_limit, depth_for, highest_worth_trying, tightest_degree

# The degrees past the chosen one that are solved too: their terms show the error of truncation.
_SPARE_DEGREES = 2
# Spare degrees are not worth their time beyond this many terms.
_MOST_SPARE_TERMS = 150
# More rows choose the degrees of interacting columns more surely, and more slowly.
_BACKTESTED_ROWS = 1024
# A stream of unknown smoothness checks the terms that a rho of 1.25 would need.
_UNKNOWN_RHO = 1.25


@dataclass(frozen=True)
class Request:
    """What the user fixed, in y's own units; None is left to the data.

    ``degree`` is "auto", "tightest", or one degree for each target. ``n_choices`` counts the
    degrees among which y itself chose. ``physics`` stands in for ``rho`` and ``Q``.
    """

    degree: str | Array
    rho: float | None
    Q: float | None
    noise: float | None
    gaussian: bool
    highest_degree: int
    n_choices: int = 1
    physics: Physics | None = None
    is_validated: bool = False

    @property
    def knows_smoothness(self) -> bool:
        return self.physics is not None or None not in (self.rho, self.Q)

    @property
    def guesses_smoothness(self) -> bool:
        return not (self.rho or self.Q or self.physics)

    @property
    def is_complete(self) -> bool:
        return self.knows_smoothness and self.noise is not None

    @property
    def can_be_contradicted(self) -> bool:
        """A lone rho cannot: the estimated Q grows to suit it."""
        return self.Q is not None or self.noise is not None or self.physics is not None

    @property
    def rule(self) -> str | None:
        return self.degree if isinstance(self.degree, str) else None


@dataclass(frozen=True)
class Plan:
    """``least_deviation`` is what a stated noise level, or the last digit, says of the noise.

    With interactions, ``caps`` may limit the degree of each target in each column.
    """

    degree: Array
    constants: Constants
    pilot: PilotFit | None
    least_deviation: Array
    caps: list[Array | None] | None = None


def make_plan(samples: Samples | None, totals: RowTotals, request: Request) -> Plan:
    """Choose whatever is "auto". Only the paper's degree needs no samples."""
    scale = y_map(totals["low"], totals["high"])[1]
    rho = None if request.rho is None else np.full(len(scale), float(request.rho))
    Q, noise = (None if given is None else given / scale for given in (request.Q, request.noise))
    pilot, caps, degree = None, None, request.degree
    if request.physics is not None:
        return _plan_from_physics(samples, totals, request, request.physics, noise)
    if rho is not None and Q is not None and noise is not None:
        constants = Constants(rho, Q, noise, request.gaussian)
        if isinstance(degree, str):
            degree = paper.optimal_degree(totals["n_points"], balance(totals, constants))
    else:
        assert samples is not None
        given = None if isinstance(degree, str) or request.is_validated else int(degree.max())
        pilot = fit_pilot(samples, given)
        degree = pilot.degree if isinstance(degree, str) else degree
        if request.rule == "auto" and samples.terms.order > 1:
            degree, caps = _degrees_by_column(pilot)
        constants = estimate_constants(
            pilot,
            np.minimum(degree, pilot.basis.degree) if caps else degree,
            rho,
            Q,
            noise,
            request.gaussian,
        )
    if request.rule == "tightest":
        assert samples is not None
        highest = highest_worth_trying(balance(totals, constants, rounded=True), samples.terms)
        degree = tightest_degree(samples, highest, lambda _: constants)
    highest_allowed = np.minimum(request.highest_degree, totals["n_points"] - 1)
    if request.rule and samples and samples.terms.n_columns > 1:
        highest_allowed = np.minimum(highest_allowed, degree_limit(samples.terms))
    return Plan(
        np.minimum(degree, highest_allowed),
        constants,
        pilot,
        least_deviation(totals, request.noise, request.gaussian),
        caps,
    )


def _degrees_by_column(pilot: PilotFit) -> tuple[Array, list[Array | None]]:
    """One total degree suits few tables: some columns bear a high degree, and others do not."""
    samples, degree, caps = pilot.samples, pilot.degree.copy(), []
    some = samples.take(least_hashes(samples.x, _BACKTESTED_ROWS))
    for target, y in enumerate(some.y):
        found = None
        if not pilot.spectrum.is_polynomial[target]:
            found = choose_degrees(some.x, y, some.weights, samples.terms.order)
        if found:
            capped = orthonormalise(by_qr(samples, found[0], found[0]), found[1])
            one, stable = np.array([target]), last_stable_degree(pilot.basis, samples)
            best = leave_one_out_squares(pilot.basis, samples, one, stable).min()
            squares = leave_one_out_squares(capped, samples, one, capped.degree)[-1, 0]
            if squares > best + R2_TOLERANCE * pilot.basis.rss[0, target]:
                found = None
        degree[target] = found[0] if found else degree[target]
        caps.append(found[1] if found else None)
    return degree, caps


def _plan_from_physics(
    samples: Samples | None,
    totals: RowTotals,
    request: Request,
    physics: Physics,
    noise: Array | None,
) -> Plan:
    """Every rho is valid, so each degree gets its best."""
    scale, pilot, degree = y_map(totals["low"], totals["high"])[1], None, request.degree
    if noise is None:
        assert samples is not None
        pilot = fit_pilot(samples)
        noise = estimate_constants(pilot, pilot.degree, None, None, None, request.gaussian).noise
    # Past a small part of a period no bound is worth comparing.
    distance = min(JUDGED_AT, 0.5 / physics["speed"])

    def constants_at(degree: int | Array) -> Constants:
        rho = best_rho(physics, degree, 2 * distance)
        return constants_from(physics, rho, scale, noise, request.gaussian)

    if isinstance(degree, str):
        assert samples is not None
        sunk = sinking_degree(physics, (noise + y_rounding(totals)) * scale)
        # Where no degree can follow the fastest wave, the high ones are not worth their time.
        sunk *= physics["speed"] < min(degree_limit(samples.terms), totals["n_points"])
        highest = highest_worth_trying(sunk, samples.terms)
        degree = tightest_degree(samples, highest, constants_at, distance)
    degree = np.minimum(degree, min(request.highest_degree, totals["n_points"] - 1))
    return Plan(
        degree,
        constants_at(degree),
        pilot,
        least_deviation(totals, request.noise, request.gaussian),
    )


def balance(totals: RowTotals, constants: Constants, *, rounded: bool = False) -> Array:
    """Return the degree at which the series sinks to the noise, or with none to rounding."""
    noise = constants.noise * np.sqrt(totals["noise_weight"] / totals["total_weight"])
    is_exact = not noise.any()
    noise = noise + y_rounding(totals) if rounded or is_exact else noise
    gaussian = constants.gaussian and not is_exact
    return paper.balancing_degree(totals["n_points"], constants.rho, constants.Q, noise, gaussian)


def _with_spare(terms: Terms, degree: int) -> int:
    return min(
        degree + _SPARE_DEGREES, terms.highest_degree(terms.size(degree) + _MOST_SPARE_TERMS)
    )


def system_size(samples: Samples, plan: Plan, request: Request) -> tuple[int, int]:
    """Return the degree to solve for, and the depth of the terms that the bound checks."""
    terms, n_points, degree = samples.terms, samples.x.shape[1], int(plan.degree.max())
    top = _with_spare(terms, degree)
    if request.can_be_contradicted:
        needed = balance(samples.totals, plan.constants, rounded=True).max() + 8
        top = max(top, int(min(checking_degree(terms, n_points), needed)))
    top = min(top, n_points - 1)
    if terms.n_columns > 1 and request.guesses_smoothness:  # then the bound comes from the pool
        return top, top
    return top, max(top, depth_for(terms, degree, plan.constants.rho))


def stream_size(terms: Terms, request: Request) -> tuple[int, int]:
    """Return a degree and a depth that serve however many rows may come."""
    if request.rule is None:
        degree = int(np.max(request.degree))
    elif request.physics:
        noise = max((request.noise or 0) * 1e-3, EPS * request.physics["amplitude"])
        sunk = sinking_degree(request.physics, np.array([noise]))[0]
        degree = int(highest_worth_trying(sunk, terms))
    elif request.is_complete:
        noise = request.noise or EPS**2 * (request.Q or 1)
        needed = paper.balancing_degree(1e12, request.rho, request.Q, noise, request.gaussian)
        degree = int(highest_worth_trying(needed, terms))
    else:
        degree = min(HIGHEST_DEGREE, degree_limit(terms))
    top = _with_spare(terms, degree)
    top = max(top, checking_degree(terms, np.inf) * request.can_be_contradicted)
    return top, max(top, depth_for(terms, degree, request.rho or _UNKNOWN_RHO))

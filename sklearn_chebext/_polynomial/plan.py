"""Turn what the user stated into a degree and constants for each target."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._certify import paper
from .._certify.bound import Bound
from .._certify.checked_fit import check_fit, gaussian_quantile
from .._certify.contradictions import checking_degree
from .._certify.premises import Constants, Premises, SpeedLimit, terms_past_degree
from .._lstsq.qr import by_qr
from .._lstsq.samples import SMALL, Samples, Totals
from .._lstsq.solution import orthonormalise
from .._lstsq.subsample import compress
from .._utils.arrays import EPS, Array
from .._utils.chebyshev import Terms, reach
from .caps import degrees_by_column, underfits
from .constants import estimate_constants
from .degree import PilotFit, fit_pilot
from .spectrum import HIGHEST_DEGREE

# The degrees past the chosen one that are solved too: their terms show the error of truncation.
_SPARE_DEGREES = 2
# Spare degrees are not worth their time beyond this many terms.
_MOST_SPARE_TERMS = 150
# A stream of unknown smoothness checks the terms that a rho of 1.25 would need.
_UNKNOWN_RHO = 1.25
# Every degree up to this is tried, so it trades time against very smooth, very precise data.
_HIGHEST_TRIED_DEGREE = 200
# With interactions, the degrees that are tried end at this many terms.
_MOST_TERMS = 500
# Checking more terms one by one narrows a bound with interactions, at a cost in time and memory.
_MOST_CHECKED_TERMS = 2000
_COMPARED_AT = 0.05
"""The share of the half-width past the edge at which bounds are compared."""


@dataclass(frozen=True)
class Request(Premises):
    """The premises, and how the degree is to be set.

    ``degree`` is "auto", "tightest", or one degree for each target. ``n_choices`` counts the
    degrees among which y itself chose, and ``is_validated`` says that cross-validation chose.
    """

    degree: str | Array
    highest_degree: int
    n_choices: int = 1
    is_validated: bool = False

    @property
    def rule(self) -> str | None:
        """The name of the rule that chooses the degree, or None if the degree is given."""
        return self.degree if isinstance(self.degree, str) else None

    @property
    def premises(self) -> Premises:
        return Premises(
            self.rho, self.Q, self.noise, self.gaussian, self.speed_limit, self.assumptions
        )


@dataclass(frozen=True)
class Plan:
    """The degree and the constants of each target, and the pilot fit if any were estimated.

    With several columns, ``caps`` may limit the degree of each target in each column. They come
    from the pilot fit, so a plan whose constants were all stated, and may certify, has none.
    """

    request: Request
    degree: Array
    constants: Constants
    pilot: PilotFit | None
    caps: list[Array | None] | None = None

    def system_size(self, samples: Samples) -> tuple[int, int]:
        """Return the degree to solve for, and the depth of the terms that the bound checks."""
        terms = samples.terms
        n_points = samples.x.shape[1]
        degree = int(self.degree.max())
        top = _with_spare(terms, degree)
        if self.request.can_be_contradicted:
            # To check the premises against the data, solve until the series sinks to the noise.
            needed = balance(samples.totals, self.constants, rounded=True).max() + 8
            top = max(top, int(min(checking_degree(terms, n_points), needed)))
        top = min(top, n_points - 1)
        if terms.n_columns > 1 and self.request.estimates_smoothness:  # no theorem is used
            return top, top
        return top, max(top, _depth_for(terms, degree, self.constants.rho))

    def misfits(self) -> Array:
        """Mark the targets for which a polynomial, or this degree, is the wrong model."""
        assert self.pilot
        request = self.request
        is_misfit = self.pilot.defeats_every_degree()
        if request.rule == "auto" and not request.speed_limit:
            is_misfit |= self.pilot.is_strained & (self.degree == self.pilot.degree)
        if request.rule or request.is_validated:
            is_misfit |= self.pilot.misses(self.degree)
        for target, caps in enumerate(self.caps or []):
            if caps is not None:
                is_misfit[target] |= underfits(self.pilot, target, int(self.degree[target]), caps)
        return is_misfit


def make_plan(samples: Samples | None, totals: Totals, request: Request) -> Plan:
    """Choose whatever is "auto". ``samples`` may be None if the paper's formula is enough."""
    # The constants are for each target's scaled y.
    scale = totals.scale
    rho = None if request.rho is None else np.full(len(scale), float(request.rho))
    Q = None if request.Q is None else request.Q / scale
    noise = None if request.noise is None else request.noise / scale
    if request.speed_limit is not None:
        return _plan_from_speed_limit(samples, totals, request, request.speed_limit, noise)

    # With all constants given, the paper's formula gives the degree. Otherwise a pilot fit gives
    # the degree and the missing constants.
    pilot = None
    caps = None
    degree = request.degree
    if rho is not None and Q is not None and noise is not None:
        constants = Constants(rho, Q, noise, request.gaussian)
        if isinstance(degree, str):
            degree = paper.optimal_degree(totals.n_points, balance(totals, constants))
    else:
        assert samples is not None
        given = None if isinstance(degree, str) or request.is_validated else int(degree.max())
        pilot = fit_pilot(samples, given)
        if isinstance(degree, str):
            degree = pilot.degree
        if request.rule == "auto" and samples.terms.n_columns > 1:
            degree, caps = degrees_by_column(pilot)
        fitted_degree = np.minimum(degree, pilot.basis.degree) if caps else degree
        constants = estimate_constants(pilot, fitted_degree, rho, Q, noise, request.gaussian)

    if request.rule == "tightest":
        assert samples is not None
        highest = _highest_worth_trying(balance(totals, constants, rounded=True), samples.terms)
        degree = _tightest_degree(samples, highest, lambda _: constants)

    highest_allowed = np.minimum(request.highest_degree, totals.n_points - 1)
    if request.rule and samples and samples.terms.n_columns > 1:
        highest_allowed = np.minimum(highest_allowed, _degree_limit(samples.terms))
    return Plan(request, np.minimum(degree, highest_allowed), constants, pilot, caps)


def _plan_from_speed_limit(
    samples: Samples | None,
    totals: Totals,
    request: Request,
    speed_limit: SpeedLimit,
    noise: Array | None,
) -> Plan:
    """Plan under a speed limit, which makes every rho valid: each degree gets its best rho."""
    scale = totals.scale
    pilot = None
    degree = request.degree
    if noise is None:
        assert samples is not None
        pilot = fit_pilot(samples)
        noise = estimate_constants(pilot, pilot.degree, None, None, None, request.gaussian).noise
    # Compare the bounds within a small part of a period of the edge: further out all are useless.
    distance = min(_COMPARED_AT, 0.5 / speed_limit.speed)

    def constants_at(degree: int | Array) -> Constants:
        rho = speed_limit.best_rho(degree, 2 * distance)
        return speed_limit.constants(rho, scale, noise, request.gaussian)

    if isinstance(degree, str):
        assert samples is not None
        balancing = speed_limit.sinking_degree((noise + totals.y_rounding) * scale)
        can_follow = speed_limit.speed < min(_degree_limit(samples.terms), totals.n_points)
        if not can_follow:
            # No degree can follow the fastest wave, so the high ones are not worth their time.
            balancing = np.zeros_like(balancing)
        highest = _highest_worth_trying(balancing, samples.terms)
        degree = _tightest_degree(samples, highest, constants_at, distance)
    degree = np.minimum(degree, min(request.highest_degree, totals.n_points - 1))
    return Plan(request, degree, constants_at(degree), pilot)


def balance(totals: Totals, constants: Constants, *, rounded: bool = False) -> Array:
    """Return the degree at which the series sinks to the noise.

    y's rounding is added to the noise if ``rounded``, or if there is no noise.
    """
    noise = constants.noise * np.sqrt(totals.noise_weight / totals.total_weight)
    is_exact = not noise.any()
    if rounded or is_exact:
        noise = noise + totals.y_rounding
    gaussian = constants.gaussian and not is_exact
    return paper.balancing_degree(totals.n_points, constants.rho, constants.Q, noise, gaussian)


def _with_spare(terms: Terms, degree: int) -> int:
    """Return the degree with as many spare degrees as are worth their time."""
    affordable = terms.highest_degree(terms.size(degree) + _MOST_SPARE_TERMS)
    return min(degree + _SPARE_DEGREES, affordable)


def stream_size(terms: Terms, request: Request) -> tuple[int, int]:
    """Return a degree and a depth that serve however many rows may come."""
    if request.rule is None:
        degree = int(np.max(request.degree))
    elif request.speed_limit:
        # Many rows average the noise down, so plan for a thousandth of it.
        noise = max((request.noise or 0) * 1e-3, EPS * request.speed_limit.amplitude)
        balancing = request.speed_limit.sinking_degree(np.array([noise]))[0]
        degree = int(_highest_worth_trying(balancing, terms))
    elif request.is_complete:
        noise = request.noise or EPS**2 * (request.Q or 1)
        balancing = paper.balancing_degree(1e12, request.rho, request.Q, noise, request.gaussian)
        degree = int(_highest_worth_trying(balancing, terms))
    else:
        degree = min(HIGHEST_DEGREE, _degree_limit(terms))
    top = _with_spare(terms, degree)
    if request.can_be_contradicted:
        top = max(top, checking_degree(terms, np.inf))
    return top, max(top, _depth_for(terms, degree, request.rho or _UNKNOWN_RHO))


def _degree_limit(terms: Terms) -> int:
    """Return the highest degree that a rule may choose."""
    if terms.order == 1:
        return min(_HIGHEST_TRIED_DEGREE, 2 * _HIGHEST_TRIED_DEGREE // terms.n_columns + 1)
    return max(terms.highest_degree(_MOST_TERMS), 1)


def _depth_for(terms: Terms, degree: int, rho: Array | float) -> int:
    """Return the degree up to which a bound checks the terms one by one."""
    depth = degree + int(np.max(terms_past_degree(rho)))
    most_terms = max(_MOST_CHECKED_TERMS, 2 * terms.size(degree))
    if terms.size(depth) <= most_terms:
        return depth
    return max(terms.highest_degree(most_terms), degree)


def _highest_worth_trying(balancing: Array, terms: Terms) -> Array:
    """Return a degree safely past the one at which the series sinks to the noise."""
    return np.minimum(np.maximum(balancing + 8, 8), _degree_limit(terms))


def _tightest_degree(
    samples: Samples,
    highest: Array,
    constants_at: Callable[[int], Constants],
    past: float = _COMPARED_AT,
) -> Array:
    """Return each target's degree, up to its ``highest``, that has the narrowest bound.

    Bounds are compared at ``past`` beyond each edge, or halfway to the reach if that is nearer.
    """
    # One factorisation serves every degree.
    totals = samples.totals
    samples = compress(samples, n_windows=256)
    terms = samples.terms
    top = min(int(highest.max()), samples.x.shape[1] - 1)
    depth = _depth_for(terms, top, constants_at(top // 2).rho)
    system = by_qr(samples, top, depth)
    basis = orthonormalise(system)
    keeps_rows = totals.n_points <= SMALL and terms.order == 1
    source = samples.rows() if keeps_rows else system

    # Take each degree's bound on its worse side. A constant column stays at its value.
    is_constant = (totals.span[0] == totals.span[1])[:, None]
    bounds = np.empty((basis.degree + 1, len(highest)))
    for degree, row in enumerate(bounds):
        constants = constants_at(degree)
        distance = np.minimum(past, (reach(constants.rho) - 1) / 2)
        for step in np.unique(distance):
            targets = np.flatnonzero(distance == step)
            checked = check_fit(basis, degree, source, totals, targets, constants, depth)
            x = np.where(is_constant, samples.x[:, :1], [-1 - step, 1 + step])
            row[targets] = Bound(checked).at(x, 0.0, gaussian_quantile(0.95)).max(axis=1)
    is_allowed = np.arange(len(bounds))[:, None] <= highest
    return np.where(is_allowed, bounds, np.inf).argmin(axis=0)

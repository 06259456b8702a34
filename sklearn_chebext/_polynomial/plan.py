"""Turn what the user stated into a degree and constants for each target."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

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
from .._utils.chebyshev import MAX_DEGREE, Terms, evaluate_series, reach
from .constants import estimate_constants
from .degree import degree_that_follows
from .misfit import leaves_structure, misses_plateau
from .pilot import HIGHEST_DEGREE, PilotFit, fit_pilot
from .validation import degree_for_edges

# The degrees past the chosen one that are solved too, to test the premises.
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

MAX_TERMS = 10_000
# So many terms are always allowed. Beyond them, rows times terms² is limited too, because a solve
# takes time in proportion to that.
FREE_TERMS = 1_000
MAX_WORK = 3 * 10**10


@dataclass(frozen=True)
class Request(Premises):
    """The premises, and how the degree is to be set.

    ``degree`` is "auto", "tightest", or one degree for each target. ``n_choices`` counts the
    degrees among which y itself chose. ``extrapolation`` is as in the estimators, but is "auto"
    only if no degree was named.
    """

    degree: str | Array
    highest_degree: int
    extrapolation: str = "auto"
    n_choices: int = 1

    @property
    def hands_over(self) -> bool:
        """Whether the ensemble predicts where the samples do not support the polynomial."""
        if self.extrapolation == "auto":
            return not self.is_complete
        return self.extrapolation == "ensemble"

    def without_premises(self) -> "Request":
        return replace(self, rho=None, Q=None, noise=None, speed_limit=None, assumptions=[])

    @property
    def rule(self) -> str | None:
        """The name of the rule that chooses the degree, or None if the degree is given."""
        return self.degree if isinstance(self.degree, str) else None

    @property
    def premises(self) -> Premises:
        return Premises(
            self.rho, self.Q, self.noise, self.gaussian, self.speed_limit, self.assumptions
        )


class Plan:
    """The degree and the constants of each target. ``samples`` may be None if all were stated.

    With several columns, ``caps`` may limit the degree of each target in each column. They come
    from the pilot fit, so a plan whose constants were all stated, and may certify, has none.
    Constants that nothing else in the plan needs are estimated on first use.
    """

    def __init__(self, samples: Samples | None, totals: Totals, request: Request) -> None:
        self.samples = samples
        self.totals = totals
        self.request = request
        self.caps: list[Array | None] = [None] * len(totals.scale)
        if request.speed_limit:
            self.degree, self.constants = _under_speed_limit(self, request.speed_limit)
            return

        # With all constants given, the paper's formula gives the degree. Otherwise the data do.
        if not isinstance(request.degree, str):
            self.degree = request.degree
        elif request.is_complete:
            self.degree = paper.optimal_degree(totals.n_points, balance(totals, self.constants))
        else:
            self.degree, self.caps = degree_that_follows(self.pilot)
            if request.rule == "auto" and not request.hands_over:
                is_exact = self.pilot.spectrum.is_polynomial
                for_edges = degree_for_edges(self.pilot.samples, self.degree)
                self.degree = np.where(is_exact, self.degree, for_edges)

        if request.rule == "tightest":
            assert samples is not None
            constants = self.constants
            highest = _highest_worth_trying(balance(totals, constants, rounded=True), samples.terms)
            self.degree = _tightest_degree(samples, highest, lambda _: constants)
            self.caps = [None] * len(self.caps)

        highest_allowed = np.minimum(request.highest_degree, totals.n_points - 1)
        if request.rule and samples and samples.terms.n_columns > 1:
            highest_allowed = np.minimum(highest_allowed, _degree_limit(samples.terms))
        self.degree = np.minimum(self.degree, highest_allowed)

    @cached_property
    def pilot(self) -> PilotFit:
        assert self.samples is not None
        degree = self.request.degree
        return fit_pilot(self.samples, None if isinstance(degree, str) else int(degree.max()))

    @cached_property
    def constants(self) -> Constants:
        """The constants for each target's scaled y, as stated or as estimated."""
        request = self.request
        scale = self.totals.scale
        rho = None if request.rho is None else np.full(len(scale), float(request.rho))
        Q = None if request.Q is None else request.Q / scale
        noise = None if request.noise is None else request.noise / scale
        if rho is not None and Q is not None and noise is not None:
            return Constants(rho, Q, noise, request.gaussian)
        return estimate_constants(self.pilot, self.degree, rho, Q, noise, request.gaussian)

    def system_size(self, samples: Samples) -> tuple[int, int]:
        """Return the degree to solve for, and the depth of the terms to keep sums of."""
        terms = samples.terms
        n_points = samples.x.shape[1]
        top = int(self.degree.max())
        request = self.request
        if request.can_be_contradicted and not request.is_complete and n_points <= SMALL:
            top = max(top, self.pilot.basis.degree)  # the same for a target alone as among others
        elif request.can_be_contradicted:
            # To check the premises against the data, solve until the series sinks to the noise.
            needed = balance(samples.totals, self.constants, rounded=True).max() + 8
            top = max(_with_spare(terms, top), int(min(checking_degree(terms, n_points), needed)))
        elif n_points <= SMALL:  # the bound is checked on the rows themselves
            return top, top
        top = min(top, n_points - 1)
        return top, max(top, self.depth(terms))

    def depth(self, terms: Terms) -> int:
        """Return the degree up to which the bound checks the terms one by one."""
        degree = int(self.degree.max())
        if terms.n_columns > 1 and self.request.estimates_smoothness:  # no theorem is used
            return degree
        return _depth_for(terms, degree, self.constants.rho)

    def misfits(self) -> Array:
        """Mark the targets of one column that the polynomial, at a degree that y chose, misses."""
        request = self.request
        is_chosen = request.rule == "auto" or (request.n_choices > 1 and request.hands_over)
        if request.is_complete or not is_chosen or self.pilot.basis.n_columns > 1:
            return np.zeros(len(self.degree), bool)
        samples = self.pilot.samples
        basis = self.pilot.basis
        degree = np.minimum(self.degree, basis.degree)
        is_missed = leaves_structure(samples, basis.rss[degree, np.arange(len(degree))])
        is_missed |= misses_plateau(
            samples, lambda x: evaluate_series(basis.coefficients(degree), x)
        )
        return is_missed & ~self.pilot.spectrum.is_polynomial


def _under_speed_limit(plan: Plan, speed_limit: SpeedLimit) -> tuple[Array, Constants]:
    """A speed limit makes every rho valid, so each degree gets its best rho."""
    samples = plan.samples
    totals = plan.totals
    request = plan.request
    scale = totals.scale
    degree = request.degree
    if request.noise is None:
        following, _ = degree_that_follows(plan.pilot)
        noise = estimate_constants(plan.pilot, following, None, None, None, request.gaussian).noise
        if request.rule == "auto" and request.hands_over:
            degree = following
    else:
        noise = request.noise / scale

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
    return degree, constants_at(degree)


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


def highest_allowed_degree(terms: Terms, degree: str | Array, n_rows: int) -> int:
    """Refuse a given degree that has too many terms, and return the highest for a rule."""
    affordable = min(int((MAX_WORK / max(n_rows, 1)) ** 0.5), int(MAX_WORK ** (1 / 3)))
    affordable = max(FREE_TERMS, affordable)
    if terms.n_columns == 1:  # few rows lower the degree anyway, and many make it cheap
        affordable = MAX_TERMS if n_rows < affordable else max(affordable, int(n_rows**0.5))

    if isinstance(degree, str):
        check_columns(terms.n_columns)
        count = terms.size(1) - 1
    else:
        asked = int(degree.max())
        count = terms.size(asked) - 1
        limit = MAX_TERMS if terms.order == 1 else affordable
        if count > limit:
            for_rows = f" for {n_rows} rows" if limit < MAX_TERMS else ""
            raise ValueError(
                f"degree={asked} on {terms.n_columns} columns gives {count} terms, beyond the "
                f"limit of {limit} terms{for_rows}. Lower the degree or interaction_order, or use "
                "fewer columns."
            )
    most = min(max(affordable, count), MAX_TERMS)
    return min(MAX_DEGREE, terms.highest_degree(most + 1))


def check_columns(n_columns: int) -> None:
    if n_columns > MAX_TERMS:
        raise ValueError(
            f"X has {n_columns} columns, beyond the limit of {MAX_TERMS} terms. Use fewer columns."
        )

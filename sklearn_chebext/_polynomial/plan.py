"""Turn what the user stated into a degree and constants for each target."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._certify import paper
from .._certify.bound import Bound
from .._certify.checked_fit import check_fit, gaussian_quantile
from .._certify.contradictions import CONSISTENT, checking_degree
from .._certify.premises import Constants, Premises, terms_past_degree
from .._input.axis import Axis
from .._lstsq.qr import by_qr
from .._lstsq.samples import SMALL, Samples, Totals
from .._lstsq.solution import orthonormalise
from .._lstsq.target_rows import compress
from .._utils.arrays import EPS, Array
from .._utils.chebyshev import MAX_DEGREE, Terms, reach
from .constants import estimate_constants
from .degree import HIGHEST_DEGREE, PilotFit, degree_that_follows, fit_pilot
from .validation import degree_for_edges

# Two degrees past the chosen one are solved too, to test the premises, within this many terms.
_MOST_SPARE_TERMS = 150
# A stream of unknown smoothness checks the terms that a rho of 1.25 would need.
_UNKNOWN_RHO = 1.25
# Every degree up to this is tried, so it trades time against very smooth, very precise data.
_HIGHEST_TRIED_DEGREE = 200
# With interactions, the degrees that are tried end at this many terms.
_MOST_TERMS = 500
# Checking more terms one by one narrows a bound with interactions, at a cost in time and memory.
_MOST_CHECKED_TERMS = 2000
# Bounds are compared this share of the half-width past the edge.
_COMPARED_AT = 0.05

MAX_TERMS = 10_000
# With interactions, rows times terms² is limited too, since a solve takes time in proportion.
MAX_WORK = 3 * 10**10


@dataclass(frozen=True)
class Request(Premises):
    """The premises on some ``axes``, and which polynomial is wanted.

    ``degree`` is "auto", "tightest", a degree, or one for each target. ``n_choices`` counts the
    degrees among which y itself chose. ``extrapolation`` is as in the estimators, but is "auto"
    only if no degree was named. ``verdict`` is what earlier tests found.
    """

    axes: list[Axis]
    terms: Terms
    degree: Any = "auto"
    extrapolation: str = "auto"
    n_choices: int = 1
    verdict: int | Array = CONSISTENT

    @property
    def hands_over(self) -> bool:
        """Whether the ensemble predicts where the samples do not support the polynomial."""
        if self.extrapolation == "auto":
            return not self.is_complete
        return self.extrapolation == "ensemble"

    @property
    def rule(self) -> str | None:
        """The name of the rule that chooses the degree, or None if the degree is given."""
        if not isinstance(self.degree, str):
            return None
        is_bounded = self.speed_limit and (self.is_complete or not self.hands_over)
        return "tightest" if is_bounded else self.degree

    @property
    def premises(self) -> Premises:
        return Premises(
            self.rho, self.Q, self.noise, self.gaussian, self.speed_limit, self.assumptions
        )

    def refuted(self, verdict: int) -> "Request":
        """Ask for the same polynomial, as if nothing had been stated."""
        return replace(
            self, rho=None, Q=None, noise=None, speed_limit=None, assumptions=[], verdict=verdict
        )


class Plan:
    """The degree and the constants of each target. ``samples`` may be None if all were stated.

    With several columns, ``caps`` may limit the degree of each target in each column. They come
    from the pilot fit, so a plan whose constants were all stated, and may certify, has none.
    Constants are estimated on first use.
    """

    def __init__(self, samples: Samples | None, totals: Totals, request: Request) -> None:
        self.samples = samples
        self.totals = totals
        self.request = request
        self.caps: list[Array | None] = [None] * len(totals.scale)

        # Bounds are compared this far past the edge. After part of a period all are useless.
        speed_limit = request.speed_limit
        self._distance = min(_COMPARED_AT, 0.5 / speed_limit.speed) if speed_limit else _COMPARED_AT

        # With all constants given, the paper's formula gives the degree. Otherwise the data do.
        rule = request.rule
        if rule is None:
            self.degree = np.full(len(totals.scale), request.degree)
        elif rule == "tightest":
            self.degree = self._tightest_degree()
        elif request.is_complete:
            self.degree = paper.optimal_degree(totals.n_points, balance(totals, self._filled_in))
        else:
            self.degree, self.caps = degree_that_follows(self.pilot)
            if not request.hands_over:
                for_edges = degree_for_edges(self.pilot.samples, self.degree)
                self.degree = np.where(self.pilot.spectrum.is_polynomial, self.degree, for_edges)

        is_limited = rule and request.terms.n_columns > 1
        highest = _degree_limit(request.terms) if is_limited else MAX_DEGREE
        self.degree = np.minimum(self.degree, min(highest, totals.n_points - 1))

    @cached_property
    def pilot(self) -> PilotFit:
        assert self.samples is not None
        return fit_pilot(self.samples, None if self.request.rule else np.max(self.request.degree))

    @cached_property
    def _filled_in(self) -> Constants:
        """rho, Q and the noise for each target's scaled y, as stated or else as estimated."""
        request = self.request
        scale = self.totals.scale
        rho: Any = request.rho and np.full(len(scale), request.rho)
        Q: Any = request.Q and request.Q / scale
        noise: Any = None if request.noise is None else request.noise / scale
        if request.is_complete:
            return Constants(rho, Q, noise, request.gaussian)
        degree = self.pilot.spectrum.resolved if request.rule == "tightest" else self.degree
        return estimate_constants(self.pilot, degree, rho, Q, noise, request.gaussian)

    def _constants_at(self, degree: int | Array) -> Constants:
        """A speed limit makes every rho valid, so each degree gets its best rho."""
        constants = self._filled_in
        if speed_limit := self.request.speed_limit:
            rho = speed_limit.best_rho(degree, 2 * self._distance)
            return speed_limit.constants(
                rho, self.totals.scale, constants.noise, constants.gaussian
            )
        return constants

    @cached_property
    def constants(self) -> Constants:
        return self._constants_at(self.degree)

    def _tightest_degree(self) -> Array:
        """Return each target's degree that has the narrowest bound, on its worse side."""
        assert self.samples is not None
        totals = self.totals
        terms = self.request.terms
        speed_limit = self.request.speed_limit

        # Try the degrees to a little past the one at which the series sinks to the noise.
        if not speed_limit:
            sinking = balance(totals, self._filled_in)
        elif speed_limit.speed < min(_degree_limit(terms), totals.n_points):
            noise = self._filled_in.noise + totals.y_rounding
            sinking = speed_limit.sinking_degree(noise * totals.scale)
        else:  # no degree can follow the fastest wave
            sinking = 0 * totals.scale
        highest = _highest_worth_trying(sinking, terms)

        # One factorisation serves every degree. Of a stream, these are only the sampled rows.
        totals = self.samples.totals
        samples = compress(self.samples, n_windows=256)
        top = min(int(highest.max()), samples.x.shape[1] - 1)
        depth = _depth_for(terms, top, self._constants_at(top // 2).rho)
        system = by_qr(samples, top, depth)
        basis = orthonormalise(system)
        source = samples if totals.n_points <= SMALL and terms.order == 1 else system

        # Go at most halfway to the reach. A constant column stays at its value.
        is_constant = np.ptp(totals.span, axis=0)[:, None] == 0
        bounds = np.empty((basis.degree + 1, len(highest)))
        for degree, row in enumerate(bounds):
            constants = self._constants_at(degree)
            distance = np.minimum(self._distance, (reach(constants.rho) - 1) / 2)
            for step in np.unique(distance):
                targets = np.flatnonzero(distance == step)
                checked = check_fit(basis, degree, source, totals, targets, constants, depth)
                x = np.where(is_constant, samples.x[:, :1], [-1 - step, 1 + step])
                row[targets] = Bound(checked).at(x, 0.0, gaussian_quantile(0.95)).max(axis=1)
            row[highest < degree] = np.inf
        return bounds.argmin(axis=0)

    def system_size(self) -> tuple[int, int]:
        """Return the degree to solve for, and the depth of the terms to keep sums of."""
        request = self.request
        terms = request.terms
        n_points = self.totals.n_points
        top = int(self.degree.max())
        if request.can_be_contradicted and not request.is_complete and n_points <= SMALL:
            top = max(top, self.pilot.basis.degree)  # the same for a target alone as among others
        elif request.can_be_contradicted:
            # To check the premises against the data, solve until the series sinks to the noise.
            needed = balance(self.totals, self.constants).max() + 8
            top = max(_with_spare(terms, top), int(min(checking_degree(terms, n_points), needed)))
        elif n_points <= SMALL:  # the bound is checked on the rows themselves
            return top, top
        top = min(top, n_points - 1)
        return top, max(top, self.depth())

    def depth(self) -> int:
        """Return the degree up to which the bound checks the terms one by one."""
        terms = self.request.terms
        degree = int(self.degree.max())
        if terms.n_columns > 1 and self.request.estimates_smoothness:  # no theorem is used
            return degree
        return _depth_for(terms, degree, self.constants.rho)


def balance(totals: Totals, constants: Constants) -> Array:
    """Return the degree at which the series sinks to the noise, or to y's rounding."""
    noise = constants.noise * np.sqrt(totals.noise_weight / totals.total_weight)
    gaussian = constants.gaussian and bool(noise.any())  # rounding does not average out
    noise = np.maximum(noise, totals.y_rounding)
    return paper.balancing_degree(totals.n_points, constants.rho, constants.Q, noise, gaussian)


def stream_size(request: Request) -> tuple[int, int]:
    """Return a degree and a depth that serve however many rows may come."""
    terms = request.terms
    if request.rule is None:
        degree = request.degree
    elif request.speed_limit:
        # Many rows average the noise down, so plan for a thousandth of it.
        noise = max((request.noise or 0) * 1e-3, EPS * request.speed_limit.amplitude)
        (sinking,) = request.speed_limit.sinking_degree(np.array([noise]))
        degree = int(_highest_worth_trying(sinking, terms))
    elif request.is_complete:
        noise = request.noise or EPS**2 * (request.Q or 1)
        sinking = paper.balancing_degree(1e12, request.rho, request.Q, noise, request.gaussian)
        degree = int(_highest_worth_trying(sinking, terms))
    else:
        degree = min(HIGHEST_DEGREE, _degree_limit(terms))
    top = _with_spare(terms, degree)
    if request.can_be_contradicted:
        top = max(top, checking_degree(terms, np.inf))
    return top, max(top, _depth_for(terms, degree, request.rho or _UNKNOWN_RHO))


def _with_spare(terms: Terms, degree: int) -> int:
    return min(degree + 2, terms.highest_degree(terms.size(degree) + _MOST_SPARE_TERMS))


def _degree_limit(terms: Terms) -> int:
    """Return the highest degree that a rule may choose."""
    if terms.order == 1:
        return min(_HIGHEST_TRIED_DEGREE, 2 * _HIGHEST_TRIED_DEGREE // terms.n_columns + 1)
    return max(terms.highest_degree(_MOST_TERMS), 1)


def _highest_worth_trying(sinking: Array, terms: Terms) -> Array:
    """Return a degree safely past the one at which the series sinks to the noise."""
    return np.minimum(np.maximum(sinking, 0) + 8, _degree_limit(terms))


def _depth_for(terms: Terms, degree: int, rho: Array | float) -> int:
    """Return the degree up to which a bound checks the terms one by one."""
    depth = degree + int(np.max(terms_past_degree(rho)))
    return min(depth, terms.highest_degree(max(_MOST_CHECKED_TERMS, 2 * terms.size(degree))))


def check_size(request: Request, n_rows: int) -> None:
    """Refuse a degree that has too many terms. A rule needs at least a plane."""
    terms = request.terms
    degree = 1 if request.rule else np.max(request.degree)
    limit = MAX_TERMS
    if terms.order > 1 and degree > 1:  # up to 1000 terms are always allowed
        limit = int(np.clip(np.sqrt(MAX_WORK / max(n_rows, 1)), 1000, np.cbrt(MAX_WORK)))
    if (count := terms.size(degree) - 1) > limit:
        raise ValueError(
            f"Degree {degree} on {terms.n_columns} columns gives {count} terms, beyond the limit "
            f"of {limit} terms for {n_rows} rows. Use fewer columns, or lower any degree or "
            "interaction_order."
        )

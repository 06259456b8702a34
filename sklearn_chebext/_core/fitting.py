"""From samples to finished fits: the degree, the constants, the solve and the checks."""

from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from . import EPS, Array
from .certify import paper
from .certify.bound import Certificate, make_fit
from .certify.constants import Constants, terms_past_degree
from .certify.contradictions import CONSISTENT, DECAY, RANGE, checking_degree, find_contradictions
from .estimate.constants import estimate_constants
from .estimate.interval import Spread, measure_spread
from .estimate.pilot_fit import PilotFit, fit_pilot
from .estimate.spectrum import HIGHEST_DEGREE
from .estimate.tightest import degree_limit, highest_worth_trying, tightest_degree
from .solve.basis import orthonormalise
from .solve.least_squares import TriangularSystem, factorise
from .solve.polynomial import Polynomial
from .solve.samples import SMALL, RowTotals, Samples, y_map, y_rounding
from .solve.stream import Stream, kept_samples, merge_streams, start_stream


@dataclass(frozen=True)
class Request:
    """What the user fixed, in y's own units; None is left to the data.

    ``degree`` is "auto", "tightest", or one degree for each target. ``n_choices`` counts the
    degrees among which y itself chose.
    """

    degree: str | Array
    rho: float | None
    Q: float | None
    noise: float | None
    gaussian: bool
    highest_degree: int
    n_choices: int = 1

    @property
    def is_complete(self) -> bool:
        return None not in (self.rho, self.Q, self.noise)

    @property
    def can_be_contradicted(self) -> bool:
        """A lone rho cannot: the estimated Q grows to suit it."""
        return self.Q is not None or self.noise is not None

    @property
    def needs_samples(self) -> bool:
        return not self.is_complete or self.rule == "tightest"

    @property
    def rule(self) -> str | None:
        return self.degree if isinstance(self.degree, str) else None


class Model(TypedDict):
    """The fits of one degree, with what their bound and their interval need."""

    targets: Array
    polynomial: Polynomial
    certificate: Certificate
    spread: Spread
    is_oversampled: Array
    verdict: Array


@dataclass(frozen=True)
class _Plan:
    degree: Array
    constants: Constants
    pilot: PilotFit | None


def fit_samples(samples: Samples, request: Request, resumable: bool) -> tuple[list[Model], Stream]:
    """Fit all targets. With ``resumable``, the stream can take any rows that follow."""
    (n_columns, n_points), totals = samples.x.shape, samples.totals
    plan = _plan(samples, totals, request)
    top = int(plan.degree.max()) + 2
    if request.can_be_contradicted and n_points <= SMALL:
        top = max(top, checking_degree(n_columns, n_points))
    top = min(top, n_points - 1)
    depth = max(top, int((plan.degree + terms_past_degree(plan.constants.rho)).max()))
    if resumable:
        room, reserve = _stream_size(request, n_columns)
        top, depth = max(top, room), max(depth, reserve)
    system, residual = factorise(samples, top, depth)
    models = _finish(system, totals, plan, request, samples, residual)
    return models, start_stream(system, samples, resumable and request.needs_samples)


def extend_stream(stream: Stream | None, samples: Samples, request: Request) -> Stream:
    """Add rows to a stream, or start one."""
    if stream is None:
        degree, depth = _stream_size(request, len(samples.x))
    else:
        degree, depth = stream["system"]["degree"], stream["system"]["depth"]
    chunk = start_stream(factorise(samples, degree, depth)[0], samples, request.needs_samples)
    return chunk if stream is None else merge_streams(stream, chunk)


def fit_stream(stream: Stream, request: Request) -> list[Model]:
    """Fit all rows so far; whatever is "auto" is chosen on the subsample."""
    plan = _plan(kept_samples(stream), stream["totals"], request)
    return _finish(stream["system"], stream["totals"], plan, request, None, None)


def _stream_size(request: Request, n_columns: int) -> tuple[int, int]:
    """Return a degree and a depth that serve however many rows may come."""
    if request.rule is None:
        degree = int(np.max(request.degree))
    elif request.is_complete:
        noise = request.noise or EPS**2 * (request.Q or 1)
        needed = paper.balancing_degree(1e12, request.rho, request.Q, noise, request.gaussian)
        degree = int(highest_worth_trying(needed, n_columns))
    else:
        degree = min(HIGHEST_DEGREE, degree_limit(n_columns))
    return degree + 2, degree + (32 if request.rho is None else int(terms_past_degree(request.rho)))


def _plan(samples: Samples | None, totals: RowTotals, request: Request) -> _Plan:
    scale = y_map(totals["low"], totals["high"])[1]
    rho = None if request.rho is None else np.full(len(scale), float(request.rho))
    Q, noise = (None if given is None else given / scale for given in (request.Q, request.noise))
    pilot, degree = None, request.degree
    if rho is not None and Q is not None and noise is not None:
        constants = Constants(rho, Q, noise)
        if isinstance(degree, str):
            degree = paper.optimal_degree(totals["n_points"], _balance(totals, constants, request))
    else:
        assert samples is not None
        pilot = fit_pilot(samples)
        degree = pilot.degree if isinstance(degree, str) else degree
        constants = estimate_constants(pilot, degree, rho, Q, noise, request.gaussian)
    if request.rule == "tightest":
        assert samples is not None
        degree = tightest_degree(samples, constants, request.gaussian)
    highest = min(request.highest_degree, totals["n_points"] - 1)
    return _Plan(np.minimum(degree, highest), constants, pilot)


def _balance(totals: RowTotals, constants: Constants, request: Request) -> Array:
    noise, gaussian = constants.noise, request.gaussian
    if request.noise == 0:
        noise, gaussian = y_rounding(totals), False
    return paper.balancing_degree(totals["n_points"], constants.rho, constants.Q, noise, gaussian)


def _finish(
    system: TriangularSystem,
    totals: RowTotals,
    plan: _Plan,
    request: Request,
    samples: Samples | None,
    residual: Array | None,
) -> list[Model]:
    basis, constants = orthonormalise(system), plan.constants
    kept = samples if totals["n_points"] <= SMALL else None
    if request.noise is None:  # measured noise already holds the effect of a rounded x
        totals = totals | {"x_rounding": 2 * EPS}

    def fit_of(degree: int, targets: Array, constants: Constants) -> tuple[Polynomial, Certificate]:
        own = constants.take(targets)
        n_choices = request.n_choices if request.is_complete else 1
        return make_fit(
            system, basis, totals, kept, degree, targets, own, request.gaussian, n_choices
        )

    verdict = np.full(len(plan.degree), CONSISTENT)
    if request.can_be_contradicted:
        # An estimate must not convict a given constant, so it gets a wide margin.
        lenient = replace(
            constants,
            Q=constants.Q * (10 if request.Q is None else 1),
            noise=constants.noise * (2 if request.noise is None else 1),
        )
        verdict = find_contradictions(
            basis,
            totals,
            lenient,
            request.gaussian,
            samples,
            residual,
            lambda: fit_of(basis.degree, np.arange(len(plan.degree)), lenient)[1],
        )
        if request.rho is None or request.Q is None:
            verdict[(verdict == DECAY) | ((verdict == RANGE) & (request.Q is None))] = CONSISTENT

    is_oversampled = _balance(totals, constants, request) < paper.degree_cap(totals["n_points"])
    degrees, models = np.minimum(plan.degree, basis.degree), []
    for degree in sorted(set(degrees.tolist())):
        targets = np.flatnonzero(degrees == degree)
        polynomial, certificate = fit_of(degree, targets, constants)
        models.append(
            Model(
                targets=targets,
                polynomial=polynomial,
                certificate=certificate,
                spread=measure_spread(basis, totals, degree, certificate, targets, plan.pilot),
                is_oversampled=is_oversampled[targets],
                verdict=verdict[targets],
            )
        )
    return models

"""From samples to finished fits: the degree, the constants, the solve and the checks."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TypedDict

import numpy as np

from . import EPS, Array, paper
from .assumptions import CONSISTENT, DECAY, RANGE, checking_degree, find_contradictions
from .basis import orthonormalise
from .bound import Fit, make_fit, terms_past_degree
from .constants import Constants, estimate_constants
from .interval import Spread, measure_spread
from .least_squares import Summary, summarise
from .samples import SMALL, Samples, Tally, y_map, y_rounding
from .spectrum import HIGHEST_DEGREE
from .stream import Stream, merge_streams, sketch_samples, start_stream
from .survey import Survey, take_survey
from .tightest import degree_limit, highest_worth_trying, tightest_degree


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
    """The fits of one degree. y is ``offset + scale *`` their value."""

    targets: Array
    fit: Fit
    spread: Spread
    offset: Array
    scale: Array
    is_oversampled: Array
    verdict: Array


@dataclass(frozen=True)
class _Plan:
    degree: Array
    constants: Constants
    survey: Survey | None


def fit_samples(samples: Samples, request: Request, resumable: bool) -> tuple[list[Model], Stream]:
    """Fit all targets. With ``resumable``, the stream can take any rows that follow."""
    (n_columns, n_points), tally = samples.x.shape, samples.tally
    plan = _plan(samples, tally, request)
    top = int(plan.degree.max()) + 2
    if request.can_be_contradicted and n_points <= SMALL:
        top = max(top, checking_degree(n_columns, n_points))
    top = min(top, n_points - 1)
    depth = max(top, int((plan.degree + terms_past_degree(plan.constants.rho)).max()))
    if resumable:
        room, reserve = _stream_size(request, n_columns)
        top, depth = max(top, room), max(depth, reserve)
    summary, residual = summarise(samples, top, depth)
    models = _finish(summary, tally, plan, request, samples, residual)
    return models, start_stream(summary, samples, resumable and request.needs_samples)


def extend_stream(stream: Stream | None, samples: Samples, request: Request) -> Stream:
    """Add rows to a stream, or start one."""
    if stream is None:
        degree, depth = _stream_size(request, len(samples.x))
    else:
        degree, depth = stream["summary"]["degree"], stream["summary"]["depth"]
    chunk = start_stream(summarise(samples, degree, depth)[0], samples, request.needs_samples)
    return chunk if stream is None else merge_streams(stream, chunk)


def fit_stream(stream: Stream, request: Request) -> list[Model]:
    """Fit all rows so far; whatever is "auto" is chosen on the sketch."""
    plan = _plan(sketch_samples(stream), stream["tally"], request)
    return _finish(stream["summary"], stream["tally"], plan, request, None, None)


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


def _plan(samples: Samples | None, tally: Tally, request: Request) -> _Plan:
    scale = y_map(tally["low"], tally["high"])[1]
    rho = None if request.rho is None else np.full(len(scale), float(request.rho))
    Q, noise = (None if given is None else given / scale for given in (request.Q, request.noise))
    survey, degree = None, request.degree
    if rho is not None and Q is not None and noise is not None:
        constants = Constants(rho, Q, noise)
        if isinstance(degree, str):
            degree = paper.optimal_degree(tally["n_points"], _balance(tally, constants, request))
    else:
        assert samples is not None
        survey = take_survey(samples)
        degree = survey.degree if isinstance(degree, str) else degree
        constants = estimate_constants(survey, degree, rho, Q, noise, request.gaussian)
    if request.rule == "tightest":
        assert samples is not None
        degree = tightest_degree(samples, constants, request.gaussian)
    highest = min(request.highest_degree, tally["n_points"] - 1)
    return _Plan(np.minimum(degree, highest), constants, survey)


def _balance(tally: Tally, constants: Constants, request: Request) -> Array:
    noise, gaussian = constants.noise, request.gaussian
    if request.noise == 0:
        noise, gaussian = y_rounding(tally), False
    return paper.balancing_degree(tally["n_points"], constants.rho, constants.Q, noise, gaussian)


def _finish(
    summary: Summary,
    tally: Tally,
    plan: _Plan,
    request: Request,
    samples: Samples | None,
    residual: Array | None,
) -> list[Model]:
    basis, constants = orthonormalise(summary), plan.constants
    kept = samples if tally["n_points"] <= SMALL else None
    if request.noise is None:  # measured noise already holds the effect of a rounded x
        tally = tally | {"x_rounding": 2 * EPS}

    def fit_of(degree: int, targets: Array, constants: Constants) -> Fit:
        own = constants.take(targets)
        n_choices = request.n_choices if request.is_complete else 1
        return make_fit(
            summary, basis, tally, kept, degree, targets, own, request.gaussian, n_choices
        )

    verdict = np.full(len(plan.degree), CONSISTENT)
    if request.can_be_contradicted:
        # An estimate must not convict a given constant, so it gets a wide margin.
        lenient = replace(
            constants,
            Q=constants.Q * (10 if request.Q is None else 1),
            noise=constants.noise * (2 if request.noise is None else 1),
        )
        top = partial(fit_of, basis.degree, np.arange(len(verdict)), lenient)
        verdict = find_contradictions(
            basis, tally, lenient, request.gaussian, samples, residual, top
        )
        if request.rho is None or request.Q is None:
            verdict[(verdict == DECAY) | ((verdict == RANGE) & (request.Q is None))] = CONSISTENT

    offset, scale = y_map(tally["low"], tally["high"])
    is_oversampled = _balance(tally, constants, request) < paper.degree_cap(tally["n_points"])
    degrees, models = np.minimum(plan.degree, basis.degree), []
    for degree in sorted(set(degrees.tolist())):
        targets = np.flatnonzero(degrees == degree)
        fit = fit_of(degree, targets, constants)
        models.append(
            Model(
                targets=targets,
                fit=fit,
                spread=measure_spread(basis, tally, fit, targets, plan.survey),
                offset=offset[targets],
                scale=scale[targets],
                is_oversampled=is_oversampled[targets],
                verdict=verdict[targets],
            )
        )
    return models

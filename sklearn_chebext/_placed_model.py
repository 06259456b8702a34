"""A core model with its axes, evaluated in y's own units."""

from collections.abc import Callable
from typing import Any, TypedDict

import numpy as np

from ._core import EPS, Array, chebyshev, ellipse
from ._core.certify.bound import Bound, gaussian_quantile
from ._core.certify.certificate import beyond_reach
from ._core.certify.enclosure import spare_probability
from ._core.certify.functional import Functional
from ._core.estimate.interval import belief
from ._core.estimate.scatter import Belief, likely_bound
from ._core.estimate.stretches import enclose
from ._core.fitting import Model
from ._core.pool.choosing import beats_pool, judged_belief
from ._core.solve.polynomial import evaluate
from ._core.solve.samples import span_map
from ._core.terms import terms_of
from ._input.axis import Axis, is_point
from ._input.training import Points
from ._warnings import AssumptionWarning, warn

_SMALLEST = 2 * np.finfo(float).smallest_subnormal
# In half-spans from the centre. The pool's backtests say little about points further out.
_FARTHEST_ESTIMATE = 1.6

# Past the edge, the pool takes over from a fit's own standard error within this many half-spans.
_HANDOVER = 0.01


class PlacedModel(TypedDict):
    """A model with the axes that it was fitted on."""

    axes: list[Axis]
    model: Model


def place_models(models: list[Model], axes: list[Axis], targets: Array) -> list[PlacedModel]:
    """Attach the axes, and number each model's targets as y's columns are."""
    return [PlacedModel(axes=axes, model=m | {"targets": targets[m["targets"]]}) for m in models]


def padded_coef(model: Model, degree: int) -> Array:
    """Return coefficients in y's units, in the order of ``ChebyshevFeatures``."""
    fit, terms = model["polynomial"], terms_of(model["polynomial"])
    positions = terms.feature_positions(degree)
    coef = np.zeros((len(fit["coef"]), len(positions)))
    coef[:, positions[: fit["coef"].shape[1]]] = fit["coef"] * fit["scale"][:, None]
    coef[:, 0] += fit["offset"]
    return coef


def column_shares(model: Model, position: int) -> Array:
    """Share out the series' deviation: a term's variance counts for each of its columns."""
    polynomial, terms = model["polynomial"], terms_of(model["polynomial"])
    degrees, columns = np.divmod(terms.factors(polynomial["degree"]), terms.n_columns)
    variance = polynomial["coef"][position] ** 2 / 2.0 ** np.count_nonzero(degrees, axis=0)
    sums = np.bincount(columns.ravel(), ((degrees > 0) * variance).ravel(), terms.n_columns)
    return np.sqrt(sums) / (np.sqrt(sums).sum() or 1)


def model_values(part: PlacedModel, points: Points) -> Array:
    return evaluate(part["model"]["polynomial"], points.x)


def model_is_far(part: PlacedModel, points: Points) -> Array:
    return beyond_reach(part["model"]["certificate"], points.x) | _off_constants(part, points.x)


def _off_constants(part: PlacedModel, x: Array) -> Array:
    """Mark the points that leave the one value of a constant column."""
    return (x[[is_point(axis) for axis in part["axes"]]] != 0).any(axis=0)


def bounder(
    part: PlacedModel, method: str = "sharp", confidence: float = 0.95
) -> Callable[[Array, Array | float], Array]:
    """Return the bound as a function of the points and their rounding."""
    polynomial, certificate = part["model"]["polynomial"], part["model"]["certificate"]
    check, quantile = (
        Bound(polynomial, certificate),
        gaussian_quantile(confidence, certificate["n_choices"]),
    )

    def bound(x: Array, rounding: Array | float) -> Array:
        proved = by_theorem(x, rounding)
        if method != "sharp" or not (guessed := part["model"]["is_guessed"]).any():
            return proved
        return np.where(guessed[:, None], _estimated_bound(part, x), proved)

    def by_theorem(x: Array, rounding: Array | float) -> Array:
        scaled = (
            check.at(x, rounding, quantile) if method == "sharp" else check.of_paper(x, rounding)
        )
        scaled[:, _off_constants(part, x)] = np.inf
        scaled *= polynomial["scale"][:, None]
        return scaled + EPS * np.abs(polynomial["offset"])[:, None] + _SMALLEST

    return bound


def _estimated_bound(part: PlacedModel, x: Array) -> Array:
    """Judge the fit by the pool. That needs no ellipse, so it goes some way past the reach."""
    model = part["model"]
    assert model["digests"]
    bound = likely_bound(evaluate(model["polynomial"], x), _belief_at(model, x))
    centre, half = span_map(model["span"])
    is_far = beyond_reach(model["certificate"], x) & (
        np.abs(x - centre) > _FARTHEST_ESTIMATE * half
    ).any(axis=0)
    return np.where(is_far | _off_constants(part, x) | np.isnan(bound), np.inf, bound)


def model_bound(
    part: PlacedModel, points: Points, method: str = "sharp", confidence: float = 0.95
) -> Array:
    return bounder(part, method, confidence)(points.x, points.rounding())


def model_belief(part: PlacedModel, points: Points) -> Belief:
    return _belief_at(part["model"], points.x)


def _belief_at(model: Model, x: Array) -> Belief:
    """The pool judges the fit, unless it cannot follow samples that the fit does."""
    spread, digests = model["spread"], model["digests"]
    if not digests:
        assert spread
        return belief(model["polynomial"], spread, x)
    judged = judged_belief(digests, x)
    if (
        not spread
        or not (is_better := beats_pool(digests, spread["scatter"], spread["freedom"])).any()
    ):
        return judged
    centre, half = span_map(model["span"])
    past = np.abs((x - centre) / half).max(axis=0) - 1
    share = np.clip(1 - past / _HANDOVER, 0, 1) * is_better[:, None]
    own = belief(model["polynomial"], spread, x)
    return Belief(
        *(np.where(share > 0, b + share * (a - b), b) for a, b in zip(own, judged, strict=True))
    )


def model_enclosure(part: PlacedModel, points: Points, confidence: float) -> tuple[Array, Array]:
    """Return the enclosure, cut to the bound. Its ends cross if the constants are false."""
    model, value = part["model"], model_values(part, points)
    polynomial, certificate, evidence = model["polynomial"], model["certificate"], model["evidence"]
    bound, rounding = model_bound(part, points, confidence=confidence), points.rounding()
    low, high = np.fmax(value - bound, -np.inf), np.fmin(value + bound, np.inf)
    if evidence is None:
        return low, high
    miss = np.zeros(bound.shape)
    if certificate["gaussian"]:
        bias = (
            Bound(polynomial, certificate).at(points.x, rounding, 0.0)
            * polynomial["scale"][:, None]
        )
        deviation = (bound - bias) / gaussian_quantile(confidence, certificate["n_choices"])
        ratio = np.where(np.isinf(bound), np.inf, bias / deviation)
        miss = spare_probability(confidence, ratio, certificate["n_choices"])
    for k in np.flatnonzero(model["verdict"] == 0).tolist():
        known = polynomial, certificate, k, evidence["rows"][k], evidence["physics"]
        ends = enclose(*known, points.x, rounding, miss[k]) * polynomial["scale"][k]
        ends += np.outer(
            [-1, 1], EPS * (np.abs(ends).max(axis=0) + abs(polynomial["offset"][k])) + _SMALLEST
        )
        ends += polynomial["offset"][k]
        is_used = ~_off_constants(part, points.x)
        if certificate["gaussian"]:  # two likely ranges may well miss each other
            is_used &= (ends[0] <= high[k]) & (low[k] <= ends[1])
        np.fmax(low[k], ends[0], out=low[k], where=is_used)
        np.fmin(high[k], ends[1], out=high[k], where=is_used)
    return low, high


def uncrossed(low: Array, high: Array) -> tuple[Array, Array]:
    """Blank the ends of an empty enclosure, and say what that proves."""
    if (is_empty := low > high).any():
        warn(
            "No function fits both the samples and what was assumed, so the enclosure is NaN and "
            "no bound of this model is certified. Allow more noise, or a rougher function.",
            AssumptionWarning,
        )
    return np.where(is_empty, np.nan, low), np.where(is_empty, np.nan, high)


def model_functional(
    part: PlacedModel,
    make: Callable[[Array, Array, int], Functional],
    x: Array,
    rounding: Array,
    factor: float,
) -> tuple[Array, Array]:
    """Return a derivative or an integral times ``factor``, and its bound."""
    polynomial, certificate = part["model"]["polynomial"], part["model"]["certificate"]
    check, coef = Bound(polynomial, certificate), polynomial["coef"]
    scale, offset = polynomial["scale"][:, None], polynomial["offset"][:, None]
    value, bound = np.empty((2, len(coef), x.shape[1]))
    for rows in chebyshev.chunks(x.shape[1], certificate["depth"] + len(coef)):
        target = make(x[:, rows], rounding[:, rows], certificate["depth"])
        own, of_offset = (
            scale * (coef @ target.on_terms[: coef.shape[1]]),
            offset * target.on_terms[0],
        )
        value[:, rows] = own + of_offset
        bound[:, rows] = scale * check.of(target, gaussian_quantile(0.95, certificate["n_choices"]))
        bound[:, rows] += (
            2 * EPS * (np.abs(own) + np.abs(of_offset)) + np.abs(offset) * target.error
        )
    return value * factor, np.where(is_point(part["axes"][0]), np.inf, bound * factor + _SMALLEST)


def farthest_bound(model: Model) -> float:
    """Return how far from the centre the bound of a model of one target can be finite."""
    reach = float(ellipse.reach(model["certificate"]["rho"][0]))
    return max(reach, _FARTHEST_ESTIMATE) if model["is_guessed"][0] else reach


def one_target(part: Any, position: int) -> PlacedModel:
    def cut(record: Any, names: str) -> Any:
        one = slice(position, position + 1)
        return record and record | {
            k: record[k][one] for k in names.split() if record[k] is not None
        }

    model = part["model"]
    certificate = cut(model["certificate"], "rho Q noise misfit_error heaviest y_rounding")
    certificate |= {
        "rows": cut(certificate["rows"], "y"),
        "sums": cut(certificate["sums"], "misfit"),
    }
    model = cut(model, "targets digests is_guessed verdict") | {
        "polynomial": cut(model["polynomial"], "coef offset scale"),
        "certificate": certificate,
        "spread": cut(model["spread"], "scatter inner_gain freedom"),
    }
    if model["spread"]:
        model["spread"] |= {k: model["spread"][k][:, [position]] for k in ("edge_gain", "drift")}
    return part | {"model": model}

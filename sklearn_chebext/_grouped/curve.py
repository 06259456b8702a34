"""One id's curve: its own estimator among the samples, and any pooled continuation past them.

The estimator is asked through its public methods alone. It may be any regressor, and may refuse
some x, such as a negative one. Pooling then does without.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import special
from sklearn.frozen import FrozenEstimator

from .._estimate import Estimate, read_direction, read_until
from .._input.columns import read_columns, take_rows
from .._predict import predict_enclosure, predict_interval
from .._queries.crossing import crossing_by_samples, estimated_crossing
from .._queries.roots import Stretch
from .._utils.arrays import Array, interpolate_table
from .._utils.heading import Readings
from .._utils.messages import silenced
from .._utils.predictive import Predictive
from .._wrappers.inversion import Conversion, wrapped_crossing
from .._wrappers.unwrapping import Unwrapped, unwrap
from .outline import TINY, Band, Outline, extend, widen
from .table import SharedAxis, place_of

DOF = 4
"""Confidences other than 90% take the tails of Student's t with these degrees of freedom."""
# An estimator's own interval is unreliable on n rows, by a factor of exp(_FEW_ROWS / (n - 2)).
_FEW_ROWS = 4
# If the own guess differs from the pooled one, its error is taken as this multiple of the gap.
_GAPS = 4
# A curve is of its family up to the first unlikeness, and not from the second on.
_UNLIKE = (2.5, 6)


@dataclass(frozen=True)
class Continuation:
    """Each table has a column for each of the ``distances`` past the ``edge``.

    The prediction is ``pooled``, but for an ``own_share`` of the curve's own estimator.
    ``half_widths`` are those of the 90% interval, below and above.
    """

    side: int
    edge: float
    distances: Array
    pooled: Array
    own_share: Array
    half_widths: Array

    def centre(self, distances: Array, own: Array) -> Array:
        """Blend in the own estimator's predictions, where it has any."""
        pooled = extend(distances, self.distances, self.pooled)
        share = np.interp(distances, self.distances, self.own_share)
        return np.where(np.isfinite(own), pooled + share * (own - pooled), pooled)

    def spread(self, distances: Array, confidence: float) -> Array:
        """Return the half-widths below and above, as (2, point)."""
        return widen(distances, self.distances, self.half_widths) * relative_width(confidence)


def relative_width(confidence: float) -> float:
    """Return an interval's width over that at 90%."""
    return special.stdtrit(DOF, (1 + confidence) / 2) / special.stdtrit(DOF, 0.95)


def combine(target: Outline, bands: list[Band], side: int) -> Continuation:
    """Average the donors' forecasts, and then that average and the target's own.

    Each has the inverse of its variance as its weight. The donors' forecasts were tested and the
    own one was not, so a gap between them counts as an error of the own one. But a curve whose past
    is unlike its family's follows its own forecast.
    """
    # Tabulate each centre and its two half-widths, (3, distance), at the same distances.
    distances = np.unique(np.concatenate([band.distances for band in (target.own, *bands)]))
    own = target.own.at(distances)
    tables = np.array([band.at(distances) for band in bands])
    # Every band leaves the edge where the own estimator does.
    tables[:, 0, 0] = np.nan_to_num(own[0, 0], nan=target.y[-1])
    n_rows = len(target.x)
    is_answered = np.isfinite(own).all(axis=0) & (n_rows > 2)
    own[:, ~is_answered] = 0
    # None is narrower than the noise, which outlines have averaged away. Few rows overstate it, so
    # they take the donors' error one step ahead.
    noise = own[1:, 0].mean() if n_rows > _FEW_ROWS else bands[0].table[1, 1]
    tables[:, 1:] = np.maximum(tables[:, 1:], noise + 1e-12 * np.abs(target.y).max() + TINY)

    weights = special.softmax(-2 * np.log(tables[:, 1:].mean(axis=1)), axis=0)
    pooled = np.sum(weights[:, None] * tables, axis=0)
    scatter = np.sum(weights * np.abs(tables[:, 0] - pooled[0]), axis=0)

    gap = np.abs(own[0] - pooled[0])
    own_width = np.hypot(own[1:].mean(axis=0) * np.exp(_FEW_ROWS / max(n_rows - 2, 1)), _GAPS * gap)
    if_alike = 1 / (1 + (own_width / pooled[1:].mean(axis=0)) ** 2)
    unlike = np.interp(max(band.unlikeness for band in bands), _UNLIKE, [0, 1])
    share = is_answered * (unlike + (1 - unlike) * if_alike)

    # The interval widens by the forecasts' disagreement.
    disagreement = (1 - share) * np.hypot(scatter, 2 * share * gap)
    half_widths = np.hypot(share * own[1:] + (1 - share) * pooled[1:], 2 * disagreement)
    return Continuation(side, side * float(target.x[-1]), distances, pooled[0], share, half_widths)


def own_prediction(estimator: Any, X: Any) -> Array:
    """Return the prediction, or NaN."""
    # Its doubts about far points say nothing of the pooled prediction.
    with silenced(), suppress(ValueError):
        return np.ravel(estimator.predict(X)).astype(float)
    return np.full(X.shape[0], np.nan)


def own_band(estimator: Any, X: Any) -> Array:
    """Return the prediction and the half-widths of its 90% interval, as (3, point), or NaN."""
    centre = own_prediction(estimator, X)
    low = high = np.nan
    with silenced(), suppress(TypeError, ValueError):
        low, high = np.reshape(predict_interval(estimator, X), (2, -1))
    return np.array([centre, centre - low, high - centre])


def is_certified(estimator: Any) -> bool:
    """Whether it has a certified enclosure, which any wrappers are known to preserve."""
    with suppress(TypeError, ValueError):
        model = unwrap(estimator, None, "predict_enclosure").allowing_for_rounding()
        return bool(np.all(getattr(model, "certified_", False)))
    return False


def unwrapped(estimator: Any) -> Unwrapped:
    """Find the regressor inside any wrappers, whose attributes name the rows that it doubted."""
    with suppress(TypeError, ValueError):
        return unwrap(estimator, None, "predict_interval")
    return Unwrapped(estimator, None, is_frozen=isinstance(estimator, FrozenEstimator))


def is_frozen(estimator: Any) -> bool:
    """Whether the regressor inside its wrappers ignores ``fit``."""
    return unwrapped(estimator).is_frozen


def own_crossing(estimator: Any, level: float, **question: Any) -> Estimate | None:
    """Return its crossing, or None if that cannot be reached or brought back to the user's X."""
    try:
        found = unwrap(estimator, None, "crossing")
        Conversion(found, "X")
        Conversion(found, "y")
    except (TypeError, ValueError):
        return None
    return Estimate(*(np.ravel(each)[0] for each in wrapped_crossing(found, level, **question)))


@dataclass(frozen=True)
class CurveRecord:
    """What is saved of a curve beside its estimator. ``x`` and ``y`` are its outline.

    ``outlying_ends`` has y at the first and the last x, or NaN unless those rows are outliers.
    """

    x: Array
    y: Array
    n_rows: int
    has_certified_estimator: bool
    continuations: list[Continuation] = field(default_factory=list)
    outlying_ends: Array | None = None

    @property
    def is_certified(self) -> bool:
        return self.has_certified_estimator and not self.continuations


@dataclass(frozen=True)
class FittedCurve:
    """The methods take what a lone estimator would: an X of one column, and one level."""

    estimator: Any
    record: CurveRecord
    shared: SharedAxis

    @property
    def model(self) -> Any:
        """This curve, or just its estimator if nothing was pooled into it."""
        return self if self.record.continuations else self.estimator

    def predict(self, X: Any) -> Array:
        return self._evaluate(X, None)[0]

    def predict_interval(self, X: Any, *, confidence: float = 0.9) -> tuple[Array, Array]:
        low, high = self._evaluate(X, confidence)
        return low, high

    def _evaluate(self, X: Any, confidence: float | None) -> Array:
        """Return the prediction as (1, row), or with a confidence the two ends as (2, row)."""
        x = self.shared.axis.to_unit(read_columns(X)[0])
        table = np.empty((1 if confidence is None else 2, len(x)))
        is_own = np.ones(len(x), bool)
        for continuation in self.record.continuations:
            distances = continuation.side * (x - continuation.edge)
            is_own &= distances <= 0
            if (rows := np.flatnonzero(distances > 0)).size:
                table[:, rows] = self._centre(continuation, take_rows(X, rows), distances[rows])
                if confidence is not None:
                    table[:, rows] += [[-1], [1]] * continuation.spread(distances[rows], confidence)
        if (rows := np.flatnonzero(is_own)).size:
            X = take_rows(X, rows)
            if confidence is None:
                table[:, rows] = np.ravel(self.estimator.predict(X))
            else:
                ends = predict_interval(self.estimator, X, confidence=confidence)
                table[:, rows] = np.reshape(ends, (2, -1))
        return table

    def _centre(self, continuation: Continuation, X: Any, distances: Array) -> Array:
        centre = continuation.centre(distances, own_prediction(self.estimator, X))
        if self.record.has_certified_estimator:
            low, high = np.reshape(predict_enclosure(self.estimator, X), (2, -1))
            centre = np.fmin(np.fmax(centre, low), high)
        return centre

    def crossing(
        self, level: float, direction: str | None, until: Any, confidence: float
    ) -> Estimate:
        axis = self.shared.axis
        end = read_until(until, axis.kind)
        first, last = self.record.x[[0, -1]]
        place = np.inf if end is None else axis.to_unit(end)[0]
        if first <= place <= last:
            raise ValueError("until lies among the samples. Give one past the last of them.")
        side, edge = (1, last) if place > last else (-1, first)
        continuation = next((each for each in self.record.continuations if each.side == side), None)
        ask_own = partial(
            own_crossing,
            self.estimator,
            level,
            direction=direction,
            until=until,
            confidence=confidence,
        )
        if continuation is None and (own := ask_own()):
            return own
        if self.record.is_certified:  # an estimate must not pass for a proof
            raise ValueError("Its transformers cannot be undone, so it has no certified crossing.")

        # Search as far as a curve would that spanned the whole table, and within any proved range.
        stretch = Stretch.past(axis, np.sort([edge, edge - 2 * side]), end)
        sign = read_direction(direction)
        value, near, far = self._search(continuation, stretch, level, sign, confidence)
        with silenced():
            if self.record.has_certified_estimator and (proved := ask_own()):
                limits = [stretch.share_at(abs(place_of(each, axis) - edge)) for each in proved[1:]]
                value, near, far = np.clip([value, near, far], min(limits), max(limits))
                if min(limits) >= 1:  # the level is ruled out
                    value = far = np.inf
        return Estimate(*stretch.answer(value, near, far))

    def _search(
        self,
        continuation: Continuation | None,
        stretch: Stretch,
        level: float,
        direction: int,
        confidence: float,
    ) -> list[float]:
        """Return the shares of the stretch at which the centre and the two ends reach the level."""
        band = self._band_along(continuation, stretch)
        at_edge = band(np.zeros(1)).centre.item()
        side = -direction or np.sign(at_edge - level)

        # If the last sample and the prediction are both there already, the noise leaves no doubt.
        last = self.record.y[:: stretch.side][-1]
        if direction and max(side * (last - level), side * (at_edge - level)) <= 0:
            return [0, 0, 0]

        # Outliers at the edge may be the start of a jump, so the range allows for that.
        ends = self.record.outlying_ends
        jump = 0 if ends is None else np.nan_to_num(ends[int(stretch.side > 0)] - last)
        value, near, far = estimated_crossing(band, level, side, confidence, np.sort([0, jump]))
        if value < np.inf:
            return [value, near, far]
        readings = Readings(self.record.x, self.record.y)
        return crossing_by_samples(stretch, readings, readings.y, level, direction, side, near, far)

    def _band_along(
        self, continuation: Continuation | None, stretch: Stretch
    ) -> Callable[[Array], Predictive]:
        """Return a function from shares to where the curve is thought to be."""

        def band(share: Array) -> Array:
            """Return the centre, and the half-widths of the 90% interval."""
            x = stretch.place(share)
            X = self.shared.as_X(x)
            if continuation is None:  # a wrapper whose crossing cannot be reached
                centre = self.predict(X)
                return np.vstack([centre, np.abs(self._evaluate(X, 0.9) - centre)])
            distances = np.abs(x - stretch.edge)
            centre = self._centre(continuation, X, distances)
            return np.vstack([centre, continuation.spread(distances, 0.9)])

        # Under a proof each point costs an enclosure, so ask at a few and interpolate.
        look_up: Callable[[Array], Array] = band
        if self.record.has_certified_estimator:
            grid = np.linspace(0, 1, 100)
            look_up = partial(interpolate_table, band(grid), grid)

        def along(share: Array) -> Predictive:
            centre, *half_widths = look_up(share)[:, None]
            below, above = half_widths / special.stdtrit(DOF, 0.95)
            dof = np.full(centre.shape, DOF)
            return Predictive(centre, below, above, 0 * dof, dof, dof)

        return along

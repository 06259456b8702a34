"""One id's curve: its own estimator among the samples, and any pooled continuation past them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._estimate import Estimate, read_direction, read_until
from .._input.columns import read_columns, take_rows
from .._predict import predict_enclosure, predict_interval
from .._queries.crossing import crossing_by_samples, estimated_crossing
from .._queries.roots import Stretch
from .._utils.arrays import Array, interpolate_table
from .._utils.heading import Readings
from .._utils.messages import silenced
from .._utils.predictive import Predictive
from .continuation import DOF, Continuation
from .own import own_crossing, own_prediction
from .table import SharedAxis, place_of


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

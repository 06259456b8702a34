"""One id's curve: its own estimator among the samples, and any pooled continuation past them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._estimate import Estimate, read_direction, read_until
from .._input.columns import read_column, read_columns, take_rows
from .._predict import predict_enclosure, predict_interval
from .._queries.crossing import estimated_crossing
from .._queries.roots import Stretch
from .._utils.arrays import Array
from .._utils.heading import Readings, distance_by_line, is_past
from .._utils.messages import silenced
from .._utils.predictive import Predictive
from .continuation import Continuation, as_predictive
from .own import own_crossing, own_prediction
from .table import SharedAxis

# A crossing reads a certified estimator at this many points.
_CERTIFIED_POINTS = 100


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
            rows = np.flatnonzero(distances > 0)
            if rows.size:
                is_own[rows] = False
                table[:, rows] = self._pooled(
                    continuation, take_rows(X, rows), distances[rows], confidence
                )
        if is_own.any():
            X_own = take_rows(X, np.flatnonzero(is_own))
            if confidence is None:
                found = self.estimator.predict(X_own)
            else:
                found = predict_interval(self.estimator, X_own, confidence=confidence)
            table[:, is_own] = np.reshape(found, (len(table), -1))
        return table

    def _pooled(
        self, continuation: Continuation, X: Any, distances: Array, confidence: float | None
    ) -> Array:
        centre = self._centre(continuation, X, distances)
        if confidence is None:
            return centre
        below, above = continuation.spread(distances, confidence)
        return np.array([centre - below, centre + above])

    def _centre(self, continuation: Continuation, X: Any, distances: Array) -> Array:
        centre = continuation.centre(distances, own_prediction(self.estimator, X))
        if self.record.has_certified_estimator:
            low, high = np.reshape(predict_enclosure(self.estimator, X), (2, -1))
            centre = np.fmin(np.fmax(centre, low), high)
        return centre

    def crossing(
        self,
        level: float,
        *,
        direction: str | None = None,
        until: Any = None,
        confidence: float = 0.9,
    ) -> Estimate:
        axis = self.shared.axis
        end = read_until(until, axis.kind)
        first, last = self.record.x[[0, -1]]
        place = np.inf if end is None else axis.to_unit(end)[0]
        if first <= place <= last:
            raise ValueError("until lies among the samples. Give one past the last of them.")
        side = 1 if place > last else -1
        continuation = next((each for each in self.record.continuations if each.side == side), None)
        question = {"direction": direction, "until": until, "confidence": confidence}
        if continuation is None and (own := own_crossing(self.estimator, level, **question)):
            return own
        if self.record.is_certified:  # an estimate must not pass for a proof
            raise ValueError("Its transformers cannot be undone, so it has no certified crossing.")

        # Search as far as a curve would that spanned the whole table.
        edge = last if side > 0 else first
        stretch = Stretch.past(axis, np.sort([edge, edge - 2 * side]), end)
        shares = self._search(continuation, stretch, level, read_direction(direction), confidence)
        if self.record.has_certified_estimator:
            with silenced():
                proved = own_crossing(self.estimator, level, **question)
            if proved:
                earliest, latest = self._proved_shares(proved, stretch)
                shares = np.clip(shares, earliest, latest)
        return Estimate(*stretch.answer(*shares))

    def _search(
        self,
        continuation: Continuation | None,
        stretch: Stretch,
        level: float,
        direction: int,
        confidence: float,
    ) -> Array:
        """Return the shares of the stretch at which the centre and the two ends reach the level."""
        band = self._band_along(continuation, stretch)
        at_edge = band(np.zeros(1)).centre.item()
        side = -direction or np.sign(at_edge - level)

        # If the last sample and the prediction are both there already, the noise leaves no doubt.
        last = self.record.y[:: stretch.side][-1]
        if direction and max(side * (last - level), side * (at_edge - level)) <= 0:
            return np.zeros(3)
        shares = estimated_crossing(band, level, side, confidence)

        # Outliers at the edge may be the start of a jump, so the range allows for that.
        ends = self.record.outlying_ends
        jump = np.nan if ends is None else ends[int(stretch.side > 0)] - last
        if np.isfinite(jump):
            _, near, far = estimated_crossing(band, level - jump, side, confidence)
            shares[1:] = min(shares[1], near), max(shares[2], far)
        if shares[0] < np.inf:
            return shares

        # The guess never gets there. The samples may have done so already, or be on their way.
        readings = Readings(self.record.x, self.record.y)
        if not direction and is_past(readings, readings.y, stretch.side, level, side):
            return np.zeros(3)
        by_line = stretch.share_at(distance_by_line(readings, stretch.side, level, side))
        if by_line <= 1:
            shares[:2] = by_line, min(shares[1], by_line)
        return shares

    def _band_along(
        self, continuation: Continuation | None, stretch: Stretch
    ) -> Callable[[Array], Predictive]:
        """Return a function from shares to where the curve is thought to be."""

        def band(share: Array) -> Array:
            x = stretch.place(share)
            X = self.shared.as_X(x)
            if continuation is None:  # a wrapper whose crossing cannot be reached
                centre = np.ravel(self.estimator.predict(X))
                low, high = np.reshape(predict_interval(self.estimator, X), (2, -1))
                return np.array([centre, centre - low, high - centre])
            distances = np.abs(x - stretch.edge)
            centre = self._centre(continuation, X, distances)
            return np.vstack([centre, continuation.spread(distances, 0.9)])

        if not self.record.has_certified_estimator:
            return lambda share: as_predictive(*band(share))
        # Each point costs an enclosure, so ask at a few and interpolate.
        grid = np.linspace(0, 1, _CERTIFIED_POINTS)
        table = band(grid)
        return lambda share: as_predictive(*(np.interp(share, grid, row) for row in table))

    def _proved_shares(self, proved: Estimate, stretch: Stretch) -> list[float]:
        """Return the near and the far end of a certified range, as shares of the stretch."""
        shares = []
        for end in (proved.low, proved.high)[:: stretch.side]:
            if end != end or end in (-np.inf, np.inf):  # NaT differs from itself
                shares.append(np.inf)
            else:
                (x,) = self.shared.axis.to_unit(read_column(np.ravel(end), "X"))
                shares.append(stretch.share_at(abs(x - stretch.edge)))
        return shares

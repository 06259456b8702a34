"""What the regressors of curves and surfaces share: evaluation by part, and the interval."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from ._base import Regressor, quiet
from ._core import Array
from ._core.estimate import scatter
from ._core.estimate.scatter import Belief
from ._input import user_units
from ._input.columns import Column, absent_rows
from ._input.error_bars import read_bars
from ._input.training import Points, check_confidence, map_points, read_features
from ._outliers import Screening
from ._warnings import warn

Part = Any
"""A record of ``axes`` and a ``model``, whose ``targets`` are columns of y."""


class CurveRegressor(Regressor):
    """A regressor whose targets are fitted in parts, each on its own axes."""

    _parts: list[Part]
    outliers: str

    def _values(self, part: Part, points: Points) -> Array:
        raise NotImplementedError

    def _belief(self, part: Part, points: Points) -> Belief:
        raise NotImplementedError

    def _value_and_belief(self, part: Part, points: Points) -> tuple[Array, ...]:
        return self._values(part, points), *self._belief(part, points)

    def _by_target(self, value: Callable[[Part, int], Any]) -> list[Any]:
        """List ``value(part, position in the part)`` in the order of y's columns."""
        check_is_fitted(self)
        found = {
            target: value(part, position)
            for part in self._parts
            for position, target in enumerate(part["model"]["targets"])
        }
        return [found[target] for target in sorted(found)]

    @property
    def domain_(self) -> Array:
        """What maps to [-1, 1], in X's units; one for each target if their spans differ."""
        return user_units.domains(self._by_target(lambda part, _: part["axes"]))

    def _evaluate(self, X: Any, *values: Callable[[Part, Points], Any]) -> list[Array]:
        """Compute each of ``values`` for all targets, with NaN in the rows that have no x."""
        columns = read_features(self, X, reset=False)
        absent = absent_rows(columns, "X", self._omits_missing())
        return self._evaluate_columns(columns, absent, values)

    def _evaluate_columns(
        self,
        columns: list[Column],
        absent: Array | None,
        values: Iterable[Callable[[Part, Points], Any]],
    ) -> list[Array]:
        """A value gives a table of (target, row), or a tuple of them; all come out like y."""
        results, points = [], None
        for part in self._parts:
            if points is None or part["axes"] != points.axes:
                points = Points(part["axes"], columns, map_points(part["axes"], columns, absent))
            found = [value(part, points) for value in values]
            results.append([t for own in found for t in (own if isinstance(own, tuple) else [own])])
        order = np.argsort(np.concatenate([part["model"]["targets"] for part in self._parts]))
        merged = [
            r[0] if len(r) == 1 else np.concatenate(r)[order] for r in zip(*results, strict=True)
        ]
        if absent is not None:
            merged = [np.where(absent, False if t.dtype == bool else np.nan, t) for t in merged]
        return [self._like_y(table) for table in merged]

    def _report_outliers(self, screening: Screening) -> None:
        self.outliers_ = self._per_target(screening.rows)
        if message := screening.message():
            warn(message)

    def _deviation(self, part: Part, points: Points) -> Array:
        return scatter.deviation(self._values(part, points), self._belief(part, points))

    @quiet
    def predict_interval(
        self, X: Any, *, confidence: float = 0.9, y_error: Any = None
    ) -> tuple[Array, Array]:
        """Estimate where a new observation will fall.

        The interval is never certified. It holds the prediction, but need not be centred on it.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to predict.
        confidence : float, default=0.9
            The share of new observations that the interval aims to hold.
        y_error : float or array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            The new observation's error bar; by default that of the nearest rows. 0 gives an
            interval for the curve itself.

        Returns
        -------
        low, high : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The ends of the interval.
        """
        check_confidence(confidence)
        value, *tables = self._evaluate(X, self._value_and_belief)
        belief = Belief(*tables)
        if y_error is not None:
            bars = read_bars(y_error, value.size // len(value), len(value))
            are_limits = np.array(self._by_target(lambda part, _: [self._bars_are_limits(part)]))
            own = self._like_y(np.where(are_limits, scatter.stated_deviation(bars, False), bars))
            belief = belief._replace(scatter=np.asarray(own))
        return scatter.interval(value, belief, confidence)

    def _bars_are_limits(self, part: Part) -> bool:
        return False

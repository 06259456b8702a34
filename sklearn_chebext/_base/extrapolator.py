"""What the extrapolators share: targets that are fitted in parts, and the interval."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._lstsq.samples import stated_deviation
from .._utils.arrays import Array, quiet
from .._utils.messages import AssumptionWarning, warn
from .._utils.predictive import Predictive
from .._utils.sklearn_private import StrOptions
from .._validation.axis import Axis, intervals_from_unit, stack_exactly
from .._validation.columns import absent_rows
from .._validation.outliers import OutlierScreen
from .._validation.training import Points, check_confidence, map_points, read_bars, read_features
from .estimator import Regressor


@dataclass(frozen=True)
class Part:
    """A fitted model, the axes that it was fitted on, and its targets as columns of y.

    Any model has ``predict_with_distribution(points)`` and ``bars_are_limits``.
    """

    axes: list[Axis]
    targets: Array
    model: Any


class BaseExtrapolator(Regressor):
    """A regressor of curves or surfaces."""

    _parameter_constraints: dict[str, Any] = {
        "nan_policy": [StrOptions({"raise", "omit"})],
        "outliers": [StrOptions({"warn", "drop", "keep"})],
        "verbose": ["verbose"],
    }
    _parts: list[Part]
    nan_policy: str
    outliers: str

    def _by_target(self, value: Callable[[Part, int], Any]) -> list[Any]:
        """List ``value(part, position in the part)`` in the order of y's columns."""
        check_is_fitted(self)
        found = {
            target: value(part, position)
            for part in self._parts
            for position, target in enumerate(part.targets)
        }
        return [found[target] for target in sorted(found)]

    def _collect(self, values: Callable[[Any], Array]) -> Array:
        """Join each model's values, which run over its targets, in the order of y's columns."""
        order = np.argsort(np.concatenate([part.targets for part in self._parts]))
        return np.concatenate([values(part.model) for part in self._parts])[order]

    @property
    def domain_(self) -> Array:
        """What maps to [-1, 1], in X's units; one for each target if their spans differ."""
        by_target = self._by_target(lambda part, _: part.axes)
        if all(axes == by_target[0] for axes in by_target):
            return intervals_from_unit(by_target[0], 1)
        return stack_exactly([intervals_from_unit(axes, 1) for axes in by_target])

    def _evaluate(self, X: Any, compute: Callable[[Any, Points], Iterable[Array]]) -> list[Array]:
        """Compute tables of (target, row) with each model, and shape them like y.

        Rows that have no x get NaN.
        """
        columns = read_features(self, X, reset=False)
        absent = absent_rows(columns, "X", self._omits_missing())
        results, points = [], None
        for part in self._parts:
            if points is None or part.axes != points.axes:
                points = Points(part.axes, columns, map_points(part.axes, columns, absent))
            self._check_points(part.model, points, absent)
            results.append(compute(part.model, points))
        tables = self._join(results)
        if absent is not None:
            tables = [np.where(absent, False if t.dtype == bool else np.nan, t) for t in tables]
        return [self._like_y(table) for table in tables]

    def _check_points(self, model: Any, points: Points, absent: Array | None) -> None:
        """Refuse points at which what was assumed means nothing."""

    def _join(self, results: Sequence[Iterable[Array]]) -> list[Array]:
        """Merge the parts' tables, in the order of y's columns."""
        order = np.argsort(np.concatenate([part.targets for part in self._parts]))
        pieces = zip(*results, strict=True)
        return [r[0] if len(r) == 1 else np.concatenate(r)[order] for r in pieces]

    def _report(self, screen: OutlierScreen, contradiction: str = "") -> None:
        """Set ``outliers_``, and warn of them and of any contradiction in one message."""
        self.outliers_ = self._per_target(screen.rows)
        if message := f"{contradiction} {screen.message()}".strip():
            warn(message, AssumptionWarning if contradiction else UserWarning)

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
        value, *tables = self._evaluate(
            X, lambda model, points: model.predict_with_distribution(points)
        )
        predictive = Predictive(*tables)
        if y_error is not None:
            bars = read_bars(y_error, value.size // len(value), len(value))
            are_limits = np.array(self._by_target(lambda part, _: [part.model.bars_are_limits]))
            noise = self._like_y(np.where(are_limits, stated_deviation(bars, False), bars))
            predictive = predictive._replace(noise=np.asarray(noise))
        return self._cut_to_values(*predictive.interval(value, confidence))

    def _cut_to_values(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Keep an interval inside any limits that the prediction obeys."""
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

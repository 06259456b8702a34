"""What the extrapolators share: targets that are fitted in parts, the interval and crossings."""

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .._assumptions import check_positive
from .._estimate import (
    Estimate,
    Unknowns,
    check_level,
    read_direction,
    read_readings,
    read_until,
    read_within,
)
from .._input.axis import intervals_from_unit, stack_exactly
from .._input.columns import absent_rows
from .._input.record import ColumnType
from .._input.training import (
    Points,
    check_confidence,
    map_points,
    read_bars,
    read_features,
    require_one_column,
)
from .._lstsq.samples import stated_deviation
from .._queries.crossing import find_crossing
from .._queries.inverse import find_inverse
from .._queries.part import Part, Prediction
from .._queries.statement import Statement
from .._report.extrapolator import summarise_extrapolator
from .._report.frames import crossing_frame, target_labels
from .._screen.policy import Screen
from .._utils.arrays import Array, quiet
from .._utils.messages import AssumptionWarning, Text, warn, warn_if_unsure
from .._utils.predictive import Predictive
from .._utils.sklearn_private import StrOptions
from .estimator import Regressor


class BaseExtrapolator(Regressor):
    """A regressor of curves or surfaces. Each target of y is in one of its ``_parts``.

    For ``summary``, a subclass has ``_describe_fit`` and ``_noise_deviation``.
    """

    # Lets a Pipeline pass the keywords on when metadata routing is enabled.
    __metadata_request__predict = {"return_bound": True, "return_std": True}

    _parameter_constraints: dict[str, Any] = {
        "nan_policy": [StrOptions({"raise", "omit"})],
        "outliers": [StrOptions({"auto", "drop", "warn", "keep"})],
        "verbose": ["verbose"],
    }
    _parts: list[Part]
    _statement: Statement
    _x_type: ColumnType  # how X's first column came
    # As in ``Points``. Only the copy that answers through a pipeline has any.
    _earlier_rounding = 0.0
    nan_policy: str
    outliers: str

    @property
    def _has_bars(self) -> bool:
        return self._statement.has_bars

    def _obstacle_to_certificate(self) -> str:
        """Say why nothing that is stated could certify this fit, if that is so."""
        return ""

    def _interaction_order(self) -> int:
        """Return the most columns that a certificate allows in one term."""
        return 1

    def _summarise(self) -> Text:
        return summarise_extrapolator(self, self._statement)

    def _require_curve(self, method: str) -> None:
        """Refuse a model that is not fitted to one column."""
        check_is_fitted(self)
        require_one_column(self, self.n_features_in_, method)

    def _by_target(self, value: Callable[[Part, int], Any]) -> list[Any]:
        """List ``value(part, position in the part)`` in the order of y's columns."""
        check_is_fitted(self, "_parts")
        found = {
            target: value(part, position)
            for part in self._parts
            for position, target in enumerate(part.targets)
        }
        return [found[target] for target in sorted(found)]

    def _in_order(self, values: Sequence[Array]) -> Array:
        """Join each part's values, which run over its targets, in the order of y's columns."""
        if len(values) == 1:
            return values[0]
        order = np.argsort(np.concatenate([part.targets for part in self._parts]))
        return np.concatenate(values)[order]

    def _ask_each_target(self, question: Callable[[Part], Array]) -> Array:
        """Put a question to each target on its own. Several targets run along a last axis."""
        answers = self._by_target(lambda part, position: question(part.select(position)))
        return answers[0] if self._y_is_1d else stack_exactly(answers).T

    @property
    def certified_(self) -> Any:
        """Whether each target's bound is a theorem, given what was stated."""
        flags = self._by_target(lambda part, _: part.uncertainty.is_certified)
        return self._per_target(np.array(flags))

    @property
    def domain_(self) -> Array:
        """What maps to [-1, 1], in X's units; one for each target if their spans differ."""
        by_target = self._by_target(lambda part, _: part.axes)
        if all(axes == by_target[0] for axes in by_target):
            return intervals_from_unit(by_target[0], 1)
        return stack_exactly([intervals_from_unit(axes, 1) for axes in by_target])

    def _evaluate(self, X: Any, compute: Callable[[Part, Points], Iterable[Array]]) -> list[Array]:
        """Compute tables of (target, row) with each part, and shape them like y.

        Rows that have no x get NaN.
        """
        columns = read_features(self, X, reset=False)
        absent = absent_rows(columns, "X", self._omits_missing())
        if assumptions := self._parts[0].predictor.assumptions:
            values = columns[0].values
            check_positive(assumptions, values if absent is None else values[~absent], "X")

        results = []
        points = None
        for part in self._parts:
            if points is None or part.axes != points.axes:  # parts often share their axes
                x = map_points(part.axes, columns, absent)
                points = Points(part.axes, columns, x, self._earlier_rounding)
            results.append(compute(part, points))
        tables = [self._in_order(pieces) for pieces in zip(*results, strict=True)]
        if absent is not None:
            tables = [np.where(absent, False if t.dtype == bool else np.nan, t) for t in tables]
        return [self._like_y(table) for table in tables]

    def _conclude(self, parts: list[Part], screen: Screen) -> None:
        """Keep the parts, and warn in one message of outliers and of what the data refute."""
        self._parts = parts
        self.outliers_ = self._per_target(screen.rows)
        stated = self._statement
        if stated.refuted:
            where = "" if self._y_is_1d else f" (targets {stated.refuted})"
            message = f"{stated.finding} The bound is not certified{where}. {screen.message()}"
            warn(message.strip(), AssumptionWarning)
        elif message := screen.message():
            warn(message)

    def _answer(self, part: Part, points: Points, with_errors: bool) -> Prediction:
        return part.answer(points)

    def _is_far(self, part: Part, points: Points) -> Array:
        """Mark the points that are out of reach."""
        return part.predictor.is_out_of_reach(points)

    def _refuse(self, y: Array, is_far: Array) -> None:
        """Blank the answers that are out of reach, or raise, if the estimator is set to."""

    def _warn(self, y: Array, is_far: Array, is_unsure: Array) -> None:
        warn_if_unsure(is_unsure)

    @quiet
    def predict(self, X: Any, return_bound: bool = False, return_std: bool = False) -> Any:
        """Evaluate the fit, with a warning where the prediction may mean nothing.

        That is where it may be off by y's whole range, past the reach of a continued polynomial,
        and at or beyond a ratio's real pole.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to predict. A certified ensemble takes about 2 to 30 milliseconds a point.
        return_bound : bool, default=False
            Also return ``predict_bound(X)``. A Pipeline passes this keyword on.
        return_std : bool, default=False
            Also return the standard deviation of a new observation about the prediction.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        bound : ndarray of the same shape
            Only if ``return_bound`` is true.
        std : ndarray of the same shape
            Only if ``return_std`` is true.
        """

        def compute(part: Part, points: Points) -> list[Array]:
            answer = self._answer(part, points, return_bound or return_std)
            y, is_unsure, _, bound = answer
            tables = [self._is_far(part, points), is_unsure, y]
            if return_bound:
                tables.append(part.bound(points) if bound is None else bound)
            if return_std:  # another reading of the samples has half of the weight
                _, predictive = part.distribution(points, answer)
                shift = part.widened(np.zeros(y.shape), points.x)
                tables.append(np.hypot(predictive.deviation(y), shift / np.sqrt(2)))
            return tables

        is_far, is_unsure, y, *errors = self._evaluate(X, compute)
        self._warn(y, is_far, is_unsure)
        return (y, *errors) if errors else y

    @quiet
    def predict_bound(self, X: Any, *, confidence: float = 0.95) -> Array:
        """Bound the distance between the prediction and the noise-free function.

        If ``certified_`` is true it is a theorem. Otherwise it is a cautious estimate.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Where to bound the error.
        confidence : float, default=0.95
            With Gaussian noise, the least probability that a certified bound holds at a point.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_targets)
            The bound; ``inf`` at or beyond a ratio's real pole.
        """
        check_confidence(confidence)
        return self._evaluate(X, lambda part, points: [part.bound(points, confidence)])[0]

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

        def compute(part: Part, points: Points) -> tuple[Array, ...]:
            value, predictive = part.distribution(points)
            return self._is_far(part, points), value, *part.shifts(points.x), *predictive

        is_far, value, down, up, *tables = self._evaluate(X, compute)
        predictive = Predictive(*tables)
        if y_error is not None:
            bars = read_bars(y_error, value.size // len(value), len(value))
            are_limits = self._by_target(lambda part, _: [part.uncertainty.bars_are_limits])
            deviations = np.where(are_limits, stated_deviation(bars, False), bars)
            predictive = predictive._replace(noise=np.asarray(self._like_y(deviations)))
        low, high = predictive.interval(value, confidence)

        # Keep the interval inside any limits that the prediction obeys.
        least, most = np.transpose(self._by_target(lambda part, _: part.predictor.value_limits))
        ends = np.clip([low + down, high + up], least, most)
        self._refuse(ends, is_far)
        return ends[0], ends[1]

    @quiet
    def crossing(
        self,
        level: Any,
        *,
        direction: str | None = None,
        until: Any = None,
        confidence: float = 0.9,
        as_frame: bool = False,
    ) -> Estimate | Any:
        """Find the first x past the right edge at which the curve reaches ``level``.

        If ``certified_`` is true, the range is a theorem: the function does not reach the level
        before ``low``, and has reached it by ``high``. Otherwise the range is an estimate. If the
        prediction never gets there but the samples clearly head there, ``value`` is a straight
        line's.

        Parameters
        ----------
        level : float, dict or array-like of shape (n_targets,)
            In y's units. A dict or a pandas Series is read by y's column names.
        direction : {"up", "down"}, default=None
            "up" asks when the curve is first at or above the level, and "down" at or below. If
            it is there already, all three numbers are the edge; if that is in doubt, ``low`` is.
            None asks when it next equals the level. If it never does, because the samples have gone
            through the level or are moving away from it, it is there already.
        until : scalar, default=None
            How far to look, in X's units; by default ten times the samples' span. One that is
            left of the samples looks left.
        confidence : float, default=0.9
            The chance that the range holds the crossing. If the model is certified, it matters
            only with Gaussian noise.
        as_frame : bool, default=False
            Return a table in X's library, or else pandas: ``target`` if there are several, then
            ``value``, ``low`` and ``high``. Times have X's type. If that is of whole days or
            periods, ``value`` is the one that holds the guess, and the range is rounded outwards.

        Returns
        -------
        Estimate or data frame
            ``(value, low, high)`` in X's units, each a scalar or of shape (n_targets,). What is
            not reached by ``until`` is infinite, or NaT for dates. If the level is ruled out that
            far, ``low`` is ``until``.
        """
        self._require_curve(".crossing")
        check_confidence(confidence)
        levels = check_level(level, np.size(self.certified_), self._target_names())
        sign = read_direction(direction)
        end = read_until(until, self._parts[0].axes[0].kind)

        def answer(part: Part) -> Array:
            return find_crossing(part, levels[part.targets[0]], sign, end, confidence)

        found = self._ask_each_target(answer)
        return self._crossing_frame(found) if as_frame else Estimate(*found)

    @quiet
    def inverse_predict(
        self,
        y: Any,
        *,
        within: Any = None,
        y_error: Any = None,
        confidence: float = 0.9,
        as_frame: bool = False,
    ) -> Estimate | Any:
        """Find the x that gives each reading, as from a calibration curve.

        The range encloses the x at which the interval for a new reading holds it. If
        ``certified_`` is true, the enclosure and the stated noise take the interval's place, and
        it is a theorem that the range holds every x in ``within`` that could give the reading.

        Parameters
        ----------
        y : array-like of shape (n_readings,)
            The readings. The model must have one column and one target.
        within : (low, high), default=None
            The branch to search, in X's units. By default it is ``domain_``, and a reading or a
            range that runs past an end is followed outward for ten spans.
        y_error : float or array-like of shape (n_readings,), default=None
            Replaces each reading's noise, as for a mean of replicates. It is a standard deviation,
            or a limit if the fit is certified with bounded noise.
        confidence : float, default=0.9
            The chance that a range holds its x. If the model is certified, it matters only with
            Gaussian noise.
        as_frame : bool, default=False
            Return a table in X's library, or else pandas, of ``value``, ``low`` and ``high``.

        Returns
        -------
        Estimate or data frame
            ``(value, low, high)``, arrays in X's own type. A reading that is missing or never
            taken gives NaN or NaT. An end that nothing limits is infinite, or NaT.

        Raises
        ------
        ValueError
            If the curve is flat, or clearly takes a reading twice in the branch.
        """
        found = self._inverse(read_readings(y, y_error), read_within(within), confidence)
        return self._crossing_frame(found) if as_frame else Estimate(*found)

    def _inverse(self, readings: Unknowns, within: list[Any] | None, confidence: float) -> Any:
        self._require_curve(".inverse_predict")
        check_confidence(confidence)
        part, *others = self._by_target(Part.select)
        if others:
            raise ValueError(
                f"inverse_predict needs one target, but y had {len(others) + 1}. Fit each alone."
            )
        branch = None
        if within is not None:
            (axis,) = part.axes
            ends = [read_until(end, axis.kind, "within") for end in within]
            branch = np.concatenate([axis.to_unit(end) for end in ends if end is not None])
            if len(branch) != 2 or not branch[0] < branch[1]:
                raise ValueError(
                    f"within={tuple(within)!r} must be (low, high), with low below high."
                )
        return find_inverse(part, readings, branch, confidence, self._earlier_rounding)

    def _crossing_frame(self, found: Any) -> Any:
        labels = target_labels(self._training_record, np.size(self.certified_))
        return crossing_frame(found, self._x_type, labels)


# A mixin inherits nothing. A type checker is told which class it will be mixed into.
if TYPE_CHECKING:
    ExtrapolatorMixin = BaseExtrapolator
else:
    ExtrapolatorMixin = object

"""The meta-estimator for a table of related curves."""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.base import MetaEstimatorMixin, clone
from sklearn.utils import get_tags
from sklearn.utils.validation import check_is_fitted

from ._auto import AutoExtrapolator
from ._base.estimator import Regressor, fitting
from ._estimate import Estimate, check_level, read_direction
from ._grouped.curve import CurveRecord, FittedCurve
from ._grouped.fitting import (
    attempt,
    fit_alone,
    gather,
    name_series,
    pool_all,
    sides_to_pool,
    split_rows,
)
from ._grouped.table import SharedAxis, is_present, read_long_table
from ._grouped.typical import find_typical
from ._input.axis import Axis, stack_exactly
from ._input.columns import as_array, take_rows
from ._input.ids import distinct_ids, two_dimensional, warn_of_lookalikes
from ._input.record import names_of, type_of_ids, type_of_x
from ._input.training import check_confidence
from ._predict import crossing, predict_bound, predict_enclosure, predict_interval
from ._report.frames import crossing_frame, id_labels
from ._report.grouped import summarise_grouped
from ._utils.arrays import Array, quiet
from ._utils.messages import ExtrapolationWarning, Text, run_jobs, silenced, warn
from ._utils.objects import requires
from ._utils.sklearn_private import HasMethods
from ._wrappers.maps import refusal
from ._wrappers.unwrapping import unwrap

MAX_IDS = 20_000
"""Each curve keeps a fitted estimator, so memory sets this limit."""


def _check_not_pooled(model: "GroupedExtrapolator") -> None:
    was_pooled = any(each and each.continuations for each in getattr(model, "_records", []))
    if model.id_column is not None and (model.pool or was_pooled):
        raise AttributeError(
            "A pooled prediction has no bound or enclosure. Use predict_interval, fit with "
            "pool=False, or ask one of estimators_."
        )


class GroupedExtrapolator(MetaEstimatorMixin, Regressor):
    """Extrapolate each curve of a long table, and learn from those that have gone further.

    X has a column of ids and one of x: numbers or dates, in any order. Each id gets a clone of
    ``estimator``. Past a curve's edge, that is averaged with what the other curves did from the
    same x, the same age or the same level, by how well each way predicts those others.

    Rows with no x or no y are gaps. A curve that cannot be fitted is named in a warning, and its
    answers are NaN.

    Parameters
    ----------
    estimator : regressor, default=None
        What fits one curve; by default :class:`AutoExtrapolator`.
    id_column : str or int, default=None
        The column of X that names each row's curve. There may be 20,000 ids. With None, this is
        just ``estimator``.
    pool : bool, default=True
        Whether curves that reach further inform the shorter ones. If not, each curve gets exactly
        what it would alone.
    n_jobs : int, default=None
        The number of curves that joblib fits at once.
    verbose : int, default=0
        If positive, ``fit`` prints its progress.

    Attributes
    ----------
    ids_ : ndarray of shape (n_ids,), or None
        The ids in sorted order, if there is an ``id_column``.
    estimators_ : list of regressor
        Each id's own fit, or None where that failed. A pooled curve of one or two rows that
        ``estimator`` refuses gets an :class:`AutoExtrapolator`.
    certified_ : ndarray of shape (n_ids,)
        Whether a curve's own fit is certified, and nothing was pooled into it.
    n_features_in_ : int
        The number of columns in X.
    feature_names_in_ : ndarray of shape (n_features,)
        The columns' names, if X had any.

    See Also
    --------
    ChebyshevForecaster : For a table of long or seasonal time series.

    Notes
    -----
    A pooled interval holds only so far as the curves are alike, and is never certified. If a
    curve's own fit is certified, the pooled guess stays inside its enclosure.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_chebext import GroupedExtrapolator
    >>> x = np.tile(np.arange(10.0), 6)
    >>> ids = np.repeat(np.arange(6), 10)
    >>> y = (1 + ids / 10) * np.minimum(x, 6)  # every curve stops rising at 6
    >>> X = np.column_stack([ids, x])[:-5]  # the last has been seen only up to 4
    >>> GroupedExtrapolator(id_column=0).fit(X, y[:-5]).predict([[5, 9]]).round()
    array([9.])
    """

    _parameter_constraints: dict[str, Any] = {
        "estimator": [HasMethods(["fit", "predict"]), None],
        "id_column": [str, Integral, None],
        "pool": ["boolean"],
        "n_jobs": [Integral, None],
        "verbose": ["verbose"],
    }
    ids_: Array | None
    _records: list[CurveRecord | None]

    def __init__(
        self,
        estimator: Any = None,
        *,
        id_column: str | int | None = None,
        pool: bool = True,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.estimator = estimator
        self.id_column = id_column
        self.pool = pool
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _template(self) -> Any:
        return AutoExtrapolator() if self.estimator is None else self.estimator

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        if self.id_column is None:
            inner = get_tags(self._template())
            tags.input_tags = inner.input_tags
            tags.target_tags = inner.target_tags
            tags.regressor_tags = inner.regressor_tags
        else:
            tags.target_tags.multi_output = False
        return tags

    def _omits_missing(self) -> bool:
        return True

    @fitting
    def fit(self, X: Any, y: Any, sample_weight: Any = None, y_error: Any = None) -> Self:
        """Fit each curve, and continue the shorter ones by the others.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2)
            The ids and x.
        y : array-like of shape (n_samples,)
            The samples; NaN is a gap.
        sample_weight : array-like of shape (n_samples,), default=None
            Passed to each curve's estimator.
        y_error : float or array-like of shape (n_samples,), default=None
            Error bars, which are passed on likewise.

        Returns
        -------
        self
            The fitted estimator.
        """
        given = {"sample_weight": sample_weight, "y_error": y_error}
        options = {name: value for name, value in given.items() if value is not None}
        if self.id_column is None:
            self._fit_without_ids(X, y, options)
        else:
            self._fit_curves(two_dimensional(X), y, options)
        return self

    def _fit_without_ids(self, X: Any, y: Any, options: dict[str, Any]) -> None:
        fitted = clone(self._template()).fit(X, y, **options)
        self.ids_ = None
        self.estimators_ = [fitted]
        for attribute in ("n_features_in_", "feature_names_in_", "certified_"):
            self.__dict__.pop(attribute, None)
            if hasattr(fitted, attribute):
                setattr(self, attribute, getattr(fitted, attribute))

    def _fit_curves(self, X: Any, y: Any, options: dict[str, Any]) -> None:
        # Read the table, and put all curves on one axis.
        table = read_long_table(self, X, reset=True)
        ids, _ = distinct_ids(table.ids)
        warn_of_lookalikes(ids)
        if len(ids) > MAX_IDS:
            raise ValueError(
                f"id_column has {len(ids):,} ids, and the limit is {MAX_IDS:,}. Check that it "
                "names curves and not rows, or fit the table in parts."
            )
        if not (has_x := is_present(table.x)).any():
            raise ValueError("X has no row with an x, so there is nothing to fit.")
        axis = Axis.spanning(table.x.take(has_x)._replace(in_months=False))
        shared = SharedAxis(axis, type_of_x(X, 1 - table.id_position, table.x))
        curves = split_rows(table, ids, axis.to_unit(table.x), y, options)

        # Fit each curve alone, and pool those that could be fitted.
        sides = sides_to_pool(curves) if self.pool else []
        consequence = "The fit failed, and the answers will be NaN."
        fit = partial(attempt, consequence, fit_alone, self._template(), AutoExtrapolator())
        attempts = run_jobs(self, [partial(fit, rows, shared, sides) for rows in curves], "curve")
        alone = gather(attempts, ids, [rows.numbers for rows in curves])
        for side in sides:
            pool_all(list(filter(None, alone)), side)

        self._records = [each and each.record for each in alone]
        self._typical = find_typical([(each.x, each.y) for each in self._records if each])
        self._shared = shared
        self._id_position = table.id_position
        self._id_type = type_of_ids(X, table.id_position, ids)
        self._y_is_1d = len(as_array(y, "y").shape) == 1
        self._y_name = "".join(names_of(y)) or "y"
        self.ids_ = ids
        self.estimators_ = [each and each.estimator for each in alone]
        self.certified_ = np.array([bool(each and each.is_certified) for each in self._records])

    def _with_rounding(self, *_: Any) -> None:
        raise refusal("it cannot allow for a transformer outside it. Put that in estimator.")

    def _curve(self, number: int) -> FittedCurve | None:
        record = self._records[number]
        return FittedCurve(self.estimators_[number], record, self._shared) if record else None

    def _by_row(
        self,
        function: Callable[..., Any],
        X: Any,
        of_new_ids: Callable[[Array], Array],
        **options: Any,
    ) -> Any:
        """Call ``function(model, X, **options)`` on each curve's rows, and join its answers.

        ``of_new_ids`` takes places on the shared axis, and returns (answer, row).
        """
        check_is_fitted(self)
        if self.ids_ is None:
            return function(self.estimators_[0], X, **options)
        table = read_long_table(self, X, reset=False)
        new_rows, *rows_by_curve = table.rows_by_id(self.ids_)
        of_new = of_new_ids(self._shared.axis.to_unit(table.x)[new_rows])
        answers = np.full((len(of_new), len(table.ids)), np.nan)
        answers[:, new_rows] = of_new
        if new_rows.size:
            warn(
                f"fit never saw {name_series(distinct_ids(table.ids[new_rows])[0])}, which get the "
                "typical curve and the spread of all. Fit with their rows to do better.",
                ExtrapolationWarning,
            )

        # Ask each fitted curve about its own rows. The others stay NaN.
        attempts = []
        for number, rows in enumerate(rows_by_curve):
            with silenced() as messages:
                if rows.size and (curve := self._curve(number)):
                    found = function(curve.model, take_rows(table.X, rows), **options)
                    answers[:, rows] = np.reshape(found, (len(answers), -1))
            attempts.append((None, messages))
        gather(attempts, self.ids_, rows_by_curve)
        first, *others = (self._like_y(answer[None]) for answer in answers)
        return (first, *others) if others else first

    @quiet
    def predict(self, X: Any) -> Array:
        """Predict each row by its curve. An id that ``fit`` never saw gets the typical curve.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2)
            The ids and x.

        Returns
        -------
        ndarray of shape (n_samples,)
            The predictions.
        """
        return self._by_row(
            lambda model, rows: model.predict(rows), X, lambda x: self._typical.predict(x, 0.9)[:1]
        )

    @quiet
    def predict_interval(self, X: Any, *, confidence: float = 0.9) -> tuple[Array, Array]:
        """Estimate where a new observation will fall.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2)
            The ids and x.
        confidence : float, default=0.9
            The share of new observations that the interval aims to hold.

        Returns
        -------
        low, high : ndarray of shape (n_samples,)
            The ends of the interval. They are never certified.
        """
        check_confidence(confidence)
        return self._by_row(
            predict_interval,
            X,
            lambda x: self._typical.predict(x, confidence)[1:],
            confidence=confidence,
        )

    @requires(_check_not_pooled)
    @quiet
    def predict_bound(self, X: Any, *, confidence: float = 0.95) -> Array:
        """Return each curve's own bound. This needs ``pool=False``.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2)
            The ids and x.
        confidence : float, default=0.95
            With Gaussian noise, the least probability that a certified bound holds at a point.

        Returns
        -------
        ndarray of shape (n_samples,)
            The bound, which is certified where ``certified_`` is, and infinite for a new id.
        """
        return self._by_row(
            predict_bound, X, lambda x: np.full((1, 1), np.inf), confidence=confidence
        )

    @requires(_check_not_pooled)
    @quiet
    def predict_enclosure(self, X: Any, *, confidence: float = 0.95) -> tuple[Array, Array]:
        """Return each curve's own enclosure. This needs ``pool=False``.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2)
            The ids and x.
        confidence : float, default=0.95
            With Gaussian noise, the least probability that a certified range holds.

        Returns
        -------
        low, high : ndarray of shape (n_samples,)
            The ends, which are certified where ``certified_`` is, and infinite for a new id.
        """
        return self._by_row(
            predict_enclosure, X, lambda x: np.c_[[-np.inf, np.inf]], confidence=confidence
        )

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
        """Find for each curve the first x past its right edge at which it reaches ``level``.

        A range is a theorem where ``certified_`` is true. Every other range is an estimate.

        Parameters
        ----------
        level : float, dict or array-like of shape (n_ids,)
            In y's units. A dict or a pandas Series is read by id, and an array as ``ids_``.
        direction : {"up", "down"}, default=None
            "up" asks when a curve is first at or above the level, and "down" at or below. If it
            is there already, all three numbers are its edge. None asks when it next equals the
            level, from either side.
        until : scalar, default=None
            How far to look, in X's units; by default ten times the span of the table, or of the
            curve if it is not pooled. One that is left of a curve looks left.
        confidence : float, default=0.9
            The chance that the range holds the crossing.
        as_frame : bool, default=False
            Return a table in X's library, or else pandas: the id, ``value``, ``low`` and ``high``.

        Returns
        -------
        Estimate or data frame
            ``(value, low, high)`` in X's units, each with one entry for each of ``ids_``. What is
            not reached by ``until`` is infinite, or NaT for dates. A curve that has no answer has
            NaN or NaT for all three, and is named in a warning.
        """
        check_is_fitted(self)
        if self.ids_ is None:
            return crossing(
                self.estimators_[0],
                level,
                direction=direction,
                until=until,
                confidence=confidence,
                as_frame=as_frame,
            )
        levels = check_level(level, len(self.ids_), self.ids_)
        check_confidence(confidence)
        read_direction(direction)

        # Ask each curve. One that fails is named in a warning, and does not stop the others.
        def cross(number: int) -> Array:
            if not (curve := self._curve(number)):
                raise ValueError("It could not be fitted.")
            estimate = curve.crossing(levels[number], direction, until, confidence)
            return stack_exactly(list(map(np.ravel, estimate)))[:, 0]

        unknown = self._shared.axis.interval(np.nan, np.nan)[[0, 0, 0]]
        consequence = 'The crossing is unknown, and NaN or NaT does not mean "never".'
        attempts = [attempt(consequence, cross, number) for number in range(len(levels))]
        found = gather(attempts, self.ids_)
        table = stack_exactly([unknown if each is None else each for each in found]).T
        return self._crossing_frame(table) if as_frame else Estimate(*table)

    def _crossing_frame(self, found: Any) -> Any:
        assert self.ids_ is not None
        return crossing_frame(found, self._shared.x_type, id_labels(self.ids_, self._id_type))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return R² over all rows, leaving out gaps and the curves that could not be fitted.

        Parameters
        ----------
        X : array-like of shape (n_samples, 2)
            The ids and x.
        y : array-like of shape (n_samples,)
            True values.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies of the rows.

        Returns
        -------
        float
            The coefficient of determination.
        """
        check_is_fitted(self)
        if self.ids_ is None:
            return self.estimators_[0].score(X, y, sample_weight=sample_weight)
        return super().score(X, y, sample_weight)

    def _rows_without_x(self, X: Any) -> Array:
        """Mark the rows that no curve answers: those with no x, and those whose fit failed."""
        with silenced():
            return np.isnan(self._by_row(lambda *_: 0, X, lambda _: np.zeros((1, 1)))).ravel()

    def _summarise(self) -> Text:
        if self.ids_ is None:
            return unwrap(self.estimators_[0], None, "summary").model.summary()
        return summarise_grouped(self)

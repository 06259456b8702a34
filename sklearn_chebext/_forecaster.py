"""The forecaster for the edges of regular time series."""

from collections.abc import Callable, Iterator
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ._base.estimator import Regressor, fitting
from ._estimate import Estimate, check_level, read_direction, read_until
from ._forecast.arrangement import Group, Seasons, arrange
from ._forecast.future import (
    queries_by_id,
    query_without_ids,
    require_no_regressors,
    with_future,
    with_past,
)
from ._forecast.model import FittedSeries, Report, forecast_to_horizon, one_by_one, series_a_batch
from ._forecast.origins import samples_needed
from ._forecast.queries import (
    Query,
    draw_paths,
    find_crossing,
    predict_each,
    predict_together,
    with_unknown_crossings,
)
from ._forecast.roster import SeriesIndex
from ._forecast.settings import (
    MAX_FORECAST_DEGREE,
    MAX_SEASON,
    MAX_STEPS,
    MAX_WINDOW,
    Setup,
    check_path_count,
    read_fixed_fit,
    read_limits,
    read_seasons,
)
from ._forecast.spread import with_skew
from ._forecast.timeline import Timeline
from ._input.axis import stack_exactly
from ._input.columns import NUMBER, absent_rows
from ._input.record import ColumnType
from ._input.series import NewRows, read_new_rows, read_series
from ._input.spelling import forecast_text
from ._input.training import check_confidence, drops_outliers
from ._report.forecast import record_series, summarise_forecaster
from ._report.frames import Labels, crossing_frame, forecast_frame, id_labels, target_labels
from ._screen.jumps import warn_of_jumps
from ._screen.policy import outlier_message
from ._utils.arrays import Array, quiet
from ._utils.messages import run_jobs, warn
from ._utils.objects import by_public_name
from ._utils.sklearn_private import Interval, StrOptions
from ._utils.text import Text


class Forecast(NamedTuple):
    """The next times, the forecasts for them, and the ends of the interval."""

    times: Any
    values: Array
    low: Array
    high: Array

    def __repr__(self) -> str:
        return forecast_text(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return by_public_name(Forecast, *self)


class ChebyshevForecaster(Regressor):
    """Forecast a regular time series with the local fits that would have forecast it best.

    Polynomial fits of many windows and degrees, and a few fitted recurrences, are backtested
    on the series and averaged by how they did. The intervals come from the same backtest.
    X has a column of times, numbers or dates, in any order, beside any ``id_column``. Months,
    quarters, years and business days count as equal steps, and hours or weekdays that never occur
    are skipped. Missing values and missing rows are gaps. Among several series, one that cannot be
    fitted is named in a warning, and its forecasts are NaN.

    Further columns are regressors: numbers or booleans that are known in advance, such as prices
    and holidays. The time is then the only column of dates, or else the first. ``summary`` shows
    their effects, which are fitted for each series, and dropped if the evidence is weak.

    Parameters
    ----------
    horizon : int, default=1
        The number of steps past either end that are backtested. Further ones warn.
    season_length : float or tuple of float, default=None
        The length of a season in steps, which need not be whole, or of several; 1 means none.
        By default dates suggest the day, the week and the year, numbered steps are searched for
        one or two seasons, and a backtest keeps any that help.
    window : int or "auto", default="auto"
        Fix the number of samples in a fit.
    degree : int or "auto", default="auto"
        Fix the degree of the fits. With ``window`` too, the forecast is that one fit.
    n_jobs : int, default=None
        The number of batches of targets that joblib backtests at once.
    limits : (low, high), default=None
        Forecasts and intervals stay inside these, as counts and shares must. Either may be None.
    id_column : str or int, default=None
        The column of X that names each row's series. They may differ in length and in dates, and
        y is then one column. Whatever is "for each target" below is then for each id.
    outliers : {"auto", "drop", "warn", "keep"}, default="auto"
        ``fit`` names the rows that are far off a robust local trend, seasons aside. "drop" leaves
        them out of the prediction, and widens the ranges to cover them. "warn" fits them, and
        "keep" does not look. "auto" drops them unless a degree is named. Unless it is "keep", rows
        that an unset clock stamped are left out too.
    jumps : {"align", "warn", "keep"}, default="align"
        A jump is a sudden, lasting shift of level, such as a cleanup or a recharge, or a pause in
        a steady rise. "align" names it in a warning, and shifts the earlier rows to meet the
        latest, so that all inform the trend; among the samples the prediction still follows them.
        "warn" only names it, and "keep" does not look. Jumps that recur regularly are left alone.
    verbose : int, default=0
        If positive, ``fit`` prints its progress.

    Attributes
    ----------
    fits_ : dict of ndarray, or a list with one for each target
        The fits that carry weight, heaviest first: ``kind``, ``window``, ``degree``,
        ``harmonics``, ``season_window``, ``log``, ``is_shrunk``, and ``weight`` averaged over
        the steps.
    season_length_ : float or tuple of float, or a list with one for each target
        The seasons that were used; 1 if none.
    window_, degree_ : int or ndarray of shape (n_targets,)
        Those of the heaviest fit; both are 0 for a series that could not be fitted.
    backtest_error_ : ndarray of shape (horizon,) or (n_targets, horizon)
        The backtest's mean absolute error by step; NaN where the series is too short.
    ids_ : ndarray of shape (n_ids,), or None
        The ids in sorted order, if there is an ``id_column``.
    outliers_ : ndarray of int, or a list with one for each column of y
        The numbers of the rows that were found to be outliers.
    jumps_ : ndarray of int, or a list with one for each column of y
        The number of the first row after each jump.
    n_features_in_ : int
        The number of columns in X.
    feature_names_in_ : ndarray of shape (n_features,)
        The columns' names, if X had any.

    See Also
    --------
    ChebyshevExtrapolator : For samples of one analytic function, at any spacing.

    Notes
    -----
    The model keeps the series, since it also predicts before and between the samples. Readings
    at one time are averaged, and the interval is for a single one. Nothing here is certified: a
    backtest cannot foresee a change of regime.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_chebext import ChebyshevForecaster
    >>> months = np.arange("2020-01", "2022-01", dtype="datetime64[M]").astype("datetime64[D]")
    >>> forecast = ChebyshevForecaster(2).fit(months[:, None], np.arange(24) ** 2).forecast()
    >>> print(forecast.times, forecast.values.round(6))
    ['2022-01-01' '2022-02-01'] [576. 625.]
    """

    __metadata_request__predict = {"return_std": True}

    _parameter_constraints: dict[str, Any] = {
        "horizon": [Interval(Integral, 1, MAX_STEPS, closed="both")],
        "season_length": [Interval(Real, 1, MAX_SEASON, closed="both"), tuple, list, None],
        "limits": [tuple, list, None],
        "window": [StrOptions({"auto"}), Interval(Integral, 1, MAX_WINDOW, closed="both")],
        "degree": [StrOptions({"auto"}), Interval(Integral, 0, MAX_FORECAST_DEGREE, closed="both")],
        "n_jobs": [Integral, None],
        "id_column": [str, Integral, None],
        "outliers": [StrOptions({"auto", "drop", "warn", "keep"})],
        "jumps": [StrOptions({"align", "warn", "keep"})],
        "verbose": ["verbose"],
    }
    # Marks the series that were fitted, if not all were. Timelines and batches count only those.
    _is_fitted: Array | None
    # How the times and the ids came.
    _x_type: ColumnType
    _id_type: ColumnType
    _time_position: int

    def __init__(
        self,
        horizon: int = 1,
        *,
        season_length: float | tuple[float, ...] | None = None,
        window: int | str = "auto",
        degree: int | str = "auto",
        n_jobs: int | None = None,
        limits: tuple[float | None, float | None] | None = None,
        id_column: str | int | None = None,
        outliers: str = "auto",
        jumps: str = "align",
        verbose: int = 0,
    ) -> None:
        self.horizon = horizon
        self.season_length = season_length
        self.window = window
        self.degree = degree
        self.n_jobs = n_jobs
        self.limits = limits
        self.id_column = id_column
        self.outliers = outliers
        self.jumps = jumps
        self.verbose = verbose

    def _omits_missing_y(self) -> bool:
        return True

    @fitting
    def fit(self, X: Any, y: Any) -> Self:
        """Backtest the series and forecast them.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The times, any ``id_column``, and any regressors.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The values; NaN is a gap.

        Returns
        -------
        self
            The fitted estimator.
        """
        given = read_seasons(self.season_length)
        self._horizon = int(self.horizon)
        history = read_series(self, X, y, given or ())
        tables, self.ids_, self._id_position, is_fitted, reasons, self._time_position, _ = history
        self._is_fitted = None if is_fitted.all() else is_fitted
        drops = drops_outliers(self)
        self._training_record = record_series(X, y, tables, drops)
        values = [series.y for table in tables for series in table.series]
        self._limits = read_limits(self.limits, values)

        # Group the series that have the same gaps and seasons, and backtest them in batches.
        lines, groups, outlier_rows, jump_rows = arrange(
            tables, given, self._horizon, "drop" if drops else self.outliers, self.jumps
        )
        self._timelines = with_past(lines, history, self._roster())
        self._backtest([batch for group in groups for batch in self._in_batches(group)], given)

        outlier_rows = self._rows_by_column(outlier_rows)
        self.outliers_ = self._per_target(outlier_rows)
        if message := outlier_message(outlier_rows, drops):
            warn(message)
        jump_rows = self._rows_by_column(jump_rows)
        self.jumps_ = self._per_target(jump_rows)
        warn_of_jumps(jump_rows, self.jumps)
        if reasons:
            self._roster().warn_of_unfitted(reasons, len(is_fitted))
        return self

    def _backtest(self, groups: list[Group], given: Seasons) -> None:
        """Backtest each group, and set the attributes that tell what was chosen."""
        fewest_samples = min(len(group.series.steps) for group in groups)
        window, degree = read_fixed_fit(self.window, self.degree, fewest_samples)
        setups = [
            Setup(min(group.lengths, default=None), window, degree, group.lengths[1:])
            for group in groups
        ]
        jobs = list(map(_backtest_job, groups, setups))
        forecasts, errors, tables = zip(*run_jobs(self, jobs, "batch"), strict=True)
        self._batches = [
            FittedSeries(**vars(group.series), setup=setup, stored=stored)
            for group, setup, stored in zip(groups, setups, forecasts, strict=True)
        ]

        # Put the results in the order of the series.
        order = np.argsort(np.concatenate([batch.targets for batch in self._batches]))
        fits = np.concatenate(tables)[order].tolist()
        seasons = [_season_length(group.seasons, given) for group in groups for _ in group.series.y]
        error = np.vstack([each[:, -self._horizon :] for each in errors])
        no_fits = {name: column[:0] for name, column in fits[0].items()}
        self.fits_ = self._per_series(fits, no_fits)
        self.season_length_ = self._per_series([seasons[k] for k in order], 1)
        self.window_ = self._per_series(np.array([table["window"][0] for table in fits]), 0)
        self.degree_ = self._per_series(np.array([table["degree"][0] for table in fits]), 0)
        self.backtest_error_ = self._per_series(error[order], np.nan)

    def _rows_by_column(self, rows_by_series: list[Array]) -> list[Array]:
        """Regroup the row numbers of the fitted series by column of y."""
        if self.ids_ is None:
            return self._roster().with_unfitted(rows_by_series, np.empty(0, int))
        return [np.sort(np.concatenate(rows_by_series))]  # all series are in one column

    def _summarise(self) -> Text:
        return summarise_forecaster(self)

    def _roster(self) -> SeriesIndex:
        return SeriesIndex(self.ids_, self._is_fitted)

    def _labels(self) -> Labels | None:
        """Return what tells the series apart in a table."""
        if self.ids_ is not None:
            return id_labels(self.ids_, self._id_type)
        return target_labels(self._training_record, np.size(self.degree_))

    def _per_series(self, values: Any, blank: Any) -> Any:
        values = self._roster().with_unfitted(values, blank)
        return self._per_target(values) if self.ids_ is None else values

    def _series_last(self, table: Array) -> Array:
        """Move the leading axis of series to the end, or drop it if there is only one."""
        return table[0] if self._y_is_1d and self.ids_ is None else np.moveaxis(table, 0, -1)

    def _in_batches(self, group: Group) -> list[Group]:
        series = group.series
        if group.horizon > MAX_STEPS:
            target = series.targets[0]
            index = self._roster()
            name = index.name([index.fitted_numbers(target + 1)[target]])
            raise ValueError(
                f"The values of {name} end {group.horizon} steps before the horizon does, "
                f"beyond the limit of {MAX_STEPS}. Drop the empty rows at its end."
            )
        size = series_a_batch(len(series.steps), group.horizon)
        return [group.select(slice(k, k + size)) for k in range(0, len(series.y), size)]

    @quiet
    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Forecast after the last sample or before the first, and smooth in between.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The times, which may lie between steps, any ``id_column``, and any regressors.
        return_std : bool, default=False
            Also return the standard deviation of the series about the prediction.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        std : ndarray of the same shape
            Only if ``return_std`` is true.
        """
        # The interval that holds as much as one standard deviation of a normal does.
        value, low, high = self._at_times(X, special.erf(0.5**0.5))
        if return_std:
            return value, np.maximum(high - value, value - low)
        return value

    @quiet
    def predict_interval(self, X: Any, *, confidence: float = 0.9) -> tuple[Array, Array]:
        """Estimate where the series will be. Past ``horizon`` the interval goes on widening.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The times, which may lie between steps, any ``id_column``, and any regressors.
        confidence : float, default=0.9
            The share of values that the interval aims to hold.

        Returns
        -------
        low, high : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The ends of the interval.
        """
        _, low, high = self._at_times(X, confidence)
        return low, high

    @quiet
    def forecast(
        self,
        steps: int | None = None,
        *,
        X: Any = None,
        confidence: float = 0.9,
        as_frame: bool = False,
    ) -> Forecast | Any:
        """Forecast the steps that follow the last time in X.

        Parameters
        ----------
        steps : int, default=None
            How many; by default as far as X goes, or else ``horizon``.
        X : array-like of shape (n_rows, n_features), default=None
            The future rows, with the columns of ``fit``, in any order. Regressors need it.
        confidence : float, default=0.9
            The share of values that the interval aims to hold.
        as_frame : bool, default=False
            Return a long table in X's library, or else pandas: the id, or ``target`` if there are
            several, the time, ``value``, ``low`` and ``high``. Ids and times keep X's names and
            types; a name that is taken gets an underscore.

        Returns
        -------
        named tuple (times, values, low, high), or data frame
            ``times`` is labelled as the history is: a pandas index, a polars series or an
            array. The others have shape (steps,) or (steps, n_targets). With an ``id_column`` all
            four are arrays of shape (steps, n_ids), and each column starts from its series' end.
            A series that could not be fitted has NaN, at the times of the one that ends last.
        """
        check_confidence(confidence)
        lines, covered = self._with_future(X)
        ahead = self._ahead(covered if steps is None else steps)
        found = predict_together(self._from_ends(ahead, lines), self._horizon)
        tables = self._interval(found, confidence)
        tables = [self._roster().with_unfitted(table, np.nan) for table in tables]
        if as_frame:
            return forecast_frame(self._plain_times(ahead), tables, self._x_type, self._labels())
        times = self._timelines[0].times(ahead) if self.ids_ is None else self._plain_times(ahead).T
        return Forecast(times, *map(self._series_last, tables))

    def _plain_times(self, ahead: Array) -> Array:
        """Return the times past the end as (id, step), or as (step,) if there are no ids."""
        if self.ids_ is None:
            return self._timelines[0].plain_times(ahead)
        times = stack_exactly([line.plain_times(ahead) for line in self._timelines])
        latest = times[times[:, 0].argmax()]
        return self._roster().with_unfitted(times, latest)

    @quiet
    def simulate(
        self, n_paths: int, steps: int | None = None, random_state: Any = None, *, X: Any = None
    ) -> Array:
        """Draw whole future paths, from which totals, peaks and chances can be read.

        At each step their quantiles are those of ``forecast``. A path moves from step to step as
        the series does, about a level and a slope of its own. Series that end together are
        correlated as they were in a backtest.

        Parameters
        ----------
        n_paths : int
            How many to draw. The result may hold at most 1e8 values.
        steps : int, default=None
            The length of each; by default as far as X goes, or else ``horizon``.
        random_state : int, Generator or RandomState, default=None
            Pass an int for the same paths each time.
        X : array-like of shape (n_rows, n_features), default=None
            The future rows, with the columns of ``fit``, in any order. Regressors need it.

        Returns
        -------
        ndarray of shape (n_paths, steps) or (n_paths, steps, n_targets)
            The paths, inside ``limits``. With an ``id_column`` the last axis runs over ``ids_``.
        """
        lines, covered = self._with_future(X)
        ahead = self._ahead(covered if steps is None else steps)
        check_path_count(n_paths, len(ahead), np.size(self.degree_))
        rng = random_state
        if not isinstance(rng, np.random.Generator):
            rng = check_random_state(rng)
        blocks = self._paths(self._from_ends(ahead, lines), 1, int(n_paths), rng)
        paths = np.concatenate(list(blocks), axis=1)
        return self._series_last(self._roster().with_unfitted(paths, np.nan))

    @quiet
    def crossing(
        self,
        level: Any,
        *,
        X: Any = None,
        direction: str | None = None,
        until: Any = None,
        confidence: float = 0.9,
        as_frame: bool = False,
    ) -> Estimate | Any:
        """Estimate the time of the first observation that reaches ``level``, from simulated paths.

        Parameters
        ----------
        level : float, dict or array-like of shape (n_targets,)
            In y's units. A dict or a pandas Series is read by id, or by y's column names.
        X : array-like of shape (n_rows, n_features), default=None
            The future rows, with the columns of ``fit``, in any order. Regressors need it.
        direction : {"up", "down"}, default=None
            "up" asks for the first observation at or above the level, and "down" at or below. If
            the last one is there already, all three numbers are its time. With None the level is
            reached from the side on which the last observation lies; if it never is, because the
            samples have gone through it or are moving away, it is there already.
        until : scalar, default=None
            How far to look, in X's units; by default as far as X goes, or else to the horizon. If
            that is 1, it is as far as the history is long. One that is before the first sample
            looks back.
        confidence : float, default=0.9
            The chance that the range aims to hold the crossing.
        as_frame : bool, default=False
            Return a table as ``forecast`` does, with one row for each series and no time column.

        Returns
        -------
        Estimate or data frame
            ``(value, low, high)`` in X's units, with one entry for each target or id if there are
            several. What is not reached by ``until`` is infinite, or NaT for dates. If the level is
            unlikely that far, ``low`` is the last step that was looked at. A series that could not
            be fitted has NaN or NaT for all three, and is named in a warning."""
        check_is_fitted(self)
        check_confidence(confidence)
        sign = read_direction(direction)
        names = self._target_names() if self.ids_ is None else self.ids_
        levels = check_level(level, np.size(self.degree_), names)
        kind = self._timelines[0].grid.kind
        end = read_until(until, kind)
        numbers = self._roster().fitted_numbers(len(levels))
        levels = levels[numbers]
        rng = np.random.default_rng(0)  # a fixed seed makes the answer repeatable
        times = {}
        lines, covered = self._with_future(X)
        for line, batches in zip(lines, self._by_timeline(), strict=True):
            # Whoever left the horizon at 1 has not said how far ahead matters.
            ahead = covered if X is not None or covered > 1 else min(line.last_step + 1, MAX_STEPS)
            side, steps = line.steps_until(end, ahead, MAX_STEPS)
            warns = end is not None or ahead == covered
            draw = partial(self._paths, side=side, rng=rng, other_share=0, warns=warns)
            # One series at a time, since the paths of all might not fit in memory.
            for target, series in one_by_one(batches):
                query = Query(line, steps, [series])
                times[target] = find_crossing(
                    query, draw, levels[target], sign, side, confidence, self._limits
                )
        table = stack_exactly([times[target] for target in sorted(times)])
        table = with_unknown_crossings(table, self._roster(), kind == NUMBER)
        return self._crossing_frame(table.T) if as_frame else Estimate(*self._series_last(table))

    def _crossing_frame(self, found: Any) -> Any:
        return crossing_frame(found, self._x_type, self._labels())

    def _read_rows(self, X: Any) -> NewRows:
        return read_new_rows(self, X, self._time_position, self._id_position, self.ids_)

    def _with_future(self, X: Any) -> tuple[list[Timeline], int]:
        """Return timelines that know X's regressors, and how far X goes, or else the horizon."""
        check_is_fitted(self)
        if X is None:
            require_no_regressors(self._timelines[0])
            return self._timelines, self._horizon
        return with_future(self._timelines, self._read_rows(X), self._roster())

    def _ahead(self, steps: int) -> Array:
        if not (isinstance(steps, Integral) and 1 <= steps <= MAX_STEPS):
            raise ValueError(f"steps={steps!r} must be an integer from 1 to {MAX_STEPS}.")
        return np.arange(1, steps + 1)

    def _by_timeline(self) -> list[list[FittedSeries]]:
        """Return the series on each timeline. Each id has its own, and columns of y share one."""
        if self.ids_ is None:
            return [self._batches]
        by_target = dict(one_by_one(self._batches))
        return [[by_target[target]] for target in sorted(by_target)]

    def _from_ends(self, ahead: Array, lines: list[Timeline]) -> list[Query]:
        pairs = zip(lines, self._by_timeline(), strict=True)
        return [Query(line, line.last_step + ahead, batches) for line, batches in pairs]

    def _at_times(self, X: Any, confidence: float) -> list[Array]:
        """Return the predictions for the rows of X, and the two ends of their intervals."""
        check_is_fitted(self)
        check_confidence(confidence)
        new = self._read_rows(X)
        if new.series is not None:
            return self._interval(self._predict_by_id(new), confidence)
        query = query_without_ids(self._timelines[0], self._batches, new)
        found = predict_together([query], self._horizon)
        tables = self._interval(found, confidence)
        return [self._like_y(self._roster().with_unfitted(table, np.nan)) for table in tables]

    def _predict_by_id(self, new: NewRows) -> Array:
        """Return the fields of each row's ``StepForecasts``, as (field, row), or NaN."""
        queries, rows = queries_by_id(self._timelines, self._by_timeline(), new, self._roster())
        found = np.full((6, len(new.times.values)), np.nan)
        if queries:
            answers = predict_each(queries, self._horizon)
            found[:, np.concatenate(rows)] = np.concatenate(answers, axis=2)[:, 0]
        return found

    def _rows_without_x(self, X: Any) -> Any:
        """Mark what ``score`` leaves out, which includes the series that were not fitted."""
        column, place, _ = self._read_rows(X)
        absent = absent_rows([column], "X", None)
        left_out = np.False_ if absent is None else absent
        if self._is_fitted is None:
            return left_out
        is_fitted = self._is_fitted[:, None] if place is None else self._is_fitted[place]
        return left_out | ~is_fitted

    def _interval(self, found: Array, confidence: float) -> list[Array]:
        """Turn Student's t distributions into values and interval ends, inside the limits."""
        value, scale, freedom, skew, down, up = found
        half = scale * special.stdtrit(freedom, (1 + confidence) / 2)
        low = value + with_skew(-half, skew) + down
        high = value + with_skew(half, skew) + up
        return [np.clip(table, *self._limits) for table in (value, low, high)]

    def _paths(
        self,
        queries: list[Query],
        side: int,
        n_paths: int,
        rng: Any,
        other_share: float = 0.25,
        warns: bool = True,
    ) -> Iterator[Array]:
        """Yield blocks of paths inside the limits, each (series, path, step)."""
        found = predict_together(queries, self._horizon, warns)
        for block in draw_paths(queries, found, self._batches, side, n_paths, rng, other_share):
            yield block.clip(*self._limits)


def _backtest_job(group: Group, setup: Setup) -> Callable[[], Report]:
    """Bind only the samples that the backtest uses, since a job may go to another process."""
    series = group.series
    tail = slice(-samples_needed(group.horizon, setup), None)
    return partial(forecast_to_horizon, series.steps[tail], series.y[:, tail], group.horizon, setup)


def _season_length(seasons: tuple[float, ...], given: Seasons) -> float | tuple[float, ...]:
    """Spell seasons as the parameter ``season_length`` does. Add none to those that were given."""
    seasons = tuple(season for season in seasons if given is None or season in given)
    if not seasons:
        return 1
    return seasons[0] if len(seasons) == 1 else seasons

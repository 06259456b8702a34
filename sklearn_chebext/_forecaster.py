"""The forecaster for the edges of regular time series."""

from collections import defaultdict
from functools import partial
from numbers import Integral, Real
from operator import call
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ._base.estimator import Regressor, fitting
from ._estimate import Estimate, check_level, read_direction, read_until
from ._forecast.arrangement import Arranger, Series, alike
from ._forecast.model import FittedSeries, forecast_to_horizon
from ._forecast.origins import MOST_ORIGINS, samples_needed, tested_steps
from ._forecast.paths import draw_together, paths_of
from ._forecast.queries import Crossing, Query, not_a_time, predict_each
from ._forecast.settings import (
    MAX_FORECAST_DEGREE,
    MAX_SEASON,
    MAX_STEPS,
    MAX_WINDOW,
    Setup,
    read_fixed_fit,
    read_limits,
    read_seasons,
)
from ._forecast.spread import with_skew
from ._forecast.timeline import Timeline
from ._input.axis import stack_exactly
from ._input.columns import NUMBER, Column, absent_rows, as_array
from ._input.ids import rows_of_each, spell_id
from ._input.misreadings import MOST_NAMED
from ._input.record import ColumnType
from ._input.series import read_new_rows, read_series
from ._input.spelling import forecast_text
from ._input.training import check_confidence, drops_outliers
from ._report.forecast import summarise_forecaster
from ._report.frames import Labels, crossing_frame, forecast_frame, id_labels, target_labels
from ._screen.jumps import warn_of_jumps
from ._screen.policy import outlier_message
from ._utils.arrays import Array, quiet
from ._utils.messages import Text, listed, run_jobs, warn
from ._utils.objects import by_public_name
from ._utils.sklearn_private import Interval, StrOptions

_MAX_SIMULATED = 100_000_000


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
    ids_: Array | None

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
        self._limits = low, high = read_limits(self.limits)
        tables, reasons = read_series(self, X, y, given or ())
        if any(np.any((t.readings < low) | (t.readings > high)) for t in tables):
            warn(f"y has values outside limits={self.limits!r}. Check the limits.")

        drops = drops_outliers(self)
        arranger = Arranger(given, self._horizon, "drop" if drops else self.outliers, self.jumps)
        self._timelines, all_series, *suspect_rows = arranger.arrange(tables)
        self._backtest(all_series)
        # To seasons that were given, ``season_length_`` adds none.
        seasons = [[n for n in each.seasons if not given or n in given] for each in all_series]
        spelled = [tuple(own) if len(own) > 1 else max(own, default=1) for own in seasons]
        self.season_length_ = self._per_series(spelled, 1)

        outlier_rows, jump_rows = map(self._rows_by_column, suspect_rows)
        self.outliers_ = self._per_target(outlier_rows)
        self.jumps_ = self._per_target(jump_rows)
        if message := outlier_message(outlier_rows, drops):
            warn(message)
        warn_of_jumps(jump_rows, self.jumps)
        if reasons:
            findings = " ".join(
                f"There are {why} in {self._name(reasons[why])}." for why in reasons
            )
            warn(
                f"Some series cannot be fitted, and will be forecast as NaN. {findings} Correct or "
                "drop such series."
            )
        return self

    def _backtest(self, all_series: list[Series]) -> None:
        """Backtest alike series in batches, and set the attributes that tell what was chosen."""
        fixed = read_fixed_fit(self.window, self.degree, min(len(each.y) for each in all_series))
        jobs = []
        batches = []
        for numbers in alike(all_series):
            first = all_series[numbers[0]]
            horizon = max(int(first.end - first.steps[-1]), self._horizon)
            if horizon > MAX_STEPS:
                raise ValueError(
                    f"The values of {self._name(self._numbers()[numbers])} end "
                    f"{horizon} steps before the horizon does, beyond the limit of {MAX_STEPS}. "
                    "Drop the empty rows at the end."
                )
            setup = Setup(min(first.lengths, default=None), *fixed, first.lengths[1:])
            # A job may go to another process, so it gets only the samples that it uses.
            tail = slice(-samples_needed(horizon, setup), None)
            # Many series share the overhead, but few stay in the cache.
            n_cells = min(len(first.y), MOST_ORIGINS) * max(len(tested_steps(horizon)), 4)
            size = 40_000 // n_cells
            for targets in np.split(numbers, range(size, len(numbers), size)):
                y = np.array([all_series[target].y for target in targets])
                scatter = np.array([all_series[target].scatter for target in targets])
                jobs.append(
                    partial(forecast_to_horizon, first.steps[tail], y[:, tail], horizon, setup)
                )
                batches.append(partial(FittedSeries, targets, first.steps, y, scatter, setup))
        forecasts, errors, tables = zip(*run_jobs(self, jobs, "batch"), strict=True)
        self._batches = list(map(call, batches, forecasts))

        # Put the results in the order of the series.
        order = np.argsort(np.concatenate([batch.targets for batch in self._batches]))
        fits = np.concatenate(tables)[order].tolist()
        error = np.vstack([each[:, -self._horizon :] for each in errors])
        self.fits_ = self._per_series(fits, {name: column[:0] for name, column in fits[0].items()})
        self.window_ = self._per_series(np.array([table["window"][0] for table in fits]), 0)
        self.degree_ = self._per_series(np.array([table["degree"][0] for table in fits]), 0)
        self.backtest_error_ = self._per_series(error[order], np.nan)

    def _summarise(self) -> Text:
        return summarise_forecaster(self)

    def _with_unfitted(self, values: Any, blank: Any) -> Any:
        """Extend a list or an array that runs over the fitted series to all series."""
        if self._is_fitted is None:
            return values
        if isinstance(values, list):
            remaining = iter(values)
            return [next(remaining) if is_fitted else blank for is_fitted in self._is_fitted]
        extended = values[self._is_fitted.cumsum() - 1]
        extended[~self._is_fitted] = blank
        return extended

    def _name(self, numbers: Array) -> str:
        """Name some series for a message, given their numbers among all."""
        if self.ids_ is None:
            return f"target {listed(map(str, numbers), MOST_NAMED)}"
        return f"series {listed(map(spell_id, self.ids_[numbers]), MOST_NAMED)}"

    def _numbers(self) -> Array:
        """Return the number of each fitted series among all."""
        if self._is_fitted is None:
            return np.arange(self._timelines[-1].targets[-1] + 1)
        return np.flatnonzero(self._is_fitted)

    def _labels(self) -> Labels | None:
        """Return what tells the series apart in a table."""
        if self.ids_ is None:
            return target_labels(self._training_record, np.size(self.degree_))
        return id_labels(self.ids_, self._id_type)

    def _rows_by_column(self, rows_by_series: list[Array]) -> list[Array]:
        """Regroup the row numbers of the fitted series by column of y."""
        if self.ids_ is None:
            return self._with_unfitted(rows_by_series, np.empty(0, int))
        return [np.sort(np.concatenate(rows_by_series))]  # all series are in one column

    def _per_series(self, values: Any, blank: Any) -> Any:
        values = self._with_unfitted(values, blank)
        return self._per_target(values) if self.ids_ is None else values

    def _series_last(self, table: Array) -> Array:
        """Move the leading axis of series to the end, or drop it if there is only one."""
        return table[0] if self._y_is_1d and self.ids_ is None else np.moveaxis(table, 0, -1)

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
        ahead, found = self._ahead(steps, X)
        tables = self._interval(self._with_unfitted(found, np.nan), confidence)
        line = self._timelines[0]
        if self.ids_ is None and not as_frame:
            return Forecast(
                line.grid.times_at(line.last_step + ahead), *map(self._series_last, tables)
            )
        times = stack_exactly([line.plain_times(ahead) for line in self._timelines])
        if self.ids_ is not None:
            times = self._with_unfitted(times, times[times[:, 0].argmax()])
        if as_frame:
            return forecast_frame(times, tables, self._x_type, self._labels())
        return Forecast(times.T, *map(self._series_last, tables))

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
        ahead, found = self._ahead(steps, X)
        n_values = len(ahead) * np.size(self.degree_)
        if not (isinstance(n_paths, Integral) and 1 <= n_paths <= _MAX_SIMULATED / n_values):
            raise ValueError(
                f"n_paths={n_paths!r} must be a positive integer, and paths of {n_values:,} values "
                f"each may hold {_MAX_SIMULATED:,} in all. Lower n_paths or steps, or draw the "
                "paths in several calls."
            )
        n_paths = int(n_paths)
        rng = random_state
        if not isinstance(rng, np.random.Generator):
            rng = check_random_state(rng)

        # A series that ended early has stored forecasts for the steps that it lacks too.
        members = {}
        for batch in self._batches:
            n_earlier = batch.stored.value.shape[1] - self._horizon
            own = paths_of(batch, found[batch.targets], 1, n_earlier)
            members |= dict(zip(batch.targets, own, strict=True))
        together = defaultdict(list)
        for line in self._timelines:
            together[str(line.plain_times(ahead[:2]))].extend(line.targets)
        paths = np.full((np.size(self.degree_), n_paths, len(ahead)), np.nan)
        numbers = self._numbers()
        for targets in together.values():
            blocks = draw_together([members[k] for k in targets], n_paths, rng)
            paths[numbers[targets]] = np.hstack(list(blocks))
        return self._series_last(paths.clip(*self._limits, out=paths))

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
        check_confidence(confidence)
        lines, covered = self._with_future(X)
        names = self._target_names() if self.ids_ is None else self.ids_
        levels = check_level(level, np.size(self.degree_), names)[self._numbers()]
        kind = lines[0].grid.kind
        end = read_until(until, kind)
        # Whoever left the horizon at 1 has not said how far ahead matters.
        is_told = end is not None or X is not None or covered > 1
        rng = np.random.default_rng(0)  # a fixed seed makes the answer repeatable
        sign = read_direction(direction)
        question = Crossing(sign, confidence, self._limits, self._horizon, is_told, rng)

        # One series at a time, since the paths of all might not fit in memory.
        times = []
        singles = self._singles()
        for line in lines:
            ahead = covered if is_told else min(line.last_step + 1, MAX_STEPS)
            last = line.last_step + ahead if end is None else line.grid.positions(end)[0]
            times += [question.find(line, singles[k], levels[k], last) for k in line.targets]
        table = stack_exactly(times)
        if self._is_fitted is not None:  # NaT also stands for "not reached", so warn
            warn(
                f"The crossing is unknown for {self._name(np.flatnonzero(~self._is_fitted))}, "
                "which could not be fitted. There NaN or NaT does not mean that the level is never "
                "reached."
            )
            if kind == NUMBER:  # a float would round a large integer, perhaps into its range
                is_exact = np.all(table.astype(float).astype(object) == table.astype(object))
                table = table.astype(float if is_exact else object)
            table = self._with_unfitted(table, np.nan if kind == NUMBER else not_a_time(table))
        return self._crossing_frame(table.T) if as_frame else Estimate(*self._series_last(table))

    def _crossing_frame(self, found: Any) -> Any:
        return crossing_frame(found, self._x_type, self._labels())

    def _singles(self) -> dict[int, FittedSeries]:
        """Map each target to a batch of that series alone."""
        return {
            target: batch.select([row])
            for batch in self._batches
            for row, target in enumerate(batch.targets)
        }

    def _predict(self, asked: list[tuple[Timeline, Array]]) -> list[Array]:
        """Predict at some steps of some timelines. Columns of y share one; each id has its own."""
        if self.ids_ is None:
            queries = [Query(*each, self._batches) for each in asked]
        else:
            singles = self._singles()
            queries = [Query(line, steps, [singles[line.targets[0]]]) for line, steps in asked]
        return predict_each(queries, self._horizon)

    def _read_rows(self, X: Any) -> tuple[Column, Array, Array]:
        """Return the times, the regressors, and each row's timeline, or -1 if it has none."""
        check_is_fitted(self)
        times, regressors, place = read_new_rows(self, X)
        if self.ids_ is not None:
            place = self._with_unfitted(np.arange(len(self._timelines)), -1)[place]
        absent = absent_rows([times], "X", None)
        return times, regressors, place if absent is None else np.where(absent, -1, place)

    def _place_rows(self, X: Any, *, keeps_past: bool) -> dict[int, tuple[Timeline, Array, Array]]:
        """Map the timelines that X names to one that knows its regressors, its steps and rows."""
        times, regressors, place = self._read_rows(X)
        placed = {}
        for number, rows in enumerate(rows_of_each(place + 1)[1:]):
            if rows.size:
                line = self._timelines[number]
                steps = line.grid.positions(times.take(rows))
                line = line.knowing(steps, regressors[rows], keeps_past=keeps_past)
                placed[number] = line, steps, rows
        return placed

    def _with_future(self, X: Any) -> tuple[list[Timeline], int]:
        """Return timelines that know X's regressors, and how far X goes, or else the horizon."""
        check_is_fitted(self)
        lines = list(self._timelines)
        if X is None:
            if known := lines[0].known:
                raise ValueError(
                    f"The model was fitted with regressors ({', '.join(known.names)}), so it needs "
                    "their future values. Pass X=, with the columns of fit and a row for each step."
                )
            return lines, self._horizon
        covered = 1  # if no row is ahead, the first step is asked for and found missing
        for number, (line, steps, _) in self._place_rows(X, keeps_past=True).items():
            lines[number] = line
            covered = max(covered, int(steps.max() - line.last_step))
        return lines, covered

    def _ahead(self, steps: Any, X: Any) -> tuple[Array, Array]:
        """Return the steps past the end, and what is predicted there, (series, field, step)."""
        lines, covered = self._with_future(X)
        steps = covered if steps is None else steps
        if not (isinstance(steps, Integral) and 1 <= int(steps) <= MAX_STEPS):
            raise ValueError(f"steps={steps!r} must be an integer from 1 to {MAX_STEPS}.")
        ahead = np.arange(1, int(steps) + 1)
        asked = [(line, line.last_step + ahead) for line in lines]
        return ahead, np.concatenate(self._predict(asked))

    def _at_times(self, X: Any, confidence: float) -> list[Array]:
        """Return the predictions for the rows of X, and the two ends of their intervals."""
        check_confidence(confidence)
        placed = self._place_rows(X, keeps_past=False)
        found = np.full((len(self._timelines[0].targets), 6, as_array(X, "X").shape[0]), np.nan)
        answers = self._predict([(line, steps) for line, steps, _ in placed.values()])
        for (_, _, rows), answer in zip(placed.values(), answers, strict=True):
            found[..., rows] = answer
        if self.ids_ is None:
            found = self._with_unfitted(found, np.nan)
        return list(map(self._like_y, self._interval(found, confidence)))

    def _rows_without_x(self, X: Any) -> Any:
        """Mark what ``score`` leaves out, which includes the series that were not fitted."""
        is_left_out = self._read_rows(X)[2] < 0
        return is_left_out | (np.c_[self.window_] == 0) if self.ids_ is None else is_left_out

    def _interval(self, found: Array, confidence: float) -> list[Array]:
        """Turn Student's t distributions into values and interval ends, inside the limits."""
        value, scale, dof, skew, down, up = found.swapaxes(0, 1)
        half = scale * special.stdtrit(dof, (1 + confidence) / 2)
        low = value + with_skew(-half, skew) + down
        high = value + with_skew(half, skew) + up
        return [table.clip(*self._limits) for table in (value, low, high)]

"""The forecaster for the edges of regular time series."""

from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ._base.estimator import Regressor, fitting
from ._estimate import Estimate, check_level, read_until
from ._forecast.model import FittedSeries, forecast_to_horizon, series_a_batch
from ._forecast.origins import samples_needed
from ._forecast.paths import correlated_normals, student_from_normal
from ._forecast.settings import Setup
from ._forecast.timeline import MAX_SEASON, Group, Timeline, arrange
from ._utils.arrays import Array, quiet
from ._utils.messages import ExtrapolationWarning, run_jobs, warn
from ._utils.pickling import by_public_name
from ._utils.sklearn_private import Interval, StrOptions
from ._validation.axis import stack_exactly
from ._validation.columns import NUMBER, absent_rows
from ._validation.ids import spell_id
from ._validation.outliers import OutlierScreen
from ._validation.series import read_series, read_times
from ._validation.training import check_confidence

MAX_FORECAST_DEGREE = 30
MAX_WINDOW = 20_000
MAX_STEPS = 100_000
# A crossing is read from this many paths, with a fixed seed so that it is repeatable.
_CROSSING_PATHS = 2000
_MOST_NAMED = 8


Request = tuple[Timeline, Array, list[FittedSeries]]
"""Steps of one timeline, and the series to predict at them."""


class Forecast(NamedTuple):
    """The next times, the forecasts for them, and the ends of the interval."""

    times: Any
    values: Array
    low: Array
    high: Array

    def __reduce__(self) -> tuple[Any, ...]:
        return by_public_name(Forecast, *self)


class ChebyshevForecaster(Regressor):
    """Forecast a regular time series with the local fits that would have forecast it best.

    Polynomial fits of many windows and degrees, and a few fitted recurrences, are backtested
    on the series and averaged by how they did. The intervals come from the same backtest.
    X is one column of times, numbers or dates, in any order, beside any ``id_column``. Months,
    quarters, years and business days count as equal steps, and hours or weekdays that never occur
    are skipped. Missing values and missing rows are gaps. Among several series, one that cannot be
    fitted is named in a warning, and its forecasts are NaN.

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
    outliers : {"warn", "drop", "keep"}, default="warn"
        ``fit`` names the rows that are far off the rest once the seasons are taken out, also
        treats them as gaps, or does not look. Unless it is "keep", rows that an unset clock
        stamped 1970 are left out, with a warning.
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
    n_features_in_ : int
        1, or 2 with an ``id_column``.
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
        "outliers": [StrOptions({"warn", "drop", "keep"})],
        "verbose": ["verbose"],
    }
    # Marks the series that were fitted, if not all were. Timelines and batches count only those.
    _is_fitted: Array | None = None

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
        outliers: str = "warn",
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
        self.verbose = verbose

    def _omits_missing_y(self) -> bool:
        return True

    @fitting
    def fit(self, X: Any, y: Any) -> Self:
        """Backtest the series and forecast them.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1) or (n_samples, 2)
            The times, and any ``id_column``.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The values; NaN is a gap.

        Returns
        -------
        self
            The fitted estimator.
        """
        given, self._horizon = self._given_seasons(), int(self.horizon)
        tables, self.ids_, self._id_position, is_fitted, reasons = read_series(
            self, X, y, given or ()
        )
        self._is_fitted = None if is_fitted.all() else is_fitted
        self._limits = self._read_limits([series.y for table in tables for series in table.series])
        self._timelines, groups, flagged = arrange(tables, given, self._horizon, self.outliers)
        fixed = self._fixed_fit(min(len(group.series.steps) for group in groups))
        pieces = [piece for group in groups for piece in self._in_batches(group, fixed)]
        reports = run_jobs(self, [_backtest(*piece) for piece in pieces], "batch")
        self._batches = [
            FittedSeries(
                series.targets, series.steps, series.y, series.scatter, setup, report.forecasts
            )
            for (group, setup), report in zip(pieces, reports, strict=True)
            for series in [group.series]
        ]

        order = np.argsort(np.concatenate([batch.targets for batch in self._batches]))
        fits = [table for report in reports for table in report.tables()]
        used = [
            g.seasons if len(g.seasons) > 1 else (*g.seasons, 1)[0]
            for g, _ in pieces
            for _ in g.series.y
        ]
        errors = np.vstack([report.error[:, -self._horizon :] for report in reports])
        no_fits = {name: column[:0] for name, column in fits[0].items()}
        self.fits_ = self._per_series([fits[k] for k in order], no_fits)
        self.season_length_ = self._per_series([used[k] for k in order], 1)
        self.window_ = self._per_series(np.array([fits[k]["window"][0] for k in order]), 0)
        self.degree_ = self._per_series(np.array([fits[k]["degree"][0] for k in order]), 0)
        self.backtest_error_ = self._per_series(errors[order], np.nan)
        screen = OutlierScreen(self.outliers, [])
        if self.ids_ is None:
            screen.rows = self._with_unfitted(flagged, np.empty(0, int))
        else:
            screen.rows = [np.sort(np.concatenate(flagged))]
        self.outliers_ = self._per_target(screen.rows)
        if message := screen.message():
            warn(message)
        if reasons:
            self._warn_of_unfitted(reasons)
        return self

    def _warn_of_unfitted(self, reasons: dict[int, str]) -> None:
        findings = []
        for reason in dict.fromkeys(reasons.values()):
            numbers = [number for number in reasons if reasons[number] == reason]
            findings.append(f"There are {reason} in {self._name_series(numbers)}.")
        warn(
            f"{len(reasons)} of {np.size(self.degree_)} series cannot be fitted, and will be "
            f"forecast as NaN. {' '.join(findings)} Correct or drop such series."
        )

    def _name_series(self, numbers: Any) -> str:
        """Name some series, given their numbers among all."""
        if self.ids_ is None:
            noun = "target" if len(numbers) == 1 else "targets"
            names = [str(number) for number in numbers[:_MOST_NAMED]]
        else:
            noun = "series"
            names = [spell_id(self.ids_[number]) for number in numbers[:_MOST_NAMED]]
        if len(numbers) > _MOST_NAMED:
            return f"{noun} {', '.join(names)} and {len(numbers) - _MOST_NAMED} more"
        return f"{noun} {', '.join(names)}"

    def _fitted_numbers(self, n_series: int) -> Array:
        """Return the number of each fitted series among all."""
        return np.arange(n_series) if self._is_fitted is None else np.flatnonzero(self._is_fitted)

    def _with_unfitted(self, values: Any, blank: Any) -> Any:
        """Extend a list or an array that runs over the fitted series to all series."""
        if self._is_fitted is None:
            return values
        if isinstance(values, list):
            remaining = iter(values)
            return [next(remaining) if is_fitted else blank for is_fitted in self._is_fitted]
        extended = np.empty((len(self._is_fitted), *values.shape[1:]), values.dtype)
        extended[self._is_fitted] = values
        extended[~self._is_fitted] = blank
        return extended

    def _per_series(self, values: Any, blank: Any) -> Any:
        values = self._with_unfitted(values, blank)
        return self._per_target(values) if self.ids_ is None else values

    def _series_last(self, table: Array) -> Array:
        """Move the leading axis of series to the end, or drop it if there is only one."""
        return table[0] if self._y_is_1d and self.ids_ is None else np.moveaxis(table, 0, -1)

    def _in_batches(
        self, group: Group, fixed: tuple[int | None, int | None]
    ) -> list[tuple[Group, Setup]]:
        series, lengths = group.series, group.lengths
        if group.horizon > MAX_STEPS:
            target = series.targets[0]
            name = self._name_series([self._fitted_numbers(target + 1)[target]])
            raise ValueError(
                f"The values of {name} end {group.horizon} steps before the horizon does, "
                f"beyond the limit of {MAX_STEPS}. Drop the empty rows at its end."
            )
        setup = Setup(lengths[0] if lengths else None, *fixed, lengths[1:])
        size = series_a_batch(len(series.steps), group.horizon)
        starts = range(0, len(series.y), size)
        return [(replace(group, series=series.select(slice(k, k + size))), setup) for k in starts]

    def _given_seasons(self) -> tuple[float, ...] | None:
        if self.season_length is None:
            return None
        given = (
            self.season_length
            if isinstance(self.season_length, tuple | list)
            else [self.season_length]
        )
        if not all(
            isinstance(length, Real) and (length == 1 or 2 <= length <= MAX_SEASON)
            for length in given
        ):
            raise ValueError(
                f"season_length={self.season_length!r} is too short to sample, or too long. Give "
                f"at least 2 and at most {MAX_SEASON}, or 1 for none."
            )
        return tuple(sorted({length for length in given if length != 1}))

    def _read_limits(self, values: list[Array]) -> list[float]:
        ends: list[Any] = list(self.limits or (None, None))
        is_pair = len(ends) == 2 and all(isinstance(end, Real | None) for end in ends)
        if is_pair:
            ends = [
                sign * np.inf if end is None else float(end)
                for sign, end in zip((-1, 1), ends, strict=True)
            ]
        if not (is_pair and ends[0] < ends[1]):
            raise ValueError(
                f"limits={self.limits!r} must be (low, high), in that order; either may be None."
            )
        if self.limits and any(y.min() < ends[0] or y.max() > ends[1] for y in values):
            warn(f"y has values outside limits={self.limits!r}. Check the limits.")
        return ends

    def _fixed_fit(self, n_samples: int) -> tuple[int | None, int | None]:
        window, degree = (
            None if isinstance(v, str) else int(v) for v in (self.window, self.degree)
        )
        longest = min(window or n_samples, n_samples)
        if degree is not None and degree >= longest:
            warn(
                f"{longest} samples in a window cannot determine degree={degree}, so degree "
                f"{longest - 1} is used instead. Lower degree, or widen the window."
            )
        return window, degree

    @quiet
    def predict(self, X: Any, return_std: bool = False) -> Any:
        """Forecast after the last sample or before the first, and smooth in between.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1) or (n_samples, 2)
            The times, which may lie between steps, and any ``id_column``.
        return_std : bool, default=False
            Also return the standard deviation of the series about the prediction.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            The predictions.
        std : ndarray of the same shape
            Only if ``return_std`` is true.
        """
        value, low, high = self._at_times(X, special.erf(0.5**0.5))
        return (value, np.maximum(high - value, value - low)) if return_std else value

    @quiet
    def predict_interval(self, X: Any, *, confidence: float = 0.9) -> tuple[Array, Array]:
        """Estimate where the series will be. Past ``horizon`` the interval goes on widening.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1) or (n_samples, 2)
            The times, which may lie between steps, and any ``id_column``.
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
    def forecast(self, steps: int | None = None, *, confidence: float = 0.9) -> Forecast:
        """Forecast the steps that follow the last time in X.

        Parameters
        ----------
        steps : int, default=None
            How many; ``horizon`` by default.
        confidence : float, default=0.9
            The share of values that the interval aims to hold.

        Returns
        -------
        named tuple (times, values, low, high)
            ``times`` is labelled as the history is: a pandas index, a polars series or an
            array. The others have shape (steps,) or (steps, n_targets). With an ``id_column`` all
            four are arrays of shape (steps, n_ids), and each column starts from its series' end.
            A series that could not be fitted has NaN, at the times of the one that ends last.
        """
        check_confidence(confidence)
        ahead = self._ahead(steps)
        tables = self._interval(self._at_steps(self._from_ends(ahead)), confidence)
        if self.ids_ is None:
            times = self._timelines[0].times(ahead)
        else:
            times = stack_exactly([line.plain_times(ahead) for line in self._timelines])
            times = self._with_unfitted(times, times[times[:, 0].argmax()]).T
        tables = [self._with_unfitted(table, np.nan) for table in tables]
        return Forecast(times, *map(self._series_last, tables))

    @quiet
    def simulate(self, n_paths: int, steps: int | None = None, random_state: Any = None) -> Array:
        """Draw whole future paths, from which totals, peaks and chances can be read.

        At each step their quantiles are those of ``forecast``. Their errors are correlated, between
        steps and between series that end together, as they were in a backtest.

        Parameters
        ----------
        n_paths : int
            How many to draw.
        steps : int, default=None
            The length of each; ``horizon`` by default.
        random_state : int, Generator or RandomState, default=None
            Pass an int for the same paths each time.

        Returns
        -------
        ndarray of shape (n_paths, steps) or (n_paths, steps, n_targets)
            The paths, inside ``limits``. With an ``id_column`` the last axis runs over ``ids_``.
        """
        ahead = self._ahead(steps)
        if not (isinstance(n_paths, Integral) and n_paths >= 1):
            raise ValueError(f"n_paths={n_paths!r} must be a positive integer.")
        rng = (
            random_state
            if isinstance(random_state, np.random.Generator)
            else check_random_state(random_state)
        )
        paths = self._paths(self._from_ends(ahead), 1, int(n_paths), rng)
        return self._series_last(self._with_unfitted(paths, np.nan))

    @quiet
    def crossing(self, level: Any, *, until: Any = None, confidence: float = 0.9) -> Estimate:
        """Estimate the time of the first observation that reaches ``level``, from simulated paths.

        Parameters
        ----------
        level : float or array-like of shape (n_targets,)
            In y's units. It is reached from the side on which the last sample lies.
        until : scalar, default=None
            How far to look, in X's units; by default to the horizon. One that is before the
            first sample looks back.
        confidence : float, default=0.9
            The chance that the range aims to hold the crossing.

        Returns
        -------
        Estimate
            ``(value, low, high)`` in X's units, with one entry for each target or id if there are
            several. What is not reached by ``until`` is infinite, or NaT for dates. If the level is
            unlikely that far, ``low`` is the last step that was looked at. A series that could not
            be fitted has NaN or NaT for all three, and is named in a warning.
        """
        check_is_fitted(self)
        check_confidence(confidence)
        levels, end = (
            check_level(level, np.size(self.degree_)),
            read_until(until, self._timelines[0].grid.kind),
        )
        levels = levels[self._fitted_numbers(len(levels))]
        rng, found = np.random.default_rng(0), {}
        chances = [0.5, (1 - confidence) / 2, (1 + confidence) / 2]
        for line, batches in zip(self._timelines, self._by_timeline(), strict=True):
            side, steps = line.steps_until(end, self._horizon, MAX_STEPS)
            for series in (
                batch.select(np.array([k])) for batch in batches for k in range(len(batch.y))
            ):
                (target,) = series.targets
                paths = self._paths([(line, steps, [series])], side, _CROSSING_PATHS, rng)[0]
                last = line.with_calendar(
                    series.targets, series.steps[::side][-1:], series.y[:, ::side][:, -1:]
                )
                is_there = (paths - levels[target]) * np.sign(last[0, 0] - levels[target]) <= 0
                first = np.where(is_there.any(axis=1), is_there.argmax(axis=1), len(steps))
                places = np.quantile(first, chances, method="inverted_cdf").astype(int)
                is_missed = (places == len(steps)) & [True, False, True]
                times = line.plain_times(steps[np.minimum(places, len(steps) - 1)] - line.last_step)
                times = _blank(times, is_missed, side, line.grid.kind == NUMBER)
                found[target] = times[[0, 1, 2] if side > 0 else [0, 2, 1]]
        table = stack_exactly([found[k] for k in sorted(found)])
        return Estimate(*self._series_last(self._with_unknown_crossings(table)))

    def _with_unknown_crossings(self, times: Array) -> Array:
        """Add the series that were not fitted. NaT also stands for "not reached", so warn."""
        if self._is_fitted is None:
            return times
        is_number = self._timelines[0].grid.kind == NUMBER
        warn(
            f"The crossing is unknown for {self._name_series(np.flatnonzero(~self._is_fitted))}, "
            f"which could not be fitted. There {'NaN' if is_number else 'NaT'} does not mean that "
            "the level is never reached."
        )
        if is_number:
            return self._with_unfitted(times.astype(float), np.nan)
        return self._with_unfitted(times, _not_a_time(times))

    def _ahead(self, steps: int | None) -> Array:
        check_is_fitted(self)
        steps = self._horizon if steps is None else steps
        if not (isinstance(steps, Integral) and 1 <= steps <= MAX_STEPS):
            raise ValueError(f"steps={steps!r} must be an integer from 1 to {MAX_STEPS}.")
        return np.arange(1, steps + 1)

    def _by_timeline(self) -> list[list[FittedSeries]]:
        if self.ids_ is None:
            return [self._batches]
        found = {
            t: [b.select(np.array([k]))] for b in self._batches for k, t in enumerate(b.targets)
        }
        return [found[target] for target in sorted(found)]

    def _from_ends(self, ahead: Array) -> list[Request]:
        pairs = zip(self._timelines, self._by_timeline(), strict=True)
        return [(line, line.last_step + ahead, batches) for line, batches in pairs]

    def _at_times(self, X: Any, confidence: float) -> list[Array]:
        check_is_fitted(self)
        check_confidence(confidence)
        column, place = read_times(self, X, self._id_position, self.ids_)
        absent = absent_rows([column], "X", None)
        if place is None:
            steps = self._timelines[0].grid.positions(column)
            steps[np.False_ if absent is None else absent] = np.nan
            found = self._at_steps([(self._timelines[0], steps, self._batches)])
            tables = self._interval(found, confidence)
            return [self._like_y(self._with_unfitted(table, np.nan)) for table in tables]

        # Number each row's series among the fitted ones; -1 marks the rows that get NaN.
        place = self._with_unfitted(np.arange(len(self._timelines)), -1)[place]
        if absent is not None:
            place[absent] = -1
        order = np.argsort(place, kind="stable")[np.count_nonzero(place < 0) :]
        found = np.full((3, len(place)), np.nan)
        if order.size:
            batches = self._by_timeline()
            targets, starts = np.unique(place[order], return_index=True)
            requests = []
            for target, rows in zip(targets, np.split(order, starts[1:]), strict=True):
                line = self._timelines[target]
                requests.append((line, line.grid.positions(column.take(rows)), batches[target]))
            found[:, order] = self._at_steps_by_row(requests)
        return self._interval(found, confidence)

    def _at_steps_by_row(self, requests: list[Request]) -> Array:
        """Like ``_at_steps``, for requests of one series each, whose steps are joined."""
        self._check_reach(requests)
        return np.hstack(
            [line.predict(steps, batches, self._horizon)[:, 0] for line, steps, batches in requests]
        )

    def _rows_without_x(self, X: Any) -> Any:
        """Mark what ``score`` leaves out, which includes the series that were not fitted."""
        column, place = read_times(self, X, self._id_position, self.ids_)
        absent = absent_rows([column], "X", None)
        left_out = np.False_ if absent is None else absent
        if self._is_fitted is None:
            return left_out
        is_fitted = self._is_fitted[:, None] if place is None else self._is_fitted[place]
        return left_out | ~is_fitted

    def _check_reach(self, requests: list[Request]) -> None:
        beyond = max(
            np.fmax.reduce(np.maximum(steps - line.last_step, -steps), initial=0)
            for line, steps, _ in requests
        )
        if beyond > MAX_STEPS:
            raise ValueError(f"X is {beyond:g} steps from the data; the limit is {MAX_STEPS}.")
        if beyond > self._horizon:
            warn(
                f"Some times are up to {beyond:g} steps from the data, past horizon="
                f"{self._horizon}. Fit with a longer horizon to backtest them.",
                ExtrapolationWarning,
            )

    def _at_steps(self, requests: list[Request]) -> Array:
        """Return the values, their errors' scales and degrees of freedom, each (series, step)."""
        self._check_reach(requests)
        return np.hstack(
            [line.predict(steps, batches, self._horizon) for line, steps, batches in requests]
        )

    def _interval(self, found: Array, confidence: float) -> list[Array]:
        value, scale, freedom = found
        half = scale * special.stdtrit(freedom, (1 + confidence) / 2)
        return [table.clip(*self._limits) for table in (value, value - half, value + half)]

    def _paths(self, requests: list[Request], side: int, n_paths: int, rng: Any) -> Array:
        """Return paths as (series, path, step)."""
        value, scale, freedom = self._at_steps(requests)
        targets = np.sort(
            np.concatenate([b.targets for _, _, batches in requests for b in batches])
        )
        batches = [
            b.select(some)
            for b in self._batches
            if (some := np.flatnonzero(np.isin(b.targets, targets))).size
        ]
        ends = {
            target: (str(line.plain_times(steps[:2] - line.last_step)), steps[0])
            for line, steps, some in requests
            for target in np.concatenate([batch.targets for batch in some]).tolist()
        }
        normals = correlated_normals(batches, ends, scale, side, n_paths, rng)
        paths = value[:, None] + scale[:, None] * student_from_normal(normals, freedom)
        return paths.clip(*self._limits)


def _backtest(group: Group, setup: Setup) -> Any:
    series, tail = group.series, slice(-samples_needed(group.horizon, setup), None)
    return partial(forecast_to_horizon, series.steps[tail], series.y[:, tail], group.horizon, setup)


def _blank(times: Array, is_missed: Array, side: int, is_number: bool) -> Array:
    if not is_missed.any():
        return times
    times = times.astype(float) if is_number else times.copy()
    times[is_missed] = side * np.inf if is_number else _not_a_time(times)
    return times


def _not_a_time(times: Array) -> Any:
    return np.datetime64("NaT", "s") if times.dtype == object else "NaT"

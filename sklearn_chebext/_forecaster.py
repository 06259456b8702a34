"""The forecaster for the edges of regular time series."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from sklearn.utils.validation import check_is_fitted

from ._arrays import Array
from ._base import Regressor, by_public_name, fitting, quiet
from ._forecast import Setup
from ._forecast.backtest import samples_needed
from ._forecast.model import FittedSeries, forecast_to_horizon, series_a_batch
from ._forecast.seasons import supported_seasons
from ._messages import ExtrapolationWarning, run_jobs, warn
from ._sklearn_private import Interval, StrOptions
from ._validation.columns import absent_rows
from ._validation.series import Series, read_series
from ._validation.training import check_confidence, read_features

MAX_FORECAST_DEGREE = 30
MAX_WINDOW = 20_000
MAX_SEASON = 10_000
MAX_STEPS = 100_000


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
    X is exactly one column of times, numbers or dates, in any order. Months, quarters, years
    and business days count as equal steps, and hours or weekdays that never occur are skipped.
    Missing values and missing rows are gaps.

    Parameters
    ----------
    horizon : int, default=1
        The number of steps past either end that are backtested. Further ones warn.
    season_length : float or tuple of float, default=None
        The length of a season in steps, which need not be whole, or of several; 1 means none.
        By default dates suggest the day, the week and the year, and a backtest keeps any that
        help.
    window : int or "auto", default="auto"
        Fix the number of samples in a fit.
    degree : int or "auto", default="auto"
        Fix the degree of the fits. With ``window`` too, the forecast is that one fit.
    n_jobs : int, default=None
        The number of batches of targets that joblib backtests at once.
    limits : (low, high), default=None
        Forecasts and intervals stay inside these, as counts and shares must. Either may be None.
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
        Those of the heaviest fit.
    backtest_error_ : ndarray of shape (horizon,) or (n_targets, horizon)
        The backtest's mean absolute error by step; NaN where the series is too short.
    n_features_in_ : int
        Always 1.
    feature_names_in_ : ndarray of shape (1,)
        The column's name, if X had one.

    See Also
    --------
    ChebyshevExtrapolator : For samples of one analytic function, at any spacing.

    Notes
    -----
    The model keeps the series, since it also predicts before and between the samples. Repeated
    times are averaged. Nothing here is certified: a backtest cannot foresee a change of regime.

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
        "verbose": ["verbose"],
    }

    def __init__(
        self,
        horizon: int = 1,
        *,
        season_length: float | tuple[float, ...] | None = None,
        window: int | str = "auto",
        degree: int | str = "auto",
        n_jobs: int | None = None,
        limits: tuple[float | None, float | None] | None = None,
        verbose: int = 0,
    ) -> None:
        self.horizon = horizon
        self.season_length = season_length
        self.window = window
        self.degree = degree
        self.n_jobs = n_jobs
        self.limits = limits
        self.verbose = verbose

    def _omits_missing_y(self) -> bool:
        return True

    @fitting
    def fit(self, X: Any, y: Any) -> Self:
        """Backtest the series and forecast them.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The times.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The values; NaN is a gap.

        Returns
        -------
        self
            The fitted estimator.
        """
        given, self._horizon = self._given_seasons(), int(self.horizon)
        self._grid, self._last_step, groups = read_series(self, X, y, given or ())
        self._limits = self._read_limits(groups)
        fixed = self._fixed_fit(min(group.y.shape[1] for group in groups))
        pieces, setups, jobs = [], [], []
        used: dict[int, Any] = {}
        for group, seasons in (pair for alike in groups for pair in self._by_seasons(alike, given)):
            lengths = [self._grid.in_open_steps(season) for season in seasons]
            lengths = sorted({float(length) for length in lengths if length >= 2})
            setup = Setup(lengths[0] if lengths else None, *fixed, tuple(lengths[1:]))
            used |= dict.fromkeys(
                group.targets.tolist(), seasons if len(seasons) > 1 else (*seasons, 1)[0]
            )
            horizon = self._horizon + self._last_step - int(group.steps[-1])
            if horizon > MAX_STEPS:
                raise ValueError(
                    f"Target {group.targets[0]} ends {horizon} steps before the horizon does, "
                    f"beyond the limit of {MAX_STEPS}. Drop the empty rows at its end."
                )
            size = series_a_batch(len(group.steps), horizon)
            tail = slice(-samples_needed(horizon, setup), None)
            for start in range(0, len(group.y), size):
                rows = slice(start, start + size)
                pieces.append(replace(group, targets=group.targets[rows], y=group.y[rows]))
                setups.append(setup)
                jobs.append(
                    partial(
                        forecast_to_horizon, group.steps[tail], group.y[rows, tail], horizon, setup
                    )
                )
        reports = run_jobs(self, jobs, "batch")
        self._batches = [
            FittedSeries(series.targets, series.steps, series.y, setup, report.forecasts)
            for series, report, setup in zip(pieces, reports, setups, strict=True)
        ]
        order = np.argsort(np.concatenate([series.targets for series in pieces]))
        fits = [table for report in reports for table in report.tables()]
        errors = np.vstack([report.error[:, -self._horizon :] for report in reports])
        self.fits_ = self._per_target([fits[k] for k in order])
        self.season_length_ = self._per_target([used[target] for target in sorted(used)])
        self.window_ = self._per_target(np.array([fits[k]["window"][0] for k in order]))
        self.degree_ = self._per_target(np.array([fits[k]["degree"][0] for k in order]))
        self.backtest_error_ = self._per_target(errors[order])
        return self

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

    def _by_seasons(
        self, group: Series, given: tuple[float, ...] | None
    ) -> Iterator[tuple[Series, tuple[float, ...]]]:
        """Split a group by the seasons that its series are to be fitted with."""
        steps, y = group.steps, group.y
        if given is not None:
            covered = tuple(s for s in given if len(steps) > self._grid.in_open_steps(s))
            for season in given[len(covered) :]:
                warn(f"{len(steps)} samples do not cover season_length={season:g}; it is not used.")
            yield group, covered
            return
        usual = {
            self._grid.in_open_steps(s): s for s in self._grid.usual_cycles() if s <= MAX_SEASON
        }
        lengths = [length for length in usual if 2 <= length <= (steps[-1] - steps[0] + 1) / 2]
        tail = slice(-samples_needed(self._horizon, Setup(max(lengths, default=None))), None)
        found = supported_seasons(steps[tail], y[:, tail], lengths)
        for kept in sorted(set(found)):
            rows = [k for k, chosen in enumerate(found) if chosen == kept]
            alike = (
                group
                if len(rows) == len(y)
                else replace(group, targets=group.targets[rows], y=y[rows])
            )
            yield alike, tuple(usual[length] for length in kept)

    def _read_limits(self, groups: list[Series]) -> list[float]:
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
        if self.limits and any(g.y.min() < ends[0] or g.y.max() > ends[1] for g in groups):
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
        X : array-like of shape (n_samples, 1)
            The times, which may lie between steps.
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
        X : array-like of shape (n_samples, 1)
            The times, which may lie between steps.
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
            array. The others have shape (steps,) or (steps, n_targets).
        """
        check_is_fitted(self)
        steps = self._horizon if steps is None else steps
        if not (isinstance(steps, Integral) and 1 <= steps <= MAX_STEPS):
            raise ValueError(f"steps={steps!r} must be an integer from 1 to {MAX_STEPS}.")
        ahead = self._last_step + np.arange(1, steps + 1)
        return Forecast(self._grid.times_at(ahead), *self._at_steps(ahead * 1.0, confidence))

    def _at_times(self, X: Any, confidence: float) -> list[Array]:
        columns = read_features(self, X, reset=False)
        absent = absent_rows(columns, "X", None)
        steps = self._grid.positions(columns[0])
        if absent is not None:
            steps[absent] = np.nan
        return self._at_steps(steps, confidence)

    def _at_steps(self, steps: Array, confidence: float) -> list[Array]:
        """Return the values, and the low and high ends of their intervals."""
        check_confidence(confidence)
        beyond = np.fmax.reduce(np.maximum(steps - self._last_step, -steps), initial=0)
        if beyond > MAX_STEPS:
            raise ValueError(f"X is {beyond:g} steps from the data; the limit is {MAX_STEPS}.")
        if beyond > self._horizon:
            warn(
                f"Some times are up to {beyond:g} steps from the data, past horizon="
                f"{self._horizon}. Fit with a longer horizon to backtest them.",
                ExtrapolationWarning,
            )
        value, half = np.full((2, np.size(self.degree_), len(steps)), np.nan)
        for batch in self._batches:
            for rows, forecasts in batch.predict(steps, self._horizon):
                cells = np.ix_(batch.targets, rows)
                quantile = special.stdtrit(forecasts.freedom, (1 + confidence) / 2)
                value[cells], half[cells] = forecasts.value, quantile * forecasts.scale
        return [
            self._like_y(np.clip(table, self._limits[0], self._limits[1]))
            for table in (value, value - half, value + half)
        ]

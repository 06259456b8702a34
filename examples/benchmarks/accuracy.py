"""Compare the estimators' errors with those of other tools, all at their defaults.

Usage: python examples/benchmarks/accuracy.py [--quick] [TABLE ...]

A TABLE is curves, crossings, series, competitions, paths, regressors, groups or padding.
The default is all of them.
--quick takes one problem of each group, to check that the script works.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import problems
from numpy.polynomial import Chebyshev
from scipy import signal
from scipy.interpolate import AAA
from scoring import CROSSING_SUMMARY, error, geometric_mean, held, line_error, score_crossings, show
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.preprocessing import SplineTransformer
from statsforecast.models import AutoARIMA, AutoETS, AutoTheta
from statsmodels.regression.mixed_linear_model import MixedLM
from tqdm import tqdm

from sklearn_chebext import (
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ChebyshevForecaster,
    GroupedExtrapolator,
    RationalExtrapolator,
    pad,
)

PAD = 30
FILTERS = {
    "centred average of 15": lambda y: np.convolve(y, np.ones(15) / 15, "same"),
    "filtfilt, Butterworth 2, 0.2": lambda y: signal.filtfilt(*signal.butter(2, 0.2), y, padlen=0),
}


def curve_peers(problem):
    x, x_new = (2 * (t - problem.x[0]) / np.ptp(problem.x) - 1 for t in (problem.x, problem.x_new))
    kernel = kernels.ConstantKernel() * kernels.RBF() + kernels.WhiteKernel(1e-3, (1e-14, 1))
    process = GaussianProcessRegressor(kernel, normalize_y=True).fit(x[:, None], problem.y)
    splines = SplineTransformer(8, extrapolation="continue")
    coef = np.linalg.lstsq(splines.fit_transform(x[:, None]), problem.y, rcond=None)[0]
    degrees = range(int(3 * np.sqrt(len(x))))
    return {
        "numpy, best degree": min(
            error(problem, Chebyshev.fit(x, problem.y, m)(x_new)) for m in degrees
        ),
        "line": line_error(problem),
        "Gaussian process": error(problem, process.predict(x_new[:, None])),
        "splines": error(problem, splines.transform(x_new[:, None]) @ coef),
        "AAA": error(problem, AAA(x, problem.y, max_terms=20)(x_new)),
    }


def score_curve(problem):
    peers, X_new = curve_peers(problem), problem.x_new[:, None]
    for name, model in (
        ("auto", AutoExtrapolator()),
        ("polynomial", ChebyshevExtrapolator()),
        ("rational", RationalExtrapolator()),
    ):
        prediction = model.fit(problem.x[:, None], problem.y).predict(X_new)
        ours = error(problem, prediction)
        row = {"data": problem.group, "fit": name} | {peer: ours / e for peer, e in peers.items()}
        row["interval held"] = held(problem, *model.predict_interval(X_new))
        if name == "polynomial":
            bound = model.predict_bound(X_new)
            finite = np.isfinite(bound)
            row["bound held"] = held(problem, prediction - bound, prediction + bound)
            row["bound finite"] = finite.mean()
            row["bound / error"] = bound[finite].mean() / ours if finite.any() else np.nan
        yield row


def score_crossing(problem):
    model = AutoExtrapolator().fit(problem.x[:, None], problem.y)
    return score_crossings(problem, model.crossing)


def score_series(problem):
    horizon, step = len(problem.y_new), np.mean(np.abs(np.diff(problem.y)))
    model = ChebyshevForecaster(horizon, season_length=problem.season)
    _, values, low, high = model.fit(problem.x[:, None], problem.y).forecast()
    row = {"data": problem.group, "ours": error(problem, values) / step}
    for peer in (AutoETS, AutoARIMA, AutoTheta):
        result = peer(season_length=problem.season).forecast(problem.y, horizon)
        row[peer.__name__] = error(problem, result["mean"]) / step
    yield row | {"interval held": held(problem, low, high)}


def score_competition(problem):
    model = ChebyshevForecaster(len(problem.y_new), season_length=problem.season)
    lag = problem.season
    _, values, low, high = model.fit(problem.x[:, None], problem.y).forecast()
    naive = np.mean(np.abs(problem.y[lag:] - problem.y[:-lag]))
    yield {
        "data": problem.group,
        "MASE": error(problem, values) / naive,
        "interval held": held(problem, low, high),
    }


def score_paths(problem):
    """Check the 90% ranges that simulated paths give for the total and for the maximum."""
    model = ChebyshevForecaster(len(problem.y_new), season_length=problem.season)
    paths = model.fit(problem.x[:, None], problem.y).simulate(1000, random_state=0)
    row = {"data": problem.group.split()[0]}
    for name, measure in (("total held", np.sum), ("maximum held", np.max)):
        low, high = np.quantile(measure(paths, axis=1), [0.05, 0.95])
        row[name] = low <= measure(problem.y_new) <= high
    yield row


def score_regressors(problem):
    horizon = len(problem.y_new)
    model = ChebyshevForecaster(horizon, season_length=problem.season)
    _, values, low, high = model.fit(problem.x, problem.y).forecast(X=problem.x_new)
    without = model.fit(problem.x[:, :1], problem.y).forecast().values
    peer = AutoARIMA(season_length=problem.season)
    arima = peer.forecast(problem.y, horizon, X=problem.x[:, 1:], X_future=problem.x_new[:, 1:])
    yield {
        "data": problem.group,
        "ours": error(problem, values),
        "without regressors": error(problem, without),
        "AutoARIMA": error(problem, arima["mean"]),
        "interval held": held(problem, low, high),
    }


def score_group(problem):
    """X has the curve's number and x. The last curve is cut short."""
    own = problem.x[:, 0] == problem.x_new[0, 0]
    model = GroupedExtrapolator(id_column=0).fit(problem.x, problem.y)
    ours = error(problem, model.predict(problem.x_new))
    alone = AutoExtrapolator().fit(problem.x[own, 1:], problem.y[own])
    yield {
        "data": problem.group,
        "AutoExtrapolator alone": ours / error(problem, alone.predict(problem.x_new[:, 1:])),
        "mixed effects": ours / error(problem, mixed_effects(problem)),
        "interval held": held(problem, *model.predict_interval(problem.x_new)),
    }


def mixed_effects(problem):
    """Fit a shared quartic, and a level and a slope for each curve, with statsmodels' MixedLM."""
    ids, x = problem.x.T

    def terms(at):
        return np.polynomial.chebyshev.chebvander(2 * (at - x.min()) / np.ptp(x) - 1, 4)

    scale = problem.y.std()
    fit = MixedLM(problem.y / scale, terms(x), ids, terms(x)[:, :2]).fit(method="powell")
    ahead = terms(problem.x_new[:, 1])
    own = np.asarray(fit.random_effects[problem.x_new[0, 0]])
    return scale * (ahead @ fit.fe_params + ahead[:, :2] @ own)


def score_padding(problem):
    """Cut a series short, and compare its filtered end with that of the whole."""
    known = problem.y[:-PAD]
    paddings = {
        "reflect": np.pad(known, PAD, "reflect"),
        "edge": np.pad(known, PAD, "edge"),
        "odd": np.pad(known, PAD, "reflect", reflect_type="odd"),
    }
    ours, edge = pad(known, PAD), slice(-PAD - 7, -PAD)
    for name, smooth in FILTERS.items():
        errors = {
            k: np.abs(smooth(p)[edge] - smooth(problem.y)[edge]).mean() for k, p in paddings.items()
        }
        mine = np.abs(smooth(ours)[edge] - smooth(problem.y)[edge]).mean()
        yield {"data": problem.group, "filter": name} | {k: mine / e for k, e in errors.items()}


def run(cases, score, label):
    cases = list(cases)
    if "--quick" in sys.argv:
        cases = list({problem.group: problem for problem in cases}.values())
    return pd.DataFrame([row for case in tqdm(cases, label) for row in score(case)])


def curve_tables():
    curves = run(problems.curves(), score_curve, "curves")
    summary = dict.fromkeys(curves.columns[2:7], geometric_mean) | {"interval held": "mean"}
    table = curves.groupby(["fit", "data"], sort=False).agg(summary)
    show("Our error over the peer's", table.sort_index(level=0, sort_remaining=False))
    summary = {"bound held": "mean", "bound finite": "mean", "bound / error": "median"}
    show("The estimated bound", curves.groupby("data", sort=False).agg(summary))


def crossing_table():
    crossings = run(problems.curves(), score_crossing, "crossings")
    show("Error over the distance", crossings.groupby("data", sort=False).agg(CROSSING_SUMMARY))


def series_table():
    forecasts = run(problems.series(), score_series, "series")
    show("Mean absolute scaled error", forecasts.groupby("data", sort=False).mean())


def competition_table():
    forecasts = run(problems.competitions(), score_competition, "competitions")
    show("Whole competitions", forecasts.groupby("data", sort=False).mean(), digits=4)


def path_table():
    ranges = run(list(problems.competitions())[::5], score_paths, "paths")
    show("Ranges from simulated paths", ranges.groupby("data", sort=False).mean(), digits=2)


def regressor_table():
    forecasts = run(problems.with_regressors(), score_regressors, "regressors")
    show("Mean absolute error with regressors", forecasts.groupby("data", sort=False).mean())


def group_table():
    groups = run(problems.related_curves(), score_group, "groups").groupby("data", sort=False)
    table = groups[["AutoExtrapolator alone", "mixed effects"]].agg(geometric_mean)
    show("Pooled error over the peer's", table.join(groups["interval held"].mean()), digits=2)


def padding_table():
    paddings = run(problems.series(), score_padding, "padding")
    table = paddings.groupby(["data", "filter"], sort=False).agg(geometric_mean)
    show("Edge error of pad over numpy's", table)


TABLES = {
    "curves": curve_tables,
    "crossings": crossing_table,
    "series": series_table,
    "competitions": competition_table,
    "paths": path_table,
    "regressors": regressor_table,
    "groups": group_table,
    "padding": padding_table,
}
warnings.simplefilter("ignore")
for word in [word for word in sys.argv if word in TABLES] or TABLES:
    TABLES[word]()

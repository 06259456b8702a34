"""Time the library against its peers, through public methods with validation included.

Usage: python examples/benchmarks/speed.py [--quick] [word ...]

Each row times both sides in this run and prints our best time over the peer's. Words select
the rows whose names hold them. --quick shrinks the data, to check that the script works.
"""

import argparse
import pickle
import tracemalloc
import warnings
from functools import cache
from timeit import timeit

import numpy as np
import pandas as pd
from numpy.polynomial import Chebyshev
from numpy.polynomial.chebyshev import chebvander
from sklearn.gaussian_process import GaussianProcessRegressor, kernels
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from statsforecast import StatsForecast
from statsforecast.models import AutoARIMA, AutoETS

from sklearn_chebext import (
    AutoExtrapolator,
    BandLimited,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevFeatures,
    ChebyshevForecaster,
    DampedModes,
    EdgeSplit,
    ExponentialDecay,
    GroupedExtrapolator,
    RationalExtrapolator,
    Shape,
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--quick", action="store_true")
parser.add_argument("words", nargs="*")
options = parser.parse_args()
MILLION, THOUSAND = (10**4, 10) if options.quick else (10**6, 1000)
KNOWN = {"rho": 2.3, "Q": 7.7, "noise_level": 1e-6}


def seconds(*works):
    """Return the best time of each work. They take turns, since a machine's speed drifts."""
    times = []
    # Seven tries unless they take over 20 seconds, and as many more as fit in 4.
    while len(times) < 2 or (np.sum(times) < (20 if len(times) < 7 else 4) and not options.quick):
        times.append([timeit(work, number=1) for work in works])
    return np.min(times, axis=0)


@cache
def curve(n, even=True, n_targets=None):
    rng = np.random.default_rng(0)
    x = np.linspace(-1, 1, n) if even else np.append(rng.uniform(-1, 1, n - 2), [-1, 1])
    X = x[:, None]
    if n_targets:
        waves = np.sin(X * rng.uniform(1, 6, n_targets) + rng.uniform(0, 6, n_targets))
        return X, waves + 1e-4 * rng.normal(size=waves.shape)
    return X, 1 / (1 + x**2) + rng.uniform(-1e-6, 1e-6, n)


def walks(n, n_series):
    steps = np.random.default_rng(0).normal(size=(n, n_series))
    return np.arange(n)[:, None], 100 + np.cumsum(0.1 + steps, axis=0)


def fitter(model, data):
    return lambda: model.fit(*data)


def against_numpy(ours, even=True):
    X, y = curve(MILLION, even)
    return seconds(ours, lambda: Chebyshev.fit(X[:, 0], y, 30))


def large_fit(model, even=True):
    return against_numpy(fitter(model, curve(MILLION, even)), even)


def highest_degree():
    model = ChebyshevExtrapolator(int(np.sqrt(10 * MILLION) / 2), **KNOWN)
    return against_numpy(fitter(model, curve(10 * MILLION)))


def small_fit(**constants):
    ours = ChebyshevExtrapolator(8, **constants)
    peer = make_pipeline(PolynomialFeatures(8), LinearRegression())
    return seconds(fitter(ours, curve(200)), fitter(peer, curve(200)))


def many_targets():
    (X, Y), model = curve(1000, n_targets=THOUSAND), ChebyshevExtrapolator()
    return seconds(fitter(model, (X, Y)), lambda: [model.fit(X, y) for y in Y.T])


def many_targets_past_the_edge():
    X, Y = curve(1000, n_targets=THOUSAND)

    def work(point):
        return lambda: ChebyshevExtrapolator().fit(X, Y).predict([[point]])

    return seconds(work(1.1), work(0.9))


def ten_columns():
    X = np.random.default_rng(0).uniform(-1, 1, (MILLION // 10, 10))
    y = np.sin(X).sum(axis=1)

    def peer():
        terms = [np.ones((len(X), 1)), *(chebvander(column, 10)[:, 1:] for column in X.T)]
        np.linalg.lstsq(np.hstack(terms), y, rcond=None)

    return seconds(fitter(ChebyshevExtrapolator(10), (X, y)), peer)


def arrow_times():
    times = pd.DataFrame({"t": pd.date_range("2020", periods=MILLION, freq="s")})
    tables, y = (times.astype("timestamp[ns][pyarrow]"), times), curve(MILLION)[1]
    return seconds(*(fitter(ChebyshevExtrapolator(), (table, y)) for table in tables))


def small_chunks():
    X, y = curve(4000, False)
    ours = ChebyshevExtrapolator(domain=(-1, 1)).fit(X, y)
    peer = ChebyshevExtrapolator(8, domain=(-1, 1), **KNOWN).fit(X, y)
    X, y = X[:32], y[:32]
    return seconds(lambda: ours.partial_fit(X, y), lambda: peer.partial_fit(X, y))


def enclosure():
    model, new = ChebyshevExtrapolator("tightest", **KNOWN), np.linspace(1, 1.2, 50)[:, None]
    peer, ours = seconds(fitter(model, curve(200)), lambda: model.predict_enclosure(new))
    return ours / len(new), peer


def damped_enclosure():
    x = np.linspace(0, 10, 200 if options.quick else 2000)
    y = np.exp(-x / 5) * np.cos(3 * x) + np.random.default_rng(0).normal(0, 0.01, len(x))
    model = ChebyshevExtrapolator(assume=DampedModes(2, 0.3), noise_level=0.01, noise="gaussian")
    new = np.linspace(9.5, 10.5, 2 if options.quick else 10)[:, None]
    peer, ours = seconds(fitter(model, (x[:, None], y)), lambda: model.predict_enclosure(new))
    return ours / len(new), peer


def predict():
    X, y = curve(MILLION)
    model = ChebyshevExtrapolator(30, **KNOWN).fit(X, y)
    polynomial = model.to_polynomial()
    return seconds(lambda: model.predict(X), lambda: polynomial(X[:, 0]))


def bound():
    model = ChebyshevExtrapolator(30, **KNOWN).fit(*curve(MILLION))
    X = np.linspace(-1.3, 1.3, MILLION // 10)[:, None]
    return against_numpy(lambda: model.predict_bound(X))


def transform():
    X = curve(MILLION)[0]
    features = ChebyshevFeatures(30).fit(X)
    return seconds(lambda: features.transform(X), lambda: chebvander(X[:, 0], 30))


def cross_validation():
    ours = ChebyshevExtrapolatorCV(range(30), cv=EdgeSplit())
    peer = GridSearchCV(ChebyshevExtrapolator(), {"degree": range(30)}, cv=EdgeSplit())
    return seconds(fitter(ours, curve(2000)), fitter(peer, curve(2000)))


def forecast(peer, n_series):
    X, Y = walks(400, n_series)
    return seconds(
        lambda: ChebyshevForecaster(10).fit(X, Y).forecast(),
        lambda: [peer().forecast(np.ascontiguousarray(y), 10, level=[90]) for y in Y.T],
    )


def long_table(n_series):
    """Monthly series of 48 to 120 values, with trends, seasons and different ends."""
    rng, parts = np.random.default_rng(0), []
    for name, n in enumerate(rng.integers(48, 121, n_series)):
        months = pd.date_range(end=f"2024-{rng.integers(1, 13)}", periods=n, freq="MS")
        season = 1 + rng.uniform(0, 0.3) * np.sin(np.pi * months.month / 6 + name)
        y = (200 + np.cumsum(rng.normal(0.5, 2, n))) * season + rng.normal(0, 4, n)
        parts.append(pd.DataFrame({"unique_id": name, "ds": months, "y": y}))
    return pd.concat(parts, ignore_index=True)


def forecast_table(table):
    model = ChebyshevForecaster(12, id_column="unique_id")
    return lambda: model.fit(table[["unique_id", "ds"]], table.y).forecast()


def against_statsforecast():
    table, peer = long_table(THOUSAND), StatsForecast([AutoETS(season_length=12)], "MS")
    return seconds(forecast_table(table), lambda: peer.forecast(h=12, df=table, level=[90]))


def fleet(n_curves):
    """Wear curves of 20 to 60 rows, each cut short somewhere, and one point ahead of each."""
    rng = np.random.default_rng(0)
    parts = []
    for unit, n_rows in enumerate(rng.integers(20, 61, n_curves)):
        age = np.arange(n_rows) / rng.normal(60, 5)
        wear = age + 2 * age**4 + rng.normal(0, 0.005, n_rows)
        parts.append(pd.DataFrame({"unit": unit, "x": np.arange(n_rows), "y": wear}))
    return pd.concat(parts), pd.DataFrame({"unit": range(n_curves), "x": 65})


def pooled(n_curves):
    table, ahead = fleet(n_curves)
    model = GroupedExtrapolator(id_column="unit")
    return lambda: model.fit(table[["unit", "x"]], table.y).predict(ahead)


def looped(n_curves):
    table, ahead = fleet(n_curves)
    curves = [rows for _, rows in table.groupby("unit")]
    return lambda: [AutoExtrapolator().fit(c[["x"]], c.y).predict(ahead[["x"]][:1]) for c in curves]


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def assumed(assume):
    """Return a function that fits 200 rows of a cooling curve anew, and encloses some points."""
    X = np.linspace(0, 30, 200)[:, None]
    y = (20 + 70 * np.exp(-X[:, 0] / 12)).round(2)
    if isinstance(assume, BandLimited):
        y = (np.sin(X[:, 0] / 2) + 0.3 * np.cos(X[:, 0])).round(2)
    model, grid = (
        ChebyshevExtrapolator(assume=assume, noise_level=0.005),
        np.linspace(0, 36, 200)[:, None],
    )
    works = (
        lambda: model.fit(X, y),
        lambda: model.predict_enclosure([[31]]),
        lambda: model.predict_enclosure(grid[:: 20 if options.quick else 1]),
        lambda: model.crossing(y[-1] - 0.2),
    )
    return seconds(*works)


def long_forecast():
    return seconds(*(fitter(ChebyshevForecaster(10), walks(n, 1)) for n in (MILLION, 1000)))


def against_process(ours):
    kernel = kernels.ConstantKernel() * kernels.RBF() + kernels.WhiteKernel(1e-3, (1e-14, 1))
    peer, (X, Y) = GaussianProcessRegressor(kernel, normalize_y=True), curve(200, n_targets=8)
    return seconds(lambda: [ours.fit(X, y) for y in Y.T], lambda: [peer.fit(X, y) for y in Y.T]) / 8


RACES = {
    "fit, 1e6 even, degree 30 | `Chebyshev.fit`": lambda: large_fit(
        ChebyshevExtrapolator(30, **KNOWN)
    ),
    "fit, 1e6 uneven, degree 30 | `Chebyshev.fit`": lambda: large_fit(
        ChebyshevExtrapolator(30, **KNOWN), False
    ),
    "fit, 1e6 even, all defaults | `Chebyshev.fit`, degree 30": lambda: large_fit(
        ChebyshevExtrapolator()
    ),
    "fit, 1e7 even, degree 1581 | `Chebyshev.fit`, 1e6, degree 30": highest_degree,
    "fit, 200 points, degree 8 | `PolynomialFeatures`, `LinearRegression`": small_fit,
    "the same, all constants given | the same": lambda: small_fit(**KNOWN),
    "fit, 200 points, all defaults | `GaussianProcessRegressor`": lambda: against_process(
        ChebyshevExtrapolator()
    ),
    "rational, 200 points | the same": lambda: against_process(RationalExtrapolator()),
    "auto, 200 points | the same": lambda: against_process(AutoExtrapolator()),
    "auto, 1e6 uneven | `Chebyshev.fit`, degree 30": lambda: large_fit(AutoExtrapolator(), False),
    "fit, 1e5 by 10, degree 10 | `chebvander`, `lstsq`": ten_columns,
    "fit, 1e6 Arrow timestamps | the same from numpy": arrow_times,
    "`partial_fit`, 32 rows, all defaults | degree 8, all constants given": small_chunks,
    "enclosure, a point on 200 rows | our fit of those rows": enclosure,
    "the same, `DampedModes` on 2000 Gaussian rows | the same": damped_enclosure,
    "fit, 1000 targets of 1000 points, all defaults | a loop over the targets": many_targets,
    "the same, and a point past the edge | a point among the samples": (many_targets_past_the_edge),
    "predict, 1e6, degree 30 | `Chebyshev.__call__`": predict,
    "bound, 1e5 points | `Chebyshev.fit`, 1e6, degree 30": bound,
    "transform, 1e6, degree 30 | `chebvander`": transform,
    "cross-validate, 30 degrees, 2000 points | `GridSearchCV`": cross_validation,
    "forecast, 400 points | `AutoARIMA`": lambda: forecast(AutoARIMA, 1),
    "forecast, 400 points | `AutoETS`": lambda: forecast(AutoETS, 1),
    "forecast, 1000 series of 400 points | `AutoETS`": lambda: forecast(AutoETS, THOUSAND),
    "forecast, a table of 1000 monthly series | `StatsForecast`, `AutoETS`": against_statsforecast,
    "forecast, a table of 2000 series | the same of 200": lambda: seconds(
        *(forecast_table(long_table(n)) for n in (2 * THOUSAND, THOUSAND // 5))
    ),
    "forecast, 1e6 points | the same on 1000 points": long_forecast,
    "pool 100 curves | a loop of `AutoExtrapolator`": lambda: seconds(
        pooled(max(THOUSAND // 10, 3)), looped(max(THOUSAND // 10, 3))
    ),
    "pool 1000 curves | the same of 100": lambda: seconds(pooled(THOUSAND), pooled(THOUSAND // 10)),
}
ASSUMED = {
    "`ExponentialDecay`": ExponentialDecay(),
    "`Shape`": Shape(slope=(None, 0), curvature=(0, 0.5)),
    "`DampedModes`": DampedModes(80, 10),
    "`BandLimited`": BandLimited(2, 4),
}
GROWTH = {
    "growth: even, degree 30": (ChebyshevExtrapolator(30, **KNOWN), True),
    "growth: uneven, degree 30": (ChebyshevExtrapolator(30, **KNOWN), False),
    "growth: even, all defaults": (ChebyshevExtrapolator(), True),
    "growth: rational": (RationalExtrapolator(), True),
}


def cost(model, n, even):
    """Return the time of a fit, its extra memory over its input's, and the saved size."""
    X, y = curve(n, even)
    (duration,) = seconds(fitter(model, (X, y)))
    peak = peak_memory(fitter(model, (X, y)))
    return duration, peak / (X.nbytes + y.nbytes), len(pickle.dumps(model))


def chosen(rows):
    return [name for name in rows if not options.words or any(w in name for w in options.words)]


warnings.simplefilter("ignore")
print("| work | peer | ours, ms | peer, ms | ours over peer |\n|---|---|--:|--:|--:|")
for name in chosen(RACES):
    ours, peer = RACES[name]()
    print(f"| {name} | {1e3 * ours:.4g} | {1e3 * peer:.5g} | {ours / peer:.3g} |", flush=True)
print(
    "\n| assumption | fit, s | one point, s | 200 points, s | crossing, s |\n|---|--:|--:|--:|--:|"
)
for name in chosen(ASSUMED):
    print(f"| {name} | {' | '.join(f'{t:.2g}' for t in assumed(ASSUMED[name]))} |", flush=True)
print(
    "\n| fit | time, 1e7 over 1e6 | memory over input, 1e6 and 1e7 | saved, kB |\n|---|--:|--:|--:|"
)
for name in chosen(GROWTH):
    small, large = (cost(GROWTH[name][0], n, GROWTH[name][1]) for n in (MILLION, 10 * MILLION))
    memory = f"{small[1]:.2f}, {large[1]:.2f}"
    print(
        f"| {name[8:]} | {large[0] / small[0]:.1f} | {memory} | {large[2] / 1e3:.0f} |", flush=True
    )

"""The models in the fixtures of each saved format, and the script that records them.

When the format number rises, run this file to add that format's fixtures. It writes only the
files that are missing. Never rewrite one: it stands for the files that users already have.
To record with an earlier release, unpack that release and put it on PYTHONPATH.

    format_N.joblib      one model of each kind, from ``fitted_models``
    promises_N.joblib    each of ``CASES`` that the release could fit, with its answers
    promises_N.skops     a few of those models, saved by skops
"""

import pickle
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
import skops.io

import sklearn_chebext as package

FOLDER = Path(__file__).parent / "saved"
x = np.linspace(0, 4, 60)
X, DAYS = x[:, None], np.datetime64("2024-01-01") + np.arange(60).astype("m8[D]")[:, None]
y = np.sin(x) + 1e-4 * np.cos(np.arange(60) ** 2)
Y = np.ma.array(np.column_stack([y, np.exp(x)]), mask=np.arange(120).reshape(60, 2) == 119)
TABLE = np.column_stack([x, np.arange(60) % 7])
STACKED = np.column_stack([np.arange(60) // 30, np.arange(60) % 30])
HORIZON = 4
KNOWN = {"rho": 3, "Q": 8, "noise_level": 1e-4}


def current_format():
    return package.ChebyshevFeatures().fit(X)._format


def decay():
    return [package.ExponentialDecay(5), package.Shape(values=(0, None), slope=(None, 0))]


def fitted_models():
    """Return each model with the points at which it is checked."""
    new, later = np.array([[-0.1], [2], [4.1]]), DAYS[-2:] + np.timedelta64(2, "D")
    stream = package.ChebyshevExtrapolator(domain=(0, 4)).partial_fit(X[::2], y[::2])
    assumed = package.ChebyshevExtrapolator(assume=package.BandLimited(1, 6))
    return {
        "certified": (package.ChebyshevExtrapolator("tightest", **KNOWN).fit(X, y), new),
        "dates and gaps": (package.ChebyshevExtrapolator().fit(DAYS, Y), later),
        "stream": (stream, new),
        "cv": (package.ChebyshevExtrapolatorCV(cv=package.EdgeSplit(2)).fit(X, y), new),
        "features": (package.ChebyshevFeatures(4).fit(DAYS), later),
        "forecaster": (package.ChebyshevForecaster(3, season_length=7).fit(DAYS, Y), later),
        "assumed": (assumed.fit(X, y, y_error=np.linspace(1e-4, 1e-3, 60)), new),
        "auto": (package.AutoExtrapolator().fit(X + 1, np.exp(y)), new + 1),
        "auto table": (package.AutoExtrapolator().fit(TABLE, y), TABLE[:3]),
        "interactions": (
            package.ChebyshevExtrapolator(3, interaction_order=2).fit(TABLE, y),
            TABLE[:3],
        ),
        "decay": (
            package.AutoExtrapolator(assume=decay(), noise_level=1e-3).fit(X, np.exp(-x).round(3)),
            new,
        ),
        "long table": (
            package.ChebyshevForecaster(3, id_column=0).fit(STACKED, y),
            STACKED[[29, 59]] + [0, 1],
        ),
        "rational": (package.RationalExtrapolator().fit(X, y), new),
        "grouped": (
            package.GroupedExtrapolator(id_column=0).fit(STACKED[:50], y[:50]),
            np.array([[0, 31], [1, 10], [1, 25], [1, 33]]),
        ),
    }


def outputs(model, points):
    methods = ["predict", "predict_bound", "predict_interval", "transform"]
    return {
        name: np.array(getattr(model, name)(points)) for name in methods if hasattr(model, name)
    }


class LabelledExtrapolator(package.ChebyshevExtrapolator):
    """A user's subclass, with a parameter and fitted attributes of its own."""

    def __init__(self, degree=6, *, label="volts"):
        super().__init__(degree)
        self.label = label

    def fit(self, X, y):
        self.peak_ = float(np.max(y))
        self._notes = {"rows": [len(y)]}
        return super().fit(X, y)


class WeeklyForecaster(package.ChebyshevForecaster):
    """A user's subclass that fixes a parameter."""

    def __init__(self, horizon=HORIZON):
        super().__init__(horizon, season_length=7)


class Case(NamedTuple):
    """A model, the samples that it is fitted to, and what it is asked."""

    since: int  # the first format whose release can fit it
    make: Callable  # returns the unfitted model
    function: Callable  # the truth, with one argument for each column
    X: np.ndarray
    points: np.ndarray
    noise: float = 1e-4  # the largest error of a sample
    spoil: Callable | None = None  # changes the samples
    level: float | None = None  # for ``crossing``
    is_stream: bool = False  # if so, it is saved having seen only the even rows

    def truth(self, X):
        if X.dtype.kind == "M":
            X = (X - DAYS[0]).astype(float)
        return self.function(*X.T)

    def samples(self):
        clean = self.truth(self.X)
        errors = np.cos(np.arange(clean.size) ** 2).reshape(clean.shape)
        noisy = clean + self.noise * errors
        return self.spoil(noisy) if self.spoil else noisy

    def fit(self):
        if self.is_stream:
            return self.make().partial_fit(self.X[::2], self.samples()[::2])
        return self.make().fit(self.X, self.samples())


def column(*values):
    return np.array(values, float)[:, None]


def curve(since, make, function=np.sin, **options):
    """Ask before the samples, among them, and past them."""
    return Case(since, make, function, X, column(-0.3, -0.05, 1.3, 2.9, 4.05, 4.3), **options)


def table(since, make, function):
    rows = np.column_stack([x, np.arange(60) * 0.618 % 1])
    points = np.array([[-0.2, 0.5], [1.3, 0.2], [2.9, 1.1], [4.2, 0.7]])
    return Case(since, make, function, rows, points, noise=1e-2)


def series(since, make, function, length, dates=False):
    """Ask behind the history, inside it, within the horizon, and past the horizon."""
    times = np.arange(length)[:, None]
    points = np.r_[-3, -1, length // 2, length - 2, length + np.array([0, 1, 3, 4, 9, 17])][:, None]
    if dates:
        times = DAYS[0] + times
        points = DAYS[0] + points
    return Case(since, make, function, times, points, noise=0.3)


def seasonal(*periods):
    """Return a trend plus a sharp wave of each period."""
    return lambda t: 20 + t / 20 + sum(np.exp(np.sin(2 * np.pi * t / each)) for each in periods)


def falling(x):
    return 0.5 + np.exp(-x / 2)


def three_waves(x):
    """The second is too fast for the assumptions, which the samples therefore refute."""
    return np.column_stack([np.sin(x), np.sin(3 * x), np.cos(x)])


def outlier_in_last_target(Y):
    Y[25, -1] += 1
    return Y


def gaps(values):
    return np.ma.array(values, mask=np.arange(values.size).reshape(values.shape) % 13 == 5)


def polynomial(*args, **params):
    return lambda: package.ChebyshevExtrapolator(*args, **params)


def forecaster(**params):
    return lambda: package.ChebyshevForecaster(HORIZON, **params)


def band_limited(estimator, **params):
    return lambda: getattr(package, estimator)(
        assume=package.BandLimited(1.1, 6), noise_level=1e-4, **params
    )


def decaying(estimator, **params):
    return lambda: getattr(package, estimator)(assume=decay(), **params)


CASES = {
    "certified": curve(1, polynomial("tightest", **KNOWN), level=-0.85),
    "certified gaussian": curve(1, polynomial(7, noise="gaussian", **KNOWN)),
    "certified table": table(
        1, polynomial(6, rho=4, Q=40, noise_level=1e-2), lambda a, b: np.sin(a) + b**2
    ),
    "estimated": curve(1, polynomial(), level=-0.85),
    "estimated dates": Case(
        1, polynomial(), lambda t: np.sin(t / 15), DAYS, DAYS[0] + [[-2], [20], [62]], spoil=gaps
    ),
    "cv": curve(1, lambda: package.ChebyshevExtrapolatorCV(cv=package.EdgeSplit(2))),
    "rational": curve(1, package.RationalExtrapolator, lambda x: 1 / (1 + x**2)),
    "one refuted": curve(1, polynomial(8, **KNOWN), three_waves),
    "stream": curve(1, polynomial(7, domain=(0, 4)), is_stream=True),
    "certified stream": curve(1, polynomial(7, domain=(0, 4), **KNOWN), is_stream=True),
    "subclass": curve(1, LabelledExtrapolator),
    "interactions": table(2, polynomial(3, interaction_order=2), lambda a, b: a * b + a**2),
    "band limited": curve(2, band_limited("ChebyshevExtrapolator"), level=-0.85),
    "one refuted, one outlier": curve(
        2, polynomial(8, outliers="drop", **KNOWN), three_waves, spoil=outlier_in_last_target
    ),
    "auto": curve(2, lambda: package.AutoExtrapolator(), level=-0.85),
    "auto noisy": curve(2, lambda: package.AutoExtrapolator(), falling, noise=2e-2),
    "auto table": table(2, lambda: package.AutoExtrapolator(), lambda a, b: np.sin(a) * (1 + b)),
    "auto, one refuted, one outlier": curve(
        2, band_limited("AutoExtrapolator"), three_waves, spoil=outlier_in_last_target
    ),
    "decay": curve(3, decaying("ChebyshevExtrapolator", noise_level=1e-4), falling, level=0.6),
    "auto decay": curve(3, decaying("AutoExtrapolator", noise_level=1e-4), falling, level=0.6),
    "estimated decay": curve(3, decaying("AutoExtrapolator"), falling, level=0.6),
    "forecast": series(1, forecaster(), lambda t: 5 + np.sqrt(t + 4), 30),
    "weekly": series(1, forecaster(season_length=7), seasonal(7), 50, dates=True),
    "short season": series(1, forecaster(season_length=3), seasonal(3), 20),
    "season of two": series(1, forecaster(season_length=2), lambda t: 9 + t / 9 + t % 2, 16),
    "few seasons": series(1, forecaster(season_length=12), seasonal(12), 27),
    "fractional season": series(1, forecaster(season_length=6.5), seasonal(6.5), 40),
    "forecaster subclass": series(1, WeeklyForecaster, seasonal(7), 30),
    "two seasons": series(2, forecaster(season_length=(4, 12)), seasonal(4, 12), 60),
    "unnested seasons": series(2, forecaster(season_length=(5, 7)), seasonal(5, 7), 80),
    "limits": series(2, forecaster(limits=(0, None)), lambda t: 1 + 9 * np.exp(-t / 9), 30),
    "two series with gaps": series(
        1, forecaster(season_length=4), lambda t: np.column_stack([seasonal(4)(t), 9 + t / 5]), 32
    )._replace(spoil=gaps),
    "long table": Case(
        3,
        forecaster(id_column=0, season_length=4),
        lambda name, t: (1 + name) * seasonal(4)(t),
        STACKED[:-5],
        np.array([[0, -1], [0, 12], [0, 30], [0, 38], [1, 12], [1, 25], [1, 28], [1, 33]]),
        noise=0.3,
    ),
}
IN_SKOPS = ["certified", "estimated", "auto", "decay", "weekly"]
DISPLAYED = ["certified", "estimated", "weekly"]


def ask(model, case, question):
    """Return one of the model's answers as an array. A range has its two ends last."""
    if question == "forecast":
        return np.array(model.forecast(9)[1:])
    if question == "crossing":
        return np.array(model.crossing(case.level))
    if question == "limit":
        return np.array(model.limit())
    if question == "trusted_range":
        return np.array(model.trusted_range(0.1))
    return np.array(getattr(model, question)(case.points))


def questions(model, case):
    names = ["predict", "predict_bound", "predict_interval", "predict_enclosure", "forecast"]
    if case.is_stream:
        names.remove("predict_enclosure")
    if case.level is not None:
        names += ["crossing", "trusted_range"]
    if isinstance(getattr(model, "assume", None), list):
        names.append("limit")
    return [name for name in names if hasattr(model, name)]


def attributes(model):
    """Return the public fitted attributes that are facts, which no later release may revise."""
    names = ["certified_", "coef_", "degree_", "domain_", "n_features_in_", "outliers_", "ids_"]
    return {name: getattr(model, name) for name in names if hasattr(model, name)}


def drawn_lines(display):
    return [line.get_xydata() for line in display.plot().ax_.lines]


def record_promises(models):
    """Each model is pickled on its own, so that one that fails to load fails alone."""
    records = {}
    for name, model in models.items():
        case = CASES[name]
        records[name] = {
            "model": pickle.dumps(model),
            "attributes": attributes(model),
            "answers": {each: ask(model, case, each) for each in questions(model, case)},
        }
        if name in DISPLAYED:
            display = package.ExtrapolationDisplay.from_estimator(model, case.X, case.samples())
            lines = drawn_lines(display)
            # Matplotlib's objects load only in the version that saved them.
            for attribute in [each for each in vars(display) if each.endswith("_")]:
                delattr(display, attribute)
            records[name] |= {"display": pickle.dumps(display), "lines": lines}
    return records


def record():
    number = current_format()
    path = FOLDER / f"format_{number}.joblib"
    if not path.exists():
        kinds = fitted_models().items()
        joblib.dump({name: (model, new, outputs(model, new)) for name, (model, new) in kinds}, path)

    models = {name: case.fit() for name, case in CASES.items() if case.since <= number}
    path = FOLDER / f"promises_{number}.joblib"
    if not path.exists():
        joblib.dump(record_promises(models), path, compress=("xz", 9))
    path = path.with_suffix(".skops")
    if not path.exists() and number > 1:
        chosen = {name: models[name] for name in IN_SKOPS if name in models}
        skops.io.dump(chosen, path, compression=zipfile.ZIP_DEFLATED)


if __name__ == "__main__":
    import saved_models  # so that the subclasses are saved under a module that tests can import

    with warnings.catch_warnings(action="ignore"):
        saved_models.record()

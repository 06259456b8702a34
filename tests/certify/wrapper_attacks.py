"""Try to break a certificate on its way to the user: through wrappers, in groups and in pictures.

Usage: python tests/certify/wrapper_attacks.py COUNT [FIRST_SEED]

Each attack returns whether the truth stayed inside. The samples are exact in their float types.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.path import Path
from sklearn import preprocessing as pre
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import make_pipeline

import sklearn_chebext as s

LINE = s.Shape(curvature=(0, 0))
SCALERS = [pre.StandardScaler, pre.MinMaxScaler, pre.RobustScaler, pre.MaxAbsScaler]
TYPES = [("f4", "f8"), ("f8", "f4"), ("f4", "f4"), ("f8", "f8")]


def whole_numbers(rng, count):
    return np.sort(rng.choice(600, count, replace=False)).astype(float)


def line(noise_level):
    return s.ChebyshevExtrapolator(1, assume=LINE, noise_level=noise_level, out_of_reach="ignore")


def scaled_x(rng):
    """A scaler rounds its constants to the type at hand, and its result far from 0."""
    at_fit, at_predict = TYPES[rng.integers(4)]
    start = rng.integers(8e6, 9e6) if "f4" in (at_fit, at_predict) else rng.integers(1e14, 1e15)
    k = whole_numbers(rng, 20)
    model = make_pipeline(rng.choice(SCALERS[:2])(), line(0.005))
    model.fit((start + k).astype(at_fit)[:, None], 3 * k)
    new = np.array([[start + 610]], at_predict)
    if not model[-1].certified_:
        return True
    low, high = s.predict_enclosure(model, new)
    return low[0] <= 1830 <= high[0] and abs(model.predict(new) - 1830) <= s.predict_bound(
        model, new
    )


def scaled_y(rng):
    x = whole_numbers(rng, 20)[:, None]
    start = rng.integers(1e6, 2e6)
    model = TransformedTargetRegressor(line(1e-6), transformer=rng.choice(SCALERS[:2])())
    model.fit(x, (start + 3 * x[:, 0]).astype("f4"))
    low, high = s.predict_enclosure(model, [[610.0]])
    return not model.regressor_.certified_ or low[0] <= start + 1830 <= high[0]


def grouped_pipeline(rng):
    """Curves that never fall may stop rising at their last sample, or leap at once."""
    x = whole_numbers(rng, 12).astype(rng.choice(["f4", "f8"]))
    inner = s.AutoExtrapolator(assume=s.Shape(slope=(0, None)), noise_level=0.01)
    member = make_pipeline(rng.choice(SCALERS)(), inner)
    table = pd.DataFrame({"id": np.repeat([1, 2], 12), "x": np.tile(x, 2)})
    model = s.GroupedExtrapolator(member, id_column="id", pool=False).fit(table, np.r_[x, 2 * x])
    _, low, high = model.crossing(1500, direction="up")
    return model.certified_.all() and np.all(low <= x[-1] + 1e-3) and np.all(high == np.inf)


def drawn(rng):
    """A wave is drawn at few points a period, and a step lies between two of them."""
    x = np.linspace(0, 40, 401)
    fine = np.linspace(0.1, 39.9, 20001)  # a band is not drawn in a cell where it turns infinite
    kind = rng.integers(3)
    shift = rng.random()
    if kind == 0:
        place = 40 * shift
        curve = lambda x: 1.0 * (x > place)  # noqa: E731
        model = s.AutoExtrapolator(assume=s.Shape(slope=(0, None)), noise_level=5e-4)
    elif kind == 1:
        curve = lambda x: np.sin(2 * np.pi * (x + shift) / 2)  # noqa: E731
        model = s.AutoExtrapolator(assume=s.Shape(curvature=(-10, 10)), noise_level=5e-4)
    else:
        curve = lambda x: np.sin(x + shift)  # noqa: E731
        model = s.ChebyshevExtrapolator(50, rho=1.5, Q=2200, noise_level=1e-9)
    y = curve(x).round(9 if kind == 2 else 3)
    model = make_pipeline(pre.MaxAbsScaler(), model) if kind == 2 else model
    display = s.ExtrapolationDisplay.from_estimator(
        model.fit(x[:, None], y), x[:, None], y, enclosure=True, ax=Figure().subplots()
    )
    truth = np.c_[fine, curve(fine)]
    return all(
        band.get_label().startswith("certified")
        and np.any(
            [Path(p.vertices).contains_points(truth) for p in band.get_paths()], axis=0
        ).all()
        for band in (display.bound_, display.enclosure_)
    )


ATTACKS = [scaled_x, scaled_y, grouped_pipeline, drawn]


def failures(attack, seeds):
    with warnings.catch_warnings(action="ignore"):
        return [seed for seed in seeds if not attack(np.random.default_rng(seed))]


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2]
    for each in ATTACKS:
        print(each.__name__, "failed at", failures(each, range(first, first + count)))

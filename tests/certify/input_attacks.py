"""Random attacks on the certificate through the forms in which users bring their data.

Usage: python tests/certify/input_attacks.py N_PROBLEMS [FIRST_SEED]

Each attack asserts that a certified answer holds the truth, or that nothing is certified.
"""

import sys
import warnings

import numpy as np
import pandas as pd

from sklearn_chebext import AutoExtrapolator, BandLimited, ChebyshevExtrapolator, DampedModes


def calendar(rng):
    """Months, quarters or years, under a time that is stated in days or in months."""
    step, unit = rng.choice(["M", "Q", "Y"]), rng.choice(["D", "M"])
    periods = pd.period_range(str(rng.integers(1990, 2030)), periods=rng.integers(5, 16), freq=step)
    starts = periods.to_timestamp().to_numpy()
    t = (starts.astype(f"M8[{unit}]") - starts[0].astype(f"M8[{unit}]")).astype(float)
    time = int(t[-1] * rng.uniform(0.7, 3))
    if rng.random() < 0.5:
        f, kind = np.sin(2 * np.pi * t / time + 7 * rng.random()), BandLimited
    else:
        f, kind = np.exp(-t / time), DampedModes
    X = pd.DataFrame({"t": periods}) if rng.random() < 0.5 else starts.astype("M8[M]")[:, None]
    estimator = AutoExtrapolator if rng.random() < 0.1 else ChebyshevExtrapolator
    model = estimator(assume=kind(1.0001, np.timedelta64(time, unit)), noise_level=5e-7)
    value, bound = model.fit(X[:-1], f[:-1].round(6)).predict(X, return_bound=True)
    assert model.certified_
    assert np.all(abs(value - f) <= bound)


def hidden_interaction(rng):
    """Samples on the axes alone cannot show a product of the columns."""
    s, size = np.linspace(-1, 1, rng.integers(7, 20)), rng.uniform(0.2, 1)
    X = np.r_[np.c_[s, 0 * s], np.c_[0 * s, s]]
    model = AutoExtrapolator(rho=4, Q=10, noise_level=1e-3).fit(X, X.sum(axis=1))
    value, bound = model.predict([[0.9, 0.9]], return_bound=True)
    assert not model.certified_ or abs(value[0] - 1.8 - 0.81 * size) <= bound[0]


def gaussian_bound(model, X, y, weight=None):
    return model.fit(X, y, weight).predict_bound(np.ones((1, X.shape[1])))[0]


def copied_rows(rng):
    """Copies of a row are one draw of the noise, as a weight is, among any number of rows."""
    n, n_columns = int(rng.choice([50, 3000, 70_000])), int(rng.integers(1, 3))
    X = rng.random((n, n_columns))
    y, rows = X[:, 0] + 0.1 * rng.normal(size=n), np.r_[:n, [rng.integers(n)] * rng.integers(2, 60)]
    rows = rng.permutation(rows) if rng.random() < 0.5 else rows
    model = ChebyshevExtrapolator(3, rho=1e3, Q=300, noise_level=0.1, noise="gaussian")
    copied, weighted = (
        gaussian_bound(model, X[rows], y[rows]),
        gaussian_bound(model, X, y, np.bincount(rows)),
    )
    assert model.certified_
    assert copied >= 0.999 * weighted


def replayed_stream(rng):
    """A replay adds no certainty, whatever the other targets lack and the noise was called."""
    X = rng.random((rng.integers(30, 200), 1))
    Y = X + rng.uniform(-0.1, 0.1, (len(X), 3))
    known = {"rho": 1e3, "Q": 300, "noise_level": 0.1, "domain": (0, 1), "nan_policy": "omit"}
    once = ChebyshevExtrapolator(2, noise="gaussian", **known).partial_fit(X, Y[:, 0])
    model = ChebyshevExtrapolator(2, **known)
    for noise in [*rng.choice(["bounded", "gaussian"], rng.integers(1, 5)), "gaussian"]:
        is_gap = (rng.random(Y.shape) < rng.choice([0, 0, 0.3])) & [False, True, True]
        others = Y + [0, 0.01, 0] * rng.normal(size=Y.shape) * rng.integers(2) / 100
        model.set_params(noise=str(noise)).partial_fit(X, np.where(is_gap, np.nan, others))
    assert model.certified_[0]
    assert model.predict_bound([[1.05]])[0, 0] >= 0.99 * once.predict_bound([[1.05]])[0]


def dropped_outlier(rng):
    """No later chunk brings back the certificate that a dropped row ended."""
    x = np.linspace(0, 12, 121)
    y, row = np.sin(x / 2).round(3), rng.integers(5, 115)
    model = ChebyshevExtrapolator(assume=BandLimited(2, 6), noise_level=5e-4, domain=(0, 12))
    model.set_params(outliers="drop").fit(x[:, None], y + (np.arange(121) == row))
    for outliers in rng.choice(["drop", "keep"], 2):
        model.set_params(outliers=str(outliers)).partial_fit(x[:3, None], y[:3])
        assert not model.certified_
        assert model.outliers_.tolist() == [row]


def exact_chunk(rng):
    """Some chunk of a stream has error bars of zero."""
    x = rng.permutation(np.linspace(0, 12, 121))
    chunks, exact = np.split(x, [1, 60]), rng.integers(3)
    model = ChebyshevExtrapolator(assume=BandLimited(2, 6), domain=(0, 12))
    for k, chunk in enumerate(chunks):
        f = np.sin((chunk - chunks[0]) / 2)
        model.partial_fit(
            chunk[:, None], f if k == exact else f.round(3), y_error=5e-4 * (k != exact)
        )
    value, bound = model.predict([[6.05]], return_bound=True)
    assert model.certified_
    assert abs(value[0] - np.sin((6.05 - x[0]) / 2)) <= bound[0] < 0.1


ATTACKS = [calendar, hidden_interaction, copied_rows, replayed_stream, dropped_outlier, exact_chunk]


def campaign(attack, seeds):
    for seed in seeds:
        try:
            with warnings.catch_warnings(action="ignore"):
                attack(np.random.default_rng(seed))
        except AssertionError as error:
            raise AssertionError(f"{attack.__name__} succeeded with seed {seed}") from error


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2]
    for attack in ATTACKS:
        campaign(attack, range(first, first + count))
    print("No certificate was false.")

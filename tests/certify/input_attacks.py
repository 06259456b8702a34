"""Random attacks on the certificate through the forms in which users bring their data.

Usage: python tests/certify/input_attacks.py N_PROBLEMS [FIRST_SEED]

Each attack asserts that a certified answer holds the truth, or that nothing is certified.
"""

import sys
import warnings

import numpy as np
import pandas as pd

from sklearn_chebext import (
    AutoExtrapolator,
    BandLimited,
    ChebyshevExtrapolator,
    DampedModes,
    ExponentialDecay,
    Shape,
)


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
    y = X.sum(axis=1)
    # Where rho is 4 each column is at most 2.125, so the sum and the product stay below Q.
    known = {"rho": 4, "Q": 10, "noise_level": 1e-3}
    new = rng.choice([-1, 1], (8, 2)) * rng.uniform(0.5, 1.05, (8, 2))
    truth = new.sum(axis=1) + size * new.prod(axis=1)
    model = ChebyshevExtrapolator(int(rng.integers(2, 5)), interaction_order=2, **known).fit(X, y)
    value, bound = model.predict(new, return_bound=True)
    assert model.certified_
    assert np.all(np.isfinite(bound))
    assert np.all(abs(value - truth) <= bound)
    # It chooses its interactions from the samples, which is no ground for a certificate.
    assert not AutoExtrapolator(**known).fit(X, y).certified_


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


def many_decades(rng):
    """Samples and queries that round to one point of [-1, 1], or that overflow there."""
    x = np.geomspace(
        10.0 ** -rng.integers(15, 200), 10.0 ** rng.integers(-9, 9), rng.integers(3, 40)
    )
    new = np.r_[rng.choice(x, 3), x[0] / 7, x[0] * 7, np.nextafter(x[-1], np.inf), 1e308]
    sign = rng.choice([-1, 1])
    assume = Shape(slope=(0, None)) if sign > 0 else Shape(slope=(None, 0))
    model = ChebyshevExtrapolator(assume=assume, noise_level=1e-9, outliers="keep")
    low, high = model.fit(sign * x[:, None], np.log(x)).predict_enclosure(sign * new[:, None])
    assert model.certified_
    assert np.all((low <= np.log(new)) & (np.log(new) <= high))


def far_dates(rng):
    """A crossing centuries past the last date that nanoseconds can hold."""
    zone, unit = rng.choice([None, "UTC", "Asia/Tokyo"]), rng.choice(["s", "us", "ns"])
    dates = pd.date_range("1960", "2020", freq="YS", tz=zone, unit=str(unit))
    years, crossed = np.array((dates - dates[0]).days) / 365.2425, rng.uniform(310, 600)
    model = ChebyshevExtrapolator(assume=ExponentialDecay(), noise_level=1e-9)
    _, low, high = model.fit(dates, np.exp(-years / 200)).crossing(np.exp(-crossed / 200))
    assert pd.Timestamp(low).year <= 1960 + crossed
    assert 1959 + crossed <= pd.Timestamp(high).year


def exact_samples(rng):
    """Noise far below a solver's tolerance, for a function on the boundary of its class."""
    x = np.sort(rng.uniform(0, 3, rng.choice([5, 60, 600])))
    f, assume = [
        (lambda x: 2 * x + 1, Shape(curvature=(0, None))),
        (lambda x: np.exp(-x), ExponentialDecay(1 + 1e-12)),
    ][rng.integers(2)]
    model = ChebyshevExtrapolator(assume=assume, noise_level=rng.choice([1e-15, 1e-12, 1e-9]))
    low, high = model.fit(x[:, None], f(x)).predict_enclosure(x[-1:, None])
    assert model.certified_
    assert low[0] <= f(x[-1]) <= high[0] < low[0] + 1e-8


def wild_row(rng):
    """A row that no function of the class can pass, among many or among its own repeats."""
    x = np.repeat(np.linspace(0, 3, rng.choice([10, 9000])), rng.integers(1, 4))
    y = np.exp(-x)
    y[rng.integers(3, len(x) - 3)] += rng.choice([-1, 1])
    assume = [ExponentialDecay(), Shape(slope=(None, 0)), DampedModes(2, 0.9)][rng.integers(3)]
    noise = str(rng.choice(["bounded", "gaussian"]))
    model = ChebyshevExtrapolator(assume=assume, noise_level=1e-3, noise=noise, outliers="keep")
    assert not model.fit(x[:, None], y).certified_


def gaps_in_a_trusted_range(rng):
    """Between two samples a limit on the slope leaves f free to rise and fall again."""
    x, slope = np.arange(float(rng.choice([5, 17, 33]))), rng.uniform(1, 5)
    model = ChebyshevExtrapolator(0, assume=Shape(slope=(-slope, slope)), noise_level=0)
    tolerance = slope * rng.uniform(0.1, 0.49)
    low, high = model.fit(x[:, None], 0 * x).trusted_range(tolerance)
    inside = np.linspace(low, high, 999)
    assert (slope * np.abs(inside - np.clip(np.round(inside), 0, x[-1]))).max() <= tolerance


ATTACKS = [calendar, hidden_interaction, copied_rows, replayed_stream, dropped_outlier, exact_chunk]
ATTACKS += [many_decades, far_dates, exact_samples, wild_row, gaps_in_a_trusted_range]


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

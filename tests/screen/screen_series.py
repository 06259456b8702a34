"""Families of generated series, on which the screen's detections and false alarms are counted.

Usage: python tests/screen/screen_series.py
"""

import warnings

import numpy as np

from sklearn_chebext import AutoExtrapolator

SHAPES = {
    "line": lambda t, rng: rng.uniform(-1, 1) * t,
    "growth": lambda t, rng: np.expm1(3 * t) / 19,
    "decay": lambda t, rng: np.exp(-4 * t),
    "sigmoid": lambda t, rng: np.tanh(6 * (t - rng.uniform(0.3, 0.7))) / 2,
    "wave": lambda t, rng: t / 2 + np.sin(2 * np.pi * 3 * t + rng.uniform(0, 6)) / 4,
}


def clean(rng, shape=None):
    """Return x, y and the noise's deviation. y has a range of about 1, and lies around 2."""
    n = rng.choice([30, 60, 200])
    x = np.arange(float(n)) if rng.random() < 0.7 else np.cumsum(rng.uniform(0.5, 1.5, n))
    deviation = 10 ** rng.uniform(-3, -1.5)
    curve = SHAPES[shape or rng.choice(list(SHAPES))]((x - x[0]) / np.ptp(x), rng)
    return x, 2 + curve + rng.normal(0, deviation, n), deviation


def untouched(rng):
    return *clean(rng)[:2], [], []


def walk(rng):
    n = rng.choice([20, 60, 200])
    return np.arange(float(n)), 100 + rng.normal(rng.uniform(0, 1), 1, n).cumsum(), [], []


def relative_noise(rng):
    x = np.arange(float(rng.integers(15, 50)))
    return x, np.exp(rng.uniform(-0.3, 0.3) * x + rng.normal(0, 0.1, len(x))), [], []


def counts(rng):
    return np.arange(100.0), 1.0 * rng.poisson(10 ** rng.uniform(-1, 1.5), 100), [], []


def singularity(rng):
    x = np.arange(float(rng.integers(15, 100)))
    curve = [np.reciprocal, np.log, np.sqrt][rng.integers(3)](x + 10 ** rng.uniform(-1.3, 0.5))
    return x, curve[:: rng.choice([-1, 1])].round(5), [], []


def typo(rng, row=None):
    x, y, _ = clean(rng)
    row = rng.integers(len(x)) if row is None else row % len(x)
    y[row] *= rng.choice([10, 0.1, -1, 0])
    return x, y, [row], []


def last_typo(rng):
    return typo(rng, -1)


def sentinels(rng):
    x, y, _ = clean(rng)
    length = rng.integers(2, len(x) // 5)
    rows = np.arange(length) + rng.choice([rng.integers(len(x) - length), len(x) - length])
    y[rows] = rng.choice([0, -999])
    return x, y, list(rows), []


def shift(rng, size, rows_after=None, shape=None):
    x, y, deviation = clean(rng, shape)
    row = len(x) - (rows_after or rng.integers(5, len(x) - 5))
    y[row:] += rng.choice([-1, 1]) * size(deviation)
    return x, y, [], [row]


def small_jump(rng):
    return shift(rng, lambda deviation: 8 * deviation, shape="line")


def large_jump(rng):
    return shift(rng, lambda _: 1)


def last_jump(rng):
    return shift(rng, lambda _: 1, rng.integers(2, 5))


def ramp(rng, length, size):
    x = np.arange(200.0)
    end = rng.integers(length + 30, 170)
    y = -x + size * np.clip((x - end) / length + 1, 0, 1) + rng.normal(0, 0.5, 200)
    return x, y, [], [end]


def refill(rng):
    return ramp(rng, rng.integers(2, 25), rng.uniform(60, 150))


def pause(rng):
    length = rng.integers(12, 40)
    return ramp(rng, length, length)


CLEAN = [untouched, walk, relative_noise, counts, singularity]
SPOILT = [typo, last_typo, sentinels, small_jump, large_jump, last_jump, refill, pause]


def share_right(family, find, count):
    """Return how often ``find`` names just the true outliers, and the jumps to within two rows."""
    n_right = 0
    for seed in range(count):
        x, y, outliers, jumps = family(np.random.default_rng(seed))
        found_outliers, found_jumps = find(x, y)
        has_jumps = len(found_jumps) == len(jumps) and np.allclose(found_jumps, jumps, atol=2)
        n_right += has_jumps and list(found_outliers) == outliers
    return n_right / count


def by_estimator(x, y):
    with warnings.catch_warnings(action="ignore"):
        model = AutoExtrapolator().fit(x[:, None], y)
    return model.outliers_, model.jumps_


if __name__ == "__main__":
    for each in CLEAN + SPOILT:
        print(f"{each.__name__:15} {share_right(each, by_estimator, 200):.1%} right")

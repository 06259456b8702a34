"""Try to break the enclosures, crossings and limits under each assumption.

Usage: python tests/certify/class_attacks.py COUNT [FIRST_SEED]

Each function lies on the boundary of its class, and is evaluated in extended precision. The noise
is at its limit, with the signs that mislead an extrapolation most. A case fails if the truth
leaves a certified range, or if a true assumption is refuted.
"""

import sys
import warnings

import numpy as np

import sklearn_chebext as s

LONG = np.longdouble


def spread(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def decay(rng):
    """Lines, steps at the first sample, and terms at the slowest rate that is allowed."""
    slowest = rng.choice([0, spread(rng, 0.05, 5)])
    count = rng.integers(1, 4)
    rates = np.maximum(rng.choice([1e-9, 1e4, *spread(rng, 0.1, 60, 5)], count), slowest).astype(
        LONG
    )
    sizes = rng.choice([-1, 1]) * spread(rng, 1e-3, 1, count) / -np.expm1(-rates)

    def f(u):
        return np.expm1(np.minimum(-np.multiply.outer(u, rates), 5000)) @ sizes

    return slowest, f


def exponential(rng):
    slowest, f = decay(rng)
    return s.ExponentialDecay(1.000001 / slowest if slowest else None), f, (0, 1)


def power_law(rng):
    (slowest, f), width = decay(rng), rng.uniform(1, 14)
    assume = s.PowerLawDecay(0.999999 * slowest / width if slowest else None)
    return assume, lambda x: f(np.log(x) / width), (1, np.exp(width))


def damped(rng):
    speed, count = spread(rng, 0.3, 30), rng.integers(1, 4)
    angles = rng.choice([0, np.pi / 2, *rng.uniform(0, np.pi / 2, 2)], count)
    rates = (
        1j * speed * np.exp(1j * angles) * np.where(angles == 0, rng.choice([1, rng.random()]), 1)
    )
    sizes = rng.dirichlet(np.ones(count)) * np.exp(7j * rng.random(count))
    rates = np.minimum(rates.real, 0) + 1j * rates.imag
    return (
        s.DampedModes(1 + 1e-12, (1 - 1e-12) / speed),
        lambda x: (np.exp(np.multiply.outer(x, rates)) @ sizes).real,
        (0, 1),
    )


def band_limited(rng):
    speed, phase, gap = spread(rng, 0.5, 80), 7 * rng.random(), spread(rng, 0.1, 8)
    choices = (
        lambda x: np.cos(speed * x + phase),
        # It is all but still on the samples, and then swings as fast as it may.
        lambda x: 2 * np.sinc((speed * (x - 1) - gap) / (4 * np.pi)) ** 4 - 1,
        lambda x: np.cos(np.hypot(speed * (x - 1), gap)),
    )
    return (
        s.BandLimited(1 + 1e-12, 2 * np.pi / speed * (1 - 1e-12)),
        choices[rng.integers(3)],
        (0, 1),
    )


def shape(rng):
    """A curvature that jumps between its limits, with the least true limits on the slope."""
    knots, bends = (
        np.sort(rng.uniform(-0.3, 1.6, 4)),
        np.sort(rng.normal(0, 3, 2)) * rng.integers(2, size=2),
    )
    pieces, start = bends[(np.arange(5) + rng.integers(2)) % 2], rng.normal()

    def f(x, order=0):
        power = np.maximum(np.subtract.outer(x, knots), 0) ** (2 - order) @ np.diff(pieces)
        return (
            (start * x + (pieces[0] * x**2 + power) / 2)
            if not order
            else start + pieces[0] * x + power
        )

    ends = np.array([-1, *knots, 4], LONG)
    values = f(np.linspace(-1, 4, 20_001, dtype=LONG))
    found = {
        "values": (values.min() - 1e-6, values.max() + 1e-6),
        "curvature": (bends.min(), bends.max()),
    }
    found["slope"] = f(ends, 1).min() - 1e-12, f(ends, 1).max() + 1e-12
    is_given = rng.random((3, 2)) < 0.6
    is_given[rng.integers(1, 3), rng.integers(2)] = True
    limits = {
        name: tuple(float(end) if given else None for end, given in zip(pair, row, strict=True))
        for (name, pair), row in zip(found.items(), is_given, strict=True)
    }
    return s.Shape(**limits), f, (0, 1)


CLASSES = [exponential, power_law, damped, band_limited, shape]


def attack(draw, seed):
    """Return how near the truth came to an end of a range, as a share of its width."""
    rng = np.random.default_rng(seed)
    assume, f, (first, last) = draw(rng)
    n = int(spread(rng, 2, 120))
    share = np.sort(np.r_[0, 1, rng.random(n - 2)]) if rng.random() < 0.4 else np.linspace(0, 1, n)
    asked = np.r_[
        -spread(rng, 1e-4, 0.3), rng.choice(share), rng.random(), 1 + spread(rng, 1e-4, 2, 3)
    ]
    x, new = (first * (last / first) ** u if draw is power_law else u for u in (share, asked))
    if rng.random() < 0.15:
        x, new = x.astype(np.float32), new.astype(np.float32)
    level, noise = rng.choice([0, 1e4]) * (draw is not shape), spread(rng, 1e-10, 0.05)
    bars = noise * spread(rng, 1, 30, n) if rng.random() < 0.25 else np.full(n, noise)
    signs = rng.choice(
        [
            rng.choice([-1, 1], n),
            np.sign(share - rng.random()),
            np.sign(np.cos(rng.uniform(2, 12) * share**2)),
        ]
    )
    y = (level + f(x.astype(LONG)) + rng.choice([-1, 1]) * signs * bars * (1 - 1e-9)).astype(float)
    # Rounding y, and evaluating f, add a little to the noise.
    bars = bars + 4e-15 * (level + np.abs(y).max() + 30)
    model = s.ChebyshevExtrapolator(assume=assume, outliers="keep").fit(x[:, None], y, y_error=bars)
    assert model.certified_, "a true assumption was refuted"

    truth, (low, high) = level + f(new.astype(LONG)), model.predict_enclosure(new[:, None])
    slack = 1e-14 * (1 + np.abs(truth))
    assert np.all(((low - slack <= truth) & (truth <= high + slack)) | (np.abs(truth) > 1e300)), (
        "the truth left an enclosure"
    )
    if seed % 4 == 0:
        until = float(last**3 if draw is power_law else 3)
        grid = np.geomspace(LONG(x[-1]), LONG(until), 40_001)
        curve = level + f(grid)
        target = float(
            rng.choice([rng.choice(curve[:8000]), curve[:8000].max() - 1e-3 * np.ptp(curve)])
        )
        value, near, far = model.crossing(target, until=until)
        crossed = np.flatnonzero(np.sign(curve - target) == -np.sign(curve[0] - target))
        assert near <= value <= far
        if curve[0] != target:
            assert near <= (grid[crossed[0]] if crossed.size else until), "it crossed before low"
            assert far == np.inf or (crossed.size and grid[crossed[0] - 1] <= far), (
                "it had not by high"
            )
        # With a direction. The level may be passed already, or be in doubt at the edge.
        direction, sign = [("up", 1), ("down", -1)][seed // 4 % 2]
        doubt = np.nan_to_num(np.ptp(model.predict_enclosure(x[-1:, None])), posinf=1)
        aim = target if seed // 8 % 2 else float(curve[0] + doubt * rng.normal())
        value, near, far = model.crossing(aim, direction=direction, until=until)
        margin = 1e-14 * (1 + abs(aim))
        assert near <= value <= far
        assert np.all(sign * (curve[grid < near] - aim) < margin), "it was there before low"
        if far < np.inf:
            at_far = level + f(np.array([far], LONG))[0]
            assert sign * (at_far - aim) >= -margin, "it was not there at high"
    if getattr(assume, "longest_time", None) and n > 2:
        _, least, most = model.limit()
        assert least - 1e-11 <= level + f(LONG(1e9)) <= most + 1e-11, "the limit left its range"
    return float(np.nanmin(np.fmin(truth - low, high - truth) / (high - low), initial=1))


def campaign(draw, seeds):
    nearest = 1.0
    for seed in seeds:
        try:
            with warnings.catch_warnings(action="ignore"):
                nearest = min(nearest, attack(draw, seed))
        except Exception as error:
            raise AssertionError(f"{draw.__name__}, seed {seed}: {error}") from error
    return nearest


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2]
    for each in CLASSES:
        print(each.__name__, campaign(each, range(first, first + count)), flush=True)

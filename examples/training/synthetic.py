"""Random curves of the kinds that people sample, with the noise that they meet.

A family takes a generator and positive t, and has its features where t is about 1 or less.
"""

import numpy as np
from scipy import interpolate, special


def spread(rng, low, high, size=None):
    """Draw evenly in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def sign(rng):
    return rng.choice([-1, 1])


def line(rng, t):
    return sign(rng) * t + rng.choice([0, spread(rng, 0.1, 10)])


def polynomial(rng, t):
    degree = rng.choice([0, 1, 2, 2, 2, 3, 3, 4, 6])
    return np.polynomial.chebyshev.chebval(
        2 * t - 1, rng.normal(size=degree + 1) * spread(rng, 0.3, 1) ** np.arange(degree + 1)
    )


def decay(rng, t):
    count = rng.choice([1, 1, 1, 2, 2, 3])
    power = rng.choice([1, 1, 1, 1, rng.uniform(0.4, 1.5)])
    terms = np.exp(-((t[:, None] / spread(rng, 0.06, 1.5, count)) ** power)) @ spread(
        rng, 0.2, 1, count
    )
    return rng.choice(
        [terms, terms + spread(rng, 0.02, 2), terms.max() - terms + rng.choice([0, 0.5])]
    )


def growth(rng, t):
    rate = spread(rng, 0.5, 8)
    return np.exp(
        np.minimum(rate * t * (1 - rng.choice([0, 0, 0.15]) * np.tanh(t)), 60)
    ) + rng.choice([0, 0, -1, 3])


def power_law(rng, t):
    power = rng.choice([rng.uniform(-3, 3), rng.uniform(0.2, 2), 2, 1, 0.5, -1, -0.5, 3])
    law = (t + rng.choice([0, 0, spread(rng, 1e-3, 0.3)])) ** power
    return law + rng.choice([0, 0, 1]) * np.quantile(law, rng.uniform(0, 0.5))


def broken_power_law(rng, t):
    first = rng.uniform(-2, 2)
    log = first * np.log(t)
    for _ in range(rng.integers(1, 3)):
        width = spread(rng, 0.15, 1.5)
        log += rng.normal() * width * np.logaddexp(0, np.log(t / spread(rng, 0.01, 2)) / width)
    return np.exp(log)


def learning_curve(rng, t):
    """An error that starts at chance, falls like a power and may level off."""
    start, power = spread(rng, 1e-4, 0.2), spread(rng, 0.08, 1)
    left = (1 + (t / start) ** (sharpness := spread(rng, 0.7, 3))) ** (-power / sharpness)
    floor = np.quantile(left, 0.2) * rng.choice([0, spread(rng, 0.05, 3)], p=[0.2, 0.8])
    error = (left + floor) / (1 + floor)
    if rng.random() < 0.25:
        error *= 1 + rng.uniform(0, 0.8) * np.exp(
            -(np.log(t / spread(rng, 0.01, 0.6)) ** 2) / spread(rng, 0.2, 2)
        )
    return 1 - rng.uniform(0.5, 1) * error if rng.random() < 0.25 else error


def saturation(rng, t):
    u = (t / spread(rng, 0.03, 1.5)) ** rng.choice([1, 1, spread(rng, 0.5, 5)])
    return rng.choice(
        [u / (1 + u), 1 / (1 + u), np.log1p(u), np.tanh(u), np.arctan(u), u / np.hypot(1, u)]
    )


def sigmoid(rng, t):
    u = sign(rng) * (t - rng.uniform(0.1, 1)) / spread(rng, 0.025, 0.35)
    step = rng.choice(
        [
            special.expit(u),
            special.expit(u) ** spread(rng, 0.3, 3),
            np.exp(-np.exp(np.minimum(-u, 5))),
            special.ndtr(u / 1.6),
        ]
    )
    return step + rng.choice([0, 1]) * (spread(rng, 0.01, 0.5) + rng.normal(0, 0.05) * t)


def peaks(rng, t):
    total, is_skewed = rng.choice([0, 0, spread(rng, 0.01, 1)]), rng.random() < 0.4
    for _ in range(rng.choice([1, 1, 1, 2, 3, 5])):
        centre, width = rng.uniform(0.1, 1), spread(rng, 0.04, 0.4)
        u = centre * np.log(t / centre) / width if is_skewed else (t - centre) / width
        total += spread(rng, 0.2, 1) * rng.choice(
            [np.exp(-(u**2) / 2), np.exp(-(u**2) / 2), 1 / (1 + u**2), 1 / (1 + u**6)]
        )
    return total


def rise_and_fall(rng, t):
    slow = spread(rng, 0.15, 2)
    rise = rng.choice([-np.expm1(-t / slow * spread(rng, 1, 20)), t ** rng.uniform(0.5, 4)])
    return rise * np.exp(-t / slow) + rng.choice([0, 1]) * rng.uniform(0, 1) * np.median(
        rise
    ) * t / (t + slow)


def knee(rng, t):
    width, place = spread(rng, 0.04, 0.3), rng.uniform(0.7, 1.3)
    bend = rng.choice(
        [np.exp(np.minimum((t - place) / width, 30)), np.logaddexp(0, (t - place) / width)]
    )
    start = rng.choice([0, 1]) * rng.normal() * np.exp(-t / spread(rng, 0.02, 0.15))
    return (
        5
        - rng.choice([t, t, np.sqrt(t)]) * rng.uniform(-0.3, 1)
        - spread(rng, 0.2, 3) * bend
        + start
    )


def waves(rng, t):
    total, base = rng.choice([0, 0, rng.normal()]) * t, spread(rng, 3, 150)
    phase = t + rng.choice([0, 0, 0, rng.normal(0, 0.1)]) * t**2
    for k in range(rng.choice([1, 1, 1, 2, 2, 3])):
        speed = base * (rng.choice([k + 1, spread(rng, 0.3, 3)]) if k else 1)
        size = np.exp(-rng.choice([0, 0, spread(rng, 0.3, 5)]) * t) * spread(rng, 0.1, 1) ** k
        total += size * np.sin(speed * phase + rng.uniform(0, 7))
    return total


def special_function(rng, t):
    u = spread(rng, 1, 12) * t + spread(rng, 0.05, 3)
    choices = (
        lambda: special.jv(rng.integers(0, 4), u),
        lambda: special.yv(rng.integers(0, 2), u),
        lambda: special.kv(rng.uniform(0, 2), u / 3),
        lambda: special.ive(rng.uniform(0, 2), u),
        lambda: special.sici(u)[rng.integers(2)],
        lambda: special.dawsn(u / 2 - 2),
        lambda: special.erfcx(u / 3),
        lambda: special.digamma(u),
        lambda: special.gammaln(u / 2),
        lambda: special.lambertw(u).real,
        lambda: special.fresnel(u / 4)[0],
        lambda: special.ellipj(u, rng.uniform(0, 0.95))[rng.integers(3)],
        lambda: np.sinc(u / 3 - 1),
        lambda: u**3 / np.expm1(np.minimum(u, 99)),
    )
    return rng.choice(choices)()


def expression(rng, t, depth=None):
    """A random formula."""
    depth = rng.integers(1, 4) if depth is None else depth
    if not depth:
        return spread(rng, 0.7, 5) * sign(rng) * (t - rng.uniform(0, 1))
    u = expression(rng, t, depth - 1)
    if depth > 1 and rng.random() < 0.4:
        v = expression(rng, t, rng.integers(depth))
        return rng.choice([u + v, u * v, u / (1 + v**2)])
    shifted = u - u.min() + spread(rng, 0.05, 2)
    simple = (
        np.sin(2 * u),
        np.cos(u),
        np.exp(np.minimum(u, 30)),
        np.tanh(u),
        np.arctan(u),
        np.exp(-(u**2)),
    )
    return rng.choice(
        [*simple, 1 / (1 + u**2), np.hypot(1, u), np.log(shifted), np.sqrt(shifted), 1 / shifted]
    )


def singular_end(rng, t):
    gap = t.max() * (1 + spread(rng, 0.002, 0.5)) - t
    end = rng.choice([np.log(gap), gap ** rng.uniform(0.2, 0.8), gap ** -rng.uniform(0.2, 2)])
    return end / end.std() + rng.choice([0, 1]) * 2 * rng.normal() * saturation(rng, t)


def pieces(rng, t):
    knots = np.sort(np.r_[0, rng.uniform(0, 1.3, rng.integers(1, 7)), 1.4 + t.max()])
    slopes = rng.normal(rng.choice([0, 1.5]), 1, len(knots))
    heights = np.cumsum(slopes * np.diff(knots, prepend=0))
    if rng.random() < 0.5:
        return interpolate.PchipInterpolator(knots, heights)(t)
    width = spread(rng, 1e-3, 0.1)
    return (
        slopes[0] * t
        + width * np.logaddexp(0, (t[:, None] - knots[1:-1]) / width) @ np.diff(slopes)[1:]
    )


def smooth_process(rng, t):
    """A draw of a Gaussian process, from random waves with the spectrum of a Matérn kernel."""
    speeds = rng.standard_t(rng.choice([2, 3, 5, 8, 100]), 200) / spread(rng, 0.08, 1.5)
    return (
        np.cos(np.outer(t, speeds) + rng.uniform(0, 7, 200)).sum(axis=1) / 10
        + rng.choice([0, 2]) * rng.normal() * t
    )


def random_walk(rng, t):
    order = np.argsort(t)
    steps = np.diff(t[order], prepend=t.min())
    walk = np.cumsum(np.sqrt(steps) * rng.standard_t(rng.choice([3, 30]), len(t)))
    slope = np.cumsum(np.sqrt(steps) * rng.normal(size=len(t))) * rng.choice(
        [0, spread(rng, 1, 50)]
    )
    path = walk + np.cumsum((slope + rng.normal(0, 3)) * steps)
    return path[np.argsort(order)]


def mixture(rng, t):
    u, v = (standard(rng.choice(SIMPLE)(rng, t), t) for _ in range(2))
    return rng.choice([u + sign(rng) * spread(rng, 0.03, 1) * v, u * (v + rng.choice([0, 2]))])


def standard(y, t):
    return y / (np.ptp(y[t <= max(1, np.median(t))]) or 1)


SIMPLE = [
    polynomial,
    decay,
    power_law,
    saturation,
    sigmoid,
    peaks,
    rise_and_fall,
    knee,
    smooth_process,
]
# Each family, how often it is drawn, and how often its samples span decades.
FAMILIES = [
    (line, 7, 0),
    (polynomial, 5, 0),
    (decay, 6, 0.15),
    (growth, 2, 0),
    (power_law, 7, 0.55),
    (broken_power_law, 4, 0.6),
    (learning_curve, 11, 0.6),
    (saturation, 4, 0.3),
    (sigmoid, 7, 0),
    (peaks, 6, 0.05),
    (rise_and_fall, 4, 0.15),
    (knee, 4, 0),
    (waves, 5, 0),
    (special_function, 5, 0),
    (expression, 9, 0),
    (singular_end, 3, 0),
    (pieces, 4, 0),
    (smooth_process, 5, 0),
    (random_walk, 3, 0),
    (mixture, 9, 0.1),
]
ANALYTIC = special_function, expression, waves


def sample_points(rng, n):
    """Return n points from 0 to 1: even, random, in steps that grow, or repeated."""
    even, kind = np.linspace(0, 1, n), rng.random()
    if kind < 0.75:
        return even
    if kind < 0.87:
        points = np.sort(rng.beta(rng.uniform(1, 2), rng.uniform(1, 4), n))
        return (points - points[0]) / np.ptp(points)
    if kind < 0.95:
        return even ** rng.uniform(1.3, 3)
    return np.repeat(np.linspace(0, 1, max(n // 3, 3)), 3)


def disturbed(rng, family, t, seen):
    """Real curves seldom keep to one formula: they slow down, wobble, and bend where tables end."""
    if family in (line, waves, random_walk):
        return family(rng, t)
    top = t[seen].max()
    slowing = spread(rng, 3, 60) / top
    is_slowed = rng.random() < 0.2 and family not in (power_law, broken_power_law, learning_curve)
    y = family(rng, top * np.log1p(slowing * t) / np.log1p(slowing * top) if is_slowed else t)
    size = np.abs(y) if y.min() > 0 and rng.random() < 0.6 else np.ptp(y[seen])
    if rng.random() < 0.2:
        speeds = rng.standard_t(rng.choice([2, 3, 5]), 100) / spread(rng, 0.03, 0.4)
        wobble = np.cos(np.outer(t, speeds) + rng.uniform(0, 7, 100)).sum(axis=1) / 7
        y = y + spread(rng, 1e-3, 0.08) * size * wobble
    if rng.random() < 0.2:
        near = (t - t.min()) / top / spread(rng, 0.01, 0.15)
        y = y + rng.normal(0, 0.1) * size * rng.choice(
            [np.exp(-near), 1 / (1 + near), np.exp(-np.sqrt(near))]
        )
    return y


def observe(rng, y, seen, is_analytic):
    """Return the curve with any slow disturbance, and its noisy observations."""
    size, is_positive, kind = np.ptp(y[seen]) or 1, y.min() > 0, rng.random()
    is_table = kind < 0.22
    level = (
        0
        if is_table
        else spread(rng, 1e-10, 1e-3)
        if kind < 0.32 + 0.35 * is_analytic
        else spread(rng, 1e-3, 0.15)
    )
    scale = size
    if is_positive and y[seen].max() > 2 * y[seen].min() and not is_analytic:
        scale = rng.choice([y, y, np.sqrt(y * size), size + 0 * y])
        # Over decades, noise that does not shrink with y would hide most samples.
        scale = y if y[seen].max() > 300 * y[seen].min() and rng.random() < 0.6 else scale
    draws = rng.standard_t(rng.choice([4, 100, 100]), len(y))
    if not is_analytic and rng.random() < 0.3:
        speeds = rng.standard_t(2, 100) / spread(rng, 1, 8)
        slow = np.cos(np.outer(np.arange(len(y)), speeds) + rng.uniform(0, 7, 100)).sum(axis=1) / 7
        y, draws = y + level * scale * slow, draws * spread(rng, 0.05, 1)
    noisy = y + level * scale * draws
    if is_table or rng.random() < 0.15:
        noisy = rounded(rng, noisy, size, rng.integers(3, 8))
    return y, noisy


def rounded(rng, y, size, digits):
    """Round to significant digits, or to decimal places."""
    sizes = np.maximum(np.abs(y), 1e-200) if rng.random() < 0.6 else size
    step = 10.0 ** (np.floor(np.log10(sizes)) + 1 - digits)
    return np.round(y / step) * step


def draw(rng, reaches):
    """Return a family's name, x, the curve, its observations, and which rows are seen.

    ``reaches(rng, most)`` gives the distances past an edge, in spans, at which to test.
    """
    often = np.array([entry[1] for entry in FAMILIES])
    family, _, over_decades = FAMILIES[rng.choice(len(FAMILIES), p=often / often.sum())]
    n = int(
        spread(
            rng, *rng.choice([(3, 12), (10, 80), (40, 260), (260, 3000)], p=[0.1, 0.55, 0.31, 0.04])
        )
    )
    if family is waves:
        n = max(n, int(spread(rng, 20, 400)))
    high = spread(rng, 0.4, 1.2)
    if rng.random() < over_decades:
        width = spread(rng, 2, 11)
        s = np.r_[
            -reaches(rng, 1)[::-1], sample_points(rng, n), 1 + reaches(rng, min(9 / width, 3))
        ]
        t = high * np.exp(width * (s - 1))
    else:
        low = high * rng.choice([spread(rng, 0.01, 0.15), rng.uniform(0.1, 0.6)])
        left, right = reaches(rng, 0.97 * low / (high - low)), reaches(rng, 10)
        s = np.r_[-left[::-1], sample_points(rng, n), 1 + right]
        t = low + (high - low) * s
    seen = (s >= 0) & (s <= 1)
    y, x = disturbed(rng, family, t, seen), t
    if np.ptp(np.diff(t[seen])) < 0.5 * np.ptp(t[seen]) / n or not over_decades:
        warp = rng.random()
        if warp < 0.25:
            x = rng.choice([t, -t]) + spread(rng, 0.3, 30) * t[seen].max()
        elif warp < 0.4:
            x = t - t[seen].min() - rng.choice([0, 0.5]) * np.ptp(t[seen])
        elif warp < 0.46:
            x = np.exp(np.minimum(spread(rng, 2, 9) * t, 14 + t))
    warp, unit = rng.random(), (y - np.median(y[seen])) / (np.ptp(y[seen]) or 1)
    if warp < 0.15 and family is not learning_curve:
        y = sign(rng) * unit + spread(rng, 0.6, 10)
    elif warp < 0.22 and family is not learning_curve:
        y = np.exp(np.clip(sign(rng) * spread(rng, 1, 10) * unit, -40, 40))
    return family.__name__, x, *observe(rng, y, seen, family in ANALYTIC), seen

"""Random curves of the kinds that people sample, with the noise that they meet.

A family takes a generator and positive t, and has its features where t is about 1 or less.
A value that is repeated in ``rng.choice([...])`` is that much likelier.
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
    coef = rng.normal(size=degree + 1) * spread(rng, 0.3, 1) ** np.arange(degree + 1)
    return np.polynomial.chebyshev.chebval(2 * t - 1, coef)


def decay(rng, t):
    """A sum of plain or stretched exponentials, which falls to 0 or to a floor, or is flipped."""
    count = rng.choice([1, 1, 1, 2, 2, 3])
    power = rng.choice([1, 1, 1, 1, rng.uniform(0.4, 1.5)])
    lifetimes = spread(rng, 0.06, 1.5, count)
    sizes = spread(rng, 0.2, 1, count)
    falling = np.exp(-((t[:, None] / lifetimes) ** power)) @ sizes
    with_floor = falling + spread(rng, 0.02, 2)
    rising = falling.max() - falling + rng.choice([0, 0.5])
    return rng.choice([falling, with_floor, rising])


def growth(rng, t):
    rate = spread(rng, 0.5, 8)
    slowing = 1 - rng.choice([0, 0, 0.15]) * np.tanh(t)
    return np.exp(np.minimum(rate * t * slowing, 60)) + rng.choice([0, 0, -1, 3])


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
    start = spread(rng, 1e-4, 0.2)
    power = spread(rng, 0.08, 1)
    sharpness = spread(rng, 0.7, 3)
    reducible = (1 + (t / start) ** sharpness) ** (-power / sharpness)
    floor = np.quantile(reducible, 0.2) * rng.choice([0, spread(rng, 0.05, 3)], p=[0.2, 0.8])
    error = (reducible + floor) / (1 + floor)
    if rng.random() < 0.25:  # a bump, as in double descent
        height = rng.uniform(0, 0.8)
        log_distance = np.log(t / spread(rng, 0.01, 0.6))
        error *= 1 + height * np.exp(-(log_distance**2) / spread(rng, 0.2, 2))
    if rng.random() < 0.25:  # an accuracy instead
        return 1 - rng.uniform(0.5, 1) * error
    return error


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
    total = rng.choice([0, 0, spread(rng, 0.01, 1)])
    is_skewed = rng.random() < 0.4
    for _ in range(rng.choice([1, 1, 1, 2, 3, 5])):
        centre = rng.uniform(0.1, 1)
        width = spread(rng, 0.04, 0.4)
        u = centre * np.log(t / centre) / width if is_skewed else (t - centre) / width
        gaussian = np.exp(-(u**2) / 2)
        lorentzian = 1 / (1 + u**2)
        flat_topped = 1 / (1 + u**6)
        total += spread(rng, 0.2, 1) * rng.choice([gaussian, gaussian, lorentzian, flat_topped])
    return total


def rise_and_fall(rng, t):
    lifetime = spread(rng, 0.15, 2)
    rise = rng.choice([-np.expm1(-t / lifetime * spread(rng, 1, 20)), t ** rng.uniform(0.5, 4)])
    final_level = rng.choice([0, 1]) * rng.uniform(0, 1) * np.median(rise)
    return rise * np.exp(-t / lifetime) + final_level * t / (t + lifetime)


def knee(rng, t):
    """A slow fade and then a sharp drop, as in a battery's capacity."""
    width = spread(rng, 0.04, 0.3)
    u = (t - rng.uniform(0.7, 1.3)) / width
    bend = rng.choice([np.exp(np.minimum(u, 30)), np.logaddexp(0, u)])
    transient = rng.choice([0, 1]) * rng.normal() * np.exp(-t / spread(rng, 0.02, 0.15))
    fade = rng.choice([t, t, np.sqrt(t)]) * rng.uniform(-0.3, 1)
    return 5 - fade - spread(rng, 0.2, 3) * bend + transient


def runaway(rng, t):
    """Growth that feeds on itself and blows up, as a crack's does by Paris's law."""
    # It is held finite by a soft ceiling, which the samples stay well below.
    blow_up = spread(rng, 1.3, 4)
    left = np.logaddexp(0, 60 * (1 - t / blow_up)) / 60 + 1e-3
    return left ** -spread(rng, 0.4, 4) + rng.choice([0, 0, -0.9, 3])


def wear(rng, t):
    """A total that only grows, at a rate that wanders: damage, use, or a disk that fills."""
    order = np.argsort(t)
    speeds = rng.standard_t(2, 60) / spread(rng, 0.02, 0.5)
    wander = spread(rng, 0.03, 0.6) * random_waves(rng, t[order], speeds) / 5.5
    speeding_up = rng.choice([0, rng.uniform(-1, 2.5)]) * np.log1p(t[order])
    total = np.cumsum(np.exp(wander + speeding_up) * np.diff(t[order], prepend=0))
    return total[np.argsort(order)] + rng.choice([0, spread(rng, 0.1, 10)])


def fatigue(rng, t):
    """Runaway growth at a rate that wanders, which hides how much it is speeding up."""
    order = np.argsort(t)
    speeds = rng.standard_t(2, 60) / spread(rng, 0.02, 0.3)
    wander = spread(rng, 0.05, 0.5) * random_waves(rng, t[order], speeds) / 5.5
    clock = np.cumsum(np.exp(wander) * np.diff(t[order], prepend=0))
    return runaway(rng, clock)[np.argsort(order)]


def waves(rng, t):
    """Up to three waves, which may be damped, chirped or on a slope."""
    total = rng.choice([0, 0, rng.normal()]) * t
    base_speed = spread(rng, 3, 150)
    phase = t + rng.choice([0, 0, 0, rng.normal(0, 0.1)]) * t**2
    for k in range(rng.choice([1, 1, 1, 2, 2, 3])):
        speed = base_speed
        if k > 0:  # a harmonic, or an unrelated wave
            speed *= rng.choice([k + 1, spread(rng, 0.3, 3)])
        damping = rng.choice([0, 0, spread(rng, 0.3, 5)])
        size = np.exp(-damping * t) * spread(rng, 0.1, 1) ** k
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
    # Straight pieces with rounded corners.
    ramps = width * np.logaddexp(0, (t[:, None] - knots[1:-1]) / width)
    return slopes[0] * t + ramps @ np.diff(slopes)[1:]


def random_waves(rng, t, speeds):
    """Sum cosines of random phase. Student-distributed speeds give a Matérn process."""
    return np.cos(np.outer(t, speeds) + rng.uniform(0, 7, len(speeds))).sum(axis=1)


def smooth_process(rng, t):
    """A draw of a Gaussian process, perhaps on a slope."""
    speeds = rng.standard_t(rng.choice([2, 3, 5, 8, 100]), 200) / spread(rng, 0.08, 1.5)
    return random_waves(rng, t, speeds) / 10 + rng.choice([0, 2]) * rng.normal() * t


def random_walk(rng, t):
    """A walk with a drift, which may itself wander."""
    order = np.argsort(t)
    steps = np.diff(t[order], prepend=t.min())
    walk = np.cumsum(np.sqrt(steps) * rng.standard_t(rng.choice([3, 30]), len(t)))
    slope = np.cumsum(np.sqrt(steps) * rng.normal(size=len(t)))
    slope *= rng.choice([0, spread(rng, 1, 50)])
    path = walk + np.cumsum((slope + rng.normal(0, 3)) * steps)
    return path[np.argsort(order)]


def mixture(rng, t):
    u = standard(rng.choice(SIMPLE)(rng, t), t)
    v = standard(rng.choice(SIMPLE)(rng, t), t)
    return rng.choice([u + sign(rng) * spread(rng, 0.03, 1) * v, u * (v + rng.choice([0, 2]))])


def standard(y, t):
    """Scale y to a range of 1 where the families have their features."""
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
    (line, 9, 0),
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
    (runaway, 3, 0),
    (fatigue, 3, 0),
    (wear, 4, 0),
    (waves, 5, 0),
    (special_function, 5, 0),
    (expression, 9, 0),
    (singular_end, 3, 0),
    (pieces, 4, 0),
    (smooth_process, 5, 0),
    (random_walk, 3, 0),
    (mixture, 9, 0.1),
]
# This share of all curves are sequences that converge as a step goes to 0.
SEQUENCE_SHARE = 0.05
ANALYTIC = special_function, expression, waves


def sample_points(rng, n):
    """Return n points from 0 to 1: even, random, in steps that grow, or repeated."""
    even = np.linspace(0, 1, n)
    kind = rng.random()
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
    if family in (line, waves, random_walk, wear, fatigue):
        return family(rng, t)
    top = t[seen].max()
    slowing = spread(rng, 3, 60) / top
    is_slowed = rng.random() < 0.2 and family not in (power_law, broken_power_law, learning_curve)
    if is_slowed:
        y = family(rng, top * np.log1p(slowing * t) / np.log1p(slowing * top))
    else:
        y = family(rng, t)
    is_relative = y.min() > 0 and rng.random() < 0.6
    size = np.abs(y) if is_relative else np.ptp(y[seen])
    if rng.random() < 0.2:
        speeds = rng.standard_t(rng.choice([2, 3, 5]), 100) / spread(rng, 0.03, 0.4)
        wobble = random_waves(rng, t, speeds) / 7
        y = y + spread(rng, 1e-3, 0.08) * size * wobble
    if rng.random() < 0.2:
        u = (t - t.min()) / top / spread(rng, 0.01, 0.15)
        bends = [np.exp(-u), 1 / (1 + u), np.exp(-np.sqrt(u))]
        y = y + rng.normal(0, 0.1) * size * rng.choice(bends)
    return y


def observe(rng, y, seen, is_analytic):
    """Return the curve with any slow disturbance, and its noisy observations."""
    size = np.ptp(y[seen]) or 1

    # A table is only rounded, a computation is nearly exact, and a measurement is noisy.
    kind = rng.random()
    is_table = kind < 0.22
    if is_table:
        level = 0
    elif kind < (0.67 if is_analytic else 0.32):
        level = spread(rng, 1e-10, 1e-3)
    else:
        level = spread(rng, 1e-3, 0.15)

    # The noise of a positive curve may grow with it.
    scale = size
    if y.min() > 0 and y[seen].max() > 2 * y[seen].min() and not is_analytic:
        scale = rng.choice([y, y, np.sqrt(y * size), size + 0 * y])
        # Over decades, noise that does not shrink with y would hide most samples.
        if y[seen].max() > 300 * y[seen].min() and rng.random() < 0.6:
            scale = y

    draws = rng.standard_t(rng.choice([4, 100, 100]), len(y))
    if not is_analytic and rng.random() < 0.3:
        # Part of the noise is correlated from row to row, and counts as part of the curve.
        speeds = rng.standard_t(2, 100) / spread(rng, 1, 8)
        slow = random_waves(rng, np.arange(len(y)), speeds) / 7
        y = y + level * scale * slow
        draws = draws * spread(rng, 0.05, 1)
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
    if rng.random() < SEQUENCE_SHARE:
        return "sequence", *sequence(rng)
    frequency = np.array([count for _, count, _ in FAMILIES])
    family, _, over_decades = FAMILIES[rng.choice(len(FAMILIES), p=frequency / frequency.sum())]
    fewest, most = rng.choice(
        [(3, 12), (10, 80), (40, 260), (260, 3000)], p=[0.1, 0.55, 0.31, 0.04]
    )
    n = int(spread(rng, fewest, most))
    if family is waves:
        n = max(n, int(spread(rng, 20, 400)))

    t, seen = draw_times(rng, n, over_decades, reaches)
    y = disturbed(rng, family, t, seen)
    x = t
    steps_are_even = np.ptp(np.diff(t[seen])) < 0.5 * np.ptp(t[seen]) / n
    if steps_are_even or not over_decades:
        x = warp_x(rng, t, seen)
    y = warp_y(rng, family, y, seen)
    if family is line and n >= 12 and rng.random() < 0.5:  # a trend in heavy noise
        y = line(rng, t)
        x = t + rng.choice([0, spread(rng, 0.1, 30)])
        deviation = spread(rng, 0.01, 0.7) * np.ptp(y[seen])
        return "line", x, y, y + deviation * rng.normal(size=len(y)), seen
    return family.__name__, x, *observe(rng, y, seen, family in ANALYTIC), seen


def sequence(rng):
    """Return, as ``draw`` does, the results of a method whose error is in powers of its step."""
    ratio = rng.choice([2, 2, 2, 3, 4, 1.5, 2**0.5, 10])
    n = rng.integers(3, 9 if ratio < 10 else 6)
    steps = float(ratio) ** np.arange(1 - n, 1)
    finer = steps[0] * np.r_[0, 0, rng.choice([0, 0.02]), np.sort(rng.uniform(0.1, 0.9, 3))]
    counts_cells = rng.random() < 0.3  # x is then 1 over the step, and cannot reach the limit
    if counts_cells:
        finer = np.maximum(finer, steps[0] / spread(rng, 20, 2000))
    coarser = ratio ** np.sort(rng.uniform(0.05, 1, len(finer)))
    h = np.r_[finer, steps, coarser]
    seen = (h >= steps[0]) & (h <= 1)

    # The later terms matter more if the coarsest step is large.
    first = rng.choice([1, 1, 2, 2, 2, 3, 4, 0.5, 1.5, rng.uniform(0.5, 3)])
    powers = first + np.cumsum([0, rng.choice([0.5, 1, 1, 2, 2]), rng.choice([1, 2])])
    sizes = np.r_[sign(rng), rng.normal(size=2)] * spread(rng, 0.03, 0.6) ** (powers - first)
    y = sign(rng) * spread(rng, 1.5, 1e3) + h[:, None] ** powers @ sizes
    observed = rounded(rng, y, np.abs(y).max(), rng.integers(8, 16))
    if counts_cells:
        return 1 / h[::-1], y[::-1], observed[::-1], seen[::-1]
    return h, y, observed, seen


def draw_times(rng, n, over_decades, reaches):
    """Return t at the n samples and at the tested points on both sides, and which are samples."""
    high = spread(rng, 0.4, 1.2)
    # The samples lie where ``along`` is from 0 to 1.
    if rng.random() < over_decades:
        log_width = spread(rng, 2, 11)
        left = reaches(rng, 1)
        samples = sample_points(rng, n)
        right = reaches(rng, min(9 / log_width, 3))
        along = np.r_[-left[::-1], samples, 1 + right]
        t = high * np.exp(log_width * (along - 1))
    else:
        low = high * rng.choice([spread(rng, 0.01, 0.15), rng.uniform(0.1, 0.6)])
        left = reaches(rng, 0.97 * low / (high - low))  # t stays positive
        right = reaches(rng, 10)
        along = np.r_[-left[::-1], sample_points(rng, n), 1 + right]
        t = low + (high - low) * along
    return t, (along >= 0) & (along <= 1)


def warp_x(rng, t, seen):
    """Often x is not the family's own t: it has another zero, or is t's exponential."""
    kind = rng.random()
    if kind < 0.25:
        return rng.choice([t, -t]) + spread(rng, 0.3, 30) * t[seen].max()
    if kind < 0.4:
        return t - t[seen].min() - rng.choice([0, 0.5]) * np.ptp(t[seen])
    if kind < 0.46:
        return np.exp(np.minimum(spread(rng, 2, 9) * t, 14 + t))
    return t


def warp_y(rng, family, y, seen):
    """Sometimes give y another zero, or take its exponential."""
    kind = rng.random()
    if family is learning_curve or kind >= 0.22:
        return y
    scaled = (y - np.median(y[seen])) / (np.ptp(y[seen]) or 1)
    if kind < 0.15:
        return sign(rng) * scaled + spread(rng, 0.6, 10)
    return np.exp(np.clip(sign(rng) * spread(rng, 1, 10) * scaled, -40, 40))

"""Random attacks on every certified bound, with the truth in extended precision.

Usage: python tests/certify/attacks.py N_PROBLEMS [FIRST_SEED]

A problem is a set of points, weights, types and constants. It has eight cases, one a target, each
with a function and noise that obey the constants and are chosen against a point of its own. A case
fails if a bound is false, or if the constants are refuted.
"""

import sys
import warnings

import numpy as np
from numpy.polynomial import chebyshev as cheb

from sklearn_chebext import BandLimited, ChebyshevExtrapolator, DampedModes

WIDE, CASES = np.longdouble, 8
GRIDS = [
    lambda rng, n: np.linspace(-1, 1, n),
    lambda rng, n: np.linspace(-1, 1, n),
    lambda rng, n: np.cos(np.linspace(0, np.pi, n)),
    lambda rng, n: rng.uniform(-1, 1, n),
    lambda rng, n: rng.choice(np.linspace(-1, 1, 2 + n // 3), n),
    lambda rng, n: rng.uniform(-1, 1, n) ** 5,
    lambda rng, n: rng.uniform(0.5, 1, n) * rng.choice([-1, 1], n),
    lambda rng, n: np.linspace(-1, rng.uniform(-0.98, 0.5), n),  # a wide domain
]
WEIGHTS = [
    lambda rng, x: 10 ** rng.uniform(-15, 15, len(x)),
    lambda rng, x: np.where(np.arange(len(x)) == rng.integers(len(x)), 10 ** rng.uniform(6, 30), 1),
    lambda rng, x: np.exp(rng.uniform(1, 35) * (x - 1)),
    lambda rng, x: np.exp(-rng.uniform(1, 69) * x**2),
    lambda rng, x: rng.uniform(0.1, 3, len(x)),
]


class Series:
    """A finite series whose coefficients are the worst that Q allows against given weights."""

    def __init__(self, rng, n_columns, order, degree):
        top = degree + (6 if order == 1 else 2)
        if order == 1:
            single = np.eye(n_columns, dtype=int)
            powers = np.vstack([k * single for k in range(1, top + 1)])
        else:
            powers = np.indices([top + 1] * n_columns).reshape(n_columns, -1).T[1:]
            powers = powers[(powers.sum(axis=1) <= top) & ((powers > 0).sum(axis=1) <= order)]
        self.powers, self.order, self.fitted = powers, order, powers.sum(axis=1) <= degree
        self.rho = float(np.exp(np.exp(rng.uniform(np.log(0.03), np.log(12 / (1 + degree / 8))))))

    def design(self, x):
        columns = [cheb.chebvander(own, self.powers.max()) for own in x.T]
        return np.prod([c[:, k] for c, k in zip(columns, self.powers.T, strict=True)], axis=0)

    def aim(self, rng, errors):
        rho = WIDE(self.rho)
        peaks = ((rho**self.powers + rho**-self.powers) / 2).prod(axis=1)[:, None]
        coef = errors / peaks**2 + 1e-300
        if rng.random() < 0.5:  # one term alone attains its limit
            coef = coef * (np.abs(coef * peaks) == np.abs(coef * peaks).max(axis=0))
        elif rng.random() < 0.5:  # only rounding stands between these and the fit
            coef = rng.normal(size=errors.shape) * self.fitted[:, None] + 1e-30 / peaks
        coef = coef / np.abs(coef).max(axis=0)
        sums = np.ones((1, len(peaks))) if self.order > 1 else (self.powers > 0).T
        sizes = (sums @ (np.abs(coef) * peaks)).max(axis=0)
        Q, self.coef = sizes.min(), coef * sizes.min() / sizes
        return lambda size: {
            "rho": self.rho,
            "Q": float(Q * size) * (1 + 1e-15) * rng.choice([1, 1, 1e6]),
        }

    def __call__(self, x):
        return self.design(x) @ self.coef

    def calculus(self, x, order):
        coef = np.vstack([np.zeros(CASES), self.coef])
        return cheb.chebval(x, cheb.chebder(coef, order) if order > 0 else cheb.chebint(coef)).T


class Modes:
    """Waves or damped modes, the first of them as fast as is allowed."""

    def __init__(self, rng, half):
        self.is_damped, self.speed = rng.random() < 0.5, np.exp(rng.uniform(-2, 4))
        self.half, count = half, rng.integers(1, 4)
        angle = np.pi / 2 + self.is_damped * rng.uniform(0, np.pi / 2, count)
        self.rates = (
            np.append(1, rng.random(count - 1)) * self.speed * (1 - 1e-9) * np.exp(1j * angle)
        )
        self.rates = np.minimum(self.rates.real, 0) * self.is_damped + 1j * self.rates.imag
        self.sizes = rng.dirichlet(np.ones(count), CASES).T * np.exp(
            7j * rng.random((count, CASES))
        )
        self.rho = 1 + 2 / self.speed

    def constants(self, size):
        time = self.half / self.speed
        kind, scale = (DampedModes, time) if self.is_damped else (BandLimited, 2 * np.pi * time)
        return {"assume": kind(size * (1 + 1e-12), scale)}

    def __call__(self, x):
        return self.calculus(x[:, 0], 0)

    def calculus(self, x, order):
        rates = self.rates.astype(np.clongdouble)
        return (
            np.exp(np.multiply.outer(x + 1, rates)) @ (self.sizes * rates[:, None] ** order)
        ).real


def influence(design, at, weight):
    root = np.sqrt(weight / weight.max())
    with_constant = np.column_stack([np.ones(len(design)), design]) * root[:, None]
    return (
        np.linalg.lstsq(with_constant.T, np.vstack([np.ones(CASES), at]), rcond=1e-14)[0]
        * root[:, None]
    )


def attack(seed):
    """Return each kind of bound's largest error over its width, on one random problem."""
    rng = np.random.default_rng(seed)

    def pick(options, odds=None):
        odds = np.ones(len(options)) if odds is None else np.array(odds)
        return options[rng.choice(len(options), p=odds / odds.sum())]

    n = pick(
        [rng.integers(2, 120), rng.integers(2040, 2600), rng.integers(16_384, 30_000)],
        [93, 6.5, 0.5],
    )
    n_columns = pick([1, 2, 3], [7, 2, 1])
    order = int(rng.integers(1, n_columns + 1))
    degree = int(rng.integers(0, min(n, 32 if n_columns == 1 else 14 if order == 1 else 6)))
    x = np.column_stack([pick(GRIDS)(rng, n) for _ in range(n_columns)]).astype(WIDE)
    if n_columns > 1 and rng.random() < 0.5:
        x[:, 1] = np.round(rng.uniform(0.5, 1) * x[:, 0].astype(float), rng.integers(3, 17))
    weight = pick(WEIGHTS)(rng, x[:, 0].astype(float)) if rng.random() < 0.4 else None
    profile = 10 ** rng.uniform(-rng.uniform(0, 5), 0, n) if rng.random() < 0.2 else None
    x_type, y_type = (pick([np.float64, np.float32, np.float16], [12, 2, 1]) for _ in "xy")
    centre, half = pick([(0, 1), (3, 0.5), (1e9 if x_type is np.float64 else 8, 4)], [3, 1, 1])
    size = pick([1, 1e-5, 1e3] + [1e-200, 1e200] * (y_type is np.float64))
    offset, noise = pick([0, 0, 7]) * size, pick([0, 1e-14, 1e-11, 1e-7, 1e-3, 0.1]) * size

    is_physical = n_columns == 1 and rng.random() < 0.1
    f = Modes(rng, half) if is_physical else Series(rng, n_columns, order, degree)
    reach, shares = min((f.rho + 1 / f.rho) / 2, 1e3), rng.uniform(-1, 1, (6, n_columns))
    new = np.vstack([np.sign(shares) + shares * (reach - 1) * 0.999, shares, x[:2]]).astype(WIDE)
    new = new[rng.permutation(len(new))]
    total = (np.ones(n) if weight is None else weight) / (1 if profile is None else profile**2)
    if is_physical:
        constants, w = f.constants, rng.normal(size=(n, CASES))
    else:
        design, at = f.design(x.astype(float)), f.design(new[:CASES].astype(float)).T
        w = influence(design[:, f.fitted], at[f.fitted], total)
        constants = f.aim(rng, at - design.T @ w)
    bars = noise * (np.ones(n) if profile is None else profile)
    errors = bars[:, None] * np.where(
        rng.random(CASES) < 0.5, -np.sign(w), rng.uniform(-1, 1, w.shape)
    )
    X, y = (centre + half * x).astype(x_type), (offset + size * f(x) + errors).astype(y_type)
    y_error = None if profile is None else bars

    model = ChebyshevExtrapolator(
        pick([degree, "auto", "tightest"], [30, 2, 1]),
        noise_level=noise if y_error is None else "auto",
        domain=(centre - half, centre + half),
        interaction_order=order,
        out_of_reach="ignore",
        outliers="keep",
        **constants(size),
    )
    if rng.random() < 0.2 and (n_columns == 1 or model.degree == degree):
        rows = pick([np.arange(n), rng.permutation(n)])
        for part in np.array_split(rows, min(rng.integers(1, 5), n)):
            model.partial_fit(*(None if a is None else a[part] for a in (X, y, weight, y_error)))
    else:
        model.fit(X, y, weight, y_error)
    assert model.certified_.all(), f"problem {seed}: true constants were refuted"

    def ratio(truth, value, bound):
        return float(np.max(np.where(np.isinf(bound), 0, np.abs(truth - value) / bound)))

    X_new, truth = (
        (centre + half * new).astype(pick([np.float64, np.float32], [5, centre < 9])),
        offset + size * f(new),
    )
    found = {"value": ratio(truth, *model.predict(X_new, return_bound=True))}
    if n_columns == 1 and rng.random() < 0.3:
        k = int(rng.integers(1, 4))
        slope = size * f.calculus(new[:, 0], k) / half**k
        found["derivative"] = ratio(slope, *model.derivative(X_new, k, return_bound=True))
        area = np.diff(size * f.calculus(new[:, 0], -1) + offset * new, axis=0) * half
        found["integral"] = ratio(
            area, *model.integral(X_new[:-1, 0], X_new[1:, 0], return_bound=True)
        )
    if (n < 2000 and rng.random() < 0.04) or rng.random() < 0.005:
        low, high = (end.astype(WIDE) for end in model.predict_enclosure(X_new[:1]))
        found["enclosure"] = ratio(truth[:1], (low + high) / 2, (high - low) / 2)
    for kind, worst in found.items():
        assert worst <= 1, f"problem {seed}: the {kind} is off by {worst} times its bound"
    return found


def campaign(seeds):
    """Return the number of cases of each kind, and the largest error over bound."""
    results = {}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        for seed in seeds:
            for kind, ratio in attack(seed).items():
                count, worst = results.get(kind, (0, 0))
                results[kind] = count + CASES, max(worst, ratio)
    return results


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2]
    print(campaign(range(first, first + count)))

"""Attacks on the certified bound. The truth is computed in extended precision."""

import input_attacks
import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval, chebvander
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold

from sklearn_chebext import (
    AssumptionWarning,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    theory,
)

pytestmark = pytest.mark.filterwarnings("ignore:The distinct x cannot determine")

GRIDS = {
    "even": lambda rng, n: np.linspace(-1, 1, n),
    "chebyshev": lambda rng, n: np.cos(np.linspace(0, np.pi, n)),
    "random": lambda rng, n: rng.uniform(-1, 1, n),
    "repeated": lambda rng, n: rng.choice(np.linspace(-1, 1, 2 + n // 3), n),
    "clustered": lambda rng, n: rng.uniform(-1, 1, n) ** 5,
    "gap": lambda rng, n: rng.uniform(0.5, 1, n) * rng.choice([-1, 1], n),
    "one side": lambda rng, n: rng.uniform(-1, 0.2, n),
}
X = np.linspace(-1, 1, 101)[:, None]
RUNGE = 1 / (1 + X[:, 0] ** 2)
KNOWN = {"rho": 2.3, "Q": 7.68, "noise_level": 1e-12}


def design(x, degree):
    return np.hstack([np.ones((len(x), 1)), *(chebvander(c, degree)[:, 1:] for c in x.T)])


def influence(x, x_new, degree, weight):
    """The textbook w(x), one row for each new point."""
    root = np.sqrt(weight)
    return design(x_new, degree) @ np.linalg.pinv(design(x, degree) * root[:, None], 1e-13) * root


def adversary(rng, rho, degree):
    """Return a function and a valid Q for it."""
    kind = rng.choice(["pole", "term", "witness", "constant"])
    if kind == "pole":
        outer = rho * (1 + 10 ** rng.uniform(-2.5, -0.5))
        angle = rng.choice([0, np.pi, rng.uniform(0, np.pi)])
        pole = (outer * np.exp(1j * angle) + np.exp(-1j * angle) / outer) / 2

        def f(z):
            return 1 / (pole - z) + 1 / (pole.conjugate() - z)

        Q = theory.Q_on_ellipse(f, rho)
        return lambda x: f(x).real / Q, 1.0
    if kind == "term":
        n = degree + rng.integers(1, 4)
        return lambda x: chebval(x, [0] * n + [1]), (rho**n + rho**-n) / 2
    if kind == "witness":
        outer, level = rho * 1.05, rho ** -float(degree)
        Q = theory.Q_on_ellipse(lambda z: theory.minimax_witness(z, outer, level), rho)
        return lambda x: theory.minimax_witness(x, outer, level), Q
    return lambda x: 0 * x + 1 / 3, 1e-30


def attack(seed, n_samples=None, stream=False):
    """Return the largest error over bound on one random problem."""
    rng = np.random.default_rng(seed)
    rho = float(np.exp(rng.uniform(np.log(1.05), np.log(50))))
    noise = rng.choice([0, 1e-13, 1e-8, 1e-3, 0.1])
    n, n_columns = n_samples or rng.integers(3, 250), rng.choice([1, 1, 1, 2, 3])
    x = np.column_stack([GRIDS[rng.choice(list(GRIDS))](rng, n) for _ in range(n_columns)])
    weight = 10 ** rng.uniform(-3, 3, n) if rng.random() < 0.3 else np.ones(n)
    degree = int(rng.integers(0, min(n, 36)))
    functions, sizes = zip(*(adversary(rng, rho, degree) for _ in x.T), strict=True)
    offset = rng.choice([0, 0, 1e6])

    def truth(points):
        columns = points.astype(np.longdouble).T
        return offset + sum(f(column) for f, column in zip(functions, columns, strict=True))

    shares = np.concatenate([rng.uniform(-1, 1, (20, n_columns)), np.full((1, n_columns), 0.9999)])
    x_new = np.vstack([shares * theory.reach(rho), shares, np.sign(shares)])
    w = influence(x, x_new[rng.integers(len(x_new))][None], degree, weight)[0]
    y = (truth(x) + noise * np.sign(w) * rng.choice([-1, 1])).astype(float)
    chosen = rng.choice(["auto", "tightest"]) if rng.random() < 0.15 else degree
    model = ChebyshevExtrapolator(
        chosen, rho=rho, Q=max(sizes), noise_level=noise, domain=(-1, 1), out_of_reach="raise"
    )
    if stream:
        for rows in np.array_split(np.arange(n), 3):
            model.partial_fit(x[rows], y[rows], weight[rows])
    else:
        model.fit(x, y, weight)
    assert model.certified_
    value, bound = model.predict(x_new, return_bound=True)
    if n_columns == 1:
        assert np.all(bound <= model.predict_bound(x_new, method="paper") * (1 + 1e-12))
    return float(np.max(np.abs(truth(x_new) - value) / bound))


@pytest.mark.parametrize(
    "seeds", [range(70), pytest.param(range(70, 2000), marks=pytest.mark.campaign)], ids=str
)
@pytest.mark.filterwarnings("ignore:.*assumption rules out")
def test_bound_holds_and_half_of_it_would_not(seeds):
    worst = max(map(attack, seeds))
    assert 0.5 < worst <= 1


@pytest.mark.parametrize("options", [{"n_samples": 5003}, {"stream": True}], ids=str)
@pytest.mark.filterwarnings("ignore:.*assumption rules out")
def test_bound_holds_where_the_samples_are_not_kept(options):
    assert 0.5 < max(attack(seed, **options) for seed in range(25)) <= 1


def test_truncation_term_alone_is_nearly_attained():
    y = chebval(X[:, 0], [0] * 7 + [1])
    model = ChebyshevExtrapolator(6, rho=10, Q=(1e7 + 1e-7) / 2, noise_level=0).fit(X, y)
    value, bound = model.predict([[1.1]], return_bound=True)
    assert 0.9 < abs(value[0] - chebval(1.1, [0] * 7 + [1])) / bound[0] <= 1


@pytest.mark.parametrize("grid", ["even", "random", "repeated"])
@pytest.mark.parametrize("rho", [1.2, 2.3, 9])
def test_sharp_bound_is_the_textbook_formula(grid, rho):
    rng = np.random.default_rng(0)
    x, weight = GRIDS[grid](rng, 60)[:, None], rng.uniform(1, 3, 60)
    x_new = np.linspace(-0.99, 0.99, 9)[:, None] * theory.reach(rho)
    model = ChebyshevExtrapolator(6, rho=rho, Q=2, noise_level=1e-4, domain=(-1, 1))
    bound = model.fit(x, np.zeros(60), weight).predict_bound(x_new)
    w, n = influence(x, x_new, 6, weight), np.arange(1, 151)
    errors = (design(x_new, 150) - w @ design(x, 150))[:, 1:] * float(rho) ** -n
    series = np.sqrt((errors**2 / (1 + float(rho) ** (-4 * n))).sum(axis=1))
    assert_allclose(bound, 4 * series + 1e-4 * np.abs(w).sum(axis=1), rtol=0.04)
    assert np.all(bound >= 4 * series + 1e-4 * np.abs(w).sum(axis=1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("n", [80, 6000])
def test_rounding_of_x_and_y_is_in_the_bound(dtype, n):
    t, origin = np.linspace(-1, 1, n), 100 if dtype == np.float32 else 1e9
    model = ChebyshevExtrapolator(14, rho=8, Q=theory.Q_on_ellipse(np.exp, 8), noise_level=0)
    model.fit((origin + t).astype(dtype)[:, None], np.exp(t).astype(dtype))
    new = np.linspace(-1.25, 1.25, 41)
    value, bound = model.predict(origin + new[:, None], return_bound=True)
    assert model.certified_
    assert np.all(np.abs(value - np.exp(new)) <= bound)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("confidence", [0.8, 0.95])
def test_gaussian_bound_holds_as_often_as_it_says(confidence, weighted):
    rng = np.random.default_rng(1)
    Y = X + 0.1 * rng.normal(size=(101, 4000))
    model = ChebyshevExtrapolator(3, rho=1e3, Q=501, noise_level=0.1, noise="gaussian")
    model.fit(X, Y, rng.uniform(0.1, 9, 101) if weighted else None)
    bound = model.predict_bound([[1.2]], confidence=confidence)
    held = np.mean(np.abs(model.predict([[1.2]]) - 1.2) <= bound)
    assert model.certified_.all()
    assert confidence - 0.02 <= held <= (1 if weighted else confidence + 0.02)


def test_paper_bound_is_the_papers_and_ten_times_the_sharp_one():
    model = ChebyshevExtrapolator(**KNOWN).fit(X, RUNGE)
    x = np.linspace(-1.36, 1.36, 137)
    paper = model.predict_bound(x[:, None], method="paper")
    assert (model.degree_, model.regime_) == (5, "undersampled")
    assert_allclose(paper[abs(x) != 1], theory.error_bound(x, 5, 101, **KNOWN)[abs(x) != 1])
    assert np.all(paper >= 10 * model.predict_bound(x[:, None]))


def test_tightest_beats_every_fixed_degree():
    def bound(degree):
        model = ChebyshevExtrapolator(degree, **KNOWN).fit(X, RUNGE)
        return model.predict_bound([[-1.05], [1.05]]).max()

    assert bound("tightest") <= min(map(bound, range(45))) * (1 + 1e-6) < 2e-6


def test_bound_is_infinite_from_the_reach_on():
    model = ChebyshevExtrapolator(**KNOWN).fit(10 * X + 2000, RUNGE)
    assert_allclose(model.reach_, 2000 + 10 * theory.reach(2.3) * np.array([[-1, 1]]))
    assert np.isinf(model.predict_bound(np.append(model.reach_, [1e300, -1e300])[:, None])).all()
    assert np.isfinite(model.predict_bound(model.reach_.T + np.array([[1e-6], [-1e-6]]))).all()


def spiked(y):
    return y + 1e-4 * (np.arange(len(y)) == 40)


@pytest.mark.parametrize("n", [101, 20001])
@pytest.mark.parametrize(
    ("change", "spoil", "culprit"),
    [
        ({"Q": 0.1}, np.copy, "Q=0.1"),
        ({"rho": 6, "degree": 5}, np.copy, "rho=6"),
        ({"degree": 30}, lambda y: y + 1e-6 * np.cos(np.arange(len(y)) ** 2), "noise_level=1e-12"),
        ({"degree": 30, "noise_level": 1e-5}, spiked, "noise_level=1e-05"),
        ({"degree": 30, "noise_level": 1e-7, "noise": "gaussian"}, spiked, "noise_level=1e-07"),
    ],
)
def test_contradicted_constants_are_named(n, change, spoil, culprit):
    x = np.linspace(-1, 1, n)
    with pytest.warns(AssumptionWarning, match=culprit):
        model = ChebyshevExtrapolator(**KNOWN | change).fit(x[:, None], spoil(1 / (1 + x**2)))
    assert model.certified_ is False


def test_repeats_that_disagree_contradict_the_noise_level():
    with pytest.warns(AssumptionWarning, match="noise_level"):
        ChebyshevExtrapolator(**KNOWN).fit(np.vstack([X, X[:1]]), np.append(RUNGE, 0.5 + 1e-9))


@pytest.mark.parametrize("left_out", list(KNOWN))
def test_an_estimated_constant_is_never_certified(left_out):
    model = ChebyshevExtrapolator(**KNOWN | {left_out: "auto"}).fit(X, RUNGE)
    value, bound = model.predict([[1.05]], return_bound=True)
    assert model.certified_ is False
    assert abs(value[0] - 1 / (1 + 1.05**2)) <= bound[0] < 1e-4
    assert all(getattr(model, f"{name}_") == KNOWN[name] for name in KNOWN if name != left_out)


def test_no_noise_means_the_rounding_of_y_however_large_q_is():
    x, Q = np.linspace(-1, 1, 2001), theory.Q_on_ellipse(np.exp, 50)
    model = ChebyshevExtrapolator(rho=50, Q=Q, noise_level=0).fit(x[:, None], np.exp(x))
    assert model.degree_ == 15
    assert model.predict_bound([[1.1]])[0] < 1e-9


@pytest.mark.filterwarnings("ignore:.*assumption rules out")
def test_gaussian_bound_holds_though_the_noise_chose_the_degree():
    Y = np.random.default_rng(2).normal(size=(101, 4000))
    model = ChebyshevExtrapolatorCV(
        range(6),
        cv=KFold(5, shuffle=True, random_state=0),
        rho=9,
        Q=1e-9,
        noise_level=1,
        noise="gaussian",
    )
    bound = model.fit(X, Y).predict_bound([[1.2]], confidence=0.9)
    assert np.mean(np.abs(model.predict([[1.2]])) <= bound) >= 0.9


@pytest.mark.parametrize(
    ("grid", "n", "degree"), [("even", 100_001, 150), ("random", 30_000, 60), ("even", 300, 40)]
)
@pytest.mark.parametrize("shape", ["flat", "top", "constant"])
def test_rounding_alone_is_bounded_on_the_fast_routes(grid, n, degree, shape):
    rng = np.random.default_rng(3)
    coef = {"flat": np.ones(degree + 1), "top": np.eye(degree + 1)[-1]}.get(shape, [1 / 3, 1e-9])
    x, new = GRIDS[grid](rng, n), np.linspace(-1.002, 1.002, 3001)
    y = chebval(x.astype(np.longdouble), coef).astype(float)
    Q = sum(c * 1e2**k for k, c in enumerate(coef))
    model = ChebyshevExtrapolator(degree + 2, rho=1e2, Q=Q, noise_level=0, domain=(-1, 1))
    # With the series past the degree switched off, nothing but the rounding terms holds the error.
    model.fit(x[:, None], y)._parts[0].predictor.model.checked.constants.Q[:] = 1e2 ** (
        degree - 20.0
    )
    value, bound = model.predict(new[:, None], return_bound=True)
    assert np.all(np.abs(value - chebval(new.astype(np.longdouble), coef)) <= bound)
    assert np.median(bound) < 1e-6


@pytest.mark.parametrize("attack", input_attacks.ATTACKS)
@pytest.mark.parametrize("times", [1, pytest.param(10, marks=pytest.mark.campaign)])
def test_attacks_through_the_input(attack, times):
    counts = {input_attacks.calendar: 30, input_attacks.gaps_in_a_trusted_range: 1}
    counts |= {input_attacks.far_dates: 2, input_attacks.dropped_outlier: 3}
    input_attacks.campaign(attack, range(times * counts.get(attack, 6)))

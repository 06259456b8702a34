"""What the extrapolator does when it is told nothing."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose

from sklearn_chebext import AssumptionWarning, ChebyshevExtrapolator, ExtrapolationWarning

x = np.linspace(-1, 1, 200)
X, NEW = x[:, None], np.array([[-1.1], [0.3], [1.05], [1.1]])
SMOOTH = [
    np.exp,
    np.arctan,
    lambda t: np.cos(6 * t),
    lambda t: np.log(2 - t),
    lambda t: 1 / (2 + t),
]


def noise(seed, size=200):
    return np.random.default_rng(seed).normal(size=size)


@pytest.mark.parametrize(
    ("n", "degree"), [(12, 0), (12, 9), (200, 1), (200, 5), (30_000, 0), (30_000, 2), (30_000, 9)]
)
def test_polynomials_come_out_to_rounding(n, degree):
    points, exact = np.linspace(-1, 1, n), Chebyshev(1 + np.abs(noise(degree, degree + 1)))
    model = ChebyshevExtrapolator().fit(points[:, None], exact(points))
    value, bound = model.predict([[3.0]], return_bound=True)
    assert model.degree_ == degree
    assert abs(value[0] - exact(3)) <= bound[0] <= 1e-9 * exact(3)


@pytest.mark.parametrize("f", SMOOTH)
def test_noise_free_data_are_fitted_to_rounding(f):
    assert_allclose(ChebyshevExtrapolator().fit(X, f(x)).predict(X), f(x), atol=1e-12)


@pytest.mark.parametrize(("n", "level"), [(60, 1e-3), (200, 1e-8), (3000, 1e-3)])
def test_smooth_functions_are_near_the_best_degree_and_inside_the_bound(n, level):
    points, ratios = np.linspace(-1, 1, n), []
    for seed, f in enumerate(SMOOTH):
        y, truth = f(points) + level * noise(seed, n), f(NEW[:, 0])
        value, bound = ChebyshevExtrapolator().fit(points[:, None], y).predict(NEW, True)
        best = min(np.abs(Chebyshev.fit(points, y, m)(NEW[:, 0]) - truth).mean() for m in range(24))
        ratios.append(np.abs(value - truth).mean() / best)
        assert np.all(np.abs(value - truth) <= bound)
        assert np.isfinite(bound).all()
    assert np.median(ratios) < 3


@pytest.mark.parametrize("kind", ["bounded", "gaussian"])
def test_constants_are_near_the_truth(kind):
    errors = 1e-7 * noise(0)
    model = ChebyshevExtrapolator(noise=kind).fit(X, 1 / (1 + x**2) + errors)
    assert 2 < model.rho_ < 1 + np.sqrt(2)
    assert_allclose(model.noise_level_, 1e-7 if kind == "gaussian" else abs(errors).max(), rtol=0.3)
    assert model.certified_ is False


def test_a_term_that_stands_out_by_chance_does_not_shorten_the_reach_of_a_line():
    model = ChebyshevExtrapolator(1, outliers="keep").fit(X, X + 1e-4 * noise(12, (200, 100)))
    assert model.reach_[:, 0, 1].min() > 2


@pytest.mark.parametrize("pole", [1.02, 1.05, -1.1, 1.3])
@pytest.mark.parametrize("level", [1e-2, 1e-9])
@pytest.mark.filterwarnings("ignore:No (polynomial|ratio) was found")
def test_reach_stops_short_of_a_real_pole(pole, level):
    model = ChebyshevExtrapolator().fit(X, 1 / (pole - x) + level * noise(1))
    assert model.reach_[0, 1] < abs(pole)


@pytest.mark.parametrize("y", [np.sin(3 * x) + 1e-3 * noise(2), noise(3).cumsum()])
@pytest.mark.filterwarnings("ignore:No (polynomial|ratio) was found")
def test_shift_scale_and_order_change_nothing(y):
    order, new = np.random.default_rng(0).permutation(200), np.array([[0.2], [1.001]])
    plain = ChebyshevExtrapolator().fit(X, y)
    for shift, scale in [(1e3, 7.0), (0, -1e-200), (0, 1e200)]:
        moved = ChebyshevExtrapolator().fit(shift + scale * X[order], shift + scale * y[order])
        value, bound = moved.predict(shift + scale * new, return_bound=True)
        assert moved.degree_ == plain.degree_
        assert_allclose((value - shift) / scale, plain.predict(new))
        assert_allclose(bound / abs(scale), plain.predict_bound(new), rtol=1e-5)


@pytest.mark.filterwarnings("ignore:No (polynomial|ratio) was found")
def test_pure_noise_gets_a_low_degree():
    degrees = ChebyshevExtrapolator().fit(X, noise(4, (200, 300))).degree_
    assert np.mean(degrees <= 1) > 0.9
    assert np.mean(degrees <= 3) > 0.99


@pytest.mark.parametrize(
    "y", [np.abs(x - 0.2), np.abs(x), np.sign(x - 0.3), *(noise(s).cumsum() for s in range(5))]
)
@pytest.mark.filterwarnings("ignore:No (polynomial|ratio) was found")
def test_rough_data_get_a_short_reach_and_advice(y):
    model = ChebyshevExtrapolator(extrapolation="continue").fit(X, y)
    assert model.reach_[0, 1] < 1.05
    with pytest.warns(ExtrapolationWarning, match='extrapolation="ensemble"'):
        model.predict(NEW)


@pytest.mark.parametrize("kind", ["line", "smooth", "walk"])
@pytest.mark.filterwarnings("ignore:No (polynomial|ratio) was found")
def test_interval_is_calibrated(kind):
    steps, points = noise(5, (217, 20))[:, :12], np.linspace(-1, 1.16, 217)[:, None]
    Y = {"line": points + steps, "smooth": np.sin(3 * points) + 0.01 * steps}.get(kind)
    Y = steps.cumsum(axis=0) if Y is None else Y
    low, high = ChebyshevExtrapolator().fit(points[:201], Y[:201]).predict_interval(points[:209])
    shrink = (high - low) / 4
    for rows in (slice(10, 190), slice(205, 209)):
        assert np.mean(((low <= Y[:209]) & (Y[:209] <= high))[rows]) >= 0.82
        assert np.mean(((low + shrink <= Y[:209]) & (Y[:209] <= high - shrink))[rows]) < 0.9


def test_interval_is_finite_where_the_bound_is_not():
    model = ChebyshevExtrapolator(extrapolation="continue").fit(X, np.arctan(x) + 1e-4 * noise(6))
    widths = [
        np.diff(model.predict_interval([[1.1], [9]], confidence=c), axis=0)[0] for c in (0.5, 0.9)
    ]
    assert np.isinf(model.predict_bound([[9]])[0])
    assert np.all((widths[0] < widths[1]) & np.isfinite(widths[1]))
    assert widths[1][0] / 2 < model.predict_bound([[1.1]])[0] / 5


def test_a_domain_wider_than_the_data():
    y = np.sin(2 * x) + 1e-6 * noise(7)
    plain, wide = (ChebyshevExtrapolator(domain=d).fit(X, y) for d in (None, (-1, 1.5)))
    value, bound = wide.predict(NEW, return_bound=True)
    assert_allclose(value, plain.predict(NEW), atol=1e-9)
    assert np.all((np.abs(value - np.sin(2 * NEW[:, 0])) <= bound) & (bound < 0.1))


def test_an_additive_model_beside_an_idle_column():
    points = np.random.default_rng(8).uniform(-1, 1, (3000, 3))
    y = np.exp(points[:, 0]) + np.sin(3 * points[:, 1]) + 1e-4 * noise(8, 3000)
    value, bound = ChebyshevExtrapolator().fit(points, y).predict([[1.1, -1.1, 0]], True)
    assert abs(value[0] - np.exp(1.1) - np.sin(-3.3)) < min(bound[0], 5e-3)


@pytest.mark.parametrize("given", [{"noise_level": 1e-9}, {"Q": 0.01}], ids=str)
def test_a_lone_constant_is_checked_too(given):
    with pytest.warns(AssumptionWarning, match=f"{next(iter(given))}="):
        ChebyshevExtrapolator(**given).fit(X, np.exp(x) + 1e-2 * noise(9))


@pytest.mark.parametrize("n", [2, 3, 4])
def test_a_line_through_very_few_points(n):
    model = ChebyshevExtrapolator(out_of_reach="ignore").fit(np.arange(n)[:, None], np.arange(n))
    assert_allclose(model.predict([[n]]), n)
    assert np.isfinite(model.predict_interval([[n]])).all()


def test_sparse_outlying_points_do_not_ruin_the_bound():
    points = np.exp(noise(10, 20_000))
    model = ChebyshevExtrapolator().fit(
        points[:, None], np.log(5 + points) + 1e-4 * noise(11, 20_000)
    )
    value, bound = model.predict([[1]], return_bound=True)
    assert abs(value[0] - np.log(6)) < bound[0] < 1


def test_one_sample_gets_an_interval_that_admits_it():
    low, high = ChebyshevExtrapolator().fit([[1]], [2]).predict_interval([[1]])
    assert low[0] < 0 < 4 < high[0]

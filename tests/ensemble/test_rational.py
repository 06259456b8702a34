import numpy as np
import pytest
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import least_squares

from sklearn_chebext import ExtrapolationWarning, RationalExtrapolator

x = np.linspace(-1, 1, 200)
X = x[:, None]


def noise(seed, size=200):
    return np.random.default_rng(seed).normal(size=size)


@pytest.mark.parametrize(("n", "seed"), [(200, 0), (200, 1), (50_000, 0), (50_000, 2)])
def test_runges_poles_and_a_value_far_past_the_ellipse(n, seed):
    points = np.linspace(-1, 1, n) if seed else np.random.default_rng(0).uniform(-1, 1, n)
    y = 1 / (1 + 25 * points**2) + 1e-6 * noise(seed, n)
    model = RationalExtrapolator().fit(3 * points[:, None] + 10, y)
    assert_allclose(sorted(model.poles_[:2], key=np.imag), [10 - 0.6j, 10 + 0.6j], atol=3e-5)
    assert_allclose(model.predict([[16]]), 1 / 101, rtol=0.01)


@pytest.mark.parametrize("level", [0, 1e-6, 1e-2])
@pytest.mark.parametrize("pole", [1.2, -1.05])
def test_a_real_pole_is_found_and_warned_of(level, pole):
    model = RationalExtrapolator().fit(X, 1 / (pole - x) + level * noise(1))
    assert_allclose(model.poles_[0], pole, rtol=1e-3)
    assert_allclose(
        model.predict([[pole * 0.97], [-1.5 * pole]]), [1 / 0.03 / pole, 0.4 / pole], rtol=0.05
    )
    for point in (pole, 2 * pole):
        with pytest.warns(ExtrapolationWarning, match="real pole"):
            model.predict([[point]])


@pytest.mark.parametrize("degree", ["auto", (2, 2), (0, 3), (6, 7)])
@pytest.mark.parametrize(
    "y", [noise(2), noise(3).cumsum(), np.sign(x), 1 / (x - 0.3), np.tan(2 * x)]
)
@pytest.mark.filterwarnings("ignore:No (polynomial|ratio) was found")
def test_never_a_pole_among_the_samples(degree, y):
    model = RationalExtrapolator(degree).fit(X, y)
    assert not np.any((np.abs(model.poles_.imag) < 1e-3) & (np.abs(model.poles_.real) <= 1))
    assert np.abs(model.predict(np.linspace(-1, 1, 20_001)[:, None])).max() < 5 * np.abs(y).max()


def test_a_fixed_type_is_the_weighted_least_squares_fit():
    def ratio(c, t):
        return Polynomial(c[:3])(t) / Polynomial([1, *c[3:]])(t)

    start, weight = np.array([1, 2, -1, 0.5, 2]), 1 + np.arange(200) % 4
    y = ratio(start, x) + 0.05 * noise(4)
    best = least_squares(lambda c: weight**0.5 * (ratio(c, x) - y), start, xtol=1e-14, ftol=1e-14).x
    model = RationalExtrapolator((2, 2)).fit(X, y, weight)
    assert_allclose(model.predict(1.5 * X), ratio(best, 1.5 * x), atol=1e-6)
    assert model.degree_ == (2, 2)


def test_a_fixed_type_below_the_diagonal_vanishes_far_away():
    model = RationalExtrapolator((0, 2)).fit(X, 1 / (1 + 25 * x**2))
    assert_allclose(model.predict([[10]]), 1 / 2501)


@pytest.mark.parametrize(("shift", "scale"), [(1e3, 7.0), (0, 1e-200), (-4, -1)])
def test_shift_scale_and_order_change_nothing(shift, scale):
    y, new, order = (
        np.tanh(2 * x) + 1e-4 * noise(5),
        np.array([[-1.1], [1.2]]),
        np.argsort(noise(5)),
    )
    plain = RationalExtrapolator().fit(X, y)
    moved = RationalExtrapolator().fit(shift + scale * X[order], shift + abs(scale) * y[order])
    assert_allclose((moved.predict(shift + scale * new) - shift) / abs(scale), plain.predict(new))
    assert_array_equal(RationalExtrapolator().fit(X, y).predict(new), plain.predict(new))


@pytest.mark.parametrize("n", [1, 2, 3, 4, 6, 200])
def test_tiny_and_constant_samples(n):
    points = np.arange(n)[:, None]
    assert_allclose(RationalExtrapolator().fit(points, np.full(n, 7)).predict([[n]]), 7)
    assert_allclose(RationalExtrapolator().fit(points, points[:, 0]).predict([[n]]), n * (n > 1))
    assert np.isfinite(
        RationalExtrapolator().fit(points, noise(6, n)).predict_interval([[0]])
    ).all()


@pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
def test_pure_noise_stays_near_its_mean():
    assert np.abs(RationalExtrapolator().fit(X, noise(7, (200, 20))).predict([[1.15]])).max() < 0.6


@pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
@pytest.mark.parametrize("correlated", [False, True])
def test_interval_is_calibrated(correlated):
    points, errors = np.linspace(-1, 1.16, 87)[:, None], noise(8, (87, 30))
    Y = np.exp(points) + 0.01 * (errors.cumsum(axis=0) if correlated else errors)
    low, high = RationalExtrapolator().fit(points[:81], Y[:81]).predict_interval(points[81:])
    assert 0.85 <= np.mean((low <= Y[81:]) & (Y[81:] <= high)) <= 0.99


def test_each_target_gets_what_it_would_alone():
    Y = np.column_stack([np.exp(x), 1e5 / (2 + x)]) + 1e-5 * noise(9, (200, 2))
    model = RationalExtrapolator().fit(X, Y)
    for k in range(2):
        alone = RationalExtrapolator().fit(X, Y[:, k])
        assert_allclose(model.predict([[1.2]])[:, k], alone.predict([[1.2]]))
        assert_allclose(model.poles_[k], alone.poles_)


def test_bad_and_undetermined_types():
    for degree in [(1,), (1, -1), (1.5, 1), (1, 10**6), 3]:
        with pytest.raises(ValueError, match="degree"):
            RationalExtrapolator(degree).fit(X, x)
    with pytest.warns(UserWarning, match=r"degree \(1, 1\) is used"):
        RationalExtrapolator((4, 3)).fit([[0], [1], [2]], [1, 1 / 2, 1 / 3])


def test_one_sample_leaves_an_interval_as_wide_as_itself():
    low, high = RationalExtrapolator().fit([[1]], [3]).predict_interval([[2]])
    assert high - low > 3

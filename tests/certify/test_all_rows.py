"""Verdicts see every row, and x that differ are never taken for one."""

import numpy as np
import pytest

from sklearn_chebext import (
    AssumptionWarning,
    AutoExtrapolator,
    BandLimited,
    ChebyshevExtrapolator,
    ExponentialDecay,
    PowerLawDecay,
    Shape,
)

FALLING = [ExponentialDecay(), Shape(slope=(None, 0)), Shape(curvature=(0, None))]
RISING = Shape(slope=(0, None))


def fitted(assume, x, y, noise_level, **parameters):
    model = ChebyshevExtrapolator(assume=assume, noise_level=noise_level, outliers="keep")
    return model.set_params(**parameters).fit(np.asarray(x)[:, None], y)


def enclosure(model, x):
    return np.ravel(model.predict_enclosure([[x]]))


@pytest.mark.filterwarnings("ignore:No polynomial")
@pytest.mark.parametrize("assume", FALLING, ids=repr)
def test_repeats_refute_the_noise_once_they_differ_by_twice_its_level(assume):
    x = np.repeat(np.arange(10.0), 2)
    y = np.exp(-x / 4) + np.tile([0.5, -0.5], 10)
    assert fitted(assume, x, y, 0.501).certified_
    with pytest.warns(AssumptionWarning, match="noise_level=0.505"):
        assert not fitted(assume, x, y, 0.499).certified_


@pytest.mark.parametrize("noise", ["bounded", "gaussian"])
@pytest.mark.parametrize("assume", FALLING, ids=repr)
def test_one_wild_row_among_many_refutes(assume, noise):
    x = np.linspace(0, 3, 20_000)
    y = np.exp(-x) + np.random.default_rng(0).uniform(-1e-3, 1e-3, len(x))
    y[7777] += 0.05
    with pytest.warns(AssumptionWarning):
        assert not fitted(assume, x, y, 1e-3, noise=noise).certified_


@pytest.mark.parametrize("assume", [ExponentialDecay(), BandLimited(2, 60)], ids=repr)
def test_gaussian_repeats_narrow_the_range_and_it_still_holds(assume):
    def ends(repeats):
        x = np.repeat(np.arange(20.0), repeats)
        y = np.exp(-x / 80) + np.random.default_rng(0).normal(0, 0.01, len(x))
        return enclosure(fitted(assume, x, y, 0.01, noise="gaussian"), 19.5)

    low, high = ends(100)
    assert low < np.exp(-19.5 / 80) < high < low + np.ptp(ends(1)) / 4


def test_copies_of_a_reading_narrow_nothing():
    x = np.arange(20.0)
    y = np.exp(-x / 8) + np.random.default_rng(0).normal(0, 0.01, 20)
    once = fitted(ExponentialDecay(), x, y, 0.01, noise="gaussian")
    copied = fitted(ExponentialDecay(), x.repeat(50), y.repeat(50), 0.01, noise="gaussian")
    assert enclosure(copied, 25) == pytest.approx(enclosure(once, 25))


@pytest.mark.filterwarnings("ignore:No polynomial")
def test_x_that_round_to_one_point_are_each_enclosed():
    x = np.geomspace(1e-20, 1, 21)
    model = fitted(RISING, x, np.log10(x), 0.01)
    low, high = model.predict_enclosure(x[:, None])
    assert model.certified_
    assert np.all((low <= np.log10(x)) & (np.log10(x) <= high))
    assert np.all((high - low)[8:] < 0.021)


def test_a_query_that_rounds_to_a_sample_keeps_its_side():
    x = np.linspace(0, 1, 11)
    model = fitted(RISING, x, x, 0.001)
    assert enclosure(model, 0.0) == pytest.approx([-0.001, 0.001])
    assert enclosure(model, 1e-30) == pytest.approx([-0.001, 0.101])
    assert enclosure(model, -1e-30) == pytest.approx([-np.inf, 0.001])
    assert enclosure(fitted(ExponentialDecay(), x, np.exp(-x), 0.001), -1e-30)[1] == np.inf


@pytest.mark.parametrize("far", [1e150, 1e308])
def test_a_query_that_overflows_keeps_its_side(far):
    x = np.linspace(0, 1, 20)
    model = fitted(RISING, x, np.tanh(x), 0.01)
    assert enclosure(model, -far) == pytest.approx([-np.inf, 0.01])
    assert enclosure(model, far) == pytest.approx([np.tanh(1) - 0.01, np.inf])


@pytest.mark.filterwarnings("ignore:No polynomial")
def test_a_query_that_overflows_is_not_the_limit():
    x = np.geomspace(1e-3, 1e-1, 20)
    low, high = enclosure(fitted(PowerLawDecay(1e-3), x, x**-1e-3, 1e-12), 1e308)
    assert low <= 1e308**-1e-3 <= high


@pytest.mark.parametrize("longest_time", [1e20, 1e308])
def test_a_longest_time_far_beyond_the_span(longest_time):
    x = np.linspace(0, 1e-10, 20)
    model = fitted(ExponentialDecay(longest_time), x, -1e10 * x, 1e-3)
    assert model.limit().low <= -1e10 * longest_time
    low, high = enclosure(model, 1e-9)
    assert low <= -10 <= high


@pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
def test_a_power_law_over_many_decades():
    x = np.geomspace(1, 1e17, 18)
    y = 1.7 + 4 * x**-0.3
    model = AutoExtrapolator(assume=PowerLawDecay(), noise_level=0.01, outliers="keep")
    value, bound = model.fit(x[:, None], y).predict(x[:, None], return_bound=True)
    assert np.all(abs(value - y) <= bound)
    assert np.all(bound[6:] < 0.021)


def test_noise_far_above_a_tiny_y():
    x = np.arange(1, 32.0)[:, None]
    model = AutoExtrapolator(noise_level=1.0).fit(x, 1e-200 * (20 + 70 * np.exp(-x[:, 0] / 12)))
    low, high = model.predict_interval([[16]])
    assert 0.5 < high[0] < 2 and -2 < low[0] < -0.5

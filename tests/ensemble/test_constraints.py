"""With no noise level, an assumption still shapes AutoExtrapolator's answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_chebext import (
    AssumptionWarning,
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ExponentialDecay,
    PowerLawDecay,
    Shape,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
x, grid = np.linspace(1, 10, 40), np.linspace(-20, 60, 4001)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("limits", "f"),
    [
        ({"slope": (0, None)}, lambda t: np.tanh(t - 4)),
        ({"curvature": (None, 0)}, np.log),
        ({"slope": (-0.5, 0.4), "curvature": (-0.1, 0.1)}, lambda t: np.sin(t / 4)),
        ({"values": (0, 1), "slope": (0, None)}, lambda t: 1 - 0.9 / t),
    ],
)
def test_the_prediction_obeys_a_shape_everywhere_and_follows_the_samples(limits, f, seed):
    y = f(x) + np.random.default_rng(seed).normal(0, 0.02, 40)
    model = AutoExtrapolator(assume=Shape(**limits)).fit(x[:, None], y)
    value = model.predict(grid[:, None])
    for order, name in enumerate(("values", "slope", "curvature")):
        low, high = limits.get(name, (None, None))
        derivative = np.diff(value, order) / 0.02**order
        assert low is None or derivative.min() >= low - 1e-8
        assert high is None or derivative.max() <= high + 1e-8
    assert np.abs(model.predict(x[:, None]) - f(x)).mean() < 0.015
    assert not model.certified_
    if "values" in limits:
        ends = np.array(model.predict_interval(grid[:, None]))
        assert ends.min() >= 0 and ends.max() <= 1


@pytest.mark.parametrize(
    ("assume", "f"),
    [
        (ExponentialDecay(), lambda t: 3 - 2 * np.exp(-t / 3)),
        (PowerLawDecay(), lambda t: 3 + 2 / t),
    ],
    ids=["exponential", "power"],
)
def test_a_decay_settles(assume, f):
    model = AutoExtrapolator(assume=assume).fit(
        x[:, None], f(x) + np.random.default_rng(0).normal(0, 0.003, 40)
    )
    value, (limit, low, high) = model.predict(np.geomspace(1, 1e200, 2000)[:, None]), model.limit()
    assert np.all(np.diff(value) * (f(2) - f(1)) >= 0)
    assert_allclose(value[-1], limit, atol=1e-3)
    assert abs(limit - 3) < 0.1 and low <= 3 <= high
    assert_allclose(model.noise_level_, 0.003 * 3**0.5, rtol=0.4)


def test_samples_that_stray_far_from_the_assumption_warn():
    with pytest.warns(AssumptionWarning, match="stray"):
        AutoExtrapolator(assume=Shape(slope=(0, None))).fit(x[:, None], np.sin(x))


def two_phases(t):
    return 50 * np.exp(-1.5 * t) + 8 * np.exp(-0.15 * t)


@pytest.mark.filterwarnings("ignore:The samples stray")  # few rows may understate their noise
@pytest.mark.parametrize(
    ("assume", "f"),
    [(ExponentialDecay(), two_phases), (Shape(curvature=(0, None)), lambda t: 1 + 5 / t)],
    ids=["decay", "convex"],
)
def test_a_true_assumption_does_no_harm_under_relative_noise(assume, f):
    t = np.geomspace(0.1, 20, 11)
    new = np.array([24.0, 30])
    errors = []
    for seed in range(8):
        y = f(t) * np.exp(np.random.default_rng(seed).normal(0, 0.04, 11))
        models = [AutoExtrapolator(assume=each, outliers="keep") for each in (assume, None)]
        errors.append([m.fit(t[:, None], y).predict(new[:, None]) - f(new) for m in models])
    assumed, free = np.abs(errors).mean(axis=(0, 2))
    assert assumed < 1.2 * free


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("is_decay", [True, False])
def test_the_interval_of_a_monotone_curve_does_not_turn_back(is_decay, sign):
    t = np.geomspace(0.1, 20, 11)
    y = sign * two_phases(t) * np.exp(np.random.default_rng(0).normal(0, 0.04, 11))
    shape = Shape(slope=(None, 0) if sign > 0 else (0, None))
    model = AutoExtrapolator(assume=ExponentialDecay() if is_decay else shape).fit(t[:, None], y)
    new = np.append(20 - 1e-9, 20 + np.geomspace(1e-9, 200, 300))
    outer = np.max(sign * np.array(model.predict_interval(new[:, None], y_error=0)), axis=0)
    assert np.all(outer <= 1.01 * np.minimum.accumulate(outer))
    assert np.all(outer >= two_phases(new))
    assert outer[0] == pytest.approx(outer[1], rel=1e-4)


@pytest.mark.parametrize("estimator", [AutoExtrapolator, ChebyshevExtrapolator])
@pytest.mark.parametrize(("digits", "width"), [(7, 1e-5), (17, 1e-8)])
def test_exact_values_give_a_narrow_limit(estimator, digits, width):
    n = 8 * 2.0 ** np.arange(5)
    model = estimator(assume=PowerLawDecay(1)).fit(n[:, None], (2 - np.pi / n**1.7).round(digits))
    _, low, high = model.limit()
    assert low <= 2 <= high < low + width


def test_few_noisy_rows_are_not_taken_for_exact():
    held = 0
    for seed in range(12):
        n = 8 * 2.0 ** np.arange(4 + seed % 3)
        y = 2 + 3 / n**1.5 + np.random.default_rng(seed).normal(0, 1e-5, len(n))
        _, low, high = AutoExtrapolator(assume=PowerLawDecay(1)).fit(n[:, None], y).limit()
        held += low <= 2 <= high
    assert held >= 11


def test_the_limit_of_a_refuted_decay_says_so():
    with pytest.warns(AssumptionWarning):
        model = AutoExtrapolator(assume=ExponentialDecay(), noise_level=1e-3)
        model.fit(x[:, None], np.sin(x))
    with pytest.raises(ValueError, match="refuted") as error:
        model.limit()
    assert "assume=" not in str(error.value)


@pytest.mark.parametrize("seed", [0, 1, 2, 3])
def test_noise_in_the_first_rows_does_not_make_a_decay_explode_left_of_them(seed):
    t = np.linspace(8, 50, 85)
    y = 20 + 50 * np.exp(-t / 25) + np.random.default_rng(seed).normal(0, 0.03, 85)
    y[0] += 0.05
    model = AutoExtrapolator(assume=ExponentialDecay()).fit(t[:, None], y)
    assert model.predict([[4]]) == pytest.approx(20 + 50 * np.exp(-4 / 25), abs=0.5)

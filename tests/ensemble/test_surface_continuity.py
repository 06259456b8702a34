"""A prediction on several columns has no cliff, at an edge or where a logarithm ends."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_chebext import AutoExtrapolator

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
LAWS = {
    "ratio": lambda a, b: a**0.7 / b,
    "logarithm": lambda a, b: np.log(a) + np.sqrt(b),
    "decay": lambda a, b: np.exp(-a / 3) * b,
    "kink": lambda a, b: np.abs(a - 4) + np.sin(b),
}


@cache
def fit(law, noise):
    rng = np.random.default_rng(0)
    X = np.exp(rng.uniform(0, 1.5, (120, 2)))
    y = LAWS[law](*X.T) * np.exp(rng.normal(0, noise, 120))
    return AutoExtrapolator(outliers="keep").fit(X, y), np.ptp(y)


@pytest.mark.parametrize("noise", [1e-4, 0.02])
@pytest.mark.parametrize("law", LAWS)
def test_no_step_is_far_larger_than_its_neighbours(law, noise):
    model, y_range = fit(law, noise)
    for column in (0, 1):
        line = np.full((3000, 2), 2.0)
        line[:, column] = np.linspace(-1, 6, 3000)
        steps = np.abs(np.diff(model.predict(line)))
        # A steep stretch, unlike a cliff, breaks up into small steps when it is sampled finely.
        is_steep = steps[4:-4] > 5 * (steps[:-8] + steps[8:]) + 0.003 * y_range
        for k in np.flatnonzero(is_steep) + 4:
            finely = model.predict(np.linspace(line[k], line[k + 1], 30))
            assert np.abs(np.diff(finely)).max() < steps[k] / 10


@pytest.mark.parametrize("law", LAWS)
def test_both_sides_of_zero_agree(law):
    model, _ = fit(law, 1e-4)
    around = np.array([[[2, side], [side, 2], [side, side]] for side in (-1e-10, 1e-10)])
    assert_allclose(*map(model.predict, around), rtol=1e-5, atol=1e-6)
    assert_allclose(*map(model.predict_interval, around), rtol=1e-5, atol=1e-6)


def test_a_power_law_is_followed_toward_zero_and_then_doubted():
    model, _ = fit("ratio", 1e-4)
    assert_allclose(model.predict([[1, 0.05]]), 20, rtol=0.01)
    low, high = model.predict_interval([[1, 0.012]])
    assert low < 1 / 0.012 < high

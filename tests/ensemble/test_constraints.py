"""With no noise level, an assumption still shapes AutoExtrapolator's answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sklearn_chebext import (
    AssumptionWarning,
    AutoExtrapolator,
    ExponentialDecay,
    PowerLawDecay,
    Shape,
)

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
x, grid = np.linspace(1, 10, 40), np.linspace(-20, 60, 4001)


@pytest.mark.parametrize("seed", range(3))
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

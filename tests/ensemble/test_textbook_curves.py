"""The first curves that a person tries, and what must hold of any curve."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_chebext import AutoExtrapolator
from sklearn_chebext._ensemble import edge
from sklearn_chebext._ensemble.modes import fit_modes

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
EVEN = np.linspace(0, 10, 40)


@pytest.mark.parametrize(
    ("x", "f", "noise", "at", "tolerance"),
    [
        (EVEN, lambda t: 7 + 0.4 * t, 0.3, 16, 0.6),
        (EVEN, lambda t: 30 - 20 * np.exp(-t / 6), 0.05, 25, 0.7),
        (EVEN, lambda t: 50 - t - 0.003 * np.exp(t / 1.5), 0.03, 11.5, 1),
        (EVEN, lambda t: 3 * t - 0.18 * t**2, 0.1, 12, 0.4),
        (np.linspace(0, 10, 300), lambda t: np.cos(6 * t), 0.01, 12, 0.02),
        (np.linspace(0, 10, 3000), lambda t: np.exp(-t / 20) * np.sin(17 * t), 0.002, 11, 0.02),
    ],
    ids=["line", "warming", "knee", "parabola", "wave", "ring-down"],
)
def test_a_textbook_curve_goes_on(x, f, noise, at, tolerance):
    errors, held = [], []
    for seed in range(7):
        model = AutoExtrapolator().fit(
            x[:, None], f(x) + np.random.default_rng(seed).normal(0, noise, len(x))
        )
        low, high = model.predict_interval([[at]])
        errors.append(abs(model.predict([[at]]) - f(at)))
        held.append(low <= f(at) <= high)
    assert np.median(errors) < tolerance and np.mean(held) > 0.7


def test_a_power_law_with_relative_noise_is_weighed_in_logarithms():
    sizes = 10.0 ** np.arange(6)
    for seed in range(4):
        model = AutoExtrapolator().fit(
            sizes[:, None], sizes**1.5 * np.random.default_rng(seed).lognormal(0, 0.02, 6)
        )
        ends = np.ravel(model.predict_interval([[1e6]]))
        assert_allclose(model.predict([[1e6]]), 1e9, rtol=0.3)
        assert ends[0] > 1e8 and ends[1] < 1e10
        members = pd.DataFrame(model.candidates_).query("side == 'right'")
        assert members.query("log_x").weight.sum() > 0.6
        # An interval that was set in log y is as many times as wide as y is large.
        widths = np.diff(model.predict_interval([[1.1e5], [2e5]]), axis=0)[0]
        assert 2 < widths[1] / widths[0] < 20


def random_curve(seed):
    rng = np.random.default_rng(seed)
    x = np.sort(rng.uniform(1, 10, rng.integers(6, 50)))
    f = [
        np.log(x),
        1 / (10.5 - x),
        np.exp(-x),
        np.sqrt(x) + np.sin(x),
        rng.normal(size=len(x)).cumsum(),
    ]
    return x, f[seed % 5] * (1 + 10 ** rng.uniform(-5, -1) * rng.normal(size=len(x)))


@pytest.mark.parametrize("seed", range(10))
def test_predictions_and_intervals_are_continuous(seed):
    x, y = random_curve(seed)
    model = AutoExtrapolator().fit(x[:, None], y)
    for start, stop in ((-30, 1.5), (0.5, 12), (9.5, 150)):
        for table in range(3):
            # Zoom in on the steepest step. That of a continuous function shrinks with the zoom.
            grid, steps = np.linspace(start, stop, 201), []
            for _ in range(4):
                X = grid[:, None]
                values = model.predict_interval(X)[table - 1] if table else model.predict(X)
                changes = np.abs(np.diff(np.arcsinh(values / np.ptp(y))))
                steps.append(changes.max())
                grid = np.linspace(*grid[changes.argmax() :][:2], 201)
            assert steps[-1] < 0.3 * steps[-2] + 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_units_direction_and_order_do_not_matter(seed):
    x, y = random_curve(seed)
    new = np.array([[0.5], [5], [10.3], [13]])
    order = np.random.default_rng(0).permutation(len(x))
    plain = AutoExtrapolator().fit(x[:, None], y)
    ends = np.array(plain.predict_interval(new))
    width = ends[1] - ends[0]
    # On mirrored rows a ratio's iteration may stop at a slightly different fit, and far out the
    # interval is sensitive to that.
    for unit, share in [(1e3, 0.02), (-1e3, np.array([0.06, 0.06, 0.06, 0.3]))]:
        other = AutoExtrapolator().fit(unit * x[order, None], -y[order] / 7)
        other_ends = -7 * np.array(other.predict_interval(unit * new))[::-1]
        assert np.all(np.abs(-7 * other.predict(unit * new) - plain.predict(new)) < 0.02 * width)
        assert np.all(np.abs(other_ends - ends) < share * width)


def test_a_saved_model_does_not_need_the_network(monkeypatch):
    x, y = random_curve(0)
    model = AutoExtrapolator().fit(x[:, None], y)
    saved = pickle.dumps(model)
    monkeypatch.setattr(edge, "trained_weights", None)
    both_sides = [[x.min() - 1], [14]]
    loaded = pickle.loads(saved)
    assert_array_equal(loaded.predict_interval(both_sides), model.predict_interval(both_sides))


def test_the_left_edge_is_fitted_only_when_it_is_asked_for(monkeypatch):
    x, y = random_curve(0)
    model = AutoExtrapolator().fit(x[:, None], y)
    monkeypatch.setattr(edge, "trained_weights", None)
    assert np.isfinite(model.predict([[x.max() + 0.1]]))
    with pytest.raises(TypeError, match="not callable"):
        model.predict([[x.min() - 0.1]])


@pytest.mark.parametrize(
    ("n_powers", "rates"),
    [(1, [-3.3]), (2, [7.0]), (1, [-1 + 20j, -1 - 20j]), (2, [9j, -9j, 2 + 31j, 2 - 31j])],
)
def test_modes_recover_known_rates(n_powers, rates):
    t = np.linspace(-1, 0, 90)
    y = 2 + (n_powers - 1) * t + np.exp(np.outer(t, rates)).sum(axis=1).real
    found = fit_modes(t[None], y[None], np.ones((1, 90)), n_powers, len(rates)).modes.rates[0]
    assert np.abs(found[:, None] - rates).min(axis=0).max() < 1e-4


def test_two_levels_are_joined_by_a_line_and_the_interval_covers_a_logarithm():
    a, b = (column.ravel() for column in np.meshgrid(np.linspace(1, 5, 9), [1, 4]))
    model = AutoExtrapolator().fit(np.c_[a, b], (b * (3 + a**2)).round(3))
    low, high = model.predict_interval([[3, 2.5]])
    assert_allclose(model.predict([[3, 2.5]]), 30, rtol=0.01)
    assert low <= 24 or model.candidates_["log_y"][0] == 0
    assert high >= 30


def test_four_corners_give_their_plane():
    model = AutoExtrapolator().fit([[0, 0], [0, 2], [5, 0], [5, 2]], [1, 7, -4, 2])
    assert_allclose(model.predict([[6, 3]]), 4, atol=0.1)


@pytest.mark.parametrize(("power", "ratio", "n_terms"), [(1, 2, 5), (1.5, 2, 6), (2, 3, 4)])
def test_a_converging_sequence_gains_a_digit(power, ratio, n_terms):
    steps = 0.5 / ratio ** np.arange(n_terms)
    terms = 1.25 + 0.3 * steps**power + 0.05 * steps ** (power + 1)
    (limit,) = AutoExtrapolator().fit(steps[:, None], terms).predict([[0]])
    assert abs(limit - 1.25) < abs(terms[-1] - 1.25) / 10


def test_a_noisy_line_is_continued_nearly_as_well_as_by_a_fitted_line():
    x = np.linspace(0, 1, 120)
    ahead = np.array([1.1, 1.25, 1.5])
    ours, by_line = [], []
    for seed in range(12):
        y = 2 + x + np.random.default_rng(seed).normal(0, 0.1, len(x))
        ours.append(AutoExtrapolator().fit(x[:, None], y).predict(ahead[:, None]))
        by_line.append(np.polyval(np.polyfit(x, y, 1), ahead))
    errors = np.abs(np.array([ours, by_line]) - 2 - ahead).mean(axis=(1, 2))
    assert errors[0] < 1.4 * errors[1]

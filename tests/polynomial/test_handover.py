"""The polynomial among the samples, the ensemble past them, and one curve for every question."""

import pickle
import warnings

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from sklearn_chebext import (
    AssumptionWarning,
    BandLimited,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ExponentialDecay,
    ExtrapolationWarning,
    Shape,
)

both = pytest.mark.parametrize("kind", [ChebyshevExtrapolator, ChebyshevExtrapolatorCV])
x = np.arange(80.0)
X = x[:, None]


def noise(sd, n=80, seed=0):
    return np.random.default_rng(seed).normal(0, sd, n)


def logistic(x):
    return 50 / (1 + np.exp(-(x - 40) / 7))


y = logistic(x) + noise(0.3)


@pytest.fixture
def no_ensemble(monkeypatch):
    monkeypatch.setattr("sklearn_chebext._ensemble.reference.fit_curve", None)
    monkeypatch.setattr("sklearn_chebext._ensemble.reference.fit_surface", None)


@both
def test_a_saturating_curve_is_followed_and_stays_level(kind):
    model = kind().fit(X, y)
    assert_allclose(model.predict(X), Chebyshev.fit(x, y, model.degree_)(x), atol=1e-9)
    assert_allclose(model.to_polynomial()(x), model.predict(X), atol=1e-9)
    assert_allclose(model.predict([[-20], [100]]), [0, 50], atol=2.5)


def test_a_stream_hands_over_too():
    model = ChebyshevExtrapolator(domain=(0, 79))
    for rows in np.array_split(np.arange(80), 4):
        model.partial_fit(X[rows], y[rows])
    assert_allclose(model.predict([[120]]), ChebyshevExtrapolator().fit(X, y).predict([[120]]))


@pytest.mark.parametrize("degree", [1, 5])
def test_among_the_samples_the_interval_is_the_textbooks(degree, no_ensemble):
    line = 3 + x / 4 + noise(1)
    design = np.polynomial.chebyshev.chebvander(x / 39.5 - 1, degree)
    hat = design @ np.linalg.pinv(design)
    dof = 80 - degree - 1
    variance = np.sum((line - hat @ line) ** 2) / dof * (1 + np.diag(hat))
    low, high = ChebyshevExtrapolator(degree).fit(X, line).predict_interval(X)
    assert_allclose((high - low) / 2, stats.t.ppf(0.95, dof) * np.sqrt(variance))


def test_among_the_samples_no_ensemble_is_fitted(no_ensemble):
    model = ChebyshevExtrapolator().fit(X, y)
    assert_allclose(model.predict(X[:-1] + 0.5, return_std=True)[1], 0.3, rtol=0.3)
    assert model.integral(0, 79) == pytest.approx(model.to_polynomial().integ(lbnd=0)(79))
    table = np.random.default_rng(0).lognormal(size=(3000, 3))
    target = np.log(table).sum(axis=1) + noise(0.1, 3000)
    assert ChebyshevExtrapolator().fit(table, target).score(table, target) > 0.95


def test_the_bound_holds_where_the_polynomial_misses_a_corner():
    t = np.linspace(-1, 1, 400)
    model = ChebyshevExtrapolator(8).fit(t[:, None], np.abs(t) + noise(1e-3, 400))
    value, bound = model.predict(t[:, None], return_bound=True)
    assert np.all(np.abs(value - np.abs(t)) < bound)


@pytest.mark.parametrize("seed", range(2))
def test_all_answers_describe_one_curve_without_a_step(seed):
    model = ChebyshevExtrapolator().fit(X, x / 2 + noise(1, seed=seed).cumsum())
    grid = np.linspace(70, 110, 8001)
    curve = model.predict(grid[:, None])
    assert np.abs(np.diff(curve)).max() < 0.03
    low, high = model.predict_interval(grid[:, None])
    assert np.all((low < curve) & (curve < high))
    assert model.integral(110, 70) == pytest.approx(-integrate.trapezoid(curve, grid), rel=1e-5)
    at = [1000, 2000, 5000]
    assert_allclose(model.derivative(grid[at, None]), np.gradient(curve, grid)[at], atol=0.01)
    level = curve[5000]
    assert model.predict([[model.crossing(level).value]])[0] == pytest.approx(level)
    assert_allclose(model.to_polynomial(domain=(85, 110))(grid[3000:]), curve[3000:], atol=2)


def test_slopes_and_integrals_past_the_edge_are_within_their_estimated_bounds():
    t = np.linspace(0, 3, 100)
    model = ChebyshevExtrapolator().fit(t[:, None], np.exp(-t) + noise(1e-7, 100))
    for order in (1, 2, 3):
        value, bound = model.derivative([[4.0]], order, return_bound=True)
        assert abs(value[0] - (-1) ** order * np.exp(-4)) < bound[0] < 1e-2
    value, bound = model.integral([1, 3], 5, return_bound=True)
    assert np.all((np.abs(value - np.exp([-1, -3]) + np.exp(-5)) < bound) & (bound < 1e-3))


def test_a_wide_gap_is_bridged():
    t = np.r_[np.linspace(0, 3, 60), np.linspace(7, 10, 60)]
    model = ChebyshevExtrapolator().fit(t[:, None], np.sqrt(t) + noise(0.003, 120))
    gap = np.linspace(3, 7, 41)
    assert_allclose(model.predict(gap[:, None]), np.sqrt(gap), atol=0.1)


def test_shifts_and_scales_change_nothing_past_the_edge():
    new = np.array([[-9.0], [80], [110]])
    moved = ChebyshevExtrapolator().fit(1e3 + 7 * X, 5e3 + 0.01 * y).predict(1e3 + 7 * new)
    assert_allclose((moved - 5e3) / 0.01, ChebyshevExtrapolator().fit(X, y).predict(new), atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 6},
        {"degree": "tightest"},
        {"extrapolation": "continue"},
        {"rho": 1.5, "Q": 400, "noise_level": 1.0},
        {"assume": BandLimited(60, 30), "noise_level": 1.0},
    ],
    ids=str,
)
def test_who_asks_for_the_polynomial_gets_it_everywhere(options):
    model = ChebyshevExtrapolator(out_of_reach="ignore", **options).fit(X, y)
    assert model.predict([[90]])[0] == pytest.approx(Chebyshev.fit(x, y, model.degree_)(90))


@both
def test_a_continued_degree_is_chosen_for_the_edges(kind):
    walk = x + noise(1, seed=2).cumsum()
    assert kind(extrapolation="continue").fit(X, walk).degree_ <= 2 < kind().fit(X, walk).degree_


@pytest.mark.parametrize("n", [8, 10])
def test_symmetry_does_not_pass_for_an_exact_polynomial(n):
    t = np.linspace(-1, 1, n)
    with warnings.catch_warnings(action="ignore"):
        assert abs(ChebyshevExtrapolator().fit(t[:, None], 1 / (1 + 9 * t**2)).predict([[2]])) < 1


@pytest.mark.parametrize("noise_level", ["auto", 1.0])
def test_the_curve_obeys_assume_and_any_enclosure(noise_level):
    model = ChebyshevExtrapolator(assume=Shape((0, 50), (0, None)), noise_level=noise_level)
    grid = np.linspace(-40, 160, 21)[:, None]
    curve = model.fit(X, y).predict(grid)
    low, high = model.predict_enclosure(grid)
    assert np.all(np.diff(curve) > -1e-6)
    assert np.all((np.maximum(low, 0) <= curve) & (curve <= np.minimum(high, 50)))


def test_samples_that_stray_from_assume_are_named():
    with pytest.warns(AssumptionWarning, match="stray"):
        ChebyshevExtrapolator(assume=Shape(slope=(None, 0))).fit(X, y)


def test_certified_answers_hold_around_the_ensemble():
    t = np.linspace(-1, 1, 101)
    model = ChebyshevExtrapolator(rho=2.3, Q=7.7, noise_level=1e-4, extrapolation="ensemble")
    model.fit(t[:, None], 1 / (1 + t**2) + 1e-4 * np.cos(np.arange(101) ** 2))
    new = np.array([[0.3], [1.1]])
    error = np.abs(model.predict(new) - 1 / (1 + new[:, 0] ** 2))
    assert model.certified_
    assert np.all(error <= model.predict_bound(new))
    assert np.all(error <= model.predict_bound(new, method="paper"))
    slope, bound = model.derivative(new, return_bound=True)
    assert np.all(np.abs(slope + 2 * new[:, 0] / (1 + new[:, 0] ** 2) ** 2) <= bound)
    area, bound = model.integral(1, 1.1, return_bound=True)
    assert abs(area - np.arctan(1.1) + np.pi / 4) <= bound


CONSTANTS = {"rho": 10, "Q": 157, "noise_level": 5e-7}
BAND = {"assume": BandLimited(3, 40), "noise_level": 1e-6}
DECAY = {"assume": ExponentialDecay(), "noise_level": 1e-6}


@pytest.mark.parametrize(
    ("model", "stated"),
    [
        (ChebyshevExtrapolator(), CONSTANTS),
        (ChebyshevExtrapolator(), {"Q": 0.01}),
        (ChebyshevExtrapolator(), DECAY),
        (ChebyshevExtrapolator(), BAND),
        (ChebyshevExtrapolator(6), {"noise_level": 5e-7}),
        (ChebyshevExtrapolator("tightest"), BAND),
        (ChebyshevExtrapolatorCV(), CONSTANTS),
        (ChebyshevExtrapolatorCV(), DECAY),
    ],
    ids=str,
)
def test_refuted_premises_are_as_good_as_unstated(model, stated):
    t = np.linspace(-1, 1, 60)[:, None]
    values = np.exp(t[:, 0]) + noise(0.01, 60)
    with pytest.warns(AssumptionWarning):
        refuted = type(model)(**model.get_params() | stated).fit(t, values)
    plain = model.fit(t, values)
    assert (refuted.degree_, refuted.certified_) == (plain.degree_, False)
    assert refuted.noise_level_ == pytest.approx(plain.noise_level_)
    assert_allclose(refuted.predict([[1.02]], True), plain.predict([[1.02]], True))


def test_a_refuted_stream_estimates_its_bound():
    t = np.linspace(-1, 1, 200)[:, None]
    model = ChebyshevExtrapolator(rho=10, Q=157, noise_level=5e-7, domain=(-1, 1))
    with pytest.warns(AssumptionWarning):
        model.partial_fit(t, np.exp(t[:, 0]) + noise(0.01, 200))
    value, bound = model.predict([[1.05]], return_bound=True)
    assert abs(value[0] - np.exp(1.05)) < bound[0] < 1


@pytest.mark.parametrize("degree", ["auto", 5])
def test_out_of_reach_acts_on_predictions_and_intervals(degree):
    model = ChebyshevExtrapolator(degree, out_of_reach="raise").fit(X, y)
    for method in (model.predict, model.predict_interval):
        with pytest.raises(ValueError, match="out of reach"):
            method([[40], [900]])
    model.set_params(out_of_reach="nan")
    for found in (model.predict([[40], [900]]), *model.predict_interval([[40], [900]])):
        assert np.isnan(found).tolist() == [False, True]


def test_the_ensemble_warns_where_it_may_be_off_by_the_whole_range():
    model = ChebyshevExtrapolator().fit(X, noise(1).cumsum())
    model.predict([[85]])
    with pytest.warns(ExtrapolationWarning, match="whole range"):
        model.predict([[1e5]])


def test_a_saved_model_does_not_depend_on_the_trained_weights(monkeypatch):
    model = ChebyshevExtrapolator().fit(X, y)
    saved = pickle.dumps(model)
    monkeypatch.setattr("sklearn_chebext._ensemble.edge.trained_weights", None)
    assert_array_equal(pickle.loads(saved).predict([[-9], [99]]), model.predict([[-9], [99]]))


@pytest.mark.filterwarnings("ignore:y is far off")  # of one series in hundreds
def test_a_noisy_line_is_nearly_always_a_line():
    lines = X + np.random.default_rng(1).normal(size=(80, 300))
    assert np.mean(ChebyshevExtrapolator().fit(X, lines).degree_ == 1) > 0.9

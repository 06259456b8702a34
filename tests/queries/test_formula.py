"""``to_polynomial`` of the extrapolators whose prediction is not itself a polynomial."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from sklearn_chebext import (
    AutoExtrapolator,
    ExponentialDecay,
    ExtrapolationWarning,
    RationalExtrapolator,
)
from sklearn_chebext._queries.proof import Proof
from sklearn_chebext._utils.calculus import shortest_series

pytestmark = pytest.mark.filterwarnings("error")
x = np.arange(41.0)
X = x[:, None]
NOISE = np.random.default_rng(0).normal(size=41)
DAYS = pd.date_range("2024-01-01", periods=41)


def cooling(x):
    return 20 + 50 * np.exp(-x / 15)


@pytest.fixture(scope="module")
def pole():
    return RationalExtrapolator().fit(X, 1 / (50 - x))


@pytest.mark.parametrize("kind", [AutoExtrapolator, RationalExtrapolator])
@pytest.mark.parametrize(("noise", "error"), [(0, 1e-4), (0.01, 0.02)])
def test_values_slopes_and_integrals_of_a_known_function(kind, noise, error):
    model = kind().fit(X, cooling(x) + noise * NOISE)
    series = model.to_polynomial(domain=(5, 50))
    fine = np.linspace(5, 50, 777)
    assert series.domain.tolist() == [5, 50] and series.degree() <= (6 if noise else 10)
    assert_allclose(series(fine), model.predict(fine[:, None]), rtol=0, atol=max(noise, 1e-4))
    assert_allclose(series.deriv()(fine), (20 - cooling(fine)) / 15, rtol=0, atol=2 * error)
    area = 20 * 45 + 15 * (cooling(5) - cooling(50))
    assert series.integ(lbnd=5)(50) == pytest.approx(area, abs=20 * error)


def test_the_degree_is_the_least_and_holds_between_the_nodes():
    def search(function, checks):
        def curve(u):
            return np.array([u, function(u), np.full(len(u), 1e-6)])

        return shortest_series(curve, curve(np.array(checks)), 8, 64)

    # The coefficients of exp are 2 I_k(1): 3.2e-6 at degree 7, and 2.0e-7 at degree 8.
    assert len(search(np.exp, [0.0])[0]) == 8
    # This one is 1 at each of the 17 points that are fitted first.
    assert_allclose(search(Chebyshev.basis(32), [0.0])[0], np.eye(33)[32], atol=1e-12)
    coef, worst_at = search(lambda u: np.exp(-((1e4 * (u - 0.3)) ** 2)), [0.3])
    assert not coef.size and worst_at == 0.3


def test_relative_noise_is_followed_at_the_small_end():
    model = AutoExtrapolator().fit(X, np.exp(x / 5) * (1 + 0.01 * NOISE))
    assert_allclose(model.to_polynomial()(x), model.predict(X), rtol=0.015)


def test_time_counts_from_the_first_sample_of_each_target():
    Y = np.c_[3 + 0.5 * x, np.where(x < 10, np.nan, x**2 / 7)]
    model = RationalExtrapolator(nan_policy="omit").fit(DAYS, Y)
    line, parabola = model.to_polynomial(domain=("2024-01-21", "2024-03-01"), unit="hours")
    assert (line.symbol, line.degree(), parabola.degree()) == ("hours", 1, 2)
    assert line.domain.tolist() == [20 * 24, 60 * 24]
    assert_allclose([line(48 * 24), parabola(38 * 24)], [27, 48**2 / 7])


def test_months_are_counted_as_months():
    months = pd.period_range("2020-01", periods=41, freq="M")
    model = RationalExtrapolator().fit(months, x / 3)
    series = model.to_polynomial(domain=(months[12], months[-1] + 8))
    assert series.symbol == "months" and series.domain.tolist() == [12, 48]
    assert series.deriv()(20) == pytest.approx(1 / 3)


def test_a_certified_prediction_is_followed_with_few_enclosures(monkeypatch):
    model = AutoExtrapolator(assume=ExponentialDecay(), noise_level=0.05)
    model.fit(X[::2], cooling(x[::2]).round(1))
    counts = []
    enclosure = Proof.enclosure

    def counted(self, points, confidence):
        counts.append(points.x.size)
        return enclosure(self, points, confidence)

    monkeypatch.setattr(Proof, "enclosure", counted)
    series = model.to_polynomial(domain=(0, 60))
    assert model.certified_ and 0 < sum(counts) < 80
    assert_allclose(
        series(np.array([3, 41, 57])), model.predict([[3], [41], [57]]), rtol=0, atol=0.05
    )


def test_a_pole_is_named_and_a_domain_past_it_warns_once(pole):
    with pytest.raises(ValueError, match="pole near 50,"):
        pole.to_polynomial(domain=(0, 60))
    with pytest.warns(ExtrapolationWarning, match="beyond a real pole") as caught:
        assert pole.to_polynomial(domain=(55, 60))(58) == pytest.approx(-1 / 8, abs=1e-5)
    assert len(caught) == 1


def test_a_far_domain_warns_once_for_all_targets():
    model = AutoExtrapolator().fit(X, np.c_[x + NOISE, NOISE - x])
    with pytest.warns(ExtrapolationWarning, match="Target 0 may be off") as caught:
        model.to_polynomial(domain=(0, 800))
    assert len(caught) == 1


def test_a_jump_is_named_and_the_domain_after_it_will_do():
    with pytest.warns(UserWarning, match="jumps"):
        model = AutoExtrapolator().fit(DAYS, 0.5 * x - 9 * (x >= 25) + 0.05 * NOISE)
    with pytest.raises(ValueError, match=r"between 2024-01-25.* and 2024-01-26"):
        model.to_polynomial()
    series = model.to_polynomial(domain=("2024-01-26", "2024-02-15"))
    assert series.deriv()(30) == pytest.approx(0.5, abs=0.02)


def test_a_peak_too_narrow_for_the_domain_is_named():
    model = RationalExtrapolator().fit(X, 1 / (1 + (x - 12) ** 2))
    with pytest.raises(ValueError, match="too sharply") as caught:
        model.to_polynomial(domain=(-500, 500))
    assert float(re.search(r"near (\S+)", str(caught.value))[1]) == pytest.approx(12, abs=2)


@pytest.mark.parametrize("rows", [slice(None), slice(1)])
def test_a_constant(rows):
    series = RationalExtrapolator().fit(X[rows], np.full(41, 7.0)[rows]).to_polynomial()
    assert_allclose(series.coef, [7])


def test_bad_calls(pole):
    for domain in [5, (3, 1), (0, np.nan), (0, np.inf), DAYS[:2]]:
        with pytest.raises(ValueError, match="domain="):
            pole.to_polynomial(domain=domain)
    with pytest.raises(ValueError, match="unit="):
        pole.to_polynomial(unit="days")
    with pytest.raises(NotFittedError):
        AutoExtrapolator().to_polynomial()
    with pytest.raises(ValueError, match="exactly one column"):
        AutoExtrapolator().fit(np.c_[x, NOISE][:8], x[:8]).to_polynomial()

"""No attack breaks a certificate on its way, and each does once its safeguard is taken out."""

import numpy as np
import pytest
import sklearn
import wrapper_attacks as attacks
from sklearn.utils.fixes import parse_version

from sklearn_chebext import AutoExtrapolator, DampedModes
from sklearn_chebext._certify.classes import programme
from sklearn_chebext._grouped.curve import CurveRecord
from sklearn_chebext._queries.proof import Proof

SEEDS = {
    attacks.scaled_x: range(12),
    attacks.scaled_y: range(4),
    attacks.grouped_pipeline: range(2),
    attacks.drawn: [11, 1, 0],  # one of each kind
}


@pytest.mark.parametrize("attack", attacks.ATTACKS)
def test_no_attack_succeeds(attack):
    assert not attacks.failures(attack, SEEDS[attack])


@pytest.mark.campaign
@pytest.mark.parametrize("attack", attacks.ATTACKS)
def test_no_attack_of_many_succeeds(attack):
    assert not attacks.failures(attack, range(100, 200))


@pytest.mark.parametrize("attack", [attacks.scaled_x, attacks.scaled_y])
def test_an_attack_succeeds_if_a_transformer_is_taken_as_exact(attack, monkeypatch):
    if attack is attacks.scaled_y and parse_version(sklearn.__version__).release < (1, 9):
        pytest.skip("Before 1.9 a scaler does not round its mean to the type of y.")
    monkeypatch.setattr(AutoExtrapolator.__mro__[1], "_with_rounding", lambda self, *_: self)
    assert attacks.failures(attack, SEEDS[attack])


def test_an_attack_succeeds_if_a_group_estimates_its_crossing(monkeypatch):
    monkeypatch.setattr("sklearn_chebext._grouped.curve.own_crossing", lambda *_, **__: None)
    fitted = attacks.s.GroupedExtrapolator.fit

    def fit(self, X, y):
        fitted(self, X, y)
        monkeypatch.setattr(CurveRecord, "is_certified", False)
        return self

    monkeypatch.setattr(attacks.s.GroupedExtrapolator, "fit", fit)
    assert attacks.failures(attacks.grouped_pipeline, [0])


def test_an_attack_succeeds_if_a_band_holds_only_at_the_solved_points(monkeypatch):
    def joined(self, grid, known, confidence):
        ends = self.enclosure(known, confidence)[:, 0]
        return np.array([np.interp(grid.x[0, 1:], known.x[0], end) for end in ends])

    monkeypatch.setattr(Proof, "over_cells", joined)
    assert attacks.failures(attacks.drawn, [1])


def test_a_crossing_under_damped_modes_stops_at_its_limit_of_work(monkeypatch):
    solves = []
    maximise = programme.maximise
    monkeypatch.setattr(programme, "maximise", lambda *a: solves.append(1) or maximise(*a))
    monkeypatch.setattr("sklearn_chebext._certify.classes.damped._WORK_OF_A_SEARCH", 4e5)

    def f(x):
        return np.exp(-x / 5) * np.cos(3 * x)

    x = np.linspace(0, 3, 15)
    model = AutoExtrapolator(assume=DampedModes(1.2, 0.3), noise_level=5e-4)
    found = model.fit(x[:, None], f(x).round(3)).crossing(0.1, direction="up")
    assert len(solves) < 120
    grid = np.linspace(3, 5, 20001)
    assert 3.1 < found.low <= grid[np.argmax(f(grid) >= 0.1)] <= found.high
    assert model.crossing(0.1, direction="up") == found

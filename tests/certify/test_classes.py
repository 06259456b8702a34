"""Enclosures under each assumption: true, nearly the narrowest, and refuted by wrong data."""

from copy import deepcopy

import class_attacks
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize
from sklearn.base import clone

from sklearn_chebext import (
    AssumptionWarning,
    AutoExtrapolator,
    BandLimited,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    DampedModes,
    ExponentialDecay,
    PowerLawDecay,
    Shape,
)
from sklearn_chebext._certify.classes import damped
from sklearn_chebext._certify.classes.programme import ModeClass
from sklearn_chebext._certify.classes.supremum import nodes, supremum

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn_chebext.ExtrapolationWarning", "ignore:No polynomial was found"
)
t = np.arange(1.0, 26)
T, NOISE = t[:, None], 0.005


def curve(t):
    return 5 + 30 * np.exp(-t / 9)


y = curve(t).round(2)


def fitted(assume, kind=ChebyshevExtrapolator, values=y):
    return kind(assume=assume, noise_level=NOISE).fit(T, values)


def narrowest(terms, at, values=y, mass=1e9):
    """The range of a constant plus positive multiples of many terms, by one large programme."""
    design = np.column_stack([np.ones(len(t) + 1), terms(np.append(t, at)[:, None])])
    rows = np.vstack([design[:-1], -design[:-1], np.arange(design.shape[1]) > 0])
    limits = np.concatenate([values + NOISE, NOISE - values, [mass]])
    bounds = [(None, None)] + [(0, None)] * (design.shape[1] - 1)
    return -sum(
        optimize.linprog(sign * design[-1], rows, limits, bounds=bounds).fun for sign in (1, -1)
    )


RATES = np.geomspace(1e-3, 30, 1500)
RIM = np.r_[1j * np.linspace(0, 1, 25), 1j * np.exp(1j * np.linspace(0, np.pi / 2, 40))] / 8
TURNS, KNOTS = np.exp(2j * np.pi * np.arange(24) / 24), np.arange(0, 50, 0.5)


@pytest.mark.parametrize("at", [12.5, 27, 40])
@pytest.mark.parametrize(
    ("assume", "terms", "mass"),
    [
        (ExponentialDecay(), lambda x: np.exp(-RATES * (x - 1)), 1e9),
        (ExponentialDecay(20), lambda x: np.exp(-np.maximum(RATES, 1 / 20) * (x - 1)), 1e9),
        (
            DampedModes(32, 8),
            lambda x: (np.exp(RIM * (x - 1))[..., None] * TURNS).real.reshape(len(x), -1),
            32,
        ),
        (Shape(slope=(None, 0), curvature=(0, None)), lambda x: np.maximum(KNOTS - x, 0), 1e9),
    ],
    ids=lambda value: type(value).__name__,
)
def test_the_enclosure_is_nearly_the_narrowest(assume, terms, mass, at):
    (low,), (high,) = fitted(assume).predict_enclosure([[at]])
    assert low <= curve(at) <= high
    assert 0.99 < (high - low) / narrowest(terms, at, mass=mass) < 1.1


def test_a_power_law_is_nearly_the_narrowest():
    values = (2 - 3 / t**0.6).round(2)
    (low,), (high,) = fitted(PowerLawDecay(), values=values).predict_enclosure([[400]])
    assert 0.99 < (high - low) / narrowest(lambda x: -(x**-RATES), 400, values) < 1.1


def test_a_limit_on_curvature_gives_the_textbook_range():
    # Through exact zeros at steps h, |f''| <= 1 allows a slope of up to h / 2 at the last.
    model = ChebyshevExtrapolator(assume=Shape(curvature=(-1, 1)), noise_level=0).fit(T[:2], [0, 0])
    assert_allclose(model.predict_enclosure([[4]]), [[-3], [3]], rtol=1e-6)


@pytest.mark.parametrize("draw", class_attacks.CLASSES)
@pytest.mark.parametrize(
    "seeds", [range(2, 6), pytest.param(range(6, 400), marks=pytest.mark.campaign)], ids=str
)
def test_attacks_come_near_an_end_and_never_pass_it(draw, seeds, monkeypatch):
    if len(seeds) < 10:  # a shorter search for a crossing makes the same kinds of step
        monkeypatch.setattr(damped, "_WORK_OF_A_SEARCH", 5e5)
    assert class_attacks.campaign(draw, seeds) < 0.1


def test_the_supremum_finds_a_peak_between_all_its_points():
    edges = np.arange(4.0)
    for peak in np.random.default_rng(0).uniform(0, 3, 20):
        limit, _ = supremum(
            edges, np.cos(3 * (nodes(edges) - peak) / 2), np.full(3, 1e-14), np.real, 1e-9
        )
        assert 1 <= limit < 1 + 2e-9


def test_every_estimator_gives_one_enclosure_and_bounds_by_it():
    new, found = np.array([[0.5], [3.3], [30], [900]]), []
    for kind in (AutoExtrapolator, ChebyshevExtrapolator, ChebyshevExtrapolatorCV):
        model = fitted(ExponentialDecay(), kind)
        found.append(ends := model.predict_enclosure(new))
        value, bound = model.predict(new, return_bound=True)
        assert model.certified_ and model.noise_level_ == NOISE
        assert_allclose(bound, np.abs(ends - value).max(axis=0))
        assert_array_equal(model.predict_enclosure(new[2:3]), np.array(ends)[:, 2:3])
    assert_allclose(found, [found[0]] * 3)
    assert np.isposinf(found[0][1][0]) and np.isfinite(found[0][0]).all()
    assert_allclose(fitted(ExponentialDecay()).coef_, ChebyshevExtrapolator().fit(T, y).coef_)


def test_the_trusted_range_ends_where_the_bound_passes_the_tolerance():
    model = fitted(ExponentialDecay(), AutoExtrapolator)
    low, high = model.trusted_range(0.02)
    assert low == 1 and model.predict_bound([[high]]) <= 0.02 < model.predict_bound([[1.02 * high]])


@pytest.mark.parametrize(
    ("kind", "tolerance"),
    [(AutoExtrapolator, 0.1), (ChebyshevExtrapolator, 2.4), (AutoExtrapolator, 2.6)],
)
def test_the_trusted_range_holds_between_the_samples(kind, tolerance):
    x = np.arange(9.0)
    model = kind(assume=Shape(slope=(-5, 5)), noise_level=0.01).fit(x[:, None], x / 10)
    low, high = model.trusted_range(tolerance)
    assert model.predict_bound(np.linspace(low, high, 41)[:, None]).max() <= tolerance
    # Half way between two samples f may be 2.5 from their chord.
    assert high - low > 8 if tolerance > 2.51 else tolerance / 5 < high - low < 1


@pytest.mark.parametrize(("side", "until"), [(1, 300), (-1, -300)])
def test_a_crossing_waits_as_long_as_a_concave_function_must(side, until):
    x = np.arange(1.0, 32)
    model = ChebyshevExtrapolator(assume=Shape(curvature=(None, 0)), noise_level=1e-9)
    found = model.fit(side * x[:, None], np.sqrt(x)).crossing(10, until=until)
    by_last_chord = 31 + (10 - np.sqrt(31)) / (np.sqrt(31) - np.sqrt(30))
    assert 0.99 * by_last_chord < side * (found.low if side > 0 else found.high) <= by_last_chord


def test_a_list_gives_the_intersection():
    parts, new = [DampedModes(32, 8), Shape(values=(4.5, None), slope=(None, 0))], [[26], [60]]
    first, second = (np.array(fitted(part).predict_enclosure(new)) for part in parts)
    both = np.maximum(first[0], second[0]), np.minimum(first[1], second[1])
    assert_allclose(fitted(parts).predict_enclosure(new), both)


def test_dates_bars_and_several_targets():
    hours, hour = pd.date_range("2024", periods=26, freq="h", tz="Europe/Paris"), pd.Timedelta("1h")
    assume = [ExponentialDecay(20 * hour), Shape(slope=(-240, 240), per=24 * hour)]
    model = ChebyshevExtrapolator(assume=assume).fit(hours[:-1], np.c_[y, -y], y_error=NOISE)
    low, high = fitted(ExponentialDecay(20)).predict_enclosure([[26]])
    assert_allclose(
        model.predict_enclosure(hours[-1:]), [np.c_[low, -high], np.c_[high, -low]], atol=3e-4
    )


def test_with_gaussian_noise_a_decay_is_enclosed_everywhere_at_once():
    x, new, held = np.linspace(1, 25, 128), np.array([2, 9, 20, 26, 40]), []
    model = ChebyshevExtrapolator(assume=ExponentialDecay(), noise_level=0.3, noise="gaussian")
    for seed in range(5):
        model.fit(x[:, None], curve(x) + np.random.default_rng(seed).normal(0, 0.3, 128))
        low, high = model.predict_enclosure(new[:, None], confidence=0.8)
        held.append(model.certified_ and np.all((low <= curve(new)) & (curve(new) <= high)))
        assert high[2] - low[2] < 0.6  # one row alone would allow about 2
    assert np.mean(held) >= 0.8


def test_many_rows_are_enclosed_from_a_few():
    x = np.random.default_rng(0).uniform(1, 25, 200_000)
    model = ChebyshevExtrapolator(assume=ExponentialDecay(), noise_level=NOISE).fit(
        x[:, None], curve(x).round(2)
    )
    (low,), (high,) = model.predict_enclosure([[40]])
    assert low <= curve(40) <= high < low + 1e-3


@pytest.mark.parametrize(
    "assume",
    [ExponentialDecay(), PowerLawDecay(), Shape(slope=(None, 0)), DampedModes(32, 8)],
    ids=repr,
)
def test_a_refuted_assumption_is_named_with_the_noise_that_would_fit(assume):
    wavy, model = (
        y + 0.7 * np.sin(t),
        ChebyshevExtrapolator(assume=[Shape(values=(0, 99)), assume], outliers="keep"),
    )
    with pytest.warns(AssumptionWarning, match=type(assume).__name__) as said:
        assert not model.set_params(noise_level=NOISE).fit(T, wavy).certified_
    message = next(str(w.message) for w in said if w.category is AssumptionWarning)
    needed = float(message.split("take noise_level=")[1].split()[0])
    assert clone(model).set_params(noise_level=needed).fit(T, wavy).certified_
    with pytest.warns(AssumptionWarning):
        assert not model.set_params(noise_level=0.9 * needed).fit(T, wavy).certified_


def test_a_wave_a_little_too_fast_is_refuted():
    x = np.linspace(0, 30, 150)
    with pytest.warns(AssumptionWarning, match="BandLimited"):
        ChebyshevExtrapolator(assume=BandLimited(1.2, 4), noise_level=0.01).fit(
            x[:, None], np.sin(1.75 * x)
        )


def test_slopes_are_refused_or_no_worse_than_the_assumption_alone():
    model = fitted(ExponentialDecay())
    assert_allclose(model.derivative([[10]]), -30 / 9 * np.exp(-10 / 9), atol=0.01)
    for call in (
        lambda: model.derivative([[10]], return_bound=True),
        lambda: model.integral(2, 9, return_bound=True),
        lambda: model.predict_bound([[9]], method="paper"),
    ):
        with pytest.raises(ValueError, match="no certified bound"):
            call()
    model = ChebyshevExtrapolator(assume=BandLimited(1, 2 * np.pi), noise_level=0.1).fit(
        T, np.sin(t)
    )
    slope, bound = model.derivative([[25]], return_bound=True)
    assert abs(slope - np.cos(25)) <= bound <= (1 + abs(slope)) * (1 + 1e-6)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Shape(slope=(1, 0)), "slope"),
        (lambda: Shape(values=3), "values"),
        (lambda: Shape(curvature=(np.nan, 1)), "curvature"),
        (lambda: Shape(), "limits nothing"),
        (lambda: ExponentialDecay(-1), "longest_time"),
        (lambda: PowerLawDecay(0), "least_power"),
        (lambda: fitted([ExponentialDecay]), "assume="),
        (lambda: AutoExtrapolator(assume=PowerLawDecay()).fit(T - 1, y), "x > 0"),
        (lambda: fitted(PowerLawDecay(), values=1 / t).predict([[-1]]), "x > 0"),
        (
            lambda: AutoExtrapolator(assume=Shape(slope=(0, 1))).fit(
                pd.date_range("2024", periods=25), y
            ),
            "per",
        ),
        (
            lambda: ChebyshevExtrapolator(assume=ExponentialDecay(), domain=(1, 25)).partial_fit(
                T, y
            ),
            "ExponentialDecay",
        ),
    ],
)
def test_bad_arguments_are_refused_by_name(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("noise", ["bounded", "gaussian"])
def test_a_reused_solution_is_true_nearly_as_narrow_and_free_of_the_batch(noise, monkeypatch):
    def curve(x):
        return np.exp(-3 * x) + 0.5 * np.exp(-0.7 * x)

    x = np.linspace(0, 1, 60)
    y = curve(x) + np.random.default_rng(0).uniform(-1e-3, 1e-3, 60)
    ahead = 1 + np.geomspace(0.01, 3, 5)[:, None]

    def enclose(points):
        model = ChebyshevExtrapolator(assume=ExponentialDecay(), noise_level=1e-3, noise=noise)
        return np.array(model.fit(x[:, None], y).predict_enclosure(points))

    low, high = enclose(ahead)
    assert np.all((low < curve(ahead[:, 0])) & (curve(ahead[:, 0]) < high))
    assert_allclose(enclose(ahead[[3]]), [low[[3]], high[[3]]], rtol=1e-12)
    monkeypatch.setattr(ModeClass, "_from_anchor", lambda *_: None)
    assert np.all(high - low < 1.05 * np.diff(enclose(ahead), axis=0))


def test_a_repeated_question_is_not_solved_again(monkeypatch):
    model = AutoExtrapolator(assume=ExponentialDecay(), noise_level=NOISE, noise="gaussian")
    unasked = deepcopy(model.fit(T, y))
    new = np.array([[7.5], [30.0]])
    expected = np.array(model.predict_enclosure(new))
    low, _ = model.predict_enclosure(new)
    low[:] = 0  # the caller's copy is its own

    with monkeypatch.context() as patch:
        patch.setattr(ModeClass, "at", lambda *_: pytest.fail("solved again"))
        model.predict(new)
        model.predict_interval(new)
        model.predict_bound(new)
        assert_array_equal(model.predict_enclosure(new[::-1]), expected[:, ::-1])

    # Another confidence, and other points, get answers of their own.
    for at, confidence in (new, 0.5), (new + 1, 0.5):
        found = model.predict_enclosure(at, confidence=confidence)
        alone = deepcopy(unasked).predict_enclosure(at, confidence=confidence)
        assert_array_equal(found, alone)


def test_damped_modes_are_summed_alike_from_the_kept_table():
    x = np.linspace(0, 4, 300)
    readings = np.exp(-x / 2) * np.cos(x) + np.random.default_rng(0).normal(0, 0.01, 300)
    model = ChebyshevExtrapolator(assume=DampedModes(1.5, 0.8), noise_level=0.01, noise="gaussian")
    feasible_set = model.fit(x[:, None], readings)._parts[0].uncertainty.proof.feasible_sets[0]
    window = feasible_set._classes(0.05)[1][0]._window(1.0)

    points = np.append(window.evidence.x[::2], 1.05)
    q = np.random.default_rng(1).normal(size=len(points))
    expected = window.terms_at_nodes(points, 4) @ q
    assert_allclose(window._sum_at_nodes(q, points, 4), expected, atol=1e-11)

"""What a model that an earlier release saved still promises once it is loaded.

Predictions stay as they were. A certified range holds the truth and is about as narrow as it was.
An estimated range may change with better methods, but not by its scale.
"""

import pickle
from dataclasses import fields, is_dataclass
from functools import cache
from itertools import product

import joblib
import numpy as np
import pytest
import skops.io
from numpy.testing import assert_allclose, assert_equal
from saved_models import CASES, FOLDER, HORIZON, ask, attributes, current_format, drawn_lines
from sklearn.base import BaseEstimator, clone

from sklearn_chebext import EdgeSplit, ExtrapolationDisplay

pytestmark = pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")

# The least and the most that a range may be, over what it was when saved. Estimates are by format,
# since each release had its own methods. Before format 5 the network's far intervals were too wide.
CERTIFIED_RATIOS = (0.95, 1.05)
ESTIMATED_RATIOS = {1: (0.5, 1.3), 2: (0.17, 3), 3: (0.22, 2.1), 4: (0.25, 1.35), 5: (0.8, 1.25)}
OWN_RATIOS = {(2, "rational"): (0.7, 6), (2, "auto, one refuted, one outlier"): (0.1, 3)}
# How far a prediction may move where loading corrects a fault, or drops a switch of an old release.
CORRECTED = {
    (2, "two seasons"): 2e-2,
    (2, "limits"): 4e-2,
    (3, "limits"): 4e-2,
    (2, "unnested seasons"): 1e-2,
    **dict.fromkeys(product([2, 3], ["auto table", "two series with gaps"]), 1e-3),
}

RECORDS = {
    (int(path.stem.removeprefix("promises_")), name): record
    for path in sorted(FOLDER.glob("promises_*.joblib"))
    for name, record in joblib.load(path).items()
}


def for_each(is_wanted):
    keys = [key for key, record in RECORDS.items() if is_wanted(key[1], record)]
    return pytest.mark.parametrize(("number", "name"), keys)


def for_each_answer_to(question):
    return for_each(lambda name, record: question in record["answers"])


def load(number, name):
    return pickle.loads(RECORDS[number, name]["model"])


# Questions share one model, so that the ensemble behind its ranges is fitted once.
load_once = cache(load)


@cache
def now_and_then(number, name, question):
    now = ask(load_once(number, name), CASES[name], question)
    return now, RECORDS[number, name]["answers"][question]


def unpacked(value):
    """Return all that a model holds as plain containers, without going through its saved format."""
    if isinstance(value, BaseEstimator | EdgeSplit):
        return type(value), unpacked(vars(value))
    if is_dataclass(value):
        return type(value), [unpacked(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, dict):
        return {name: unpacked(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [unpacked(item) for item in value]
    return value


def was_certified(number, name):
    return RECORDS[number, name]["attributes"].get("certified_", False)


def assert_same_scale(number, name, now, then, is_certified=False):
    estimated = OWN_RATIOS.get((number, name), ESTIMATED_RATIOS[number])
    least, most = (
        np.where(is_certified, *pair) for pair in zip(CERTIFIED_RATIOS, estimated, strict=True)
    )
    assert np.all(holds(least * then, now, most * then)), now / then


def assert_same_where_stored(value, saved, is_stored):
    """A forecaster of format 1 works out other times anew, with the members of format 2."""
    assert_allclose(value[is_stored], saved[is_stored], rtol=1e-7)
    assert_allclose(value, saved, rtol=0.1)


def holds(low, truth, high):
    return (low <= truth) & (truth <= high)


def test_every_format_has_its_promises_recorded():
    numbers = range(1, current_format() + 1)
    assert set(RECORDS) == {(n, name) for n in numbers for name in CASES if CASES[name].since <= n}


@for_each_answer_to("predict")
def test_predictions_and_fitted_facts_stay(number, name):
    value, saved = now_and_then(number, name, "predict")
    case = CASES[name]
    if number == 1 and "forecast" in RECORDS[number, name]["answers"]:
        steps = (case.points - case.X[0]).astype(float)[:, 0]
        assert_same_where_stored(value, saved, (steps >= 0) & (steps < len(case.X) + HORIZON))
    elif name == "auto decay":  # its guess is cut to the enclosure, which a solver finds anew
        bound = RECORDS[number, name]["answers"]["predict_bound"]
        assert np.all(np.abs(value - saved) <= 1e-7 * np.abs(saved) + 1e-3 * bound)
    else:
        assert_allclose(value, saved, rtol=CORRECTED.get((number, name), 1e-7))
    now = attributes(load(number, name))
    for attribute, value in RECORDS[number, name]["attributes"].items():
        assert_equal(now[attribute], value, err_msg=attribute)


@for_each_answer_to("predict")
def test_saving_again_changes_nothing(number, name):
    model = load(number, name)
    assert_equal(unpacked(pickle.loads(pickle.dumps(model))), unpacked(model))


@for_each_answer_to("predict_bound")
def test_bounds_hold_the_truth_and_keep_their_scale(number, name):
    case = CASES[name]
    bound, saved = now_and_then(number, name, "predict_bound")
    value, _ = now_and_then(number, name, "predict")
    error = np.abs(value - case.truth(case.points))
    is_certified = was_certified(number, name)
    assert_same_scale(number, name, bound, saved, is_certified)
    assert np.all((error <= bound) | ~np.asarray(is_certified))
    assert np.sum(error <= bound) >= np.sum(error <= saved) - 1


@for_each_answer_to("predict_interval")
def test_intervals_hold_the_truth_and_keep_their_scale(number, name):
    case = CASES[name]
    (low, high), (saved_low, saved_high) = now_and_then(number, name, "predict_interval")
    value, _ = now_and_then(number, name, "predict")
    truth = case.truth(case.points)
    assert np.all(holds(low, value, high))
    assert_same_scale(number, name, high - low, saved_high - saved_low)
    assert holds(low, truth, high).mean() >= holds(saved_low, truth, saved_high).mean() - 0.25


@for_each_answer_to("predict_enclosure")
def test_enclosures_hold_the_truth_and_keep_their_scale(number, name):
    case = CASES[name]
    (low, high), (saved_low, saved_high) = now_and_then(number, name, "predict_enclosure")
    truth = case.truth(case.points)
    is_held = holds(low, truth, high)
    is_certified = was_certified(number, name)
    assert_same_scale(number, name, high - low, saved_high - saved_low, is_certified)
    assert np.all(is_held | ~np.asarray(is_certified))
    assert is_held.sum() >= holds(saved_low, truth, saved_high).sum() - 1


@for_each_answer_to("forecast")
def test_forecasts_stay_and_their_intervals_keep_their_scale(number, name):
    (value, low, high), (saved, saved_low, saved_high) = now_and_then(number, name, "forecast")
    assert_same_where_stored(value, saved, np.arange(len(value)) < HORIZON)
    if number > 1:
        assert_allclose(value, saved, rtol=CORRECTED.get((number, name), 1e-7))
    assert np.all(holds(low, value, high))
    assert_same_scale(number, name, high - low, saved_high - saved_low)


@for_each_answer_to("crossing")
def test_crossings_hold_the_truth_and_keep_their_scale(number, name):
    case = CASES[name]
    (value, low, high), (saved, saved_low, saved_high) = now_and_then(number, name, "crossing")
    grid = np.linspace(4, 6, 200_001)[:, None]
    truth = grid[np.argmax(case.truth(grid) <= case.level), 0]
    assert value == pytest.approx(saved, rel=1e-4)
    assert low <= truth <= high
    assert_same_scale(number, name, high - low, saved_high - saved_low, was_certified(number, name))


@for_each_answer_to("limit")
def test_limits_hold_the_truth_and_keep_their_scale(number, name):
    (value, low, high), (saved, saved_low, saved_high) = now_and_then(number, name, "limit")
    # A polynomial's guess of it leans on an ensemble that is fitted on loading.
    assert abs(value - saved) < 0.05 * (saved_high - saved_low)
    assert low <= CASES[name].function(np.inf) <= high
    assert_same_scale(number, name, high - low, saved_high - saved_low, was_certified(number, name))


@for_each_answer_to("trusted_range")
def test_trusted_ranges_reach_about_as_far(number, name):
    ends, saved = now_and_then(number, name, "trusted_range")
    edges = CASES[name].X[[0, -1], 0]
    assert_same_scale(
        number, name, abs(ends - edges), abs(saved - edges), was_certified(number, name)
    )


@for_each(lambda name, record: "refuted" in name)
def test_only_the_sound_targets_are_certified(number, name):
    model = load(number, name)
    has_outlier = "outlier" in name
    assert model.certified_.tolist() == [True, False, not has_outlier]
    if has_outlier:
        assert model.outliers_[2].tolist() == [25]


@for_each(lambda name, record: CASES[name].is_stream)
def test_a_stream_continues_as_if_it_had_never_been_saved(number, name):
    case = CASES[name]
    rest = case.X[1::2], case.samples()[1::2]
    loaded = load(number, name).partial_fit(*rest)
    fresh = case.fit().partial_fit(*rest)
    assert loaded.certified_ == fresh.certified_ == was_certified(number, name)
    assert_allclose(loaded.coef_, fresh.coef_, atol=1e-12)
    bounds = [model.predict_bound(case.points) for model in (loaded, fresh)]
    assert_same_scale(number, name, *bounds, fresh.certified_)


@for_each(lambda name, record: name in ("subclass", "certified", "weekly", "decay"))
def test_a_loaded_model_can_be_cloned_and_refitted(number, name):
    case = CASES[name]
    model = load(number, name)
    fresh = case.make()
    if "extrapolation" in fresh.get_params():  # which a loaded polynomial has as "continue"
        fresh.set_params(extrapolation=model.extrapolation)
    expected = fresh.fit(case.X, case.samples()).predict(case.points)
    for each in (clone(model), model):
        assert_allclose(each.fit(case.X, case.samples()).predict(case.points), expected, rtol=1e-7)


@for_each(lambda name, record: name == "subclass")
def test_a_subclass_keeps_its_own_attributes(number, name):
    model = load(number, name)
    assert type(model) is CASES[name].make
    assert model.get_params() == {"degree": 6, "label": "volts"}
    assert model.peak_ == pytest.approx(1, abs=1e-2)
    assert model._notes == {"rows": [60]}


@for_each(lambda name, record: "display" in record)
def test_a_saved_display_draws_what_it_drew(number, name):
    record = RECORDS[number, name]
    lines = drawn_lines(pickle.loads(record["display"]))
    for saved in record["lines"]:
        assert any(line.shape == saved.shape and np.allclose(line, saved) for line in lines)


@for_each(lambda name, record: "display" in record)
def test_a_loaded_model_can_be_displayed(number, name):
    case = CASES[name]
    display = ExtrapolationDisplay.from_estimator(load(number, name), case.X, case.samples())
    labels = " ".join(display.ax_.get_legend_handles_labels()[1])
    assert ("certified" in labels) == was_certified(number, name)


@pytest.mark.parametrize(
    "path", sorted(FOLDER.glob("promises_*.skops")), ids=lambda path: path.name
)
def test_a_skops_file_answers_as_the_pickle_does(path):
    number = int(path.stem.removeprefix("promises_"))
    models = skops.io.load(path, trusted=skops.io.get_untrusted_types(file=path))
    for name, model in models.items():
        assert_equal(unpacked(model), unpacked(load(number, name)))
        if "predict" in RECORDS[number, name]["answers"]:
            expected, _ = now_and_then(number, name, "predict")
            assert_allclose(ask(model, CASES[name], "predict"), expected, rtol=1e-7)

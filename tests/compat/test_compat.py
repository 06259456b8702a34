import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
import skops.io
from numpy.testing import assert_allclose
from packaging.version import parse as parse_version
from saved_models import FOLDER, X, current_format, fitted_models, outputs, y
from sklearn import config_context
from sklearn.base import BaseEstimator

import sklearn_chebext
from sklearn_chebext import AssumptionWarning, BandLimited, ChebyshevExtrapolator

# The streams of format_2_monthly_streams.joblib have seen the first 30 of these rows.
MONTHS = pd.period_range("2020-01", periods=40, freq="M")
WAVE = np.sin(np.arange(40) / 16).round(2)


@pytest.fixture(scope="module")
def models():
    return fitted_models()


@pytest.mark.parametrize("number", range(1, current_format() + 1))
def test_every_format_loads_and_predicts_as_it_did(number):
    cases = joblib.load(FOLDER / f"format_{number}.joblib")
    for model, points, expected in cases.values():
        for method, values in outputs(model, points).items():
            if method in ("predict", "transform"):
                assert_allclose(values, expected[method], rtol=1e-7)
            elif method == "predict_bound" and np.all(model.certified_):
                # It is worked out anew, and may differ where rounding or a solver sets it.
                assert_allclose(
                    values, expected[method], rtol=0.05 if model.assume else 1e-7, atol=1e-10
                )
            elif method == "predict_interval":  # an estimate may change, but not by its scale
                assert np.all(
                    (values[0] <= expected["predict"] + 1e-6)
                    & (expected["predict"] - 1e-6 <= values[1])
                )
                assert np.all(
                    np.diff(values, axis=0) < 6 * np.diff(expected[method], axis=0) + 1e-7
                )
            else:
                assert np.all(values > 0)
    assert cases["certified"][0].certified_
    assert_allclose(cases["certified"][0].reach_, [[-4 / 3, 16 / 3]])
    assert str(cases["forecaster"][0].forecast().times[0]) == "2024-03-01"
    assert len(list(cases["cv"][0].cv.split(X))) == 2
    stream = cases["stream"][0].partial_fit(X[1::2], y[1::2])
    assert_allclose(stream.coef_, ChebyshevExtrapolator(stream.degree_).fit(X, y).coef_, atol=1e-12)


def is_plain(value):
    if isinstance(value, dict):
        return all(map(is_plain, value.values()))
    if type(value) in (list, tuple):
        return all(map(is_plain, value))
    if type(value).__name__ in sklearn_chebext.__all__:  # also a splitter or an assumption
        return not isinstance(value, BaseEstimator) or is_plain(value.__getstate__())
    return isinstance(value, np.ndarray | np.generic | int | float | str | None)


def test_saved_state_is_plain_and_names_no_private_module(models):
    for model, _ in models.values():
        assert is_plain(model.__getstate__())
        assert b"sklearn_chebext." not in pickle.dumps(model)


def test_skops_needs_to_trust_only_public_classes(models):
    for model, points in models.values():
        data = skops.io.dumps(model)
        names = skops.io.get_untrusted_types(data=data)
        ours = {name.rpartition(".")[2] for name in names if name.startswith("sklearn_chebext")}
        assert ours <= set(sklearn_chebext.__all__)
        loaded, expected = skops.io.loads(data, trusted=names), outputs(model, points)
        for method, values in outputs(loaded, points).items():
            assert_allclose(values, expected[method], rtol=1e-9)


def test_certificates_that_format_2_gave_in_error_are_withdrawn():
    with pytest.warns(AssumptionWarning, match="withdrawn.*Refit") as seen:
        cases = joblib.load(FOLDER / "format_2_withdrawn.joblib")
    messages = [str(each.message) for each in seen if each.category is AssumptionWarning]
    assert len(messages) == 2
    assert "months" in messages[0]
    assert "columns" in messages[1]
    for model, points, expected in cases.values():
        assert model.certified_ is False
        assert_allclose(model.predict(points), expected, rtol=1e-7)


def monthly_stream(name):
    """Each is pickled on its own, since loading one of them warns."""
    return pickle.loads(joblib.load(FOLDER / "format_2_monthly_streams.joblib")[name])


def assert_continues_in_months(stream, *, certified):
    assert stream.certified_ is certified
    stream.partial_fit(MONTHS[30:35], WAVE[30:35])
    stream = pickle.loads(pickle.dumps(stream))
    stream.partial_fit(MONTHS[35:].to_timestamp(), WAVE[35:])
    assert stream.certified_ is certified
    expected = np.polynomial.Chebyshev.fit(np.arange(40), WAVE, 4)
    assert_allclose(stream.coef_, expected.coef, atol=1e-12)
    polynomial = stream.to_polynomial()
    assert polynomial.symbol == "months"
    assert_allclose(polynomial(np.arange(40)), stream.predict(MONTHS), atol=1e-12)


@pytest.mark.parametrize("name", ["estimated", "certified"])
def test_a_monthly_stream_of_format_2_continues(name):
    """The first assumes a period in days but no noise level, the second a period in months."""
    assert_continues_in_months(monthly_stream(name), certified=name == "certified")


def test_a_stream_continues_without_the_certificate_that_loading_withdrew():
    with pytest.warns(AssumptionWarning, match="withdrawn.*months.*Refit"):
        stream = monthly_stream("withdrawn")
    assert_continues_in_months(stream, certified=False)
    assert stream.fit(MONTHS, WAVE).certified_


def test_a_stream_in_months_is_not_certified_once_it_assumes_days():
    stream = monthly_stream("certified")
    stream.set_params(assume=BandLimited(2, np.timedelta64(3000, "D")))
    with pytest.warns(AssumptionWarning, match="no longer certified"):
        stream.partial_fit(MONTHS[30:], WAVE[30:])
    assert stream.certified_ is False


def test_a_stream_in_days_refuses_an_assumption_in_months():
    stream = monthly_stream("estimated").fit(MONTHS[:30], WAVE[:30])
    stream.set_params(assume=BandLimited(2, np.timedelta64(100, "M")))
    with pytest.raises(ValueError, match="whether time counts in months"):
        stream.partial_fit(MONTHS[30:], WAVE[30:])


@pytest.mark.parametrize("months", [MONTHS, np.arange("2020-01", "2023-05", dtype="M8[M]")])
def test_a_refit_under_an_assumption_in_days_still_gives_a_polynomial_in_months(months):
    model = monthly_stream("estimated").fit(months, WAVE)
    model = pickle.loads(pickle.dumps(model))
    assert model.to_polynomial().symbol == "months"
    assert_allclose(model.to_polynomial()(np.arange(40)), WAVE, atol=0.01)


@pytest.mark.filterwarnings("ignore::sklearn_chebext.ExtrapolationWarning")
def test_loading_corrects_the_faults_of_format_3():
    saved = joblib.load(FOLDER / "format_3_faults.joblib")
    # This line with gaps had an interval of ±8e19 at its horizon, where the truth is 84.4.
    _, _, low, high = saved["forecaster"].forecast()
    assert low[-1] < 84.4 < high[-1] < low[-1] + 200
    # This surface had a cliff where its second column's logarithm ends.
    sides = saved["surface"].predict([[2, -1e-3], [2, 1e-3]])
    assert_allclose(*sides, rtol=0.05)


@pytest.mark.parametrize("number", [2, 3])
def test_an_old_ensemble_lists_its_members(number):
    model, _, _ = joblib.load(FOLDER / f"format_{number}.joblib")["auto"]
    weights = pd.DataFrame(model.candidates_).groupby("side")["weight"].sum()
    assert_allclose(weights, [1, 1, 1])


def test_a_later_format_is_refused():
    model = ChebyshevExtrapolator().fit(X, y)
    model._format += 1
    with pytest.raises(ValueError, match="Upgrade"):
        pickle.loads(pickle.dumps(model))


@pytest.mark.skipif(
    parse_version(sklearn.__version__) < parse_version("1.9"),
    reason="the pipelines were saved by scikit-learn 1.9",
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_display_and_routed_pipelines_of_format_1_still_work():
    saved = joblib.load(FOLDER / "format_1_display_and_routing.joblib")
    assert saved["display"].plot().bound_.get_label() == "estimated bound"
    with config_context(enable_metadata_routing=True):
        for name in ("routed", "routed ratio"):
            value, std = saved[name].predict([[1]], return_std=True)
            assert abs(value[0] - np.sin(1)) < std[0] < 1e-3

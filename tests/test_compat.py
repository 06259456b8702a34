import pickle

import joblib
import numpy as np
import pytest
import sklearn
import skops.io
from numpy.testing import assert_allclose
from packaging.version import parse as parse_version
from saved_models import FOLDER, X, fitted_models, outputs, y
from sklearn import config_context

import sklearn_chebext
from sklearn_chebext import ChebyshevExtrapolator, EdgeSplit
from sklearn_chebext._assumptions import Assumption
from sklearn_chebext._base import FORMAT


@pytest.fixture(scope="module")
def models():
    return fitted_models()


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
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
                    np.diff(values, axis=0) < 30 * np.diff(expected[method], axis=0) + 1e-7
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
    return isinstance(
        value, np.ndarray | np.generic | int | float | str | EdgeSplit | Assumption | None
    )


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
    for model, points, expected in joblib.load(FOLDER / "format_2_withdrawn.joblib").values():
        assert model.certified_ is False
        assert_allclose(model.predict(points), expected, rtol=1e-7)


def test_a_later_format_is_refused():
    model = ChebyshevExtrapolator().fit(X, y)
    model._format = FORMAT + 1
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

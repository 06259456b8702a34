"""A fitted forecaster goes on with the priors that it was fitted with."""

import pickle
from dataclasses import fields, replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_chebext import ChebyshevForecaster
from sklearn_chebext._compat import format_3
from sklearn_chebext._compat.schema import SCHEMA
from sklearn_chebext._forecast.settings import Priors


def test_a_loaded_model_forecasts_with_its_own_priors():
    y = np.random.default_rng(0).normal(size=60).cumsum()
    model = ChebyshevForecaster(2).fit(np.arange(60)[:, None], y)
    before_the_start = [[-1], [-2]]  # these steps are not stored, so they need a new backtest
    usual = model.predict(before_the_start)

    (batch,) = model._batches
    priors = batch.setup.priors
    favoured = tuple((name, (50 * (name == "mean"), *row[1:])) for name, row in priors.by_trait)
    setup = batch.setup._replace(priors=replace(priors, by_trait=favoured))
    model._batches = [batch._replace(setup=setup)]
    retuned = model.predict(before_the_start)
    assert not np.allclose(retuned, usual)
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(before_the_start), retuned)


@pytest.mark.parametrize("is_format_2", [False, True])
def test_no_prior_of_a_saved_model_is_left_to_the_defaults(is_format_2):
    names = {field.name for field in fields(Priors)}
    assert set(SCHEMA["Priors"].attributes().values()) == names

    setup = {"season": 4, "is_format_2": is_format_2}
    batch = {"setup": setup, "stored": {"value": np.ones((1, 2))}}
    state = format_3.upgrade({"_batches": [batch], "outliers_": []})
    priors = state["_batches"][0]["setup"]["priors"]
    assert set(priors) == {"_type", *SCHEMA["Priors"].attributes()}
    assert priors["seasonal_scorings"][0][1] == (0.02 if is_format_2 else 0.09)

import warnings
from functools import cache

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

from sklearn_chebext import ChebyshevExtrapolatorCV, ChebyshevForecaster, GroupedExtrapolator

X = np.arange(200.0)[:, None]
Y = np.random.default_rng(0).normal(size=(200, 70)).cumsum(axis=0)
TABLE = np.c_[np.arange(80) // 20, np.arange(80) % 20]
WEAR = (1 + TABLE[:, 0] / 5) * TABLE[:, 1] ** 1.5 + np.random.default_rng(0).normal(size=80)
WORK = {
    "grouped": lambda n: (
        GroupedExtrapolator(id_column=0, n_jobs=n).fit(TABLE[:72], WEAR[:72]).predict(TABLE[72:])
    ),
    "cv": lambda n: (
        ChebyshevExtrapolatorCV(range(9), n_jobs=n).fit(X, Y).cv_results_["mean_test_score"]
    ),
    "forecaster": lambda n: ChebyshevForecaster(10, n_jobs=n).fit(X, Y).forecast()[1:],
}


@cache
def serial(name):
    return WORK[name](None)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("name", WORK)
def test_a_dask_cluster_does_the_work_and_agrees_with_serial(name, client):
    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_done()
    with joblib.parallel_config(backend="dask"):
        result = WORK[name](-1)
    assert tasks_done() > before
    assert_allclose(result, serial(name), rtol=1e-9)


@pytest.mark.parametrize("name", WORK)
def test_processes_agree_with_serial(name):
    assert_allclose(WORK[name](2), serial(name), rtol=1e-9)


def test_threads_leave_the_warning_filters_alone():
    seen = []

    def scorer(model, X, y):
        seen.extend(warnings.filters)
        return model.score(X, y)

    before = list(warnings.filters)
    with joblib.parallel_config(backend="threading"):
        ChebyshevExtrapolatorCV([1, 2, 3], scoring=scorer, n_jobs=3).fit(X, X[:, 0] ** 2)
    assert warnings.filters == before
    assert seen and ("ignore", None, UserWarning, None, 0) not in seen

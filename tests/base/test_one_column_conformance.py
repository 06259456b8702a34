"""scikit-learn's checks for the estimators that cannot fit their random columns."""

import numpy as np
import pytest
from sklearn.utils import estimator_checks as checks

from sklearn_chebext import ChebyshevForecaster, RationalExtrapolator
from sklearn_chebext._input import columns, training


@pytest.fixture
def narrowed(monkeypatch):
    """Validate the checks' wide X in full, then keep its first column, on a regular grid."""

    def first_column(table, name="X"):
        found = columns.read_columns(table, name)
        return [found[0]._replace(values=np.round(2.0 * found[0].values))] if name == "X" else found

    monkeypatch.setattr(training, "read_columns", first_column)


@pytest.mark.filterwarnings("ignore::UserWarning")
@checks.parametrize_with_checks([ChebyshevForecaster(), RationalExtrapolator()])
def test_estimator_checks(estimator, check, narrowed, monkeypatch):
    if check.func is checks.check_regressors_train:  # the signal is in the fifth column
        X, y = checks._regression_dataset()
        monkeypatch.setattr(checks, "_regression_dataset", lambda: (X[:, 4:5], y))
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("estimator", [ChebyshevForecaster(), RationalExtrapolator()], ids=repr)
@pytest.mark.parametrize(
    "check", [checks.check_dataframe_column_names_consistency, checks.check_param_validation]
)
def test_checks_that_check_estimator_leaves_out(estimator, check, narrowed):
    check(type(estimator).__name__, estimator)


def test_two_columns_are_refused():
    with pytest.raises(ValueError, match="exactly one column, but X has 2"):
        RationalExtrapolator().fit(np.ones((5, 2)), np.ones(5))

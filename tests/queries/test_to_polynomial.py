"""The unit of time of ``to_polynomial`` on months that are fitted in elapsed time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from sklearn_chebext import BandLimited, ChebyshevExtrapolator, ChebyshevExtrapolatorCV, Shape

IN_DAYS = BandLimited(1e4, np.timedelta64(30_000, "D"))
FORMS = {
    "months": pd.period_range("2020-02", periods=400, freq="M"),
    "quarters": pd.period_range("2020Q1", periods=400, freq="Q"),
    "numpy months": np.datetime64("2020-02") + np.arange(400).astype("m8[M]"),
    "numpy years": np.datetime64("2020") + np.arange(400).astype("m8[Y]"),
}


def elapsed(times, unit):
    starts = times.to_timestamp().to_numpy() if isinstance(times, pd.PeriodIndex) else times
    counts = starts.astype(f"M8[{unit}]").astype(float)
    return counts - counts[0]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "model",
    [
        ChebyshevExtrapolator(1, assume=IN_DAYS),
        ChebyshevExtrapolator(1, assume=Shape(slope=(0, None), per=np.timedelta64(1, "D"))),
        ChebyshevExtrapolatorCV([1], assume=IN_DAYS),
    ],
    ids=["band", "shape", "cv"],
)
def test_months_stay_the_default_unit_and_do_not_drift(model, form):
    """y counts days, so an error in y is one of so many days."""
    times = FORMS[form]
    days = elapsed(times, "D")
    model.fit(times[:20], days[:20])
    polynomial = model.to_polynomial()
    assert polynomial.symbol == "months"
    assert polynomial == model.to_polynomial(unit="months")
    assert_allclose(polynomial(elapsed(times, "M")), days, atol=3.5)
    assert_allclose(model.to_polynomial(unit="days")(days), days, atol=1e-6)


def test_plain_dates_on_the_first_of_each_month_still_count_days():
    times = FORMS["numpy months"][:20].astype("M8[D]")
    model = ChebyshevExtrapolator(1, assume=IN_DAYS).fit(times, elapsed(times, "D"))
    assert model.to_polynomial().symbol == "days"

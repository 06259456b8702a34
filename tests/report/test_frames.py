"""``as_frame`` holds the named tuple's answers, in the library, names and types of X."""

import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from sklearn_chebext import (
    AutoExtrapolator,
    ChebyshevExtrapolator,
    ChebyshevExtrapolatorCV,
    ChebyshevForecaster,
    RationalExtrapolator,
)
from sklearn_chebext._input.record import ColumnType
from sklearn_chebext._report.frames import crossing_frame

N = 20
X = np.arange(N, dtype=float)[:, None]
y = X[:, 0] + np.random.default_rng(0).normal(0, 0.1, N)
# Two more days follow the fitted ones, and Paris changes its clocks between them.
DAYS = pd.date_range("2024-03-11", periods=N + 2, name="day")
PARIS = DAYS.tz_localize("Europe/Paris")
ANSWERS = ["value", "low", "high"]
TIMES = {
    "pandas zone": pd.DataFrame({"t": PARIS.as_unit("ns")}),
    "pandas periods": pd.DataFrame({"t": pd.period_range("2020", periods=N + 2, freq="Q")}),
    "pandas dates": pd.DataFrame({"t": DAYS.date}),
    "pandas durations": pd.DataFrame({"t": DAYS - DAYS[0]}),
    "pandas in arrow": pd.DataFrame({"t": pd.Series(DAYS.date, dtype="date32[pyarrow]")}),
    "polars dates": pl.DataFrame({"t": list(DAYS.date)}),
    "polars zone": pl.DataFrame({"t": pl.Series(PARIS.as_unit("ms"))}),
    "arrow dates": pa.table({"t": DAYS.date}),
    "arrow offset": pa.table({"t": pa.array(range(N + 2), pa.timestamp("s", "-03:30"))}),
}
BOTH = ["b"] * N + ["a"] * N
STEPS = np.tile(np.arange(N), 2)
IDS = {
    "pandas category": pd.DataFrame({"id": pd.Categorical(BOTH, ["c", "a", "b"]), "t": STEPS}),
    "pandas nullable": pd.DataFrame({"id": pd.array([7] * N + [3] * N, "Int16"), "t": STEPS}),
    "polars enum": pl.DataFrame({"id": pl.Series(BOTH, dtype=pl.Enum([*"cab"])), "t": STEPS}),
    "polars zone": pl.DataFrame({"id": pl.Series(PARIS[[1] * N + [0] * N]), "t": STEPS}),
    "arrow large": pa.table({"id": pa.array(BOTH, pa.large_string()), "t": STEPS}),
    "arrow dictionary": pa.table({"id": pa.array(BOTH).dictionary_encode(), "t": STEPS}),
}


def forecaster(**options):
    return ChebyshevForecaster(2, window=8, degree=1, season_length=1, **options)


def dtype(column):
    return column.type if isinstance(column, pa.ChunkedArray) else column.dtype


def cells(column):
    return column.to_pylist() if isinstance(column, pa.ChunkedArray) else list(column)


@pytest.mark.parametrize("table", TIMES.values(), ids=TIMES)
def test_times_continue_in_their_own_type(table):
    model = pickle.loads(pickle.dumps(forecaster().fit(table[:N], y)))
    frame = model.forecast(as_frame=True)
    assert type(frame) is type(table)
    assert dtype(frame["t"]) == dtype(table["t"])
    assert cells(frame["t"]) == cells(table["t"])[N:]
    assert_array_equal([cells(frame[name]) for name in ANSWERS], model.forecast()[1:])

    never = model.crossing(99, as_frame=True)
    assert {dtype(never[name]) for name in ANSWERS} == {dtype(table["t"])}
    assert pd.isna(cells(never["value"])[0])
    assert cells(never["low"]) == cells(table["t"])[-1:]


@pytest.mark.parametrize("table", IDS.values(), ids=IDS)
def test_ids_keep_their_type_and_their_rows(table):
    frame = forecaster(id_column="id").fit(table, np.r_[y, -y]).forecast(as_frame=True)
    first, *_, last = cells(table["id"])
    assert dtype(frame["id"]) == dtype(table["id"])
    assert cells(frame["id"]) == [last, last, first, first]
    assert cells(frame["t"]) == [20, 21, 20, 21]
    assert cells(frame["value"]) == pytest.approx([-20, -21, 20, 21], abs=0.3)


@pytest.mark.parametrize(
    "kind", [AutoExtrapolator, ChebyshevExtrapolator, ChebyshevExtrapolatorCV, RationalExtrapolator]
)
def test_a_crossing_for_each_named_target(kind):
    model = kind().fit(pl.DataFrame({"x": X[:, 0]}), pl.DataFrame({"up": y, "down": -y}))
    frame = model.crossing(22, direction="up", until=25, as_frame=True)
    assert frame.columns == ["target", *ANSWERS]
    assert list(frame["target"]) == ["up", "down"]
    assert list(frame["value"]) == pytest.approx([22, np.inf], abs=0.3)


@pytest.mark.parametrize("name", ["pandas periods", "pandas dates", "polars dates", "arrow dates"])
def test_whole_days_and_periods_hold_the_range(name):
    table = TIMES[name]
    frame = ChebyshevExtrapolator(1).fit(table[:N], y / 100 + X[:, 0]).crossing(20.8, as_frame=True)
    before, after = cells(table["t"])[N:]  # the line gets there at step 20.6
    assert [cells(frame[name])[0] for name in ANSWERS] == [before, before, after]


def test_what_one_type_cannot_hold_is_rounded_outwards():
    big = 2**60 + 200
    frame = crossing_frame(np.array([big, big, np.inf], object), ColumnType(), None)
    assert frame["value"][0] == frame["low"][0] == 2**60
    ends = np.array([[big, np.inf], [big, big], [big - 100, np.inf]], object)
    frame = crossing_frame(ends, ColumnType(), None)
    assert (frame["low"][0], frame["high"][0]) == (2**60, 2**60 + 256)

    near = pd.Timestamp("2030-01-01 00:00:00.000000999", tz="UTC")
    far = pd.Timestamp(dt.datetime(2400, 1, 1, tzinfo=dt.UTC))
    frame = crossing_frame([near, near, far], ColumnType(unit="ns", zone=0), None)
    assert (frame["low"][0], frame["high"][0]) == (near.floor("s"), far)


@pytest.mark.parametrize(
    ("times", "targets", "names"),
    [
        (X, y, ["time"]),
        (X, np.c_[y, y], ["target", "time"]),
        (DAYS[:N], y, ["day"]),
        (pl.Series("when", DAYS[:N]), y, ["when"]),
        (pd.DataFrame({"value": X[:, 0]}), y, ["value_"]),
        (pd.DataFrame({"target": X[:, 0]}), np.c_[y, y], ["target_", "target"]),
    ],
)
def test_names(times, targets, names):
    assert list(forecaster().fit(times, targets).forecast(as_frame=True).columns) == names + ANSWERS


def test_a_series_that_was_not_fitted_keeps_its_rows():
    with pytest.warns(UserWarning, match="cannot be fitted"):
        model = forecaster().fit(DAYS[:N], pd.DataFrame({"empty": y * np.nan, "full": y}))
    frame = model.forecast(as_frame=True)
    assert list(frame["target"]) == ["empty", "empty", "full", "full"]
    assert list(frame["value"].isna()) == [True, True, False, False]
    with pytest.warns(UserWarning, match="unknown"):
        assert list(model.crossing(20.5, as_frame=True)["low"].isna()) == [True, False]


def test_a_model_saved_without_its_types_gives_pandas():
    model = forecaster().fit(TIMES["polars zone"][:N], y)
    state = model.__getstate__() | {"_format": 4}
    del state["_x_type"], state["_training_record"]
    model = type(model).__new__(type(model))
    model.__setstate__(state)
    frame = model.forecast(as_frame=True)
    assert list(frame.columns) == ["t", *ANSWERS]
    assert list(frame["t"]) == list(PARIS[N:])
    assert str(frame["t"].dt.tz) == "Europe/Paris"


def test_a_reading_that_is_never_taken_keeps_the_type_of_x():
    table = TIMES["polars zone"][:N]
    frame = ChebyshevExtrapolator(1).fit(table, y).inverse_predict([np.nan], as_frame=True)
    assert frame.dtypes == table.dtypes * 3
    assert frame.row(0) == (None, None, None)

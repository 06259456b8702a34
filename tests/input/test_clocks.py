"""Rows across a change of clocks, however they are stored, and zones that have no name."""

import datetime as dt
import pickle
import time
import zoneinfo

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from dateutil import tz
from numpy.testing import assert_allclose

from sklearn_chebext import ChebyshevExtrapolator, ChebyshevForecaster
from sklearn_chebext._input.calendar import find_grid
from sklearn_chebext._input.columns import read_column

STORED = {
    "utc": lambda times: times.tz_convert("UTC"),
    "naive utc": lambda times: times.tz_convert(None),
    "another zone": lambda times: times.tz_convert("Asia/Tokyo"),
    "epoch ms": lambda times: times.as_unit("ms").asi8,
    "epoch ns": lambda times: times.as_unit("ns").asi8,
    "epoch s": lambda times: times.as_unit("s").asi8.astype(float),
    "text": lambda times: times.astype(str),
}


def table(times, stored):
    return pd.DataFrame({"t": STORED[stored](times)})


def noise(n):
    return np.random.default_rng(0).normal(size=n)


def office_load(hours):
    return 100 + 30 * ((hours.hour >= 9) & (hours.hour < 17)) + noise(len(hours))


@pytest.mark.parametrize("stored", STORED)
@pytest.mark.parametrize(
    ("start", "step", "zone"),
    [
        ("2025-03-01", "D", "Europe/Berlin"),
        ("2025-03-01", "D", "Australia/Lord_Howe"),
        ("2025-10-01 18:00", "B", "America/Los_Angeles"),
        ("2025-01-06", "W-MON", "Pacific/Auckland"),
        ("2020-01-01", "MS", "Europe/London"),
        ("1985-01-31", "ME", "Europe/Berlin"),
        ("2020-01-01 09:30", "BMS", "America/New_York"),
        ("2010-01-01", "QS", "America/New_York"),
    ],
)
def test_local_rows_count_whole_steps_through_later_changes(stored, start, step, zone):
    times = pd.date_range(start, periods=300, freq=step, tz=zone)[: 90 if "Q" in step else 300]
    kept = np.delete(np.arange(46), [7, 8])
    grid, steps = find_grid(read_column(table(times[kept], stored)["t"], "X"), None)
    assert steps.tolist() == kept.tolist()
    column = read_column(table(times, stored)["t"], "X")
    assert grid.positions(column).tolist() == list(range(len(times)))
    assert grid.positions(read_column(grid.times_at(kept), "X")).tolist() == kept.tolist()


def test_stored_days_are_forecast_as_local_ones_are():
    days = pd.date_range("2025-01-01", periods=310, tz="Europe/Berlin")
    sales = 100 + 30 * (days[:130].day_of_week == 5) + 20 * (days[:130].day == 1) + noise(130)
    local = ChebyshevForecaster(180).fit(days[:130], sales).forecast().values
    for stored in ("naive utc", "another zone", "epoch ns", "epoch s", "text"):
        model = ChebyshevForecaster(180).fit(table(days[:130], stored), sales)
        model = pickle.loads(pickle.dumps(model))
        assert_allclose(model.forecast().values, local)
        assert_allclose(model.predict(table(days[130:], stored)), local)
        expected = days[130:137] if stored == "text" else STORED[stored](days[130:137])
        assert model.forecast(7).times.tolist() == expected.tolist()


def test_offsets_show_a_change_that_the_samples_did_not():
    days = pd.date_range("2025-03-01", periods=40, tz="Europe/Berlin")
    grid, _ = find_grid(read_column(days[:20].astype(str), "X"), None)
    for start in (20, 35):
        steps = grid.positions(read_column(days[start:].astype(str), "X"))
        assert steps.tolist() == list(range(start, 40))


@pytest.mark.parametrize("stored", ["text", "zone"])
def test_days_that_keep_to_utc_do_so_in_any_zone(stored):
    days = pd.date_range("2025-03-01", periods=300, tz="UTC").tz_convert("Europe/Berlin")
    X = days[:60].astype(str) if stored == "text" else days[:60]
    grid, _ = find_grid(read_column(X, "X"), None)
    assert grid.times_at(np.array([299]))[0] == days[299]


def test_hours_that_come_and_go_are_no_change_of_clocks():
    late = np.isin(np.arange(12), [3, 4, 9])
    days = pd.date_range("2025-03-01", periods=12) + pd.to_timedelta(1 * late, "h")
    with pytest.raises(ValueError, match="no regular step"):
        find_grid(read_column(days, "X"), None)


def test_numbers_on_an_even_grid_stay_numbers():
    seconds = 86_400 * np.delete(np.arange(20_000, 20_030), 5)
    assert not find_grid(read_column(seconds, "X"), None)[0].has_time_unit


@pytest.mark.parametrize("closes", [False, True])
@pytest.mark.parametrize("end", ["2025-03-31", "2025-10-28"])
def test_hours_with_offsets_keep_the_local_clock(end, closes):
    hours = pd.date_range(end=f"{end} 23:00", periods=24 * 22, freq="h", tz="Europe/Berlin")
    hours = hours[(hours.hour >= 6) & (hours.hour < 20)] if closes else hours
    load = office_load(hours)
    local = ChebyshevForecaster(24).fit(hours, load).forecast()
    model = ChebyshevForecaster(24).fit(table(hours, "text"), load)
    assert_allclose(model.forecast().values, local.values)
    assert model.forecast().times.astype(str).tolist() == local.times.astype(str).tolist()
    assert_allclose(model.predict(table(local.times, "text")), local.values)


@pytest.mark.parametrize("form", ["%Y/%m/%d %H:%M", "%Y-%m-%d %H:%M%z"])
def test_polars_text_is_forecast_as_dates(form):
    hours = pd.date_range("2025-01-01", periods=13, freq="h", tz="Asia/Kolkata")
    model = ChebyshevForecaster(1).fit(
        pl.DataFrame({"t": hours[:12].strftime(form).tolist()}), noise(12)
    )
    expected = hours[12] if "z" in form else hours[12].tz_localize(None)
    assert model.forecast().times[0] == expected


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="sets the system's zone")
@pytest.mark.parametrize("setting", ["Europe/Berlin", "CET-1CEST,M3.5.0,M10.5.0/3"])
def test_dateutils_local_zone_keeps_its_rules(setting):
    months = pd.date_range("2024-01-01", periods=48, freq="MS", tz="Europe/Berlin")
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", setting)
            time.tzset()
            X = months[:40].tz_convert(tz.tzlocal())
            forecast = ChebyshevForecaster(8).fit(X, np.arange(40.0)).forecast()
            start = ChebyshevExtrapolator(1).fit(X, np.arange(40.0)).domain_[0, 0]
    finally:
        time.tzset()
    assert forecast.times.tolist() == months[40:].tolist()
    assert start.isoformat() == "2024-01-01T00:00:00+01:00"


@pytest.fixture
def no_zone_database(monkeypatch):
    def absent(name):
        raise zoneinfo.ZoneInfoNotFoundError(name)

    monkeypatch.setattr("sklearn_chebext._input.zones.ZoneInfo", absent)


@pytest.mark.usefixtures("no_zone_database")
@pytest.mark.parametrize("step", [3600, 86_400])
@pytest.mark.parametrize("zone", ["UTC", "Etc/UTC", "+05:30"])
def test_utc_and_offsets_need_no_zone_database(zone, step):
    X = pa.table({"t": pa.array(step * np.arange(30)).cast(pa.timestamp("s", zone))})
    forecast = ChebyshevForecaster(1).fit(X, np.arange(30.0)).forecast()
    assert forecast.times[0] == dt.datetime.fromtimestamp(30 * step, dt.UTC)


@pytest.mark.usefixtures("no_zone_database")
def test_a_missing_zone_database_is_named():
    days = pd.date_range("2025", periods=30, tz="Europe/Berlin")
    with pytest.raises(ValueError, match="pip install tzdata"):
        ChebyshevForecaster().fit(days, np.arange(30.0))


@pytest.mark.parametrize(
    ("day", "utc"), [("2025-03-30", "01:30"), ("2025-10-26", "00:30"), ("2050-07-01", "00:30")]
)
def test_a_daily_time_may_be_skipped_or_repeated_by_the_clock(day, utc):
    days = pd.date_range(end=f"{day} 02:30", periods=21)
    history = days[:-1].tz_localize(zoneinfo.ZoneInfo("Europe/Berlin"))
    grid, _ = find_grid(read_column(history, "X"), None)
    assert grid.times_at(np.array([20]))[0] == pd.Timestamp(f"{day} {utc}Z")


def test_a_dateutil_zone_keeps_its_name():
    days = np.array([dt.datetime(2025, 3, day, tzinfo=tz.gettz("Europe/Berlin")) for day in (1, 2)])
    assert find_grid(read_column(days, "X"), None)[0].zone == "Europe/Berlin"

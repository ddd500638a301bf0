"""Time indexes: frequencies, zones, absent rows and bad stamps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skets import ETSForecaster, ThetaForecaster
from tests.support import assert_close, panel, seasonal

PERIODS = {
    "MS": 12,
    "ME": 12,
    "2MS": 6,
    "QS": 4,
    "QE-NOV": 4,
    "YS": 1,
    "2YE": 1,
    "W-WED": 52,
    "2W": 26,
    "D": 7,
    "3D": 1,
    "B": 5,
    "h": (24, 168),
    "6h": (4, 28),
    "15min": (96, 672),
    "BME": 12,
    "BQS": 4,
    "SMS": 24,
    "bh": (8, 40),
    "WOM-2TUE": 12,
}


def fit(index, values=None):
    values = seasonal(len(index), m=1).to_numpy() if values is None else values
    return ETSForecaster(seasonal=None).fit(pd.Series(values, index))


def bare(index):
    return pd.DatetimeIndex(index.tolist()).as_unit(index.unit)


@pytest.mark.parametrize("freq", PERIODS)
@pytest.mark.parametrize("declared", [True, False])
def test_the_index_continues_and_gives_the_period(freq, declared):
    index = pd.date_range("2001-01-01 12:00", periods=40, freq=freq, name="when")
    f = fit(index[:33] if declared else bare(index[:33]).rename("when"))
    assert f.sp_ == PERIODS[freq]
    for each in (f, pickle.loads(pickle.dumps(f))):
        pd.testing.assert_index_equal(each.predict(7).index, index[33:])
        assert each.predict(index[[2, 30, 36]]).equals(each.predict([-30, -2, 4]))
    assert not declared or f.predict(7).index.freq == index.freq
    assert f.update(pd.Series(1.0e2, index[33:35])).predict(1).index[0] == index[35]


@pytest.mark.parametrize(
    ("freq", "sp"),
    [("M", 12), ("2M", 6), ("Q", 4), ("Y", 1), ("W", 52), ("D", 7), ("h", (24, 168))],
)
def test_periods(freq, sp):
    index = pd.period_range("2001-01-01", periods=12, freq=freq)
    f = fit(index[:9])
    assert f.sp_ == sp
    pd.testing.assert_index_equal(f.predict(3).index, index[9:])


@pytest.mark.parametrize("day", [15, 29, 30])
def test_months_on_any_day(day):
    index = pd.DatetimeIndex(
        [pd.Timestamp(2019, 1, day) + pd.DateOffset(months=k) for k in range(30)]
    )
    assert fit(index[:20]).predict(10).index.tolist() == index[20:].tolist()


def test_holidays_in_the_frequency_are_kept():
    freq = pd.offsets.CustomBusinessDay(holidays=["2024-01-15", "2024-02-02"])
    index = pd.date_range("2024-01-02", periods=28, freq=freq)
    f = pickle.loads(pickle.dumps(fit(index[:20])))
    assert f.predict(8).index.tolist() == index[20:].tolist()


@pytest.mark.parametrize("freq", ["h", "D", "MS"])
@pytest.mark.parametrize("change", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("split", [10, 35])
@pytest.mark.parametrize("declared", [True, False])
def test_a_clock_change_in_the_history_or_the_forecast(freq, change, split, declared):
    start = pd.date_range(end=change, periods=20, freq=freq)[0]
    index = pd.date_range(start, periods=40, freq=freq, tz="Europe/Berlin")
    f = fit(index[:split] if declared else bare(index[:split]))
    pd.testing.assert_index_equal(f.predict(40 - split).index, index[split:])


def test_containers_give_the_same_numbers(kind, y):
    expected = kind().fit(y).predict(3)
    indexes = [
        pd.RangeIndex(1, 73),
        pd.Index(np.arange(72) * 5),
        y.index.to_timestamp(),
        pd.timedelta_range(0, periods=72, freq="7h"),
    ]
    for index in indexes:
        found = kind(sp=12).fit(y.set_axis(index)).predict(3)
        assert_close(found, expected, 0)
    assert fit(indexes[1]).predict(2).index.tolist() == [360, 365]
    assert_close(kind(sp=12).fit(y.to_numpy()).predict(3), expected, 0)


@given(
    freq=st.sampled_from(["D", "B", "W-MON", "MS", "ME", "QE", "h"]),
    absent=st.sets(st.integers(1, 38), min_size=1, max_size=8),
)
def test_absent_rows_are_missing_values_with_one_warning(freq, absent):
    y = pd.Series(seasonal(40).to_numpy(), pd.date_range("2020-01-01", periods=40, freq=freq))
    gone = y.index[sorted(absent)]
    with pytest.warns(UserWarning, match=f"skips {len(gone)} step.*{gone[0]}") as caught:
        found = ThetaForecaster().fit(y.drop(gone)).predict(3)
    assert len(caught) == 1
    assert found.to_dict() == ThetaForecaster().fit(y.mask(y.index.isin(gone))).predict(3).to_dict()


@pytest.mark.parametrize(
    ("freq", "stamp", "message"),
    [
        ("MS", "2020-03-01", "2020-03-01 00:00:00 appears more than once"),
        ("MS", "2020-03-17", "2020-03-17 00:00:00 is out of step"),
        ("W", "2020-03-17", "2020-03-17 00:00:00 is out of step"),
        ("D", "2020-01-17 12:00", "2020-01-17 12:00:00 is out of step"),
        ("MS", "2120-03-01", "2120-03-01 00:00:00 lies .* mistyped"),
        ("D", "1920-01-17", "1920-01-17 00:00:00 lies .* mistyped"),
        ("s", "2120-01-01", "2120-01-01 00:00:00 lies .* mistyped"),
    ],
)
def test_a_bad_stamp_is_named(freq, stamp, message):
    index = pd.date_range("2020-01-01", periods=50, freq=freq)
    with pytest.raises(ValueError, match=message):
        fit(index.append(pd.DatetimeIndex([stamp])).sort_values())


def test_stamps_without_a_grid_are_refused():
    days = np.random.default_rng(0).integers(1, 15, 40).cumsum()
    with pytest.raises(ValueError, match="no regular frequency"):
        fit(pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    with pytest.raises(ValueError, match="shows no frequency"):
        fit(pd.DatetimeIndex(["2020-01-01"]))


def test_a_mistyped_update_and_an_off_grid_horizon_are_refused(y):
    f = ETSForecaster().fit(y.to_timestamp())
    with pytest.raises(ValueError, match=r"2121-01-01.*mistyped"):
        f.update(pd.Series([1.0], pd.DatetimeIndex(["2121-01-01"])))
    with pytest.raises(ValueError, match=r"2021-01-09.*not a time stamp"):
        f.predict(pd.DatetimeIndex(["2021-01-09"]))


def test_dates_as_text_and_spans_of_time():
    f = fit(pd.date_range("2020-01-31", periods=30, freq="ME"))
    assert f.predict(["2022-08", "2022-10-31"]).equals(f.predict([2, 4]))
    assert f.rewind("2021-03").predict(1).index[0] == pd.Timestamp("2021-03-31")
    daily = fit(pd.date_range("2020-01-01", periods=30))
    assert daily.predict(pd.to_timedelta([1, 3], "D")).equals(daily.predict([1, 3]))


def test_a_forecast_past_the_last_timestamp_is_refused():
    with pytest.raises(ValueError, match="run past the range"):
        fit(pd.date_range("2000", periods=20, freq="YS", unit="ns")).predict(500)


def open_on(weekdays, weeks=10):
    days = pd.date_range("2024-01-01", periods=7 * weeks)
    return days[days.day_of_week.isin(list(weekdays))]


@given(weekdays=st.sets(st.integers(0, 6), min_size=2, max_size=6), cut=st.integers(1, 6))
def test_days_that_never_have_a_row_are_closed(weekdays, cut):
    index = open_on(weekdays, 12)
    f = pickle.loads(pickle.dumps(fit(bare(index[:-cut]))))
    assert f.sp_ == len(weekdays)
    assert f.predict(cut).index.tolist() == index[-cut:].tolist()


def test_a_six_day_week_keeps_its_pattern_and_its_gaps():
    index = open_on(range(1, 7), 11)
    y = pd.Series(10.0 + index.day_of_week, index)
    with pytest.warns(UserWarning, match="skips 1 step.*2024-01-10"):
        f = ETSForecaster().fit(y[:-6].drop("2024-01-10"))
    assert_close(f.predict(6), y[-6:], 1e-3)
    assert f.update(y[-6:-5]).predict(1).index[0] == index[-5]
    with pytest.raises(ValueError, match=r"2024-03-18.*out of step"):
        f.update(pd.Series(1.0, pd.DatetimeIndex(["2024-03-18"])))


def test_two_absent_mondays_are_no_closed_day():
    with pytest.warns(UserWarning, match="skips 2 step"):
        assert fit(open_on(range(1, 7), 3)).predict(1).index[0].day_name() == "Monday"


@pytest.mark.parametrize("widest", [range(7), range(6)])
def test_each_series_of_a_panel_has_its_own_closed_days(widest):
    weeks = {"widest": widest, "office": range(5), "museum": range(1, 6), "bar": [4, 5]}
    series = {name: pd.Series(5.0, open_on(days, 11)) for name, days in weeks.items()}
    found = ETSForecaster().fit(panel(**{k: v[:-2] for k, v in series.items()})).predict(2)
    for name, values in series.items():
        assert found.loc[name].index.tolist() == values.index[-2:].tolist()


def test_weekly_series_on_different_days_stay_weekly():
    mondays, thursdays = (pd.Series(5.0, open_on([day], 40)) for day in (0, 3))
    y = panel(a=mondays, b=thursdays, c=mondays.iloc[[0, 1, 2, 6, 7]])
    with pytest.warns(UserWarning, match="skips 3 step"):
        assert ETSForecaster().fit(y).predict(2).loc["c"].index.equals(mondays.index[8:10])


@pytest.mark.parametrize(("weekmask", "days"), [("1111110", 6), ("1111100", 5), ("0001111", 4)])
def test_opening_hours_follow_their_week(weekmask, days):
    freq = pd.offsets.CustomBusinessHour(weekmask=weekmask)
    assert fit(pd.date_range("2024-01-04 09:00", periods=100, freq=freq)).sp_ == (8, 8 * days)


def test_a_result_shares_nothing_with_the_next():
    f = fit(pd.date_range("2020-01-01", periods=20))
    first = f.predict(3).index
    first.name, first.freq = "changed", None
    assert (f.predict(3).index.name, f.predict(3).index.freq) == (None, "D")

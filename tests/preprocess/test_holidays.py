"""Holidays, against series with a known truth."""

import datetime
import pickle
import sys

import holidays
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skets import ETSForecaster, backtest, forecast_frame
from skets.core.settings import holidays as package
from skets.preprocess.days import listing
from tests.preprocess.data import noise
from tests.support import assert_close, panel

US = holidays.US(years=range(2015, 2061))
WEEK = np.array([1.0, 1.05, 1.05, 1.05, 1.1, 0.6, 0.4])


def named(stamps, name=""):
    return np.array([day in US and name in US[day] for day in stamps.date])


def draws(truth, stamps, count=20, scale=0.03):
    return pd.DataFrame(truth[:, None] * (1 + scale * noise(len(stamps), count)), stamps)


def office(stamps):
    """Every holiday is like a Sunday."""
    return 1000 * np.where(named(stamps), WEEK[6], WEEK[stamps.day_of_week])


def days(end="2023-12-10", periods=1100, freq="D"):
    return pd.date_range(end=end, periods=periods, freq=freq)


def worst(forecast, truth):
    """The largest relative error of any step, in the mean over the draws."""
    return np.abs(forecast.div(truth, axis=0) - 1).mean(axis=1).max()


@pytest.fixture
def forget():
    """Give a function that empties the caches, as a new process would find them."""

    def clear():
        for cached in (package._read, listing.written, listing.written_on, listing._index):
            cached.cache_clear()

    clear()
    yield clear
    clear()


@pytest.mark.parametrize("periods", [365, 709, 730])
def test_one_closed_christmas_is_enough(periods):
    y = draws(np.full(periods, 1000.0), days(periods=periods), 40)
    y.loc["2022-12-25"] = 0.0
    f = ETSForecaster(holidays="US").fit(y)
    forecast = f.predict(30)
    assert (forecast.loc["2023-12-25"] == 0.0).all()
    assert (forecast.drop(pd.Timestamp("2023-12-25")) > 850).all(axis=None)
    assert (f.predict_interval(30).loc["2023-12-25"] == 0.0).all()
    assert (f.predict([-350]) == 0.0).all(axis=None)
    assert (f.predict([-300]) > 850).all(axis=None)


def test_one_quiet_christmas_is_enough_and_leaves_the_other_holidays():
    y = draws(np.full(400, 1000.0), days(periods=400))
    y.loc["2022-12-25"] *= 0.05
    forecast = ETSForecaster(holidays="US").fit(y).predict(60)
    assert forecast.loc["2023-12-25"].between(35, 70).all()
    assert forecast.loc[["2024-01-01", "2024-01-15"]].mean(axis=1).between(970, 1030).all()


@pytest.mark.parametrize("freq", ["D", "B"])
def test_a_holiday_like_a_sunday_changes_no_sunday(freq):
    stamps = days(freq=freq)
    forecast = ETSForecaster(holidays="US").fit(draws(office(stamps), stamps)).predict(1500)
    assert worst(forecast, office(forecast.index)) < 0.07


def test_an_effect_scales_with_what_the_day_would_have_sold():
    def truth(stamps):
        level = 1000 + 0.5 * (stamps - pd.Timestamp("2020")).days.to_numpy()
        return level * WEEK[stamps.day_of_week] * np.where(named(stamps), 0.5, 1.0)

    stamps = days(periods=1500)
    forecast = ETSForecaster(holidays="US").fit(draws(truth(stamps), stamps)).predict(90)
    assert worst(forecast, truth(forecast.index)) < 0.07


def test_the_days_about_a_holiday_count_where_they_show():
    def truth(stamps):
        eve = named(stamps - pd.Timedelta(days=1), "Thanksgiving")
        return 1000 * np.where(eve, 2.0, np.where(named(stamps, "Thanksgiving"), 0.5, 1.0))

    stamps = days("2023-10-31")
    f = ETSForecaster(holidays="US").fit(draws(truth(stamps), stamps))
    forecast = f.predict(365)
    assert worst(forecast, truth(forecast.index)) < 0.06
    assert "steps about these holidays have an effect: Thanksgiving Day" in str(f.summary(0))


def working_hours(stamps):
    open_hours = (stamps.hour >= 9) & (stamps.hour < 17) & (stamps.day_of_week < 5)
    return np.where(open_hours & ~named(stamps), 1000.0, 100.0)


@pytest.mark.parametrize("zone", [None, "America/Chicago"])
def test_hours_on_a_holiday_that_was_never_seen(zone):
    stamps = pd.date_range(end="2023-08-31 23:00", periods=120 * 24, freq="h", tz=zone)
    y = draws(working_hours(stamps), stamps, 10, 0.05)
    forecast = ETSForecaster(holidays="US").fit(y).predict(120)
    assert (forecast.loc["2023-09-04 12:00"] < 200).all()
    assert worst(forecast, working_hours(forecast.index)) < 0.25


@pytest.mark.parametrize("hours", [3, 8, 12])
def test_a_holiday_under_way_does_not_blow_up_an_odd_hour_of_an_earlier_one(hours):
    stamps = pd.date_range("2023-05-01", f"2023-07-04 {hours}:00", freq="h")
    truth = pd.Series(1000.0, stamps)
    truth["2023-05-29 20:00"], truth["2023-07-04"] = 4000.0, 2000.0
    forecast = ETSForecaster(holidays="US").fit(draws(truth.to_numpy(), stamps)).predict(24)
    assert (forecast < 4000).all(axis=None)


def test_an_eve_is_learnt_where_holidays_are_days_of_rest():
    stamps, rests = (
        days("2023-06-30", 200),
        pd.date_range(end="2023-07-05", periods=5, freq="5W-WED"),
    )
    truth = np.where(stamps.isin(rests), WEEK[6], WEEK[stamps.day_of_week])
    truth[stamps.isin(rests - pd.Timedelta(days=1))] = 0.75
    f = ETSForecaster(holidays=dict(zip(rests, "abcde", strict=True)))
    forecast = f.fit(draws(1000 * truth, stamps, 40, 0.15)).predict(4)
    assert 700 < forecast.loc["2023-07-04"].mean() < 850  # other Tuesdays are at 1,050


def test_a_fall_that_ends_the_series_is_not_all_put_down_to_a_holiday():
    stamps = days("2023-07-06", 150)
    y = draws(np.where(stamps >= "2023-07-02", 750.0, 1000.0), stamps, 40, 0.05)
    parts = ETSForecaster(holidays="US").fit(y).components()
    assert parts["holiday"].unstack(0).loc["2023-07-02":].mean(axis=None) > -25


def test_a_holiday_in_weekly_data_moves():
    easter = pd.Series(holidays.DE(years=range(2015, 2025), language="en_US"))
    easter = pd.DatetimeIndex(easter.index[easter == "Good Friday"]).to_period("W")
    weeks = pd.period_range(end="2023-12-31", periods=300, freq="W")
    y = draws(np.where(weeks.isin(easter), 150.0, 100.0), weeks)
    for index in (weeks, weeks.start_time, weeks.end_time.normalize()):
        forecast = ETSForecaster(holidays="DE").fit(y.set_axis(index)).predict(26)
        truth = np.where(pd.period_range("2024-01-01", periods=26, freq="W").isin(easter), 150, 100)
        assert worst(forecast, truth) < 0.06


@pytest.mark.parametrize("length", range(120, 127))
def test_a_rise_in_weekly_data_counts_wherever_the_series_starts(length):
    weeks = pd.date_range(end="2023-10-02", periods=length, freq="7D")
    fairs = [weeks[-57], weeks[-10], pd.Timestamp("2023-11-06")]
    y = draws(np.where(weeks.isin(fairs), 200.0, 100.0), weeks)
    forecast = ETSForecaster(holidays=dict.fromkeys(fairs, "fair")).fit(y).predict(5)
    assert worst(forecast, np.array([100, 100, 100, 100, 200])) < 0.15


def test_sparse_demand():
    stamps = days(periods=1500)
    rate = np.where(named(stamps), 0.0, 0.5)[:, None]
    y = pd.DataFrame(np.random.default_rng(0).poisson(rate, (1500, 20)), stamps)
    f = ETSForecaster(holidays="US").fit(y)
    assert f.model_.str.startswith("Intermittent").all()
    forecast = f.predict(60)
    assert (forecast[named(forecast.index)] == 0.0).all(axis=None)
    assert_close(forecast[~named(forecast.index)].mean(axis=None), 0.5, 0.1)
    rate = np.where(named(stamps), 1.0, 0.2)[:, None]
    y = pd.DataFrame(np.random.default_rng(0).random((1500, 20)) < 0.8 * rate, stamps) * 1.0
    forecast = ETSForecaster(holidays="US").fit(y).predict(60)
    assert 0.6 < forecast[named(forecast.index)].mean(axis=None) < 0.9


@pytest.mark.parametrize("level", [20, 500])
@pytest.mark.parametrize(
    ("freq", "periods", "end"),
    [("h", 2016, "2023-12-25 11:00"), ("h", 2016, "2023-12-26 23:00"), ("D", 200, "2023-12-26")],
)
def test_a_series_that_ends_on_a_closed_holiday_has_not_stopped(freq, periods, end, level):
    stamps = days(end, periods, freq)
    rate = level * (stamps < "2023-12-25")
    y = pd.DataFrame(np.random.default_rng(0).poisson(rate[:, None], (periods, 10)), stamps)
    f = ETSForecaster(holidays="DE").fit(y)
    assert not f.model_.str.startswith("Intermittent").any()
    assert_close(f.predict(100).loc["2023-12-29":"2023-12-29"].mean(axis=None), level, 0.1)


def test_data_with_a_sign_is_shifted():
    stamps = days()
    y = pd.DataFrame(noise(1100, 20) - 10.0 * named(stamps)[:, None], stamps)
    forecast = ETSForecaster(holidays="US").fit(y).predict(60)
    assert np.abs(forecast.mean(axis=1) + 10.0 * named(forecast.index)).max() < 0.5


def test_holidays_that_the_data_does_not_have_cost_little():
    stamps = days(periods=1465)
    y = draws(1000 * WEEK[stamps.day_of_week], stamps, 40, 0.1)
    plain, wrong = (
        np.abs(ETSForecaster(holidays=code).fit(y[:1100]).predict(365) - y[1100:]).mean(axis=None)
        for code in (None, "JP")
    )
    assert wrong < 1.005 * plain


def test_intervals_hold_on_holidays_that_vary():
    stamps = days(periods=1465)
    factor = np.where(named(stamps)[:, None], 0.5 * np.exp(0.2 * noise(1465, 20, 1)), 1.0)
    y = draws(np.full(1465, 1000.0), stamps) * factor
    bounds = ETSForecaster(holidays="US").fit(y[:1100]).predict_interval(365, coverage=0.8)
    actual, bounds = y[1100:].to_numpy(), bounds.to_numpy()
    inside = (bounds[:, ::2] < actual) & (actual < bounds[:, 1::2])
    assert 0.7 < inside[named(stamps[1100:])].mean() < 0.9


@pytest.fixture(scope="module")
def sales():
    return draws(office(days()), days(), 1)[0]


@pytest.mark.parametrize(
    "form",
    [
        {},
        {"error": "add", "trend": None, "seasonal": "add"},
        {"error": "mul", "trend": None, "seasonal": "mul"},
        {"error": "add", "trend": None, "seasonal": "add", "use_boxcox": "log"},
    ],
    ids=str,
)
def test_it_is_a_known_effect_of_any_form(sales, form):
    f = ETSForecaster(**form, holidays="US").fit(sales)
    forecast = f.predict(30)
    assert worst(forecast.to_frame(), office(forecast.index)) < 0.07
    assert_close(f.simulate(30, repetitions=300).mean(axis=1), forecast, 0.02)
    assert_close(f.predict_quantiles(30, alpha=0.5).iloc[:, 0], forecast, 0.02)
    parts = f.components(30)
    assert_close(parts["forecast"], forecast)
    drop = np.log(0.4) if "use_boxcox" in form else -600
    assert_close(parts.loc["2023-12-25", "holiday"], drop, 0.1)
    assert parts.loc["2023-12-15", "holiday"] == 0.0
    assert f.components().loc["2023-07-04", "holiday"] < 0.8 * drop
    assert "Christmas Day" in str(f.summary())
    assert not named(f.outliers_).any()


def test_every_way_to_give_them(sales):
    names = dict(holidays.US(years=range(2018, 2026)))
    by_code = ETSForecaster(holidays="US").fit(sales).predict(60)
    series = pd.Series(names).rename(pd.Timestamp).sort_index()
    for source in (
        names,
        holidays.US(years=range(2018, 2026)),
        {str(day): name for day, name in names.items()},
        series.asfreq("D"),
        series.tz_localize("Asia/Tokyo"),
        series.to_period("D"),
        [series[:20], series[20:]],
        ["US", names],
    ):
        f = ETSForecaster(holidays=source).clone().fit(sales)
        assert_close(pickle.loads(pickle.dumps(f)).predict(60), by_code)


def test_own_days_beside_a_region(sales):
    fair = pd.to_datetime(["2022-03-09", "2023-04-12", "2024-01-17"])
    source = ["US-CA", dict.fromkeys(fair, "<b>Fair</b>")]
    f = ETSForecaster(holidays=source).fit(sales * np.where(sales.index.isin(fair), 3, 1))
    assert_close(f.predict(60)[["2023-12-25", "2024-01-17"]], [400, 3150], 0.06)
    assert "&lt;b&gt;Fair" in f.summary().as_html()


def test_each_series_is_as_if_alone(sales):
    hours = pd.date_range("2019-05-01", periods=1500, freq="h")
    series = {
        "days": sales,
        "early": sales[:200].shift(-1500, "D"),
        "weeks": sales.resample("W").sum(),
        "hours": draws(working_hours(hours), hours, 1)[0],
        "flat": sales[-20:] * 0,
    }
    together = ETSForecaster(holidays="US").fit(panel(**series)).predict(1000)
    for name, y in series.items():
        alone = ETSForecaster(holidays="US").fit(y).predict(1000)
        assert np.array_equal(together.loc[name, "sales"], alone), name


def test_a_new_version_of_the_package_changes_no_past_day(sales, monkeypatch, forget):
    stamps = pd.date_range("2023-12-11", "2028-06-30")
    later = draws(office(stamps), stamps, 1)[0]
    f = ETSForecaster(holidays="US").fit(sales).update(later, update_params=False)
    assert_close(f.predict(9000)["2050-11-23":"2050-11-24"].pct_change().iloc[1], -0.62, 0.05)
    stored, past, coming = pickle.dumps(f), f.components(), f.predict(300)
    forget()
    monkeypatch.setattr(holidays, "country_holidays", lambda *args, **kwargs: holidays.JP())
    loaded = pickle.loads(stored)
    assert loaded.components().equals(past)
    assert loaded.predict(300).equals(coming)
    assert past.loc["2028-05-29", "holiday"] < -500


def test_names_do_not_follow_the_locale(monkeypatch, forget):
    def names(code, year):
        return [each.name for each in package.public_holidays([package.Country(code)], year, year)]

    monkeypatch.setenv("LANGUAGE", "de")
    assert "Christmas Day" in names("DE-BY", 2020)
    assert not any("estimated" in name for name in names("TR", 2045))
    assert len(names("SE", 2020)) < 25  # without its Sundays


def test_it_needs_no_regressors_in_backtests_and_tables(sales):
    f = ETSForecaster(holidays="US")
    informed, plain = (backtest(each, sales, fh=28, windows=3) for each in (f, ETSForecaster()))
    assert informed.scores()["mase"].item() < 0.8 * plain.scores()["mase"].item()
    table = panel(a=sales, b=2 * sales).reset_index().set_axis(["unique_id", "ds", "y"], axis=1)
    found = forecast_frame(table, fh=20, forecaster=f)
    assert_close(found.loc[found["ds"] == "2023-12-25", "forecast"], [400, 800], 0.05)
    lazy = pytest.importorskip("dask.dataframe").from_pandas(table, npartitions=2)
    lazily = forecast_frame(lazy, fh=20, forecaster=f).compute(scheduler="threads")
    assert_close(lazily.sort_values(["unique_id", "ds"])["forecast"], found["forecast"])


def test_a_sale_on_a_closed_holiday_refits(sales):
    f = ETSForecaster(holidays="US").fit(sales.mask(named(sales.index, "Christmas Day"), 0.0))
    with pytest.warns(UserWarning, match="refitted"):
        f.update(pd.Series(1000.0, pd.date_range("2023-12-11", "2023-12-31")), update_params=False)
    assert f.predict(365)["2024-12-25"] > 0.0


@pytest.mark.parametrize(
    ("source", "error", "message"),
    [
        ("XX", ValueError, "'XX', which the holidays package does not know"),
        ("US-ZZ", ValueError, "'US-ZZ'"),
        ("utils", ValueError, "does not know"),
        ("", ValueError, "does not know"),
        (True, TypeError, "got type bool"),
        ([datetime.date(2020, 1, 1)], TypeError, "dict.fromkeys"),
        ({"Christmas": "2020-12-25"}, ValueError, "'Christmas' is not a date"),
        ({3: "Fair"}, ValueError, "3 is not a date"),
        ({"2020-12-25": 1}, TypeError, "names, which are text"),
    ],
    ids=lambda each: str(each)[:20],
)
def test_bad_holidays(sales, source, error, message):
    with pytest.raises(error, match=message):
        ETSForecaster(holidays=source).fit(sales)


def test_data_that_holidays_cannot_use(sales):
    with pytest.raises(ValueError, match="holidays needs dates"):
        ETSForecaster(holidays="US").fit(sales.to_numpy())
    months = sales.resample("MS").mean()
    with pytest.warns(UserWarning, match="holidays has no effect on 1 series"):
        f = ETSForecaster(holidays="US").fit(months)
    assert f.predict(3).equals(ETSForecaster().fit(months).predict(3))


def test_only_a_code_needs_the_package(sales, monkeypatch, forget):
    stored = pickle.dumps(ETSForecaster(holidays="US").fit(sales))
    forget()
    monkeypatch.setitem(sys.modules, "holidays", None)
    with pytest.raises(ImportError, match=r"skets\[holidays\]"):
        ETSForecaster(holidays="US").fit(sales)
    assert pickle.loads(stored).predict(15).iloc[-1] < 500
    assert ETSForecaster(holidays=dict(US)).fit(sales).predict(15).iloc[-1] < 500


def test_the_first_holiday_is_guessed_to_lie_towards_sunday():
    stamps = days("2023-05-20", 80)
    y = draws(office(stamps), stamps)
    f = ETSForecaster(holidays="US").fit(y)
    assert f.predict(9).loc["2023-05-29"].between(550, 850).all()
    assert (f.predict_quantiles(9, alpha=0.1).loc["2023-05-29"] < 450).all()
    own = ETSForecaster(holidays={"2023-05-29": "Fair"}).fit(y)
    assert own.predict(9).equals(ETSForecaster().fit(y).predict(9))


def test_the_sizes_of_sparse_demand():
    rate = np.where(named(days()), 8.0, 2.0)[:, None]
    y = pd.DataFrame(np.random.default_rng(0).poisson(rate, (1100, 20)), days())
    forecast = ETSForecaster(holidays="US").fit(y).predict(60)
    assert_close(forecast.mean(axis=1), np.where(named(forecast.index), 8.0, 2.0), 0.25)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.sampled_from(["D", "B", "W", "6h", "h"]),
    st.sampled_from([3, 9, 30, 200, 500]),
    st.sampled_from([0.3, 5.0, 1000.0]),
    st.sampled_from([0.0, 0.5]),
)
def test_any_series_gets_a_sound_forecast(seed, freq, length, rate, missing):
    rng = np.random.default_rng(seed)
    stamps = pd.date_range(end="2023-12-27", periods=length, freq=freq, tz="Europe/Berlin")
    y = pd.Series(rng.poisson(rate * np.where(named(stamps), seed % 3, 1)), stamps)
    y = y.mask((rng.random(length) < missing) & (np.arange(length) > 0))
    f = ETSForecaster(holidays="US").fit(y)
    for each in (f, f.rewind(length // 2), f.rewind("start")):
        quantiles = each.predict_quantiles(200, alpha=[0.1, 0.9])
        assert np.isfinite(quantiles).all(axis=None)
        assert each.predict(200).between(0, 100 * (y.max() + 1)).all()


@pytest.mark.parametrize("date", ["06/07/2024", "6.7.24", "19-03-2022"])
def test_a_date_with_the_year_last_is_refused(date):
    with pytest.raises(ValueError, match="Write the year first"):
        ETSForecaster(holidays={date: "fair"}).fit(draws(office(days()), days(), 1))


def test_the_summary_says_when_effects_are_only_assumed():
    stamps = pd.date_range("2023-07-10", "2023-08-31")
    f = ETSForecaster(holidays="US").fit(draws(office(stamps), stamps, 1))
    assert "has met no holiday yet" in str(f.summary())

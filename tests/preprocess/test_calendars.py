"""What the ``holidays`` package really lists, and weeks with days that sell little or nothing."""

import datetime
import pickle

import holidays
import numpy as np
import pandas as pd
import pytest
from holidays.countries import UnitedStates
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

from skets import ETSForecaster, ForecastRegressor, HierarchyForecaster
from skets.core.settings import holidays as package
from skets.preprocess.days import listing
from tests.preprocess.test_holidays import WEEK, draws, forget  # noqa: F401
from tests.support import assert_close


def listed(calendar, stamps, word=""):
    return np.array([day in calendar and word in calendar[day] for day in stamps.date])


def shop(stamps, factor=1.0, count=8):
    return draws(1000 * WEEK[stamps.day_of_week] * factor, stamps, count)


def edited():
    calendar = holidays.US(years=range(2021, 2026))
    calendar.pop_named("Columbus")
    calendar.append({f"{year}-03-11": "Founding" for year in range(2021, 2026)})
    return calendar


class Company(UnitedStates):
    def _populate(self, year):
        super()._populate(year)
        self[datetime.date(year, 3, 11)] = "Founding"


@pytest.mark.parametrize(
    ("make", "code"),
    [
        (holidays.US, "US"),
        (lambda: holidays.US(years=2022), "US"),
        (lambda: holidays.DE(subdiv="BY", years=2022, language="de"), "DE-BY"),
        (lambda: holidays.TR(years=2023), "TR"),
        (lambda: holidays.US(years=2022) + holidays.MX(), ["US", "MX"]),
        (holidays.NYSE, "NYSE"),
    ],
)
def test_a_calendar_object_is_read_as_its_code(make, code):
    stamps = pd.date_range("2021", "2023-12-10")
    y, calendar = shop(stamps, np.where(listed(make(), stamps), 0.5, 1), 2), make()
    found, expected = (
        ETSForecaster(holidays=x).clone().fit(y).predict(900) for x in (calendar, code)
    )
    assert found.equals(expected) and calendar == make()


@pytest.mark.parametrize(
    "make",
    [
        lambda: holidays.DE(subdiv="BY", categories=("catholic", "public")),
        lambda: holidays.US(observed=False),
        edited,
        Company,
    ],
)
def test_a_calendars_own_choice_of_days_counts(make):
    stamps = pd.date_range("2021", "2024-12-31")
    y = shop(stamps, np.where(listed(make(), stamps), 2, 1))
    f = ETSForecaster(holidays=make()).fit(y[:"2023"])
    assert_close(f.predict(366).mean(axis=1), y["2024":].mean(axis=1), 0.1)
    assert (f.components(366)["holiday"].unstack(0).mean(axis=1) > 200).tolist() == (
        listed(make(), stamps[-366:]).tolist()
    )


def test_a_calendar_outlasts_the_cloning_of_wrappers():
    inner = ETSForecaster(holidays=holidays.US())
    for wrapper in (HierarchyForecaster(inner).clone(), clone(ForecastRegressor(inner))):
        assert type(wrapper.forecaster.holidays) is type(inner.holidays)


@pytest.mark.parametrize(("code", "word"), [("CO", "All Saints"), ("CO", "Joseph")])
def test_a_moved_holiday_is_the_same_holiday(code, word):
    stamps = pd.date_range("2023", "2029-12-31")
    days = listed(holidays.country_holidays(code, language="en_US"), stamps, word)
    y = shop(stamps, np.where(days, 3, 1))
    forecast = ETSForecaster(holidays=code).fit(y[:"2026"]).predict(1096)
    assert_close(forecast[days[-1096:]].mean(axis=1), y[days]["2027":].mean(axis=1), 0.1)


def test_days_off_have_plain_names():
    names = {
        each.name
        for each in package.public_holidays(map(package.Country, ("CN", "TH", "KR")), 2023, 2024)
    }
    assert {"Substituted day", "Working weekend", "Songkran Festival (observed)"} <= names
    assert not [name for name in names if "202" in name or "lieu" in name or "Alternative" in name]


def office(code, off, start="2021"):
    stamps, calendar = pd.date_range(start, "2024-12-31"), holidays.country_holidays(code)
    works = np.array([calendar.is_working_day(day) for day in stamps])
    swapped = stamps[works & (stamps.day_of_week > 4)]
    return draws(np.where(works, 1000.0, off), stamps, 8), works[-366:], swapped


@pytest.mark.parametrize(
    ("code", "off", "start"),
    [("CN", 300, "2021"), ("CN", 20, "2021"), ("CN", 0, "2021"), ("HU", 300, "2023")],
)
def test_official_working_weekends_are_working_days(code, off, start):
    y, works, swapped = office(code, off, start)
    forecast = ETSForecaster(holidays=code).fit(y[:"2023"]).predict(366)
    assert_close(forecast.loc[swapped[swapped.year == 2024]].mean(axis=1), 1000, 0.1)
    assert (forecast[~works] <= 1.5 * off).all(axis=None)


def test_own_dates_leave_the_public_ones_as_they_are():
    y, works, _ = office("CN", 300)
    fairs = y.index[(y.index.day == 20) & (y.index.day_of_week < 3)]
    y.loc[fairs] *= 3
    own = dict(zip(fairs, map(str, fairs.month), strict=True))
    forecast = ETSForecaster(holidays=["CN", own]).fit(y[:"2023"]).predict(366)
    assert (forecast[~works] < 400).all(axis=None)
    assert_close(forecast.loc[fairs[fairs.year == 2024]].mean(axis=1), 3000, 0.15)


def test_an_estimated_date_is_never_surely_closed():
    stamps, calendar = pd.date_range("2029", "2034-06-30"), holidays.TR(language="en_US")
    days = listed(calendar, stamps, "Fitr")
    f = ETSForecaster(holidays="TR").fit(shop(stamps, ~days, 1)[0][:"2033-06"])
    forecast, upper = f.predict(365), f.predict_quantiles(365, alpha=0.975).iloc[:, 0]
    usual = 1000 * WEEK[forecast.index.day_of_week]
    assert listed(calendar, forecast.index, "Fitr (estimated)").sum() == 3
    assert (forecast / usual)[days[-365:]].between(0.01, 0.3).all()
    assert (upper / usual)[days[-365:]].between(0.5, 1.5).all()


def test_a_stored_fit_survives_a_new_name(monkeypatch, forget):  # noqa: F811
    stamps = pd.date_range("2020", "2023-06-30")
    y = shop(stamps, np.where(listed(holidays.US(), stamps, "Thanksgiving"), 3, 1), 1)
    f = ETSForecaster(holidays="US").fit(y)
    stored, expected, real = pickle.dumps(f), f.predict(2500), holidays.country_holidays

    def renamed(*args, **kwargs):
        calendar = real(*args, **kwargs)
        for day, name in list(calendar.items()):
            dict.__setitem__(calendar, day, name.replace("Thanksgiving", "Harvest"))
        return calendar

    forget()
    monkeypatch.setattr(holidays, "country_holidays", renamed)
    assert pickle.loads(stored).predict(2500).equals(expected)
    assert "Harvest" in listing.written(
        package.HolidaySource((package.Country("US"),), ()), "public", 2028, 2028
    )
    assert expected.loc["2028-11-23", 0] > 2500


@pytest.mark.parametrize("code", ["LK", "IN"])
def test_only_years_that_the_package_lacks_warn(code):
    pytest.importorskip("holidays", "0.80")
    last = 2035 if code == "IN" else holidays.LK().end_year  # India's calendar warns instead
    f = ETSForecaster(holidays=code).fit(
        shop(pd.date_range(str(last - 1), f"{last}-11-30"), count=1)
    )
    f.predict(31)
    with pytest.warns(UserWarning, match=f"lacks holidays of {code} after {last},"):
        f.predict_interval(32)


@pytest.mark.parametrize("weeks", [1, 2])
@pytest.mark.parametrize("stamp", ["start", "end", "period"])
@pytest.mark.parametrize("last_day", ["SUN", "SAT"])
def test_a_shutdown_empties_its_weeks_however_they_are_stamped(weeks, stamp, last_day):
    index = pd.period_range("2020-01-08", periods=260, freq=f"W-{last_day}")
    shut = np.isin(np.arange(260), np.add.outer([26, 82, 128, 184, 235], np.arange(weeks)))
    days = pd.date_range(index[0].start_time, periods=7 * 260)[shut.repeat(7)]
    stamps = {"start": index.start_time, "end": index.end_time.normalize(), "period": index}[stamp]
    y = draws(np.where(shut, 0.0, 1000.0), stamps, 8)
    forecast = ETSForecaster(holidays=dict.fromkeys(days, "Shutdown")).fit(y[:208]).predict(52)
    assert (forecast[shut[208:]] == 0.0).all(axis=None)
    assert (forecast[~shut[208:]] > 850).all(axis=None)


@pytest.mark.parametrize("quiet", [0.0, 0.3])
def test_what_sells_on_sundays_and_holidays_alone(quiet):
    stamps = pd.date_range("2021", "2022-06-14")
    days = listed(holidays.FR(), stamps)
    rate = np.where(days | (stamps.day_of_week == 6), 25, quiet)
    y = pd.DataFrame(np.random.default_rng(0).poisson(rate[:, None], (len(rate), 20)), stamps)
    forecast = ETSForecaster(holidays="FR").fit(y[:-60]).predict(60)
    assert (forecast.max() < 1.5 * y.max()).all()
    assert forecast[days[-60:]].mean(axis=1).between(12, 40).all()
    assert forecast[rate[-60:] < 1].mean(axis=None) <= 3 * quiet


@settings(max_examples=150)
@given(
    st.integers(0, 999),
    st.lists(st.sampled_from([0.0, 0.01, 0.1, 0.5, 1.0]), min_size=6, max_size=6),
    st.sampled_from([2, 25, 300]),
    st.sampled_from([70, 250, 800]),
    st.sampled_from(["busy", "Sunday", "closed", "double", "more"]),
    st.integers(0, 20),
)
def test_no_forecast_is_far_above_the_record(seed, week, level, length, holiday, outage):
    rng = np.random.default_rng(seed)
    stamps = pd.date_range(end=pd.Timestamp("2023") + pd.Timedelta(days=seed % 365), periods=length)
    week, days = level * rng.permutation([1.0, *week]), listed(holidays.FR(), stamps)
    rate = week[stamps.day_of_week]
    special = {
        "busy": level,
        "Sunday": week[6],
        "closed": 0,
        "double": 2 * rate,
        "more": rate + level,
    }
    rate = np.where(days | np.roll(days, -(seed % 2)), special[holiday], rate)
    rate[(start := rng.integers(length - 30)) : start + outage] = 0.0
    y = pd.Series(rng.poisson(rate), stamps)
    assert ETSForecaster(holidays="FR").fit(y).predict(90).max() <= 2 * max(y.max(), 1)


def kiosk(rate=50.0, zone=None, weeks=6):
    """Open from nine, until one on Saturdays and five on other days, and never on Sundays."""
    stamps = pd.date_range("2024-02-26", periods=(weeks + 2) * 168, freq="h", tz=zone)
    is_open = (stamps.hour >= 9) & (stamps.hour < np.array([17] * 5 + [13, 0])[stamps.day_of_week])
    values = np.random.default_rng(0).poisson(rate, (len(stamps), 5))
    return pd.DataFrame(values, stamps, dtype=float)[: weeks * 168], stamps[is_open]


@pytest.mark.filterwarnings("ignore:The time index skips")
@pytest.mark.parametrize(("rate", "zone"), [(50, None), (50, "Europe/Paris"), (1, None)])
def test_times_without_rows_are_closed(rate, zone):
    y, hours = kiosk(rate, zone)
    y = y[y.index.isin(hours)].sample(frac=0.97, random_state=0).sort_index()
    f = ETSForecaster().fit(y[:-20]).update(y[-20:], update_params=False)
    for each in (f, pickle.loads(pickle.dumps(f)), f.clone().fit(y[:8]).update(y[8:])):
        forecast = each.predict(168)
        assert (forecast.index.isin(hours) == (forecast > 0.0).to_numpy().T).all()
        assert (each.simulate(168, repetitions=2).unstack(0)[~forecast.index.isin(hours)] == 0).all(
            axis=None
        )
    assert_close(f.predict_total(168)["mean"].mean(), 44 * rate, 0.15)
    assert "have no rows" in str(f.summary(0))


@pytest.mark.filterwarnings("ignore:The time index skips")
def test_a_long_break_hides_no_closed_day_and_a_night_is_no_gap():
    y, hours = kiosk(weeks=8)
    y = y[0][y.index.isin(hours)]
    f = ETSForecaster().fit(y.drop(y["2024-03-19":"2024-04-09"].index))
    assert_close(f.predict_total(168)["mean"], [2200], 0.1)
    assert_close(ETSForecaster().fit(y).predict_total(60, by="D")["mean"][1:], [0, 400], 0.1)
    with pytest.warns(UserWarning, match="1 value.* missing in the period under way"):
        ETSForecaster().fit(y.drop(y.index[-2])).predict_total(60, by="D")


def test_rows_of_nan_and_pinned_forms_close_nothing():
    y, hours = kiosk()
    y = y[0].where(y.index.isin(hours))
    assert (ETSForecaster().fit(y).predict(168) > 30).all()
    with pytest.warns(UserWarning, match="never have a row as closed"):
        assert (ETSForecaster("add", None, seasonal=None).fit(y.dropna()).predict(168) > 30).all()

"""Zones whose clocks change at midnight, so that a day begins at 01:00 or begins twice."""

import pandas as pd
import pytest

from skets import ThetaForecaster

CHANGES = [
    ("America/Santiago", "2024-09-08"),
    ("America/Santiago", "2024-04-07"),
    ("America/Havana", "2024-11-03"),
    ("America/Asuncion", "2023-10-01"),
    ("Asia/Beirut", "2024-03-31"),
]


def ones(zone, end, freq):
    days = pd.date_range(end=end, periods=30).tz_localize(zone, True, "shift_forward")
    return ThetaForecaster().fit(
        pd.Series(1.0, days if freq == "D" else pd.date_range(days[0], days[-1], freq=freq))
    )


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("freq", ["D", "h"])
@pytest.mark.parametrize("lead", [7, 0, -2])
def test_a_total_has_the_steps_of_its_local_dates(zone, day, freq, lead):
    f = ones(zone, pd.Timestamp(day) - pd.Timedelta(days=lead), freq)
    steps = 50 if freq == "D" else 1200
    stamps = f.components().index.append(f.predict(steps).index).tz_localize(None)
    for by, period in (("D", "D"), ("W", "W"), ("MS", "M")):
        totals = f.predict_total(steps, by=by)["mean"]
        expected = stamps.to_period(period).value_counts()
        labels = totals.index.tz_localize(None).to_period(period)
        assert len(totals) and totals.round(6).tolist() == expected[labels].tolist()
        assert str(totals.index.tz) == zone


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("freq", ["D", "h"])
def test_the_days_about_the_change_can_be_named(zone, day, freq):
    f = ones(zone, pd.Timestamp(day) - pd.Timedelta(days=5), freq)
    names = pd.date_range(end=day, periods=2).strftime("%Y-%m-%d").tolist()
    stamps = f.predict(200).index
    first_of_day = stamps.to_series().groupby(stamps.strftime("%Y-%m-%d")).min()
    assert f.predict(names).index.tolist() == first_of_day[names].tolist()


def test_an_hour_that_does_not_exist_is_refused():
    with pytest.raises(ValueError, match="the clocks skip in America/Santiago"):
        ones("America/Santiago", "2024-09-01", "h").predict(["2024-09-08 00:00"])

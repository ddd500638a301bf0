"""to_panel: from raw rows to a panel, and on to a stored and updated model."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.tseries.frequencies import to_offset

from skets import ETSForecaster, HoltWintersForecaster, backtest, forecast_frame, to_panel
from tests.support import assert_close

DAILY = {"freq": "D", "aggregate": "sum", "fill": 0}


def till(seed=0, days=60, rows=500):
    """Sales at random moments, in no order. Some items sell on few days, and one starts late."""
    rng = np.random.default_rng(seed)
    items = rng.choice(["tea", "jam", "figs", "salt"], rows, p=[0.7, 0.2, 0.05, 0.05])
    seconds = rng.integers(np.where(items == "figs", days // 2, 0) * 86400, days * 86400)
    ds = (pd.Timestamp("2024-03-01") + pd.to_timedelta(seconds, "s")).as_unit("us")
    y, price = rng.gamma(2, 3, rows).round(2), rng.uniform(1, 2, rows).round(2)
    return pd.DataFrame({"unique_id": items, "ds": ds, "y": y, "price": price})


def resampled(table, freq, aggregate):
    """What pandas makes of each series, without the steps that have no rows."""
    rows = table.sort_values("ds", kind="stable").set_index("ds").groupby("unique_id")["y"]
    return rows.resample(freq).agg(aggregate)[rows.resample(freq).count() > 0]


def assert_same_cells(y, expected):
    assert y.index.tolist() == expected.index.tolist()
    assert_close(y["y"], expected, 1e-12)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 1000),
    freq=st.sampled_from(["15min", "h", "D", "B", "W", "W-WED", "MS", "ME", "QS", "QE", "YE"]),
    aggregate=st.sampled_from(["sum", "mean", "last"]),
    zone=st.sampled_from([None, "Europe/Berlin", "America/New_York"]),
)
def test_steps_are_those_of_resample(seed, freq, aggregate, zone):
    table = till(seed, rows=150)
    if zone:
        table["ds"] = table["ds"].dt.tz_localize("UTC").dt.tz_convert(zone)
    y, X = to_panel(table, freq=freq, aggregate=aggregate, partial="keep")
    assert X is None
    assert_same_cells(y, resampled(table, freq, aggregate))


@pytest.mark.parametrize(
    "freq",
    ["3D", "SMS", "BME", "BMS", "6h", pd.offsets.CustomBusinessDay(holidays=["2024-03-29"])],
    ids=str,
)
def test_rarer_frequencies(freq):
    table = till().assign(unique_id="all")
    y, _ = to_panel(table, freq=freq, aggregate="sum", fill=0, partial="keep")
    assert_same_cells(y, table.set_index("ds").groupby("unique_id")["y"].resample(freq).sum())
    assert ETSForecaster().fit(y).predict(1).index[0][1] == y.index[-1][1] + to_offset(freq)


def test_steps_of_several_weeks_are_whole_and_leave_their_own_labels_alone():
    days = pd.DataFrame({"ds": pd.date_range("2024-01-01", periods=42), "y": 1})
    y, _ = to_panel(days, None, freq="2W", aggregate="sum")
    assert y["y"].to_dict() == dict.fromkeys(pd.date_range("2024-01-14", periods=3, freq="2W"), 14)
    assert to_panel(y.reset_index(), None, freq="2W")[0].equals(y)


@pytest.mark.parametrize("aggregate", ["sum", "last"])
@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize(
    "spelt",
    ["%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%Y-%m-%dT%H:%M:%S%z"],
)
def test_times_of_day_as_text(spelt, named, aggregate):
    table, options = till(), DAILY | {"aggregate": aggregate}
    text = table.assign(ds=table["ds"].dt.tz_localize("Asia/Tokyo").dt.strftime(spelt))
    found = to_panel(text, date_format=spelt if named else None, **options)[0]
    assert found["y"].tolist() == to_panel(table, **options)[0]["y"].tolist()
    text.loc[3, "ds"] = text.loc[3, "ds"].replace(":", ":7", 1)
    with pytest.raises(ValueError, match="does not read as a date"):
        to_panel(text, date_format=spelt if named else None, **options)


@pytest.mark.parametrize("aggregate", ["sum", "last"])
@pytest.mark.parametrize("date_format", [None, "%Y-%m-%dT%H:%M%z"])
def test_text_with_offsets_counts_on_the_day_that_it_shows(aggregate, date_format):
    ds = ["2024-03-30T00:30+01:00", "2024-03-31T23:00+02:00", "2024-04-01T00:20+02:00"]
    table, options = pd.DataFrame({"ds": ds, "y": [1, 2, 3]}), {"date_format": date_format}
    for rows in (table, table[2:]):
        y, _ = to_panel(rows, None, freq="D", aggregate=aggregate, **options)
        assert y["y"].to_dict() == {pd.Timestamp(ds[i][:10]): i + 1 for i in rows.index}


def test_a_day_without_a_midnight_and_hours_off_the_hour():
    ds = pd.date_range("2018-11-03 12:00", periods=3, freq="24h", tz="America/Sao_Paulo")
    y, _ = to_panel(pd.DataFrame({"ds": ds, "y": 1}), None, **DAILY)
    assert y.index.strftime("%d %H").tolist() == ["03 00", "04 01", "05 00"]
    ds = pd.date_range("2024-01-01 09:10", periods=6, freq="20min", tz="Asia/Kolkata")
    y, _ = to_panel(pd.DataFrame({"ds": ds, "y": 1}), None, freq="h", aggregate="sum")
    assert (y.index.strftime("%H:%M").tolist(), y["y"].tolist()) == (["09:00", "10:00"], [3, 3])


@pytest.mark.parametrize("seed", range(5))
def test_fill_runs_from_each_first_row_to_the_last_of_the_table(seed):
    table = till(seed)
    wide = resampled(table, "D", "sum").unstack(0).asfreq("D")
    expected = wide.fillna(0).where(wide.ffill().notna()).unstack().dropna()
    y, _ = to_panel(table, **DAILY)
    assert_same_cells(y, expected)
    found = forecast_frame(table, fh=2, **DAILY)
    assert set(found["ds"]) == set(wide.index[-1] + pd.to_timedelta([1, 2], "D"))
    assert_close(found["forecast"], ETSForecaster().fit(y).predict(2)["y"], 0)


def test_the_refusals_and_the_warning_name_the_three_arguments():
    table, remedy = till(), 'freq="D", aggregate="sum", fill=0'
    for raw in (table, table.assign(ds=table["ds"].dt.normalize())):
        with pytest.raises(ValueError, match=remedy):
            forecast_frame(raw, fh=1)
    with pytest.raises(ValueError, match=f"series '.*more than once.*{remedy}"):
        to_panel(table, freq="D")
    with pytest.warns(UserWarning, match=remedy):
        forecast_frame(resampled(table, "D", "sum").reset_index(), fh=1)
    with pytest.raises(ValueError, match=r'no regular frequency.*freq="D"'):
        to_panel(table, aggregate="sum", fill=0)


def test_the_frequency_holds_for_series_that_do_not_show_it():
    table = pd.DataFrame(
        {"unique_id": "a", "ds": ["2024-01-01", "2024-01-08", "2024-01-15"], "y": 1}
    )
    with pytest.warns(UserWarning, match="skips 12 step"):
        f = ETSForecaster().fit(to_panel(table, freq="D")[0])
    assert f.predict(1).index[0][1] == pd.Timestamp("2024-01-16")
    assert forecast_frame(table[:1], fh=1, freq="M")["ds"][0] == pd.Timestamp("2024-02-29")


def test_blanks_stay_missing_and_fill_finds_the_grid():
    ds = ["2024-01", "2024-01", "2024-02", "2024-04", "2024-05", "2024-05"]
    table = pd.DataFrame({"ds": ds, "y": [1, None, None, 4, 5, None]})
    for aggregate in ("sum", "mean", "last"):
        y, _ = to_panel(table, id_col=None, aggregate=aggregate, fill=-1)
        np.testing.assert_array_equal(y["y"], [1, np.nan, -1, 4, 5])
        assert y.index.freq == "MS"


def test_several_id_columns():
    table = till().assign(shop=lambda t: t.index % 3)
    y, _ = to_panel(table, ["shop", "unique_id"], freq="W", aggregate="sum", partial="keep")
    keys = ["shop", "unique_id", pd.Grouper(key="ds", freq="W")]
    assert_same_cells(y, table.groupby(keys)["y"].sum())


def test_regressors_are_averaged_carried_and_reach_past_y():
    rows = [("a", 1, 2, 1), ("a", 1, 3, 2), ("a", 3, 1, 4), ("a", 5, None, 6), ("b", 4, 9, 7)]
    table = pd.DataFrame([*rows, ("b", 5, None, 8)], columns=["unique_id", "ds", "y", "price"])
    y, X = to_panel(table, regressors=["price"], aggregate="sum", fill=0)
    assert y["y"].to_dict() == {("a", 1): 5, ("a", 2): 0, ("a", 3): 1, ("a", 4): 0, ("b", 4): 9}
    assert X["price"].tolist() == [1.5, 1.5, 4, 4, 6, 7, 8]
    assert ETSForecaster().fit(y, X).predict(1, X=X).index.tolist() == [("a", 5), ("b", 5)]


@pytest.mark.parametrize("freq", ["s", "D", "MS", None])
@pytest.mark.parametrize("stray", ["1924-03-05", "2124-03-05", "2042-03-05", "2199-12-31"])
def test_fill_refuses_a_stray_date_and_names_it(freq, stray):
    table = till().assign(ds=lambda t: t["ds"].dt.strftime("%Y-%m-%d"))
    table.loc[7, "ds"] = stray
    with pytest.raises(ValueError, match=f"stamp {stray[:7]}.*mistyped"):
        to_panel(table, **DAILY | {"freq": freq})


def test_fill_refuses_a_wrong_year_and_warns_of_a_late_row():
    days = pd.date_range("2022-01-01", "2023-12-31")
    table = pd.DataFrame({"ds": days.append(pd.DatetimeIndex(["2024-12-30"])), "y": 1})
    with pytest.raises(ValueError, match=r"stamp 2024-12-30.*mistyped"):
        to_panel(table, None, **DAILY)
    table.loc[len(days), "ds"] = pd.Timestamp("2024-04-01")
    with pytest.warns(UserWarning, match="2024-04-01.* 92 steps after"):
        assert (to_panel(table, None, **DAILY)[0]["y"] == 0).sum() == 91


@pytest.mark.parametrize("id_col", ["unique_id", None])
@pytest.mark.parametrize("regressors", [None, ["price"]])
@pytest.mark.parametrize("closed", [0, 2])
def test_from_a_csv_to_a_stored_model_and_one_more_day(id_col, regressors, closed):
    def read(rows):
        table = pd.read_csv(io.StringIO(rows.to_csv(index=False)))
        return to_panel(table, id_col, regressors=regressors, **DAILY)

    table = till()
    day = table["ds"].dt.normalize()
    past, today = table[day < day.max() - pd.Timedelta(days=closed)], table[day == day.max()]
    assert set(today["unique_id"]) < set(past["unique_id"])
    stored = pickle.dumps(HoltWintersForecaster(seasonal="add").fit(*read(past)))
    whole = HoltWintersForecaster(seasonal="add").fit(*read(pd.concat([past, today])))
    future = (
        pd.DataFrame({"price": 1.5}, pd.date_range(day.max(), periods=4)) if regressors else None
    )
    expected = whole.predict(3, future)
    assert pickle.loads(stored).update(*read(today)).predict(3, future).equals(expected)
    moved = pickle.loads(stored).update(*read(today), update_params=False)
    assert moved.predict(3, future).index.equals(expected.index)


def test_an_update_fills_only_for_the_panel_as_it_was_made():
    table = till()
    late = table["ds"] >= "2024-04-29"
    y, _ = to_panel(table[late], **DAILY)
    for changed in (y[:1], y + 1, to_panel(table[late], freq="D", aggregate="sum")[0]):
        f = HoltWintersForecaster().fit(*to_panel(table[~late], **DAILY)).update(changed)
        dates = f.predict(1).index.get_level_values("ds")
        assert (dates == "2024-04-30").sum() == len(changed)
    stray, _ = to_panel(table[:1].assign(ds="2042-04-29"), **DAILY)
    with pytest.raises(ValueError, match=r"2042-04-29.*mistyped"):
        f.update(stray)


@pytest.mark.parametrize("id_col", ["unique_id", None])
@pytest.mark.parametrize("refit", [True, False])
def test_a_backtest_takes_the_panel(id_col, refit):
    y, X = to_panel(till(), id_col, regressors=["price"], **DAILY)
    model = HoltWintersForecaster(seasonal=None)
    found = backtest(model, y, X, fh=3, windows=1, refit=refit).forecasts
    late = y.index.get_level_values("ds") > "2024-04-26"
    assert found["actual"].tolist() == y["y"][late].tolist()
    assert_close(found["forecast"], model.fit(y[~late], X).predict(3, X)["y"])


def test_two_panels_can_be_joined():
    table = till()
    late = table["ds"] >= "2024-04-20"
    parts = [to_panel(table[rows], freq="D", aggregate="sum")[0] for rows in (~late, late)]
    assert_same_cells(pd.concat(parts).sort_index(), resampled(table, "D", "sum"))


def test_a_panel_survives_parquet(tmp_path):
    y, _ = to_panel(till(), **DAILY)
    y.to_parquet(tmp_path / "y.parquet")
    back = pd.read_parquet(tmp_path / "y.parquet")
    assert (back.equals(y), back.attrs) == (True, y.attrs)


def test_the_table_is_left_as_it_was():
    table = till().assign(unique_id=lambda t: t["unique_id"] + " ")
    before = table.copy()
    y, _ = to_panel(table)
    y.iloc[:] = -1.0
    assert table.equals(before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"freq": "daily"}, "freq must be a pandas frequency"),
        ({"freq": "-1D"}, "freq must be a pandas frequency"),
        ({"freq": 7}, "freq must be a pandas frequency"),
        ({"freq": "ns"}, "does not suit"),
        ({"aggregate": "max"}, "aggregate must be one of"),
        ({"fill": "ffill"}, "fill must be a number"),
        ({"fill": np.inf}, "fill must be finite"),
        ({"date_format": 1}, "date_format must be text"),
        ({"time_col": "y"}, "must differ"),
        ({"time_col": "number", "freq": "D"}, "does not suit column 'number'"),
        ({"freq": "s", "fill": 0, "time_col": "year"}, "over the limit"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    table = till().assign(number=range(500), year=pd.date_range("2020", periods=500))
    with pytest.raises((TypeError, ValueError), match=message):
        to_panel(table, **options)


@pytest.mark.parametrize(
    "strays", [["2015-03-11"], ["2024-03-11"], ["2035-03-11"], ["2015-03-10", "2015-03-11"]]
)
def test_a_table_of_one_day_blames_the_minority(strays):
    table = pd.DataFrame({"ds": ["2025-03-11"] * 9 + strays, "y": 1})
    with pytest.raises(ValueError, match=f"stamp {strays[-1]}.*mistyped"):
        to_panel(table, None, **DAILY)


def test_a_placeholder_date_is_blamed_though_most_rows_have_it():
    days = pd.date_range("2024-01-01", periods=30).strftime("%Y-%m-%d").tolist()
    table = pd.DataFrame({"ds": ["1900-01-01"] * 50 + days, "y": 1})
    with pytest.raises(ValueError, match=r"stamp 1900-01-01.*mistyped"):
        to_panel(table, None, **DAILY)

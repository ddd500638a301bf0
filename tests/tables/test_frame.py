"""Long tables, as files give them."""

import io

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.naive import NaiveForecaster

from skets import ETSForecaster, ThetaForecaster, forecast_frame
from tests.support import assert_close, seasonal


def long_table(count=3):
    parts = [
        seasonal(30 + i % 7, seed=i)
        .mul(10)
        .round(2)
        .to_timestamp(how="end")
        .rename_axis("ds")
        .reset_index(name="y")
        .assign(unique_id=f"{i:03}")
        for i in range(count)
    ]
    table = pd.concat(parts, ignore_index=True)
    return table.assign(ds=table["ds"].dt.normalize().dt.as_unit("us"))[["unique_id", "ds", "y"]]


def through_csv(table, **options):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)), **{"dtype": str} | options)


def same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, check_exact=True)


@pytest.fixture(scope="module")
def expected():
    return forecast_frame(long_table(), fh=3, coverage=[0.8, 0.95])


def test_the_result_is_each_series_forecast(expected):
    assert list(expected)[:5] == ["unique_id", "ds", "forecast", "lower_80", "upper_80"]
    for name, rows in long_table().groupby("unique_id"):
        alone = ETSForecaster().fit(rows.set_index("ds")["y"])
        found = expected[expected["unique_id"] == name].set_index("ds")
        assert found["forecast"].to_dict() == alone.predict(3).to_dict()
        assert_close(found[["lower_95", "upper_95"]], alone.predict_interval(3, coverage=0.95), 0)


@pytest.mark.parametrize(
    "date_format",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y/%m/%d",
        "%d %B %Y",
        "%d-%b-%y",
        "%Y%m%d",
        " %Y-%m-%dT%H:%M:%S ",
        "%m/%d/%Y %I:%M %p",
    ],
)
def test_dates_as_text(expected, date_format):
    table = long_table().sample(frac=1, random_state=0)
    table = through_csv(table.assign(ds=table["ds"].dt.strftime(date_format), note="ignored"))
    same(forecast_frame(table, fh=3, coverage=[0.8, 0.95]), expected)


@pytest.mark.parametrize("date_format", ["%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%Y%m"])
def test_months_as_text(expected, date_format):
    table = long_table()
    found = forecast_frame(table.assign(ds=table["ds"].dt.strftime(date_format)), fh=3)
    assert found["ds"].tolist() == (expected["ds"] - pd.offsets.MonthBegin()).tolist()
    assert found["forecast"].equals(expected["forecast"])


@pytest.mark.parametrize(
    "spell",
    [
        lambda v: f" {v} ",
        lambda v: f"{v:,.2f}",
        lambda v: f"{v:.2f}".replace(".", ","),
        lambda v: f"{v:_.2f}".replace(".", ",").replace("_", "."),
        lambda v: f"{v:_.2f}".replace(".", ",").replace("_", "\u00a0"),
        lambda v: f"{v:.8e}",
    ],
    ids=range(6),
)
def test_numbers_as_text(expected, spell):
    table = long_table()
    same(
        forecast_frame(table.assign(y=table["y"].map(spell)), fh=3, coverage=[0.8, 0.95]), expected
    )


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"dtype": None},
        {"keep_default_na": False},
        {"dtype": {"unique_id": pd.CategoricalDtype(["002", "001", "000"])}},
        {"dtype": None, "dtype_backend": "pyarrow"},
    ],
    ids=str,
)
def test_blank_rows_and_padded_headers(expected, options):
    lines = long_table().to_csv(index=False).replace("unique_id,ds", "unique_id, ds ").splitlines()
    text = "\n".join([*lines[:9], ",,", "", *lines[9:], ",,"])
    found = forecast_frame(pd.read_csv(io.StringIO(text), **{"dtype": str} | options), fh=3)
    numeric = "dtype" in options and options["dtype"] is None
    assert list(map(str, found["unique_id"].unique())) == (
        ["0", "1", "2"] if numeric else ["000", "001", "002"]
    )
    same(found[["ds", "forecast"]], expected[["ds", "forecast"]])


def test_what_is_ambiguous_is_refused_until_it_is_settled():
    days = ["01/01/2024", "01/02/2024", "01/03/2024"]
    table = pd.DataFrame({"unique_id": "a", "ds": days, "y": "1,234"})
    with pytest.raises(ValueError, match=r"ambiguous.*01/02/2024.*date_format"):
        forecast_frame(table, fh=1, decimal=",")
    with pytest.raises(ValueError, match=r"ambiguous.*1,234.*decimal"):
        forecast_frame(table, fh=1, date_format="%d/%m/%Y")
    for date_format, decimal, when, value in (
        ("%d/%m/%Y", ",", "2024-04-01", 1.234),
        ("%m/%d/%Y", ".", "2024-01-04", 1234),
    ):
        found = forecast_frame(table, fh=1, date_format=date_format, decimal=decimal)
        assert found.iloc[0].tolist() == ["a", pd.Timestamp(when), value]


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("y", "twelve", "'twelve', which is not a number, for series 001"),
        ("ds", "2015-13-45", "'2015-13-45', which does not read as a date"),
        ("ds", None, "Row 40 has a value but no id or no time stamp"),
        ("unique_id", " ", "Row 40 has a value but no id"),
        ("ds", "2015-01-31", "series '001'.*2015-01-31.*more than once"),
    ],
)
def test_a_bad_cell_is_named(column, value, message):
    table = through_csv(long_table())
    table.loc[40, column] = value
    with pytest.raises(ValueError, match=message):
        forecast_frame(table, fh=1)


def test_on_error_confines_a_bad_cell_to_its_series():
    table = through_csv(long_table())
    table.loc[40, "y"] = "twelve"
    with pytest.warns(UserWarning, match="'001'.*2015-11-30"):
        found = forecast_frame(table, ETSForecaster(on_error="nan"), fh=1)
    assert found["forecast"].isna().tolist() == [False, True, False]


def test_regressors_only_on_request():
    table = long_table(2).assign(price=lambda t: np.random.default_rng(0).normal(size=len(t)))
    table["y"] += 200 * table["price"]
    future = table.groupby("unique_id").tail(2)
    blanked = table.assign(y=table["y"].drop(future.index))
    found = forecast_frame(blanked, fh=2, regressors=["price"], coverage=0.9)
    assert found["ds"].tolist() == future["ds"].tolist()
    assert_close(found["forecast"], future["y"], 0.15)
    same(forecast_frame(table, fh=2), forecast_frame(table.drop(columns="price"), fh=2))
    with pytest.raises(ValueError, match="takes no regressors"):
        forecast_frame(blanked, ThetaForecaster(), fh=2, regressors=["price"])


@pytest.mark.filterwarnings("ignore:::sktime")
def test_other_names_several_ids_and_any_forecaster():
    table = pd.DataFrame(
        {"shop": [1, 1, 2, 2], "item": "x", "t": [5, 6, 5, 6], "sold": [1, 2, 3, 4]}
    )
    names = {"id_col": ["shop", "item"], "time_col": "t", "target_col": "sold"}
    found = forecast_frame(table, NaiveForecaster(), fh=[2], **names)
    assert found.to_numpy().tolist() == [[1, "x", 8, 2.0], [2, "x", 8, 4.0]]
    with pytest.raises(ValueError, match="one column 'unique_id'"):
        forecast_frame(table, fh=1)


def one_series(ds, y=5.0):
    return pd.DataFrame({"unique_id": "a", "ds": ds, "y": y})


@pytest.mark.parametrize(
    ("ds", "following"),
    [
        (pd.date_range("1960", periods=240, freq="MS").strftime("%b-%y"), "1980-01-01"),
        (pd.date_range("2024-03-25", periods=12, tz="Europe/Berlin").astype(str), "2024-04-06"),
        (
            pd.date_range("2024-03-31", periods=9, freq="h", tz="Europe/Berlin").astype(str),
            "2024-03-31 08:00Z",
        ),
        (pd.period_range("2024-01-01", periods=3, freq="W").astype(str), "2024-01-28"),
        (pd.date_range("2024-01-01", periods=3).date, "2024-01-04"),
        (["Q3 2022", "Q4 2022"], "2023-01-01"),
        (["2022Q3", "2022-Q4"], "2023-01-01"),
        (["2020M01", "2020M02"], "2020-03-01"),
    ],
    ids=range(8),
)
def test_further_spellings_of_time(ds, following):
    assert forecast_frame(one_series(ds), fh=1)["ds"][0] == pd.Timestamp(following)


def test_dates_as_numbers_come_back_as_numbers():
    assert forecast_frame(one_series([202411, 202412]), fh=2)["ds"].tolist() == [202501, 202502]
    with pytest.raises(ValueError, match="20240230"):
        forecast_frame(one_series(range(20240220, 20240231)), fh=1)


def test_more_ambiguity():
    with pytest.raises(ValueError, match=r"ambiguous.*24-01-13"):
        forecast_frame(one_series(["24-01-13", "24-01-14"]), fh=1)
    with pytest.raises(ValueError, match=r"ambiguous.*1\.001"):
        forecast_frame(one_series([1, 2], ["999", "1.001"]), fh=1)


def test_a_horizon_of_dates():
    found = forecast_frame(one_series(["2024-01", "2024-02"]), fh=["2024-05-01"])
    assert found["ds"].tolist() == [pd.Timestamp("2024-05-01")]

"""First and last steps that a table covers only in part."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster, ThetaForecaster, forecast_frame, to_panel
from tests.tables.test_long import assert_same_cells, till


def ones(stamps, **columns):
    return pd.DataFrame({"unique_id": "a", "ds": stamps, "y": 1.0} | columns)


def summed(table, freq, **options):
    return to_panel(table, freq=freq, aggregate="sum", **options)[0]


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize(
    ("rows", "freq", "first", "last", "cut"),
    [
        ("D", "MS", "2022-01-01", "2023-12-31", 28),
        ("D", "ME", "2022-01-01", "2023-12-31", 1),
        ("D", "W", "2024-01-01", "2024-04-28", 1),
        ("B", "W", "2024-01-01", "2024-04-26", 1),
        ("B", "MS", "2022-01-03", "2023-12-29", 1),
        ("W", "MS", "2022-01-02", "2023-12-31", 1),
        ("MS", "QS", "2020-01-01", "2023-12-01", 1),
        ("h", "D", "2024-03-20", "2024-04-10 23:00", 1),
        ("h", "D", "2024-01-01", "2024-06-30 23:00", 5),
        ("bh", "D", "2024-03-20 09:00", "2024-04-10 16:00", 2),
        ("min", "h", "2024-03-20", "2024-03-20 05:59", 10),
    ],
)
def test_whole_steps_are_silent_and_cut_ones_are_not(rows, freq, first, last, cut, zone):
    stamps = pd.date_range(first, last, freq=rows, tz=zone)
    whole = summed(ones(stamps), freq)
    for which, own, rest in (
        ("first", stamps[cut:], whole[1:]),
        ("last", stamps[:-cut], whole[:-1]),
    ):
        with pytest.warns(UserWarning, match=f'part of its {which} step.*partial="drop"') as caught:
            warned = summed(ones(own), freq)
        assert len(caught) == 1
        assert warned.equals(summed(ones(own), freq, partial="keep"))
        assert warned["y"].sum() == len(own)
        assert_same_cells(summed(ones(own), freq, partial="drop"), rest["y"])


@pytest.mark.parametrize("spelt", ["%Y-%m-%d %H:%M:%S", "%m/%d/%Y %I:%M %p"])
def test_the_time_of_day_is_read_from_text(spelt):
    stamps = pd.date_range("2024-01-01", "2024-03-20 23:00", freq="h")
    assert summed(ones(stamps.strftime(spelt)), "D")["y"].tolist() == [24] * 80
    with pytest.warns(UserWarning, match="ends on 2024-03-20 12:00"):
        summed(ones(stamps[:-11].strftime(spelt)), "D")


def test_rows_that_are_steps_already_and_means_are_never_partial():
    for ds in (pd.date_range("2020", periods=30, freq=each) for each in ("MS", "ME", "WOM-2TUE")):
        assert len(summed(ones(ds), "MS")) == len(summed(ones(ds[:1]), "MS")) + 29
    assert len(summed(ones(["2023-02-01", "2023-03-01"]), "MS")) == 2
    spans = pd.to_timedelta(range(21), "D")
    assert summed(ones(spans[:-1]), "7D", partial="drop")["y"].tolist() == [7, 7]
    days = ones(pd.date_range("2024-01-20", "2024-03-03"))
    assert len(to_panel(days, freq="MS", aggregate="mean", partial="drop")[0]) == 3
    for seed in range(20):  # sales at random moments
        assert len(summed(till(seed, 60, 2000), "D", fill=0).loc["tea"]) == 60


@pytest.mark.parametrize("regressors", [None, ["price"]])
@pytest.mark.parametrize("lazy", [False, True])
def test_without_the_current_month_the_forecast_is_for_a_whole_one(regressors, lazy):
    days = pd.date_range("2021-01-01", "2024-01-03")
    table = pd.concat([ones(days), ones(days[-2:], unique_id="new")], ignore_index=True)
    table["price"] = np.random.default_rng(0).uniform(size=len(table))
    options = {"fh": 1, "freq": "MS", "aggregate": "sum", "fill": 0, "regressors": regressors}
    found = forecast_frame(dd.from_pandas(table, 3) if lazy else table, partial="drop", **options)
    ((item, month, forecast),) = (found.compute() if lazy else found).to_numpy().tolist()
    assert (item, month) == ("a", pd.Timestamp("2024-01-01"))
    assert forecast == pytest.approx(31, abs=1)


def test_a_partial_sum_that_is_dropped_does_not_replace_a_whole_one():
    days = pd.date_range("2023-01-01", "2024-01-31")
    model = ThetaForecaster().fit(summed(ones(days[:365]), "MS"))
    model.update(summed(ones(days[350:]), "MS", partial="drop", fill=0))
    assert model.predict(2).equals(ThetaForecaster().fit(summed(ones(days), "MS")).predict(2))


def test_a_failed_series_keeps_its_fault_when_another_is_dropped():
    days = pd.date_range("2023-01-01", "2024-01-03")
    table = pd.concat([ones(days[-2:]), ones(days, unique_id="b"), ones(days, unique_id="c")])
    table = table.astype({"y": object}).reset_index(drop=True)
    table.loc[9, "y"] = "many"
    options = {"fh": 1, "freq": "MS", "aggregate": "sum", "partial": "drop"}
    with pytest.warns(UserWarning, match="series 'b'.*'many'"):
        found = forecast_frame(table, ETSForecaster(on_error="nan"), **options)
    assert found.set_index("unique_id")["forecast"].isna().to_dict() == {"b": True, "c": False}
    with pytest.raises(ValueError, match="no whole step"):
        forecast_frame(table[:2], **options)
    with pytest.raises(ValueError, match="partial must be one of"):
        to_panel(table, partial=True)


@pytest.mark.parametrize("freq", ["SME", "CBME"])
def test_a_step_that_is_named_for_an_end_runs_up_to_its_label(freq):
    table = till().assign(unique_id="all", ds=lambda t: t["ds"].dt.normalize())
    sums = table.set_index("ds")["y"].resample(freq, closed="right", label="right").sum()
    assert_same_cells(summed(table, freq, partial="keep").loc["all"], sums[sums > 0])

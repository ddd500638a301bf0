"""Backtests at given cutoffs, of totals, and with the user's metrics."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import mean_absolute_error
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics import forecasting as metrics
from sktime.performance_metrics.forecasting.probabilistic import (
    CRPS,
    EmpiricalCoverage,
    PinballLoss,
)
from sktime.split import CutoffSplitter, ExpandingWindowSplitter, SlidingWindowSplitter

from skets import ETSForecaster, HierarchyForecaster, ThetaForecaster, backtest
from tests.support import assert_close, panel, ragged, seasonal

pytestmark = pytest.mark.filterwarnings("ignore:::sktime")
STEPS = [1, 2, 3]
CUTOFFS = ["2018-06", "2018-09"]  # where two windows of three steps begin in stores()


def stores():
    """Two regions. One store has closed, and one opens with the last window's cutoff."""
    series = {
        ("north", 1): seasonal(48),
        ("north", 2): seasonal(30, seed=1) / 2,
        ("south", 1): seasonal(48, seed=2) * 3,
        ("south", 2): seasonal(48, seed=3)[44:],
    }
    return pd.concat(series, names=["region", "store", "time"]).to_frame("sales")


def up_to(y, cutoff):
    return y[y.index.get_level_values(-1) <= cutoff]


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize("model", [ThetaForecaster(), NaiveForecaster("drift")], ids=str)
@settings(max_examples=4)
@given(months=st.lists(st.integers(0, 78), min_size=1, max_size=3))
def test_every_series_is_cut_at_the_cutoffs(model, refit, months):
    series = ragged()
    cutoffs = [pd.Period("2015-01", "M") + k for k in [30, *months]]
    result = backtest(model, panel(**series), fh=3, cutoffs=cutoffs, refit=refit)
    for name, y in series.items():
        rows, fitted = result.forecasts[result.forecasts["series"] == name], None
        inside = sorted({each for each in cutoffs if y.index[1] <= each <= y.index[-1]})
        assert rows["cutoff"].unique().tolist() == inside
        assert_close(rows["actual"], y.reindex(rows["time"]))
        for cutoff in inside:
            if refit or fitted is None:
                fitted = model.clone().fit(y[:cutoff])
            else:
                fitted.update(y[fitted.cutoff[0] + 1 : cutoff], update_params=False)
            assert_close(rows.loc[rows["cutoff"] == cutoff, "forecast"], fitted.predict(STEPS))


def test_a_cutoff_is_read_as_pandas_reads_a_slice():
    days = pd.Series(np.arange(90.0) % 7, pd.date_range("2024-01-01", periods=90))
    y = panel(daily=days, weekly=days[::7])
    table = backtest(ThetaForecaster(), y, fh=1, cutoffs=["2024-02", "2024-01-10 12:00"]).forecasts
    assert table["cutoff"].dt.strftime("%m-%d").tolist() == ["01-10", "02-29", "01-08", "02-26"]


def test_a_window_past_the_end_has_no_regressors(y):
    X = pd.DataFrame({"x": np.arange(72.0) % 5}, y.index)
    data = panel(a=y[:60], b=y), pd.concat({"a": X[:60], "b": X})
    result = backtest(ETSForecaster(), *data, fh=3, cutoffs=["2019-11", "2020-03"])
    assert result.forecasts["forecast"].isna().tolist() == [False, True, True] + [False] * 6
    assert result.left_out["reason"].tolist() == ["the series ends before this window."]


@pytest.mark.parametrize(
    "cv",
    [
        ExpandingWindowSplitter([1, 3], initial_window=50, step_length=7),
        CutoffSplitter(np.array([40, 60]), fh=[1, 2], window_length=99),
    ],
    ids=["expanding", "cutoffs"],
)
def test_a_splitter_and_metrics_give_what_evaluate_does(y, cv):
    wanted = {
        "scaled": metrics.MeanAbsoluteScaledError(sp=3),
        "percent": metrics.MeanAbsolutePercentageError(),
        "tails": PinballLoss(alpha=[0.1, 0.9]),
        "inside": EmpiricalCoverage(coverage=0.8),
    }
    ours = backtest(ThetaForecaster(), y, cutoffs=cv, coverage=0.8).scores("cutoff", wanted)
    theirs = evaluate(ThetaForecaster(), cv, y, scoring=list(wanted.values()))
    assert ours.index.tolist() == theirs["cutoff"].tolist()
    for name, metric in wanted.items():
        assert_close(ours[name], theirs.filter(like=f"test_{metric.name}").astype(float))


def test_a_sliding_window_is_not_passed_over_in_silence(y):
    with pytest.warns(UserWarning, match="only the splitter's cutoffs"):
        backtest(ThetaForecaster(), y, cutoffs=SlidingWindowSplitter(1, 60, 6))


@pytest.mark.parametrize("by", ["model", "step", "store", ["region", "window"]])
def test_shares_and_functions_by_any_key(by):
    y = stores()
    y[y.index.get_level_values(-1) == "2018-11"] = np.nan
    result = backtest(ThetaForecaster(), y.assign(sales=y["sales"] - 110), fh=3)
    table = result.scores(by, {"own": mean_absolute_error, "ratio": metrics.RelativeLoss()})
    rows = result.forecasts.dropna().assign(
        region=lambda t: t["series"].str[0],
        store=lambda t: t["series"].str[1],
        error=lambda t: t["forecast"] - t["actual"],
    )
    sums = rows.assign(miss=rows["error"].abs(), size=rows["actual"].abs())
    sums = sums.groupby(by)[["error", "miss", "size"]].sum().loc[table.index]
    assert_close(table["wape"], sums["miss"] / sums["size"])
    assert_close(table["bias_share"], sums["error"] / sums["size"])
    assert_close(table[["own", "naive_own"]], table[["mae", "naive_mae"]])
    assert_close(table["naive_ratio"], 1.0)


def test_a_built_in_name_wins_over_a_key():
    y = stores().rename_axis(["window", "store", "time"])
    assert backtest(ThetaForecaster(), y, fh=3).scores("window").index.tolist() == [1, 2, 3]


@pytest.mark.filterwarnings("ignore:.*had to be refitted")
@pytest.mark.parametrize("refit", [True, False])
def test_a_hierarchy_gets_its_own_forecasts_at_every_level(refit):
    y, model = stores(), HierarchyForecaster(return_totals=False)
    options = {"fh": 3, "windows": 2, "coverage": 0.8, "refit": refit}
    table = backtest(model, y, totals=[["region"], ["store"]], **options).forecasts
    fitted = HierarchyForecaster().fit(up_to(y, CUTOFFS[0]))
    for cutoff in CUTOFFS:
        if cutoff != CUTOFFS[0]:
            new = up_to(y, cutoff).drop(up_to(y, CUTOFFS[0]).index)
            fitted = fitted.fit(up_to(y, cutoff)) if refit else fitted.update(new, None, False)
        own = pd.concat([fitted.predict(3), fitted.predict_interval(3, coverage=0.8)], axis=1)
        rows = table[(table["cutoff"] == cutoff) & (table["level"] != "store")]
        expected = own.loc[[(*row.series, row.time) for row in rows.itertuples()]]
        assert len(rows) == 15
        assert_close(rows[["forecast", "lower_80", "upper_80"]], expected)
        # It has no totals by store, so those are sums.
        rows = table[(table["cutoff"] == cutoff) & (table["series"] == ("__total", 1))]
        assert_close(rows["forecast"], own.xs(1, level="store").groupby("time").sum().iloc[:, 0])


@pytest.mark.filterwarnings("ignore:.*had to be refitted")
@pytest.mark.parametrize("refit", [True, False])
def test_a_hierarchy_is_cut_where_one_series_or_none_has_begun(refit):
    y, model = panel(a=seasonal(40), b=seasonal(40, seed=1)[34:]), ThetaForecaster()
    rivals = {"hierarchy": HierarchyForecaster(model), "sums": model}
    result = backtest(rivals, y, fh=3, windows=3, step=20, totals=[], refit=refit)
    table = result.forecasts.set_index(["model", "window", "series", "step"])["forecast"]
    assert table["hierarchy"].index.equals(table["sums"].index)
    assert_close(table["hierarchy"][2], table["sums"][2])


@pytest.mark.parametrize("model", [ThetaForecaster(), NaiveForecaster()], ids=str)
def test_any_other_forecaster_gets_its_sums(model):
    y = stores().assign(cost=lambda table: table["sales"] / 2)
    result = backtest(model, y, fh=3, windows=2, totals=[["region"]], coverage=0.8)
    plain, table = backtest(model, y, fh=3, cutoffs=CUTOFFS, coverage=0.8), result.forecasts
    pd.testing.assert_frame_equal(result.scores("step"), plain.scores("step"))
    for region in ("south", "__total"):
        rows = table[table["series"] == (region, "__total", "cost")]
        members = y if region == "__total" else y.loc[[region]]
        mine = plain.forecasts["series"].map(lambda key: key[:2] in members.index and "cost" in key)  # noqa: B023
        assert_close(rows["forecast"], plain.forecasts[mine].groupby("time")["forecast"].sum())
        assert_close(rows["actual"], members["cost"].groupby("time").sum()[-6:])
        assert rows["lower_80"].isna().all()
    scores = result.scores("level")
    assert scores.index.tolist() == ["total", "region", "region, store"]
    alone = backtest(model, y.groupby("time").sum(), fh=3, windows=2).scores()
    assert_close(scores.loc["total", "naive_mase"], alone["naive_mase"])


def test_a_total_is_unknown_where_a_member_is():
    y = panel(
        a=seasonal(40), b=seasonal(40).mask(lambda s: s.index == "2018-04"), c=seasonal(40)[14:]
    )
    with pytest.warns(UserWarning, match="failed in 1 of"):
        result = backtest(ETSForecaster("add", None, seasonal="add"), y, fh=2, windows=2, totals=[])
    assert result.forecasts.query("level == 'total'")["actual"].isna().tolist() == [False, True]
    assert result.left_out.iloc[-1, 2:].tolist() == ["__total", 1, "a member has no forecast."]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cutoffs": []}, "cutoffs is empty"),
        ({"cutoffs": ["2030-01"]}, "'2030-01', which is no time from 2015-01 to 2018-12"),
        ({"cutoffs": ["2001"]}, "which is no time from"),
        ({"cutoffs": ["soon"]}, "which is no time from"),
        ({"cutoffs": [12]}, "which is no time from"),
        ({"cutoffs": [None]}, "which is no time from"),
        ({"cutoffs": CUTOFFS, "windows": 2}, "takes the place"),
        ({"cutoffs": CUTOFFS, "fh": None}, "fh must count"),
        ({"totals": "region"}, "totals must list"),
        ({"totals": [["brand"]]}, "'region', 'store'; got 'brand'"),
        ({"totals": [], "y": seasonal()}, "keys in y's index"),
        ({"totals": [], "y": stores().rename({"north": "__total"})}, "bottom series alone"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        backtest(**{"forecaster": ThetaForecaster(), "y": stores(), "fh": 3} | options)


def test_bad_metrics_are_named(y):
    result = backtest(ThetaForecaster(), y, fh=3)
    for given_, message in [
        ([mean_absolute_error], "must be a dict"),
        ({"m": "mape"}, "A metric must be"),
        ({"m": metrics.MeanSquaredError}, "A metric must be"),
        ({"m": PinballLoss()}, "needs more than the points"),
        ({"m": CRPS()}, "needs more than the points"),
    ]:
        with pytest.raises((TypeError, ValueError), match=message):
            result.scores(metrics=given_)

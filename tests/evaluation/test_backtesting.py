"""Backtests against refits by hand and sktime's own evaluation."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.performance_metrics import forecasting as metrics
from sktime.performance_metrics.forecasting.probabilistic import EmpiricalCoverage, PinballLoss
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer

from skets import ETSForecaster, HoltWintersForecaster, PanelSearchCV, ThetaForecaster, backtest
from tests.support import assert_close, panel, ragged, seasonal

pytestmark = pytest.mark.filterwarnings("ignore:::sktime")
SEASONAL = ETSForecaster("add", None, seasonal="add")


def by_hand(forecaster, y, cuts, h, refit=True, X=None):
    """Return rows of point, lower and upper, window after window."""
    rows = []
    for k, cut in enumerate(cuts):
        if refit or k == 0:
            f = forecaster.clone().fit(y.iloc[:cut], X)
        else:
            f.update(y.iloc[cuts[k - 1] : cut], X, update_params=False)
        steps = list(range(1, h + 1))
        rows.append(np.column_stack([f.predict(steps, X), f.predict_interval(steps, X, 0.9)]))
    return np.vstack(rows)


def found(result, series):
    table = result.forecasts
    return table.loc[table["series"] == series, ["forecast", "lower_90", "upper_90"]]


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.parametrize(
    "forecaster",
    [
        ETSForecaster(),
        ThetaForecaster(),
        NaiveForecaster("drift"),
        LogTransformer() * ThetaForecaster(),
    ],
    ids=["ets", "theta", "naive", "pipeline"],
)
def test_forecasts_equal_refits_by_hand(forecaster, refit):
    series = ragged()
    result = backtest(forecaster, panel(**series), fh=6, step=4, refit=refit, coverage=0.9)
    for name, y in series.items():
        cuts = [cut for cut in (len(y) - 14, len(y) - 10, len(y) - 6) if cut >= 2]
        assert_close(found(result, name), by_hand(forecaster, y, cuts, 6, refit))
        rows = result.forecasts.query("series == @name")
        assert rows["cutoff"].unique().tolist() == y.index[np.array(cuts) - 1].tolist()
        assert rows["actual"].tolist() == y[rows["time"]].tolist()
    assert result.left_out[["series", "window"]].to_numpy().tolist() == [["c", 1]]
    assert "Left out: 1 of 9" in repr(result)
    assert not forecaster.is_fitted


@pytest.mark.parametrize("refit", [True, False])
def test_regressors_are_known_in_the_windows(y, refit):
    X = pd.DataFrame({"price": np.random.default_rng(0).normal(size=72)}, y.index)
    y = y + 9 * X["price"]
    result = backtest(ETSForecaster(), y, X, fh=4, refit=refit, coverage=0.9)
    assert_close(found(result, 0), by_hand(ETSForecaster(), y, [60, 64, 68], 4, refit, X))


def test_a_direct_reducer_gets_its_horizon_and_regressors(y):
    X = pd.DataFrame({"price": np.random.default_rng(0).normal(size=72)}, y.index)
    reducer = make_reduction(LinearRegression(), "direct", window_length=3)
    result = backtest(reducer, y, X, fh=[1, 3], windows=1)
    expected = reducer.clone().fit(y[:69], X[:69], fh=[1, 3]).predict(X=X[69:])
    assert_close(result.forecasts["forecast"], expected)
    assert result.forecasts["time"].tolist() == expected.index.tolist()


@pytest.mark.parametrize("strategy", ["refit", "no-update_params"])
def test_scores_equal_those_of_sktime(y, strategy):
    scaled = {
        "mase": metrics.MeanAbsoluteScaledError(sp=12),
        "rmsse": metrics.MeanSquaredScaledError(sp=12, square_root=True),
    }
    plain = {
        "mae": metrics.MeanAbsoluteError(),
        "coverage_80": EmpiricalCoverage(coverage=0.8),
        "pinball": PinballLoss(alpha=[0.1, 0.9]),
    }
    cv = ExpandingWindowSplitter(range(1, 7), initial_window=54, step_length=6)
    ours = backtest(ThetaForecaster(), y, fh=6, refit=strategy == "refit", coverage=0.8)
    theirs = evaluate(
        ThetaForecaster(), cv, y, strategy=strategy, scoring=[*scaled.values(), *plain.values()]
    )
    for name, metric in (scaled | plain).items():
        expected = theirs.filter(like=f"test_{metric.name}").astype(float)
        assert_close(ours.scores("cutoff")[name], expected)
        assert_close(ours.scores()[name], expected.mean())
    assert_close(
        ours.scores()["bias"], (ours.forecasts["forecast"] - ours.forecasts["actual"]).mean()
    )


def test_the_naive_scores_are_those_of_sktimes_seasonal_naive(y):
    table = backtest(NaiveForecaster(sp=12), y, fh=15, windows=2, coverage=0.9).scores("step")
    for name in ("mase", "rmsse", "mae", "bias", "coverage_90", "pinball"):
        assert_close(table[f"naive_{name}"], table[name])


def test_the_naive_period_comes_from_the_index_or_else_the_forecaster(y):
    dated = backtest(ThetaForecaster(sp=6), y, fh=6).scores()["naive_mase"]
    assert_close(backtest(ThetaForecaster(sp=12), y.to_numpy(), fh=6).scores()["naive_mase"], dated)
    plain = backtest(NaiveForecaster(), y.to_numpy(), fh=6).scores()
    assert_close(plain["naive_mase"], plain["mase"])


@pytest.mark.parametrize("refit", [True, False])
@pytest.mark.filterwarnings("ignore:.* had to be refitted")
@settings(max_examples=6)
@given(window=st.integers(1, 3), factor=st.sampled_from([0.0, -3.0, 40.0]), seed=st.integers(0, 99))
def test_nothing_after_a_cutoff_reaches_its_forecast(refit, window, factor, seed):
    series = {"a": seasonal(70, seed=seed), "b": seasonal(45, seed=seed + 1)}
    series["a"].iloc[40] *= 30  # a shock, which larger values later on would excuse
    changed = {name: y.copy() for name, y in series.items()}
    for y in changed.values():
        y.iloc[-6 * (4 - window) :] *= factor
    models = {"ets": ETSForecaster(), "theta": ThetaForecaster()}
    options = {"fh": 6, "refit": refit, "coverage": 0.9}
    results = [backtest(models, panel(**each), **options) for each in (series, changed)]
    before, after = (
        each.forecasts.query("window <= @window", local_dict={"window": window}).drop(
            columns="actual"
        )
        for each in results
    )
    pd.testing.assert_frame_equal(before, after, check_exact=True)
    scales = [
        (s["mae"] / s["mase"]).xs(window, level="window")
        for s in (each.scores(["series", "window"]) for each in results)
    ]
    assert_close(*scales)


@pytest.mark.parametrize(
    "pooled",
    [
        make_reduction(LinearRegression(), window_length=3, pooling="global"),
        PanelSearchCV(ThetaForecaster(), {"sp": [1, 12]}, fh=3, per_series=False),
    ],
    ids=["regression", "search"],
)
def test_a_model_that_learns_across_series_never_sees_past_a_cutoff(pooled):
    early, late = seasonal(48), seasonal(72, seed=1)
    noise = late.where(late.index <= early.index[-4], np.random.default_rng(0).uniform(1, 900, 72))
    results = [
        backtest(pooled, panel(a=early, b=b, c=early * 2), fh=3, windows=1) for b in (late, noise)
    ]
    assert_close(*(each.forecasts.query("series != 'b'")["forecast"] for each in results))
    together = pooled.clone().fit(panel(a=early[:-3], c=early[:-3] * 2)).predict([1, 2, 3])
    assert_close(results[0].forecasts.query("series != 'b'")["forecast"], together)


@pytest.mark.parametrize("forecaster", [ThetaForecaster(), NaiveForecaster()], ids=["own", "other"])
def test_every_container_gives_the_same_forecasts(forecaster):
    series = {name: y.to_timestamp() for name, y in ragged().items()}
    expected = backtest(forecaster, panel(**series), fh=3).forecasts
    wide = pd.DataFrame(series).asfreq("MS")
    for y in (wide, wide.unstack(), panel(**series).iloc[::-1]):
        table = backtest(forecaster, y, fh=3).forecasts
        tables = (
            each.sort_values(["series", "window", "step"], ignore_index=True)
            for each in (table, expected)
        )
        pd.testing.assert_frame_equal(*tables)
    cube = np.array([[seasonal(30, seed=seed)] for seed in range(2)])
    alone = backtest(forecaster, cube[1, 0], fh=3).forecasts["forecast"]
    assert_close(backtest(forecaster, cube, fh=3).forecasts.query("series == 1")["forecast"], alone)


def test_a_hierarchy_with_two_columns_and_a_reconciler():
    y = pd.concat(
        {r: panel(b=seasonal(30, seed=k), a=seasonal(30, seed=k + 2)) for k, r in enumerate("sn")},
        names=["region"],
    )
    reconciler = ReconcilerForecaster(ThetaForecaster(), method="ols")
    table = backtest(reconciler, y, fh=2, windows=1).forecasts
    expected = reconciler.clone().fit(y.groupby(level=[0, 1]).head(28)).predict([1, 2])["sales"]
    assert_close(table["forecast"], [expected[*row.series, row.time] for row in table.itertuples()])
    mae = backtest(ThetaForecaster(), y.assign(cost=y["sales"] / 2), fh=2).scores("series")["mae"]
    assert_close(mae["n", "a", "sales"], 2 * mae["n", "a", "cost"])


def test_scores_by_any_keys():
    models = {"theta": ThetaForecaster(), "ets": ETSForecaster()}
    result = backtest(models, panel(**ragged()), fh=3)
    table = result.forecasts.assign(mae=lambda t: (t["forecast"] - t["actual"]).abs())
    assert result.scores().index.tolist() == ["theta", "ets"]
    for by in (["series"], ["step"], ["cutoff"], ["window", "step"], ["series", "cutoff"]):
        expected = table.groupby(["model", *by])["mae"].mean()
        scores = result.scores(by)["mae"]
        assert len(scores) == len(expected)
        assert_close(scores, expected[scores.index])


@pytest.mark.parametrize(
    "forecaster",
    [SEASONAL, NaiveForecaster("mean", window_length=24), LogTransformer() * SEASONAL],
    ids=["own", "other", "pipeline"],
)
@pytest.mark.parametrize("refit", [True, False])
def test_a_series_too_short_for_the_model_is_left_out_and_counted(forecaster, refit):
    y = panel(long=seasonal(60), short=seasonal(32, start="2017-05"))
    with pytest.warns(UserWarning, match="failed in 2 of 6 windows.*series 'short'"):
        result = backtest(forecaster, y, fh=6, refit=refit)
    assert result.left_out[["series", "window"]].to_numpy().tolist() == [["short", 1], ["short", 2]]
    assert result.scores("series")["windows"].to_dict() == {"long": 3, "short": 1}
    expected = forecaster.clone().fit(y.loc["short"].iloc[:26]).predict(list(range(1, 7)))
    assert_close(result.forecasts.query("series == 'short'")["forecast"], expected)


def test_missing_values_are_forecast_and_not_scored(y):
    X = pd.DataFrame({"x": np.arange(72.0) % 5}, y.index)
    gaps = y.index[[58, 70]]
    with pytest.warns(UserWarning, match="skips 2 step") as caught:
        result = backtest(ETSForecaster(), y.drop(gaps), X.drop(gaps), fh=3)
    assert len(caught) == 1
    errors = (result.forecasts["forecast"] - result.forecasts["actual"]).abs()
    assert errors.isna().tolist() == [False] * 7 + [True, False]
    assert_close(result.scores()["mae"], errors.groupby(result.forecasts["window"]).mean().mean())
    assert np.isnan(result.forecasts["forecast"][7])  # its regressor is unknown
    naive = backtest(NaiveForecaster(sp=12), y.mask(y.index == gaps[0]), fh=3).scores()
    assert_close(naive["naive_mae"], naive["mae"])


def test_a_constant_history_has_no_scaled_score_and_size_does_not_matter(y):
    flat = (y * 0 + 5).where(y.index < y.index[-3], 6)
    result = backtest(ThetaForecaster(), panel(flat=flat, a=y, huge=y * 2.0**600), fh=3)
    table = result.scores("series")
    assert table["mase"].isna().tolist() == [True, False, False]
    assert_close(table.loc["flat", "mae"], 1 / 3)
    assert_close(result.scores()["rmsse"], table.loc["a", "rmsse"])


def test_one_progress_bar_counts_the_windows(y, capsys):
    backtest({"a": ThetaForecaster(), "b": NaiveForecaster()}, y, fh=3, verbose=True)
    assert "6/6" in capsys.readouterr().err
    backtest(ThetaForecaster(verbose=True), y, fh=3)
    shown = capsys.readouterr().err
    assert "3/3" in shown
    assert "chunk" not in shown


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverage": 95}, "0.95"),
        ({"fh": [0, 1]}, "fh must count the steps"),
        ({"fh": ["2020-01"]}, "fh must count the steps"),
        ({"fh": 71}, "No series is long enough"),
        ({"windows": 0}, "windows must be at least 1"),
        ({"windows": 10**9}, "over the limit"),
        ({"step": 1.5}, "step must be an integer"),
        ({"refit": "no"}, "refit must be one of"),
        ({"forecaster": ETSForecaster}, "must be an sktime forecaster"),
        ({"forecaster": {}}, "must be an sktime forecaster"),
        ({"forecaster": ETSForecaster(trend="up")}, "trend must be one of"),
        ({"forecaster": NaiveForecaster("up")}, "failed in every window.*strategy"),
        ({"forecaster": HoltWintersForecaster(seasonal="mul"), "y": -seasonal()}, "positive"),
        ({"y": seasonal().replace(seasonal().iloc[-1], np.inf)}, "2020-12 is not a finite"),
        ({"y": panel(a=seasonal(), b=seasonal().iloc[[0, 1, 1]])}, "'b'.*more than once"),
        ({"y": [1, 2, 3]}, "type"),
        ({"X": seasonal()[:-1].to_frame()}, "X is missing or infinite at 2020-12"),
    ],
)
def test_bad_input_is_named(y, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        backtest(**{"forecaster": ETSForecaster(), "y": y, "fh": 3} | options)

"""The forecasters inside sktime's own tools."""

import numpy as np
import pandas as pd
import pytest
from sklearn.preprocessing import StandardScaler
from sktime.benchmarking.forecasting import ForecastingBenchmark
from sktime.forecasting.compose import (
    EnsembleForecaster,
    ForecastingPipeline,
    TransformedTargetForecaster,
)
from sktime.forecasting.conformal import ConformalIntervals
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.reconcile import ReconcilerForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.adapt import TabularToSeriesAdaptor
from sktime.transformations.boxcox import LogTransformer

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from tests.support import assert_close, panel, seasonal

pytestmark = pytest.mark.filterwarnings("ignore:::sktime")
CV = ExpandingWindowSplitter(range(1, 7), initial_window=48, step_length=6)


def test_grid_search(kind, y):
    parallel = {"backend": "loky", "backend_params": {"n_jobs": 2}}
    search = ForecastingGridSearchCV(kind(), CV, {"sp": [1, 12]}, error_score="raise", **parallel)
    assert search.fit(y).best_params_ == {"sp": 12}
    assert search.predict(3).equals(kind().fit(y).predict(3))


def test_a_full_grid_runs(y):
    grid = {"trend": [None, "add"], "damped_trend": [False, True], "damping_trend": [None, 0.9]}
    search = ForecastingGridSearchCV(HoltWintersForecaster(), CV, grid, error_score="raise").fit(y)
    assert search.cv_results_.filter(like="mean_test").notna().all(axis=None)


def test_transformed_target(kind, y):
    pipeline = TransformedTargetForecaster([LogTransformer(), kind()]).fit(y)
    inner = kind().fit(np.log(y))
    assert_close(pipeline.predict(3), np.exp(inner.predict(3)))
    assert_close(pipeline.predict_interval(3), np.exp(inner.predict_interval(3)))


def test_pipeline_with_regressors(y):
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(50, 9, 72)}, y.index)
    y = y + 2 * X["x"]
    pipeline = ForecastingPipeline([TabularToSeriesAdaptor(StandardScaler()), ETSForecaster()])
    assert_close(pipeline.fit(y[:66], X[:66]).predict(6, X[66:]), y[66:], 0.06)


def test_ensemble(y):
    members = [("ets", ETSForecaster()), ("theta", ThetaForecaster(None, dynamic=True))]
    expected = sum(member.clone().fit(y).predict(3) for _, member in members) / 2
    assert_close(EnsembleForecaster(members, n_jobs=2).fit(y).predict(3), expected)


def test_conformal_intervals(kind, y):
    conformal = ConformalIntervals(kind(), initial_window=2, n_jobs=2).fit(y[:40], fh=[1, 2])
    lower, upper = conformal.predict_interval().to_numpy().T
    assert np.all((lower < conformal.predict()) & (conformal.predict() < upper))


@pytest.mark.parametrize("method", ["ols", "mint_shrink"])
def test_reconciliation(kind, method):
    stores = {
        region: panel(a=seasonal(seed=k), b=seasonal(seed=k + 5)) for k, region in enumerate("ns")
    }
    y = pd.concat(stores, names=["region"])
    found = ReconcilerForecaster(kind(), method=method).fit(y).predict([1, 2])["sales"].sort_index()
    bottom = found.drop("__total", level="id")
    assert_close(bottom.groupby(level="time").sum(), found["__total"]["__total"])
    assert_close(bottom, kind().fit(y).predict([1, 2]), 0.05)


def test_benchmark():
    benchmark = ForecastingBenchmark(backend="loky", backend_params={"n_jobs": 2})
    for model in (ETSForecaster(), HoltWintersForecaster(), ThetaForecaster(), NaiveForecaster()):
        benchmark.add_estimator(model)
    benchmark.add_task(seasonal, CV, [MeanAbsoluteError()])
    errors = benchmark.run().set_index("model_id")["MeanAbsoluteError_mean"]
    assert errors.notna().sum() == 4
    assert errors.idxmax() == "NaiveForecaster"

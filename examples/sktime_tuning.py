"""Tune a forecaster with sktime, then benchmark it beside sktime's own."""

from sktime.benchmarking.forecasting import ForecastingBenchmark
from sktime.datasets import load_airline
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.split import ExpandingWindowSplitter

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster

cv = ExpandingWindowSplitter(fh=range(1, 13), initial_window=60, step_length=12)
grid = {"damped_trend": [False, True], "seasonal": ["add", "mul"], "use_boxcox": [False, "log"]}
search = ForecastingGridSearchCV(HoltWintersForecaster(), cv, grid).fit(load_airline()[:96])
print("Best Holt-Winters settings on the first eight years:", search.best_params_)

benchmark = ForecastingBenchmark()
for forecaster in (
    ETSForecaster(),
    search.best_forecaster_.clone(),
    ThetaForecaster(),
    NaiveForecaster(sp=12),
    PolynomialTrendForecaster(),
):
    benchmark.add_estimator(forecaster)
later = ExpandingWindowSplitter(fh=range(1, 13), initial_window=96, step_length=12)
benchmark.add_task(load_airline, later, [MeanAbsoluteError()])
print(benchmark.run().set_index("model_id")["MeanAbsoluteError_mean"].sort_values().round(1))

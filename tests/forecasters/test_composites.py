"""Whatever works with sktime's NaiveForecaster inside a composite works with ours."""

import copy
from functools import cache

import numpy as np
import pytest
from sktime.forecasting import compose, stream
from sktime.forecasting.conformal import ConformalIntervals
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster, NaiveVariance
from sktime.split import ExpandingWindowSplitter, SingleWindowSplitter, SlidingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.transformations.detrend import Detrender
from sktime.transformations.exponent import ExponentTransformer

from skets import ETSForecaster, ThetaForecaster
from tests.support import assert_close, panel, seasonal

pytestmark = pytest.mark.filterwarnings("ignore:::sktime")

# These change nothing about the forecaster that they hold.
TRANSPARENT = {
    "pipeline": lambda f: compose.ForecastingPipeline([ExponentTransformer(1.0), f]),
    "multiplexer": lambda f: compose.MultiplexForecaster([("a", f), ("b", NaiveForecaster())]),
    "search": lambda f: ForecastingGridSearchCV(f, SingleWindowSplitter(1), {"sp": [12]}),
    "ensemble": lambda f: compose.EnsembleForecaster([("a", f)]),
    "columns": compose.ColumnEnsembleForecaster,
    "fallback": lambda f: compose.FallbackForecaster([("a", f), ("b", NaiveForecaster())]),
}
COMPOSITES = TRANSPARENT | {
    "log": lambda f: LogTransformer() * f,
    "detrended": lambda f: Detrender() * f,
    "stack": lambda f: compose.StackingForecaster([("a", f), ("b", NaiveForecaster())]),
    "by level": compose.ForecastByLevel,
    "conformal": lambda f: ConformalIntervals(f, initial_window=27),
    "variance": lambda f: NaiveVariance(f, initial_window=27),
    "stream": stream.UpdateEvery,
}
TIMES = seasonal(34).index
DATA = {"series": seasonal(34), "panel": panel(a=seasonal(34), b=seasonal(34, seed=1))}


def rows(y, first, last):
    return y[y.index.get_level_values(-1).isin(TIMES[first:last])]


STEPS = {
    "predict": lambda f, y: f.predict(),
    "interval": lambda f, y: f.predict_interval(),
    "update": lambda f, y: f.update(rows(y, 30, 31)).predict(),
    # It starts two steps before the cutoff, and ends after it.
    "update_predict": lambda f, y: f.update_predict(
        rows(y, 28, 34), ExpandingWindowSplitter([1, 2], 1, 3), update_params=False
    ),
}


def fitted(composite, forecaster, data):
    return COMPOSITES[composite](forecaster).fit(rows(DATA[data], 0, 30), fh=[1, 2])


@cache
def naive_results(composite, data):
    model, results = fitted(composite, NaiveForecaster(), data), {}
    for name, step in STEPS.items():
        if name != "interval" or model.get_tag("capability:pred_int"):
            results[name] = step(copy.deepcopy(model), DATA[data])
    return results


@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("composite", COMPOSITES)
def test_every_step_works_as_with_the_naive_forecaster(kind, composite, data):
    y, model = DATA[data], fitted(composite, kind(sp=12), data)
    for name, expected in naive_results(composite, data).items():
        found = STEPS[name](copy.deepcopy(model), y)
        assert found.index.equals(expected.index), name
        assert np.array_equal(found.isna(), expected.isna()), name
        if name == "update_predict":  # of the columns, NaiveForecaster keeps only the cutoffs
            assert found.columns.unique(0).equals(expected.columns.unique(0))
        if composite in TRANSPARENT:
            assert_close(found, STEPS[name](kind(sp=12).fit(rows(y, 0, 30), fh=[1, 2]), y))


@pytest.mark.parametrize("update_params", [False, True])
def test_update_predict_in_a_pipeline_has_the_bare_dates_and_values(y, update_params):
    options = {"update_params": update_params}
    found = (LogTransformer() * ETSForecaster()).fit(y).update_predict(y[-6:], **options)
    assert found.index.equals(y.index[-5:])
    bare = ETSForecaster().fit(np.log(y)).update_predict(np.log(y[-6:]), **options)
    assert_close(found, np.exp(bare))
    if update_params:
        assert found.iloc[2] == np.exp(ETSForecaster().fit(np.log(y[:-3])).predict(1).item())


@pytest.mark.parametrize("update_params", [False, True])
def test_a_wrapper_moves_the_cutoff_back_and_loses_no_history(kind, y, update_params):
    wrapper = TRANSPARENT["multiplexer"](kind()).fit(y[:66])
    revised = y.mask(y.index == y.index[40], y + 5)
    wrapper.update(revised[38:42], update_params=update_params)
    assert wrapper.predict(1).index[0] == y.index[42]
    assert wrapper.forecaster_.cutoff[0] == wrapper.cutoff[0] == y.index[41]
    wrapper.update(y[66:])
    assert wrapper.predict(3).equals(kind().fit(revised).predict(3))


def test_a_wrapper_moves_back_only_the_series_in_the_update(y):
    wrapper = TRANSPARENT["multiplexer"](ThetaForecaster()).fit(panel(a=y, b=2 * y, c=y[30:]))
    found = wrapper.update(panel(new=y[:50], b=2 * y[40:44], c=y[:20])).predict(1)["sales"]
    for name, past in {"a": y, "b": 2 * y[:44], "c": y[:20], "new": y[:50]}.items():
        assert found[name].to_dict() == ThetaForecaster().fit(past).predict(1).to_dict()


def test_the_same_old_window_leaves_a_bare_cutoff_where_it_is(y):
    bare = ThetaForecaster().fit(y)
    assert bare.predict(3).equals(copy.copy(bare).update(y[38:42]).predict(3))


def test_windows_that_skip_rows_of_the_history_see_those_rows(y):
    cv = SlidingWindowSplitter(1, window_length=2, step_length=5)
    forecaster = ThetaForecaster().fit(y)
    found = forecaster.update_predict(y[40:60], cv, reset_forecaster=False)
    assert found.tolist() == [
        ThetaForecaster().fit(y[:end]).predict(1).item() for end in (42, 47, 52, 57)
    ]
    assert forecaster.cutoff[0] == y.index[56]

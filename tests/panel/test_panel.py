"""Panels, wide frames and hierarchies: each series as if it were alone."""

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster
from tests.support import assert_close, panel, ragged, seasonal


def dated(values):
    return values.set_axis(pd.DatetimeIndex(values.index.to_timestamp(), freq="MS"))


def assert_as_alone(kind, together, series, fh=(0, 1, 3)):
    found = together.predict_interval(list(fh))
    for name, values in series.items():
        expected = kind().fit(values).predict_interval(list(fh))
        assert found.loc[name].index.tolist() == expected.index.tolist()
        assert_close(found.loc[name], expected, 0)


@pytest.mark.parametrize("stamps", [False, True])
def test_a_ragged_interleaved_panel(kind, stamps):
    series = ragged() | {"one": seasonal(1, start="2011-05")}
    series = {name: dated(values) if stamps else values for name, values in series.items()}
    f = kind().fit(panel(**series).sort_index(level="time"))
    assert_as_alone(kind, f, series)
    assert f.predict(1).index.names == ["id", "time"]
    assert f.aic_["b"] == kind().fit(series["b"]).aic_
    assert f.components().loc["a"].equals(kind().fit(series["a"]).components().rename_axis("time"))


def test_series_with_different_frequencies(kind):
    frequencies = {"months": "MS", "quarters": "QS", "days": "D", "mondays": "W-MON", "work": "B"}
    series = {
        name: seasonal(40).set_axis(pd.date_range("2020-01-01", periods=40, freq=freq))
        for name, freq in frequencies.items()
    }
    f = kind().fit(panel(**series))
    assert f.sp_.tolist() == [12, 4, 7, 52, 5]
    assert_as_alone(kind, f, series)
    assert len(f.get_fitted_params()["candidates"].index.unique()) == 5


def test_a_sparse_series_is_on_the_grid_of_its_panel():
    days = seasonal(60).set_axis(pd.date_range("2020-01-01", periods=60))
    with pytest.warns(UserWarning, match="skips"):
        f = ETSForecaster().fit(panel(full=days, sparse=days.iloc[[2, 9, 11, 30]]))
    assert f.predict(1).loc["sparse"].index[0] == days.index[31]


def test_a_hierarchy_with_two_variables(kind):
    series = ragged()
    one = pd.concat({"north": panel(**series), "south": 2 * panel(**series)}, names=["region"])
    f = kind().fit(one.assign(cost=one["sales"] + 7))
    found = f.predict(2)
    assert found.columns.tolist() == ["sales", "cost"]
    assert_close(found["cost"]["south"]["a"], kind().fit(2 * series["a"] + 7).predict(2), 0)
    assert f.smoothing_level_["north", "b", "sales"] == kind().fit(series["b"]).smoothing_level_
    paths = f.simulate(2, random_errors=np.zeros((2, 1)))
    assert_close(paths["south"]["a"]["cost"], found["cost"]["south"]["a"])
    assert_close(f.predict_proba(2).var(), f.predict_var(2))


def test_a_wide_frame_with_late_starts(kind, y):
    wide = pd.DataFrame({"early": y, "late": seasonal(30, start="2018-07")})
    f = kind().fit(wide)
    for name, column in wide.items():
        assert_close(
            f.predict_interval(3)[name], kind().fit(column.dropna()).predict_interval(3), 0
        )
    assert f.predict_residuals().shape == wide.shape
    assert f.model_.index.tolist() == ["early", "late"]


def test_arrays_of_two_and_three_dimensions(kind):
    values = np.array([seasonal(seed=seed) for seed in range(3)])
    expected = np.hstack([kind(sp=12).fit(row).predict(4) for row in values])
    assert_close(kind(sp=12).fit(values.T).predict(4), expected, 0)
    assert_close(kind(sp=12).fit(values[:, None]).predict(4), expected.T, 0)


def test_absolute_dates_on_a_ragged_panel(kind):
    series, dates = ragged(), pd.PeriodIndex(["2017-01", "2020-06"], freq="M")
    f = kind().fit(panel(**series))
    found = f.predict(dates)["sales"]
    assert_close(found["b"], kind().fit(series["b"]).predict(dates), 0)
    assert found["a"].isna().tolist() == [True, False]  # it began in 2018
    assert_close(f.predict_residuals(panel(**series)), f.predict_residuals(), atol=1e-9)


def test_regressors_on_a_panel():
    series, rng = ragged(), np.random.default_rng(0)
    whole = panel(**series)
    X = pd.DataFrame({"x": rng.normal(size=len(whole))}, whole.index)
    whole["sales"] += 10 * X["x"]
    train = whole.groupby(level="id").head(-2)
    found = ETSForecaster().fit(train, X).predict(2, X.sample(frac=1, random_state=0))
    for name in series:
        alone = ETSForecaster().fit(train.loc[name], X.loc[name])
        assert_close(found.loc[name], alone.predict(2, X.loc[name]), 0)


def test_a_series_past_the_length_limit_is_refused():
    index = pd.Index([0, 1, 2, 10**9, 10**9 + 1, 10**9 + 2])
    with pytest.raises(ValueError, match=r"mistyped|over the limit"):
        ETSForecaster().fit(pd.Series(1.0, index))


def test_rows_in_any_order_and_series_in_the_order_they_first_appear(kind, y):
    whole = panel(**ragged())
    expected = kind().fit(whole).predict(2)
    assert expected.index.unique("id").tolist() == ["b", "a", "c"]
    found = kind().fit(whole.sample(frac=1, random_state=0)["sales"]).predict(2)
    assert found.sort_index().equals(expected.sort_index())
    assert kind().fit(y[::-1]).predict(2).equals(kind().fit(y).predict(2))
    with pytest.raises(ValueError, match=r"series 'b'.*2015-04 appears more than once"):
        kind().fit(pd.concat([whole, whole.iloc[[3]]]))


def test_a_date_mistyped_in_the_middle_is_named(y):
    days = pd.date_range("2020-01-01", periods=72).date
    days[30] = days[30].replace(year=2120)
    with pytest.raises(ValueError, match=r"2120-01-31.*mistyped"):
        ETSForecaster().fit(y.set_axis(days))

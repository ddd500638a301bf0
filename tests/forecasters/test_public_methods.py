"""What sktime's public methods take and give."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sktime.datatypes import convert_to, mtype
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from tests.support import assert_close, panel, seasonal

DAYS = pd.date_range("2024-01-01", periods=140)


def daily(seed=0):
    return seasonal(len(DAYS), 7, seed).set_axis(DAYS)


@pytest.mark.filterwarnings("ignore:::sktime")
@pytest.mark.parametrize("container", ["numpy3D", "df-list", "nested_univ", "pd-multiindex"])
def test_a_panel_comes_back_in_its_container(container):
    series = {k: seasonal(30, seed=k).reset_index(drop=True) for k in range(2)}
    y = convert_to(panel(**{str(k): each for k, each in series.items()}), container)
    found = ThetaForecaster().fit(y).predict(3)
    assert mtype(found, "Panel") == container
    expected = [ThetaForecaster().fit(each).predict(3) for each in series.values()]
    assert_close(convert_to(found, "numpy3D", "Panel"), expected)


@pytest.mark.parametrize("shape", [(72,), (72, 1), (36, 2)])
def test_an_array_gives_the_shape_that_sktime_gives(y, shape):
    values = y.to_numpy().reshape(shape)
    found = ThetaForecaster().fit(values).predict(3)
    assert found.shape == NaiveForecaster().fit(values).predict([1, 2, 3]).shape
    assert found.flags.writeable


@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: y.tolist(),
        lambda y: None,
        lambda y: y.set_axis(y.index.astype(str)),
        lambda y: panel(a=y.set_axis(y.index.astype(str))),
        lambda y: pd.concat([y, y], axis=1),
    ],
)
def test_what_is_no_time_series_is_refused(y, spoil):
    with pytest.raises(TypeError, match=r"y must be.*integers, dates or periods"):
        ThetaForecaster().fit(spoil(y))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverage": 95}, r"coverage .* got 95\. For 95%, pass 0\.95\."),
        ({"coverage": [0.8, 97.5]}, r"pass 0\.975\."),
        ({"alpha": 95}, r"alpha .* pass 0\.95\."),
        ({"alpha": np.array([5.0, 95.0])}, r"pass 0\.05\."),
        ({"coverage": 1}, r"between 0 and 1; got 1\.$"),
        ({"alpha": np.nan}, "got nan"),
        ({"coverage": "95%"}, "numbers between 0 and 1"),
        ({"coverage": []}, "at least one"),
        ({"alpha": [0.5, 0.5]}, "none twice"),
    ],
)
def test_a_wrong_probability_gets_advice(y, options, message):
    forecaster = ThetaForecaster().fit(y)
    ask = forecaster.predict_quantiles if "alpha" in options else forecaster.predict_interval
    with pytest.raises(ValueError, match=message):
        ask(3, **options)


def test_an_empty_update_warns_and_changes_nothing(y):
    forecaster = ThetaForecaster().fit(y, fh=2)
    with pytest.warns(UserWarning, match="empty y") as caught:
        assert forecaster.update_predict_single(y[:0]).equals(forecaster.predict())
    assert caught[0].filename == __file__


@pytest.mark.parametrize("method", ["predict", "predict_interval", "predict_proba"])
def test_regressors_without_a_horizon_get_the_cause_and_the_remedy(y, method):
    X = pd.DataFrame({"promo": np.arange(72) % 5}, y.index)
    ask = getattr(ETSForecaster().fit(y[:66], X[:66]), method)
    with pytest.raises(ValueError, match=r"rows of X do not set one\. Pass fh.*fh=14"):
        ask(X=X[66:])
    with pytest.raises(TypeError, match=r"got a DataFrame.* pass it as X"):
        ask(X[66:])
    assert len(ask(fh=6, X=X[66:])) == 6


def test_a_refit_forgets_the_last_horizon(y):
    with pytest.raises(ValueError, match="Pass fh"):
        ThetaForecaster().fit(y, fh=2).fit(y).predict()


@pytest.mark.parametrize("as_panel", [False, True])
def test_update_predict_takes_rows_with_a_gap_and_no_frequency(kind, as_panel):
    y = daily()
    rows = [120, 121, 124, 125, 126]
    wrap = (lambda part: panel(a=part)) if as_panel else (lambda part: part)
    forecaster = kind().fit(wrap(y[:120]))
    with pytest.warns(UserWarning, match="skips 2 step"):
        found = forecaster.update_predict(wrap(y.iloc[rows[::-1]]), update_params=False)
    assert found.index.get_level_values(-1).tolist() == DAYS[[121, 122, 125, 126]].tolist()
    y.iloc[[122, 123]] = np.nan
    expected = forecaster.update(wrap(y[120:]), update_params=False).predict(found.index.unique(-1))
    assert_close(found, expected)


def test_update_predict_takes_an_array_as_the_next_steps(kind, y):
    forecaster = kind().fit(y[:68])
    found = forecaster.update_predict(y[68:].to_numpy())
    assert found.index.equals(y.index[69:])
    assert_close(found, forecaster.update_predict(y[68:]))


def test_an_empty_first_window_forecasts_from_before_y(y):
    cv, forecaster = ExpandingWindowSplitter(1, initial_window=0), ThetaForecaster().fit(y)
    found = forecaster.update_predict(y[-3:], cv, update_params=False)
    assert_close(found, forecaster.predict([-2, -1, 0]))


def test_a_failed_update_predict_changes_nothing(y):
    forecaster = ThetaForecaster().fit(y[:66])
    with pytest.raises(ValueError, match="not a finite"):
        forecaster.update_predict(y[66:].mask(y == y.iloc[69], np.inf), reset_forecaster=False)
    assert forecaster.cutoff[0] == y.index[65]


@pytest.mark.filterwarnings("ignore:The time index skips")
@settings(max_examples=20)
@given(st.integers(0, 2**16), st.sampled_from([1, 2, 7]), st.booleans())
def test_unused_index_levels_change_nothing(seed, step, periods):
    whole = panel(a=daily(), b=daily(1), c=daily(2))
    if periods:
        whole.index = whole.index.set_levels(DAYS.to_period(), level=1)
    rng, day = np.random.default_rng(seed), whole.index.codes[1]
    present = (day % step == 0) & (rng.random(len(whole)) > 0.25) & (whole.index.codes[0] != 1)
    filtered = whole[present]
    rebuilt = filtered.reset_index().set_index(["id", "time"])
    found, expected = (ThetaForecaster().fit(each).predict(3) for each in (filtered, rebuilt))
    pd.testing.assert_frame_equal(found, expected)
    assert (np.diff(found.loc["a"].index.day_of_year) == step).all()


def test_the_first_part_of_a_panel_keeps_its_declared_holidays():
    days = pd.date_range("2024-01-01", periods=60, freq=pd.offsets.CDay(holidays=["2024-03-04"]))
    y = pd.DataFrame(
        {"y": seasonal(120).to_numpy()}, pd.MultiIndex.from_product([["a", "b"], days])
    )
    early = y[y.index.get_level_values(1) < "2024-03-02"]
    assert ThetaForecaster().fit(early).predict(1).index[0][1] == pd.Timestamp("2024-03-05")


@pytest.mark.parametrize("model", [ETSForecaster, HoltWintersForecaster])
def test_regressors_by_time_alone_serve_a_whole_panel(model):
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=len(DAYS))}, DAYS)
    y = panel(a=daily() + 9 * X["x"], b=(daily(1) - 5 * X["x"])[20:130])
    early = y.index.get_level_values(1) < DAYS[120]
    found, expected = (
        model().fit(y[early], each).update(y[~early].groupby("id").head(3), each).predict(5, each)
        for each in (X, pd.concat({"a": X, "b": X}))
    )
    pd.testing.assert_frame_equal(found, expected)


@pytest.mark.parametrize("as_panel", [False, True])
@pytest.mark.parametrize(
    "dtype", [object, pd.ArrowDtype(pa.date32()), pd.ArrowDtype(pa.timestamp("us"))], ids=str
)
def test_python_dates_and_arrow_stamps_are_dates(dtype, as_panel):
    def forecast(index):
        X = pd.DataFrame({"x": np.arange(140) % 5.0}, index)
        y = daily().set_axis(index)[:130] + 4 * X["x"][:130].to_numpy()
        y, X = (panel(a=y), pd.concat({"a": X})) if as_panel else (y, X)
        return ETSForecaster().fit(y[:120], X).update(y[120:], X).predict(3, X)

    found = forecast(pd.Index(DAYS if "timestamp" in str(dtype) else DAYS.date, dtype=dtype))
    assert found.index.get_level_values(-1).tolist() == DAYS[130:133].tolist()
    assert_close(found, forecast(DAYS))


@pytest.mark.parametrize(
    ("day", "value"), [("2024-06-26", -1), ("2024-06-30", 9), ("2024-05-05", 9)]
)
def test_a_forced_refit_names_the_value_to_check(day, value):
    days = pd.date_range("2024-01-01", "2024-06-30")
    sales = np.random.default_rng(0).poisson(5, (len(days), 2)) * (days.day_of_week < 6)[:, None]
    shop = pd.DataFrame(sales * 1.0, days, ["a", "b"])
    model = ETSForecaster().fit(shop[:-7])
    shop.loc[day, "b"] = value
    cause = "a value is negative" if value < 0 else "a step that seemed closed"
    with pytest.warns(UserWarning, match=f"'b'.*{cause}.* {value} at {day}"):
        model.update(shop, update_params=False)


def test_a_forced_refit_names_a_zero(y):
    model = ETSForecaster(robust=False).fit(y[:60])
    with pytest.warns(UserWarning, match="value of 0 at 2020-04"):
        model.update(y[60:].mask(y.index[60:] == "2020-04", 0.0), update_params=False)


def test_a_whole_float_is_a_count_of_steps(y):
    model = ETSForecaster().fit(y, fh=3.0)
    assert model.predict().equals(model.predict(3))
    assert model.predict_total(np.float32(14)).equals(model.predict_total(14))
    for fh in (2.5, np.nan, np.inf):
        with pytest.raises(ValueError, match="fh must be a whole number of steps"):
            model.predict(fh)


@pytest.mark.parametrize("dates", [["2024-12-25"], "25/12/2024", ["US", "Dec 25, 2024"]])
def test_dates_as_text_are_no_holiday_codes(y, dates):
    with pytest.raises(ValueError, match=r"mapping from dates to names.*dict.fromkeys"):
        ETSForecaster(holidays=dates).fit(y)


def test_a_plot_of_a_panel_offers_a_list_and_a_summary_does_not(y):
    model = ETSForecaster().fit(pd.DataFrame({"a": y, "b": y}))
    for plot in (model.plot, model.plot_components):
        with pytest.raises(ValueError, match="such as 'a', or be a list of such names"):
            plot()
    with pytest.raises(ValueError, match="such as 'a'; got 'z'"):
        model.summary(series="z")

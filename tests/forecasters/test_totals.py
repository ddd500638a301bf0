"""Totals over time, against pandas' resample, closed forms and Monte Carlo."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from skets import ETSForecaster, ThetaForecaster
from skets.distributions.draws import Noise, Use, recalled
from skets.models.ets import paths
from tests.support import assert_close, panel, ragged, seasonal

ALPHA = [0.05, 0.5, 0.95]


def daily(n=200, mean=20.0, start="2024-01-01", seed=0, **index):
    values = np.random.default_rng(seed).poisson(mean, n) * 1.0
    return pd.Series(values, pd.date_range(start, periods=n, **index), name="sales")


def test_the_mean_is_the_sum_of_the_forecasts(kind):
    forecaster = kind().fit(panel(**ragged()))
    for fh in (7, [2, 5, 6]):
        found = forecaster.predict_total(fh)
        expected = forecaster.predict(fh).groupby("id", sort=False).sum()
        pd.testing.assert_frame_equal(found, expected.set_axis(["mean"], axis=1))


def test_quantiles_match_the_closed_form(y):
    """Under simple smoothing, shock j of h adds 1 + alpha * (h - j) times itself to the total."""
    forecaster = ETSForecaster("add", None, seasonal=None, smoothing_level=0.4, n_paths=200_000)
    found = forecaster.fit(y).predict_total(6, alpha=ALPHA).iloc[0]
    deviation = np.sqrt(forecaster.sigma2_ * ((1 + 0.4 * np.arange(6)) ** 2).sum())
    expected = stats.norm.ppf(ALPHA, found["mean"], deviation)
    assert_close(found[ALPHA], expected, atol=0.03 * deviation)


@pytest.mark.parametrize("data", [seasonal(), daily(mean=0.3)], ids=["dense", "sparse"])
def test_quantiles_agree_with_monte_carlo(kind, data):
    forecaster = kind(interval_method="calibrated").fit(data)
    sums = forecaster.simulate(10, repetitions=20_000, random_state=1).to_numpy().sum(axis=0)
    for p, value in forecaster.predict_total(10, alpha=ALPHA).iloc[0][ALPHA].items():
        slack = 3.5 * np.sqrt(p * (1 - p) / 1000)
        assert (sums < value).mean() - slack <= p <= (sums <= value).mean() + slack


@pytest.mark.parametrize("method", ["auto", "exact", "bootstrap"])
def test_the_total_of_one_step_has_its_interval(y, method):
    forecaster = ThetaForecaster(interval_method=method, n_paths=100_000).fit(y)
    expected = forecaster.predict_quantiles([4], alpha=ALPHA).iloc[0]
    found = forecaster.predict_total([4], alpha=ALPHA)[ALPHA]
    assert_close(found, expected, atol=0.02 * np.ptp(expected))


def test_whole_demand_has_whole_reorder_points():
    found = ETSForecaster().fit(daily(mean=0.3)).predict_total(14, alpha=[0.9, 0.99]).iloc[0]
    assert found["mean"] < found[0.9] < found[0.99]
    assert found[0.9] % 1 == found[0.99] % 1 == 0


@pytest.mark.parametrize("cost", [100, 2**12, 2**16])  # several chunks, several runs, and one
def test_a_series_has_the_same_totals_alone_and_in_chunks(monkeypatch, cost):
    series = {"a": daily(), "b": daily(150, 0.3), "twin": daily(), "c": daily(90, 5, "2024-03-05")}
    monkeypatch.setattr("skets.core.batch.CHUNK_COST", cost)
    forecaster = ETSForecaster(n_jobs=2).fit(panel(**series))
    for by in ("MS", "2W"):
        together = forecaster.predict_total(45, by=by, alpha=ALPHA)
        for name, y in series.items():
            alone = ETSForecaster().fit(y).predict_total(45, by=by, alpha=ALPHA)
            assert alone.index.equals(together.loc[name].index)
            assert_close(together.loc[name], alone, rtol=1e-12)


def test_recalled_draws_are_those_of_the_stream_without_a_name():
    noise, ahead = Noise(50, 3), np.arange(1, 5)
    questions = [
        lambda each: each.uniform(Use.MEMBER),
        lambda each: each.normal(Use.OUTLIER_SIZE, ahead),
        lambda each: each.innovations(np.empty((3, 50))),
        lambda each: each.uniform(Use.OUTLIER, ahead),
    ]
    for k, key in enumerate(recalled(noise.seed, 4)):  # each series skips other draws
        for stream in (0, 1):
            found, fresh = (paths.draws_of(noise, each, stream) for each in (key, np.empty(0)))
            for ask in questions[:k] + questions[k + 1 :]:
                assert np.array_equal(ask(found), ask(fresh))


@settings(max_examples=25)
@given(
    n=st.integers(5, 80),
    h=st.integers(1, 100),
    by=st.sampled_from(["W", "W-WED", "MS", "ME", "QS-FEB", "10D", "2MS", "D"]),
    freq=st.sampled_from(["D", "B", "12h"]),
    tz=st.sampled_from([None, "Europe/Berlin"]),
)
def test_periods_are_those_of_resample(n, h, by, freq, tz):
    y = daily(n, start="2024-02-20", freq=freq, tz=tz)
    forecaster = ThetaForecaster().fit(y)
    longer = pd.concat([y, forecaster.predict(h + 1)])
    step = pd.Series(np.arange(len(longer)) - n + 1, longer.index).resample(by).max()
    expected = longer.resample(by).sum()[step.between(1, h)]
    with pytest.warns(UserWarning, match="no period") if expected.empty else nullcontext():
        found = forecaster.predict_total(h, by=by, alpha=0.5)
    assert found.index.tolist() == expected.index.tolist()
    assert_close(found["mean"], expected)


def test_what_was_observed_is_certain():
    forecaster = ETSForecaster().fit(y := daily()[:"2024-06-27"])
    landing = forecaster.predict_total(3, by="MS", alpha=ALPHA)
    assert_close(landing, forecaster.predict_total(3, alpha=ALPHA) + y["2024-06":].sum())
    assert_close(
        forecaster.rewind("2024-06-21").predict_total(10, by="MS"),
        y["2024-06-01":"2024-06-20"].sum() + forecaster.rewind("2024-06-21").predict(10).sum(),
    )


def test_a_period_with_a_step_left_out_is_left_out(y):
    forecaster = ETSForecaster().fit(y)
    found = forecaster.predict_total([1, 3, 4, 5, 6, 7], by="Q")
    assert found.index.tolist() == [pd.Period("2021Q2")]
    with pytest.warns(UserWarning, match="fh=3 would finish"):
        assert forecaster.predict_total(2, by="QS", alpha=0.9).shape == (0, 2)


def test_a_gap_in_the_period_under_way_is_named():
    y = daily()[:"2024-06-27"].copy()
    y["2024-06-10"] = np.nan
    forecaster = ETSForecaster().fit(y)
    with pytest.warns(UserWarning, match="1 value.* missing in the period under way"):
        found = forecaster.predict_total(3, by="MS")
    assert_close(found, y["2024-06":].sum() + forecaster.predict(3).sum())


def test_columns_regressors_and_failures():
    x = pd.DataFrame({"promo": np.arange(230) % 5 == 0}, daily(230).index) * 1.0
    y = pd.DataFrame({"a": daily() + 10 * x["promo"][:200], "b": np.nan, "c": daily(seed=1)})
    with pytest.warns(UserWarning, match="could not be fitted"):
        forecaster = ETSForecaster(on_error="nan").fit(y, x)
    found = forecaster.predict_total(30, x, alpha=0.9)
    assert_close(found["mean"], forecaster.predict(30, x).sum(skipna=False))
    assert found[0.9].isna().tolist() == [False, True, False]
    with pytest.warns(UserWarning, match="missing"):
        weeks = forecaster.predict_total(10, x, by="W")
    assert_close(weeks.loc["c"].iloc[1], forecaster.predict(10, x)["c"][3:].sum())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fh": [0, 1]}, "future steps"),
        ({"fh": 3, "by": "fortnight"}, "pandas alias"),
        ({"fh": 3, "by": 3}, "pandas alias"),
        ({"fh": 3, "by": "W"}, "shorter than the steps"),
        ({"fh": 3, "alpha": 95}, "pass 0.95"),
    ],
)
def test_bad_arguments_are_named(y, arguments, message):
    with pytest.raises(ValueError, match=message):
        ThetaForecaster().fit(y).predict_total(**arguments)


def test_periods_need_dates(y):
    with pytest.raises(ValueError, match="needs dates"):
        ThetaForecaster().fit(y.to_numpy()).predict_total(3, by="MS")


@pytest.mark.parametrize(("by", "steps"), [("MS", 13), ("2MS", 44), ("YS", 166)])
def test_a_horizon_that_finishes_no_period_is_told_what_would(by, steps):
    forecaster = ThetaForecaster().fit(daily())
    for fh in (1, steps - 1):
        with pytest.warns(UserWarning, match=f"result is empty. fh={steps} would finish"):
            assert forecaster.predict_total(fh, by=by).empty
    assert len(forecaster.predict_total(steps, by=by)) == 1


def test_a_series_without_a_finished_period_is_named():
    forecaster = ThetaForecaster().fit(panel(a=daily(210), b=daily()))
    with pytest.warns(UserWarning, match="1 series, first series 'b'.* fh=13 "):
        assert len(forecaster.predict_total(10, by="MS")) == 1

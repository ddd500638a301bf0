"""Values that break forecasting libraries, each with the right result."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from tests.support import assert_close, assert_sane, seasonal


def monthly(values):
    return pd.Series(values, pd.period_range("2015-01", periods=len(values), freq="M"), float)


def width(forecaster, h=3):
    return np.diff(forecaster.predict_interval(h, coverage=0.95).to_numpy()).ravel()


@pytest.mark.parametrize("value", [7e10, 0.0, -0.1, 1e-300])
@pytest.mark.parametrize("method", ["auto", "simulated", "bootstrap"])
def test_a_constant_stays_with_no_uncertainty(kind, value, method):
    f = kind(interval_method=method).fit(monthly([value] * 60))
    assert (f.predict(14) == value).all()
    assert (f.predict_interval(14) == value).all(axis=None)
    assert f.converged_
    assert "Estimates" in str(f.summary())


@pytest.mark.parametrize("make", [ETSForecaster, HoltWintersForecaster])
@pytest.mark.parametrize(
    "pattern",
    [3 + 0.1 * np.arange(40), np.tile([4, 9, 1, 6], 10), np.tile([4, 9, 1, 6], 10) - np.arange(40)],
    ids=["line", "cycle", "both"],
)
@pytest.mark.parametrize("n", [29, 30, 31, 32])
def test_an_exact_pattern_continues_in_phase(make, pattern, n):
    f = make(sp=4).fit(pattern[:n])
    assert_close(f.predict(8), pattern[n : n + 8], atol=1e-8)
    assert width(f).max() < 1e-6


@pytest.mark.parametrize("n", range(60, 72))
def test_the_season_lines_up_at_every_length(kind, n):
    y = 100 + 40 * (np.arange(84) % 12 == 7) + np.random.default_rng(0).normal(size=84)
    assert np.argmax(kind().fit(monthly(y[:n])).predict(12)) == np.argmax(y[n : n + 12])


@pytest.mark.parametrize(
    "make",
    [
        ETSForecaster,
        HoltWintersForecaster,
        ThetaForecaster,
        lambda: ThetaForecaster(None, dynamic=True),
        lambda: ThetaForecaster(use_mle=True),
    ],
)
@pytest.mark.parametrize("values", [[8], [8, 11], [8, 11, 9], [8, 11, 9, 12]], ids=len)
def test_very_short_series(make, values):
    f = make().fit(monthly(values))
    assert_sane(f, values, h=6)
    assert (f.predict(3) == 8).all() if len(values) == 1 else width(f).min() > 3
    assert f.model_ in str(f.summary())


def test_under_two_cycles(kind):
    f = kind().fit(seasonal(15))
    assert f.model_.endswith("N)")
    assert "two full cycles, 24 values" in str(f.summary())


@pytest.mark.parametrize("make", [ETSForecaster, HoltWintersForecaster])
def test_a_pinned_season_needs_two_cycles_or_its_states(make):
    with pytest.raises(ValueError, match="at least 24 values, but there are 15"):
        make(seasonal="add").fit(seasonal(15))
    assert_sane(make(seasonal="add", initial_seasonal=np.zeros(12)).fit(seasonal(15)), [150])


def test_zeros_and_negatives_get_additive_models(kind, y):
    for data in (y - 110, monthly(np.random.default_rng(0).poisson(1.0, 60))):
        f = kind().fit(data)
        assert_sane(f, data)
        assert "M" not in "".join(f.candidates_.query("weight > 0")["form"])


@pytest.mark.parametrize("part", ["error", "trend", "seasonal"])
def test_a_pinned_multiplicative_part_names_the_first_value_it_cannot_take(y, part):
    y.iloc[[0, 14, 30]] = np.nan, -2.5, 0
    with pytest.raises(
        ValueError, match=r"positive data, but there is -2.5 at 2016-03 \(position 14\)"
    ):
        ETSForecaster(**{part: "mul"}).fit(y)


def hard_series(name, seed):
    rng = np.random.default_rng(seed)
    values = rng.normal(200, 15, 60)
    if name == "dips":
        values[[*rng.integers(0, 58, 3), -1]] = rng.uniform(0.5, 1.5, 4)
    elif name == "spikes":
        values = np.full(60, 0.001)
        values[rng.choice(60, 12, replace=False)] = rng.uniform(100, 900, 12)
    elif name == "collapse":
        values = np.append(np.geomspace(3000, 0.1, 59 - seed % 3), [2500] * (1 + seed % 3))
        values *= rng.uniform(0.9, 1.1, 60)
    else:
        values[-1] *= 100
    return values


@pytest.mark.parametrize("name", ["dips", "spikes", "collapse", "last outlier"])
def test_violent_series_get_sane_forecasts(kind, name):
    for seed in range(30):
        values = hard_series(name, seed)
        f = kind().fit(monthly(values))
        assert_sane(f, values)
        assert width(f, 12).max() < 1000 * values.max()
        assert f.candidates_.query("weight > 0")["status"].eq("ok").all()


@pytest.mark.parametrize("at", [0, 1, 30])
def test_an_old_outlier_leaves_the_forecast_near_the_bulk(kind, y, at):
    expected = kind().fit(y).predict(12)
    y.iloc[at] *= 100
    f = kind().fit(y)
    assert_close(f.predict(12), expected, 0.05)
    assert f.outlier_ == y.index[at]
    assert "treated as missing" in str(f.summary())
    assert kind(ignore_outlier=False).fit(y).nobs_ == len(y)


@pytest.mark.parametrize("factor", [1e-12, 1e15, 1e290])
@pytest.mark.parametrize("method", ["auto", "simulated"])
def test_forecasts_scale(kind, y, factor, method):
    plain, scaled = (kind(interval_method=method).fit(y * each) for each in (1, factor))
    assert_close(scaled.predict(12) / factor, plain.predict(12), 1e-6)
    assert_close(scaled.predict_interval(12) / factor, plain.predict_interval(12), 1e-6)


@pytest.mark.parametrize(
    "model",
    [
        ETSForecaster(error="add", fallback=False),
        ETSForecaster("add", "add", True, "add"),
        HoltWintersForecaster(seasonal="add"),
        ThetaForecaster(deseasonalize_model="add"),
    ],
    ids=repr,
)
def test_additive_forms_shift(model, y):
    assert_close(
        model.clone().fit(y + 1e9).predict(12) - 1e9, model.clone().fit(y).predict(12), 1e-4
    )


@pytest.mark.parametrize(
    "missing", [[0, 1, 2], [71], [5, 40, 41], list(range(24, 36)), list(range(3, 72, 12))]
)
def test_missing_values_are_fitted_around(kind, y, missing):
    expected = kind().fit(y).predict(12)
    y = y.astype("Float64")
    y.iloc[missing] = pd.NA
    f = kind().fit(y)
    seen = np.arange(12) != (3 if len(missing) == 6 else -1)  # a month never seen has no index
    assert_close(f.predict(12)[seen], expected[seen], 0.06)
    assert f.predict(y.index).notna().all()
    assert f.predict_residuals().isna().sum() == len(missing)


def test_gaps_at_the_ends_are_the_same_as_a_shorter_series(kind, y):
    f, inner = (
        kind().fit(y.where((y.index >= "2015-06") & (y.index <= "2020-07"))),
        kind().fit(y[5:-5]),
    )
    assert f.predict_interval(4).equals(inner.predict_interval([6, 7, 8, 9]))
    assert (f.predict_var(1).to_numpy() > inner.predict_var(1).to_numpy()).all()


@pytest.mark.parametrize("bad", [np.inf, -np.inf, "n/a", 2 + 1j])
def test_what_is_not_a_number_is_named_with_its_place(kind, y, bad):
    values = y.tolist()
    values[14] = bad
    with pytest.raises((TypeError, ValueError), match=r"2016-03 \(position 14\)"):
        kind().fit(pd.Series(values, y.index))
    with pytest.raises((TypeError, ValueError), match="position 14"):
        kind().fit(np.array(values))


@pytest.mark.parametrize(
    "dtype",
    [
        "int64",
        "uint8",
        "float32",
        "Int64",
        "Float64",
        "int64[pyarrow]",
        "double[pyarrow]",
        "object",
    ],
)
def test_every_numeric_type_equals_float64(kind, y, dtype):
    whole = y.round()
    expected = kind().fit(whole).predict(3)
    assert kind().fit(whole.astype(dtype)).predict(3).equals(expected)
    assert kind().fit(whole.astype(dtype).to_frame()).predict(3)["sales"].equals(expected)


def test_booleans_and_read_only_arrays(kind, y):
    high = y > 115
    assert kind().fit(high).predict(3).equals(kind().fit(high * 1.0).predict(3))
    frozen = y.to_numpy().copy()
    frozen.flags.writeable = False
    assert_close(kind(sp=12).fit(frozen).predict(3), kind().fit(y).predict(3), 0)


def test_changing_the_data_afterwards_changes_nothing(kind, y):
    values = y.to_numpy().copy()
    f = kind().fit(values)
    before = f.predict_residuals()
    values[:] = 0
    assert_close(f.predict_residuals(), before, 0)


ANY = st.floats(allow_nan=False, allow_infinity=False)
SERIES = st.one_of(
    st.lists(ANY, min_size=1, max_size=40),
    st.lists(st.floats(1e-300, 1e300), min_size=1, max_size=40),
    st.lists(st.sampled_from([1e-9, 1.0, 2.0, 1e6]), min_size=8, max_size=60),
    st.lists(st.integers(-1, 3).map(float), min_size=1, max_size=60),
)


@settings(max_examples=400)
@given(values=SERIES, sp=st.sampled_from([1, 2, 4, 7]))
def test_no_finite_series_breaks_a_default_forecaster(kind, values, sp):
    f = kind(sp=sp).fit(np.array(values))
    bounds = f.predict_interval(9).to_numpy()
    assert np.isfinite(f.predict(9)).all()
    assert np.isfinite(bounds).all()
    assert (bounds[:, 0] <= bounds[:, 1]).all()


@pytest.mark.parametrize(("lam", "factor"), [(-1.0, 1e8), (-1.0, 1e15), (2.0, 1e-12)])
def test_box_cox_keeps_its_digits_at_any_size(y, lam, factor):
    model = HoltWintersForecaster(seasonal="add", use_boxcox=lam)
    plain, scaled = (model.clone().fit(y * each) for each in (1, factor))
    assert_close(scaled.predict_interval(6) / factor, plain.predict_interval(6), 1e-6)
    assert_close(scaled.loglik_ + len(y) * np.log(factor), plain.loglik_, 1e-6)
    assert_close(scaled.predict_proba(1).cdf(scaled.predict(1)), 0.5, 1e-6)


@pytest.mark.parametrize("phase", [2, 6])
def test_a_season_never_observed_does_not_absorb_a_given_level(phase):
    y = 100 + np.random.default_rng(0).normal(size=140)
    y[phase::7] = np.nan
    assert_close(HoltWintersForecaster(sp=7, initial_level=90).fit(y).predict(7), [100] * 7, 0.04)


@pytest.mark.parametrize("n", [3, 4, 6, 7])
def test_a_short_exact_line_continues(n):
    assert_close(ETSForecaster().fit(2.0 * np.arange(1, n + 1)).predict(2), [2 * n + 2, 2 * n + 4])

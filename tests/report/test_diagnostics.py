import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sktime.performance_metrics.forecasting import mean_absolute_scaled_error
from statsmodels.stats.diagnostic import acorr_ljungbox

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from skets.core import batch
from skets.report.diagnostics import ljung_box
from tests.support import assert_close, panel, ragged, seasonal


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(0, 300), st.sampled_from([1, 4, 24])), min_size=1, max_size=6)
)
def test_ljung_box_equals_statsmodels_at_any_mix_of_lengths(cases):
    rng, (lengths, periods) = np.random.default_rng(0), np.array(cases).T
    series = [np.where(rng.random(n) < 0.1, np.nan, rng.normal(3, 1, n)) for n in lengths]
    found = ljung_box(np.concatenate(series), np.append(0, lengths.cumsum()), periods)
    for values, lags, p in zip(series, found.lags, found.p_value, strict=True):
        values = values[~np.isnan(values)]
        assert_close(p, acorr_ljungbox(values, [lags])["lb_pvalue"] if len(values) > 4 else np.nan)


def test_figures_equal_those_worked_out_for_each_series(kind, monkeypatch):
    series = {name: y for name, y in ragged().items() if name != "c"} | {"d": seasonal(seed=7)}
    f = kind().fit(panel(**series))
    monkeypatch.setattr(batch, "CHUNK_COST", 100)
    table = f.diagnostics()
    assert table.index.tolist() == list(series)
    for name, y in series.items():
        row, fitted = table.loc[name], f.components().loc[name, "fitted"]
        assert_close(row["mase"], mean_absolute_scaled_error(y, fitted, y_train=y, sp=12))
        assert_close(row["bias"], (fitted - y).mean() / y.diff(12).abs().mean())
        assert_close(row["ljung_box_p"], f.summary(name).tables["Diagnostics"]["p-value"].iloc[0])
        assert (row["model"], row["nobs"]) == (f.model_[name], len(y))


def test_flags_name_what_is_wrong():
    rng, t = np.random.default_rng(0), np.arange(96)
    calm = seasonal(96) * 0 + 100 + rng.normal(size=96)
    y = panel(
        calm=calm,
        constant=calm * 0,
        season=calm + 20 * np.sin(np.pi * t / 6),
        slope=calm + t,
        jump=calm + 15 * (t > 93),
        short=calm[:15],
        empty=calm * np.nan,
    )
    with pytest.warns(UserWarning, match="could not be fitted"):
        table = ETSForecaster("add", None, seasonal=None, on_error="nan").fit(y).diagnostics()
    flags = table["flags"].str.split(", ")
    assert table.loc[["calm", "constant"], "n_flags"].tolist() == [0, 0]
    assert flags["season"] == ["worse than naive", "autocorrelated"]
    assert "biased" in flags["slope"]
    assert table.loc["slope", "bias"] < 0
    assert "recent miss" in flags["jump"]
    assert flags["short"] == ["short"]
    assert flags["empty"] == ["failed"]
    assert (
        "not converged"
        in HoltWintersForecaster(maxiter=1).fit(seasonal()).diagnostics()["flags"].item()
    )


def test_sound_fits_are_rarely_flagged():
    walks = pd.DataFrame(100 + np.random.default_rng(0).normal(size=(100, 500)).cumsum(axis=0))
    table = ETSForecaster("add", None, seasonal=None).fit(walks).diagnostics()
    assert (table["n_flags"] > 0).mean() < 0.02


def test_shocks_are_counted_and_kept_out_of_the_errors(y):
    spiked = y.mask(y.index == y.index[30], 1e5)
    data = pd.DataFrame(
        {"spiked": spiked, "gap": y.mask(spiked > 1e4), "zeros": y * (np.arange(72) % 4 > 0)}
    )
    table = ThetaForecaster().fit(data).diagnostics()
    assert table["outliers"].tolist() == [1, 0, 0]
    assert table["zeros"].tolist() == [0, 0, 0.25]
    assert_close(*table[["mase", "bias", "ljung_box_p"]].to_numpy()[:2])


def test_a_rewind_hides_what_came_after(y):
    f = ThetaForecaster().fit(y)
    expected = (f.components()["residual"][:40]).abs().mean() / y[:40].diff(12).abs().mean()
    assert_close(f.rewind(40).diagnostics()["mase"], expected)
    assert f.rewind("start").diagnostics()["nobs"].item() == 0


def shop(rate, items=30, seed=0):
    sales = np.random.default_rng(seed).poisson(rate, (200, items))
    return pd.DataFrame(sales, pd.date_range("2024", periods=200), dtype=float)


def flagged(forecaster, flag="stopped selling"):
    return forecaster.diagnostics()["flags"].str.contains(flag)


@pytest.mark.filterwarnings("ignore:.*a zero reaches a multiplicative part")
@pytest.mark.parametrize("rate", [2, 6, 80])
@pytest.mark.parametrize("update_params", [None, False, True])
def test_a_week_out_of_stock_is_flagged(rate, update_params):
    y = shop(rate, 80)
    y.iloc[-7:, :20] = 0.0
    f = ETSForecaster().fit(y if update_params is None else y[:-7])
    if update_params is not None:
        f.update(y[-7:], update_params=update_params)
    assert flagged(f)[:20].all()
    assert flagged(f)[20:].mean() <= 0.02


def test_the_flag_follows_what_is_known_of_the_zeros(kind):
    y = shop(8, 5)
    y.iloc[-7:] = 0.0
    f = kind().fit(y)
    assert flagged(f).all()
    assert not flagged(f.clone().fit(y).rewind(193)).any()
    assert flagged(f.ignore(y.index[-2:], update_params=False)).all()
    assert not flagged(f.ignore(y.index[-7:], update_params=False)).any()


def test_zeros_that_the_model_expects_are_not_flagged():
    closed, gone = shop(30, 5), shop(6, 5)
    closed[closed.index.day_of_week == closed.index[-1].day_of_week] = 0.0
    gone[-90:] = 0.0
    for y in (closed, gone, 0.0 * gone):
        assert not flagged(ETSForecaster().fit(y)).any()
    assert flagged(ETSForecaster().fit(shop(0.3, 200))).mean() <= 0.03


def test_at_stake_adds_up_the_last_cycle_with_what_was_set_aside():
    y = shop(50, 3)
    y.iloc[-4, 0], y.iloc[-2, 1] = 5000.0, np.nan
    f = ETSForecaster().fit(y)
    assert f.diagnostics()["outliers"][0] == 1
    assert_close(f.diagnostics()["at_stake"], f.predict_residuals()[-7:].abs().sum())
    plain = ThetaForecaster().fit(y[2].to_numpy())
    assert_close(plain.diagnostics()["at_stake"], plain.components()["residual"][-1:].abs())


def test_faults_too_small_to_matter_are_not_flagged():
    noise = np.random.default_rng(0).normal(size=3001)
    table = ThetaForecaster(sp=1).fit(100 + noise[1:] - 0.2 * noise[:-1]).diagnostics()
    assert table["ljung_box_p"].item() < 1e-6
    assert table["flags"].item() == ""
    fading = shop(np.linspace(1, 0, 200)[:, None] ** 4, 100)
    fading *= np.random.default_rng(1).geometric(0.1, fading.shape)
    f = ETSForecaster().fit(fading)
    assert flagged(f, "worse than naive").sum() < (f.diagnostics()["mase"] > 1.1).sum() / 2

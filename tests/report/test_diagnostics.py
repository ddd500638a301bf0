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

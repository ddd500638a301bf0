import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera
from statsmodels.tsa.statespace.sarimax import SARIMAX
from statsmodels.tsa.stattools import breakvar_heteroskedasticity_test

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from tests.support import assert_close, panel, ragged, seasonal

NAME = "<b>a$x$"


def test_diagnostics_equal_statsmodels(kind, y):
    y.iloc[7] = np.nan
    f = kind().fit(y)
    residuals = f.components()["standardised_residual"].dropna().to_numpy()
    table = f.summary().tables["Diagnostics"]
    assert_close(table.loc["Ljung-Box (14 lags)"], acorr_ljungbox(residuals, [14]))
    assert_close(table.loc["Jarque-Bera"], jarque_bera(residuals)[:2])
    assert_close(
        table.loc["Heteroskedasticity"], tuple(breakvar_heteroskedasticity_test(residuals))[:2]
    )


def test_it_says_what_a_combination_is(y):
    f = ETSForecaster().fit(y)
    text = str(f.summary())
    assert text.startswith(f"{f.model_} for sales")
    assert "describes the heaviest" in text
    weighted = f.candidates_.query("weight > 0")
    assert all(form in text for form in weighted["form"])
    assert f.summary().tables["Candidates"].equals(weighted)
    assert f"{len(f.candidates_) - len(weighted)} more candidate(s) got no weight" in text


def test_holt_winters_errors_are_those_of_the_same_ets_model():
    y = seasonal(200, m=1)
    ets, holt = (
        ETSForecaster("add", None, seasonal=None),
        HoltWintersForecaster(None, seasonal=None),
    )
    a, b = (f.fit(y).summary().tables["Estimates"].iloc[:, :4] for f in (ets, holt))
    assert_close(a, b, 1e-3)


def test_theta_errors_equal_those_of_the_arima_model():
    y = seasonal(200, m=1).to_numpy()
    theirs = SARIMAX(y, order=(0, 1, 1), trend="c").fit(disp=False, cov_type="approx")
    table = ThetaForecaster(use_mle=True).fit(y).summary().tables["Estimates"]
    assert_close(table["std err"][["b0", "smoothing_level"]], theirs.bse[:2], 0.01)


def test_a_panel_gets_a_row_a_series_and_details_on_request(kind):
    f = kind().fit(panel(**ragged()))
    assert f.summary().tables["Series"]["model"].to_dict() == f.model_.to_dict()
    alone = kind().fit(ragged()["a"].rename("a"))
    assert str(f.summary(series="a")) == str(alone.summary())
    with pytest.raises(ValueError, match="series must name one series"):
        f.summary(series="z")


def test_names_stay_text_in_html(kind, y):
    X = (y * 0 + np.arange(72) % 5).to_frame(NAME)
    for f in (kind().fit(y.rename(NAME), X), kind().fit(panel(**{NAME: y}))):
        html = f.summary()._repr_html_()
        assert "<b>" not in html
        assert "&lt;b&gt;a$x$" in html

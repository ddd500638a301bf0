"""Variances, quantiles and distributions."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from tests.support import FORMS, assert_close, fixed, form_name, panel, ragged, seasonal
from tests.twin import Smoother

METHODS = ["auto", "calibrated", "simulated", "bootstrap"]
LINEAR = [f for f in FORMS if "mul" not in f.values()]
RELATIVE = [f for f in FORMS if f["error"] == "mul" and f["trend"] != "mul"]


def noisy(n=60):
    return seasonal(n, m=4) * np.exp(np.random.default_rng(1).normal(0, 0.15, n))


def check_against_monte_carlo(forecaster):
    paths = forecaster.simulate(14, repetitions=200_000)
    assert_close(forecaster.predict_var(14), paths.var(axis=1), 0.02)


@pytest.mark.parametrize("form", LINEAR + RELATIVE, ids=form_name)
@pytest.mark.parametrize("periods", [(4,), (4, 6)])
def test_closed_forms_agree_with_monte_carlo(form, periods):
    check_against_monte_carlo(
        ETSForecaster(**fixed(form, periods), interval_method="exact").fit(noisy())
    )


@pytest.mark.parametrize(
    "forecaster",
    [
        ETSForecaster(**fixed(LINEAR[-1], (4, 6)), ar_errors=0.7),
        ETSForecaster(**fixed(LINEAR[0]), ar_errors=-0.5),
        HoltWintersForecaster(
            seasonal="add", seasonal_form="winters", smoothing_seasonal=0.9, smoothing_level=0.5
        ),
        ThetaForecaster(sp=4, use_test=False),
        ThetaForecaster(sp=4, use_mle=True),
        ThetaForecaster(5.0, sp=4, use_test=False, dynamic=True),
    ],
    ids=range(6),
)
def test_further_closed_forms_agree_with_monte_carlo(forecaster):
    check_against_monte_carlo(forecaster.clone().set_params(interval_method="exact").fit(noisy(30)))


@pytest.mark.parametrize("form", LINEAR, ids=form_name)
def test_linear_intervals_equal_statsmodels(form):
    y, params = seasonal(40, m=4).to_timestamp(), fixed(form)
    states = {k: np.squeeze(v) for k, v in params.items() if k.startswith("initial")}
    names = ("smoothing_level", "smoothing_trend", "smoothing_seasonal", "damping_trend")
    model = ETSModel(y, **form, seasonal_periods=4, initialization_method="known", **states)
    theirs = model.smooth(np.hstack([params[k] for k in names if k in params]))
    ours = ETSForecaster(**params).fit(y)
    expected = theirs.get_prediction(35, 52, method="exact").pred_int(alpha=0.05)
    assert_close(ours.predict_interval(np.arange(-4, 14), coverage=0.95), expected, 1e-8)


@pytest.mark.parametrize("index", [4, 5, 20, 27], ids=lambda i: form_name(FORMS[i]))
def test_intervals_cover_as_stated_on_data_from_a_known_model(index):
    form, rng = FORMS[index], np.random.default_rng(0)
    truth = fixed(form) | {"smoothing_trend": 0.01 * bool(form["trend"]), "initial_level": 400.0}
    size = 0.01 if form["error"] == "mul" else 1.0
    data = np.array([Smoother(**truth).simulate(rng.normal(0, size, 406)) for _ in range(300)]).T
    searched = [ETSForecaster(sp=4)] * (form in LINEAR + RELATIVE)
    for forecaster in (ETSForecaster(**form, sp=4, n_paths=1000), *searched):
        bounds = forecaster.fit(pd.DataFrame(data[:400])).predict_interval(6, coverage=[0.8, 0.95])
        lower, upper = bounds.to_numpy().reshape(6, 300, 2, 2).transpose(3, 2, 0, 1)
        covered = ((lower <= data[400:]) & (data[400:] <= upper)).mean(axis=(1, 2))
        assert np.all(np.abs(covered - [0.8, 0.95]) < [0.045, 0.025])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("as_panel", [False, True])
def test_all_views_of_the_distribution_agree(kind, y, method, as_panel):
    f, fh = kind(interval_method=method).fit(panel(**ragged()) if as_panel else y), [-2, 0, 1, 5]
    quantiles, law = f.predict_quantiles(fh, alpha=[0.1, 0.9]), f.predict_proba(fh)
    assert_close(f.predict_interval(fh, coverage=0.8), quantiles, 1e-12)
    pd.testing.assert_frame_equal(law.quantile([0.1, 0.9]), quantiles)
    assert_close(law.var(), f.predict_var(fh), 1e-12)
    assert_close(law.mean(), f.predict(fh), 0.03)
    assert_close(law.cdf(law.ppf(0.9)), 0.9, atol=0.07 if method == "bootstrap" else 1e-3)
    assert_close(law.iloc[[3, 1]].ppf(0.1), quantiles.iloc[[3, 1], 0], 1e-12)


def test_the_density_and_energy_follow_from_the_quantiles(y):
    law = ETSForecaster(use_boxcox="log").fit(y).predict_proba(3)
    at = law.ppf(0.3)
    assert_close(law.pdf(at), (law.cdf(at + 1e-4) - law.cdf(at - 1e-4)) / 2e-4, 1e-6)
    normal = ETSForecaster("add", None, seasonal=None).fit(y).predict_proba(3)
    assert_close(normal.energy(), 2 * np.sqrt(normal.var() / np.pi), 0.002)
    assert_close(normal.energy(normal.mean()), np.sqrt(2 * normal.var() / np.pi), 0.002)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fh", [[3], [2, 5], [-2, 0, 4]])
def test_a_sparse_horizon_gives_rows_of_the_full_result(kind, y, method, fh):
    f = kind(interval_method=method).fit(y)
    dates = pd.PeriodIndex([y.index[-1] + step for step in fh])
    for predict in (f.predict, f.predict_interval, f.predict_quantiles, f.predict_var):
        full = predict(np.arange(-3, 8))
        assert_close(predict(fh), full.loc[dates], 1e-12)
        assert predict(dates).equals(predict(fh))


@pytest.mark.parametrize(
    "forecaster", [ETSForecaster(), ThetaForecaster(interval_method="calibrated")]
)
def test_calibrated_paths_describe_the_same_distribution_as_the_quantiles(forecaster):
    f = forecaster.clone().fit(seasonal(40))
    paths, deviation = f.simulate(12, repetitions=100_000), np.sqrt(f.predict_var(12).to_numpy())
    assert_close(paths.std(axis=1), deviation, 0.02)
    assert_close(paths.mean(axis=1), f.predict(12), 2e-3)
    apart = paths.quantile([0.05, 0.95], axis=1).T.to_numpy() - f.predict_interval(12).to_numpy()
    assert np.abs(apart / deviation).max() < 0.1


def test_exact_is_refused_without_a_closed_form(y):
    f = ETSForecaster("add", "mul", seasonal=None, interval_method="exact").fit(y)
    with pytest.raises(ValueError, match="needs a closed form"):
        f.predict_interval(3)


@pytest.mark.parametrize("fh", [10**10, [10**7], range(1, 10**10)])
def test_a_huge_horizon_is_refused_at_once(kind, y, fh):
    with pytest.raises(ValueError, match="over the limit"):
        kind().fit(y).predict(fh)


@pytest.mark.parametrize("seasonal_kind", ["add", "mul", "auto"])
def test_the_parts_make_up_the_forecast(y, seasonal_kind):
    f = ETSForecaster(seasonal=seasonal_kind).fit(y)
    parts = f.components(15)
    join = np.multiply if f.model_.endswith("M)") else np.add
    assert_close(join(parts["level"] + parts["trend"], parts["seasonal"]), f.predict(15))
    table = f.components()
    assert_close(table["fitted"], f.predict(y.index))
    assert_close(table["residual"], f.predict_residuals(y), atol=1e-9)
    assert_close((table["standardised_residual"] ** 2).mean(), 1.0)

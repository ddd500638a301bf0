"""Every kind of fit answers every question, and its answers agree with each other."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import integrate, stats

from skets import ETSForecaster, PanelSearchCV
from skets.core import batch
from tests.preprocess.data import dated, noise
from tests.support import assert_close, panel

DAYS = np.arange(830)
X = pd.DataFrame({"promo": DAYS % 11 == 0, "open": DAYS % 97 != 40}, dated(DAYS, "D").index) * 1.0


def kinds():
    rng, promo = np.random.default_rng(0), X["promo"].to_numpy()
    week, year = np.array([1, 1, 1, 1.1, 1.3, 1.6, 0.7])[DAYS % 7], np.sin(DAYS * np.pi / 182.6)
    spiky = rng.poisson(20 * week) * np.where(rng.random(830) < 0.04, 5, 1)
    spiky[799] *= 6
    found = {
        "counts": rng.poisson(9 * week * (1 + 0.3 * year) * (1 + promo)),
        "relative": 500 * week * np.exp(0.02 * noise(830)[:, 0].cumsum() + 0.03 * noise(830)[:, 1]),
        "signed": 8 * year + 3 * promo + noise(830)[:, 2],
        "spiky": spiky,
        "closed": rng.poisson(80 * week) * (DAYS % 7 != 2) * X["open"].to_numpy() * (DAYS > 60),
        "sparse": rng.poisson(0.4 * week * (1 + 2 * promo)),
        "lumpy": rng.gamma(2, 5, 830) * (rng.random(830) < 0.3) * (DAYS % 7 != 5),
        "constant": 0 * DAYS + 3,
    }
    return {name: dated(values[:800] * 1.0, "D") for name, values in found.items()}


@pytest.fixture(scope="module", params=kinds())
def fit(request):
    y = kinds()[request.param]
    return ETSForecaster().fit(y, X), y


def test_points_quantiles_and_paths_agree(fit):
    f, steps = fit[0], [1, 2, 3, 11, 14]
    paths, distribution = f.simulate(steps, X=X, repetitions=120_000), f.predict_proba(steps, X)
    points, deviation = f.predict(steps, X), np.sqrt(f.predict_var(steps, X).iloc[:, 0])
    assert_close(distribution.mean(), points)
    assert (abs(paths.mean(axis=1) - points) <= 0.025 * deviation).all()
    assert_close(paths.std(axis=1), deviation, 0.04)
    for p in (0.03, 0.3, 0.8, 0.97):
        quantile = f.predict_quantiles(steps, X, alpha=[p]).to_numpy()
        below = (paths <= quantile * (1 + 1e-12 * np.sign(quantile))).mean(axis=1)
        assert_close(below, distribution.cdf(quantile + 1e-9), atol=0.01)
        assert (below > p - 0.01).all()
        assert ((paths < quantile - 1e-9).mean(axis=1) < p + 0.01).all()


def test_the_parts_make_up_the_forecast(fit):
    f, y = fit
    parts = f.components(30, X)
    base = parts["level"] + parts["trend"]
    multiplies = f.model_.split(")")[0].endswith("M") or f.model_.startswith("Intermittent")
    total = base * parts["seasonal"] if multiplies else base + parts["seasonal"]
    total += parts.filter(["yearly", "regression", "autoregression"]).sum(axis=1)
    assert_close(total, f.predict(30, X), atol=1e-9)
    assert_close(parts["forecast"], f.predict(30, X))
    past = f.components()
    assert_close(past["fitted"], f.predict(y.index))
    assert_close(past["residual"], f.predict_residuals())


def test_it_reports_and_is_stored(fit):
    f, y = fit
    assert f.model_ in str(f.summary())
    assert len(f.diagnostics()) == 1
    assert set(f.get_fitted_params()) >= {"outliers", "smooth_sp", "coef"}
    assert f.loglike() == pytest.approx(f.loglik_) or y.nunique() == 1
    assert len(f.plot(14, X=X).lines) > 1
    assert len(f.plot_components().axes) > 2
    pyplot.close("all")
    stored = pickle.loads(pickle.dumps(f))
    assert stored.predict_interval(9, X).equals(f.predict_interval(9, X))
    early = stored.rewind(780)
    assert early.update(y[780:], X, update_params=False).predict(9, X).equals(f.predict(9, X))


@pytest.mark.parametrize("source", ["bootstrap", stats.norm, np.zeros((9, 300))], ids=type)
def test_other_errors_respect_the_floor_and_closed_days(fit, source):
    f, y = fit
    paths, points = f.simulate(9, X=X, repetitions=300, random_errors=source), f.predict(9, X)
    assert paths.min(axis=None) >= 0 or y.min() < 0
    assert (paths[points == 0] == 0).all(axis=None)
    assert_close(paths.mean(axis=1), points, 0.3, 0.3 * y.std())
    if isinstance(source, np.ndarray):
        assert_close(paths[0], points)


def test_a_mixed_panel_equals_its_series_alone(monkeypatch):
    series = {name: y[5 * k :] for k, (name, y) in enumerate(kinds().items())}

    def answers(f):
        return [
            f.predict([-3, 1, 8], X),
            f.predict_interval([-3, 1, 8], X),
            f.predict_proba([1, 8], X).cdf(7.0),
            f.simulate(3, X=X, repetitions=4),
            f.components(2, X)[["level", "seasonal", "regression"]],
        ]

    together = answers(ETSForecaster().fit(panel(**series), X))
    for name, y in series.items():
        for whole, alone in zip(together, answers(ETSForecaster().fit(y, X)), strict=True):
            assert_close(whole.loc[name], alone, 0)
    monkeypatch.setattr(batch, "CHUNK_COST", 1500)
    threaded = answers(ETSForecaster(n_jobs=2).fit(panel(**series), X))
    assert all(a.equals(b) for a, b in zip(threaded, together, strict=True))


def test_a_search_joins_sparse_and_dense_winners():
    y = panel(**{name: kinds()[name] for name in ("sparse", "relative", "spiky")})
    search = PanelSearchCV(ETSForecaster(), {"intermittent": [True, False]}, fh=7).fit(y)
    assert_close(search.predict_proba().mean(), search.predict())


@pytest.mark.parametrize("name", ["counts", "signed", "spiky"])
def test_the_density_integrates_to_the_cdf(name):
    distribution = ETSForecaster().fit(kinds()[name]).predict_proba([4])
    low, high = (distribution.ppf(p).iloc[0, 0] for p in (0.1, 0.99))
    grid = np.linspace(low, high, 201)
    density = [distribution.pdf(x).iloc[0, 0] for x in grid]
    assert_close(integrate.simpson(density, x=grid), 0.89, 1e-4)


def test_a_model_of_the_root_reports_as_box_cox_does():
    y = dated(np.random.default_rng(0).poisson(np.linspace(10, 200, 90)) * 1.0)
    f = ETSForecaster(trend=None, seasonal=None, combine=False, robust=False).fit(y)
    assert f.boxcox_lambda_ == 0.5
    given = {"smoothing_level": f.smoothing_level_, "initial_level": f.initial_level_}
    twin = ETSForecaster("add", None, seasonal=None, use_boxcox=0.5, **given).fit(y)
    assert_close([f.sigma2_, f.loglik_, f.loglike()], [twin.sigma2_, twin.loglik_, twin.loglik_])
    assert_close(f.components()["level"].iloc[-1], twin.predict(1), 0.01)


@settings(max_examples=150)
@given(
    values=st.lists(st.sampled_from([0, 0, 0, 1, 2, 7, 300, 0.5, np.nan]), min_size=1, max_size=70),
    sp=st.sampled_from([1, 2, 4, 7, 3.5]),
    cut=st.floats(0, 1),
)
@pytest.mark.filterwarnings("ignore:.*refitted")
def test_nothing_goes_below_zero(values, sp, cut):
    y = np.array([*values, 1.0])[::-1]
    split = 1 + int(cut * (len(y) - 1))
    f = ETSForecaster(sp=sp).fit(y[:split])
    if split < len(y):
        f.update(y[split:], update_params=False)
    quantiles = f.predict_quantiles(9, alpha=[0.01, 0.4, 0.99]).to_numpy()
    assert (np.diff(quantiles) >= 0).all()
    for result in (f.predict(9), quantiles, f.simulate(9, repetitions=5), f.predict_var(9)):
        assert np.isfinite(result).all(axis=None)
        assert result.min(axis=None) >= 0
    assert f.model_ in str(f.summary())


def test_the_paths_of_a_pinned_form_agree_with_its_forecast_at_the_floor():
    y = 200 - 2.2 * np.arange(85) + 4 * np.random.default_rng(0).normal(size=85)
    f = ETSForecaster("add", "add", False, None, nonnegative=True).fit(y)
    paths = f.simulate(24, repetitions=40_000).to_numpy()
    assert_close(f.predict_proba(24).mean(), f.predict(24))
    assert_close(paths.mean(axis=1), f.predict(24), 0.06)
    assert_close(np.quantile(paths, 0.95, axis=1), f.predict_quantiles(24, alpha=[0.95]), 0.06)

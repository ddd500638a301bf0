"""The check against the naive rules: its weights, and every answer through it."""

import pickle

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster
from skets.models.naive import model
from tests.preprocess.data import dated, noise
from tests.support import assert_close, panel

SUMMERS = np.where(np.isin(np.arange(40) % 12, [5, 6, 7]), 300, 100) * (1 + 0.1 * noise(40)[:, 0])


@pytest.fixture(scope="module", params=[0, -150], ids=["positive", "signed"])
def fit(request):
    y = dated(SUMMERS + request.param)
    return ETSForecaster().fit(y[:22]), y


def twin_weights(f, y, reach):
    """Forecast from each origin by rewinding, and weigh the rules by the formula."""
    n = len(y)
    stride = min(reach, (n - reach - n // 3) / 5)
    origins = [n - reach - round(stride * k) for k in range(6)]
    actual = np.array([y[o : o + reach] for o in origins])
    own = actual - [f.rewind(o).predict(reach).ravel() for o in origins]
    odds = []
    for m, lead in ((1, 1.5), (4, 1.15)):
        errors = np.append(np.zeros(m), y[m:] - y[:-m]) * (m > 1)
        late = errors[min(origins) :]
        carry = max(late[1:] @ late[:-1], 0) / (late @ late) if m > 1 else 0
        fading = carry ** np.arange(1, reach + 1)
        rule = actual - [np.resize(y[o - m : o], reach) + errors[o - 1] * fading for o in origins]
        ratio = min(
            np.abs(own).sum() / np.abs(rule).sum(), np.sqrt((own**2).sum() / (rule**2).sum())
        )
        odds.append((ratio / lead) ** model.POWER)
    weights = np.array(odds) / (1 + sum(odds))
    return weights[weights >= 0.05].sum()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("form", [("add", "add", True, "add"), ("mul", "mul", False, "mul")])
def test_the_weights_equal_their_twin(seed, form, monkeypatch):
    monkeypatch.setattr(model, "DEVIATION_CAP", np.inf)
    y = 100 + 9 * np.resize([1, -1, 2, 0], 90) + 2 * noise(90)[:, seed].cumsum()
    alone = ETSForecaster(*form, sp=4, ar_errors=0.3).fit(y)
    checked = alone.clone().set_params(fallback=True).fit(y)
    assert_close(checked.fallback_weight_, twin_weights(alone, y, 8), 1e-5)


def test_the_forecast_is_the_weighted_mean_of_the_fit_and_the_rule():
    y = dated(SUMMERS[:22] - 150)
    f, alone = (ETSForecaster(fallback=each, robust=False).fit(y) for each in (True, False))
    weight = f.fallback_weight_
    assert weight > 0.9
    errors = y.diff(12).dropna().to_numpy()
    carry = errors[1:] @ errors[:-1] / (errors @ errors)
    rule = y[-12:].to_numpy() + errors[-1] * carry ** np.arange(1, 13)
    assert carry > 0.3
    assert_close(f.predict(12), (1 - weight) * alone.predict(12) + weight * rule)


def test_a_leash_holds_a_forecast_that_strays():
    y = dated(100 + noise(120)[:, 0])
    y.iloc[-2:] += [15, 45]
    rates = {"smoothing_level": 0.9, "smoothing_trend": 0.5, "fallback": True}
    f = ETSForecaster("add", "add", False, None, **rates).fit(y)
    assert f.clone().set_params(fallback=False).fit(y).predict(12).mean() > 240
    assert f.predict(12).mean() < y.iloc[-1] + 15


def test_points_quantiles_and_paths_agree(fit):
    f = fit[0]
    paths = f.simulate(14, repetitions=40_000)
    assert_close(paths.mean(axis=1), f.predict(14), atol=1.5)
    for p in (0.05, 0.5, 0.9):
        quantile = f.predict_quantiles(14, alpha=p).to_numpy()
        assert_close((paths <= quantile).mean(axis=1), p, atol=0.01)
    assert_close(f.simulate(5, random_errors=np.zeros((5, 1))), f.predict(5))
    drawn = f.simulate(12, repetitions=4000, random_errors="bootstrap")
    assert np.corrcoef(drawn.mean(axis=1), f.predict(12))[0, 1] > 0.99


def test_the_season_shows_in_the_components(fit):
    parts = fit[0].components(12)
    assert_close(parts[["level", "trend", "seasonal"]].sum(axis=1), fit[0].predict(12))
    assert np.ptp(parts["seasonal"]) > 150 > 10 * np.ptp(parts["level"])


def test_updates_rewinds_and_storage_agree(fit):
    f, y = fit
    later = pickle.loads(pickle.dumps(f)).update(y[22:25], update_params=False)
    assert later.fallback_weight_ == f.fallback_weight_
    assert later.rewind(22).predict_interval(9).equals(f.predict_interval(9))
    assert_close(later.predict([-2]), f.predict(1), 0.02)
    assert_close(later.predict([10]), y.iloc[22], 0.2)  # the rule repeats the new cycle


def test_it_is_reported(fit):
    f = fit[0]
    assert "falls back on repeating the last cycle of 12 steps" in str(f.summary())
    row = f.diagnostics().iloc[0]
    assert row["fallback"].startswith("the last cycle of 12 steps")
    assert "falls back" in row["flags"]
    assert f"{f.fallback_weight_:.0%} on naive rules" in f.plot(6).get_title()


@pytest.mark.parametrize("settings", [{"fallback": False}, {"shrinkage": False}])
def test_it_overrides_no_setting(settings):
    assert ETSForecaster(**settings).fit(dated(SUMMERS[:22])).fallback_weight_ == 0


def test_a_young_series_is_refitted_as_it_grows():
    week = np.array([30, 35, 40, 45, 50, 70, 45])[np.arange(75) % 7]
    new = dated(np.random.default_rng(0).poisson(week) * 1.0, "D")
    f = ETSForecaster().fit(panel(old=dated(100 + noise(80)[:, 0], "D")))
    rate = f.smoothing_level_["old"]
    f.update(panel(new=new[:1]), update_params=False)
    assert np.ptp(f.predict_interval(1).loc["new"]) > 10
    for t in range(1, 61):
        f.update(panel(new=new[t : t + 1]), update_params=False)
    assert_close(f.predict(14).loc["new"], week[61:], 0.2)
    assert f.predict_interval(14).loc["new"].max(axis=None) < 100
    rates = f.smoothing_level_
    f.update(panel(new=new[61:]), update_params=False)
    pd.testing.assert_series_equal(f.smoothing_level_, rates)
    assert rates["old"] == rate


@pytest.mark.parametrize("step", [1, 2])
def test_gaps_do_not_make_a_falling_series_a_running_total(step):
    line = 1000.0 - 4.0 * np.arange(146)
    y = dated(line[:140] + noise(140)[:, 0])
    y[(139 - np.arange(140)) % step != 0] = np.nan
    assert_close(ETSForecaster().fit(y.iloc[1:]).predict(6).iloc[-1], line[-1], rtol=0.01)


def test_the_rules_leave_the_mean_of_noisy_counts_unbiased(monkeypatch):
    monkeypatch.setattr(model, "LEAD_OF_CYCLE", 0.75)  # so that the cycle gets about half
    y = dated(np.random.default_rng(0).gamma(3, 100, (120, 1500)))
    f, alone = (ETSForecaster(fallback=each).fit(y) for each in (True, False))
    assert 0.3 < f.fallback_weight_.mean() < 0.7
    assert_close(f.predict(12).mean(axis=None), alone.predict(12).mean(axis=None), 0.015)

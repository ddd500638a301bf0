"""The effects of single regressors and holidays."""

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster, HierarchyForecaster, PanelSearchCV, ThetaForecaster
from tests.support import assert_close, panel

DAYS = pd.date_range("2022-01-03", periods=330)
FAIRS = dict.fromkeys(DAYS[[20, 95, 170, 240, 310]], "Fair")
STOCKTAKING = dict.fromkeys(DAYS[[40, 110, 180, 260, 320]], "Stocktaking")


def shop(seed=0, level=100.0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"promo": rng.random(330) < 0.2, "size": rng.uniform(5, 9, 330)}, DAYS) * 1.0
    mean = 1 + 0.5 * X["promo"] - 0.1 * (X["size"] - 7) + DAYS.isin(FAIRS)
    y = pd.Series(rng.poisson(level * mean * ~DAYS.isin(STOCKTAKING)), DAYS, dtype=float)
    return y[:300], X


@pytest.mark.parametrize("fh", [None, 30])
@pytest.mark.parametrize(
    ("settings", "level"), [({}, 100.0), ({}, 0.5), ({"error": "add", "trend": None}, 100.0)]
)
def test_the_effects_add_up_to_the_components(settings, level, fh):
    y, X = shop(level=level)
    model = ETSForecaster(holidays=FAIRS | STOCKTAKING, **settings).fit(y, X)
    effects, parts = model.effects(fh, X), model.components(fh, X)
    assert effects.index.equals(parts.index)
    assert list(effects)[:2] == ["promo", "size"]
    assert_close(effects.iloc[:, :2].sum(axis=1), parts["regression"], atol=1e-5)  # float32
    assert_close(
        effects.iloc[:, 2:].sum(axis=1), parts.get("holiday", 0.0 * parts.level), atol=1e-5
    )


def test_each_effect_is_the_true_one_and_lies_on_its_own_days():
    y, X = shop()
    effects = ETSForecaster(holidays=FAIRS | STOCKTAKING).fit(y, X).effects(30, X)
    assert list(effects) == ["promo", "size", "Fair", "Stocktaking"]
    plain = ~effects.index.isin(FAIRS | STOCKTAKING)
    assert_close(effects["promo"][plain], 50 * X["promo"][300:][plain], rtol=0.15)
    assert effects["size"][plain].corr(X["size"]) < -0.95
    assert_close(effects["Fair"], 100 * effects.index.isin(FAIRS), rtol=0.25)
    assert_close(effects["Stocktaking"], -100 * effects.index.isin(STOCKTAKING), rtol=0.1)


def test_an_effect_is_in_the_units_of_y_after_a_box_cox_transform():
    y, X = shop()
    model = ETSForecaster("add", None, seasonal=None, use_boxcox=0.0).fit(y + 50, X[["promo"]])
    assert_close(model.effects(30, X)["promo"], model.predict(30, X) - model.predict(30, 0 * X))


def test_a_holiday_may_have_the_name_of_a_regressor():
    y, X = shop()
    model = ETSForecaster(holidays=dict.fromkeys(FAIRS, "promo")).fit(y, X)
    assert list(model.effects()) == ["promo", "size", "promo (holiday)"]


def test_without_any_there_are_rows_but_no_columns():
    assert ThetaForecaster().fit(shop()[0]).effects(3).shape == (3, 0)


def test_panels_searches_and_hierarchies_have_the_effects_of_their_series():
    (a, X), (b, _) = shop(), shop(level=30.0)
    y, forecaster = panel(a=a, b=b[50:]), ETSForecaster(holidays=FAIRS)
    search = PanelSearchCV(forecaster, {"robust": ["auto"]}, fh=3).fit(y, X)
    for fh in (None, 30):
        effects = forecaster.clone().fit(y, X).effects(fh, X)
        assert_close(effects.loc["b"], forecaster.clone().fit(b[50:], X).effects(fh, X))
        pd.testing.assert_frame_equal(search.effects(fh, X), effects)
    whole = HierarchyForecaster(forecaster).fit(y, X).effects(30, X)
    assert_close(whole.loc["__total"], whole.loc["a"] + whole.loc["b"])
    assert_close(whole.loc["a"], effects.loc["a"], rtol=0.2)

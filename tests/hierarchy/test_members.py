"""What one member knows, or one total gets wrong, does not spoil the others."""

import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster, HierarchyForecaster
from tests.hierarchy.data import TOTAL, assert_adds_up, frame
from tests.support import assert_close

DAYS = pd.date_range("2023-01-02", periods=207)
MONTHS = pd.date_range("2018-01", periods=60, freq="MS")
ID = ["shop"]


@pytest.fixture(params=range(6))
def rng(request):
    return np.random.default_rng(request.param)


def flat(rng, level, index=DAYS):
    return pd.Series(rng.normal(level, level / 25, len(index)), index)


def past(y):
    return y[y.index.get_level_values(-1) < DAYS[200]]


def test_a_promotion_in_one_region_leaves_the_other_alone(rng):
    keys = [(region, shop) for region in ("north", "south") for shop in "ab"]
    plan = pd.Series(rng.random(30).repeat(7)[:207] < 0.3, DAYS) * (DAYS[200] > DAYS) * 1.0
    X = frame(dict.fromkeys(keys, plan)).rename(columns={"sales": "promo"})
    y = frame({key: flat(rng, 100) * (1 + plan) for key in keys})
    model, promoted = HierarchyForecaster().fit(past(y), X), X.copy()
    promoted.loc["north"] = 1.0
    on, off = model.predict(7, promoted), model.predict(7, X)
    assert_close(on.loc["south"], off.loc["south"], 1e-12)
    assert_close(on.loc["north", TOTAL], 400.0, 0.05)
    assert_close(off.loc["north", TOTAL], 200.0, 0.05)
    bounds = model.predict_interval(7, promoted, 0.99).loc[TOTAL].to_numpy()
    assert ((bounds[:, 0] < 600) & (bounds[:, 1] > 600) & (np.diff(bounds).ravel() < 250)).all()
    with pytest.raises(ValueError, match="X is missing"):
        model.predict(8, X)


def test_the_sales_of_closed_shops_do_not_go_to_the_open_ones(rng):
    opened = {k: pd.Series((rng.random(207) > 0.02) * 1.0, DAYS) for k in range(10)}
    for k, each in opened.items():
        each.iloc[200:] = float(k < 4)
    opened[9].iloc[:200] = 1.0  # it has never been closed, and learns from the others
    y = frame({k: flat(rng, 100) * each for k, each in opened.items()}, ID)
    X = frame(opened, ID).rename(columns={"sales": "open"})
    points = HierarchyForecaster().fit(past(y), X).predict([3], X)["sales"].droplevel(-1)
    assert_close(points.loc[[TOTAL, 0, 1, 2, 3]], [400, 100, 100, 100, 100], 0.05)
    assert points.loc[[4, 5, 6, 7, 8, 9]].max() < 10


@pytest.mark.parametrize("left", [0.0, 0.2])
def test_a_large_member_that_collapses_leaves_its_siblings_alone(rng, left):
    series = {k: flat(rng, level, MONTHS) for k, level in {"a": 100, "b": 100, "big": 1e3}.items()}
    series["big"].iloc[-rng.integers(1, 7) :] *= left
    model = HierarchyForecaster().fit(frame(series, ID))
    assert_close(model.predict(6).loc[["a", "b"]], 100.0, 0.1)
    width = model.predict_interval(6).diff(axis=1).iloc[:, 1]
    assert (width[TOTAL] > 0.5 * width["big"]).all()


@pytest.mark.parametrize("closed", [np.r_[-9:-3], np.r_[10:20, -4:0]], ids=["reopened", "again"])
def test_a_closure_need_not_be_the_first_or_go_on(rng, closed):
    series = {k: flat(rng, level, MONTHS) for k, level in {"a": 100, "b": 100, "big": 1e3}.items()}
    series["big"].iloc[closed] = 0.0
    y = frame(series, ID)
    alone = HierarchyForecaster().fit(y.drop("big")).predict(6).drop(TOTAL)
    assert_close(HierarchyForecaster().fit(y).predict(6).loc[["a", "b"]], alone, 0.01)


def test_rows_that_run_ahead_do_not_stop_the_others(rng):
    series = {k: flat(rng, 100, DAYS[:170]) for k in "abcde"}
    blank = series | {"a": series["a"].reindex(DAYS[: rng.integers(178, 207)])}
    assert_close(HierarchyForecaster().fit(frame(blank, ID)).predict(1).loc[TOTAL], 500.0, 0.05)
    stray = series | {"a": pd.concat([series["a"], flat(rng, 100, DAYS[-1:])])}
    with pytest.warns(UserWarning, match="skips 36 step.*series 'a'"):
        model = HierarchyForecaster().fit(frame(stray, ID))
    assert_close(model.predict(1).loc[TOTAL], 500.0, 0.05)


def test_a_new_shop_keeps_its_sundays(rng):
    days = DAYS[:203]
    old, new = flat(rng, 1000, days) * (days.day_of_week < 6), flat(rng, 300, days)
    for age in (8, rng.integers(15, 60)):
        model = HierarchyForecaster().fit(frame({"a": old, "b": old / 2, "new": new[-age:]}, ID))
        assert_close(model.predict([7]).loc[[TOTAL, "new"]], 300.0, 0.15)
        # The total's own model may be sure of a zero, but its interval is not.
        bounds = model.predict_interval([7], coverage=0.99).loc[TOTAL].to_numpy().ravel()
        assert bounds[0] < 290 < 310 < bounds[1]


def test_a_season_that_has_shown_twice_beats_a_borrowed_one(rng):
    def sales(peak):
        return flat(rng, 500, MONTHS) * (1 + 0.5 * np.cos(np.pi * (MONTHS.month - peak) / 6))

    own = sales(rng.choice([1, 4, 10]))
    y = frame({"fan": sales(7)[:48], "parasol": sales(7)[:48], "heater": own[26:48]}, ID)
    model = HierarchyForecaster().fit(y)
    assert (model.predict(12).loc["heater", "sales"] / own[48:] - 1).abs().mean() < 0.15
    assert model.diagnostics()["season_from"].isna().all()


def promoted(rng, lifts):
    """Return sales and X. The first shop of each kind has never had a promotion."""
    plans = {
        (kind, k): pd.Series((rng.random(30) < 0.3 * (k > 0)).repeat(7)[:207] * 1.0, DAYS)
        for kind, own in lifts.items()
        for k in range(len(own))
    }
    y = frame({key: flat(rng, 100) * (1 + lifts[key[0]][key[1]] * x) for key, x in plans.items()})
    return past(y), frame(plans).rename(columns={"sales": "promo"})


def lifts_of(model, X):
    on, off = (model.predict([1], X.assign(promo=plan))["sales"] for plan in (1.0, 0.0))
    return (on / off - 1).droplevel(-1)


def test_a_first_promotion_starts_from_the_lift_of_like_siblings(rng):
    y, X = promoted(rng, {"beer": [0.8] * 4, "salt": [0.1] * 4})
    found = lifts_of(HierarchyForecaster().fit(y, X), X)
    assert_close([found["beer", 0], found["salt", 0]], [0.8, 0.1], 0.3)
    assert lifts_of(HierarchyForecaster(borrow=False).fit(y, X), X)["beer", 0] == 0.0


def test_a_lift_that_a_series_has_shown_stays_its_own(rng):
    y, X = promoted(rng, {"beer": [0.5, 0.5, 0.5, 0.5, 0.0, 1.5]})
    model = HierarchyForecaster(return_totals=False).fit(y, X)
    with pytest.warns(UserWarning, match="'promo' is 1, but was 0 to 0"):
        alone = lifts_of(ETSForecaster().fit(y, X), X)
    assert_close(lifts_of(model, X)[1:], alone[1:], 0, atol=0.02)
    assert "a unit of promo adds a further" in str(model.summary(("beer", 0)))


def test_a_price_is_borrowed_as_an_elasticity(rng):
    cuts = {k: pd.Series(1 - 0.2 * (rng.random(207) < 0.3) * (k > 0), DAYS) for k in range(5)}
    y = frame({k: flat(rng, 100) * (3 - 2 * cut) for k, cut in cuts.items()}, ID)
    X = frame({k: cut * 10.0 ** (2 - k) for k, cut in cuts.items()}, ID).add_prefix("price of ")
    model = HierarchyForecaster().fit(past(y), X)
    X.loc[0] = 80.0
    assert_close(model.predict(3, X).loc[0], 140.0, 0.1)


def test_a_label_that_a_shop_has_never_had_is_borrowed(rng):
    lifts = {"none": 1.0, "shelf": 1.3, "end": 2.0}
    plans = {k: pd.Series(rng.choice(list(lifts)[: k + 1], 207), DAYS) for k in range(5)}
    y = frame({k: flat(rng, 100) * plan.map(lifts) for k, plan in plans.items()}, ID)
    X = frame(plans, ID).rename(columns={"sales": "display"})
    model, X = HierarchyForecaster().fit(past(y), X), X.assign(display="end")
    assert_close(model.predict(1, X).iloc[1:], 200.0, 0.1)
    assert_close(model.effects(1, X)["display"], model.components(1, X)["regression"])


def test_a_borrowed_lift_does_not_go_on_without_bound(rng):
    y, X = promoted(rng, {"beer": [0.4] * 4})
    with pytest.warns(UserWarning, match="far outside their past range"):
        points = HierarchyForecaster().fit(y, X).predict(1, X.assign(promo=100.0))
    assert 140 < points["sales"]["beer", 0].item() < 200


def test_a_total_of_new_series_alone_has_a_distribution(rng):
    old = {("old", k): flat(rng, 100, MONTHS) for k in range(2)}
    model = HierarchyForecaster().fit(
        frame(old | {("new", k): flat(rng, 50, MONTHS[-6:]) for k in range(3)})
    )
    points, distribution = model.predict(2), model.predict_proba(2)
    assert_adds_up(points, rows=2)
    assert_close(distribution.quantile([0.1, 0.9]), model.predict_quantiles(2, alpha=[0.1, 0.9]))
    assert_close(distribution.cdf(distribution.ppf(0.3)), 0.3, 1e-5)
    slope = (distribution.cdf(points + 1e-4) - distribution.cdf(points - 1e-4)) / 2e-4
    assert_close(distribution.pdf(points).loc["new", TOTAL], slope.loc["new", TOTAL], 1e-3)
    variances = model.predict_var([1]).loc["new", "sales"].to_numpy()
    assert 1.0 <= variances[0] / variances[1:].sum() <= 1.2
    assert "is of the 0 that have not lately begun" in str(model.summary("new"))


def test_a_forecast_is_explained_by_parts_that_add_up(rng):
    y, X = promoted(rng, {"beer": [0.8] * 3, "salt": [0.1] * 3})
    fairs = DAYS[5::25]
    y = y.mul(1 + y.index.get_level_values(-1).isin(fairs), axis=0)
    model = HierarchyForecaster(ETSForecaster(holidays=dict.fromkeys(fairs, "fair"))).fit(y, X)
    X = X.assign(promo=1.0)
    parts, effects = model.components(7, X), model.effects(7, X)
    assert list(parts) == [
        "baseline",
        "regression",
        "holiday",
        "reconciliation",
        "override",
        "forecast",
    ]
    assert_close(parts["forecast"], model.predict(7, X)["sales"])
    assert_close(effects[["promo", "fair"]], parts[["regression", "holiday"]])
    assert_adds_up(parts, rows=7)
    bottom = parts.drop(TOTAL, level="item")
    assert_close(bottom["baseline"], 100.0, 0.1)
    assert_close(bottom["holiday"].xs(fairs[-1], level="time"), 100.0, 0.4)
    assert_close(bottom["regression"].loc["beer", :, DAYS[200]], 80.0, 0.2)  # the first is borrowed
    for table in (parts, model.components().dropna()):
        assert_close(table.iloc[:, :-1].sum(axis=1), table["forecast"])

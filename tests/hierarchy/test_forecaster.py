"""HierarchyForecaster as its users call it."""

import doctest
import pickle
import pickletools

import joblib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sktime.base import load
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter
from sktime.utils.estimator_checks import check_estimator

from skets import ETSForecaster, HierarchyForecaster, ThetaForecaster
from skets.hierarchy import forecaster as module
from tests.hierarchy.data import (
    CROSSED,
    TOTAL,
    assert_adds_up,
    dense_solve,
    frame,
    shop,
    summing_matrix,
    with_totals,
)
from tests.support import assert_close, seasonal

ALPHA = [0.05, 0.5, 0.95]
GRAND = (TOTAL, TOTAL)


@pytest.fixture(scope="module")
def fitted():
    return HierarchyForecaster(totals=CROSSED).fit(shop())


def until(y, last):
    return y[y.index.get_level_values(-1) <= last]


def days(values):
    return pd.Series(values * 1.0, pd.date_range("2024-01-01", periods=len(values)))


@pytest.mark.parametrize(("totals", "kinds"), [(None, [["store"]]), (CROSSED, CROSSED), ([], [])])
def test_forecasts_equal_a_dense_solve(kind, totals, kinds):
    own = kind().fit(with_totals(shop(), kinds)).predict(3)["sales"].unstack()
    S = summing_matrix(own.index)[0]
    found = HierarchyForecaster(kind(), totals).fit(shop()).predict(3)["sales"].unstack()
    assert len(found) == len(own)
    assert_close(found.loc[own.index], own.apply(lambda step: dense_solve(S, step.to_numpy())))


def stretch(own, reconciled, deviation, summed):
    """Return the factor on a spread. A total's variance gains its gap and a lasting tenth."""
    ratio, is_total = reconciled / own, (own.index.to_frame() == TOTAL).any(axis=1)
    variance = ratio**2 * (deviation**2 + 0.1 * summed**2) + (reconciled - own) ** 2
    return ratio.mask(is_total, np.sqrt(variance) / deviation).to_numpy()[:, None]


def test_each_level_keeps_its_own_distribution_and_a_total_doubts_it(fitted):
    own = ETSForecaster().fit(with_totals(shop(), CROSSED))
    points = fitted.predict(4)
    means, tails, quantiles, variances = (
        each.loc[points.index]
        for each in (
            own.predict(4),
            own.predict_interval(4, coverage=0.95),
            own.predict_quantiles(4, alpha=ALPHA),
            own.predict_var(4),
        )
    )
    deviation = (tails.iloc[:, 1] - tails.iloc[:, 0]) / 3.92
    factor = stretch(means["sales"], points["sales"], deviation, deviation)
    found = fitted.predict_quantiles(4, alpha=ALPHA)
    assert_close(found, points.to_numpy() + factor * (quantiles - means.to_numpy()))
    assert_close(fitted.predict_interval(4), found.iloc[:, [0, 2]])
    assert_close(fitted.predict_var(4), variances * factor**2)
    distribution = fitted.predict_proba(4)
    assert_close(distribution.quantile(ALPHA), found)
    assert_close(distribution.mean(), points)
    assert_close(distribution.cdf(distribution.ppf(0.3)), 0.3, 1e-5)
    slope = (distribution.cdf(points + 1e-3) - distribution.cdf(points - 1e-3)) / 2e-3
    assert_close(distribution.pdf(points), slope, 1e-3)

    sums, keys = fitted.predict_total(4, alpha=ALPHA), ["store", "item"]
    assert_close(sums["mean"], points["sales"].groupby(keys, sort=False).sum())
    theirs = own.predict_total(4, alpha=[*ALPHA, 0.025, 0.975]).loc[sums.index]
    summed = deviation.groupby(keys, sort=False).sum()
    factor = stretch(theirs["mean"], sums["mean"], (theirs[0.975] - theirs[0.025]) / 3.92, summed)
    away = [each[ALPHA].sub(each["mean"], axis=0) for each in (sums, theirs)]
    assert_close(away[0], factor * away[1])


def test_a_total_of_one_series_has_its_intervals():
    y = frame({("a", "x"): seasonal(), ("a", "y"): seasonal(seed=1), ("b", "z"): seasonal(seed=2)})
    model = HierarchyForecaster().fit(y)
    for table in (model.predict_interval(3), model.predict_total(3, alpha=ALPHA)):
        assert_close(table.loc[("b", TOTAL)], table.loc[("b", "z")])


def test_an_exact_total_of_noisy_series_has_a_finite_interval():
    y = frame({"a": seasonal(), "b": 1000.0 - seasonal()}, ["item"])
    model = HierarchyForecaster().fit(y)
    assert_close(model.predict_interval(3).loc[TOTAL], 1000.0, 0.01)
    assert_close(model.predict_total(3, alpha=ALPHA).loc[TOTAL], 3000.0, 0.01)


def test_variances_beyond_the_floats_stay_finite():
    model = HierarchyForecaster().fit(shop() * 1e200)
    for table in (model.predict_var(2), model.predict_proba(2).var()):
        assert np.isfinite(table).all(axis=None)


def test_periods_add_up_and_include_what_was_observed():
    y = until(shop(), "2019-08")
    model = HierarchyForecaster(totals=CROSSED).fit(y)
    found = model.predict_total(18, by="Y", alpha=0.9)
    assert_adds_up(found["mean"], rows=2)
    seen = y["sales"][y.index.get_level_values(-1).year == 2019].sum()
    assert_close(found.loc[GRAND].iloc[0], seen + model.predict_total(4, alpha=0.9).loc[GRAND])
    with pytest.warns(UserWarning, match="fh=4 would finish"):
        assert model.predict_total(2, by="Y", alpha=0.9).empty


def test_paths_add_up_about_the_forecasts(fitted):
    paths = fitted.simulate(3, repetitions=4000)
    assert_adds_up(paths, rows=3)
    assert_close(paths.mean(axis=1), fitted.predict(3), 0.01)
    assert paths.equals(fitted.simulate(3, repetitions=4000))
    assert_close(fitted.simulate(3, random_errors=np.zeros(3)), fitted.predict(3))
    for model in (fitted, ETSForecaster().fit(shop())):
        with pytest.raises(ValueError, match="joint must be"):
            model.simulate(3, joint="yes")


def test_the_paths_of_a_total_keep_what_its_members_share(kind):
    rng = np.random.default_rng(0)
    common = seasonal() * 0 + rng.normal(100, 10, 72)
    y = frame({k: common + rng.normal(0, 2, 72) for k in range(9)}, ["item"])
    model = HierarchyForecaster(kind()).fit(y)
    # The members' errors have a correlation of 100 / 104, or none if they are drawn apart.
    for joint, correlation in (("auto", 100 / 104), (False, 0.0)):
        total, *members = model.simulate(1, repetitions=2000, joint=joint).std(axis=1)
        assert_close(total, np.mean(members) * np.sqrt(9 + 72 * correlation), 0.1)


def test_without_totals_the_rows_are_those_of_y(fitted):
    found = HierarchyForecaster(totals=CROSSED, return_totals=False).fit(shop()).predict(2)
    assert found.index.equals(ETSForecaster().fit(shop()).predict(2).index)
    assert_close(found, fitted.predict(2).loc[found.index])


def test_counts_stay_whole_and_a_closed_day_stays_zero():
    rng, is_open = np.random.default_rng(0), np.arange(140) % 7 < 6
    rates = {("a", "x"): 0.3, ("a", "y"): 1.0, ("b", "x"): 50, ("b", "y"): 0.0}
    y = frame({key: days(rng.poisson(rate, 140) * is_open) for key, rate in rates.items()})
    model = HierarchyForecaster(totals=CROSSED).fit(y)
    quantiles, points = model.predict_quantiles(7, alpha=ALPHA), model.predict(7)
    assert_adds_up(points, rows=7)
    for table in (points, quantiles, model.simulate(7, repetitions=20)):
        assert (table.xs("2024-05-26", level="time") == 0.0).all(axis=None)
        assert (table.loc[("b", "y")] == 0.0).all(axis=None)
        assert (table >= 0.0).all(axis=None)
    assert (quantiles.loc["a"] % 1 == 0).all(axis=None)
    assert (model.predict_total(7, alpha=0.95).loc["a", 0.95] % 1 == 0).all()
    distribution = model.predict_proba(7)
    assert_close(distribution.quantile(ALPHA), quantiles)
    assert_close(sum(distribution.pdf(float(k)) for k in range(30)).loc["a"], 1.0, 1e-3)


def test_series_that_can_be_negative_are_not_floored():
    y = frame({("a", "x"): seasonal() - 300, ("a", "y"): seasonal(seed=1)})
    points = HierarchyForecaster().fit(y).predict(3)
    assert_adds_up(points, rows=3)
    assert_close(points.loc[("a", "x")], ETSForecaster().fit(seasonal() - 300).predict(3), 0.05)


def test_a_late_or_missing_value_does_not_dent_the_total(fitted):
    y = shop().sort_index()
    y = y.drop([("south", "cocoa", y.index.levels[-1][k]) for k in (-1, -2)])
    y.loc[("north", "cocoa", "2019-09")] = np.nan
    model = HierarchyForecaster(totals=CROSSED).fit(y)
    assert model.predict(6).index.equals(fitted.predict(6).index)
    assert_close(model.predict(6), fitted.predict(6), 0.04)
    assert_adds_up(model.simulate(3, repetitions=2), rows=3)


def test_a_series_that_has_stopped_is_zero():
    series = {("a", "x"): seasonal(), ("a", "y"): seasonal(seed=1), ("b", "z"): seasonal(66)}
    model = HierarchyForecaster().fit(until(frame(series), "2020-06"))
    with pytest.warns(UserWarning, match=r"1 series now end well before.*\('b', 'z'\)"):
        model.update(frame(series))
    assert model.diagnostics().query("stopped").index.tolist() == [("b", TOTAL), ("b", "z")]
    tables = model.predict(6), model.predict_interval(6), model.predict_total(6, alpha=0.9)
    for table in (*tables, model.simulate(6, repetitions=2), model.predict_proba(6).ppf(0.9)):
        assert (table.loc["b"] == 0.0).all(axis=None)
    going = HierarchyForecaster().fit(frame(series).drop("b")).predict(6)
    assert_close(model.predict(6).drop("b"), going)
    assert model.predict_residuals().loc["a"].abs().mean().item() < 4

    positive = HierarchyForecaster(ETSForecaster("mul", None, seasonal=None), borrow=False)
    assert (positive.fit(frame(series)).predict(6).loc["b"] == 0.0).all(axis=None)

    series["b", "z"] = series["b", "z"].reindex(seasonal().index)
    assert (HierarchyForecaster().fit(frame(series)).predict(6).loc["b"] > 50).all(axis=None)


def test_a_shop_without_rows_on_sundays_is_zero_there():
    rng = np.random.default_rng(0)
    closed = days(rng.normal(50, 2, 140)).loc[lambda y: y.index.day_of_week < 6]
    y = frame({"mall": days(rng.normal(100, 2, 140)), "village": closed}, ["store"])
    points = HierarchyForecaster().fit(y).predict(7)["sales"]
    assert_close(points["village"], [50] * 6 + [0], 0.05)
    assert_close(points[TOTAL], [150] * 6 + [100], 0.05)


def test_an_update_with_a_refit_is_a_fit(fitted):
    y = shop()
    model = HierarchyForecaster(totals=CROSSED).fit(until(y, "2019-06"))
    model.update(y[y.index.get_level_values(-1) > "2019-06"])
    assert model.predict(3).equals(fitted.predict(3))


def test_an_update_keeps_parameters_and_takes_in_new_series():
    y, past = shop(stores=(1, 2)), until(shop(stores=(1, 2)), "2019-06")
    own = ETSForecaster().fit(with_totals(past, [["store"]]))
    own = own.update(with_totals(y, [["store"]]), update_params=False).predict(1)["sales"]
    model = HierarchyForecaster().fit(past).update(y.drop(past.index), update_params=False)
    expected = dense_solve(summing_matrix(own.index.droplevel(-1))[0], own.to_numpy())
    assert_close(model.predict(1).loc[own.index], expected)

    model.update(frame({(3, "tea"): seasonal(60)[-5:]}), update_params=False)
    assert_adds_up(model.predict(12), rows=12)
    assert np.ptp(model.predict(12).loc[(3, TOTAL)]) > 25
    before = model.predict(2)
    with pytest.raises(ValueError, match="not a finite number"):
        model.update(frame({(3, "tea"): seasonal(61)[-1:] * np.inf}))
    assert model.predict(2).equals(before)


def test_drop_forgets_series(fitted):
    model = pickle.loads(pickle.dumps(fitted)).drop([("north", "tea"), ("south", "tea")])
    rest = HierarchyForecaster(totals=CROSSED).fit(shop().drop("tea", level="item"))
    assert_close(model.predict(3), rest.predict(3), 1e-12)
    assert model.predict(3).index.tolist() == rest.predict(3).index.tolist()


def test_rolling_forecasts_see_nothing_after_their_window():
    y = pd.concat([shop(), frame({("south", "mate"): seasonal(60)[-7:]})])
    model = HierarchyForecaster(return_totals=False).fit(until(y, "2019-10"))
    later = y[y.index.get_level_values(-1) > "2019-10"]
    cv = ExpandingWindowSplitter(fh=1, initial_window=1)
    rolled = model.update_predict(later, cv, update_params=False)
    assert_close(
        rolled,
        model.update(until(later, "2019-11"), update_params=False).predict(1).loc[rolled.index],
    )


def test_a_failed_series_is_left_out_of_the_totals(fitted):
    y = pd.concat([shop(), frame({("south", "mate"): seasonal(60) * np.inf})])
    with pytest.raises(ValueError, match=r"series \('south', 'mate'\)"):
        HierarchyForecaster().fit(y)
    with pytest.warns(UserWarning, match="1 series could not be fitted"):
        model = HierarchyForecaster(ETSForecaster(on_error="nan"), CROSSED).fit(y)
    assert model.failure_.dropna().index.tolist() == [("south", "mate")]
    for method in ("predict", "predict_interval", "simulate", "predict_total"):
        found = getattr(model, method)(2)
        assert found.xs("mate", level="item").isna().all(axis=None)
        assert_close(found.drop("mate", level="item"), getattr(fitted, method)(2))


def test_each_column_is_a_hierarchy(fitted):
    y = shop().assign(cost=lambda y: np.sqrt(y["sales"]))
    model = HierarchyForecaster(totals=CROSSED).fit(y)
    cost = HierarchyForecaster(totals=CROSSED).fit(y[["cost"]])
    for method in ("predict", "predict_interval"):
        expected = pd.concat([getattr(each, method)(2) for each in (fitted, cost)], axis=1)
        pd.testing.assert_frame_equal(getattr(model, method)(2), expected)
    assert_close(model.predict_total(2).xs("cost", level=-1), cost.predict_total(2))
    assert_close(model.predict_proba(2).mean(), model.predict(2))


def test_workers_change_nothing(fitted, monkeypatch):
    monkeypatch.setattr("skets.core.batch.CHUNK_COST", 100)
    model = HierarchyForecaster(ETSForecaster(n_jobs=2), CROSSED).fit(shop())
    assert model.predict_interval(3).equals(fitted.predict_interval(3))


def test_storage(tmp_path):
    y = pd.concat([shop(), frame({("south", "mate"): seasonal(60)[-7:]})])
    model = HierarchyForecaster(totals=CROSSED).fit(y, fh=3)
    joblib.dump(model, tmp_path / "model")
    stored = pickle.dumps(model, protocol=2)
    for twin in (pickle.loads(stored), joblib.load(tmp_path / "model"), load(model.save())):
        assert twin.predict_interval().equals(model.predict_interval())
        assert twin.simulate(2).equals(model.simulate(2))
    named = {name for code, name, _ in pickletools.genops(stored) if code.name == "GLOBAL"}
    ours = {name for name in named if name.startswith(("skets", "pandas", "scipy", "sktime"))}
    assert ours == {"skets HierarchyForecaster"}


def test_plot():
    model = HierarchyForecaster().fit(y := shop(stores=("$a^$", "south")))
    figure = Figure()
    axes = model.plot(6, series=[None, "$a^$", ("south", "tea")], ax=figure.subplots(3))
    figure.draw_without_rendering()
    assert [ax.get_title() for ax in axes] == ["Total", "$a^$: total", "south / tea"]
    observed, forecast = axes[1].lines
    assert_close(observed.get_ydata(), y.loc["$a^$"].groupby("time").sum())
    assert_close(forecast.get_ydata(), model.predict(6).loc[("$a^$", TOTAL)])
    with pytest.raises(ValueError, match="must name one series"):
        model.plot(series="west")
    crossed = HierarchyForecaster(totals=[[0], [1]]).fit(y)
    assert crossed.plot(6, series="tea", ax=Figure().subplots()).get_title() == "tea: total"


@pytest.mark.parametrize(
    ("settings", "y", "message"),
    [
        ({"totals": [["region"]]}, shop(), r"'region', but the keys of y are \['store', 'item'\]"),
        ({"totals": "store"}, shop(), "must list the levels"),
        ({"forecaster": NaiveForecaster()}, shop(), "ReconcilerForecaster"),
        ({"borrow": "yes"}, shop(), "borrow"),
        ({}, with_totals(shop(), []).loc[[TOTAL]], "only totals"),
        (
            {},
            with_totals(shop(), CROSSED).query("item != 'tea' or store == @TOTAL"),
            "without any member",
        ),
        ({}, shop()["sales"].unstack(["store", "item"]), "as index levels"),
        (
            {},
            frame({"a": days(np.arange(70)), "b": days(np.arange(70))[::7]}, ["store"]),
            "different time steps",
        ),
    ],
)
def test_bad_input_is_named(settings, y, message):
    with pytest.raises((ValueError, TypeError), match=message):
        HierarchyForecaster(**settings).fit(y)


def test_one_series_is_its_own_total(y):
    assert_close(
        HierarchyForecaster(ThetaForecaster()).fit(y).predict(3),
        ThetaForecaster().fit(y).predict(3),
    )


def test_plain_columns_are_each_their_own_total():
    y = pd.DataFrame({"a": seasonal(), "b": seasonal(seed=1)})
    pd.testing.assert_frame_equal(
        HierarchyForecaster().fit(y).predict(2), ETSForecaster().fit(y).predict(2)
    )


def test_the_randomness_tag_follows_the_forecaster():
    model = HierarchyForecaster()
    assert model.get_tag("property:randomness") == "deterministic"
    model.set_params(forecaster__random_state=None)
    assert model.get_tag("property:randomness") == "stochastic"
    assert not model.fit(shop()).simulate(2).equals(model.simulate(2))


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_sktime_checks():
    results = check_estimator(HierarchyForecaster(), verbose=False)
    assert len(results) > 250
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_the_examples_in_the_docstrings_run():
    """pytest passes over the methods of a class that names another module as its own."""
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(module.HierarchyForecaster, module=False, globs={}):
        runner.run(test)
    assert runner.tries > 5
    assert runner.failures == 0

"""A planner's own numbers."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from skets import HierarchyForecaster
from skets.hierarchy.overrides import conflicts, impose
from skets.hierarchy.structure import structure_of
from tests.hierarchy.data import CROSSED, TOTAL, assert_adds_up, frame, shop, summing_matrix
from tests.hierarchy.test_reconcile import KEYS, KINDS
from tests.support import assert_close, seasonal

JAN, FEB = pd.period_range("2020-01", periods=2, freq="M")


@pytest.fixture(scope="module")
def model():
    return HierarchyForecaster(totals=CROSSED).fit(shop())


@settings(max_examples=100)
@given(keys=KEYS, kinds=KINDS, seed=st.integers(0, 999), unit=st.sampled_from([1e-100, 1, 1e100]))
def test_any_consistent_set_is_met(keys, kinds, seed, unit):
    structure = structure_of(pd.MultiIndex.from_tuples(sorted(keys)), [(), *sorted(kinds)])
    S, rng, count = summing_matrix(structure.keys)[0], np.random.default_rng(seed), len(keys)
    signed = rng.random(count) < rng.choice([0.0, 0.3])
    forecasts, plan = unit * rng.lognormal(0, 3, (2, count)) * (rng.random((2, count)) < 0.7)
    forecasts, plan = (np.where(signed, each - unit, each) for each in (forecasts, plan))
    wanted, floored = np.where(rng.random(len(S)) < rng.random(), S @ plan, np.nan), S @ signed == 0
    fixed = ~np.isnan(wanted)
    assert len(conflicts(structure, np.ones(count, bool), wanted, floored)) == 0
    found, rounding = impose(structure, forecasts, wanted, floored), 1e-11 * np.abs(S @ plan).max()
    assert_close(found[fixed], wanted[fixed], atol=rounding)
    assert_close(found, S @ found[:count], atol=rounding)
    assert (found[floored] >= 0.0).all()
    untouched = fixed @ S == 0
    assert np.array_equal(found[:count][untouched], forecasts[untouched])


def test_a_total_flows_down_to_what_is_free_and_a_member_flows_up(model):
    before = model.predict(2)["sales"]
    values = {("north", TOTAL, JAN): 900.0, ("north", "tea", JAN): 100.0, ("south", "tea", FEB): 0}
    after = model.override(values).predict(2)["sales"]
    assert [after[row] for row in values] == list(values.values())
    assert_adds_up(after, rows=2)
    free = [("north", item, JAN) for item in ("coffee", "cocoa")]
    assert_close(after[free], 800 * before[free] / before[free].sum())
    assert_close(after[TOTAL, TOTAL, FEB], before[TOTAL, TOTAL, FEB] - before["south", "tea", FEB])
    assert after.loc["south", :, JAN].equals(before.loc["south", :, JAN])
    assert model.predict(2)["sales"].equals(before)


def test_crossed_totals_keep_the_proportions(model):
    table = model.predict(3)
    is_total = (table.index.to_frame() == TOTAL).any(axis=1)
    assert_close(model.override(1.3 * table[is_total]).predict(3), 1.3 * table)


def test_members_that_are_all_zero_share_equally():
    y = frame(
        {("a", "x"): seasonal(60) * 0, ("a", "y"): seasonal(60) * 0, ("b", "x"): seasonal(60)}
    )
    model = HierarchyForecaster().fit(y)
    assert_close(model.override({("a", TOTAL, JAN): 10}).predict(1).loc["a"], [[10], [5], [5]])
    assert (model.override({(TOTAL, TOTAL, JAN): 10}).predict(1).loc["a"] == 0.0).all(axis=None)


def test_every_answer_moves_along(model):
    planned = model.override(2 * model.predict(3).loc[[TOTAL]].iloc[:3])
    for ask in (
        lambda f: f.predict_interval(3),
        lambda f: f.predict_total(3, alpha=0.9),
        lambda f: f.simulate(3, repetitions=5),
        lambda f: f.predict_proba(3).ppf(0.2),
        lambda f: np.sqrt(f.predict_var(3)),
    ):
        assert_close(ask(planned), 2 * ask(model))
    parts = planned.components(3)
    assert_close(parts["override"], model.predict(3)["sales"])
    assert_close(parts.drop(columns="forecast").sum(axis=1), parts["forecast"])
    lines = {line.get_label(): line for line in planned.plot(3, ax=Figure().subplots()).lines}
    assert_close(2 * lines["before overrides"].get_ydata(), lines["forecast"].get_ydata())


@pytest.mark.parametrize("refit", [True, False])
def test_overrides_last_until_their_step_is_observed(model, refit):
    planned = model.override({(TOTAL, "tea", "2020-01"): 1.0, (TOTAL, "tea", "2020-02"): 2.0})
    planned = planned.override({("north", "tea", FEB): 0.5, (TOTAL, "tea", FEB): np.nan})
    planned = pickle.loads(pickle.dumps(planned))
    more = shop(("east", "north", "south"), n=61).drop("east") * 0.8
    planned.update(
        pd.concat([more.groupby(level=[0, 1]).tail(1), shop(["west"], ["mate"], 61)]),
        update_params=refit,
    )
    points = planned.predict([0, 1])["sales"]
    assert points.loc[:, "tea", FEB].tolist() == [2.0, 0.5, 1.5]
    assert points[TOTAL, "tea", JAN] > 100
    assert planned.override(None).predict(1)["sales"][TOTAL, "tea", FEB] > 100
    with pytest.raises(ValueError, match="cannot be met"):
        planned.drop(("south", "tea"))
    assert planned.drop(("north", "tea")).predict(1)["sales"]["south", "tea", FEB] == 2.0


def test_each_column_has_its_own_overrides(y):
    model = HierarchyForecaster().fit(pd.DataFrame({"units": y, "cost": y * 3}))
    planned = model.override(pd.DataFrame({"cost": [7.0]}, model.predict(1).index))
    assert planned.predict(1).iloc[0].tolist() == [model.predict(1).iloc[0, 0], 7.0]
    assert planned.drop("units").predict(1).iloc[0].tolist() == [7.0]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (
            {("north", TOTAL, JAN): 5, ("north", "tea", JAN): 6},
            r"'north', 'tea'.*'north', '__total'.*below zero",
        ),
        (
            {("north", TOTAL, JAN): 5, ("south", TOTAL, JAN): 5, (TOTAL, TOTAL, JAN): 11},
            "'south', '__total'.*do not add up",
        ),
        (
            {("north", TOTAL, JAN): 5, ("south", TOTAL, JAN): 5, (TOTAL, "tea", JAN): 11},
            "'__total', 'tea'.*cannot be met",
        ),
        ({("north", "tea", JAN): -1}, "'north', 'tea'.*below zero"),
        ({("west", "tea", JAN): 1}, "'west'.* is no series or total"),
        ({("north", "tea", JAN - 1): 1}, "not a future step"),
        ({("north", "tea", JAN): np.inf}, "infinite"),
        ({("north", "tea", "soon"): 1}, "'soon', which is not a date"),
        ({("north", "tea", JAN): "many"}, "values"),
        (pd.Series([1, 2], pd.MultiIndex.from_tuples([("north", "tea", JAN)] * 2)), "twice"),
        (pd.DataFrame({"a": 1, "b": 2}, shop().index[:1]), "column 'a'"),
        ({("north", JAN): 1}, "rows as predict gives them"),
        (3.0, "rows as predict gives them"),
    ],
)
def test_bad_values_are_named(model, values, message):
    with pytest.raises((ValueError, TypeError), match=message):
        model.override(values)


@pytest.mark.parametrize(
    ("times", "step", "span"),
    [
        (pd.period_range(end="2019Q4", periods=24, freq="Q"), "2020Q1", "2020"),
        (pd.date_range(end="2019-12-31", periods=24), "2020-01-01", "2020-01"),
        (
            pd.date_range(end="2019-12-31 23:00", periods=24, freq="h", tz="Europe/Rome"),
            "2020-01-01 00:00",
            "2020-01-01",
        ),
    ],
)
def test_a_text_that_names_several_steps_is_refused(times, step, span):
    index = pd.MultiIndex.from_product([["a", "b"], times])
    model = HierarchyForecaster().fit(pd.DataFrame({"y": seasonal(48).to_numpy()}, index))
    with pytest.raises(ValueError, match="names several steps"):
        model.override({("a", span): 7.0})
    assert_close(model.override({("a", step): 7.0}).predict(1).loc["a"], 7.0)

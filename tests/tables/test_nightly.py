"""A stored model that is fed night after night loses nothing."""

import io
import pickle
from itertools import pairwise, product

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sktime.forecasting.compose import MultiplexForecaster
from sktime.forecasting.naive import NaiveForecaster

from skets import ETSForecaster, PanelSearchCV, ThetaForecaster, forecast_frame, to_panel
from tests.support import ROOT, assert_close, panel, seasonal
from tests.test_docs import BLOCK

DAILY = {"freq": "D", "aggregate": "sum", "fill": 0}
DAYS = pd.date_range("2024-01-01", periods=70, unit="us")


def sales(seed=0, ids=("jam", "salt", "tea"), days=DAYS):
    """A row for each item and day."""
    rng = np.random.default_rng(seed)
    table = pd.MultiIndex.from_product([ids, days], names=["unique_id", "ds"]).to_frame(index=False)
    return table.assign(y=rng.poisson(20, len(table)) + 1.0, price=rng.uniform(1, 2, len(table)))


def row(item, day, y=99.0):
    return pd.DataFrame({"unique_id": [item], "ds": day, "y": y, "price": 5.0})


def history(forecaster):
    stored = forecaster._fitted.panel
    rows, index = stored.past()
    columns = np.column_stack([stored.values[0, rows], stored.x[rows]])
    return pd.DataFrame(columns, index).sort_index()


def by_hand(table):
    """Each item's sales from its first row to the table's last day, where the latest row counts."""
    last = table.drop_duplicates(["unique_id", "ds"], keep="last")
    wide = last.pivot(index="ds", columns="unique_id", values="y").asfreq("D")
    return wide.fillna(0).where(wide.ffill().notna()).unstack().dropna()


def assert_history(forecaster, table):
    assert history(forecaster)[0].to_dict() == by_hand(table).to_dict()


@pytest.mark.filterwarnings("ignore:.*had to be refitted", "ignore:The row of")
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_a_table_in_random_pieces_gives_the_fit_to_the_whole(seed):
    rng = np.random.default_rng(seed)
    table = sales(seed, ["figs", "jam", "new", "salt", "tea"], DAYS[:42])
    day = (table["ds"] - DAYS[0]).dt.days
    chance = table["unique_id"].map({"figs": 0.15, "jam": 0.7, "new": 0.8, "salt": 0.4, "tea": 1})
    sold = (rng.random(len(table)) < chance) & ((table["unique_id"] != "new") | (day > 30))
    table, day = table[sold], day[sold]
    # Most rows come on their own night, some late, and some come again, changed or not.
    rows = table.assign(night=day + rng.integers(1, 30, len(day)) * (rng.random(len(day)) < 0.15))
    again = rows.sample(25, random_state=rng)
    again = again.assign(
        night=again["night"] + rng.integers(1, 30, 25),
        y=again["y"] * rng.choice([0, 1, 1, 2], 25),
    )
    rows = pd.concat([rows, again]).sort_values("night", kind="stable")
    edges = [0, *np.sort(rng.integers(10, 75, 9)), 100]
    pieces = [rows[rows["night"].between(a, b - 1)] for a, b in pairwise(edges)]
    pieces.insert(rng.integers(1, 10), rows[:0])
    pieces = [each.drop_duplicates(["unique_id", "ds"], keep="last") for each in pieces]

    stored = pickle.dumps(ETSForecaster().fit(*to_panel(pieces[0], **DAILY)))
    for count, piece in enumerate(pieces[1:], 2):
        model = pickle.loads(stored).update(*to_panel(piece, **DAILY), rng.random() < 0.2)
        assert_history(model, pd.concat(pieces[:count]))
        stored = pickle.dumps(model)
    last = row("tea", DAYS[42])
    model = pickle.loads(stored).update(*to_panel(last, **DAILY), update_params=True)
    everything = pd.concat([*pieces, last]).drop_duplicates(["unique_id", "ds"], keep="last")
    whole = ETSForecaster().fit(*to_panel(everything, **DAILY))
    assert history(model).equals(history(whole))
    assert model.predict(7).sort_index().equals(whole.predict(7))
    assert model.predict_interval(7).sort_index().equals(whole.predict_interval(7))


ROUTES = {
    "as it is": lambda y: y,
    "a series": lambda y: y["y"],
    "shuffled": lambda y: y.sample(frac=1, random_state=0),
    "parquet": lambda y: pd.read_parquet(io.BytesIO(y.to_parquet())),
    "pickle": lambda y: pickle.loads(pickle.dumps(y)),
}


def night(table):
    """Return the past, and the last day's rows with a correction from 30 days before."""
    late = table["ds"] == DAYS[-1]
    return table[~late], pd.concat([table[late], row("tea", DAYS[-31])])


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("refit", [True, False])
def test_a_late_correction_changes_its_own_day_alone(route, refit):
    past, today = night(sales())
    model = ThetaForecaster().set_config(remember_data=True).fit(*to_panel(past, **DAILY))
    model.update(ROUTES[route](to_panel(today, **DAILY)[0]), update_params=refit)
    assert_history(model, pd.concat([past, today]))
    assert model._y["y"].to_dict() == by_hand(pd.concat([past, today])).to_dict()


def test_filled_rows_are_known_in_a_changed_panel_and_from_any_table():
    past, today = night(sales())
    expected, (y, _) = by_hand(pd.concat([past, today])), to_panel(today, **DAILY)
    old = to_panel(past, **DAILY)[0]
    sliced = ThetaForecaster().fit(old).update(y.loc[["tea"]])
    assert_close(history(sliced).loc["tea"], expected["tea"])
    renamed = ThetaForecaster().fit(old.rename({"tea": "x"})).update(y.rename({"tea": "x"}))
    assert_close(history(renamed), expected)
    for other in (pl.from_pandas(today), dd.from_pandas(today.reset_index(drop=True), 2)):
        assert_close(
            history(ThetaForecaster().fit(old).update(*to_panel(other, **DAILY))), expected
        )
    for change in (lambda y: y + 1, lambda y: y.loc["tea"], lambda y: y.assign(cost=y["y"])):
        model = ThetaForecaster().fit(change(old)).update(change(y))
        assert_close(model.predict(1), model.clone().fit(change(expected.to_frame("y"))).predict(1))
    y.loc[("tea", DAYS[-9]), "y"] = expected["tea", DAYS[-9]] = 7.0
    assert_close(history(ThetaForecaster().fit(old).update(y)), expected)


@pytest.mark.filterwarnings("ignore:::sktime")
def test_a_wrapper_a_search_and_update_predict_keep_the_history_too():
    past, today = night(sales())
    old, new = (to_panel(each, **DAILY)[0] for each in (past, today))
    whole = pd.concat([past, today])
    wrapper = MultiplexForecaster([("a", ThetaForecaster())]).fit(old).update(new)
    assert_history(wrapper.forecaster_, whole)
    search = PanelSearchCV(ThetaForecaster()).fit(old).update(new)
    assert_close(search.predict(2), ThetaForecaster().fit(by_hand(whole)).predict(2))
    past, today = (each[each["unique_id"] == "tea"] for each in (past, today))
    model = ThetaForecaster().fit(*to_panel(past, None, **DAILY))
    model.update_predict(to_panel(today, None, **DAILY)[0], reset_forecaster=False)
    assert_close(history(model), by_hand(whole)["tea"][:-1])


def test_filled_regressors_replace_none_and_follow_the_latest_row():
    past, today = night(sales())
    today, options = today.iloc[[0, 1, 3]], DAILY | {"regressors": ["price"]}  # tea sold nothing
    model = ETSForecaster().fit(*to_panel(past, **options)).update(*to_panel(today, **options))
    everything = pd.concat([past, today]).drop_duplicates(["unique_id", "ds"], keep="last")
    assert history(model).equals(history(ETSForecaster().fit(*to_panel(everything, **options))))
    assert history(model).loc[("tea", DAYS[-1])].tolist() == [0, past["price"].iloc[-1]]


def test_regressors_of_ones_own_count_on_filled_days():
    past, today = night(sales())
    X = pd.DataFrame({"heat": np.random.default_rng(0).normal(size=70)}, DAYS)
    model = ETSForecaster().fit(to_panel(past[past["ds"] < DAYS[-3]], **DAILY)[0], X)
    model.update(to_panel(today[1:], **DAILY)[0], X)
    assert_close(history(model)[1], np.tile(X["heat"], 3))


def test_a_blank_stays_missing_and_an_observed_zero_counts():
    past, today = night(sales())
    past = past.assign(y=past["y"].mask(past["ds"] == DAYS[-9]))
    model = ThetaForecaster().fit(*to_panel(past, **DAILY))
    model.update(*to_panel(pd.concat([today, row("tea", DAYS[-5], 0.0)]), **DAILY))
    found = history(model)[0]["tea"]
    assert (np.isnan(found[DAYS[-9]]), (found == 0).sum(), found[DAYS[-5]]) == (True, 1, 0)


@pytest.mark.parametrize("late", [7, 30, 190])
@pytest.mark.parametrize("items", [1, 3, 40])
@pytest.mark.parametrize("weekdays", [5, 7])
def test_a_row_long_after_the_others_is_named(late, items, weekdays):
    table = sales(ids=[f"i{k}" for k in range(items)], days=DAYS[DAYS.day_of_week < weekdays])
    end = table["ds"].max()
    stray = row("i0", end + pd.Timedelta(days=late))
    named = f"row of series 'i0' at {stray['ds'][0].date()}.* {late} steps after"
    with pytest.warns(UserWarning, match=named):
        forecast_frame(pd.concat([stray, table]), ThetaForecaster(), fh=1, **DAILY)
    for fed in (end, end - pd.Timedelta(days=1)):  # alone, and among a night's rows
        model = ThetaForecaster().fit(*to_panel(table[table["ds"] <= fed], **DAILY))
        with pytest.warns(UserWarning, match=named):
            model.update(*to_panel(pd.concat([table[table["ds"] > fed], stray]), **DAILY))


def test_a_closure_and_slow_sales_are_no_stray_rows():
    table = sales(ids=list("abcdef"))
    reopened = table[~table["ds"].between(DAYS[-11], DAYS[-2])]
    assert (to_panel(reopened, **DAILY)[0]["y"] == 0).sum() == 60
    model = ThetaForecaster().fit(*to_panel(reopened[reopened["ds"] < DAYS[-1]], **DAILY))
    assert_history(model.update(*to_panel(table[table["ds"] == DAYS[-1]], **DAILY)), reopened)
    for seed in range(20):
        slow = sales(ids=["a"]).sample(14, random_state=seed)
        assert to_panel(slow, **DAILY)[0]["y"].sum() == slow["y"].sum()


def test_an_update_refuses_a_year_long_before_the_history():
    model = ThetaForecaster().fit(*to_panel(sales(), **DAILY))
    with pytest.raises(ValueError, match=r"2014-03-01.*mistyped"):
        model.update(*to_panel(row("tea", "2014-03-01"), **DAILY))
    assert_history(model, sales())


@pytest.mark.parametrize(
    ("known", "given", "types"),
    [
        (["1001", "1002"], 1001, "int.*str"),
        (["1001", "A7"], 1003, "int.*str"),
        (["007", "008"], 7, "int.*str"),
        (["1001", "1002"], 1001.0, "float.*str"),
        ([1001, 1002], "1001", "str.*int"),
    ],
)
@pytest.mark.parametrize("id_col", ["unique_id", ["shop", "unique_id"]], ids=["one", "two"])
def test_ids_of_another_type_are_refused(known, given, types, id_col):
    def read(table):
        return to_panel(table.assign(shop="north"), id_col, **DAILY)

    model = ThetaForecaster().fit(*read(sales(ids=known, days=DAYS[:-1])))
    before = model.predict(1)
    with pytest.raises(TypeError, match=f"id {given!r} is of type {types}"):
        model.update(*read(row(given, DAYS[-1])))
    assert model.predict(1).equals(before)
    assert len(model.update(*read(row("new", DAYS[-1]))).predict(1)) == 3


@pytest.mark.parametrize("id_col", ["unique_id", ["unique_id", "price"], None], ids=str)
@pytest.mark.parametrize("convert", [lambda t: t, pl.from_pandas, lambda t: dd.from_pandas(t, 1)])
def test_a_day_without_rows_changes_nothing_and_the_next_fills_it(id_col, convert):
    table = sales(ids=["tea"]).assign(price=1)
    empty = pd.read_csv(io.StringIO("unique_id,ds,y,price\n"), dtype=str)
    model = ThetaForecaster().fit(*to_panel(table[:-2], id_col, **DAILY))
    before = model.predict(1)
    y, X = to_panel(convert(empty), id_col, **DAILY)
    assert (len(y), y.index.names) == (0, before.index.names)
    assert model.update(y, X).predict(1).equals(before)
    model.update(*to_panel(table[-1:], id_col, **DAILY))
    assert history(model)[0].tolist() == [*table["y"][:-2], 0, table["y"].iloc[-1]]
    with pytest.raises(ValueError, match="y is empty"):
        ThetaForecaster().fit(y)


@pytest.mark.filterwarnings("ignore:::sktime")
@pytest.mark.parametrize("shape", ["long", "wide", "hierarchy"])
def test_drop_leaves_the_fit_to_the_other_series(kind, shape):
    series = {name: seasonal(40, seed=k) for k, name in enumerate("abcd")}

    def make(names, rows=slice(36)):
        chosen = {name: series[name][rows] for name in names}
        if shape == "wide":
            return pd.DataFrame(chosen)
        return panel(**chosen) if shape == "long" else pd.concat({"x": panel(**chosen)})

    a, c = (("x", name) if shape == "hierarchy" else name for name in "ac")
    model = kind().set_config(remember_data=True).fit(make("abcd"))
    assert model.drop(a).drop([]).drop([c]) is model
    assert model._y.equals(make("bd"))
    model, expected = pickle.loads(pickle.dumps(model)), kind().fit(make("bd"))
    assert model.predict_interval(3).equals(expected.predict_interval(3))
    assert model.simulate(3, repetitions=2).equals(expected.simulate(3, repetitions=2))
    assert (
        model.update(make("bd", slice(36, 40)))
        .predict(2)
        .equals(kind().fit(make("bd", slice(40))).predict(2))
    )


@pytest.mark.filterwarnings("ignore:::sktime")
@pytest.mark.parametrize("model", [ThetaForecaster(), NaiveForecaster()])
def test_a_search_drops_series_too(model):
    y = panel(**{name: seasonal(40, 12 if k % 2 else 5, k) for k, name in enumerate("abcd")})
    search = PanelSearchCV(model, {"sp": [5, 12]}, fh=3, windows=1)
    found, expected = search.clone().fit(y).drop(["a", "d"]), search.fit(y.loc[["b", "c"]])
    assert found.predict().equals(expected.predict())
    assert found.cv_results_.equals(expected.cv_results_)


def test_drop_names_what_it_cannot_do(y):
    model = ThetaForecaster().fit(panel(a=y, b=y).assign(cost=1.0))
    for labels, message in [
        ([("a", "cost"), ("z", "cost")], r"no series \('z', 'cost'\)"),
        (("a", "cost"), "all the columns of an id"),
        (model.model_.index, "leave no series"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.drop(labels)
    assert model.drop([("a", "cost"), ("a", "sales")]).predict(1).shape == (1, 2)


def test_the_recipe_ends_with_the_corrected_history_and_the_one_surprise():
    names = {}
    for block in BLOCK.findall((ROOT / "docs/recipes/nightly.md").read_text("utf-8"))[:3]:
        exec(block.partition("\nmodel.plot")[0], names)
    table = pd.concat([names["sales"], names["correction"]]).query("item != 'jam'")
    table = table.rename(columns={"item": "unique_id", "day": "ds", "units": "y"})
    assert_history(pickle.loads(names["stored"]), table)
    assert names["surprises"]["sold"].to_dict() == {("coffee", pd.Timestamp("2024-06-28")): 120}
    week = pd.date_range("2024-06-29", periods=7)
    forecast = names["forecast"].dropna().set_index(["item", "day"])
    assert set(forecast.index) == set(product(["coffee", "figs", "tea"], week))
    assert list(forecast) == ["units", "lower", "upper", "reorder_point"]
    assert (forecast["reorder_point"] > forecast["units"].groupby("item").transform("sum")).all()


def test_the_recipe_refuses_later_rows_and_reads_the_dates_as_told():
    names = {}
    for block in BLOCK.findall((ROOT / "docs/recipes/nightly.md").read_text("utf-8"))[:2]:
        exec(block, names)

    def run(*dates, **options):
        rows = pd.DataFrame({"item": "tea", "day": pd.Series(dates, dtype=str), "units": "4"})
        return names["nightly"](names["stored"], rows, pd.Timestamp("2024-06-24"), [], **options)[1]

    for later in ("2024-06-25 00:00", "2024-06-27 10:00", "2024-11-03 10:00"):
        with pytest.raises(ValueError, match=f"after 2024-06-24:\n.*\n12 +tea {later[:10]}"):
            run(*["2024-06-24 09:00"] * 12, later)
    day_first = run("24/06/2024 23:59", "03/06/2024 09:00", date_format="%d/%m/%Y %H:%M")
    assert day_first.equals(run("2024-06-24 23:59", "2024-06-03 09:00"))
    assert len(run()) == len(day_first)


@pytest.mark.parametrize("items", [3, 40])  # only the update sees the gap, or to_panel does too
def test_a_late_row_is_warned_of_once(items):
    table = sales(ids=[f"i{k}" for k in range(items)])
    model = ThetaForecaster().fit(*to_panel(table[table["ds"] < DAYS[-1]], **DAILY))
    today = pd.concat([table[table["ds"] == DAYS[-1]], row("i0", DAYS[-1] + pd.Timedelta(days=30))])
    with pytest.warns(UserWarning, match="30 steps after") as caught:
        model.update(*to_panel(today, **DAILY))
    assert len(caught) == 1


def test_an_id_in_a_new_spelling_is_named_once():
    table = sales()
    model = ETSForecaster().fit(to_panel(table[table["ds"] < DAYS[-2]], **DAILY)[0])
    late = table.replace({"unique_id": {"tea": "TEA"}})
    with pytest.warns(UserWarning, match="'TEA' and 'tea', which look like one id"):
        model.update(to_panel(late[late["ds"] == DAYS[-2]], **DAILY)[0])
    late = late.replace({"unique_id": {"jam": "figs"}})
    assert len(model.update(to_panel(late[late["ds"] == DAYS[-1]], **DAILY)[0]).model_) == 5

"""Regressors of labels in long tables."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

from skets import ETSForecaster, forecast_frame, to_panel
from tests.support import assert_close
from tests.tables.test_long import DAILY

PROMO = {"regressors": ["promo"]}


def sales(labels=("none", "flyer", "tv")):
    """Two series of 60 days and 3 planned ones. Each label adds 30 more than the one before."""
    rng, days = np.random.default_rng(0), pd.date_range("2024-01-01", periods=63, unit="us")
    kind = np.tile(np.append(rng.integers(0, 3, 60), [0, 1, 2]), 2)
    table = pd.DataFrame({"unique_id": np.repeat(["a", "b"], 63), "ds": np.tile(days, 2)})
    table["y"] = np.where(table["ds"] < days[60], rng.normal(100 + 30 * kind), np.nan)
    return table.assign(promo=np.array(labels)[kind])


@pytest.mark.parametrize("labels", [("none", "flyer", "tv"), ("EUR", "USD", "NA"), "яюэ"])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_labels_give_what_fit_gives(labels, dtype):
    table = sales(list(labels)).astype({"promo": dtype})
    indexed = table.set_index(["unique_id", "ds"])
    expected = ETSForecaster().fit(indexed[["y"]].dropna(), X := indexed[["promo"]]).predict(3, X)
    table = table.sample(frac=1, random_state=0)
    assert to_panel(table, **PROMO)[1]["promo"].tolist() == X["promo"].tolist()
    found = forecast_frame(table, fh=3, **PROMO)["forecast"]
    assert_close(found, expected["y"], 1e-9)
    assert_close(found, [100, 130, 160] * 2, 0.02)


def test_other_tables_give_the_same():
    expected = forecast_frame(table := sales(), fh=3, **PROMO)["forecast"]
    assert_close(forecast_frame(pl.from_pandas(table), fh=3, **PROMO)["forecast"], expected, 1e-9)
    lazy = dd.from_pandas(table.sort_values("promo", ignore_index=True), npartitions=5)
    found = forecast_frame(lazy, fh=3, **PROMO).compute().sort_values(["unique_id", "ds"])
    assert_close(found["forecast"], expected, 1e-9)
    assert to_panel(lazy, **PROMO)[1]["promo"].tolist() == table["promo"].tolist()


def test_a_step_has_one_label_and_fill_repeats_it():
    days = ["2024-03-01 09:00", "2024-03-01 08:00", "2024-03-01 10:00", "2024-03-03 09:00"]
    table = pd.DataFrame({"unique_id": "a", "ds": days, "y": 1, "promo": ["tv", " tv", "", "none"]})
    assert to_panel(table, **PROMO, **DAILY)[1]["promo"].tolist() == ["tv", "tv", "none"]
    table.loc[1, "promo"] = "flyer"
    with pytest.raises(ValueError, match=r"'a'.*'promo' has several labels in the step 2024-03-01"):
        to_panel(table, **PROMO, **DAILY)
    assert to_panel(table, **PROMO, freq="D", aggregate="last")[1]["promo"].iloc[0] == "tv"


@pytest.mark.parametrize(
    "labels", [("1000", "2000", "oops"), ("5%", "10%", "0%"), ("PLN 1", "PLN 2", "#REF!")]
)
def test_faulty_numbers_are_not_taken_for_labels(labels):
    with pytest.raises(ValueError, match="not a number"):
        to_panel(sales(labels), **PROMO)


def test_labels_with_digits_need_the_dtype_category():
    table = sales(("A1", "A2", "A3")).astype({"promo": "category"})
    assert to_panel(table, **PROMO)[1]["promo"].tolist() == table["promo"].tolist()


def test_a_series_without_future_labels_fails_alone():
    with pytest.warns(UserWarning, match="1 series lack future regressors"):
        found = forecast_frame(sales()[:-1], ETSForecaster(on_error="nan"), fh=3, **PROMO)
    assert found["forecast"].isna().tolist() == [False] * 3 + [True] * 3
    assert_close(found["forecast"][:3], [100, 130, 160], 0.02)


def test_a_filled_day_of_an_update_repeats_the_historys_label():
    table = sales().dropna()
    table.loc[58, "promo"], table.loc[50, "promo"] = "tv", "none"
    table.loc[122, "promo"] = "none"
    model = ETSForecaster().fit(*to_panel(table.drop([59, 122]), **PROMO, **DAILY))
    model.update(*to_panel(table.loc[[50, 122]], **PROMO, **DAILY))  # a correction, and a new day
    whole = ETSForecaster().fit(*to_panel(table.drop(59), **PROMO, **DAILY))
    assert_close(model.predict([0]), whole.predict([0]), 1e-9)

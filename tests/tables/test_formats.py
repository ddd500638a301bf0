"""Weeks, day numbers, headers and ids, as people write them, and bad rows that fail alone."""

import datetime
import io
import unicodedata

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skets import ETSForecaster, forecast_frame, to_panel
from tests.tables.test_frame import long_table, one_series, same, through_csv


def dates(ds, **options):
    return to_panel(one_series(ds), **options)[0].index.get_level_values("ds")


@settings(max_examples=60)
@given(
    start=st.dates(datetime.date(2003, 1, 1), datetime.date(2027, 1, 1)),
    count=st.integers(14, 120),
    spelling=st.sampled_from(["{}{:02}", "{}-W{:02}", "{} W{}", "{}w{}", "{}-{:02}", "KW {1}/{0}"]),
)
def test_years_with_weeks_are_their_mondays(start, count, spelling):
    mondays = pd.date_range(start, periods=count, freq="W-MON")
    ds = [spelling.format(*day.isocalendar()[:2]) for day in mondays.date]
    assert dates(ds).tolist() == mondays.tolist()


@pytest.mark.parametrize(
    ("last", "following"), [(202352, [202401, 202402]), (202052, [202053, 202101])]
)
@pytest.mark.parametrize("options", [{}, {"freq": "W"}, {"date_format": "%Y%V"}])
def test_weeks_as_numbers_come_back_as_numbers(last, following, options):
    found = forecast_frame(one_series(range(last - 30, last + 1)), fh=2, **options)
    assert found["ds"].tolist() == following


@pytest.mark.parametrize("date_format", ["%G%V", "%G-W%V", "%G W%V", "%V/%G", "%Y-%W", "%Y w%U"])
def test_a_format_with_a_week_needs_no_weekday(date_format):
    first_day = "W-SUN" if "%U" in date_format else "W-MON"
    days = pd.date_range("2020-11-01", periods=70, freq=first_day)
    assert dates(days.strftime(date_format), date_format=date_format).tolist() == days.tolist()


def test_early_weeks_are_months_unless_the_caller_says_otherwise():
    assert dates([202404])[0] == pd.Timestamp("2024-04-01")
    assert dates([202404], date_format="%G%V")[0] == pd.Timestamp("2024-01-22")
    assert dates([202404], freq="W")[0] == dates(["2024-04"], freq="W")[0]
    assert dates([202404], freq="W")[0] == pd.Timestamp("2024-01-28")


def test_what_is_neither_weeks_nor_months():
    for ds in ([202351, 202352, 202353], ["2023-W52", "2023-W53"]):
        with pytest.raises(ValueError, match=r"53', which .* no such ISO week.*%W"):
            dates(ds)
    months = [100 * year + month for year in (2022, 2023) for month in range(1, 13)]
    for typo in (202313, 20231):
        with pytest.raises(ValueError, match=f"'{typo}', which does not read as a date"):
            dates([*months, typo])
    assert dates(range(200001, 200061)).tolist() == list(range(200001, 200061))


@pytest.mark.parametrize("kind", [int, float, str])
def test_spreadsheet_day_numbers_get_a_warning_whose_advice_works(kind):
    column = pd.Series(range(45292, 45320)).astype(kind)
    with pytest.warns(UserWarning, match="spreadsheet.*45292 is 2024-01-01") as caught:
        assert forecast_frame(one_series(column), fh=1)["ds"][0] == 45320
    advice = str(caught[0].message).split("convert them with ")[1].rstrip(".")
    assert dates(eval(advice, {"pd": pd, "column": column}))[0] == pd.Timestamp("2024-01-01")
    for ds, options in ((column, {"freq": "D"}), ([45292.25, 45292.5], {})):
        with pytest.raises(ValueError, match="spreadsheet"):
            dates(ds, **options)


def test_a_numeric_date_among_named_months_is_not_guessed():
    with pytest.raises(ValueError, match="01/02/2024"):
        dates(["1 Jan 2024", "01/02/2024", "1 Mar 2024"])


@pytest.mark.parametrize("seed", range(5))
def test_thousands_that_read_csv_took_for_decimals_get_a_warning(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(700, 1500, 40)
    text = "ds;y\n" + "".join(f"{t};{n:_}\n" for t, n in enumerate(counts)).replace("_", ".")
    table = pd.read_csv(io.StringIO(text), sep=";")
    with pytest.warns(UserWarning, match='separated thousands.*thousands="."'):
        to_panel(table, None)
    assert to_panel(table, None, decimal=".")[0]["y"].max() < 1000
    table = pd.read_csv(io.StringIO(text), sep=";", thousands=".", decimal=",")
    assert to_panel(table, None)[0]["y"].tolist() == counts.tolist()
    weights = rng.uniform(1, 999, 5000).round(3)  # a few are whole by chance
    assert len(to_panel(pd.DataFrame({"ds": range(5000), "y": weights}), None)[0]) == 5000


def priced():
    table = long_table().assign(price=lambda t: np.random.default_rng(0).normal(size=len(t)))
    return table.assign(y=table["y"].drop(table.groupby("unique_id").tail(2).index))


@pytest.mark.filterwarnings("ignore:The time index skips")
@pytest.mark.parametrize("regressors", [None, ["price"]])
@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        ("Austin", "AUSTIN"),
        ("Austin", "Austin."),
        ("Austin", "<b>Austin</b>\x00"),
        ("Austin", "Aus\u200btin"),
        ("San José", unicodedata.normalize("NFD", "San José")),
        ("San José", "San\u00a0José"),
    ],
)
def test_one_id_in_two_spellings_gets_one_warning(usual, odd, regressors):
    table = priced().replace({"unique_id": {"001": usual}})
    table.loc[40, "unique_id"] = odd
    with pytest.warns(UserWarning, match="spelt|skips") as caught:
        found = forecast_frame(table, fh=2, regressors=regressors)
    (message,) = [str(each.message) for each in caught if "skips" not in str(each.message)]
    assert repr(usual) in message and repr(odd) in message
    assert found[found["unique_id"] == usual]["forecast"].notna().sum() == 2


def test_an_error_that_a_spelling_may_have_caused_says_so():
    table = priced().replace({"unique_id": {"002": "Austin"}})
    table.loc[table.index[-1], "unique_id"] = "austin"
    doubt = "'Austin' and 'austin'"
    with pytest.warns(UserWarning, match=doubt), pytest.raises(ValueError, match=doubt):
        forecast_frame(table, fh=1, regressors=["price"])


def test_ids_that_only_look_alike_get_no_warning():
    ids = ["A-1", "A1", "1.1", "11", ".1", "1", "01", "C", "C++", "कल", "काल"]
    assert len(to_panel(pd.DataFrame({"unique_id": ids, "ds": 1, "y": 1}))[0]) == len(ids)


def test_headers_in_another_case_are_read_where_only_one_can_be_meant():
    table = long_table()
    expected = forecast_frame(table, fh=1)
    same(forecast_frame(table.set_axis(["Unique ID", "DS", " Y"], axis=1), fh=1), expected)
    same(forecast_frame(table.assign(Y=0), fh=1), expected)
    with pytest.raises(ValueError, match=r"\['DS', 'Ds'\] could each be meant"):
        to_panel(table.rename(columns={"ds": "DS"}).assign(Ds=0))


@pytest.mark.parametrize(
    ("save", "message"),
    [
        (lambda t: t.to_csv(index=False, sep=";"), "pass sep=';'"),
        (lambda t: t.to_csv(index=False, sep=";", decimal=","), "pass sep=';'"),
        (lambda t: t.to_csv(index=False, sep="\t"), r"pass sep='\\t'"),
        (lambda t: "sep=;\n" + t.to_csv(index=False, sep=";"), "sep=';', skiprows=1"),
        (lambda t: "sep=,\n" + t.to_csv(index=False), "sep=',', skiprows=1"),
        (lambda t: "Sales,,\n" + t.to_csv(index=False), "skiprows"),
        (lambda t: t[["ds", "y"]].to_csv(index=False), "None if the table is one series"),
    ],
    ids=range(7),
)
def test_a_file_that_was_read_wrongly_gets_its_remedy(save, message):
    with pytest.raises(ValueError, match=message):
        to_panel(pd.read_csv(io.StringIO(save(long_table()))))


def test_a_long_table_given_to_fit_or_update_is_sent_to_to_panel(y):
    table = long_table()
    renamed = table.set_axis(["shop", "day", "sold"], axis=1)
    numbers = table.assign(unique_id=1, ds=range(len(table)))
    for each in (table, renamed, renamed[["day", "sold"]], renamed.set_index("day"), numbers):
        for method in (ETSForecaster().fit, ETSForecaster().fit(y).update):
            with pytest.raises(TypeError, match="to_panel"):
                method(each)


@pytest.mark.parametrize("date_format", ["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y", "%Y%m%d"])
@pytest.mark.parametrize(
    ("rows", "entry", "named"),
    [([0], "soon", "'soon'"), ([9], "31/02/2015", "'31/02/2015'"), (range(30), None, "a blank")],
)
def test_an_unreadable_date_fails_its_series_alone(date_format, rows, entry, named):
    table = long_table()
    table = through_csv(table.assign(ds=table["ds"].dt.strftime(date_format)))
    expected = forecast_frame(table, fh=2)
    table.loc[rows, "ds"] = entry
    with pytest.warns(UserWarning, match=f"series '000'.*{named}.*as a date") as caught:
        found = forecast_frame(table, ETSForecaster(on_error="nan"), fh=2)
    assert len(caught) == 1
    assert found["forecast"][:2].isna().all()
    same(found[2:], expected[2:])


def test_two_orders_of_day_and_month_are_refused_even_then():
    table = long_table()
    american = table["ds"].dt.strftime("%m/%d/%Y")
    table["ds"] = table["ds"].dt.strftime("%d/%m/%Y").mask(table["unique_id"] == "001", american)
    with pytest.raises(ValueError, match="Write all dates in one way"):
        forecast_frame(table, ETSForecaster(on_error="nan"), fh=1)


def test_repeated_rows_fail_their_series_alone():
    table = pd.concat([long_table(), long_table()[40:41]])
    with pytest.warns(UserWarning, match="'001'.*2015-11-30.*more than once"):
        found = forecast_frame(table, ETSForecaster(on_error="nan"), fh=1)
    assert found["forecast"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("blank", [False, True])
def test_absent_future_regressors_fail_their_series_alone(blank):
    table, options = priced(), {"fh": 2, "regressors": ["price"], "coverage": 0.8}
    expected = forecast_frame(table, **options)
    table = table.assign(price=table["price"].drop(29)) if blank else table.drop(29)
    with pytest.raises(ValueError, match=r"X is missing.*'000'"):
        forecast_frame(table, **options)
    with pytest.warns(UserWarning, match="lack future regressors.*'000', at 2017-06-30"):
        found = forecast_frame(table, ETSForecaster(on_error="nan"), **options)
    expected.iloc[:2, 2:] = np.nan
    same(found, expected)


def test_a_price_that_stands_in_for_an_absent_one_raises_no_warning():
    table = priced().drop(29)
    table = table.assign(price=table["price"] + 1000)
    with pytest.warns(UserWarning, match="lack future regressors") as heard:
        forecast_frame(table, ETSForecaster(on_error="nan"), fh=2, regressors=["price"])
    assert len(heard) == 1


MONTHS = pd.date_range("2005-07-01", "2008-12-01", freq="MS")


@pytest.mark.parametrize("as_text", [False, True])
@pytest.mark.parametrize("freq", [None, "MS"])
@pytest.mark.parametrize("spelt", ["%m%Y", "%m.%Y", "%Y.%m", "%b%y", "%B %y", "%b '%y", "%Y/%m"])
def test_months_as_files_spell_them(spelt, freq, as_text):
    text = one_series(MONTHS.strftime(spelt)).to_csv(index=False)
    table = pd.read_csv(io.StringIO(text), dtype=str if as_text else None)
    assert dates(table["ds"], freq=freq).tolist() == MONTHS.tolist()
    following = 12009 if table["ds"].dtype.kind == "i" else pd.Timestamp("2009-01-01")
    assert forecast_frame(table, fh=1, freq=freq)["ds"].tolist() == [following]
    assert dates(table["ds"][-1:], freq="MS").tolist() == [MONTHS[-1]]


def test_numbers_that_only_resemble_months_are_not_taken_for_them():
    for steps in (range(12005, 12040), range(21990, 22100, 5), range(10_000, 130_000, 10_000)):
        assert dates(steps).tolist() == list(steps)
    for ds in ([2005.9, 2005.1, 2005.11], [2005.1]):
        with pytest.raises(ValueError, match=r"month 1 from month 10.*dtype=str"):
            dates(ds)
    with pytest.raises(ValueError, match="'132008', which does not read as a date"):
        dates([*MONTHS.strftime("%m%Y"), "132008"])


@pytest.mark.parametrize("spelt", ["%d/%m/%Y", "%m/%d/%Y"])
def test_a_monthly_freq_settles_the_order_of_day_and_month(spelt):
    for options in ({"freq": "MS"}, {"freq": "MS", "aggregate": "sum"}):
        assert dates(MONTHS.strftime(spelt), **options).tolist() == MONTHS.tolist()
    assert dates(MONTHS[:1].strftime(spelt), freq="MS").tolist() == [MONTHS[0]]
    with pytest.raises(ValueError, match="ambiguous"):  # these may be twelve days of January
        dates(MONTHS[6:18].strftime(spelt), freq="MS", aggregate="sum")


@pytest.mark.parametrize(
    "amounts",
    [
        ["$1,479.00", "(12)", "-$3.50", "$ -"],
        ["$1,479.00", "($12.00)", "$-3.50", "$0"],
        ["1.479,00 €", "12,00- €", "(3,50 €)", "0 €"],
        ["R$ 1.479,00", "R$ (12)", "-R$ 3,5", "0"],
        ["CHF 1'479.00", "12-", "\u22123.50 CHF", "0"],
    ],
    ids=range(5),
)
def test_amounts_of_money(amounts):
    y, _ = to_panel(pd.DataFrame({"ds": range(4), "y": amounts}), None)
    assert y["y"].tolist() == [1479, -12, -3.5, 0]


@pytest.mark.parametrize(
    ("odd", "message"),
    [("€5", r"in \$ and €"), ("(-5)", "not a number"), ("(5", "not a"), ("5$5", "not a")],
)
def test_what_is_no_amount_is_named(odd, message):
    with pytest.raises(ValueError, match=message):
        to_panel(pd.DataFrame({"ds": [1, 2], "y": ["$4", odd]}), None)


@pytest.mark.parametrize(
    ("freq", "parts", "date_format"),
    [
        ("MS", {"year": "%Y", "month": "%m"}, None),
        ("MS", {"Month name": "%B", "Fiscal_Year": "%Y"}, None),
        ("MS", {"Jahr": "%Y", "Monat": "%m"}, "%Y %m"),
        ("W-MON", {"year": "%G", "week": "%V"}, None),
        ("D", {"day": "%d", "month": "%b", "year": "%Y"}, None),
        ("h", {"date": "%d/%m/%Y", "hour": "%H"}, None),
        ("30min", {"date": "%Y-%m-%d", "time": "%H:%M"}, None),
    ],
)
def test_a_date_in_several_columns(freq, parts, date_format):
    stamps = pd.date_range("2020-12-21", periods=30, freq=freq)
    table = pd.DataFrame({name: stamps.strftime(each) for name, each in parts.items()}).assign(y=1)
    text = table.to_csv(index=False) + "," * len(parts)  # a blank row turns integers into floats
    options = {"id_col": None, "time_col": list(parts), "date_format": date_format}
    for each in (table, pd.read_csv(io.StringIO(text)), pl.from_pandas(table)):
        assert to_panel(each, **options)[0].index.tolist() == stamps.tolist()
    following = (stamps[-1] + stamps.freq).to_pydatetime()
    assert forecast_frame(pl.from_pandas(table), fh=1, **options).rows() == [(following, 1.0)]


def test_quarters_in_dask_and_what_cannot_be_joined():
    table = pd.DataFrame({"year": [2023, 2023, 2024], "quarter": ["Q3", "Q4", "1"], "y": 1})
    options = {"fh": 1, "id_col": None, "time_col": ["year", "quarter"]}
    found = forecast_frame(dd.from_pandas(table, 2), **options).compute()
    assert found["ds"].tolist() == [pd.Timestamp("2024-04-01")]
    with pytest.raises(ValueError, match=r"joined from \['year', 'quarter'\] has '2023Q5'"):
        forecast_frame(table.replace({"Q4": "5"}), **options)
    with pytest.raises(ValueError, match="Row 1 has a value but no id or no time"):
        forecast_frame(table.assign(year=[2023, None, 2024]), **options)
    with pytest.raises(ValueError, match=r"do not say how they make a date.*date_format"):
        to_panel(table.rename(columns={"quarter": "period"}), None, ["year", "period"])


def spreadsheet(spelt):
    headers = MONTHS if spelt is None else MONTHS.strftime(spelt)
    values = np.random.default_rng(0).poisson(50, (4, len(MONTHS)))
    return pd.DataFrame(values, pd.Index(list("abcd"), name="item"), headers)


@pytest.mark.parametrize("spelt", ["%Y-%m", "%b %Y", "%b-%y", "%m/%Y", "%d/%m/%Y", None])
def test_a_column_for_each_month_is_sent_to_its_recipe(spelt):
    sheet, fit = spreadsheet(spelt), ETSForecaster().fit
    calls = [(fit, sheet), (fit, sheet.reset_index()), (to_panel, sheet.reset_index())]
    for call, table in calls + [(fit, sheet.T), (fit, sheet.reset_index().T)] * bool(spelt):
        with pytest.raises((TypeError, ValueError), match="A column for each month") as caught:
            call(table)
        assert len(str(caught.value)) < 450
    with pytest.warns(UserWarning, match="down its rows.*A column for each month"):
        fit(sheet.reset_index(drop=True))
    words = pd.DataFrame(np.ones((5, 3)), columns=["margin", "decor", "junk"])
    assert fit(words).predict(1).shape == (1, 3)


def test_a_row_of_totals_gets_a_warning():
    def melted(sheet):
        return sheet.reset_index().melt("item", var_name="ds", value_name="y")

    sheet = spreadsheet("%b %Y")
    assert len(forecast_frame(melted(sheet), fh=1, id_col="item")) == 4
    sheet.loc["Gesamt"] = sheet.sum()
    with pytest.warns(UserWarning, match="series 'Gesamt' is the sum of all the others"):
        forecast_frame(melted(sheet), fh=1, id_col="item")
    with pytest.warns(UserWarning, match="row of totals"):
        to_panel(melted(sheet), "item")


@pytest.mark.parametrize("style", ["%b %Y", "%b-%y", "%Y-%m"])
def test_a_quarter_among_months_is_refused_by_its_own_text(style):
    months = [*pd.date_range("2023-01", periods=12, freq="MS").strftime(style), "Q4 2023"]
    table = pd.DataFrame({"unique_id": "a", "ds": months, "y": 1.0})
    with pytest.raises(ValueError, match="'Q4 2023', which does not read as a date"):
        to_panel(table, freq="MS", aggregate="sum")

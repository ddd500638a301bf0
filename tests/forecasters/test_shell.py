"""A search and a hierarchy have every answer that the plain forecasters have."""

import ast

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sktime.forecasting.naive import NaiveForecaster

from skets import ETSForecaster, HierarchyForecaster, PanelSearchCV, ThetaForecaster
from tests.support import ROOT, assert_close, panel, seasonal

QUESTIONS = {
    "total": lambda f: f.predict_total(14, by="Q", alpha=[0.1, 0.9]),
    "paths": lambda f: f.simulate(3, repetitions=4, random_state=1),
    "anchored": lambda f: f.simulate(3, repetitions=2, anchor=-5),
    "rewound": lambda f: f.rewind(-4).predict_interval(2),
    "future": lambda f: f.components(3)[["level", "seasonal", "forecast"]],
    "past": lambda f: f.components()[["level", "fitted", "residual"]],
    "residuals": lambda f: f.predict_residuals(),
    "distribution": lambda f: f.predict_proba(3).ppf(0.8),
    "summary": lambda f: f.summary().tables["Series"][["model", "loglik"]],
}


def mixed():
    walk = seasonal(65) * 0 + 50 + np.random.default_rng(0).normal(size=65).cumsum()
    return panel(a=seasonal(), b=walk, c=seasonal(seed=1))


@pytest.fixture(scope="module")
def search():
    forecaster = ETSForecaster("add", None)
    found = PanelSearchCV(forecaster, {"seasonal": [None, "add"]}, fh=3).fit(mixed())
    assert [each["seasonal"] for each in found.best_params_] == ["add", None, "add"]
    return found


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_search_answers_as_its_winners_do(search, question):
    ask, y = QUESTIONS[question], mixed()
    alone = [
        ask(ETSForecaster("add", None, **params).fit(y.loc[[key]]))
        for key, params in search.best_params_.items()
    ]
    pd.testing.assert_frame_equal(ask(search), pd.concat(alone), check_index_type=False)


def test_a_search_reports_on_one_series(search):
    alone = ETSForecaster("add", None, seasonal=None).fit(mixed())
    assert str(search.summary("b")) == str(alone.summary("b"))
    found, expected = (f.plot(3, series="b", ax=Figure().subplots()) for f in (search, alone))
    assert found.get_title() == expected.get_title()
    assert_close(found.lines[-1].get_ydata(), expected.lines[-1].get_ydata())
    assert search.failure_.isna().all()


def test_a_search_of_columns_names_them():
    y = pd.DataFrame({"a": seasonal(), "b": seasonal(seed=1) * 0 + np.arange(72.0) % 5})
    search = PanelSearchCV(ThetaForecaster(), {"sp": [5, 12]}).fit(y)
    assert search.summary().tables["Series"]["sp"].to_dict() == {"a": 12, "b": 5}
    assert_close(search.predict_total(3)["mean"], search.predict(3).sum())
    assert search.summary("b").title.endswith("for b")


def test_a_search_of_hierarchies_gives_their_bottom_series():
    y = panel(a=seasonal(), b=seasonal(seed=1))
    search = PanelSearchCV(HierarchyForecaster(), per_series=False).fit(y)
    alone = HierarchyForecaster(return_totals=False).fit(y)
    for name in ("total", "paths", "rewound", "distribution"):
        assert_close(QUESTIONS[name](search), QUESTIONS[name](alone))
    assert_close(search.components(), alone.components())


def test_another_librarys_winner_is_named_where_it_has_no_answer(y):
    search = PanelSearchCV(NaiveForecaster(), fh=2).fit(y)
    for call in (lambda: search.simulate(2), lambda: search.components(2), search.summary):
        with pytest.raises(TypeError, match="one is a NaiveForecaster"):
            call()
    assert_close(search.plot(2, None, ax=Figure().subplots()).lines[-1].get_ydata(), y.iloc[-1])


def test_a_hierarchy_rewinds_and_reports():
    y = panel(a=seasonal(), b=seasonal(seed=1))
    model = HierarchyForecaster().fit(y)
    earlier = model.rewind(-3).predict(1).loc[["a", "b"]]
    assert_close(y.loc[earlier.index] - earlier, model.predict_residuals().loc[earlier.index])
    assert model.summary().tables["Series"].index.tolist() == ["__total", "a", "b"]
    assert model.summary("__total").title.endswith("for __total")
    ax = model.plot(3, in_sample=True, ax=Figure().subplots())
    assert [line.get_label() for line in ax.lines] == ["observed", "fitted", "forecast"]


def test_no_other_layer_touches_a_forecasters_private_attributes(y):
    forecaster = ETSForecaster().fit(y)
    own = [kind for kind in ETSForecaster.__mro__ if kind.__module__.startswith("skets")]
    names = {name for each in (forecaster, *own) for name in vars(each)}
    private = {name for name in names if name.startswith("_") and not name.endswith("__")}
    touched = [
        (path.name, ast.unparse(node))
        for path in (ROOT / "skets").rglob("*.py")
        if path.parent.name != "forecasters"
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in private
        if ast.unparse(node.value) not in ("self", "super()", "BaseForecaster")
    ]
    assert touched == []

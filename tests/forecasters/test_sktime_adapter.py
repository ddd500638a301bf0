"""One test for each thing that skets assumes about the insides of sktime and scikit-learn."""

import ast
import inspect
import re

import pandas as pd
import pytest
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import SingleWindowSplitter
from sktime.utils.parallel import parallelize

from skets import ETSForecaster, ThetaForecaster
from skets.forecasters import sktime_adapter
from skets.forecasters.public_methods import PublicMethods
from tests.support import ROOT, panel

# sktime's public methods that skets inherits. None of them reads the data, the cutoff or fh.
INHERITED = {"get_fitted_params", "is_fitted", "pretrain", "score"}
INHERITED |= {"get_pretrained_params", "state"} & set(vars(BaseForecaster))  # as in sktime 1.2


def test_setting_is_fitted_marks_a_forecaster_as_fitted():
    forecaster = NaiveForecaster()
    forecaster._is_fitted = True
    assert (forecaster.is_fitted, forecaster.state) == (True, "fitted"), (
        "sktime notes a fit in another way now: mend SktimeAdapter._keep."
    )


def test_the_constructor_starts_with_no_horizon():
    assert vars(NaiveForecaster()).get("_fh", "absent") is None, (
        "sktime no longer sets _fh to None: SktimeAdapter must do it."
    )


def test_remembered_data_is_where_sktime_keeps_it(y):
    X = (y * 0).to_frame("x").assign(x=range(72))
    found, expected = (
        kind().set_config(remember_data=True).fit(y[:60], X[:60]).update(y[60:], X[60:], False)
        for kind in (ETSForecaster, NaiveForecaster)
    )
    why = "sktime remembers data elsewhere now: mend SktimeAdapter._remember."
    assert vars(found)["_y"].equals(vars(expected).get("_y")), why
    assert vars(found)["_X"].index.equals(X.index), why


def test_only_a_direct_call_from_sktime_moves_the_cutoff_back(y):
    def correct(y, meta=None):
        return ThetaForecaster().fit(y).update(y[40:50], update_params=False).cutoff[0]

    assert parallelize(correct, [y]) == [correct(y)] == [y.index[-1]]
    wrapper = TransformedTargetForecaster([ThetaForecaster()]).fit(y)
    assert wrapper.update(y[40:50], update_params=False).forecaster_.cutoff[0] == y.index[49], (
        "sktime's wrappers no longer call update themselves: mend is_called_by_sktime."
    )


def test_every_public_method_that_handles_data_is_replaced():
    names = {name for name in vars(BaseForecaster) if not name.startswith("_")} - {"set_config"}
    inherited = {
        name
        for name in names
        if inspect.getattr_static(ETSForecaster, name) is vars(BaseForecaster)[name]
    }
    assert inherited == INHERITED, "sktime has a new method: see if PublicMethods must replace it."


@pytest.mark.parametrize("name", sorted({n for n in vars(PublicMethods) if n[0] != "_"} - {"drop"}))
def test_a_replaced_method_has_sktimes_arguments(name):
    ours, theirs = (
        [(each.name, each.default) for each in inspect.signature(method).parameters.values()]
        for method in (getattr(ETSForecaster, name), getattr(BaseForecaster, name))
    )
    assert ours == theirs, f"sktime changed the arguments of {name}: follow it in PublicMethods."


@pytest.mark.filterwarnings("ignore:::sktime")
def test_a_search_passes_a_panel_whole_whatever_the_tags_say(y):
    search = ForecastingGridSearchCV(ThetaForecaster(), SingleWindowSplitter(1), {"sp": [12]})
    best = getattr(search.fit(panel(a=y, b=y)), "best_forecaster_", None)
    assert best is not None and len(best.model_) == 2, (
        "sktime's searches now loop over the series: list the panel types in y_inner_mtype."
    )


def test_a_clone_asks_its_plugins():
    class Calendar(dict):
        get_list = None

    assert type(ETSForecaster(holidays=Calendar()).clone().holidays) is Calendar, (
        "scikit-base clones in another way now: mend SktimeAdapter._get_clone_plugins."
    )


def test_reset_keeps_scikit_learns_callbacks():
    callbacks = pytest.importorskip("sklearn.callback")
    folder = ROOT.joinpath(callbacks.__file__).parent
    source = "".join(path.read_text("utf-8") for path in folder.glob("*.py"))
    forecaster = ThetaForecaster()
    for name in sktime_adapter._CALLBACK_STATE:
        assert re.search(rf"\b{name}\b", source), f"scikit-learn has renamed {name}."
        setattr(forecaster, name, "kept")
        assert getattr(forecaster.set_params(sp=4), name) == "kept"


def test_no_private_module_of_another_library_is_imported():
    private = [
        (path.name, f"{node.module}.{alias.name}")
        for path in (ROOT / "skets").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and re.match("sktime|skbase|skpro|sklearn", node.module)
        for alias in node.names
        if "._" in f"{node.module}.{alias.name}"
    ]
    assert private == []


def test_the_cutoff_and_the_horizon_know_the_frequency(y):
    forecaster = ThetaForecaster().fit(y.to_timestamp(), fh=2)
    expected = pd.date_range("2021-01", periods=2, freq="MS")
    assert forecaster.fh.to_absolute_index(forecaster.cutoff).tolist() == expected.tolist()

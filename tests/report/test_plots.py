import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from skets import ETSForecaster, HoltWintersForecaster
from tests.support import assert_close, panel, ragged


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_the_fan_chart_draws_the_forecast_and_its_bands(kind, y):
    f = kind().fit(y)
    ax = f.plot(fh=12, coverage=[0.5, 0.9], in_sample=True)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert_close(lines["observed"], y)
    assert_close(lines["fitted"], f.predict(y.index))
    assert_close(lines["forecast"], f.predict(12))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_close(np.unique(band), np.unique(f.predict_interval(12, coverage=0.9)))
    assert f.plot(3, ax=ax) is ax


def test_components_get_an_axis_each(y):
    figure = HoltWintersForecaster(sp=(3, 12)).fit(y).plot_components()
    labels = [ax.get_ylabel() for ax in figure.axes[1:]]
    assert labels == ["level", "trend", "seasonal_3", "seasonal_12", "residual"]


def test_a_panel_needs_a_series():
    whole = panel(**ragged())
    X = pd.DataFrame({"x": np.arange(len(whole)) % 5}, whole.index)
    f = ETSForecaster().fit(whole.groupby(level=0).head(-3), X)
    assert_close(f.plot(3, X=X, series="a").lines[1].get_ydata(), f.predict(3, X).loc["a"])
    with pytest.raises(ValueError, match="series must name"):
        f.plot_components()


def test_names_are_not_read_as_mathematics(kind, y):
    name = r"<b>a$\nonsense{$"
    f = kind().fit(y.rename(name).rename_axis(name))
    for ax in (f.plot(3), f.plot_components().axes[0]):
        ax.figure.canvas.draw()
        assert ax.get_title().startswith(name)


def test_without_matplotlib_the_extra_is_named(y, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match=r"skets\[plot\]"):
        ETSForecaster().fit(y).plot(3)


def test_it_draws_in_step_with_a_pandas_plot(y):
    ax = ETSForecaster().fit(y).plot(6, ax=y.plot())
    theirs, observed, forecast = (line.get_xydata()[:, 0] for line in ax.lines)
    assert_close(observed, theirs)
    assert theirs[-1] + 6 == forecast[-1] <= ax.get_xlim()[1]


def test_lone_values_and_unbounded_intervals_can_be_drawn(y):
    y.iloc[[10, 12]] = np.nan
    ax = ETSForecaster(trend="add", use_boxcox=-2).fit(y).plot(200)
    ax.figure.canvas.draw()
    assert np.flatnonzero(ax.lines[0].get_markevery()).tolist() == [11]
    assert ax.get_ylim()[1] < 1e6

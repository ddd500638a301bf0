import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from skets.panel.fitted import Fitted
from tests.support import assert_close, panel, ragged, seasonal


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


@pytest.mark.filterwarnings("ignore:The locs attribute")  # from the plot of pandas 2 itself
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


def lines(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def test_a_long_series_shows_its_recent_history():
    y = seasonal(1500, 7).set_axis(pd.date_range("2020", periods=1500))
    f = HoltWintersForecaster().fit(y)
    for history, shown in (("auto", 60), (30, 30), ("all", 1500), (9999, 1500)):
        ax = f.plot(14, in_sample=True, history=history)
        assert_close(lines(ax)["observed"], y[-shown:])
        assert_close(lines(ax)["fitted"], f.components()["fitted"][-shown:])
        assert (f"last {shown} of 1,500" in ax.get_xlabel()) == (shown < 1500)
    assert len(lines(f.plot(100))["observed"]) == 400
    assert len(lines(f.plot([-500, 1]))["observed"]) > 500
    assert len(f.plot_components().axes[1].lines[0].get_ydata()) == 300
    assert_close(
        f.plot_components(history=20).axes[1].lines[0].get_ydata(), f.components()["level"][-20:]
    )


def test_without_a_horizon_there_is_a_default(kind, y):
    f = kind().fit(y)
    assert len(lines(f.plot())["forecast"]) == 24
    with pytest.raises(ValueError, match="fh"):
        f.predict()
    assert len(lines(kind().fit(y, fh=5).plot())["forecast"]) == 5
    assert len(lines(kind().fit(y.to_numpy()).plot())["forecast"]) == 10
    assert len(lines(kind().fit(y[:8]).plot())["forecast"]) == 4


def test_the_default_horizon_ends_with_the_regressors(y):
    X = pd.DataFrame({"x": np.arange(72) % 5}, y.index)
    f = HoltWintersForecaster().fit(y[:65], X)
    for future in (X, X.to_numpy()[65:]):
        assert_close(lines(f.plot(X=future))["forecast"], f.predict(7, X))
    with pytest.raises(ValueError, match="pass X"):
        HoltWintersForecaster().fit(y, X).plot()


def test_a_list_of_series_gets_a_chart_each():
    f = ETSForecaster().fit(pd.concat({"north": panel(**ragged())}))
    labels = [("north", "a"), ("north", "b")]
    for label, ax in zip(labels, f.plot(3, series=labels), strict=True):
        assert_close(lines(ax)["forecast"], f.predict(3).sort_index().loc[label])
        assert ax.get_title().startswith(" / ".join(label))
    own = pyplot.subplots(1, 2)[1]
    assert list(f.plot(3, series=labels, ax=own)) == list(own)
    assert len(f.plot_components(labels)) == 2
    assert f.plot(3, series=labels[0]).get_title().startswith("north / a")


def test_values_that_were_set_aside_are_marked(y):
    y.iloc[30] = 1e5
    f = ThetaForecaster().fit(y)
    for ax in (f.plot(3), f.plot_components().axes[0]):
        assert_close(lines(ax)["observed"], y)
        assert ax.lines[-1].get_xdata().tolist() == ax.lines[0].get_xdata()[[30]].tolist()
        assert (
            y.drop(y.index[30]).max()
            < lines(ax)["set aside as a shock"].item()
            < ax.get_ylim()[1]
            < 300
        )
        assert [text.get_text() for text in ax.texts] == ["100,000"]
        assert "set aside as a shock" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert "set aside as a shock" not in lines(f.plot(3, history=12))


def test_further_components_are_drawn(y, monkeypatch):
    plain = Fitted.components
    further = {"yearly": 1.0, "smooth_30.4": 2.0, "chance": 0.5, "size": 3.0}
    monkeypatch.setattr(Fitted, "components", lambda self: plain(self).assign(**further))
    axes = HoltWintersForecaster().fit(y).plot_components().axes
    assert {ax.get_ylabel(): ax.lines[0].get_ydata()[0] for ax in axes[4:-1]} == further


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"coverage": 95}, "0.95"),
        ({"history": 0}, "history must be at least 1"),
        ({"history": "2y"}, "history must be"),
        ({"series": []}, "series must list"),
        ({"series": ["sales", "typo"]}, "typo"),
    ],
)
def test_bad_arguments_are_named_before_any_figure_opens(y, options, message):
    with pytest.raises(ValueError, match=message):
        ThetaForecaster().fit(y).plot(**options)
    assert not pyplot.get_fignums()


def test_ticks_mark_holidays_and_the_rarer_value_of_each_flag():
    days = pd.date_range("2024-01-01", periods=70)
    X = pd.DataFrame({"$promo^$": days.day == 3, "open": days.day != 5, "price": days.day}, days)
    y = pd.Series(np.random.default_rng(0).poisson(50, 60), days[:60])
    model = ETSForecaster(holidays={"2024-01-20": "Fair", "2024-03-09": "Fair"}).fit(y, X)
    ax = model.plot(10, None, X=X)
    ax.figure.canvas.draw()
    marked = {
        each.get_label(): pd.to_datetime(each.get_offsets()[:, 0].data, unit="D").strftime("%m-%d")
        for each in ax.collections
    }
    assert {name: list(each) for name, each in marked.items()} == {
        "holiday": ["01-20", "03-09"],
        "$promo^$ = 1": ["01-03", "02-03", "03-03"],
        "open = 0": ["01-05", "02-05", "03-05"],
    }

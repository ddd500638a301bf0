import numpy as np
import pytest
from matplotlib import pyplot
from sktime.forecasting.trend import TrendForecaster

from skets import ThetaForecaster, backtest
from tests.support import assert_close, panel, seasonal

NAME = r"_a$\nonsense{$"


@pytest.fixture(scope="module")
def result():
    y = panel(long=seasonal(400), short=seasonal(9), tiny=seasonal(3))
    return backtest({NAME: ThetaForecaster(), "line": TrendForecaster()}, y, fh=6, coverage=0.9)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def legend(ax):
    ax.figure.canvas.draw()
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_series_is_drawn_with_the_forecasts_from_each_cutoff(result):
    ax = result.plot("long", history=10)
    assert_close(ax.lines[0].get_ydata(), seasonal(400)[-28:])
    for model, rows in result.forecasts.query("series == 'long'").groupby("model"):
        drawn = [line.get_ydata() for line in ax.lines if line.get_label() == model]
        assert_close(np.concatenate(drawn[::-1]), rows["forecast"])
    assert legend(ax)[:5] == ["observed", "cutoff", NAME, "90% interval", "line"]


def test_a_list_gets_a_chart_each_however_few_windows_there_are(result):
    titles = [ax.get_title() for ax in result.plot(["short", "tiny"])]
    assert titles == ["short: backtest in 1 window", "tiny: backtest in 0 windows"]


def test_a_panel_is_drawn_as_its_errors_by_step(result):
    ax, scores = result.plot(), result.scores("step").sort_index()
    assert legend(ax) == [NAME, "line", "seasonal naive"]
    assert_close(ax.lines[1].get_ydata(), scores.loc["line", "mase"])
    assert_close(ax.lines[2].get_ydata(), scores.loc["line", "naive_mase"])

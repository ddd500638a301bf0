"""Exponential smoothing for Python: ETS, Holt-Winters and Theta on one compiled core."""

from skets.core.version import __version__ as __version__
from skets.evaluation.backtesting import backtest
from skets.evaluation.panel_search import PanelSearchCV
from skets.evaluation.splitting import PanelTimeSeriesSplit
from skets.forecasters.ets import ETSForecaster
from skets.forecasters.holt_winters import HoltWintersForecaster
from skets.forecasters.theta import ThetaForecaster
from skets.hierarchy.forecaster import HierarchyForecaster
from skets.regressor import ForecastRegressor, forecast_scorer
from skets.tables.frame import forecast_frame
from skets.tables.long import to_panel
from skets.warming import warm_up

__all__ = [
    "ETSForecaster",
    "ForecastRegressor",
    "HierarchyForecaster",
    "HoltWintersForecaster",
    "PanelSearchCV",
    "PanelTimeSeriesSplit",
    "ThetaForecaster",
    "backtest",
    "forecast_frame",
    "forecast_scorer",
    "to_panel",
    "warm_up",
]

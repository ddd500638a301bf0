"""The cost of backtests, the panel search and diagnostics, and what the search gains or loses."""

import argparse
import warnings
from collections.abc import Sequence
from typing import Any

import common
import numpy as np
import pandas as pd
from tqdm import tqdm

from skets import ETSForecaster, HoltWintersForecaster, PanelSearchCV, ThetaForecaster, backtest

H, WINDOWS, LENGTH = 12, 3, 120
GRID = {"trend": [None, "add"], "seasonal": [None, "add", "mul"]}


def monthly_panel(count: int) -> pd.DataFrame:
    months = pd.period_range("2010-01", periods=LENGTH, freq="M")
    index = pd.MultiIndex.from_product([range(count), months], names=["unique_id", "ds"])
    return pd.DataFrame({"y": common.monthly(count, LENGTH).ravel()}, index)


def in_turns(calls: dict[str, Any], repeats: int = 5) -> pd.Series:
    """Return each call's median CPU seconds. Taking turns lets a busy spell slow all alike."""
    rounds = [{name: common.cpu(call) for name, call in calls.items()} for _ in range(repeats + 1)]
    return pd.DataFrame(rounds[1:]).median()


def per_series(timings: dict[str, tuple[float, int]]) -> pd.DataFrame:
    """Tabulate seconds and counts of series, with each time a series over the first one's."""
    table = pd.DataFrame(timings.values(), list(timings), ["CPU s", "series"])
    each = table["CPU s"] / table["series"]
    return table.assign(**{"ms a series": 1e3 * each, "ratio": each / each.iloc[0]})


def rolling(options: argparse.Namespace) -> pd.DataFrame:
    """A backtest of monthly series with its table and scores, against its bare fits."""
    y, rows = monthly_panel(options.series), {}
    pasts = [y.groupby(level=0).head(LENGTH - H * k) for k in range(WINDOWS, 0, -1)]
    for f in (ETSForecaster(), HoltWintersForecaster(), ThetaForecaster()):
        seconds = in_turns(
            {
                "fits s": lambda f=f: [f.fit(past) for past in pasts],
                "fits and forecasts s": lambda f=f: [f.fit(past).predict(H) for past in pasts],
                "backtest s": lambda f=f: whole_backtest(f, y),
            }
        )
        whole = seconds["backtest s"]
        ratios = {"over fits": whole / seconds.iloc[0], "over both": whole / seconds.iloc[1]}
        rows[type(f).__name__] = {**seconds, **ratios}
    return pd.DataFrame.from_dict(rows, orient="index")


def whole_backtest(forecaster: Any, y: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    result = backtest(forecaster, y, fh=H, windows=WINDOWS)
    return result.forecasts, result.scores()


def peer(options: argparse.Namespace) -> pd.DataFrame:
    """The default's backtest against statsforecast's cross_validation of AutoETS."""
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    y, count = monthly_panel(options.series), min(options.peer_series, options.series)
    table = y.reset_index().assign(ds=lambda rows: rows["ds"].dt.to_timestamp())
    theirs = StatsForecast([AutoETS(season_length=12)], freq="MS", n_jobs=1)

    def validate(count: int) -> None:
        theirs.cross_validation(H, table[: count * LENGTH], n_windows=WINDOWS, step_size=H)

    validate(1)
    ours = in_turns({"skets": lambda: whole_backtest(ETSForecaster(), y)})["skets"]
    slow = common.cpu(lambda: validate(count))
    return per_series({"skets": (ours, options.series), "statsforecast": (slow, count)})


def search(options: argparse.Namespace) -> pd.DataFrame:
    """Six settings for each series, against sktime's search around the same model."""
    models = (ETSForecaster(), HoltWintersForecaster())
    return pd.concat({type(model).__name__: both_searches(model, options) for model in models})


def both_searches(model: Any, options: argparse.Namespace) -> pd.DataFrame:
    from sktime.forecasting.compose import ForecastByLevel
    from sktime.forecasting.model_selection import ForecastingGridSearchCV
    from sktime.performance_metrics.forecasting import MeanSquaredScaledError
    from sktime.split import ExpandingWindowSplitter

    y, count = monthly_panel(options.series), min(options.peer_series, options.series)
    steps = list(range(1, H + 1))
    ours = PanelSearchCV(model, GRID, fh=H, windows=WINDOWS)
    cv = ExpandingWindowSplitter(steps, LENGTH - H * WINDOWS, H)
    rmsse = MeanSquaredScaledError(sp=12, square_root=True)
    grid = ForecastingGridSearchCV(model, cv, GRID, scoring=rmsse, backend=None)
    theirs = ForecastByLevel(grid, groupby="local")
    fast = in_turns({"skets": lambda: ours.fit(y).predict()}, 3)["skets"]
    slow = common.cpu(lambda: theirs.fit(y[: count * LENGTH]).predict(steps))
    picks = theirs.forecasters_.iloc[:, 0].items()
    same = sum(ours.best_params_[name] == each.forecaster_.best_params_ for name, each in picks)
    table = per_series({"PanelSearchCV": (fast, options.series), "ForecastByLevel": (slow, count)})
    return table.assign(**{"same picks": f"{same} of {count}"})


def diagnostics(options: argparse.Namespace) -> pd.DataFrame:
    """diagnostics() against the fit."""
    y, rows = monthly_panel(options.series), {}
    for f in (ETSForecaster(), HoltWintersForecaster(), ThetaForecaster()):
        seconds = in_turns({"fit s": lambda f=f: f.fit(y), "diagnostics s": f.diagnostics})
        rows[type(f).__name__] = {**seconds, "ratio": seconds.iloc[1] / seconds.iloc[0]}
    return pd.DataFrame.from_dict(rows, orient="index")


def searches(period: int, h: int) -> dict[str, Any]:
    """Return the default, and searches from few distinct candidates to many alike."""
    default = ETSForecaster(sp=period)
    two = {"ets": default, "theta": ThetaForecaster(None, period, dynamic=True)}
    trends = [{"trend": [None]}, {"trend": ["add"], "damped_trend": [False, True]}]
    forms = [trend | {"seasonal": [None, "auto"]} for trend in trends]
    rates = {"smoothing_level": [None, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95]}
    made = {"default": default}
    for name, terms in {
        "ETS or Theta": (two,),
        "6 forms": (default, forms),
        "8 smoothing levels": (default, rates),
    }.items():
        made[f"{name}, each series"] = PanelSearchCV(*terms, fh=h)
        made[f"{name}, whole panel"] = PanelSearchCV(*terms, fh=h, per_series=False)
    return made


def held_out(make: Any, cases: Sequence[common.Case]) -> pd.DataFrame:
    """Return each forecaster's MASE by case, on values that no search has seen."""
    tables = []
    for group in tqdm(sorted({(c.group, c.period, len(c.test)) for c in cases}), leave=False):
        own = [case for case in cases if (case.group, case.period, len(case.test)) == group]
        y, (_, period, h), found = common.as_panel([case.train for case in own]), group, {}
        for name, forecaster in make(period, h).items():
            points = forecaster.fit(y).predict(h).to_numpy().reshape(len(own), 1, h)
            values = list(np.pad(points, ((0, 0), (0, 2), (0, 0)), constant_values=np.nan))
            found[name] = common.scores(own, common.Forecasts(values, np.zeros(len(own))))["MASE"]
        tables.append(pd.DataFrame(found).assign(kind=group[0].split()[-1]))
    return pd.concat(tables)


def over_default(mase: pd.DataFrame) -> pd.DataFrame:
    means = mase.groupby("kind").mean().T.assign(all=mase.drop(columns="kind").mean())
    return (means / means.loc["default"]).assign(MASE=means["all"])


def competitions(options: argparse.Namespace) -> pd.DataFrame:
    """Held-out MASE of searches on M1, M3 and Tourism, over the default's."""
    return over_default(held_out(searches, common.competitions()[:: options.every]))


def hidden_periods(options: argparse.Namespace) -> pd.DataFrame:
    """Held-out MASE over the default's, on made-up cycles: all of 12 steps, or of 5, 7 or 12."""
    rng, cases, t = np.random.default_rng(0), [], np.arange(LENGTH + H)
    for kind, periods in {"alike": [12], "mixed": [5, 7, 12]}.items():
        for i in range(options.series):
            period = periods[i % len(periods)]
            cycle = rng.normal(0, 8, period)[t % period]
            values = 200 + rng.normal(0, 1, len(t)).cumsum() + cycle + rng.normal(0, 4, len(t))
            cases.append(common.Case(f"{kind} {i}", kind, values[:-H], values[-H:], 12))

    def make(period: int, h: int) -> dict[str, Any]:
        default = ETSForecaster(sp=period)
        return {
            "default": default,
            "search over sp": PanelSearchCV(default, {"sp": [12, 5, 7]}, fh=h),
        }

    return over_default(held_out(make, cases)).drop(columns=["all", "MASE"])


def main() -> None:
    every = (rolling, peer, search, diagnostics, competitions, hidden_periods)
    parts = {part.__name__: part for part in every}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--series", type=int, default=1000)
    parser.add_argument("--peer-series", type=int, default=100, help="series for the slow peers")
    parser.add_argument("--every", type=int, default=1, help="take every nth competition series")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.only:
        common.show(parts[name].__doc__, parts[name](options))


if __name__ == "__main__":
    main()

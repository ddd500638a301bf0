"""Speed and accuracy of skets and its peers on M1, M3 and Tourism, on one core."""

import argparse
from typing import Any

import common
import numpy as np
import pandas as pd
from common import Case

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster


def aeon_ets(case: Case) -> Any:
    from aeon.forecasting.stats import AutoETS

    model = AutoETS(seasonal_period=case.period)
    return model.iterative_forecast(case.train, len(case.test)), lambda: np.nan


def statsmodels_holt_winters(case: Case) -> Any:
    from statsmodels.tsa.holtwinters import ExponentialSmoothing

    seasonal = {"seasonal": "add", "seasonal_periods": case.period} if case.period > 1 else {}
    fit = ExponentialSmoothing(case.train, trend="add", damped_trend=True, **seasonal).fit()
    return fit.forecast(len(case.test)), lambda: np.nan


def statsmodels_theta(case: Case) -> Any:
    from statsmodels.tsa.forecasting.theta import ThetaModel

    fit = ThetaModel(case.train, period=case.period, deseasonalize=case.period > 1).fit()
    return fit.forecast(len(case.test)), lambda: np.nan


def damped_additive(sp: int) -> HoltWintersForecaster:
    return HoltWintersForecaster(damped_trend=True, seasonal="add" if sp > 1 else None, sp=sp)


# For each suite: the skets forecasters, of which the first sets the time ratios, then the peers.
SUITES: dict[str, Any] = {
    "ets": (
        {
            "skets default": lambda sp: ETSForecaster(sp=sp),
            "skets, no combination": lambda sp: ETSForecaster(sp=sp, combine=False),
            "skets plain selection": lambda sp: ETSForecaster(
                sp=sp, combine=False, shrinkage=False
            ),
        },
        {"statsforecast AutoETS": common.statsforecast_peer("AutoETS"), "aeon AutoETS": aeon_ets},
    ),
    "holt-winters": (
        {
            "skets damped additive": damped_additive,
            "skets default": lambda sp: HoltWintersForecaster(sp=sp),
        },
        {"statsmodels damped additive": statsmodels_holt_winters},
    ),
    "theta": (
        {"skets classic": lambda sp: ThetaForecaster(sp=sp)},
        {
            "statsforecast Theta": common.statsforecast_peer("Theta"),
            "statsmodels ThetaModel": statsmodels_theta,
        },
    ),
    "dynamic-theta": (
        {"skets dynamic optimised": lambda sp: ThetaForecaster(None, sp=sp, dynamic=True)},
        {"statsforecast": common.statsforecast_peer("DynamicOptimizedTheta")},
    ),
}


def compare(
    own: dict[str, Any], peers: dict[str, Any], cases: list[Case], few: list[Case]
) -> dict[str, pd.DataFrame]:
    """Score each method. The times of skets are means over its turns with the first peer."""

    def run() -> list[common.Forecasts]:
        return [common.run_skets(make, cases) for make in own.values()]

    turns, theirs = [], {}
    for name, peer in peers.items():
        if turns:
            theirs[name] = common.run_peer(name, peer, few)
        else:
            turns, theirs[name] = common.in_turns(run, name, peer, few)
    results = {}
    for name, runs in zip(own, zip(*turns or [run()], strict=True), strict=True):
        seconds = np.mean([each.seconds for each in runs], axis=0)
        results[name] = common.scores(cases, runs[0]._replace(seconds=seconds))
    return results | {name: common.scores(few, each) for name, each in theirs.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", nargs="+", choices=SUITES, default=list(SUITES))
    parser.add_argument("--every", type=int, default=1, help="give peers only every n-th series")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--by-group", action="store_true", help="by data set and frequency too")
    args = parser.parse_args()
    cases = common.competitions()
    for suite in args.suite:
        own, peers = SUITES[suite]
        results = compare(own, {} if args.no_peers else peers, cases, cases[:: args.every])
        common.show(suite, common.overview(results))
        if args.by_group:
            halves = np.where(np.arange(len(cases)) % 2, "confirmation half", "tuning half")
            half = pd.Series(halves, [case.name for case in cases])
            for name, table in results.items():
                figures = table.drop(columns=["group", "ms"])
                parts = [figures.groupby(by).mean() for by in (table["group"], half)]
                common.show(f"{suite}: {name}", pd.concat(parts))


if __name__ == "__main__":
    main()

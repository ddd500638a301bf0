"""How skets' fits compare with statsmodels' on competition series."""

import argparse
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import common
import numpy as np
import pandas as pd
from common import Case
from statsmodels.tsa.exponential_smoothing.ets import ETSModel
from statsmodels.tsa.forecasting.theta import ThetaModel
from statsmodels.tsa.holtwinters import ExponentialSmoothing
from tqdm import tqdm

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster

TRENDS = [(None, False), ("add", False), ("add", True), ("mul", False), ("mul", True)]


def forms(cases: Sequence[Case], seasons: Sequence[str | None]) -> Iterator[tuple[Case, Any]]:
    """Deal the trends and seasons out to the cases in turn."""
    for i, case in enumerate(tqdm(cases, leave=False)):
        trend, damped = TRENDS[i % len(TRENDS)]
        seasonal = seasons[i // len(TRENDS) % len(seasons)] if case.period > 1 else None
        if case.train.min() > 0 and len(case.train) >= max(10, 2 * case.period + 4):
            yield case, {"trend": trend, "damped_trend": damped, "seasonal": seasonal}


def likelihood_shortfalls(cases: Sequence[Case]) -> pd.Series:
    """Return how far each pinned ETS fit's log-likelihood is below statsmodels'."""
    found = {}
    for case, form in forms(cases, ["add", "add", None]):
        for error in ("add", "mul"):
            ours = ETSForecaster(error, sp=case.period, **form).fit(case.train)
            theirs = ETSModel(case.train, error, seasonal_periods=case.period, **form).fit(
                disp=False
            )
            found[case.name, ours.model_] = theirs.llf - ours.loglik_
    return pd.Series(found)


def sse_excesses(cases: Sequence[Case]) -> pd.Series:
    """Return by what share each Holt-Winters fit's sum of squares exceeds statsmodels'."""
    found = {}
    for case, form in forms(cases, ["add", "mul", None]):
        ours = HoltWintersForecaster(sp=case.period, **form).fit(case.train)
        period = case.period if form["seasonal"] else None
        theirs = ExponentialSmoothing(case.train, seasonal_periods=period, **form).fit()
        found[case.name, ours.model_] = ours.sse_ / theirs.sse - 1
    return pd.Series(found)


def theta_differences(cases: Sequence[Case], use_mle: bool) -> pd.DataFrame:
    """Return the largest relative difference of each forecast, and whose estimate fits better."""
    found = {}
    for case in tqdm(cases, leave=False):
        h, seasonal = len(case.test), case.period > 1
        ours = ThetaForecaster(sp=case.period, use_mle=use_mle).fit(case.train)
        try:
            model = ThetaModel(case.train, period=case.period, deseasonalize=seasonal)
            theirs = model.fit(use_mle=use_mle)
        except ValueError:
            found[case.name] = (np.inf, "statsmodels refuses the series")
            continue
        difference = np.abs(ours.predict(h).ravel() / theirs.forecast(h).to_numpy() - 1).max()
        at_theirs = ours.clone().set_params(smoothing_level=np.clip(theirs.params["alpha"], 0, 1))
        if difference <= 1e-3:
            why = "equal to 1e-3"
        elif at_theirs.fit(case.train).loglik_ > ours.loglik_ + 1e-6:
            why = "skets missed the optimum"
        elif (
            at_theirs.loglik_ < ours.loglik_ - 1e-6
            or abs(theirs.params["b0"] / ours.b0_ - 1) > 1e-4
        ):
            why = "statsmodels' estimate is not the optimum"
        else:
            why = "same estimates, another level or season"
        found[case.name] = (difference, why)
    return pd.DataFrame.from_dict(found, orient="index", columns=["difference", "why"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1, help="take only every n-th series")
    parser.add_argument("--only", nargs="+", choices=["ets", "holt-winters", "theta"])
    args = parser.parse_args()
    cases = common.competitions()[:: args.every]
    warnings.simplefilter("ignore")
    for name, compare, limit in (
        ("ets", likelihood_shortfalls, 0.05),
        ("holt-winters", sse_excesses, 1e-3),
    ):
        if args.only is None or name in args.only:
            gaps = compare(cases)
            worse, better = (gaps > limit).mean(), (gaps < -limit).mean()
            print(f"\n{name}: of {len(gaps):,} fits {worse:.2%} are worse by over {limit}", end="")
            print(f" and {better:.2%} better")
            common.show("the worst", gaps.nlargest(8))
    for use_mle in (False, True) if args.only is None or "theta" in args.only else ():
        reasons = theta_differences(cases, use_mle)["why"]
        common.show(
            f"theta, use_mle={use_mle}: share of series", reasons.value_counts(normalize=True)
        )


if __name__ == "__main__":
    main()

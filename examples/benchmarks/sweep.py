"""Score the default against the best naive rule, on real series cut at many origins.

The folder has a Parquet file for each set, with the columns unique_id, ds and y. Its sets.json
gives each set's "horizon" and seasonal "periods". In cuts.parquet, a row names a set and a
unique_id, and the rows from "start" to just before "stop" that are the history. The values after
them are scored.
"""

import argparse
import json
import warnings
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd

from skets import ETSForecaster

ORIGINS = 60
LEAST_CYCLES = 1.4


def best_rule(history: pd.Series, periods: list[int], h: int) -> tuple[np.ndarray, float]:
    """Forecast by the last value or a last cycle, whichever did best before. Add its past error."""
    past = history.ffill().to_numpy()
    ahead, errors = min(h, len(past) // 3), {}
    for lag in sorted({1, *periods}):
        if len(past) >= max(LEAST_CYCLES * lag, lag + ahead):
            cuts = set(np.linspace(lag, len(past) - ahead, ORIGINS, dtype=int))
            misses = [past[t : t + ahead] - np.resize(past[t - lag : t], ahead) for t in cuts]
            errors[lag] = float(np.abs(misses).mean())
    lag = min(errors, key=errors.__getitem__)
    return np.resize(past[-lag:], h), errors[lag]


def score_set(table: pd.DataFrame, cuts: pd.DataFrame, about: dict[str, Any]) -> dict[str, float]:
    h, series = about["horizon"], table.set_index("ds").groupby("unique_id", observed=True)["y"]
    whole = [series.get_group(key).astype(float) for key in cuts["unique_id"]]
    histories = [y.iloc[a:b] for y, a, b in zip(whole, cuts["start"], cuts["stop"], strict=True)]
    actual = np.array([y.iloc[b : b + h] for y, b in zip(whole, cuts["stop"], strict=True)])

    fit = ETSForecaster().fit(pd.concat(histories, keys=range(len(histories))).to_frame())
    points = fit.predict(h).to_numpy().reshape(actual.shape)
    bounds = fit.predict_interval(h, coverage=common.COVERAGE).to_numpy()
    lower, upper = bounds.T.reshape(2, *actual.shape)
    rules, usual = zip(*(best_rule(y, about["periods"], h) for y in histories), strict=True)

    known = ~np.isnan(actual)
    own, naive = (np.abs(actual - each).mean(axis=1, where=known) for each in (points, rules))
    # The floor keeps one case with a nearly flat history from deciding its whole set.
    scale = np.maximum(usual, naive / 10)
    return {
        "cases": len(cuts),
        "error / naive": (own / scale).mean() / (naive / scale).mean(),
        "cover 95": ((lower <= actual) & (actual <= upper)).mean(axis=1, where=known).mean(),
        "blunders": 1 - (own <= 2 * np.maximum(naive, usual)).mean(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", help="names of sets")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    sets = json.loads((args.folder / "sets.json").read_text())
    cuts = pd.read_parquet(args.folder / "cuts.parquet")
    rows = {
        name: score_set(
            pd.read_parquet(args.folder / f"{name}.parquet"), cuts[cuts["set"] == name], sets[name]
        )
        for name in args.only or sets
    }
    table = pd.DataFrame(rows).T
    ratios = table["error / naive"]
    table.loc["mean"] = table.mean(skipna=False)
    table.loc["mean", "error / naive"] = np.exp(np.log(ratios).mean(skipna=False))
    common.show(
        "The sweep. A blunder has over twice the rule's error, both there and in the history.\n"
        "The last row has the geometric mean of the ratios, and plain means of the rest.",
        table,
    )
    print(f"\nAhead of the rule on {(ratios < 1).sum()} of {len(ratios)} sets.")


if __name__ == "__main__":
    main()

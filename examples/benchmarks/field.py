"""Score skets and statsforecast on rolling windows over a folder of long tables.

The folder has a Parquet file for each set, with the columns unique_id, ds, y and any regressors.
Its sets.json gives, by the file's name, the set's "kind", "season", "horizon", number of "windows",
their "stride", the longest "history" to fit, and its "regressors".
"""

import argparse
import json
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import common
import numpy as np
import pandas as pd

from skets import ETSForecaster

DECILES = [level / 10 for level in range(1, 10)]
LEVELS = np.array([0.025, *DECILES, 0.975])


class Window(NamedTuple):
    y: pd.DataFrame
    X: pd.DataFrame
    histories: list[np.ndarray]
    actual: np.ndarray  # [series, step]


def windows(table: pd.DataFrame, about: dict[str, Any]) -> Iterator[Window]:
    """Cut each series back from its own end. Short and constant histories are left out."""
    h, series = about["horizon"], dict(list(table.groupby("unique_id", sort=False, observed=True)))
    for k in range(about["windows"]):
        kept = []
        for rows in series.values():
            cut = len(rows) - h - k * about["stride"]
            past, future = rows[max(cut - about["history"], 0) : max(cut, 0)], rows[cut : cut + h]
            if past["y"].count() >= 12 and past["y"].nunique() > 1 and future["y"].count():
                kept.append((past, future))
        y, both = (
            pd.concat(parts).set_index(["unique_id", "ds"])
            for parts in ([past for past, _ in kept], [part for pair in kept for part in pair])
        )
        actual = np.array([future["y"].to_numpy(float) for _, future in kept])
        histories = [past["y"].to_numpy(float) for past, _ in kept]
        yield Window(y[["y"]], both[about["regressors"]], histories, actual)


def by_skets(window: Window, regressors: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return points by [series, step] and quantiles by [series, step, level]."""
    X, shape = window.X if regressors else None, window.actual.shape
    fit = ETSForecaster().fit(window.y, X)
    quantiles = fit.predict_quantiles(shape[1], X, alpha=LEVELS.tolist()).to_numpy()
    return fit.predict(shape[1], X).to_numpy().reshape(shape), quantiles.reshape(*shape, -1)


def by_statsforecast(window: Window, season: int) -> tuple[np.ndarray, np.ndarray]:
    from statsforecast.models import AutoETS

    h, widths = window.actual.shape[1], [95, 80, 60, 40, 20]
    names = [*(f"lo-{w}" for w in widths), "mean", *(f"hi-{w}" for w in widths[::-1])]
    found = []
    for history in window.histories:
        filled = pd.Series(history).interpolate(limit_direction="both").to_numpy()
        answer = AutoETS(season_length=season).forecast(filled, h, level=widths[::-1])
        found.append(np.column_stack([answer[name] for name in names]))
    return np.array(found)[:, :, len(widths)], np.array(found)


def scores(window: Window, season: int, points: np.ndarray, quantiles: np.ndarray) -> pd.DataFrame:
    """Score each series. Errors are scaled by the seasonal naive forecast's in its history."""
    rows = []
    for past, actual, point, bounds in zip(
        window.histories, window.actual, points, quantiles, strict=True
    ):
        lag, known = season if len(past) >= 2 * season else 1, ~np.isnan(actual)
        naive = np.abs(past[lag:] - past[:-lag])
        if np.nansum(naive) == 0:
            continue
        misses = actual[known, None] - bounds[known]
        pinball = 2 * (misses * (LEVELS - (misses < 0))).mean(axis=0) / np.nanmean(naive)
        rows.append(
            {
                "RMSSE": np.sqrt(np.nanmean((actual - point) ** 2) / np.nanmean(naive**2)),
                "pinball": pinball[1:-1].mean(),
                "cover 80": ((misses[:, 1] >= 0) & (misses[:, -2] <= 0)).mean(),
                "cover 95": ((misses[:, 0] >= 0) & (misses[:, -1] <= 0)).mean(),
                "negative": float(
                    np.nanmin(past) >= 0 and min(point[known].min(), bounds.min()) < 0
                ),
            }
        )
    return pd.DataFrame(rows)


def measure(forecast: Callable[[Window], Any], found: list[Window], season: int) -> pd.Series:
    start = time.process_time()
    results = [forecast(window) for window in found]
    seconds = time.process_time() - start
    table = pd.concat(
        [scores(window, season, *each) for window, each in zip(found, results, strict=True)]
    )
    return pd.concat([table.mean(), pd.Series({"CPU ms": 1e3 * seconds / len(table)})])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[], help="names or kinds of sets")
    parser.add_argument("--regressors", action="store_true", help="compare with and without X")
    parser.add_argument("--no-peers", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = {}
    for name, about in json.loads((args.folder / "sets.json").read_text()).items():
        if (args.only and not {name, about["kind"]} & set(args.only)) or (
            args.regressors and not about["regressors"]
        ):
            continue
        found, season = (
            list(windows(pd.read_parquet(args.folder / f"{name}.parquet"), about)),
            about["season"],
        )
        by_skets(found[0], args.regressors)  # compile before timing
        rows[name] = own = measure(lambda w: by_skets(w, args.regressors), found, season)
        if args.regressors:
            rival, label = measure(lambda w: by_skets(w, False), found, season), "without X"
        elif args.no_peers:
            continue
        else:
            rival, label = (
                measure(lambda w, m=season: by_statsforecast(w, m), found, season),
                "AutoETS",
            )
        ratios = (own / rival)[["RMSSE", "pinball"]].add_suffix(f" / {label}")
        rows[name] = pd.concat([own, ratios])
    table = pd.DataFrame(rows).T
    shares = ["cover 80", "cover 95", "negative"]
    table.loc["mean"] = pd.concat(
        [np.exp(np.log(table.drop(columns=shares)).mean()), table[shares].mean()]
    )
    common.show("Field sets. The last row has geometric means, and plain ones for shares.", table)


if __name__ == "__main__":
    main()

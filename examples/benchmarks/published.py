"""Score the default on tasks of public leaderboards, beside the scores that they publish.

The folder has tasks.json, and a Parquet file for each task with the columns unique_id, ds, y and
any covariates. Under "tasks", each has its "suite", "file", "horizon", "season", "covariates", and
its "windows", of which the first ends the past at "cutoff" and each later one a "step" further on.
A cutoff counts rows from each series' end, or is a date on the grid "freq". "published" gives each
model's MASE and quantile loss, and "trained_on_it" the models that have seen the data.

As on the leaderboards, the point forecast is the median, and the quantiles are the nine deciles.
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

DECILES = [level / 10 for level in range(1, 10)]
SCORES = ["MASE", "quantile loss"]
Task = dict[str, Any]


def cut_at(rows: pd.DataFrame, task: Task, window: int) -> int:
    """Return how many of one series' rows are the past in a window."""
    moved = window * task["step"]
    if isinstance(task["cutoff"], int):
        return len(rows) + task["cutoff"] + moved
    last = pd.Timestamp(task["cutoff"]) + moved * pd.tseries.frequencies.to_offset(task["freq"])
    return int((rows.index <= last).sum())


def losses(series: dict[Any, pd.DataFrame], task: Task, window: int) -> pd.DataFrame:
    """Forecast one window, and return the losses of each series and step."""
    h, cuts = task["horizon"], {key: cut_at(rows, task, window) for key, rows in series.items()}
    spans = {key: series[key][: n + h] for key, n in cuts.items() if 0 < n <= len(series[key]) - h}
    past = pd.concat({key: rows[:-h] for key, rows in spans.items()})[["y"]]
    actual = pd.concat({key: rows["y"][-h:] for key, rows in spans.items()})
    X = None
    if task["covariates"]:
        X = pd.concat({key: rows[task["covariates"]].ffill() for key, rows in spans.items()})
        X = X.fillna(0.0)
    deciles = ETSForecaster().fit(past, X).predict_quantiles(h, X, alpha=DECILES)
    over = deciles.reindex(actual.index).to_numpy() - actual.to_numpy()[:, None]
    if not np.isfinite(over[actual.notna()]).all():
        raise ValueError(f"A forecast for {task['file']} is not finite.")
    scales = [rows["y"][:-h].diff(task["season"]).abs().mean() for rows in spans.values()]
    targets = [str(key).split("|")[-1] if task["multivariate"] else "" for key in spans]
    return pd.DataFrame(
        {
            "window": window,
            "target": np.repeat(targets, h),
            "scale": np.repeat([scale or np.nan for scale in scales], h),
            "size": actual.abs().to_numpy(),
            "absolute": np.abs(over[:, DECILES.index(0.5)]),
            "pinball": 2 * (over * ((over > 0) - np.array(DECILES))).mean(axis=1),
        }
    )


def score(table: pd.DataFrame, task: Task) -> list[float]:
    """Return MASE and the quantile loss, averaged as the task's suite does."""
    series = dict(list(table.set_index("ds").groupby("unique_id", observed=True)))
    found = pd.concat([losses(series, task, k) for k in range(task["windows"])], ignore_index=True)
    scaled = found[["absolute", "pinball"]].div(found["scale"], axis=0)
    if task["suite"] == "fev":
        return scaled.groupby([found["window"], found["target"]]).mean().mean().tolist()
    return [scaled["absolute"].mean(), found["pinball"].sum() / found["size"].sum()]


def ratios_to_published(own: pd.DataFrame, tasks: dict[str, Task]) -> pd.DataFrame:
    """Return skets' scores over each model's, by model and task."""
    rows = {
        (model, name): [*own.loc[name] / theirs, model in task["trained_on_it"]]
        for name, task in tasks.items()
        for model, theirs in task["published"].items()
    }
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows), [*SCORES, "trained on"])


def by_model(ratios: pd.DataFrame) -> pd.DataFrame:
    models = ratios.groupby(level=0)
    table = np.exp(np.log(ratios[SCORES]).groupby(level=0).mean())
    table["tasks"] = models.size()
    for name in SCORES:
        table[f"wins in {name}"] = (ratios[name] < 1).groupby(level=0).sum()
    table["trained on"] = models["trained on"].sum()
    return table.sort_values("quantile loss", ascending=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the tasks' names")
    parser.add_argument(
        "--models",
        nargs="+",
        default=["Chronos-2", "AutoETS", "SeasonalNaive"],
        help="the published models to show task by task",
    )
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    tasks = json.loads((args.folder / "tasks.json").read_text())["tasks"]
    tasks = {name: task for name, task in tasks.items() if any(part in name for part in args.only)}
    rows = [score(pd.read_parquet(args.folder / task["file"]), task) for task in tasks.values()]
    own = pd.DataFrame(rows, list(tasks), SCORES)
    ratios = ratios_to_published(own, tasks)
    for name in SCORES:
        shown = ratios[name].unstack(0).reindex(index=own.index, columns=args.models)
        table = pd.concat([own[name].rename("skets"), shown.add_prefix("/ ")], axis=1)
        common.show(f"{name}, and its ratio to the published ones. Below 1, skets is ahead.", table)
    common.show(
        "Geometric means of those ratios, over the tasks that each model has.", by_model(ratios)
    )


if __name__ == "__main__":
    main()

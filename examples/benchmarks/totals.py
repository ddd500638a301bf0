"""Totals: what reorder points and hierarchies cost beside their fits, and how good they are.

Without a folder it measures speed and memory on made-up data, on one core. A folder holds a
``sets.json`` and a Parquet table for each set, with the columns ``ds`` and ``y``. The tables of
hierarchies have their ``keys``, and those of the field sets a ``unique_id`` that joins them by "|".
"""

import argparse
import itertools
import json
import resource
import sys
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import common
import daily
import numpy as np
import pandas as pd

from skets import ETSForecaster, HierarchyForecaster

TAILS = [0.025, 0.975]
STORES, HORIZON, REPEATS = 30, 12, 3
CROSSED = [["store"], ["item"]]


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def reorder_points(count: int, lead_times: list[int]) -> pd.DataFrame:
    """Time a 95% quantile of each item's total, for three years of daily sales."""
    rng, rows = np.random.default_rng(1), {}
    level = daily.means(count)[: daily.DAYS]
    rates = {"slow": 0.4, "mixed": rng.lognormal(0.0, 2.0, count), "fast": 300.0}
    for name, rate in rates.items():
        days = pd.date_range("2021-01-01", periods=daily.DAYS)
        y, model = pd.DataFrame(rng.poisson(rate * level) * 1.0, days), ETSForecaster()
        model.fit(y.iloc[:, :50]).predict_total(2, alpha=0.95)
        fit = common.cpu(lambda m=model, y=y: m.fit(y), REPEATS)
        rows[name] = {"fit, CPU s": fit}
        for h in lead_times:
            total = common.cpu(lambda m=model, h=h: m.predict_total(h, alpha=0.95), REPEATS)
            rows[name][f"{h} days / fit"] = total / fit
        rows[name]["peak GB"] = peak_gigabytes()
    return pd.DataFrame.from_dict(rows, orient="index")


def with_totals(y: pd.DataFrame, kinds: list[list[str]]) -> pd.DataFrame:
    """Add the totals' rows to a panel, as a user would."""
    keys, time = y.index.names[:-1], y.index.names[-1]
    sums = (y.groupby([*kind, time]).sum(min_count=1).reset_index() for kind in [[], *kinds])
    table = pd.concat([*sums, y.reset_index()]).fillna(dict.fromkeys(keys, "__total"))
    return table.set_index([*keys, time]).sort_index()


def crossed(count: int, peer: bool) -> dict[str, float]:
    """Time a monthly hierarchy of stores by items, and the fits of all its series alone."""
    stores, items = range(STORES), range(max(count // STORES, 2))
    index = pd.MultiIndex.from_product(
        [
            [f"s{each}" for each in stores],
            [f"i{each}" for each in items],
            pd.date_range("2020-01-01", periods=60, freq="MS"),
        ],
        names=["store", "item", "ds"],
    )
    y = pd.DataFrame({"y": common.monthly(len(stores) * len(items)).ravel()}, index)
    every, bare, model = (
        with_totals(y, CROSSED),
        ETSForecaster(),
        HierarchyForecaster(None, CROSSED),
    )
    model.fit(y.iloc[:6000]).predict(HORIZON)
    calls = (
        lambda: bare.fit(every),
        lambda: bare.predict(HORIZON),
        lambda: model.fit(y),
        lambda: model.predict(HORIZON),
    )
    # They take turns, so that a busy spell of the machine slows them alike.
    seconds = [[common.cpu(call) for call in calls] for _ in range(REPEATS)]
    fits, points, fit, reconciled = np.median(seconds, axis=0)
    found = {
        "bare fits, CPU s": fits,
        "fit / bare fits": fit / fits,
        "fit and predict / bare fits": (fit + reconciled) / fits,
        "/ bare fits and predict": (fit + reconciled) / (fits + points),
        "CPU ms a series": 1e3 * (fit + reconciled) / (len(stores) * len(items)),
        "peak GB": peak_gigabytes(),
    }
    if peer:
        theirs = hierarchicalforecast(y, bare.predict(HORIZON))
        found["with the peer / bare fits"] = (fits + points + theirs) / fits
    return found


def thrice_crossed(counts: list[int]) -> pd.DataFrame:
    """Measure monthly hierarchies of three keys, with a total over each. The sizes take turns."""
    calls, rows = {}, []
    for count in counts:
        sides = [round(count ** (1 / 3) * each) for each in (0.5, 1.0)]
        keys = [*map(range, sides), range(max(round(count / np.prod(sides)), 2))]
        index = pd.MultiIndex.from_product([*keys, pd.date_range("2020", periods=60, freq="MS")])
        y = pd.DataFrame({"y": common.monthly(len(index) // 60).ravel()}, index)
        model = HierarchyForecaster(None, [[0, 1], [0, 2], [1, 2]])
        calls["fit", len(y) // 60] = partial(model.fit, y)
        calls["predict", len(y) // 60] = partial(model.predict, HORIZON)
    seconds = np.median([list(map(common.cpu, calls.values())) for _ in range(REPEATS)], axis=0)
    for call, own in zip(calls.values(), seconds, strict=True):
        tracemalloc.start()
        call()
        rows.append({"CPU s": own, "MB": tracemalloc.get_traced_memory()[1] / 1e6})
        tracemalloc.stop()
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(calls)).sort_index()


def hierarchicalforecast(y: pd.DataFrame, forecasts: pd.DataFrame) -> float:
    """Return the CPU seconds in which the peer adds up y and reconciles our forecasts, sparsely."""
    from hierarchicalforecast.core import HierarchicalReconciliation
    from hierarchicalforecast.methods import MinTraceSparse
    from hierarchicalforecast.utils import aggregate

    table, given = y.reset_index().assign(all="all"), forecasts.reset_index()
    names = "all/" + given["store"] + "/" + given["item"]
    given = given.assign(unique_id=names.str.replace("/__total", ""))[["unique_id", "ds", "y"]]
    levels = [["all"], ["all", "store"], ["all", "item"], ["all", "store", "item"]]

    def run() -> None:
        _, sums, tags = aggregate(table, levels, sparse_s=True)
        method = HierarchicalReconciliation([MinTraceSparse("wls_struct")])
        method.reconcile(given.rename(columns={"y": "ets"}), S_df=sums, tags=tags)

    return common.cpu(run)


def read_sets(folder: Path, keyed: bool = True) -> Iterator[tuple[str, dict, pd.DataFrame]]:
    for name, about in json.loads((folder / "sets.json").read_text()).items():
        table = pd.read_parquet(folder / f"{name}.parquet")
        keys = about["keys"] if keyed else ["unique_id"]
        table = table.astype(dict.fromkeys(keys, str))
        yield (
            name,
            about,
            table.set_index([*keys, "ds"]).sort_index()[
                ["y", *about.get("regressors", []) * keyed]
            ],
        )


def windows(y: pd.DataFrame, h: int, count: int) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Yield a history and the h steps after it, for the last windows on common dates."""
    times = y.index.get_level_values(-1)
    usual_end = y.reset_index(-1).groupby(y.index.names[:-1])["ds"].max().mode().max()
    dates = times[times <= usual_end].unique().sort_values()
    for end in range(len(dates), len(dates) - count * h, -h):
        yield y[times < dates[end - h]], y[times.isin(dates[end - h : end])]


def every_crossing(keys: pd.DataFrame) -> list[list[str]]:
    """List the kinds of total that differ. A kind keeps the levels that its others decide."""
    kinds = []
    for size in range(1, keys.shape[1]):
        for kind in itertools.combinations(keys, size):
            decided = keys.groupby(list(kind)).nunique().max() == 1
            if not decided.any():
                kinds.append(list(kind))
    return kinds


def hierarchy_scores(about: dict, y: pd.DataFrame, count: int) -> pd.DataFrame:
    """Score each level's reconciled forecasts, its own, and the plain sums, over some windows."""
    y, X = y[["y"]], y.drop(columns="y").astype(float) if y.shape[1] > 1 else None
    h, m, keys = about["horizon"], about["season"], about["keys"]
    kinds, rows = every_crossing(y.index.droplevel(-1).unique().to_frame(index=False)), []
    for past, future in windows(y, h, count):
        model, every = HierarchyForecaster(None, kinds).fit(past, X), with_totals(past, kinds)
        actual = with_totals(future, kinds)["y"]
        wide = every["y"].unstack()
        scale = (wide.diff(m, axis=1) ** 2).mean(axis=1)
        points = {
            "reconciled": model.predict(h, X),
            "own": ETSForecaster().fit(every).predict(h),
            "sums": with_totals(ETSForecaster().fit(past, X).predict(h, X), kinds),
        }
        found = {
            name: np.sqrt(((each["y"] - actual) ** 2).groupby(keys).mean() / scale[scale > 0])
            for name, each in points.items()
        }
        steps = model.predict_quantiles(h, X, alpha=TAILS).reindex(actual.index)
        sums = model.predict_total(h, X, alpha=TAILS).reindex(scale.index)[TAILS]
        for name, truth, bounds in (
            ("", actual, steps),
            ("total ", actual.groupby(keys).sum(), sums),
        ):
            # A step without a value is neither inside its interval nor outside.
            inside = truth.between(*bounds.to_numpy().T).astype(float).where(truth.notna())
            errors = truth.to_numpy()[:, None] - bounds.to_numpy()
            loss = pd.Series((errors * (TAILS - (errors < 0.0) * 1.0)).mean(axis=1), truth.index)
            found[f"{name}cover95"] = inside.groupby(keys).mean()
            found[f"{name}tails"] = loss.groupby(keys).mean() / np.sqrt(scale[scale > 0])
        rows.append(pd.DataFrame(found))
    table = pd.concat(rows)
    kept = table.index.to_frame() != "__total"
    return table.groupby(kept.dot(kept.columns + " ").replace("", "all").to_numpy()).mean()


def hierarchies(folder: Path, count: int) -> pd.DataFrame:
    rows = {}
    for name, about, y in read_sets(folder):
        variants = {name: y[["y"]]} | ({f"{name} with X": y} if y.shape[1] > 1 else {})
        for title, data in variants.items():
            levels = hierarchy_scores(about, data, count)
            common.show(f"{title}: RMSSE and coverage by level", levels)
            rows[title] = (means := levels.mean()).drop(["reconciled", "own", "sums"])
            for rival in ("own", "sums"):
                rows[title][f"RMSSE / {rival}"] = means["reconciled"] / means[rival]
    return pd.DataFrame.from_dict(rows, orient="index")


def cut_short(about: dict, y: pd.DataFrame, count: int) -> Iterator[tuple]:
    """Cut a fifth of the series to between 3 steps and two cycles.

    For each window, yield the history, the future and the scale by series, and which were cut.
    """
    rng, h, m = np.random.default_rng(0), about["horizon"], about["season"]
    for past, future in windows(y, h, count):
        wide, actual = (each["y"].unstack(0) for each in (past, future))
        wide = wide.iloc[-about["history"] :]
        scale = wide.diff(m).abs().mean()
        usable = (scale > 0) & wide.iloc[-2 * m :].notna().all() & actual.notna().all()
        wide = wide.loc[:, usable.reindex(wide.columns, fill_value=False)].copy()
        young = rng.choice(wide.columns, max(wide.shape[1] // 5, 1), replace=False)
        for name in young:
            wide.loc[: wide.index[-1 - rng.integers(3, 2 * m)], name] = np.nan
        cut = wide.unstack().to_frame("y")[wide.notna().cummax().unstack()]
        keys = cut.index.get_level_values(0).str.split("|", expand=True).to_frame(index=False)
        keyed = cut.set_axis(
            pd.MultiIndex.from_frame(keys.assign(ds=cut.index.get_level_values(1)))
        )
        yield keyed, actual[wide.columns], scale[wide.columns], wide.columns.isin(young)


def borrowing(about: dict, y: pd.DataFrame, count: int) -> pd.Series:
    """Score the series that were cut short, and the rest."""
    h, rows = about["horizon"], []
    for keyed, actual, scale, young in cut_short(about, y, count):
        keys = keyed.index.droplevel(-1).unique().to_frame(index=False)
        models = {
            "alone": ETSForecaster(),
            "no borrow": HierarchyForecaster(borrow=False, return_totals=False),
            "nested": HierarchyForecaster(return_totals=False),
            "crossed": HierarchyForecaster(None, every_crossing(keys), return_totals=False),
        }
        errors = {}
        for name, model in models.items():
            points = model.fit(keyed).predict(h).to_numpy().reshape(-1, h).T
            errors[name] = (actual - points).abs().mean() / scale
        rows.append(pd.DataFrame(errors).assign(age=np.where(young, "young", "others")))
    means = pd.concat(rows).groupby("age").mean()
    return means.drop(columns="alone").div(means["alone"], axis=0).stack()


def horizon_cover(about: dict, y: pd.DataFrame) -> float:
    """Return how often the 95% interval holds a series' total over the horizon."""
    h, from_end, hits = about["horizon"], y.groupby(level=0).cumcount(ascending=False), []
    for k in range(about["windows"]):
        ahead = k * about["stride"] + h - from_end
        past, future = y[ahead.between(1 - about["history"], 0)], y["y"][ahead.between(1, h)]
        seen = past["y"].groupby(level=0).agg(["count", "std"])
        actual = future.groupby(level=0).sum(min_count=h).dropna()
        actual = actual[actual.index.isin(seen.index[(seen["count"] >= 12) & (seen["std"] > 0)])]
        bounds = ETSForecaster().fit(past.loc[actual.index]).predict_total(h, alpha=TAILS)
        hits.append(actual.between(*bounds.loc[actual.index, TAILS].to_numpy().T))
    return pd.concat(hits).mean()


def sum_cover(about: dict, y: pd.DataFrame) -> dict[str, float]:
    """Return how often the 95% interval from paths holds the sum over series, if there are ten."""
    h, hits = about["horizon"], []
    for past, future in windows(y, h, about["windows"]):
        wide, actual = (each["y"].unstack(0) for each in (past, future))
        wide = wide.iloc[-about["history"] :]
        complete = actual.notna().all().reindex(wide.columns, fill_value=False)
        wide = wide.loc[:, complete & (wide.count() >= 12) & wide.iloc[-h:].notna().any()]
        if wide.shape[1] < 10:
            continue
        model, truth, found = ETSForecaster().fit(wide), actual[wide.columns].sum(axis=1), {}
        for name, joint in (("joint", "auto"), ("independent", False)):
            paths = model.simulate(h, repetitions=4000, random_state=0, joint=joint).to_numpy()
            sums = paths.reshape(wide.shape[1], h, -1).sum(axis=0)
            found[name] = truth.between(*np.quantile(sums, TAILS, axis=1)).mean()
        hits.append(found)
    return pd.DataFrame(hits).mean().to_dict()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--items", type=int, help="5,000 without a folder; 0 leaves them out")
    parser.add_argument("--lead-times", type=int, nargs="+", default=[7, 14, 28])
    parser.add_argument("--series", type=int, nargs="*", help="up to 30,000 without a folder")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--hierarchies", type=Path, help="a folder of hierarchies to score")
    parser.add_argument("--field", type=Path, help="a folder of field sets")
    parser.add_argument("--borrow", nargs="*", default=[], help="field sets to cut short")
    parser.add_argument("--cover", nargs="*", default=[], help="field sets whose totals to score")
    parser.add_argument("--joint", action="store_true", help="score each field set's sum")
    parser.add_argument("--windows", type=int, default=3)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.hierarchies:
        common.show("The mean of the levels", hierarchies(args.hierarchies, args.windows))
    if args.field:
        sets = {name: (about, y) for name, about, y in read_sets(args.field, keyed=False)}
        if args.borrow:
            ratios = {name: borrowing(*sets[name], args.windows) for name in args.borrow}
            common.show("MASE over that of each series alone", pd.DataFrame(ratios).T)
        if args.cover:
            cover = pd.Series({name: horizon_cover(*sets[name]) for name in args.cover})
            common.show("Coverage of the 95% interval of the total over the horizon", cover)
        if args.joint:
            found = {name: sum_cover(*each) for name, each in sets.items()}
            sums = pd.DataFrame(found, ["joint", "independent"]).T.dropna()
            sums.loc["mean"] = sums.mean()
            common.show("Coverage of the 95% interval of the sum over series", sums)
    if not (args.hierarchies or args.field):
        args.items = 5000 if args.items is None else args.items
        args.series = [3000, 10_000, 30_000] if args.series is None else args.series
    if args.items:
        common.show("Reorder points", reorder_points(args.items, args.lead_times))
    if args.series:
        rows = {count: crossed(count, not args.no_peers) for count in args.series}
        common.show("Crossed hierarchies", pd.DataFrame.from_dict(rows, orient="index"))
        common.show("Three crossed totals", thrice_crossed(args.series))


if __name__ == "__main__":
    main()

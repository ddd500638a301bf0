"""Till rows to a daily panel: to_panel beside pandas' own groupby and sum.

python examples/benchmarks/tables.py [--rows 10000000] [--only stamps text polars]
"""

import argparse
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import common
import numpy as np
import pandas as pd

from skets import to_panel

DAYS = 730
ROWS_AN_ITEM = 2000


def till_rows(count: int) -> pd.DataFrame:
    """Make two years of sales in time order, to the second, with items of unequal popularity."""
    rng = np.random.default_rng(0)
    weights = rng.lognormal(0, 1, max(count // ROWS_AN_ITEM, 1))
    names = pd.Index([f"item {i:06}" for i in range(len(weights))])
    seconds = np.sort(rng.integers(0, DAYS * 86400, count))
    return pd.DataFrame(
        {
            "unique_id": names[rng.choice(len(names), count, p=weights / weights.sum())],
            "ds": np.datetime64("2023-01-01", "us") + seconds.astype("m8[s]"),
            "y": rng.gamma(2, 3, count).round(2),
        }
    )


def with_pandas(table: pd.DataFrame) -> pd.Series:
    """Sum by item and day. Unlike to_panel, this leaves out the days without sales."""
    stamps = table["ds"] if table["ds"].dtype.kind == "M" else pd.to_datetime(table["ds"])
    return table.groupby(["unique_id", stamps.dt.floor("D")])["y"].sum()


def with_skets(table: Any) -> pd.Series:
    return to_panel(table, freq="D", aggregate="sum", fill=0)[0]["y"]


def peak(function: Callable[[], Any]) -> float:
    """Return the most megabytes that Python and numpy hold during a call, without Arrow's."""
    tracemalloc.start()
    function()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 1e6


def measure(kind: str, count: int, repeats: int) -> dict[str, float]:
    table = given = till_rows(count)
    if kind == "text":
        table = given = table.assign(ds=table["ds"].astype(str))
    if kind == "polars":
        import polars

        given = polars.from_pandas(table)
    ours, theirs = partial(with_skets, given), partial(with_pandas, table)
    found, expected = ours(), theirs()
    np.testing.assert_allclose(found[found > 0], expected[expected > 0])
    seconds, peer = common.cpu(ours, repeats), common.cpu(theirs, repeats)
    return {
        "cells": len(found),
        "CPU s": seconds,
        "pandas CPU s": peer,
        "time ratio": seconds / peer,
        "peak MB": peak(ours),
        "pandas peak MB": peak(theirs),
    }


def main() -> None:
    kinds = ["stamps", "text", "polars"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=kinds, default=kinds)
    options = parser.parse_args()
    for kind in options.only:
        sizes = (options.rows // 10, options.rows)
        table = pd.DataFrame({f"{n:,} rows": measure(kind, n, options.repeats) for n in sizes}).T
        table.loc["growth"] = table.iloc[1] / table.iloc[0]
        common.show(f"Till rows to a daily panel: {kind}", table)


if __name__ == "__main__":
    main()

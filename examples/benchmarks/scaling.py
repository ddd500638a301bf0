"""From thousands of monthly series to a million, and to long ones: threads, memory and Dask."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import tracemalloc

import common
import numpy as np
import pandas as pd
from scipy import signal

from skets import ETSForecaster, forecast_frame

MONTHS = pd.date_range("2020-01-01", periods=60, freq="MS")


def panel(count: int, first: int = 0) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(
        [range(first, first + count), MONTHS], names=["unique_id", "ds"]
    )
    return pd.DataFrame({"y": common.monthly(count, seed=first).ravel()}, index)


def peak_memory() -> float:
    """Return this process's peak resident memory in GB."""
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        * (1 if sys.platform == "darwin" else 1024)
        / 1e9
    )


def seconds(y: pd.DataFrame, n_jobs: int) -> float:
    start = time.perf_counter()
    forecaster = ETSForecaster(n_jobs=n_jobs).fit(y)
    forecaster.predict(12)
    forecaster.predict_interval(12, coverage=0.95)
    return time.perf_counter() - start


def allocated(y: pd.DataFrame) -> float:
    """Return the GB that the work holds at its peak. Unlike resident memory, this is exact."""
    tracemalloc.start()
    seconds(y, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e9


def measure(count: int) -> dict[str, float]:
    """Take the best of several runs, since a busy host can only slow one down."""
    repeats = 9 if 1000 < count < 50_000 else 3
    seconds(panel(10), 1)
    before = peak_memory()
    y = panel(count)
    times = np.min([[seconds(y, n_jobs) for n_jobs in (1, 2)] for _ in range(repeats)], axis=0)
    return {
        "one thread s": times[0],
        "two threads s": times[1],
        "speed-up": times[0] / times[1],
        "peak GB": peak_memory(),
        "GB over start": peak_memory() - before,
        "allocated GB": allocated(y),
    }


def in_memory(counts: list[int]) -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table = pd.DataFrame(pool.map(measure, counts, chunksize=1), counts)
    table.loc["growth"] = table.iloc[-1] / table.iloc[0]
    common.show("Fit, points and intervals on series of 60 months", table)


def by_length(lengths: list[int], count: int) -> None:
    """Every length gets the same kind of daily series, with a week, a year and a drifting level."""
    rows = {}
    for length in lengths:
        rng, t = np.random.default_rng(0), np.arange(length)[:, None]
        level = signal.lfilter([1], [1, -0.99], rng.normal(0, 0.01, (length, count)), axis=0)
        seasons = 0.2 * np.sin(2 * np.pi * t / 7) + 0.2 * np.sin(2 * np.pi * t / 365.25)
        values = 100 * np.exp(level + seasons + rng.normal(0, 0.05, level.shape))
        y = pd.DataFrame(values, pd.date_range("1900-01-01", periods=length))
        best = min(seconds(y, 1) for _ in range(3))
        rows[length] = {"one thread s": best, "allocated GB": allocated(y)}
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.loc["growth"] = table.iloc[-1] / table.iloc[0]
    common.show(f"The same on {count} daily series, by their length", table)


def on_dask(count: int, per_file: int = 20_000) -> None:
    import dask.dataframe as dd
    from dask.distributed import Client

    cluster = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB"}
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(**cluster, host="127.0.0.1", dashboard_address=None) as client,
    ):
        for first in range(0, count, per_file):
            table = panel(min(per_file, count - first), first).reset_index()
            for half, rows in table.groupby(table["ds"] > MONTHS[29]):  # no file has a whole series
                rows.to_parquet(f"{folder}/in-{half}-{first}.parquet", index=False)
        workers, start = client.run(peak_memory).keys(), time.perf_counter()
        result = forecast_frame(dd.read_parquet(f"{folder}/in-*.parquet"), fh=12, coverage=0.95)
        result.to_parquet(f"{folder}/out", write_index=False)
        elapsed, peaks = time.perf_counter() - start, client.run(peak_memory)
        found = pd.read_parquet(f"{folder}/out")
    figures = {
        "seconds": elapsed,
        "series with 12 finite rows": (found.dropna()["unique_id"].value_counts() == 12).sum(),
        "largest worker peak GB": max(peaks.values()),
        "workers restarted": len(workers - peaks.keys()),
    }
    common.show(
        f"{count:,} series from Parquet, on two Dask workers of 2 GB",
        pd.Series(figures, dtype=object),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, nargs="*", default=[10_000, 100_000])
    parser.add_argument("--lengths", type=int, nargs="*", default=[2_000, 20_000], help="in days")
    parser.add_argument("--long-series", type=int, default=200, help="how many for each length")
    parser.add_argument("--dask", type=int, default=1_000_000, help="series through Dask; 0 skips")
    args = parser.parse_args()
    if args.series:
        in_memory(args.series)
    if args.lengths:
        by_length(args.lengths, args.long_series)
    if args.dask:
        on_dask(args.dask)


if __name__ == "__main__":
    main()

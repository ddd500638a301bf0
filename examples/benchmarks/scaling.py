"""From thousands of monthly series to a million: threads, memory and Dask."""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time

import common
import numpy as np
import pandas as pd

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
    }


def in_memory(counts: list[int]) -> None:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        table = pd.DataFrame(pool.map(measure, counts, chunksize=1), counts)
    table.loc["growth"] = table.iloc[-1] / table.iloc[0]
    common.show("Fit, points and intervals on series of 60 months", table)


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
    parser.add_argument("--dask", type=int, default=1_000_000, help="series through Dask; 0 skips")
    args = parser.parse_args()
    if args.series:
        in_memory(args.series)
    if args.dask:
        on_dask(args.dask)


if __name__ == "__main__":
    main()

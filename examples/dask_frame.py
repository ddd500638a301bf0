"""Forecast a Parquet table with Dask.

Without arguments it starts two local workers. To use a cluster of your own:

    dask scheduler --host 127.0.0.1 --no-dashboard &
    dask worker tcp://127.0.0.1:8786 --host 127.0.0.1 --no-dashboard --nworkers 2 --nthreads 1 &
    python examples/dask_frame.py --scheduler tcp://127.0.0.1:8786
"""

import argparse
import tempfile

import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client

from skets import forecast_frame


def sales(year: int, stores: int = 2000) -> pd.DataFrame:
    """Make one year's table, so that each store's rows end up spread over all the files."""
    months = pd.date_range(f"{year}-01-01", periods=12, freq="MS")
    table = pd.MultiIndex.from_product([range(stores), months], names=["unique_id", "ds"]).to_frame(
        False
    )
    season = 1 + 0.3 * np.sin(table["ds"].dt.month * np.pi / 6)
    return table.assign(
        y=np.random.default_rng(year).poisson((50 + table["unique_id"] % 99) * season)
    )


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--scheduler", help="the address of a running scheduler")
    address = parser.parse_args().scheduler
    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with Client(address) if address else Client(**local), tempfile.TemporaryDirectory() as folder:
        for year in range(2020, 2025):
            sales(year).to_parquet(f"{folder}/{year}.parquet")
        forecasts = forecast_frame(dd.read_parquet(folder), fh=6, coverage=0.95)  # lazy
        print(forecasts.compute().sort_values(["unique_id", "ds"], ignore_index=True))


if __name__ == "__main__":
    main()

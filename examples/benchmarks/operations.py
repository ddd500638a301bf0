"""The cost of single operations: one series, simulation, updates, long periods, the first call."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import common
import numpy as np
import pandas as pd
from sktime.datasets import load_airline

from skets import ETSForecaster
from skets.kernels import runs
from skets.kernels.layout import Status
from skets.models import optimise

FIRST_CALL = """
import time
start = time.perf_counter()
from skets import ETSForecaster
from sktime.datasets import load_airline
y, imported = load_airline(), time.perf_counter()
forecaster = ETSForecaster().fit(y)
forecaster.predict(12)
fitted = time.perf_counter()
forecaster.predict_interval(12)
print(imported - start, fitted - imported, time.perf_counter() - fitted)
"""


@contextmanager
def timed(module: Any, name: str) -> Iterator[list[float]]:
    """Collect the seconds of each call to a kernel."""
    kernel, seconds = getattr(module, name), []

    def timing(*args: Any) -> None:
        start = time.perf_counter()
        kernel(*args)
        seconds.append(time.perf_counter() - start)

    setattr(module, name, timing)
    try:
        yield seconds
    finally:
        setattr(module, name, kernel)


def compare(seconds: dict[str, float]) -> pd.DataFrame:
    found = pd.Series(seconds)
    return pd.DataFrame({"ms": 1e3 * found, "ratio": found / found.iloc[0]})


def single() -> pd.DataFrame:
    """Fit and predict on the airline series."""
    from sktime.forecasting.ets import AutoETS

    y = load_airline()
    ours, theirs = ETSForecaster(), AutoETS(auto=True, sp=12)
    return compare(
        {
            "skets": common.cpu(lambda: ours.fit(y).predict(12), 201),
            "sktime AutoETS": common.cpu(lambda: theirs.fit(y).predict(12), 3),
        }
    )


def simulation() -> pd.DataFrame:
    """10,000 paths of 24 steps from ETS(M,Ad,M), the whole call."""
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    y, form = (
        load_airline(),
        {"error": "mul", "trend": "add", "damped_trend": True, "seasonal": "mul"},
    )
    ours, theirs = ETSForecaster(**form).fit(y), ETSModel(y, **form).fit(disp=False)
    settings = {"repetitions": 10_000, "anchor": "end"}
    return compare(
        {
            "skets": common.cpu(lambda: ours.simulate(24, **settings), 101),
            "statsmodels": common.cpu(lambda: theirs.simulate(24, **settings), 101),
        }
    )


def update() -> pd.DataFrame:
    """Adding one value without a refit, by the length of the history."""
    rows = {}
    for n in (100, 10_000, 1_000_000):
        y = 1000 + np.random.default_rng(0).normal(size=n + 101).cumsum()
        forecaster, new = (
            ETSForecaster("add", "add", seasonal="add", sp=12).fit(y[:n]),
            iter(y[n:, None]),
        )
        with timed(runs, "run") as seconds:
            whole = common.cpu(
                lambda f=forecaster, new=new: f.update(next(new), update_params=False), 101
            )
        rows[n] = {"kernel µs": 1e6 * np.median(seconds), "whole call ms": 1e3 * whole}
    return pd.DataFrame.from_dict(rows, orient="index")


def periods() -> pd.DataFrame:
    """The default search on 26,280 observations, by period; the mean of five series."""
    seconds = {}
    for period in (12, 336, 8760):
        rng, t = np.random.default_rng(0), np.arange(26_280)[:, None]
        y = 200 + 30 * np.sin(2 * np.pi * t / period) + rng.normal(0, 3, (len(t), 5))
        y += rng.normal(0, 0.1, y.shape).cumsum(axis=0)
        seconds[period] = common.cpu(lambda y=y, sp=period: ETSForecaster(sp=sp).fit(y), 3) / 5
    return compare(seconds)


def overhead() -> pd.DataFrame:
    """The default search on 2,000 monthly series of 120 points, against bare filter passes."""
    y = common.as_panel(list(common.monthly(2000, 120)))
    forecaster, kernel, passes = ETSForecaster(sp=12).fit(y), optimise.search, []

    def counting(data: Any, tried: Any, how: Any, fits: Any, *room: Any) -> None:
        kernel(data, tried, how, fits, *room)
        passes.append((fits.results["steps"] + 1)[fits.results["status"] <= Status.FAILED].sum())

    optimise.search = counting
    with timed(optimise, "search") as searching, timed(runs, "run") as filtering:
        whole = common.cpu(lambda: forecaster.fit(y))
    optimise.search = kernel
    one_pass = sum(filtering) / (forecaster.candidates_["weight"] > 0).sum()
    bare = f"{sum(passes) / 2000:.0f} bare passes a series"
    seconds = {bare: sum(passes) * one_pass, "search kernel": sum(searching), "fit": whole}
    return compare({name: each / 2000 for name, each in seconds.items()})


def first_call() -> pd.DataFrame:
    """Seconds in a new process, with an empty cache and then with a full one."""
    with tempfile.TemporaryDirectory() as folder:
        env = os.environ | {"NUMBA_CACHE_DIR": folder}
        env.pop("PYTHONDONTWRITEBYTECODE", None)
        command = [sys.executable, "-c", FIRST_CALL]
        rows = [subprocess.check_output(command, env=env).split() for _ in range(2)]
    columns = ["imports", "first fit and predict", "first interval"]
    return pd.DataFrame(rows, ["new install", "later process"], columns).astype(float)


def main() -> None:
    parts = {f.__name__: f for f in (single, simulation, update, periods, overhead, first_call)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    warnings.simplefilter("ignore")
    for name in parser.parse_args().only:
        common.show(parts[name].__doc__, parts[name]())


if __name__ == "__main__":
    main()

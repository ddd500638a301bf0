"""The cost of single operations: one series, simulation, updates, long periods, the first call."""

import argparse
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import checkouts
import common
import numpy as np
import pandas as pd
from scipy import signal
from sktime.datasets import load_airline
from sktime.forecasting.base import BaseForecaster

from skets import ETSForecaster
from skets.kernels import runs
from skets.models.ets.estimate import optimise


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


class IdleForecaster(BaseForecaster):
    """An sktime forecaster that does nothing: its cost is that of sktime alone."""

    _tags = {"requires-fh-in-fit": False}  # noqa: RUF012

    def _fit(self, y: Any, X: Any, fh: Any) -> "IdleForecaster":
        return self

    def _predict(self, fh: Any, X: Any) -> pd.Series:
        return pd.Series(0.0, fh.to_absolute_index(self.cutoff))


def single() -> pd.DataFrame:
    """Construct, fit and predict on the airline series."""
    from sktime.forecasting.ets import AutoETS

    y = load_airline()
    quick = {"skets": ETSForecaster, "sktime, doing nothing": IdleForecaster}
    # The two take turns, so that a busy spell of the host slows both.
    turns = [
        {name: common.cpu(lambda k=kind: k().fit(y).predict(12), 5) for name, kind in quick.items()}
        for _ in range(200)
    ]
    slow = common.cpu(lambda: AutoETS(auto=True, sp=12).fit(y).predict(12), 3)
    return compare({**pd.DataFrame(turns).median(), "sktime AutoETS": slow})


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
    rows, kernel, calls = {}, runs.run, []
    for n in (100, 10_000, 1_000_000):
        y = 1000 + np.random.default_rng(0).normal(size=n + 102).cumsum()
        forecaster = ETSForecaster("add", "add", seasonal="add", sp=12).fit(y[:n])
        add_one = partial(update_with_next, forecaster, iter(y[n:, None]))
        whole = common.cpu(add_one, 101)
        # Time the kernel's call apart, since copying a long history empties the caches.
        runs.run = lambda *args: calls.append(args) or kernel(*args)
        add_one()
        runs.run = kernel
        alone = common.cpu(lambda: [kernel(*calls[-1]) for _ in range(1000)], 5) / 1000
        rows[n] = {"kernel µs": 1e6 * alone, "whole call ms": 1e3 * whole}
    return pd.DataFrame.from_dict(rows, orient="index")


def update_with_next(forecaster: ETSForecaster, values: Iterator[np.ndarray]) -> None:
    forecaster.update(next(values), update_params=False)


def periods() -> pd.DataFrame:
    """The default search on five series of 26,280 values, by period and kind of noise."""
    tables = {}
    for name, rho in (("white", 0.0), ("autocorrelated", 0.7)):
        seconds = {}
        for period in (12, 336, 8760):
            rng, t = np.random.default_rng(0), np.arange(26_280)[:, None]
            noise = signal.lfilter([1], [1, -rho], rng.normal(0, 3, (len(t), 5)), axis=0)
            y = 200 + 30 * np.sin(2 * np.pi * t / period) + noise
            y += rng.normal(0, 0.1, y.shape).cumsum(axis=0)
            seconds[period] = common.cpu(lambda y=y, sp=period: ETSForecaster(sp=sp).fit(y), 5) / 5
        tables[name] = compare(seconds)
    return pd.concat(tables)


def overhead() -> pd.DataFrame:
    """The default search on 2,000 monthly series of 120 points, against bare filter passes."""
    y = common.as_panel(list(common.monthly(2000, 120)))
    forecaster, kernel, passes = ETSForecaster(sp=12).fit(y), optimise.search, []

    def counting(data: Any, tried: Any, how: Any, fits: Any, *room: Any) -> None:
        kernel(data, tried, how, fits, *room)
        passes.append((fits.results["steps"] + 1)[fits.results["due"]].sum())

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
    return checkouts.start_up(checkouts.ROOT)


def main() -> None:
    parts = {f.__name__: f for f in (single, simulation, update, periods, overhead, first_call)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sorted({*parts, *checkouts.PARTS}))
    parser.add_argument("--beside", type=Path, metavar="PATH", help="another checkout to time")
    parser.add_argument("--turns", type=int, default=3, help="how often --beside times each")
    args = parser.parse_args()
    offered = checkouts.PARTS if args.beside else list(parts)
    if not set(args.only or ()) <= set(offered):
        parser.error(f"{'With' if args.beside else 'Without'} --beside, choose from {offered}.")
    warnings.simplefilter("ignore")
    if args.beside:
        table = checkouts.compare(args.beside, args.only or offered, args.turns)
        common.show(f"Medians of {args.turns} turns, and the range of the turns' ratios.", table)
    else:
        for name in args.only or offered:
            common.show(parts[name].__doc__, parts[name]())


if __name__ == "__main__":
    main()

"""The speed of the default on daily series of three years, dense and sparse, on one core."""

import argparse

import common
import numpy as np
import pandas as pd
from scipy import signal

from skets import ETSForecaster

DAYS, HORIZON = 1095, 28


def means(count: int) -> np.ndarray:
    """Make ``[day, series]`` near 1, with a week, a year, a wandering level and passing swings."""
    rng, t = np.random.default_rng(0), np.arange(DAYS + HORIZON)[:, None]
    week = rng.normal(0, 0.15, (7, count))[t[:, 0] % 7]
    year = rng.uniform(0, 0.3, count) * np.sin(2 * np.pi * (t / 365.25 + rng.random(count)))
    swings = signal.lfilter([1], [1, -0.5], rng.normal(0, 0.05, week.shape), axis=0)
    return np.exp(week + year + rng.normal(0, 0.005, week.shape).cumsum(axis=0) + swings)


def seconds_each(values: np.ndarray, holidays: str | None) -> float:
    y = pd.DataFrame(values[:DAYS] * 1.0, pd.date_range("2021-01-01", periods=DAYS))
    seconds = common.cpu(lambda: ETSForecaster(holidays=holidays).fit(y).predict(HORIZON), 3)
    return seconds / y.shape[1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=300)
    parser.add_argument("--peer-series", type=int, default=30, help="0 leaves the peer out")
    args = parser.parse_args()
    rng, level = np.random.default_rng(1), means(args.series)
    dense, sparse = rng.poisson(300 * level), rng.poisson(0.4 * level)

    def run() -> dict[str, float]:
        return {
            name + suffix: seconds_each(values, holidays)
            for name, values in (("skets", dense), ("skets, sparse", sparse))
            for suffix, holidays in (("", None), (", holidays", "US"))
        }

    if args.peer_series:
        cases = [
            common.Case("", "daily", each[:DAYS] * 1.0, each[DAYS:], 7)
            for each in dense.T[: args.peer_series]
        ]
        turns, peer = common.in_turns(run, "AutoETS", common.statsforecast_peer("AutoETS"), cases)
        found = pd.DataFrame(turns).mean()
        found["statsforecast AutoETS"] = peer.seconds.mean()
    else:
        found = pd.DataFrame([run() for _ in range(common.TURNS)]).mean()
    table = pd.DataFrame({"CPU ms": 1e3 * found, "time ratio": found / found.iloc[0]})
    table["over no holidays"] = found / found[found.index.str.removesuffix(", holidays")].to_numpy()
    common.show(__doc__, table)


if __name__ == "__main__":
    main()

"""Time checkouts of skets in turns, each in processes of its own. operations.py calls this.

As a script it is one such process, which times the skets that it finds on its path.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import common
import numpy as np
import pandas as pd

ROOT = Path(__file__).resolve().parents[2]
PARTS = ("first_call", "single", "competitions", "dated")

# It stands apart from this file, whose own imports would not be counted.
FIRST_CALL = """
import time
start = time.perf_counter()
from skets import ETSForecaster
imported = time.perf_counter()
from sktime.datasets import load_airline
y, loaded = load_airline(), time.perf_counter()
forecaster = ETSForecaster().fit(y)
forecaster.predict(12)
fitted = time.perf_counter()
forecaster.predict_interval(12)
print(imported - start, fitted - loaded, time.perf_counter() - fitted)
"""


def python_in(checkout: Path, *arguments: str, **variables: str) -> str:
    if not (checkout / "skets/__init__.py").exists():  # the installed skets would be timed instead
        sys.exit(f"{checkout} is no checkout of skets.")
    env = os.environ | {"PYTHONPATH": str(checkout)} | variables
    env.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.check_output([sys.executable, *arguments], cwd=checkout, env=env, text=True)


def start_up(checkout: Path) -> pd.DataFrame:
    """Return the seconds in a new process, with an empty cache and then with a full one."""
    python_in(checkout, "-c", "import skets")  # an install comes with its bytecode
    with tempfile.TemporaryDirectory() as cache:
        rows = [python_in(checkout, "-c", FIRST_CALL, NUMBA_CACHE_DIR=cache).split() for _ in "ab"]
    columns = ["import", "first fit and predict", "first interval after it"]
    table = pd.DataFrame(rows, ["new install", "later process"], columns).astype(float)
    table.insert(2, "import to first forecast", table["import"] + table["first fit and predict"])
    return table


def one_turn(checkout: Path, parts: Sequence[str]) -> dict[str, float]:
    found = {}
    if "first_call" in parts:
        found = {f"{a}: {b}, s": value for (a, b), value in start_up(checkout).stack().items()}
    if set(parts) - {"first_call"}:
        found |= json.loads(python_in(checkout, str(Path(__file__).resolve()), *parts))
    return found


def compare(other: Path, parts: Sequence[str], turns: int) -> pd.DataFrame:
    """Return the medians. The checkouts swap places in each turn, so a drift hits both alike."""
    checkouts = {"this": ROOT, "other": other.resolve()}
    found: dict[str, list[dict[str, float]]] = {name: [] for name in checkouts}
    for turn in range(turns):
        for name in list(checkouts)[:: -1 if turn % 2 else 1]:
            found[name].append(one_turn(checkouts[name], parts))
    mine, theirs = (pd.DataFrame(found[name]) for name in checkouts)
    table = pd.DataFrame({"this": mine.median(), "other": theirs.median()})
    table["ratio"] = table["this"] / table["other"]
    return table.assign(lowest=(mine / theirs).min(), highest=(mine / theirs).max())


def once_compiled(parts: Sequence[str]) -> dict[str, float]:
    from sktime.datasets import load_airline

    from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster

    found = {}
    if "single" in parts:
        y = load_airline()
        seconds = common.cpu(lambda: ETSForecaster().fit(y).predict(12), 301)
        found["airline fit and predict, ms"] = 1e3 * seconds
    if "competitions" in parts:
        cases = common.competitions()
        for kind in (ETSForecaster, HoltWintersForecaster, ThetaForecaster):
            seconds = common.run_skets(lambda sp, kind=kind: kind(sp=sp), cases).seconds.mean()
            found[f"competitions: {kind.__name__}, ms a series"] = 1e3 * seconds
    if "dated" in parts:
        for name, y in dated_panels().items():
            ETSForecaster().fit(y).predict(28)
            seconds = common.cpu(lambda y=y: ETSForecaster().fit(y).predict(28), 3)
            found[f"{name}, ms a series"] = 1e3 * seconds / y.shape[1]
    return found


def dated_panels() -> dict[str, pd.DataFrame]:
    import daily

    rng, days = np.random.default_rng(1), daily.means(300)[: daily.DAYS]
    hours = (
        days[:84, :100].repeat(24, axis=0) * (1.1 + np.sin(np.arange(2016) * np.pi / 12))[:, None]
    )
    return {
        name: pd.DataFrame(
            rng.poisson(300 * y) * 1.0, pd.date_range("2021", periods=len(y), freq=freq)
        )
        for name, y, freq in [
            ("three years of days", days, "D"),
            ("twelve weeks of hours", hours, "h"),
        ]
    }


if __name__ == "__main__":
    print(json.dumps(once_compiled(sys.argv[1:])))

"""A call that would not fit in memory is refused at once, and the limits count what is used."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from skets import HierarchyForecaster, ThetaForecaster, backtest, to_panel
from skets.core.settings import limits

CAPPED = """
import resource
import numpy as np, pandas as pd
from skets import *

def panel(series, days):
    index = pd.MultiIndex.from_product([range(series), pd.date_range("2020", periods=days)])
    return pd.DataFrame({"y": np.random.default_rng(0).normal(100, 5, len(index))}, index)

model = ThetaForecaster(sp=1).fit(panel(5000, 10))
one = ETSForecaster().fit(panel(1, 50))
simulated = ETSForecaster(interval_method="simulated").fit(panel(1, 50))
tree = HierarchyForecaster(ThetaForecaster(sp=1)).fit(panel(100, 10))
table = panel(50, 100).rename_axis(["unique_id", "ds"]).reset_index()
grid = {"theta": np.linspace(1, 9, 1000), "smoothing_level": np.linspace(0.1, 0.9, 1000)}
resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30, resource.getrlimit(resource.RLIMIT_AS)[1]))
for call in (
    lambda: to_panel(table, freq="s", aggregate="sum", fill=0),
    lambda: forecast_frame(table, fh=1, freq="s", aggregate="sum", fill=0),
    lambda: forecast_frame(table.sample(2000, random_state=0), fh=1, freq="s"),
    lambda: model.predict(20000),
    lambda: model.predict_quantiles(2000, alpha=np.arange(1, 100) / 100),
    lambda: model.predict_proba(8000),
    lambda: model.simulate(14, repetitions=7000),
    lambda: one.predict_total(100_000, alpha=0.9),
    lambda: simulated.predict_interval(50_000),
    lambda: tree.predict_quantiles(12_000, alpha=np.arange(1, 100) / 100),
    lambda: tree.predict_total(6000, by="D", alpha=np.arange(1, 100) / 100),
    lambda: PanelSearchCV(ThetaForecaster(), grid).fit(panel(2, 30)),
    lambda: backtest(ThetaForecaster(), panel(200, 1000), fh=365, windows=365, step=1),
):
    try:
        call()
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems do not enforce the cap.")
def test_oversized_calls_are_refused_under_a_cap_of_6_gb():
    done = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, text=True)
    assert done.stdout.count("over the limit") == CAPPED.count("lambda"), done.stdout + done.stderr


def test_a_containers_limit_counts(tmp_path, monkeypatch):
    files = [tmp_path / name for name in ("none", "unlimited", "limited")]
    files[1].write_text("max\n")
    files[2].write_text("1000000000\n")
    monkeypatch.setattr(limits, "_CONTAINER_LIMITS", files)
    limits.require_room(60_000_000, 8, "It", "")
    with pytest.raises(ValueError, match=r"would take 0.6 GB.*half the 1.0 GB"):
        limits.require_room(70_000_000, 8, "It", "")


@pytest.mark.parametrize("name", ["predict", "quantiles", "paths", "fill", "backtest"])
def test_a_limit_is_near_what_the_call_allocates(name, monkeypatch):
    index = pd.MultiIndex.from_product([range(500), pd.date_range("2020", periods=200)])
    y = pd.DataFrame({"y": np.random.default_rng(0).normal(100, 5, len(index))}, index)
    model = ThetaForecaster(sp=1).fit(y)
    table = y.rename_axis(["unique_id", "ds"]).reset_index()
    call = {
        "predict": lambda: model.predict(1000),
        "quantiles": lambda: model.predict_quantiles(500, alpha=np.arange(1, 10) / 10),
        "paths": lambda: model.simulate(14, repetitions=500),
        "fill": lambda: to_panel(table, freq="h", fill=0),
        "backtest": lambda: backtest(model, y, fh=150, windows=2, step=1).scores("step"),
    }[name]
    assert_limit_is_near(call, monkeypatch)


@pytest.mark.parametrize("name", ["predict", "interval", "quantiles", "distribution", "totals"])
def test_a_hierarchys_limit_is_near_what_it_allocates(name, monkeypatch):
    index = pd.MultiIndex.from_product([range(10), range(10), pd.date_range("2020", periods=30)])
    y = pd.DataFrame({"y": np.random.default_rng(0).normal(100, 5, len(index))}, index)
    model = HierarchyForecaster(ThetaForecaster(sp=1, n_paths=50)).fit(y)
    alpha = np.arange(1, 50) / 50
    call = {
        "predict": lambda: model.predict(1000),
        "interval": lambda: model.predict_interval(1000),
        "quantiles": lambda: model.predict_quantiles(100, alpha=alpha),
        "distribution": lambda: model.predict_proba(1000),
        "totals": lambda: model.predict_total(100, by="D", alpha=alpha),
    }[name]
    assert_limit_is_near(call, monkeypatch)


def assert_limit_is_near(call, monkeypatch):
    call()  # compiling allocates too
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    monkeypatch.setattr(limits, "_SMALL", 0)
    monkeypatch.setattr(limits, "memory_limit", lambda: 4 * peak)
    call()
    monkeypatch.setattr(limits, "memory_limit", lambda: 1.3 * peak)
    with pytest.raises(ValueError, match="would take"):
        call()

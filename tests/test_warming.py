"""After ``warm_up`` nothing compiles. Only a new process shows that, as other tests compile too."""

import importlib
import json
import pkgutil
import subprocess
import sys

import numpy as np
import pandas as pd
from numba.core.dispatcher import Dispatcher

import skets
from tests.support import ROOT, panel, ragged, seasonal


def signatures():
    """Count the compiled signatures of each kernel that Python can call."""
    found = {}
    for module in pkgutil.iter_modules(skets.kernels.__path__, "skets.kernels."):
        for each in vars(importlib.import_module(module.name)).values():
            if isinstance(each, Dispatcher) and not each.targetoptions.get("no_cpython_wrapper"):
                found[f"{each.__module__}.{each.__name__}"] = len(each.signatures)
    return found


def use_in_other_ways():
    rng = np.random.default_rng(1)
    hours = pd.date_range("2024-03-01", periods=1500, freq="h", tz="Europe/Paris")
    weeks = pd.date_range("2020-01-05", periods=200, freq="W")
    frozen = seasonal().to_numpy(np.float32)[::2]
    frozen.flags.writeable = False
    data = [
        frozen,
        panel(**ragged()),
        pd.Series(rng.poisson(5 + hours.hour), hours),
        pd.DataFrame(rng.poisson([0.3, 50], (200, 2)), weeks),
    ]
    forecasters = [
        skets.ETSForecaster(),
        skets.ETSForecaster(combine=False, shrinkage=False, interval_method="bootstrap"),
        skets.HoltWintersForecaster(robust=True, ar_errors=True),
        skets.ThetaForecaster(None, dynamic=True),
        skets.ThetaForecaster(use_mle=True),
    ]
    for y in data:
        for forecaster in forecasters:
            forecaster.fit(y).predict([-1, 0, 5])
            forecaster.predict_quantiles([1, 5])
            forecaster.predict_total(3, alpha=0.9)
            forecaster.simulate(3, repetitions=4)
            forecaster.components()
            forecaster.summary()
    X = pd.DataFrame({"a": rng.normal(size=72), "b": rng.normal(size=72)}, seasonal().index)
    for forecaster in (skets.ETSForecaster(), skets.ETSForecaster("mul", "mul", seasonal="mul")):
        forecaster.fit(seasonal()[:60], X).predict_interval(12, X)
        forecaster.hessian()
    skets.HierarchyForecaster().fit(panel(a=seasonal(), b=seasonal()[-8:])).predict_interval(3)
    skets.backtest(skets.ETSForecaster(), seasonal(), fh=3, refit=False, coverage=0.9).scores()


def test_every_kernel_is_compiled_and_no_later_call_compiles():
    command = [sys.executable, "-W", "error::UserWarning", "-m", __name__]
    warmed, used = json.loads(subprocess.check_output(command, cwd=ROOT))
    assert "skets.kernels.search.search" in warmed
    assert [name for name, count in warmed.items() if not count] == []
    assert used == warmed


if __name__ == "__main__":
    skets.warm_up()
    warmed = signatures()
    use_in_other_ways()
    print(json.dumps([warmed, signatures()]))

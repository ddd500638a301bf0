"""The code in the manual and the examples runs, and the manual's links and names hold."""

import contextlib
import io
import json
import os
import re
import runpy
import subprocess
import sys
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import skets
from tests.support import ROOT, panel, seasonal

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```", re.DOTALL)
COMMANDS = {
    "quickstart.py": "Mean absolute error",
    "sklearn_pipeline.py": "Error with regressors",
    "sktime_tuning.py": "NaiveForecaster",
    "scenarios.py": "Next year's total",
    "reorder_point.py": "Reorder point",
    "daily_holidays.py": "Error with holidays",
    "benchmarks/daily.py --series 3 --peer-series 0": "skets, sparse",
    "benchmarks/ablation.py --cuts 4": "Naive forecasts",
    "ensemble.py": "Ensemble",
    "dask_frame.py": "12000 rows",
    "benchmarks/competitions.py --suite theta --no-peers --by-group": "Tourism yearly",
    "benchmarks/agreement.py --every 700": "use_mle=True",
    "benchmarks/operations.py --only simulation overhead": "search kernel",
    "benchmarks/evaluation.py --series 6 --every 900 --only rolling competitions": "each series",
    "benchmarks/tables.py --rows 20000 --repeats 1": "time ratio",
    "benchmarks/operations.py --beside . --only single --turns 1": "airline fit and predict",
    "benchmarks/scaling.py --series 50 --lengths 60 600 --long-series 2 --dask 100": (
        "workers restarted"
    ),
}
# Their workers import the main module, so they must be it.
WITH_WORKERS = ("dask_frame.py", "benchmarks/scaling.py")


def run(command):
    """Return what a script prints. Most run in this process, since the imports take seconds."""
    name, *arguments = command.split()
    script = ROOT / "examples" / name
    if name in WITH_WORKERS:
        done = subprocess.run([sys.executable, script, *arguments], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout
    with (
        mock.patch.object(sys, "argv", [str(script), *arguments]),
        mock.patch.object(sys, "path", [str(script.parent), *sys.path]),
        mock.patch.dict(os.environ),
        warnings.catch_warnings(action="default"),
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        runpy.run_path(str(script), run_name="__main__")
    pyplot.close("all")
    return printed.getvalue()


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_code_on_a_page_runs(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for block in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), names)
    pyplot.close("all")
    assert set(names) & set(skets.__all__)


@pytest.mark.parametrize("command", COMMANDS)
def test_an_example_runs(command, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert COMMANDS[command] in run(command)


def test_the_m4_benchmark_runs(tmp_path, monkeypatch):
    values = pd.DataFrame(np.array([seasonal(400, 24, seed) for seed in range(2)]), ["a", "b"])
    for frequency in ("Hourly", "Weekly"):
        values.iloc[:, :390].to_csv(tmp_path / f"{frequency}-train.csv")
        values.iloc[:, 390:].to_csv(tmp_path / f"{frequency}-test.csv")
    monkeypatch.chdir(tmp_path)
    assert "sp=(24, 168)" in run("benchmarks/m4.py . --no-peers")


def test_the_field_benchmark_runs(tmp_path):
    table = panel(a=seasonal(), b=seasonal(seed=1)).reset_index()
    table = table.set_axis(["unique_id", "ds", "y"], axis=1).assign(x=np.arange(144) % 5)
    table.assign(ds=table["ds"].dt.to_timestamp()).to_parquet(tmp_path / "shop.parquet")
    about = {"kind": "monthly", "season": 12, "horizon": 6, "windows": 2, "stride": 6}
    about |= {"history": 50, "regressors": ["x"]}
    (tmp_path / "sets.json").write_text(json.dumps({"shop": about}))
    assert "RMSSE / without X" in run(f"benchmarks/field.py {tmp_path} --regressors")


def test_the_benchmark_of_totals_runs(tmp_path):
    series = {f"{store}|{item}": seasonal(seed=item) for store in "ab" for item in range(3)}
    table = panel(**series).reset_index().set_axis(["unique_id", "ds", "y"], axis=1)
    table[["store", "item"]] = table["unique_id"].str.split("|", expand=True)
    table.assign(ds=table["ds"].dt.to_timestamp()).to_parquet(tmp_path / "shop.parquet")
    about = {"season": 12, "horizon": 6, "windows": 1, "stride": 6, "history": 60}
    (tmp_path / "sets.json").write_text(json.dumps({"shop": about | {"keys": ["store", "item"]}}))
    printed = run(
        f"benchmarks/totals.py --windows 1 --hierarchies {tmp_path} --field {tmp_path} "
        "--borrow shop --cover shop --items 4 --lead-times 3 --series 60 --no-peers"
    )
    for words in ("RMSSE / own", "young", "over the horizon", "3 days / fit", "fit / bare fits"):
        assert words in printed


def row(printed, label):
    """Return the numbers in the first row of a printed table that has this label."""
    return [float(each) for each in re.search(rf"^{label} (.*)", printed, re.MULTILINE)[1].split()]


def long_table(values):
    months = pd.date_range("2015-01-01", periods=len(values), freq="MS")
    return pd.DataFrame({"unique_id": "a|sales", "ds": months, "y": values})


def test_the_sweep_scores_against_the_naive_rule(tmp_path):
    # The line jumps by 10 after the cut: a trend misses by that, and the last value by 11 to 13.
    long_table(np.r_[1:41, 51:54] * 1.0).to_parquet(tmp_path / "line.parquet")
    cuts = pd.DataFrame({"set": ["line"], "unique_id": "a|sales", "start": 5, "stop": 40})
    cuts.to_parquet(tmp_path / "cuts.parquet")
    (tmp_path / "sets.json").write_text(json.dumps({"line": {"periods": [12], "horizon": 3}}))
    found = row(run(f"benchmarks/sweep.py {tmp_path}"), "line")
    assert found == pytest.approx([1, 10 / 12, 0, 0], abs=0.01)


@pytest.mark.parametrize(
    ("suite", "cutoff", "loss"), [("fev", -3, 10 / 2), ("gift", "2018-04-01", 10 / 52)]
)
def test_the_published_tasks_are_scored_by_their_suites_rules(tmp_path, suite, cutoff, loss):
    # The same line: every decile misses by 10, and values two steps apart differ by 2.
    long_table(np.r_[1:41, 51:54] * 1.0).to_parquet(tmp_path / "line.parquet")
    task = {"suite": suite, "file": "line.parquet", "freq": "MS", "horizon": 3, "season": 2}
    task |= {"windows": 1, "step": 3, "cutoff": cutoff, "multivariate": True, "covariates": []}
    task |= {"published": {"Network": [2.5, 2 * loss]}, "trained_on_it": ["Network"]}
    (tmp_path / "tasks.json").write_text(json.dumps({"tasks": {"line": task}}))
    printed = run(f"benchmarks/published.py {tmp_path} --models Network")
    assert row(printed, "line") == pytest.approx([5, 2], abs=0.01)
    assert row(printed, "Network") == pytest.approx([2, 0.5, 1, 0, 1, 1], abs=0.01)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]

"""The code in the manual and the examples runs, and the manual's links and names hold."""

import json
import re
import subprocess
import sys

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
    "ensemble.py": "Ensemble",
    "dask_frame.py": "12000 rows",
    "benchmarks/competitions.py --suite theta --no-peers --by-group": "Tourism yearly",
    "benchmarks/agreement.py --every 700": "use_mle=True",
    "benchmarks/operations.py --only simulation overhead": "search kernel",
    "benchmarks/evaluation.py --series 6 --every 900 --only rolling competitions": "each series",
    "benchmarks/tables.py --rows 20000 --repeats 1": "time ratio",
    "benchmarks/scaling.py --series 50 --dask 100": "workers restarted",
}


def run(command):
    script, *arguments = command.split()
    done = subprocess.run(
        [sys.executable, ROOT / "examples" / script, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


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
def test_an_example_runs(command):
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


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]

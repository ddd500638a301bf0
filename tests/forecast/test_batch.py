"""Results do not depend on how the work is cut up."""

import _thread
import multiprocessing
import sys
import threading

import joblib
import numpy as np
import pandas as pd
import pytest

from skets import ETSForecaster
from skets.core import batch
from skets.forecast import fitting
from tests.support import panel, seasonal


@pytest.fixture(scope="module")
def many():
    series = {f"s{i:02}": seasonal(10 + 3 * i, seed=i) - 110 * (i % 3 == 0) for i in range(30)}
    series["s07"].iloc[[0, 4, -1]] = np.nan
    return series


def everything(forecaster, y):
    f = forecaster.fit(y)
    parts = [
        f.predict([-1, 1, 4]),
        f.predict_interval([-1, 1, 4]),
        f.simulate(2, repetitions=2),
        f.components(2),
    ]
    return [part.sort_index() for part in (*parts, f.loglik_)]


@pytest.mark.parametrize("method", ["auto", "bootstrap"])
def test_chunks_threads_and_order_change_nothing(kind, many, method, monkeypatch):
    model = kind(interval_method=method, n_paths=200)
    expected = everything(model.clone(), panel(**many))
    monkeypatch.setattr(batch, "CHUNK_COST", 150)
    found = everything(model.clone().set_params(n_jobs=2), panel(**dict(reversed(many.items()))))
    assert all(a.equals(b) for a, b in zip(found, expected, strict=True))


def test_worker_processes_change_nothing(many, monkeypatch):
    expected = ETSForecaster().fit(panel(**many)).predict(3)
    monkeypatch.setattr(batch, "CHUNK_COST", 500)
    with joblib.parallel_config("loky", n_jobs=2):
        assert ETSForecaster().fit(panel(**many)).predict(3).equals(expected)


def test_an_interrupt_stops_the_fit_at_the_next_chunk(many, monkeypatch):
    calls, real = [], fitting.fit_chunk

    def interrupting(*job):
        calls.append(1)
        _thread.interrupt_main()
        return real(*job)

    monkeypatch.setattr(batch, "CHUNK_COST", 150)
    monkeypatch.setattr(fitting, "fit_chunk", interrupting)
    forecaster = ETSForecaster()
    with pytest.raises(KeyboardInterrupt):
        forecaster.fit(panel(**many))
    assert (len(calls), forecaster.is_fitted) == (1, False)


def test_verbose_shows_a_bar_or_names_the_extra(many, capsys, monkeypatch):
    ETSForecaster(verbose=True).fit(panel(**many))
    assert "100%" in capsys.readouterr().err
    monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    with pytest.raises(ImportError, match=r"skets\[progress\]"):
        ETSForecaster(verbose=True).fit(panel(**many))


def test_on_error(kind, y):
    twice = pd.concat([y[:9], y[8:]])
    data = panel(
        good=y, empty=y * np.nan, infinite=y.mask(y.index == "2016-02", np.inf), twice=twice
    )
    with pytest.raises(ValueError, match=r"series 'empty'.*missing.*2 more.*on_error"):
        kind().fit(data)
    with pytest.warns(UserWarning, match="3 series could not be fitted") as caught:
        f = kind(on_error="nan").fit(data)
    assert len(caught) == 1
    assert pd.isna(f.failure_["good"])
    assert "2016-02" in f.failure_["infinite"]
    assert "2015-09 appears more than once" in f.failure_["twice"]
    assert "every value is missing" in str(f.summary())
    for result in (
        f.predict(2),
        f.predict_interval(2),
        f.predict_var(2),
        f.simulate(2, repetitions=2),
    ):
        assert result.drop("good", level=0).isna().all(axis=None)
        assert result.loc["good"].notna().all(axis=None)
    assert f.predict(2).loc["good", "sales"].tolist() == kind().fit(y).predict(2).tolist()
    assert (
        f.update(panel(empty=y), update_params=False).predict(2).loc["empty"].notna().all(axis=None)
    )


def test_a_daemon_process_still_gets_its_threads(monkeypatch):
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    here = threading.get_ident()
    assert here not in set(batch.Workers(2).map(threading.get_ident, [()] * 4, 4))
    assert set(batch.Workers().map(threading.get_ident, [()] * 4, 4)) == {here}
    with joblib.parallel_config("threading", n_jobs=2):
        assert here not in set(batch.Workers().map(threading.get_ident, [()] * 4, 4))

import copy
import pickle
import pickletools

import joblib
import numpy as np
import pandas as pd
import pytest
from sktime.base import load

from skets.forecasters import storage
from tests.fixtures.make_stored import answers
from tests.support import FIXTURES, assert_close, panel, ragged


def by_joblib(forecaster, path):
    joblib.dump(forecaster, path)
    return joblib.load(path, mmap_mode="r")


def by_save(forecaster, path):
    forecaster.save(path).close()
    return load(str(path))


@pytest.mark.parametrize(
    "trip",
    [lambda f, _: pickle.loads(pickle.dumps(f)), lambda f, _: copy.deepcopy(f), by_joblib, by_save],
    ids=["pickle", "deepcopy", "joblib", "save"],
)
def test_a_stored_forecaster_is_whole(kind, trip, tmp_path):
    y = panel(**ragged())
    past = y.groupby(level=0).head(-2)
    original = kind(random_state=np.random.default_rng(1)).fit(past, fh=3)
    stored = trip(original, tmp_path / "model")
    pd.testing.assert_frame_equal(stored.predict(), original.predict())
    assert stored.simulate(2).equals(original.simulate(2))
    assert str(stored.summary("a")) == str(original.summary("a"))
    for f in (stored, original):
        f.update(y, update_params=False)
    pd.testing.assert_frame_equal(stored.predict_interval(), original.predict_interval())


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("stored_v*/*.pickle")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_forecasters_of_every_format_version_open(path):
    assert_close(
        answers(pickle.loads(path.read_bytes())), np.loadtxt(path.with_suffix(".txt")), 1e-8
    )


def test_the_current_version_has_fixtures():
    assert len(list(FIXTURES.glob(f"stored_v{storage.FORMAT_VERSION}/*.pickle"))) == 4


def test_the_only_modules_named_are_skets_itself_and_numpy(kind):
    stream = pickle.dumps(kind().fit(panel(**ragged()), fh=3), protocol=2)
    modules = {arg.split()[0] for op, arg, _ in pickletools.genops(stream) if op.name == "GLOBAL"}
    assert {m for m in modules if not m.startswith(("numpy", "_codecs", "__builtin__"))} == {
        "skets"
    }


def test_a_newer_format_is_refused(kind, y, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", 99)
        stream = pickle.dumps(kind().fit(y))
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        pickle.loads(stream)

import copy
import decimal
import pickle
import pickletools

import joblib
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sktime.base import load

import skets
from skets import ThetaForecaster
from skets.storage import encoding, formats
from tests.fixtures.make_stored import answers
from tests.support import FIXTURES, assert_close, panel, ragged, seasonal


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
    assert len(list(FIXTURES.glob(f"stored_v{formats.FORMAT_VERSION}/*.pickle"))) == 8


def modules_named(forecaster):
    stream = pickle.dumps(forecaster, protocol=2)
    modules = {arg.split()[0] for op, arg, _ in pickletools.genops(stream) if op.name == "GLOBAL"}
    return {each.split(".")[0] if each.startswith("numpy") else each for each in modules} - {
        "numpy",
        "_codecs",
        "__builtin__",
    }


def test_the_only_modules_named_are_skets_itself_and_numpy(kind):
    assert modules_named(kind().fit(panel(**ragged()), fh=3)) == {"skets"}


def assert_stored_without_pandas(y, fh=3):
    original = ThetaForecaster().fit(y, fh=fh)
    assert modules_named(original) <= {"skets", "datetime", "decimal"}
    stored = pickle.loads(pickle.dumps(original))
    found, expected = stored.predict_interval(), original.predict_interval()
    pd.testing.assert_frame_equal(found, expected, check_freq=False)
    return original, stored


DECIMALS = [decimal.Decimal("1.50"), decimal.Decimal("2.25")]
STAMPS = pd.date_range("2020-01-01", periods=2, tz="Europe/Berlin")
LABELS = [
    pd.Index(DECIMALS, dtype=pd.ArrowDtype(pa.decimal128(10, 2))),
    pd.Index(DECIMALS, dtype=pd.ArrowDtype(pa.decimal256(40, 2))),
    pd.Index([b"ab", b"cd"], dtype=pd.ArrowDtype(pa.binary(2))),
    pd.Index(["a", "b"], dtype=pd.ArrowDtype(pa.string())),
    pd.Index(STAMPS.tz_localize(None), dtype=pd.ArrowDtype(pa.timestamp("us"))),
    pd.Index([1, 2], dtype="Int32"),
    STAMPS,
    pd.interval_range(0, 2),
    pd.CategoricalIndex(pd.cut([1, 9], 2)),
    pd.Index(["a", STAMPS[0]], dtype=object),
    pd.Index([pd.Period("2020Q1"), pd.Timedelta(days=1)], dtype=object),
]


@pytest.mark.parametrize("labels", LABELS, ids=lambda labels: str(labels.dtype))
def test_labels_of_any_type_are_stored_without_pandas(labels):
    y = pd.concat([seasonal(20), seasonal(20, seed=1)], axis=1, keys=[0, 1])
    long = y.T.stack().to_frame(labels[1])
    long.index = long.index.set_levels(labels, level=0)
    original, stored = assert_stored_without_pandas(long)
    assert stored.update(long).predict().equals(original.predict())
    assert_stored_without_pandas(y.set_axis(labels, axis=1))


@pytest.mark.parametrize(
    "freq",
    [
        pd.offsets.CustomBusinessDay(holidays=["2024-02-13"], weekmask="Mon Tue Wed Sat"),
        pd.offsets.CustomBusinessDay(calendar=np.busdaycalendar("1101010", ["2024-02-13"])),
        pd.offsets.CustomBusinessMonthEnd(holidays=["2025-12-31"]),
        pd.offsets.BusinessHour(start="08:00", end="14:00"),
    ],
    ids=repr,
)
def test_frequencies_with_settings_are_stored_without_pandas(freq):
    index = pd.date_range("2024-01-01 08:00", periods=32, freq=freq)
    _, stored = assert_stored_without_pandas(seasonal(22).set_axis(index[:22]), fh=10)
    assert stored.predict().index.tolist() == index[22:].tolist()


@pytest.mark.parametrize(
    ("values", "dtype"),
    [(DECIMALS, "decimal128(10, 2)[pyarrow]"), ([b"ab", b"cd"], "fixed_size_binary[2][pyarrow]")],
)
def test_sized_arrow_labels_open_as_version_one_stored_them(values, dtype):
    stored = {"__skets__": "index", "values": np.array(values, object), "dtype": dtype, "name": 0}
    index = encoding.decode(stored)
    assert (index.tolist(), str(index.dtype)) == (values, dtype)


def test_labels_of_a_type_that_cannot_be_rebuilt_stay_labels():
    labels = pd.Index(["a", "b"], dtype=pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string())))
    assert encoding.decode(encoding.encode(labels)).tolist() == ["a", "b"]


def test_the_release_is_stored_and_is_no_attribute(kind, y):
    f = kind().fit(y)
    assert f.__getstate__()["skets_version"] == skets.__version__
    assert not hasattr(pickle.loads(pickle.dumps(f)), "skets_version")


def test_a_newer_format_is_refused(kind, y, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(formats, "FORMAT_VERSION", 99)
        patch.setattr(formats, "__version__", "7.1.0")
        stream = pickle.dumps(kind().fit(y))
    with pytest.raises(ValueError, match=r"skets 7\.1\.0 in format version 99.*Upgrade"):
        pickle.loads(stream)


def test_a_forecaster_of_format_1_goes_on_as_it_was():
    f = pickle.loads((FIXTURES / "stored_v1/ets.pickle").read_bytes())
    assert [f.get_params()[name] for name in ("use_boxcox", "robust", "nonnegative")] == [False] * 3
    assert f.outliers_.map(len).sum() == f.smooth_sp_.map(len).sum() == 0
    before = f.predict_interval(3)
    f.update(panel(new=ragged()["a"] * 2), update_params=False)
    again = pickle.loads(pickle.dumps(f))
    assert again.predict_interval(3).drop("new", level=0).equals(before)
    assert again.model_["b"] in str(again.summary("b"))

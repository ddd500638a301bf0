"""Fits and stored forecasters give the answers that the release 716fe3e gave."""

import gzip
import pickle

import numpy as np
import pytest

from tests.fixtures import make_frozen
from tests.fixtures.make_frozen import FROZEN, answers

FITS = make_frozen.textbook() | make_frozen.searches()
STORED = dict(make_frozen.stored())


def assert_frozen(model, X, name, rtol=1e-8):
    found, expected = answers(model, X), np.load(FROZEN / f"{name}.npz")
    assert list(found) == list(expected)
    for question, values in expected.items():
        rounding = rtol * np.abs(values[np.isfinite(values)]).max(initial=0.0) * 1e-2
        np.testing.assert_allclose(found[question], values, rtol, rounding, err_msg=question)


@pytest.mark.parametrize("name", make_frozen.textbook())
def test_a_new_textbook_fit(name):
    model, y, X = FITS[name]
    # Another processor rounds differently, and the optimiser then stops at another point.
    assert_frozen(model.clone().fit(y, X), X, name, rtol=1e-5)


@pytest.mark.parametrize("name", FITS)
def test_a_stored_fit_of_each_kind(name):
    model = pickle.loads(gzip.decompress((FROZEN / f"{name}.pickle.gz").read_bytes()))
    assert_frozen(model, FITS[name][2], name)
    assert_frozen(pickle.loads(pickle.dumps(model)), FITS[name][2], name)


@pytest.mark.parametrize("name", STORED)
def test_a_stored_fit_of_each_format(name):
    model = pickle.loads(STORED[name].read_bytes())
    assert_frozen(model, make_frozen.regressors_of(STORED[name]), name)

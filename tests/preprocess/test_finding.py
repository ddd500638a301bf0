"""A new known effect takes one class and one entry in the list."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from skets import ETSForecaster
from skets.preprocess import adjustment
from skets.preprocess.finding import Effect, Finding
from tests.preprocess.data import dated, noise
from tests.support import assert_close, panel


@dataclass
class Squares(Finding):
    """Steps whose position is a square number stand apart from the others."""

    column = "square"
    size: np.ndarray

    @classmethod
    def find(cls, spec, series, batch, working):
        data, roots = working(), np.arange(10)
        own = [data.y[begin:end] for begin, end in zip(data.begin, data.end, strict=True)]
        size = np.array([y[roots**2].mean() - np.median(y) for y in own])
        return cls(size * (size > 0.1))

    def effect(self, series, steps):
        return Effect(self.size[steps.owner] * (np.sqrt(steps.position.clip(0)) % 1 == 0))

    def describe(self, spec, series, words):
        yield f"Square positions stand out, as at {words.stamps(np.array([4]))}."


@pytest.fixture
def fitted(monkeypatch):
    monkeypatch.setattr(adjustment, "EFFECTS", [*adjustment.EFFECTS, Squares])
    plain = 100 + noise(98)[:, 0]
    marked = plain + 50 * (np.sqrt(np.arange(98)) % 1 == 0)
    return ETSForecaster().fit(panel(marked=dated(marked), plain=dated(plain)))


def test_it_shows_in_forecasts_and_paths(fitted):
    expected = [100, 100, 150, 100, 100, 100, 100, 100]
    assert_close(fitted.predict(4), expected, 0.02)
    assert_close(fitted.predict_quantiles(4, alpha=0.5), expected, 0.02)
    assert_close(fitted.simulate(4, repetitions=200).mean(axis=1), expected, 0.02)


def test_it_shows_in_components_and_the_summary(fitted):
    assert_close(fitted.components(4)["square"], [0, 0, 50, 0, 0, 0, 0, 0], 0.05)
    assert_close(fitted.components().loc["marked", "square"].iloc[80:83], [0, 50, 0], 0.05)
    assert "Square positions stand out, as at 2015-05-01" in str(fitted.summary("marked"))
    assert "Square" not in str(fitted.summary("plain"))


def test_it_is_stored(fitted):
    stored = pickle.loads(pickle.dumps(fitted))
    assert stored.predict_interval(4).equals(fitted.predict_interval(4))


def test_it_moves_the_chance_of_sparse_demand(monkeypatch):
    monkeypatch.setattr(adjustment, "EFFECTS", [*adjustment.EFFECTS, Squares])
    y = 1.0 * ((np.arange(98) % 5 == 0) | (np.sqrt(np.arange(98)) % 1 == 0))
    parts = ETSForecaster(sp=1).fit(y).components(4)
    assert parts["chance"].iloc[2] > 3 * parts["chance"].iloc[1]
    assert (parts["square"] > 0).tolist() == [False, False, True, False]
    assert_close(parts["level"] * parts["seasonal"] + parts["square"], parts["forecast"])

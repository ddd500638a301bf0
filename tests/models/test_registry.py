"""A new model takes one class and one entry in the registry."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest

from skets import ETSForecaster
from skets.models import registry
from skets.models.model import Share, SideModel
from tests.preprocess.data import dated, noise
from tests.support import assert_close, panel


def five_steps_back(data, times):
    """Repeat the five values before each time, which no period of monthly data does."""
    beyond = np.maximum(times - (data.end - data.begin)[:, None], 0)
    earlier = times - 5 * (beyond // 5 + 1)
    return np.where(earlier >= 0, data.y.take(data.begin[:, None] + earlier, mode="clip"), np.nan)


@dataclass
class Fives(SideModel):
    weight: np.ndarray
    deviation: np.ndarray

    @classmethod
    def fit(cls, spec, series, validation):
        return cls(*validation.weigh(five_steps_back))

    def predict(self, series, data, times):
        return Share.of(self.weight, five_steps_back(data, times), self.deviation[:, None])


CYCLE = np.resize([100, 130, 90, 115, 70], 110)


@pytest.fixture
def fitted(monkeypatch):
    monkeypatch.setattr(registry, "SIDE_MODELS", [Fives, *registry.SIDE_MODELS])
    y = panel(
        fives=dated(CYCLE[:100] + noise(100)[:, 0]), line=dated(np.arange(100) + noise(100)[:, 1])
    )
    return ETSForecaster().fit(y)


def test_it_takes_over_the_forecast_the_intervals_and_the_paths(fitted):
    assert_close(fitted.predict(7).loc["fives"], CYCLE[100:107], 0.04)
    bounds = fitted.predict_interval(7, coverage=0.9).loc["fives"].to_numpy()
    assert 2 < np.diff(bounds).min() <= np.diff(bounds).max() < 10
    paths = fitted.simulate(7, repetitions=4000).loc["fives"]
    assert_close(paths.quantile([0.05, 0.95], axis=1).T, bounds, 0.01)


def test_it_leaves_other_series_alone(fitted):
    alone = ETSForecaster().fit(dated(np.arange(100) + noise(100)[:, 1]))
    assert_close(fitted.predict(3).loc["line"], alone.predict(3))
    assert "Fives" not in str(fitted.summary("line"))


def test_it_shows_in_the_components_and_the_summary(fitted):
    parts = fitted.components(5).loc["fives"]
    assert_close(parts["forecast"], fitted.predict(5).loc["fives"])
    assert "Fives has 100% of the weight" in str(fitted.summary("fives"))


def test_it_is_stored_and_follows_updates(fitted):
    stored = pickle.loads(pickle.dumps(fitted))
    assert stored.predict_interval(4).equals(fitted.predict_interval(4))
    stored.update(panel(fives=dated(CYCLE[:102] * 1.0)[100:]), update_params=False)
    assert_close(stored.predict(5).loc["fives"], CYCLE[102:107], 0.04)

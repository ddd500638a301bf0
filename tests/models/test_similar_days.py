"""The similar-days model: its kernel beside a twin, and what it learns of the week."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skets import ETSForecaster
from skets.kernels.layout import Data
from skets.kernels.similar import Days
from skets.models.similar_days import model
from tests.support import assert_close, panel


@settings(max_examples=30)
@given(
    m=st.integers(2, 6), offset=st.integers(0, 50), rest=st.integers(0, 127), seed=st.integers(0, 9)
)
def test_the_means_equal_their_twin(m, offset, rest, seed):
    rng = np.random.default_rng(seed)
    y = np.where(rng.random(90) < 0.1, np.nan, rng.normal(size=90))
    stop = int(rng.integers(5 * m, 90))
    t, expected = stop + int(rng.integers(0, 3 * m)), []
    past = np.arange(t % m, stop, m)[::-1][: model.MEMORY]
    weekday, others = (t + offset) // m % 7, (past + offset) // m % 7
    for discount, same_kind, other in model.SETTINGS:
        factor = np.where(rest >> others & 1 == rest >> weekday & 1, same_kind, other)
        weights = discount ** np.arange(len(past)) * np.where(others == weekday, 1, factor)
        values, weights = y[past][seen := ~np.isnan(y[past])], weights[seen]
        trust = np.ones(len(values))
        for _ in range(3):
            mean = np.average(values, weights=weights * trust)
            variance = np.average((values - mean) ** 2, weights=weights * trust)
            trust = 1 / (1 + 2 * (values - mean) ** 2 / (variance + 1e-12))
        expected.append(mean)
    relations = np.vstack([np.ones(8), *model.SETTINGS.T[1:]])
    table = model.SETTINGS[:, 0] ** np.arange(model.MEMORY)[:, None, None] * relations
    days = Days(np.array([m]), np.array([offset]), np.array([rest]), table.reshape(-1, 1, 8))
    data = Data(y, np.empty((0, 0)), np.array([0]), np.array([90]))
    assert_close(model._means(data, days, np.array([[t]]), np.array([[stop]])), expected)


def office(start, days, rest=(5, 6), seeds=20, tz=None, freq="h"):
    index = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=freq, tz=tz)[
        :-1
    ]
    works = np.where(index.day_of_week.isin(rest), 80, 800) * ((index.hour > 8) & (index.hour < 18))
    rate = np.broadcast_to(60 + works[:, None], (len(index), seeds))
    return pd.DataFrame(np.random.default_rng(0).poisson(rate) * 1.0, index)


@pytest.mark.parametrize(
    ("start", "rest", "named"),
    [("2024-04-01", (5, 6), "Saturday and Sunday"), ("2024-03-31", (4, 5), "Friday and Saturday")],
)
def test_one_weekend_is_enough_whichever_days_it_has(start, rest, named):
    f = ETSForecaster().fit(office(start, 12, rest))
    peaks = f.predict(72).to_numpy().reshape(3, 24, -1).max(axis=1)
    assert (peaks[:2] > 100).all()
    assert (peaks[:2] < 430).all()
    assert (peaks[2] > 700).all()
    assert f"with {named} as days of rest" in str(f.summary(0))


def test_one_odd_day_hardly_moves_the_mean():
    y = np.r_[np.ones(54), 0.0, 0.0]
    weights = np.ones((4 * 28, 1, 8))
    days = Days(np.array([2]), np.array([0]), np.array([0]), weights)
    data, end = Data(y, np.empty((0, 0)), np.array([0]), np.array([56])), np.array([[56]])
    assert_close(model._means(data, days, end, end), 1.0, 1e-4)


def test_it_keeps_to_the_local_clock():
    y = office("2024-03-13", 22, tz="Europe/Berlin", seeds=3)
    points = ETSForecaster().fit(y[:-24]).predict(24)
    assert_close(points, y[-24:].mean(axis=1).to_numpy()[:, None] + 0 * points, atol=90)


def test_a_holiday_is_not_taken_for_its_weekday():
    y = office("2024-04-08", 43, seeds=3)
    for day in ("2024-05-01", "2024-05-09", "2024-05-20"):
        y.loc[day] = y.loc["2024-04-14"].to_numpy()
    points = ETSForecaster(holidays="DE").fit(y[:"2024-05-19"]).predict(24 * 4)
    assert points.loc["2024-05-20"].max(axis=None) < 300
    assert points.loc["2024-05-23"].max().min() > 750


@pytest.fixture(scope="module")
def fit():
    y = office("2024-04-01", 26, seeds=1, freq="30min")[0]
    f = ETSForecaster().fit(y[:-96])
    assert f._fitted.record.weight_of(model.SimilarDays)[0] > 0.3
    return f, y


def test_the_latest_errors_fade_as_the_formula_says():
    y = np.ones(6 * 24)
    y[-24], y[-1] = 1.5, 3.0
    days = Days(np.array([24]), np.array([0]), np.array([0]), np.ones((4 * 28, 1, 8)))
    data, lead = Data(y, np.empty((0, 0)), np.array([0]), np.array([len(y)])), np.arange(72)

    def forecast(*carry):
        mix = np.full((1, 8), 1 / 8)
        fitted = model.SimilarDays(None, None, mix, None, np.array([carry]), None)
        return fitted._forecast(days, data, len(y) + lead[None])[0]

    first = 0.8 * np.exp(-lead / 8)
    later = (1 - first) * 0.5 ** (1 + lead // 24) * np.resize(y[-24:] - 1, 72)
    assert_close(forecast(0.8, 0.5) - forecast(0.0, 0.0), 2 * first + later, atol=1e-12)


def test_its_paths_have_its_intervals_and_those_cover(fit):
    f, y = fit
    lower, upper = f.predict_interval(96, coverage=0.9).to_numpy().T
    paths = f.simulate(96, repetitions=5000).to_numpy().T
    assert_close(((lower <= paths) & (paths <= upper)).mean(axis=0), 0.9, atol=0.02)
    assert 0.8 < ((lower <= y[-96:]) & (y[-96:] <= upper)).mean() <= 1
    assert_close(f.components(96)["forecast"], f.predict(96))


def test_it_follows_updates_and_sees_no_later_value(fit):
    f, y = fit
    later = f.rewind(len(y) - 96).update(1.2 * y[-96:], update_params=False)
    assert_close(later.rewind(len(y) - 96).predict(5), f.predict(5))
    assert later.predict([4 * 48 + 24]).item() > 1.02 * f.predict([6 * 48 + 24]).item()
    assert np.isfinite(f.rewind("start").predict(3)).all()


def test_a_series_gets_the_same_alone_and_in_a_panel(fit):
    f, y = fit
    others = {"short": y[:200], "long": office("2024-01-01", 60, seeds=1, freq="30min")[0]}
    together = ETSForecaster().fit(panel(own=y[:-96], **others))
    assert_close(together.predict_interval(100).loc["own"], f.predict_interval(100), 0)

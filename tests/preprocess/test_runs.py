"""Zeros that come and go: pauses, closures and low seasons."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skets import ETSForecaster
from skets.preprocess import runs
from tests.preprocess.data import DRAWS, base, bounds, dated, noise
from tests.support import assert_close

YEAR = np.array([4, 4, 4, 150, 500, 800, 900, 900, 500, 150, 4, 4.0])


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.text("0001?", max_size=25), min_size=1, max_size=4))
def test_runs_equal_a_slow_twin(texts):
    values = np.array([np.nan if c == "?" else int(c) for c in "".join(texts)], float)
    owner = np.arange(len(texts)).repeat(list(map(len, texts)))
    found = runs.measure(owner, values, len(texts))
    for i, text in enumerate(each.replace("?", "") for each in texts):
        ended = list(re.finditer("(?<=1)0+(?=1)", text))
        pause = len(text) - 1 - text.rfind("1") if "1" in text else 0
        like = [run for run in ended if 0 < pause <= 2 * len(run[0])]
        longest = max((len(run[0]) for run in ended), default=0)
        assert (found.pause[i], found.alike[i], found.longest[i]) == (pause, len(like), longest)
        assert found.unrivalled[i] == (sum(2 * len(run[0]) >= longest for run in ended) == 1)
        if like:
            after = [text[run.end() + 1 :][:pause].count("1") / pause for run in like]
            assert_close(found.after[i], np.mean(after))
            assert_close(found.miss[i], np.mean([abs(len(run[0]) - pause) for run in like]))


@pytest.mark.parametrize("zeros", range(6))
def test_a_chance_of_exactly_the_limit_is_not_unlikely(zeros):
    sales = 100 * (zeros + 1) - zeros - 2 + np.arange(2)
    assert runs.is_unlikely(1, zeros, sales).tolist() == [False, True]


def campsite(months, closed_from):
    y = np.round(np.resize(YEAR, months)[:, None] * (1 + 0.04 * noise(months)))
    y[(np.resize(YEAR, months) == 4) & (np.arange(months) >= closed_from)] = 0
    return y


@pytest.mark.parametrize(("months", "closed_from"), [(98, 48), (98, 84), (98, 94), (26, 12)])
def test_a_closed_winter_is_no_death(months, closed_from):
    f = ETSForecaster().fit(dated(campsite(months, closed_from)))
    assert_close(f.predict(5).iloc[4], 900, 0.15)
    assert bounds(f, 5, 0.8)[0][4].min() > 450


@pytest.mark.parametrize("months", [9, 30])
def test_a_summer_without_sales_is_a_stop(months):
    y = campsite(96 + months, 48)
    y[96:] = 0
    assert ETSForecaster().fit(dated(y)).predict(12).max(axis=None) < 300


@pytest.mark.parametrize("freq", ["D", "W"])
def test_a_second_closed_winter_ends_like_the_first(freq):
    days = pd.date_range("2019-01-01", "2021-12-10", freq=freq)
    mean = pd.Series(100.0 * ~days.month.isin([11, 12, 1, 2]), days)
    past = mean[:"2020-12-10"]
    y = np.random.default_rng(0).poisson(past.to_numpy()[:, None], (len(past), 5))
    f = ETSForecaster().fit(pd.DataFrame(y * 1.0, past.index))
    points = f.predict(len(mean) - len(past))
    assert_close(points["2021-04":"2021-09"].mean(), 100, 0.1)
    assert points["2021-01":"2021-01"].mean().max() < 15


def plant(slowing, pauses):
    """Days at 80, with pauses of these lengths, of which the last is under way."""
    share = np.concatenate([np.r_[np.ones(90), slowing, np.zeros(k)] for k in pauses])
    return dated(np.round(share[:, None] * (80 + 5 * noise(len(share)))), "D")


@pytest.mark.parametrize("slowing", [[], [0.7, 0.4, 0.15], [0.8, 0.6, 0.4, 0.2, 0.1]], ids=len)
@pytest.mark.parametrize("pauses", [(5, 5, 5), (3, 4, 5), (7, 5, 3)], ids=str)
def test_a_plant_that_paused_before_is_expected_back(slowing, pauses):
    f = ETSForecaster().fit(plant(slowing, pauses))
    assert f.predict_quantiles(21, alpha=[0.95]).min(axis=None) >= 70
    assert f.predict(21).iloc[-1].min() > 40


def test_a_pause_far_longer_than_any_before_is_a_stop():
    f = ETSForecaster().fit(plant([], (5, 5, 40)))
    assert (f.predict_quantiles(21, alpha=[0.95]) == 0).all(axis=None)


def test_paths_resume_as_the_forecast_says():
    f = ETSForecaster().fit(plant([0.5], (8, 10, 9))[0])
    paths = f.simulate(14, repetitions=20_000)
    assert_close(paths.mean(axis=1), f.predict(14), 0.02, 0.3)
    assert_close((paths <= 60).mean(axis=1), f.predict_proba(14).cdf(60.0), atol=0.012)


@pytest.mark.parametrize("months", [slice(40, 42), slice(30, 52), slice(70, 80)], ids=str)
def test_one_closure_is_like_a_gap(months):
    y = base(months, 0)
    f, gap = ETSForecaster().fit(y), ETSForecaster().fit(base(months, np.nan))
    assert_close(f.predict_interval(12), gap.predict_interval(12), 0.03)
    assert all(set(y.index[months]) <= set(each) for each in f.outliers_)
    assert "are a closure" in str(f.summary(0))
    assert not any(map(len, ETSForecaster(robust=False).fit(y[[0, 1]]).outliers_))


def test_a_closure_that_an_update_fills_in_counts_again():
    f = ETSForecaster().fit(base(slice(70, 80), 0))
    f.update(base()[70:], update_params=False)
    assert sum(map(len, f.outliers_)) < DRAWS


def shut_in(months, freq, end):
    """Return six campsites' past, and their mean over the next year."""
    days = pd.date_range("2019-01-01", pd.Timestamp(end) + pd.Timedelta("365D"), freq=freq)
    mean = pd.Series(100.0 * ~days.month.isin(months), days)
    past = mean[:end]
    y = np.random.default_rng(0).poisson(past.to_numpy()[:, None], (len(past), 6))
    return pd.DataFrame(y * 1.0, past.index), mean[len(past) :]


@pytest.mark.parametrize("freq", ["D", "W"])
@pytest.mark.parametrize("end", ["2021-07-01", "2021-12-20", "2023-01-20"])
@pytest.mark.parametrize("months", [[1, 2], [10, 11, 12, 1, 2, 3]])
def test_the_edges_of_a_closed_season_are_no_level_shifts(months, freq, end):
    y, mean = shut_in(months, freq, end)
    points = ETSForecaster().fit(y).predict(len(mean))
    assert_close(points[mean > 0].mean(), 100, 0.15)
    assert points[mean == 0].mean().max() < 10


def test_updates_notice_that_a_closed_season_does_not_end():
    y, mean = shut_in([1, 2], "W", "2023-01-20")
    zeros = pd.DataFrame(0.0, mean[:"2023-07"].index, y.columns)
    f = ETSForecaster().fit(y).update(zeros[:"2023-02"], update_params=False)
    assert_close(f.predict(20)[4:].mean(), 100, 0.15)
    assert f.update(zeros["2023-03":], update_params=False).predict(8).mean().max() < 30

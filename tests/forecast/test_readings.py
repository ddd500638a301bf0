"""Two readings of a series, and the inputs of which one alone was too sure. A column is a seed."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special

from skets import ETSForecaster
from skets.forecast.record import PlainReading
from skets.models.naive.model import Naive
from tests.preprocess.data import bounds, dated, noise
from tests.support import assert_close, panel

WEEK = np.array([1.1, 1.0, 0.95, 1.0, 1.15, 1.2, 0.7])


def shop(n, seeds=30, spread=0.1):
    return 500 * np.resize(WEEK, n)[:, None] * (1 + spread * noise(n, seeds))


def plain_weight(f):
    return f._fitted.record.weight_of(PlainReading)


def fading_rush(top=3.0):
    values = shop(400, spread=0.05)
    values[-12:] *= np.linspace(top, 1.7, 12)[:, None]
    return values


@pytest.fixture(scope="module")
def mixed():
    """A fit in which both readings have much weight."""
    y = dated(fading_rush(2.0), "D")
    weights = plain_weight(ETSForecaster().fit(y))
    f = ETSForecaster().fit(y := y[np.abs(weights - 0.5).argmin()])
    assert 0.15 < plain_weight(f)[0] < 0.85
    return f, y


def test_the_distribution_is_the_mixture_of_the_two(mixed):
    f = mixed[0]
    full, plain = (pickle.loads(pickle.dumps(f)) for _ in range(2))
    weight = plain_weight(f)[0]
    full._fitted.record.all_of(PlainReading)[0].weight[:] = 1e-300
    plain._fitted.record.all_of(PlainReading)[0].weight[:] = 1.0
    for p in (0.03, 0.5, 0.9):
        at = f.predict_quantiles(10, alpha=p).to_numpy()
        below = [each.predict_proba(10).cdf(at) for each in (full, plain)]
        assert_close((1 - weight) * below[0] + weight * below[1], p, 1e-5)
    assert_close(f.predict(10), (1 - weight) * full.predict(10) + weight * plain.predict(10))


def test_points_quantiles_paths_and_totals_agree(mixed):
    f = mixed[0]
    paths = f.simulate(10, repetitions=40_000)
    assert_close(paths.mean(axis=1), f.predict(10), 0.01)
    assert_close(f.predict_proba(10).mean(), f.predict(10))
    for p in (0.05, 0.5, 0.9):
        quantile = f.predict_quantiles(10, alpha=p).to_numpy()
        assert_close((paths <= quantile).mean(axis=1), p, atol=0.01)
    total = f.predict_total(10, alpha=[0.1, 0.9]).to_numpy()[0, 1:]
    assert_close([(paths.sum() <= each).mean() for each in total], [0.1, 0.9], atol=0.03)
    assert_close(f.simulate(4, random_errors=np.zeros((4, 1))), f.predict(4))


def test_the_components_make_up_the_mixed_forecast(mixed):
    f, parts = mixed[0], mixed[0].components(10)
    base = parts["level"] + parts["trend"]
    own = (
        base * parts["seasonal"]
        if f.model_.split(")")[0].endswith("M")
        else base + parts["seasonal"]
    )
    assert_close(own + parts.get("autoregression", 0.0), f.predict(10))


def test_both_readings_follow_updates_rewinds_and_storage(mixed):
    f, y = mixed
    more = pd.Series(y.iloc[-7:].to_numpy() / 2, y.index[-7:] + pd.Timedelta(days=7))
    later = pickle.loads(pickle.dumps(f)).update(more, update_params=False)
    assert plain_weight(later) == plain_weight(f)
    assert later.predict(7).mean() < 0.8 * f.predict(7).mean()
    assert_close(later.rewind(len(y)).predict_interval(9), f.predict_interval(9))


def test_a_series_is_read_alike_alone_and_in_a_panel(mixed):
    f, y = mixed
    others = {"calm": dated(shop(300)[:, 0], "D"), "months": dated(fading_rush()[-60:, 1], "D")}
    together = ETSForecaster().fit(panel(own=y, **others))
    assert_close(together.predict_interval(9).loc["own"], f.predict_interval(9), 0)


def test_the_summary_says_what_each_reading_expects():
    f = ETSForecaster().fit(dated(fading_rush(), "D"))
    apart = f.diagnostics()["flags"].str.contains("two readings")
    assert apart.any()
    assert "the full one expects a mean of" in str(f.summary(apart.idxmax()))
    calm = ETSForecaster().fit(dated(shop(400), "D"))
    assert not calm.diagnostics()["flags"].str.contains("two readings").any()


def test_a_step_that_holds_is_trusted_more_than_one_that_fades():
    values = shop(400, spread=0.05)
    values[-12:] *= 2
    holds, fades = (
        plain_weight(ETSForecaster().fit(dated(v, "D"))) for v in (values, fading_rush())
    )
    assert holds.mean() < 0.2
    assert fades.mean() > 2 * holds.mean()


@pytest.mark.parametrize("n", [6, 8, 9, 10, 11, 14, 20, 40])
def test_a_few_values_of_noise_get_no_trend(n):
    points = ETSForecaster().fit(dated(100 + 10 * noise(n, 300), "D")).predict([30])
    assert (abs(points - 100) > 25).mean(axis=None) < 0.12


def test_a_step_of_three_weeks_is_trusted_in_noisy_data():
    values = shop(400, spread=0.15)
    values[-21:] *= 0.5
    f = ETSForecaster().fit(dated(values, "D"))
    assert_close(f.predict(28).mean().median(), 250 * WEEK.mean(), 0.1)


@pytest.mark.parametrize(("shut", "rush"), [(21, 7), (14, 5), (42, 7)])
def test_a_rush_after_reopening_is_not_the_new_level(shut, rush):
    values = shop(500)
    usual = values[-84:-56].sum(axis=0)
    values[-shut - rush : -rush] = 0
    values[-rush:] *= np.linspace(2.6, 1.5, rush)[:, None]
    ratio = ETSForecaster().fit(dated(values, "D")).predict(28).sum() / usual
    assert ratio.min() > 0.8
    assert ratio.mean() < 1.6


@pytest.mark.parametrize("days", [3, 4, 5])
def test_a_few_quiet_days_leave_the_usual_level_in_the_interval(days):
    values = shop(228, spread=0.06)
    history = values[:200].copy()
    history[-days:] *= np.resize([0.35, 0.25, 0.6], days)[:, None]
    lower, upper = bounds(ETSForecaster().fit(dated(history, "D")), 28, 0.95)
    assert ((lower <= values[200:]) & (values[200:] <= upper)).mean(axis=0).min() > 0.8


def test_odd_months_in_a_trough_say_little_of_the_peak():
    season = np.array([50, 3, 2, 5, 10, 25, 40, 60, 80, 110, 130, 140.0])
    values = 10 * np.resize(season, 123)[:, None] * (1 + 0.08 * noise(123))
    values[-2:] *= 4
    ratio = ETSForecaster().fit(dated(values)).predict(12).sum() / (10 * season.sum())
    assert_close(ratio, 1, 1 / 3)


def test_a_wild_year_leaves_wide_intervals():
    values = (
        200 * (1 + 0.25 * np.cos(np.arange(150) * np.pi / 6))[:, None] * (1 + 0.02 * noise(150))
    )
    values[-9:] *= np.array([0.5, 0.15, 0.2, 0.5, 0.7, 0.8, 0.75, 0.5, 0.45])[:, None]
    f = ETSForecaster().fit(dated(values))
    assert (np.ptp(bounds(f, [12], 0.9), axis=0) > 0.4 * f.predict([12]).to_numpy()).all()


@pytest.mark.parametrize("length", [470, 520, 600, 700])
def test_waves_in_a_running_total_are_no_year(length):
    rng, day = np.random.default_rng(length), np.arange(length)[:, None]
    waves = [
        size * special.expit((day - rng.normal(centre, 25, 30)) / 15)
        for centre, size in [(80, 1e3), (300, 8e3), (440, 6e3), (650, 9e3)]
    ]
    total = rng.poisson(np.diff(sum(waves), axis=0, prepend=0) + 2).cumsum(axis=0) * 1.0
    assert (ETSForecaster().fit(dated(total, "D")).predict(60).min() > 0.97 * total[-1]).all()


@pytest.mark.parametrize("months", [15, 20])
def test_a_peak_that_came_twice_comes_again(months):
    truth = np.resize([200, 900, 300, 180, 150, 120, 100, 90, 130, 190, 200, 210], 32)[:, None]
    values = truth[:months] * (1 + 0.08 * noise(months))
    peaks = ETSForecaster().fit(dated(values)).predict(12).to_numpy().argmax(axis=0)
    assert (peaks == truth[months : months + 12].argmax()).all()


def test_only_a_series_that_comes_back_leans_on_its_past_mean():
    def weight_of_mean(values):
        record = ETSForecaster().fit(dated(1000 + values, "D"))._fitted.record
        return record.all_of(Naive)[0].weights[:, -1].mean()

    assert weight_of_mean(noise(400, 100)) > 0.25
    assert weight_of_mean(noise(400, 100).cumsum(axis=0)) < 0.03


def test_a_share_for_the_past_mean_raises_no_flag():
    f = ETSForecaster().fit(dated(shop(400), "D"))
    assert (f.fallback_weight_ > 0.5).any()
    assert not f.diagnostics()["flags"].str.contains("falls back").any()

"""Data and settings that many tests share."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent
FIXTURES = Path(__file__).parent / "fixtures"
TRENDS = [(None, False), ("add", False), ("add", True), ("mul", False), ("mul", True)]
FORMS = [
    {"error": error, "trend": trend, "damped_trend": damped, "seasonal": seasonal}
    for error, (trend, damped), seasonal in itertools.product(
        ("add", "mul"), TRENDS, (None, "add", "mul")
    )
]


def form_name(form):
    return "-".join(str(value) for value in form.values())


def seasonal(n=72, m=12, seed=0, start="2015-01"):
    """A positive monthly series with a trend, a season and noise."""
    rng, t = np.random.default_rng(seed), np.arange(n)
    level = 100 + 0.5 * t + rng.normal(0, 1.5, n).cumsum()
    values = level * (1 + 0.2 * np.sin(2 * np.pi * t / m)) + rng.normal(0, 2, n)
    return pd.Series(values, pd.period_range(start, periods=n, freq="M"), name="sales")


def panel(**series):
    return pd.concat(series, names=["id", "time"]).to_frame("sales")


def ragged():
    """Three series of different lengths that end on different dates."""
    return {
        "b": seasonal(60, seed=1),
        "a": seasonal(41, seed=2, start="2018-03"),
        "c": seasonal(15, seed=3, start="2016-07"),
    }


def fixed(form, periods=(4,)):
    """Every parameter of a form at a value, with gamma far from zero."""
    params = dict(form, sp=periods, smoothing_level=0.35, initial_level=101.0)
    if form["trend"]:
        params |= {
            "smoothing_trend": 0.08,
            "initial_trend": {"add": 0.7, "mul": 1.006}[form["trend"]],
        }
    if form["damped_trend"]:
        params["damping_trend"] = 0.9
    if form["seasonal"]:
        waves = [np.sin(2 * np.pi * np.arange(m) / m + k) / (k + 1) for k, m in enumerate(periods)]
        additive = form["seasonal"] == "add"
        params["initial_seasonal"] = [18 * wave if additive else 1 + 0.18 * wave for wave in waves]
        params["smoothing_seasonal"] = [0.45 / (k + 1) for k in range(len(periods))]
    return params


def assert_close(actual, expected, rtol=1e-9, atol=0.0):
    actual, expected = (
        np.squeeze(np.asarray(actual, float)),
        np.squeeze(np.asarray(expected, float)),
    )
    assert expected.ndim == 0 or actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def assert_sane(forecaster, data, h=12):
    """Finite, ordered quantiles, and points of the data's order of magnitude."""
    points = np.ravel(forecaster.predict(h))
    quantiles = forecaster.predict_quantiles(h, alpha=[0.025, 0.2, 0.5, 0.8, 0.975]).to_numpy()
    assert np.isfinite(points).all()
    assert np.isfinite(quantiles).all()
    assert (quantiles[:, 1:] >= quantiles[:, :-1]).all()
    assert np.abs(points).max() <= 10 * np.nanmax(np.abs(data))


# Even without a dashboard, a scheduler takes port 8787, for which two test workers would race.
LOCAL_CLUSTER = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
}

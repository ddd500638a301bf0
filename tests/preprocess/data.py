"""Made-up series with a known truth. Each column of a frame is one draw of the noise."""

import numpy as np
import pandas as pd

DRAWS = 40
MONTHS = np.arange(108)[:, None]
TRUTH = (100 + MONTHS) * (1 + 0.3 * np.sin(2 * np.pi * MONTHS / 12))
NEXT_YEAR = TRUTH[96:]


def dated(values, freq="MS", start="2015-01-01"):
    index = pd.date_range(start, periods=len(values), freq=freq)
    return pd.DataFrame(values, index) if np.ndim(values) == 2 else pd.Series(values, index)


def noise(length, draws=DRAWS, seed=0):
    return np.random.default_rng(seed).normal(size=(length, draws))


def base(months=slice(0), factor=1.0):
    """Eight years of a growing, seasonal series with 3% noise, some months times a factor."""
    values = TRUTH[:96] * (1 + 0.03 * noise(96))
    values[months] *= factor
    return dated(values)


def error(forecaster, truth=NEXT_YEAR, X=None):
    """The mean absolute error over all draws, as a share of the true mean."""
    return np.abs(forecaster.predict(len(truth), X).to_numpy() - truth).mean() / truth.mean()


def bounds(forecaster, h, coverage):
    found = forecaster.predict_interval(h, coverage=coverage).to_numpy()
    return found[:, ::2], found[:, 1::2]

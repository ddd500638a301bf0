"""Compile every kernel ahead of its first use, by forecasting small made-up series."""

import numpy as np
import pandas as pd

from skets.forecasters.base import SmoothingForecaster
from skets.forecasters.ets import ETSForecaster
from skets.forecasters.holt_winters import HoltWintersForecaster
from skets.forecasters.theta import ThetaForecaster

_HORIZON = 14


def warm_up() -> None:
    """Compile every kernel and cache it on disk, so that no later call has to compile.

    Without this, each kernel is compiled when a series first needs it. Call it once where you
    build an image or an environment. With a full cache it only loads the kernels, which also
    takes that cost out of a server's first request.

    Examples
    --------
    >>> import skets
    >>> skets.warm_up()
    """
    # Real calls, unlike a list of signatures, cannot drift from the types that the models pass.
    rng = np.random.default_rng(0)
    days = pd.date_range("2021-01-01", periods=1100)
    price = pd.DataFrame({"price": rng.uniform(1, 2, len(days))}, days)
    shop = _shop(days[:-_HORIZON], rng)
    _ask_everything(ETSForecaster(holidays={"2021-05-05": "fair", "2022-05-04": "fair"}), shop)
    _ask_everything(ETSForecaster(), shop, price)
    hours = pd.date_range("2021-01-01", periods=400, freq="h")
    _ask_everything(ETSForecaster(), pd.Series(rng.poisson(50 + hours.hour), hours))

    with_gap = shop["steady"][:60].mask(days[:60].day == 20)
    for forecaster in (HoltWintersForecaster(), ThetaForecaster(dynamic=True)):
        _ask_everything(forecaster, with_gap)
    pinned = ETSForecaster("add", "add", seasonal="add")
    _ask_everything(pinned, with_gap, price)
    pinned.cov_params()


def _shop(days: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    """Make daily series that between them need every part of the default."""
    year = 1 + 0.3 * np.sin(2 * np.pi * days.day_of_year.to_numpy() / 365)
    rate = 100 * year * (1 + days.day_of_week.to_numpy() / 6) * np.where(days.day == 1, 2, 1)
    sales = {
        "steady": rng.poisson(rate),
        "sparse": rng.poisson(rate / 500),
        "shifted": rng.poisson(rate * np.where(days < days[-100], 1, 3)),
        "wandering": 500 + rng.normal(0, 3, len(days)).cumsum(),
    }
    return pd.DataFrame(sales, days, dtype=float)


def _ask_everything(
    forecaster: SmoothingForecaster, y: pd.Series | pd.DataFrame, X: pd.DataFrame | None = None
) -> None:
    forecaster.fit(y[:-1], X).update(y[-1:], X, update_params=False)
    forecaster.predict_interval(_HORIZON, X)
    forecaster.predict_var(_HORIZON, X)
    forecaster.predict_proba(_HORIZON, X).cdf(forecaster.predict(_HORIZON, X).to_numpy().mean())
    forecaster.simulate(_HORIZON, X=X, repetitions=2, random_state=0)
    forecaster.diagnostics()

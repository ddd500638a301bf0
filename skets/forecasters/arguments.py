"""Read the horizons and the probabilities that a forecast is asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import ForecastingHorizon

from skets.core.settings import checks
from skets.core.settings.limits import MAX_HORIZON, MAX_LENGTH, require_within


def is_step_count(fh: Any) -> bool:
    """Tell whether fh is an int n that stands for the steps 1 to n."""
    return checks.is_integer(fh) and 0 < fh <= MAX_HORIZON


def listed_dates(fh: Any) -> list[Any]:
    """Return the dates, periods or texts of them that fh lists, if it does."""
    listed = list(fh) if isinstance(fh, list | tuple) else [fh]
    return listed if listed and isinstance(listed[0], str | pd.Period | pd.Timestamp) else []


def read_horizon(fh: Any, cutoff: pd.Index | None = None) -> ForecastingHorizon:
    """Return a fresh horizon, refusing a huge one before sktime builds it."""
    if isinstance(fh, pd.DataFrame):
        raise TypeError(
            "fh must give steps or dates; got a DataFrame. If it holds regressors, pass it as X, "
            "as in predict(fh=14, X=X)."
        )
    relative = None
    if isinstance(fh, float | np.floating):
        if not float(fh).is_integer():
            raise ValueError(f"fh must be a whole number of steps, such as 14; got {fh}.")
        fh = int(fh)
    if isinstance(fh, ForecastingHorizon):
        fh, relative = fh.to_pandas(), fh.is_relative
    elif dates := listed_dates(fh):
        fh = pd.Index(dates) if isinstance(dates[0], pd.Period) else pd.to_datetime(dates)
    elif checks.is_integer(fh):
        require_within(fh, MAX_HORIZON, "The horizon fh", "Ask for fewer steps.")
        fh = pd.Index(np.arange(min(fh, 1), fh + 1))
    elif isinstance(fh, range | pd.RangeIndex):
        require_within(len(fh), MAX_LENGTH + MAX_HORIZON, "The length of fh", "Shorten it.")
    found = ForecastingHorizon(list(fh) if isinstance(fh, tuple) else fh, relative, freq=cutoff)
    if not len(found):
        raise ValueError("fh is empty. Give it at least one step.")
    return found


def read_probabilities(name: str, given: Any) -> list[float]:
    """Return one or several distinct probabilities as a list."""
    values = list(given) if pd.api.types.is_list_like(given) else [given]
    for value in values:
        if not checks.is_number(value):
            raise ValueError(f"{name} must hold numbers between 0 and 1; got {value!r}.")
        if not 0 < value < 1:
            advice = f" For {value:g}%, pass {value / 100:g}." if 1 < value < 100 else ""
            raise ValueError(f"{name} must lie strictly between 0 and 1; got {value}.{advice}")
    if not values or len(set(values)) < len(values):
        raise ValueError(f"{name} must have at least one value, and none twice; got {given!r}.")
    return [float(value) for value in values]


def read_coverage(coverage: Any, skipped: Sequence[float] = ()) -> list[float]:
    """Return the distinct levels that ``coverage`` lists, which may be none."""
    given = [] if coverage is None else np.ravel(coverage).tolist()
    levels = [level for level in dict.fromkeys(given) if level not in skipped]
    return read_probabilities("coverage", levels) if levels else []

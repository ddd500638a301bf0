"""The candidates of a panel search, and their order of merit for each series."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid
from sktime.base import BaseObject

from skets.core.settings.limits import MAX_CANDIDATES, require_within
from skets.evaluation.scores import mean_over
from skets.evaluation.windows import read_forecasters
from skets.forecasters.base import SmoothingForecaster, settings_of


def read_candidates(forecaster: Any, param_grid: Any) -> tuple[list[dict[str, Any]], list[Any]]:
    """Return the settings of each candidate, and a forecaster with them. Bad ones are an error."""
    grid, named = (
        ParameterGrid({} if param_grid is None else param_grid),
        read_forecasters(forecaster),
    )
    count = len(named) * sum(math.prod(map(len, each.values())) for each in grid.param_grid)
    if not count:
        raise ValueError("param_grid is an empty list. Give a dict of lists, or None.")
    require_within(count, MAX_CANDIDATES, "The number of candidates", "Try fewer values.")
    settings, candidates = [], []
    for name, each in named.items():
        for params in grid:
            settings.append({"model": name} | params if isinstance(forecaster, Mapping) else params)
            own = {key: _cloned(value) for key, value in params.items()}
            candidates.append(_checked(each.clone().set_params(**own)))
    return settings, candidates


def _cloned(value: Any) -> Any:
    """Copy a grid's value, which nested settings would otherwise change for every candidate."""
    if type(value) in (list, tuple):
        return type(value)(map(_cloned, value))
    # scikit-learn's clone would lose an sktime object's configuration.
    return value.clone() if isinstance(value, BaseObject) else clone(value, safe=False)


def _checked(candidate: Any) -> Any:
    """Raise what a fit would for the settings of skets' forecasters, inside a wrapper too."""
    for each in (candidate, *candidate.get_params().values()):
        if isinstance(each, SmoothingForecaster):
            settings_of(each)
    return candidate


class Ranking(NamedTuple):
    """How the candidates did in the backtest."""

    score: np.ndarray  # [candidate, series]
    windows: np.ndarray  # [candidate, series]: how many the candidate forecast
    order: np.ndarray  # [place, series]: the candidates, best first
    overall_score: np.ndarray  # by candidate, over all series
    overall_order: np.ndarray

    def table(self, settings: list[dict[str, Any]], chosen: np.ndarray) -> pd.DataFrame:
        """Return a row for each series and candidate."""
        series, candidate = np.indices(self.score.T.shape).reshape(2, -1)
        described = {"candidate": range(len(settings)), "params": list(map(dict, settings))}
        for name in dict.fromkeys(name for each in settings for name in each):
            values = [each.get(name, np.nan) for each in settings]
            described[f"param_{name}"] = pd.Series(values, dtype=object)
        return (
            pd.DataFrame(described)
            .iloc[candidate]
            .reset_index(drop=True)
            .assign(
                score=self.score.T.ravel(),
                windows=self.windows.T.ravel(),
                rank=self.order.argsort(axis=0).T.ravel() + 1,
                chosen=chosen[series] == candidate,
            )
        )


def rank(cells: np.ndarray, per_series: bool) -> Ranking:
    """Rank candidates by their ``[candidate, window, series]`` scores. The first wins a tie.

    A window that a candidate cannot forecast counts as the worst score of any candidate there,
    so that failing on hard data is never a gain. A series with no score follows the whole panel.
    """
    windows = np.count_nonzero(~np.isnan(cells), axis=1)
    charged = np.where(np.isnan(cells), np.fmax.reduce(cells), cells)
    score = mean_over(charged, 1)
    overall_score = mean_over(charged, (1, 2))
    overall_order = np.lexsort((-windows.sum(axis=1), overall_score))
    own = windows.any(axis=0) & per_series
    order = np.where(own, np.lexsort((-windows, score), axis=0), overall_order[:, None])
    return Ranking(
        np.where(windows > 0, score, np.nan), windows, order, overall_score, overall_order
    )

"""The candidates of a panel search, and their order of merit for each series."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid, ParameterSampler
from sktime.base import BaseObject

from skets.core.settings import checks
from skets.core.settings.limits import MAX_CANDIDATES, require_within
from skets.evaluation.scores import mean_over, share
from skets.evaluation.windows import check_values, read_forecasters


def read_candidates(
    forecaster: Any, param_grid: Any, n_iter: Any, random_state: Any
) -> tuple[list[dict[str, Any]], list[Any]]:
    """Return the settings of each candidate, and a forecaster with them."""
    named, param_grid = read_forecasters(forecaster), {} if param_grid is None else param_grid
    if checks.is_sequence(param_grid) and not len(param_grid):
        raise ValueError("param_grid is an empty list. Give a dict of lists, or None.")
    if n_iter is None:
        try:
            grid = ParameterGrid(param_grid)
        except TypeError as error:
            raise TypeError(f"{error} To sample from distributions, give n_iter.") from None
        count = sum(math.prod(map(len, each.values())) for each in grid.param_grid)
    else:
        count, seed = checks.count("n_iter", n_iter), checks.seed("random_state", random_state)
        grid = ParameterSampler(param_grid, count, random_state=seed % 2**32)
    require_within(len(named) * count, MAX_CANDIDATES, "The number of candidates", "Try fewer.")
    settings, candidates = [], []
    for name, each in named.items():
        for params in grid:
            settings.append({"model": name} | params if isinstance(forecaster, Mapping) else params)
            own = {key: _cloned(value) for key, value in params.items()}
            candidates.append(check_values(each.clone().set_params(**own)))
    return settings, candidates


def _cloned(value: Any) -> Any:
    """Copy a grid's value, which nested settings would otherwise change for every candidate."""
    if type(value) in (list, tuple):
        return type(value)(map(_cloned, value))
    # scikit-learn's clone would lose an sktime object's configuration.
    return value.clone() if isinstance(value, BaseObject) else clone(value, safe=False)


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


def rank(cells: np.ndarray, per_series: bool, sizes: np.ndarray) -> Ranking:
    """Rank candidates by their ``[candidate, window, series]`` scores. The first wins a tie.

    A window that a candidate cannot forecast counts as the worst score of any candidate there,
    so that failing on hard data is never a gain. A series with no score follows the whole panel.
    A mean score is reported as a share of the mean of its ``[window, series]`` sizes.
    """
    windows = np.count_nonzero(~np.isnan(cells), axis=1)
    charged = np.where(np.isnan(cells), np.fmax.reduce(cells), cells)
    score = mean_over(charged, 1)
    overall_score = mean_over(charged, (1, 2))
    overall_order = np.lexsort((-windows.sum(axis=1), overall_score))
    own = windows.any(axis=0) & per_series
    order = np.where(own, np.lexsort((-windows, score), axis=0), overall_order[:, None])
    sizes = np.where(np.isnan(charged[0]), np.nan, sizes)
    score = share(np.where(windows > 0, score, np.nan), mean_over(sizes, 0))
    overall_score = share(overall_score, mean_over(sizes, (0, 1)))
    return Ranking(score, windows, order, overall_score, overall_order)

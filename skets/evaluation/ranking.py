"""The candidates of a panel search, and their order of merit for each series."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import ParameterGrid

from skets.evaluation.scores import mean_over
from skets.evaluation.windows import read_forecasters


def read_candidates(forecaster: Any, param_grid: Any) -> tuple[list[dict[str, Any]], list[Any]]:
    """Return the settings of each candidate, and a forecaster with them."""
    grid = list(ParameterGrid({} if param_grid is None else param_grid))
    if not grid:
        raise ValueError("param_grid is an empty list. Give a dict of lists, or None.")
    settings, candidates = [], []
    for name, each in read_forecasters(forecaster).items():
        for params in grid:
            settings.append({"model": name} | params if isinstance(forecaster, Mapping) else params)
            candidates.append(each.clone().set_params(**params))
    return settings, candidates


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

"""A search over settings that picks the best for each series of a panel."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Literal, Self, get_args

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import ParameterGrid, ParameterSampler
from sktime.base import BaseObject
from sktime.forecasting.base import BaseForecaster

from skets.core.settings import checks, options
from skets.core.settings.limits import MAX_CANDIDATES, require_room, require_within
from skets.evaluation.backtesting import check_values, checked_panel, read_forecasters, read_steps
from skets.evaluation.blocks import Block
from skets.evaluation.choice import Choice, Ranking, rank
from skets.evaluation.rolling import Roller, Windows, place_windows
from skets.evaluation.scores import Scorer
from skets.forecast.updating import Change
from skets.forecasters import caller
from skets.forecasters.arguments import read_horizon
from skets.forecasters.ets import ETSForecaster
from skets.forecasters.shell import Shell, fit_of, holding
from skets.forecasters.theta import ThetaForecaster
from skets.hierarchy.forecaster import HierarchyForecaster
from skets.hierarchy.structure import kinds_held
from skets.panel.horizon import positions_of
from skets.panel.panel import Panel

Scoring = Literal["rmsse", "mase", "mae", "wape"]
_BYTES_PER_FORECAST = 64  # at the peak of scoring one candidate
_BYTES_PER_SCORE = 48  # at the peak of ranking them
_SHARED_TAGS = ("capability:pred_int", "capability:insample", "capability:pred_int:insample")


class PanelSearchCV(Shell):
    """Backtest candidate settings, and forecast each series with those that did best for it.

    Once fitted it has its winners' methods. Those that sktime lacks, such as ``simulate`` and
    ``summary``, need every winner to be one of skets' forecasters.

    Parameters
    ----------
    forecaster : sktime forecaster, or a dict of them by name
        Clones are fitted, and so are clones of any estimator in the grid.
    param_grid : dict or list of dict, optional
        Lists of values by parameter name, as for scikit-learn's ``ParameterGrid``. With a dict
        of forecasters, each is tried with every setting. A candidate whose values cannot go
        together loses, with a warning.
    fh : int or list of int, optional
        The steps to score, and the default horizon of ``predict``. None scores the horizon
        that ``fit`` is given, or else one step.
    windows, step : int
        The number of cutoffs and the steps between them, as in ``backtest``.
    scoring : {"rmsse", "mase", "mae", "wape"}, sktime metric, or function of actual and forecast
        The score of the point forecasts to minimise.
    per_series : bool
        False picks one candidate for all series, by its mean score.
    n_iter : int, optional
        Sample so many settings from ``param_grid``, which may then hold distributions.
    random_state : int, Generator, RandomState or None
        The seed of that sample.
    verbose : bool
        Show a progress bar while fitting.

    Attributes
    ----------
    best_params_ : dict, or a Series of dicts if several series each have their own
        With a dict of forecasters, the key "model" has the winner's name.
    best_score_ : float, or a Series likewise
    best_forecaster_ : sktime forecaster
        The fitted winner, for one series or with ``per_series=False``.
    cv_results_ : DataFrame
        A row for each series and candidate, with its settings, score and rank.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skets import PanelSearchCV, ThetaForecaster
    >>> search = PanelSearchCV(ThetaForecaster(), {"sp": [1, 12]}, fh=12).fit(load_airline())
    >>> search.best_params_
    {'sp': 12}
    >>> len(search.predict())
    12
    """

    __module__ = "skets"  # stored forecasters name the public path

    _fitted: Choice
    _best: Any = None  # made when it is first asked for

    def __init__(
        self,
        forecaster: Any,
        param_grid: Any = None,
        *,
        fh: Any = None,
        windows: int = 3,
        step: int | None = None,
        scoring: Scoring | Callable[..., float] = "rmsse",
        per_series: bool = True,
        n_iter: int | None = None,
        random_state: options.Seed = None,
        verbose: bool = False,
    ) -> None:
        self.forecaster = forecaster
        self.param_grid = param_grid
        self.fh = fh
        self.windows = windows
        self.step = step
        self.scoring = scoring
        self.per_series = per_series
        self.n_iter = n_iter
        self.random_state = random_state
        self.verbose = verbose
        super().__init__()
        given = forecaster.values() if isinstance(forecaster, Mapping) else [forecaster]
        self._share_tags([each for each in given if isinstance(each, BaseForecaster)])

    def _share_tags(self, forecasters: list[Any]) -> None:
        shared = {tag: all(each.get_tag(tag) for each in forecasters) for tag in _SHARED_TAGS}
        self.set_tags(**shared)

    # To sktime, fh is the horizon last used. Here it is a parameter too, which get_params gives.
    @property
    def fh(self) -> Any:
        """The horizon that was last used or, before any, the parameter."""
        return self._scored_fh if self._fh is None else super().fh

    @fh.setter
    def fh(self, value: Any) -> None:
        self.__dict__.update(fh=value)

    @property
    def _scored_fh(self) -> Any:
        return vars(self)["fh"]

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's parameters.

        Parameters
        ----------
        deep : bool
            Whether to add the forecaster's own.

        Returns
        -------
        dict
            The values by name.

        Examples
        --------
        >>> from skets import PanelSearchCV, ThetaForecaster
        >>> PanelSearchCV(ThetaForecaster(), fh=6).get_params()["fh"]
        6
        """
        params = super().get_params(deep) | {"fh": self._scored_fh}
        return {name: value for name, value in params.items() if not name.startswith("fh__")}

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        if not callable(self.scoring):
            checks.one_of("scoring", self.scoring, get_args(Scoring))
        per_series = checks.flag("per_series", self.per_series)
        settings, candidates = self._candidates()
        panel = checked_panel(y, X, candidates)
        if kinds_held(panel.keys) and any(isinstance(c, HierarchyForecaster) for c in candidates):
            per_series = False  # a total's winner needs all its members
        if fh is None and self._scored_fh is not None:
            self._fh = fh = read_horizon(self._scored_fh)
        steps = self._steps(panel, fh)
        windows = place_windows(panel, steps, self.windows, self.step, _BYTES_PER_FORECAST)
        size = len(candidates) * windows.stop.size
        require_room(size, _BYTES_PER_SCORE, "The number of scores", "Try fewer candidates.")
        ranking, doubt = self._rank(windows, settings, candidates, per_series)
        nobody = np.full(len(panel.labels), -1)
        self._keep(Choice(panel, settings, candidates, ranking, nobody, []).fill(fh))
        caller.warn(doubt)
        return self

    def _candidates(self) -> tuple[list[dict[str, Any]], list[Any]]:
        """Return the settings of each candidate, and a forecaster with them."""
        named = read_forecasters(self.forecaster)
        param_grid = {} if self.param_grid is None else self.param_grid
        if checks.is_sequence(param_grid) and not len(param_grid):
            raise ValueError("param_grid is an empty list. Give a dict of lists, or None.")
        if self.n_iter is None:
            try:
                grid = ParameterGrid(param_grid)
            except TypeError as error:
                raise TypeError(f"{error} To sample from distributions, give n_iter.") from None
            count = sum(math.prod(map(len, each.values())) for each in grid.param_grid)
        else:
            count = checks.count("n_iter", self.n_iter)
            seed = checks.seed("random_state", self.random_state)
            grid = ParameterSampler(param_grid, count, random_state=seed % 2**32)
        require_within(len(named) * count, MAX_CANDIDATES, "The number of candidates", "Try fewer.")
        settings, candidates, several = [], [], isinstance(self.forecaster, Mapping)
        for name, each in named.items():
            for params in grid:
                settings.append({"model": name} | params if several else params)
                own = {key: _cloned(value) for key, value in params.items()}
                candidates.append(check_values(each.clone().set_params(**own)))
        return settings, candidates

    def _steps(self, panel: Panel, fh: Any) -> np.ndarray:
        """Return the steps to score."""
        if self._scored_fh is not None:
            return read_steps(self._scored_fh)
        if fh is None:
            return read_steps(1)
        positions = positions_of(panel, fh)
        return np.unique(np.maximum(positions - panel.stop[:, None] + 1, 1))

    def _rank(
        self, windows: Windows, settings: list[Any], candidates: list[Any], per_series: bool
    ) -> tuple[Ranking, str | None]:
        """Backtest the candidates. Return their ranking, and a word on those without a score."""
        scorer, cells, lost = Scorer(windows, candidates), [], []
        results = Roller(windows).roll_all(candidates, self.verbose)
        for params, rolled in zip(settings, results, strict=True):
            if windows.usable.any() and not rolled.made.any():
                example = rolled.example(windows.panel)
                lost.append(f"The candidate {params} failed in every window. {example}")
            if callable(self.scoring):
                cells.append(scorer.by_metric(self.scoring, rolled.values))
            else:
                cells.append(scorer.score(rolled.values)[self.scoring])
        sizes = np.nansum(np.abs(windows.actual), axis=2) if self.scoring == "wape" else np.ones(1)
        ranking = rank(np.stack(cells)[..., 0], per_series, sizes)
        if not windows.usable.any():
            return ranking, "No series is long enough for a window, so the first candidate is used."
        more = f" {len(lost) - 1:,} more failed too, and have no score in cv_results_."
        return ranking, lost[0] + more * (len(lost) > 1) if lost else None

    def _keep(self, choice: Any) -> None:
        self._best = None
        super()._keep(choice)
        self._share_tags([block.forecaster for block in choice.blocks])

    def _learn_more(self, old: Choice, panel: Panel, change: Change, refit: bool) -> Choice:
        return old.updated(panel, change, refit, self._fh)

    def _restore(self, stored: dict[str, Any]) -> Choice:
        blocks = [Block(**block) for block in stored["blocks"]]
        return replace(Choice(**stored), ranking=Ranking(**stored["ranking"]), blocks=blocks)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        if all(isinstance(block.forecaster, Shell) for block in self._fitted.blocks):
            return super()._predict_proba(fh, X, marginal)
        # sktime's default is normal, with the winners' means and variances.
        return BaseForecaster._predict_proba(self, marginal, fh=fh, X=X)

    @property
    def _has_one_winner(self) -> bool:
        return fit_of(self).panel.is_single or not self.per_series

    @property
    def best_params_(self) -> dict[str, Any] | pd.Series:
        """The winner's settings: a dict, or a Series of dicts if each series has its own."""
        choice = fit_of(self)
        if self._has_one_winner:
            return dict(choice.settings[choice.winner])
        return pd.Series([dict(choice.settings[k]) for k in choice.chosen], choice.panel.labels)

    @property
    def best_score_(self) -> float | pd.Series:
        """The winner's score: a float, or a Series if each series has its own winner."""
        choice = fit_of(self)
        if self._has_one_winner:
            return float(choice.ranking.overall_score[choice.winner])
        scores = np.take_along_axis(choice.ranking.score, choice.chosen[None], 0)[0]
        return pd.Series(scores, choice.panel.labels)

    @property
    def best_forecaster_(self) -> Any:
        """The fitted winner. Where each series has its own, ``select`` one series first."""
        choice = fit_of(self)
        if not self._has_one_winner and len(choice.chosen) > 1:
            raise AttributeError(
                "Each series has its own winner. Search with per_series=False, or ask for "
                "select(series).best_forecaster_."
            )
        panel, (block, *others) = choice.panel, choice.blocks
        if self._best is None and block.is_native and not others:
            fit = fit_of(block.forecaster)
            named = replace(fit.panel, series_name=panel.series_name)
            self._best = holding(block.forecaster, replace(fit, panel=named), self)
        elif self._best is None:  # it was fitted in parts, or to relabelled rows
            y, X = panel.frames()
            fh = None if self._fh is None else read_horizon(self._fh)
            self._best = choice.candidates[choice.winner].clone().fit(self._like_y(y), X, fh=fh)
        return self._best

    @property
    def cv_results_(self) -> pd.DataFrame:
        """A row for each series and candidate, with its settings, score and rank."""
        choice = fit_of(self)
        table = choice.ranking.table(choice.settings, choice.chosen)
        labels = choice.panel.labels.repeat(len(choice.settings))
        return table if choice.panel.is_single else table.set_axis(labels)

    def _get_fitted_params(self) -> dict[str, Any]:
        names = ("best_params", "best_score", "cv_results")
        return {name: getattr(self, f"{name}_") for name in names}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's estimator checks."""
        simple = ETSForecaster("add", None, seasonal=None)
        models = {"simple": simple, "theta": ThetaForecaster()}
        return [
            {"forecaster": simple, "param_grid": {"smoothing_level": [0.1, 0.6]}, "windows": 1},
            {"forecaster": models, "windows": 2, "scoring": "mae", "per_series": False},
        ]


def _cloned(value: Any) -> Any:
    """Copy a grid's value, which nested settings would otherwise change for every candidate."""
    if type(value) in (list, tuple):
        return type(value)(map(_cloned, value))
    # scikit-learn's clone would lose an sktime object's configuration.
    return value.clone() if isinstance(value, BaseObject) else clone(value, safe=False)

"""A search over settings that picks the best for each series of a panel."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skets.core.settings import checks
from skets.core.settings.limits import require_room
from skets.evaluation import scores
from skets.evaluation.blocks import Block
from skets.evaluation.choice import Choice
from skets.evaluation.ranking import rank, read_candidates
from skets.evaluation.rolling import SIDES, Roller
from skets.evaluation.windows import (
    checked_panel,
    naive_periods,
    place_windows,
    read_steps,
)
from skets.forecast import distribution
from skets.forecasters import faults
from skets.forecasters.arguments import read_horizon
from skets.forecasters.verbs import Verbs
from skets.panel import horizon
from skets.panel.floats import as_floats
from skets.panel.merging import merge, merge_and_move_back
from skets.panel.panel import Panel
from skets.panel.rows import in_order, match_columns, read_rows

_SCORINGS = ("rmsse", "mase", "mae")
_BYTES_PER_FORECAST = 64  # at the peak of scoring one candidate
_BYTES_PER_SCORE = 48  # at the peak of ranking them
_SHARED_TAGS = ("capability:pred_int", "capability:insample", "capability:pred_int:insample")


class PanelSearchCV(Verbs):
    """Backtest candidate settings, and forecast each series with those that did best for it.

    Parameters
    ----------
    forecaster : sktime forecaster, or a dict of them by name
        Clones are fitted, and so are clones of any estimator in the grid.
    param_grid : dict or list of dict, optional
        Lists of values by parameter name, as for scikit-learn's ``ParameterGrid``. With a dict
        of forecasters, each is tried with every setting.
    fh : int or list of int, optional
        The steps to score, and the default horizon of ``predict``. None scores the horizon
        that ``fit`` is given, or else one step.
    windows, step : int
        The number of cutoffs and the steps between them, as in ``backtest``.
    scoring : {"rmsse", "mase", "mae"}
        The score to minimise.
    per_series : bool
        False picks one candidate for all series, by its mean score.
    verbose : bool
        Show a progress bar while fitting.

    Attributes
    ----------
    best_params_ : dict, or a Series of dicts if several series each have their own
        With a dict of forecasters, the key "model" has the winner's name.
    best_score_ : float, or a Series likewise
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
    _tags = {"capability:random_state": False, "property:randomness": "deterministic"}  # noqa: RUF012

    _fitted: Choice  # type: ignore[assignment]
    _stored_as_plain_data = Choice

    def __init__(
        self,
        forecaster: Any,
        param_grid: Any = None,
        *,
        fh: Any = None,
        windows: int = 3,
        step: int | None = None,
        scoring: str = "rmsse",
        per_series: bool = True,
        verbose: bool = False,
    ) -> None:
        self.forecaster = forecaster
        self.param_grid = param_grid
        self.fh = fh
        self.windows = windows
        self.step = step
        self.scoring = scoring
        self.per_series = per_series
        self.verbose = verbose
        super().__init__()
        given = forecaster.values() if isinstance(forecaster, Mapping) else [forecaster]
        self._share_tags([each for each in given if isinstance(each, BaseForecaster)])

    def _share_tags(self, forecasters: list[Any]) -> None:
        self.set_tags(
            **{tag: all(each.get_tag(tag) for each in forecasters) for tag in _SHARED_TAGS}
        )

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
        params = super().get_params(deep)
        return {name: value for name, value in params.items() if not name.startswith("fh__")} | {
            "fh": self._scored_fh
        }

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        scoring = checks.one_of("scoring", self.scoring, _SCORINGS)
        per_series = checks.flag("per_series", self.per_series)
        settings, candidates = read_candidates(self.forecaster, self.param_grid)
        panel = checked_panel(y, X, candidates)
        if fh is None and self._scored_fh is not None:
            self._fh = fh = read_horizon(self._scored_fh)
        windows = place_windows(
            panel, self._steps(panel, fh), self.windows, self.step, _BYTES_PER_FORECAST
        )
        size = len(candidates) * windows.stop.size
        require_room(size, _BYTES_PER_SCORE, "The number of scores", "Try fewer candidates.")
        cells = self._backtest(Roller(panel, windows), settings, candidates, scoring)
        nobody = np.full(len(panel.labels), -1)
        choice = Choice(panel, settings, candidates, rank(cells, per_series), nobody, [])
        self._keep(choice.fill(fh))
        return self

    def _steps(self, panel: Panel, fh: Any) -> np.ndarray:
        """Return the steps to score."""
        if self._scored_fh is not None:
            return read_steps(self._scored_fh)
        if fh is None:
            return read_steps(1)
        positions = _positions(panel, fh)
        return np.unique(np.maximum(positions - panel.stop[:, None] + 1, 1))

    def _backtest(
        self, roller: Roller, settings: list[Any], candidates: list[Any], scoring: str
    ) -> np.ndarray:
        """Return the scores as ``[candidate, window, series]``."""
        panel, windows, cells = roller.panel, roller.windows, []
        if not windows.usable.any():
            faults.warn("No series is long enough for a window, so the first candidate is used.")
        baseline = scores.baseline(panel, windows, naive_periods(panel, candidates))
        for params, rolled in zip(settings, roller.roll_all(candidates, self.verbose), strict=True):
            if windows.usable.any() and not rolled.made.any():
                faults.warn(
                    f"The candidate {params} failed in every window. {rolled.example(panel)}"
                )
            cells.append(scores.score(rolled.values, windows.actual, baseline)[scoring][:, :, 0])
        return np.stack(cells)

    def _keep(self, choice: Any) -> None:
        super()._keep(choice)
        self._share_tags([block.forecaster for block in choice.blocks])

    def _update(
        self, y: Any, X: Any = None, update_params: bool = True, move_back: bool = False
    ) -> Self:
        old = self._fitted
        if move_back:
            merged, whole, stop = merge_and_move_back(old.panel, y, X)
            old = old.stopped_at(stop)
        else:
            whole = (merged := merge(old.panel, y, X)).panel
        faults.warn(merged.doubt)
        new = old.updated(merged.panel, merged.change, update_params, self._fh)
        self._keep(dataclasses.replace(new, panel=whole))
        return self

    def _read_question(self, fh: Any, X: Any) -> tuple[np.ndarray, Any]:
        """Return the positions of a horizon, and X with labels."""
        panel = self._fitted.panel
        positions = _positions(panel, fh)
        if isinstance(X, np.ndarray):
            values = horizon.regressors_at(panel, X, positions).reshape(positions.size, -1)
            X = pd.DataFrame(values, panel.grid_index(positions), panel.regressors)
        return positions, None if X is None else match_columns(X, panel.regressors)

    def _answer(self, method: str, fh: Any, X: Any, *levels: Any, **options: Any) -> pd.DataFrame:
        """Put a question to every winner, and label the answers as a single forecaster would."""
        panel, (positions, X) = self._fitted.panel, self._read_question(fh, X)

        def question(block: Block, X: Any) -> pd.DataFrame:
            return getattr(block.forecaster, method)(fh=block.horizon(panel, fh), X=X, **options)

        horizon.require_room_for(panel, positions.shape[1], 2 * math.prod(map(len, levels)))
        values = self._fitted.gather(question, positions, X, *levels)
        names = panel.columns.to_flat_index().rename(None)
        columns = pd.MultiIndex.from_product([names, *levels]) if levels else panel.columns
        return pd.DataFrame(panel.wide(values), panel.grid_index(positions), columns)

    def _predict(self, fh: Any, X: Any) -> pd.DataFrame:
        return self._answer("predict", fh, X)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: list[float]) -> pd.DataFrame:
        return self._answer("predict_quantiles", fh, X, alpha, alpha=alpha)

    def _predict_interval(self, fh: Any, X: Any, coverage: list[float]) -> pd.DataFrame:
        return self._answer("predict_interval", fh, X, coverage, SIDES, coverage=coverage)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> pd.DataFrame:
        if cov:
            raise ValueError("cov=True is not offered by a search.")
        return self._answer("predict_var", fh, X)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        # skpro is slow to import, and most programs never need it.
        from skets.forecasters.distribution import ForecastDistribution, Marginals

        panel, blocks = self._fitted.panel, self._fitted.blocks
        if not all(block.is_native for block in blocks):
            # sktime's default is normal, with the winners' means and variances.
            return super()._predict_proba(marginal, fh=fh, X=X)
        positions, X = self._read_question(fh, X)
        parts = [block.forecaster.predict_proba(fh, X, marginal) for block in blocks]
        # Number the cells of the whole table, to learn where those of each part belong.
        table = np.arange(positions.size * len(panel.columns)).reshape(*positions.shape, -1)
        places = [table[block.groups][:, :, block.columns].ravel() for block in blocks]
        order = np.argsort(np.concatenate(places))
        marginals = Marginals(
            distribution.join([part.marginals.cells for part in parts]), len(order)
        )
        return ForecastDistribution(
            marginals.take(order), panel.grid_index(positions), panel.columns
        )

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return y less its prediction.

        Parameters
        ----------
        y : like y in ``fit``, optional
            None is the history.
        X : DataFrame or array, optional
            Regressors for the rows after the history.

        Returns
        -------
        like y
            The residuals, which in the sample are those of one step.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import PanelSearchCV, ThetaForecaster
        >>> search = PanelSearchCV(ThetaForecaster(), {"sp": [1, 12]}).fit(load_airline())
        >>> len(search.predict_residuals())
        144
        """
        self.check_is_fitted()
        panel = self._fitted.panel
        if y is None:
            past, index = panel.past()
            y = pd.DataFrame(panel.values[:, past].T, index, panel.columns)
        elif isinstance(y := as_floats(y, "y"), np.ndarray):
            y = horizon.frame_from_array(panel, y, panel.stop * 0, panel.columns, "y")
        y = in_order(y[panel.columns] if len(panel.columns) > 1 else y)
        rows = read_rows(y, None)
        group, positions, on_grid = horizon.locate_rows(panel, rows)
        if not on_grid.all():
            raise ValueError(f"The fit has no step {y.index[on_grid.argmin()]}.")
        steps, place = np.unique(positions - panel.stop[group] + 1, return_inverse=True)
        points = self._predict(ForecastingHorizon(pd.Index(steps)), self._check_X(X)[0]).to_numpy()
        residuals = rows.values.T - points[group * len(steps) + place]
        return self._like_y(pd.DataFrame(residuals, panel.index(group, positions), panel.columns))

    def diagnostics(self) -> pd.DataFrame:
        """Return the winners' ``diagnostics()``. They must all be skets' forecasters.

        Returns
        -------
        DataFrame
            A row for each series.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import PanelSearchCV, ThetaForecaster
        >>> search = PanelSearchCV(ThetaForecaster(), {"sp": [1, 12]}).fit(load_airline())
        >>> search.diagnostics()["nobs"].tolist()
        [144]
        """
        self.check_is_fitted()
        panel, blocks = self._fitted.panel, self._fitted.blocks
        if not all(block.is_native for block in blocks):
            raise TypeError("diagnostics() needs every winner to be one of skets' forecasters.")
        order = np.argsort(np.concatenate([block.series(panel) for block in blocks]))
        table = pd.concat([block.forecaster.diagnostics() for block in blocks], ignore_index=True)
        return table.iloc[order].set_axis(panel.labels)

    @property
    def _has_one_winner(self) -> bool:
        self.check_is_fitted()
        return self._fitted.panel.is_single or not self.per_series

    @property
    def best_params_(self) -> Any:
        """The winner's settings: a dict, or a Series of dicts if each series has its own."""
        one, choice = self._has_one_winner, self._fitted
        if one:
            return dict(choice.settings[choice.winner])
        return pd.Series(
            [dict(choice.settings[each]) for each in choice.chosen], choice.panel.labels
        )

    @property
    def best_score_(self) -> Any:
        """The winner's score: a float, or a Series if each series has its own winner."""
        one, choice = self._has_one_winner, self._fitted
        if one:
            return float(choice.ranking.overall_score[choice.winner])
        return pd.Series(
            np.take_along_axis(choice.ranking.score, choice.chosen[None], 0)[0], choice.panel.labels
        )

    @property
    def cv_results_(self) -> pd.DataFrame:
        """A row for each series and candidate, with its settings, score and rank."""
        self.check_is_fitted()
        choice = self._fitted
        table = choice.ranking.table(choice.settings, choice.chosen)
        labels = choice.panel.labels.repeat(len(choice.settings))
        return table if choice.panel.is_single else table.set_axis(labels)

    def _get_fitted_params(self) -> dict[str, Any]:
        return {
            name: getattr(self, f"{name}_") for name in ("best_params", "best_score", "cv_results")
        }

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's estimator checks."""
        from skets.forecasters.ets import ETSForecaster
        from skets.forecasters.theta import ThetaForecaster

        simple = ETSForecaster("add", None, seasonal=None)
        models = {"simple": simple, "theta": ThetaForecaster()}
        return [
            {"forecaster": simple, "param_grid": {"smoothing_level": [0.1, 0.6]}, "windows": 1},
            {"forecaster": models, "windows": 2, "scoring": "mae", "per_series": False},
        ]


def _positions(panel: Panel, fh: Any) -> np.ndarray:
    fh = read_horizon(fh)
    return horizon.positions_of(panel, fh.to_pandas(), fh.is_relative)

"""The sktime class for hierarchies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skets.core.settings import checks
from skets.forecast.updating import Change
from skets.forecasters import caller
from skets.forecasters.base import SmoothingForecaster, settings_of
from skets.forecasters.ets import ETSForecaster
from skets.forecasters.shell import Shell
from skets.forecasters.theta import ThetaForecaster
from skets.hierarchy import borrow
from skets.hierarchy.fit import Hierarchy
from skets.hierarchy.structure import read_kinds
from skets.hierarchy.tree import Recipe, Tree
from skets.panel.panel import Panel
from skets.storage.hierarchies import current_tree


class HierarchyForecaster(Shell):
    """Forecast series and their totals, so that the forecasts add up.

    Every total is forecast as a series of its own. Then all forecasts move, each in proportion to
    its size, until they agree. A forecast of zero stays zero, and a series that was never negative
    is not forecast below zero. Each level keeps its own distribution, moved to its new mean, and
    that of a total is widened by the doubt that its members raise.

    y holds the bottom series, with their keys as index levels before time. Steps count from the
    last time stamp of any series. A series whose rows end up to two steps or a week before that is
    late, and is forecast through its gap. One whose rows end earlier has stopped, and is zero.

    Parameters
    ----------
    forecaster : ETSForecaster, HoltWintersForecaster or ThetaForecaster, optional
        What fits each series and total, with its ``n_jobs``, ``on_error`` and intervals. None is
        ``ETSForecaster()``. Regressors reach the bottom series, and those that all of them share
        reach the totals too.
    totals : list of lists of level names, optional
        The levels to keep in each kind of total, as in ``[["store"], ["region", "brand"]]``. None
        nests the levels from left to right. The grand total is always there.
    borrow : bool
        Whether a series with under two cycles takes the season of its established siblings.
    return_totals : bool
        Whether results have rows for the totals, with "__total" in the levels that are added up.
        False gives the reconciled bottom series alone.

    Attributes
    ----------
    failure_ : Series
        Why a series or total has no model, or None. Only ``on_error="nan"`` lets that happen.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime.datasets import load_airline
    >>> from skets import HierarchyForecaster
    >>> y = pd.concat({"east": load_airline(), "west": load_airline() + 100}, names=["coast"])
    >>> forecast = HierarchyForecaster().fit(y).predict(1).iloc[:, 0].droplevel(-1)
    >>> forecast.index.tolist()
    ['__total', 'east', 'west']
    >>> bool(forecast["__total"] == forecast["east"] + forecast["west"])
    True
    """

    __module__ = "skets"  # stored forecasters name the public path
    _tags = {"capability:random_state": False, "property:randomness": "deterministic"}  # noqa: RUF012

    def __init__(
        self,
        forecaster: Any = None,
        totals: Any = None,
        *,
        borrow: bool = True,
        return_totals: bool = True,
    ) -> None:
        self.forecaster = forecaster
        self.totals = totals
        self.borrow = borrow
        self.return_totals = return_totals
        super().__init__()
        if isinstance(forecaster, SmoothingForecaster):
            self.clone_tags(forecaster, ["capability:exogenous"])

    @property
    def on_error(self) -> Any:
        """The setting of the forecaster, which ``backtest`` and ``forecast_frame`` follow too."""
        return getattr(self.forecaster, "on_error", "raise")

    def _recipe(self) -> Recipe:
        if self.forecaster is not None and not isinstance(self.forecaster, SmoothingForecaster):
            raise TypeError(
                "forecaster must be an ETSForecaster, HoltWintersForecaster or ThetaForecaster; "
                f"got {self.forecaster!r}. For others, use sktime's ReconcilerForecaster."
            )
        forecaster = ETSForecaster() if self.forecaster is None else self.forecaster
        seasonless = settings_of(borrow.without_season(forecaster))
        return Recipe(settings_of(forecaster), seasonless, checks.flag("borrow", self.borrow))

    def _learn(
        self, panel: Panel, by_group: Mapping[int, str], old: Sequence[Tree] = ()
    ) -> Hierarchy:
        shows_totals = checks.flag("return_totals", self.return_totals)
        if shows_totals and panel.keys is None and not panel.is_single:
            raise ValueError(
                "A hierarchy needs the keys of its series as index levels before time, but y has "
                "them as columns. Pass y.unstack()."
            )
        kinds = read_kinds(self.totals, panel.keys)
        return Hierarchy(panel, kinds, list(old), self._recipe(), shows_totals).grown(by_group)

    def _learn_more(self, old: Hierarchy, panel: Panel, change: Change, refit: bool) -> Hierarchy:
        new = self._learn(panel, {}, () if refit else old.trees)
        # The rows of a series that an update leaves behind may just have gone astray.
        before, history = old.histories[0].stopped, new.histories[0]
        if len(left := np.flatnonzero(history.stopped[: len(before)] & ~before)):
            caller.warn(
                f"{len(left):,} series now end well before the others, and are forecast as zero. "
                f"The first is {history.panel.name(left[0])}. Add rows of 0 for a series that has "
                "stopped, or of NaN for one that goes on."
            )
        return new

    def _restore(self, stored: dict[str, Any]) -> Hierarchy:
        recipe, trees = self._recipe(), [Tree(**current_tree(tree)) for tree in stored["trees"]]
        for tree in trees:
            for role, model in tree.models.items():
                tree.models[role] = recipe.for_role(role).restore(model)
        return Hierarchy(stored["panel"], stored["kinds"], trees, recipe, self.return_totals)

    def _get_fitted_params(self) -> dict[str, Any]:
        return {"failure": self.failure_}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's estimator checks, which expect the rows of y alone."""
        theta = {"forecaster": ThetaForecaster(), "totals": [[0]], "borrow": False}
        return [{"return_totals": False}, {"return_totals": False} | theta]

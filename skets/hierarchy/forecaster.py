"""The sktime class for hierarchies."""

import dataclasses
from typing import Any, Self

import numpy as np
import pandas as pd

from skets.core.settings import checks
from skets.forecast.updating import Change
from skets.forecasters import caller
from skets.forecasters.base import SmoothingForecaster, settings_of
from skets.forecasters.ets import ETSForecaster
from skets.forecasters.shell import Shell, fit_of, holding
from skets.forecasters.theta import ThetaForecaster
from skets.hierarchy import borrow, overrides
from skets.hierarchy.fit import Hierarchy
from skets.hierarchy.structure import Kind, added_levels, kinds_held, read_kinds
from skets.hierarchy.tree import Recipe, Tree
from skets.panel.panel import Panel
from skets.panel.placing import read_panel
from skets.panel.rows import name_series
from skets.storage import hierarchies


class HierarchyForecaster(Shell):
    """Forecast series and their totals, so that the forecasts add up.

    Every total is forecast as a series of its own. Then all forecasts move, each in proportion to
    its size, until they agree. What only the members know, such as their regressors, launches and
    closures, is taken out first and put back after. A total that is far from its members is not
    believed, and its intervals widen. A series that was never negative is not forecast below zero.

    y holds the bottom series, with their keys as index levels before time. It may hold totals too,
    as sktime's ``Aggregator`` gives them, and the results then have its rows. Each column is a
    hierarchy of its own. Steps count from the last time stamp of any series. A series whose rows
    end up to two steps or a week before the others' values is late, and is forecast through its
    gap. One whose rows end earlier has stopped, and is zero.

    Parameters
    ----------
    forecaster : ETSForecaster, HoltWintersForecaster or ThetaForecaster, optional
        What fits each series and total, with its ``n_jobs``, ``on_error`` and intervals. None is
        ``ETSForecaster()``.
    totals : list of lists of level names, optional
        The levels to keep in each kind of total, as in ``[["store"], ["region", "brand"]]``. None
        takes those in y, or else nests the levels from left to right. The grand total is always
        there.
    borrow : bool
        Whether a series learns from its siblings where its own evidence is weak: their season if it
        has under two cycles, and their regressors' effects.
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
    _fitted: Hierarchy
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
            if forecaster.random_state is None:
                self.set_tags(**{"property:randomness": "stochastic"})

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

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A nested one, such as ``forecaster__sp``, also reaches the default.

        Parameters
        ----------
        **params
            The values by name.

        Returns
        -------
        self
            The forecaster, unfitted.

        Examples
        --------
        >>> from skets import HierarchyForecaster
        >>> HierarchyForecaster().set_params(forecaster__sp=7).forecaster
        ETSForecaster(sp=7)
        """
        is_nested = any(name.startswith("forecaster__") for name in params)
        if is_nested and params.get("forecaster", self.forecaster) is None:
            params["forecaster"] = ETSForecaster()
        super().set_params(**params)
        return self.reset() if is_nested else self  # the tags follow the forecaster's parameters

    def _rows(self, panel: Panel, kinds: list[Kind]) -> str:
        """Choose the rows of the results. Data that holds all the totals keeps its own."""
        if not checks.flag("return_totals", self.return_totals):
            return "bottom"
        held = kinds_held(panel.keys)
        return "given" if held and set(kinds) <= {(), *held} else "all"

    def _arrange(self, panel: Panel) -> Hierarchy:
        if self.return_totals and panel.keys is None and panel.columns.nlevels > 1:
            raise ValueError(
                "A hierarchy needs the keys of its series as index levels before time, but y has "
                "them as columns. Pass y.unstack()."
            )
        if added_levels(panel.keys).any(axis=0).all():
            raise ValueError("y has only totals. Give it their bottom series too.")
        kinds = read_kinds(self.totals, panel.keys)
        return Hierarchy(panel, kinds, [], self._recipe(), self._rows(panel, kinds))

    def _fit(self, y: Any, X: Any, fh: Any) -> Self:
        panel, by_group, absent = read_panel(y, X)
        self._recipe().settings.check_regressors(panel)
        self._keep(self._arrange(panel).grown(by_group))
        caller.warn(_describe_wrong_totals(self._fitted), absent)
        return self

    def _learn_more(self, old: Hierarchy, panel: Panel, change: Change, refit: bool) -> Hierarchy:
        new = self._arrange(panel)
        if not refit:
            new = type(old)(panel, new.kinds, old.trees, new.recipe, new.rows)
        new = dataclasses.replace(new, overrides=old.overrides).grown({})
        history, before = new.histories[0], old.histories[0].stopped
        # The rows of a series that the update has left behind may just have gone astray.
        if len(left := np.flatnonzero(history.stopped[: len(before)] & ~before)):
            caller.warn(
                f"{len(left):,} series now end well before the others, and are forecast as zero. "
                f"The first is {history.panel.name(left[0])}. Add rows of 0 for a series that has "
                "stopped, or of NaN for one that goes on."
            )
        return new

    def _restore(self, stored: dict[str, Any]) -> Hierarchy:
        kind, stored = hierarchies.read(stored)
        recipe, trees = self._recipe(), [Tree(**tree) for tree in stored["trees"]]
        for tree in trees:
            for role, model in tree.models.items():
                tree.models[role] = recipe.for_role(role).restore(model)
        panel, kinds, table = stored["panel"], stored["kinds"], stored["overrides"]
        table = table and pd.DataFrame(*table, panel.columns)
        return kind(panel, kinds, trees, recipe, self._rows(panel, kinds), table)

    def override(self, values: Any) -> Self:
        """Return a copy whose forecasts have these values, and still add up.

        A total's change flows down, in proportion to the members that are not themselves fixed,
        or equally if those are all zero. A member's change flows up. Intervals, totals over time
        and paths move along. An override lasts through updates, until its step is observed.

        Parameters
        ----------
        values : Series, DataFrame, dict or None
            Rows as ``predict`` gives them, for any series, totals and future steps. They add to
            earlier overrides, and NaN changes nothing. None takes all overrides back.

        Returns
        -------
        HierarchyForecaster
            A new forecaster. This one stays as it was.

        Raises
        ------
        ValueError
            If the values contradict each other, or need a series that was never negative to go
            below zero. The message names the rows.

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime.datasets import load_airline
        >>> from skets import HierarchyForecaster
        >>> y = pd.concat({"east": load_airline(), "west": 3 * load_airline()})
        >>> planned = HierarchyForecaster().fit(y).override({("__total", "1961-01"): 2000})
        >>> planned.predict(1).iloc[:, 0].round().tolist()
        [2000.0, 500.0, 1500.0]
        """
        fit = fit_of(self)
        if values is not None:
            values = pd.concat([fit.overrides, overrides.read(values, fit.every_node)])
            values = values.groupby(level=list(range(values.index.nlevels)), sort=False).last()
        return holding(self, fit.overridden(values))

    def _get_fitted_params(self) -> dict[str, Any]:
        return {"failure": self.failure_}

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return settings for sktime's estimator checks."""
        theta = {"forecaster": ThetaForecaster(), "totals": [[0]], "borrow": False}
        return [{}, theta | {"return_totals": False}]


def _describe_wrong_totals(hierarchy: Hierarchy) -> str | None:
    """Name a total in y that is not the sum of its members, as after a transform."""
    panel, members, structure = hierarchy.panel, hierarchy.members, hierarchy.structure
    if len(members) == panel.groups:
        return None
    given = np.add.reduceat(panel.values.T, panel.offsets[:-1])
    nodes = hierarchy.showing(totals=False).nodes
    added, size = (structure.added_up(each[members])[nodes] for each in (given, np.abs(given)))
    known = structure.for_all_members(np.isfinite(given[members]))[nodes]
    if not (wrong := (known & (np.abs(given - added) > 1e-4 * size)).any(axis=1)).any():
        return None
    return (
        f"{wrong.sum():,} total(s) in y are not the sums of their members, first "
        f"{name_series(panel.keys, int(wrong.argmax()))}. The sums are forecast instead."
    )

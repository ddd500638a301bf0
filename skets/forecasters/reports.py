"""The methods that show a fit to people: summaries and plots."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from skets.models.settings import checks
from skets.models.settings.spec import Spec
from skets.panel.fitted import Answers, Fitted
from skets.report import plots, summary


class Reports:
    """A part of every forecaster, which supplies the attributes below."""

    _fitted: Fitted
    _spec: Callable[[], Spec]
    _ask: Callable[..., Answers]
    _check_X: Callable[..., tuple[Any, None]]
    check_is_fitted: Callable[[], None]
    fh: Any

    def summary(self, series: Any = None) -> summary.Summary:
        """Describe the fit, as text or notebook HTML. A panel gets a row for each series."""
        self.check_is_fitted()
        if series is None and not self._fitted.panel.is_single:
            return summary.summarise_panel(self._fitted)
        return summary.summarise(self._fitted.only(series), self._spec())

    def plot(
        self,
        fh: Any = None,
        coverage: float | Sequence[float] | None = (0.8, 0.95),
        in_sample: bool = False,
        ax: Any = None,
        *,
        X: Any = None,
        series: Any = None,
    ) -> Any:
        """Draw a fan chart and return its axes. On a panel, ``series`` picks one by its label.

        ``in_sample`` adds the one-step predictions.
        """
        self.check_is_fitted()
        given = [] if coverage is None else np.ravel(coverage).tolist()
        levels = [checks.number("coverage", level, 0.0, 1.0) for level in given]
        steps, X = self.fh if fh is None else fh, self._check_X(X)[0]
        if isinstance(X, pd.DataFrame) and X.index.nlevels > 1:
            X = self._fitted.panel.rows_of(series, X)
        answers = self._ask(steps, X, self._fitted.only(series))
        return plots.fan_chart(answers, levels, checks.flag("in_sample", in_sample), ax)

    def plot_components(self, series: Any = None) -> Any:
        """Draw the states and residuals, and return the figure."""
        self.check_is_fitted()
        return plots.states(self._fitted.only(series))

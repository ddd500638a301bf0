"""Split a long table by date, for scikit-learn's cross-validation."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import TimeSeriesSplit

from skets.core.settings import checks
from skets.panel.frequency import infer
from skets.panel.rows import plain_times
from skets.tables import features
from skets.tables.text import parse_times


class PanelTimeSeriesSplit(TimeSeriesSplit):
    """Cut every series of a table at the same dates, whatever the order of its rows.

    Parameters
    ----------
    n_splits : int
        The number of folds. The last one ends with the latest time stamp.
    test_size : int, optional
        The time steps in each test set. None divides all steps by ``n_splits + 1``.
    gap : int
        The time steps to leave out between the training set and the test set.
    time : column name or position, optional
        The column with the time stamps. None takes them from the index.

    Examples
    --------
    >>> import pandas as pd
    >>> from skets import PanelTimeSeriesSplit
    >>> X = pd.DataFrame({"shop": [*"aaabbb"], "week": [1, 2, 3, 1, 2, 3]})
    >>> [test.tolist() for _, test in PanelTimeSeriesSplit(2, time="week").split(X)]
    [[1, 4], [2, 5]]
    """

    def __init__(
        self, n_splits: int = 5, *, test_size: int | None = None, gap: int = 0, time: Any = None
    ) -> None:
        self.n_splits = n_splits
        self.test_size = test_size
        self.gap = gap
        self.time = time

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the positions of each fold's training and test rows. Only X is read.

        Examples
        --------
        >>> import pandas as pd
        >>> from skets import PanelTimeSeriesSplit
        >>> X = pd.DataFrame(index=pd.date_range("2024-01-01", periods=5))
        >>> next(PanelTimeSeriesSplit(1, test_size=2, gap=1).split(X))
        (array([0, 1]), array([3, 4]))
        """
        count, gap = checks.count("n_splits", self.n_splits), checks.count("gap", self.gap, 0)
        steps = self._steps(features.as_pandas(X))
        span = int(steps.max()) + 1
        size = span // (count + 1)
        size = size if self.test_size is None else checks.count("test_size", self.test_size)
        if not size or count * size + gap >= span:
            raise ValueError(
                f"X covers {span:,} time steps, which leaves none to train on. Lower n_splits, "
                "test_size or gap."
            )
        for start in range(span - count * size, span, size):
            tested = (steps >= start) & (steps < start + size)
            yield np.flatnonzero(steps < start - gap), np.flatnonzero(tested)

    def _steps(self, table: pd.DataFrame) -> np.ndarray:
        """Return each row's steps since the first stamp. A step without any row counts too."""
        if self.time is None:
            stamps = features.read_index(table.index, numbered=True)[1]
        else:
            stamps = features.column(table, "time", self.time)
        if stamps is None or not len(stamps):
            advice = features.advice_on_dates(table, as_text=True) or "Name their column in time=."
            raise ValueError(f"X has no time stamps to split by. {advice}")
        codes, distinct = pd.factorize(stamps, use_na_sentinel=False)
        ranks, times = pd.factorize(parse_times(plain_times(distinct), "X").stamps, sort=True)
        grid = infer(times)
        if grid is not None and grid.on_grid.all():
            ranks = grid.positions[ranks] - grid.positions[0]
        return ranks[codes]

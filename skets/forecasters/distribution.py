"""The distribution object that ``predict_proba`` returns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from sktime.base._proba._base import BaseDistribution

from skets.models.predict.distribution import Distribution


class ForecastDistribution(BaseDistribution):
    """The marginal forecast distributions, the same ones that give the quantiles.

    ``marginals`` has one cell for each entry of the table, row by row.
    """

    _tags = {  # noqa: RUF012
        "capabilities:exact": ["mean", "var", "pdf", "log_pdf", "cdf", "ppf"],
        "capabilities:approx": ["energy", "pdfnorm"],
    }

    def __init__(self, marginals: Distribution, index: pd.Index, columns: pd.Index) -> None:
        self.marginals = marginals
        super().__init__(index=index, columns=columns)

    def __repr__(self) -> str:
        return f"ForecastDistribution(shape={self.shape})"

    def _iloc(self, rowidx: Any = None, colidx: Any = None) -> "ForecastDistribution":
        rows, columns = (
            np.atleast_1d(np.arange(size)[slice(None) if picked is None else picked])
            for picked, size in zip((rowidx, colidx), self.shape, strict=True)
        )
        cells = (rows[:, None] * self.shape[1] + columns).ravel()
        marginals = self.marginals.cells(cells, np.zeros_like(cells))
        return type(self)(marginals, self.index[rows], self.columns[columns])

    def _loc(self, rowidx: Any = None, colidx: Any = None) -> "ForecastDistribution":
        places = [
            None if labels is None else pd.Series(range(len(axis)), axis).loc[labels]
            for labels, axis in ((rowidx, self.index), (colidx, self.columns))
        ]
        return self._iloc(*places)

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values.reshape(self.shape), self.index, self.columns)

    def _at(
        self, function: Callable[[Distribution, np.ndarray], np.ndarray], x: Any
    ) -> pd.DataFrame:
        part = self
        if isinstance(x, pd.Series):
            x = x.to_frame(self.columns[0])
        if isinstance(x, pd.DataFrame) and not (
            x.index.equals(self.index) and x.columns.equals(self.columns)
        ):
            part = self._loc(x.index, x.columns)
        cells = np.broadcast_to(np.asarray(x, float), part.shape).reshape(-1, 1)
        with np.errstate(all="ignore"):
            return part._table(function(part.marginals, cells))

    @np.errstate(all="ignore")
    def mean(self) -> pd.DataFrame:
        return self._table(self.marginals.moments()[0])

    @np.errstate(all="ignore")
    def var(self) -> pd.DataFrame:
        return self._table(self.marginals.moments()[1])

    def ppf(self, p: Any) -> pd.DataFrame:
        return self._at(Distribution.quantile, p)

    def cdf(self, x: Any) -> pd.DataFrame:
        return self._at(Distribution.cdf, x)

    def log_pdf(self, x: Any) -> pd.DataFrame:
        return self._at(Distribution.log_density, x)

    def pdf(self, x: Any) -> pd.DataFrame:
        return np.exp(self.log_pdf(x))

    def energy(self, x: Any = None) -> pd.DataFrame:
        """Return E|Y - Y'| or E|Y - x| by row, summed over the columns, from 1,000 quantiles."""
        grid = (np.arange(1000) + 0.5) / 1000
        target = None if x is None else np.asarray(x, float).reshape(-1, 1)
        total = np.zeros(self.marginals.centre.shape)
        with np.errstate(all="ignore"):
            for p in grid:
                quantile = self.marginals.quantile(p)
                total += (4.0 * p - 2.0) * quantile if target is None else abs(quantile - target)
        return self._table(total / len(grid)).sum(axis=1).to_frame("energy")

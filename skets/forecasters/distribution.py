"""The distribution object that ``predict_proba`` returns.

It is a skpro distribution if skpro is installed. Everything here works the same without it, and
skpro adds its further methods, such as ``plot``, ``surv`` and ``haz``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sktime.base import BaseObject

from skets.distributions.distribution import Distribution
from skets.distributions.families import SCALING, Student

try:
    from skpro.distributions.base import BaseDistribution as Base
except ImportError:

    class Base(BaseObject):  # type: ignore[no-redef]
        """Stands in for skpro's base class."""

        def __init__(self, index: pd.Index | None, columns: pd.Index | None) -> None:
            self.index, self.columns = index, columns
            super().__init__()


_NEAR = 1024  # floats to either side of a value
_ROUNDING = 1e-12  # the relative error of a cdf
_GRID = (np.arange(1000) + 0.5) / 1000  # the probabilities of the midpoint rule


@dataclass(frozen=True, eq=False)
class Marginals:
    """A distribution for each entry of a table, row by row. Values come and go as one column.

    It is no tuple, because ``clone`` would take a tuple apart.
    """

    cells: Distribution

    @np.errstate(all="ignore")
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Marginals) and all(
            np.array_equal(self.cells.quantile(p), other.cells.quantile(p), equal_nan=True)
            for p in _GRID
        )

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes

    def take(self, entries: np.ndarray) -> "Marginals":
        return Marginals(self.cells.cells(entries, np.zeros_like(entries)))

    @np.errstate(all="ignore")
    def expectation(self, function: Callable[[float, np.ndarray], np.ndarray]) -> np.ndarray:
        """Average a function of the probability and its quantile."""
        terms = (function(p, self.cells.quantile(p)) / len(_GRID) for p in _GRID)
        return sum(terms, np.zeros(self.cells.shape))


def _find(known: pd.Index, labels: pd.Index) -> np.ndarray:
    """Return the first place of each label. A selection may repeat some."""
    first = np.flatnonzero(~known.duplicated())
    if ((places := known[first].get_indexer(labels)) < 0).any():
        raise KeyError(f"The distribution has no forecast for {labels[places.argmin()]!r}.")
    return first[places]


class ForecastDistribution(Base):
    """The marginal forecast distributions, the same ones that give the quantiles.

    A pandas argument is matched by label, and the result has its rows. Anything else is broadcast.
    Without ``index`` and ``columns`` this is one distribution, and its results are numbers.

    Parameters
    ----------
    marginals : Marginals
        The entries' distributions, as ``predict_proba`` makes them.
    index, columns : Index, optional
        The labels of the table.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skets import ThetaForecaster
    >>> distribution = ThetaForecaster().fit(load_airline()).predict_proba(fh=12)
    >>> distribution.shape
    (12, 1)
    >>> january = distribution.iat[0, 0]
    >>> float(january.cdf(january.ppf(0.9)).round(6))
    0.9
    """

    _tags = {  # noqa: RUF012
        "object_type": "distribution",
        "distr:measuretype": "mixed",
        "capabilities:exact": ["mean", "var", "pdf", "log_pdf", "cdf", "ppf"],
        "capabilities:approx": ["energy", "pdfnorm"],
    }

    def __init__(
        self, marginals: Marginals, index: pd.Index | None = None, columns: pd.Index | None = None
    ) -> None:
        self.marginals = marginals
        super().__init__(index=index, columns=columns)

    def __repr__(self) -> str:
        return f"ForecastDistribution(shape={self.shape})"

    def to_str(self) -> str:
        """Return the same text as ``repr``, for skpro's displays."""
        return repr(self)

    def __len__(self) -> int:
        return self.shape[0] if self.shape else 1

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns, or () for one distribution."""
        return () if self.index is None else (len(self.index), len(self.columns))

    @property
    def ndim(self) -> int:
        """2 for a table of distributions, and 0 for one."""
        return len(self.shape)

    @property
    def loc(self) -> "_Indexer":
        """Select by label, as in pandas. A single entry is one distribution.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> forecast.loc["1961-02":].shape
        (2, 1)
        """
        return _Indexer(self, "loc")

    @property
    def iloc(self) -> "_Indexer":
        """Select by position, as in pandas. A single entry is one distribution.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> forecast.iloc[0, 0].shape
        ()
        """
        return _Indexer(self, "iloc")

    at, iat = loc, iloc

    def _part(self, rows: np.ndarray, columns: np.ndarray) -> "ForecastDistribution":
        entries = (rows[:, None] * len(self.columns) + columns).ravel()
        return type(self)(self.marginals.take(entries), self.index[rows], self.columns[columns])

    def _match(self, x: Any) -> tuple["ForecastDistribution", np.ndarray]:
        """Return the part that x asks about, and a value for each of its entries."""
        part = self
        if self.ndim and isinstance(x, pd.Series | pd.DataFrame):
            x = x.to_frame() if isinstance(x, pd.Series) else x
            if x.shape[1] == len(self.columns) == 1:  # one variable, whatever it is called
                x = x.set_axis(self.columns, axis=1)
            if not (x.index.equals(self.index) and x.columns.equals(self.columns)):
                part = self._part(_find(self.index, x.index), _find(self.columns, x.columns))
        values = np.asarray(x, float)
        if values.size != part.marginals.cells.shape[0]:
            values = np.broadcast_to(values, part.shape)
        return part, values.reshape(-1, 1)

    def _table(self, values: np.ndarray) -> Any:
        if not self.ndim:
            return values.ravel()[0]
        return pd.DataFrame(values.reshape(self.shape), self.index, self.columns)

    @np.errstate(all="ignore")
    def _evaluate(self, function: Callable[[Distribution, np.ndarray], np.ndarray], x: Any) -> Any:
        part, values = self._match(x)
        return part._table(function(part.marginals.cells, values))

    @np.errstate(all="ignore")
    def _moment(self, which: int) -> Any:
        return self._table(self.marginals.cells.moments()[which])

    def mean(self) -> Any:
        """Return the means.

        Returns
        -------
        DataFrame or float
            A mean for each entry.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> forecast.mean().shape
        (3, 1)
        """
        return self._moment(0)

    def var(self) -> Any:
        """Return the variances.

        Returns
        -------
        DataFrame or float
            A variance for each entry.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> forecast.var().shape
        (3, 1)
        """
        return self._moment(1)

    def ppf(self, p: Any) -> Any:
        """Return quantiles, the inverse of ``cdf``.

        Parameters
        ----------
        p : float, array or DataFrame
            The probabilities.

        Returns
        -------
        DataFrame or float
            A quantile for each entry.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> forecast.ppf(0.9).shape
        (3, 1)
        """
        return self._evaluate(Distribution.quantile, p)

    def cdf(self, x: Any) -> Any:
        """Return the probability of x or less.

        Parameters
        ----------
        x : float, array or DataFrame
            The values to ask about.

        Returns
        -------
        DataFrame or float
            A probability for each entry.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> float(forecast.cdf(1000).iloc[0, 0].round(3))
        1.0
        """
        return self._evaluate(Distribution.cdf, x)

    def log_pdf(self, x: Any) -> Any:
        """Return the logarithm of ``pdf``.

        Parameters
        ----------
        x : float, array or DataFrame
            The values to ask about.

        Returns
        -------
        DataFrame or float
            A log density for each entry.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> forecast.log_pdf(450).shape
        (3, 1)
        """
        return self._evaluate(Distribution.log_density, x)

    def pdf(self, x: Any) -> Any:
        """Return the density at x, or the probability of a value that has one of its own.

        Parameters
        ----------
        x : float, array or DataFrame
            The values to ask about.

        Returns
        -------
        DataFrame or float
            A density for each entry.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> forecast.pdf(450).shape
        (3, 1)
        """
        return self._evaluate(lambda cells, at: np.exp(cells.log_density(at)), x)

    def pmf(self, x: Any) -> Any:
        """Return the probability of exactly x, which is the jump of the cdf there.

        Parameters
        ----------
        x : float, array or DataFrame
            The values to ask about.

        Returns
        -------
        DataFrame or float
            A probability for each entry. It is 0 where the distribution is continuous.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> float(forecast.pmf(450).iloc[0, 0])
        0.0
        """

        def jump(cells: Distribution, at: np.ndarray) -> np.ndarray:
            below, reach = cells.cdf(at), _NEAR * np.abs(np.spacing(at))
            step = below - cells.cdf(np.nextafter(at, -np.inf))
            # A smooth cdf also rises from one float to the next, but as much at the floats nearby.
            nearby = cells.cdf(at + reach) - cells.cdf(at - reach)
            return np.where((2.0 * step < nearby) | (step < _ROUNDING * below), 0.0, step)

        return self._evaluate(jump, x)

    def pdfnorm(self, a: float = 2) -> Any:
        """Return the integral of the density to the power a, from 1,000 quantiles.

        Parameters
        ----------
        a : float
            The power.

        Returns
        -------
        DataFrame or float
            An integral for each entry.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> float(forecast.pdfnorm(1).iloc[0, 0].round(3))
        1.0
        """
        density = self.marginals.cells.log_density
        return self._table(self.marginals.expectation(lambda _, y: np.exp(density(y)) ** (a - 1)))

    def energy(self, x: Any = None) -> Any:
        """Return E|Y - Y'| or E|Y - x| by row, summed over the columns, from 1,000 quantiles.

        Parameters
        ----------
        x : float, array or DataFrame, optional
            The values to measure from. None takes an independent draw Y'.

        Returns
        -------
        DataFrame or float
            One column, "energy".

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> list(forecast.energy(450))
        ['energy']
        """
        if x is None:
            part, values = self, self.marginals.expectation(lambda p, y: (4.0 * p - 2.0) * y)
        else:
            part, target = self._match(x)
            values = part.marginals.expectation(lambda _, y: np.abs(y - target))
        table = part._table(values)
        return table.sum(axis=1, skipna=False).to_frame("energy") if part.ndim else table

    def quantile(self, alpha: Any) -> pd.DataFrame:
        """Return several quantiles of every entry.

        Parameters
        ----------
        alpha : float or list of float
            The probabilities.

        Returns
        -------
        DataFrame
            The quantiles, under the columns (variable, alpha).

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> forecast.quantile([0.1, 0.9]).shape
        (3, 2)
        """
        levels = np.ravel(alpha).tolist()
        values = np.stack([np.asarray(self.ppf(p)) for p in levels], axis=-1)
        variables = self.columns.to_flat_index() if self.ndim else [type(self).__name__]
        columns = pd.MultiIndex.from_product([variables, levels])
        return pd.DataFrame(values.reshape(len(self), -1), self.index, columns)

    def sample(self, n_samples: int | None = None) -> Any:
        """Draw each entry on its own, from numpy's global generator as skpro does.

        Parameters
        ----------
        n_samples : int, optional
            Adds a first index level that numbers the draws.

        Returns
        -------
        DataFrame or float
            The draws. For paths, use ``simulate``.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> forecast = ThetaForecaster().fit(load_airline()).predict_proba(3)
        >>> forecast.sample(5).shape
        (15, 1)
        """
        count = 1 if n_samples is None else n_samples
        draws = [self.ppf(p) for p in np.random.uniform(size=(count, *self.shape))]  # noqa: NPY002
        if n_samples is None:
            return draws[0]
        return pd.concat(draws, keys=range(count)) if self.ndim else pd.DataFrame(draws)

    @classmethod
    def get_test_params(cls, parameter_set: str = "default") -> list[dict[str, Any]]:
        """Return a table and a single distribution, for skpro's estimator checks."""
        unscaled = np.zeros(6, SCALING)
        unscaled["boxcox"], unscaled["reference"] = np.nan, 1.0
        family = Student(unscaled, np.full(6, 9.0), np.arange(6.0)[:, None], np.ones((6, 1)))
        cells = Distribution([family], [np.arange(6)], (6, 1))
        table = cls(Marginals(cells), pd.RangeIndex(3), pd.Index(["a", "b"]))
        return [table.get_params(), table.iat[0, 0].get_params()]


@dataclass(frozen=True)
class _Indexer:
    """Lets pandas make the selection, in a table of the entries' numbers."""

    whole: ForecastDistribution
    method: str

    def __getitem__(self, key: Any) -> ForecastDistribution:
        whole = self.whole
        if not whole.ndim:
            return whole
        if isinstance(key, tuple):  # skpro writes None for a whole axis
            key = tuple(slice(None) if each is None else each for each in key)
        numbers = whole._table(np.arange(whole.marginals.cells.shape[0]))
        picked = np.asarray(getattr(numbers, self.method)[key])
        if picked.ndim == 0:
            return type(whole)(whole.marginals.take(picked.reshape(1)))
        rows, columns = np.divmod(picked, whole.shape[1])
        if picked.ndim == 2:
            return whole._part(rows[:, :1].ravel(), columns[:1].ravel())
        one_column = (columns == columns[:1]).all()
        return whole._part(rows, columns[:1]) if one_column else whole._part(rows[:1], columns)

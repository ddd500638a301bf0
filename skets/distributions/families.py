"""The families of forecast distributions. Each holds one for every [series, row].

All take and give values on the data's scale.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from skets.kernels import demand, mixture
from skets.preprocess import scale

SCALING = np.dtype([("exponent", "i4"), ("boxcox", "f8"), ("reference", "f8"), ("bias", "f8")])

_NODES = 200  # of the midpoint rule that finds moments under Box-Cox
_BANDWIDTH = 0.25  # of the density of sizes that are not whole, as a share of the size


class Family(Protocol):
    def quantile(self, p: np.ndarray | float) -> np.ndarray: ...

    def cdf(self, y: np.ndarray) -> np.ndarray: ...

    def log_density(self, y: np.ndarray) -> np.ndarray: ...

    def moments(self) -> tuple[np.ndarray, np.ndarray]: ...

    def cells(self, series: np.ndarray, rows: np.ndarray) -> "Family":
        """Pick cells, with one row for each."""


def scaling_of(info: np.ndarray) -> np.ndarray:
    """Copy the fields that lead from the members' scale to the data's."""
    scaling = np.empty(len(info), SCALING)
    for name in ("exponent", "boxcox", "reference", "bias"):
        scaling[name] = info[name]
    return scaling


def _to_members_scale(y: np.ndarray, scaling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Undo ``scale.restore``, and return the derivative too."""
    lam, exponent = scaling["boxcox"][:, None], scaling["exponent"][:, None]
    reference = scaling["reference"][:, None]
    y = (y - scaling["bias"][:, None]) / reference
    z = np.where(np.isnan(lam), y, np.where(y > 0.0, special.boxcox(y, lam), -np.inf))
    slope = np.where(np.isnan(lam), 1.0, np.where(y > 0.0, y ** (lam - 1.0), 0.0))
    return np.ldexp(z, -exponent), np.ldexp(slope / reference, -exponent)


def _restore_moments(
    family: Family, scaling: np.ndarray, centre: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Take moments to the data's scale. Under Box-Cox they come from the family's quantiles."""
    mean = scale.restore(centre, scaling)
    variance = np.ldexp(variance, 2 * scaling["exponent"][:, None])
    if (bent := ~np.isnan(scaling["boxcox"])).any():
        first, second = np.zeros((2, *mean.shape))
        for p in (np.arange(_NODES) + 0.5) / _NODES:
            away = family.quantile(p) - mean
            first += away / _NODES
            second += away**2 / _NODES
        mean[bent], variance[bent] = (mean + first)[bent], (second - first**2)[bent]
    return mean, _finite(variance, centre)


def _finite(variance: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """An infinite variance less another is NaN, and means a variance beyond the floats too."""
    overflowed = np.isnan(variance) & ~np.isnan(centre)
    return np.where(overflowed, scale.LARGEST, variance.clip(0.0, scale.LARGEST))


class Student(NamedTuple):
    """``centre + width * T`` on the members' scale, for Student's t or a standard normal T."""

    scaling: np.ndarray  # by series
    df: np.ndarray  # by series; infinite for a normal
    centre: np.ndarray
    width: np.ndarray

    @staticmethod
    def about(
        info: np.ndarray, df: np.ndarray, centre: np.ndarray, variance: np.ndarray
    ) -> "Student":
        return Student(scaling_of(info), df, centre, np.sqrt(_finite(variance, centre)))

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        if np.ndim(p):
            standard = _t_quantile(self.df[:, None], p)
        else:
            df, inverse = np.unique(self.df, return_inverse=True)
            standard = _t_quantile(df, p)[inverse][:, None]
        away = np.where(self.width == 0.0, 0.0, self.width * standard)
        return scale.restore(self.centre + away, self.scaling)

    def _standardise(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return T at values of the data, and its derivative."""
        z, slope = _to_members_scale(y, self.scaling)
        away = z - self.centre
        standard = np.where((away == 0.0) & (self.width == 0.0), np.inf, away / self.width)
        return standard, slope / self.width

    def cdf(self, y: np.ndarray) -> np.ndarray:
        standard, df = self._standardise(y)[0], self.df[:, None]
        return np.where(np.isinf(df), special.ndtr(standard), special.stdtr(df, standard))

    def log_density(self, y: np.ndarray) -> np.ndarray:
        from scipy import stats

        standard, slope = self._standardise(y)
        return stats.t.logpdf(standard, self.df[:, None]) + np.log(slope)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        inflation = 1.0 / (1.0 - 2.0 / self.df)
        return _restore_moments(self, self.scaling, self.centre, self.width**2 * inflation[:, None])

    def cells(self, series: np.ndarray, rows: np.ndarray) -> "Student":
        at = series[:, None], rows[:, None]
        return Student(self.scaling[series], self.df[series], self.centre[at], self.width[at])


def _t_quantile(df: np.ndarray, p: np.ndarray | float) -> np.ndarray:
    normal = special.ndtri(p)
    return np.where(np.isinf(df) | np.isinf(normal), normal, special.stdtrit(df, p))


class Sample(NamedTuple):
    """Simulated values."""

    draws: np.ndarray  # [series, row, draw], sorted

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        last = self.draws.shape[2] - 1
        at = np.broadcast_to(p, self.draws.shape[:2]) * last
        below = np.minimum(at.astype(int), max(last - 1, 0))
        low, high = (
            np.take_along_axis(self.draws, each[:, :, None], axis=2)[:, :, 0]
            for each in (below, np.minimum(below + 1, last))
        )
        share = at - below
        return np.where(low == high, low, low * (1.0 - share) + high * share)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return (self.draws <= y[:, :, None]).mean(axis=2)

    def log_density(self, y: np.ndarray) -> np.ndarray:
        """Return that of a Gaussian kernel estimate."""
        from scipy import stats

        count = self.draws.shape[2]
        bandwidth = self.draws.std(axis=2, keepdims=True) * count**-0.2
        kernels = stats.norm.logpdf(y[:, :, None], self.draws, bandwidth)
        return special.logsumexp(kernels, axis=2) - np.log(count)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        middle = self.draws[:, :, self.draws.shape[2] // 2]
        away = self.draws - middle[:, :, None]
        return middle + away.mean(axis=2), _finite(away.var(axis=2), middle)

    def cells(self, series: np.ndarray, rows: np.ndarray) -> "Sample":
        return Sample(self.draws[series[:, None], rows[:, None]])


class Mixture(NamedTuple):
    """Normal parts on the transformed scale, floored and squared as the series requires."""

    scaling: np.ndarray  # by series
    normals: mixture.Cells
    closed: np.ndarray  # these cells are exactly zero

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Take values by [series, row, ...] from the transformed scale to the data's."""
        shape = (-1,) + (1,) * (values.ndim - 1)
        squared, floored = self.normals.squared.reshape(shape), self.normals.floored.reshape(shape)
        values = scale.restore(scale.square_where(squared, values), self.scaling)
        np.maximum(values, np.where(floored, 0.0, -np.inf), out=values)
        values[self.closed] = 0.0
        return values

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        p, z = (np.zeros(self.closed.shape) + each for each in (p, special.ndtri(p)))
        mixture.mixture_quantiles(self.normals, p, z)
        return self.restore(z)

    def _cdf_and_density(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        z, slope = _to_members_scale(y, self.scaling)
        squared, floored = self.normals.squared[:, None], self.normals.floored[:, None]
        z = scale.root_where(squared, z)
        cdf, density = np.empty((2, *z.shape))
        mixture.mixture_cdf(self.normals, np.ascontiguousarray(z), cdf, density)
        density *= np.where(squared, 0.5 * slope / z, slope)
        cdf = np.where(
            self.closed, y >= 0.0, np.where(floored & (y < 0.0), 0.0, cdf.clip(0.0, 1.0))
        )
        # Zero has a probability of its own, and nothing lies below it.
        density = np.where(self.closed, y == 0.0, np.where(floored & (y <= 0.0), cdf, density))
        return cdf, density

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self._cdf_and_density(y)[0]

    def log_density(self, y: np.ndarray) -> np.ndarray:
        return np.log(self._cdf_and_density(y)[1])

    def members_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and variances on the members' scale."""
        mean, variance = np.empty((2, *self.closed.shape))
        mixture.mixture_moments(self.normals, mean, variance)
        return mean, variance

    def points(self) -> np.ndarray:
        """Return the means. Under Box-Cox they are the means before it is undone."""
        return self._bounded(scale.restore(self.members_moments()[0], self.scaling))

    def _bounded(self, mean: np.ndarray) -> np.ndarray:
        mean[self.closed | (self.normals.floored[:, None] & (mean < 0.0))] = 0.0
        return mean

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = _restore_moments(self, self.scaling, *self.members_moments())
        return self._bounded(mean), np.where(self.closed, 0.0, variance)

    def cells(self, series: np.ndarray, rows: np.ndarray) -> "Mixture":
        at = series[:, None], rows[:, None]
        by_series, by_cell = self.normals[:3], self.normals[3:]
        normals = mixture.Cells(*(a[series] for a in by_series), *(a[at] for a in by_cell))
        return Mixture(self.scaling[series], normals, self.closed[at])

    def either(self, other: "Mixture", probability: np.ndarray) -> "Mixture":
        """Mix in another on the same scale, with a probability for each series."""
        mine, theirs = self.normals.parts.copy(), other.normals.parts.copy()
        mine["weight"] *= 1.0 - probability[:, None]
        theirs["weight"], theirs["second"] = theirs["weight"] * probability[:, None], True
        normals = self.normals._replace(
            parts=np.hstack([mine, theirs]),
            second_centre=other.normals.centre,
            second_variance=other.normals.variance,
        )
        return self._replace(normals=normals)


class Demand(NamedTuple):
    """Zero, or with some chance one of a list of sizes."""

    demands: demand.Demands
    size: np.ndarray  # the mean of a demand

    def _apply(self, kernel: Callable[..., None], values: np.ndarray | float) -> np.ndarray:
        result = np.zeros(self.size.shape) + values
        unknown = np.isnan(result) | np.isnan(self.demands.chance)
        kernel(self.demands, result)
        return np.where(unknown, np.nan, np.minimum(result, scale.LARGEST))

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        return self._apply(demand.demand_quantiles, p)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        return self._apply(demand.demand_cdf, y)

    def log_density(self, y: np.ndarray) -> np.ndarray:
        """Return the log probability of zero and of whole numbers, else a smoothed density."""
        mass = (self.cdf(y) - self.cdf(y - np.where(y == 0.0, 1.0, 0.5))) * (y == np.floor(y))
        reach = _BANDWIDTH * np.abs(y)
        density = (self.cdf(y + reach) - self.cdf(y - reach)) / (2.0 * reach)
        return np.log(np.where(self.demands.whole[:, None] | (y == 0.0), mass, density))

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        mean = np.minimum(self.demands.chance * self.size, scale.LARGEST)
        squares = self._apply(demand.demand_squares, 0.0)
        return mean, _finite(self.demands.chance * squares - mean**2, mean)

    def cells(self, series: np.ndarray, rows: np.ndarray) -> "Demand":
        at = series[:, None], rows[:, None]
        return Demand(self.demands.take(series, at), self.size[at])

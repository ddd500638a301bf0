"""Forecast distributions: normal, Student's t or a sample, seen on the data's scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from skets.models.prepare import scale

SCALING = np.dtype([("exponent", "i4"), ("boxcox", "f8"), ("reference", "f8"), ("bias", "f8")])

_NODES = 200  # of the midpoint rule that finds moments under Box-Cox


class Distribution(NamedTuple):
    """A distribution for each [series, row].

    It is ``centre + width * T`` on the models' scale, or the sorted ``draws[drawn[series]]``.
    """

    scaling: np.ndarray  # by series
    freedom: np.ndarray  # by series: of T; infinite for a normal
    centre: np.ndarray
    width: np.ndarray
    drawn: np.ndarray  # by series, -1 where there is no sample
    draws: np.ndarray  # [sample, row, draw], on the data's scale

    def quantile(self, p: np.ndarray | float) -> np.ndarray:
        """Return the quantiles for one probability, or one for each cell."""
        if np.ndim(p):
            standard = _t_quantile(self.freedom[:, None], p)
        else:
            freedom, inverse = np.unique(self.freedom, return_inverse=True)
            standard = _t_quantile(freedom, p)[inverse][:, None]
        away = np.where(self.width == 0.0, 0.0, self.width * standard)
        result = scale.restore(self.centre + away, self.scaling)
        if (sampled := self.drawn >= 0).any():
            last = self.draws.shape[2] - 1
            at = np.broadcast_to(p, result.shape)[sampled] * last
            below = np.minimum(at.astype(int), max(last - 1, 0))
            cells = (self.drawn[sampled, None], np.arange(result.shape[1]))
            low, high = self.draws[*cells, below], self.draws[*cells, np.minimum(below + 1, last)]
            share = at - below
            result[sampled] = np.where(low == high, low, low * (1.0 - share) + high * share)
        return result

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the variances."""
        inflation = 1.0 / (1.0 - 2.0 / self.freedom)
        mean = scale.restore(self.centre, self.scaling)
        variance = np.ldexp(self.width, self.scaling["exponent"][:, None]) ** 2 * inflation[:, None]
        if (bent := ~np.isnan(self.scaling["boxcox"])).any():
            first, second = np.zeros((2, *mean.shape))
            for p in (np.arange(_NODES) + 0.5) / _NODES:
                away = self.quantile(p) - mean
                first += away / _NODES
                second += away**2 / _NODES
            mean[bent], variance[bent] = (mean + first)[bent], (second - first**2)[bent]
        if (sampled := self.drawn >= 0).any():
            middle = self.draws[:, :, self.draws.shape[2] // 2, None]
            away = self.draws - middle
            mean[sampled] = (middle[:, :, 0] + away.mean(axis=2))[self.drawn[sampled]]
            variance[sampled] = away.var(axis=2)[self.drawn[sampled]]
        overflowed = np.isnan(variance) & ~np.isnan(self.centre)
        return mean, np.where(overflowed, scale.LARGEST, variance.clip(0.0, scale.LARGEST))

    def _standardise(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return T at values of the data, and its derivative."""
        lam, exponent = self.scaling["boxcox"][:, None], self.scaling["exponent"][:, None]
        reference = self.scaling["reference"][:, None]
        y = (y - self.scaling["bias"][:, None]) / reference
        z = np.where(np.isnan(lam), y, np.where(y > 0.0, special.boxcox(y, lam), -np.inf))
        slope = np.where(np.isnan(lam), 1.0, np.where(y > 0.0, y ** (lam - 1.0), 0.0))
        away = np.ldexp(z, -exponent) - self.centre
        standard = np.where((away == 0.0) & (self.width == 0.0), np.inf, away / self.width)
        return standard, np.ldexp(slope / reference / self.width, -exponent)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        standard, freedom = self._standardise(y)[0], self.freedom[:, None]
        result = np.where(
            np.isinf(freedom), special.ndtr(standard), special.stdtr(freedom, standard)
        )
        if (sampled := self.drawn >= 0).any():
            result[sampled] = (self.draws[self.drawn[sampled]] <= y[sampled, :, None]).mean(axis=2)
        return result

    def log_density(self, y: np.ndarray) -> np.ndarray:
        """Return the log density; for a sample, that of a Gaussian kernel estimate."""
        from scipy import stats

        standard, slope = self._standardise(y)
        result = stats.t.logpdf(standard, self.freedom[:, None]) + np.log(slope)
        if (sampled := self.drawn >= 0).any():
            draws = self.draws[self.drawn[sampled]]
            bandwidth = draws.std(axis=2, keepdims=True) * draws.shape[2] ** -0.2
            kernels = stats.norm.logpdf(y[sampled, :, None], draws, bandwidth)
            result[sampled] = special.logsumexp(kernels, axis=2) - np.log(draws.shape[2])
        return result

    def cells(self, series: np.ndarray, rows: np.ndarray) -> "Distribution":
        """Pick cells, as a distribution with one row for each."""
        sampled = self.drawn[series] >= 0
        return Distribution(
            self.scaling[series],
            self.freedom[series],
            self.centre[series, rows][:, None],
            self.width[series, rows][:, None],
            _number(sampled),
            self.draws[self.drawn[series][sampled], rows[sampled]][:, None],
        )


def _t_quantile(freedom: np.ndarray, p: np.ndarray | float) -> np.ndarray:
    normal = special.ndtri(p)
    return np.where(np.isinf(freedom) | np.isinf(normal), normal, special.stdtrit(freedom, p))


def _number(mask: np.ndarray) -> np.ndarray:
    return np.where(mask, np.cumsum(mask) - 1, -1)


def make_distribution(
    info: np.ndarray,
    freedom: np.ndarray,
    centre: np.ndarray,
    variance: np.ndarray,
    sampled: np.ndarray,
    draws: np.ndarray,
) -> Distribution:
    scaling = np.empty(len(info), SCALING)
    for name in ("exponent", "boxcox", "reference", "bias"):
        scaling[name] = info[name]
    # An infinite variance less another is NaN, and means a variance beyond the floats too.
    width = np.sqrt(np.where(np.isnan(centre), np.nan, np.fmin(variance, scale.LARGEST)))
    return Distribution(scaling, freedom, centre, width, _number(sampled), draws)


def join(parts: Sequence[Distribution]) -> Distribution:
    joined = Distribution(*(np.concatenate(field) for field in zip(*parts, strict=True)))
    return joined._replace(drawn=_number(joined.drawn >= 0))

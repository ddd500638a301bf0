"""Checks of fits: do the residuals look like noise, and which of many series need a look?"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import fft, special

from skets.core import ragged
from skets.core.batch import Batch, Workers, chunks
from skets.core.query import Intervals, Query
from skets.forecast import history, readings, rewinding
from skets.forecast.forecast import Forecast
from skets.forecast.record import Record
from skets.panel.fitted import Fitted
from skets.preprocess.runs import UNLIKELY
from skets.report import naive
from skets.report.parameters import Parameters

_FEWEST = 5  # residuals for a test
_SHORT = 10  # values

# The limits are strict, so that chance alone flags few series in a thousand.
_WORSE_THAN_NAIVE = 1.1
_SIGNIFICANT = 0.001
_EXPLAINED = 0.2  # squared autocorrelations beyond chance; a long series proves trivial ones
_MOSTLY = 0.5  # the weight of the naive rules
_RECENT = 3  # steps
_RECENT_MISS = 3.0  # times the usual error
_LATEST_ZEROS = 28  # steps; a model has had time to learn from earlier ones


class LjungBox(NamedTuple):
    """The test for autocorrelation, by series."""

    lags: np.ndarray
    statistic: np.ndarray
    p_value: np.ndarray


@np.errstate(all="ignore")
def ljung_box(residuals: np.ndarray, offsets: np.ndarray, period: np.ndarray) -> LjungBox:
    """Test each series' residuals. Missing ones are left out."""
    seen = ~np.isnan(residuals)
    counts = naive.totals(seen, offsets).astype(np.int64)
    residuals, offsets = residuals[seen], ragged.offsets_of(counts)
    lags = np.maximum(1, np.minimum(np.where(period > 1, 2 * period, 10), counts // 5))
    statistic = np.full(len(counts), np.nan)
    # Series within a factor of two in length share a matrix, and so one Fourier transform.
    size_class = np.where(counts >= _FEWEST, np.frexp(counts)[1], 0)
    for size in np.unique(size_class[size_class > 0]):
        series = np.flatnonzero(size_class == size)
        n, lag = counts[series, None], np.arange(1, lags[series].max() + 1)
        own = residuals[ragged.select(offsets, series)[0]]
        terms = _autocorrelations(own, counts[series], len(lag)) ** 2 / (n - lag)
        statistic[series] = (n * (n + 2) * terms).sum(axis=1, where=lag <= lags[series, None])
    return LjungBox(lags, statistic, special.chdtrc(lags, statistic))


def _autocorrelations(values: np.ndarray, counts: np.ndarray, lags: int) -> np.ndarray:
    """Return ``[series, lag]`` from lag 1 on. A constant series gets NaN."""
    offsets = ragged.offsets_of(counts)
    shifted = values - values[offsets[:-1]].repeat(counts)  # so that a constant is exactly zero
    padded = np.zeros((len(counts), fft.next_fast_len(counts.max() + lags, real=True)))
    padded[np.arange(padded.shape[1]) < counts[:, None]] = shifted - naive.means(
        shifted, offsets
    ).repeat(counts)
    spectrum = fft.rfft(padded)
    covariances = fft.irfft(spectrum.real**2 + spectrum.imag**2, padded.shape[1])
    return covariances[:, 1 : lags + 1] / covariances[:, :1]


@np.errstate(all="ignore")
def diagnostics(residuals: np.ndarray, period: int) -> pd.DataFrame:
    """Return a statistic and a p-value for each test. Missing residuals are left out."""
    r = residuals[~np.isnan(residuals)]
    n = len(r)
    (lags,), (q,), (q_p,) = ljung_box(r, np.array([0, n]), np.array([period]))
    rows = np.full((3, 2), np.nan)
    if n >= _FEWEST and np.ptp(r) > 0.0:
        z = (r - r.mean()) / r.std()
        jarque_bera = n / 6 * (np.mean(z**3) ** 2 + (np.mean(z**4) - 3) ** 2 / 4)
        third = round(n / 3)
        ratio = (r[-third:] ** 2).sum() / (r[:third] ** 2).sum()
        tails = special.fdtr(third, third, ratio), special.fdtrc(third, third, ratio)
        rows[:] = (
            (q, q_p),
            (jarque_bera, special.chdtrc(2, jarque_bera)),
            (ratio, 2 * min(tails)),
        )
    names = [f"Ljung-Box ({lags} lags)", "Jarque-Bera", "Heteroskedasticity"]
    return pd.DataFrame(rows, names, ["statistic", "p-value"])


def by_series(fitted: Fitted) -> pd.DataFrame:
    """Return a row of figures and flags for each series."""
    panel, record, parameters = fitted.panel, fitted.record, Parameters(fitted)
    batch, outliers, stop = panel.batch, history.set_aside(record, panel.batch), panel.model_stop
    parts = [
        _measure(
            record.take(at), batch.take(at), outliers[ragged.select(batch.offsets, at)[0]], stop[at]
        )
        for at in chunks(batch.lengths)
    ]
    figures = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    flags = _flags(figures, record.failed, np.ravel(parameters.converged()))
    shown = ("nobs", "mase", "bias", "ljung_box_p", "zeros", "outliers")
    columns = {"model": np.ravel(parameters.model())} | {name: figures[name] for name in shown}
    if fitted.family == "ETS":
        columns["fallback"] = _rules_in_words(record)
        weights = (each.warning_weight for each in record.side_models)
        flags["falls back"] = sum(weights, np.zeros(len(stop))) > _MOSTLY
    return pd.DataFrame(
        columns | _in_words(flags) | {"at_stake": figures["at_stake"]}, panel.labels
    )


def _rules_in_words(record: Record) -> np.ndarray:
    words = np.full(len(record.info), "", object)
    for found in record.side_models:
        for i in np.flatnonzero(found.weight * found.is_fallback).tolist():
            words[i] = found.in_words(i)
    return words


@np.errstate(all="ignore")
def _measure(
    record: Record, batch: Batch, outliers: np.ndarray, stop: np.ndarray
) -> dict[str, np.ndarray]:
    """Measure the one-step errors of the first ``stop`` values, apart from the outliers."""
    misses, offsets = history.fitted_values(record, batch) - batch.values, ragged.offsets_of(stop)
    past = slice(None) if offsets[-1] == len(outliers) else ragged.spans(batch.offsets[:-1], stop)
    observed, outliers = batch.values[past], outliers[past]
    values, errors, standardised = (
        np.where(outliers, np.nan, each[past])
        for each in (batch.values, misses, history.standardised_residuals(record, batch))
    )
    offered = naive.shortest(record.series.periods, 1)
    yardstick = naive.yardstick(values, offsets, naive.shortest(batch.cycles, offered))
    errors /= np.where(yardstick.absolute > 0.0, yardstick.absolute, np.nan).repeat(stop)
    mase, bias = naive.means(np.abs(errors), offsets), naive.means(errors, offsets)
    spread = np.sqrt(naive.means((errors - bias.repeat(stop)) ** 2, offsets))
    count = naive.totals(~np.isnan(errors), offsets)
    nobs = naive.totals(~np.isnan(observed), offsets)
    period = naive.shortest(record.as_smoothing().heaviest.periods, offered)
    latest = np.minimum(offered, stop)
    recent = np.abs(misses[ragged.spans(batch.offsets[:-1] + stop - latest, latest)])
    at_stake = naive.totals(np.nan_to_num(recent), ragged.offsets_of(latest))
    test = ljung_box(standardised, offsets, period)
    return {
        "at_stake": np.where(record.failed, np.nan, at_stake),
        "apart": readings.disagreement(record, batch).apart,
        "zeros_p": _chance_of_last_zeros(record, batch, stop),
        "nobs": nobs.astype(np.int64),
        "mase": mase,
        "bias": bias,
        "ljung_box_p": test.p_value,
        "explained": (test.statistic - test.lags) / count,
        "rmsse": np.sqrt(naive.means(errors**2, offsets)) * yardstick.absolute / yardstick.squared,
        "zeros": naive.totals(observed == 0.0, offsets) / nobs,
        "outliers": naive.totals(outliers, offsets).astype(np.int64),
        "bias_p": 2 * special.stdtr(count - 1, -np.abs(bias) * np.sqrt(count - 1) / spread),
        "recent": _recent_miss(standardised, offsets),
        "period": offered,
    }


def _chance_of_last_zeros(record: Record, batch: Batch, stop: np.ndarray) -> np.ndarray:
    """Return the probability of the latest zeros with which the first ``stop`` values end.

    They are forecast from before the first, since a model that has seen some soon expects more.
    """
    sizes, begin, chance = np.abs(batch.values), batch.offsets[:-1], np.ones(len(stop))
    sold = (sizes > 0.0) & (np.arange(len(sizes)) < (begin + stop).repeat(batch.lengths))
    start = ragged.last_where(sold, batch.offsets) + 1
    if len(own := np.flatnonzero((start > 0) & (start < stop) & ~record.failed)):
        some, start = batch.take(own), np.maximum(start, stop - _LATEST_ZEROS)[own]
        ahead, last = start[:, None] + np.arange((stop[own] - start).max()), stop[own, None] - 1
        rows = some.offsets[:-1, None] + (positions := np.minimum(ahead, last))
        earlier = rewinding.rewind(record.take(own), some, start)
        forecast = Forecast(earlier, some, Query(positions, some.x[rows]), Workers(1))
        # A continuous distribution of counts means zero by all that would round to it.
        half = np.minimum.reduceat(np.where(sold, sizes, np.inf), begin)[own, None] / 2
        each = forecast.distribution(Intervals("calibrated", 0, 0)).cdf(half + np.zeros(rows.shape))
        chance[own] = each.prod(axis=1, where=(some.values[rows] == 0.0) & (ahead <= last))
    return chance


def _recent_miss(residuals: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the root mean square of the last few residuals, over that of the earlier ones."""
    cut = np.maximum(offsets[1:] - _RECENT, offsets[:-1])
    edges = np.append(np.column_stack([offsets[:-1], cut]), offsets[-1])
    earlier, recent = naive.means(residuals**2, edges).reshape(-1, 2).T
    return np.where(cut - offsets[:-1] >= _SHORT, np.sqrt(recent / earlier), np.nan)


def _flags(
    figures: dict[str, np.ndarray], failed: np.ndarray, converged: np.ndarray
) -> dict[str, np.ndarray]:
    # The errors of an exact fit are rounding, whose patterns mean nothing.
    errs = figures["mase"] > 1e-6
    matters = figures["explained"] > _EXPLAINED
    return {
        "failed": failed,
        "not converged": ~converged & ~failed,
        "short": ~failed & (figures["nobs"] < np.maximum(2 * figures["period"], _SHORT)),
        # Absolute errors alone would favour forecasts of zero for a slow seller.
        "worse than naive": (figures["mase"] > _WORSE_THAN_NAIVE) & (figures["rmsse"] > 1.0),
        "biased": errs & (figures["bias_p"] < _SIGNIFICANT),
        "autocorrelated": errs & (figures["ljung_box_p"] < _SIGNIFICANT) & matters,
        "recent miss": errs & (figures["recent"] > _RECENT_MISS),
        "stopped selling": figures["zeros_p"] < UNLIKELY,
        "two readings": figures["apart"],
    }


def _in_words(flags: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Count each series' flags, and list them as text."""
    raised, names = np.column_stack(list(flags.values())), np.array(list(flags))
    code = raised @ (1 << np.arange(len(names)))
    _, first, inverse = np.unique(code, return_index=True, return_inverse=True)
    texts = np.array([", ".join(names[raised[row]]) for row in first], object)
    return {"n_flags": raised.sum(axis=1), "flags": texts[inverse]}

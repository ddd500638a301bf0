"""Smooth seasons: the year in daily and weekly data, and long or fractional periods.

Simple smoothing takes the trend out of the series, and its errors are averaged by phase. Each
harmonic of that average is kept as far as it stands out from the noise, which is measured by how
the cycles differ. Undoing the smoothing then gives the profile. No order has to be chosen.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, special

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import Timing
from skets.kernels.layout import Data
from skets.kernels.smooth import (
    DAYS,
    PHASE,
    WEEKS,
    Cycles,
    add_profiles,
    add_rows,
    find_cells,
    tabulate,
)
from skets.preprocess import low_season, periods
from skets.preprocess.anomalies import outliers
from skets.preprocess.finding import Effect, Finding, Transformed, Words

LEAST_CYCLES, LEAST_CYCLES_IF_INTERMITTENT = 1.25, 1.95
"""A shorter series repeats too little of itself to tell a season from a wandering level."""

CAUTION = 1.0
"""A harmonic's power must exceed the noise by this many standard errors to be kept at all."""

EVIDENCE, EVIDENCE_OF_FIRST = 3.2, 2.2
"""Some harmonic must exceed it by this many, or there is no season. The first is the likeliest."""

RESPONSE = 10.0
"""The smoothing rate is this over the period: the level follows a tenth of a cycle behind."""

GROWTH = 0.5
"""On the root, this share of a smooth season is in proportion to the value that it acts on."""

_LEAST_SLOPE = 0.25
_LEAST_BINS = 24  # a short fractional period is read at a finer grid than its steps
_PEAK_THRESHOLD = 2.0  # the squared t statistic over the cycles that a sharp peak must exceed
_FALSE_DISCOVERIES = 2.5  # a peak is dropped if chance would give one in this many of its like
_NEIGHBOURS = 0.5  # harmonic k is judged with those within this share of k
_NOISE_REACH = 2  # and its noise is measured this many harmonics further
_LEAST_SPARE = 3.0  # the fewest harmonics' worth of noise that the test assumes


@dataclasses.dataclass
class SmoothSeasons(Finding):
    periods: np.ndarray  # [series, period]: those that have a profile, padded with zeros
    profiles: Lists  # end to end
    usual: np.ndarray  # the mean on the root, at which the profiles have their stated size
    n_params: np.ndarray  # the effective number

    @classmethod
    def find(
        cls, spec: Spec, series: Series, batch: Batch, transformed: Transformed
    ) -> Self | None:
        """Give each series a profile for those of its offered periods that show in its data."""
        info, offered = series.info, periods.divide(spec, series).smooth
        if offered.size:
            offered *= (info["known"] - info["lead"])[:, None] >= needed_length(info, offered)
        if not np.count_nonzero(offered):
            return None
        data = transformed()
        seen = ~np.isnan(data.y)
        total = np.add.reduceat(np.where(seen, data.y, 0.0), data.begin)
        usual = info["root"] * total / np.add.reduceat(seen, data.begin, dtype=float)
        kept, profiles, n_params = _estimate(series, data, offered)
        return cls(kept, profiles, usual, n_params) if kept.any() else None

    @property
    def swing(self) -> np.ndarray:
        total = np.bincount(self.profiles.owner, np.abs(self.profiles.values), len(self.usual))
        return total / self.profiles.lengths.clip(1)

    def effect(self, series: Series, steps: Steps) -> Effect | None:
        if not len(self.profiles.values):
            return None
        season, first = np.zeros(len(steps.owner)), self.profiles.offsets[:-1]
        for period in self.periods.T:
            phases = _phases(series.timing, period)
            phases["profile"], first = first, first + phases["bins"]
            add_profiles(phases, self.profiles.values, steps.owner, steps.position, season)
        growth = (GROWTH / np.where(self.usual > 0.0, self.usual, np.inf)).take(steps.owner)
        growth *= season
        season -= growth.clip(_LEAST_SLOPE - 1.0, None, out=growth) * self.usual.take(steps.owner)
        return Effect(season, growth)

    def parts(self, series: Series) -> Iterator[tuple[str, np.ndarray, Finding]]:
        for k, period in enumerate(self.periods.T):
            so_far = dataclasses.replace(self, periods=self.periods[:, : k + 1])
            numbered = [f"smooth_{m:g}" for m in period]
            names = np.where(series.timing.is_year(period), "yearly", numbered)
            for name in np.unique(names[period > 0.0]).tolist():
                yield name, names == name, so_far

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        for period in filter(None, self.periods[0]):
            kind = "yearly season" if series.timing.is_year(period)[0] else "season"
            yield f"A smooth {kind} of period {period:g} is taken out, and put back."


def periods_of(series: Series) -> np.ndarray:
    """Return ``[series, period]``: those that have a smooth season, padded with zeros."""
    found = series.get(SmoothSeasons)
    return found.periods if found else np.zeros((len(series.info), 0))


def is_young(series: Series) -> np.ndarray:
    """Tell which series have a smooth season of which they have seen under two cycles."""
    lengths = series.info["fitted"] - series.info["lead"]
    return (2.0 * periods_of(series) > lengths[:, None]).any(axis=1)


def without(series: Series, which: np.ndarray) -> Series:
    """Return the series, of which some have lost their smooth seasons."""
    if not which.any():
        return series
    old = series.found[SmoothSeasons.__name__]
    profiles = old.profiles.where(~which[old.profiles.owner])
    new = SmoothSeasons(old.periods * ~which[:, None], profiles, old.usual, old.n_params * ~which)
    return series.including(new)


def _phases(timing: Timing, period: np.ndarray) -> np.ndarray:
    """Return a ``PHASE`` for each series, given its period or zero."""
    phases, dated = np.zeros(len(period), PHASE), timing.is_year(period)
    steps = np.maximum(period, 1.0)
    bins = np.rint(period * np.ceil(_LEAST_BINS / steps))
    phases["bins"] = np.where(dated, np.where(timing.is_coarse, WEEKS, DAYS), bins)
    phases["dated"], phases["origin"] = dated, np.where(dated, timing.first_day, 0.5)
    phases["step"] = np.where(dated, timing.step, bins / steps)
    return phases


class Table(NamedTuple):
    """The errors of smoothing some series, with a row for each cycle and a column for each bin."""

    present: np.ndarray
    plain: np.ndarray  # without the outliers, and zero where absent
    outliers: np.ndarray
    offsets: np.ndarray  # of each series' rows
    cycles: np.ndarray  # how many there are in each bin of each series

    def deviations(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean in each bin, and each cell's distance from it."""
        mean = _by_series(values, self.offsets) / np.maximum(self.cycles, 1.0)
        return mean, (values - mean[ragged.owners(self.offsets)]) * self.present


def _by_series(values: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Add up each series' rows."""
    total = np.zeros((len(offsets) - 1, values.shape[1]))
    add_rows(values, offsets, total)
    return total


def needed_length(info: np.ndarray, periods: np.ndarray) -> np.ndarray:
    cycles = np.where(info["mostly_zero"], LEAST_CYCLES_IF_INTERMITTENT, LEAST_CYCLES)
    return cycles[:, None] * periods


def _estimate(
    series: Series, data: Data, offered: np.ndarray
) -> tuple[np.ndarray, Lists, np.ndarray]:
    """Return the periods that show, their profiles and the number of parameters in them."""
    info, lengths, sizes = series.info, data.end - data.begin, outliers.sizes_in(series, data)
    kept, n_params, profiles, owners = np.zeros(offered.shape), np.zeros(len(info)), [], []
    for column, own in enumerate(offered.T):
        phases = _phases(series.timing, own)
        keys = np.column_stack([own, phases["bins"], phases["dated"]])
        for key in np.unique(keys[own > 0.0], axis=0):
            period, rows = key[0], np.flatnonzero((keys == key).all(axis=1))
            places = ragged.spans(data.begin[rows], lengths[rows])
            table = _tabulate(info[rows], phases[rows], data, sizes, rows, places, period)
            if not (trust := lengths[rows] >= 2 * period).all():
                calm = Lists(data.y[places] - sizes[places], ragged.offsets_of(lengths[rows]))
                trust |= _repeats(calm, period, info["cycle"][rows])
            profile, size = _profile(table, period, info["longest_outlier"][rows] > 0, trust)
            found = profile.any(axis=1) & np.isfinite(profile).all(axis=1)
            kept[rows[found], column] = period
            n_params[rows[found]] += size[found]
            profiles.append(profile[found].ravel())
            owners.append(rows[found].repeat(profile.shape[1]))
            if column + 1 < offered.shape[1]:  # a longer season is estimated without this one
                profile[~found], rest = 0.0, data.y[places]
                phases["profile"][rows] = np.arange(len(rows)) * profile.shape[1]
                steps = rows.repeat(lengths[rows]), ragged.spans(info["lead"][rows], lengths[rows])
                add_profiles(phases, -profile.ravel(), *steps, rest)
                data.y[places] = rest
    by_series = Lists.grouped(np.concatenate(profiles), np.concatenate(owners), len(info))
    return kept, by_series, n_params


def _tabulate(
    info: np.ndarray,
    phases: np.ndarray,
    data: Data,
    sizes: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
    period: float,
) -> Table:
    """Return the table of some series that share a period."""
    lengths = (data.end - data.begin)[rows]
    width, offsets = int(phases["bins"][0]), ragged.offsets_of(lengths)
    owner, cells = ragged.owners(offsets), ragged.spans(info["lead"], lengths)
    find_cells(phases, owner, cells)
    first, last = cells[offsets[:-1]] // width, cells[offsets[1:] - 1] // width
    cycles = ragged.offsets_of(last - first + 1)
    cells += ((cycles[:-1] - first) * width)[owner]
    job = Cycles(
        length=int(period),
        rate=_rate(period),
        short=np.where(2 * info["cycle"] < period, info["cycle"], 1),
        cells=cells,
        reach=7 * int(phases["dated"][0]),
        outliers=sizes[places],
        table=np.zeros((3, cycles[-1] * width)),
        room=np.empty(lengths.max()),
    )
    tabulate(Data(data.y[places], data.x[:0], offsets[:-1], offsets[1:]), job)
    counts, plain, jumps = job.table.reshape(3, -1, width)
    divisor = np.maximum(counts, 1.0)
    present = np.minimum(counts, 1.0)
    return Table(present, plain / divisor, jumps / divisor, cycles, _by_series(present, cycles))


def _rate(period: float) -> float:
    return RESPONSE / max(period, _LEAST_BINS * 4)


def _about(values: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each column with its neighbours within its reach, and their number."""
    k = np.arange(values.shape[1])
    low, high = np.maximum(k - reach, 0), np.minimum(k + reach + 1, len(k))
    sums = np.zeros((len(values), len(k) + 1))
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return (sums[:, high] - sums[:, low]) / (high - low), high - low


def _profile(
    table: Table, period: float, peaked: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' profile, and its effective number of parameters."""
    mean, deviations = table.deviations(table.plain)
    spectrum, width = fft.rfft(mean), mean.shape[1]
    lag = np.exp(-2j * np.pi * np.arange(spectrum.shape[1]) / period)
    memory = 1.0 - (1.0 - _rate(period)) * lag
    # Under this weight, a level that wanders has the same noise at every frequency.
    weight = _power(memory[1:])
    noise = _by_series(_power(fft.rfft(deviations)[:, 1:]), table.offsets) * weight
    gain = _gains(_power(spectrum[:, 1:]) * weight, noise, table.cycles)
    gain *= trust[:, None]
    spectrum[:, 0] = 0.0
    spectrum[:, 1:] *= gain
    undo = np.where(np.abs(1.0 - lag) > 0.5 / period, memory / (1.0 - lag), 0.0)
    profile = fft.irfft(spectrum * undo, width)
    if peaked.any() and table.outliers.any():
        profile += _peaks(table, fft.irfft(spectrum, width)) * peaked[:, None]
    return profile.astype(np.float32), 2.0 * gain.sum(axis=1)


def _repeats(values: Lists, period: float, short: np.ndarray) -> np.ndarray:
    """Tell which series are nearer to themselves a cycle ago than half of one.

    The others have only risen or fallen, which under two cycles would pass for a season. The lags
    are multiples of the ``short`` cycle.
    """
    lags = (short * np.rint(lag / short).astype(np.int64) for lag in (period, period / 2))
    whole, half = (low_season.change(values, lag) for lag in lags)
    return whole < half


def _gains(power: np.ndarray, scatter: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the share of each harmonic to keep, given the scatter of the cycles about it."""
    filled = (count > 0.0).sum(axis=1, keepdims=True)
    spare = np.maximum(count - 1.0, 0.0).sum(axis=1, keepdims=True) / filled  # cycles' worth
    averaging = ((count > 0.0) / np.maximum(count, 1.0)).sum(axis=1, keepdims=True) / filled
    k = np.arange(1, power.shape[1] + 1)
    reach = (_NEIGHBOURS * k).astype(np.int64)
    noise, noise_count = _about(scatter * (averaging / spare), reach + _NOISE_REACH)
    ratio, ratio_count = _about(power / np.maximum(noise, 1e-30), reach)
    # For mere noise the ratio has an F distribution, whose cube root is nearly normal.
    spare_count = np.maximum(noise_count * spare, _LEAST_SPARE)
    above, below, root = 1.0 / (9.0 * ratio_count), 1.0 / (9.0 * spare_count), np.cbrt(ratio)
    z = ((1.0 - below) * root - (1.0 - above)) / np.sqrt(below * root**2 + above)
    error = np.sqrt(9.0 * (above + below))
    gain = np.fmax(1.0 - (1.0 + CAUTION * error) / ratio, 0.0)
    return gain * (z > np.where(k == 1, EVIDENCE_OF_FIRST, EVIDENCE)).any(axis=1, keepdims=True)


def _power(spectrum: np.ndarray) -> np.ndarray:
    return spectrum.real**2 + spectrum.imag**2


def _peaks(table: Table, profile: np.ndarray) -> np.ndarray:
    """Return the sharp peaks: what looked like an outlier, but comes in every cycle."""
    count, (mean, deviations) = table.cycles, table.deviations(table.plain + table.outliers)
    error = _by_series(deviations**2, table.offsets) / (count * (count - 1.0))
    peak = mean - profile
    gain = np.fmax(1.0 - _PEAK_THRESHOLD * error / peak**2, 0.0)
    hits = _by_series(1.0 * (table.outliers != 0.0), table.offsets)
    return np.where(gain > 0.0, peak * gain * _beyond_chance(hits, count), 0.0)


def _beyond_chance(hits: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Return the trust that a bin's outliers recur, since frequent ones also coincide by chance.

    It is zero unless the bin has an outlier in at least half of its cycles.
    """
    row, column = np.nonzero((2.0 * hits >= count) & (hits > 0.0))
    share = hits.sum(axis=1) / count.sum(axis=1)
    chance = special.bdtrc(hits[row, column] - 1, count[row, column].astype(np.int64), share[row])
    # Bins that are at least as unlikely: how many there are, and how many chance would give.
    key, first = row + 1j * chance, np.searchsorted(row, row)  # complex numbers sort as pairs
    found = np.searchsorted(np.sort(key), key, side="right") - first
    trust = np.zeros(hits.shape)
    trust[row, column] = np.maximum(1.0 - _FALSE_DISCOVERIES * chance * hits.shape[1] / found, 0.0)
    return trust

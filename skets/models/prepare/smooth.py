"""Smooth seasons: the year in daily and weekly data, and long or fractional periods.

Simple smoothing takes the trend out of the series, and its errors are averaged by phase. Each
harmonic of that average is kept as far as it stands out from the noise, which is measured by how
the cycles differ. Undoing the smoothing then gives the profile. No order has to be chosen.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from skets.kernels.layout import Data
from skets.kernels.smooth import Cycles, tabulate
from skets.models import ragged
from skets.models.batch import Steps
from skets.models.prepare import shocks
from skets.models.prepare.periods import is_year
from skets.models.ragged import Lists
from skets.models.record import Series

LEAST_CYCLES, LEAST_CYCLES_IF_SPARSE = 1.25, 1.95
"""A shorter series repeats too little of itself to tell a season from a wandering level."""

CAUTION = 1.0
"""A harmonic's power must exceed the noise by this many standard errors to be kept at all."""

EVIDENCE, EVIDENCE_OF_FIRST = 3.2, 2.2
"""Some harmonic must exceed it by this many, or there is no season. The first is the likeliest."""

RESPONSE = 10.0
"""The smoothing rate is this over the period: the level follows a tenth of a cycle behind."""

_DAYS, _WEEKS = 365, 52
_LEAST_BINS = 24  # a short fractional period is read at a finer grid than its steps
_PEAK_HURDLE = 2.0  # the squared t statistic over the cycles that a sharp peak must exceed
_NEIGHBOURS = 0.5  # harmonic k is judged with those within this share of k
_NOISE_REACH = 2  # and its noise is measured this many harmonics further
_LEAST_SPARE = 3.0  # the fewest harmonics' worth of noise that the test assumes
_SLACK = 1e-6  # keeps rounding from moving a step into the bin before its own

# The day of a 365-day year for each day of four years from 1970. 29 February repeats the 28th.
_DAY_COUNT = np.arange(4 * _DAYS + 1)
_DAY_COUNT -= _DAY_COUNT >= 2 * _DAYS + 59


def _bins(period: np.ndarray, step_days: np.ndarray) -> np.ndarray:
    """Return the length of each period's profile."""
    finer = np.ceil(_LEAST_BINS / np.maximum(period, 1.0))
    yearly = np.where(step_days > 6.0, _WEEKS, _DAYS)
    return np.where(is_year(period, step_days), yearly, np.rint(period * finer)).astype(np.int64)


def _cells(info: np.ndarray, period: np.ndarray, owner: np.ndarray, at: np.ndarray) -> np.ndarray:
    """Return each step's bin, counted on through the cycles from some origin."""
    year, bins = is_year(period, info["step_days"]), _bins(period, info["step_days"])
    cells = np.zeros(len(at), np.int64)
    if not year.all():
        cells = np.floor(at * (bins / np.maximum(period, 1.0))[owner] + 0.5).astype(np.int64)
    if year.any():
        day = info["first_day"][owner] + at * info["step_days"][owner]
        day = np.floor(day + _SLACK).astype(np.int64)
        if (weekly := year & (bins == _WEEKS)).any():
            # An ISO week belongs to the year of its Thursday. Week 53 counts as week 52.
            day = np.where(weekly[owner], day - (day + 3) % 7 + 3, day)
        fours = day // len(_DAY_COUNT)
        dated = 4 * _DAYS * fours + _DAY_COUNT[day - fours * len(_DAY_COUNT)]
        if weekly.any():
            week = _WEEKS * (dated // _DAYS) + np.minimum(dated % _DAYS // 7, _WEEKS - 1)
            dated = np.where(weekly[owner], week, dated)
        cells = dated if year.all() else np.where(year[owner], dated, cells)
    return cells


def at(series: Series, steps: Steps, column: int) -> np.ndarray:
    """Return the effect of each series' smooth season in that column of ``smooth_periods``."""
    info, periods = series.info, series.smooth_periods
    bins = _bins(periods[:, : column + 1], info["step_days"][:, None])
    own, first = bins[:, -1], series.profiles.offsets[:-1] + bins[:, :-1].sum(axis=1)
    if not own.any():
        return np.zeros(len(steps.owner))
    cells = _cells(info, periods[:, column], steps.owner, steps.position)
    place = first[steps.owner] + cells % np.maximum(own, 1)[steps.owner]
    return series.profiles.values.take(place, mode="clip") * (own > 0)[steps.owner].astype(float)


class Table(NamedTuple):
    """The errors of smoothing some series, with a row for each cycle and a column for each bin."""

    present: np.ndarray
    plain: np.ndarray  # without the shocks, and zero where absent
    shocks: np.ndarray
    offsets: np.ndarray  # of each series' rows

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.offsets[:-1], axis=0, dtype=float)

    def deviations(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the number of cycles in each bin, their mean, and each cell's distance from it."""
        count = self.total(self.present)
        mean = self.total(values) / np.maximum(count, 1.0)
        return count, mean, (values - mean[ragged.owners(self.offsets)]) * self.present


def least_cycles(info: np.ndarray) -> np.ndarray:
    return np.where(info["sparse"], LEAST_CYCLES_IF_SPARSE, LEAST_CYCLES)


def estimate(series: Series, data: Data, offered: np.ndarray) -> Series:
    """Give each series a profile for those of its offered periods that show in its data."""
    info, lengths = series.info, data.end - data.begin
    offered = offered * (lengths[:, None] >= least_cycles(info)[:, None] * offered)
    if not offered.any():
        return series
    sizes, seen = shocks.measure(info, data)[0], ~np.isnan(data.y)
    total = np.add.reduceat(np.where(seen, data.y, 0.0), data.begin)
    info["usual"] = info["root"] * total / np.add.reduceat(seen, data.begin, dtype=float)
    kept, profiles, owners = np.zeros(offered.shape), [], []
    for column, periods in enumerate(offered.T):
        for period, step in np.unique(np.column_stack([periods, info["step_days"]]), axis=0):
            if not period:
                continue
            rows = np.flatnonzero((periods == period) & (info["step_days"] == step))
            places = ragged.spans(data.begin[rows], lengths[rows])
            table, bins = _tabulate(info[rows], data, sizes, rows, places, period)
            profile, size = _profile(table, period, info["robust"][rows])
            found = profile.any(axis=1) & np.isfinite(profile).all(axis=1)
            kept[rows[found], column] = period
            info["n_effects"][rows[found]] += size[found]
            profiles.append(profile[found].ravel())
            owners.append(rows[found].repeat(profile.shape[1]))
            if column + 1 < offered.shape[1]:
                profile[~found] = 0.0
                data.y[places] -= profile[np.arange(len(rows)).repeat(lengths[rows]), bins]
    lists = Lists.grouped(np.concatenate(profiles), np.concatenate(owners), len(info))
    return series._replace(smooth_periods=kept[:, : offered.shape[1] * kept.any()], profiles=lists)


def _tabulate(
    info: np.ndarray,
    data: Data,
    sizes: np.ndarray,
    rows: np.ndarray,
    places: np.ndarray,
    period: float,
) -> tuple[Table, np.ndarray]:
    """Return the table of some series that share a period, and the bin of each of their values."""
    lengths, periods = (data.end - data.begin)[rows], np.full(len(rows), period)
    width, offsets = int(_bins(periods, info["step_days"])[0]), ragged.offsets_of(lengths)
    owner = ragged.owners(offsets)
    cells = _cells(info, periods, owner, ragged.spans(info["lead"], lengths))
    first, last = cells[offsets[:-1]] // width, cells[offsets[1:] - 1] // width
    cycles = ragged.offsets_of(last - first + 1)
    cells += ((cycles[:-1] - first) * width)[owner]
    job = Cycles(
        length=int(period),
        rate=_rate(period),
        short=np.where(2 * info["cycle"] < period, info["cycle"], 1),
        cells=cells,
        reach=7 * int(is_year(periods, info["step_days"])[0]),
        shocks=sizes[places],
        table=np.zeros((3, cycles[-1] * width)),
        room=np.empty(lengths.max()),
    )
    tabulate(Data(data.y[places], data.x[:0], offsets[:-1], offsets[1:]), job)
    counts, plain, jumps = job.table.reshape(3, -1, width)
    divisor = np.maximum(counts, 1.0)
    return Table(counts > 0.0, plain / divisor, jumps / divisor, cycles), cells % width


def _rate(period: float) -> float:
    return RESPONSE / max(period, _LEAST_BINS * 4)


def _about(values: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each column with its neighbours within its reach, and their number."""
    k = np.arange(values.shape[1])
    low, high = np.maximum(k - reach, 0), np.minimum(k + reach + 1, len(k))
    sums = np.zeros((len(values), len(k) + 1))
    np.cumsum(values, axis=1, out=sums[:, 1:])
    return (sums[:, high] - sums[:, low]) / (high - low), high - low


def _profile(table: Table, period: float, peaked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' profile, and its effective number of parameters."""
    count, mean, deviations = table.deviations(table.plain)
    spectrum, width = fft.rfft(mean), mean.shape[1]
    lag = np.exp(-2j * np.pi * np.arange(spectrum.shape[1]) / period)
    memory = 1.0 - (1.0 - _rate(period)) * lag
    # Under this weight, a level that wanders has the same noise at every frequency.
    weight = _power(memory[1:])
    noise = table.total(_power(fft.rfft(deviations)[:, 1:])) * weight
    gain = _gains(_power(spectrum[:, 1:]) * weight, noise, count)
    spectrum[:, 0] = 0.0
    spectrum[:, 1:] *= gain
    undo = np.where(np.abs(1.0 - lag) > 0.5 / period, memory / (1.0 - lag), 0.0)
    profile = fft.irfft(spectrum * undo, width)
    if peaked.any() and table.shocks.any():
        profile += _peaks(table, fft.irfft(spectrum, width)) * peaked[:, None]
    return profile.astype(np.float32), 2.0 * gain.sum(axis=1)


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
    """Return the sharp peaks: what looked like a shock, but comes in every cycle."""
    count, mean, deviations = table.deviations(table.plain + table.shocks)
    error = table.total(deviations**2) / (count * (count - 1.0))
    peak = mean - profile
    gain = np.fmax(1.0 - _PEAK_HURDLE * error / peak**2, 0.0)
    return np.where(
        2.0 * table.total(table.shocks != 0.0) >= np.maximum(count, 1), peak * gain, 0.0
    )

"""What a forecast remembers of past jumps: how often they came, their size, which lasted."""

from typing import NamedTuple

import numpy as np

from skets.core.series import TAIL, Series
from skets.core.timing import Timing
from skets.kernels.layout import Data

DOWN, UP, NEW_LEVEL = range(3)
"""The tails of a forecast: outliers down, outliers up, and a level that differs from today's."""

MEMORY, LEAST_MEMORY = 5.0, 100.0
"""Anomalies fade over this many times the root of the series' length, or this many steps."""

SHIFT_PRIOR = 0.15
"""The chance that one extreme latest value is a new level, in a series that has had none."""

LASTING_BY_STEP = {1.0: 0.05, 7.0: 0.15, 30.0: 0.5}
"""That chance in the default search, by the step in days. So many jumps lasted in real data."""

LARGE = 0.66
"""It is halved where the logarithm of the value jumps this far, and then falls with the cube."""

SETTLING_BY_STEP = {1 / 24: 24.0, 1.0: 5.0, 7.0: 1.5, 30.0: 0.64}
"""The chance that a run passes falls by a factor e in this many steps.

Longer times score as well on real series that end in a young shift, but are slow to follow a step.
"""

AHEAD = 6.0
"""The tails allow for another level shift within this many steps."""

_LARGEST_ALONE = 8.0  # in steps: an outlier is remembered as no larger, unless another one was
_ABSURD = 2.0  # beyond this logarithm the chance falls faster than the value grows
_MOST_SHARE = 0.1
_USUAL_STEP = 0.04  # as a share of the level
_PRIOR_WEIGHT = 2.0  # the prior counts as this many past jumps
_SHIFT_SPREAD = 0.25  # the standard deviation of a new level, as a share of its jump


class Episodes(NamedTuple):
    first: np.ndarray  # among the marks
    owner: np.ndarray
    time: np.ndarray
    length: np.ndarray


class Jumps(NamedTuple):
    """Some values of the transformed data, in order."""

    place: np.ndarray
    owner: np.ndarray
    time: np.ndarray  # from the series' start
    size: np.ndarray

    @staticmethod
    def of(data: Data, place: np.ndarray, sizes: np.ndarray) -> "Jumps":
        owner = np.searchsorted(data.end, place, side="right")
        return Jumps(place, owner, place - data.begin[owner], sizes[place])

    def where(self, mask: np.ndarray) -> "Jumps":
        return Jumps(*(each[mask] for each in self))

    def runs(self) -> Episodes:
        apart = (np.diff(self.place, prepend=-2) > 1) | (np.diff(self.owner, prepend=-1) > 0)
        first = np.flatnonzero(apart)
        lengths = np.diff(first, append=len(apart))
        return Episodes(first, self.owner[first], self.time[first], lengths)


def by_record(prior: np.ndarray | float, lasted: np.ndarray, passed: np.ndarray) -> np.ndarray:
    """Return the chance that a jump lasts, given how many of the series' own did and did not."""
    return (lasted + _PRIOR_WEIGHT * prior) / (lasted + passed + _PRIOR_WEIGHT)


def _by_step(table: dict[float, float], timing: Timing) -> np.ndarray:
    """Interpolate in the logarithm of the step. An unknown one counts as the longest."""
    steps = np.log(list(table))
    return np.interp(np.nan_to_num(np.log(timing.step), nan=steps[-1]), steps, list(table.values()))


def chance_of_passing(age: np.ndarray, timing: Timing) -> np.ndarray:
    settling = _by_step(SETTLING_BY_STEP, timing)
    return np.minimum((1.0 - SHIFT_PRIOR) * np.exp((1 - age) / settling), 1.0)


def remember(
    series: Series,
    data: Data,
    findings: np.ndarray,
    outliers: Jumps,
    shifts: Jumps,
    passing: np.ndarray,
) -> np.ndarray:
    """Return ``[series, 3]`` of ``TAIL``. ``passing`` is the chance that the latest run passes."""
    may_shift = series.info["may_shift"]
    lengths, tails = data.end - data.begin, np.zeros((len(may_shift), 3), TAIL)
    memory = np.where(may_shift, np.maximum(MEMORY * np.sqrt(lengths), LEAST_MEMORY), np.inf)
    mass = np.maximum(np.where(may_shift, -memory * np.expm1(-lengths / memory), lengths), 1)

    def weights(marks: Jumps) -> np.ndarray:
        return np.exp((marks.time - lengths[marks.owner]) / memory[marks.owner])

    opened = findings["open"][outliers.owner]
    latest, passed = (opened >= 0) & (outliers.time >= opened), np.zeros(len(may_shift))
    for side, chosen in ((DOWN, outliers.size < 0.0), (UP, outliers.size > 0.0)):
        if len((past := outliers.where(chosen & ~latest)).place):
            passed += _one_side(tails[:, side], past, weights(past), mass, findings["step"])

    other = tails[:, NEW_LEVEL]
    if len(shifts.place):
        _allow_for_shifts(other, series, data, shifts, weights(shifts), mass)
        last = shifts.where(np.diff(shifts.owner, append=len(may_shift)) > 0)
        young = last.where((other["share"] < passing)[last.owner] & (passing[last.owner] <= 0.5))
        _set(other, young.owner, passing[young.owner], -young.size)
    if len((new := outliers.where(outliers.time == opened)).place):
        prior = np.where(may_shift, _by_step(LASTING_BY_STEP, series.timing), SHIFT_PRIOR)
        size = may_shift[new.owner] * _log_size(series, data, new, findings["step"])
        usual = np.exp(-((size - _ABSURD).clip(0.0) ** 2)) / (1.0 + (size / LARGE) ** 3)
        # The jumps that lasted were of the usual size, and speak only for their like.
        lasted = usual * findings["shifts"][new.owner]
        lasts = usual * by_record(prior[new.owner], lasted, passed[new.owner])
        lasts = np.where(passing[new.owner] > 0.5, 1.0 - passing[new.owner], lasts)
        # There is room for one other level. It is the one that would matter more.
        more = lasts * new.size**2 >= (other["share"] * other["mean"] ** 2)[new.owner]
        _set(other, new.owner[more], lasts[more], new.size[more])
    return tails


def _log_size(series: Series, data: Data, jumps: Jumps, step: np.ndarray) -> np.ndarray:
    """Return how far the logarithm jumps, or would if the series' usual step were a common one."""
    after, by_steps = data.y[jumps.place], _USUAL_STEP * jumps.size / step[jumps.owner]
    logs = series.info["root"][jumps.owner] * 2.0 * np.log(after / (after - jumps.size))
    return np.minimum(np.fmax(np.abs(logs), np.abs(by_steps)), 100.0)


def _allow_for_shifts(
    tail: np.ndarray,
    series: Series,
    data: Data,
    shifts: Jumps,
    weights: np.ndarray,
    mass: np.ndarray,
) -> None:
    """Describe another shift like the past ones, up or down, that leaves a root positive."""
    count = np.bincount(shifts.owner, weights, len(mass))
    squares = np.bincount(shifts.owner, weights * shifts.size**2, len(mass))
    most = np.where(series.info["root"], np.fmax(0.5 * data.y[data.end - 1], 0.0), np.inf)
    tail["share"] = np.minimum(AHEAD * count / mass, _MOST_SHARE)
    tail["variance"] = np.minimum(squares / count.clip(1e-300), most**2)


def _set(tail: np.ndarray, owner: np.ndarray, share: np.ndarray, size: np.ndarray) -> None:
    tail["share"][owner], tail["mean"][owner] = share, size
    tail["variance"][owner] = (_SHIFT_SPREAD * size) ** 2


def _one_side(
    tail: np.ndarray, outliers: Jumps, weights: np.ndarray, mass: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """Describe the outliers of one direction in ``tail``, and return how many episodes they form.

    What happened once may never happen again. So the weightiest episode counts as half a value, and
    the largest as no larger than the next.
    """
    count, owner, runs = len(mass), outliers.owner, outliers.runs()
    peaks = np.maximum.reduceat(np.abs(outliers.size), runs.first)
    excess, second = np.zeros((2, count))
    by_episode = np.add.reduceat(weights, runs.first)
    np.maximum.at(excess, runs.owner, by_episode - 0.5 * weights[runs.first])
    order, has_larger = np.lexsort((peaks, runs.owner))[:-1], np.diff(runs.owner) == 0
    np.maximum.at(second, runs.owner[:-1][has_larger], peaks[order[has_larger]])
    cap = np.maximum(second, _LARGEST_ALONE * step)[owner]
    capped, total = outliers.size.clip(-cap, cap), np.bincount(owner, weights, count)
    tail["share"] = (total - excess) / mass
    tail["mean"] = np.bincount(owner, weights * capped, count) / total.clip(1e-300)
    squares = np.bincount(owner, weights * (capped - tail["mean"][owner]) ** 2, count)
    values = np.maximum(np.bincount(owner, minlength=count), 1)
    tail["variance"] = (squares * (values / total.clip(1e-300)) + 0.25 * tail["mean"] ** 2) / values
    return np.bincount(runs.owner, minlength=count)

"""Set passing shocks aside, tell them from level shifts, and remember both in the tails.

The default search scans for *events*: it judges runs from both sides, takes lasting jumps out as
``Shifts``, and lets its tails forget. Other models only set shocks aside.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.ragged import Lists
from skets.core.settings.spec import Spec
from skets.core.timing import DAY, WEEK
from skets.forecast.record import Series
from skets.kernels.layout import Data
from skets.kernels.shifts import find_shifts
from skets.kernels.shocks import FINDINGS, RULES, Scan, find_shocks
from skets.preprocess import periods, tails, zeros
from skets.preprocess.shifts import Shifts
from skets.preprocess.stage import Stage, Words, Working
from skets.preprocess.tails import NEW_LEVEL, TAIL, Marks

THRESHOLD = 3.5
"""A shock begins with a jump of this many robust standard deviations of a step."""

BACK = 2.0
"""It ends when the series is back within this many."""

LASTING = 6
"""A level shift must last this many times as long as a shock may, or to the end."""

LEAST_SHARE = 0.25
"""In sub-daily data it must be this share of the level, or weather and holidays would count."""

_LATE = 3  # the last cycles, in which shocks that recur may be a new part of the season
_LEAST_VALUES, _LEAST_FOR_SHIFT = 8, 16
_LEAST_SEASON = 3  # the smooth year finds shorter peaks by itself
_LONGEST = {"plain": 3, "weekly": 8, "weeks": 3, "most": 84}


class Verdict(NamedTuple):
    shocks: "Shocks"
    shifts: Shifts | None
    places: np.ndarray  # of the shocks in the data


@dataclasses.dataclass
class Shocks(Stage):
    longest: np.ndarray  # how many steps a shock may last; zero if none is looked for
    positions: Lists  # those that are set aside
    tails: np.ndarray  # [series, 3] of ``TAIL``
    hedged: np.ndarray  # the position after the latest values if they may be a new level, or 0
    events: np.ndarray

    @classmethod
    def find(cls, spec: Spec, series: Series, batch: Batch, working: Working) -> Self | None:
        """Decide which series are searched for shocks, and how long a shock may last in each."""
        if not spec.robust:
            return None
        robust, cycle = ~series.info["sparse"], series.info["cycle"]
        if spec.needs_positive and spec.searched:
            # A value that a pinned part cannot take is an error to report, not a shock to hide.
            robust &= np.fmin.reduceat(batch.values, batch.offsets[:-1]) > 0.0
        smooth = periods.divide(spec, series).smooth.any(axis=1)
        by_cycle = np.where(series.timing.is_daily & (cycle <= 7), _LONGEST["weeks"] * cycle, cycle)
        longest = np.where(smooth, _LONGEST["weekly"], _LONGEST["plain"])
        longest = np.where(cycle > 1, np.minimum(by_cycle, _LONGEST["most"]), longest)
        # An outage may take as long to recover from.
        longest = np.maximum(longest, 2 * zeros.lone_outage(spec, series, batch) + 1)
        return cls.none(longest * robust, robust & spec.effects)

    @classmethod
    def none(cls, longest: np.ndarray, events: np.ndarray) -> Self:
        count = len(longest)
        return cls(
            longest, Lists.empty(count, np.int64), np.zeros((count, 3), TAIL), 0 * longest, events
        )

    @classmethod
    def of(cls, series: Series) -> Self:
        """Return the series' findings, which may be none."""
        count = len(series.info)
        return series.get(cls) or cls.none(np.zeros(count, np.int64), np.zeros(count, bool))

    def scanned(self, series: Series, data: Data) -> Verdict:
        """Find the shocks and the shifts in working data."""
        found, scan = self.none(self.longest, self.events), _scan(series, data, shifts=True)
        rises = _shifts_in(data, scan)
        if not (scan.sizes.any() or rises.any()):
            return Verdict(found, None, found.positions.values)
        doubt = _settle_latest_run(series, data, scan, rises)
        places = np.flatnonzero(rises != 0.0)
        shifts, jumps = None, Marks.of(data, places, rises)
        if len(places):  # the season may have shifted too, and hidden shocks or made false ones
            shifts = Shifts.at(series, data, jumps, scan.findings["few"])
            data = shifts.taken_out(series, data)
            scan.rules["lasting"] = 0
            _scan_again(data, scan, shifts.acts & ~(doubt > 0.5))
        marks = Marks.of(data, np.flatnonzero(scan.sizes != 0.0), scan.sizes)
        if len(marks.place) or shifts:
            marks = ragged.take(marks, np.flatnonzero(~_recurs(series, data, scan.sizes, marks)))
            found.tails = tails.remember(
                series, data, scan.findings, marks, jumps, doubt, self.events
            )
            found.positions = Lists.grouped(
                marks.time + series.info["lead"][marks.owner], marks.owner, len(doubt)
            )
            hedged = marks.owner[marks.time == scan.findings["open"][marks.owner]]
            found.hedged[hedged] = (series.info["lead"] + data.end - data.begin)[hedged]
        return Verdict(found, shifts, marks.place)

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        at = self.positions.values
        latest = (at >= series.info["known"][0]) & (self.hedged[0] > 0)
        if len(passing := at[~latest]):
            yield (
                f"{len(passing):,} value(s) jumped away from the series and came back, and are "
                f"treated as missing: {words.stamps(passing)}. The intervals allow for more such "
                "shocks. Set robust=False to keep them."
            )
        if latest.any():
            yield (
                f"The latest value(s), at {words.stamps(at[latest])}, are extreme. The forecast "
                "takes them for a new level with probability "
                f"{self.tails['share'][0, NEW_LEVEL]:.0%}, and otherwise for a passing shock."
            )


def is_robust(series: Series) -> np.ndarray:
    return Shocks.of(series).acts


def sizes_in(series: Series, data: Data) -> np.ndarray:
    """Return each value's distance from its series if it is a shock, and else zero."""
    return _scan(series, data, shifts=False).sizes


def _scan(series: Series, data: Data, shifts: bool) -> Scan:
    found, timing, cycle = Shocks.of(series), series.timing, series.info["cycle"]
    lengths, rules = data.end - data.begin, np.zeros(len(cycle), RULES)
    rules["period"] = np.where(lengths >= 2 * cycle, cycle, 1)
    rules["longest"] = np.minimum(found.longest, lengths // 4) * (lengths >= _LEAST_VALUES)
    rules["threshold"], rules["back"], rules["sides"] = THRESHOLD, BACK, found.events
    # Until a series has two cycles, a lasting jump may be its season.
    sure = (cycle > 1) | ~series.periods.any(axis=1) | timing.is_dated
    sure &= lengths >= _LEAST_FOR_SHIFT
    rules["lasting"] = LASTING * rules["longest"] * (found.events & sure & shifts)
    rules["least_share"] = LEAST_SHARE * (timing.step < DAY)
    rules["least_few"] = np.fmax(np.minimum(np.rint(DAY / timing.step), lengths // 8), 1)
    longer = timing.cycles.max(axis=1, initial=0) * (timing.cycles.max(axis=1, initial=0) > cycle)
    year = np.where(timing.is_dated & (timing.step >= 1.0), np.rint(52 * WEEK / timing.step), 0)
    rules["long_cycle"], rules["least_season"] = (
        np.where(year, year, longer),
        _LEAST_SEASON * (year > 0),
    )
    scan = Scan(
        rules,
        np.zeros(len(data.y)),
        np.empty(len(data.y)),
        np.zeros(len(rules), FINDINGS),
        np.empty((2, lengths.max())),
    )
    scan.findings["open"] = -1
    rules["swing"] = sum(each.swing for each in series.found.values())
    _scan_again(data, scan, rules["longest"] > 0)
    return scan


def _scan_again(data: Data, scan: Scan, chosen: np.ndarray) -> None:
    if len(rows := np.flatnonzero(chosen)):
        part = scan._replace(rules=scan.rules[rows], findings=scan.findings[rows])
        find_shocks(data._replace(begin=data.begin[rows], end=data.end[rows]), part)
        scan.findings[rows] = part.findings


def _shifts_in(data: Data, scan: Scan) -> np.ndarray:
    """Return the size of the level shift at each value, or zero."""
    sizes = np.zeros(len(data.y))
    if len(rows := np.flatnonzero(scan.findings["rise"])):
        calm = Data(scan.calm, data.x, data.begin[rows], data.end[rows])
        find_shifts(calm, scan.rules[rows], scan.findings[rows], scan.room[0], sizes)
    return sizes


def _settle_latest_run(series: Series, data: Data, scan: Scan, rises: np.ndarray) -> np.ndarray:
    """Return the chance that a young new level passes after all. If it is likely, mark it so."""
    first, doubt = np.full(len(data.end), -1), np.zeros(len(data.end))
    jumps = Marks.of(data, np.flatnonzero(rises != 0.0), rises)
    young = jumps.where(data.end[jumps.owner] - jumps.place <= scan.rules["longest"][jumps.owner])
    if not len(young.place):
        return doubt
    rows, earliest = np.unique(young.owner, return_index=True)
    first[rows] = young.time[earliest]
    age, size = data.end - data.begin - first, rises[data.begin + first]

    # Its record is the earlier shifts, against the shocks that were as long and about as large.
    shocks = Marks.of(data, np.flatnonzero(scan.sizes != 0.0), scan.sizes)
    runs = shocks.runs()
    alike = (runs.length >= age[runs.owner]) & (runs.time < first[runs.owner])
    alike &= np.abs(shocks.size[runs.first]) > 0.5 * np.abs(size)[runs.owner]
    passed, lasted = (
        np.bincount(each, minlength=len(first)) for each in (runs.owner[alike], jumps.owner)
    )
    prior = 1.0 - tails.chance_of_passing(age, series.timing)
    prior *= np.minimum(age / scan.rules["least_few"], 1.0)  # a part of a day shows less
    doubt[rows] = 1.0 - tails.by_record(prior, lasted - 1, passed)[rows]

    rows = np.flatnonzero(doubt > 0.5)
    places = ragged.spans((data.begin + first)[rows], age[rows])
    scan.sizes[places] = size[rows].repeat(age[rows]) * ~np.isnan(data.y[places])
    rises[places], scan.findings["open"][rows] = 0.0, first[rows]
    return doubt


def _recurs(series: Series, data: Data, sizes: np.ndarray, marks: Marks) -> np.ndarray:
    """Mark the late shocks that have their like a cycle away: they are a new part of the season.

    Older pairs did not come again. Days are an exception, since holidays often fall a week apart.
    """
    at, owner = marks.place, marks.owner
    begin, end, cycle = data.begin[owner], data.end[owner], series.info["cycle"][owner]
    recurs = np.zeros(len(at), bool)
    for other in (at - cycle, at + cycle):
        ratio = sizes.take(other, mode="clip") / sizes[at]
        recurs |= (begin <= other) & (other < end) & (ratio > 0.5) & (ratio < 2.0)
    days = series.timing.is_daily[owner] & (cycle <= 7)
    # Where shocks are frequent, some fall a cycle apart by chance.
    number = np.searchsorted(at, end) - np.searchsorted(at, begin)
    recurs &= (at >= end - _LATE * cycle) & (cycle > 1) & ~days
    return recurs & (number <= np.maximum(0.05 * (end - begin), 3))

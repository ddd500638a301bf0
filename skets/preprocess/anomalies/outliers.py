"""Set passing outliers aside, tell them from level shifts, and remember both in the tails.

The default search judges runs from both sides, takes lasting jumps out as level shifts, and lets
its tails forget. Other models only set outliers aside.
"""

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import DAY, WEEK
from skets.kernels.layout import Data
from skets.kernels.outliers import FINDINGS, RULES, Scan, find_outliers
from skets.kernels.shifts import find_shifts
from skets.preprocess import periods, zeros
from skets.preprocess.anomalies import table, tails
from skets.preprocess.anomalies.shifts import Shifts
from skets.preprocess.anomalies.table import Anomaly
from skets.preprocess.anomalies.tails import Jumps
from skets.preprocess.finding import is_closed

THRESHOLD = 3.5
"""An outlier begins with a jump of this many robust standard deviations of a step."""

BACK = 2.0
"""It ends when the series is back within this many."""

LASTING = 6
"""A level shift must last this many times as long as an outlier may, or to the end."""

LEAST_SHARE = 0.25
"""In sub-daily data it must be this share of the level, or weather and holidays would count."""

_AFTER_CLOSURE = 0.5  # a value that follows one counts for this much of a new level's age
_LATE = 3  # the last cycles, in which outliers that recur may be a new part of the season
_LEAST_VALUES, _LEAST_FOR_SHIFT = 8, 16
_LEAST_SEASON = 3  # the smooth year finds shorter peaks by itself
_LONGEST = {"plain": 3, "weekly": 8, "weeks": 3, "most": 84}


def with_limits(spec: Spec, series: Series, batch: Batch) -> Series:
    """Decide which series are searched for outliers, and how long one may last in each."""
    robust, cycle = ~series.info["mostly_zero"], series.info["cycle"]
    if spec.needs_positive and spec.searched:
        # A value that a pinned part cannot take is an error to report, not an outlier to hide.
        closed = is_closed(series, batch.steps(0 * batch.lengths, batch.lengths))
        robust &= ~np.logical_or.reduceat((batch.values <= 0.0) & ~closed, batch.offsets[:-1])
    smooth = periods.divide(spec, series).smooth.any(axis=1)
    by_cycle = np.where(series.timing.is_daily & (cycle <= 7), _LONGEST["weeks"] * cycle, cycle)
    longest = np.where(smooth, _LONGEST["weekly"], _LONGEST["plain"])
    longest = np.where(cycle > 1, np.minimum(by_cycle, _LONGEST["most"]), longest)
    # An outage may take as long to recover from.
    longest = np.maximum(longest, 2 * zeros.outage_positions(spec, series, batch)[0].lengths + 1)
    return series.changed(
        longest_outlier=longest * robust,
        may_shift=robust & spec.effects,
        checks_sizes=series.info["mostly_zero"],
        adjusted=series.info["adjusted"] | robust,
    )


def find(series: Series, data: Data) -> tuple[Series, Shifts | None, np.ndarray]:
    """Return the series with their outliers and tails, the shifts, and the outliers' places."""
    series = table.replaced(series.changed(tails=0, hedged=0), Anomaly.OUTLIER, None)
    info, scan = series.info, _scan(series, data, shifts=True)
    rises = _shifts_in(data, scan)
    if not (scan.sizes.any() or rises.any()):
        return series, None, info["lead"][:0]
    passing = _settle_latest_run(series, data, scan, rises)
    places = np.flatnonzero(rises != 0.0)
    shifts, jumps = None, Jumps.of(data, places, rises)
    if len(places):  # the season may have shifted too, and hidden outliers or made false ones
        shifts = Shifts.at(series, data, jumps, scan.findings["few"])
        data = shifts.taken_out(series, data)
        scan.rules["lasting"] = 0
        _scan_again(data, scan, shifts.acts & ~(passing > 0.5))
    marks = Jumps.of(data, np.flatnonzero(scan.sizes != 0.0), scan.sizes)
    if len(marks.place) or shifts:
        marks = marks.where(~_recurs(series, data, scan.sizes, marks))
        info["tails"] = tails.remember(series, data, scan.findings, marks, jumps, passing)
        hedged = marks.owner[marks.time == scan.findings["open"][marks.owner]]
        info["hedged"][hedged] = (info["lead"] + data.end - data.begin)[hedged]
        position = marks.time + info["lead"][marks.owner]
        rows = table.single_values(position, marks.owner, len(info), marks.size)
        series = table.replaced(series, Anomaly.OUTLIER, rows)
    return series, shifts, marks.place


def sizes_in(series: Series, data: Data) -> np.ndarray:
    """Return each value's distance from its series if it is an outlier, and else zero."""
    return _scan(series, data, shifts=False).sizes


def _scan(series: Series, data: Data, shifts: bool) -> Scan:
    info, timing, cycle = series.info, series.timing, series.info["cycle"]
    lengths, rules = data.end - data.begin, np.zeros(len(cycle), RULES)
    rules["period"] = np.where(lengths >= 2 * cycle, cycle, 1)
    rules["longest"] = np.minimum(info["longest_outlier"], lengths // 4)
    rules["longest"] *= lengths >= _LEAST_VALUES
    rules["threshold"], rules["back"], rules["sides"] = THRESHOLD, BACK, info["may_shift"]
    # Until a series has two cycles, a lasting jump may be its season.
    sure = (cycle > 1) | ~series.periods.any(axis=1) | timing.is_dated
    sure &= lengths >= _LEAST_FOR_SHIFT
    rules["lasting"] = LASTING * rules["longest"] * (info["may_shift"] & sure & shifts)
    rules["least_share"] = LEAST_SHARE * (timing.step < DAY)
    rules["least_few"] = np.fmax(np.minimum(np.rint(DAY / timing.step), lengths // 8), 1)
    longer = timing.cycles.max(axis=1, initial=0) * (timing.cycles.max(axis=1, initial=0) > cycle)
    year = np.where(timing.is_dated & (timing.step >= 1.0), np.rint(52 * WEEK / timing.step), 0)
    rules["long_cycle"] = np.where(year, year, longer)
    rules["least_season"] = _LEAST_SEASON * (year > 0)
    findings, room = np.zeros(len(rules), FINDINGS), np.empty((2, lengths.max()))
    scan = Scan(rules, np.zeros(len(data.y)), np.empty(len(data.y)), findings, room)
    scan.findings["open"] = -1
    rules["swing"] = sum(each.swing for each in series.found.values())
    _scan_again(data, scan, rules["longest"] > 0)
    return scan


def _scan_again(data: Data, scan: Scan, chosen: np.ndarray) -> None:
    if len(rows := np.flatnonzero(chosen)):
        part = scan._replace(rules=scan.rules[rows], findings=scan.findings[rows])
        find_outliers(data._replace(begin=data.begin[rows], end=data.end[rows]), part)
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
    first, passing = np.full(len(data.end), -1), np.zeros(len(data.end))
    jumps = Jumps.of(data, np.flatnonzero(rises != 0.0), rises)
    # A shift ages with the values that are seen, so not during a closure.
    missing = np.flatnonzero(np.isnan(data.y)) if len(jumps.place) else first[:0]

    def seen_from(place: np.ndarray, end: np.ndarray) -> np.ndarray:
        return end - place - missing.searchsorted(end) + missing.searchsorted(place)

    ages = seen_from(jumps.place, data.end[jumps.owner])
    young = jumps.where(ages <= scan.rules["longest"][jumps.owner])
    if not len(young.place):
        return passing
    rows, earliest = np.unique(young.owner, return_index=True)
    first[rows] = young.time[earliest]
    age, size = data.end - data.begin - first, rises[data.begin + first]

    # Its record is the earlier shifts, against the outliers that were as long and about as large.
    past = Jumps.of(data, np.flatnonzero(scan.sizes != 0.0), scan.sizes)
    runs = past.runs()
    alike = (runs.length >= age[runs.owner]) & (runs.time < first[runs.owner])
    alike &= np.abs(past.size[runs.first]) > 0.5 * np.abs(size)[runs.owner]
    passed = np.bincount(runs.owner[alike], minlength=len(first))
    lasted = np.bincount(jumps.owner, minlength=len(first))
    seen = seen_from(data.begin + first, data.end) * _usual_share(series, data, first)
    prior = 1.0 - tails.chance_of_passing(seen, series.timing)
    prior *= np.minimum(2.0 * age / scan.rules["least_few"], 1.0) ** 2  # a few hours show little
    for each in series.found.values():
        prior = each.chance_of_lasting(series, scan.rules, age, prior)
    passing[rows] = 1.0 - tails.by_record(prior, lasted - 1, passed)[rows]

    rows = np.flatnonzero(passing > 0.5)
    places = ragged.spans((data.begin + first)[rows], age[rows])
    scan.sizes[places] = size[rows].repeat(age[rows]) * ~np.isnan(data.y[places])
    rises[places], scan.findings["open"][rows] = 0.0, first[rows]
    return passing


def _usual_share(series: Series, data: Data, first: np.ndarray) -> np.ndarray:
    """Return how busy the steps that jumped were a cycle earlier, beside half of that cycle's mean.

    A jump in a seasonal trough or after a closure says less of the level. The share is at most one.
    """
    cycle, share = series.info["cycle"], np.ones(len(first))
    if len(rows := np.flatnonzero(series.info["root"] & (first >= cycle))):
        owner, at = rows.repeat(cycle[rows]), ragged.spans((data.begin + first)[rows], cycle[rows])
        before = data.y[at - cycle[owner]]
        moves = np.where(at < data.end[owner], data.y.take(at, mode="clip") - before, 0.0) ** 2
        own, moved, whole, count = (
            np.bincount(owner, np.nan_to_num(each), len(first))
            for each in (moves * before**2, moves, before**2, before == before)
        )
        busy = np.fmin(2.0 * (own / moved) / (whole / count), 1.0)
        share[rows] = np.where(moved > 0.0, busy, _AFTER_CLOSURE)[rows]
    return share


def _recurs(series: Series, data: Data, sizes: np.ndarray, marks: Jumps) -> np.ndarray:
    """Mark the late outliers that have their like a cycle away: they are a new part of the season.

    Older pairs did not come again. Days are an exception, since holidays often fall a week apart.
    """
    at, owner = marks.place, marks.owner
    # A series with under two cycles has none taken out, but its peak may have come twice.
    offered = series.periods.max(axis=1, initial=1) * series.info["may_shift"]
    cycle = np.where(series.info["cycle"] > 1, series.info["cycle"], offered).clip(1)
    begin, end, cycle = data.begin[owner], data.end[owner], cycle[owner]
    recurs = np.zeros(len(at), bool)
    for other in (at - cycle, at + cycle):
        ratio = sizes.take(other, mode="clip") / sizes[at]
        recurs |= (begin <= other) & (other < end) & (ratio > 0.5) & (ratio < 2.0)
    days = series.timing.is_daily[owner] & (cycle <= 7)
    # Where outliers are frequent, some fall a cycle apart by chance.
    number = np.searchsorted(at, end) - np.searchsorted(at, begin)
    recurs &= (at >= end - _LATE * cycle) & (cycle > 1) & ~days
    return recurs & (number <= np.maximum(0.05 * (end - begin), 3))

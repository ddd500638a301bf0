"""Set passing shocks aside, and note how often and how large they are for the tails."""

import dataclasses
from collections.abc import Iterator
from typing import Self

import numpy as np

from skets.kernels.layout import Data
from skets.kernels.shocks import FINDINGS, Scan, find_shocks
from skets.models.batch import Batch
from skets.models.ragged import Lists
from skets.models.record import Series
from skets.models.settings.spec import Spec
from skets.models.stages import periods, zeros
from skets.models.stages.stage import Stage, Words, Working

THRESHOLD = 3.5
"""A shock begins with a jump of this many robust standard deviations of a step."""

BACK = 2.0
"""It ends when the series is back within this many."""

SHIFT_PRIOR = 0.15
"""The probability that one extreme latest value is a new level, in a series that has had none."""

TAIL = np.dtype([("share", "f8"), ("mean", "f8"), ("variance", "f8")])
DOWN, UP, NEW_LEVEL = range(3)
"""The tails of a forecast: shocks down, shocks up, and a possible new level."""

_LEAST_VALUES = 8
_LARGEST_ALONE = 8.0  # in steps: a shock is remembered as no larger, unless another one was
_PRIOR_WEIGHT = 2.0  # the prior counts as this many past jumps
_SHIFT_DOUBT = 0.25  # the standard deviation of a new level, as a share of its jump
_LONGEST = {"plain": 3, "weekly": 8, "weeks": 3, "most": 84}


@dataclasses.dataclass
class Shocks(Stage):
    longest: np.ndarray  # how many steps a shock may last; zero if none is looked for
    positions: Lists  # those that are set aside
    tails: np.ndarray  # [series, 3] of ``TAIL``
    hedged: np.ndarray  # the position after a latest value that may be a new level, or 0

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
        return cls.none(longest * robust)

    @classmethod
    def none(cls, longest: np.ndarray) -> Self:
        count = len(longest)
        return cls(longest, Lists.empty(count, np.int64), np.zeros((count, 3), TAIL), 0 * longest)

    @classmethod
    def of(cls, series: Series) -> Self:
        """Return the series' findings, which may be none."""
        return series.get(cls) or cls.none(np.zeros(len(series.info), np.int64))

    def scanned(self, series: Series, data: Data) -> tuple[Self, np.ndarray]:
        """Return the findings in this data, and the shocks' places in it."""
        found, count, lengths = self.none(self.longest), len(self.longest), data.end - data.begin
        sizes, findings = _measure(series, data)
        if not len(at := np.flatnonzero(sizes)):
            return found, at
        owner = np.searchsorted(data.end, at, side="right")
        passing = ~_recurs(series, data, sizes, at, owner)
        at, owner = at[passing], owner[passing]
        time = at - data.begin[owner]
        latest, episodes = time == findings["open"][owner], np.zeros(count)
        for side, chosen in ((DOWN, sizes[at] < 0.0), (UP, sizes[at] > 0.0)):
            past = chosen & ~latest
            episodes += _remember(
                found.tails[:, side], sizes, at[past], owner[past], lengths, findings
            )
        _hedge(
            found.tails[:, NEW_LEVEL],
            sizes[at[latest]],
            owner[latest],
            episodes,
            findings["shifts"],
        )
        position = time + series.info["lead"][owner]
        found.hedged[owner[latest]] = position[latest] + 1
        found.positions = Lists.grouped(position, owner, count)
        return found, at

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
                f"The latest value, at {words.stamps(at[latest])}, is extreme. The forecast takes "
                f"it for a new level with probability {self.tails['share'][0, NEW_LEVEL]:.0%}, "
                "and otherwise for a passing shock."
            )


def is_robust(series: Series) -> np.ndarray:
    return Shocks.of(series).acts


def sizes_in(series: Series, data: Data) -> np.ndarray:
    """Return each value's distance from its series if it is a shock, and else zero."""
    return _measure(series, data)[0]


def _measure(series: Series, data: Data) -> tuple[np.ndarray, np.ndarray]:
    lengths, longest = data.end - data.begin, Shocks.of(series).longest
    rows = np.flatnonzero((longest > 0) & (lengths >= _LEAST_VALUES))
    cycle, lengths = series.info["cycle"][rows], lengths[rows]
    scan = Scan(
        period=np.where(lengths >= 2 * cycle, cycle, 1),
        longest=np.minimum(longest[rows], lengths // 4),
        threshold=THRESHOLD,
        back=BACK,
        sizes=np.zeros(len(data.y)),
        findings=np.zeros(len(rows), FINDINGS),
        room=np.empty((2, lengths.max(initial=0))),
    )
    if len(rows):
        find_shocks(data._replace(begin=data.begin[rows], end=data.end[rows]), scan)
    findings = np.zeros(len(longest), FINDINGS)
    findings["open"] = -1
    findings[rows] = scan.findings
    return scan.sizes, findings


def _recurs(
    series: Series, data: Data, sizes: np.ndarray, at: np.ndarray, owner: np.ndarray
) -> np.ndarray:
    """Mark the shocks that have their like a cycle away: they are a new part of the season.

    Days are an exception, since holidays often fall a week apart.
    """
    begin, end, cycle = data.begin[owner], data.end[owner], series.info["cycle"][owner]
    recurs = np.zeros(len(at), bool)
    for other in (at - cycle, at + cycle):
        ratio = sizes.take(other, mode="clip") / sizes[at]
        recurs |= (begin <= other) & (other < end) & (ratio > 0.5) & (ratio < 2.0)
    days = series.timing.is_daily[owner] & (cycle <= 7)
    # Where shocks are frequent, some fall a cycle apart by chance.
    number = np.searchsorted(at, end) - np.searchsorted(at, begin)
    return recurs & (cycle > 1) & ~days & (number <= np.maximum(0.05 * (end - begin), 3))


def _remember(
    tail: np.ndarray,
    sizes: np.ndarray,
    at: np.ndarray,
    owner: np.ndarray,
    lengths: np.ndarray,
    findings: np.ndarray,
) -> np.ndarray:
    """Describe the shocks of one direction in ``tail``, and return how many episodes they form.

    What happened once may never happen again. So the longest episode counts as half a value, and
    the largest as no larger than the next.
    """
    count = len(lengths)
    if not len(at):
        return np.zeros(count)
    first = np.flatnonzero((np.diff(at, prepend=-2) > 1) | (np.diff(owner, prepend=-1) > 0))
    whose, peaks = owner[first], np.maximum.reduceat(np.abs(sizes[at]), first)
    longest, second = np.zeros((2, count))
    np.maximum.at(longest, whose, np.diff(first, append=len(at)).astype(float))
    order = np.lexsort((peaks, whose))[:-1]
    has_larger = np.diff(whose) == 0
    np.maximum.at(second, whose[:-1][has_larger], peaks[order[has_larger]])
    cap = np.maximum(second, _LARGEST_ALONE * findings["step"])[owner]
    capped, values = sizes[at].clip(-cap, cap), np.bincount(owner, minlength=count)
    tail["share"] = (values - longest + 0.5 * (values > 0)) / np.maximum(lengths, 1)
    tail["mean"] = np.bincount(owner, capped, count) / np.maximum(values, 1)
    squares = np.bincount(owner, (capped - tail["mean"][owner]) ** 2, count)
    tail["variance"] = (squares + 0.25 * tail["mean"] ** 2) / np.maximum(values, 1)
    return np.bincount(whose, minlength=count)


def _hedge(
    tail: np.ndarray, sizes: np.ndarray, owner: np.ndarray, episodes: np.ndarray, shifts: np.ndarray
) -> None:
    """Describe the new level that an extreme latest value may be, by how past jumps ended."""
    share = (shifts + _PRIOR_WEIGHT * SHIFT_PRIOR) / (shifts + episodes + _PRIOR_WEIGHT)
    tail["share"][owner], tail["mean"][owner] = share[owner], sizes
    tail["variance"][owner] = (_SHIFT_DOUBT * sizes) ** 2

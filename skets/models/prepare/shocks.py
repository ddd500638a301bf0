"""Set passing shocks aside, and note how often and how large they are for the tails."""

import numpy as np

from skets.kernels.layout import Data
from skets.kernels.shocks import FINDINGS, Scan, find_shocks
from skets.models.batch import Batch
from skets.models.prepare.periods import Offer
from skets.models.ragged import Lists
from skets.models.record import TAIL, Series
from skets.models.settings.spec import Spec

THRESHOLD = 3.5
"""A shock begins with a jump of this many robust standard deviations of a step."""

BACK = 2.0
"""It ends when the series is back within this many."""

SHIFT_PRIOR = 0.15
"""The probability that one extreme latest value is a new level, in a series that has had none."""

DOWN, UP, NEW_LEVEL = range(3)
"""The columns of ``Series.tails``."""

_LEAST_VALUES = 8
_LARGEST_ALONE = 8.0  # in steps: a shock is remembered as no larger, unless another one was
_PRIOR_WEIGHT = 2.0  # the prior counts as this many past jumps
_SHIFT_DOUBT = 0.25  # the standard deviation of a new level, as a share of its jump
_LONGEST = {"plain": 3, "weekly": 8, "weeks": 3, "most": 84}
_DAYS_IN_A_WEEK = (5, 6, 7)


def choose(spec: Spec, series: Series, batch: Batch, offer: Offer) -> None:
    """Decide which series are searched for shocks, and how long a shock may last in each."""
    if not spec.robust:
        return
    info, cycle = series.info, series.info["cycle"]
    info["robust"] = ~info["sparse"]
    if spec.needs_positive and spec.searched:
        # A value that a pinned part cannot take is an error to report, not a shock to hide.
        info["robust"] &= np.fmin.reduceat(batch.values, batch.offsets[:-1]) > 0.0
    longest = np.where(offer.smooth.any(axis=1), _LONGEST["weekly"], _LONGEST["plain"])
    days = (cycle >= _DAYS_IN_A_WEEK[0]) & (cycle <= _DAYS_IN_A_WEEK[-1])
    by_cycle = np.minimum(np.where(days, _LONGEST["weeks"] * cycle, cycle), _LONGEST["most"])
    info["longest_shock"] = np.maximum(
        info["longest_shock"], np.where(cycle > 1, by_cycle, longest)
    )


def measure(info: np.ndarray, data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Return each value's distance from its series if it is a shock, and each series' findings."""
    lengths = data.end - data.begin
    rows = np.flatnonzero(info["robust"] & (lengths >= _LEAST_VALUES))
    cycle, lengths = info["cycle"][rows], lengths[rows]
    scan = Scan(
        period=np.where(lengths >= 2 * cycle, cycle, 1),
        longest=np.minimum(info["longest_shock"][rows], lengths // 4),
        threshold=THRESHOLD,
        back=BACK,
        sizes=np.zeros(len(data.y)),
        findings=np.zeros(len(rows), FINDINGS),
        room=np.empty((2, lengths.max(initial=0))),
    )
    if len(rows):
        find_shocks(data._replace(begin=data.begin[rows], end=data.end[rows]), scan)
    findings = np.zeros(len(info), FINDINGS)
    findings["open"] = -1
    findings[rows] = scan.findings
    return scan.sizes, findings


def find(series: Series, data: Data) -> tuple[Series, np.ndarray]:
    """Return the series with their shocks and tails, and the shocks' places in the data."""
    info, count = series.info, len(series.info)
    sizes, findings = measure(info, data)
    at = np.flatnonzero(sizes)
    tails, info["hedged"] = np.zeros((count, 3), TAIL), 0
    if not len(at):
        return series._replace(shocks=Lists.empty(count, np.int64), tails=tails), at
    owner = np.searchsorted(data.end, at, side="right")
    passing = ~_recurs(sizes, at, data.begin[owner], data.end[owner], info["cycle"][owner])
    at, owner = at[passing], owner[passing]
    time = at - data.begin[owner]
    latest = time == findings["open"][owner]
    lengths = data.end - data.begin
    episodes = np.zeros(count)
    for side, chosen in ((DOWN, sizes[at] < 0.0), (UP, sizes[at] > 0.0)):
        past = chosen & ~latest
        episodes += _remember(tails[:, side], sizes, at[past], owner[past], lengths, findings)
    _hedge(tails[:, NEW_LEVEL], sizes[at[latest]], owner[latest], episodes, findings["shifts"])
    position = time + info["lead"][owner]
    info["hedged"][owner[latest]] = position[latest] + 1
    return series._replace(shocks=Lists.grouped(position, owner, count), tails=tails), at


def _recurs(
    sizes: np.ndarray, at: np.ndarray, begin: np.ndarray, end: np.ndarray, cycle: np.ndarray
) -> np.ndarray:
    """Mark the shocks that have their like a cycle away: they are a new part of the season.

    Days are an exception, since holidays often fall a week apart.
    """
    recurs = np.zeros(len(at), bool)
    for other in (at - cycle, at + cycle):
        ratio = sizes.take(other, mode="clip") / sizes[at]
        recurs |= (begin <= other) & (other < end) & (ratio > 0.5) & (ratio < 2.0)
    days = (cycle >= _DAYS_IN_A_WEEK[0]) & (cycle <= _DAYS_IN_A_WEEK[-1])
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

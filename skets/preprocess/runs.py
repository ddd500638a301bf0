"""Measure runs of zeros, and tell whether chance explains them."""

from typing import NamedTuple

import numpy as np
from scipy import special

UNLIKELY = 0.01
"""Zeros have a cause if chance would give so many in a row less often than this."""


def is_unlikely(
    run: np.ndarray, zeros: np.ndarray, sales: np.ndarray, tries: np.ndarray | int = 1
) -> np.ndarray:
    """Judge a run of zeros by the counts in the rest of its series, if chance had so many tries."""
    log_chance = special.betaln(zeros + 1 + run, sales + 1) - special.betaln(zeros + 1, sales + 1)
    return log_chance + np.log(tries) < np.log(UNLIKELY) - 1e-9  # rounding must not break a tie


def final_runs(
    cell: np.ndarray, position: np.ndarray, zero: np.ndarray, size: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return for each cell the position of its last sale or -1, and the number of zeros since."""
    last_sale = np.full(size, -1)
    np.maximum.at(last_sale, cell[~zero], position[~zero])
    return last_sale, np.bincount(cell[position > last_sale[cell]], minlength=size)


class ZeroRuns(NamedTuple):
    """By series. An earlier run is like the last one if it was at least half as long."""

    pause: np.ndarray  # the length of the run at the series' end, or 0
    start: np.ndarray  # the place of that run among all the values
    alike: np.ndarray  # how many earlier runs were like it
    miss: np.ndarray  # by how much their lengths differ from its own, on average
    after: np.ndarray  # the share of steps with a sale, for as long again after they ended
    resumed: np.ndarray  # the place of the sale that ended the latest of them
    longest: np.ndarray  # of all the earlier runs
    longest_start: np.ndarray  # the place of the last that was so long
    unrivalled: np.ndarray  # whether no other was half as long


def measure(owner: np.ndarray, values: np.ndarray, count: int) -> ZeroRuns:
    """Take values in the order of their series. Missing ones are skipped."""
    pause, start, resumed, longest, longest_start = np.zeros((5, count), np.int64)
    seen = np.flatnonzero(~np.isnan(values))
    sales = np.flatnonzero(values[seen] != 0.0)
    whose, lengths = owner[seen[sales]], np.diff(sales, append=0) - 1
    last = np.diff(whose, append=count) > 0
    ends = np.searchsorted(seen, np.searchsorted(owner, whose[last], side="right"))
    pause[whose[last]], start[whose[last]] = ends - sales[last] - 1, seen[sales[last]] + 1
    ended = np.flatnonzero(~last & (lengths > 0))
    np.maximum.at(longest, whose[ended], lengths[ended])
    record = ended[lengths[ended] == longest[whose[ended]]]
    np.maximum.at(longest_start, whose[record], seen[sales[record] + 1])
    rivals = np.bincount(whose[ended[2 * lengths[ended] >= longest[whose[ended]]]], minlength=count)
    own = pause[whose[ended]]
    like = ended[(own > 0) & (2 * lengths[ended] >= own)]
    np.maximum.at(resumed, whose[like], seen[sales[like + 1]])
    alike = np.bincount(whose[like], minlength=count)
    miss = np.bincount(whose[like], np.abs(lengths[like] - pause[whose[like]]), count)
    followed = np.searchsorted(sales, sales[like + 1] + pause[whose[like]], side="right") - like - 2
    after = np.bincount(whose[like], followed, count) / np.maximum(alike * pause, 1)
    mean_miss = miss / np.maximum(alike, 1)
    return ZeroRuns(
        pause, start, alike, mean_miss, after, resumed, longest, longest_start, rivals == 1
    )

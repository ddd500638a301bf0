"""Let time stamps fall into the steps of a frequency."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas import offsets
from pandas.tseries.frequencies import to_offset

from skets.panel.calendar import (
    DAY_NANOS,
    Calendar,
    counts_days,
    from_integers,
    localise,
    moments_of,
    nanos_per_tick,
    wall_time,
)
from skets.panel.frequency import declared

_FEW_GRAINS = 4096  # pandas would start with a hash table too large for the processor's cache
_MINUTE = 60 * 10**9
_QUARTER_HOUR = 15 * _MINUTE  # every zone's offset is a multiple of it


def read_freq(freq: Any) -> Any:
    """Return a pandas offset. "M", "Q" and "Y" are the ends, as they are for periods."""
    if freq is None:
        return None
    advice = f'freq must be a pandas frequency such as "h", "D", "W" or "MS"; got {freq!r}.'
    try:
        offset = to_offset(re.sub(r"^(\d*B?[MQY])\b", r"\1E", freq) if type(freq) is str else freq)
    except (TypeError, ValueError) as error:
        raise ValueError(advice) from error
    if offset.n < 1 or type(offset) is pd.DateOffset:
        raise ValueError(advice)
    return offset


def counts_months(freq: Any) -> bool:
    """Tell whether steps are made of whole months."""
    return re.search("(?<!Semi)Month[BE]|Quarter|Year", type(freq).__name__) is not None


def coarsen(stamps: pd.Index, freq: Any) -> tuple[np.ndarray, pd.Index]:
    """Return a code for each stamp, -1 if it is missing, and one stamp for each code.

    Stamps share a code only if they are sure to share a step. Millions of moments thus become a
    few thousand days before the calendar sees them.
    """
    if counts_days(freq):
        ticks, nanos = wall_time(stamps), DAY_NANOS
    else:
        fixed = isinstance(freq, offsets.Tick)
        ticks, nanos = stamps.asi8, math.gcd(freq.nanos, _QUARTER_HOUR) if fixed else _MINUTE
    grains = ticks // max(nanos // nanos_per_tick(stamps.dtype), 1)
    if stamps.hasnans:
        grains = pd.arrays.IntegerArray(grains, stamps.isna())
    codes, distinct = pd.factorize(grains, size_hint=_FEW_GRAINS)
    examples = np.empty(len(distinct) + 1, np.int64)
    examples[codes] = stamps.asi8
    return codes, from_integers(examples[:-1], stamps.dtype)


class Steps(NamedTuple):
    """The steps of a calendar, as spans of time."""

    calendar: Calendar
    freq: Any = None  # None if the stamps are on the calendar already
    zone: Any = None  # whose local days the calendar counts

    def locate(self, stamps: pd.Index) -> np.ndarray:
        """Return the position of the step that each stamp falls into."""
        if self.freq is None:
            return self.calendar.locate(stamps)[0]
        codes, examples = _readings(moments_of(stamps), self.freq)
        positions = self.calendar.locate(examples)[0]
        if _is_named_by_end(self.freq):
            positions = positions + (self.calendar.stamps(positions) < examples)
        return positions[codes]

    def labels(self, positions: np.ndarray) -> pd.Index:
        stamps = self.calendar.index(positions)
        return stamps if self.zone is None else localise(stamps, self.zone)


def steps_of(stamps: pd.Index, freq: Any) -> Steps | None:
    """Return the steps of ``freq`` from the first stamp on, or None if it does not suit them."""
    stamps = moments_of(stamps)
    if stamps.dtype.kind == "m" and isinstance(freq, offsets.Tick | offsets.Day):
        return _steps_from(pd.TimedeltaIndex([0]).astype(stamps.dtype), freq, None)
    if stamps.dtype.kind != "M":
        return None
    zone = stamps.tz if counts_days(freq) else None
    readings = _readings(stamps, freq)[1].sort_values()
    first = localise(readings[0].tz_localize(None).normalize(), readings.tz)
    if _is_named_by_end(freq):
        origin = freq.rollforward(first)
        if freq.n > 1 and declared(readings.insert(0, origin).unique(), freq) is None:
            origin += (freq.n - 1) * freq.base  # so that the first step is a whole one
    else:
        origin = freq.rollback(first) if counts_days(freq) else freq.rollforward(first)
    return _steps_from(pd.DatetimeIndex([origin]).astype(readings.dtype), freq, zone)


def _steps_from(origin: pd.Index, freq: Any, zone: Any) -> Steps | None:
    too_fine = isinstance(freq, offsets.Tick) and freq.nanos % nanos_per_tick(origin.dtype)
    guess = None if too_fine else declared(origin, freq)
    return None if guess is None else Steps(guess.calendar, freq, zone)


def _readings(stamps: pd.Index, freq: Any) -> tuple[np.ndarray, pd.Index]:
    """Coarsen the stamps, with local days as the examples unless steps are finer than days."""
    codes, examples = coarsen(stamps, freq)
    by_days = stamps.dtype.kind == "M" and counts_days(freq)
    return codes, examples.tz_localize(None).normalize() if by_days else examples


def _is_named_by_end(freq: Any) -> bool:
    """Tell whether a step ends on its label, as a week ends on a Sunday for "W"."""
    return isinstance(freq, offsets.Week) or type(freq).__name__.endswith("End")

"""The order of the stages, and the one way in which their findings leave the data and come back.

The stages leave the data as it is. ``view`` applies their findings to any stretch of it, and
``known_effects`` gives what a forecast must put back.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.settings.spec import Spec
from skets.forecast.record import Series
from skets.kernels.layout import Data
from skets.models.naive.fallback import Fallback
from skets.preprocess import periods, scale, zeros
from skets.preprocess.holidays import Holidays, on_holiday
from skets.preprocess.marked import MarkedDays
from skets.preprocess.monthdays import MonthDays
from skets.preprocess.outage import Outage
from skets.preprocess.regressors import Regressors
from skets.preprocess.shifts import Shifts
from skets.preprocess.shocks import Shocks
from skets.preprocess.slips import Slips
from skets.preprocess.smooth import SmoothSeasons
from skets.preprocess.stage import Stage, open_steps

ZEROS: list[type[Stage]] = [zeros.ClosedPhases, zeros.ClosingRegressors]

STAGES: list[type[Stage]] = [
    Outage,
    Shocks,
    Slips,
    Regressors,
    MarkedDays,
    Holidays,
    MonthDays,
    SmoothSeasons,
]
"""Those on the working scale, in the order in which they look at a series.

Each effect is estimated without the earlier ones, and is put back before them. ``Shocks`` first
only settles how long a shock may last, and marks its values once all the effects are out.
"""

LEAST_SLOPE, LEAST_SLOPE_AT_ZERO = 0.2, 0.7
"""A step that the effects shrink further says too little of the level, and counts as missing.

Zeros say less still: a closed winter is zero whatever the summers are. Its first and last days vary
from year to year, so a whole run of zeros is left out if most of it is so low.
"""


class Line(NamedTuple):
    """Takes a value without the effects to ``slope * value + shift``, by step."""

    slope: np.ndarray | float
    shift: np.ndarray

    def undo(self, values: np.ndarray, series: Series, lengths: np.ndarray) -> np.ndarray:
        hidden = np.less(self.slope, LEAST_SLOPE, out=np.empty(len(values), bool))
        events = Shocks.of(series).events
        if events.any() and len(at := np.flatnonzero(values == 0.0)):
            owner = lengths.cumsum().searchsorted(at, "right")
            low = np.broadcast_to(self.slope, values.shape)[at] < LEAST_SLOPE_AT_ZERO
            run = (np.diff(at + owner, prepend=-2) > 1).cumsum()
            mostly_low = np.bincount(run, low - 0.5) >= 0.0
            hidden[at] |= mostly_low[run] & events[owner]
        values = values - self.shift
        values /= self.slope
        values[hidden] = np.nan
        return values


def prepare(spec: Spec, series: Series, batch: Batch) -> tuple[Series, periods.Offer]:
    """Run the stages on series that ``extent.measure`` found no fault with."""
    info = series.info
    _run([zeros.Launch], spec, series, batch)
    offer = periods.divide(spec, series)
    info["cycle"] = periods.stages_cycle(series, offer.whole)
    _run(ZEROS, spec, series, batch)
    info["sparse"] = zeros.is_sparse(spec, series, batch, partial(on_holiday, spec, series))
    scale.choose(spec, series, batch)
    _run(STAGES, spec, series, batch)
    info["staged"] |= info["nonnegative"] | info["root"] | info["sparse"]
    info["textbook"], info["joint"] = not spec.calibrated, spec.thrifty
    if info["staged"].any():
        series, info["known"], info["nobs"] = look_again(series, batch, info["known"], fitted=False)
        info["fitted"] = info["known"]
    return series, offer


def _run(stages: list[type[Stage]], spec: Spec, series: Series, batch: Batch) -> None:
    for stage in stages:
        own = partial(working, batch, series, series.info["known"])
        note(series, stage.find(spec, series, batch, own))


def note(series: Series, found: Stage | None) -> None:
    """Keep a stage's findings, if it has any."""
    if found is not None:
        series.found[type(found).__name__] = found
        series.info["staged"] |= found.acts


def all_stages() -> list[type[Stage]]:
    return [zeros.Launch, *ZEROS, *STAGES, Shifts, Fallback]


def in_order(series: Series) -> list[Stage]:
    """List the findings of the stages that have any."""
    return list(filter(None, map(series.get, all_stages())))


def known_effects(series: Series, steps: Steps) -> Line | None:
    """Return all the effects together, or None if there are none."""
    line, count = None, len(steps.owner)
    for stage in in_order(series):
        if (effect := stage.effect(series, steps)) is not None:
            shift = np.subtract(effect.shift, effect.growth * effect.pivot, out=np.empty(count))
            own = Line(1.0 + effect.growth, shift)
            line = (
                Line(line.slope * own.slope, line.shift + line.slope * own.shift) if line else own
            )
    return line


def _effects_between(
    batch: Batch, series: Series, start: np.ndarray, stop: np.ndarray
) -> tuple[Line, np.ndarray | slice, np.ndarray] | None:
    """Return the effects of the series that have any, the places of those steps, and how many."""
    acting = [stage.acts for stage in series.found.values() if stage.has_effect]
    if not (acting and (acts := np.logical_or.reduce(acting)).any()):
        return None
    lengths = (stop - start) * acts
    line = known_effects(series, batch.steps(start, start + lengths))
    return line and (line, slice(None) if acts.all() else acts.repeat(stop - start), lengths)


def look_again(
    series: Series, batch: Batch, stop: np.ndarray, fitted: bool = True
) -> tuple[Series, np.ndarray, np.ndarray]:
    """Find the shocks among the first ``stop`` values, whatever was found before.

    Return the series, the position after each one's last observation, and their number.
    """
    start = np.minimum(series.info["lead"], stop)
    if slips := series.get(Slips):
        series = series._replace(found=series.found | {Slips.__name__: slips.scanned(batch, stop)})
    earlier = series.get(Shifts) or Shifts.none(len(stop))
    series = series._replace(
        found={name: each for name, each in series.found.items() if name != Shifts.__name__}
    )
    data = working(batch, series, stop)
    seen, offsets = ~np.isnan(data.y), np.append(data.begin, len(data.y))
    if shocks := series.get(Shocks):
        if not seen.all():  # the latest value that is seen may be an open shock
            latest = data.begin + ragged.last_where(seen, offsets) + 1
            data = data._replace(end=np.where(shocks.events, latest, data.end))
        shocks, shifts, shocked = shocks.scanned(series, data)
        note(series, shocks)
        if fitted and (shifts or earlier.acts.any()):
            shifts = (shifts or Shifts.none(len(stop))).on_scale_of(earlier)
        note(series, shifts)
        seen[shocked] = False
    if seen.all():
        return series, stop.copy(), stop - start
    counts = stop - start - np.diff(np.searchsorted(np.flatnonzero(~seen), offsets))
    return series, start + ragged.last_where(seen, offsets) + 1, counts


def working(batch: Batch, series: Series, stop: np.ndarray) -> Data:
    """Return each series from its start on its working scale, less the effects known so far."""
    start = np.minimum(series.info["lead"], stop)
    data = open_steps(batch, series, start, stop)
    y = scale.to_working(series.info, data.y, stop - start)
    if found := _effects_between(batch, series, start, stop):
        line, at, lengths = found
        y[at] = line.undo(y[at], series, lengths)
    return data._replace(y=y, begin=data.end - (stop - start))


def view(batch: Batch, series: Series, start: np.ndarray, stop: np.ndarray) -> Data:
    """Return positions ``start:stop`` of each series as its members see them."""
    data = open_steps(batch, series, start, stop)
    if found := _effects_between(batch, series, start, stop):
        line, at, lengths = found
        root, y = series.info["root"].repeat(lengths), data.y[at]
        plain = scale.square_where(root, line.undo(scale.root_where(root, y), series, lengths))
        data.y[at] = np.where((line.shift != 0.0) | (line.slope != 1.0), plain, y)
    if (shocks := series.get(Shocks)) and len(shocks.positions.values):
        position, owner = shocks.positions.values, shocks.positions.owner
        inside = (start[owner] <= position) & (position < stop[owner])
        data.y[((data.end - stop)[owner] + position)[inside]] = np.nan
    return data

"""Bring a record up to date with more data."""

from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Workers
from skets.core.settings.spec import Spec
from skets.forecast import fitting
from skets.forecast.record import Record, Series, interleave, multiplies
from skets.kernels.layout import LEVEL, VARIANCE_FLOOR, Kind
from skets.models.ets import filtering
from skets.preprocess import extent, pipeline, shocks, stage

GROWTH, ENOUGH_CYCLES, ENOUGH_VALUES = 1.1, 3, 50
"""A young series is refitted whenever it has grown by this factor, until it has this much data."""

_FIRST_DOUBT = 0.25  # the deviation of a series with one value, as a share of it


class Change(NamedTuple):
    """How each series of a merged batch differs from the one that the record knows."""

    source: np.ndarray  # its place in the record, or -1 if it is new or now starts earlier
    touched: np.ndarray  # whether the update has rows for it
    first: np.ndarray  # its first revised position, or its old length
    revised: np.ndarray  # the revised rows of the merged batch


@np.errstate(all="ignore")
def update(
    spec: Spec, record: Record, batch: Batch, change: Change, refit: bool, workers: Workers
) -> tuple[Record, np.ndarray]:
    """Return the new record, and the series whose new data forced a refit.

    A series without a model is always fitted. So is one whose model cannot take its new data,
    and one that began with too little history for its parameters to be worth keeping.
    """
    modelled = (change.source >= 0) & ~record.failed[change.source]
    keep = np.flatnonzero((change.source >= 0) & ~change.touched)
    known = record.info.take(change.source)
    young = np.where(modelled, known["young"], True)
    grown = batch.lengths - known["lead"] >= GROWTH * (known["fitted"] - known["lead"])
    carry = np.flatnonzero(modelled & change.touched & ~(young & grown) & (not refit))
    parts = []
    broken = carry[:0]
    if len(keep):
        parts.append((keep, record.take(change.source[keep])))
    if len(carry):
        moved = record.take(change.source[carry])
        outlier = moved.info["outlier"]
        outlier[np.isin(batch.offsets[carry] + outlier, change.revised)] = -1
        own = batch if len(carry) == len(modelled) else batch.take(carry)
        moved, sound = _carry_on(spec, moved, own, change.first[carry])
        parts.append((carry[sound], moved if sound.all() else moved.take(np.flatnonzero(sound))))
        broken = carry[~sound & ~young[carry]]
    rest = np.ones(len(modelled), bool)
    for done, _ in parts:
        rest[done] = False
    if len(rows := np.flatnonzero(rest)):
        fresh = fitting.fit(spec, batch.take(rows), workers)
        _mark_young(fresh, young[rows])
        parts.append((rows, fresh))
    return interleave(parts), broken


def _mark_young(record: Record, young: np.ndarray) -> None:
    """Keep series young until they have enough history. Their few values prove no exact fit."""
    info, stats = record.info, record.members.stats
    enough = np.maximum(ENOUGH_CYCLES * record.series.periods.max(axis=1, initial=0), ENOUGH_VALUES)
    info["young"] |= young & (info["fitted"] - info["lead"] < enough)
    unproven = (young & (info["nobs"] < extent.FEW))[record.owner] & (stats["spread"] == 0.0)
    level = np.abs(record.members.state[unproven, LEVEL])
    relative = record.members.forms["error"][unproven] == Kind.MUL.value
    size = np.where(relative | (level == 0.0), 1.0, level)
    stats["spread"][unproven] = (_FIRST_DOUBT * size) ** 2 / stats["nobs"][unproven]


def _carry_on(
    spec: Spec, record: Record, batch: Batch, first: np.ndarray
) -> tuple[Record, np.ndarray]:
    """Move the states of a copied record, and tell which series' models took the data."""
    info, members, owner = record.info, record.members, record.owner
    # Whether a value is a shock shows only later, so earlier verdicts may change.
    again = (first < info["known"]) | shocks.is_robust(record.series)
    unchecked = np.minimum(first, info["known"])
    found = {name: each.follow(record.series, batch) for name, each in record.series.found.items()}
    record = record._replace(series=record.series._replace(found=found))
    if record.series.get(shocks.Shocks):
        record = record._replace(series=pipeline.look_again(record.series, batch, batch.lengths)[0])
    start = np.where(again, 0, info["known"])
    data = pipeline.view(batch, record.series, start, batch.lengths)
    offsets = ragged.offsets_of(batch.lengths - start)
    seen = ~np.isnan(data.y)
    known = start + ragged.last_where(seen, offsets) + 1
    known = np.maximum(known, np.minimum(info["lead"], batch.lengths))
    data = data._replace(end=offsets[:-1] + known - start)
    state = np.where(again[owner, None], members.initial, members.state)
    trace = filtering.run(record, data, state, start, filtering.STATES_ONLY)
    members.state[:], info["known"] = trace.state, known

    unsound = ~trace.totals["sound"]
    # An exact fit that now errs would go on claiming certainty.
    unsound |= (members.stats["spread"] == 0.0) & (
        trace.totals["squares"] > np.sqrt(VARIANCE_FLOOR)
    )
    # Theta's season is fixed, so a zero does it no harm.
    fragile = multiplies(members.forms) & (members.forms["error"] != Kind.ADJUSTED.value)
    unsound |= fragile & (ragged.first_where(data.y <= 0.0, offsets) >= 0)[owner]
    # Sparse members keep no state, so nothing that they did here counts.
    sound = ~np.logical_or.reduceat(unsound & ~members.forms["sparse"], record.offsets[:-1])
    # A value in the leading gap comes before the model starts.
    earliest = ragged.first_where(seen, offsets)
    sound &= (earliest < 0) | (start + earliest >= info["lead"])
    if info["staged"].any():
        sound &= ~_contradicts_stages(spec, record.series, batch, unchecked)
    return record, sound


def _contradicts_stages(spec: Spec, series: Series, batch: Batch, start: np.ndarray) -> np.ndarray:
    """Tell which series have new values that the stages ruled out, or that no model can take."""
    info, steps = series.info, batch.steps(start, batch.lengths)
    values = batch.values[batch.offsets[steps.owner] + steps.position]
    signless = info["root"] | ((info["sparse"] | info["nonnegative"]) & (not spec.nonnegative))
    wrong = (values < 0.0) & signless[steps.owner]
    wrong |= (np.abs(values) > 0.0) & stage.is_closed(series, steps)
    wrong |= np.isinf(values) | (~np.isnan(values) & ~np.isfinite(steps.x).all(axis=1))
    return np.bincount(steps.owner[wrong], minlength=len(info)) > 0

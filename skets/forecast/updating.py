"""Bring a record up to date with more data."""

from typing import NamedTuple

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps, Workers
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.forecast import fitting
from skets.forecast.record import PlainReading, Record
from skets.forecast.rewinding import filtered
from skets.preprocess import adjustment, extent, pipeline
from skets.preprocess.finding import is_closed

GROWTH, ENOUGH_CYCLES, ENOUGH_VALUES = 1.1, 3, 50
"""A young series is refitted whenever it has grown by this factor, until it has this much data."""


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
        own, first = batch.part(carry), change.first[carry]
        revised = np.zeros(len(batch.values), bool)
        revised[change.revised] = True
        revised = revised[ragged.select(batch.offsets, carry)[0]]
        moved, sound = _carry_on(spec, record.take(change.source[carry]), own, first, revised)
        parts.append((carry[sound], moved if sound.all() else moved.take(np.flatnonzero(sound))))
        broken = carry[~sound & ~young[carry]]
    rest = np.ones(len(modelled), bool)
    for done, _ in parts:
        rest[done] = False
    if len(rows := np.flatnonzero(rest)):
        fresh = fitting.fit(spec, batch.take(rows), workers)
        parts.append((rows, _as_young(fresh, young[rows])))
    return ragged.interleave(parts), broken


def _as_young(record: Record, young: np.ndarray) -> Record:
    """Keep series young until they have enough history. Their few values prove no exact fit."""
    info, few = record.info, young & (record.info["nobs"] < extent.FEW)
    enough = np.maximum(ENOUGH_CYCLES * record.series.periods.max(axis=1, initial=0), ENOUGH_VALUES)
    info["young"] |= young & (info["fitted"] - info["lead"] < enough)
    return record.replacing(each.distrusting(record.series, few) for each in record.main_models)


def _carry_on(
    spec: Spec, record: Record, batch: Batch, first: np.ndarray, revised: np.ndarray
) -> tuple[Record, np.ndarray]:
    """Move the states, and tell which series' models took the data."""
    info, series = record.info, pipeline.follow(record.series, batch, revised)
    # Whether a value is an outlier shows only later, so earlier verdicts may change.
    afresh = (first < info["known"]) | (info["longest_outlier"] > 0)
    start = np.where(afresh, 0, info["known"])
    data = adjustment.view(batch, series, start, batch.lengths)
    seen, offsets = ~np.isnan(data.y), ragged.offsets_of(batch.lengths - start)
    known = start + ragged.last_where(seen, offsets) + 1
    known = np.maximum(known, np.minimum(info["lead"], batch.lengths))
    data = data._replace(end=offsets[:-1] + known - start)
    record = record._replace(series=series.changed(known=known))
    record, broken = filtered(record, data, start, afresh)
    # A value in the leading gap comes before the model starts.
    earliest = ragged.first_where(seen, offsets)
    broken |= (earliest >= 0) & (start + earliest < info["lead"])
    if info["adjusted"].any():
        steps = batch.steps(np.minimum(first, info["known"]), batch.lengths)
        values = batch.values[batch.offsets[steps.owner] + steps.position]
        wrong = np.logical_or.reduce(list(_contradictions(spec, series, steps, values).values()))
        wrong |= np.isinf(values) | (~np.isnan(values) & ~np.isfinite(steps.x).all(axis=1))
        broken[steps.owner[wrong]] = True
    for plain in record.all_of(PlainReading):
        if len(rows := np.flatnonzero(plain.weight)):
            own = batch.part(rows), first[rows], revised[ragged.select(batch.offsets, rows)[0]]
            moved, sound = _carry_on(spec, plain.records.values, *own)
            # A plain reading that cannot take the new values has lost.
            plain = PlainReading.of(moved, rows, plain.weight[rows] * sound, len(first))
            record = record.replacing([plain])
    return record, ~broken


def _contradictions(
    spec: Spec, series: Series, steps: Steps, values: np.ndarray
) -> dict[str, np.ndarray]:
    """Mark the values that preprocessing ruled out, by cause."""
    info, closed = series.info, is_closed(series, steps)
    signless = info["root"] | ((info["occurrence"] | info["nonnegative"]) & (not spec.nonnegative))
    return {
        "a value is negative": (values < 0.0) & signless[steps.owner],
        "a sale falls on a step that seemed closed": closed & (np.abs(values) > 0.0),
    }


def first_suspect(
    spec: Spec, old: Record, batch: Batch, change: Change, series: int
) -> tuple[int, float, str] | None:
    """Find the position, value and cause of the first news that a series' old model rules out."""
    record, own = old.take(change.source[[series]]), batch.take(np.array([series]))
    steps = own.steps(change.first[[series]], own.lengths)
    values, positive = own.values[steps.position], np.any(record.main.needs_positive)
    fresh = steps.position >= record.info["known"][0]
    fresh |= np.isin(batch.offsets[series] + steps.position, change.revised)
    causes = _contradictions(spec, record.series, steps, values)
    causes["a value is negative"] |= positive & (values < 0.0)
    # A zero comes last, since the model may have set it aside as an outlier.
    is_open = ~is_closed(record.series, steps)
    causes["a zero reaches a multiplicative part"] = positive & is_open & (values == 0.0)
    for cause, wrong in causes.items():
        if len(at := np.flatnonzero(fresh & wrong)):
            return int(steps.position[at[0]]), float(values[at[0]]), cause
    return None

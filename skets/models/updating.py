"""Bring a record up to date with more data."""

from typing import NamedTuple

import numpy as np

from skets.kernels.layout import VARIANCE_FLOOR, Kind
from skets.models import fitting, ragged
from skets.models.batch import Batch, Workers
from skets.models.predict import filtering
from skets.models.prepare import pipeline, zeros
from skets.models.record import Record, Series, interleave, multiplies
from skets.models.settings.spec import Spec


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

    A series without a model is always fitted. So is one whose model cannot take its new data.
    """
    modelled = (change.source >= 0) & ~record.failed[change.source]
    keep = np.flatnonzero((change.source >= 0) & ~change.touched)
    carry = np.flatnonzero(modelled & change.touched & (not refit))
    records, places = [], []
    broken = carry[:0]
    if len(keep):
        records.append(record.take(change.source[keep]))
        places.append(keep)
    if len(carry):
        moved = record.take(change.source[carry])
        outlier = moved.info["outlier"]
        outlier[np.isin(batch.offsets[carry] + outlier, change.revised)] = -1
        own = batch if len(carry) == len(modelled) else batch.take(carry)
        moved, sound = _carry_on(spec, moved, own, change.first[carry])
        records.append(moved if sound.all() else moved.take(np.flatnonzero(sound)))
        places.append(carry[sound])
        broken = carry[~sound]
    rest = np.ones(len(modelled), bool)
    for done in places:
        rest[done] = False
    if rest.any():
        places.append(np.flatnonzero(rest))
        records.append(fitting.fit(spec, batch.take(places[-1]), workers))
    return interleave(records, places), broken


def _carry_on(
    spec: Spec, record: Record, batch: Batch, first: np.ndarray
) -> tuple[Record, np.ndarray]:
    """Move the states of a copied record, and tell which series' models took the data."""
    info, members, owner = record.info, record.members, record.owner
    again = first < info["known"]
    if info["robust"].any():
        # Whether a value is a shock shows only later, so earlier verdicts may change.
        series = pipeline.look_again(record.series, batch, batch.lengths)[0]
        again |= _shocks_differ(record.series, series, batch)
        record = record._replace(series=series)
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
    # Sparse demand keeps no state, so nothing that its members did here counts.
    sound = ~np.logical_or.reduceat(unsound, record.offsets[:-1]) | info["sparse"]
    # A value in the leading gap comes before the model starts.
    earliest = ragged.first_where(seen, offsets)
    sound &= (earliest < 0) | (start + earliest >= info["lead"])
    if info["staged"].any():
        sound &= ~_contradicts_stages(spec, record.series, batch, np.minimum(start, first))
    return record, sound


def _shocks_differ(old: Series, new: Series, batch: Batch) -> np.ndarray:
    """Tell which series now have other shocks among the values that their states have seen."""
    rows = [batch.offsets[each.shocks.owner] + each.shocks.values for each in (old, new)]
    changed = np.setxor1d(*rows)
    owner = np.searchsorted(batch.offsets, changed, side="right") - 1
    seen = changed - batch.offsets[owner] < old.info["known"][owner]
    return np.bincount(owner[seen], minlength=len(old.info)) > 0


def _contradicts_stages(spec: Spec, series: Series, batch: Batch, start: np.ndarray) -> np.ndarray:
    """Tell which series have new values that the stages ruled out, or that no model can take."""
    info, steps = series.info, batch.steps(start, batch.lengths)
    values = batch.values[batch.offsets[steps.owner] + steps.position]
    signless = info["root"] | ((info["sparse"] | info["nonnegative"]) & (not spec.nonnegative))
    wrong = (values < 0.0) & signless[steps.owner]
    wrong |= (np.abs(values) > 0.0) & zeros.is_closed(series, steps)
    wrong |= np.isinf(values) | (~np.isnan(values) & ~np.isfinite(steps.x).all(axis=1))
    return np.bincount(steps.owner[wrong], minlength=len(info)) > 0

"""Gross outliers: values that dwarf all the others, as mistyped ones do."""

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.series import Series
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import Anomaly

VALUE_RATIO = 10.0
"""A lone value is set aside if it is over this many times every other one."""

SIZE_RATIO = 4.0
"""A size of intermittent demand is set aside if it is over this many times the next largest."""

LEAST_SIZES = 10
"""Beside k others that are fewer than this, that ratio is raised to the power LEAST_SIZES / k."""

_LEAST_VALUES = 8  # fewer give no bulk to stand out from


def _lone(sizes: np.ndarray, offsets: np.ndarray, ratio: np.ndarray | float) -> np.ndarray:
    """Return the position in each series of a size over so many times every other one, or -1."""
    least = np.fmax.reduceat(sizes, offsets[:-1]) / ratio
    large = sizes > least.repeat(ragged.lengths_of(offsets))
    lone = np.add.reduceat(large, offsets[:-1], dtype=np.int64) == 1
    return np.where(lone, ragged.first_where(large, offsets) if lone.any() else -1, -1)


def among_values(series: Series, batch: Batch) -> Series:
    """Find a value that dwarfs all others. The latest one may be a new level, and is kept."""
    sizes = np.abs(batch.values)
    if not (lone := (at := _lone(sizes, batch.offsets, VALUE_RATIO)) >= 0).any():
        return series
    lone &= np.add.reduceat(sizes > 0.0, batch.offsets[:-1], dtype=np.int64) >= _LEAST_VALUES
    lone &= at < ragged.last_where(sizes >= 0.0, batch.offsets)
    found = table.single_values(at[lone], np.flatnonzero(lone), len(at))
    return table.replaced(series, Anomaly.GROSS, found)


def without(series: Series, batch: Batch) -> np.ndarray:
    """Return the batch's values, with those that ``among_values`` found missing."""
    if not len((found := table.of_kind(series, Anomaly.GROSS)).values):
        return batch.values
    values = batch.values.copy()
    values[table.rows_in(batch, found)] = np.nan
    return values


def among_sizes(series: Series, batch: Batch, stop: np.ndarray) -> Series:
    """Find the sizes of demand that dwarf the others, among the first ``stop`` values."""
    lengths = np.maximum(stop * series.info["checks_sizes"], 1)
    offsets = ragged.offsets_of(lengths)
    sizes = np.fmax(batch.values[ragged.spans(batch.offsets[:-1], lengths)], 0.0)
    starts, found = offsets[:-1], np.zeros(len(sizes), bool)
    others = np.add.reduceat(sizes > 0.0, starts, dtype=np.int64)
    while True:  # the next largest may dwarf the rest in its turn
        others -= 1
        # A size of exactly that many times the next is kept.
        ratio = SIZE_RATIO ** (LEAST_SIZES / others.clip(1, LEAST_SIZES)) * (1.0 + 1e-15)
        if not (lone := ((at := _lone(sizes, offsets, ratio)) >= 0) & (others > 0)).any():
            break
        found[(starts + at)[lone]], sizes[(starts + at)[lone]] = True, 0.0
    owner = np.searchsorted(offsets, at := np.flatnonzero(found), side="right") - 1
    rows = table.single_values(at - starts[owner], owner, len(stop))
    return table.replaced(series, Anomaly.GROSS_SIZE, rows)

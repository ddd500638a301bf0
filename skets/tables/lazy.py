"""Dask tables: settle the format from all partitions, and bring each series' rows together."""

import sys
import warnings
from contextlib import suppress
from functools import partial
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd

from skets.tables import cells, parts, text
from skets.tables.formats import Evidence, TableFormat
from skets.tables.layout import Layout
from skets.tables.steps import steps_of

_KEY, _ROW = "__skets_series", "__skets_row"
_SAMPLE = 1000  # rows
_ROWS_IN_A_PARTITION = 2**40


def is_dask(df: Any) -> bool:
    return hasattr(df, "map_partitions") and hasattr(df, "columns")


def settle_lazily(table: Any, layout: Layout, warn: bool = False) -> Any:
    """Return the format as a task. With ``warn``, it gives its warnings when it runs."""
    import dask

    gather = dask.delayed(partial(_gather, layout=layout))
    decide = dask.delayed(partial(_settle_and_warn if warn else TableFormat, layout=layout))
    return decide([gather(each) for each in table.to_delayed()])


def _gather(table: pd.DataFrame, layout: Layout) -> Evidence:
    return Evidence(parts.read_part(table, layout), layout)


def _settle_and_warn(evidence: list[Evidence], layout: Layout) -> TableFormat:
    fmt = TableFormat(evidence, layout)
    # On a cluster, this warn reaches the user's process. Elsewhere it is the ordinary one.
    warn = getattr(sys.modules.get("distributed"), "warn", warnings.warn)
    for message in fmt.warnings:
        warn(message, UserWarning)
    return fmt


def foresee_time_type(table: Any, layout: Layout) -> Any:
    """Return the type of a result's time column, or None if only the whole table can tell."""
    example = parts.plain_dates(table._meta_nonempty[layout.time].dropna())
    if text.is_text(example) or isinstance(example.dtype, pd.CategoricalDtype):
        with suppress(Exception):  # whatever fails here fails again when the result is computed
            first = table[layout.time].partitions[0].compute()
            if not text.is_plain_dates(first.head(_SAMPLE)):
                return None
        return np.dtype("datetime64[us]")
    stamps = text.parse_times(pd.Index(example), "").stamps
    if layout.freq is None:
        return stamps.dtype
    steps = steps_of(stamps, layout.freq)
    return None if steps is None else steps.labels(np.arange(1)).dtype


def by_series(table: Any, layout: Layout) -> Any:
    """Shuffle the rows of each series into one partition, to be read by ``build_partition``."""
    # Each partition has categories of its own, which a shuffle cannot join.
    plain = {name: parts.plain_type(dtype) for name, dtype in table._meta.dtypes.items()}
    table = table.astype(plain)
    meta = table._meta.assign(**dict.fromkeys([_KEY, _ROW], np.int64(0)))
    return table.map_partitions(_mark, layout.ids, meta=meta).shuffle(_KEY, ignore_index=True)


def _mark(table: pd.DataFrame, ids: list[Any], partition_info: Any = None) -> pd.DataFrame:
    """Add a hash of each row's ids, and its place in the whole table."""
    key = np.zeros(len(table), np.uint64)
    for name in ids:
        codes, entries = parts.code(table[name])
        alike = np.array([_as_text(each) for each in entries.tolist()], object)
        hashes = np.append(pd.util.hash_array(alike), np.uint64(0))
        key = key * np.uint64(31) + hashes[codes]
    rows = partition_info["number"] * _ROWS_IN_A_PARTITION + np.arange(len(table))
    return table.assign(**{_KEY: key.view(np.int64), _ROW: rows})


def _as_text(label: Any) -> str:
    """Write equal ids alike, whatever type and neighbours each has in its partition."""
    if getattr(label, "tzinfo", None) and hasattr(label, "timestamp"):
        label = label.timestamp()
    return str(hash(label) if isinstance(label, Number) else label)


def build_partition(table: pd.DataFrame, layout: Layout, fmt: TableFormat) -> cells.Built | None:
    """Read shuffled rows in the table's own order, which decides ties and the rounding of sums."""
    part = parts.read_part(table.sort_values(_ROW).drop(columns=[_KEY, _ROW]), layout)
    return cells.build(part, layout, fmt) if len(part.table) else None

"""The caller's description of a long table, checked, and the columns that it means."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skets.core.settings import checks
from skets.panel import wide
from skets.panel.calendar import counts_days
from skets.tables.joining import read_roles
from skets.tables.steps import read_freq

_JOINED = "ds"  # the name of a time column that came in parts
_FEW_HEADERS = 12
_ZONE_FORMAT = r"(?: ?%z|Z)$"
_CLOCK_FORMAT = r"[ T]%[HI]:%M(?::%S(?:\.%f)?)?(?: ?%p)?(?: ?%z|Z)?$"


class Layout(NamedTuple):
    """Which columns mean what, how they are written, and how rows become steps."""

    ids: list[Any]
    time: Any
    target: Any
    regressors: list[Any]
    freq: Any  # a pandas offset
    aggregate: str | None
    fill: float | None
    date_format: str | None
    decimal: str | None
    partial: str
    time_parts: Sequence[Any] = ()  # the columns to join into the time column, if it has several
    lenient: bool = False  # whether a bad row fails its own series alone

    @property
    def numeric(self) -> list[Any]:
        return [self.target, *self.regressors]

    @property
    def columns(self) -> list[Any]:
        """The columns of the caller's table."""
        return [*self.ids, *(self.time_parts or [self.time]), *self.numeric]

    @property
    def minds_partial(self) -> bool:
        return self.aggregate == "sum" and self.freq is not None and self.partial != "keep"

    @property
    def by_days(self) -> bool:
        """Whether steps are made of whole days, so that a stamp counts on the day it shows."""
        return self.freq is not None and counts_days(self.freq)

    @property
    def ignores_clock(self) -> bool:
        """Whether the time of day can be cut from text before it is read, which saves much time."""
        rest = re.sub(_CLOCK_FORMAT, "", self.date_format or "")
        return self.by_days and self.aggregate != "last" and not re.search("%[HIMSTRXcpzZ]", rest)

    @property
    def remaining_format(self) -> str | None:
        """The date format without what is cut from the text."""
        if self.date_format is None or not self.by_days:
            return self.date_format
        return re.sub(_CLOCK_FORMAT if self.ignores_clock else _ZONE_FORMAT, "", self.date_format)


def read_layout(*arguments: Any) -> Layout:
    """Check the arguments of ``to_panel`` that follow its table."""
    given = Layout(*arguments)
    date_format, fill = given.date_format, given.fill
    if not (date_format is None or isinstance(date_format, str)):
        raise TypeError(f'date_format must be text, such as "%d/%m/%Y"; got {date_format!r}.')
    if fill is not None:
        blank = checks.is_number(fill) and np.isnan(float(fill))
        fill = np.nan if blank else checks.number("fill", fill)
    times = given.time if isinstance(given.time, list) else [given.time]
    if len(times) != 1:
        read_roles(times, date_format if times else None)
    layout = given._replace(
        ids=as_list(given.ids),
        time=times[0] if len(times) == 1 else _JOINED,
        regressors=as_list(given.regressors),
        freq=read_freq(given.freq),
        aggregate=checks.one_of("aggregate", given.aggregate, (None, "sum", "mean", "last")),
        fill=fill,
        decimal=checks.one_of("decimal", given.decimal, (None, ".", ",")),
        partial=checks.one_of("partial", given.partial, ("warn", "keep", "drop")),
        time_parts=times if len(times) > 1 else [],
    )
    for names in (layout.columns, [*layout.ids, layout.time, *layout.numeric]):
        if len(set(names)) < len(names):
            raise ValueError(f"The id, time, target and regressor columns must differ: {names}.")
    return layout


def as_list(value: Any) -> list[Any]:
    return [] if value is None else list(value) if checks.is_sequence(value) else [value]


def find_columns(present: Sequence[Any], layout: Layout) -> dict[Any, Any]:
    """Map the table's headers to the wanted names. The closest spelling counts, if it is alone."""
    found: dict[Any, Any] = {}
    for spell in (lambda name: name, _trimmed, _folded):
        for name in layout.columns:
            headers = [each for each in present if spell(each) == spell(name) and each not in found]
            if name in found.values() or not headers:
                continue
            if len(headers) > 1:
                raise ValueError(
                    f"The table must have one column {name!r}, but {headers} could each be meant. "
                    "Drop or rename the others."
                )
            found[headers[0]] = name
    for name in layout.columns:
        if name not in found.values():
            more = len(present) - _FEW_HEADERS
            shown = f"{list(present[:_FEW_HEADERS])}" + f" and {more:,} more" * (more > 0)
            raise ValueError(
                wide.describe("The table", present, years=True)
                or f"The table must have one column {name!r}, but its columns are {shown}. "
                + _advice(present, name, layout)
            )
    return found


def _trimmed(name: Any) -> Any:
    return name.replace("\ufeff", "").strip() if isinstance(name, str) else name


def _folded(name: Any) -> str:
    return re.sub(r"[\s_-]+", "_", _trimmed(str(name)).strip('"').casefold())


def _advice(present: Sequence[Any], name: Any, layout: Layout) -> str:
    """Say what probably went wrong when the file was read."""
    headers = "".join(map(str, present))
    if re.search("\x00|\ufffd|\xff\xfe|\xef\xbb\xbf", headers):
        return "The file seems to have another encoding: pass encoding to read_csv."
    if headers.lower().startswith("sep="):
        mark = str(present[0])[4:5] or ","
        return f"The first line names the separator: pass sep={mark!r}, skiprows=1."
    marks = [mark for mark in ";\t|," if mark in headers]
    if len(present) == 1 and marks:
        return f"The file was read as one column: pass sep={marks[0]!r} to read_csv."
    if len(present) == 1 or any(str(each).startswith("Unnamed: ") for each in present[1:]):
        return "If the header is not the file's first line, pass skiprows to read_csv."
    if name in layout.ids:
        return "Set id_col to the column of ids, or to None if the table is one series."
    return "Set id_col, time_col, target_col and regressors, or check how the file was read."

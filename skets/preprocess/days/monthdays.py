"""Days of the month that stand out month after month, such as paydays and billing days.

A rule names one day in every month. The rule whose days differ most from the weeks about them is
taken if chance cannot explain it, and the search goes on without those days. A rule's effect is
the median over the months.
"""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import Timing
from skets.kernels.days import Months, choose_rules
from skets.kernels.layout import Data
from skets.preprocess.days import daytable
from skets.preprocess.days.daytable import DayTable
from skets.preprocess.finding import Effect, Finding, Transformed, Words

THRESHOLDS = (4.5, 3.7)
"""The z score that the first rule needs, and each further one."""

LEAST_DAYS, MEMORY = 90, 731
"""A series needs three months, and only its last two years count."""

BY_WEEKDAY = 0.6
"""Rules that depend on the weekday are many, so only this share of their squared z score counts."""

_MOST_RULES = 24
_LARGEST_FACTOR = 1e4  # for a series that is zero on all other days
_BY_DATE = 37  # so many rules come first that ignore the weekday
_MONTH = (29.0, 32.0)  # a period in ``sp`` of so many days models the month itself

# Stored forecasters hold places in this list, so it may only grow at its end.
RULES = [
    *(("day {} of each month", k) for k in range(1, 31)),
    *(("day {} from the end of each month", k) for k in range(1, 8)),
    *(("working day {} of each month", k) for k in range(1, 11)),
    *(("working day {} from the end of each month", k) for k in range(1, 6)),
    *(("day {} of each month, or the Friday before it at a weekend", k) for k in range(1, 31)),
    *(("day {} of each month, or the Monday after it at a weekend", k) for k in range(2, 31)),
]


@functools.lru_cache(maxsize=32)
def _days_of_rules(first_month: int, last_month: int) -> np.ndarray:
    """Return ``[month, rule]``. A day that a short month lacks is its last."""
    months = np.arange(first_month, last_month + 1).astype("M8[M]")[:, None]
    first, last = months.astype("M8[D]"), (months + 1).astype("M8[D]") - 1
    plain = np.minimum(first + np.arange(30), last)
    columns = [
        plain,
        last - np.arange(7),
        np.busday_offset(first, np.arange(10), "forward"),
        np.busday_offset(last, -np.arange(5), "backward"),
        np.busday_offset(plain, 0, "backward"),
        np.busday_offset(plain[:, 1:], 0, "forward"),
    ]
    return np.hstack(columns).astype(np.int64)


def _month_of(days: np.ndarray) -> np.ndarray:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def _first_match(rules: np.ndarray, owner: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return the column of the first of its series' rules that names each day, or -1."""
    low, high = _month_of(np.array([day.min(), day.max()])).tolist()
    days = _days_of_rules(low - 1, high + 1)
    origin = days.min()
    named = np.zeros((days.max() - origin + 1, len(RULES) + 1), bool)
    named[days - origin, np.arange(1, len(RULES) + 1)] = True
    match, row = np.full(len(day), -1), (day - origin) * named.shape[1]
    for k in np.flatnonzero(rules.any(axis=0))[::-1]:
        match[named.take(row + rules[:, k].take(owner))] = k
    return match


@dataclass
class MonthDays(Finding):
    """By [series, rule], in the order in which they were chosen."""

    column = "day_of_month"
    rules: np.ndarray  # places in ``RULES`` plus one, padded with zeros
    growth: np.ndarray
    shift: np.ndarray
    size_growth: np.ndarray  # of the sizes of intermittent demand

    @classmethod
    def find(
        cls, spec: Spec, series: Series, batch: Batch, transformed: Transformed
    ) -> Self | None:
        if not (spec.effects and spec.seasonal and series.timing.has_days.any()):
            return None
        info, timing = series.info, series.timing
        chosen = timing.has_days & ((info["known"] - info["lead"]) * timing.step >= LEAST_DAYS)
        for period in (*(spec.sp or ()), *spec.fractions):
            chosen &= np.digitize(period * timing.step, _MONTH) != 1
        if not chosen.any():
            return None
        # A first look at the data as it is spares most series the rest.
        raw, rows = daytable.from_start(series, batch, batch.values), np.flatnonzero(chosen)
        rules = _choose(_recent_days(series, raw, rows), _MOST_RULES)[0]
        if not (stands_out := rules[:, 0] > 0).any():
            return None
        rows, rules = rows[stands_out], rules[stands_out]
        table, intermittent = _recent_days(series, transformed(), rows), info["occurrence"][rows]
        rules[~intermittent] = _choose(table, _MOST_RULES)[0][~intermittent]
        shape = len(info), _MOST_RULES
        found = cls(np.zeros(shape, np.int16), *np.zeros((3, *shape)))
        relative = (daytable.is_relative(series, batch) | info["occurrence"])[rows]
        effects = _measure(table, rules, relative, intermittent)
        found.rules[rows], found.growth[rows] = rules, effects * relative[:, None]
        found.shift[rows] = effects * ~relative[:, None]
        if intermittent.any():
            table = _recent_days(series, daytable.sizes_of(series, batch), rows)
            effects = _measure(table, rules, intermittent, intermittent)
            found.size_growth[rows] = effects * intermittent[:, None]
        return found if rules.any() else None

    def _at(self, timing: Timing, steps: Steps, *tables: np.ndarray) -> np.ndarray:
        """Return what each table has for the rule that names each step's day, or zero."""
        values = np.zeros((len(tables), len(steps.owner)))
        if len(at := np.flatnonzero(self.rules[steps.owner, 0])):
            owner = steps.owner[at]
            match = _first_match(self.rules, owner, timing.day(owner, steps.position[at]))
            hit = np.flatnonzero(match >= 0)
            values[:, at[hit]] = [table[owner[hit], match[hit]] for table in tables]
        return values

    def effect(self, series: Series, steps: Steps) -> Effect | None:
        if not self.rules.any():
            return None
        return Effect(*self._at(series.timing, steps, self.shift, self.growth))

    def size_factor(self, series: Series, steps: Steps) -> np.ndarray | float:
        if not self.size_growth.any():
            return 1.0
        return 1.0 + self._at(series.timing, steps, self.size_growth)[0]

    def describe(self, spec: Spec, series: Series, words: Words) -> Iterator[str]:
        rules = [RULES[number - 1] for number in sorted(filter(None, self.rules[0].tolist()))]
        listed = "; ".join(text.format(k) for text, k in rules)
        yield f"These days stand out month after month, and have effects of their own: {listed}."


def _recent_days(series: Series, data: Data, rows: np.ndarray) -> DayTable:
    """Return the daily means that count."""
    extra = np.fmax(data.end - data.begin - MEMORY / series.timing.step, 0.0).astype(np.int64)
    return daytable.tabulate(series, data._replace(begin=data.begin + extra), rows)


def _choose(table: DayTable, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' rules, and each day as it would be without them."""
    lengths = ragged.lengths_of(table.offsets)
    first, last = _month_of(table.first) - 1, _month_of(table.first + lengths) + 1
    job = Months(
        days=_days_of_rules(int(first.min()), int(last.max())),
        weights=np.where(np.arange(len(RULES)) < _BY_DATE, 1.0, BY_WEEKDAY),
        first_day=table.first,
        first_month=first - first.min(),
        thresholds=THRESHOLDS,
        chosen=np.zeros((len(lengths), most), np.int16),
        usual=np.empty(len(table.values)),
        residuals=np.empty(lengths.max()),
        sums=np.empty((3, len(RULES))),
    )
    choose_rules(table.values.flatten(), table.offsets, job)
    return job.chosen, job.usual


def _measure(
    table: DayTable, rules: np.ndarray, relative: np.ndarray, intermittent: np.ndarray
) -> np.ndarray:
    """Return each rule's median distance from the other days, as a share of them if relative.

    Intermittent demand has no useful median, so there the means are compared.
    """
    match = _first_match(rules, table.owner, table.day)
    others = replace(table, values=np.where(match[:, None] < 0, table.values, np.nan))
    y, usual = table.values[:, 0], _choose(others, 0)[1]
    at = np.flatnonzero((match >= 0) & ~np.isnan(y + usual))
    y, usual, owner = y[at], usual[at], table.owner[at]
    cell = owner * rules.shape[1] + match[at]
    away = np.where(relative[owner], _growth(y, usual), y - usual)
    ordered = np.append(away[np.lexsort((away, cell))], 0.0)
    count = np.bincount(cell, minlength=rules.size)
    first = ragged.offsets_of(count)[:-1]
    median = 0.5 * (ordered[first + (count - 1) // 2] + ordered[first + count // 2])
    mean = _growth(*(np.bincount(cell, each, rules.size) for each in (y, usual)))
    found = np.where(intermittent.repeat(rules.shape[1]), mean, median)
    return np.where(count > 0, found, 0.0).reshape(rules.shape)


def _growth(y: np.ndarray, usual: np.ndarray) -> np.ndarray:
    return np.where(y > 0.0, y / np.maximum(usual, y / _LARGEST_FACTOR), 0.0) - 1.0

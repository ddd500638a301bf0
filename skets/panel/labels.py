"""The labels of series: add an update's, notice misspelt ones, and find those to keep or drop."""

import math
import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.panel.panel import Panel

_UNSEEN = re.compile("[\u0300-\u036f\u00ad\u200b-\u200f\u2060\ufeff]")  # accents, and no width
_LEFTOVERS = re.compile(r"\x1b\[[0-9;]*m|\x00|</?[a-z]+>|&nbsp;|\*\*")  # of exports and pasting
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_QUOTES = re.compile("[\u2018\u2019\u02bc]")


def extend(known: pd.Index, given: pd.Index) -> tuple[pd.Index, np.ndarray]:
    """Return the labels with the new ones added, and the place of each given one among them."""
    places = known.get_indexer(given)
    new = places < 0
    if not new.any():
        return known, places
    for level in range(min(known.nlevels, given.nlevels)):
        _refuse_other_type(known.unique(level), given[new].unique(level))
    places[new] = len(known) + np.arange(new.sum())
    return known.append(given[new]).set_names(known.names), places


def _refuse_other_type(known: pd.Index, given: pd.Index) -> None:
    """Raise for 1001 among ids such as "1001", and the reverse. A CSV file can give either."""
    if known.dtype == given.dtype != object:
        return
    looks = {(isinstance(each, str), _look(each)): each for each in known.tolist()}
    numbers = {text: each for (text, look), each in looks.items() if isinstance(look, float)}
    for label in given[~given.isin(known)].tolist():
        is_text, look = isinstance(label, str), _look(label)
        old = looks.get((not is_text, look))
        if old is None and isinstance(look, float) and is_text not in numbers:
            old = numbers.get(not is_text)
        if old is not None:
            raise TypeError(
                f"The id {label!r} is of type {type(label).__name__}, but the fit has {old!r} of "
                f"type {type(old).__name__}. They would be separate series. Give the ids in one "
                "type, as by reading every file with dtype=str."
            )


def _look(label: Any) -> float | str:
    """Return the number that a label shows, or else its text."""
    try:
        return number if math.isfinite(number := float(str(label))) else str(label)
    except ValueError:
        return str(label)


def find_doubles(ids: pd.Index) -> list[list[Any]]:
    """Return the sets of ids that differ only in case, accents, spacing, markup or a final stop."""
    if ids.dtype != object and not pd.api.types.is_string_dtype(ids.dtype):
        return []
    spellings: dict[str, Any] = {}
    doubles: dict[str, list[Any]] = {}
    for each in ids.tolist():
        first = spellings.setdefault(key := _fold(str(each)), each)
        if first is not each:
            doubles.setdefault(key, [first]).append(each)
    return [sorted(doubles[key], key=repr) for key in sorted(doubles)]


def _fold(text: str) -> str:
    if not text.isascii():
        text = _UNSEEN.sub("", unicodedata.normalize("NFKD", text))
        text = _QUOTES.sub("'", _DASHES.sub("-", text))
    text = _LEFTOVERS.sub("", text)
    return " ".join(text.casefold().split()).rstrip(".,;:").strip(" '\"")


def describe_doubles(name: Any, doubles: list[list[Any]]) -> str:
    first = doubles[0]
    spelt = " and ".join(map(repr, first))
    if not all(str(each).isascii() for each in first):  # they may look the same in print
        spelt += f" (in escapes, {' and '.join(map(ascii, first))})"
    others = f" So are {len(doubles) - 1:,} more ids." * (len(doubles) > 1)
    return (
        f"Column {name!r} has {spelt}, which look like one id spelt in several ways.{others} "
        "Each spelling is a series of its own: correct them if they are meant to be one."
    )


def describe_new_doubles(keys: pd.Index | None, known: int) -> str | None:
    """Name an id after the first ``known`` keys that is another one in a new spelling."""
    if keys is None or len(keys) == known:
        return None
    for level, name in enumerate(keys.names):
        old = set(keys[:known].unique(level))
        found = find_doubles(keys.unique(level))
        if doubles := [each for each in found if 0 < len(old.intersection(each)) < len(each)]:
            return describe_doubles(name, doubles)
    return None


class Remainder(NamedTuple):
    """What is left of a panel, and where it stood there."""

    panel: Panel
    columns: np.ndarray
    groups: np.ndarray
    series: np.ndarray


def places_of(panel: Panel, series: Any, verb: str) -> np.ndarray:
    """Find one series, or a list of them."""
    listed = pd.api.types.is_list_like(series) and not isinstance(series, tuple)
    wanted = pd.Index(list(series) if listed else [series], object, tupleize_cols=False)
    labels = panel.flat_labels
    if ((places := labels.get_indexer(wanted)) < 0).any():
        raise ValueError(
            f"There is no series {wanted[places.argmin()]!r} to {verb}. The labels are such as "
            f"{labels[0]!r}."
        )
    return places


def without(panel: Panel, series: Any) -> Remainder:
    """Take one series, or a list of them, out of a panel."""
    every = np.arange(len(panel.columns) * panel.groups)
    return _remainder(panel, np.delete(every, places_of(panel, series, "drop")), "drop")


def only(panel: Panel, series: Any) -> Remainder:
    """Keep one series, or a list of them, in the panel's order."""
    return _remainder(panel, np.unique(places_of(panel, series, "select")), "select")


def _remainder(panel: Panel, kept: np.ndarray, verb: str) -> Remainder:
    if not len(kept):
        raise ValueError(f"{verb} would leave no series. Keep one, or fit a new forecaster.")
    columns, groups = map(np.unique, np.divmod(kept, panel.groups))
    if len(kept) < len(columns) * len(groups):
        raise ValueError(
            f"Every id has every column of y, so {verb} all the columns of an id, or one column "
            "for all ids."
        )
    return Remainder(panel.take(columns, groups), columns, groups, kept)

"""Ids that are probably one id in several spellings."""

import re
import unicodedata
from typing import Any

import pandas as pd

_UNSEEN = re.compile("[\u0300-\u036f\u00ad\u200b-\u200f\u2060\ufeff]")  # accents, and no width
_LEFTOVERS = re.compile(r"\x1b\[[0-9;]*m|\x00|</?[a-z]+>|&nbsp;|\*\*")  # of exports and pasting
_DASHES = re.compile("[\u2010-\u2015\u2212]")
_QUOTES = re.compile("[\u2018\u2019\u02bc]")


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

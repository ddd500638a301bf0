"""Read numbers from text. Where a decimal mark is ambiguous, say so rather than guess."""

from collections import ChainMap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.tables.text import is_text, tidy

_GROUPING = "[\\s'\u2019\u00a0\u202f]"
# What can only be meant with a decimal point, with a decimal comma, and what can be either.
_POINT = r"[-+]?(?:(?:\d*|\d{1,3}(?:,\d{3})+)\.\d*|\d{1,3}(?:,\d{3}){2,})(?:[eE][-+]?\d+)?"
_COMMA = r"[-+]?(?:(?:\d*|\d{1,3}(?:\.\d{3})+),\d*|\d{1,3}(?:\.\d{3}){2,})(?:[eE][-+]?\d+)?"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_NUMBER = r"[-+]?[\d.,]+(?:e[-+]?\d+)?|true|false"
_WORD = r"[^\d#]\D*"  # unlike 5%, PLN 12 and a spreadsheet's #REF!, which are faulty numbers
_CURRENCY = "((?:[A-Z]{1,2})?[$\u00a2-\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|CAD|AUD)"
_AMOUNTS = (
    (f"^([-+(]?){_CURRENCY}", r"\1"),
    (f"{_CURRENCY}([-)]?)$", r"\2"),
    (r"^\(([\d.,]+)\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
    (r"^-$", "0"),  # beside a currency, which is how an accounting format writes zero
)
_FEW = 0.05


def _digits(values: pd.Series) -> tuple[pd.Series, frozenset[str]]:
    """Return numbers without spacing or currency, with any minus in front; and the currencies."""
    text = tidy(values).str.replace(_GROUPING, "", regex=True).str.replace("\u2212", "-")
    odd = text.str.contains(r"[^\d.,+-]|-$").fillna(False).to_numpy(bool)
    if not odd.any():
        return text, frozenset()
    amounts = text[odd]
    currencies = frozenset(amounts.str.extract(_CURRENCY)[0].dropna())
    for pattern, plain in _AMOUNTS:
        amounts = amounts.str.replace(pattern, plain, regex=True)
    text[odd] = amounts.to_numpy()
    return text, currencies


class Marks(NamedTuple):
    """How a part of a column writes its numbers."""

    examples: dict[str, str]  # of each way that it has
    currencies: frozenset[str] = frozenset()
    has_number: bool = True
    has_label: bool = False


def find_marks(values: pd.Series) -> Marks:
    if not (is_text(values) or isinstance(values.dtype, pd.CategoricalDtype)):
        return Marks({})
    text, currencies = _digits(values := values.drop_duplicates())
    text = text.dropna()
    either = text.str.fullmatch(_EITHER)
    ways = {
        ".": text.str.fullmatch(_POINT) & ~either,
        ",": text.str.fullmatch(_COMMA) & ~either,
        "either": either & text.str.contains(",", regex=False),
        "dotted": either & text.str.contains(".", regex=False),  # in doubt only beside whole ones
        "whole": text.str.fullmatch(r"[-+]?[1-9]\d{0,2}"),
    }
    examples = {way: text[own].iloc[0] for way, own in ways.items() if own.any()}
    if examples or text.str.fullmatch(_NUMBER, case=False).any():
        return Marks(examples, currencies)
    has_word = tidy(values).str.fullmatch(".+" if values.dtype == "category" else _WORD).any()
    has_none = values.astype("string").str.lower().eq("none").any()  # a blank only among numbers
    return Marks(examples, currencies, False, bool(has_word or has_none))


def are_labels(parts: list[Marks]) -> bool:
    """Tell a column of labels. A word among numbers is more likely a mistake."""
    return any(each.has_label for each in parts) and not any(each.has_number for each in parts)


def decimal_mark(parts: list[Marks], name: Any, given: str | None) -> str:
    """Return the decimal mark that the parts of a column show, unless one is given."""
    if len(currencies := {sign for each in parts for sign in each.currencies}) > 1:
        raise ValueError(
            f"Column {name!r} has amounts in {' and '.join(sorted(currencies))}. "
            "Convert them to one currency, or take the signs out."
        )
    found = ChainMap(*(each.examples for each in parts))
    clear = [found[mark] for mark in ".," if mark in found]
    ambiguous = found.get("either") or (found.get("whole") and found.get("dotted"))
    if not given and (len(clear) == 2 or (ambiguous and not clear)):
        shown = " and ".join(map(repr, clear)) or repr(ambiguous)
        raise ValueError(
            f"Column {name!r} is ambiguous: in {shown} the mark may be a decimal point or comma, "
            'or a thousands separator. Pass decimal="," or decimal=".".'
        )
    return given or ("," if "," in found else ".")


class Thousands(NamedTuple):
    """What floats show of having been whole numbers with points between the thousands.

    read_csv turns 1.183 into a fraction before skets sees the text, but leaves 713 whole.
    """

    possible: bool = True  # nothing is over 999 or has over three decimals
    wholes: int = 0
    fractions: int = 0
    largest_whole: float = 0.0
    largest_fraction: float = 0.0
    example: float = np.inf  # the least fraction that needs all three decimals


def find_thousands(values: pd.Series) -> Thousands:
    if values.dtype.kind != "f":
        return Thousands()
    sizes = np.abs(values.to_numpy(float, na_value=np.nan))
    if (sizes >= 1000).any() or ((sizes > 0) & (sizes < 1)).any():
        return Thousands(possible=False)
    sizes = sizes[sizes > 0]
    whole = sizes == np.floor(sizes)
    thousandths = 1000 * sizes[~whole]
    rounded = np.rint(thousandths)
    return Thousands(
        possible=bool((np.abs(thousandths - rounded) < 1e-6).all()),
        wholes=int(whole.sum()),
        fractions=len(rounded),
        largest_whole=sizes[whole].max(initial=0.0),
        largest_fraction=rounded.max(initial=0.0) / 1000,
        example=rounded[rounded.astype(np.int64) % 10 > 0].min(initial=np.inf) / 1000,
    )


def describe_thousands(parts: list[Thousands], name: Any) -> str | None:
    possible, wholes, fractions, largest_whole, largest_fraction, example = zip(*parts, strict=True)
    crosses = max(largest_whole) > max(*largest_fraction, 100 * min(example))
    if not (all(possible) and crosses and sum(wholes) > _FEW * sum(fractions)):
        return None
    return (
        f"Column {name!r} has {min(example):g} beside whole numbers such as "
        f"{max(largest_whole):g}, so its points may have separated thousands. If so, read the file "
        'with thousands=".", decimal=",". If they are decimal points, pass decimal="." here.'
    )


def has_value(values: pd.Series) -> np.ndarray:
    """Tell which cells are not blank."""
    if values.dtype.kind in "fiub":
        return ~np.isnan(values.to_numpy(float, na_value=np.nan))
    codes, distinct = pd.factorize(values)
    return np.append(tidy(pd.Series(distinct)).notna().to_numpy(), False)[codes]


def parse_numbers(values: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a column as floats, and a mask of the entries that are not numbers."""
    if values.dtype.kind in "fiub":
        return values.to_numpy(float, na_value=np.nan), np.zeros(len(values), bool)
    codes, distinct = pd.factorize(values)
    text, thousands = _digits(pd.Series(distinct))[0], "," if decimal == "." else "."
    grouped = text.str.fullmatch(rf"[-+]?\d{{1,3}}(?:[{thousands}]\d{{3}})+(?:[{decimal}]\d*)?")
    text = text.mask(grouped.fillna(False), text.str.replace(thousands, "", regex=False))
    plain = text.str.fullmatch(rf"[-+]?(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:[eE][-+]?\d+)?")
    plain = plain.fillna(False).to_numpy(bool)
    truth = text.str.lower().map({"true": 1.0, "false": 0.0})
    numbers = truth.to_numpy(float, copy=True, na_value=np.nan)
    numbers[plain] = text[plain].str.replace(",", ".", regex=False).to_numpy(object).astype(float)
    unreadable = np.isnan(numbers) & text.notna().to_numpy()
    return np.append(numbers, np.nan)[codes], np.append(unreadable, False)[codes]

"""Read numbers from text. Where a decimal mark is ambiguous, say so rather than guess."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.tables.text import is_text, tidy

_GROUPING = "[\\s'\u2019\u00a0\u202f]"
# What can only be meant with a decimal point, with a decimal comma, and what can be either.
_POINT = r"[-+]?(?:(?:\d*|\d{1,3}(?:,\d{3})+)\.\d*|\d{1,3}(?:,\d{3}){2,})(?:[eE][-+]?\d+)?"
_COMMA = r"[-+]?(?:(?:\d*|\d{1,3}(?:\.\d{3})+),\d*|\d{1,3}(?:\.\d{3}){2,})(?:[eE][-+]?\d+)?"
_EITHER = r"[-+]?[1-9]\d{0,2}[.,]\d{3}"
_CURRENCY = "((?:[A-Z]{1,2})?[$\u00a2-\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|CAD|AUD)"
_AMOUNTS = (
    (f"^([-+(]?){_CURRENCY}", r"\1"),
    (f"{_CURRENCY}([-)]?)$", r"\2"),
    (r"^\(([\d.,]+)\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
    (r"^-$", "0"),  # beside a currency, which is how an accounting format writes zero
)
_FEW = 0.05


class DecimalMarks(NamedTuple):
    """Examples of how a column writes its numbers; None where it has no such value."""

    point: str | None = None
    comma: str | None = None
    either: str | None = None  # such as 1,234
    dotted: str | None = None  # such as 1.234, which is in doubt only beside whole numbers
    whole: str | None = None
    currencies: frozenset[str] = frozenset()

    def __or__(self, other: Any) -> "DecimalMarks":
        examples: list[Any] = [a or b for a, b in zip(self[:-1], other[:-1], strict=True)]
        return DecimalMarks(*examples)._replace(currencies=self.currencies | other.currencies)

    def decimal(self, name: str) -> str:
        """Return the decimal mark that the examples show."""
        ambiguous = self.either or (self.whole and self.dotted)
        if (self.point and self.comma) or (ambiguous and not (self.point or self.comma)):
            shown = " and ".join(map(repr, filter(None, self[:2]))) or repr(ambiguous)
            raise ValueError(
                f"{name} is ambiguous: in {shown} the mark may be a decimal point or comma, or a "
                'thousands separator. Pass decimal="," or decimal=".".'
            )
        return "," if self.comma else "."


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


def find_marks(values: pd.Series) -> DecimalMarks:
    if not (is_text(values) or isinstance(values.dtype, pd.CategoricalDtype)):
        return DecimalMarks()
    text, currencies = _digits(values.drop_duplicates())
    text = text.dropna()
    either = text.str.fullmatch(_EITHER)
    kinds = (
        text.str.fullmatch(_POINT) & ~either,
        text.str.fullmatch(_COMMA) & ~either,
        either & text.str.contains(",", regex=False),
        either & text.str.contains(".", regex=False),
        text.str.fullmatch(r"[-+]?[1-9]\d{0,2}"),
    )
    examples: list[Any] = [text[kind].iloc[0] if kind.any() else None for kind in kinds]
    return DecimalMarks(*examples)._replace(currencies=currencies)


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

    def __or__(self, other: Any) -> "Thousands":
        rules: list[Any] = [all, sum, sum, max, max, min]
        return Thousands(*(rule(pair) for rule, *pair in zip(rules, self, other, strict=True)))

    def warning(self, name: str) -> str | None:
        crosses = self.largest_whole > max(self.largest_fraction, 100 * self.example)
        if not (self.possible and crosses and self.wholes > _FEW * self.fractions):
            return None
        return (
            f"{name} has {self.example:g} beside whole numbers such as {self.largest_whole:g}, so "
            'its points may have separated thousands. If so, read the file with thousands=".", '
            'decimal=",". If they are decimal points, pass decimal="." here.'
        )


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
    numbers, unreadable = _parse(pd.Series(distinct), decimal)
    return np.append(numbers, np.nan)[codes], np.append(unreadable, False)[codes]


def _parse(values: pd.Series, decimal: str) -> tuple[np.ndarray, np.ndarray]:
    text, thousands = _digits(values)[0], "," if decimal == "." else "."
    grouped = text.str.fullmatch(rf"[-+]?\d{{1,3}}(?:[{thousands}]\d{{3}})+(?:[{decimal}]\d*)?")
    text = text.mask(grouped.fillna(False), text.str.replace(thousands, "", regex=False))
    plain = text.str.fullmatch(rf"[-+]?(?:\d+[{decimal}]?\d*|[{decimal}]\d+)(?:[eE][-+]?\d+)?")
    readable = plain.fillna(False).to_numpy(bool)
    numbers = np.full(len(values), np.nan)
    numbers[readable] = (
        text[readable].str.replace(",", ".", regex=False).to_numpy(object).astype(float)
    )
    truth = text.str.lower().map({"true": 1.0, "false": 0.0}).to_numpy(float, na_value=np.nan)
    numbers = np.fmin(numbers, truth)
    return numbers, np.isnan(numbers) & text.notna().to_numpy()

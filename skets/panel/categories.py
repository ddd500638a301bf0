"""Categorical and text regressors, as a column of zeros and ones for each label.

The columns' names say where they came from, so a fit needs no other memory of them.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

MOST_LABELS = 100

_MARK = "[label="


def source_of(regressor: Hashable) -> Hashable:
    """Return the name of the column of X that a regressor came from."""
    return regressor.partition(_MARK)[0] if isinstance(regressor, str) else regressor


def by_source(regressors: Sequence[Hashable]) -> dict[Hashable, list[int]]:
    """Return the places of each categorical column's labels among the regressors."""
    found: dict[Hashable, list[int]] = {}
    for k, name in enumerate(regressors):
        if (source := source_of(name)) != name:
            found.setdefault(source, []).append(k)
    return found


def encode(X: pd.DataFrame, known: Sequence[Hashable] | None) -> tuple[pd.DataFrame, str | None]:
    """Replace the columns of labels, and describe any label that is not ``known`` from the fit."""
    groups, unseen = by_source(known or ()), []
    for name, dtype in X.dtypes.items() if X.columns.is_unique else ():
        if not (str(name) in groups if known else dtype.kind == "O" and _has_labels(X[name])):
            continue
        codes, labels = (column := pd.Categorical(X[name])).codes, column.categories
        own = np.array([f"{name}{_MARK}{_text(each)}]" for each in labels] + [""], object)
        names = [known[k] for k in groups[str(name)]] if known else list(dict.fromkeys(own[:-1]))
        ones = np.where(codes[:, None] < 0, np.nan, (own[:, None] == np.array(names))[codes])
        unseen += [(name, labels[k]) for k in np.unique(codes[ones.sum(axis=1) == 0.0])]
        at = X.columns.get_loc(name)
        parts = X.iloc[:, :at], pd.DataFrame(ones, X.index, names), X.iloc[:, at + 1 :]
        X = pd.concat(parts, axis=1)
    if not unseen:
        return X, None
    listed = ", ".join(f"{str(label)!r} in X[{name!r}]" for name, label in unseen[:5])
    return X, f"Labels that the fit has not seen have no effect until a new fit: {listed}."


def _has_labels(column: pd.Series) -> bool:
    """Tell a column of labels. Numbers as text, or among text, are more likely a mistake."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return 0 < len(column.cat.categories) <= MOST_LABELS
    if pd.api.types.infer_dtype(column.dropna()) != "string":
        return False
    labels = column.dropna().unique()
    return len(labels) <= MOST_LABELS and pd.isna(pd.to_numeric(labels, "coerce")).mean() >= 0.5


def _text(label: Any) -> str:
    """A missing value turns a column of integers into floats, which are still the same labels."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)

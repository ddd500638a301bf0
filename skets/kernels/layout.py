"""The codes, records and column orders that kernels and their callers agree on.

Stored models hold these codes and records: add to them, never renumber.
"""

from enum import IntEnum
from typing import Final, NamedTuple, TypeAlias

import numpy as np

Row: TypeAlias = np.void
"""One row of a table whose columns are a record type, such as ``FORM`` or ``RATES``."""


class Kind(IntEnum):
    """How an error, a trend or a season enters the model."""

    NONE = 0
    ADD = 1
    MUL = 2
    ADJUSTED = 3  # errors only: additive on the seasonally adjusted scale, as in Theta


class Status(IntEnum):
    """What became of a candidate. Up to ``DIVERGENT`` it has usable estimates."""

    CONVERGED = 0
    MAXITER = 1
    DIVERGENT = 2
    PRUNED = 3
    FAILED = 4
    NOT_POSITIVE = 5
    TOO_SHORT = 6
    NOT_TRIED = 7


FORM: Final = np.dtype(
    [
        ("error", "i1"),
        ("trend", "i1"),
        ("season", "i1"),
        ("damped", "?"),
        ("ar", "?"),
        ("winters", "?"),  # the season is updated from the new level
        ("dynamic", "?"),  # the trend follows Theta's running line
        ("root", "?"),  # the model is of the square root of the data
    ]
)

RATES: Final = np.dtype(
    [
        ("alpha", "f8"),
        ("beta", "f8"),
        ("phi", "f8"),
        ("rho", "f8"),
        ("pull", "f8"),  # Theta: the weight of the line, 1 - 1/theta
        ("lift", "f8"),  # Theta by likelihood: what the level gains at each observation
    ]
)

# Columns of a state. The seasons follow, period after period, each indexed by time modulo it.
LEVEL: Final = 0
TREND: Final = 1
CARRY: Final = 2  # the last error, for the autoregression
LINE_MEAN: Final = 3
LINE_SLOPE: Final = 4
LINE_DECAY: Final = 5
SEASONS: Final = 6

# Columns of the vector that is optimised. The gammas follow, then coefficients, then seasons.
ALPHA: Final = 0
BETA: Final = 1
PHI: Final = 2
RHO: Final = 3
START_LEVEL: Final = 4
START_TREND: Final = 5
GAMMAS: Final = 6

VARIANCE_FLOOR: Final = 1e-26
"""Data is scaled to a largest value near 1; a variance under this is rounding, an exact fit."""


class Data(NamedTuple):
    """Many series end to end. Series i is ``y[begin[i]:end[i]]``; NaN is a missing value."""

    y: np.ndarray
    x: np.ndarray  # regressors, a row for each value of y
    begin: np.ndarray
    end: np.ndarray


class Models(NamedTuple):
    """Fitted models, one a row."""

    forms: np.ndarray
    rates: np.ndarray
    periods: np.ndarray  # padded with zeros
    gammas: np.ndarray
    coef: np.ndarray

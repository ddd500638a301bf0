"""What a fit knows about each series, apart from its models.

Models work on a scale of their own: the data after any Box-Cox transform, divided by
``2**exponent``. Their time counts from ``lead``.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skets.core.ragged import Lists
from skets.core.timing import Timing

T = TypeVar("T")

TAIL = np.dtype([("share", "f8"), ("mean", "f8"), ("variance", "f8")])

SERIES = np.dtype(
    [
        ("lead", "i8"),  # missing values before the model starts
        ("known", "i8"),  # the position after the last observation, where the states stand
        ("fitted", "i8"),  # what "known" was at the fit
        ("nobs", "i8"),  # observations in the fit
        ("exponent", "i4"),
        ("boxcox", "f8"),  # lambda, or NaN
        ("reference", "f8"),  # Box-Cox is of the data over this: 1, unless that loses its digits
        ("bias", "f8"),  # added to predictions, on the data's scale
        ("fingerprint", "u8"),  # of the fitted values, to give the series its own random stream
        ("error_at", "i8"),  # the position that the series' fit error speaks of, or -1
        ("adjusted", "?"),  # whether its forecast is more than that of its main model
        ("nonnegative", "?"),
        ("root", "?"),  # whether the transformed scale is the square root of the models' scale
        ("mostly_zero", "?"),  # whether zeros are usual, so that a sale is no anomaly in any model
        ("occurrence", "?"),  # whether it is 1 for a demand and 0 for none instead
        ("textbook", "?"),  # whether the point forecast is the mean without calibration
        ("joint", "?"),  # whether its paths move with those of other series, unless told otherwise
        ("young", "?"),  # whether it is refitted as it grows, by any update
        ("cycle", "i8"),  # the period that preprocessing allows for, or 1
        ("longest_outlier", "i8"),  # in steps; zero if no outliers are looked for
        ("may_shift", "?"),  # whether level shifts are looked for too
        ("checks_sizes", "?"),  # whether gross outliers are looked for among the sizes of demand
        ("hedged", "i8"),  # the position after the latest values if they may be a new level, or 0
        ("tails", TAIL, 3),  # what the forecast remembers of the anomalies
    ]
)


class Series(NamedTuple):
    """A row for each series."""

    info: np.ndarray
    timing: Timing  # its cycles are those on offer, whether or not it is long enough for them
    error: np.ndarray  # why it has no model, with {at} for the position; None if it has one
    anomalies: Lists
    found: dict[str, Any]  # closures and known effects, by the name of their class

    @property
    def periods(self) -> np.ndarray:
        return self.timing.cycles

    @property
    def failed(self) -> np.ndarray:
        return self.error.astype(bool)

    def get(self, finding: type[T]) -> T | None:
        return self.found.get(finding.__name__)

    def changed(self, **fields: Any) -> "Series":
        """Return a copy with other values in some fields of ``info``."""
        info = self.info.repeat(1)  # much faster than ``copy``, which goes field by field
        for name, values in fields.items():
            info[name] = values
        return Series(info, self.timing, self.error.copy(), self.anomalies, self.found)

    def including(self, finding: Any) -> "Series":
        """Return a copy with one more finding, unless that is None."""
        if finding is None:
            return self
        found = self.found | {type(finding).__name__: finding}
        return self.changed(adjusted=self.info["adjusted"] | finding.acts)._replace(found=found)


def record_error(
    series: Series,
    which: np.ndarray | np.bool_,
    why: str | Iterable[str],
    at: np.ndarray | None = None,
) -> None:
    """Record a fit error for the series in a mask, unless they have one.

    ``why`` is one text, or one for each series in the mask.
    """
    if not np.count_nonzero(which):
        return
    rows = np.flatnonzero(which)
    for i, text in zip(rows, [why] * len(rows) if isinstance(why, str) else why, strict=True):
        if series.error[i] is None:
            series.error[i] = text
            series.info["error_at"][i] = -1 if at is None else at[i]

"""The settings that all three models share."""

from collections.abc import Hashable
from dataclasses import dataclass

from skets.core.settings.holidays import HolidaySource


@dataclass(frozen=True, kw_only=True)
class Spec:
    """The settings that all models have."""

    sp: tuple[int, ...] | None
    ignore_outlier: bool
    boxcox: float | bool = False  # a lambda, or whether to estimate one
    fractions: tuple[float, ...] = ()  # the periods in ``sp`` that are not whole
    nonnegative: bool | None = False  # None: for a series with no negative value
    robust: bool = False
    closures: bool = False  # launches and closed phases
    intermittent: bool = False  # the chance and size of demand, in place of the form
    root_scale: bool = False  # whether data that cannot be negative works on its square root
    root_forms: bool = False  # whether forms and effects may be fitted to that root
    fallback: bool = False
    effects: bool = False  # whether known effects are taken out, and the fit is judged far ahead
    holidays: HolidaySource | None = None
    remove_bias: bool = False
    monotonic: tuple[tuple[Hashable, int], ...] = ()  # regressors and the signs of their effects
    signs: tuple[int, ...] = ()  # the same by column of x, with zero for a free one
    labels: tuple[tuple[int, ...], ...] = ()  # the columns of x that each categorical one became
    searched: bool = False  # whether the form is chosen among several
    pruned: bool = False  # a search with shrinkage: "auto" is on, and it skips what barely matters
    calibrated: bool = True  # whether intervals are, unless the user asks for another method
    seasonal: bool = True  # whether the settings allow a season
    season_pinned: bool = True  # whether they ask for seasonal states for every whole period
    needs_positive: bool = False  # whether they ask for a multiplicative part
    states_are_free: bool = True  # given states forbid a fit to skip leading gaps and to rescale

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

    @property
    def searched(self) -> bool:
        """Whether the form is chosen among several."""
        return False

    @property
    def pruned(self) -> bool:
        """Whether it is a search with shrinkage, where what is "auto" is on."""
        return False

    @property
    def calibrated(self) -> bool:
        """Whether intervals are calibrated, unless the user asks for another method."""
        return True

    @property
    def seasonal(self) -> bool:
        """Whether the settings allow a season."""
        return True

    @property
    def season_pinned(self) -> bool:
        """Whether the settings ask for seasonal states for every whole period."""
        return True

    @property
    def needs_positive(self) -> bool:
        """Whether the settings ask for a multiplicative part."""
        return False

    @property
    def states_are_free(self) -> bool:
        """Whether the fit may skip leading gaps and rescale. Given states pin down both."""
        return True

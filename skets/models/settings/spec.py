"""The settings that all three models share."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Spec:
    """The settings that all models have."""

    sp: tuple[int, ...] | None
    ignore_outlier: bool
    boxcox: float | bool = False  # a lambda, or whether to estimate one

    @property
    def searched(self) -> bool:
        """Whether the form is chosen among several."""
        return False

    @property
    def states_are_free(self) -> bool:
        """Whether the fit may skip leading gaps and rescale. Given states pin down both."""
        return True

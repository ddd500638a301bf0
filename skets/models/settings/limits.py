"""Size limits. They lie far above real use, and catch a typo before it exhausts the memory."""

MAX_LENGTH = 10_000_000
"""Steps from the first to the last value of one series."""

MAX_PERIOD = MAX_LENGTH // 2
MAX_PERIODS = 16
MAX_HORIZON = 100_000

MAX_CELLS = 500_000_000
"""Numbers in one result, or in the paths of one series."""


def require_within(size: float, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        raise ValueError(f"{what} is {int(size):,}, over the limit of {limit:,}. {remedy}")

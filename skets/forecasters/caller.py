"""Who has called skets."""

import inspect
import warnings


def outside(package: str) -> tuple[str, int]:
    """Return the nearest module on the stack that is not in a package, and how far up it is."""
    frame, level = inspect.currentframe(), 0
    while frame is not None and frame.f_globals.get("__name__", "").startswith(package):
        frame, level = frame.f_back, level + 1
    return "" if frame is None else frame.f_globals.get("__name__", ""), level


def warn(*messages: str | None) -> None:
    """Give each warning that there is, at the first line outside skets that led here."""
    for message in filter(None, messages):
        warnings.warn(message, UserWarning, stacklevel=outside("skets.")[1])

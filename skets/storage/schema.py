"""The classes that a stored fit may hold, and the tag that each is stored under.

Its fields are stored by name. So a class may move or be renamed while its tag stays, but a change
to its fields needs a conversion in ``migration``.
"""

from skets.core.query import Intervals
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.core.timing import Timing
from skets.forecast.record import PlainReading, Record
from skets.models import registry
from skets.models.ets.members import Members
from skets.models.intermittent.estimate import Chance, Size, Start
from skets.panel.calendar import Calendar
from skets.panel.fitted import Fitted
from skets.panel.panel import Panel
from skets.preprocess import adjustment
from skets.storage.retired import IntermittentOfFormat2, ShiftsOfFormat3

_TABLES: dict[type, str] = {
    Fitted: "fitted",
    Record: "record",
    Series: "series",
    Members: "members",
    Chance: "chance",
    Size: "size",
    Start: "start",
    Timing: "timing",
    Lists: "lists",
    Intervals: "intervals",
    Panel: "panel",
    Calendar: "calendar",
}


def tags() -> dict[type, str]:
    """Models and findings are known by the names of their classes, as they are in a record."""
    named = [*registry.MAIN_MODELS, *registry.SIDE_MODELS, *adjustment.all_findings()]
    return _TABLES | {
        each: each.__name__
        for each in [*named, PlainReading, IntermittentOfFormat2, ShiftsOfFormat3]
    }


def class_of(tag: str) -> type:
    for each, own in tags().items():
        if own == tag:
            return each
    raise ValueError(f"The stored forecaster has a part that this skets does not know: {tag}.")

"""Stored forecasters: plain dicts, lists and numpy arrays under a format version.

No class of skets, sktime or pandas is in the fitted record, so all three may move their own. Only
what the user chose is stored as it is: the parameters, any label or offset of the user's own class,
and the pandas data that sktime's ``remember_data`` setting keeps.

To change the format, raise ``FORMAT_VERSION``, convert older states in ``migration``, and add a
fixture.
"""

from typing import Any

from skets.storage.encoding import decode, encode
from skets.storage.migration import migrate

FORMAT_VERSION = 4

_ENCODED = ("_fitted", "_fh", "_cutoff", "_y_metadata", "_converter_store_y")


def pack(attributes: dict[str, Any]) -> dict[str, Any]:
    state = {key: encode(value) if key in _ENCODED else value for key, value in attributes.items()}
    return state | {"format_version": FORMAT_VERSION}


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    version = state.pop("format_version")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This forecaster was stored in format version {version}, but this skets reads up to "
            f"version {FORMAT_VERSION}. Upgrade to a newer skets to load it."
        )
    if version < FORMAT_VERSION:
        state = migrate(state, version)
    return {key: decode(value) if key in _ENCODED else value for key, value in state.items()}

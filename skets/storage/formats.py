"""Stored forecasters: plain dicts, lists and numpy arrays under a format version.

No class of skets, sktime or pandas is in the fitted record, so all three may move their own. Only
what the user chose is stored as it is: the parameters, any label or offset of the user's own class,
and the pandas data that sktime's ``remember_data`` setting keeps.

To change the format, raise ``FORMAT_VERSION``, convert older states in ``migration``, and add a
fixture.
"""

from typing import Any

from skets.core.version import __version__
from skets.storage.encoding import decode, encode
from skets.storage.migration import migrate

FORMAT_VERSION = 4

_ENCODED = ("_fitted", "_fh", "_cutoff", "_y_metadata", "_converter_store_y")


def pack(attributes: dict[str, Any]) -> dict[str, Any]:
    state = {key: encode(value) if key in _ENCODED else value for key, value in attributes.items()}
    return state | {"format_version": FORMAT_VERSION, "skets_version": __version__}


def unpack(state: dict[str, Any]) -> dict[str, Any]:
    state = dict(state)
    version, release = state.pop("format_version"), state.pop("skets_version", "before 0.4.0")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This forecaster was stored by skets {release} in format version {version}, but skets "
            f"{__version__} reads up to version {FORMAT_VERSION}. Upgrade skets to load it."
        )
    if version < FORMAT_VERSION:
        state = migrate(state, version)
    return {key: decode(value) if key in _ENCODED else value for key, value in state.items()}

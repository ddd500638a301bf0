"""Read a hierarchy of format 3, which held a whole forecaster for each role."""

from typing import Any

from skets.panel.fitted import Fitted


def fitted_record(model: Any) -> Fitted:
    """Return the fit of a role, whichever way it was stored."""
    return model if isinstance(model, Fitted) else vars(model)["_fitted"]

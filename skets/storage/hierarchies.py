"""Read a hierarchy of format 3, which held a whole forecaster for each role."""

from typing import Any


def current_tree(tree: dict[str, Any]) -> dict[str, Any]:
    """Return a stored tree in today's shape."""
    if "lender" not in tree:
        return tree
    models = {
        role.replace("lenders", "donors"): vars(model)["_fitted"]
        for role, model in tree["models"].items()
    }
    return {"models": models, "donor": tree["lender"], "period": tree["period"]}

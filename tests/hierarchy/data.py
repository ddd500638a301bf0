"""Small hierarchies, and a slow twin of the reconciliation."""

import numpy as np
import pandas as pd

from tests.support import seasonal

TOTAL = "__total"
CROSSED = [["store"], ["item"]]


def shop(stores=("north", "south"), items=("tea", "coffee", "cocoa"), n=60):
    series = {
        (store, item): seasonal(n, seed=10 * i + j) * (1 + i + 2 * j)
        for i, store in enumerate(stores)
        for j, item in enumerate(items)
    }
    return frame(series)


def frame(series, names=("store", "item")):
    return pd.concat(series, names=[*names, "time"]).to_frame("sales")


def with_totals(y, kinds):
    """Add the totals' rows by pandas' groupby."""
    *keys, time = y.index.names
    sums = [y.groupby([*kind, time]).sum().reset_index() for kind in [[], *kinds]]
    table = pd.concat([y.reset_index().astype(dict.fromkeys(keys, object)), *sums])
    return table.fillna(dict.fromkeys(keys, TOTAL)).set_index([*keys, time])


def summing_matrix(nodes):
    """Return S from the labels of all nodes, and a mask of the bottom series among them."""
    labels = np.array([np.ravel(np.array(each, object)) for each in nodes])
    is_bottom = (labels != TOTAL).all(axis=1)
    holds = (labels[:, None] == labels[is_bottom]) | (labels[:, None] == TOTAL)
    return holds.all(axis=2) * 1.0, is_bottom


def dense_solve(S, own):
    """S (S' W^-1 S)^-1 S' W^-1 y with W = diag(y), with the bottom series held at zero."""
    weighted = S.T / np.abs(own)
    return S @ np.maximum(np.linalg.solve(weighted @ S, weighted @ own), 0.0)


def assert_adds_up(table, rows=1):
    """Check a result with so many rows for each node."""
    nodes = table.index.droplevel(-1).unique() if rows > 1 else table.index
    S, is_bottom = summing_matrix(nodes)
    values = table.to_numpy().reshape(len(nodes), -1)
    np.testing.assert_allclose(values, S @ np.nan_to_num(values[is_bottom]), 1e-10, 1e-9)

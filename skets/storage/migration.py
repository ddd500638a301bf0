"""Bring the state of a forecaster stored in an older format up to the current one.

A migration works on the stored dicts and arrays, before any of them becomes an object again.
"""

from typing import Any

import numpy as np

from skets.core.timing import Timing
from skets.forecast.record import SERIES, STATS, TRIAL, Record, Series
from skets.kernels.layout import FORM
from skets.preprocess import zeros
from skets.preprocess.regressors import Regressors
from skets.preprocess.shocks import Shocks
from skets.preprocess.smooth import SmoothSeasons
from skets.preprocess.stage import Stage
from skets.storage.encoding import decode, encode

State = dict[str, Any]


def migrate(state: State, version: int) -> State:
    """Convert a state of format 1 or 2. What came later is switched off, also for a refit."""
    fitted, added = state.get("_fitted", {}), {}
    if "information_criterion" in state:  # it is an ETSForecaster
        added = {"intermittent": False, "fallback": False, "holidays": None}
    if "interval_method" in state:  # it is one of the three
        added |= {"nonnegative": False, "robust": False}
    state = added | state
    if "record" not in fitted:
        return state  # it is not fitted, or holds other forecasters, which convert themselves
    return state | {"_fitted": fitted | {"record": encode(_record(fitted["record"], version))}}


def _record(old: State, version: int) -> Record:
    members = decode(old["members"])
    members = members._replace(
        forms=_copied(members.forms, FORM), stats=_copied(members.stats, STATS)
    )
    # Format 2 kept the fading of sparse sizes in the place of beta.
    members.stats["fading"] = members.rates["beta"] * members.forms["sparse"]
    members.stats["usual"] = members.forms["sparse"]  # its effects were shares already
    series = _series({name: decode(each) for name, each in old["series"].items()}, version)
    offsets, trials, trial_offsets = (decode(old[name]) for name in Record._fields[2:])
    return Record(series, members, offsets, _copied(trials, TRIAL), trial_offsets)


def _series(old: State, version: int) -> Series:
    info, found = _copied(old["info"], SERIES), {}
    first_day, step = np.full((2, len(info)), np.nan)
    if version == 1:
        info["cycle"] = 1
    else:
        found = {type(each).__name__: each for each in _stages(old) if each.acts.any()}
        dated = old["info"]["step_days"] > 0.0
        first_day[dated], step[dated] = (
            old["info"][name][dated] for name in ("first_day", "step_days")
        )
        if old["coef"].size:
            found[Regressors.__name__] = Regressors(old["coef"], old["centre"])
    no_days = np.zeros(len(info), np.uint8)
    timing = Timing(first_day, step, old["periods"], no_days).with_cycles(old["periods"])
    return Series(info, timing, old["fault"], found)


def _stages(old: State) -> list[Stage]:
    """Divide among the stages what format 2 kept in one table."""
    info = old["info"]
    return [
        zeros.Launch(info["launch"].copy()),
        zeros.ClosedPhases(old["closed"]),
        zeros.ClosingRegressors(old["closing"]),
        Shocks(
            info["longest_shock"] * info["robust"],
            old["shocks"],
            old["tails"],
            info["hedged"].copy(),
            np.zeros(len(info), bool),
        ),
        SmoothSeasons(
            old["smooth_periods"], old["profiles"], info["usual"].copy(), info["n_effects"].copy()
        ),
    ]


def _copied(table: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Copy records to another type, field by field. Fields that they lack are zero."""
    new = np.zeros(table.shape, dtype)
    for name in set(table.dtype.names or ()) & set(dtype.names or ()):
        new[name] = _copied(table[name], dtype[name]) if dtype[name].names else table[name]
    return new

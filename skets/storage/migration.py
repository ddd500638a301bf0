"""Bring the state of a forecaster stored in an older format up to the current one.

A migration works on the stored dicts and arrays, before any of them becomes an object again.
Formats 1 to 3 kept all models in one table of members, and each kind of anomaly apart.
"""

import json
from typing import Any

import numpy as np

from skets.core import ragged
from skets.core.ragged import Lists
from skets.core.series import SERIES, Series
from skets.core.timing import Timing
from skets.forecast.record import Record
from skets.kernels.layout import FORM, LEVEL, SEASONS
from skets.models.ets.members import CANDIDATE, STATS
from skets.models.ets.model import Smoothing
from skets.models.intermittent.estimate import RATE, Chance, Size, Start
from skets.models.intermittent.model import Intermittent
from skets.models.naive.model import Naive
from skets.models.theta.model import Theta
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import ANOMALY, NEVER, Anomaly
from skets.preprocess.regressors import Regressors
from skets.storage import schema
from skets.storage.encoding import decode, encode
from skets.storage.retired import IntermittentOfFormat2, ShiftsOfFormat3

State = dict[str, Any]

_RENAMED = {"adjusted": "staged", "occurrence": "sparse", "error_at": "fault_at"}
_RENAMED["mostly_zero"] = "sparse"


def migrate(state: State, version: int) -> State:
    """Convert an older state. What came after format 2 is switched off there, also for a refit."""
    fitted, added = state.get("_fitted", {}), {}
    if "information_criterion" in state:  # it is an ETSForecaster
        added = {"intermittent": False, "fallback": False, "holidays": None}
    if "interval_method" in state:  # it is one of the three
        added |= {"nonnegative": False, "robust": False}
    state = added | state
    if "record" not in fitted:
        return state  # it is not fitted, or holds other forecasters, which convert themselves
    record = _record(fitted["record"], version, Theta if fitted["family"] == "Theta" else Smoothing)
    return state | {"_fitted": fitted | {"record": encode(record)}}


def _record(old: State, version: int, kind: type[Smoothing]) -> Record:
    stored = dict(old["series"])
    stages = {name: decode(each["columns"]) for name, each in stored.pop("found", {}).items()}
    stored = {name: decode(each) for name, each in stored.items()}
    series = _series(stored, stages if version == 3 else _stages_of_format_2(stored))
    members, offsets, trials, trial_offsets = (
        decode(old[name]) for name in ("members", "offsets", "trials", "trial_offsets")
    )
    rows, candidates = Lists(members, offsets), Lists(_copied(trials, CANDIDATE), trial_offsets)
    rest = _members_of(rows, ~series.info["occurrence"][rows.owner])
    rest = rest._replace(
        values=rest.values._replace(
            forms=_copied(rest.values.forms, FORM), stats=_copied(rest.values.stats, STATS)
        )
    )
    rules = stages.get("Fallback")
    naive = [Naive(**rules, discounts=0.0 * rules["weights"])] if rules else []
    return Record.of(series, kind(rest, candidates), *_intermittent(series, rows), *naive)


def _members_of(rows: Lists, mask: np.ndarray) -> Lists:
    kept = np.flatnonzero(mask)
    return Lists(ragged.take(rows.values, kept), kept.searchsorted(rows.offsets))


def _intermittent(series: Series, rows: Lists) -> list[Intermittent]:
    """Read a member for each rate of the chance, and a last one for the size."""
    if not (sparse := series.info["occurrence"]).any():
        return []
    members, first, last = rows.values, rows.offsets[:-1], rows.offsets[1:] - 1
    if "doubt" in members.stats.dtype.names:
        trusting = members.stats["doubt"][first] == 0.0
        usual, discount = members.stats["usual"][first], members.stats["fading"][last]
    else:  # format 2 kept the discount in the place of beta, and its effects were shares already
        trusting, usual, discount = sparse, 1.0 * sparse, members.rates["beta"][last]
    rates = np.zeros(len(members.forms), RATE)
    rates["alpha"], rates["weight"] = members.rates["alpha"], members.stats["weight"]
    rates["loglik"] = members.stats["loglik"]
    start, sizes = (
        Start(members.initial[at, LEVEL], members.periods[at], members.initial[at, SEASONS:])
        for at in (first, last)
    )
    size = Size(sizes, members.coef[last], members.rates["alpha"][last], discount)
    found = []
    for kind, own in ((Intermittent, ~trusting), (IntermittentOfFormat2, trusting)):
        kept = Lists(rates, rows.offsets).where((sparse & own)[rows.owner] & (rates["weight"] > 0))
        if len(kept.values):
            found.append(kind(Chance(start, kept, usual), size, members.stats["sigma2"][first]))
    return found


def _series(old: State, stages: dict[str, State]) -> Series:
    info, count = _copied(old["info"], SERIES), len(old["info"])
    info["cycle"] = np.maximum(info["cycle"], 1)
    if outliers := stages.get("Shocks"):
        info["longest_outlier"], info["may_shift"] = outliers["longest"], outliers["events"]
        info["hedged"], info["tails"] = outliers["hedged"], outliers["tails"]
    if "Slips" in stages:
        info["checks_sizes"] = stages["Slips"]["watched"]
    stages |= {name: _unbounded(stages[name]) for name in {"Holidays", "MarkedDays"} & set(stages)}
    if old_regressors := stages.get("Regressors"):
        stages["Regressors"] = vars(Regressors.unbounded(**old_regressors))
    found = {
        name: schema.class_of(name)(*columns.values())
        for name, columns in stages.items()
        if name not in ("Shocks", "Slips", "Outage", "Shifts", "Fallback")
    }
    if info["may_shift"].any():
        found[ShiftsOfFormat3.__name__] = ShiftsOfFormat3(info["may_shift"].copy())
    timing = old.get("timing") or _timing_of_format_2(old)
    series = Series(info, timing, old["fault"], Lists.empty(count, ANOMALY), found)
    return _with_anomalies(series, old["info"]["outlier"], stages)


def _unbounded(old: State) -> State:
    """Give special days bounds that never hold, and read later holidays by their listed names."""
    fields, rest, count = list(old.items()), old["rest"], len(old["relative"])
    nothing = np.full(count, np.nan, np.float32)
    week = Lists(np.full(len(rest.values), np.nan, np.float32), rest.offsets)
    bounds = {"week": week, "record": nothing, "most_demand": np.full((count, 7), np.nan)}
    new: State = dict(fields[:8]) | bounds | dict(fields[8:])
    if "written" in new:
        texts = {text: _listing(text) if text else text for text in set(new["written"])}
        new["written"] = np.array([texts[text] for text in new["written"]], object)
    return new


def _listing(text: str) -> str:
    old = json.loads(text)
    countries: Any = [[code, [], True, []] for code in old.pop("codes")]
    added = {"countries": countries, "kind": "public", "verbatim": True, "ends": False}
    return json.dumps(old | added | {"dates": [[*each, False] for each in old["dates"]]})


def _with_anomalies(series: Series, lone: np.ndarray, stages: dict[str, State]) -> Series:
    count = len(lone)
    positions = {Anomaly.GROSS: Lists(lone, np.arange(count + 1)).where(lone >= 0)}
    kinds = {"Slips": Anomaly.GROSS_SIZE, "Outage": Anomaly.OUTAGE, "Shocks": Anomaly.OUTLIER}
    positions |= {kinds[name]: stages[name]["positions"] for name in kinds.keys() & stages}
    for kind, own in sorted(positions.items()):
        series = table.replaced(series, kind, table.single_values(own.values, own.owner, count))
    if "Shifts" not in stages:
        return series
    lines, offsets = stages["Shifts"]["lines"]
    rows = np.zeros(len(lines), ANOMALY)
    rows["start"], rows["stop"] = lines["position"], NEVER
    rows["size"], rows["slope"] = lines["shift"], lines["slope"]
    return table.replaced(series, Anomaly.LEVEL_SHIFT, Lists(rows, offsets))


def _timing_of_format_2(old: State) -> Timing:
    info = old["info"]
    first_day, step = np.full((2, len(info)), np.nan)
    if "step_days" in info.dtype.names:
        dated = info["step_days"] > 0.0
        first_day[dated], step[dated] = info["first_day"][dated], info["step_days"][dated]
    no_days = np.zeros(len(info), np.uint8)
    return Timing(first_day, step, old["periods"], no_days).with_cycles(old["periods"])


def _stages_of_format_2(old: State) -> dict[str, State]:
    """Divide what format 2 kept in one table as format 3 did. Format 1 had none of it."""
    if "closed" not in old:
        return {}
    info = old["info"]
    stages = {
        "Launch": {"position": info["launch"].copy()},
        "ClosedPhases": {"since": old["closed"]},
        "ClosingRegressors": {"side": old["closing"]},
        "SmoothSeasons": {
            "periods": old["smooth_periods"],
            "profiles": old["profiles"],
            "usual": info["usual"].copy(),
            "n_params": info["n_effects"].copy(),
        },
    }
    stages = {name: own for name, own in stages.items() if schema.class_of(name)(**own).acts.any()}
    if old["coef"].size:
        stages["Regressors"] = {"coef": old["coef"], "centre": old["centre"]}
    if (longest := info["longest_shock"] * info["robust"]).any():
        stages["Shocks"] = {"longest": longest, "positions": old["shocks"], "events": False}
        stages["Shocks"] |= {"tails": old["tails"], "hedged": info["hedged"]}
    return stages


def _copied(rows: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Copy records to another type, field by field. Fields that they lack are zero."""
    new = np.zeros(rows.shape, dtype)
    for name in dtype.names or ():
        if (old := _RENAMED.get(name, name)) in (rows.dtype.names or ()):
            new[name] = _copied(rows[old], dtype[name]) if dtype[name].names else rows[old]
    return new

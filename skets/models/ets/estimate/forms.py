"""Which forms a search tries, and what they are called."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from skets.core.settings.smoothing import SmoothingSpec
from skets.kernels.layout import Kind, Row

_LETTERS = "NAMA"
_HOURS, _DAYS = 24, (5, 7)


@dataclass(frozen=True, kw_only=True)
class Search(SmoothingSpec):
    """The settings, and what the series that are searched together add to them."""

    day: int  # the steps in a day, if there are several and the search is to allow for that
    fine: bool  # the data has a smooth season on offer, so it is weekly or finer
    verified: bool  # whether every step is checked, because an unchecked one has misled a search


class Candidate(NamedTuple):
    error: Kind
    trend: Kind
    damped: bool
    season: Kind
    periods: tuple[int, ...]
    ar: bool
    reserve: bool = False  # with a steady slope, for when every other candidate is divergent
    root: bool = False  # fitted to the square root of the data


def candidates(spec: Search, periods: tuple[int, ...]) -> list[Candidate]:
    """List the forms for series long enough for these periods.

    The likeliest winners come first, so that the search can abandon the others early.
    """
    found = []
    # Autocorrelated errors pay on weekly, daily and finer data, not on months or quarters.
    fine = spec.fine or any(period >= _HOURS or period in _DAYS for period in periods)
    for ar, (season, used), error, (trend, damped) in itertools.product(
        (False, True) if spec.ar is None and fine else (bool(spec.ar),),
        _seasons(spec, periods),
        (Kind.MUL, Kind.ADD) if spec.error is None else (spec.error,),
        _trends(spec),
    ):
        # Additive errors divided by a small state are unstable, so only a user asks for them.
        unstable = (trend == Kind.MUL != spec.trend) or (season == Kind.MUL != spec.season)
        if spec.classical or error == Kind.MUL or not unstable:
            found.append(Candidate(error, trend, damped, season, used, ar))
    if spec.root_forms:
        additive = [f for f in found if Kind.MUL not in (f.error, f.trend, f.season)]
        found = sorted([f._replace(root=True) for f in additive] + found, key=lambda f: f.ar)
    if spec.classical and spec.searched and spec.trend and not spec.limits("smoothing_trend"):
        found.append(found[-1]._replace(ar=bool(spec.ar), reserve=True))
    return found


def _trends(spec: Search) -> list[tuple[Kind, bool]]:
    known = spec.initialization == "known"
    if known and "initial_level" not in spec.fixed:
        raise ValueError('initialization_method="known" needs initial_level.')
    unknown = known and "initial_trend" not in spec.fixed
    damped = spec.damped
    if damped is None and "damping_trend" in spec.fixed:
        damped = True
    if spec.trend is not None:
        kinds = [spec.trend]
    else:
        kinds = [Kind.ADD, Kind.MUL] if spec.multiplicative_trend else [Kind.ADD]
        if not (damped or {"smoothing_trend", "initial_trend"} & spec.fixed.keys()):
            kinds = [Kind.NONE] if unknown else [*kinds, Kind.NONE]
    if unknown and kinds != [Kind.NONE]:
        raise ValueError('initialization_method="known" needs initial_trend, or trend=None.')
    dampings = (False, True) if damped is None and not spec.day else (bool(damped),)
    return [(kind, each) for kind in kinds for each in (dampings if kind else (False,))]


def _seasons(spec: Search, periods: tuple[int, ...]) -> list[tuple[Kind, tuple[int, ...]]]:
    none = [(Kind.NONE, tuple[int, ...]())]
    if spec.season == Kind.NONE or not periods:
        return none
    asked = bool({"smoothing_seasonal", "initial_seasonal"} & spec.fixed.keys())
    if spec.initialization == "known" and "initial_seasonal" not in spec.fixed:
        if spec.season is None and not asked:
            return none
        raise ValueError('initialization_method="known" needs initial_seasonal, or seasonal=None.')
    if spec.season is not None:
        return [(spec.season, periods)]
    if spec.classical or asked:
        return [(Kind.MUL, periods), (Kind.ADD, periods)]
    # All periods, all but one, and each alone.
    sizes = sorted({len(periods), max(len(periods) - 1, 1), 1}, reverse=True)
    subsets = [used for size in sizes for used in itertools.combinations(periods, size)]
    return [(kind, used) for used in subsets for kind in (Kind.MUL, Kind.ADD)] + none


def name(family: str, form: Row, periods: Sequence[int]) -> str:
    """Name a stored form, as in ``ETS(M,Ad,M)``. Periods are shown if any are given."""
    parts = [_LETTERS[form["trend"]] + "d" * int(form["damped"]), _LETTERS[form["season"]]]
    if family == "ETS":
        parts.insert(0, _LETTERS[form["error"]])
    return f"{family}({','.join(parts)}){listed(periods)}{'+AR(1)' if form['ar'] else ''}"


def listed(periods: Sequence[int]) -> str:
    return f"[{','.join(map(str, periods))}]" if len(periods) else ""

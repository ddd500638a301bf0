"""The order of a search: where each candidate starts from, and when it is not worth fitting.

A shrunk search first fits one trend for each family, which is a choice of scale, error, season and
periods. Only the families that come near the best go on to autocorrelated errors, and then to the
other trends.
"""

from collections.abc import Hashable

import numpy as np

from skets.kernels.layout import PHI, START_LEVEL, START_TREND, Kind
from skets.kernels.search import GUIDE
from skets.models.ets.estimate.forms import Candidate, Search


def _family(form: Candidate) -> tuple[Hashable, ...]:
    return form.root, form.error, form.season


def _may_be_exact(form: Candidate) -> bool:
    """Tell whether a form is the one that continues an exact line."""
    return form.error == form.trend == Kind.ADD and not (form.damped or form.root or form.ar)


def by_family(forms: list[Candidate]) -> list[Candidate]:
    """Put the families' heads first, and the forms with autocorrelated errors next.

    A head has all the periods, and a damped trend if it may.
    """
    heads: dict[Hashable, Candidate] = {}
    for form in sorted(forms, key=lambda form: (form.ar, not form.damped)):
        heads.setdefault(_family(form), form)
    return sorted(forms, key=lambda form: (form != heads[_family(form)], not form.ar))


def guides(forms: list[Candidate], spec: Search) -> np.ndarray:
    """Return a row of ``GUIDE`` for each candidate."""
    found = np.zeros(len(forms), GUIDE)
    found["parent"], found["reference"] = _nearest_earlier(forms), -1
    if spec.pruned:
        _judge_by_family(forms, found)
    if spec.starts or not spec.single_start:
        found["parent"] = -1
    return found


def _nearest_earlier(forms: list[Candidate]) -> np.ndarray:
    """Pick for each form the latest one that differs only in ways that move estimates little."""
    parents = np.full(len(forms), -1)
    latest: dict[Hashable, int] = {}
    for c, form in enumerate(forms):
        # Forms with autocorrelated errors have several modes, so only a twin will do for them.
        kin = (form.trend, form.periods, form.ar and (form.season, form.damped))
        parents[c] = latest.get((*kin, form.damped), latest.get(kin, -1))
        latest[kin] = latest[*kin, form.damped] = c
    return parents


def _judge_by_family(forms: list[Candidate], found: np.ndarray) -> None:
    """Name the earlier candidate whose result shows whether each one is worth fitting."""
    heads: dict[Hashable, int] = {}
    siblings: dict[Hashable, int] = {}
    for c, form in enumerate(forms):
        guide, head = found[c], heads.setdefault(_family(form), c)
        sibling = siblings.setdefault((_family(form), form.periods, form.ar), c)
        guide["head"] = head == c
        if sibling != c:
            guide["parent"] = guide["reference"] = sibling
            guide["undamps"] = forms[sibling].damped and _may_be_exact(form)
        elif head != c:
            guide["reference"] = head
        elif forms[0].season and not form.season and (first := siblings.setdefault(None, c)) != c:
            # If one family lost much by dropping its season, the others would too.
            guide["reference"] = first


def inherited(forms: list[Candidate], parents: np.ndarray, width: int, pruned: bool) -> np.ndarray:
    """Mark the entries of z that mean the same in each form as in its parent."""
    inherits = np.ones((len(forms), width), bool)
    for row, form, c in zip(inherits, forms, parents, strict=True):
        parent = forms[c]
        row[PHI] = parent.damped
        # The first guess of an undamped line is exact if the data is one.
        alike = (parent.root, parent.trend) == (form.root, form.trend)
        row[[START_LEVEL, START_TREND]] = alike and not (pruned and _may_be_exact(form))
    return inherits

"""The distributions, totals and paths of one column's nodes, moved to their point forecasts."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skets.core.query import Columns, Effects
from skets.core.settings.limits import require_room
from skets.distributions.distribution import Distribution
from skets.distributions.families import Sample
from skets.hierarchy.lifts import is_always_positive, shares
from skets.hierarchy.means import Means
from skets.hierarchy.reconcile import MOST_STRETCH, Move, Moved, deviation_of_sums
from skets.hierarchy.tree import BORROWERS, OWN, TOTALS, UNAIDED
from skets.panel.categories import source_of
from skets.panel.fitted import Draws, Joined, Predictions, Totals

_BYTES_PER_DRAW = 32
TAILS, _WIDTH = (0.025, 0.975), 3.92  # a normal's quantiles there lie so many deviations apart
_PROBE = 0.999  # a series of whole numbers is forecast in whole numbers if this quantile is one

Adder = Callable[[np.ndarray], np.ndarray]


class Reconciled(Means, Predictions):
    """The public methods answer for the nodes that are ``shown``, and the others for all."""

    def _of(self, *roles: str) -> Joined:
        """Return the own predictions of the nodes with these roles, and NaN for the others."""
        kept = [role in roles for role in self.roles]
        pieces, nodes = compress(self.base.pieces, kept), compress(self.base.series, kept)
        return Joined(list(pieces), list(nodes), self.shape)

    def _widened(self, add: Adder, deviation: np.ndarray) -> Move:
        """Return what takes the models' distributions to the reconciled ones.

        ``add`` makes the rows out of the steps, and ``deviation`` is that of each node's rows.
        """
        count, own, means = self.count, add(self.own), add(self.reconciled)
        inner = np.vstack([means[:count], self.settled @ np.nan_to_num(means[:count])])
        move = Move.between(own, inner, self.floored)
        move = move._replace(shift=move.shift + (means - inner))
        # Where the settled members are closed, their disagreement no longer matters.
        gap = np.fmin(np.abs(add(self.gap)), MOST_STRETCH * add(self.tolerance))
        gap = np.where(inner[count:] == 0.0, 0.0, gap)
        # A member brings its own doubt for the share of it that its totals' models do not see.
        seen = np.where(self.tree.settled[:, None], add(self.baseline)[:count], 0.0)
        unseen = np.abs(1.0 - seen / own[:count]).clip(max=1.0) * (own[:count] != 0.0)
        doubt = np.zeros(own.shape)
        of_members = deviation_of_sums(self.structure.sums, unseen * deviation[:count])
        doubt[count:] = np.hypot(gap, of_members)
        spread = move.scale * np.fmax(deviation, np.sqrt(add(self.deviation**2)))
        normal = doubt > MOST_STRETCH * spread
        move = move.widened(own, self._of_several(deviation), add(self.step_deviation), doubt)
        shift, scale = np.where(normal, means, move.shift), np.where(normal, 0.0, move.scale)
        return Move(shift, scale, move.floor, np.where(normal, np.hypot(doubt, spread), 0.0))

    def _of_several(self, values: np.ndarray) -> np.ndarray:
        """Keep the values of the totals of several series, and make the others NaN."""
        several = np.append(np.zeros(self.count, bool), self.structure.sums @ self.going > 1.0)
        return np.where(several[:, None], values, np.nan)

    @cached_property
    def step_deviation(self) -> np.ndarray:
        """The standard deviation of each step, which for a total is read from its interval."""
        if TOTALS not in self.roles:
            return self.deviation
        totals = self.factor * deviation_of(self.or_zero(self._of(TOTALS).quantiles(TAILS)))
        return np.where(np.isnan(totals), self.deviation, totals)

    def _overridden(self, move: Move, add: Adder = np.asarray) -> Move:
        return move.then(Move.between(add(self.reconciled), add(self.means), self.floored))

    @cached_property
    def move(self) -> Move:
        """What takes the models' distributions to those of the forecasts."""
        move = self._widened(np.asarray, self.step_deviation)
        return self._overridden(move._replace(scale=move.scale * self.factor))

    def _counted(self, probe: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Tell which [node, row] are distributed on the whole numbers, which a move must keep."""
        whole = self.structure.for_all_members(self.history.whole)
        return whole[:, None] & (probe == np.floor(probe)) & (probe != mean)

    def _moved(
        self, move: Move, quantiles: np.ndarray, p: Sequence[float], mean: np.ndarray
    ) -> np.ndarray:
        """Move ``[node, row, probability]``, whose last probability is the probe."""
        moved = move(quantiles[:, :, :-1], p)
        rounded = self._counted(quantiles[:, :, -1], mean)
        return np.where(rounded[:, :, None], np.floor(moved + 0.5), moved)

    def points(self) -> np.ndarray:
        return self.means[self.shown]

    @np.errstate(all="ignore")
    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        self.require_room(len(probabilities) + 1)
        found = self.or_zero(self.base.quantiles([*probabilities, _PROBE]))
        return self._moved(self.move, found, probabilities, self.own)[self.shown]

    @np.errstate(all="ignore")
    def variances(self) -> np.ndarray:
        return self.move.variances(self.or_zero(self.base.variances()))[self.shown]

    @np.errstate(all="ignore")
    def distribution(self) -> Distribution:
        self.require_room(5)
        own = self.base.distribution()
        if len(self.bare):
            own.families.append(Sample(np.zeros((len(self.bare), self.shape[1], 1))))
            own.series.append(self.bare)
        moved = Moved(own, self.move, self._counted(own.quantile(_PROBE), self.own))
        shown: Any = _Shown(moved, self.shown)
        return Distribution([shown], [np.arange(len(self.shown))], (len(self.shown), self.shape[1]))

    def parts(self) -> Columns:
        own = self.structure.added_up(self.own[: self.count])[self.shown]
        reconciled, effects = self.reconciled[self.shown], self.effects()
        known = {
            part: sum((each for (kind, _), each in effects.items() if kind == part), 0.0 * own)
            for part in ("regression", "holiday")
        }
        changes = {"reconciliation": reconciled - own, "override": self.points() - reconciled}
        baseline = own - sum(known.values())
        return {"baseline": baseline, **known, **changes, "forecast": self.points()}

    def effects(self) -> Effects:
        """Return the effects in the bottom series' forecasts, borrowed ones too, and their sums."""
        own = self._of(OWN, BORROWERS, UNAIDED).effects()
        found = {key: np.nan_to_num(each * self.season)[: self.count] for key, each in own.items()}
        lifts, panel = self.tree.lifts[:, None], self.history.panel
        origin = np.where(is_always_positive(panel), lifts["centre"], 0.0)
        borrowed = shares(lifts, self.x) - shares(lifts, origin)
        for k, name in enumerate(panel.regressors):
            found["regression", source_of(name)] += borrowed[:, :, k] * self.liftable
        return {key: self.structure.added_up(each)[self.shown] for key, each in found.items()}

    @np.errstate(all="ignore")
    def totals(self, wanted: Totals) -> np.ndarray:
        cells, series, alpha = wanted
        # All nodes have the periods of the first.
        cells = cells[: len(series) // len(self.shown), : self.shape[1]]
        self.require_room((len(alpha) + 4) * 2 * cells.shape[0] / self.shape[1])

        def add(values: np.ndarray) -> np.ndarray:
            return (cells @ values.T).T

        found = add(self.means)[:, :, None].repeat(1 + len(alpha), axis=2)
        if alpha and found.size:
            weights = sparse.kron(sparse.eye_array(len(found)), cells, "csr")
            weights = weights @ sparse.diags_array(self.factor.ravel())
            nodes = np.arange(len(found)).repeat(cells.shape[0])
            own = self.base.totals(Totals(weights, nodes, [*TAILS, *alpha, _PROBE]))[:, 1:]
            tails, own = np.split(self.or_zero(own.reshape(*found.shape[:2], -1)), [2], axis=2)
            move = self._overridden(self._widened(add, deviation_of(tails)), add)
            found[:, :, 1:] = self._moved(move, own, alpha, add(self.own))
        return found[self.shown].reshape(len(series), 1 + len(alpha))

    @np.errstate(all="ignore")
    def paths(self, draws: Draws) -> np.ndarray:
        """Return the bottom series' paths, moved and added up."""
        size = math.prod(self.shape) * draws.repetitions
        require_room(size, _BYTES_PER_DRAW, "The number of simulated values", "Ask for fewer.")
        # The totals' paths are too narrow unless their members move together, by one seed.
        draws = draws._replace(seed=self.models[0].noise(draws).seed, joint=bool(draws.joint))
        move, bottom = Move.between(self.own, self.reconciled, self.floored), slice(self.count)
        move = self._overridden(move._replace(scale=move.scale * self.factor)).take(bottom)
        values = move(self.or_zero(self._of(OWN, BORROWERS, UNAIDED).paths(draws))[bottom])
        values = self.structure.added_up(values.reshape(self.count, -1))
        return values.reshape(*self.shape, -1)[self.shown]


class _Shown(NamedTuple):
    """Some nodes of a family. A table of distributions is made of their cells."""

    family: Moved
    nodes: np.ndarray

    def cells(self, series: np.ndarray, rows: np.ndarray) -> Moved:
        return self.family.cells(self.nodes[series], rows)


def deviation_of(tails: np.ndarray) -> np.ndarray:
    return (tails[:, :, 1] - tails[:, :, 0]) / _WIDTH

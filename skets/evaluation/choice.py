"""What a panel search learns: a ranking of the candidates, and the fitted winners."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.evaluation.blocks import Block, attempt, split
from skets.evaluation.ranking import Ranking
from skets.forecast.forecast import gather
from skets.forecast.updating import Change
from skets.forecasters.arguments import positions_of
from skets.forecasters.joined import Joined
from skets.forecasters.protocol import Fit
from skets.forecasters.shell import Shell, fit_of, holding
from skets.panel import horizon
from skets.panel.fitted import Answers
from skets.panel.labels import Remainder
from skets.panel.panel import Panel
from skets.panel.rows import match_columns


@dataclass(frozen=True, eq=False)
class Choice(Fit):
    panel: Panel
    settings: list[dict[str, Any]]  # by candidate
    candidates: list[Any]  # unfitted
    ranking: Ranking
    chosen: np.ndarray  # each series' candidate, or -1 until it has one
    blocks: list[Block]  # fitted

    @property
    def winner(self) -> int:
        """The best candidate overall among those that are in use."""
        order = self.ranking.overall_order
        return int(order[np.isin(order, self.chosen)][0])

    def fill(self, fh: Any) -> "Choice":
        """Fit each series that has no forecaster with its best candidate that can take it."""
        panel, chosen, blocks = self.panel, self.chosen.copy(), list(self.blocks)
        for wanted in self.ranking.order:
            for candidate in np.unique(wanted[chosen < 0]):
                series = np.flatnonzero((chosen < 0) & (wanted == candidate))
                for block in _fit_those_possible(self.candidates[candidate], panel, series, fh):
                    chosen[block.series(panel)] = candidate
                    blocks.append(block)
        # The best candidate's own error, or its on_error, tells of a series that none can take.
        best, stop = self.ranking.order[0], panel.by_series(panel.stop)
        for candidate in np.unique(best[chosen < 0]):
            series = np.flatnonzero((chosen < 0) & (best == candidate))
            for block in split(self.candidates[candidate], panel, series, stop):
                blocks.append(_insist(block, panel, fh))
        return dataclasses.replace(self, chosen=np.where(chosen < 0, best, chosen), blocks=blocks)

    def updated(self, panel: Panel, change: Change, refit: bool, fh: Any) -> "Choice":
        """Bring the winners up to a merged panel. New series follow the ranking of the whole."""
        old, ranking = self.panel, self.ranking
        shape = len(old.columns), old.groups
        more = ((0, len(panel.columns) - shape[0]), (0, panel.groups - shape[1]))

        def grown(values: np.ndarray, fill: Any) -> np.ndarray:
            table = values.reshape(-1, *shape)
            padded = np.pad(table, ((0, 0), *more), constant_values=fill)
            return padded.reshape(*values.shape[:-1], -1)

        order = grown(ranking.order, -1)
        ranking = ranking._replace(
            score=grown(ranking.score, np.nan),
            windows=grown(ranking.windows, 0),
            order=np.where(order < 0, ranking.overall_order[:, None], order),
        )
        chosen, blocks, stale = grown(self.chosen, -1), [], []
        for block in self.blocks:
            if (moved := _update(block, old, panel, change, refit)) is None:
                stale.append(block)
            else:
                blocks.append(moved)
        choice = dataclasses.replace(self, panel=panel, ranking=ranking, chosen=chosen)
        return choice._regrouped(blocks, stale).fill(fh)

    def _regrouped(self, blocks: list[Block], stale: list[Block]) -> "Choice":
        """Keep the blocks, and fit the stale ones' candidates again to series that end together."""
        panel, stop = self.panel, self.panel.by_series(self.panel.stop)
        horizons = {self.chosen[each.series(panel)[0]]: _last_horizon(each) for each in stale}
        intact = {each.series(panel).tobytes(): each for each in blocks}
        blocks = [each for each in blocks if self.chosen[each.series(panel)[0]] not in horizons]
        for candidate, fh in horizons.items():
            series = np.flatnonzero(self.chosen == candidate)
            for block in split(self.candidates[candidate], panel, series, stop):
                kept = intact.get(block.series(panel).tobytes())
                blocks.append(_insist(block, panel, fh) if kept is None else kept)
        return dataclasses.replace(self, blocks=blocks)

    def stopped_at(self, stop: np.ndarray) -> "Choice":
        """Go back to each group's first ``stop`` rows."""
        # Other libraries' forecasters cannot go back to before their first row.
        panel = dataclasses.replace(self.panel, stop=np.where(stop > 0, stop, self.panel.stop))
        blocks, stale = [], []
        for block in self.blocks:
            own = panel.stop[block.groups]
            if isinstance(block.forecaster, Shell):
                fit = fit_of(block.forecaster)  # a hierarchy's rows start at its first values
                hidden = (self.panel.stop - (stop if block.is_native else panel.stop))[block.groups]
                earlier = fit.stopped_at(np.maximum(fit.panel.stop - hidden, 0))
                blocks.append(block._replace(forecaster=holding(block.forecaster, earlier)))
            elif (own >= self.panel.stop[block.groups]).all():
                blocks.append(block)
            elif _ends_together(block, panel):  # in sktime, an old row moves the cutoff back to it
                blocks.append(block.update(panel, own - 1, own, refit=False))
            else:
                stale.append(block)
        choice = dataclasses.replace(self, panel=panel)._regrouped(blocks, stale)
        return dataclasses.replace(choice, panel=dataclasses.replace(panel, stop=stop))

    def take(self, rest: Remainder) -> "Choice":
        ranking = self.ranking
        blocks: list[Block] = []
        stale: list[Block] = []
        for block in self.blocks:
            kept = np.isin(block.series(self.panel), rest.series)
            if not kept.any():
                continue
            own = block._replace(
                columns=np.flatnonzero(np.isin(rest.columns, block.columns)),
                groups=rest.groups.searchsorted(block.groups[np.isin(block.groups, rest.groups)]),
            )
            if block.is_native and not kept.all():
                labels = block.own_fit.panel.labels[kept]
                blocks.append(own._replace(forecaster=block.forecaster.select(labels)))
            else:
                (blocks if kept.all() else stale).append(own)
        ranking = ranking._replace(
            score=ranking.score[:, rest.series],
            windows=ranking.windows[:, rest.series],
            order=ranking.order[:, rest.series],
        )
        chosen = self.chosen[rest.series]
        choice = dataclasses.replace(self, panel=rest.panel, ranking=ranking, chosen=chosen)
        return choice._regrouped(blocks, stale)

    def ask(self, fh: Any, X: Any) -> Answers:
        panel, positions = self.panel, positions_of(self.panel, fh)
        if isinstance(X, np.ndarray):
            values = horizon.regressors_at(panel, X, positions).reshape(positions.size, -1)
            X = pd.DataFrame(values, panel.grid_index(positions), panel.regressors)
        X = None if X is None else match_columns(X, panel.regressors)
        parts = [block.predictions(panel, fh, positions, X) for block in self.blocks]
        series = [block.series(panel) for block in self.blocks]
        return Answers(
            self, panel, positions, Joined(parts, series, (len(self.chosen), positions.shape[1]))
        )

    @property
    def is_separable(self) -> bool:
        return all(block.is_native for block in self.blocks)

    def models(self) -> Iterator[tuple[Any, np.ndarray]]:
        for block in self.blocks:
            for model, own in block.own_fit.models():
                yield model, np.where(own < 0, -1, block.series(self.panel)[own])

    def components(self) -> pd.DataFrame:
        if not self.is_separable:
            return super().components()
        offsets = ragged.offsets_of(self.panel.by_series(self.panel.stop))
        parts = [
            (ragged.select(offsets, own)[0], dict(model.components()))
            for model, own in self.models()
        ]
        columns = gather(parts, (offsets[-1],))
        return pd.DataFrame(columns, self.panel.long_index(self.panel.past()[1]))

    def as_plain_data(self) -> dict[str, Any]:
        blocks = [block._asdict() for block in self.blocks]
        return vars(self) | {"ranking": self.ranking._asdict(), "blocks": blocks}


def _last_horizon(block: Block) -> Any:
    try:
        return block.forecaster.fh
    except ValueError:  # it has had none
        return None


def _fit_those_possible(forecaster: Any, panel: Panel, series: np.ndarray, fh: Any) -> list[Block]:
    stop, fitted = panel.by_series(panel.stop), []
    for block in split(forecaster, panel, series, stop):
        results, _ = attempt(
            lambda each: each.fit(panel, panel.stop[each.groups], fh), block, panel, stop
        )
        for done in results:
            if failed := list(done.failures(panel)):  # they must not stay in it, to fail at updates
                fitted += _fit_those_possible(
                    forecaster, panel, np.setdiff1d(done.series(panel), failed), fh
                )
            else:
                fitted.append(done)
    return fitted


def _insist(block: Block, panel: Panel, fh: Any) -> Block:
    try:
        return block.fit(panel, panel.stop[block.groups], fh, tolerant=False)
    except Exception as error:
        error.add_note(f"No candidate of the search can fit {panel.name(block.series(panel)[0])}.")
        raise


def _ends_together(block: Block, panel: Panel) -> bool:
    return bool(np.ptp((panel.start + panel.stop)[block.groups]) == 0)


def _update(block: Block, old: Panel, panel: Panel, change: Change, refit: bool) -> Block | None:
    """Return the block at the merged panel's end, or None if it must be fitted afresh."""
    series, stop = block.series(panel), panel.stop[block.groups]
    if not (touched := block.by_group(panel, change.touched)).any():
        return block
    first = np.where(change.source[series] < 0, 0, change.first[series])
    start = first.reshape(len(block.columns), -1).min(axis=0)
    start = np.minimum(start, old.stop[block.groups])
    # A refit without new values still needs a row, to name the series.
    start = np.where(touched, np.minimum(start, stop - refit), stop)
    if not block.is_native:
        # By default they keep no history to refit on, and they know one cutoff for all series.
        erased = np.isnan(panel.values.ravel()[change.revised]).any()
        if refit or erased or not _ends_together(block, panel):
            return None
        start = np.maximum(stop - (stop - start).max(), 0)
    return (
        block.update(panel, start, stop, refit, tolerant=False) if (start < stop).any() else block
    )

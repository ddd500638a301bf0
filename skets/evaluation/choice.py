"""What a panel search learns: a ranking of the candidates, and the fitted winners."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.core import ragged
from skets.evaluation.blocks import Block, attempt, split
from skets.evaluation.scores import mean_over, share
from skets.forecast.forecast import gather
from skets.forecast.updating import Change
from skets.forecasters.protocol import Fit
from skets.forecasters.shell import Shell, fit_of, holding
from skets.panel import horizon
from skets.panel.fitted import Answers, Joined
from skets.panel.labels import Remainder
from skets.panel.panel import Panel
from skets.panel.rows import match_columns


class Ranking(NamedTuple):
    """How the candidates did in the backtest."""

    score: np.ndarray  # [candidate, series]
    windows: np.ndarray  # [candidate, series]: how many the candidate forecast
    order: np.ndarray  # [place, series]: the candidates, best first
    overall_score: np.ndarray  # by candidate, over all series
    overall_order: np.ndarray

    def take(self, series: np.ndarray) -> "Ranking":
        """Pick some series. A new one, given as -1, follows the ranking of the whole."""
        return self._replace(
            score=np.where(series < 0, np.nan, self.score[:, series]),
            windows=np.where(series < 0, 0, self.windows[:, series]),
            order=np.where(series < 0, self.overall_order[:, None], self.order[:, series]),
        )

    def table(self, settings: list[dict[str, Any]], chosen: np.ndarray) -> pd.DataFrame:
        """Return a row for each series and candidate."""
        series, candidate = np.indices(self.score.T.shape).reshape(2, -1)
        described = {"candidate": range(len(settings)), "params": list(map(dict, settings))}
        for name in dict.fromkeys(name for each in settings for name in each):
            values = [each.get(name, np.nan) for each in settings]
            described[f"param_{name}"] = pd.Series(values, dtype=object)
        table = pd.DataFrame(described).iloc[candidate].reset_index(drop=True)
        return table.assign(
            score=self.score.T.ravel(),
            windows=self.windows.T.ravel(),
            rank=self.order.argsort(axis=0).T.ravel() + 1,
            chosen=chosen[series] == candidate,
        )


def rank(cells: np.ndarray, per_series: bool, sizes: np.ndarray) -> Ranking:
    """Rank candidates by their ``[candidate, window, series]`` scores. The first wins a tie.

    A window that a candidate cannot forecast counts as the worst score of any candidate there,
    so that failing on hard data is never a gain. A series with no score follows the whole panel.
    A mean score is reported as a share of the mean of its ``[window, series]`` sizes.
    """
    windows = np.count_nonzero(~np.isnan(cells), axis=1)
    charged = np.where(np.isnan(cells), np.fmax.reduce(cells), cells)
    score = mean_over(charged, 1)
    overall_score = mean_over(charged, (1, 2))
    overall_order = np.lexsort((-windows.sum(axis=1), overall_score))
    own = windows.any(axis=0) & per_series
    order = np.where(own, np.lexsort((-windows, score), axis=0), overall_order[:, None])
    sizes = np.where(np.isnan(charged[0]), np.nan, sizes)
    score = share(np.where(windows > 0, score, np.nan), mean_over(sizes, 0))
    overall_score = share(overall_score, mean_over(sizes, (0, 1)))
    return Ranking(score, windows, order, overall_score, overall_order)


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
        # The best candidate's own error, or its on_error, tells of a series that none can take.
        rounds = [(wanted, _fit_those_possible) for wanted in self.ranking.order]
        for wanted, fit in [*rounds, (self.ranking.order[0], _insist)]:
            for candidate in np.unique(wanted[chosen < 0]):
                series = np.flatnonzero((chosen < 0) & (wanted == candidate))
                for block in fit(self.candidates[candidate], panel, series, fh):
                    chosen[block.series(panel)] = candidate
                    blocks.append(block)
        return replace(self, chosen=chosen, blocks=blocks)

    def _moved(self, panel: Panel, series: np.ndarray, blocks: list[Block]) -> "Choice":
        """Go on to a panel that has these series, and -1 for each new one.

        A block that could not follow is unfitted. Its candidate is fitted again, to series that
        end together.
        """
        chosen = np.where(series < 0, -1, self.chosen[series])
        owned = [(chosen[each.series(panel)[0]], each) for each in blocks]
        horizons = {owner: _last_horizon(each) for owner, each in owned if not each.is_fitted}
        kept = [each for owner, each in owned if owner not in horizons]
        for candidate, fh in horizons.items():
            own = np.flatnonzero(chosen == candidate)
            kept += _insist(self.candidates[candidate], panel, own, fh, blocks)
        ranking = self.ranking.take(series)
        return replace(self, panel=panel, ranking=ranking, chosen=chosen, blocks=kept)

    def updated(self, panel: Panel, change: Change, refit: bool, fh: Any) -> "Choice":
        """Bring the winners up to a merged panel. New series follow the ranking of the whole."""
        old, series = self.panel, np.full((len(panel.columns), panel.groups), -1)
        known = np.arange(len(self.chosen)).reshape(-1, old.groups)
        series[: len(known), : old.groups] = known
        blocks = [_update(block, old, panel, change, refit) for block in self.blocks]
        return self._moved(panel, series.ravel(), blocks).fill(fh)

    def stopped_at(self, stop: np.ndarray) -> "Choice":
        """Go back to each group's first ``stop`` rows."""
        # Other libraries' forecasters cannot go back to before their first row.
        panel, blocks = replace(self.panel, stop=np.where(stop > 0, stop, self.panel.stop)), []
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
                blocks.append(block._replace(is_fitted=False))
        choice = self._moved(panel, np.arange(len(self.chosen)), blocks)
        return replace(choice, panel=replace(panel, stop=stop))

    def take(self, rest: Remainder) -> "Choice":
        blocks = []
        for block in self.blocks:
            kept, forecaster = np.isin(block.series(self.panel), rest.series), block.forecaster
            if not kept.any():
                continue
            if block.is_native and not kept.all():
                forecaster = forecaster.select(block.own_fit.panel.labels[kept])
            columns = np.flatnonzero(np.isin(rest.columns, block.columns))
            groups = rest.groups.searchsorted(block.groups[np.isin(block.groups, rest.groups)])
            blocks.append(Block(forecaster, columns, groups, block.is_native or bool(kept.all())))
        return self._moved(rest.panel, rest.series, blocks)

    def ask(self, fh: Any, X: Any) -> Answers:
        panel, positions = self.panel, horizon.positions_of(self.panel, fh)
        if isinstance(X, np.ndarray):
            values = horizon.regressors_at(panel, X, positions).reshape(positions.size, -1)
            X = pd.DataFrame(values, panel.grid_index(positions), panel.regressors)
        X = None if X is None else match_columns(X, panel.regressors)
        parts = [block.predictions(panel, fh, positions, X) for block in self.blocks]
        series = [block.series(panel) for block in self.blocks]
        joined = Joined(parts, series, (len(self.chosen), positions.shape[1]))
        return Answers(self, panel, positions, joined)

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
        parts = [(ragged.select(offsets, own)[0], dict(m.components())) for m, own in self.models()]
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


def _fit_those_possible(model: Any, panel: Panel, series: np.ndarray, fh: Any) -> Iterator[Block]:
    stop = panel.by_series(panel.stop)
    for block in split(model, panel, series, stop):
        results, _ = attempt(lambda b: b.fit(panel, panel.stop[b.groups], fh), block, panel, stop)
        for done in results:
            if failed := list(done.failures(panel)):  # they must not stay in it, to fail at updates
                rest = np.setdiff1d(done.series(panel), failed)
                yield from _fit_those_possible(model, panel, rest, fh)
            else:
                yield done


def _insist(
    model: Any, panel: Panel, series: np.ndarray, fh: Any, old: Sequence[Block] = ()
) -> Iterator[Block]:
    """Fit all of some series, or raise. An ``old`` block that is still fitted serves again."""
    intact = {each.series(panel).tobytes(): each for each in old if each.is_fitted}
    for block in split(model, panel, series, panel.by_series(panel.stop)):
        own, stop = block.series(panel), panel.stop[block.groups]
        try:
            yield intact.get(own.tobytes()) or block.fit(panel, stop, fh, tolerant=False)
        except Exception as error:
            error.add_note(f"No candidate of the search can fit {panel.name(own[0])}.")
            raise


def _ends_together(block: Block, panel: Panel) -> bool:
    return bool(np.ptp((panel.start + panel.stop)[block.groups]) == 0)


def _update(block: Block, old: Panel, panel: Panel, change: Change, refit: bool) -> Block:
    """Return the block at the merged panel's end, or unfitted if it must be fitted afresh."""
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
            return block._replace(is_fitted=False)
        start = np.maximum(stop - (stop - start).max(), 0)
    if (start >= stop).all():
        return block
    return block.update(panel, start, stop, refit, tolerant=False)

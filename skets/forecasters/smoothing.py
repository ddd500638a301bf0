"""The fit of plain series, each by itself: what the three forecasters learn."""

import copy
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skets.core.batch import Workers
from skets.core.query import Columns, Effects, Intervals, Query
from skets.core.settings import checks
from skets.core.settings.spec import Spec
from skets.distributions.distribution import Distribution
from skets.distributions.draws import Noise, read_source, streams
from skets.forecast import effects, fitting, updating
from skets.forecast.forecast import Forecast
from skets.forecast.record import Record
from skets.forecast.updating import Change
from skets.forecasters import caller, totals
from skets.forecasters.holidays import check_holidays, warn_of_unknown_years
from skets.forecasters.protocol import Fit
from skets.panel import categories, horizon, joint
from skets.panel.fitted import Answers, Draws, Fitted, Predictions, Totals
from skets.panel.local import LocalClock
from skets.panel.panel import Panel
from skets.preprocess.regressors import Regressors


class Settings(NamedTuple):
    """A forecaster's parameters, once they are checked."""

    family: str
    spec: Spec
    workers: Workers
    on_error: str
    interval_method: str
    n_paths: int
    random_state: Any

    def check_regressors(self, panel: Panel) -> "Settings":
        """Refuse constraints on columns that the user's data lacks. A total may lack some."""
        if lacking := [name for name, _ in self.spec.monotonic if name not in panel.regressors]:
            raise ValueError(
                f"monotonic_cst names {lacking}, but takes only numeric columns of X. The "
                f"regressors are {panel.regressors}."
            )
        return self

    def spec_for(self, panel: Panel) -> Spec:
        """Return the spec with what it needs to know of a panel's regressors."""
        if not panel.regressors:
            return self.spec
        signs = tuple(dict(self.spec.monotonic).get(name, 0) for name in panel.regressors)
        labels = tuple(map(tuple, categories.by_source(panel.regressors).values()))
        return dataclasses.replace(self.spec, signs=signs, labels=labels)

    def fit(self, panel: Panel, by_group: Mapping[int, str]) -> "SmoothingFit":
        """Fit a panel. ``by_group`` holds the errors of its time index."""
        spec, method = self.spec_for(panel), self.interval_method
        if spec.holidays:
            check_holidays(spec.holidays, panel)
        seed = checks.seed("random_state", copy.deepcopy(self.random_state))
        method = "calibrated" if method == "auto" and spec.calibrated else method
        intervals = Intervals(method, self.n_paths, seed)
        panel = dataclasses.replace(panel, local=spec.effects or spec.holidays is not None)
        record = fitting.fit(spec, panel.batch, self.workers)
        _report(record, panel, by_group, np.ones_like(record.failed), self.on_error)
        return SmoothingFit(self.family, record, panel, intervals, self)

    def update(self, old: Fitted, panel: Panel, change: Change, refit: bool) -> "SmoothingFit":
        """Bring a fit up to a merged panel."""
        change = panel.clock.change(change)
        record, refitted = updating.update(
            self.spec_for(panel), old.record, panel.batch, change, refit, self.workers
        )
        _report(record, panel, {}, change.touched | (change.source < 0), self.on_error)
        if len(refitted := refitted[~record.failed[refitted]]):
            caller.warn(_describe_refits(self.spec, old.record, panel, change, refitted))
        return SmoothingFit(old.family, record, panel, old.intervals, self)

    def restore(self, stored: Fitted) -> "SmoothingFit":
        return SmoothingFit(stored.family, stored.record, stored.panel, stored.intervals, self)


@dataclass(frozen=True, eq=False)
class SmoothingFit(Fitted, Fit):
    """A fitted record with the settings that made it."""

    settings: Settings

    def as_plain_data(self) -> Fitted:
        return Fitted(self.family, self.record, self.panel, self.intervals)

    def models(self) -> Iterator[tuple["SmoothingFit", np.ndarray]]:
        yield self, np.arange(len(self.record.failed))

    def ask(self, fh: Any, X: Any) -> Answers:
        positions = horizon.positions_of(self.panel, fh)
        return Answers(self, self.panel, positions, self.at(positions, X))

    def at(
        self, positions: np.ndarray, X: Any = None, borrows: bool = False
    ) -> "SmoothingPredictions":
        """Forecast. A caller that ``borrows`` effects needs no warning of a first promotion."""
        panel, workers = self.panel, self.settings.workers._replace(verbose=False)
        x = horizon.regressors_at(panel, X, positions)
        caller.warn(self._describe_far(x, positions, not borrows))
        if holidays := self.settings.spec.holidays:
            warn_of_unknown_years(holidays, panel, positions)
        local = panel.clock.positions(panel.by_series(positions), panel.by_series(panel.stop))
        forecast = Forecast(self.record, panel.batch, Query(local, panel.by_series(x)), workers)
        return SmoothingPredictions(self, positions, forecast)

    def _describe_far(self, x: np.ndarray, positions: np.ndarray, constants: bool) -> str | None:
        """Name the regressors whose future values the history says little about."""
        series, panel = self.record.series, self.panel
        if (found := series.get(Regressors)) is None:
            return None
        x = panel.by_series(np.where((positions >= panel.stop[:, None])[:, :, None], x, np.nan))
        if not (far := found.is_far(series, x, constants)).any():
            return None
        i, row, k = np.argwhere(far)[0]
        names = [panel.regressors[each] for each in np.flatnonzero(far.any(axis=(0, 1)))]
        return (
            f"X has values far outside their past range in {names}, so their effects are "
            f"guesses, and are held within bounds. For {panel.name(i)}, {panel.regressors[k]!r} is "
            f"{x[i, row, k]:g}, but was {found.low[i, k]:g} to {found.high[i, k]:g} in the fit."
        )

    def points_at(self, group: np.ndarray, positions: np.ndarray, X: Any) -> np.ndarray:
        # One row of positions for each group, padded with a position that needs no regressors.
        place = pd.Series(group).groupby(group).cumcount().to_numpy()
        grid = np.full((self.panel.groups, place.max() + 1), -1)
        grid[group, place] = positions
        return self.at(grid, X).points().reshape(-1, *grid.shape)[:, group, place]

    def noise(self, draws: Draws) -> Noise:
        settings, seed = self.settings, draws.seed
        if seed is None:
            is_seeded = settings.random_state is not None
            seed = self.intervals.seed if is_seeded else checks.seed("random_state", None)
        wanted = settings.interval_method == "calibrated" or self.family == "ETS"
        calibrated = wanted and self.intervals.method == "calibrated" and draws.errors is None
        return Noise(draws.repetitions, seed, draws.errors, calibrated, joint=draws.joint)


@dataclass(frozen=True, eq=False)
class SmoothingPredictions(Predictions):
    fit: SmoothingFit
    positions: np.ndarray  # [group, row]
    forecast: Forecast

    def points(self) -> np.ndarray:
        return self.forecast.points()

    def variances(self) -> np.ndarray:
        return self.forecast.variances(self.fit.intervals)

    def quantiles(self, probabilities: Sequence[float]) -> np.ndarray:
        return self.forecast.quantiles(self.fit.intervals, probabilities)

    def distribution(self) -> Distribution:
        return self.forecast.distribution(self.fit.intervals)

    def parts(self) -> Columns:
        columns = self.forecast.parts()
        return {name: each.reshape(-1, self.positions.shape[1]) for name, each in columns.items()}

    def effects(self) -> Effects:
        sources = list(map(categories.source_of, self.fit.panel.regressors))
        return effects.effects(self.forecast, sources)

    def totals(self, wanted: Totals) -> np.ndarray:
        return totals.estimate(self.forecast, self.fit.intervals, wanted)

    def paths(self, draws: Draws) -> np.ndarray:
        panel, noise = self.fit.panel, self.fit.noise(draws)
        steps = int((self.positions - panel.stop[:, None]).max()) + 1
        noise = noise._replace(source=read_source(noise.source, steps, noise.repetitions))
        keys = streams(self.fit.record.series, lambda: np.array(list(map(str, panel.labels))))
        if isinstance(noise.source, np.ndarray) and isinstance(panel.clock, LocalClock):
            return self._follow_locally(noise, keys)
        noise, keys = joint.with_stamps(noise, keys, panel, self.forecast)
        return self.forecast.sample(noise, keys, panel.model_stop)

    def _follow_locally(self, noise: Noise, keys: np.ndarray) -> np.ndarray:
        """Follow shocks that are given by elapsed step. Each series has them at its own places."""
        panel, (record, batch, query, workers) = self.fit.panel, self.forecast
        stop, local_stop, found = panel.by_series(panel.stop), panel.model_stop, []
        places = panel.clock.positions(stop[:, None] + np.arange(len(noise.source)), stop)
        for i, own in enumerate(places - local_stop[:, None]):
            shocks, at = np.zeros((own.max() + 1, noise.repetitions)), slice(i, i + 1)
            np.add.at(shocks, own, noise.source)
            alone = Forecast(record.take(at), batch.take(at), query.take(at), workers)
            found.append(alone.sample(noise._replace(source=shocks), keys[at], local_stop[at]))
        return np.concatenate(found)


def _report(
    record: Record, panel: Panel, by_group: Mapping[int, str], fresh: np.ndarray, on_error: str
) -> None:
    """Word the errors of the ``fresh`` series in place, then raise the first or warn once.

    ``by_group`` holds the errors of the time index, which come before any other.
    """
    failed = np.flatnonzero(record.failed & fresh).tolist()
    for series in failed:
        column, group = divmod(series, panel.groups)
        text, at = by_group.get(group, record.series.error[series]), record.info["error_at"][series]
        if at >= 0:
            (at,) = panel.clock.steps(series, np.array([at]))
            value = panel.values[column, panel.offsets[group] + at]
            place = f"{panel.times(series, np.array([at]))[0]} (position {at})"
            text = text.replace("{value}", f"{value:g}").replace("{at}", place)
        record.series.error[series] = text
        if on_error == "raise":
            others = f" {len(failed) - 1:,} more series fail." * (len(failed) > 1)
            remedy = ' Set on_error="nan" to forecast the others.' * (not panel.is_single)
            raise ValueError(f"Cannot model {panel.name(series)}: {text}{others}{remedy}")
    if failed:
        caller.warn(
            f"{len(failed):,} series could not be fitted and forecast NaN; failure_ has the "
            f"reasons. The first is {panel.name(failed[0])}: {record.series.error[failed[0]]}"
        )


def _describe_refits(
    spec: Spec, old: Record, panel: Panel, change: Change, refitted: np.ndarray
) -> str:
    """Say that an update forced these series to be refitted, and what may have caused it."""
    series = int(refitted[0])
    text = (
        f"{len(refitted):,} series had to be refitted, first {panel.name(series)}: the model "
        "could not take the new values"
    )
    if (suspect := updating.first_suspect(spec, old, panel.batch, change, series)) is None:
        return f"{text}, as when an exact pattern ends or a value comes before its start."
    position, value, cause = suspect
    stamp = panel.model_times(series, np.array([position]))[0]
    floor = " Its forecasts may now be negative too. If that is a refund, send 0." * (value < 0.0)
    return f"{text}, since {cause}. Check its value of {value:g} at {stamp}.{floor}"

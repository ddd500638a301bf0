"""Intermittent demand as a main model. Forecasts are worked out from the history, without states.

The known effects act on the chance of a demand and on its size, so the model applies them itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skets.core.batch import Batch, alike
from skets.core.query import Columns, Query
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.distributions.draws import Noise, Sampler, draws_of, from_distribution
from skets.distributions.families import Demand
from skets.kernels.demand import Demands
from skets.kernels.layout import LEVEL, SEASONS, Kind, Row
from skets.models.ets.estimate import forms, search
from skets.models.ets.members import Ensemble, blank_members, one_each
from skets.models.intermittent import estimate, pauses, sizes, spells
from skets.models.intermittent.estimate import Chance, Size
from skets.models.intermittent.likelihood import IntermittentLikelihood
from skets.models.model import Fitting, MainModel, Pair, Predictive, some
from skets.preprocess import periods, scale
from skets.preprocess.adjustment import Adjustment, findings
from skets.preprocess.finding import Finding
from skets.preprocess.regressors import Regressors

_LEAN_PATHS = 32  # so many of its paths cost as much as one of exponential smoothing


@dataclass
class Intermittent(MainModel):
    chance: Chance
    size: Size
    variance: np.ndarray  # of the demand about its mean

    @classmethod
    def suits(cls, spec: Spec, series: Series) -> np.ndarray:
        return series.info["occurrence"]

    @classmethod
    def fit(cls, spec: Any, series: Series, batch: Batch, rows: np.ndarray) -> Iterator[Fitting]:
        usable = search.usable_periods(spec, series, periods.divide(spec, series).whole)
        for own, used in alike(usable, rows[~series.failed[rows]]):
            part, found = some(own, batch, series)
            fitted = estimate.fit_group(spec, part, found, tuple(filter(None, used)))
            yield Fitting(own, found, cls(*fitted))

    @property
    def weight(self) -> np.ndarray:
        return np.minimum(self.chance.rates.lengths, 1.0)

    def predict(self, series: Series, batch: Batch, query: Query) -> "DemandForecast":
        return DemandForecast(self, series, batch, query)

    def cost(self, steps: int, replayed: np.ndarray, lengths: np.ndarray, draws: Any) -> np.ndarray:
        return self.weight * (lengths + steps * (self.chance.rates.lengths + draws // _LEAN_PATHS))

    def as_smoothing(self, series: Series) -> Ensemble:
        start, rates = self.chance.start, self.chance.rates.values[self.chance.rates.offsets[:-1]]
        shape = *start.periods.shape, self.size.coef.shape[1], start.seasons.shape[1]
        members = blank_members(*shape)._replace(periods=start.periods)
        members.forms["season"] = Kind.MUL.value * start.periods.any(axis=1)
        members.initial[:, LEVEL] = start.level * self.size.start.level
        members.initial[:, SEASONS:], members.rates["alpha"] = start.seasons, rates["alpha"]
        stats = members.stats
        stats["weight"], stats["loglik"], stats["n_params"] = rates["weight"], rates["loglik"], 2
        stats["nobs"], stats["sigma2"] = series.info["nobs"], self.variance
        return one_each(series, members)

    @staticmethod
    def name(family: str, form: Row, periods: Sequence[int]) -> str:
        return f"Intermittent({'M' if form['season'] else 'N'}){forms.listed(periods)}"

    def level_and_coefficients(self, series: Series, batch: Batch) -> Pair:
        found = Regressors.of(series, batch)
        query = Query(series.info["known"][:, None], found.centre[:, None])
        level = np.multiply(*self.predict(series, batch, query).levels[:2])
        chance, size = found.coef / self.chance.usual[:, None], self.size.coef
        return level, level * (chance + size + batch.flags * chance * size)

    def likelihood(self, spec: Any, series: Series, batch: Batch, regressors: Sequence[Any]) -> Any:
        return IntermittentLikelihood(self.chance, series, batch)

    def describe(self, spec: Spec, series: Series) -> Iterator[str]:
        yield (
            "Demand is sparse, so the forecast is the chance of a demand times its mean size. The "
            f"chance is smoothed at {len(self.chance.rates.values)} rate(s), of which the heaviest "
            "is shown, and the sizes are the recent ones. The likelihood is that of having a "
            "demand or not."
        )


class Smoothed(NamedTuple):
    """The levels before each step by [series, row], with sizes in the data's units."""

    chance: np.ndarray
    size: np.ndarray
    rates: np.ndarray  # by rate: how fast the chance follows the data by the end of the history
    sizes: sizes.Sizes


@dataclass
class DemandForecast(Predictive):
    model: Intermittent
    series: Series
    batch: Batch
    query: Query

    @cached_property
    def levels(self) -> Smoothed:
        series, query, chance, size = self.series, self.query, self.model.chance, self.model.size
        past = estimate.history(series, self.batch, series.info["known"])
        adjustment, ahead = Adjustment(series, past.steps), query.ahead(series)
        pattern = chance.factor(adjustment, past.steps), size.factor(series, adjustment, past.steps)
        looks_back = bool((ahead < 1).any())
        ran = chance.smooth(past.occurred, pattern[0], looks_back)
        now = chance.average((ran.total / ran.mass)[:, None]) + np.zeros(ahead.shape)
        chances, seen = self._from_now_on(past, pattern, now)
        means = seen.mean[:, None] + np.zeros(ahead.shape)
        if looks_back and len(ran.trace):
            time = np.maximum(query.positions - series.info["lead"][:, None], 0)
            earlier = ran.trace.take(ran.column[:-1, None] + time[chance.rates.owner], mode="clip")
            chances = np.where(ahead < 1, chance.average(earlier), chances)
            sized = size.smooth(past.sizes, pattern[1], trace=True)
            earlier = sized.trace.take(sized.column[:-1, None] + time, mode="clip")
            means = np.where(ahead < 1, np.ldexp(earlier, series.info["exponent"][:, None]), means)
        chances[query.positions < 0] = np.nan
        return Smoothed(chances, means, 1.0 / ran.mass, seen)

    def _from_now_on(
        self, past: estimate.History, pattern: Pair, chance: np.ndarray
    ) -> tuple[np.ndarray, sizes.Sizes]:
        """Return the level of the chance as a pause in demand ends, and the sizes to expect."""
        model, ahead = self.model, self.query.ahead(self.series)
        chance, resumed = pauses.recover(model.chance, past, pattern[0], chance, ahead)
        return chance, sizes.of_history(model.size, self.series, past, pattern[1], resumed, True)

    def _adjusted(self, found: list[Finding]) -> Pair:
        """Return the chance and the factor on the size, given some of the findings."""
        steps, shape, size = self.query.steps, self.query.positions.shape, self.model.size
        adjustment = Adjustment(self.series, steps, found)
        if not any(isinstance(each, Regressors) for each in found):
            size = size._replace(coef=0.0 * size.coef)
        factor = np.where(adjustment.closed, 0.0, self.model.chance.factor(adjustment, steps))
        chance = np.minimum(self.levels.chance * factor.reshape(shape), 1.0)
        return chance, size.factor(self.series, adjustment, steps).reshape(shape)

    @cached_property
    def _chance_and_factor(self) -> Pair:
        return self._adjusted(findings(self.series, self.query.left_out))

    def points(self) -> np.ndarray:
        chance, factor = self._chance_and_factor
        return np.minimum(chance * (self.levels.size * factor), scale.LARGEST)

    def _possible_sizes(self) -> tuple[sizes.Sizes, np.ndarray]:
        return self.levels.sizes.ascending().with_unseen()

    def distribution(self, calibrated: bool = True) -> Demand:
        (found, kept), (chance, factor) = self._possible_sizes(), self._chance_and_factor
        demands = Demands(
            chance=chance * kept[:, None],
            factor=self.levels.size / self.levels.sizes.mean[:, None] * factor,
            whole=found.whole,
            begin=found.sizes.offsets[:-1].copy(),
            end=found.sizes.offsets[1:].copy(),
            sizes=found.sizes.values,
            weights=found.weights,
        )
        return Demand(demands, self.levels.size * factor / kept[:, None])

    def sample(self, noise: Noise, keys: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Draw demands. Errors that the user supplies are added to the mean instead."""
        if noise.source is None or isinstance(noise.source, str):
            return self._sampler(noise, keys)(slice(None))
        mean = self.points()[:, :, None]
        if isinstance(noise.source, np.ndarray):
            errors = noise.source[self.query.positions - stop[:, None]]
        else:
            past, ahead = Query.of_history(self.batch), self.query.ahead(self.series)
            fitted = self.model.predict(self.series, self.batch, past).points()
            errors = np.empty((*ahead.shape, noise.repetitions))
            for i, own in enumerate(self.batch.values[past.rows(self.batch)] - fitted):
                own, draws = own[: self.batch.lengths[i]], draws_of(noise, keys[i])
                errors[i] = from_distribution(noise.source, draws, ahead[i], own[own == own], 1.0)
        return np.where(mean > 0.0, np.maximum(mean + errors, 0.0), 0.0)

    def sampler(self, noise: Noise) -> Sampler:
        return self._sampler(noise, np.empty((len(self.series.info), 0), np.uint64))

    @property
    def _rate(self) -> np.ndarray:
        rates = self.model.chance.rates
        return np.add.reduceat(rates.values["weight"] * self.levels.rates, rates.offsets[:-1])

    def _sampler(self, noise: Noise, keys: np.ndarray) -> Sampler:
        demands, rate = self.distribution().demands, self._rate
        ahead = self.query.ahead(self.series)
        return lambda at: spells.sample(noise, demands.take(at, at), rate[at], ahead[at], keys[at])

    def components(self) -> Columns:
        """Split the mean into a level, a seasonal factor and what each finding with a name adds."""
        (chance, factor), size = self._chance_and_factor, self.levels.size
        forecast, level = chance * (size * factor), self.levels.chance * size
        added: Columns = {"regression": 0.0 * forecast} if self.query.x.shape[2] else {}
        found, mean = findings(self.series), forecast
        for each in [each for each in found if each.column]:  # the last to be put back goes first
            found = [other for other in found if other is not each]
            rest = self._adjusted(found)
            without = rest[0] * (size * rest[1])
            if each.column in added or each.acts.any():
                added[each.column] = added.get(each.column, 0.0) + (mean - without)
            mean = without
        columns = {
            "level": level,
            "trend": 0.0 * level,
            "seasonal": np.where(level > 0.0, mean / level, 1.0),
            "chance": chance,
            "size": size * factor,
        }
        return columns | added | {"forecast": forecast}

    def states(self) -> Columns:
        columns, (mean, variance) = self.components(), self.distribution().moments()
        del columns["forecast"]
        error = self.batch.values[self.query.rows(self.batch)] - mean
        standardised = np.where(variance > 0.0, error / np.sqrt(variance), np.nan)
        return columns | {"standardised_residual": standardised}

"""Two readings of a series: the full one with what preprocessing guessed, and a plain one without.

Both forecast the last values, which are held back while the guesses are made again. The forecast is
a mixture of their distributions. With r the full reading's quantile loss at a value over the plain
one's, the plain reading has the odds::

    PRIOR_ODDS * exp(EVIDENCE * sum(log r) / sqrt(the number of values))

A spike that neither foresaw has a ratio near one, so it does not drown the other values.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.query import Columns, Query
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.distributions.draws import Noise, Sampler, Use, draws_of, recalled
from skets.distributions.families import Mixture
from skets.forecast import combination
from skets.forecast.record import PlainReading, Record
from skets.forecast.rewinding import rewind
from skets.models.model import Pair, Predictive, Sums
from skets.models.validation import LEAST_WEIGHT, horizon_of
from skets.preprocess import plain, smooth
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import Anomaly
from skets.preprocess.anomalies.tails import NEW_LEVEL

PRIOR_ODDS = 0.8
EVIDENCE = 1.5
"""Errors from one origin move together, so they count as this times the root of their number."""

_LEVELS = (0.1, 0.5, 0.9)
_MOST_HELD_BACK = 0.2
_STREAM = 3


def _held_back(full: Series, known: np.ndarray) -> Pair:
    """Return how many values to hold back, and where half of a young shift is left in."""
    length, young = known - full.info["lead"], smooth.is_young(full)
    # A season shows only over months, so it gets all the values that it can spare.
    spare = length - smooth.needed_length(full.info, smooth.periods_of(full)).max(axis=1, initial=0)
    held = np.minimum(np.maximum(horizon_of(full), spare * young), _MOST_HELD_BACK * length)
    shifts, fewer = table.of_kind(full, Anomaly.LEVEL_SHIFT), held.copy()
    half = (known[owner := shifts.owner] - shifts.values["start"]) / 2
    np.minimum.at(fewer, owner, np.where(young[owner], np.inf, half))
    return fewer.astype(np.int64).clip(1), fewer < held


def _losses(record: Record, batch: Batch, positions: np.ndarray) -> np.ndarray:
    """Return the quantile loss of the forecast at each of some positions in the batch."""
    rows, losses = batch.offsets[:-1, None] + positions, np.zeros(positions.shape)
    for own, part in record.groups():
        query = Query(positions[own], batch.x[rows[own]])
        found = combination.predict(part, batch.part(own), query).distribution(calibrated=True)
        for p in _LEVELS:
            miss = batch.values[rows[own]] - found.quantile(p)
            losses[own] += np.maximum(p * miss, (p - 1.0) * miss)
    return losses


def weigh(spec: Spec, full: Record, other: Record, batch: Batch) -> np.ndarray:
    """Return the plain reading's probability, by forecasts of raw values that neither has seen."""
    held, shifted = _held_back(full.series, other.info["known"])
    stop, steps = other.info["known"] - held, np.arange(held.max())
    positions = stop[:, None] + np.minimum(steps, held[:, None] - 1)
    blind = full._replace(series=plain.with_seasons_again(spec, full.series, batch, stop))
    twice = np.tile(np.arange(len(stop)), 2)  # so that one pass serves both readings
    batch, shifted = batch.take(twice), shifted[twice]
    both = rewind(ragged.concatenate([blind, other], 2), batch, stop[twice])
    # What is tested is that the shift lasts, so nothing is hedged against that.
    both.info["tails"]["share"][shifted, NEW_LEVEL] = both.info["hedged"][shifted] > 0
    ratios = np.log(np.divide(*np.split(_losses(both, batch, positions[twice]), 2)))
    seen = np.isfinite(ratios) & (steps < held[:, None])
    total = np.where(seen, ratios, 0.0).cumsum(axis=1)[:, -1]
    evidence = EVIDENCE * total / np.sqrt(seen.sum(axis=1).clip(1))
    weight = special.expit(np.log(PRIOR_ODDS) + evidence)
    # The two must be on one scale, which an exact fit may have left.
    usable = (weight >= LEAST_WEIGHT) & ~other.failed & (other.info["root"] == full.info["root"])
    return weight * usable


class Disagreement(NamedTuple):
    """By series, over the validation horizon. The means are NaN where there is one reading."""

    apart: np.ndarray  # whether they differ by over half of the narrower 80% interval
    means: np.ndarray  # [series, the full and the plain reading]
    steps: np.ndarray


@np.errstate(all="ignore")
def disagreement(record: Record, batch: Batch) -> Disagreement:
    """Compare the readings' forecasts, with any regressors at their last values."""
    steps, count = horizon_of(record.series), len(record.info)
    found = Disagreement(np.zeros(count, bool), np.full((count, 2), np.nan), steps)
    for own, part in record.groups(steps):
        if part.weight_of(PlainReading)[0] > 0.0:
            known, ahead = part.info["known"][:, None], np.arange(steps[own[0]])
            x = batch.x[batch.offsets[own, None] + known - 1 + 0 * ahead]
            both: Any = predict(part, batch.part(own), Query(known + ahead, x))
            points = np.stack([both.first.points(), both.second.points()], axis=1)
            spreads = (each.distribution(calibrated=True) for each in (both.first, both.second))
            width = np.minimum(*((d.quantile(0.9) - d.quantile(0.1)).sum(axis=1) for d in spreads))
            found.apart[own] = np.abs(points[:, 0] - points[:, 1]).sum(axis=1) > width / 2
            found.means[own] = points.mean(axis=2)
    return found


def predict(record: Record, batch: Batch, query: Query) -> Predictive:
    """Return the forecast of one of the record's ``groups``."""
    full = combination.predict(record, batch, query)
    for other in record.all_of(PlainReading):
        if other.weight[0] > 0.0:
            second = combination.predict(other.records.values, batch, query)
            return Readings(full, second, other.weight)
    return full


@dataclass
class Readings(Predictive):
    first: Any  # a ``Combination``
    second: Any
    weight: np.ndarray  # of the second

    def _mean(self, first: Any, second: Any) -> np.ndarray:
        return first + self.weight[:, None] * (second - first)

    def points(self) -> np.ndarray:
        return self._mean(self.first.points(), self.second.points())

    def distribution(self, calibrated: bool) -> Mixture:
        second = self.second.distribution(calibrated)
        return self.first.distribution(calibrated).either(second, self.weight)

    def _either(
        self, noise: Noise, keys: Any, at: slice, first: np.ndarray, second: np.ndarray
    ) -> np.ndarray:
        """Let each path follow one reading."""
        for key, weight, own, other in zip(keys[at], self.weight[at], first, second, strict=True):
            np.copyto(own, other, where=draws_of(noise, key, _STREAM).uniform(Use.MEMBER) < weight)
        return first

    def sample(self, noise: Noise, keys: np.ndarray, stop: np.ndarray) -> np.ndarray:
        first, second = (each.sample(noise, keys, stop) for each in (self.first, self.second))
        if isinstance(noise.source, np.ndarray):  # given errors leave nothing to draw
            return first + self.weight[:, None, None] * (second - first)
        return self._either(noise, keys, slice(None), first, second)

    def sampler(self, noise: Noise) -> Sampler | None:
        first, second = self.first.sampler(noise), self.second.sampler(noise)
        keys = recalled(noise.seed, len(self.weight))
        return first and (lambda at: self._either(noise, keys, at, first(at), second(at)))

    def components(self) -> Columns:
        effects, mean, sums = self.first.breakdown()
        others, other, more = self.second.breakdown()
        effects = {name: self._mean(each, others.get(name, 0.0)) for name, each in effects.items()}
        mixed = effects, self._mean(mean, other), Sums(*map(self._mean, sums, more))
        # The second may have a part that the first lacks.
        return self.second.split(*mixed) | self.first.split(*mixed) | {"forecast": self.points()}

    def states(self) -> Columns:
        return self.first.states()

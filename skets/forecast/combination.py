"""A weighted combination of models, inside the adjustment, that gives one distribution.

The models' centres and deviations are averaged on the transformed scale, and the known effects are
put back there. Around that centre lies a mixture of normals. It is floored, squared and closed as
the series requires, and the point forecast is its mean.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch
from skets.core.query import Columns, Query
from skets.core.series import Series
from skets.distributions.draws import Noise, Sampler, recalled
from skets.distributions.families import Mixture, scaling_of
from skets.forecast import mixing
from skets.forecast.record import Record
from skets.kernels.mixture import Cells
from skets.models.model import Continuous, Pair, Predictive, Share, SideModel, Sums
from skets.preprocess import adjustment, scale
from skets.preprocess.adjustment import Adjustment, findings
from skets.preprocess.anomalies import table
from skets.preprocess.anomalies.table import Anomaly
from skets.preprocess.finding import Finding

CORRELATION = 0.88
"""Of one model's errors with another's. It is under 1, so their mean errs less than they do."""

_MOST_VARIANCE = 1e150  # its square is still a float


def predict(record: Record, batch: Batch, query: Query) -> Predictive:
    """Return the forecast of one of the record's ``groups``."""
    main = record.main.predict(record.series, batch, query)
    if record.info["adjusted"][0] and isinstance(main, Continuous):
        return Combination(main, record.side_models, record.series, batch, query)
    return main


@dataclass
class Combination(Predictive):
    main: Continuous
    sides: list[SideModel]
    series: Series
    batch: Batch
    query: Query

    @cached_property
    def _root(self) -> np.ndarray:
        return self.series.info["root"][:, None]

    @cached_property
    def _calibrated(self) -> bool:
        """Which distribution the point forecast is the mean of. All of a fit's series agree."""
        return not self.series.info["textbook"].any()

    @cached_property
    def _adjustment(self) -> Adjustment:
        return Adjustment(self.series, self.query.steps, findings(self.series, self.query.left_out))

    def _share(self, side: SideModel, positions: np.ndarray) -> Share:
        info = self.series.info
        start = np.minimum(info["lead"], info["known"])
        stop = np.where(side.weight > 0.0, info["known"], start)  # other series are not read
        data = adjustment.transformed(self.batch, self.series, stop)
        if not side.keeps_outliers:
            table.hide(table.of_kind(self.series, Anomaly.OUTLIER), data, start, stop)
        return side.predict(self.series, data, positions - info["lead"][:, None])

    @cached_property
    def _shares(self) -> list[Share]:
        return [self._share(side, self.query.positions) for side in self.sides]

    def _with_shares(self, centre: np.ndarray, variance: np.ndarray, inflation: Any) -> Pair:
        """Mix the side models into a centre and a variance."""
        for share in self._shares:
            kept, deviation = 1.0 - share.weight, np.sqrt(variance)
            own, other = kept * deviation, (share.weight * deviation).clip(share.least, share.most)
            mixed = own**2 + other**2 + 2.0 * CORRELATION * own * other
            mixed = np.where(kept < 1.0, mixed, variance)
            # Past values hold their noise. At the weight w, the centre's square thus holds w**2 of
            # the variance, and it gives way by the rest so that the mean stays.
            added = self._root * (inflation * (mixed - (1.0 - share.weight**2) * variance))
            centre = scale.giving_way(kept * centre + share.centre, added)
            variance = mixed * share.spread**2
        return centre, variance

    def _unadjusted(self, calibrated: bool, points: bool = False) -> Mixture:
        info, df = self.series.info, self.main.degrees_of_freedom() if calibrated else None
        parts, inflation = mixing.parts_of(self.series, df)
        moments = self.main.moments(calibrated, inflation, points)
        centre, variance = self._with_shares(*moments, inflation)
        normals = Cells(
            parts=parts,
            floored=info["nonnegative"] | info["root"],
            squared=info["root"].copy(),
            centre=centre,
            variance=np.fmin(variance, _MOST_VARIANCE),
            hedged=self.query.positions >= info["hedged"][:, None],
            second_centre=centre,
            second_variance=variance,
        )
        return Mixture(scaling_of(info), normals, np.zeros(centre.shape, bool))

    def _adjusted(self, bare: Mixture, found: list[Finding] | None = None) -> Mixture:
        """Put back all the findings, or some."""
        own = self._adjustment
        if found is not None:
            own = Adjustment(self.series, self.query.steps, found)
        centre, slope = own.restore(bare.normals.centre)
        variance = bare.normals.variance * slope**2 + own.variance(centre)
        # A trend far below the floor would be certain of zero, so the floor holds the centre up.
        floor = np.where(bare.normals.floored[:, None], -np.sqrt(variance), -np.inf)
        normals = bare.normals._replace(centre=np.maximum(centre, floor), variance=variance)
        return Mixture(bare.scaling, normals, own.closed.reshape(centre.shape))

    def points(self) -> np.ndarray:
        return self._adjusted(self._unadjusted(self._calibrated, points=True)).points()

    def distribution(self, calibrated: bool) -> Mixture:
        return self._adjusted(self._unadjusted(calibrated))

    def sampler(self, noise: Noise) -> Sampler | None:
        keys = recalled(noise.seed, len(self._root))
        return self._calibrated_sampler(noise, keys) if noise.calibrated else None

    def _calibrated_sampler(self, noise: Noise, keys: np.ndarray) -> Sampler:
        """These paths have the mixture's distribution at every step."""
        found, ahead = self.distribution(calibrated=True), self.query.ahead(self.series)
        standardised = self.main.standardised(noise, keys)

        def draw(at: slice) -> np.ndarray:
            values, own = standardised(at), ragged.take(found, at)
            mixing.mix_in(noise, own.normals, keys[at], ahead[at], values)
            return own.restore(values)

        return draw

    def sample(self, noise: Noise, keys: np.ndarray, stop: np.ndarray) -> np.ndarray:
        given = isinstance(noise.source, np.ndarray)
        if noise.calibrated and not given:
            return self._calibrated_sampler(noise, keys)(slice(None))
        found = self.distribution(noise.calibrated or self._calibrated)
        if given:  # the point forecast, plus what the errors change in the main model's paths
            with_calm = noise._replace(source=np.pad(noise.source, ((0, 0), (0, 1))))
            values = scale.square_where(self._root[:, None], self._paths(with_calm, keys, stop))
            values = found.members_moments()[0][:, :, None] + (values[..., :-1] - values[..., -1:])
            normals = found.normals._replace(squared=np.zeros(len(values), bool))
            return found._replace(normals=normals).restore(values)
        bare = self._unadjusted(calibrated=False)
        held = self._adjusted(bare).normals.centre
        lift = held - self._adjustment.restore(bare.normals.centre)[0]
        values = self._paths(noise, keys, stop) + np.fmax(lift, 0.0)[:, :, None]
        mixing.mix_in(noise, found.normals, keys, self.query.ahead(self.series), values)
        return found.restore(values)

    def _paths(self, noise: Noise, keys: np.ndarray, stop: np.ndarray) -> np.ndarray:
        """Return the main model's paths on the transformed scale, combined and adjusted."""
        values = scale.root_where(self._root[:, None], self.main.paths(noise, keys, stop))
        if self.sides:  # the paths keep their shape, about the combined centre and with its spread
            centre, variance = self.main.moments(False, np.ones((len(values), 1)), False)
            mixed, wanted = self._with_shares(centre, variance, 1.0)
            stretch = np.where(variance > 0.0, np.sqrt(wanted / variance), 1.0)[:, :, None]
            moved = mixed[:, :, None] + stretch * (values - centre[:, :, None])
            shared = sum(share.weight[:, :, None] for share in self._shares) > 0.0
            values = np.where(shared, moved, values)
        return self._adjustment.restore(values)[0]

    def _effects(self, bare: Mixture, kept: str = "") -> tuple[Columns, np.ndarray]:
        """Return what each finding adds to the mean, and the mean without any of them.

        They are put back one by one. In a closed phase they add nothing, and that mean is NaN.
        A finding with the column ``kept`` stays in that mean.
        """
        every, exponent = findings(self.series), self.series.info["exponent"][:, None]
        found = {
            k: each
            for k, each in enumerate(every)
            if each.column == kept != "" or not (each.has_effect or each.column)
        }
        first, columns = self._adjusted(bare, list(found.values())), Columns()
        mean = without = first.members_moments()[0]
        for k in sorted(set(range(len(every))) - set(found), reverse=True):
            for name, own, so_far in every[k].parts(self.series):
                found[k] = so_far
                now = self._adjusted(bare, [found[j] for j in sorted(found)])
                after = np.where(own[:, None], now.members_moments()[0] * ~now.closed, mean)
                added = np.ldexp(np.where(first.closed, 0.0, after - mean), exponent)
                columns[name], mean = columns.get(name, 0.0) + added, after
        return columns, np.where(first.closed, np.nan, without)

    def _sums(self) -> Sums:
        """Give the side models their shares. Their level is their cycle's mean."""

        def squared(share: Share) -> np.ndarray:
            values = scale.square_where(self._root, share.centre / share.weight)
            return np.nan_to_num(share.weight * values)

        sums = self.main.sums()
        for side, share in zip(self.sides, self._shares, strict=True):
            cycle, steps = side.cycle[:, None], np.arange(side.cycle.max())
            coming = squared(self._share(side, self.series.info["known"][:, None] + steps))
            level = (coming * (steps < cycle)).cumsum(axis=1)[:, -1:] / cycle
            added = level, level, squared(share), squared(share)
            sums = Sums(*((1.0 - share.weight) * a + b for a, b in zip(sums, added, strict=True)))
        return sums

    def breakdown(self) -> tuple[Columns, np.ndarray, Sums]:
        """Return what the findings add, the mean without them, and the models' sums."""
        bare = self._unadjusted(self._calibrated, points=True)
        return *self._effects(bare, kept="level"), self._sums()

    def split(self, effects: Columns, mean: np.ndarray, sums: Sums) -> Columns:
        floored = self._root | self.series.info["nonnegative"][:, None]
        return _added(self.main.split(sums, (mean, floored)), effects)

    def components(self) -> Columns:
        """Split the forecast into parts in the data's units, which make it up exactly."""
        return self.split(*self.breakdown()) | {"forecast": self.points()}

    def states(self) -> Columns:
        if not any(each.has_effect or each.column for each in findings(self.series)):
            return self.main.states()
        return _added(self.main.states(), self._effects(self._unadjusted(calibrated=True))[0])


def _added(columns: Columns, effects: Columns) -> Columns:
    return columns | {name: columns.get(name, 0.0) + each for name, each in effects.items()}

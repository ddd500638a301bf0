"""ETS and Holt-Winters as a main model: a weighted average of fitted forms."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, alike
from skets.core.query import Columns, Query
from skets.core.ragged import Lists
from skets.core.series import Series
from skets.core.settings.smoothing import SmoothingSpec
from skets.core.settings.spec import Spec
from skets.core.timing import DAY
from skets.distributions.draws import Noise, Sampler
from skets.distributions.families import Student
from skets.kernels.layout import LEVEL, VARIANCE_FLOOR, Data, Kind, Status
from skets.models.ets import averaging, calibration, components, filtering, fitting, paths
from skets.models.ets.estimate import forms, search
from skets.models.ets.likelihood import Likelihood
from skets.models.ets.members import Ensemble, Members, blank_members, multiplies, one_each
from skets.models.ets.moments import exact_variances, has_closed_form, member_moments
from skets.models.model import Continuous, Fitting, MainModel, Pair, Sums, some
from skets.preprocess import periods, scale

_FIRST_DEVIATION = 0.25  # of a series with one value, as a share of it


@dataclass
class MembersForecast(Continuous):
    """The members' own forecast, as Student's t on the models' scale."""

    fit: Ensemble
    batch: Batch
    query: Query

    def points(self) -> np.ndarray:
        mean = member_moments(self.fit, self.batch, self.query).mean
        return scale.restore(self.fit.average(mean), self.fit.info)

    def distribution(self, calibrated: bool) -> Student:
        fit = self.fit
        each = calibration.member_forecasts(
            fit, self.batch, self.query, calibrated, exact_variances
        )
        centre = fit.average(each.mean)
        variance = fit.average(each.variance + (each.mean - centre[fit.owner]) ** 2)
        df = calibration.degrees_of_freedom(fit, calibrated)
        return Student.about(fit.info, df, centre, variance)

    def sample(self, noise: Noise, keys: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return scale.restore(self.paths(noise, keys, stop), self.fit.info, in_place=True)

    def components(self) -> Columns:
        sums = self.sums()
        return self.split(sums) | {"forecast": scale.restore(sums.total, self.fit.info)}

    def states(self) -> Columns:
        return components.states(self.fit, self.batch)

    def moments(self, calibrated: bool, inflation: np.ndarray, points: bool) -> Pair:
        fit, stats = self.fit, self.fit.members.stats
        if points and (exact := (stats["sigma2"] == 0.0) & (stats["spread"] > 0.0)).any():
            fit = fit._replace(members=fit.members._replace(stats=stats.copy()))
            fit.members.stats["spread"][exact] = 0.0
        return averaging.combine(fit, self.batch, self.query, calibrated, inflation)

    def degrees_of_freedom(self) -> np.ndarray:
        return calibration.degrees_of_freedom(self.fit)

    def paths(self, noise: Noise, keys: np.ndarray, stop: np.ndarray) -> np.ndarray:
        return paths.sample(self.fit, self.batch, self.query, noise, keys, stop)

    def standardised(self, noise: Noise, keys: np.ndarray) -> Sampler:
        return paths.standardised(self.fit, self.query, noise, keys)

    def sums(self) -> Sums:
        return components.partial_sums(self.fit, self.query)

    def split(self, sums: Sums, ending: Pair | None = None) -> Columns:
        return self._split(components.ending_in(self.fit, sums, *ending) if ending else sums)

    def _split(self, sums: Sums) -> Columns:
        return components.split(self.fit, self.query, sums)


@dataclass
class Smoothing(MainModel):
    members: Lists  # of ``Members``
    candidates: Lists

    name = staticmethod(forms.name)

    @classmethod
    def of(cls, fit: Ensemble) -> Self:
        return cls(Lists(fit.members, fit.offsets), fit.candidates)

    def as_smoothing(self, series: Series) -> Ensemble:
        return Ensemble(series, *self.members, self.candidates)

    @classmethod
    def suits(cls, spec: Spec, series: Series) -> bool:
        return isinstance(spec, SmoothingSpec)

    @classmethod
    def fit(cls, spec: Any, series: Series, batch: Batch, rows: np.ndarray) -> Iterator[Fitting]:
        offer, step = periods.divide(spec, series), series.timing.step
        usable = search.usable_periods(spec, series, offer.whole)
        days = np.where(spec.effects & (step < 0.9 * DAY), np.rint(DAY / step), 0).astype(int)
        keys = np.column_stack([usable, offer.smooth.any(axis=1), days])
        for own, (*used, fine, day) in alike(keys, rows[~series.failed[rows]]):
            for verified in (False, True):
                how = forms.Search(**vars(spec), day=day, fine=bool(fine), verified=verified)
                fit, validation, misled = fitting.fit_group(
                    search.fit_group, how, *some(own, batch, series), tuple(filter(None, used)), day
                )
                yield Fitting(own, fit.series, cls.of(fit), validation)
                if not len(own := own[misled]):
                    break

    @classmethod
    def unfitted(cls, series: Series, n_regressors: int) -> Self:
        """Stand in for the models of series that have a fit error. All that follows is NaN."""
        members = blank_members(len(series.info), 0, n_regressors, 0)
        for values in (members.initial, members.state, members.coef, members.rates["alpha"]):
            values[:] = np.nan
        for name in ("sigma2", "loglik", "spread", "slope"):
            members.stats[name] = np.nan
        members.stats["status"] = Status.FAILED.value
        return cls.of(one_each(series, members))

    @property
    def weight(self) -> np.ndarray:
        return np.minimum(self.members.lengths, 1.0)

    def predict(self, series: Series, batch: Batch, query: Query) -> MembersForecast:
        return MembersForecast(self.as_smoothing(series), batch, query)

    def _with(self, members: Members) -> Self:
        return type(self)(self.members._replace(values=members), self.candidates)

    def _any(self, by_member: np.ndarray) -> np.ndarray:
        return np.bincount(self.members.owner[by_member], minlength=len(self.members.lengths)) > 0

    def filter(
        self, series: Series, data: Data, start: np.ndarray, afresh: np.ndarray
    ) -> tuple[Self, np.ndarray]:
        members, owner = self.members.values, self.members.owner
        state = np.where(afresh[owner, None], members.initial, members.state)
        trace = filtering.run(self.as_smoothing(series), data, state, start, filtering.STATES_ONLY)
        # An exact fit that now errs would go on claiming certainty.
        errs = (members.stats["spread"] == 0.0) & (trace.totals["squares"] > VARIANCE_FLOOR**0.5)
        offsets = np.append(data.begin + start - series.info["lead"], len(data.y))
        broken = self.needs_positive & (ragged.first_where(data.y <= 0.0, offsets) >= 0)
        broken |= self._any(errs | ~trace.totals["sound"])
        return self._with(members._replace(state=trace.state)), broken

    def distrusting(self, series: Series, few: np.ndarray) -> Self:
        members, stats = self.members.values, self.members.values.stats.copy()
        unproven = few[self.members.owner] & (stats["spread"] == 0.0)
        level = np.abs(members.state[unproven, LEVEL])
        relative = members.forms["error"][unproven] == Kind.MUL.value
        size = np.where(relative | (level == 0.0), 1.0, level)
        stats["spread"][unproven] = (_FIRST_DEVIATION * size) ** 2 / stats["nobs"][unproven]
        return self._with(members._replace(stats=stats))

    def with_relative_errors(self, series: Series, batch: Batch) -> Self:
        return self._with(paths.with_relative_errors(self.as_smoothing(series), batch))

    @property
    def needs_positive(self) -> np.ndarray:
        table = self.members.values.forms  # Theta's season is fixed, so a zero does it no harm
        return self._any(multiplies(table) & (table["error"] != Kind.ADJUSTED.value))

    def needs_paths(self, interval_method: str) -> np.ndarray | bool:
        if interval_method not in ("auto", "exact"):
            return interval_method != "calibrated" and self.weight > 0.0
        lacking = self._any(~has_closed_form(self.members.values.forms))
        if interval_method == "exact" and lacking.any():
            raise ValueError(
                'interval_method="exact" needs a closed form. There is none with a multiplicative '
                "trend, for additive errors on a multiplicative season, or for autocorrelated "
                'multiplicative errors. Use "auto" or "simulated".'
            )
        return lacking

    def cost(self, steps: int, replayed: np.ndarray, lengths: np.ndarray, draws: Any) -> np.ndarray:
        return self.members.lengths * (steps + replayed * lengths) + self.weight * steps * draws

    def level_and_coefficients(self, series: Series, batch: Batch) -> Pair:
        return components.level_and_coefficients(self.as_smoothing(series), batch)

    def likelihood(self, spec: Any, series: Series, batch: Batch, regressors: Sequence[Any]) -> Any:
        return Likelihood(spec, self.as_smoothing(series), batch, regressors)

    def describe(self, spec: Spec, series: Series) -> Iterator[str]:
        stats = self.members.values.stats
        if len(stats) > 1:
            yield (
                f"The forecast is a combination of {len(stats)} models. This summary describes the "
                f"heaviest, with weight {stats['weight'][0]:.2f}."
            )
        if others := np.count_nonzero(self.candidates.values["weight"] == 0.0):
            yield f"{others} more candidate(s) got no weight. candidates_ lists them all."
        if getattr(spec, "shrinkage", False):
            yield "Smoothing parameters are shrunk towards typical values."
        if stats["status"][0] == Status.MAXITER:
            yield "The fit stopped at maxiter, before it converged."

"""Estimate the regressors' effects before the search, each shrunk by its own evidence.

The effects add up on the data's own scale, on its square root or on its logarithm, where they are
factors. The likelihood chooses.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skets.core import ragged
from skets.core.batch import Batch, Steps
from skets.core.series import Series
from skets.core.settings.spec import Spec
from skets.core.timing import DAY
from skets.kernels.layout import Data
from skets.kernels.regression import Regression, regress_ahead
from skets.preprocess import scale
from skets.preprocess.anomalies import outliers
from skets.preprocess.days import marked
from skets.preprocess.extent import FEW
from skets.preprocess.finding import Effect, Finding, open_steps
from skets.preprocess.zeros import ClosingRegressors

RATES = (0.02, 0.2, 0.9)
"""The smoothing rates that the regression allows for, beside a fixed season. Slowest first.

Steps finer than a day do without the last, which would see only what acts within the hour.
"""

MEMORY = 90.0
"""In a series of steps finer than a day, the data's weight fades over so many days."""

THRESHOLD = 2.0
"""A coefficient's squared t statistic must exceed this, plus 2 log k among k distinct ones."""

HANDICAP = 10.0
"""Linear effects must have this much less deviance. In a short history they often win by chance."""

LIMIT = 3.0
"""An error of more standard deviations than this counts for less."""

GROSS = 1.0
"""An outlier that is larger than this share of the level is left out."""

REALISTIC = 0.3
"""A realistic change is a regressor's past range, or this share of its size if that is more.

The prior on its effect is a Cauchy distribution, whose scale is the series' usual level.
"""

BEYOND = 0.7
"""Outside its past range a regressor acts for that width again, or for this much of the level."""

FAR = 0.1
"""A value is far out if it passes the range by its width, and by this share of the usual value."""


@dataclass
class Regressors(Finding):
    """By [series, regressor], unless noted. Effects are on the transformed scale."""

    column = "regression"
    coef: np.ndarray
    centre: np.ndarray  # the values at which they have no effect
    low: np.ndarray  # the range of the values in the fit
    high: np.ndarray
    coef_variance: np.ndarray
    recent: np.ndarray  # the ``inputs`` that the level has lately seen, and so is sure of
    unit: np.ndarray  # by series: how much a rise of 100% is, at its usual level
    factor: np.ndarray  # by series: whether the effects add up to the logarithm of a factor

    @classmethod
    def unbounded(cls, coef: np.ndarray, centre: np.ndarray) -> Self:
        """Return effects that are exact, and linear without end."""
        edge, none, count = np.full(coef.shape, np.inf), np.zeros(coef.shape), len(coef)
        return cls(coef, centre, -edge, edge, none, none, np.ones(count), np.zeros(count, bool))

    @classmethod
    def of(cls, series: Series, batch: Batch) -> Self:
        """Return the series' findings, or zeros."""
        return series.get(cls) or cls.unbounded(*np.zeros((2, len(series.info), batch.x.shape[1])))

    @property
    def in_logs(self) -> np.ndarray:
        return self.factor[:, None] & (self.low > 0.0)

    def inputs(self, x: np.ndarray, owner: np.ndarray | None = None) -> np.ndarray:
        """Return what the coefficients multiply, for a row of each series or of its ``owner``."""
        owner = np.arange(len(x)) if owner is None else owner
        inputs = x - (centre := self.centre.take(owner, axis=0))
        for k in np.flatnonzero((in_logs := self.in_logs).any(axis=0)):
            logs = np.log(np.maximum(x[:, k] / centre[:, k], 0.0))
            np.copyto(inputs[:, k], logs, where=in_logs[:, k].take(owner))
        return inputs

    @np.errstate(all="ignore")
    def _bounded(self, series: Series, steps: Steps) -> np.ndarray:
        """Return the inputs, held where an effect would run too far beyond the past range."""
        ends, unit = np.array([self.inputs(self.low), self.inputs(self.high)]), self.unit[:, None]
        reach = np.maximum(ends[1] - ends[0], BEYOND * unit / np.abs(self.coef))
        # An amount takes at most half of what is left at the range's end, and so never all.
        left = np.maximum(unit + np.fmin((ends - self.recent) * self.coef, 0.0), 0.0)
        falls = np.array([self.coef > 0.0, self.coef < 0.0]) & np.isfinite(ends)
        falls &= (series.info["nonnegative"] & ~self.factor)[:, None]
        reach = np.where(falls, np.minimum(reach, 0.5 * left / np.abs(self.coef)), reach)
        bounds = np.where(self.coef != 0.0, [ends[0] - reach[0], ends[1] + reach[1]], 0.0)
        least, most = bounds.take(steps.owner, axis=1)
        inputs = np.minimum(np.maximum(self.inputs(steps.x, steps.owner), least), most)
        return np.where(least == most, 0.0, inputs)  # one without an effect may be missing

    def shift(self, series: Series, steps: Steps) -> np.ndarray:
        coef = self.coef.take(steps.owner, axis=0)
        return np.einsum("sk,sk->s", self._bounded(series, steps), coef)

    def is_far(self, series: Series, x: np.ndarray, constants: bool) -> np.ndarray:
        """Tell which of ``x[series, row, regressor]`` lie far outside the past range.

        A regressor that never varied counts only with ``constants``. A few values show no range.
        """
        reach = np.maximum(self.high - self.low, FAR * np.abs(self.centre))
        reach[series.failed | (series.info["nobs"] < FEW)] = np.inf
        reach[(self.low == self.high) & (not constants)] = np.inf
        if closing := series.get(ClosingRegressors):  # the range is that of the open steps
            reach[closing.side != 0] = np.inf
        # In logs, zero is infinitely far, and it often stands for a blank price.
        far = (x <= 0.0) & (self.in_logs & np.isfinite(reach))[:, None]
        return far | (x < (self.low - reach)[:, None]) | (x > (self.high + reach)[:, None])

    def effect(self, series: Series, steps: Steps) -> Effect | None:
        if not self.coef.any():
            return None
        shift, factor = self.shift(series, steps), self.factor[steps.owner]
        return Effect(shift * ~factor, np.expm1(shift * factor)) if factor.any() else Effect(shift)

    def variance(self, series: Series, steps: Steps, centre: np.ndarray) -> np.ndarray | float:
        if not self.coef_variance.any():
            return 0.0
        squares = (self._bounded(series, steps) - self.recent[steps.owner]) ** 2
        variance = (squares * self.coef_variance[steps.owner]).sum(axis=1).reshape(centre.shape)
        # It fades towards the floor, or it would lift the mean as the effect lowers the centre.
        left = np.where(series.info["nonnegative"][:, None], centre / self.unit[:, None], 1.0)
        return variance * np.where(self.factor[:, None], centre, np.fmin(left, 1.0).clip(0.0)) ** 2


def with_regressors(spec: Spec, series: Series, batch: Batch) -> Series:
    """Estimate the coefficients. A series whose effects are clearly linear leaves the root."""
    if not (spec.effects and batch.x.shape[1]):
        return series
    info, root = series.info, series.info["root"]
    data = open_steps(batch, series, info["lead"], info["known"])
    steps = batch.steps(info["lead"], info["known"])
    blank, lengths = _without_effects(data), data.end - data.begin
    if (flags := marked.flags_of(spec, series, batch))["weekdays"].any():
        data.y[marked.marked_steps(flags, series, steps).at] = np.nan
        data.x[flags["weekdays"][steps.owner] > 0] = 0.0
    found, deviance = _fit_transformed(spec, blank, series, data)
    # Less weight is not enough for a far outlier, which also drags the level and its phase along.
    y, effect = scale.to_transformed(info, data.y, lengths), found.effect(series, steps) or Effect()
    sizes = outliers.sizes_in(series, data._replace(y=(y - effect.shift) / (1.0 + effect.growth)))
    if (outlying := np.abs(sizes) > GROSS * _mean(data, np.abs(y))[steps.owner]).any():
        data.y[outlying] = np.nan
        found, deviance = _fit_transformed(spec, blank, series, data)
    if not root.any():
        return series.including(found)
    linear, rival = fit(spec, replace(blank, unit=_mean(data, data.y)), series, _only(root, data))
    # What linear effects leave may still suit another scale better, and must not lose for that.
    rest = data._replace(y=data.y - linear.shift(series, steps), x=np.empty((len(y), 0)))
    for values, jacobian in (scale.root(rest.y), _jacobian(rest)), _logs(rest):
        bare = _run(series, _only(linear.acts, rest._replace(y=values)), linear.coef[:, :0], ())
        rival = np.fmin(rival, bare.deviance + jacobian)
    must_leave = not (spec.root_forms or spec.needs_positive)
    adds = root & linear.acts & ((rival + HANDICAP < deviance) | must_leave)
    return series.changed(root=root & ~adds).including(_where(adds, linear, found))


def _fit_transformed(
    spec: Spec, blank: Regressors, series: Series, data: Data
) -> tuple[Regressors, np.ndarray]:
    """Fit effects on the transformed scale. On the root, factors compete with amounts."""
    y, root = scale.to_transformed(series.info, data.y, data.end - data.begin), series.info["root"]
    unit = _mean(data, np.abs(y)) / (1 + root)
    amounts, deviance = fit(spec, replace(blank, unit=unit), series, data._replace(y=y))
    if not root.any():
        return amounts, deviance
    (logs, jacobian), form = _logs(data), replace(blank, unit=0.5 * blank.unit, factor=root)
    factors, rival = fit(spec, form, series, _only(root, data._replace(y=logs)))
    deviance, rival = deviance + _jacobian(data), rival + jacobian
    chosen = root & factors.acts & (rival < deviance)
    return _where(chosen, factors, amounts), np.fmin(deviance, rival)


def _jacobian(data: Data) -> np.ndarray:
    """Return the root's Jacobian over all steps, present or not, as the deviance counts them."""
    return scale.root_jacobian(data) * (data.end - data.begin) / _count(data)


def _logs(data: Data) -> tuple[np.ndarray, np.ndarray]:
    """Return the logarithm of the root, and its Jacobian. Zero counts as it does for the root."""
    least = np.fmin.reduceat(np.where(data.y > 0.0, data.y, np.nan), data.begin)
    logs = np.log(np.maximum(data.y, 0.25 * least.repeat(data.end - data.begin)))
    return 0.5 * logs, 2.0 * (data.end - data.begin) * (_mean(data, logs) + np.log(2.0))


def _only(chosen: np.ndarray, data: Data) -> Data:
    """Return data in which the other series are empty, and so cost the kernel nothing."""
    return data._replace(end=np.where(chosen, data.end, data.begin))


def _where(chosen: np.ndarray, one: Regressors, other: Regressors) -> Regressors:
    return Regressors(*(np.where(chosen, a.T, b.T).T for a, b in zip(one, other, strict=True)))


def _count(data: Data) -> np.ndarray:
    return np.add.reduceat(~np.isnan(data.y), data.begin, dtype=float)


def _mean(data: Data, values: np.ndarray) -> np.ndarray:
    """Return each series' mean over the steps where y is present."""
    return np.add.reduceat(np.where(np.isnan(data.y), 0.0, values), data.begin) / _count(data)


def _without_effects(data: Data) -> Regressors:
    """A regressor has no effect at zero if it gets there, and else at its mean."""
    x = np.where(np.isnan(data.y)[:, None], np.nan, data.x)
    low, high = np.fmin.reduceat(x, data.begin), np.fmax.reduceat(x, data.begin)
    mean = np.column_stack([_mean(data, each) for each in x.T])
    blank = Regressors.unbounded(np.zeros(low.shape), np.where(low * high <= 0.0, 0.0, mean))
    return replace(blank, low=low, high=high)


def fit(spec: Spec, form: Regressors, series: Series, data: Data) -> tuple[Regressors, np.ndarray]:
    """Estimate the coefficients of a form, and return the deviance of each series too."""
    owner = ragged.owners(np.append(data.begin, len(data.y)))
    x = form.inputs(data.x, owner)
    for columns in map(np.array, spec.labels):  # the others count from the commonest label
        counts = np.add.reduceat(data.x[:, columns] == 1.0, data.begin, dtype=float)
        x[np.arange(len(x)), columns[counts.argmax(axis=1)][owner]] = 0.0
    size = np.where(form.in_logs, 1.0, np.abs(form.centre))
    change = np.maximum(form.inputs(form.high) - form.inputs(form.low), REALISTIC * size)
    job = _run(series, data._replace(x=x), form.unit[:, None] / change, spec.signs)
    acts = np.isfinite(job.coef + job.variance) & (job.coef != 0.0)
    coef, variance, recent = np.where(acts, [job.coef, job.variance, job.recent], 0.0)
    variance = np.minimum(variance, coef**2)  # so that it goes to zero with the coefficient
    return replace(form, coef=coef, coef_variance=variance, recent=recent), job.deviance


def _run(series: Series, data: Data, plausible: np.ndarray, signs: tuple[int, ...]) -> Regression:
    (count, k), info, step = plausible.shape, series.info, series.timing.step
    fine = (step < DAY) & ~info["occurrence"]
    job = Regression(
        period=info["cycle"].copy(),
        discount=np.where(fine, np.exp(-step / MEMORY), 1.0),
        limit=np.where(info["occurrence"], np.inf, LIMIT),  # a rare demand is no outlier
        rates=np.where(fine[:, None] & (np.array(RATES) > 0.5), np.nan, RATES),
        threshold=THRESHOLD,
        plausible=np.ascontiguousarray(plausible),
        signs=np.array(signs, float),
        coef=np.zeros((count, k)),
        variance=np.zeros((count, k)),
        recent=np.zeros((count, k)),
        deviance=np.full(count, np.inf),
        errors=np.empty((k + 3, (data.end - data.begin).max())),
        gram=np.empty((k + 1, k + 1)),
        work=np.empty((4, k + 1)),
        phases=np.empty((2, info["cycle"].max())),
    )
    regress_ahead(data, job)
    return job

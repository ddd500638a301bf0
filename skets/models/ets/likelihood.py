"""The likelihood of one fitted model as a function of its parameters, by name."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from skets.core.batch import Batch
from skets.core.settings import checks
from skets.core.settings.smoothing import SmoothingSpec
from skets.kernels import objective, solver
from skets.kernels.layout import ALPHA, BETA, GAMMAS, PHI, RHO, START_LEVEL, START_TREND, Data, Kind
from skets.models.ets import components, estimates
from skets.models.ets.estimate import criteria, priors
from skets.models.ets.estimate.bounds import RATE_NAMES
from skets.models.ets.members import Ensemble, Members, read_bounds
from skets.preprocess import adjustment, scale
from skets.preprocess.regressors import Regressors
from skets.preprocess.zeros import ClosingRegressors

_STEP = 1e-6  # of the central differences that turn exact gradients into a Hessian


def covariance(information: np.ndarray, interior: np.ndarray) -> np.ndarray:
    """Invert the information of the interior estimates. The rest, and the undetermined, get NaN."""
    result = np.full(information.shape, np.nan)
    interior = interior & (information.diagonal() > 0.0) & np.isfinite(information.diagonal())
    block = information[np.ix_(interior, interior)]
    if block.size and np.isfinite(block).all():
        size = np.outer(*[np.sqrt(block.diagonal())] * 2)
        values, vectors = np.linalg.eigh(block / size)
        flat = values < 1e-9
        inverse = (vectors[:, ~flat] / values[~flat]) @ vectors[:, ~flat].T / size
        loose = (vectors[:, flat] ** 2).sum(axis=1) > 1e-6
        inverse[loose], inverse[:, loose] = np.nan, np.nan
        result[np.ix_(interior, interior)] = inverse
    return result


def _fitted_data(fit: Ensemble, batch: Batch, origin: np.ndarray) -> tuple[Data, float]:
    """Return the data of the fit on the model's scale, and what that scale adds to loglik."""
    info, root = fit.info.copy(), fit.heaviest.forms["root"][0]
    info["lead"] = origin
    stop = np.minimum(info["fitted"], batch.lengths)
    data = adjustment.view(batch, fit.series._replace(info=info), origin, stop)
    n = np.count_nonzero(~np.isnan(data.y))
    offset = criteria.deviance_offset(data, info, np.array([n]))[0]
    if root:
        offset += scale.root_jacobian(data)[0]
        data = data._replace(y=scale.root(data.y))
    found = Regressors.of(fit.series, batch)
    if root or found.coef.any():
        # Effects that were taken out beforehand go back in, as they act at the current level.
        (coef,), (slopes,) = components.marginal_effects(fit, batch)
        x = (data.x - found.centre[0]) / (slopes if root else 1.0)
        data = data._replace(y=data.y + np.nan_to_num(x) @ (coef * slopes), x=x)
    return data, 0.5 * (n * (np.log(2.0 * np.pi) + 1.0) - offset)


def _names(periods: np.ndarray, regressors: Sequence[Hashable]) -> list[str]:
    tags = {m: f"_{m}" if len(periods) > 1 else "" for m in periods}
    return [
        *RATE_NAMES,
        *("initial_level", "initial_trend"),
        *(f"smoothing_seasonal{tag}" for tag in tags.values()),
        *(f"coef.{name}" for name in regressors),
        *(f"initial_seasonal{tag}.{j}" for m, tag in tags.items() for j in range(m)),
    ]


def _values(
    spec: SmoothingSpec, member: Members, states: estimates.InitialStates, coef: np.ndarray
) -> np.ndarray:
    """Return the estimates in the order of the names."""
    rates, periods = member.rates[0], member.periods[0]
    beta = member.stats["beta_star"][0] if spec.classical else rates["beta"]
    head = [rates["alpha"], beta, rates["phi"], rates["rho"], states.level[0], states.trend[0]]
    gammas = member.gammas[0, : np.count_nonzero(periods)]
    return np.concatenate([head, gammas, coef, states.seasons[0, : periods.sum()]])


class Likelihood:
    """The heaviest member of a fit of one series, on the data it was fitted to."""

    @np.errstate(all="ignore")
    def __init__(
        self, spec: SmoothingSpec, fit: Ensemble, batch: Batch, regressors: Sequence[Hashable]
    ) -> None:
        member = fit.heaviest
        states = estimates.initial_states(fit, member)
        self._spec, self._form = spec, member.forms
        self._periods = member.periods[0][member.periods[0] > 0]
        self._data, self._offset = _fitted_data(fit, batch, states.origin)
        self.names = _names(self._periods, regressors)
        coef = components.level_and_coefficients(fit, batch)[1][0]
        if closing := fit.series.get(ClosingRegressors):
            coef = coef * (closing.side[0] == 0)
        self.values = _values(spec, member, states, coef)
        # The coefficients run up to the seasonal states, which come last.
        self._seasons = len(self.names) - self._periods.sum()
        self._coefficients = slice(GAMMAS + len(self._periods), self._seasons)
        # The last state of a normalised season follows from the others, which come before it.
        cycles = self._periods if member.stats["normalised"][0] else self._periods[:0]
        self._last = self._seasons + np.cumsum(cycles) - 1
        self._others = [slice(at - m + 1, at) for at, m in zip(self._last, cycles, strict=True)]

        form, size = member.forms[0], len(self.names)
        self.present = np.ones(size, bool)  # the parameters that the form has
        self.present[[BETA, START_TREND]] = form["trend"]
        self.present[PHI], self.present[RHO] = form["damped"], form["ar"]
        self.free, self.on_bound = self._estimated(member)
        # A power of two and a shift take each parameter to the data's units.
        self._exponents, self._shift = np.zeros(size, int), np.zeros(size)
        for at, kind in (
            (START_LEVEL, Kind.ADD),
            (START_TREND, form["trend"]),
            (slice(self._seasons, None), form["season"]),
        ):
            self._exponents[at] = estimates.unit_of(kind, fit, member)[0]
        self._exponents[self._coefficients] = fit.info["exponent"][0]
        self._shift[START_LEVEL] = estimates.ROOT_SHIFT * form["root"]

    def _estimated(self, member: Members) -> tuple[np.ndarray, np.ndarray]:
        """Mark the parameters that were estimated, and those that ended on a bound."""
        stats, head = member.stats[0], self._coefficients.start
        free, on_bound = np.zeros((2, len(self.names)), bool)
        free[:head], on_bound[:head] = read_bounds(stats, head)
        free[self._coefficients] = self.values[self._coefficients] != 0.0
        free[self._seasons :], free[self._last] = stats["free_seasons"], False
        limits = self._spec.bounds.get("initial_seasonal", ())
        on_bound[self._seasons :] = np.isin(self.values[self._seasons :], limits)
        return free, on_bound

    def point(self, params: Mapping[str, Any] | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimates with ``params`` in their place, and a mask of what may vary."""
        values, varied = self.values.copy(), self.free.copy()
        given = np.zeros(len(values), bool)
        for name, value in checks.by_name(params).items():
            if name in self.names and self.present[self.names.index(name)]:
                columns = [self.names.index(name)]
            else:
                is_group = "seasonal" in str(name) or name == "coef"
                prefixes = (f"{name}.", f"{name}_") if is_group else ()
                columns = [i for i, each in enumerate(self.names) if each.startswith(prefixes)]
            if not columns:
                known = ", ".join(np.array(self.names)[self.present][:12])
                raise ValueError(f"The model has no parameter {name!r}. It has {known}.")
            numbers = np.hstack(list(value)) if checks.is_sequence(value) else [value]
            if len(numbers) != len(columns):
                raise ValueError(f"params[{name!r}] must have {len(columns)} value(s).")
            values[columns] = [checks.number(f"params[{name!r}]", each) for each in numbers]
            given[columns] = True
        varied[: self._seasons] |= given[: self._seasons]
        for last, others in zip(self._last, self._others, strict=True):
            if not given[last]:
                values[last] -= (values[others] - self.values[others]).sum()
        return values, varied

    def score(self, values: np.ndarray, varied: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its gradient in the varied parameters."""
        moving = varied.copy()
        moving[self._last] = True
        mapping = np.zeros(1, objective.MAPPING)
        mapping["beta_within_alpha"] = self._spec.classical
        data, size = self._data, len(values)
        scratch = objective.allocate(len(self._periods), data.x.shape[1], self._periods.sum())
        floor, cap = np.zeros(size), np.full(size, np.inf)
        problem = objective.Problem(
            data.y, data.x, self._form[0], mapping[0], self._periods, floor, cap, scratch
        )
        work = solver.allocate(len(data.y), size, moving.sum())
        work.z[:] = np.ldexp(values - self._shift, -self._exponents)
        box = solver.Box(floor, 1.0 * moving, floor[:0], floor[:0])
        loglik = objective.score(problem, work, box)
        gradient = np.zeros(size)
        gradient[moving] = np.ldexp(work.room[: moving.sum()], -self._exponents[moving])
        for last, others in zip(self._last, self._others, strict=True):
            gradient[others] -= gradient[last]
        return loglik + self._offset, gradient[varied]

    def hessian(self, values: np.ndarray, varied: np.ndarray) -> np.ndarray:
        rows, sizes = [], np.ones(len(values))
        reach = np.nanmax(np.abs(self._data.x), axis=0, initial=0.0)
        sizes[self._coefficients] = 1.0 / np.where(reach > 0, reach, 1.0)
        for i in np.flatnonzero(varied):
            move = np.zeros(len(values))
            move[i] = np.ldexp(_STEP * sizes[i], self._exponents[i])
            if i >= self._seasons and len(self._last):
                move[self._last[np.searchsorted(self._last, i)]] = -move[i]
            up, down = (self.score(values + sign * move, varied)[1] for sign in (1.0, -1.0))
            rows.append((up - down) / (2.0 * move[i]))
        hessian = np.reshape(rows, (len(rows), len(rows)))
        return 0.5 * (hessian + hessian.T)

    @np.errstate(all="ignore")
    def covariance(self) -> np.ndarray:
        """Return the covariance of the free parameters. Shrinkage adds its prior's precision."""
        prior = np.zeros(len(self.values))
        if self._spec.shrinkage:
            head = self._coefficients.start
            prior[:head] = priors.precisions(self.values[ALPHA], head)
        information = np.diag(prior[self.free]) - self.hessian(self.values, self.free)
        return covariance(information, ~self.on_bound[self.free])

"""The likelihood of one fitted model as a function of its parameters, by name."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from skets.kernels import objective, solver
from skets.kernels.layout import ALPHA, BETA, GAMMAS, PHI, RHO, START_LEVEL, START_TREND, Kind
from skets.models import checks, criteria, estimates, scale
from skets.models.batch import Batch
from skets.models.plan import PRIORS
from skets.models.record import Record
from skets.models.smoothing_spec import SmoothingSpec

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


class Likelihood:
    """The heaviest member of a record of one series, on the data it was fitted to."""

    def __init__(
        self, spec: SmoothingSpec, record: Record, batch: Batch, regressors: Sequence[Any]
    ) -> None:
        member, info = record.heaviest, record.info.copy()
        form, rates, stats = member.forms[0], member.rates[0], member.stats[0]
        states = estimates.initial_states(record, member)
        periods = member.periods[0][member.periods[0] > 0]
        self._spec, self._form, self._periods = spec, member.forms, periods
        self._normalised = bool(stats["normalised"])
        info["lead"] = states.origin
        self._data = scale.window(
            batch, info, states.origin, np.minimum(info["fitted"], batch.lengths)
        )
        n = np.count_nonzero(~np.isnan(self._data.y))
        with np.errstate(all="ignore"):
            offset = criteria.deviance_offset(self._data, info, np.array([n]))[0]
        self._offset = 0.5 * (n * (np.log(2.0 * np.pi) + 1.0) - offset)

        tags = [f"_{m}" if len(periods) > 1 else "" for m in periods]
        self.names = [
            *("smoothing_level", "smoothing_trend", "damping_trend", "ar_coef"),
            *("initial_level", "initial_trend"),
            *(f"smoothing_seasonal{tag}" for tag in tags),
            *(f"coef.{name}" for name in regressors),
            *(
                f"initial_seasonal{tag}.{j}"
                for tag, m in zip(tags, periods, strict=True)
                for j in range(m)
            ),
        ]
        beta = stats["beta_star"] if spec.classical else rates["beta"]
        exponent = info["exponent"][0]
        self.values = np.concatenate(
            [
                [
                    rates["alpha"],
                    beta,
                    rates["phi"],
                    rates["rho"],
                    states.level[0],
                    states.trend[0],
                ],
                member.gammas[0, : len(periods)],
                np.ldexp(member.coef[0], exponent),
                states.seasons[0, : periods.sum()],
            ]
        )
        head, self._seasons = GAMMAS + len(periods), len(self.names) - periods.sum()
        coefficients = slice(head, self._seasons)
        self._exponents = np.zeros(len(self.names), int)
        self._exponents[START_LEVEL] = self._exponents[coefficients] = exponent
        self._exponents[START_TREND] = exponent * (form["trend"] != Kind.MUL)
        self._exponents[self._seasons :] = exponent * (form["season"] != Kind.MUL)

        self.present, self.free, self.on_bound = np.zeros((3, len(self.names)), bool)
        self.present[:] = True
        self.present[[BETA, START_TREND, PHI, RHO]] = (
            *[form["trend"]] * 2,
            form["damped"],
            form["ar"],
        )
        self.free[:head], self.on_bound[:head] = (
            (int(stats[name]) >> np.arange(head)) & 1 for name in ("free", "on_bound")
        )
        self.free[coefficients] = member.coef[0] != 0.0
        self.free[self._seasons :] = stats["free_seasons"]
        self._last = self._seasons + np.cumsum(periods) - 1
        self.free[self._last] &= not self._normalised
        limits = spec.bounds.get("initial_seasonal", ())
        self.on_bound[self._seasons :] = np.isin(self.values[self._seasons :], limits)

    def point(self, params: Mapping[str, Any] | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the estimates with ``params`` in their place, and a mask of what may vary."""
        values, varied = self.values.copy(), self.free.copy()
        if params is not None and not hasattr(params, "items"):
            raise TypeError(f"params must be a dict or Series by parameter name; got {params!r}.")
        given = np.zeros(len(values), bool)
        for name, value in ({} if params is None else params).items():
            if name in self.names and self.present[self.names.index(name)]:
                columns = [self.names.index(name)]
            else:
                prefixes = (
                    (f"{name}.", f"{name}_") if "seasonal" in str(name) or name == "coef" else ()
                )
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
        for last, period in zip(self._last, self._periods, strict=True):
            if self._normalised and not given[last]:
                others = slice(last - period + 1, last)
                values[last] -= (values[others] - self.values[others]).sum()
        return values, varied

    def score(self, values: np.ndarray, varied: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the log-likelihood and its gradient in the varied parameters."""
        moving = varied.copy()
        moving[self._last] |= self._normalised
        mapping = np.zeros(1, objective.MAPPING)
        mapping["beta_within_alpha"] = self._spec.classical
        data, size = self._data, len(values)
        scratch = objective.allocate(len(self._periods), data.x.shape[1], self._periods.sum())
        floor, cap = np.zeros(size), np.full(size, np.inf)
        problem = objective.Problem(
            data.y, data.x, self._form[0], mapping[0], self._periods, floor, cap, scratch
        )
        work = solver.allocate(len(data.y), size, moving.sum())
        work.z[:] = np.ldexp(values, -self._exponents)
        loglik = objective.score(
            problem, work, solver.Box(floor, 1.0 * moving, floor[:0], floor[:0])
        )
        gradient = np.zeros(size)
        gradient[moving] = np.ldexp(work.gradient[: moving.sum()], -self._exponents[moving])
        for last, period in zip(self._last, self._periods, strict=True):
            gradient[last - period + 1 : last] -= gradient[last] * self._normalised
        return loglik + self._offset, gradient[varied]

    def hessian(self, values: np.ndarray, varied: np.ndarray) -> np.ndarray:
        rows = []
        sizes = np.ones(len(values))
        if self._data.x.shape[1]:
            reach = np.nanmax(np.abs(self._data.x), axis=0)
            sizes[self._seasons - len(reach) : self._seasons] = 1.0 / np.where(
                reach > 0, reach, 1.0
            )
        for i in np.flatnonzero(varied):
            move = np.zeros(len(values))
            move[i] = np.ldexp(_STEP * sizes[i], self._exponents[i])
            if i >= self._seasons and self._normalised:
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
            alpha = self.values[ALPHA]
            prior[ALPHA], prior[BETA] = PRIORS[ALPHA][1] ** -2, (PRIORS[BETA][1] * alpha) ** -2
            prior[GAMMAS : GAMMAS + len(self._periods)] = (PRIORS[GAMMAS][1] * (1.0 - alpha)) ** -2
        information = np.diag(prior[self.free]) - self.hessian(self.values, self.free)
        return covariance(information, ~self.on_bound[self.free])

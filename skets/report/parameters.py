"""Fitted parameters by name: scalars for one series, pandas objects for several."""

from functools import cached_property, partialmethod
from typing import Any

import numpy as np
import pandas as pd

from skets.forecast import history
from skets.kernels.layout import SEASONS, Kind, Status
from skets.models.ets import estimates
from skets.models.ets.estimate import criteria
from skets.models.ets.members import CANDIDATE
from skets.models.theta import errors
from skets.panel.fitted import Fitted
from skets.preprocess import smooth
from skets.preprocess.anomalies import table as anomalies
from skets.preprocess.anomalies.table import Anomaly

_STATUS = {
    Status.CONVERGED: "ok",
    Status.MAXITER: "not converged",
    Status.DIVERGENT: "wild states",
    Status.PRUNED: "outclassed",
    Status.FAILED: "failed",
    Status.NOT_POSITIVE: "needs positive data",
    Status.TOO_SHORT: "series too short",
}


def _bits(used: np.ndarray, offered: np.ndarray) -> np.ndarray:
    """Return a bit for each offered period that is used."""
    has = (offered[:, :, None] == used[:, None, :]).any(axis=2) & (offered > 0)
    return has @ (1 << np.arange(offered.shape[1]))


class Parameters:
    """Each public method gives the fitted parameter of its name."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted, self._record, self._panel = fitted, fitted.record, fitted.panel
        self._fit = fitted.record.as_smoothing()
        self._members = self._fit.heaviest
        self._forms, self._stats = self._members.forms, self._members.stats

    @cached_property
    def _states(self) -> estimates.InitialStates:
        return estimates.initial_states(self._fit, self._members)

    def _scalars(self, values: Any, present: Any = None) -> Any:
        """Label a value for each series, NaN where its form lacks it."""
        if present is not None:
            values = np.where(present & ~self._record.failed, values, np.nan)
        if self._panel.is_single:
            return values[0].item() if isinstance(values[0], np.generic) else values[0]
        return pd.Series(values, self._panel.labels, copy=True)

    def _objects(self, values: list[Any]) -> Any:
        return self._scalars(pd.Series(values, dtype=object).infer_objects().to_numpy())

    def _rescaled(self, values: np.ndarray) -> np.ndarray:
        return np.ldexp(values.T, self._record.info["exponent"]).T

    def _names(self, table: np.ndarray, periods: np.ndarray, owner: np.ndarray) -> np.ndarray:
        """Name some series' forms, with their periods where there was a choice of them."""
        record, family = self._record, self._fitted.family
        shown = periods * (np.count_nonzero(record.series.periods[owner], axis=1) > 1)[:, None]
        kind, models = record.main_index[owner], record.main_models
        raw = [np.ascontiguousarray(each).view(np.int8) for each in (table, shown, kind)]
        keys = np.hstack([each.reshape(len(table), -1) for each in raw])
        group = pd.factorize(keys.view(f"S{keys.shape[1]}").ravel().astype(object))[0]
        _, first, inverse = np.unique(group, return_index=True, return_inverse=True)
        names = [models[kind[i]].name(family, table[i], shown[i][shown[i] > 0]) for i in first]
        return np.where(record.failed[owner], None, np.array(names, object)[inverse])  # type: ignore[call-overload]

    def model(self) -> Any:
        each = np.arange(len(self._forms))
        return self._scalars(self._names(self._forms, self._members.periods, each))

    def sp(self) -> Any:
        used, offered = self._members.periods, self._record.series.periods
        pairs = zip(used.tolist(), offered.tolist(), strict=True)
        periods = [tuple(filter(None, own if any(own) else other)) for own, other in pairs]
        return self._objects([each if len(each) > 1 else max(each, default=1) for each in periods])

    def smoothing_level(self) -> Any:
        return self._scalars(self._members.rates["alpha"])

    def smoothing_trend(self) -> Any:
        classical = self._fitted.family != "ETS"
        beta = self._stats["beta_star"] if classical else self._members.rates["beta"]
        return self._scalars(beta, self._forms["trend"] != Kind.NONE.value)

    def smoothing_seasonal(self) -> Any:
        gammas, counts = self._members.gammas, np.count_nonzero(self._members.periods, axis=1)
        if counts.max() <= 1:
            return self._scalars(gammas.sum(axis=1), counts > 0)
        rows = zip(gammas.tolist(), counts, strict=True)
        found = [tuple(row[:n]) if n > 1 else row[0] if n else np.nan for row, n in rows]
        return self._objects(found)

    def damping_trend(self) -> Any:
        return self._scalars(self._members.rates["phi"], self._forms["damped"])

    def ar_coef(self) -> Any:
        return self._scalars(self._members.rates["rho"], self._forms["ar"])

    def initial_level(self) -> Any:
        if self._fitted.family == "Theta":
            return self._scalars(self._rescaled(errors.initial_level(self._members)))
        return self._scalars(self._states.level)

    def initial_trend(self) -> Any:
        return self._scalars(self._states.trend, self._forms["trend"] != Kind.NONE.value)

    def initial_seasonal(self) -> Any:
        periods, seasons = self._members.periods, self._states.seasons
        if self._panel.is_single:
            cycles = np.split(seasons[0], np.cumsum(periods[0][periods[0] > 0]))[:-1]
            return tuple(cycles) if len(cycles) > 1 else seasons[0, : periods.sum()]
        used = np.arange(self._members.initial.shape[1] - SEASONS) < periods.sum(axis=1)[:, None]
        return pd.DataFrame(np.where(used, seasons, np.nan), self._panel.labels)

    seasonal_indices = initial_seasonal

    def coef(self) -> Any:
        coef = history.coefficients(self._record, self._panel.batch)
        if self._panel.is_single:
            return pd.Series(coef[0], self._panel.regressors)
        return pd.DataFrame(coef, self._panel.labels, self._panel.regressors)

    def b0(self) -> Any:
        return self._scalars(self._rescaled(self._stats["slope"]))

    @np.errstate(divide="ignore")
    def theta(self) -> Any:
        # Rounding undoes the trip through 1 - 1/theta, so that a fixed theta comes back as given.
        theta = 1.0 / (1.0 - self._members.rates["pull"])
        return self._scalars(np.array([float(f"{each:.13g}") for each in theta]), True)

    def boxcox_lambda(self) -> Any:
        return self._scalars(np.where(self._forms["root"], 0.5, self._record.info["boxcox"]))

    def bias(self) -> Any:
        return self._scalars(self._record.info["bias"], True)

    def sigma2(self) -> Any:
        return self._scalars(estimates.variance(self._fit, self._members))

    @np.errstate(over="ignore")
    def sse(self) -> Any:
        return self._scalars(estimates.variance(self._fit, self._members) * self._stats["nobs"])

    def loglik(self) -> Any:
        return self._scalars(self._stats["loglik"])

    def _criterion(self, name: str) -> Any:
        k, n = self._stats["n_params"], self._stats["nobs"]
        penalty = criteria.penalty(name, k, k - self._stats["n_shrunk"], n)
        return self._scalars(penalty - 2 * self._stats["loglik"])

    aic = partialmethod(_criterion, "aic")
    aicc = partialmethod(_criterion, "aicc")
    bic = partialmethod(_criterion, "bic")
    hqic = partialmethod(_criterion, "hqic")

    def nobs(self) -> Any:
        return self._scalars(self._record.info["nobs"])

    def converged(self) -> Any:
        return self._scalars(np.isin(self._stats["status"], [Status.CONVERGED, Status.DIVERGENT]))

    def n_iter(self) -> Any:
        return self._scalars(self._stats["n_iter"])

    def outlier(self) -> Any:
        found = anomalies.of_kind(self._record.series, Anomaly.GROSS)
        stamps = [None] * len(self._stats)
        for i, at in zip(found.owner.tolist(), found.values["start"], strict=True):
            stamps[i] = self._panel.model_times(i, np.array([at]))[0]
        return self._scalars(pd.Series(stamps, dtype=object).to_numpy())

    def outliers(self) -> Any:
        """Return the stamps that are set aside: an index, or for a panel one in each row."""
        panel = self._panel
        rows = np.flatnonzero(self._fitted.set_aside())
        series = np.searchsorted(panel.clock.elapsed.offsets, rows, side="right") - 1
        positions = rows - panel.clock.elapsed.offsets[series]
        past = positions < panel.by_series(panel.stop)[series]
        series, positions = series[past], positions[past]
        stamps = panel.times(0, np.zeros(1, np.int64))[:0]
        found = np.empty(len(self._stats), object)
        found.fill(stamps)
        if len(series):
            stamps = panel.index(series % panel.groups, positions).get_level_values(-1)
            owners, first = np.unique(series, return_index=True)
            for owner, begin, end in zip(owners, first, [*first[1:], len(series)], strict=True):
                found[owner] = stamps[begin:end]
        return self._scalars(found)

    def smooth_sp(self) -> Any:
        rows = smooth.periods_of(self._record.series).tolist()
        return self._objects([tuple(filter(None, row)) for row in rows])

    def fallback_weight(self) -> Any:
        return self._scalars(self._record.fallback_weight, True)

    def failure(self) -> Any:
        return self._scalars(self._record.series.error)

    def candidates(self) -> pd.DataFrame:
        record, listed = self._record, self._fit.candidates
        # A series without candidates, as in Theta or after a fit error, lists its one member.
        bare = np.flatnonzero(listed.lengths == 0)
        own = np.zeros(len(bare), CANDIDATE)
        own["form"], own["status"] = self._forms[bare], self._stats["status"][bare]
        own["periods"] = _bits(self._members.periods[bare], record.series.periods[bare])
        own["criterion"], own["weight"] = np.ravel(self.aicc())[bare], ~record.failed[bare]
        considered = np.concatenate([listed.values, own])
        owner = np.concatenate([listed.owner, bare])
        order = np.lexsort((considered["criterion"], -considered["weight"], owner))
        considered, owner = considered[order], owner[order]
        offered = record.series.periods[owner]
        used = offered * ((considered["periods"][:, None] >> np.arange(offered.shape[1])) & 1)
        status = np.array(list(_STATUS.values()), object)[considered["status"]]
        table = pd.DataFrame({"form": self._names(considered["form"], used, owner)})
        table["criterion"], table["weight"] = considered["criterion"], considered["weight"]
        table["status"] = np.where(record.failed[owner], record.series.error[owner], status)
        if considered["form"]["root"].any():
            table["scale"] = np.where(considered["form"]["root"], "square root", "data")
        return table if self._panel.is_single else table.set_index(self._panel.labels[owner])

"""The summary of a fit, as text and as HTML."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skets.kernels import theta as z
from skets.kernels.layout import Kind, Status
from skets.models.inference import theta_errors
from skets.models.inference.likelihood import Likelihood
from skets.models.prepare.pipeline import OUTLIER_RATIO
from skets.models.settings.smoothing import SmoothingSpec
from skets.models.settings.spec import Spec
from skets.models.settings.theta import ThetaSpec
from skets.panel.fitted import Fitted
from skets.report.diagnostics import diagnostics
from skets.report.parameters import Parameters

_MOST_ROWS = 200
_FIGURES = ("nobs", "loglik", "aic", "aicc", "bic", "hqic", "sigma2", "sse", "converged")
_COLUMNS = ("model", "sp", "nobs", "smoothing_level", "sigma2", "loglik", "aicc", "converged")


@dataclass(frozen=True, repr=False)
class Summary:
    """A title, notes and named tables. Print it, show it in a notebook, or read ``tables``."""

    title: str
    notes: list[str]
    tables: dict[str, pd.DataFrame]

    def _render(self, method: str) -> dict[str, str]:
        options = {"float_format": "{:.6g}".format, "na_rep": "", "max_rows": _MOST_ROWS}
        with pd.option_context("display.max_colwidth", None, "display.html.use_mathjax", False):
            return {
                name: getattr(table, method)(index=name not in ("Fit", "Candidates"), **options)
                for name, table in self.tables.items()
            }

    def as_text(self) -> str:
        blocks = [
            f"{name}\n{'-' * len(name)}\n{text}" for name, text in self._render("to_string").items()
        ]
        return "\n\n".join(["\n".join([self.title, "=" * len(self.title), *self.notes]), *blocks])

    def as_html(self) -> str:
        parts = [f"<h3>{html.escape(self.title)}</h3>"]
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        parts += [f"<h4>{name}</h4>{table}" for name, table in self._render("to_html").items()]
        # The classes keep notebooks from typesetting a name with dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    __repr__ = as_text
    _repr_html_ = as_html


def summarise_panel(fitted: Fitted) -> Summary:
    parameters, failed = Parameters(fitted), fitted.record.failed
    table = pd.DataFrame({name: getattr(parameters, name)() for name in _COLUMNS})
    notes = ["Pass series= for the details of one series."]
    if len(fitted.record.owner) > len(table):
        table["weight"] = fitted.record.heaviest.stats["weight"]
        notes.append("Forecasts combine several models. A row describes the heaviest.")
    if failed.any():
        table["failure"] = parameters.failure().fillna("")
    if len(table) > _MOST_ROWS:
        notes.append('Some rows are hidden here. All are in .tables["Series"].')
    return Summary(f"{fitted.family} for {len(table):,} series", notes, {"Series": table})


def summarise(fitted: Fitted, spec: Spec) -> Summary:
    """Summarise a fit of one series."""
    parameters, name = Parameters(fitted), fitted.panel.columns[0]
    subject = "" if isinstance(name, int | np.integer) and name == 0 else f" for {name}"
    if parameters.failure():
        return Summary(f"No model{subject}", [f"The fit failed: {parameters.failure()}"], {})
    if isinstance(spec, SmoothingSpec):
        estimates = _smoothing_estimates(fitted, spec)
    else:
        assert isinstance(spec, ThetaSpec)
        estimates = _theta_estimates(fitted, spec, parameters)
    is_state = estimates.index.str.startswith(("initial_", "seasonal_"))
    residuals = fitted.components()["standardised_residual"].to_numpy()
    tables = {
        "Fit": pd.DataFrame([{key: getattr(parameters, key)() for key in _FIGURES}]),
        "Estimates": estimates[~is_state],
        "Initial states": estimates[is_state],
        "Diagnostics": diagnostics(residuals, int(np.min(parameters.sp()))),
        "Candidates": parameters.candidates(),
    }
    return Summary(f"{parameters.model()}{subject}", _notes(fitted, spec, parameters), tables)


def _table(names: Any, values: Any, errors: Any, free: Any, on_bound: Any) -> pd.DataFrame:
    reach = special.ndtri(0.975) * errors
    with np.errstate(invalid="ignore"):
        columns = {
            "estimate": values,
            "std err": errors,
            "2.5%": values - reach,
            "97.5%": values + reach,
        }
    note = np.where(on_bound, "on a bound", np.where(free, "", "held"))
    return pd.DataFrame(columns | {"note": note}, names)


def _smoothing_estimates(fitted: Fitted, spec: SmoothingSpec) -> pd.DataFrame:
    model = Likelihood(spec, fitted.record, fitted.panel.batch, fitted.panel.regressors)
    errors = np.full(len(model.names), np.nan)
    errors[model.free] = np.sqrt(model.covariance().diagonal())
    return _table(model.names, model.values, errors, model.free, model.on_bound)[model.present]


def _theta_estimates(fitted: Fitted, spec: ThetaSpec, parameters: Parameters) -> pd.DataFrame:
    names = {"smoothing_level": z.ALPHA, "b0": z.DRIFT, "theta": z.PULL, "initial_level": z.FIRST}
    found = theta_errors.standard_errors(spec, fitted.record, fitted.panel.batch)
    values = np.array([getattr(parameters, name)() for name in names])
    table = _table(list(names), values, *(each[list(names.values())] for each in found))
    if not len(indices := parameters.seasonal_indices()):
        return table
    labels = [f"seasonal_indices.{j}" for j in range(len(indices))]
    held = np.zeros(len(indices), bool)
    return pd.concat([table, _table(labels, indices, indices * np.nan, held, held)])


def _notes(fitted: Fitted, spec: Spec, parameters: Parameters) -> list[str]:
    record, notes = fitted.record, []
    info, member = record.info[0], record.heaviest
    if len(record.owner) > 1:
        notes.append(
            f"The forecast is a combination of {len(record.owner)} models. This summary describes "
            f"the heaviest, with weight {member.stats['weight'][0]:.2f}."
        )
    if member.periods.any():
        notes.append(f"Seasonal period: {parameters.sp()}.")
    wants_season = (
        getattr(spec, "deseasonalize", True) and getattr(spec, "season", None) != Kind.NONE
    )
    length = info["fitted"] - info["lead"]
    for period in record.series.periods[0] * wants_season:
        if length < 2 * period and period not in member.periods:
            notes.append(
                f"No season of period {period} was tried: it needs two full cycles, {2 * period} "
                f"values, and the series has {length}."
            )
    if getattr(spec, "shrinkage", False):
        notes.append("Smoothing parameters are shrunk towards typical values.")
    if info["outlier"] >= 0:
        notes.append(
            f"The value at {parameters.outlier()} is over {OUTLIER_RATIO:g} times every other one, "
            "and is treated as missing. Set ignore_outlier=False to keep it."
        )
    if not np.isnan(info["boxcox"]):
        of = "y" if info["reference"] == 1.0 else f"y / {info['reference']:.17g}"
        notes.append(f"States and errors are of {of} under Box-Cox, lambda = {info['boxcox']:.4g}.")
    if member.stats["status"][0] == Status.MAXITER:
        notes.append("The fit stopped at maxiter, before it converged.")
    return notes

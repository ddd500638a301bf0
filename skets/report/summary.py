"""The summary of a fit, as text and as HTML."""

import html
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from skets.core.settings.smoothing import SmoothingSpec
from skets.core.settings.spec import Spec
from skets.core.settings.theta import ThetaSpec
from skets.kernels import theta as z
from skets.models.theta import errors
from skets.panel.fitted import Fitted
from skets.preprocess import smooth
from skets.report.diagnostics import diagnostics
from skets.report.notes import notes, safeguards
from skets.report.parameters import Parameters

_MOST_ROWS = 200
_FIGURES = ("nobs", "loglik", "aic", "aicc", "bic", "hqic", "sigma2", "sse", "converged")
_COLUMNS = ("model", "sp", "nobs", "smoothing_level", "sigma2", "loglik", "aicc", "converged")


@dataclass(frozen=True, repr=False)
class Summary:
    """A title, notes and named tables. Print it, show it in a notebook, or read ``tables``.

    Examples
    --------
    >>> from sktime.datasets import load_airline
    >>> from skets import ETSForecaster
    >>> summary = ETSForecaster().fit(load_airline()).summary()
    >>> "Candidates" in summary.tables
    True
    """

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
        """Return the summary as plain text.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> summary = ETSForecaster().fit(load_airline()).summary()
        >>> summary.as_text().startswith(summary.title)
        True
        """
        texts = self._render("to_string")
        blocks = [f"{name}\n{'-' * len(name)}\n{text}" for name, text in texts.items()]
        return "\n\n".join(["\n".join([self.title, "=" * len(self.title), *self.notes]), *blocks])

    def as_html(self) -> str:
        """Return the summary as a fragment of HTML.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> summary = ETSForecaster().fit(load_airline()).summary()
        >>> "<table" in summary.as_html()
        True
        """
        parts = [f"<h3>{html.escape(self.title)}</h3>"]
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        parts += [f"<h4>{name}</h4>{table}" for name, table in self._render("to_html").items()]
        # The classes keep notebooks from typesetting a name with dollar signs as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    __repr__ = as_text
    _repr_html_ = as_html


def summarise_panel(fitted: Fitted, spec: Spec) -> Summary:
    parameters, failed = Parameters(fitted), fitted.record.failed
    table = pd.DataFrame({name: getattr(parameters, name)() for name in _COLUMNS})
    lines = ["Pass series= for the details of one series.", *safeguards(spec)]
    if ((weight := fitted.record.as_smoothing().heaviest.stats["weight"]) < 1.0).any():
        table["weight"] = weight
        lines.append("Forecasts combine several models. A row describes the heaviest.")
    if (aside := fitted.set_aside()).any():
        offsets = fitted.panel.clock.elapsed.offsets
        table["set aside"] = np.add.reduceat(aside.ravel(), offsets[:-1], dtype=int)
    if smooth.periods_of(fitted.record.series).any():
        table["smooth_sp"] = parameters.smooth_sp()
    if fitted.record.fallback_weight.any():
        table["fallback_weight"] = parameters.fallback_weight()
    if failed.any():
        table["failure"] = parameters.failure().fillna("")
    if len(table) > _MOST_ROWS:
        lines.append('Some rows are hidden here. All are in .tables["Series"].')
    return Summary(f"{fitted.family} for {len(table):,} series", lines, {"Series": table})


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
        "Initial states": estimates[is_state & ~_is_unremarkable(estimates, spec)],
        "Diagnostics": diagnostics(residuals, int(np.min(parameters.sp()))),
        "Candidates": parameters.candidates().query("weight > 0"),
    }
    return Summary(f"{parameters.model()}{subject}", notes(fitted, spec), tables)


def _is_unremarkable(estimates: pd.DataFrame, spec: Spec) -> np.ndarray:
    """Mark the seasonal states that were neither estimated nor given, but held at a first guess."""
    seasonal = estimates.index.str.startswith("initial_seasonal")
    given = "initial_seasonal" in getattr(spec, "fixed", ())
    return seasonal & ((estimates["note"][seasonal] == "held").all() and not given)


@np.errstate(invalid="ignore")
def _table(names: Any, values: Any, errors: Any, free: Any, on_bound: Any) -> pd.DataFrame:
    reach = special.ndtri(0.975) * errors
    interval = {"2.5%": values - reach, "97.5%": values + reach}
    note = np.where(on_bound, "on a bound", np.where(free, "", "held"))
    return pd.DataFrame({"estimate": values, "std err": errors, **interval, "note": note}, names)


def _smoothing_estimates(fitted: Fitted, spec: SmoothingSpec) -> pd.DataFrame:
    record, panel = fitted.record, fitted.panel
    model = record.main.likelihood(spec, record.series, panel.batch, panel.regressors)
    errors = np.full(len(model.names), np.nan)
    errors[model.free] = np.sqrt(model.covariance().diagonal())
    table = _table(model.names, model.values, errors, model.free, model.on_bound)[model.present]
    if fitted.panel.regressors and not table.index.str.startswith("coef.").any():
        coef = Parameters(fitted).coef()
        names = [f"coef.{name}" for name in coef.index]
        return pd.concat([table, _table(names, coef.to_numpy(), np.nan, coef != 0.0, False)])
    return table


def _theta_estimates(fitted: Fitted, spec: ThetaSpec, parameters: Parameters) -> pd.DataFrame:
    names = {"smoothing_level": z.ALPHA, "b0": z.DRIFT, "theta": z.PULL, "initial_level": z.FIRST}
    found = errors.standard_errors(spec, fitted.record.as_smoothing(), fitted.panel.batch)
    values = np.array([getattr(parameters, name)() for name in names])
    table = _table(list(names), values, *(each[list(names.values())] for each in found))
    if not len(indices := parameters.seasonal_indices()):
        return table
    labels = [f"seasonal_indices.{j}" for j in range(len(indices))]
    return pd.concat([table, _table(labels, indices, np.nan, False, False)])

"""The methods that all of skets' forecasters have beyond sktime's, written once for any ``Fit``."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import pandas as pd

from skets.core.settings import checks, options
from skets.forecasters import chart, totals
from skets.forecasters.arguments import read_coverage, read_probabilities
from skets.forecasters.protocol import Fit
from skets.forecasters.public_methods import LikeY, PublicMethods
from skets.panel import horizon, ignoring, labels
from skets.panel.fitted import Answers, Draws, Fitted
from skets.panel.floats import as_floats
from skets.panel.rows import in_order
from skets.report import plots, summary
from skets.report.parameters import Parameters

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

S = TypeVar("S", bound="Shell")


def fit_of(forecaster: "Shell") -> Any:
    """Return a forecaster's ``Fit``. With ``holding``, this is all that another may use of it."""
    forecaster.check_is_fitted()
    return forecaster._fitted


def holding(forecaster: S, fit: Fit, like: "Shell | None" = None) -> S:
    """Return a copy of a forecaster with another fit. It answers in the container of ``like``."""
    twin = copy.copy(forecaster)
    twin._keep(fit)
    if like is not None:
        twin._container = like._container
    return twin


class Shell(PublicMethods):
    """The base of the three forecasters, the hierarchy and the search."""

    def _ask(self, fit: Fit, fh: Any, X: Any) -> Answers:
        """Ask without making the horizon the default."""
        return fit.ask(self._horizon(fh, X), self._check_X(X)[0])

    def predict_total(
        self, fh: Any, X: Any = None, *, by: Any = None, alpha: Any = None
    ) -> pd.DataFrame:
        """Return each series' total over the steps in ``fh``, with its quantiles.

        The mean is the sum of the point forecasts. Quantiles do not add up, so they come from the
        sums of a fifth of ``n_paths`` paths, which have the distribution of the intervals at each
        step. In a hierarchy they are moved and widened as the intervals are.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon
            The future steps to add up. An int n is steps 1 to n.
        X : DataFrame or array, optional
            Regressors for those steps.
        by : str, optional
            A pandas alias, such as "MS", for a total in each period. A period under way includes
            what was observed in it. One that ``fh`` does not finish is left out, with a warning
            if that leaves a series without any.
        alpha : float or list of float, optional
            The probabilities of the quantiles. A reorder point is the one at the service level.

        Returns
        -------
        DataFrame
            A row for each series, or for each series and period. The columns are "mean" and the
            probabilities.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> forecaster = ETSForecaster().fit(load_airline()[:"1960-08"])
        >>> forecaster.predict_total(3, alpha=0.95).columns.tolist()
        ['mean', 0.95]
        >>> forecaster.predict_total(6, by="Y").round(-3)  # doctest: +NORMALIZE_WHITESPACE
                  mean
        Period
        1960    6000.0
        """
        levels = [] if alpha is None else read_probabilities("alpha", alpha)
        return totals.table(self._ask(fit_of(self), fh, X), by, levels)

    def predict_residuals(self, y: Any = None, X: Any = None) -> LikeY:
        """Return y less its prediction, which in a hierarchy is the reconciled one.

        Parameters
        ----------
        y : like y in ``fit``, optional
            Values in or after the sample. None takes the history, for its one-step residuals.
        X : DataFrame or array, optional
            Regressors for the rows of y after the history.

        Returns
        -------
        The residuals, in the container that y came in at the fit.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> y = load_airline()
        >>> forecaster = ETSForecaster().fit(y[:-12])
        >>> len(forecaster.predict_residuals()), len(forecaster.predict_residuals(y[-12:]))
        (132, 12)
        """
        fit = fit_of(self).showing(totals=False)
        if y is None:
            return self._like_y(fit.residuals())
        return self._like_y(fit.errors(in_order(as_floats(y, "y")), self._check_X(X)[0]))

    def simulate(
        self,
        fh: Any,
        *,
        X: Any = None,
        repetitions: int = 1,
        anchor: Any = "end",
        random_errors: Any = None,
        random_state: options.Seed = None,
        joint: options.Switch = "auto",
    ) -> pd.Series | pd.DataFrame:
        """Draw sample paths. Those of a hierarchy add up, and centre on its forecasts.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon
            Steps count from the anchor, which is step 1.
        X : DataFrame or array, optional
            Regressors for the steps after the history.
        repetitions : int
            The number of paths for each series.
        anchor : "start", "end", int, str, Timestamp or Period
            The first simulated step. Paths are conditional on all values before it.
        random_errors : None, "bootstrap", scipy distribution or array
            None draws normal shocks and "bootstrap" resamples the fit's. A distribution is fitted
            to those first, unless it is frozen. An array has the shape (steps, repetitions).
        random_state : int, Generator or RandomState, optional
            None uses the forecaster's own.
        joint : {"auto", True, False}
            Whether the paths of different series move together as their past errors did, which
            sums over series need. "auto" says so in a search with shrinkage, and in a hierarchy.

        Returns
        -------
        Series or DataFrame
            A Series for one repetition, and otherwise a column for each path.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> paths = ETSForecaster().fit(load_airline()).simulate(12, repetitions=1000)
        >>> paths.shape
        (12, 1000)
        >>> bool((paths.max() > 700).mean() < 0.5)  # the chance that some month passes 700
        True
        """
        fit = fit_of(self)
        count = checks.count("repetitions", repetitions)
        seed = None if random_state is None else checks.seed("random_state", random_state)
        joint = checks.one_of("joint", joint, ("auto", True, False))
        answers = self._ask(fit.stopped_at(horizon.anchor_positions(fit.panel, anchor)), fh, X)
        return answers.in_future("simulate").paths(Draws(count, random_errors, seed, joint))

    def rewind(self, anchor: Any) -> Self:
        """Return a copy with the same parameters whose first forecast step is ``anchor``.

        Parameters
        ----------
        anchor : "start", "end", int, str, Timestamp or Period
            An int is a position in each series, and counts from its end if it is negative.

        Returns
        -------
        A fitted forecaster whose states have seen only the values before the anchor.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> earlier = ETSForecaster().fit(load_airline()).rewind("1960-01")
        >>> earlier.predict(2).index.astype(str).tolist()
        ['1960-01', '1960-02']
        """
        fit = fit_of(self)
        return holding(self, fit.stopped_at(horizon.anchor_positions(fit.panel, anchor)))

    def select(self, series: Any) -> Self:
        """Return a new fitted forecaster for some series, which needs only their ``X``.

        A hierarchy refuses, since each of its forecasts depends on all the others.

        Parameters
        ----------
        series : label or list of labels
            They keep the order that they have in the panel. An unknown one is an error.

        Examples
        --------
        >>> import pandas as pd
        >>> from skets import ThetaForecaster
        >>> y = pd.DataFrame({"tea": [4, 5, 6, 5], "jam": [2, 1, 0, 0]})
        >>> list(ThetaForecaster().fit(y).select("jam").predict(1))
        ['jam']
        """
        if (fit := fit_of(self)).has_totals:
            raise ValueError(
                "select is not offered in a hierarchy, where each forecast is reconciled with all "
                "the others. Forecast the whole, and take the rows that you need."
            )
        return copy.copy(self)._reduced_to(labels.only(fit.panel, series))

    def ignore(self, times: Any, series: Any = None, *, update_params: bool = True) -> Self:
        """Treat past values as unknown, such as those of days out of stock.

        A later update may give those steps values again.

        Parameters
        ----------
        times : list or slice of time stamps, or MultiIndex
            A slice includes its end. A MultiIndex names rows of y, each by its series and stamp.
        series : label or list of labels, optional
            The series to change. None is all of them.
        update_params : bool
            True refits those series, as with NaN there. False keeps their parameters.

        Returns
        -------
        self
            The forecaster. After an error it is as it was.

        Examples
        --------
        >>> import pandas as pd
        >>> from skets import ETSForecaster
        >>> y = pd.Series([5, 5, 5, 5, 5, 0, 0], pd.date_range("2024-03-01", periods=7))
        >>> ETSForecaster().fit(y).ignore(slice("2024-03-06", None)).predict(1).round().item()
        5.0
        """
        checks.flag("update_params", update_params)
        y = ignoring.erasing(fit_of(self).panel, times, series)
        return self._update(y, None, update_params) if len(y) else self

    def effects(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Return what each regressor and each holiday adds to the forecast, in the units of y.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon, optional
            None describes the history.
        X : DataFrame or array, optional
            Regressors for the future steps.

        Returns
        -------
        DataFrame
            The rows of ``components``, with a column for each regressor and each holiday.

        Notes
        -----
        An effect counts from zero. In a search, that of a regressor that has never been zero
        counts from its usual value. Holidays are put back first and then the regressors, from left
        to right, so the effects add up even where they multiply. Holidays on one day share equally.

        Examples
        --------
        >>> import pandas as pd
        >>> from skets import ETSForecaster
        >>> X = pd.DataFrame({"promo": [0, 0, 1, 0, 0, 0, 1, 1, 0, 0, 0, 0, 1, 0]})
        >>> model = ETSForecaster().fit(20 + 10 * X["promo"][:12], X)
        >>> model.effects(2, X)["promo"].round().tolist()
        [10.0, 0.0]
        """
        fit = fit_of(self)
        return fit.history(Answers.effects) if fh is None else self._ask(fit, fh, X).effects()

    def components(self, fh: Any = None, X: Any = None) -> pd.DataFrame:
        """Return the states, fitted values and residuals; with ``fh``, the forecast's parts.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon, optional
            Future steps. None describes the history.
        X : DataFrame or array, optional
            Regressors for those steps.

        Returns
        -------
        DataFrame
            A row for each series and step, and a column for each part that the models have.

        Notes
        -----
        The history has ``level``, ``trend`` and ``seasonal`` after each step, ``fitted``,
        ``residual`` and ``standardised_residual``. The future has those three parts and
        ``forecast``. Theta's has ``trend``, ``ses`` and ``seasonal``, with the trend not yet
        weighted by 1 - 1/theta. Further columns appear where they apply:

        - ``regression`` and ``autoregression``: what regressors and autocorrelated errors add.
        - ``seasonal_<period>``: each of several seasons.
        - ``yearly`` and ``smooth_<period>``: what a smooth season adds.
        - ``holiday`` and ``day_of_month``: what the calendar adds.
        - ``chance`` and ``size``: the two parts of sparse demand.

        A multiplicative trend or season is a factor. When models are combined, the states and
        standardised residuals in the sample are those of the model with the most weight, and
        everything else describes the combination. With several columns in y, the column becomes
        an index level before time, as it does in ``simulate``.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> parts = ETSForecaster().fit(load_airline()).components(fh=12)
        >>> parts[["level", "trend", "seasonal", "forecast"]].shape
        (12, 4)
        """
        if fh is None:
            return fit_of(self).components()
        return self._ask(fit_of(self), fh, X).in_future("components").parts()

    def summary(self, series: Any = None) -> summary.Summary:
        """Describe the fit, as text or notebook HTML. A panel gets a row for each series.

        ``series`` is the label of one series of a panel, to describe it in full.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster().fit(load_airline())
        >>> "ETS(M,A,M)" in str(model.summary())
        True
        """
        fit = fit_of(self).showing(totals=True)
        if series is not None or fit.shown.is_single:
            return fit.summary(series)
        if isinstance(fit, Fitted):
            return summary.summarise_panel(fit, fit_of(self).settings.spec)
        table = fit.by_series(
            lambda m: summary.summarise_panel(m, m.settings.spec).tables["Series"]
        )
        notes = ["A row describes a series' heaviest model. Pass series= for the details of one."]
        title = f"{type(self).__name__} for {len(table):,} series"
        return summary.Summary(title, notes, {"Series": table})

    def diagnostics(self) -> pd.DataFrame:
        """Return a row for each series, to sort for the fits that need a look.

        ``mase`` and ``bias`` are the mean absolute and the mean one-step error, in units of the
        seasonal naive forecast's mean absolute error. A positive bias means predictions that
        are too high. ``ljung_box_p`` tests the residuals for autocorrelation, ``zeros`` is the
        share of zeros, and ``outliers`` counts the values that were set aside. For ETS,
        ``fallback`` names the naive rules that have weight. ``flags`` names what looks wrong, and
        ``n_flags`` counts it. The flag ``stopped selling`` marks a series that ends in more zeros
        than its model can explain, and ``two readings`` one whose full and plain readings differ
        much. Sort by ``at_stake``, the sum of the absolute one-step errors over the last shortest
        cycle or the last step, in which values that were set aside count.

        A hierarchy has a row on the own model of each series and total. ``season_from`` labels the
        sum whose season a series has borrowed, and ``stopped`` marks those that are zero because
        their rows have ended.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster().fit(load_airline())
        >>> bool(model.diagnostics()["mase"].item() < 1)
        True
        """
        return fit_of(self).showing(totals=True).diagnostics()

    @property
    def failure_(self) -> Any:
        """Why each series has no model, or None. Only ``on_error="nan"`` lets that happen."""
        fit = fit_of(self).showing(totals=True)
        table = fit.by_series(lambda m: Parameters(m).failure().astype(object).to_frame("failure"))
        return table["failure"]

    def plot(
        self,
        fh: Any = None,
        coverage: float | Sequence[float] | None = (0.8, 0.95),
        in_sample: bool = False,
        ax: Any = None,
        *,
        X: Any = None,
        series: Any = None,
        history: options.History = "auto",
    ) -> "Axes | Any":
        """Draw a fan chart and return its axes.

        Outside a hierarchy, ticks mark the holidays and the regressors of zeros and ones.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon, optional
            None repeats the last horizon. If there was none, it draws a cycle or two.
        coverage : float or list of float, optional
            A band for each.
        in_sample : bool
            Whether to add the one-step predictions.
        ax : matplotlib axes, optional
            Where to draw. With a list of series, a list of as many axes.
        X : DataFrame or array, optional
            Regressors for the future steps.
        series : label or list of labels
            Which series of a panel to draw. A list gets a chart each, and an array of axes. In
            a hierarchy, the levels that a label leaves off are added up: None is the grand total.
        history : "auto", "all" or int
            How many past steps to draw. "auto" leaves out the early part of a long series.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster().fit(load_airline())
        >>> axes = model.plot(fh=24, coverage=0.9)
        >>> axes.set_title("Passengers").get_text()
        'Passengers'
        """
        fit = fit_of(self).showing(totals=True)
        levels = read_coverage(coverage, skipped=(0, 1))  # these have no band to draw
        history = plots.check_history(history)
        in_sample, listed = checks.flag("in_sample", in_sample), plots.several(series)
        X, fh = self._check_X(X)[0], self._fh if fh is None else fh
        chosen = listed or [series]
        if fit.is_separable:
            asked = [self._ask_one(fit, label, fh, X) for label in chosen]
            charts = [chart.fan_charts(each, [None], levels)[0] for each in asked]
        else:
            fh = chart.default_horizon(next(fit.models())[0]) if fh is None else fh
            charts = chart.fan_charts(self._ask(fit, fh, X), chosen, levels)
        axes = plots.axes_for(len(charts), ax)
        for draw, own in zip(charts, axes, strict=True):
            draw(in_sample, history, own)
        return axes if listed else axes[0]

    def _ask_one(self, fit: Fit, label: Any, fh: Any, X: Any) -> Answers:
        one = fit.model_of(label, listable=True)
        if isinstance(X, pd.DataFrame) and X.index.nlevels > 1:
            X = fit.panel.rows_of(label, X)
        if fit.panel.regressors and not one.panel.regressors:  # a winner may take none
            X = None
        return self._ask(one, chart.default_horizon(one, X) if fh is None else fh, X)

    def plot_components(
        self, series: Any = None, *, history: options.History = "auto"
    ) -> "Figure | Any":
        """Draw the states and residuals, and return the figure.

        ``series`` and ``history`` are as in ``plot``. A list of series gets a list of figures.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ETSForecaster
        >>> model = ETSForecaster().fit(load_airline())
        >>> len(model.plot_components().axes) > 1
        True
        """
        fit = fit_of(self).showing(totals=True)
        history, listed = plots.check_history(history), plots.several(series)
        fits = [fit.model_of(label, listable=True) for label in listed or [series]]
        figures = [plots.states(one, history) for one in fits]
        return figures if listed else figures[0]

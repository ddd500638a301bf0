"""Forecasters in scikit-learn: a regressor around one, and a scorer for one."""

import traceback
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.metrics import mean_absolute_error
from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data
from sktime.forecasting.base import ForecastingHorizon

from skets.core.settings import checks
from skets.forecasters import caller
from skets.forecasters.arguments import read_probabilities
from skets.forecasters.ets import ETSForecaster
from skets.forecasters.shell import Shell, fit_of
from skets.forecasters.sktime_adapter import all_or_nothing
from skets.panel import horizon
from skets.panel.calendar import localise
from skets.panel.floats import as_floats
from skets.panel.rows import in_order, index_rows, plain_times, read_rows
from skets.tables import features
from skets.tables.text import cut_to_local, is_text, parse_times, shows_one_time_of_day

_SPLIT_BY_DATE = "Split the rows by date, with PanelTimeSeriesSplit."


class ForecastRegressor(RegressorMixin, BaseEstimator):
    """A forecaster as a scikit-learn regressor, for pipelines, searches and ensembles.

    Each row is a time stamp of a series, and its other columns are regressors. ``predict``
    answers for exactly the rows in X: in any order, in or out of the sample.

    Parameters
    ----------
    forecaster : sktime forecaster, optional
        ``ETSForecaster()`` by default.
    time : column name or position, optional
        The column with the time stamps. None takes X's time index. Without one, the rows in
        ``fit`` are consecutive steps and those in ``predict`` are the next ones.
    id : column name or position, or a list of them, optional
        The columns that tell the series of a long table apart. Without it, an index of series and
        time stamps is a panel.

    Attributes
    ----------
    forecaster_ : sktime forecaster
        The fitted clone.

    Examples
    --------
    >>> import pandas as pd
    >>> from skets import ForecastRegressor
    >>> X = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=12)})
    >>> model = ForecastRegressor(time="day").fit(X[:8], [1, 2, 3, 4, 5, 6, 7, 8])
    >>> model.predict(X[10:]).round(6).tolist()
    [11.0, 12.0]
    """

    __module__ = "skets"  # stored regressors name the public path
    _date_format: str | None
    # These defaults also serve regressors that were stored without them.
    id: Any = None
    _by_local_clock = False  # whether the text in fit had UTC offsets, and one time of day
    _labels: Sequence[Any] = ()  # the regressors that are not numbers
    _latest: pd.DataFrame | None = None  # of a panel: each series' last row of regressors

    def __init__(self, forecaster: Any = None, time: Any = None, id: Any = None) -> None:
        self.forecaster = forecaster
        self.time = time
        self.id = id

    def set_params(self, **params: Any) -> Self:
        """Set parameters. One of the default forecaster's brings that forecaster into being.

        Parameters
        ----------
        **params
            Values by name. The forecaster's own start with ``forecaster__``.

        Returns
        -------
        self
            The regressor.

        Examples
        --------
        >>> from skets import ForecastRegressor
        >>> ForecastRegressor().set_params(forecaster__sp=7).forecaster.sp
        7
        """
        nested = any(name.startswith("forecaster__") for name in params)
        if nested and params.get("forecaster", self.forecaster) is None:
            params["forecaster"] = ETSForecaster()
        return super().set_params(**params)

    def fit(self, X: Any, y: Any) -> Self:
        """Fit the forecaster to y, in the order of the time stamps.

        Parameters
        ----------
        X : table or array
            A row for each value, with its time stamp, its series and its regressors.
        y : array
            The values. NaN marks a missing one.

        Returns
        -------
        self
            The fitted regressor.

        Examples
        --------
        >>> import pandas as pd
        >>> from skets import ForecastRegressor
        >>> X = pd.DataFrame(index=pd.date_range("2024-01-01", periods=6))
        >>> ForecastRegressor().fit(X, [3, 4, 3, 5, 4, 4]).forecaster_.is_fitted
        True
        """
        if y is None:
            raise ValueError("ForecastRegressor requires y to be passed, but the target y is None.")
        with all_or_nothing(self):
            given = ETSForecaster() if self.forecaster is None else self.forecaster
            self.forecaster_, self._latest = clone(given), None
            self._fit(self._read(X, reset=True), y)
        return self

    def _fit(self, rows: pd.DataFrame, y: Any) -> None:
        y = check_array(
            y, ensure_2d=False, dtype=float, ensure_all_finite="allow-nan", input_name="y"
        )
        check_consistent_length(rows, y := column_or_1d(y, warn=True))
        if not rows.index.is_unique:
            raise ValueError(
                f"X has several rows for {rows.index[rows.index.duplicated()][0]}. If they belong "
                "to different series, name the columns that tell those apart in id=. Otherwise "
                "drop the duplicates, or combine them with to_panel."
            )
        rows = rows.iloc[order := rows.index.argsort()]
        target = pd.Series(y[order], rows.index)
        if rows.index.nlevels > 1:
            target = target.to_frame()
            self._latest = rows.iloc[index_rows(rows.index)[1][1:] - 1]
        self.forecaster_.fit(target, X=rows if self.regressors_ else None)

    def predict(self, X: Any) -> np.ndarray:
        """Return a prediction for each row.

        Parameters
        ----------
        X : table or array
            The time stamps, the series and the regressors, in the columns that ``fit`` had.

        Returns
        -------
        ndarray
            The predictions, in the order of the rows.

        Examples
        --------
        >>> import pandas as pd
        >>> from skets import ForecastRegressor
        >>> X = pd.DataFrame(index=pd.date_range("2024-01-01", periods=6))
        >>> ForecastRegressor().fit(X[:4], [5, 5, 5, 5]).predict(X[4:]).tolist()
        [5.0, 5.0]
        """
        return self._answer(X, "predict")[:, 0]

    def predict_quantiles(self, X: Any, alpha: float | Sequence[float]) -> np.ndarray:
        """Return quantiles of the prediction for each row.

        Parameters
        ----------
        X : table or array
            As in ``predict``.
        alpha : float or list of float
            The probabilities.

        Returns
        -------
        ndarray
            A row for each row of X, and a column for each probability.

        Examples
        --------
        >>> import pandas as pd
        >>> from skets import ForecastRegressor
        >>> X = pd.DataFrame(index=pd.date_range("2024-01-01", periods=9))
        >>> model = ForecastRegressor().fit(X[:6], [3, 4, 3, 5, 4, 4])
        >>> model.predict_quantiles(X[6:], [0.1, 0.9]).shape
        (3, 2)
        """
        return self._answer(X, "predict_quantiles", alpha=read_probabilities("alpha", alpha))

    def _answer(self, X: Any, method: str, **options: Any) -> np.ndarray:
        check_is_fitted(self)
        rows = self._read(X, reset=False)
        index, turn = rows.index, np.zeros(len(rows), int)
        result = np.full((len(rows), len(options.get("alpha", [0.5]))), np.nan)
        tolerant = getattr(self.forecaster_, "on_error", None) == "nan"
        known = self._has_history(index, tolerant)
        if not index.is_unique:  # rows with one stamp are scenarios, and are asked for in turn
            turn = rows.groupby(level=list(range(index.nlevels))).cumcount().to_numpy()
        for each in np.unique(turn[known]):
            own = known & (turn == each)
            fh, regressors = self._question(rows[own])
            answer = getattr(self.forecaster_, method)(fh, X=regressors, **options)
            result[own] = pd.DataFrame(answer).reindex(index[own])
        if (lacking := np.isnan(result).any(axis=1)).any() and not tolerant:
            raise ValueError(
                f"There is no prediction for {index[lacking][0]}. A forecaster cannot look back "
                f"before its data. {_SPLIT_BY_DATE}"
            )
        return result

    def _has_history(self, index: pd.Index, tolerant: bool) -> np.ndarray:
        """Tell which rows are of a series that ``fit`` has seen."""
        if self._latest is None:
            return np.ones(len(index), bool)
        _warn_of_partial_test(self._latest.index, index)
        known = self._latest.index.droplevel(-1).get_indexer(index.droplevel(-1)) >= 0
        if not known.all() and not tolerant:
            raise ValueError(
                f"The series {index[~known].droplevel(-1).tolist()[0]!r} had no rows in fit. "
                f"{_SPLIT_BY_DATE} Leave out a series that starts later, or get NaN for it with "
                'the forecaster\'s on_error="nan".'
            )
        return known

    def _question(self, rows: pd.DataFrame) -> tuple[ForecastingHorizon, pd.DataFrame | None]:
        """Return a horizon that covers the rows, and regressors for all series in that horizon."""
        if self._latest is not None and isinstance(self.forecaster_, Shell):
            # Each series has its own end and calendar, so one's dates may not exist for another.
            panel = fit_of(self.forecaster_).showing(totals=False).shown
            asked = read_rows(pd.Series(0.0, rows.index), None)
            group, positions, _ = horizon.locate_rows(panel, asked)
            fh = ForecastingHorizon(pd.Index(np.unique(positions - panel.stop[group] + 1)))
        else:
            stamps = rows.index.unique(-1).sort_values()
            fh = ForecastingHorizon(stamps, is_relative=False)
        if self._latest is None or not self.regressors_:
            return fh, rows.sort_index() if self.regressors_ else None
        keys = self._latest.index.droplevel(-1)
        if fh.is_relative:
            grid = panel.grid_index(panel.stop[:, None] - 1 + fh.to_numpy())
        else:
            grid = pd.concat(dict.fromkeys(keys, stamps.to_series())).index
        # Where nothing was asked, a series keeps its last regressors.
        unasked = grid[~grid.isin(rows.index)].set_names(rows.index.names)
        filler = self._latest.iloc[keys.get_indexer(unasked.droplevel(-1))].set_axis(unasked)
        return fh, pd.concat([rows, filler] if len(filler) else [rows]).sort_index()

    def _read(self, X: Any, reset: bool) -> pd.DataFrame:
        """Return the regressors, under an index of the series and the time stamps."""
        if features.is_table(X):
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            X = validate_data(self, X, reset=reset, dtype="numeric" if self.time is None else None)
        table = features.as_pandas(X)
        keys, stamps = features.read_index(table.index, numbered=self.time is None)
        named = []
        if self.id is not None:
            names = self.id if checks.is_sequence(self.id) else [self.id]
            named = keys = [features.column(table, "id", name) for name in names]
        if self.time is not None:
            named = [*named, column := features.column(table, "time", self.time)]
            codes, distinct = pd.factorize(column, use_na_sentinel=False)
            stamps = self._read_stamps(plain_times(distinct), f"column {column.name!r}", reset)
            stamps = stamps[codes]
        table = table.loc[:, ~table.columns.isin([each.name for each in named])]
        if reset:
            self._choose_regressors(table, stamps is not None)
        index = self._index(keys, stamps, len(table), reset)
        table = table.set_axis(self.regressors_, axis=1).set_axis(index)
        if numbers := [name for name in self.regressors_ if name not in self._labels]:
            floats = check_array(table[numbers], dtype=float, input_name="X", estimator=self)
            table[numbers] = floats
        return table

    def _choose_regressors(self, table: pd.DataFrame, dated: bool) -> None:
        self.dated_, self.regressors_ = dated, list(table.columns)
        advice = features.advice_on_dates(table, as_text=not dated)
        if advice and any(kind.kind != "M" for kind in table.dtypes):  # alone, they pass as numbers
            raise ValueError(f"{advice} A regressor must hold numbers or labels.")
        advice = advice or (
            "Set time=, or keep a time index through the pipeline with "
            'set_output(transform="pandas").'
        )
        if not dated and self.id is not None:
            raise ValueError(f"X has no time stamps, which id needs. {advice}")
        if not dated:
            caller.warn(
                "X has no time stamps, so its rows count as consecutive steps: a gap or a shuffle "
                f"goes unseen. {advice}"
            )
        categories = self.forecaster_.get_tag("capability:categorical_in_X", False, False)
        self._labels = features.label_columns(table, numbers_too=categories)

    def _index(
        self, keys: list[pd.Index], stamps: pd.Index | None, length: int, reset: bool
    ) -> pd.Index:
        if not self.dated_:
            return pd.RangeIndex(length) + (0 if reset else self.forecaster_.cutoff[0] + 1)
        if stamps is None:
            raise ValueError("X had time stamps in fit, but has none here. Keep its time index.")
        if not reset and self._latest is None:
            return stamps
        if self._latest is not None and len(keys) + 1 != self._latest.index.nlevels:
            raise ValueError("X must tell the series apart as it did in fit. Keep its index.")
        for key in keys:
            if key.hasnans:
                raise ValueError(f"The id {key.name!r} is missing in a row. Fill it in or drop it.")
        return pd.MultiIndex.from_arrays([*keys, stamps]) if keys else stamps

    def _read_stamps(self, column: pd.Index, name: str, reset: bool) -> pd.Index:
        """Read the time column as it was read in fit, since a few rows may not show how."""
        if reset:
            stamps, self._date_format = parse_times(column, name)
            self._by_local_clock = is_text(column) and shows_one_time_of_day(column)
            return stamps
        stamps = parse_times(column, name, self._date_format).stamps
        if not is_text(column) or self._date_format is None:
            return stamps
        zone = getattr(self.forecaster_.cutoff, "tz", None)
        if zone is not None and not self._by_local_clock:
            # Rows with one time of day and two offsets are still moments, as those in fit were.
            zoned = stamps.tz is None and shows_one_time_of_day(column)
            return pd.to_datetime(column, format=self._date_format, utc=True) if zoned else stamps
        local = pd.Index(cut_to_local(column.to_series(), whole_clock=False), dtype=object)
        return localise(parse_times(local, name, self._date_format).stamps, zone)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "forecaster_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Without regressors, a forecaster has nothing to score with on rows in no order.
        get_tag = getattr(self.forecaster, "get_tag", None)
        tags.regressor_tags.poor_score = get_tag is not None and not get_tag("capability:exogenous")
        return tags


def _warn_of_partial_test(ends: pd.Index, tested: pd.Index) -> None:
    """Warn of series that a score leaves out, though the fit saw them on the dates that it tests.

    ``ends`` labels each series' last row. One that had ended before the test is not missed.
    """
    # To predict some of the series is nothing wrong, unless scikit-learn makes a score of it.
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    if not any(name.startswith("sklearn.metrics.") for name in callers):
        return
    untested = ends[~ends.droplevel(-1).isin(tested.droplevel(-1).unique())]
    if (untested.get_level_values(-1) >= tested.get_level_values(-1).min()).any():
        caller.warn(
            f"This split tests only {len(ends) - len(untested):,} of {len(ends):,} series, as when "
            f"a long table is cut by position. {_SPLIT_BY_DATE}"
        )


def forecast_scorer(
    forecaster: Any, y: Any, metric: Callable[[Any, Any], float] = mean_absolute_error
) -> float:
    """Score a fitted forecaster on held-out y as minus its error, so that higher is better.

    Pass it as ``scoring=`` to search over a forecaster directly.

    Parameters
    ----------
    forecaster : sktime forecaster
        It must be fitted.
    y : Series, DataFrame or array
        Values are matched by time stamp; an array is the next steps. Missing values are left out.
    metric : callable
        A loss of the actual and the predicted values. To choose another in a search, pass
        ``functools.partial(forecast_scorer, metric=...)``.

    Returns
    -------
    float
        Minus the loss.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
    >>> from sktime.datasets import load_airline
    >>> from skets import HoltWintersForecaster, forecast_scorer
    >>> grid = {"seasonal": [None, "mul"]}
    >>> cv = TimeSeriesSplit(n_splits=3, test_size=12)
    >>> search = GridSearchCV(HoltWintersForecaster(), grid, cv=cv, scoring=forecast_scorer)
    >>> search.fit(load_airline()).best_params_
    {'seasonal': 'mul'}
    """
    if isinstance(y, pd.Series | pd.DataFrame):
        y = in_order(as_floats(y, "y"))
        if y.index.nlevels > 1 and isinstance(forecaster, Shell):
            panel = fit_of(forecaster).panel
            _warn_of_partial_test(panel.grid_index(panel.stop[:, None] - 1), y.index)
        errors = forecaster.predict_residuals(y)
        if y.ndim == 2 and y.shape[1] > 1:
            y = y[errors.columns]
        actual = np.ravel(y)
        predicted = actual - np.ravel(errors)
    else:
        actual, predicted = np.ravel(np.asarray(y, float)), np.ravel(forecaster.predict(len(y)))
    seen = ~np.isnan(actual)
    return -float(metric(actual[seen], predicted[seen]))

"""Forecasters in scikit-learn: a regressor around one, and a scorer for one."""

import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.metrics import mean_absolute_error
from sklearn.utils import Tags, check_array, check_consistent_length, column_or_1d
from sklearn.utils.validation import check_is_fitted, validate_data
from sktime.forecasting.base import ForecastingHorizon

from skets.forecasters.ets import ETSForecaster
from skets.panel.floats import as_floats
from skets.panel.rows import in_order, plain_times
from skets.tables.text import cut_to_local, is_text, parse_times, shows_one_time_of_day

_TIME_INDEXES = (pd.DatetimeIndex, pd.PeriodIndex, pd.TimedeltaIndex)


class ForecastRegressor(RegressorMixin, BaseEstimator):
    """A forecaster as a scikit-learn regressor, for pipelines, searches and ensembles.

    Each row is a time stamp, and its other columns are regressors. ``predict`` answers for
    exactly the stamps in X: in any order, in or out of the sample.

    Parameters
    ----------
    forecaster : sktime forecaster, optional
        ``ETSForecaster()`` by default.
    time : column name or position, optional
        The column with the time stamps. None takes X's time index. Without one, the rows in
        ``fit`` are consecutive steps and those in ``predict`` are the next ones.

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
    _by_local_clock = False  # whether the text in fit had UTC offsets, and one time of day

    def __init__(self, forecaster: Any = None, time: Any = None) -> None:
        self.forecaster = forecaster
        self.time = time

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
            A row for each value, with its time stamp and its regressors.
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
        before = dict(self.__dict__)
        try:
            stamps, features = self._split(X, reset=True)
            target = check_array(
                y, ensure_2d=False, dtype=float, ensure_all_finite="allow-nan", input_name="y"
            )
            target = column_or_1d(target, warn=True)
            check_consistent_length(features, target)
            self.dated_ = stamps is not None
            if stamps is None:
                stamps = pd.RangeIndex(len(target))
                warnings.warn(
                    "X has no time stamps, so its rows count as consecutive steps: a gap or a "
                    "shuffle goes unseen. Set time=, or keep a time index through the pipeline "
                    'with set_output(transform="pandas").',
                    UserWarning,
                    stacklevel=2,
                )
            forecaster = ETSForecaster() if self.forecaster is None else clone(self.forecaster)
            regressors = self._frame(features, stamps)
            self.forecaster_ = forecaster.fit(
                pd.Series(target, stamps).sort_index(),
                X=None if regressors is None else regressors.sort_index(),
            )
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise
        return self

    def predict(self, X: Any) -> np.ndarray:
        """Return a prediction for each row.

        Parameters
        ----------
        X : table or array
            The time stamps and the regressors, in the columns that ``fit`` had.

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
        check_is_fitted(self)
        stamps, features = self._split(X, reset=False)
        if not self.dated_:
            stamps = pd.RangeIndex(1, len(features) + 1) + self.forecaster_.cutoff[0]
        elif stamps is None:
            raise ValueError("X had time stamps in fit, but has none here. Keep its time index.")
        result = np.empty(len(stamps))
        # Rows with one stamp are scenarios, and are asked for in turn.
        turn = pd.Series(0, stamps).groupby(level=0).cumcount().to_numpy()
        for each in range(turn.max(initial=-1) + 1):
            rows = np.flatnonzero(turn == each)
            rows = rows[stamps[rows].argsort()]
            fh = ForecastingHorizon(stamps[rows], is_relative=False)
            result[rows] = self.forecaster_.predict(fh, X=self._frame(features[rows], stamps[rows]))
        if np.isnan(result).any():
            raise ValueError(
                f"There is no prediction for {stamps[np.isnan(result)][0]}. A forecaster cannot "
                "look back before its data: split with TimeSeriesSplit."
            )
        return result

    def _frame(self, features: np.ndarray, stamps: pd.Index) -> pd.DataFrame | None:
        return pd.DataFrame(features, stamps, self.regressors_) if features.shape[1] else None

    def _split(self, X: Any, reset: bool) -> tuple[pd.Index | None, np.ndarray]:
        """Return the time stamps, if there are any, and the regressors."""
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
            table = X
        elif self.time is not None and _is_foreign_frame(X):
            validate_data(self, X, reset=reset, skip_check_array=True)
            table = _as_pandas(X)
        else:
            dtype = "numeric" if self.time is None else None
            table = pd.DataFrame(validate_data(self, X, reset=reset, dtype=dtype))
        index = plain_times(table.index)
        stamps = index if isinstance(index, _TIME_INDEXES) else None
        if self.time is not None:
            name = self.time
            if name not in table.columns and isinstance(name, int) and abs(name) < table.shape[1]:
                name = table.columns[name]
            if name not in table.columns:
                raise ValueError(
                    f"time={self.time!r} is not among the columns of X, {list(table.columns)}. "
                    'In a pipeline, keep the names with set_output(transform="pandas").'
                )
            stamps = self._read_stamps(
                plain_times(pd.Index(table[name])), f"column {name!r}", reset
            )
            table = table.drop(columns=name)
        if reset:
            self.regressors_ = list(table.columns)
        if not table.shape[1]:
            return stamps, np.empty(table.shape)
        return stamps, check_array(table, dtype=float, input_name="X", estimator=self)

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
        return parse_times(local, name, self._date_format).stamps.tz_localize(zone)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "forecaster_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Without regressors, a forecaster has nothing to score with on rows in no order.
        has_tags = hasattr(self.forecaster, "get_tag")
        tags.regressor_tags.poor_score = has_tags and not self.forecaster.get_tag(
            "capability:exogenous"
        )
        return tags


def _is_foreign_frame(X: Any) -> bool:
    """Tell a Polars or Arrow table, whose dates would turn into numbers in one array."""
    return hasattr(X, "to_pandas") and hasattr(X, "schema")


def _as_pandas(table: Any) -> pd.DataFrame:
    if not hasattr(table, "iter_columns"):
        return table.to_pandas()
    # Polars' own conversion needs pyarrow, which Polars does not bring.
    columns = {}
    for column in table.iter_columns():
        values, zone = pd.Series(column.to_numpy()), getattr(column.dtype, "time_zone", None)
        columns[column.name] = values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values
    return pd.DataFrame(columns)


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
        errors = forecaster.predict_residuals(y)
        if y.ndim == 2 and y.shape[1] > 1:
            y = y[errors.columns]
        actual = np.ravel(y)
        predicted = actual - np.ravel(errors)
    else:
        actual, predicted = np.ravel(np.asarray(y, float)), np.ravel(forecaster.predict(len(y)))
    seen = ~np.isnan(actual)
    return -float(metric(actual[seen], predicted[seen]))

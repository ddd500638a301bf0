"""What sktime's and scikit-learn's machinery needs from a forecaster, and where it needs help."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import InputTags, Tags, TargetTags
from sktime.datatypes import convert_to
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skets.forecasters import storage
from skets.forecasters.attributes import FittedParameter
from skets.models.settings import checks
from skets.models.settings.limits import MAX_HORIZON, MAX_LENGTH, require_within
from skets.panel import horizon
from skets.panel.fitted import Fitted
from skets.panel.floats import as_floats
from skets.panel.rows import in_order, read_rows
from skets.report.parameters import Parameters

_CALLBACK_STATE = ("_parent_callback_ctx", "_skl_callbacks")
_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


def _is_panel(data: Any) -> bool:
    return isinstance(data, pd.DataFrame) and data.index.nlevels > 1


def _dates(fh: Any) -> list[Any]:
    """Return the dates, periods or texts of them that fh lists, if it does."""
    listed = list(fh) if isinstance(fh, list | tuple) else [fh]
    return listed if listed and isinstance(listed[0], str | pd.Period | pd.Timestamp) else []


def read_horizon(fh: Any, cutoff: pd.Index | None = None) -> ForecastingHorizon:
    """Return a fresh horizon, refusing a huge one before sktime builds it."""
    relative = None
    if isinstance(fh, ForecastingHorizon):
        fh, relative = fh.to_pandas(), fh.is_relative
    elif dates := _dates(fh):
        fh = pd.Index(dates) if isinstance(dates[0], pd.Period) else pd.to_datetime(dates)
    elif checks.is_integer(fh):
        require_within(fh, MAX_HORIZON, "The horizon fh", "Ask for fewer steps.")
        fh = pd.Index(np.arange(min(fh, 1), fh + 1))
    elif isinstance(fh, range | pd.RangeIndex):
        require_within(len(fh), MAX_LENGTH + MAX_HORIZON, "The length of fh", "Shorten it.")
    found = ForecastingHorizon(list(fh) if isinstance(fh, tuple) else fh, relative, freq=cutoff)
    if not len(found):
        raise ValueError("fh is empty. Give it at least one step.")
    return found


class SktimeAdapter(BaseForecaster):
    """The plumbing under the forecasters."""

    _tags = {  # noqa: RUF012
        "authors": "skets developers",
        "maintainers": "skets developers",
        # Taking every container keeps sktime from looping over series.
        "y_inner_mtype": [*_FRAMES, "pd.Series"],
        "X_inner_mtype": _FRAMES,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": False,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    _fitted: Fitted
    _y_metadata: dict[str, Any]
    _converter_store_y: dict[str, Any]

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Self:
        """Fit a model to each series in y.

        Parameters
        ----------
        y : Series, array, wide DataFrame, panel or hierarchy
            NaN marks a missing value.
        X : DataFrame or array, optional
            Regressors, with a row for each value of y.
        fh : int, list of int or dates, or ForecastingHorizon, optional
            The default horizon for ``predict``.
        """
        with self._all_or_nothing():
            return super().fit(*self._tidy(as_floats(y, "y"), X), fh)

    def predict(self, fh: Any = None, X: Any = None) -> Any:
        """Return point forecasts, in the container that y came in.

        Parameters
        ----------
        fh : int, list of int or dates, or ForecastingHorizon, optional
            Steps count from each series' own end; zero and less are in the sample. An int n is
            steps 1 to n. None repeats the last horizon.
        X : DataFrame or array, optional
            Regressors for the future steps.
        """
        self.check_is_fitted()
        return self._like_y(self._predict(self._check_fh(fh), self._check_X(X)[0]))

    def _like_y(self, frame: pd.DataFrame) -> Any:
        """Return a result in y's container."""
        mtype = self._y_metadata["mtype"]
        if mtype == "pd.Series":
            return frame.iloc[:, 0].rename(self._fitted.panel.series_name)
        if mtype in _FRAMES:
            return frame
        return convert_to(frame, mtype, store=self._converter_store_y, store_behaviour="freeze")

    def fit_predict(self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None) -> Any:
        """Fit, then predict with ``X_pred``, or with X if that is None."""
        return self.fit(y, X, fh).predict(X=X if X_pred is None else X_pred)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Self:
        """Merge y into the history by time stamp, and bring the models up to date.

        Parameters
        ----------
        y : like y in ``fit``
            It may overlap or revise the history, leave a gap, cover a part of a panel or add
            series. An array continues the history.
        X : DataFrame or array, optional
            Regressors for the new rows.
        update_params : bool
            True refits the series in y. False keeps their parameters and moves their states.
        """
        self.check_is_fitted()
        checks.flag("update_params", update_params)
        with self._all_or_nothing(), self._same_output():
            y, panel = as_floats(y, "y"), self._fitted.panel
            if isinstance(y, np.ndarray) and y.size:
                y = horizon.frame_from_array(panel, y, panel.stop, panel.columns, "y")
            return super().update(*self._tidy(y, X, panel.regressors), update_params)

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Update with y, then predict. X holds the regressors for both."""
        return self.update(y, X, update_params).predict(fh, X)

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        before = self.__dict__ | {"_converter_store_y": dict(self._converter_store_y)}
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    @contextmanager
    def _same_output(self) -> Iterator[None]:
        """Answer in the container of the fit, whatever container an update comes in."""
        metadata, store = self._y_metadata, dict(self._converter_store_y)
        columns = self._fitted.panel.columns
        yield
        if len(self._fitted.panel.columns) == len(columns):
            self._y_metadata, self._converter_store_y = metadata, store
        else:
            mtype = metadata["mtype"].replace("pd.Series", "pd.DataFrame")
            names = self._fitted.panel.columns.tolist()
            self._y_metadata = metadata | {
                "mtype": mtype,
                "feature_names": names,
                "n_features": len(names),
            }
            self._converter_store_y = {}

    def _tidy(self, y: Any, X: Any, names: Any = None) -> tuple[Any, Any]:
        """Return y and X in time order. An array X has the rows of y as it was given."""
        if self.get_tag("capability:exogenous"):
            X = as_floats(X.to_frame() if isinstance(X, pd.Series) else X, "X")
            if isinstance(X, np.ndarray) and isinstance(y, pd.Series | pd.DataFrame):
                X = X.transpose(0, 2, 1).reshape(-1, X.shape[1]) if X.ndim == 3 else X
                if len(X) != len(y):
                    raise ValueError(f"X has {len(X)} rows and y has {len(y)}. Give one for each.")
                X = pd.DataFrame(X, y.index, names or None)
        return in_order(y), in_order(X)

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> tuple[Any, ...]:
        """Show sktime one row of a panel.

        Unless the series are sorted by label, it checks their order one by one in Python, three
        times over. That takes up to ten times as long as fitting them.
        """
        X_shown, y_shown = (each.iloc[:1] if _is_panel(each) else each for each in (X, y))
        X_inner, y_inner, *schemas = super()._check_X_y(X=X_shown, y=y_shown, **options)
        X_inner = X if _is_panel(X) and X_inner is not None else X_inner
        return X_inner, y if _is_panel(y) else y_inner, *schemas

    def _check_X(self, X: Any = None) -> tuple[Any, None]:
        if X is None or not self.get_tag("capability:exogenous"):
            return None, None
        X = as_floats(X.to_frame() if isinstance(X, pd.Series) else X, "X")
        # Rows are matched by label, so sktime's demand that they be sorted is not needed.
        return (X, None) if isinstance(X, np.ndarray | pd.DataFrame) else super()._check_X(X)

    def _set_cutoff_from_y(self, y: Any) -> None:
        """Do nothing: the cutoff comes from the panel, which knows every series' frequency."""

    def _horizon(self, fh: Any) -> ForecastingHorizon:
        if self.is_fitted and (dates := _dates(fh)):
            fh = horizon.dates_like(self._fitted.panel, dates)
        return read_horizon(fh, self._cutoff)

    def _check_fh(self, fh: Any, pred_int: bool = False) -> Any:
        if fh is None:
            return super()._check_fh(fh, pred_int)
        self._fh = self._horizon(fh)
        return self._fh

    def _predict_moving_cutoff(
        self,
        y: Any,
        cv: Any,
        X: Any = None,
        update_params: bool = True,
        reset_forecaster: bool = True,
    ) -> Any:
        """Run ``update_predict``. If y overlaps the history, go back so as not to see ahead."""
        forecaster = copy.copy(self) if reset_forecaster else self
        with forecaster._all_or_nothing():
            fitted, rows = self._fitted, read_rows(in_order(y), None)
            forecaster._fitted = fitted.stopped_at(horizon.stop_before(fitted.panel, rows))
            return super(SktimeAdapter, forecaster)._predict_moving_cutoff(
                y, cv, X, update_params, False
            )

    def _get_fitted_params(self) -> dict[str, Any]:
        parameters, kind = Parameters(self._fitted), type(self)
        attributes = (getattr(kind, name) for name in dir(kind) if name.endswith("_"))
        names = [each.name for each in attributes if isinstance(each, FittedParameter)]
        return {name: getattr(parameters, name)() for name in names}

    def reset(self) -> Self:
        """Forget the fit, but not the callbacks that scikit-learn has attached."""
        kept = {name: self.__dict__[name] for name in _CALLBACK_STATE if name in self.__dict__}
        super().reset()
        self.__dict__.update(kept)
        return self

    def __sklearn_tags__(self) -> Tags:
        inputs = InputTags(one_d_array=True, allow_nan=True)
        return Tags(estimator_type=None, target_tags=TargetTags(required=False), input_tags=inputs)

    def __sklearn_is_fitted__(self) -> bool:
        return bool(self.is_fitted)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(
            {
                key: copy.copy(value) if key.startswith("_") and isinstance(value, dict) else value
                for key, value in self.__dict__.items()
            }
        )
        return twin

    def __getstate__(self) -> dict[str, Any]:
        return storage.pack(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = storage.unpack(state)
        # The constructor supplies whatever was added since the forecaster was stored.
        names = self.get_param_names()
        type(self).__init__(
            self, **{name: attributes[name] for name in names if name in attributes}
        )
        self.__dict__.update(attributes)

"""All that the forecasters assume about the insides of sktime and scikit-learn.

Each assumption has a test in tests/forecasters/test_sktime_adapter.py.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import InputTags, Tags, TargetTags
from sktime.datatypes import update_data
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from skets.forecasters import caller
from skets.forecasters.arguments import read_horizon
from skets.forecasters.containers import Container, identify, read_future_regressors
from skets.forecasters.protocol import Fit
from skets.panel.notes import filled_cells
from skets.storage import formats

_CALLBACK_STATE = ("_parent_callback_ctx", "_skl_callbacks")


def is_called_by_sktime() -> bool:
    """Tell whether sktime's own code has called the forecaster, as a pipeline or ``evaluate`` does.

    It passes nothing that sets its ``update`` apart from a user's, and the two mean different
    things by an old window. Only the direct caller counts, so a user's function means the same
    whatever runs it.
    """
    return caller.outside("skets.forecasters.")[0].startswith("sktime.")


@contextmanager
def all_or_nothing(estimator: Any) -> Iterator[None]:
    """Put an estimator back as it was, if the block raises."""
    before = dict(estimator.__dict__)
    try:
        yield
    except BaseException:
        estimator.__dict__.clear()
        estimator.__dict__.update(before)
        raise


class _CalendarCloner:
    """sktime would clone a calendar of the ``holidays`` package as a plain dict of its dates."""

    def __init__(self, **settings: Any) -> None:
        self.check = lambda obj: hasattr(obj, "get_list")
        self.clone = lambda obj: copy.deepcopy(obj)


class SktimeAdapter(BaseForecaster):
    """The state that sktime and scikit-learn expect of a forecaster."""

    _tags = {  # noqa: RUF012
        "authors": "skets developers",
        "maintainers": "skets developers",
        # Only wrappers read these two, as their own. Our methods take panels too, but if the tags
        # said so, NaiveVariance would be given a whole panel, which it cannot handle.
        "y_inner_mtype": ["pd.DataFrame", "pd.Series"],
        "X_inner_mtype": "pd.DataFrame",
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
        "capability:multivariate": True,
        "capability:exogenous": True,
        "capability:categorical_in_X": True,
        "capability:missing_values": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:random_state": True,
        "property:randomness": "derandomized",
    }

    _config = {"remember_data": False}  # noqa: RUF012 (the default only from sktime 1.3 on)
    _y = _X = None  # sktime 1.2 sets these only if that is on at construction

    _fitted: Fit
    _fh: ForecastingHorizon | int | None  # the last horizon; an int n is the steps 1 to n

    @property
    def cutoff(self) -> Any:
        """The latest time stamp in the past, as an index of one. Before a fit it is None.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> str(ThetaForecaster().fit(load_airline()).cutoff[0])
        '1960-12'
        """
        return self._fitted.panel.cutoff if "_fitted" in self.__dict__ else None

    @property
    def fh(self) -> ForecastingHorizon:
        """The horizon that was last given.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> len(ThetaForecaster().fit(load_airline(), fh=3).fh)
        3
        """
        return read_horizon(self._last_horizon(), self.cutoff)

    def _last_horizon(self, has_regressors: bool = False) -> ForecastingHorizon | int:
        if self._fh is None:
            cause = ", and the rows of X do not set one" * has_regressors
            raise ValueError(
                f"No horizon has been given{cause}. Pass fh to this method, or to fit: fh=14 asks "
                "for the next 14 steps."
            )
        return self._fh

    def _keep(self, fitted: Any) -> None:
        self._fitted, self._is_fitted = fitted, True

    @property
    def _container(self) -> Container:
        # Stored forecasters hold it under these two names.
        return Container(self._y_metadata["mtype"], self._converter_store_y)

    @_container.setter
    def _container(self, container: Container) -> None:
        self._y_metadata, self._converter_store_y = {"mtype": container.mtype}, container.store

    def _wanted(self, X: Any) -> Any:
        """Return X, or None if this forecaster ignores regressors. It must be data even so."""
        if X is None or self.get_tag("capability:exogenous"):
            return X
        if not isinstance(X, np.ndarray | pd.Series | pd.DataFrame):
            identify(X, "X")
        return None

    def _check_X(self, X: Any = None) -> tuple[Any, None]:
        known = self._fitted.panel.regressors if "_fitted" in self.__dict__ else None
        return read_future_regressors(self._wanted(X), known), None

    def _remember(self, y: Any, X: Any, afresh: bool) -> None:
        """Keep the data where sktime's setting ``remember_data`` says that it will be."""
        if not self.get_config()["remember_data"]:
            return
        filled = y.index[filled_cells(y).all(axis=0)]
        for name, data in (("_y", y), ("_X", X)):
            old = None if afresh else vars(self).get(name)
            if len(filled) and old is not None and data is not None:
                data = data[~data.index.isin(filled.intersection(old.index))]
            setattr(self, name, update_data(old, data))

    def _forget_dropped(self) -> None:
        """Take the series that the fit no longer has out of the remembered data."""
        panel = self._fitted.panel
        for name in ("_y", "_X"):
            if not isinstance(data := vars(self).get(name), pd.DataFrame):
                continue
            if data.index.nlevels > 1:
                data = data[data.index.droplevel(-1).isin(panel.keys)]
            wide = name == "_y" and data.shape[1] > 1
            setattr(self, name, data.loc[:, data.columns.isin(panel.columns)] if wide else data)

    @classmethod
    def _get_clone_plugins(cls) -> list[Any]:
        return [_CalendarCloner, *(super()._get_clone_plugins() or [])]

    def reset(self) -> Self:
        """Forget the fit, but not the callbacks that scikit-learn has attached.

        Returns
        -------
        self
            The forecaster, with its parameters alone.

        Examples
        --------
        >>> from sktime.datasets import load_airline
        >>> from skets import ThetaForecaster
        >>> ThetaForecaster().fit(load_airline()).reset().is_fitted
        False
        """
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
        for key, value in self.__dict__.items():
            is_own = key.startswith("_") and isinstance(value, dict)
            twin.__dict__[key] = copy.copy(value) if is_own else value
        return twin

    def __getstate__(self) -> dict[str, Any]:
        attributes = dict(self.__dict__)
        if "_fitted" in attributes:
            attributes["_fitted"] = attributes["_fitted"].as_plain_data()
        return formats.pack(attributes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        attributes = formats.unpack(state)
        # The constructor supplies whatever was added since the forecaster was stored.
        params = {name: attributes[name] for name in self.get_param_names() if name in attributes}
        type(self).__init__(self, **params)
        self.__dict__.update(attributes)
        if "_fitted" in attributes:
            self._fitted = self._restore(attributes["_fitted"])

    def _restore(self, stored: Any) -> Fit:
        """Return the fit whose ``as_plain_data`` was stored."""
        raise NotImplementedError

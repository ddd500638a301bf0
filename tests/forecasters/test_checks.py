"""sktime's and scikit-learn's own estimator checks."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks
from sklearn.utils.validation import check_is_fitted
from sktime.utils.estimator_checks import check_estimator

from skets import ForecastRegressor

API_CHECKS = [
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_estimator_tags_renamed",
    "check_valid_tag_types",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_get_params_invariance",
    "check_set_params",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_mixin_order",
]
ROW_ORDER = dict.fromkeys(
    ["check_methods_sample_order_invariance", "check_methods_subset_invariance"],
    "without time stamps, the order of the rows is time",
)


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_sktime_checks(kind):
    results = check_estimator(kind, verbose=False)
    assert len(results) > 500
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


@pytest.mark.parametrize("name", API_CHECKS)
def test_scikit_learn_api_checks(kind, name):
    getattr(estimator_checks, name)(kind.__name__, kind())


@pytest.mark.filterwarnings("ignore:X has no time stamps")
def test_scikit_learn_checks_on_the_regressor(kind):
    results = estimator_checks.check_estimator(
        ForecastRegressor(kind()), expected_failed_checks=ROW_ORDER, on_skip=None
    )
    assert sum(result["status"] == "passed" for result in results) > 40


def test_with_time_stamps_the_order_and_choice_of_rows_do_not_matter(kind, y):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"x": rng.normal(size=72)}, y.index)
    expected = ForecastRegressor(kind()).fit(X[:60], y[:60]).predict(X)
    shuffled = rng.permutation(60)
    model = ForecastRegressor(kind()).fit(X.iloc[shuffled], y.iloc[shuffled])
    for rows in (rng.permutation(72), [70], [65, 3, 65]):
        assert model.predict(X.iloc[rows]).tolist() == expected[rows].tolist()


def test_scikit_learn_knows_when_it_is_fitted(kind, y):
    check_is_fitted(fitted := kind().fit(y))
    with pytest.raises(NotFittedError):
        check_is_fitted(clone(fitted))
    assert not hasattr(kind(), "model_")


def test_fitted_parameters_match_their_attributes(kind, y):
    f = kind().fit(y)
    params = f.get_fitted_params()
    assert {"model", "sp", "sigma2", "aicc", "converged", "n_iter", "candidates"} <= params.keys()
    assert all(str(getattr(f, f"{name}_")) == str(value) for name, value in params.items())


def test_fit_predict_starts_afresh(kind, y):
    f = kind().fit(y[:30].to_numpy())
    assert f.fit_predict(y, fh=3).equals(kind().fit(y).predict(3))

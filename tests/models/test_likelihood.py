"""Derivatives and standard errors, against numerical ones of the slow twin."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.numdiff import approx_hess3

from skets import ETSForecaster
from tests.support import FORMS, assert_close, fixed, form_name, seasonal
from tests.twin import Smoother


def numerical_gradient(forecaster, point):
    def at(name, step):
        return forecaster.loglike(point | {name: point[name] + step})

    return [(at(name, 1e-6) - at(name, -1e-6)) / 2e-6 for name in point]


def estimates(forecaster):
    tables = forecaster.summary().tables
    return pd.concat([tables["Estimates"], tables["Initial states"]])


@pytest.mark.parametrize("form", FORMS, ids=form_name)
@pytest.mark.parametrize("extras", [False, True], ids=["plain", "periods-ar-x-gaps"])
def test_the_gradient_equals_differences_of_the_likelihood(form, extras):
    y, X, settings = seasonal(48, m=4), None, {"sp": 4}
    if extras:
        X = pd.DataFrame(np.random.default_rng(1).normal(size=(48, 2)), y.index, ["a", "b"])
        y.iloc[[0, 11, 12]] = np.nan
        settings = {"sp": (4, 3), "ar_errors": True}
    forecaster = ETSForecaster(**form, **settings).fit(y, X)
    assert_close(forecaster.loglike(), forecaster.loglik_)
    point = estimates(forecaster)["estimate"][forecaster.gradient().index].to_dict()
    point |= {name: 0.3 if "level" in name else 0.1 for name in point if "smoothing" in name}
    gradient = forecaster.gradient(point)
    assert_close(gradient, numerical_gradient(forecaster, point), 1e-5, atol=1e-5)


@pytest.mark.parametrize("form", FORMS[::4], ids=form_name)
def test_loglike_by_name_equals_the_twin(form):
    y, params = seasonal(40, m=4), fixed(form)
    values = {key: value for key, value in params.items() if key not in (*form, "sp")}
    assert_close(
        ETSForecaster(**form, sp=4).fit(y).loglike(values), Smoother(**params).see(y).loglik
    )


@pytest.mark.parametrize("error", ["add", "mul"])
def test_standard_errors_equal_a_numerical_hessian_of_the_twin(error):
    form = {"error": error, "trend": "add", "damped_trend": True, "seasonal": "add"}
    truth = fixed(form) | {"smoothing_seasonal": [0.3], "initial_level": 300.0}
    noise = np.random.default_rng(3).normal(0, 0.01 if error == "mul" else 3, 300)
    y = Smoother(**truth).simulate(noise)
    forecaster = ETSForecaster(**form, sp=4).fit(y)
    table = estimates(forecaster)
    names = forecaster.cov_params().index
    assert not (table["note"] == "on a bound").any()

    def loglik(values):
        p = dict(zip(names, values, strict=True))
        states = [p.pop(f"initial_seasonal.{j}") for j in range(3)]
        p |= {
            "initial_seasonal": [[*states, -sum(states)]],
            "smoothing_seasonal": [p["smoothing_seasonal"]],
        }
        return Smoother(**form, **p).see(y).loglik

    hessian = approx_hess3(table["estimate"][names].to_numpy(), loglik)
    errors = np.sqrt(np.diag(np.linalg.inv(-hessian)))
    assert_close(np.diag(forecaster.hessian()), np.diag(hessian), 1e-4)
    assert_close(np.sqrt(np.diag(forecaster.cov_params())), errors, 1e-3)
    assert_close(table["std err"][names], errors, 1e-3)
    assert np.abs(forecaster.gradient() * errors).max() < 1e-3


def test_an_estimate_on_a_bound_is_marked_and_has_no_error(y):
    forecaster = ETSForecaster(
        "add", None, seasonal=None, bounds={"smoothing_level": (0.1, 0.2)}
    ).fit(y)
    row = estimates(forecaster).loc["smoothing_level"]
    assert (row["estimate"], row["note"]) == (0.2, "on a bound")
    assert np.isnan(row["std err"])
    assert forecaster.cov_params().loc["initial_level", "initial_level"] > 0


def test_loglike_covers_box_cox_and_stays_with_the_fit_after_an_update(y):
    forecaster = ETSForecaster("add", "add", seasonal="add", use_boxcox=0.3).fit(y[:60])
    assert_close(forecaster.update(y[60:], update_params=False).loglike(), forecaster.loglik_)


def test_an_unknown_name_is_refused(y):
    with pytest.raises(ValueError, match="no parameter 'damping_trend'"):
        ETSForecaster("add", "add", seasonal=None).fit(y).loglike({"damping_trend": 0.9})

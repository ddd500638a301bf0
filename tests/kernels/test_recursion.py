"""The recursion at fixed parameters, against the slow twin and R."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skets import ETSForecaster, HoltWintersForecaster
from tests.support import FIXTURES, FORMS, assert_close, fixed, form_name, seasonal
from tests.twin import Smoother

R = json.loads((FIXTURES / "r_reference.json").read_text())
KINDS = {"N": None, "A": "add", "M": "mul"}


def check(forecaster, twin, y, h=13):
    forecaster.fit(y)
    twin.see(y)
    table = forecaster.components()
    assert_close(forecaster.predict(np.arange(1 - len(y), 1)), twin.fitted)
    assert_close(table["level"], twin.levels)
    assert_close(table["trend"], twin.trends, atol=1e-12)
    assert_close(forecaster.loglik_, twin.loglik)
    assert_close(forecaster.sigma2_, twin.sigma2)
    assert_close(forecaster.predict(h), twin.forecast(h))


@pytest.mark.parametrize("form", FORMS, ids=form_name)
@pytest.mark.parametrize("missing", [[], [0, 1, 9, 20, 21, 22, 23, 24, 41]], ids=["whole", "gaps"])
def test_ets_equals_the_twin(form, missing):
    y = seasonal(42, m=4)
    y.iloc[missing] = np.nan
    check(ETSForecaster(**fixed(form)), Smoother(**fixed(form)), y)


@pytest.mark.parametrize("form", FORMS, ids=form_name)
def test_several_periods_and_autocorrelated_errors_equal_the_twin(form):
    y = seasonal(50, m=4)
    y.iloc[[7, 8]] = np.nan
    params = fixed(form, (4, 3, 12)) | {"ar_errors": 0.6}
    check(ETSForecaster(**params), Smoother(**params), y, h=26)


@pytest.mark.parametrize("form", FORMS[:15], ids=form_name)
@pytest.mark.parametrize("seasonal_form", ["hyndman", "winters"])
@pytest.mark.parametrize("periods", [(4,), (4, 6)])
def test_holt_winters_equals_the_twin(form, seasonal_form, periods):
    params = fixed(form, periods) | {"seasonal_form": seasonal_form, "smoothing_trend": 0.6}
    del params["error"]
    if not form["trend"]:
        del params["smoothing_trend"]
    check(HoltWintersForecaster(**params), Smoother(classical=True, **params), seasonal(41, m=4))


@given(
    form=st.sampled_from(FORMS),
    m=st.integers(2, 9),
    n=st.integers(2, 40),
    alpha=st.floats(0.01, 0.9),
    shares=st.tuples(st.floats(0, 0.3), st.floats(0, 1)),
)
def test_any_period_length_and_rates_equal_the_twin(form, m, n, alpha, shares):
    params = fixed(form, (m,)) | {"smoothing_level": alpha}
    if form["trend"]:
        params["smoothing_trend"] = alpha * shares[0]
    if form["seasonal"]:
        params["smoothing_seasonal"] = [(1 - alpha) * shares[1]]
    check(ETSForecaster(**params), Smoother(**params), seasonal(n, m))


@pytest.mark.parametrize("case", R["ets"], ids=lambda c: c["error"] + c["trend"] + c["season"])
def test_ets_agrees_with_r(case):
    start, n = case["initial"], len(R["y"])
    forecaster = ETSForecaster(
        KINDS[case["error"]],
        KINDS[case["trend"][0]],
        case["trend"].endswith("d"),
        KINDS[case["season"]],
        sp=4,
        smoothing_level=0.3,
        smoothing_trend=0.05,
        smoothing_seasonal=0.4,
        damping_trend=0.9,
        initial_level=start["l"],
        initial_trend=start.get("b"),
        initial_seasonal=[start[f"s{j}"] for j in (4, 3, 2, 1)] if "s1" in start else None,
        initialization_method="known",
    ).fit(np.array(R["y"]))
    assert_close(forecaster.components()["fitted"], case["fitted"], 1e-8)
    assert_close(forecaster.predict(9), case["path"], 1e-8)
    # R leaves the constant terms out of the likelihood.
    assert_close(forecaster.loglik_ + n / 2 * (np.log(2 * np.pi / n) + 1), case["loglik"], 1e-8)
    # R's variances are wrong in three forms, which Monte Carlo confirms: without a trend it puts
    # gamma one step early, and under a multiplicative season it leaves phi out of the prediction.
    if "sd" in case and case["error"] + case["trend"] + case["season"] not in (
        "ANA",
        "MNA",
        "MAdM",
    ):
        assert_close(np.sqrt(forecaster.predict_var(9)), case["sd"], 1e-8)


@pytest.mark.parametrize("season", R["winters"])
def test_winters_form_agrees_with_r(season):
    case = R["winters"][season]
    forecaster = HoltWintersForecaster(
        seasonal=season,
        sp=4,
        seasonal_form="winters",
        smoothing_level=0.4,
        smoothing_trend=0.2,
        smoothing_seasonal=0.8,
        initial_level=215,
        initial_trend=4,
        initial_seasonal=case["start"],
    ).fit(np.array(R["y"][4:]))  # R spends the first cycle on its start
    assert_close(forecaster.components()["fitted"], case["fitted"])
    assert_close(forecaster.sse_, case["sse"])
    assert_close(forecaster.predict(9), case["forecast"])

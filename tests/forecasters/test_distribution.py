"""The object that predict_proba returns, against scipy and skpro's own normal distribution."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sktime.forecasting.model_evaluation import evaluate
from sktime.performance_metrics.forecasting.probabilistic import CRPS, LogLoss, SquaredDistrLoss
from sktime.split import SingleWindowSplitter
from sktime.transformations.boxcox import LogTransformer

from skets import ETSForecaster
from tests.support import ROOT, assert_close, panel, seasonal
from tests.test_layers import imports


def exact():
    """A forecaster whose distributions are normal."""
    return ETSForecaster("add", "add", seasonal="add")


@pytest.fixture(scope="module")
def case():
    """A distribution over two series and two variables, its scipy twin, and the actual values."""
    y = panel(b=seasonal(), a=30 * seasonal(seed=1))
    y["cost"] = panel(b=seasonal(seed=2), a=seasonal(seed=3) / 9)["sales"]
    forecaster = exact().fit(y.groupby("id", sort=False).head(-3), fh=3)
    twin = stats.norm(forecaster.predict(), np.sqrt(forecaster.predict_var()))
    return forecaster.predict_proba(), twin, y.groupby("id", sort=False).tail(3)


def test_its_functions_are_those_of_the_normal(case):
    found, twin, actual = case
    assert (found.shape, found.ndim, len(found)) == ((6, 2), 2, 6)
    assert_close(found.mean(), twin.mean())
    assert_close(found.var(), twin.var())
    assert_close(found.ppf(0.3), twin.ppf(0.3))
    assert_close(found.cdf(actual), twin.cdf(actual))
    assert_close(found.pdf(actual), twin.pdf(actual))
    assert_close(found.log_pdf(actual.to_numpy()), twin.logpdf(actual))
    assert_close(found.pmf(actual), 0.0)
    assert_close(found.quantile([0.2, 0.9]).xs(0.9, axis=1, level=1), twin.ppf(0.9))


def test_pdfnorm_has_the_distributions_rows(case):
    found, twin, actual = case
    assert found.pdfnorm().index.equals(actual.index)
    assert_close(found.pdfnorm(), 1 / (2 * np.sqrt(np.pi) * twin.std()), 1e-3)
    assert_close(found.pdfnorm(1), 1.0)


def test_crps_is_the_closed_form(case):
    found, twin, actual = case
    z = (actual - twin.mean()) / twin.std()
    shape = z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert_close(CRPS().evaluate_by_index(actual, found), twin.std() * shape, 5e-3)


@pytest.mark.parametrize("metric", [CRPS, LogLoss, SquaredDistrLoss])
def test_scores_match_rows_and_columns_by_label(case, metric):
    found, _, actual = case
    score = metric(multivariate=True)
    assert_close(score(actual.sort_index().iloc[:, ::-1], found), score(actual, found))


def test_a_result_has_the_rows_that_were_asked_about(case):
    found, _, actual = case
    some = actual.iloc[[4, 0, 4]]
    for name in ("cdf", "energy"):
        method = getattr(found, name)
        pd.testing.assert_frame_equal(method(some), method(actual).iloc[[4, 0, 4]])
    repeated = found.iloc[[4, 0, 4]]
    pd.testing.assert_frame_equal(repeated.cdf(some[1:]), found.cdf(some[1:]))
    with pytest.raises(KeyError, match=r"no forecast for .*'z'"):
        found.energy(actual.rename({"a": "z"}))


@pytest.mark.parametrize(
    "trip", [lambda d: d.clone(), clone, lambda d: pickle.loads(pickle.dumps(d))]
)
def test_a_copy_is_the_same_distribution(case, trip):
    found, _, actual = case
    pd.testing.assert_frame_equal(trip(found).cdf(actual), found.cdf(actual))
    assert trip(found) == found != found.iloc[::-1]


def test_selections_follow_pandas(case):
    found, _, actual = case
    mean, label = found.mean(), actual.index[4]
    for part, expected in [
        (found.iloc[1:3], mean.iloc[1:3]),
        (found.iloc[4], mean.iloc[[4]]),
        (found.iloc[:, 1], mean[["cost"]]),
        (found.iloc[[5, 0], None], mean.iloc[[5, 0]]),
        (found.loc["a"], mean.loc[["a"]]),
        (found.loc[[label], ["cost", "sales"]], mean.loc[[label], ["cost", "sales"]]),
    ]:
        pd.testing.assert_frame_equal(part.mean(), expected)
    for one in (found.iat[4, 1], found.loc[label, "cost"]):
        assert (one.shape, one.mean(), one.cdf(one.mean())) == ((), mean.iloc[4, 1], 0.5)
        assert one.sample(3).shape == (3, 1)


def test_samples_follow_the_distribution(case):
    found, twin, actual = case
    np.random.seed(0)  # noqa: NPY002
    draws = found.sample(200)
    assert draws.loc[7].index.equals(found.sample().index)
    uniform = twin.cdf(draws.to_numpy().reshape(200, *actual.shape))
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 0.01


def test_it_is_a_skpro_distribution_with_skpros_further_methods(case):
    distributions = pytest.importorskip("skpro.distributions")
    found, twin, actual = case
    normal = distributions.Normal(twin.mean(), twin.std(), actual.index, actual.columns)
    assert isinstance(found, distributions.base.BaseDistribution)
    for name in ("surv", "haz", "energy"):
        assert_close(getattr(found, name)(actual), getattr(normal, name)(actual), 2e-3)
    assert_close(found.tail(2).mean(), normal.tail(2).mean())
    assert found.quantile(0.5).columns.equals(normal.quantile(0.5).columns)


@pytest.mark.filterwarnings("ignore:::skpro")
def test_skpro_checks(case):
    results = pytest.importorskip("skpro.utils").check_estimator(type(case[0]), verbose=False)
    assert len(results) > 80
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


@pytest.mark.filterwarnings("ignore:::sktime", "ignore:::skpro")
def test_a_pipeline_transforms_it(y, monkeypatch):
    transformed = pytest.importorskip("skpro.distributions.trafo").TransformedDistribution
    # skpro integrates with a call to the pipeline for each of 1,000 nodes.
    nodes = {"approx_var_spl": 60, "approx_energy_spl": 60}
    monkeypatch.setattr(transformed, "get_tag", lambda _, name, *a, **k: nodes.get(name))
    pipeline, inner = (LogTransformer() * exact()).fit(y[:-3]), exact().fit(np.log(y[:-3]))
    twin = stats.lognorm(np.sqrt(inner.predict_var(3)["sales"]), scale=np.exp(inner.predict(3)))
    found = pipeline.predict_proba(3)
    assert_close(found.ppf(0.9), twin.ppf(0.9))
    assert_close(found.cdf(y[-3:].to_frame()), twin.cdf(y[-3:]))
    assert_close(pipeline.predict_var(3), twin.var(), 0.15)
    np.random.seed(0)  # noqa: NPY002
    splitter = SingleWindowSplitter([1, 2, 3])
    score = evaluate(pipeline, splitter, y, scoring=CRPS(), error_score="raise")["test_CRPS"]
    a, b = twin.rvs((2, 100_000, 3), random_state=0)
    assert_close(score, np.abs(a - y[-3:].to_numpy()).mean() - np.abs(a - b).mean() / 2, 0.25)


def test_it_all_works_without_skpro():
    pytest.importorskip("skpro")  # or else the tests above have shown it
    arguments = [__file__, "-q", "-k", "not skpro and not pipeline", "-p", "no:cacheprovider"]
    code = f"import sys, pytest; sys.modules['skpro'] = None; sys.exit(pytest.main({arguments}))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stdout


def test_only_a_value_with_a_probability_of_its_own_has_a_pmf():
    for spread in (1e-6, 1.0, 1e4):
        y = pd.Series(np.random.default_rng(0).normal(100, spread, 60))
        found = exact().set_params(seasonal=None).fit(y).predict_proba(50)
        for p in (0.001, 0.3, 0.5, 0.999):
            assert_close(found.pmf(found.ppf(p)), 0.0)
    sparse = ETSForecaster().fit(np.random.default_rng(0).poisson(0.3, 200)).predict_proba(1)
    assert_close(sparse.pmf(1), sparse.cdf(1.5) - sparse.cdf(0.5))
    assert 0.6 < sparse.pmf(0).iloc[0, 0] < 0.9


def test_its_module_imports_no_forecaster():
    names = imports(ROOT / "skets/forecasters/distribution.py")
    own = [each for each in names if each.startswith("skets")]
    assert [each for each in own if not each.startswith("skets.distributions.")] == []

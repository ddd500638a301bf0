import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import max_error
from sklearn.model_selection import ParameterSampler
from sktime.forecasting.compose import ForecastByLevel
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics import forecasting as metrics
from sktime.split import ExpandingWindowSplitter
from sktime.transformations.boxcox import LogTransformer
from sktime.utils.estimator_checks import check_estimator

from skets import ETSForecaster, HoltWintersForecaster, PanelSearchCV, ThetaForecaster, backtest
from tests.support import assert_close, panel, seasonal

pytestmark = pytest.mark.filterwarnings("ignore:::sktime")
GRID = {"trend": [None, "add"], "seasonal": [None, "add"]}
STEPS = [1, 2, 3]


def mixed(n=60):
    """Series that want different models."""
    rng, base = np.random.default_rng(0), seasonal(n)
    noise = lambda: base * 0 + 100 + rng.normal(0, 2, n)  # noqa: E731
    return {
        "wave": base,
        "line": noise() + 2 * np.arange(n),
        "flat": noise(),
        "other": seasonal(n, seed=4),
    }


def winners(search, series, base):
    return {
        name: base.clone().set_params(**search.best_params_[name]).fit(y)
        for name, y in series.items()
    }


@pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")
def test_sktime_checks():
    results = check_estimator(PanelSearchCV, verbose=False)
    assert len(results) > 500
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


@pytest.mark.parametrize(
    ("scoring", "metric"),
    [
        ("rmsse", metrics.MeanSquaredScaledError(sp=12, square_root=True)),
        ("mae", metrics.MeanAbsoluteError()),
    ],
)
def test_it_picks_what_sktime_picks(scoring, metric):
    y, cv = panel(**mixed()), ExpandingWindowSplitter(STEPS, initial_window=54, step_length=3)
    grid = ForecastingGridSearchCV(HoltWintersForecaster(), cv, GRID, scoring=metric, backend=None)
    theirs = ForecastByLevel(grid, groupby="local").fit(y)
    ours = PanelSearchCV(HoltWintersForecaster(), GRID, fh=3, windows=2, scoring=scoring).fit(y)
    for name, each in theirs.forecasters_.iloc[:, 0].items():
        assert ours.best_params_[name] == each.forecaster_.best_params_
        assert_close(ours.best_score_[name], each.forecaster_.best_score_)
        assert_close(
            ours.cv_results_.loc[name, "score"],
            each.forecaster_.cv_results_.filter(like="mean_test"),
        )
    assert len({str(each) for each in ours.best_params_}) > 2
    assert_close(ours.predict().sort_index(), theirs.predict(STEPS).sort_index())


def test_every_answer_is_that_of_the_series_winner():
    series = {name: y[: 60 - 5 * k] for k, (name, y) in enumerate(mixed().items())}
    search = PanelSearchCV(HoltWintersForecaster(), GRID, fh=3).fit(panel(**series))
    for name, f in winners(search, series, HoltWintersForecaster()).items():
        for method in ("predict", "predict_interval", "predict_quantiles", "predict_var"):
            for fh in (3, [-1, 2], ["2020-02"]):
                ours, theirs = getattr(search, method)(fh).loc[name], getattr(f, method)(fh)
                assert_close(ours, theirs)
                assert ours.index.equals(theirs.index)
        assert_close(search.predict_proba(3).ppf(0.9).loc[name], f.predict_quantiles(3, alpha=0.9))
        assert_close(search.predict_residuals().loc[name], f.predict_residuals(), atol=1e-9)
        pd.testing.assert_frame_equal(
            search.diagnostics().loc[[name]], f.diagnostics().set_axis(pd.Index([name], name="id"))
        )


def test_columns_are_searched_apart():
    series = mixed()
    long = PanelSearchCV(HoltWintersForecaster(), GRID, fh=3).fit(panel(**series))
    wide = long.clone().fit(pd.DataFrame(series))
    assert wide.best_params_.to_dict() == long.best_params_.to_dict()
    assert_close(wide.predict().unstack(), long.predict())
    crossed = panel(a=series["wave"], b=series["line"]).assign(
        cost=np.r_[series["line"], series["wave"]]
    )
    both = long.clone().fit(crossed)
    for f in (long, both):
        f.predict_interval()
    assert_close(both.predict_interval()["cost"], long.predict_interval().loc[["line", "wave"]])
    assert_close(
        both.predict_proba().ppf(0.2)["cost"],
        long.predict_quantiles(alpha=0.2).loc[["line", "wave"]],
    )


def test_one_winner_for_all_is_the_best_of_a_backtest():
    y, models = panel(**mixed()), {"naive": NaiveForecaster(), "theta": ThetaForecaster()}
    search = PanelSearchCV(models, {"sp": [1, 12]}, fh=3, per_series=False).fit(y)
    every = {
        (name, sp): f.clone().set_params(sp=sp) for name, f in models.items() for sp in (1, 12)
    }
    scores = backtest(every, y, fh=3).scores()["rmsse"]
    assert tuple(search.best_params_.values()) == scores.idxmin()
    assert_close(search.best_score_, scores.min())
    assert_close(search.predict(), every[scores.idxmin()].fit(y).predict(3))


@pytest.mark.parametrize("refit", [True, False])
def test_an_update_keeps_the_winners_and_takes_new_series(refit):
    series = mixed()
    past = {name: y[:54] for name, y in series.items() if name != "other"}
    models = {
        "line": TrendForecaster(),
        "theta": ThetaForecaster(),
        "mean": NaiveForecaster("mean"),
    }
    search = PanelSearchCV(models, fh=3).fit(panel(**past))
    chosen = {name: params["model"] for name, params in search.best_params_.items()}
    assert {"line", "theta"} <= set(chosen.values())
    search.update(
        panel(wave=series["wave"][54:], line=series["line"][54:], other=series["other"]),
        update_params=refit,
    )
    overall = search.cv_results_.groupby("param_model")["score"].mean().idxmin()
    assert search.best_params_.str["model"].to_dict() == chosen | {"other": overall}
    for name, model in (chosen | {"other": overall}).items():
        f = (
            models[model]
            .clone()
            .fit(past[name] if name == "flat" or not (refit or name == "other") else series[name])
        )
        if name in ("wave", "line") and not refit:
            f.update(series[name][54:], update_params=False)
        assert_close(search.predict().loc[name], f.predict(STEPS))
        assert search.predict().loc[name].index.tolist() == f.predict(STEPS).index.tolist()


def test_update_predict_has_the_winners_dates_and_values(y):
    search = PanelSearchCV(ThetaForecaster(), {"sp": [1, 12]}, fh=1).fit(y[:66])
    bare = ThetaForecaster(**search.best_params_).fit(y[:66])
    for rows in (y[66:], y[62:]):
        pd.testing.assert_series_equal(search.update_predict(rows), bare.update_predict(rows))


def test_a_failed_update_changes_nothing():
    series = mixed()
    search = PanelSearchCV(HoltWintersForecaster(), GRID, fh=3).fit(panel(**series))
    before, new = search.predict(), seasonal(2, start="2020-01")
    with pytest.raises(ValueError, match=r"'flat'.*not a finite number"):
        search.update(panel(wave=new, line=new, flat=new * np.inf, other=new))
    pd.testing.assert_frame_equal(search.predict(), before)


def test_regressors(y):
    X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=72)}, y.index)
    y = y + 9 * X["x"]
    search = PanelSearchCV(HoltWintersForecaster(), GRID, fh=3).fit(y[:66], X)
    bare = HoltWintersForecaster(**search.best_params_).fit(y[:66], X)
    assert_close(search.predict(X=X.to_numpy()[66:69]), bare.predict(3, X))
    assert_close(search.update(y[66:69], X).predict(X=X), bare.update(y[66:69], X).predict(3, X))
    with pytest.raises(ValueError, match="X is missing"):
        search.predict()


def test_series_that_the_best_cannot_take_get_the_next_best():
    rng, t = np.random.default_rng(0), np.arange(60)
    growing = seasonal(60) * 0 + 1.05**t * (100 + 60 * np.sin(np.pi * t / 6)) + rng.normal(size=60)
    y = panel(a=growing, negative=growing.mask(t == 59, -1), tiny=growing[:3], b=growing * 2)
    search = PanelSearchCV(HoltWintersForecaster(), {"seasonal": [None, "add", "mul"]}, fh=6).fit(y)
    assert search.best_params_.str["seasonal"].fillna("none").tolist() == [
        "mul",
        "add",
        "none",
        "mul",
    ]
    assert search.predict().notna().all(axis=None)
    assert search.cv_results_.loc["tiny", "rank"].tolist() == [3, 2, 1]


def test_failing_on_a_hard_window_is_no_gain():
    y = seasonal(36) * 0 + 100 + np.random.default_rng(1).normal(size=36)
    y.iloc[20] = 160
    forms = {"seasonal": ["add", None]}
    table = PanelSearchCV(ETSForecaster("add", None), forms, fh=6).fit(y).cv_results_
    assert table["windows"].tolist() == [2, 3]
    assert table["rank"].tolist() == [2, 1]


def test_a_series_that_no_candidate_can_fit_follows_on_error(y):
    data, grid = panel(a=y, b=y * np.nan), {"sp": [1, 12]}
    with pytest.raises(ValueError, match="series 'b': every value is missing"):
        PanelSearchCV(ThetaForecaster(), grid, fh=2).fit(data)
    with pytest.warns(UserWarning, match="could not be fitted"):
        search = PanelSearchCV(ThetaForecaster(on_error="nan"), grid, fh=2).fit(data)
    assert search.predict()["sales"].isna().tolist() == [False, False, True, True]
    with pytest.warns(UserWarning, match="'up'} failed in every window"):
        PanelSearchCV(NaiveForecaster(), {"strategy": ["up", "last"]}, fh=2).fit(y)


def test_the_parameter_fh_outlives_other_horizons(y):
    search = PanelSearchCV(ThetaForecaster(), {"sp": [1, 12]}, fh=6).fit(y)
    assert len(search.predict(2)) == len(search.fh) == 2
    for twin in (search.clone(), clone(search), pickle.loads(pickle.dumps(search))):
        assert twin.get_params()["fh"] == 6
        assert len(twin.fit(y).predict()) == 6
    assert search.clone().set_params(fh=None).fit(y, fh=6).best_score_ == search.best_score_


def test_it_is_stored_as_public_classes_and_plain_data():
    y = panel(**mixed())
    search = PanelSearchCV(HoltWintersForecaster(), GRID, fh=3).fit(y.groupby(level=0).head(-2))
    stream = pickle.dumps(search, protocol=2)
    modules = {arg.split()[0] for op, arg, _ in pickletools.genops(stream) if op.name == "GLOBAL"}
    assert {m for m in modules if not m.startswith(("numpy", "_codecs", "__builtin__"))} == {
        "skets"
    }
    stored = pickle.loads(stream)
    pd.testing.assert_frame_equal(stored.cv_results_, search.cv_results_)
    pd.testing.assert_frame_equal(*(f.update(y).predict_interval() for f in (stored, search)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scoring": "mape"}, "scoring must be one of"),
        ({"param_grid": {"nonsense": [1]}}, "nonsense"),
        ({"param_grid": {"sp": 12}}, "needs to be a list"),
        ({"param_grid": []}, "param_grid is an empty list"),
        ({"param_grid": {"theta": [2, -1]}}, "theta must"),
        ({"forecaster": "theta"}, "must be an sktime forecaster"),
        ({"scoring": metrics.MeanSquaredError}, "A metric must be"),
        ({"param_grid": {"theta": stats.uniform(1, 3)}}, "give n_iter"),
        ({"n_iter": 0}, "n_iter must be at least 1"),
        ({"n_iter": 10**9}, "over the limit"),
        ({"param_grid": {"use_mle": [True], "theta": [None]}}, "classic model only"),
        ({"param_grid": {"use_mle": [True], "theta": [2, None], "sp": [1, -1]}}, "sp must"),
        ({"fh": 0}, "fh must count"),
    ],
)
def test_bad_settings_are_named_in_fit(y, options, message):
    search = PanelSearchCV(**{"forecaster": ThetaForecaster(), "fh": 3} | options)
    with pytest.raises((TypeError, ValueError), match=message):
        search.fit(y)


@pytest.mark.parametrize("model", [ThetaForecaster(), TrendForecaster()], ids=["own", "other"])
def test_inside_a_pipeline_it_moves_as_its_winner_does(model, y):
    search, bare = (LogTransformer() * each for each in (PanelSearchCV(model, fh=2), model))
    ours, theirs = (f.fit(y).update_predict(y[-5:], update_params=False) for f in (search, bare))
    pd.testing.assert_series_equal(ours, theirs)


def test_other_forecasters_get_a_normal_distribution(y):
    search = PanelSearchCV(NaiveForecaster(), {"sp": [1, 12]}, fh=3).fit(y)
    expected = NaiveForecaster(sp=12).fit(y).predict_quantiles(STEPS, alpha=0.9)
    assert_close(search.predict_proba().ppf(expected.droplevel(1, axis=1) * 0 + 0.9), expected)


@pytest.mark.parametrize("per_series", [True, False])
@pytest.mark.parametrize("scoring", ["wape", max_error, metrics.MeanSquaredError()], ids=type)
def test_any_score_ranks_as_a_backtest_does(scoring, per_series):
    y, models = panel(**mixed()), {"naive": ETSForecaster(sp=1), "theta": ThetaForecaster()}
    search = PanelSearchCV(models, fh=3, scoring=scoring, per_series=per_series).fit(y)
    name, own = ("wape", None) if scoring == "wape" else ("own", {"own": scoring})
    table = backtest(models, y, fh=3).scores("series" if per_series else "model", own)[name]
    best = table.groupby("series", sort=False).min() if per_series else table.min()
    assert_close(search.best_score_, best)


def test_distributions_are_sampled_as_in_scikit_learn(y):
    grid = {"theta": stats.uniform(1, 3), "sp": [1, 12]}
    models = {"a": ThetaForecaster(), "b": ThetaForecaster(dynamic=True)}
    table = PanelSearchCV(models, grid, n_iter=4, random_state=3).clone().fit(y).cv_results_
    drawn = list(ParameterSampler(grid, 4, random_state=3))
    assert table["params"].tolist() == [{"model": name} | each for name in "ab" for each in drawn]


@pytest.mark.parametrize("per_series", [True, False])
@pytest.mark.parametrize(
    ("model", "grid", "lost"),
    [
        (ETSForecaster(), {"smoothing_level": [0.1, 0.5], "smoothing_trend": [0.2, 0.3]}, 2),
        (ETSForecaster(smoothing_level=0.8), {"smoothing_seasonal": [0.5, 0.1]}, 1),
        (ThetaForecaster(), {"dynamic": [True, False], "use_mle": [True]}, 1),
    ],
)
def test_values_that_cannot_go_together_lose_with_one_warning(model, grid, lost, per_series):
    y = panel(a=seasonal(), tiny=seasonal(3), flat=seasonal() * 0 + 1)
    with pytest.warns(UserWarning, match="failed in every window") as caught:
        search = PanelSearchCV(model, grid, fh=3, per_series=per_series).fit(y)
    assert len(caught) == 1
    losers = search.cv_results_.query("candidate < @lost")
    assert losers["score"].isna().all()
    assert not losers["chosen"].any()
    assert search.predict().notna().all(axis=None)


@pytest.mark.parametrize("model", [ThetaForecaster(), NaiveForecaster()], ids=["own", "other"])
@pytest.mark.parametrize(
    "data", [seasonal(), panel(**mixed()), pd.DataFrame(mixed())], ids=np.shape
)
def test_the_best_forecaster_is_the_winner_on_the_whole_data(model, data):
    search = PanelSearchCV(model, {"sp": [1, 12]}, fh=3, per_series=False)
    assert not hasattr(search, "best_forecaster_")
    best = search.fit(data).best_forecaster_
    assert (type(best), best.sp) == (type(model), search.best_params_["sp"])
    assert best.predict().reindex_like(search.predict()).equals(search.predict())
    assert getattr(best.predict(), "name", 0) == getattr(data, "name", 0)
    assert search.update(data.iloc[-1:] + 9).best_forecaster_ is not best


def test_there_is_no_best_forecaster_where_each_series_has_its_own():
    search = PanelSearchCV(ThetaForecaster(), {"sp": [1, 12]}).fit(panel(**mixed()))
    with pytest.raises(AttributeError, match="per_series=False"):
        _ = search.best_forecaster_
    assert search.drop(["line", "flat", "other"]).best_forecaster_.sp == 12

import numpy as np
import pandas as pd
import pytest
from sktime.forecasting.model_evaluation import evaluate
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter

from skets import ETSForecaster, HoltWintersForecaster, ThetaForecaster
from skets.kernels import runs
from tests.support import FORMS, assert_close, fixed, form_name, panel, ragged, seasonal
from tests.twin import Smoother

MODELS = [
    ETSForecaster(),
    ETSForecaster(sp=(3, 12), ar_errors=True, use_boxcox=True),
    HoltWintersForecaster(),
    ThetaForecaster(),
    ThetaForecaster(use_mle=True),
    ThetaForecaster(None, dynamic=True),
]


def outlook(forecaster):
    return forecaster.predict_interval(np.arange(-30, 14))


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_every_way_of_updating_gives_one_state(model, y):
    y.iloc[[55, 56]] = np.nan
    windows = {
        "at once": [y[48:]],
        "point by point": [y[t : t + 1] for t in range(48, 72)],
        "overlapping": [y[t - 20 : t] for t in range(52, 73, 4)],
        "revised": [y[48:] + 50, y[40:]],
        "as arrays": [y[48:60].to_numpy(), y[60:].to_numpy()],
    }
    results = []
    for parts in windows.values():
        f = model.clone().fit(y[:48])
        alpha = f.smoothing_level_
        for part in parts:
            f.update(part, update_params=False)
        assert f.smoothing_level_ == alpha
        assert f.cutoff[0] == y.index[-1]
        results.append(outlook(f))
    for result in results[1:]:
        pd.testing.assert_frame_equal(result, results[0], check_exact=True)
    assert outlook(f.rewind(48)).equals(outlook(model.clone().fit(y[:48])))


@pytest.mark.parametrize("form", FORMS, ids=form_name)
def test_an_update_equals_filtering_the_whole_series(form):
    y = seasonal(40, m=4)
    f = ETSForecaster(**fixed(form)).fit(y[:21]).update(y[21:], update_params=False)
    assert_close(f.predict(9), Smoother(**fixed(form)).see(y).forecast(9))


def test_an_update_runs_through_the_new_values_only(monkeypatch):
    f, steps, real = ThetaForecaster().fit(np.arange(5000.0)), [], runs.run

    def counting(data, models, job, *rest):
        steps.append(int((data.end - data.begin - job.time).sum()))
        real(data, models, job, *rest)

    monkeypatch.setattr(runs, "run", counting)
    f.update(np.array([5000.0, 5001.0]), update_params=False)
    assert steps == [2]


def test_refitting_equals_a_fit_on_the_merged_history(kind, y):
    assert outlook(kind().fit(y[:50]).update(y[40:])).equals(outlook(kind().fit(y)))


def test_a_gap_is_missing_values_with_one_warning(kind, y):
    with pytest.warns(UserWarning, match="skips 3 step.*2019-03") as caught:
        f = kind().fit(y[:50]).update(y[53:], update_params=False)
    assert len(caught) == 1
    y.iloc[50:53] = np.nan
    assert outlook(f).equals(outlook(kind().fit(y[:50]).update(y[50:], update_params=False)))


def test_an_old_window_revises_and_loses_nothing(kind, y):
    f = kind().fit(y)
    before = outlook(f)
    with pytest.warns(UserWarning, match="NaN erases nothing"):
        assert outlook(f.update(y[10:20] * np.nan, update_params=False)).equals(before)
    f.update(y[68:70] + 9, update_params=False)
    assert f.cutoff[0] == y.index[-1]
    assert not outlook(f).equals(before)


def test_earlier_values_refit_the_series(kind, y):
    assert outlook(kind().fit(y[9:]).update(y[:9], update_params=False)).equals(
        outlook(kind().fit(y))
    )


@pytest.mark.parametrize("update_params", [False, True])
def test_a_part_of_a_panel_and_a_new_series(kind, update_params):
    series, new = ragged(), seasonal(30, seed=9)
    f = kind().fit(panel(**series | {"a": series["a"][:-5]}))
    found = f.update(panel(z=new, a=series["a"][-7:]), update_params=update_params).predict(3)
    alone = {name: kind().fit(values) for name, values in (series | {"z": new}).items()}
    alone["a"] = kind().fit(series["a"][:-5]).update(series["a"][-7:], update_params=update_params)
    for name, forecaster in alone.items():
        assert found.loc[name, "sales"].to_dict() == forecaster.predict(3).to_dict()


def test_a_part_of_a_wide_frame_and_a_new_column(y):
    wide = pd.DataFrame({"a": y, "b": 2 * y, "c": y + 5})
    f = (
        ETSForecaster()
        .fit(wide[["a", "b"]][:60])
        .update(wide[["c", "a"]][60:], update_params=False)
    )
    found = f.predict_interval(2)
    assert found.columns.unique(0).tolist() == f.predict(2).columns.tolist() == ["a", "b", "c"]
    assert_close(found["b"], ETSForecaster().fit(wide["b"][:60]).predict_interval([13, 14]))
    assert_close(found["c"], ETSForecaster().fit(wide["c"][60:]).predict_interval(2))


def test_a_zero_refits_a_searched_model_and_is_refused_by_a_pinned_one(y):
    zero = y[60:].mask(y.index[60:] == "2020-04", 0.0)
    with pytest.warns(UserWarning, match="refitted"):
        searched = ETSForecaster(robust=False).fit(y[:60]).update(zero, update_params=False)
    assert outlook(searched).equals(outlook(searched.clone().fit(pd.concat([y[:60], zero]))))
    robust = ETSForecaster().fit(y[:60]).update(zero, update_params=False)
    assert robust.outliers_.tolist() == [pd.Period("2020-04")]
    pinned = ETSForecaster("mul", "add", seasonal="mul").fit(y[:60])
    with pytest.raises(ValueError, match=r"positive.*2020-04"):
        pinned.update(zero, update_params=False)


@pytest.mark.parametrize("update_params", [False, True])
def test_a_failed_update_leaves_the_model_intact(kind, y, update_params):
    f = kind().fit(y[:60])
    before = f.predict(3)
    for bad in (
        y[60:].to_frame() * np.inf,
        y.iloc[[60, 60]],
        y[60:].reset_index(drop=True),
        panel(a=y),
    ):
        with pytest.raises((ValueError, TypeError)):
            f.update(bad, update_params=update_params)
        assert f.cutoff[0] == y.index[59]
        pd.testing.assert_series_equal(f.predict(3), before)


def test_rewinding_gives_dynamic_predictions_and_leaves_the_original(y):
    params = fixed(FORMS[4], (12,))
    f = ETSForecaster(**params).fit(y)
    past = f.rewind("2018-01")
    assert past.cutoff[0] == pd.Period("2017-12")
    assert_close(past.predict(20), Smoother(**params).see(y[:36]).forecast(20))
    assert_close(past.predict_var(20), f.predict_var(20))
    assert_close(f.rewind("start").predict(3), Smoother(**params).forecast(3))
    assert f.predict(1).index[0] == y.index[-1] + 1
    assert outlook(past.update(y[36:], update_params=False)).equals(outlook(f))


@pytest.mark.parametrize("first", [20, 60])
def test_update_predict_sees_nothing_after_each_cutoff(kind, y, first):
    f = kind().fit(y[:60])
    found = f.update_predict(
        y[first:], ExpandingWindowSplitter(1, initial_window=1), update_params=False
    )
    assert f.cutoff[0] == y.index[59]
    assert_close(found, f.update(y[60:], update_params=False).predict(y.index[first + 1 :]))


@pytest.mark.parametrize("strategy", ["refit", "update", "no-update_params"])
@pytest.mark.parametrize(
    "splitter", [ExpandingWindowSplitter([1, 3], 48, 6), SlidingWindowSplitter([1, 3], 48, 6)]
)
def test_evaluate(kind, y, strategy, splitter):
    table = evaluate(kind(), splitter, y, strategy=strategy, error_score="raise")
    assert len(table) == 4
    assert table["test_MeanAbsolutePercentageError"].max() < 0.1


def test_an_exact_fit_that_meets_noise_is_refitted(kind, y):
    f = kind().fit(y[:30] * 0 + 100).update(y[30:32] * 0 + 100, update_params=False)
    with pytest.warns(UserWarning, match="refitted"):
        f.update(y[32:], update_params=False)
    assert f.predict_var(1).iloc[0, 0] > 1

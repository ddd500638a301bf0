"""Regressors in a search, and under multiplicative errors."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skets import ETSForecaster, HierarchyForecaster, PanelSearchCV, backtest
from skets.kernels.layout import Data
from skets.preprocess import regressors
from tests.preprocess.data import base, dated, error, noise
from tests.support import assert_close, panel

DAYS = pd.date_range("2022-01-03", periods=414)
PINNED = {"error": "add", "trend": None, "seasonal": None}


def regress(y, x):
    """Run the kernel on one series without dates or a season, under a flat prior."""
    series = ETSForecaster(**PINNED).fit(y)._fitted.record.series
    data, k = Data(y, x, np.array([0]), np.array([len(y)])), x.shape[1]
    return regressors._run(series, data, np.full((1, k), np.inf), (0,) * k)


def shops(means, X, seeds=20):
    """Return a panel of counts with a series for each seed, without the last 14 steps."""
    counts = np.random.default_rng(0).poisson(np.reshape(means, (-1, 1)), (len(X), seeds))
    return pd.DataFrame(counts * 1.0, X.index)[:-14]


def lift(model, X, **plan):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X has values far outside")
        return model.predict(14, X.assign(**plan)).sum() / model.predict(14, X).sum()


def births(seed):
    """Ten years of days with five holidays a year, and ten yearly sine and cosine pairs."""
    days = np.arange(3650)
    y = dated(11_000 * np.array([1.05, 1.1, 1.08, 1.07, 1.05, 0.8, 0.7])[days % 7], "D", "2005")
    y[np.isin(y.index.day_of_year, [1, 148, 185, 330, 359])] *= 0.62
    waves = [f(2 * np.pi * k * days / 365.25) for k in range(1, 11) for f in (np.sin, np.cos)]
    noisy = y * (1 + 0.02 * np.random.default_rng(seed).normal(size=3650))
    return noisy, pd.DataFrame(np.transpose(waves), y.index)


@pytest.mark.parametrize(
    ("model", "seed"),
    [
        *((ETSForecaster(), seed) for seed in range(4)),
        (ETSForecaster("mul", "add", False, "add"), 0),
    ],
    ids=str,
)
def test_sines_and_cosines_do_not_shape_the_variance(model, seed):
    y, X = births(seed)
    f = model.clone().fit(y[:3285], X)
    assert np.abs(f.predict(365, X) - y[3285:]).mean() < 350


def test_regressors_of_pure_noise_cost_little():
    plain = error(ETSForecaster().fit(base()))
    errors = []
    for seed in range(5):
        X = dated(noise(108, 20, seed + 1))
        errors.append(error(ETSForecaster().fit(base(), X), X=X))
    assert np.mean(errors) < 1.03 * plain


def test_an_effect_may_grow_with_the_level():
    level, promotion = np.linspace(50, 400, 310), np.random.default_rng(0).random(310) < 0.2
    y = pd.Series(level * (1 + 0.5 * promotion) * (1 + 0.03 * noise(310)[:, 0]))
    X = pd.DataFrame({"promotion": promotion})
    f = ETSForecaster().fit(y[:300], X)
    lift = f.predict(1, X | True).item() - f.predict(1, X & False).item()
    assert_close(f.coef_["promotion"], lift, 0.02)
    assert lift > 1.2 * 0.5 * level.mean()  # a linear effect would be the mean one
    assert not len(f.outliers_)


def test_the_likelihood_has_the_coefficients():
    X = dated(noise(108, 2, 1)).set_axis(["a", "b"], axis=1)
    for y in (base()[0] + 8 * X["a"][:96], base()[0] * (1 + 0.1 * X["a"][:96])):
        f = ETSForecaster().fit(y, X)
        assert_close(f.loglike(), f.loglik_)
        assert f.loglike({"coef.a": 0.0}) < f.loglik_ - 20
        row = f.summary().tables["Estimates"].loc["coef.a"]
        assert row["estimate"] == f.coef_["a"]
        assert 0 < row["std err"] < 0.15 * row["estimate"]


def test_strong_effects_equal_least_squares_on_the_smoothing_errors(monkeypatch):
    monkeypatch.setattr(regressors, "RATES", (0.4,))
    monkeypatch.setattr(regressors, "LIMIT", np.inf)
    x, y = noise(300, 3, 1), noise(300)[:, 0].cumsum()
    y += x @ [300.0, -200.0, 100.0]
    table = pd.DataFrame(np.column_stack([x, y]))
    # The level starts as the mean so far, until that moves by less than the rate.
    start = pd.concat([table[:2].mean().to_frame().T, table[2:]])
    levels = np.vstack([table[:1], start.ewm(alpha=0.4, adjust=False).mean()[:-1]])
    errors = table.to_numpy()[1:] - levels
    errors -= errors.mean(axis=0)
    found, (coef, squares, *_) = regress(y, x), np.linalg.lstsq(errors[:, :3], errors[:, 3])
    assert_close(found.coef, [coef], 1e-4)
    assert_close(found.variance, [squares / 298 / (errors[:, :3] ** 2).sum(axis=0)], 1e-2)


def test_a_linear_effect_stays_linear_beside_a_season_that_grows():
    promotions = np.random.default_rng(0).random((310, 40)) < 0.2
    usual = np.linspace(50, 400, 310) * np.array([1, 1, 1, 1, 1.2, 0.6, 0.4])[np.arange(310) % 7]
    values = usual[:, None] * (1 + 0.05 * noise(310)) + 100 * promotions
    y, X = (dated(each, "D").unstack().to_frame() for each in (values, promotions))
    assert_close(ETSForecaster().fit(y, X).coef_.mean(), 100, 0.03)


def test_in_a_long_hourly_series_the_recent_effect_counts_and_a_wild_week_does_not():
    hours = 24 * 730
    x = pd.DataFrame(noise(hours + 1, 1, 1)).ewm(alpha=0.2).mean().to_numpy()
    slope = np.where(np.arange(hours) < hours // 2, 5.0, 15.0)
    slope[-24 * 21 : -24 * 14] = 150.0
    y = dated(slope[:, None] * x[:-1] + noise(hours, 3), "h")
    assert_close(ETSForecaster().fit(y, dated(x, "h")).coef_, 15.0, 0.05)


def test_the_best_rate_is_averaged_with_the_slowest(monkeypatch):
    x = noise(300, 1, 1)
    y = 50 * x[:, 0] + 30 * np.roll(x[:, 0], 1) + 8 * noise(300)[:, 0].cumsum()
    monkeypatch.setattr(regressors, "LIMIT", np.inf)

    def fit(*rates):
        monkeypatch.setattr(regressors, "RATES", rates)
        found = regress(y, x)
        return found.coef.item(), np.exp(-found.deviance.item() / 300)

    coefs, precisions = np.transpose([fit(0.02), fit(0.4)])
    assert precisions[1] > precisions[0]
    assert_close(fit(0.02, 0.4)[0], np.average(coefs, weights=precisions))


def test_a_constant_elasticity_is_found_and_extends_past_the_range():
    rng = np.random.default_rng(1)
    X = pd.DataFrame({"price": rng.uniform(2, 4, 214), "promo": rng.random(214) < 0.2}, DAYS[:214])
    X[-14:] = 3.0, False
    mean = 5000 * X["price"] ** -2.5 * (1 + X["promo"])
    y = pd.DataFrame(mean.to_numpy()[:, None] * np.exp(0.2 * noise(214, 20)), X.index)[:200]
    model = ETSForecaster().fit(y, X)
    for price in (1.8, 2.5, 4.0):
        assert_close(lift(model, X, price=price), np.full(20, (price / 3) ** -2.5), 0.12)
    assert_close(lift(model, X, promo=True).mean(), 2.0, 0.03)


@pytest.mark.parametrize("level", [40.0, 0.6])
def test_a_price_that_has_barely_moved_says_nothing_of_a_large_change(level):
    X = pd.DataFrame({"price": 20.0}, DAYS[:114])
    X.iloc[[15, 48, 77]] = 19.95
    model = ETSForecaster().fit(shops(level * np.where(X < 20, 0.7, 1.0), X, 60), X)
    with pytest.warns(UserWarning, match="far outside.*'price' is 24, but was 19.95 to 20"):
        model.predict(14, X.assign(price=24.0))
    for price in (0.0, 14.0, 24.0, 1e300):
        assert lift(model, X, price=price).between(1 / 3, 3).all()
    model.predict(14, X.assign(price=20.5))  # an ordinary change gets no warning


@pytest.mark.parametrize(
    ("off", "on", "share", "length"),
    [(0.02, 5, 0.9, 414), (0.3, 1, 0.8, 414), (20, 30, 0.2, 74), (100, 130, 0.1, 114)],
)
def test_one_outlier_does_not_turn_a_promotion_round(off, on, share, length):
    X = pd.DataFrame({"promo": np.random.default_rng(2).random(length) < share}, DAYS[:length])
    X[-14:] = False
    y, plain = shops(np.where(X, on, off), X), np.flatnonzero(~X["promo"][:-14])
    for k in y:
        y.iloc[plain[k], k] = 20 * on
    assert lift(ETSForecaster().fit(y, X), X, promo=True).min() > 1 + 0.25 * min(on / off - 1, 3)


def test_intervals_allow_for_a_coefficient_that_rests_on_little():
    x = np.append(np.random.default_rng(0).uniform(-1, 1, 24), [0.0, 2.7])
    y, X = pd.DataFrame(100 + 30 * x[:, None] + 5 * noise(26, 600)), pd.DataFrame({"x": x})
    bounds = ETSForecaster(nonnegative=False).fit(y[:24], X).predict_interval(2, X, 0.8)
    lower, upper = (bounds.xs(side, axis=1, level=2).to_numpy() for side in ("lower", "upper"))
    covered = ((lower < y[24:]) & (y[24:] < upper)).mean(axis=1)
    assert covered.between(0.74, 0.88).all()
    # Least squares has the variance 1 + 1/n + x**2 / Sxx.
    wanted = np.sqrt(1 + (2.7 - x[:24].mean()) ** 2 / (24 * x[:24].var()))
    assert_close(np.median((upper - lower)[1] / (upper - lower)[0]), wanted, 0.1)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10_000),
    level=st.sampled_from([0.3, 3.0, 300.0]),
    elasticity=st.floats(-3, 3),
    sign=st.sampled_from([-1, 1]),
    form=st.sampled_from([{}, PINNED]),
)
def test_a_constrained_effect_never_has_the_other_sign(seed, level, elasticity, sign, form):
    price = np.random.default_rng(seed).choice([4.0, 5.0, 6.0], 114)
    X = pd.DataFrame({"price": price, "other": noise(114, 1, seed)[:, 0]}, DAYS[:114])
    y = shops(level * (price / 5) ** elasticity, X, 4)
    model = ETSForecaster(monotonic_cst={"price": sign}, **form).fit(y, X)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "X has values far outside")
        curve = [model.predict(14, X.assign(price=each)) for each in (0.5, 3, 4, 5, 6, 7, 50)]
    assert (sign * np.diff(curve, axis=0) >= -1e-9 * level).all()
    if level > 100 and sign * elasticity > 1:
        assert (sign * (curve[4] - curve[2]) > 0.2 * level).all(axis=None)


def test_a_constraint_holds_for_closures_marked_days_and_hierarchies():
    hours = pd.date_range("2024-01-01", periods=24 * 42, freq="h")
    X = pd.DataFrame({"promo": np.isin(hours.day_of_year, [9, 17, 26, 33]) * 1.0}, hours)
    forecaster = ETSForecaster(monotonic_cst={"promo": 1})
    for share in (0.0, 0.5):
        y = shops(50 * np.where(X, share, 1.0), X, 2)
        assert (lift(ETSForecaster().fit(y, X), X, promo=1.0) < 0.7).all()
        assert_close(lift(forecaster.clone().fit(y, X), X, promo=1.0), [1.0, 1.0])
    assert_close(
        lift(HierarchyForecaster(forecaster).fit(panel(a=y[0], b=y[1]), X), X, promo=1.0), 1
    )


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ({"cost": -1}, r"names \['cost'\].*\['price'"),
        ({"display": 1}, "only numeric columns"),
        ({"price": 2}, "-1, 0 or 1"),
        ([-1], "must map"),
    ],
)
def test_a_bad_constraint_is_refused(constraint, message):
    y, X = displays()
    for wrap in (lambda each: each, HierarchyForecaster):
        with pytest.raises(ValueError, match=message):
            wrap(ETSForecaster(monotonic_cst=constraint)).fit(y, X)


def displays(seed=0, labels=("none", "leaflet", "shelf")):
    rng = np.random.default_rng(seed)
    kind = rng.choice(3, 214, p=[0.6, 0.2, 0.2])
    X = pd.DataFrame(
        {"price": rng.uniform(4, 5, 214), "display": np.array(labels)[kind]}, DAYS[:214]
    )
    return pd.Series(100 + np.array([0, 50, -20])[kind] + rng.normal(0, 2, 214), X.index)[:200], X


@pytest.mark.parametrize("form", [{}, PINNED])
@pytest.mark.parametrize("seed", range(5))
def test_each_label_has_its_own_effect_whatever_its_type(form, seed):
    y, X = displays(seed)
    wanted = 100 + X["display"][200:].map({"none": 0, "leaflet": 50, "shelf": -20})
    model = pickle.loads(pickle.dumps(ETSForecaster(**form).fit(y, X)))
    assert_close(model.predict(14, X[200:]), wanted, 0.03)
    assert list(model.effects(14, X)) == ["price", "display"]
    numbers = displays(seed, (7, 8, 9))[1]
    model = ETSForecaster(**form).fit(y[:190], numbers.astype({"display": "category"}))
    assert_close(model.update(y[190:], numbers * 1.0).predict(14, numbers), wanted, 0.03)


def test_a_new_label_has_no_effect_and_a_missing_one_is_refused():
    y, X = displays()
    model = ETSForecaster().fit(y, X)
    with pytest.warns(UserWarning, match=r"'radio' in X\['display'\]"):
        forecast = model.predict(14, X.assign(display="radio"))
    assert_close(forecast, model.predict(14, X.assign(display="none")))
    assert_close(model.effects(14, X.assign(display="leaflet"))["display"], np.full(14, 50), 0.03)
    with pytest.raises(ValueError, match="X is missing"):
        model.predict(14, X.assign(display=None))


def test_numbers_written_as_text_are_not_taken_for_labels():
    y, X = displays()
    with pytest.raises(TypeError, match=r"X\['price'\] must hold real numbers"):
        ETSForecaster().fit(y, X.round().astype(str))


def test_labels_work_in_panels_backtests_searches_and_hierarchies():
    (a, A), (b, B) = displays(), displays(1, ("shelf", "radio", "none"))
    y, X = panel(a=a, b=b), pd.concat({"a": A, "b": B})
    alone = ETSForecaster().fit(b, B).predict(14, B)
    search = PanelSearchCV(ETSForecaster(), {"robust": ["auto"]}, fh=3)
    for forecaster, tolerance in (
        (ETSForecaster(), 1e-9),
        (search, 1e-9),
        (HierarchyForecaster(), 0.03),
    ):
        assert_close(forecaster.fit(y, X).predict(14, X).loc["b"].iloc[:, 0], alone, tolerance)
    assert backtest(ETSForecaster(), y, X, fh=7).scores()["wape"].item() < 0.03


@pytest.mark.parametrize("slope", [-1.0, 1.0])
def test_a_regressor_that_keeps_moving_keeps_acting(slope):
    X = pd.DataFrame({"x": np.arange(230.0) + 10 * noise(230, 1, 1)[:, 0]})
    y = 350 + slope * X["x"] + noise(230)[:, 0]
    assert_close(ETSForecaster().fit(y[:200], X).predict(30, X), y[200:], 0.05)


def test_a_member_that_never_sold_raises_no_warning_of_its_price():
    y, X = displays()
    assert (
        not HierarchyForecaster().fit(panel(a=y, b=0 * y), X).predict(3, X).loc["b"].any(axis=None)
    )


def test_a_price_of_zero_is_far_from_any_that_acts_in_logs():
    X = pd.DataFrame({"price": np.random.default_rng(0).uniform(1, 4, 114)}, DAYS[:114])
    model = ETSForecaster().fit(shops(1000 * X.to_numpy() ** -2.0, X, 1), X)
    with pytest.warns(UserWarning, match="far outside.*'price' is 0"):
        model.predict(14, X.assign(price=0.0))

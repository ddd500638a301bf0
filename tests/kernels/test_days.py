"""The kernel that finds days of the month, against a slow twin."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from skets.preprocess.days import monthdays
from skets.preprocess.days.daytable import DayTable

quick = settings(max_examples=30, deadline=None, derandomize=True)


def gappy(seed, length, missing):
    rng = np.random.default_rng(seed)
    return np.where(rng.random(length) < missing, np.nan, rng.normal(size=length))


@quick
@given(st.integers(0, 999), st.integers(90, 400), st.floats(0, 0.3), st.floats(0, 3))
def test_the_first_rule_and_the_usual_days(seed, length, missing, size):
    days = 18_000 + seed + np.arange(length)
    rules = monthdays._days_of_rules(580, 650)
    y = pd.Series(gappy(seed, length, missing) + size * np.isin(days, rules[:, seed % 100]), days)
    table = DayTable(y.to_numpy()[:, None], np.array([0, length]), days[:1], 1)
    starts = (np.arange(length) - 13).clip(0, length - 28)
    level = pd.Series([y.iloc[start : start + 28].mean() for start in starts], days)
    usual = level + (y - level).groupby(days % 7).transform("mean")
    np.testing.assert_allclose(monthdays._choose(table, 0)[1], usual, atol=1e-12)
    limit = 3 * (y - usual).abs().mean()
    away = (y - usual).clip(-limit, limit)
    own = pd.DataFrame((away - away.mean()).reindex(rules.ravel()).to_numpy().reshape(rules.shape))
    scores = own.count() * own.mean() ** 2 / own.var(ddof=0).clip(lower=away.var(ddof=0))
    scores *= np.where(scores.index < 37, 1.0, monthdays.BY_WEEKDAY) * (own.count() > 2)
    expected = scores.idxmax() + 1 if scores.max() > monthdays.THRESHOLDS[0] ** 2 else 0
    assert monthdays._choose(table, 1)[0].item() == expected

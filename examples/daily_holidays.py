"""Forecast a year of daily births, with the public holidays as regressors."""

from pathlib import Path

import holidays
import pandas as pd

from skets import ETSForecaster

table = pd.read_csv(
    Path(__file__).parent / "data/us_births.csv", index_col="date", parse_dates=True
)
y = table["births"]
train, test = y[:"2013"], y["2014":]

# A column for each holiday. The calendar covers the days to forecast as well as the history.
calendar = holidays.country_holidays("US", years=range(2010, 2015))
names = pd.Series([calendar.get(day) for day in y.index], y.index)
X = pd.get_dummies(names[y.index.day_of_week < 5].str.removesuffix(" (observed)"), dtype=float)
X = X.reindex(y.index, fill_value=0.0)

plain, informed = ETSForecaster().fit(train), ETSForecaster().fit(train, X)
print("Births gained or lost on a holiday that falls on a weekday:")
print(informed.coef_.sort_values().round().to_string())
print(f"\nError without holidays: {(plain.predict(365) - test).abs().mean():.0f} births a day")
print(f"Error with holidays: {(informed.predict(365, X) - test).abs().mean():.0f} births a day")

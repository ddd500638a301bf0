"""Forecast a year of daily births, with and without the public holidays."""

from pathlib import Path

import pandas as pd

from skets import ETSForecaster

table = pd.read_csv(
    Path(__file__).parent / "data/us_births.csv", index_col="date", parse_dates=True
)
train, test = table["births"][:"2013"], table["births"]["2014":]

plain, informed = ETSForecaster().fit(train), ETSForecaster(holidays="US").fit(train)
effects = informed.components(365)["holiday"]
print("Births lost on the days with the largest effects:")
print((-effects.nsmallest(8).sort_index()).round().to_string())
print(f"\nError without holidays: {(plain.predict(365) - test).abs().mean():.0f} births a day")
print(f"Error with holidays: {(informed.predict(365) - test).abs().mean():.0f} births a day")

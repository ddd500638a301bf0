"""Forecast a real, messy series, and check the forecast against what happened."""

from pathlib import Path

import pandas as pd

from skets import ETSForecaster

table = pd.read_csv(Path(__file__).parent / "data/ansett.csv", index_col="week", parse_dates=True)
train, test = table["passengers"][:-8], table["passengers"][-8:]

print("Fitting. The first fit compiles for about ten seconds; later runs reuse the result.")
forecaster = ETSForecaster().fit(train)
print("", *forecaster.summary().notes, sep="\n")

result = forecaster.predict_interval(fh=8, coverage=0.95).droplevel([0, 1], axis=1)
result.insert(0, "forecast", forecaster.predict(fh=8))
result["actual"] = test
print("\nWeekly passengers between Melbourne and Sydney, with 95% intervals:\n")
print(result.round().astype(int))
print(f"\nMean absolute error: {(result['forecast'] - test).abs().mean():.0f} passengers")

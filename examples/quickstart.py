"""Forecast monthly airline passengers, and check the forecast against what happened."""

import argparse

from sktime.datasets import load_airline

from skets import ETSForecaster

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--picture", help="also save a fan chart to this file")
picture = parser.parse_args().picture

y = load_airline().rename("Airline passengers").rename_axis(None)
train, test = y[:-12], y[-12:]

print("Fitting. The first fit compiles for about ten seconds; later runs reuse the result.")
forecaster = ETSForecaster().fit(train)

table = forecaster.predict_interval(fh=12, coverage=0.95).droplevel([0, 1], axis=1)
table.insert(0, "forecast", forecaster.predict(fh=12))
table["actual"] = test
print(f"\nThe heaviest model is {forecaster.model_}. Forecasts with 95% intervals:\n")
print(table.round().astype(int))
print(f"\nMean absolute error: {(table['forecast'] - test).abs().mean():.1f} thousand passengers")

if picture:
    forecaster.update(test).plot(fh=24).figure.savefig(picture, dpi=110)

"""Answer questions about totals and whole paths, which intervals for single months cannot."""

import numpy as np
from sktime.datasets import load_airline

from skets import ETSForecaster

y = load_airline()
forecaster = ETSForecaster().fit(y)

mean, low, high = forecaster.predict_total(12, alpha=[0.05, 0.95]).iloc[0]
print(f"Next year's total: {mean:.0f}, and from {low:.0f} to {high:.0f} with probability 0.9")

landing = forecaster.rewind("1960-09").predict_total(4, by="Y", alpha=[0.05, 0.95])
mean, low, high = landing.iloc[0]
print(f"Seen from August, 1960 would land at {mean:.0f}, from {low:.0f} to {high:.0f}")

paths = forecaster.simulate(12, repetitions=10_000)
print(f"Chance that some month passes 700: {(paths.max() > 700).mean():.0%}")

shocks = np.zeros((12, 1))
shocks[2] = -0.2  # the heaviest model's errors are relative, so this is a fall of 20% in March
loss = forecaster.predict(12).sum() - forecaster.simulate(12, random_errors=shocks).sum()
print(f"A fall of 20% in March would cost {loss:.0f} over the year")

past = forecaster.simulate(24, anchor="1959-01", repetitions=10_000, random_errors="bootstrap")
print(f"Seen from 1958, {(past.sum() < y[-24:].sum()).mean():.0%} of paths fell short of 1959-60")

"""Find the reorder point for a lead time and a service level."""

import argparse

from sktime.datasets import load_PBS_dataset

from skets import ETSForecaster

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--lead-time", type=int, default=3, help="months until an order arrives")
parser.add_argument("--service", type=float, default=0.95, help="the chance of no stock-out")
args = parser.parse_args()

# Monthly prescriptions of immune sera, from Australia's Pharmaceutical Benefits Scheme.
y = load_PBS_dataset()[:"1995-06"]
forecaster = ETSForecaster().fit(y)
print(f"{forecaster.model_}: a mean demand of {forecaster.predict(1).item():.2f} next month")

# The stock must last for the whole lead time, so it is a quantile of the total. The sum of the
# months' own quantiles would assume that every month is bad at once.
mean, point = forecaster.predict_total(args.lead_time, alpha=args.service).iloc[0]
summed = forecaster.predict_quantiles(args.lead_time, alpha=[args.service]).sum().item()
print(f"Reorder point: {point:.0f}, of which {point - mean:.1f} is safety stock")
print(f"Adding up the monthly quantiles would give {summed:.0f}")

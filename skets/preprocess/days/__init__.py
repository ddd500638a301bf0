"""Special days: holidays, days of the month, and days that a regressor marks."""

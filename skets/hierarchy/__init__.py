"""Series and their totals, forecast so that they add up."""

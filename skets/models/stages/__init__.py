"""What is done to a series before the search, and undone in its forecasts."""

"""What is taken out of a series before the models see it, and put back in its forecasts."""

"""Forecast distributions, and the random numbers that paths draw from them."""

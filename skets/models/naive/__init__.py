"""Naive forecasts."""

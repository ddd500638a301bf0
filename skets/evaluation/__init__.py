"""Backtests, their scores, and the search for each series' best settings."""

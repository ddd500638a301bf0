"""Outliers, outages and level shifts: one table, and the searches that fill it."""

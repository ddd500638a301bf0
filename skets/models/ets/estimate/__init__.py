"""Estimation: bounds, starting values, the search and its weights."""

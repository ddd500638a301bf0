"""Estimation: bounds, starts, the search and its weights, and Theta's fit."""

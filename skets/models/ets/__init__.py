"""Exponential smoothing: its estimation, likelihood, moments and paths."""

"""Intermittent demand: the probability of a demand, and its size."""

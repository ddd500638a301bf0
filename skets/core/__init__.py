"""What every layer shares: flat batches of series, their timing, settings and random numbers."""

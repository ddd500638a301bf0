"""What follows from a fitted record: filtering, moments, distributions, paths, components."""

"""Similar days, for data that is finer than a day."""

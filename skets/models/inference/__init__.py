"""The estimates by name, their likelihood and their standard errors."""

"""The combination of models: fitting it, updating it and reading forecasts from it."""

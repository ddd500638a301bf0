"""Models on plain arrays: settings, fitting, the fitted record and forecast distributions."""

"""What a fit shows people: parameters, summaries, diagnostics and plots."""

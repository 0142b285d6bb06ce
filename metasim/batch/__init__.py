"""What an engine is asked to evaluate: rows of parameter values, and the run that they belong to."""

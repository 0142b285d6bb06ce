"""Each evaluates a batch in memory."""

"""The `threshold` engine: the next-generation operator and its largest eigenvalue."""

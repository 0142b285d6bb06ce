"""What is recorded, defined once for all engines."""

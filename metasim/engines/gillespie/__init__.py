"""The exact jump process in continuous time."""

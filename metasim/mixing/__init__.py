"""Who meets whom: one file for each kind."""

"""Who meets whom: one file for each kind. `kind.py` says what such a file provides."""

"""The `percolation` engine: the largest cluster as nodes or links are removed."""

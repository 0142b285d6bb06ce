"""The data sets are listed in `readers`."""

from metasim.readers.datasets import datasets, find_dataset

__all__ = ["datasets", "find_dataset"]

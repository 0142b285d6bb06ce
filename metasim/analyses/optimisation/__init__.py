"""Searching for the best intervention."""

"""Bytes to tables: encodings, layouts, numbers and dates."""

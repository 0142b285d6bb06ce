"""Doing the chunks of a plan, here or on a cluster, and keeping them."""

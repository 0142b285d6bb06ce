"""A model resolved on its network: its expressions, its start and what its structure proves."""

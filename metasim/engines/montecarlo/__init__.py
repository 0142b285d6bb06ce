"""The `montecarlo` engine: exact random draws in discrete time."""

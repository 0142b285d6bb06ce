"""The `ode` engine: rates in continuous time."""

"""Population models in discrete time."""

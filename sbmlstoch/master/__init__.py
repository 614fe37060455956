"""Solutions of the chemical master equation."""

"""Deterministic integration, steady states and the linear noise approximation."""

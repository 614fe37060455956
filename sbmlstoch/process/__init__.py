"""The stochastic reading of a model: counts, channels and propensities."""

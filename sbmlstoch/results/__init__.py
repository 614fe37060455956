"""Time courses, ensembles and distributions, with their tables and plots."""

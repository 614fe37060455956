"""Fitting parameters and initial values to time courses and to counts in single cells."""

from sbmlstoch.studies.fitting.fit import fit

__all__ = ["fit"]

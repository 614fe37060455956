"""Whether the stationary distribution is a product of Poissons."""

from sbmlstoch.studies.poisson.check import check_poisson
from sbmlstoch.studies.poisson.law import ProductForm
from sbmlstoch.studies.poisson.result import PoissonCheck

__all__ = ["PoissonCheck", "ProductForm", "check_poisson"]

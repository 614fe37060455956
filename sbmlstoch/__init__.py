"""Stochastic analysis of SBML models.

The public names are listed in `__init__.pyi`. Each is imported on first use, since the numerical
libraries are slow to start.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

"""Stochastic analysis of SBML models.

Each public name is imported on first use, since the numerical libraries are slow to start.
"""

from importlib import import_module
from typing import Any

from sbmlstoch.errors import Error, LimitError, ModelWarning
from sbmlstoch.version import __version__

_PUBLIC = {
    "model.model": ["Model"],
    "model.builders": ["mass_action"],
    "sbml.loading": ["load"],
    "sbml.bundled": ["bundled_models"],
    "process.saving": ["save"],
    "process.process": ["JumpProcess"],
    "process.reading": ["jump_process"],
    "network.structure": ["analyze", "Structure"],
    "ode.solve": ["solve_ode"],
    "ode.steady_state": ["steady_state"],
    "ode.linear_noise": ["solve_lna"],
    "paths.simulate": ["simulate"],
    "paths.trace": ["trace"],
    "paths.scan": ["scan"],
    "master.transient": ["solve_cme"],
    "master.truncation": ["truncate"],
    "master.stationary": ["solve_stationary"],
    "master.first_passage": ["first_passage"],
    "discrete.chain": ["MarkovChain"],
    "discrete.leslie": ["LeslieModel"],
    "studies.poisson": ["check_poisson"],
    "studies.comparison.compare": ["compare"],
    "report.page": ["save_report"],
    "studies.fitting": ["fit"],
}
_HOMES = {name: module for module, names in _PUBLIC.items() for name in names}

__all__ = ["Error", "LimitError", "ModelWarning", "__version__"]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'sbmlstoch' has no attribute {name!r}")
    return getattr(import_module(f"sbmlstoch.{_HOMES[name]}"), name)

"""Looking up what a model's symbols mean, given its stored values."""

from collections.abc import Mapping
from typing import Any

from sbmlstoch.errors import unknown
from sbmlstoch.model.equations import Equations
from sbmlstoch.model.expression import TIME, Expression, Symbol, walk


class Quantities:
    """The expressions behind `result[id]`, `result.amount(id)` and `result.concentration(id)`."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations

    def meaning(self, id: str) -> Expression:
        return self._found("symbol", id, self._equations.meanings)

    def amount(self, id: str) -> Expression:
        return self._found("species", id, self._equations.amounts)

    def concentration(self, id: str) -> Expression:
        return self._found("species", id, self._equations.concentrations)

    def shown(self) -> tuple[str, ...]:
        """Every species, and every compartment, parameter or stoichiometry that can change."""
        equations = self._equations
        reactions = {flux.id for flux in equations.fluxes}
        varies: dict[Expression, bool] = {}
        for node in walk(equations.meanings.values()):
            moves = node is TIME or (isinstance(node, Symbol) and node.id not in equations.constants)
            varies[node] = moves or any(varies[argument] for argument in node.arguments)
        return tuple(
            id
            for id, meaning in equations.meanings.items()
            if id in equations.amounts or (varies[meaning] and id not in reactions)
        )

    def _found(self, kind: str, id: Any, known: Mapping[str, Expression]) -> Expression:
        if not isinstance(id, str) or id not in known:
            raise unknown(kind, id, known, self._equations.label)
        return known[id]

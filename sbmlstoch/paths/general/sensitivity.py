"""The expressions for how strongly rates and conditions depend on each count."""

import math
from collections.abc import Iterable

from sbmlstoch.model.expression import (
    ZERO,
    Apply,
    Expression,
    Symbol,
    apply,
    choose,
    substitution,
    symbols_in,
    walk,
)
from sbmlstoch.model.lowering import RELATIONS
from sbmlstoch.process.process import JumpProcess


class Sensitivity:
    """`conditions` are the triggers and the stop condition."""

    def __init__(self, process: JumpProcess, conditions: Iterable[Expression]) -> None:
        self._process, self._conditions = process, list(conditions)
        self._places = {id: place for place, id in enumerate(process.species)}
        self._one_more = {id: substitution({Symbol(id): Symbol(id) + 1}) for id in self._places}

    def _gains(self, expression: Expression) -> dict[str, Expression]:
        """What one more molecule adds to an expression, for each species that it reads."""
        read = [id for id in symbols_in(expression) if id in self._places]
        return {id: self._one_more[id](expression) - expression for id in read}

    def differences(self) -> dict[tuple[int, int], Expression]:
        """The gains of the propensities, by channel and species."""
        return {
            (index, self._places[id]): gain
            for index, channel in enumerate(self._process.channels)
            for id, gain in self._gains(channel.propensity).items()
        }

    def reaches(self) -> list[Expression]:
        """For each species, its count or else the change that would flip a comparison, if less.

        It is infinite for a species that nothing but the output reads.
        """
        process = self._process
        readers = [*self._conditions, *process.rate_rules.values()]
        read = symbols_in(*readers, *(channel.propensity for channel in process.channels))
        limits: dict[str, list[Expression]] = {id: [Symbol(id)] for id in read}
        for node in walk([*readers, *(channel.law for channel in process.channels)]):
            if isinstance(node, Apply) and node.operator in RELATIONS:
                gap = node.arguments[0] - node.arguments[1]
                for id, gain in self._gains(gap).items():
                    change = apply("abs", apply("divide", gap, gain))
                    limits[id].append(choose(apply("geq", change, 0), change, math.inf))
        return [apply("min", math.inf, *limits.get(id, [])) for id in self._places]

    def equalities(self) -> list[Expression]:
        """The conditions' tests for a count other than 0, which a leap may pass unseen."""
        return [
            node
            for node in walk(self._conditions)
            if isinstance(node, Apply)
            and node.operator in ("eq", "neq")
            and self._gains(node)
            and not (ZERO in node.arguments and any(isinstance(a, Symbol) for a in node.arguments))
        ]

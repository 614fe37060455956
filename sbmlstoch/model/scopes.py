"""Writing out the symbols that rules and other definitions stand for."""

import graphlib
from collections.abc import Callable, Mapping

from sbmlstoch.errors import Error, listing
from sbmlstoch.model.expression import Apply, Expression, Symbol, fold, symbols_in

Rewrite = Callable[[Expression], Expression]


class Scope:
    """Writes out the symbols of an expression, given what each stands for."""

    def __init__(
        self, define: Callable[[str], Expression], rate_of: Rewrite, delay: Rewrite
    ) -> None:
        """`rate_of` writes out the target of a `rateOf`, and `delay` what a `delay` looks at."""
        self._define, self._rate_of, self._delay = define, rate_of, delay
        self._memo: dict[Expression, Expression] = {}
        self._open: list[Expression] = []

    def __call__(self, expression: Expression) -> Expression:
        return fold(expression, self._written_out, self._memo)

    def prepare(self, definitions: Mapping[str, Expression]) -> None:
        """Write out these symbols in the order of their dependencies, so no recursion is deep."""
        graph = {id: symbols_in(math) for id, math in definitions.items()}
        try:
            order = list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError:
            order = list(definitions)  # writing them out names the cycle, if it is a real one
        for id in order:
            self(Symbol(id))

    def _written_out(self, node: Expression, arguments: list[Expression]) -> Expression:
        if isinstance(node, Symbol):
            return self._guarded(node, lambda: self._define(node.id))
        if isinstance(node, Apply) and node.operator == "rateOf":
            return self._guarded(node, lambda: self._rate_of(node.arguments[0]))
        if isinstance(node, Apply) and node.operator == "delay":
            return node.with_arguments([self._delay(node.arguments[0]), arguments[1]])
        return node.with_arguments(arguments)

    def _guarded(self, node: Expression, define: Callable[[], Expression]) -> Expression:
        if node in self._open:
            cycle = listing(self._open[self._open.index(node) :])
            raise Error(f"the definition of {cycle} is circular")
        self._open.append(node)
        result = define()
        self._open.pop()
        return result

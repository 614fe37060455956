"""From the directions of reactions to channels with propensities."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sbmlstoch.errors import Error
from sbmlstoch.model.directions import Direction
from sbmlstoch.model.equations import Equations
from sbmlstoch.model.evaluation import evaluate
from sbmlstoch.model.expression import Expression, Number, Symbol, product, substitution, walk
from sbmlstoch.model.factors import Factoring, Product
from sbmlstoch.model.model import Model
from sbmlstoch.process.counts import declared_scale, is_whole, molecules_in
from sbmlstoch.process.process import Channel
from sbmlstoch.readonly import ReadOnly

_MOST_DIGITS = 250


@dataclass(frozen=True)
class ChannelMaker:
    label: str
    scale: float
    """Molecules in one unit of substance."""
    firings: float
    """Firings in one unit of extent."""
    weights: Mapping[str, float]
    """Molecules for each unit of stoichiometry, where a conversion factor makes it other than 1."""
    in_counts: Callable[[Expression], Expression]
    """Rewrites an expression of amounts as one of counts."""
    combinatorial: bool

    @classmethod
    def of(
        cls, model: Model, equations: Equations, scale: float, combinatorial: bool
    ) -> "ChannelMaker":
        firings, weights = _conversion(model, equations)
        in_counts = substitution({Symbol(id): Symbol(id) / scale for id in equations.reacting})
        return cls(model.label, scale, scale * firings, weights, in_counts, combinatorial)

    def corrected(self, direction: Direction) -> dict[str, int]:
        """The reactants whose A^n becomes A*(A - 1)*...*(A - n + 1)."""
        if not self.combinatorial:
            return {}
        powers = direction.orders.powers.items()
        return {id: n for id, n in powers if n > 1 and id not in self.weights}

    def jump(self, direction: Direction) -> tuple[dict[str, int], dict[str, int]]:
        """The molecules that one firing takes, and those that it makes."""
        if direction.variable_stoichiometry:
            raise Error(
                f"{self.label}: the stoichiometry of reaction {direction.reaction!r} changes over "
                "time, so it has no fixed jump. Make it constant, or solve the ODE."
            )
        taken, made = direction.reactants, direction.products
        return self._whole(direction, taken), self._whole(direction, made)

    def channel(self, direction: Direction) -> Channel:
        assert direction.rate is not None
        reactants, products = self.jump(direction)
        orders, corrected = direction.orders, self.corrected(direction)
        falling = {**corrected, **orders.counting}
        limit = self.firings * self.in_counts(direction.rate)
        law = limit if orders.mass_action else self._with_exact_zeros(limit, direction)
        needs, rate_constant = reactants, None
        if orders.mass_action or falling:
            exponents = {
                id: n for id, n in direction.reactants.items() if id in {*orders.powers, *falling}
            }
            factor = self._scale_factor(direction, sum(exponents.values()))
            rest = self.in_counts((Product(factor) * orders.rest).expression())
            limit = product([rest, *(Symbol(id) ** n for id, n in exponents.items())])
            law = product(
                [rest, *(f for id, n in exponents.items() for f in _factors(id, n, id in falling))]
            )
            if orders.mass_action:
                needs = {id: n for id, n in reactants.items() if n > falling.get(id, 1)}
                rate_constant = None if needs or reactants != direction.reactants else rest
        return Channel(
            id=f"{direction.reaction}.reverse" if direction.backward else direction.reaction,
            reaction=direction.reaction,
            reactants=ReadOnly(reactants),
            products=ReadOnly(products),
            law=law,
            needs=needs,
            limit=limit,
            rate_constant=rate_constant,
        )

    def _with_exact_zeros(self, law: Expression, direction: Direction) -> Expression:
        """Where N - X should vanish at a whole count, round-off must not leave it negative."""
        factoring, exact = direction.factoring, {}
        for node in walk([direction.rate or law]):
            shift = factoring.shift(node)
            if shift and shift.offset and is_whole(count := shift.offset * self.scale):
                scaled = self.in_counts(node)
                if evaluate(
                    scaled, {**factoring.equations.initial, shift.species: round(count)}, 0.0
                ):
                    slope = shift.slope.expression() / self.scale
                    exact[scaled] = slope * (Symbol(shift.species) - round(count))
        return substitution(exact)(law) if exact else law

    def _scale_factor(self, direction: Direction, order: float) -> float:
        if abs((order - 1) * math.log10(self.scale)) > _MOST_DIGITS:
            raise Error(
                f"{self.label}: at this scale the constant of reaction {direction.reaction!r}, "
                f"of order {order:g}, is beyond double precision. Choose a molecules_per_unit "
                "nearer to 1."
            )
        return float(self.firings / self.scale * self.scale ** (1 - order))

    def _whole(self, direction: Direction, side: Mapping[str, float]) -> dict[str, int]:
        numbers = {id: number * self.weights.get(id, 1) for id, number in side.items()}
        for id, number in numbers.items():
            if not (is_whole(number) and number > 0):
                cause = " with its conversion factor" if id in self.weights else ""
                raise Error(
                    f"{self.label}: reaction {direction.reaction!r} has the stoichiometry "
                    f"{number:g} for {id!r}{cause}, and molecules come whole. Multiply its "
                    "stoichiometries up to whole numbers and divide its law by the same, or solve "
                    "the ODE."
                )
        return {id: round(number) for id, number in numbers.items()}


def _conversion(model: Model, equations: Equations) -> tuple[float, dict[str, float]]:
    """Under conversion factors: firings per molecule's worth of extent, and each jump's weight."""
    factors = {id: f for id, f in equations.conversion_factors.items() if id in equations.reacting}
    if not factors:
        return 1.0, {}
    extent, substance = molecules_in(model, model.extent_units), declared_scale(model, equations)
    firings = extent / substance if extent and substance else 1.0
    factoring = Factoring(equations)
    weights = {}
    for id in equations.reacting:
        factor = factors.get(id, Number(1))
        if not factoring.is_constant(factor):
            raise Error(f"{model.label}: the conversion factor of {id!r} must be constant.")
        weights[id] = factoring.initial_value(factor) / firings
    return firings, {id: weight for id, weight in weights.items() if not math.isclose(weight, 1)}


def _factors(id: str, number: float, falling: bool) -> list[Expression]:
    return [Symbol(id) - step for step in range(int(number))] if falling else [Symbol(id) ** number]

"""A net rate as a forward rate minus a backward rate."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from sbmlstoch.model.expression import ZERO, Apply, Expression, apply, choose
from sbmlstoch.model.factors import Factoring, Product, sum_of

_MOST_TERMS = 200


class Split(NamedTuple):
    """Two rates that are never negative. Either may be ZERO."""

    forward: Expression
    backward: Expression
    by_sign: bool
    """Whether a positive and a negative part stand in for the true rates."""


class _Inseparable(Exception):
    pass


@dataclass
class Splitting:
    """Splits the law of one reaction."""

    factoring: Factoring
    sign: Callable[[Expression], int]
    reactants: Mapping[str, float]
    products: Mapping[str, float]
    molecule: float
    _by_sign: bool = False
    _parts: set[Expression] = field(default_factory=set)

    def split(self, law: Expression) -> Split:
        try:
            forward, backward = self._directions(law)
        except (_Inseparable, RecursionError):
            pass
        else:
            made = {id for id, n in self.products.items() if n > self.reactants.get(id, 0)}
            # A backward rate that ignores what it uses up is an inhibition, not a direction.
            if (
                ZERO in (forward, backward)
                or not made
                or made & self.factoring.species_in(backward)
            ):
                return Split(forward, backward, self._by_sign)
        return Split(apply("max", law, 0), apply("max", -law, 0), by_sign=True)

    def _directions(self, law: Expression) -> tuple[Expression, Expression]:
        terms = list(islice(self._terms(self.factoring.product(law)), _MOST_TERMS + 1))
        if len(terms) > _MOST_TERMS:
            raise _Inseparable
        negative = [-term for term in terms if term.coefficient < 0]
        if not negative and not self._by_sign:
            return law, ZERO
        return sum_of([term for term in terms if term.coefficient > 0]), sum_of(negative)

    def _terms(self, term: Product) -> Iterator[Product]:
        """The product as a sum of terms, each with its sign in its coefficient."""
        for factor, power in term.powers.items():
            if power % 2 == 0 or self._is_counting(factor, term) or factor in self._parts:
                continue
            if self.sign(factor) <= 0:
                for piece in self._pieces(factor, power):
                    yield from self._terms(term.without(factor) * piece)
                return
        yield term

    def _pieces(self, factor: Expression, power: float) -> list[Product]:
        if self.sign(factor) < 0:
            return [Product(-1.0, {-factor: power})]
        if power != 1:
            raise _Inseparable
        own = self.factoring.species_in(factor) & {*self.reactants, *self.products}
        if own and (summands := self.factoring.summands(factor)):
            return summands
        if own and isinstance(factor, Apply) and factor.operator == "piecewise":
            value, condition, otherwise = factor.arguments
            branches = zip(self._directions(value), self._directions(otherwise), strict=True)
            parts = [choose(condition, *pair) for pair in branches]
        else:
            self._by_sign = True
            parts = [apply("max", factor, 0), apply("max", -factor, 0)]
        self._parts.update(parts)
        signed = zip((1.0, -1.0), parts, strict=True)
        return [Product(sign, {part: 1}) for sign, part in signed if part is not ZERO]

    def _is_counting(self, factor: Expression, term: Product) -> bool:
        """Whether this is the A - j of a term that also has A, A - 1 and so on."""
        shift = self.factoring.shift(factor)
        if shift is None or not shift.offset > 0 or self.sign(shift.slope.expression()) <= 0:
            return False
        offsets = [
            other.offset
            for part, power in term.powers.items()
            if power == 1
            and (other := self.factoring.shift(part))
            and other.species == shift.species
        ]
        for unit in (self.molecule, 1.0):
            steps = shift.offset / unit
            if steps >= len(offsets) or not math.isclose(steps, round(steps)):
                continue
            # In 2 A <-> A, kf*A^2 - kr*A is a net rate even where kf equals kr.
            by_chance = shift.has_parameters and (
                round(steps) >= self.reactants.get(shift.species, 0)
                or round(steps) == self.products.get(shift.species)
            )
            lower = (step * unit for step in range(round(steps)))
            if not by_chance and all(any(math.isclose(x, o) for o in offsets) for x in lower):
                return True
        return False

"""A net rate as a forward rate minus a backward rate."""

import contextlib
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from sbmlstoch.model.expression import ZERO, Apply, Expression, Symbol, apply, choose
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
    _found_minus: bool = False
    _parts: set[Expression] = field(default_factory=set)

    def split(self, law: Expression) -> Split:
        with contextlib.suppress(_Inseparable, RecursionError):
            forward, backward = self._directions(law)
            if not backward:
                return Split(law, ZERO, by_sign=False)
            if not forward or (self._found_minus and self._runs_backward(backward)):
                return Split(sum_of(forward), sum_of(backward), by_sign=False)
        return Split(apply("max", law, 0), apply("max", -law, 0), by_sign=True)

    def _runs_backward(self, terms: list[Product]) -> bool:
        """A term that ignores the products, or needs the reactants, is only an inhibition."""
        made = {id for id, n in self.products.items() if n > self.reactants.get(id, 0)}
        used_up = [Symbol(id) for id in self.reactants if id not in self.products]
        return any(
            (not made or made & self._species_in(term))
            and not any(term.powers.get(symbol, 0) > 0 for symbol in used_up)
            for term in terms
        )

    def _directions(self, law: Expression) -> tuple[list[Product], list[Product]]:
        terms = list(islice(self._terms(self.factoring.product(law), True), _MOST_TERMS + 1))
        if len(terms) > _MOST_TERMS:
            raise _Inseparable
        return [t for t in terms if t.coefficient > 0], [-t for t in terms if t.coefficient < 0]

    def _terms(self, term: Product, searching: bool) -> Iterator[Product]:
        """The product as a sum of terms, each with its sign in its coefficient.

        Only the outermost minus separates the directions. One further in, as the first in
        k*(total - X) - d*X, belongs to its direction.
        """
        unsigned = [
            factor
            for factor, power in term.powers.items()
            if power % 2
            and factor not in self._parts
            and self.sign(factor) <= 0
            and not self._is_counting(factor, term)
        ]
        if not unsigned:
            yield term
            return
        factor = self._net_factor(term, unsigned) if searching else None
        if factor is None:
            factor = unsigned[0]
            pieces = self._by_sign(factor, term.powers[factor])
        else:
            pieces = self._summands(factor)
            if any(piece.coefficient < 0 for piece in pieces):
                self._found_minus, searching = True, False
        for piece in pieces:
            yield from self._terms(term.without(factor) * piece, searching)

    def _net_factor(self, term: Product, unsigned: list[Expression]) -> Expression | None:
        """The factor that holds the minus between the directions, if one does."""
        own = {*self.reactants, *self.products}
        sums = [
            factor
            for factor in unsigned
            if term.powers[factor] == 1
            and own & self.factoring.species_in(factor)
            and isinstance(factor, Apply)
            and factor.operator in ("plus", "minus", "piecewise")
        ]
        for factor in sums:
            if all(map(self._species_in, self.factoring.summands(factor) or [])):
                return factor
        # In k*(total - X)/(K + total - X) the difference is the amount of an unlisted species.
        saturating = any(term.powers[factor] < 0 for factor in unsigned)
        return sums[0] if sums and not saturating else None

    def _summands(self, factor: Expression) -> list[Product]:
        match factor:
            case Apply("piecewise", (value, condition, otherwise)):
                branches = zip(self._directions(value), self._directions(otherwise), strict=True)
                return self._signed(*(choose(condition, sum_of(a), sum_of(b)) for a, b in branches))
            case Apply("plus", terms):
                return [piece for term in terms for piece in self._flat(term)]
        left, right = factor.arguments
        return [*self._flat(left), *(-piece for piece in self._flat(right))]

    def _flat(self, term: Expression) -> list[Product]:
        """The terms of a - b - c count alike, however they are bracketed."""
        whole = self.factoring.product(term)
        is_sum = self.factoring.summands(term) and term in whole.powers
        return self._summands(term) if is_sum and self.sign(term) == 0 else [whole]

    def _by_sign(self, factor: Expression, power: float) -> list[Product]:
        if self.sign(factor) < 0:
            self._parts.add(-factor)
            return [Product(-1.0, {-factor: power})]
        return self._signed(apply("max", factor**power, 0), apply("max", -(factor**power), 0))

    def _signed(self, positive: Expression, negative: Expression) -> list[Product]:
        self._parts |= {positive, negative}
        signed = (1.0, positive), (-1.0, negative)
        return [Product(sign, {part: 1}) for sign, part in signed if part is not ZERO]

    def _species_in(self, term: Product) -> set[str]:
        return {id for factor in term.powers for id in self.factoring.species_in(factor)}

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

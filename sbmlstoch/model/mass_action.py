"""Whether a rate is mass action, read from its mathematics."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from sbmlstoch.model.expression import Apply, Expression, Number, Symbol
from sbmlstoch.model.factors import Factoring, Product


@dataclass(frozen=True)
class Orders:
    """A rate as `rest` times a power or a falling factorial of some of its reactants."""

    rest: Product
    powers: Mapping[str, int]
    """The reactants n A that enter as A^n, and in no other way."""
    counting: Mapping[str, int]
    """Those that enter as A*(A - 1)*...*(A - n + 1), with n of at least 2."""
    mass_action: bool
    """Whether that covers every reactant, and `rest` reads no reacting species."""


def orders(
    factoring: Factoring, rate: Expression, reactants: Mapping[str, float], molecule: float = 1.0
) -> Orders:
    """How the rate depends on its reactants. `molecule` is the amount of one molecule."""
    rest = _with_whole_exponents(factoring, factoring.product(rate))
    powers, counting = {}, {}
    for id, number in reactants.items():
        own = {f: power for f, power in rest.powers.items() if id in factoring.species_in(f)}
        shifts = [shift for factor in own if (shift := factoring.shift(factor))]
        offsets = sorted(shift.offset / molecule for shift in shifts)
        if own == {Symbol(id): number}:
            powers[id] = int(number)
            rest = rest.without(*own)
        elif (
            len(own) == len(shifts) == number
            and set(own.values()) == {1}
            and all(math.isclose(offset, step) for step, offset in enumerate(offsets))
        ):
            counting[id] = int(number)
            rest = math.prod((shift.slope for shift in shifts), start=rest.without(*own))
    covered = len(powers) + len(counting) == len(reactants)
    return Orders(
        rest, powers, counting, covered and not any(map(factoring.species_in, rest.powers))
    )


def _with_whole_exponents(factoring: Factoring, rate: Product) -> Product:
    """Read A^n as A^2 where the parameter n is 2."""
    for factor, power in rate.powers.items():
        match factor:
            case Apply("power", (base, exponent)) if power == 1 and factoring.is_constant(exponent):
                fixed = base ** Number(factoring.initial_value(exponent))
                rate = rate.without(factor) * factoring.product(fixed)
    return rate
